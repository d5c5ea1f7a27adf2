"""Generalized pivots for any imbalance, and the reports that rest on them."""

import dense
import numpy as np
import pandas as pd
import pytest
from designs import grid, seeds
from hypothesis import given, settings
from scipy import linalg, optimize, stats

import symanova as sa
from symanova._display import inner
from symanova._inference.variances.sequential import Sequential

GAUGE, PASTES = pd.read_csv(sa.example("gauge")), pd.read_csv(sa.example("pastes"))
# Each formula with its fixed columns, and its random terms in the order of the construction.
DESIGNS = {
    "y ~ (1|A)": ("", ["A"]),
    "y ~ (1|A/B)": ("", ["A", "AB"]),
    "y ~ A + (1|A:B) + (1|A:B:C)": ("A", ["AB", "ABC"]),
    "y ~ (1|A/B/C)": ("", ["A", "AB", "ABC"]),
    "y ~ (1|A) + (1|B) + (1|A:B)": ("", ["B", "A", "AB"]),
    "y ~ C + x + (1|A) + (1|B)": ("C", ["B", "A"]),
}


def brute_force(y, x, marks, u):
    """The construction with dense matrices, for one draw."""
    known, bases = linalg.orth(x), []
    for z in [*marks, np.eye(len(y))]:
        left, sizes, _ = np.linalg.svd(z - known @ (known.T @ z), full_matrices=False)
        bases.append(left[:, sizes > 1e-8])
        known = np.hstack([known, bases[-1]])
    theta = [((bases[-1].T @ y) ** 2).sum() / u[-1]]
    v = theta[0] * np.eye(len(y))
    for k in reversed(range(len(marks))):
        own, later = bases[k], np.hstack(bases[k + 1 :])
        left = own - later @ np.linalg.solve(later.T @ v @ later, later.T @ v @ own)
        values, vectors = linalg.eigh(left.T @ v @ left, own.T @ marks[k] @ marks[k].T @ own)
        c = vectors.T @ left.T @ y
        gap = optimize.brentq(
            lambda t, c=c, d=values - values[0], k=k: (c**2 / (d + t)).sum() - u[k],
            1e-300,
            1e12,
            xtol=1e-14,
            maxiter=900,
        )
        theta.insert(0, gap - values[0])
        v = v + theta[0] * marks[k] @ marks[k].T
    return theta


@pytest.mark.parametrize("formula", DESIGNS)
@settings(max_examples=6)
@given(seeds)
def test_each_draw_solves_the_dense_equations(formula, seed):
    rng, (fixed, terms) = np.random.default_rng(seed), DESIGNS[formula]
    data = pd.DataFrame(grid(A=5, B=3, C=2, r=3)).sample(55, random_state=seed)
    data["x"], data["y"] = rng.normal(size=(2, 55)) + rng.choice([0, 2]) * rng.normal(size=15)[data.A * 3 + data.B]
    model = inner(
        sa.components(formula, data, covariates="x" * ("x" in formula) or (), method="generalized", tol=0.01)
    ).model
    x = np.column_stack([dense.marks(data, *fixed) if fixed else np.ones(55), *[data.x] * ("x" in formula)])
    u = rng.chisquare(model.design.blocks.df, (5, len(terms) + 1))
    wanted = [brute_force(data.y.to_numpy(), x, [dense.marks(data, *term) for term in terms], draw) for draw in u]
    assert (
        pytest.approx(np.array(wanted), rel=1e-5, abs=1e-6) == model.design.blocks.solve(*model.response, u.T).pivots.T
    )


@pytest.mark.parametrize(
    ("formula", "data", "options"),
    [
        ("strength ~ batch/cask", PASTES, {"random": "batch"}),
        ("y ~ part*oper", GAUGE, {"random": "part,oper"}),
        ("y ~ part*oper", GAUGE, {"random": "part", "restricted": True}),
    ],
)
def test_balanced_data_give_weimanns_answers(formula, data, options):
    fit = sa.components(formula, data, **options)
    exact = inner(fit).model
    general = Sequential(inner(fit).observed, "restricted" in options, exact.accuracy)
    first, second, *_ = (component.term for component in fit.components)
    for symbol in (*exact.unknowns, next(iter(exact.unknowns)) / sum(exact.unknowns)):
        assert general.interval(symbol, 0.95) == pytest.approx(exact.interval(symbol, 0.95), rel=5e-3, abs=1e-4)
    test = fit.test(f"var({first}) <= var({second})")
    assert general.test(inner(test).null.claim).pvalue.value == pytest.approx(test.pvalue, abs=6e-4)


def test_the_last_component_against_zero_is_the_exact_f_and_order_changes_nothing():
    data = PASTES.drop([0, 1, 7, 20, 21, 33])
    fit, turned = (sa.components("strength ~ batch/cask", d, random="batch") for d in (data, data[::-1]))
    assert fit.test("var(cask) <= 0").pvalue == pytest.approx(
        sa.anova("strength ~ batch/cask", data)["cask"].pvalue, rel=1e-5
    )
    assert fit.method == "generalized" and fit["batch"].interval == pytest.approx(turned["batch"].interval)
    assert fit.test(f"var(cask) = {fit['cask'].interval[0]}").pvalue == pytest.approx(0.05, abs=1e-3)


def test_with_a_covariate_the_estimates_are_the_balanced_ones_if_it_is_orthogonal():
    data = PASTES.assign(x=[1, -1] * 30)
    with_x, plain = (sa.components(f"strength ~ {x}(1|batch/cask)", data, covariates=x[:1] or ()) for x in ("x + ", ""))
    assert with_x["batch"].estimate == pytest.approx(plain["batch"].estimate) and with_x["Residual"].df == 29


def test_intraclass_correlations_equal_shrout_and_fleiss():
    scores = [9, 2, 5, 8, 6, 1, 3, 2, 8, 4, 6, 8, 7, 1, 2, 6, 10, 5, 6, 9, 6, 2, 4, 7]
    found = sa.components("y ~ target + judge", {**grid(target=6, judge=4), "y": scores}, icc="target").icc
    assert [round(icc.estimate, 2) for icc in found] == [0.17, 0.29, 0.71, 0.44, 0.62, 0.91]
    f = sa.anova("y ~ target + judge", {**grid(target=6, judge=4), "y": scores})[0].statistic / stats.f.ppf(
        [0.975, 0.025], 5, 15
    )
    assert [*found[2].interval, *found[5].interval] == pytest.approx([*((f - 1) / (f + 3)), *(1 - 1 / f)], rel=1e-5)


@pytest.mark.parametrize("formula", ["y ~ target", "y ~ (1|target)"])
def test_one_factor_gives_shrout_and_fleiss_first_form(formula):
    scores = [9, 2, 5, 8, 6, 1, 3, 2, 8, 4, 6, 8, 7, 1, 2, 6, 10, 5, 6, 9, 6, 2, 4, 7]
    data = {**grid(target=6, judge=4), "y": scores}
    single, mean = sa.components(formula, data, icc="target").icc
    assert (single.expression, round(single.estimate, 2)) == ("ICC(1,1)", 0.17)
    assert (mean.expression, round(mean.estimate, 2)) == ("ICC(1,k)", 0.44)
    f = sa.anova("y ~ target", data)[0].statistic / stats.f.ppf(0.025, 5, 18)
    assert [single.interval[1], mean.interval[1]] == pytest.approx([(f - 1) / (f + 3), 1 - 1 / f], rel=1e-5)


def test_precision_and_the_gauge_table_follow_their_definitions():
    fit = sa.components("y ~ part*oper", GAUGE, gauge="part", tolerance=2, precision=True)
    ms = {row.term: row.ms for row in fit.components}
    gauge = ms["Residual"] + (ms["part:oper"] - ms["Residual"]) / 2
    part = (ms["part"] - ms["part:oper"]) / 6
    gauge += max(0, (ms["oper"] - ms["part:oper"]) / 20)
    assert fit.gauge.gauge.percent_tolerance == pytest.approx(300 * gauge**0.5)
    assert fit.gauge.distinct_categories == int(1.41 * (part / gauge) ** 0.5)
    assert fit.precision[3].estimate == pytest.approx(100 * (part + gauge) ** 0.5 / GAUGE.y.mean())
    assert fit.precision[0].interval == pytest.approx(np.sqrt(30 * ms["Residual"] / stats.chi2.ppf([0.975, 0.025], 30)))
    assert "Distinct categories: 1" in str(fit) and len(fit.plot().axes) == 4


@pytest.mark.parametrize("method", [None, "reml"])
def test_a_nested_gauge_study_with_gaps_has_every_interval(method):
    gauge = sa.components("y ~ oper/part", GAUGE.drop([0, 1, 9]), gauge="part", method=method).gauge
    for source in (gauge.gauge, gauge.part, gauge.repeatability):
        low, high = source.percent_study_variation_interval
        assert low < source.percent_study_variation < high


def test_power_on_an_unbalanced_layout_holds_its_level():
    counts = {(a, b): 1 + (a + b) % 3 for a in range(8) for b in range(1 + a % 3)}
    (row,) = sa.power(
        "A/B", random="A", counts=counts, true={"A": 6, "B": 1, "Residual": 1}, test="var(A) <= var(B)", runs=400
    ).rows
    assert row.size < 0.09 and row.power > 0.25


def test_the_derivation_shows_the_reduction_to_weimanns(cli):
    out = cli("components", "strength ~ batch/cask", "example:pastes", "--random", "batch", "--derivation")[1]
    assert "This design is balanced" in out and "U[cask(batch)] ∼ χ₂₀²" in out
