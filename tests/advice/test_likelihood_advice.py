"""The advice given while a REML fit is set up, and about covariates, weights and derived columns, can be followed."""

import numpy as np
import pandas as pd
from designs import grid
from following import Case, assert_all_followed, with_limit

import symanova as sa

FILES = [
    "_inference/likelihood/*.py",
    "_inference/means/covariates.py",
    "_inference/means/stand_ins.py",
    "_inference/means/weights.py",
    "_inference/loading/derived.py",
]


def study(**levels):
    """A full grid, with a response y and a covariate x that lies far from 0."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame(grid(**levels))
    y = 20 + rng.normal(size=len(data))
    if "s" in levels:
        y += rng.normal(size=levels["s"])[data.s]
    return data.assign(y=y, x=rng.normal(10, 1, len(data)))


CELLS = study(A=3, B=2, r=4)
CROSSED = study(s=80, i=4, j=3, A=2)
VISITS = study(s=12, t=4)
NAMED_VISITS = VISITS.assign(t=np.array(["ash", "elm", "fir", "oak"])[VISITS.t])
TWO_WITHIN = study(s=12, t=2, u=2)
ONE_X_IN_A_GROUP = CELLS.assign(x=CELLS.x.where(CELLS.A > 0, 7.5))

OVER_TIME = {"formula": "y ~ t", "data": VISITS, "subject": "s"}
OVER_NAMES = OVER_TIME | {"data": NAMED_VISITS}
OVER_TWO = {"formula": "y ~ t*u", "data": TWO_WITHIN, "subject": "s"}
BY_CELL = {"formula": "y ~ A + B", "data": CELLS, "method": "reml", "variance_by": ["A", "B"]}
MANY_SUBJECTS = {"formula": "y ~ A + (1|s) + (1|i) + (1|j)", "data": CROSSED, "method": "reml"}
SLOPES = {"formula": "y ~ A*x", "data": CELLS, "covariates": "x", "type": 3}
WEIGHTED = {"formula": "y ~ A*B", "data": CELLS, "type": 3}
GOOD_WEIGHTS = [[1, 2], [3, 4], [5, 6]]

COVARIANCE_CASES = [
    Case("Random slopes need", "anova", OVER_NAMES | {"covariance": "slopes"}, chosen={"covariance": "compound"}),
    Case("needs one factor of occasions", "anova", OVER_TWO | {"covariance": "ar1"}),
    Case(
        "Use --covariance slopes or compound, which do",
        with_limit(sa.anova, OCCASIONS=3),
        OVER_TIME | {"covariance": "ar1"},
    ),
    Case(
        "Use --covariance compound, which does", with_limit(sa.anova, OCCASIONS=3), OVER_NAMES | {"covariance": "ar1"}
    ),
    Case(
        "ar1. Or: use --covariance slopes or",
        with_limit(sa.anova, PARAMETERS=6),
        OVER_TIME | {"covariance": "unstructured"},
    ),
    Case(
        "ar1. Or: use --covariance compound",
        with_limit(sa.anova, PARAMETERS=6),
        OVER_NAMES | {"covariance": "unstructured"},
    ),
    Case("6. Use --covariance compound", with_limit(sa.anova, PARAMETERS=6), OVER_TWO | {"covariance": "unstructured"}),
    Case(
        "Simplify the covariance",
        with_limit(sa.anova, PARAMETERS=3),
        OVER_TIME | {"covariance": "toeplitz"},
        chosen={"covariance": "ar1"},
    ),
    Case("use fewer classes", with_limit(sa.anova, PARAMETERS=3), BY_CELL, chosen={"variance_by": "B"}),
    Case(
        "use fewer classes",
        with_limit(sa.anova, PARAMETERS=3),
        BY_CELL | {"variance_by": None, "variances": "unequal"},
        chosen={"variance_by": "B"},
    ),
]

SIZE_CASES = [
    Case(
        "fixed effects in a REML fit",
        with_limit(sa.anova, COLUMNS=5),
        BY_CELL | {"formula": "y ~ A*B"},
        by_hand=({"formula": "y ~ A + B"}, {"data": CELLS.assign(A=CELLS.A.clip(0, 1))}),
    ),
    Case(
        "Drop a crossed random term.",
        with_limit(sa.anova, DENSE_EFFECTS=4),
        MANY_SUBJECTS,
        by_hand=({"formula": "y ~ A + (1|s) + (1|i)"},),
    ),
    Case("Use fewer classes", with_limit(sa.anova, DENSE_ENTRIES=60), BY_CELL, chosen={"variance_by": "B"}),
    Case(
        "model matrix: 720, where the limit is 500. Drop a crossed random term, or fixed",
        with_limit(sa.anova, DENSE_ENTRIES=500),
        MANY_SUBJECTS,
        by_hand=({"formula": "y ~ A + (1|s) + (1|i)"},),
    ),
    Case(
        "covariance: 36, where the limit is 30. Drop a crossed random term, or fixed",
        with_limit(sa.anova, DENSE_ENTRIES=30),
        {"formula": "y ~ A*B", "data": CELLS, "method": "reml"},
        by_hand=({"formula": "y ~ A + B"},),
    ),
    Case(
        "Drop a random term.",
        with_limit(sa.anova, DENSE_ENTRIES=500),
        MANY_SUBJECTS | {"formula": "y ~ A + (1|s) + (1|s:i)"},
        by_hand=({"formula": "y ~ A + (1|s)"},),
    ),
    Case(
        "Drop fixed interactions",
        with_limit(sa.anova, DENSE_ENTRIES=150),
        OVER_TWO | {"covariance": "compound"},
        by_hand=({"formula": "y ~ t + u"},),
    ),
    Case(
        "effects in a model with covariates",
        with_limit(sa.anova, COLUMNS=6),
        SLOPES,
        by_hand=({"formula": "y ~ A + x"}, {"data": CELLS.assign(A=CELLS.A.clip(0, 1))}),
    ),
    Case(
        "Merge levels.",
        with_limit(sa.anova, DENSE_ENTRIES=30),
        SLOPES,
        by_hand=({"data": CELLS.assign(A=CELLS.A.clip(0, 1))},),
    ),
    Case(
        "If it is a measurement",
        "anova",
        {"formula": "y ~ t + (t|s)", "data": study(s=6, t=25)},
        chosen={"covariates": "t"},
    ),
]

RANDOM_TERM_CASES = [
    Case(
        "repeat each other",
        "anova",
        {"formula": "y ~ x + (x + z|s)", "data": VISITS.assign(z=2 * VISITS.x), "covariates": ["x", "z"]},
        by_hand=({"formula": "y ~ x + (x|s)", "covariates": "x"},),
    ),
    Case(
        "does not vary about the fitted model in A=0",
        "anova",
        {
            "formula": "y ~ A",
            "data": CELLS.assign(y=CELLS.y.where(CELLS.A > 0, 5)),
            "method": "reml",
            "variance_by": "A",
        },
        by_hand=({"data": CELLS},),
    ),
]

COVARIATE_CASES = [
    Case("far from its mean", "anova", SLOPES, chosen={"at": {"x": 10}}),
    Case("is not a covariate", "anova", SLOPES | {"at": {"xx": 10}}, chosen={"at": {"x": 10}}),
    Case(
        "no value at the point given",
        "anova",
        {"formula": "y ~ A*log(x)", "data": CELLS, "at": {"x": -1}},
        chosen={"at": {"x": 10}},
    ),
    Case("goes through the origin", "anova", SLOPES | {"formula": "y ~ 0 + x", "at": "mean"}),
    Case(
        "or use Type II with no weights",
        "anova",
        SLOPES | {"data": ONE_X_IN_A_GROUP, "weights": "counts"},
        by_hand=({"formula": "y ~ A + x"},),
    ),
    Case(
        "or leave out that hypothesis",
        "anova",
        SLOPES | {"data": ONE_X_IN_A_GROUP, "hypothesis": "mean(A=0) = mean(A=1)"},
        by_hand=({"formula": "y ~ A + x"},),
    ),
    Case(
        "Use Type I, II or III.",
        "anova",
        {"formula": "y ~ A*B + poly(x, 2)", "data": CELLS[(CELLS.A > 0) | (CELLS.B > 0)], "type": 4},
    ),
    Case(
        "II or III, with no weights.", "anova", WEIGHTED | {"formula": "y ~ A*B + poly(x, 2)", "weights": GOOD_WEIGHTS}
    ),
]

WEIGHT_CASES = [
    Case("as nested lists", "anova", WEIGHTED | {"weights": [1, 2]}, chosen={"weights": GOOD_WEIGHTS}),
    Case("9 weights for 6", "anova", WEIGHTED | {"weights": [[1, 2, 3]] * 3}, chosen={"weights": GOOD_WEIGHTS}),
    Case("positive weight", "anova", WEIGHTED | {"weights": [[1, 0]] * 3}, by_hand=({"weights": GOOD_WEIGHTS},)),
    Case("same weight", "anova", WEIGHTED | {"weights": "x"}, by_hand=({"data": CELLS.assign(x=1 + CELLS.A)},)),
    Case(
        "Numeric weights need cells",
        "derive",
        {"formula": "A*B", "type": 3, "weights": GOOD_WEIGHTS},
        chosen={"levels": {"A": 3, "B": 2}, "counts": GOOD_WEIGHTS},
    ),
]

DERIVED_CASES = [
    Case(
        "different values",
        "anova",
        {"formula": "y ~ B + poly(A, 3)", "data": CELLS},
        by_hand=({"formula": "y ~ B + poly(A, 2)"}, {"formula": "y ~ B"}),
    ),
    Case(
        "use log1p or sqrt",
        "anova",
        {"formula": "log(r) ~ A", "data": CELLS},
        by_hand=({"formula": "log1p(r) ~ A"}, {"formula": "sqrt(r) ~ A"}, {"data": CELLS.assign(r=CELLS.r + 1)}),
    ),
]

CASES = [*COVARIANCE_CASES, *SIZE_CASES, *RANDOM_TERM_CASES, *COVARIATE_CASES, *WEIGHT_CASES, *DERIVED_CASES]


def test_all_advice_leads_to_an_answer(tmp_path):
    assert_all_followed(CASES, FILES, tmp_path)
