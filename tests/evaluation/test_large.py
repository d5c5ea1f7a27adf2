"""Large designs, the bootstrap's tail, and the safeguards that every use of a Wald form shares."""

import numpy as np
import pytest
from designs import extreme_summaries
from oracles import bootstrap_tail, one_way_by_tilting
from scipy import stats

import symanova as sa
from symanova._inference.wald import model as wald_model


@pytest.mark.parametrize("method", ["generalized", "bootstrap", "welch"])
@pytest.mark.parametrize("formula", ["A/B", "A"])
def test_sums_over_classes_agree_with_the_matrices(monkeypatch, formula, method):
    data = extreme_summaries("A", {"A": 5, "B": 3}, (5, 12), 0.4, 0)
    dense = sa.anova(formula, data, summary=True, method=method, tol=5e-4)
    monkeypatch.setattr(wald_model, "_MOST_DENSE", 0)
    for row, other in zip(sa.anova(formula, data, summary=True, method=method, tol=5e-4), dense, strict=True):
        assert (row.statistic, row.df_error) == pytest.approx((other.statistic, other.df_error))
        assert row.pvalue == pytest.approx(other.pvalue, abs=3e-3) and bool(row.bootstrap_pvalue) == bool(
            other.bootstrap_pvalue
        )


@pytest.mark.parametrize(("cells", "gap"), [(24, 1.0), (30, 1.3)])
def test_small_pvalues_of_many_groups(cells, gap):
    data = extreme_summaries("A", {"A": cells}, (8, 16), gap, 1)
    row = sa.anova("A", data, summary=True, variances="unequal")[0]
    truth, error = one_way_by_tilting(data["mean"], data["n"], data["sd"], 3_000_000 // cells)
    assert truth < 1e-3 and abs(row.pvalue - truth) < 4 * np.hypot(error, row.pvalue_error) < 0.25 * truth


def test_a_small_pvalue_of_1200_groups():
    data, rng = extreme_summaries("A", {"A": 1200}, (8, 16), 0.12, 1), np.random.default_rng(0)
    df, y, w = data["n"] - 1, data["mean"], data["n"] / data["sd"] ** 2
    scales = 1 / (1 + 0.12 * w * (y - w @ y / w.sum()) ** 2 / df)
    u = rng.chisquare(df, (5000, 1200)) * scales
    own, odds = w * u / df, np.exp(u @ (1 / scales - 1) / 2 + df @ np.log(scales) / 2)
    values = odds * stats.chi2.sf(own @ y**2 - (own @ y) ** 2 / own.sum(axis=1), 1199)
    assert sa.anova("A", data, summary=True, variances="unequal")[0].pvalue == pytest.approx(values.mean(), rel=0.1)


def test_the_bootstraps_tail_against_heavy_tailed_draws():
    n, sd, y = np.array([4, 5, 6, 5]), np.array([1.0, 2, 1.5, 0.7]), np.array([0.0, 9, -8, 4])
    row = sa.anova("g", {"g": range(4), "n": n, "sd": sd, "mean": y}, summary=True, method="bootstrap")[0]
    truth, error = bootstrap_tail(row.statistic, n, sd, 1_500_000)
    assert truth < 1e-4 and abs(row.pvalue - truth) < 4 * np.hypot(error, row.pvalue_error) < 0.15 * truth


def test_a_liberal_row_carries_the_bootstraps_pvalue():
    data = extreme_summaries("A", {"A": 10}, (4, 6), 0.6, 0)
    table, other = (sa.anova("A", data, summary=True, method=method) for method in ("generalized", "bootstrap"))
    assert table.to_dict()["rows"][0]["bootstrap_pvalue"] == other[0].pvalue > table[0].pvalue
    assert f"p = {other[0].pvalue:.3g} for A" in table.notes[0]


def test_simulations_survive_extreme_means():
    data = extreme_summaries("A", {"A": 3, "B": 2}, (4, 6), 1e9, 0)
    rows = sa.power("A + B", data, summary=True, method="generalized", runs=100).rows
    assert rows[0].power == 1 and rows[0].size < 0.25
