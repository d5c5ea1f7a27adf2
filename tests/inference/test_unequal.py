"""Tests under unequal variances, against the papers and plain simulation."""

import itertools

import numpy as np
import oracles
import pandas as pd
import pytest
import sympy as sp
from designs import CATALOGUE, random_counts, random_rows
from interpreter import Interpreter
from scipy import integrate, stats
from statsmodels.stats.oneway import anova_oneway

import symanova as sa
from symanova._evaluation.sobol import directions


def one_way(y, n, sd, **options):
    data = {"g": range(len(y)), "n": n, "mean": y, "sd": sd}
    return sa.anova("g", data, summary=True, variances="unequal", **options)


def test_anandas_table_two():
    def pvalues(**options):
        return [row.pvalue for row in sa.anova("A/B", sa.example("ananda"), summary=True, ddof=0, tol=1e-5, **options)]

    assert pvalues() == pytest.approx([0.11741, 0.14399], abs=1e-5)
    assert pvalues(variances="unequal", weights="precision") == pytest.approx([0.00994, 0.33408], abs=5e-5)
    assert pvalues(variances="unequal")[0] == pytest.approx(0.18537, abs=5e-5)
    assert pvalues(variances="unequal", weights="equal")[0] == pytest.approx(0.37163, abs=5e-5)


def test_lin_and_lees_table_two():
    n, y = np.array([12, 10, 8, 6, 4]), np.array([19.5, 19.72, 19.10, 22.43, 18.79])
    sd = np.sqrt(np.array([6.01, 10.15, 39.15, 77.22, 37.04]) / (2 * (n - 1)))
    found = [one_way(y[k], n[k], sd[k], tol=1e-5)["g"].pvalue for k in map(list, itertools.combinations(range(5), 3))]
    assert found == pytest.approx(
        [0.5732, 0.0984, 0.6334, 0.0971, 0.7089, 0.1040, 0.0929, 0.5346, 0.1185, 0.0956], abs=1e-4
    )
    assert found == pytest.approx(
        [0.5699, 0.0952, 0.6246, 0.0980, 0.7150, 0.1055, 0.0920, 0.5365, 0.1186, 0.0960], abs=0.009
    )


@pytest.mark.parametrize(("n", "gap"), [((2, 2), 1.0), ((3, 40), 2.0), ((9, 7), 300.0), ((5000, 9000), 0.2)])
def test_behrens_fisher_equals_the_convolution_of_two_t_laws(n, gap):
    first, second = np.array([1.0, 2.5]) / np.sqrt(n)

    def density(t):
        return stats.t.pdf(t, n[0] - 1) * stats.t.sf((gap - first * t) / second, n[1] - 1)

    edges = [-np.inf, -5, 5, *np.linspace(6, 2 * gap / first + 7, 9), np.inf]
    expected = 2 * sum(integrate.quad(density, a, b, epsabs=0, epsrel=1e-10)[0] for a, b in itertools.pairwise(edges))
    assert one_way([0, gap], n, [1.0, 2.5])["g"].pvalue == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("method", ["generalized", "bootstrap"])
@pytest.mark.parametrize(
    ("formula", "kind", "empty"),
    [("A*B", 2, 0), ("A+B", 1, 0), ("A/B/C", 1, 0), ("A/B/C", 3, 0), ("(A+B+C)^2", 3, 0.15), ("A*B", 4, 0.2)],
)
def test_every_row_equals_plain_monte_carlo_of_its_matrix(formula, kind, empty, method):
    data = random_rows(formula, random_counts(formula, 8, empty=empty, least=4), 8)
    data["y"] += np.random.default_rng(0).normal(0, 1.5, len(data["y"]))
    table = sa.anova(f"y ~ {formula}", data, type=kind, method=method, tol=1e-3)
    cells, n, y, sd = zip(*((c.labels, c.n, c.mean, c.sd) for c in table.cells), strict=True)
    model = oracles.columns(cells, list(CATALOGUE[formula]), [row.factors for row in table])
    oracle = oracles.generalized_p if method == "generalized" else oracles.bootstrap_p
    for row in (row for row in table if row.df):
        expected, error = oracle(
            np.array(row.hypothesis.matrix.tolist(), dtype=float), model, *map(np.array, (y, n, sd)), 12_000
        )
        assert abs(row.pvalue - expected) < 4 * np.hypot(error, row.pvalue_error) + 3e-4


def test_anandas_general_weights_follow_his_2_11_to_2_14():
    data = pd.read_csv(sa.example("ananda")).assign(w=[1, 4, 2, 0.5, 3])
    a, w, y, n = (data.A == "A2").to_numpy(int), data.w.to_numpy(), data["mean"].to_numpy(), data.n.to_numpy()
    variance = n * data.sd.to_numpy() ** 2 / np.random.default_rng(0).chisquare(n - 1, (200_000, 5))
    same = a[:, None] == a
    spread, total, weight = (w**2 * variance / n) @ same, (w * y) @ same, w @ same
    theta = ((w * total / spread).sum(axis=1) / (w * weight / spread).sum(axis=1))[:, None]
    delta = y - theta - w * variance * (total - theta * weight) / (n * spread)
    expected = stats.chi2.sf((n / variance * (y - theta - delta) ** 2).sum(axis=1), 1).mean()
    assert sa.anova("A/B", data, summary=True, ddof=0, variances="unequal", weights="w")["A"].pvalue == pytest.approx(
        expected, abs=1e-3
    )


@pytest.mark.parametrize(
    ("formula", "term", "options"),
    [
        ("A/B", "B", {}),
        ("A/B", "A", {}),
        ("A/B/C", "C", {}),
        ("A/B/C", "B", {}),
        ("A/B/C", "A", {}),
        ("A/B/C", "A", {"type": 3}),
    ],
)
def test_the_printed_general_wald_form_gives_the_compiled_statistic(formula, term, options):
    counts = random_counts(formula, 4, least=3)
    table = sa.anova(f"y ~ {formula}", random_rows(formula, counts, 4), method="generalized", tol=0.01, **options)
    steps = sa.Design(formula).hypothesis(term, **options).test_variable().steps
    wald, *named = (
        eq
        for step in steps[1:]
        if not step.inline and "chi" not in step.caption
        for line in step.statements
        for eq in line.equations()
    )
    values = {
        name: dict(zip(counts, (f(cell) for cell in table.cells), strict=True))
        for name, f in (("y_bar", lambda c: c.mean), ("w", lambda c: c.n / c.sd**2))
    }
    machine = Interpreter(list(CATALOGUE[formula]), CATALOGUE[formula], counts, named, values)
    assert wald.rhs.has(sp.Sum)
    assert machine(wald.rhs, {}) == pytest.approx(table[term].statistic * table[term].df)


def test_welch_equals_statsmodels():
    data = pd.read_csv(sa.example("genotype"))
    row, peer = sa.anova("Wt ~ Mother", data, method="welch")["Mother"], anova_oneway(data.Wt, data.Mother)
    assert (row.statistic, row.df_error, row.pvalue) == pytest.approx((peer.statistic, peer.df_denom, peer.pvalue))


Y, N, SD = np.array([0.0, 1.5, 2.0]), np.array([6, 9, 5]), np.array([1.0, 2.0, 1.5])


def test_the_reported_error_covers_the_true_error_as_often_as_it_should():
    truth = oracles.one_way_by_grid(Y, N, SD)
    rows = [one_way(Y, N, SD, rng=seed)["g"] for seed in range(300)]
    scores = np.array([abs(row.pvalue - truth) / row.pvalue_error for row in rows])
    assert max(row.pvalue_error for row in rows) <= 1e-4
    assert 0.58 < np.mean(scores <= 1) < 0.8 and np.mean(scores <= 2) > 0.89 and scores.max() < 5


@pytest.mark.parametrize("scale", [3, 10, 30])
def test_small_pvalues_are_within_two_percent_of_a_grid(scale):
    assert one_way(scale * Y, N, SD)["g"].pvalue == pytest.approx(
        oracles.one_way_by_grid(scale * Y, N, SD), rel=0.02, abs=0
    )


def test_a_small_pvalue_with_many_modes_is_within_two_percent_of_a_tailored_sampler():
    y, n, sd = np.array([0, 0.2, 0.1, 6, 6.3, 5.9, 3, 3.1]), np.full(8, 6), np.ones(8)
    expected, error = oracles.one_way_by_tilting(y, n, sd, 40_000)
    assert error < 0.01 * expected < 1e-11
    assert one_way(y, n, sd)["g"].pvalue == pytest.approx(expected, rel=0.02, abs=0)


def test_a_small_bootstrap_pvalue_equals_a_long_plain_simulation():
    expected, error = oracles.bootstrap_p(np.array([[1.0, -1, 0], [1, 0, -1]]), np.eye(3), 2.5 * Y, N, SD, 1_000_000)
    assert abs(one_way(2.5 * Y, N, SD, method="bootstrap")["g"].pvalue - expected) < 3 * error < expected / 3


@pytest.mark.parametrize("cells", [2, 3])
def test_an_unresolvable_pvalue_is_a_positive_bound(cells):
    table = one_way(1e3 * Y[:cells], 1000 * N[:cells], SD[:cells])
    assert table["g"].pvalue_is_bound and 0 < table["g"].pvalue <= 1e-30 and "< 1e-" in str(table)


def test_one_seed_gives_one_answer_with_or_without_threads():
    first, second, other = (
        [row.pvalue for row in sa.anova("A/B", sa.example("ananda"), summary=True, variances="unequal", **options)]
        for options in ({}, {"workers": 2}, {"rng": 1})
    )
    assert first == second != other


@pytest.mark.parametrize(
    ("groups", "size", "liberal"), [(2, 3, False), (3, 5, False), (6, 5, True), (20, 10, True), (6, 100, False)]
)
def test_the_liberal_region_gets_a_note_that_names_the_bootstrap(groups, size, liberal):
    table = one_way(np.arange(groups) / 10, [size] * groups, [1] * groups, tol=0.01)
    assert any("bootstrap" in note for note in table.notes) == liberal


def test_sobol_direction_numbers_give_scipys_points():
    ours = directions(37)
    gray = [
        np.bitwise_xor.reduce(ours[:, [b for b in range(10) if (i ^ i >> 1) >> b & 1]], axis=1) for i in range(1024)
    ]
    assert np.array_equal(np.array(gray) / 2**32, stats.qmc.Sobol(37, scramble=False).random(1024))


def test_precision_weights_compare_two_weighted_fits_in_a_crossed_design():
    data = random_rows("A*B", random_counts("A*B", 9, least=4), 9)
    table = sa.anova("y ~ A*B", data, variances="unequal", weights="precision")
    cells, n, y, sd = zip(*((c.labels, c.n, c.mean, c.sd) for c in table.cells), strict=True)
    additive = oracles.columns(cells, ["A", "B"], [("A",), ("B",)])
    rows = np.array(sa.anova("y ~ A+B", data)["A"].hypothesis.matrix, dtype=float)
    expected, error = oracles.generalized_p(rows, additive, *map(np.array, (y, n, sd)), 50_000)
    assert abs(table["A"].pvalue - expected) < 4 * error + 3e-4


@pytest.mark.parametrize("formula", ["Wt ~ Mother", "Wt ~ Mother + Litter"])
def test_one_seed_gives_one_bootstrap_answer_whatever_the_rounding_errors(formula):
    data = pd.read_csv(sa.example("genotype"))
    moved = data.sample(frac=1, random_state=1).assign(Wt=lambda d: 3 * d.Wt + 0.1)
    before, after = (sa.anova(formula, d, method="bootstrap", tol=1e-3)["Mother"].pvalue for d in (data, moved))
    assert after == pytest.approx(before, rel=1e-6)
