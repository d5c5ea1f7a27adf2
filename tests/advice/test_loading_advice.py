"""The advice given while data are loaded, and their means modelled, leads to an answer."""

import numpy as np
import pandas as pd
from designs import grid
from following import Case, assert_all_followed, with_limit

import symanova as sa

FILES = [
    *(f"_inference/loading/{name}.py" for name in ("load", "long_form", "roles", "opening", "observed")),
    *(f"_inference/loading/{name}.py" for name in ("repeated", "subjects", "curves")),
    *(f"_inference/means/{name}.py" for name in ("model", "bases", "curves", "planned_curves")),
    "_data/trajectories.py",
]


def with_noise(*columns, **levels):
    """Every combination of the levels, and a standard normal variable in each of `columns`."""
    data = pd.DataFrame(grid(**levels))
    data[list(columns)] = np.random.default_rng(0).normal(size=(len(data), len(columns)))
    return data


def anova(formula, data, **options):
    return {"formula": formula, "data": data} | options


def growth(formula="y ~ t", data=None, **options):
    return {"formula": formula, "data": VISITS if data is None else data, "subject": "id", "tol": 0.01} | options


CELLS = with_noise("y", "x", A=3, B=2, r=3)
SUMMARIES = CELLS.groupby("A").y.agg(n="size", mean="mean", sd="std").reset_index()
WIDE = with_noise("t1", "t2", "t3", r=8).drop(columns="r")
PAINTS = WIDE.set_axis(["red", "green", "blue"], axis=1)

# In VISITS `number` starts again in each arm, `id` names a subject, and `record` never repeats.
VISITS = with_noise("y", "x", arm=2, number=5, t=4)
VISITS["id"] = [f"s{arm}{number}" for arm, number in zip(VISITS.arm, VISITS.number, strict=True)]
VISITS["record"] = [f"r{row}" for row in VISITS.index]
EACH_LACKS_A_VISIT = VISITS[VISITS.t != VISITS.number % 4]
TWO_WITHIN = with_noise("y", id=6, t=2, side=2)
PLAN = {"t": [0, 1, 2], "n": [6, 6, 6], "mean": [0, 1, 2], "sd": [1, 1, 1]}
TWO_PLANS = pd.concat([pd.DataFrame(PLAN).assign(g=group) for group in "ab"])
PLANNED_VISITS = {"formula": "t", "data": PLAN, "subject": "id", "correlation": 0.5, "runs": 10}

TABLES = [
    Case("neither a mean nor a term", "anova", anova("y ~ 0", CELLS), by_hand=({"formula": "y ~ 0 + A"},)),
    Case("names no response", "anova", anova("A", SUMMARIES), by_hand=({"formula": "y ~ A", "data": CELLS},)),
    Case("If each column is a separate group, give --independent. If each row", "anova", anova("y ~ t", WIDE)),
    Case("There is no column 'yy'", "anova", anova("yy ~ A", CELLS), by_hand=({"formula": "y ~ A"},)),
    Case("the functions are", "anova", anova("y ~ lg(A)", CELLS), by_hand=({"formula": "y ~ exp(A)"},)),
    Case(
        "Summarize the transformed values",
        "anova",
        anova("log(y) ~ A", SUMMARIES, summary=True),
        by_hand=({"formula": "log_y ~ A"},),
    ),
    Case("Use smaller units", "anova", anova("y ~ A", CELLS.assign(y=CELLS.y * 1e-70)), by_hand=({"data": CELLS},)),
    Case(
        "must be a factor of the formula, with a number",
        "power",
        {"formula": "t + (1|lab)", "data": PLAN, "levels": {"lab": "b"}, "true": {"lab": 1}, "runs": 10},
        by_hand=({"levels": {"lab": 3}},),
    ),
]

WIDE_TABLES = [
    Case("is each row one subject", "anova", anova("y ~ paint", PAINTS, columns=list(PAINTS))),
    Case("a row is no subject", "anova", anova("y ~ t", WIDE, independent=True, subject="row", drop_incomplete=True)),
    Case("are new names and not columns", "anova", anova("y ~ t1", WIDE, wide=True), by_hand=({"formula": "y ~ t"},)),
    Case(
        "Add (1|row) if a row is one unit",
        "components",
        anova("y ~ (1|t)", WIDE, wide=True, tol=0.02),
        by_hand=({"formula": "y ~ (1|t) + (1|row)"},),
    ),
]

ROLES = [
    Case(
        "is a measurement. Name a factor",
        "anova",
        anova("y ~ A + x", CELLS, covariates="x", variance_by="x", tol=0.01),
        chosen={"variance_by": "A"},
    ),
    Case(
        "Give the raw rows, or take the covariates out",
        "anova",
        anova("y ~ A + x", SUMMARIES.assign(x=[1, 2, 4]), summary=True, covariates="x"),
        chosen={"data": CELLS, "formula": "y ~ A"},
    ),
    Case("Choose one", "anova", anova("y ~ C(A) + x", CELLS, covariates=["A", "x"]), chosen={"formula": "y ~ A + x"}),
    Case("is not in the formula", "anova", anova("y ~ x", CELLS, covariates="xx"), by_hand=({"covariates": "x"},)),
    Case(
        "Move it left of the bar",
        "anova",
        anova("y ~ t + (x|t)", VISITS, covariates=["t", "x"]),
        by_hand=({"formula": "y ~ t + x + (t|id)"},),
    ),
    Case(
        "looks like a measurement",
        "anova",
        anova("y ~ exp(B) + x", CELLS.assign(x=CELLS.index % 12 / 7)),
        by_hand=({"formula": "y ~ exp(B) + C(x)"},),
    ),
    Case(
        "needs a factor with two or more levels. Remove it",
        "anova",
        anova("y ~ A + (1|lab)", CELLS.assign(lab="here"), method="reml"),
        by_hand=({"formula": "y ~ A"},),
    ),
]

MODELS = [
    Case(
        "Drop the term 'A:B' from the formula, or add replicates",
        "anova",
        anova("y ~ A*B", CELLS[CELLS.r == 0]),
        by_hand=({"formula": "y ~ A + B"}, {"data": CELLS}),
    ),
    Case(
        "Drop a term with 'x'",
        "anova",
        anova("y ~ A*x", CELLS[CELLS.r == 0], covariates="x"),
        by_hand=({"formula": "y ~ A + x"}, {"data": CELLS}),
    ),
    Case("not copies of each other", "anova", anova("y ~ A", CELLS.assign(y=CELLS.A)), by_hand=({"data": CELLS},)),
]

SUBJECTS = [
    Case(
        "No subject is measured at two levels of Sex",
        "anova",
        {"formula": "distance ~ Sex*age", "data": sa.example("orthodont"), "subject": "Subject", "within": "Sex"},
        chosen={"within": "age"},
    ),
    Case("Name the subject", "anova", anova("y ~ t", VISITS, within="t"), chosen={"subject": "id"}),
    Case(
        "with the one subject first",
        "anova",
        anova("y ~ t + Error(id + t)", VISITS, covariance="compound"),
        by_hand=({"formula": "y ~ t + Error(id)"}, {"formula": "y ~ t + Error(id/t)"}, {"covariance": None}),
    ),
    Case(
        "The subject cannot be a fixed term too",
        "anova",
        anova("y ~ t + id", VISITS, subject="id"),
        by_hand=({"formula": "y ~ t"},),
    ),
    Case(
        "Nothing in the formula changes within id",
        "anova",
        anova("y ~ arm", VISITS, subject="id", drop_incomplete=True),
        chosen={"within": "t", "formula": "y ~ arm + (1|id)"},
    ),
    Case(
        "name the within-subject factors in --within",
        "anova",
        anova("y ~ arm*t", VISITS, subject="number"),
        chosen={"within": "t"},
    ),
    Case(
        "A factor outside the fixed terms changes",
        "anova",
        anova("y ~ t + (1|side)", TWO_WITHIN, subject="id", within="t"),
        chosen={"within": ["t", "side"], "formula": "y ~ t + (1|side) + (1|id)"},
    ),
    Case(
        "No subject has every occasion",
        "anova",
        anova("y ~ t", EACH_LACKS_A_VISIT, subject="id", drop_incomplete=True, covariance="compound"),
    ),
    Case("needs one name for the subject", "power", PLANNED_VISITS, chosen={"subject": "id", "within": "t"}),
    Case(
        "needs one name for the subject",
        "power",
        PLANNED_VISITS | {"formula": "g*t", "data": TWO_PLANS, "subject": "g:id", "within": "t"},
        chosen={"subject": "id"},
    ),
    Case(
        "needs one name for the subject",
        "power",
        PLANNED_VISITS | {"formula": "t + Error(site:id/t)", "subject": None},
        chosen={"formula": "t + Error(id/t)", "within": "t"},
    ),
    Case(
        "needs one name for the subject",
        "power",
        PLANNED_VISITS | {"formula": "g + Error(id/t)", "data": TWO_PLANS, "subject": None},
        chosen={"formula": "g*t + Error(id/t)", "within": "t"},
    ),
    Case(
        "Use a smaller n",
        "power",
        PLANNED_VISITS | {"within": "t", "data": PLAN | {"n": [10**6] * 3}},
        by_hand=({"data": PLAN},),
    ),
]

NEVER_REPEATS = "No label of record occurs in more than one row"
BY_ID = {"subject": "id", "formula": "y ~ arm*t + Error(id/t)"}
LABELS_THAT_NEVER_REPEAT = [
    Case(NEVER_REPEATS, command, options, chosen=BY_ID, by_hand=({"data": VISITS.assign(record=VISITS.id)},))
    for command, options in [
        ("anova", anova("y ~ arm*t", VISITS, subject="record")),
        ("anova", anova("y ~ arm*t", VISITS, subject="record", within="t")),
        ("anova", anova("y ~ arm*t", VISITS, subject="record", drop_incomplete=True)),
        ("anova", anova("y ~ arm*t", VISITS, subject="record", covariance="compound")),
        ("anova", anova("y ~ arm*t", VISITS, subject="record", correction="hf")),
        ("anova", anova("y ~ arm*t + Error(record/t)", VISITS)),
        ("growth", growth(subject="record")),
        ("growth", growth(subject="record", group="arm")),
        ("growth", growth(subject="record", drop_incomplete=True)),
    ]
]

WIDE_VISITS = WIDE.assign(id=[*"abcdefgh"])
CLOSE_TIMES = VISITS.assign(t=np.where(VISITS.arm == 0, VISITS.t * 1e-7, VISITS.t))[1:]
CURVES = [
    Case("Name groups in 'group'", "growth", growth("y ~ t*arm"), chosen={"formula": "y ~ t", "group": "arm"}),
    Case("Leave out 'degree'", "growth", growth("y ~ t + exp(t)", degree=2)),
    Case("has an intercept", "growth", growth("y ~ 0 + t"), by_hand=({"formula": "y ~ t"},)),
    Case("Write the formula as 'y ~ time'", "growth", growth("t"), by_hand=({"formula": "y ~ t"},)),
    Case("the column that names the subjects", "growth", growth(subject=None), chosen={"subject": "id"}),
    Case("If each time has a column of its own", "growth", growth("y ~ t", WIDE_VISITS)),
    Case("cannot determine 5 coefficients", "growth", growth(degree=4), chosen={"degree": 3}),
    Case("drop a column that is constant", "growth", growth("y ~ t + I(2*t)"), by_hand=({"formula": "y ~ t"},)),
    Case("too close together", "growth", growth(data=CLOSE_TIMES, group="arm", degree=2), chosen={"degree": 0}),
    Case(
        "Use fewer groups or a lower degree",
        with_limit(sa.growth, WALD_ORDER=4),
        growth(group="arm", degree=2),
        chosen={"degree": 1},
        by_hand=({"data": VISITS[VISITS.arm == 0]},),
    ),
    Case(
        "No complete subject is left in group '1'",
        "growth",
        growth(data=VISITS.assign(y=VISITS.y.where(VISITS.arm == 0)), group="arm"),
        by_hand=({"data": VISITS[VISITS.arm == 0]}, {"data": VISITS}),
    ),
    Case("leave out --drop-incomplete", "growth", growth(data=EACH_LACKS_A_VISIT, drop_incomplete=True)),
    Case(
        "Mend the rows",
        "growth",
        growth(data=VISITS.assign(y=np.nan), drop_incomplete=True),
        by_hand=({"data": VISITS},),
    ),
    Case(
        "Fill it in, or delete the row",
        "growth",
        growth(data=VISITS.assign(id=VISITS.id.where(VISITS.index != 5))),
        by_hand=({"data": VISITS}, {"data": VISITS.drop(5)}),
    ),
    Case(
        "Give each subject a label of its own",
        "growth",
        growth(data=VISITS.assign(id=VISITS.number), group="arm"),
        by_hand=({"data": VISITS},),
    ),
    Case(
        "Keep one row for each time",
        "growth",
        growth(data=pd.concat([VISITS, VISITS[:1]])),
        by_hand=({"data": VISITS},),
    ),
]

CASES = [*TABLES, *WIDE_TABLES, *ROLES, *MODELS, *SUBJECTS, *LABELS_THAT_NEVER_REPEAT, *CURVES]


def test_all_advice_on_loading_leads_to_an_answer(tmp_path):
    assert_all_followed(CASES, FILES, tmp_path)
