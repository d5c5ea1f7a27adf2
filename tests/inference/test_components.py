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
