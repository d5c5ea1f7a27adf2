"""A random term contains what it carries in the layout, whatever its name."""

import re

import pytest
from field_plans import NAMED, grid, with_response

import symanova as sa

PLOTS = {
    "Latin square, split plots": ("row + col", ["row", "col"]),
    "stepped wedge": ("cluster", ["cluster", "period"]),
    "cluster cross-over": ("cluster", ["cluster", "period"]),
}


@pytest.mark.parametrize("type", [1, 2, 3])
@pytest.mark.parametrize("lost", [(), (4, 20)])
@pytest.mark.parametrize("name", PLOTS)
def test_the_table_is_that_with_a_label_for_each_plot(name, lost, type):
    trial = NAMED[name]
    larger_units, plot = PLOTS[name]
    data = trial.data.assign(plot=trial.data.groupby(plot).ngroup()).drop(index=list(lost))
    by_layout = sa.anova(trial.with_random_terms, data, type=type)
    by_name = sa.anova(f"y ~ {trial.treatments} + (1|{larger_units}) + (1|plot)", data, type=type)
    for row, expected in zip(by_layout, by_name, strict=True):
        assert row.df == expected.df > 0
        assert (row.ss, row.df_error, row.pvalue) == pytest.approx((expected.ss, expected.df_error, expected.pvalue))


@pytest.mark.parametrize("type", [1, 2, 3, 4])
@pytest.mark.parametrize(
    ("name", "term", "df"), [("Latin square, split plots", "A", (3, 6)), ("confounded", "A:B:C", (1, 2))]
)
def test_an_orthogonal_design_has_kenward_and_rogers_f_in_any_order_of_terms(name, term, df, type):
    trial = NAMED[name]
    # REML agrees only if no variance is estimated as 0, so the units are set well apart.
    outer, inner = (trial.data[unit] for unit in re.findall(r"\w+", trial.units))
    data = trial.data.assign(y=trial.data.y + 20 * outer + 5 * outer * inner)
    expected = sa.anova(trial.with_random_terms, data, method="kenward-roger")[term]
    for formula in (trial.with_random_terms, f"y ~ (1|{trial.units}) + {trial.treatments}"):
        row = sa.anova(formula, data, type=type)[term]
        assert (row.df, row.df_error) == df
        assert row.statistic == pytest.approx(expected.statistic, rel=1e-5)


def test_rows_and_columns_may_carry_an_interaction_between_them():
    trial = NAMED["quasi-Latin square"]
    row = sa.anova(trial.with_random_terms, trial.data)["A:B"]
    assert row.df == 4
    assert row.ss == pytest.approx(sa.anova("y ~ A*B", trial.data)["A:B"].ss)
    assert row.denominator == pytest.approx({"row(rep)": 0.5, "col(rep)": 0.5})


def test_a_term_that_keeps_some_df_within_blocks_is_tested_on_those():
    trial = NAMED["confounded, three levels"]
    row = sa.anova(trial.with_random_terms, trial.data)["A:B"]
    assert row.df == 2
    assert "Only 2 of its 4 df" in row.hypothesis.text


def test_a_design_of_counts_has_the_same_denominator():
    trial = NAMED["stepped wedge"]
    assert sa.Design(trial.with_random_terms, counts=trial.data).ems().denominator("trt") == {"period:cluster": 1}


def test_a_random_treatment_is_carried_too():
    data = NAMED["Latin square, split plots"].data
    table = sa.anova("y ~ B + (1|A) + (1|row*col)", data)
    assert (table["A"].df, table["A"].df_error) == (3, 6)
    squares = {row.term: row.ss / row.df for row in table}
    estimates = sa.components("y ~ B + (1|A) + (1|row*col)", data, tol=0.01)
    assert estimates["A"].estimate == pytest.approx((squares["A"] - squares["row:col"]) / 12)


def test_plots_with_one_observation_are_the_residual():
    data = NAMED["Latin square"].data
    row = sa.anova("y ~ A + (1|row*col)", data)["A"]
    assert row.pvalue == pytest.approx(sa.anova("y ~ A + row + col", data)["A"].pvalue)


def test_a_power_study_has_the_carried_term_at_its_level():
    trial = NAMED["stepped wedge"]
    study = sa.power(trial.with_random_terms, trial.data, runs=4000)
    assert next(row.size for row in study.rows if row.term == "trt") == pytest.approx(0.05, abs=0.012)


def test_type_four_says_when_it_gives_type_three():
    data = NAMED["Latin square, split plots"].data.query("A != 0 or B != 0")
    tables = {type: sa.anova("y ~ A*B + (1|row*col)", data, type=type) for type in (3, 4)}
    assert tables[4]["A"].ss == pytest.approx(tables[3]["A"].ss)
    assert any("Type IV has no rule for A" in note for note in tables[4].notes)


def test_a_unit_is_not_nested_in_a_factor_whose_labels_only_repeat_across_its_parents():
    """Each rater has the same place B in every A. That does not make a new rater of each A."""
    plan = grid(A=3, rater=4, copy=2)
    data = with_response(plan.assign(B=plan.rater % 2))
    table = sa.anova("y ~ A/B + (1|rater)", data)
    assert table["rater"].df == 2


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("split plot", "y ~ (1|block/A) + B + A"),
        ("Latin square, split plots", "y ~ (1|row*col) + B*A"),
        ("confounded", "y ~ (1|rep/block) + A*B*C"),
    ],
)
def test_sequential_sums_of_squares_add_up_when_the_random_terms_are_written_first(name, formula):
    data = NAMED[name].data.drop(index=[1, 14])
    table = sa.anova(formula, data, type=1)
    assert all(row.df for row in table)
    assert sum(row.ss for row in table) + table.residual.ss == pytest.approx(data.y.var() * (len(data) - 1))
