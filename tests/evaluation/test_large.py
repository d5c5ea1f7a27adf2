"""Large designs, the bootstrap's tail, and the safeguards that every use of a Wald form shares."""

import numpy as np
import pytest
from designs import extreme_summaries
from oracles import bootstrap_tail, one_way_by_tilting
from scipy import stats

import symanova as sa
from symanova._inference.wald import model as wald_model


def assert_agrees(row, oracle, *, within):
    """To four standard errors, which must be less than the part `within` of the p-value for that to mean much."""
    margin = 4 * np.hypot(oracle.error, row.pvalue_error)
    assert margin < within * oracle.value
    assert abs(row.pvalue - oracle.value) < margin


@pytest.mark.parametrize("method", ["generalized", "bootstrap", "welch"])
@pytest.mark.parametrize("formula", ["A/B", "A"])
def test_sums_over_classes_agree_with_the_matrices(monkeypatch, formula, method):
    data = extreme_summaries("A", {"A": 5, "B": 3}, (5, 12), 0.4, 0)
    by_matrices = sa.anova(formula, data, summary=True, method=method, tol=5e-4)
    monkeypatch.setattr(wald_model, "_MOST_DENSE", 0)
    by_sums = sa.anova(formula, data, summary=True, method=method, tol=5e-4)
    for row, other in zip(by_sums, by_matrices, strict=True):
        assert (row.statistic, row.df_error) == pytest.approx((other.statistic, other.df_error))
        assert row.pvalue == pytest.approx(other.pvalue, abs=3e-3)
        assert bool(row.bootstrap_pvalue) == bool(other.bootstrap_pvalue)


@pytest.mark.parametrize(("cells", "gap"), [(24, 1.0), (30, 1.3)])
def test_small_pvalues_of_many_groups(cells, gap):
    data = extreme_summaries("A", {"A": cells}, (8, 16), gap, 1)
    row = sa.anova("A", data, summary=True, variances="unequal")[0]
    oracle = one_way_by_tilting(data["mean"], data["n"], data["sd"], draws=3_000_000 // cells)
    assert oracle.value < 1e-3
    assert_agrees(row, oracle, within=0.25)


def test_a_small_pvalue_of_1200_groups():
    groups = 1200
    data = extreme_summaries("A", {"A": groups}, (8, 16), 0.12, 1)
    df = data["n"] - 1
    y = data["mean"]
    w = data["n"] / data["sd"] ** 2
    # Importance sampling that shrinks each chi-square a little, by its group's part in Q.
    scales = 1 / (1 + 0.12 * w * (y - w @ y / w.sum()) ** 2 / df)
    u = np.random.default_rng(0).chisquare(df, (5000, groups)) * scales
    importance = np.exp(u @ (1 / scales - 1) / 2 + df @ np.log(scales) / 2)
    precisions = w * u / df
    q = precisions @ y**2 - (precisions @ y) ** 2 / precisions.sum(axis=1)
    expected = (importance * stats.chi2.sf(q, groups - 1)).mean()
    assert sa.anova("A", data, summary=True, variances="unequal")[0].pvalue == pytest.approx(expected, rel=0.1)


def test_the_bootstraps_tail_against_heavy_tailed_draws():
    n = np.array([4, 5, 6, 5])
    sd = np.array([1.0, 2, 1.5, 0.7])
    y = np.array([0.0, 9, -8, 4])
    row = sa.anova("g", {"g": range(4), "n": n, "sd": sd, "mean": y}, summary=True, method="bootstrap")[0]
    oracle = bootstrap_tail(row.statistic, n, sd, draws=1_500_000)
    assert oracle.value < 1e-4
    assert_agrees(row, oracle, within=0.15)


def test_a_liberal_row_carries_the_bootstraps_pvalue():
    data = extreme_summaries("A", {"A": 10}, (4, 6), 0.6, 0)
    table = sa.anova("A", data, summary=True, method="generalized")
    bootstrap = sa.anova("A", data, summary=True, method="bootstrap")[0]
    assert table.to_dict()["rows"][0]["bootstrap_pvalue"] == bootstrap.pvalue > table[0].pvalue
    assert f"p = {bootstrap.pvalue:.3g} for A" in table.notes[0]


def test_simulations_survive_extreme_means():
    data = extreme_summaries("A", {"A": 3, "B": 2}, (4, 6), 1e9, 0)
    row = sa.power("A + B", data, summary=True, method="generalized", runs=100).rows[0]
    assert row.power == 1
    assert row.size < 0.25
