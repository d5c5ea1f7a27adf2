"""A wide table gives every command what the same data give in long form."""

import numpy as np
import pandas as pd
import pytest

import symanova as sa

# Shrout and Fleiss (1979), Table 2: six targets rated by four judges.
RATINGS = pd.DataFrame(
    [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]],
    columns=["y1", "y2", "y3", "y4"],
)
NAMED = RATINGS.assign(target=list("abcdef"))
LONG = NAMED.melt("target", var_name="judge", value_name="y")


def estimates(result):
    return [component.estimate for component in result.components]


@pytest.mark.parametrize(
    ("formula", "data", "options", "long_formula"),
    [
        ("y ~ (1|target) + (1|judge)", NAMED, {"wide": True}, "y ~ (1|target) + (1|judge)"),
        ("y ~ (1|row) + judge", RATINGS, {"wide": True, "method": "reml"}, "y ~ (1|target) + judge"),
        ("y ~ (1|who) + (1|judge)", RATINGS, {"wide": True, "subject": "who"}, "y ~ (1|target) + (1|judge)"),
        ("y ~ (1|target)", NAMED, {"columns": "y1,y2,y3,y4"}, "y ~ (1|target)"),
        ("y ~ (1|judge)", RATINGS, {"independent": True}, "y ~ (1|judge)"),
    ],
)
def test_components_of_a_wide_table_equal_those_of_the_long_one(formula, data, options, long_formula):
    wide = sa.components(formula, data, **options)
    long = sa.components(long_formula, LONG, method=options.get("method"))
    assert estimates(wide) == pytest.approx(estimates(long))
    assert not [note for note in wide.notes if note.is_warning]


def test_intraclass_correlations_of_a_wide_table_are_shrout_and_fleiss_s():
    result = sa.components("y ~ row + judge", RATINGS, wide=True, icc="row")
    assert sorted(round(icc.estimate, 2) for icc in result.icc) == [0.17, 0.29, 0.44, 0.62, 0.71, 0.91]


def test_components_warn_when_the_formula_ignores_the_rows():
    notes = sa.components("y ~ (1|judge)", RATINGS, wide=True).notes
    assert any(note.is_warning and "no term for the table's rows" in note for note in notes)


WEIGHT = pd.read_csv(sa.example("weightloss"))[["group", "wl1", "wl2", "wl3"]]
WEIGHT_LONG = WEIGHT.reset_index(names="id").melt(["id", "group"], var_name="time", value_name="wl")


@pytest.mark.parametrize(
    "options", [{"variances": "unequal"}, {"variance_by": "group"}, {"variance_by": "time", "covariance": "ar1"}]
)
def test_unequal_variances_with_a_wide_table_equal_those_with_the_long_one(options):
    wide = sa.anova("wl ~ group*time", WEIGHT, wide=True, **options)
    long = sa.anova("wl ~ group*time", WEIGHT_LONG, subject="id", **options)
    assert [row.pvalue for row in wide] == pytest.approx([row.pvalue for row in long], rel=1e-5)


def test_components_with_a_variance_for_each_column_equal_those_of_the_long_table():
    wide = sa.components("wl ~ time + (1|row)", WEIGHT, wide=True, variance_by="time")
    long = sa.components("wl ~ time + (1|id)", WEIGHT_LONG, variance_by="time")
    assert estimates(wide) == pytest.approx(estimates(long), rel=1e-5)


def test_a_spelling_of_a_missing_value_does_not_remove_a_time_of_wide_growth_data():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(6, 3)), columns=["y0", "y1", "y2"]).assign(
        id=list("abcdef")
    )
    plain = sa.growth("y ~ t", data, subject="id", wide=True)
    assert sa.growth("y ~ t", data, subject="id", wide=True, missing="0").to_dict() == plain.to_dict()


@pytest.mark.parametrize("command", [sa.anova, sa.growth])
def test_a_bad_value_in_a_wide_table_is_named_by_its_own_column(command):
    data = NAMED.astype({"y3": object})
    data.loc[2, "y3"] = "6.O"
    with pytest.raises(sa.SymanovaError, match="Row 3, column 'y3'"):
        command("y ~ t", data, subject="target", wide=True)


@pytest.mark.parametrize(("label", "statistic"), [("Total", "sum"), ("Mean", "mean"), ("SD", "std")])
def test_a_footer_under_a_wide_table_is_never_counted_in_silence(label, statistic):
    data = pd.concat([NAMED, pd.DataFrame([{"target": label, **RATINGS.agg(statistic).round(3)}])])
    data = data[["target", *RATINGS]]
    with pytest.raises(sa.SymanovaError, match="Row 7"):
        sa.growth("y ~ t", data, subject="target", wide=True)
    notes = sa.components("y ~ (1|target)", data, wide=True).notes
    assert any(note.is_warning and "row 7 seems to sum up" in note for note in notes)


def test_the_rows_of_wide_growth_data_can_be_the_subjects():
    named = sa.growth("y ~ t", NAMED, subject="target", wide=True)
    assert sa.growth("y ~ t", RATINGS, subject="row", wide=True).to_frame().equals(named.to_frame())
