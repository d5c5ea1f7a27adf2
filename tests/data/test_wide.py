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
    assert "score_total" not in str(analysis("score ~ time", data, subject="id", wide=True))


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
