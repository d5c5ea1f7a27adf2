"""Wide tables: no column is left out in silence, and groups are not paired."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import symanova as sa

Y = np.random.default_rng(0).normal(size=(9, 4)).cumsum(axis=1).round(2)
LONG = pd.DataFrame({"id": np.repeat(range(9), 4), "time": np.tile([0, 4, 8, 12], 9), "score": Y.ravel()})
GROUPS = {"control": Y[:, 0], "low": Y[:7, 1] + 1, "high": Y[:5, 2] + 2}
COLUMNS = pd.DataFrame({name: pd.Series(values) for name, values in GROUPS.items()})


def wide(*names, **more):
    return pd.DataFrame(Y, columns=names).assign(id=range(9), **more)


@pytest.mark.parametrize(
    "names",
    [
        ("score_bl", "score_4", "score_8", "score_12"),
        ("scoreBL", "score4", "score8", "score12"),
        ("pain_baseline", "pain_4", "pain_8", "pain_12"),
        ("baseline", "week4", "week8", "week12"),
        ("pre", "post", "wk8", "wk12"),
        ("score_screening", "score_1", "score_2", "score_eot"),
    ],
    ids=lambda names: names[0],
)
def test_every_occasion_is_taken(names):
    found = sa.anova("score ~ time", wide(*names, age=Y[:, 0] ** 2), wide=True, subject="id")
    assert found[0].statistic == pytest.approx(sa.anova("score ~ time", LONG, subject="id")[0].statistic)


def test_columns_that_are_out_of_order_are_lagged_by_their_times():
    data = wide("score_bl", "score_4", "score_8", "score_12").iloc[:, [3, 1, 4, 2, 0]]
    found = sa.anova("score ~ time", data, wide=True, covariance="ar1")
    assert found[0].statistic == pytest.approx(
        sa.anova("score ~ time", LONG, subject="id", covariance="ar1")[0].statistic
    )


def test_a_growth_curve_takes_a_baseline_as_time_zero():
    found = sa.growth("score ~ time", wide("score_bl", "score_4", "score_8", "score_12"), subject="id", wide=True)
    assert found.coefficients[1].estimate == pytest.approx(np.polyfit(LONG.time, LONG.score, 1)[0])


@pytest.mark.parametrize("analysis", [sa.anova, sa.growth])
def test_a_column_that_may_be_an_occasion_is_named_and_one_that_cannot_be_is_left(analysis):
    with pytest.raises(sa.SymanovaError, match="'score_x'"):
        analysis("score ~ time", wide("score_x", "score_4", "score_8", "score_12"), subject="id", wide=True)
    data = wide("score_0", "score_4", "score_8", "score_12", score_total=Y.sum(axis=1), score_notes="fine", scores=1)
    notes = analysis("score ~ time", data, subject="id", wide=True).notes
    assert "Other columns of numbers were not used: score_total and scores." in notes


@pytest.mark.parametrize(
    "source",
    [lambda d: d, pl.from_pandas, lambda d: io.StringIO(d.to_csv()), lambda d: d.assign(rep=range(1, 10), note="x")],
)
def test_columns_of_independent_groups_give_the_one_way_anova(source):
    found = sa.anova("y ~ g", source(COLUMNS), independent=True)
    assert found[0].pvalue == pytest.approx(stats.f_oneway(*GROUPS.values()).pvalue)
    assert [cell.labels[0] for cell in found.cells] == list(GROUPS) and "Dropped" not in str(found)


def test_such_groups_work_in_comparisons_and_with_named_columns():
    found = sa.compare("y ~ g", COLUMNS, independent=True, columns="low,high", method="welch").comparisons[0]
    assert found.pvalue == pytest.approx(stats.ttest_ind(GROUPS["low"], GROUPS["high"], equal_var=False).pvalue)
    assert sa.power("y ~ g", COLUMNS, independent=True, runs=50).rows[0].term == "g"


def test_where_a_table_could_be_either_the_user_is_asked():
    for options in ({}, {"wide": True}):
        with pytest.raises(sa.SymanovaError, match="--independent"):
            sa.anova("y ~ g", COLUMNS, **options)
    paired = sa.anova("y ~ g", COLUMNS[:5], columns=list(GROUPS))
    assert any(note.startswith("Warning") and "--independent" in note for note in paired.notes)
    confirmed = sa.anova("y ~ g", COLUMNS[:5], columns=list(GROUPS), subject="row")
    assert confirmed[0].pvalue == paired[0].pvalue and "Warning" not in str(confirmed)
    assert "Warning" not in str(sa.anova("wl ~ group*time", sa.example("weightloss"), wide=True))


@pytest.mark.parametrize("options", [{"independent": True}, {"wide": True, "subject": "id"}], ids=str)
@pytest.mark.parametrize(("label", "statistic"), [("Median", np.median), ("Gemiddelde", np.mean), ("", np.sum)])
def test_a_summary_under_a_wide_table_gets_a_warning(options, label, statistic):
    values = np.random.default_rng(0).normal(10, 2, (3, 8)).round(2)
    data = pd.DataFrame({"id": list("abcdefgh"), **dict(zip(["y1", "y2", "y3"], values, strict=True))})
    assert not any("sum up" in note for note in sa.anova("y ~ g", data, **options).notes)
    data.loc[8] = [label or "all", *statistic(values, axis=1).round(2)]
    assert any("row 9 seems to sum up" in note for note in sa.anova("y ~ g", data, **options).notes)
    assert not any("sum up" in note for note in sa.anova("y ~ g", data, keep_rows=True, **options).notes)


def test_a_word_among_the_numbers_is_named_and_does_not_hide_its_column():
    groups = COLUMNS.astype(object)
    groups.loc[1, "low"] = "died"
    with pytest.raises(sa.SymanovaError, match="'died'"):
        sa.anova("y ~ g", groups, independent=True)
    visits = wide("score_bl", "score_4", "score_8", "score_12").astype(object)
    visits.loc[1, "score_bl"] = "<LOD"
    with pytest.raises(sa.SymanovaError, match="'<LOD'"):
        sa.anova("score ~ time", visits, wide=True)


@pytest.mark.parametrize("names", [("y_0", "y_4", "y_8", "y_final"), ("y_pre", "y_4", "y_8", "y_fu")], ids=str)
def test_a_final_visit_comes_last(names):
    found = sa.compare("y ~ time", wide(*names), wide=True, contrast="trend").comparisons[0]
    assert found.estimate == pytest.approx(np.polyfit(range(4), Y.mean(axis=0), 1)[0])


@pytest.mark.parametrize(
    ("names", "times"),
    [
        (("y_bl", "y_w2", "y_w12", "y_m6"), [0, 2, 12, 6 * 365.25 / 12 / 7]),
        (("y_0h", "y_30min", "y_1h", "y_2h"), [0, 30, 60, 120]),
        (("Baseline", "Week 2", "Week 12", "Month 6"), [0, 2, 12, 6 * 365.25 / 12 / 7]),
    ],
    ids=["weeks", "hours", "words"],
)
def test_times_in_several_units_are_put_in_the_smallest(names, times):
    slope = pytest.approx(np.polyfit(times, Y.mean(axis=0), 1)[0])
    assert sa.growth("y ~ time", wide(*names), subject="id", wide=True).coefficients[1].estimate == slope
    assert sa.compare("y ~ time", wide(*names), wide=True, contrast="trend").comparisons[0].estimate == slope


@pytest.mark.parametrize("analysis", [sa.anova, sa.growth])
@pytest.mark.parametrize("name", ["y", "bl_y"])
def test_a_column_that_bears_the_name_of_the_response_gets_a_warning(analysis, name):
    notes = analysis("y ~ time", wide(name, "y_4", "y_8", "y_12"), subject="id", wide=True).notes
    assert any(note.startswith(f"Warning: '{name}' may hold y") for note in notes)


def test_a_short_column_that_counts_up_may_be_a_group():
    with pytest.raises(sa.SymanovaError, match="'A' may number the rows"):
        sa.anova("y ~ g", {"A": [1, 2, 3, 4], "B": [4, 6, 5, 7], "C": [8, 7, 9, 9]}, independent=True)


def test_groups_may_be_lists_of_different_lengths():
    assert sa.anova("y ~ g", GROUPS, independent=True)[0].pvalue == pytest.approx(stats.f_oneway(*GROUPS.values())[1])


@pytest.mark.parametrize("other", ["SAT", "H1", "start", "week_goal", "week_of_birth"])
def test_a_column_that_only_sounds_like_a_time_is_left_out_and_named(other):
    data = wide("week0", "week4", "week8", "week12", **{other: 1000 + 50 * Y[:, 0] ** 2})
    found = sa.anova("score ~ time", data, wide=True, subject="id")
    assert found[0].statistic == pytest.approx(sa.anova("score ~ time", LONG, subject="id")[0].statistic)
    assert any(other in note for note in found.notes)


@pytest.mark.parametrize("names", [("control", "patient", "case"), ("yes", "no", "maybe")], ids=str)
def test_names_that_often_number_the_rows_can_be_groups(names):
    data = COLUMNS.set_axis(names, axis=1).assign(animal=range(101, 110))
    assert sa.anova("y ~ g", data, independent=True)[0].pvalue == pytest.approx(stats.f_oneway(*GROUPS.values())[1])


def test_unused_columns_may_share_a_name():
    text = "note,note,y1,y2\n" + "".join(f"a,b,{first},{second}\n" for first, second, *_ in Y)
    found = sa.anova("y ~ time", io.StringIO(text), wide=True)
    assert found[0].pvalue == pytest.approx(stats.ttest_rel(Y[:, 0], Y[:, 1]).pvalue)


@pytest.mark.parametrize("later", [("y_2012", "y_2014", "y_2016"), ("y_age10", "y_age12", "y_age14")])
def test_a_baseline_is_not_put_at_zero_beside_years_or_ages(later):
    with pytest.raises(sa.SymanovaError, match=r"'y_bl'.*its time is not clear"):
        sa.growth("y ~ time", wide("y_bl", *later), subject="id", wide=True)
