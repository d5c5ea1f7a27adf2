"""Tests of a variance against 0, clashing names, and designs past the limits of the generalized method."""

import numpy as np
import pandas as pd
import pytest
from designs import grid

import symanova as sa


def groups(spread, lost=0):
    """Six groups whose observed means have about this standard deviation."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(grid(A=6, r=5)).iloc[lost:]
    noise = pd.Series(rng.normal(size=len(data)), data.index)
    return data.assign(y=noise - noise.groupby(data.A).transform("mean") + spread * rng.normal(size=6)[data.A])


@pytest.mark.parametrize("claim", ["var(A) = 0", "0 = var(A)", "2*var(A) + 1 = 1", "-var(A) = 0"])
@pytest.mark.parametrize("spread", [0.01, 1])
def test_a_variance_of_zero_has_the_pvalue_of_the_f_test(claim, spread):
    found = sa.components("y ~ (1|A)", groups(spread)).test(claim)
    assert found.pvalue == pytest.approx(sa.anova("y ~ A", groups(spread))["A"].pvalue, rel=1e-6)
    assert "one-sided" in found.hypothesis.text


@pytest.mark.parametrize("method", [None, "generalized", "reml"])
def test_every_method_tests_zero_on_one_side_and_other_values_on_two(method):
    fit = sa.components("y ~ (1|A)", groups(1, lost=2), method=method)
    assert fit.test("var(A) = 0").pvalue == fit.test("var(A) <= 0").pvalue
    assert fit.test("var(A) = 0.05").pvalue == pytest.approx(2 * fit.test("var(A) <= 0.05").pvalue, rel=0.02)


def test_a_claim_that_every_variance_meets_is_never_rejected():
    found = sa.components("y ~ (1|A)", groups(0.01)).test("var(A) >= 0")
    assert found.pvalue == 1 and "No variance is negative" in str(found.derivation())


def test_the_power_of_a_test_of_zero_is_that_of_the_one_sided_test():
    plan = {"random": "A", "levels": {"A": 6}, "replicates": 3, "true": {"A": 1, "Residual": 1}, "runs": 300}
    equal, at_most = sa.power("A", test=["var(A) = 0", "var(A) <= 0"], **plan).rows
    assert (equal.size, equal.power) == (at_most.size, at_most.power)


@pytest.mark.parametrize("method", [None, "generalized", "reml"])
def test_a_random_factor_called_residual_is_kept_apart_from_the_error(method):
    data = groups(1, lost=2)
    plain = sa.components("y ~ (1|A)", data, method=method)
    clashing = sa.components("y ~ (1|Residual)", data.rename(columns={"A": "Residual"}), method=method)
    assert [(c.estimate, c.interval) for c in clashing.components] == [
        (c.estimate, c.interval) for c in plain.components
    ]
    assert [c.term for c in clashing.components] == ["Residual (factor)", "Residual"]
    assert clashing.test("var(Residual (factor)) = 0").pvalue == plain.test("var(A) = 0").pvalue


def test_a_factor_called_residual_has_a_variance_of_its_own_in_expected_mean_squares():
    table = sa.Design("Residual", random="Residual", replicates=4).ems()
    assert len(table.rows[0].expression.args) == 2


def three_crossed():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(grid(part=12, oper=5, site=3, r=2)).iloc[2:].sample(335, random_state=0)
    return data.assign(y=rng.normal(size=12)[data.part] + rng.normal(size=335), x=rng.normal(size=335))


def test_three_crossed_factors_with_gaps_are_answered_unless_exact_tests_are_demanded():
    call = {"formula": "y ~ part*oper*site", "data": three_crossed(), "random": "part,oper,site", "tol": 0.01}
    found = sa.components(**call, test="var(part) = 0")
    assert found.method == "approximate" and any("too large for exact" in note for note in found.notes)
    assert found.tests[0].pvalue < 1e-3
    with pytest.raises(sa.SymanovaError, match="--method reml"):
        sa.components(**call, method="generalized")


def test_past_the_limit_the_estimates_stay_and_the_intervals_are_near_the_exact_ones(monkeypatch):
    call = {"formula": "y ~ (1|part) + (1|oper)", "data": three_crossed().query("part + oper > 1")}
    exact = sa.components(**call)
    monkeypatch.setattr("symanova._limits.CROSSED_CLASSES", 3)
    found = sa.components(**call)
    assert (exact.method, found.method) == ("generalized", "approximate")
    assert [c.estimate for c in found.components] == pytest.approx([c.estimate for c in exact.components])
    assert found["part"].interval == pytest.approx(exact["part"].interval, rel=0.05)


def test_past_the_limit_a_model_with_a_covariate_is_fitted_by_reml(monkeypatch):
    monkeypatch.setattr("symanova._limits.CROSSED_CLASSES", 3)
    call = {"formula": "y ~ x + (1|part) + (1|oper)", "data": three_crossed(), "covariates": "x"}
    found = sa.components(**call)
    assert found.components == sa.components(**call, method="reml").components and "by REML" in found.notes[0]


def test_an_interval_with_no_width_is_explained():
    fit = sa.components("y ~ (1|A)", groups(0.01))
    assert fit["A"].interval == (0, 0) and any("is 0 to 0" in note for note in fit.notes)


def test_a_share_lies_in_its_interval_though_another_component_is_far_below_zero():
    rng, data = np.random.default_rng(0), pd.DataFrame(grid(A=5, B=4, r=2))
    casks = rng.normal(size=(5, 4))
    data["y"] = 5 * (casks - 0.9 * casks.mean(axis=1, keepdims=True))[data.A, data.B] + rng.normal(size=40)
    fit = sa.components("y ~ A/B", data, random="A")
    low, high = fit["B(A)"].share_interval
    assert fit["A"].estimate < 0 and low < fit["B(A)"].share < high


def test_a_fixed_factor_called_residual_keeps_its_name():
    data = groups(1).rename(columns={"r": "Residual"})
    plain = sa.anova("y ~ r + (1|A)", groups(1))[0]
    found = sa.anova("y ~ Residual + (1|A)", data)[0]
    assert (found.term, found.pvalue) == ("Residual", plain.pvalue)


def test_nested_classes_whose_means_tie_give_intervals():
    data = pd.DataFrame(grid(A=3, B=2, r=3)).iloc[1:]
    data["y"] = 5 * data.A + data.r - data.groupby(["A", "B"]).r.transform("mean")
    fit = sa.components("y ~ A/B", data, random="A", method="generalized", tol=2e-3)
    assert fit["A"].interval[0] < fit["A"].estimate < fit["A"].interval[1]


def test_equal_mean_squares_give_one_interval_in_any_units():
    data = pd.DataFrame(grid(A=2, B=2)).assign(y=[4.0, 4, 3, 1])
    plain, small = (sa.components("y ~ A + (1|B)", data.assign(y=data.y * scale))["B"] for scale in (1, 1e-6))
    assert small.interval[1] * 1e12 == pytest.approx(plain.interval[1])


def test_no_intraclass_correlation_is_above_one():
    data = pd.DataFrame(grid(A=3, B=3)).assign(y=[1, 5, 9, 5.1, 9, 1, 9, 1.2, 5])
    found = {row.expression: row.estimate for row in sa.components("y ~ A + B", data, icc="A").icc}
    assert found["ICC(2,k)"] is None and found["ICC(3,1)"] < 0
