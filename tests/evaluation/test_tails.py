"""Tiny p-values where they are hardest: many separate regions, and cells of two, whose weights ruin the arithmetic."""

import numpy as np
import oracles
import pytest
from designs import extreme_summaries, grid
from scipy import stats

import symanova as sa
from symanova._evaluation import forms


@pytest.mark.parametrize(
    ("formula", "term", "levels", "sizes", "gap"),
    [
        ("A*B", "A", {"A": 3, "B": 2}, (2, 3), 3e3),
        ("A*B", "A", {"A": 4, "B": 3}, (2, 4), 3e2),
        ("A+B", "A", {"A": 3, "B": 2}, (2, 3), 3e3),
    ],
)
def test_tails_equal_a_different_sampler(formula, term, levels, sizes, gap):
    data = extreme_summaries(term, levels, sizes, gap, seed=0)
    rows = [
        sa.anova(formula, data, summary=True, type=3, variances="unequal", tol=1e-2, rng=seed)[term]
        for seed in range(2)
    ]
    expected, error = oracles.tail_of_row(rows[0], sa.Design(formula).terms, data, size=4000)
    assert expected < 1e-5
    assert error < 0.03 * expected
    assert [row.pvalue for row in rows] == pytest.approx([expected] * 2, rel=0.02, abs=3 * error)


def row_of_two_pairs(gap, method):
    data = {"g": [1, 2], "n": [2, 2], "mean": [0, gap], "sd": [1, 2]}
    return sa.anova("g", data, summary=True, method=method)["g"]


@pytest.mark.parametrize("gap", [1e3, 1e6, 1e8, 1e12, 1e16])
def test_two_pairs_give_the_cauchy_tail_or_a_bound_above_it(gap):
    row = row_of_two_pairs(gap, "generalized")
    # Each mean's error is its standard error times a t on 1 df. Those are Cauchy, so their scales add.
    expected = 2 * stats.cauchy.sf(gap / (3 / 2**0.5))
    assert row.pvalue_is_bound == (gap > 1e13)
    if row.pvalue_is_bound:
        assert row.pvalue > expected
    else:
        assert row.pvalue == pytest.approx(expected, rel=0.01, abs=0)


@pytest.mark.parametrize("gap", [1e3, 1e5, 1e6, 1e9])
def test_the_bootstrap_of_two_pairs_has_its_limiting_tail(gap):
    # Two normals fall in a small ellipse with the chance area/(2 pi). The variances of the means are 1/2 and 2.
    assert row_of_two_pairs(gap, "bootstrap").pvalue == pytest.approx(2.5**2 / (2 * gap**2), rel=0.02, abs=0)


@pytest.mark.parametrize("rank", [3, 20])
def test_quadratic_forms_survive_weights_that_differ_by_twenty_orders(rank):
    rng = np.random.default_rng(rank)
    null = rng.normal(size=(2 * rank, rank))
    y = rng.normal(size=2 * rank)
    complement = np.linalg.qr(null, mode="complete").Q[:, rank:]
    weights = np.where(rng.random((2 * rank, 200)) < 0.5, 1.0, 10 ** rng.uniform(-20, 0, (2 * rank, 200)))
    explained = oracles.wald_by_pivoting(null[:, :0], null, y, weights)
    assert forms.fit(null, y[:, None], weights)[0] == pytest.approx(explained, rel=1e-6, abs=0)
    unexplained = oracles.wald_by_pivoting(null, complement, y, weights)
    assert forms.misfit(complement.T, y[:, None], weights)[0] == pytest.approx(unexplained, rel=1e-4, abs=0)


@pytest.mark.parametrize("gap", [12, 150])
def test_a_small_pvalue_in_a_three_way_table_equals_the_tail_of_a_sum_of_t_laws(gap):
    n = np.array([5, 7, 6, 5, 9, 6, 8, 5])
    sd = np.linspace(1, 2, 8)
    cells = grid(A=2, B=2, C=2)
    table = sa.anova(
        "A*B*C", {**cells, "n": n, "mean": gap / 4 * cells["A"], "sd": sd}, summary=True, type=3, variances="unequal"
    )
    # Asmussen and Kroese's estimator: each term in turn is the largest, and is integrated out.
    scales = sd / np.sqrt(n)
    parts = scales * np.random.default_rng(0).standard_t(n - 1, (100_000, 8))
    needed = np.empty_like(parts)
    for k in range(len(n)):
        others = np.delete(parts, k, axis=1)
        needed[:, k] = np.maximum(others.max(axis=1), gap - others.sum(axis=1))
    expected = 2 * stats.t.sf(needed / scales, n - 1).sum(axis=1).mean()
    assert expected < 1e-3
    assert table["A"].pvalue == pytest.approx(expected, rel=0.02, abs=0)
