"""Error(...) gives the strata of R's aov."""

import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from field_plans import DRAWN, NAMED, assert_agrees_with_aov, drawn, grid, with_response
from scipy import linalg, stats

import symanova as sa

AOV = pd.read_csv(Path(__file__).parents[1] / "peers" / "aov.csv", dtype={"design": str})


@pytest.mark.parametrize("name", NAMED)
def test_a_named_design_has_the_strata_and_tests_of_aov(name):
    assert_agrees_with_aov(NAMED[name], AOV[AOV.design == name])


@pytest.mark.parametrize("seed", range(DRAWN))
def test_a_drawn_design_has_the_strata_and_tests_of_aov(seed):
    assert_agrees_with_aov(drawn(seed), AOV[AOV.design == str(seed)])


def visits(sizes=(5, 7), **within):
    """Complete repeated measures of groups g, which h divides unevenly."""
    plan = grid(id=sum(sizes), **within)
    return with_response(plan.assign(g=(plan.id >= sizes[0]).astype(int), h=(plan.id % 3 == 0).astype(int)))


@pytest.mark.parametrize(
    ("formula", "data"),
    [
        ("y ~ g*t + Error(id/t)", visits(t=4)),
        ("y ~ g*t + Error(id)", visits(t=4)),
        ("y ~ g + t + Error(id/t)", visits(t=4)),
        ("y ~ g*t + Error(id/t)", visits(t=4, trial=2)),
        ("y ~ g*h*t + Error(id/t)", visits(t=3)),
        ("y ~ h*t + g + Error(id/t)", visits(t=3)),
        ("y ~ g*t*u + Error(id/(t*u))", visits(t=3, u=3)),
        ("y ~ g*t + u + Error(id/(t*u))", visits(t=3, u=3)),
        ("y ~ g*t + Error(id/(t*u))", visits(t=3, u=3)),
        ("y ~ x + g*t + Error(id/t)", visits(t=3).assign(x=lambda data: np.sin(data.id))),
        ("y ~ (x + g)*t + Error(id/t)", visits(t=3).assign(x=lambda data: np.sin(data.id))),
    ],
)
def test_complete_repeated_measures_keep_their_correction_and_have_the_f_of_their_strata(formula, data):
    table = sa.anova(formula, data, strata=True, covariates="x" if "x" in data else ())
    assert table["t"].method == "greenhouse-geisser"
    in_strata = {row.term: row.statistic for stratum in table.strata for row in stratum.rows}
    assert {row.term: row.statistic for row in table} == pytest.approx(in_strata)


@pytest.mark.parametrize(
    ("formula", "data"),
    [
        ("y ~ g*t + Error(id/t)", visits(t=4).drop(index=5)),
        ("y ~ g*t + Error(id)", visits(t=4, trial=2)),
        ("y ~ t*u + Error(id)", visits(t=3, u=3)),
        ("y ~ t*u + Error(id/(t + u))", visits(t=3, u=3)),
        ("y ~ t*u + Error(id/t/u)", visits(t=3, u=3)),
        ("y ~ t/u + Error(id/(t*u))", visits(t=3, u=3)),
        ("y ~ g*t + Error(id/t)", visits(sizes=(1, 1), t=3)),
    ],
)
def test_other_units_get_no_correction(formula, data):
    table = sa.anova(formula, data)
    assert table.correction is None
    assert table["t"].stratum


def test_an_option_for_repeated_measures_keeps_that_reading():
    data = visits(t=3).drop(index=5)
    expected = sa.anova("y ~ g*t", data, subject="id", covariance="unstructured")
    table = sa.anova("y ~ g*t + Error(id/t)", data, covariance="unstructured")
    assert [row.pvalue for row in table] == pytest.approx([row.pvalue for row in expected])


@pytest.mark.parametrize("type", [2, 3, 4])
def test_in_the_last_stratum_each_type_is_that_with_the_units_fixed(type):
    plan = grid(block=5, A=3, B=2).drop(index=[0, 7, 8, 21])
    data = with_response(plan)
    table = sa.anova("y ~ A*B + Error(block)", data, type=type)
    fixed = sa.anova("y ~ block + A*B", data, type=type)
    assert table.type == type
    for term in ("A", "B", "A:B"):
        assert table[term].pvalue == pytest.approx(fixed[term].pvalue)
    assert table["A"].ss != pytest.approx(sa.anova("y ~ A*B + Error(block)", data)["A"].ss)


@pytest.mark.parametrize("name", ["split plot, lost plots", "confounded, three levels", "stepped wedge"])
def test_each_test_is_of_just_the_hypothesis_that_it_states(name):
    """Means that meet it leave its sum of squares as it was, and any others do not."""
    trial = NAMED[name]
    table = sa.anova(trial.formula, trial.data, strata=True)
    factors = re.findall(r"[A-Za-z]+", trial.treatments)
    cell = trial.data.groupby(factors).ngroup().to_numpy()
    model = np.column_stack(
        [pd.get_dummies(trial.data.groupby(term.split("*")).ngroup()) for term in trial.treatments.split(" + ")]
    )
    model = model[np.unique(cell, return_index=True)[1]].astype(float)
    rng = np.random.default_rng(0)
    for place, stratum in enumerate(table.strata):
        for number, row in enumerate(stratum.rows):
            rows = np.array(row.hypothesis.matrix, dtype=float)
            allowed = linalg.null_space(rows @ model, rcond=1e-9)
            means = model @ allowed @ rng.normal(size=allowed.shape[1])
            moved = sa.anova(trial.formula, trial.data.assign(y=trial.data.y + means[cell]), strata=True)
            assert moved.strata[place].rows[number].ss == pytest.approx(row.ss, rel=1e-6)
            assert np.linalg.matrix_rank(rows @ model, tol=1e-8) == row.df
            for function in (rows @ model)[[0, -1]]:
                breaking = 1e3 * model @ function / np.linalg.norm(function)
                moved = sa.anova(trial.formula, trial.data.assign(y=trial.data.y + breaking[cell]), strata=True)
                assert moved.strata[place].rows[number].ss != pytest.approx(row.ss, rel=1e-3)


def test_efficiency_factors_are_those_of_the_textbooks():
    def efficiencies(name, term):
        trial = NAMED[name]
        strata = sa.anova(trial.formula, trial.data, strata=True).strata
        return [row.efficiency for stratum in strata for row in stratum.rows if row.term == term]

    # λt/(rk) within balanced incomplete blocks; (k + 1)(r - 1)/((k + 1)(r - 1) + r) in a square lattice.
    assert efficiencies("balanced incomplete blocks", "trt") == pytest.approx([1 / 6, 5 / 6])
    assert efficiencies("lattice", "trt") == pytest.approx([1 / 3, 8 / 11])
    assert efficiencies("partly confounded", "A:B") == pytest.approx([1 / 4, 3 / 4])
    assert efficiencies("partly confounded", "A") == [1]


def test_a_stratum_with_no_residual_shows_its_sum_of_squares_and_no_f():
    trial = NAMED["split plot, blocks named twice"]
    table = sa.anova(trial.formula, trial.data, strata=True)
    assert table.strata[0].residual is None
    assert table["block"].ss == pytest.approx(sa.anova("y ~ block", trial.data)["block"].ss)
    assert table["block"].pvalue is None
    assert any("there is no F for block" in note for note in table.notes)


def test_large_effects_cost_the_other_rows_no_digits():
    trial = NAMED["split plot, lost plots"]
    data = trial.data
    table = sa.anova(trial.formula, data)
    moved = sa.anova(trial.formula, data.assign(y=data.y + 1e9 + 1e6 * data.block + 1e6 * data.B))
    assert moved["A:B"].pvalue == pytest.approx(table["A:B"].pvalue, rel=1e-5)


@pytest.mark.parametrize("name", ["split plot", "split plot, lost plots", "treatments on whole units"])
def test_the_rows_of_units_and_the_residuals_are_those_of_random_terms(name):
    trial = NAMED[name]
    table = sa.anova(trial.formula, trial.data)
    mixed = sa.anova(trial.with_random_terms, trial.data)
    assert [row.term for row in table] == [row.term for row in mixed]
    for row in table:
        if not row.stratum:
            assert (row.ss, row.pvalue) == pytest.approx((mixed[row.term].ss, mixed[row.term].pvalue))
    assert table.residuals.to_numpy() == pytest.approx(mixed.residuals.to_numpy())


def test_a_hypothesis_of_ones_own_is_tested_in_its_stratum_or_as_compare_would():
    trial = NAMED["split plot"]
    own = ["mean(A=0) = mean(A=1) = mean(A=2)", "mean(A=0, B=1) = mean(A=1, B=1) + 2"]
    table = sa.anova(trial.formula, trial.data, hypothesis=own)
    assert (table[own[0]].stratum, table[own[0]].pvalue) == ("A:block", pytest.approx(table["A"].pvalue))
    (expected,) = sa.compare(trial.with_random_terms, trial.data, contrast=own[1]).comparisons
    assert (table[own[1]].df_error, table[own[1]].pvalue) == pytest.approx((expected.df_error, expected.pvalue))


def test_reml_and_components_take_the_units_as_random_terms():
    trial = NAMED["alpha"]
    by_error, by_terms = (
        sa.anova(formula, trial.data, method="kenward-roger", strata=True)
        for formula in (trial.formula, trial.with_random_terms)
    )
    assert by_error["trt"].pvalue == pytest.approx(by_terms["trt"].pvalue)
    assert by_terms.strata[-1].rows[0].pvalue == pytest.approx(sa.anova(trial.formula, trial.data)["trt"].pvalue)
    complete = NAMED["complete blocks"]
    by_error, by_terms = (sa.components(f, complete.data) for f in (complete.formula, complete.with_random_terms))
    assert by_error["block"].estimate == by_terms["block"].estimate


def test_the_power_of_a_planned_split_plot_is_that_of_the_noncentral_f():
    plan = grid(A=3, B=2).assign(n=1, sd=1, mean=lambda cells: cells.A * 1.2)
    true = {"block": 4, "A:block": 0.5}
    study = sa.power("A*B + Error(block/A)", plan, levels={"block": 5}, true=true, runs=8000)
    row = next(row for row in study.rows if row.term == "A")
    noncentrality = 5 * 2 * (2 * 1.2**2) / (1 + 2 * 0.5)
    assert row.power == pytest.approx(stats.ncf.sf(stats.f.isf(0.05, 2, 8), 2, 8, noncentrality), abs=0.02)
    assert row.size == pytest.approx(0.05, abs=0.01)


def test_tests_made_in_other_processes_give_the_same_table():
    trial = NAMED["split plot, lost plots"]
    with ProcessPoolExecutor(1) as executor:
        table = sa.anova(trial.formula, trial.data, workers=executor)
    assert table.to_dict() == sa.anova(trial.formula, trial.data).to_dict()


def test_a_random_term_from_outside_error_gets_its_place_in_the_denominator():
    data = NAMED["split plot"].data
    table = sa.anova("y ~ A*B + Error(block/A)", data, random="B")
    assert table["A"].denominator == sa.anova("y ~ A*B + (1|block/A)", data, random="B")["A"].denominator
    assert "A:B" in table["A"].denominator
    for result in (table, sa.compare("y ~ A*B + Error(block/A)", data, random="B")):
        assert any("were fitted as random terms" in note for note in result.notes)


def test_an_f_that_lacks_a_variance_in_its_denominator_gets_a_warning_and_lost_plots_a_note():
    data = with_response(grid(gen=4, loc=3, year=3))
    table = sa.anova("y ~ gen + Error(loc*year + gen:loc + gen:year)", data)
    assert any(note.startswith("Warning: the variance of gen:year enters") for note in table.notes)
    for name, is_approximate in [("split plot, lost plots", True), ("split plot", False)]:
        notes = sa.anova(NAMED[name].formula, NAMED[name].data).notes
        assert any("its F tests are approximate" in note for note in notes) == is_approximate
        assert not any(note.startswith("Warning") for note in notes)


def test_type_three_keeps_a_whole_plot_that_lost_a_subplot():
    data = with_response(grid(block=5, A=2, B=3)).drop(index=1)
    table = sa.anova("y ~ A*B + Error(block/A)", data, type=3)
    (difference,) = sa.compare("y ~ A*B + Error(block/A)", data, term="A").comparisons
    assert table["A"].pvalue == pytest.approx(difference.pvalue)
    moved = sa.anova("y ~ A*B + Error(block/A)", data.assign(y=data.y + (data.index == 0)), type=3)
    assert moved["A"].pvalue != pytest.approx(table["A"].pvalue)


@pytest.mark.parametrize("name", ["split plot, covariate", "split plot, no intercept", "alpha"])
def test_the_residuals_are_those_of_the_last_stratum(name):
    trial = NAMED[name]
    table = sa.anova(trial.formula, trial.data, **trial.options)
    assert (table.residuals**2).sum() == pytest.approx(table.residual.ss)
    assert table.checks.normality
    assert "Residuals against fitted" in table.html()


def test_a_unit_called_within_is_told_from_the_last_stratum():
    data = NAMED["complete blocks, factorial"].data.rename(columns={"block": "Within"})
    table = sa.anova("y ~ A*B + Error(Within)", data, strata=True)
    assert [stratum.term for stratum in table.strata] == ["Within", "Within (last)"]


def test_a_block_that_lost_a_level_of_a_factor_is_still_one_block():
    data = with_response(grid(block=5, A=2, B=3).query("block < 4 or A == 0"))
    table = sa.anova("y ~ A*B + Error(block)", data)
    assert table["A"].pvalue == pytest.approx(sa.anova("y ~ block + A*B", data, type=1)["A"].pvalue)


def test_a_unit_with_no_denominator_has_a_note_and_the_whole_plots_keep_their_test():
    """The two rows of each tank are copies, so nothing varies within one."""
    tanks = with_response(grid(tank=6).assign(trt=lambda plan: plan.tank % 2))
    table = sa.anova("y ~ trt + Error(tank)", pd.concat([tanks, tanks]))
    assert table["trt"].pvalue == pytest.approx(sa.anova("y ~ trt", tanks)["trt"].pvalue)
    assert table["tank"].pvalue is None
    assert any("There is no F for tank(trt)" in note for note in table.notes)
