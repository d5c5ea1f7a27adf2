"""Exact power, against SciPy's noncentral F on dense projectors, against simulated data, and against brute force."""

import json
from itertools import product

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from dense_plans import covariance, fit_of, full_grid, value, wedge_rows
from scipy import stats

import symanova as sa
from symanova._display import inner


def power_of(df, df_error, noncentrality, alpha=0.05):
    return stats.ncf.sf(stats.f.isf(alpha, df, df_error), df, df_error, noncentrality)


def plan(means, n, sd=1.0, **factors):
    cells = pd.DataFrame(product(*factors.values()), columns=list(factors))
    return cells.assign(mean=means, n=n, sd=sd)


RUNS = 4000
TWO_BY_THREE = plan([0, 0.3, 1, 0.5, 0.5, 0.4], 6, A="ab", B="pqr")
OVER_TIME = plan([0, 0.3, 0.5, 0.2, 0.8, 1.2], 12, arm="ab", time=[1, 2, 3])
REPEATED = {"subject": "id", "within": "time", "correlation": 0.4}
IN_BLOCKS = {"levels": {"block": 4}, "true": {"block": 1, "A:block": 0.1}}
PILOT = full_grid(8, A=3).assign(**dict(zip("xy", np.random.default_rng(0).normal(size=(2, 24)), strict=True)))
# Each study with the rows that have exact power.
STUDIES = {
    "unequal counts": ("A*B", TWO_BY_THREE.assign(n=[3, 9, 5, 8, 4, 6]), {"method": "classical", "type": 3}, 3),
    "own hypothesis": ("A + B", TWO_BY_THREE, {"method": "classical", "hypothesis": "mean(B=p) = mean(B=r) - 1"}, 3),
    "unequal variances": ("A*B", TWO_BY_THREE.assign(sd=[1, 1, 1, 1, 1, 2]), {"method": "classical"}, 0),
    "covariate": ("y ~ A + x", PILOT, {"covariates": "x"}, 2),
    "split plot": ("A*B + (1|block/A)", TWO_BY_THREE.assign(n=1, sd=0.4), IN_BLOCKS, 3),
    "strata": ("A*B + Error(block/A)", TWO_BY_THREE.assign(n=1, sd=0.4), IN_BLOCKS, 3),
    "corrected": ("arm*time", OVER_TIME, REPEATED, 1),
    "spherical": ("arm*time", OVER_TIME, REPEATED | {"correction": "none"}, 3),
    "not spherical": ("arm*time", OVER_TIME.assign(sd=[1, 2, 3] * 2), REPEATED | {"correction": "none"}, 1),
    "curves": ("y ~ time", OVER_TIME, {"group": "arm", "correlation": 0.4, "variances": "equal"}, 1),
    "components": (
        "A/B",
        None,
        {"random": "A", "levels": {"A": 6, "B": 3}, "replicates": 2, "true": {"A": 1, "A:B": 1, "Residual": 1}},
        4,
    ),
    "ratio of components": (
        "A",
        None,
        {"random": "A", "levels": {"A": 9}, "replicates": 3, "true": {"A": 0.5, "Residual": 1}}
        | {"test": ["var(A) >= 2*var(Residual)", "var(A) <= 0.1*var(Residual)", "var(A) <= 0.1"]},
        2,
    ),
}


@pytest.mark.parametrize("name", STUDIES)
def test_exact_power_is_given_just_where_f_is_exact_and_agrees_with_the_simulation(name):
    formula, data, options, exact_rows = STUDIES[name]
    study = sa.power(formula, data, runs=RUNS, **options)
    exact = [row for row in study.rows if row.exact_power is not None]
    assert len(exact) == exact_rows
    for row in exact:
        assert row.exact_power == pytest.approx(row.power, abs=4 * row.power_error)
    assert ("Exact power" in str(study)) == bool(exact_rows)
    assert json.dumps(study.to_dict()) and study.latex()


def test_the_printed_noncentrality_of_a_plan_is_the_one_reported():
    counts = TWO_BY_THREE.assign(n=[3, 9, 5, 8, 4, 6], sd=2.0)
    study = sa.power("A*B", counts, method="classical", type=3, runs=10)
    rows = counts.loc[counts.index.repeat(counts.n)]
    design = sa.Design("A*B", counts=counts[["A", "B", "n"]])
    for row, derivation in zip(study.rows[:2], study.derivations[1:], strict=False):
        formula, where = (step.statements for step in derivation.steps)
        written_out = formula[0].sides[1]
        for line in where:
            written_out = written_out.xreplace({line.sides[0]: line.sides[1]})
        found = design.evaluate(
            written_out.replace(lambda e: type(e).__name__ == "Plus", lambda e: sp.Add(*e.args)), rows, response="mean"
        )
        assert value(found, {"Residual": 4}) == pytest.approx(row.noncentrality)


@pytest.mark.parametrize("groups, f, total", [(4, 0.25, 180), (2, 0.2, 200), (3, 0.4, 66), (2, 0.01, 78_492)])
def test_a_sample_size_for_cohens_f_is_the_least_that_reaches_the_target(groups, f, total):
    (row,) = sa.power("g", levels={"g": groups}, effect_size=f, target=0.8, runs=10).rows
    assert row.sample_size == total
    assert power_of(groups - 1, total - 2 * groups, (total - groups) * f**2) < 0.8
    assert row.sample_power == row.exact_power == pytest.approx(power_of(groups - 1, total - groups, total * f**2))
    assert row.sample_units[-1].in_each == (total // groups,) * groups


def test_a_sample_size_from_a_plan_is_exact_to_the_last_unit():
    (row,) = sa.power("g", plan([0, 0.15], 10, g="ab"), method="classical", target=0.9, runs=10).rows
    n = row.sample_size // 2
    assert power_of(1, 2 * n - 4, (n - 1) * 0.15**2 / 2) < 0.9 <= power_of(1, 2 * n - 2, n * 0.15**2 / 2)
    assert n > 900


def test_a_sample_size_says_how_many_subjects_in_all_and_in_each_group():
    study = sa.power("arm*time", OVER_TIME, target=0.8, runs=100, **REPEATED)
    subjects, observations = study.rows[0].sample_units
    # A subject's mean has the variance (1 + 2 rho)/3, and the arms' means differ by 7/15.
    for total, reaches in ((subjects.total, True), (subjects.total - 1, False)):
        first = total // 2
        noncentrality = (7 / 15) ** 2 / 0.6 * first * (total - first) / total
        assert (power_of(1, total - 2, noncentrality) >= 0.8) == reaches
    assert (subjects.unit, subjects.groups, sum(subjects.in_each)) == ("subjects", ("arm",), subjects.total)
    assert observations.total == study.rows[0].sample_size == 3 * subjects.total
    assert f"{subjects.total} subjects in all" in str(study)


FANO = pd.DataFrame([((b + k) % 7, b) for b in range(7) for k in (0, 1, 3)], columns=["trt", "block"])
SQUARE = pd.DataFrame([(i, j, (i + j) % 5) for i, j in product(range(5), repeat=2)], columns=["row", "col", "trt"])
TWICE = wedge_rows([2, 2, 3, 3, 4, 4]).merge(pd.DataFrame({"copy": [1, 2]}), how="cross")
# The formula, its options, its observations, the terms that trt is adjusted for, its denominator and the variances.
LAYOUTS = [
    ("row + col + trt", {"layout": "latin(row, col, trt)", "levels": {"trt": 5}}, SQUARE, ["row", "col"], None, {}),
    ("trt + (1|block)", {"layout": "bibd(trt, block, 3)", "levels": {"trt": 7, "block": 7}}, FANO, ["block"], None, {}),
    (
        "period + trt + (1|cluster) + (1|cluster:period)",
        {"layout": "wedge(cluster, period, trt)", "levels": {"cluster": 6, "period": 4}, "replicates": 2},
        TWICE,
        ["period", "cluster"],
        "cluster:period",
        {"cluster": 2, "cluster:period": 0.3, "Residual": 2},
    ),
]


@pytest.mark.parametrize("formula, options, rows, given, below, true", LAYOUTS)
def test_a_named_layout_has_the_power_of_its_dense_projectors(formula, options, rows, given, below, true):
    true = {"Residual": 1} | true
    study = sa.power(formula, effect_size=0.6, true=true, runs=RUNS, **options)
    row = next(row for row in study.rows if row.term == "trt")
    tested = fit_of(rows, [*given, "trt"]) - fit_of(rows, given)
    error = (fit_of(rows, [below]) if below else np.eye(len(rows))) - fit_of(rows, [*given, "trt"])
    effects = (rows.trt - rows.trt.mean()).to_numpy() / rows.trt.std(ddof=0) * 0.6 * true["Residual"] ** 0.5
    noncentrality = effects @ tested @ effects * np.trace(error) / np.trace(error @ covariance(rows, true))
    assert row.exact_power == pytest.approx(power_of(np.trace(tested), np.trace(error), noncentrality))
    assert row.power == pytest.approx(row.exact_power, abs=4 * row.power_error)
    assert row.size == pytest.approx(0.05, abs=4 * row.size_error)
    assert inner(study).planned[-1].total == len(rows)

    (printed,) = (one for one in study.derivations if one.title == "Noncentrality for trt")
    sizes = {"t": rows.trt.nunique(), "b": 7, "c": 6, "p": 4, "n": options.get("replicates", 1), "f": 0.6}
    assert value(printed.expression, true, **sizes) == pytest.approx(noncentrality)


@pytest.mark.parametrize(
    "formula, options",
    [
        ("trt + block", {"layout": "bibd(trt, block, 3)", "levels": {"trt": 6, "block": 10}}),
        ("period + trt + cluster", {"layout": "wedge(cluster, period, trt)", "levels": {"cluster": 6, "period": 4}}),
        ("A*B + C + D", {"layout": "D = A*B*C", "replicates": 2}),
        ("A*B", {"levels": {"A": 2, "B": 3}, "replicates": 4}),
    ],
)
def test_the_formula_and_the_listed_cells_give_one_power(formula, options):
    by_formula = sa.power(formula, effect_size=0.5, runs=10, **options)
    by_cells = sa.power(formula, effect_size=0.5, runs=10, variances="equal", method="classical", **options)
    assert [row.exact_power for row in by_cells.rows] == pytest.approx([row.exact_power for row in by_formula.rows])


def test_cohens_f_with_unequal_counts_and_with_repeated_measures():
    (row,) = sa.power("g", counts=[5, 10, 20], effect_size=0.4, runs=10).rows
    assert row.exact_power == pytest.approx(power_of(2, 32, 35 * 0.4**2))
    options = {"levels": {"arm": 2, "time": 3}, "replicates": 10, "correction": "none", **REPEATED}
    between, within, _ = sa.power("arm*time", effect_size=0.25, runs=10, **options).rows
    assert between.exact_power == pytest.approx(power_of(1, 18, 60 * 0.25**2 / (1 + 2 * 0.4)))
    assert within.exact_power == pytest.approx(power_of(2, 36, 60 * 0.25**2 / (1 - 0.4)))


def test_a_layout_takes_a_table_of_means_and_hypotheses_in_its_labels():
    means = plan([0, 0, 0, 0, 0, 1, 2], 1, sd=0.8, trt="abcdefg")
    options = {"layout": "bibd(trt, block, 3)", "levels": {"block": 7}, "hypothesis": "mean(trt=a) = mean(trt=g)"}
    trt, own = sa.power("trt + block", means, runs=10, **options).rows
    assert trt.exact_power == pytest.approx(power_of(6, 8, 7 / 3 * 7 * means["mean"].var(ddof=0) / 0.8**2))
    assert own.exact_power == pytest.approx(power_of(1, 8, 2**2 / (2 * 3 / 7 * 0.8**2)))


@pytest.mark.parametrize(
    "formula, layout, levels, unit, step",
    [
        ("trt + (1|block)", "bibd(trt, block, 3)", {"trt": 6}, "block", 10),
        ("period + trt + (1|subject)", "crossover(subject, period, trt)", {"trt": 3}, "subject", 3),
        ("period + trt + (1|cluster)", "wedge(cluster, period, trt)", {"period": 5}, "cluster", 4),
    ],
)
def test_a_layout_grows_by_whole_copies(formula, layout, levels, unit, step):
    def row(**options):
        return next(
            row
            for row in sa.power(formula, layout=layout, effect_size=0.2, runs=10, **options).rows
            if row.term == "trt"
        )

    found = row(levels=levels, target=0.8).sample_units[0]
    assert (found.unit, found.total % step) == (unit, 0)
    assert (
        row(levels=levels | {unit: found.total - step}).exact_power
        < 0.8
        <= row(levels=levels | {unit: found.total}).exact_power
    )


def test_recovery_between_clusters_is_simulated_and_gains_power():
    options = {"layout": "wedge(cluster, period, trt)", "levels": {"cluster": 8, "period": 3}, "replicates": 5}
    means = plan([0, 0.5], 1, trt=["control", "treated"])
    formula = "period + trt + (1|cluster)"
    (within,) = sa.power(formula, means, runs=10, **options).rows
    (recovered,) = sa.power(formula, means, runs=150, true={"cluster": 0.01}, method="reml", **options).rows
    assert recovered.exact_power is None
    assert recovered.power > within.exact_power + recovered.power_error


def test_components_on_a_latin_square_have_exact_power():
    options = {"layout": "latin(row, col, trt)", "levels": {"trt": 5}, "true": {"row": 1, "col": 0, "Residual": 2}}
    row = sa.power("trt + (1|row) + (1|col)", runs=10, **options).rows[0]
    assert row.exact_power == pytest.approx(stats.f.sf(stats.f.isf(0.05, 4, 12) / (1 + 5 / 2), 4, 12))


THREE_LEVELS = {
    "formula": "arm + (1|arm:school) + (1|arm:school:class)",
    "levels": {"arm": 2},
    "effect_size": 0.3,
    "true": {"school": 0.05, "class": 0.1},
    "cost": {"school": 400, "class": 50, "Residual": 4},
    "runs": 10,
}


def every_allocation():
    schools, classes, pupils = (axis.ravel() for axis in np.meshgrid(range(2, 30), range(2, 9), range(1, 40)))
    noncentrality = 2 * schools * 0.3**2 / (0.05 + 0.1 / classes + 1 / (classes * pupils))
    return 2 * schools * (400 + classes * (50 + 4 * pupils)), power_of(1, 2 * schools - 2, noncentrality)


def test_the_best_allocation_is_the_best_of_all():
    costs, powers = every_allocation()
    (cheapest,) = sa.power(**THREE_LEVELS, target=0.9).rows
    assert cheapest.sample_cost == costs[powers >= 0.9].min()
    assert cheapest.sample_power >= 0.9
    (strongest,) = sa.power(**THREE_LEVELS, budget=12_000).rows
    assert strongest.sample_power == pytest.approx(powers[costs <= 12_000].max())


def test_the_printed_best_size_is_the_square_root_rule():
    means = plan([0, 0.4], 1, arm="ab")
    options = {"true": {"school": 0.1}, "cost": {"school": 500, "Residual": 10}, "target": 0.8, "runs": 10}
    study = sa.power("arm + (1|arm:school)", means, **options)
    assert "n = √(cost[school] σ²[Residual]/(cost[Residual] σ²[school(arm)]))" in str(study)
    schools, observations = study.rows[0].sample_units
    assert observations.total / schools.total == pytest.approx((500 / 10 / 0.1) ** 0.5, rel=0.25)


CLUSTERS = {"formula": "A + (1|A:B)", "effect_size": 0.3, "runs": 10}


def test_too_few_clusters_cap_the_power_and_a_note_gives_the_cap():
    study = sa.power(**CLUSTERS, levels={"A": 2, "B": 4}, true={"B": 0.2}, target=0.8)
    assert study.rows[0].sample_size is None
    (note,) = (note for note in study.notes if "No sample size" in note)
    assert f"the power is {power_of(1, 6, 8 * 0.3**2 / 0.2):.4f}. Its rates are for 1 in each cell" in note


@pytest.mark.parametrize("name", ["Residual", "Error"])
def test_cohens_f_is_in_the_true_residual_sd_on_listed_cells_too(name):
    options = CLUSTERS | {"levels": {"A": 2, "B": 4}, "replicates": 5, "true": {"B": 0.2, name: 4}}
    wanted = power_of(1, 6, 40 * 0.3**2 * 4 / (4 + 5 * 0.2))
    assert sa.power(**options, variances="equal").rows[0].exact_power == pytest.approx(wanted)


def test_two_sizes_that_are_to_be_found_cannot_share_a_symbol():
    with pytest.raises(sa.SymanovaError, match="a symbol of its own"):
        sa.power(**CLUSTERS, levels={"A": 3, "B": "n"}, replicates="n", true={"B": 1}, cost={"Residual": 1}, target=0.8)


def test_a_target_finds_subjects_components_and_a_size_past_one_with_no_error():
    options = {"effect_size": 0.25, "target": 0.8, "runs": 10}
    repeated = sa.power("arm*time", levels={"arm": 2, "time": 3}, correction="none", **REPEATED, **options).rows[0]
    subjects = repeated.sample_units[0].total
    powers = [power_of(1, total - 2, 3 * total * 0.25**2 / 1.8) for total in (subjects - 2, subjects)]
    assert powers[0] < 0.8 <= powers[1]
    assert sa.power("A*B", levels={"A": 2, "B": 3}, replicates=1, **options).rows[0].sample_size == 132
    row = sa.power("A", random="A", replicates=4, true={"A": 0.5, "Residual": 1}, target=0.8, runs=10).rows[0]
    groups = row.sample_size // 4
    powers = [stats.f.sf(stats.f.isf(0.05, a - 1, 3 * a) / 3, a - 1, 3 * a) for a in (groups - 1, groups)]
    assert powers[0] < 0.8 <= powers[1]


def test_a_term_that_is_aliased_or_has_no_effect_gets_a_note_and_the_others_their_rows():
    aliased = sa.power("A*B + C*D", layout="D = ABC", replicates=2, effect_size=0.4, runs=10)
    assert "A:B has no test: it is confounded with other terms." in aliased.notes
    additive = sa.power("A*B", plan([0, 1, 1, 2], 1, A="ab", B="pq"), cost={"Residual": 1}, target=0.8, runs=10)
    assert [row.term for row in additive.rows] == ["A", "B"]
    assert any("No study of A:B reaches the target" in note for note in additive.notes)
