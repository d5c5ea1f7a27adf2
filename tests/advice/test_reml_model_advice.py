"""The advice of the two error models for repeated measures, complete subjects and REML, can be followed."""

import numpy as np
import pandas as pd
import pytest
from designs import grid
from following import Case, assert_all_followed, with_limit

import symanova as sa

FILES = ["_inference/models/complete_subjects/*.py", "_inference/models/reml/*.py"]
FEW_SUBJECTS = "far too often. "


def study(**levels):
    """A full grid with a response y, in which each subject s has an effect."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame(grid(**levels))
    y = rng.normal(size=len(data))
    if "s" in levels:
        y += rng.normal(size=levels["s"])[data.s]
    return data.assign(y=y)


def with_gaps(data):
    return data[data.index % 5 != 4]


def over_time(data, **options):
    return {"formula": "y ~ t", "data": data, "subject": "s", **options}


COMPLETE = study(s=8, t=4)
ONE_SMALL_GROUP = over_time(COMPLETE.assign(G=COMPLETE.s < 2), formula="y ~ G*t")
TWO_OCCASIONS = study(s=8, t=2)
ONE_SUBJECT_TWICE = over_time(TWO_OCCASIONS.query("s % 2 == t or s == 0"), within="t")
CELLS_OF_ONE = study(A=3, B=3)
PLANNED_CELLS = {"A": [0, 1], "n": [2, 2], "mean": [0, 1], "sd": [1, 1]}
PLAN = {"formula": "y ~ A + (1|s)", "data": PLANNED_CELLS, "levels": {"s": 5}, "method": "kenward-roger", "runs": 10}

COMPLETE_CASES = [
    Case("Assume equal variances.", "anova", ONE_SMALL_GROUP | {"variances": "unequal"}),
    Case("Assume equal variances.", "anova", ONE_SMALL_GROUP | {"variance_by": "G"}),
    Case("Assume equal variances.", "anova", ONE_SMALL_GROUP | {"method": "welch"}),
    Case(
        "Use --correction gg.", "anova", over_time(COMPLETE.assign(y=COMPLETE.y * 10.0**COMPLETE.t), correction="none")
    ),
    Case(
        "no df are left for error. Drop a term.",
        "anova",
        over_time(study(G=2, H=2, t=3).eval("s = 2*G + H"), formula="y ~ G*H*t"),
        by_hand=({"formula": "y ~ (G + H)*t"},),
    ),
    Case(
        "Check for copied rows.",
        "anova",
        over_time(COMPLETE.assign(y=COMPLETE.t + COMPLETE.s)),
        by_hand=({"data": COMPLETE},),
    ),
    Case(
        "Average over some of them.",
        with_limit(sa.anova, COLUMNS=3),
        over_time(COMPLETE),
        by_hand=({"data": COMPLETE.groupby(["s", COMPLETE.t // 2]).y.mean().reset_index()},),
    ),
]

VISIT_CASES = [
    Case("settle. Try a simpler structure: --covariance toeplitz, ar1 or", "anova", over_time(with_gaps(COMPLETE))),
    Case(
        "settle. Assume equal variances, or drop a term.",
        "anova",
        over_time(with_gaps(study(s=4, t=4)), covariance="compound", variance_by="t"),
    ),
    Case("no tests or intervals", "anova", ONE_SUBJECT_TWICE),
    Case("are no guide", "power", ONE_SUBJECT_TWICE | {"runs": 10}),
    Case(
        FEW_SUBJECTS + "Try a simpler structure: --covariance ar1 or compound.",
        "anova",
        over_time(with_gaps(study(s=5, t=4)), covariance="toeplitz", variance_by="t"),
    ),
    Case(
        FEW_SUBJECTS + "Try a simpler structure: --covariance compound.",
        "anova",
        over_time(with_gaps(study(s=10, t=2, u=2)), formula="y ~ t*u"),
    ),
    Case(
        FEW_SUBJECTS + "Drop a term, or add subjects.",
        "anova",
        ONE_SUBJECT_TWICE | {"covariance": "compound"},
        by_hand=({"data": with_gaps(study(s=20, t=2))},),
    ),
    Case(
        "rest on that 0. Try a simpler structure: --covariance compound.",
        "anova",
        over_time(with_gaps(study(s=3, t=4)), covariance="slopes", variance_by="t"),
    ),
]

BLOCKS = study(s=8, t=4)
# The first treatment has no error of its own, so its variance is estimated as 0.
ONE_EXACT_TREATMENT = BLOCKS.assign(y=BLOCKS.s + (BLOCKS.y - BLOCKS.groupby("s").y.transform("mean")) * BLOCKS.t**3)
# Only the first unit has two rows, and the slope takes up their difference.
PAIRS = study(s=5, t=2).assign(x=np.sin(2.0 * np.arange(10)))
ONE_PAIR = PAIRS.query("t == 0 or s == 0")

RANDOM_TERM_CASES = [
    Case(
        "give --subject s in place of the random term",
        "anova",
        {"formula": "y ~ t + (1|s)", "data": ONE_EXACT_TREATMENT, "variance_by": "t"},
        chosen={"formula": "y ~ t"},
    ),
    Case(
        "rest on that 0. Assume equal variances, remove a random term",
        "anova",
        {"formula": "y ~ t + (1|s)", "data": ONE_EXACT_TREATMENT[:-1], "variance_by": "t"},
        by_hand=({"formula": "y ~ t"}, {"data": pd.concat([ONE_EXACT_TREATMENT, BLOCKS])}),
    ),
    Case(
        "rest on that 0. Remove a random term, or add replicates.",
        "anova",
        {"formula": "y ~ x + (1|s)", "data": ONE_PAIR, "covariates": "x", "method": "reml"},
        by_hand=({"formula": "y ~ x"}, {"data": PAIRS}),
    ),
    Case(
        "name it in covariates",
        "anova",
        {"formula": "y ~ t + (t|s)", "data": COMPLETE},
        chosen={"covariates": "t"},
        by_hand=({"formula": "y ~ t + (1|s)"},),
    ),
    Case(
        "Remove or simplify that term.",
        "anova",
        {"formula": "y ~ t + (1|s) + (1|s:t)", "data": COMPLETE, "method": "reml"},
        by_hand=({"formula": "y ~ t + (1|s)"},),
    ),
    Case("Give in 'true' a variance for s", "power", PLAN, chosen={"true": {"s": 1}}),
]

CELL_CASES = [
    Case(
        "they need. Share variances",
        "anova",
        {"formula": "y ~ A*B", "data": study(A=2, B=2, r=2)[1:], "method": "reml", "variances": "unequal"},
        chosen={"variance_by": "A"},
    ),
    Case(
        "rest on that 0. Share variances",
        "anova",
        {"formula": "y ~ A + B", "data": CELLS_OF_ONE, "method": "reml", "variances": "unequal"},
        chosen={"variance_by": "B"},
    ),
    Case(
        "they need. Assume equal variances.",
        "anova",
        {"formula": "y ~ A", "data": CELLS_OF_ONE[2:], "method": "reml", "variances": "unequal"},
    ),
]

CASES = [*COMPLETE_CASES, *VISIT_CASES, *RANDOM_TERM_CASES, *CELL_CASES]


def test_all_advice_leads_to_an_answer(tmp_path):
    assert_all_followed(CASES, FILES, tmp_path)


@pytest.mark.parametrize("covariance", ["toeplitz", "ar1", "compound"])
def test_no_structure_is_advised_when_two_occasions_make_them_all_the_same(covariance):
    (note,) = [note for note in sa.anova(**ONE_SUBJECT_TWICE, covariance=covariance).notes if FEW_SUBJECTS in note]
    assert "--covariance" not in note
    assert not note.advice
