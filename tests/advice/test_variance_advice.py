"""The advice given about variance components, and by the checks of the assumptions."""

from unittest import mock

import numpy as np
import pandas as pd
from designs import grid
from following import Case, assert_all_followed, with_limit

import symanova as sa

FILES = [
    "_inference/variances/*.py",
    *(f"_inference/diagnostics/{name}.py" for name in ("checks", "residuals", "scales", "spreads", "wild_values")),
    "_analysis/components/reports.py",
    "_analysis/components/result.py",
]


def noise(seed, size):
    return np.random.default_rng(seed).normal(size=size)


CROSSED = pd.DataFrame(grid(A=5, B=3, r=2))
CROSSED["y"] = 10 + 2 * noise(0, 5)[CROSSED.A] + noise(1, 15)[3 * CROSSED.A + CROSSED.B] + 0.5 * noise(2, 30)
ONE_WAY = {"formula": "y ~ (1|A)", "data": CROSSED, "tol": 0.01}
LOST_ROW = ONE_WAY | {"data": CROSSED[1:]}
LOST_CELL = {"formula": "y ~ (1|A) + (1|B)", "data": CROSSED[2:], "tol": 0.01}
SLOPES = {"formula": "Reaction ~ Days + (Days|Subject)", "data": sa.example("sleepstudy"), "covariates": "Days"}
NO_SLOPES = {"formula": "Reaction ~ Days + (1|Subject)", "tol": 0.01}
PLAN = {"formula": "A/B", "random": "A", "true": {"A": 6, "B": 1, "Residual": 1}, "runs": 10, "tol": 0.02}

CELLS = pd.DataFrame(grid(A=3, B=3, r=8))
UNEQUAL = CELLS.assign(y=noise(0, 72) * np.where(CELLS.A == 0, 6, 1))
SKEWED = CELLS.assign(y=np.exp(CELLS.A + 0.5 * noise(1, 72)))
CODED = CELLS.assign(y=np.where(CELLS.index == 2, 9999, 50 + noise(2, 72)))

FEW_CROSSED = with_limit(sa.components, CROSSED_CLASSES=2)
ONE_STEP = mock.patch("symanova._inference.variances.equations._STEPS", 1)(sa.components)


def ragged(lots):
    return {(a, b): 1 + (a + b) % 3 for a in range(lots) for b in range(1 + a % 3)}


COUNTS = pd.DataFrame(grid(A=3, r=60))
COUNTS["y"] = np.random.default_rng(0).poisson(np.array([3, 20, 90])[COUNTS.A])

CASES = [
    Case("--method generalized uses the counts", "components", LOST_ROW),
    Case("prefer --method reml", FEW_CROSSED, LOST_CELL),
    Case("Use --method reml, which has no such limit", FEW_CROSSED, LOST_CELL | {"method": "generalized"}),
    Case(
        "Leave out 'restricted' and use --method reml",
        FEW_CROSSED,
        LOST_CELL | {"formula": "y ~ A*B", "random": "A", "restricted": True, "method": "generalized"},
    ),
    Case(
        "Plan a smaller study",
        with_limit(sa.power, NESTED_CLASSES=6),
        PLAN | {"counts": ragged(8)},
        by_hand=({"counts": ragged(5)},),
    ),
    Case("The equation for a variance did not converge", ONE_STEP, LOST_CELL | {"test": "var(B) <= var(A)"}),
    Case(
        "Remove that term",
        "components",
        LOST_ROW | {"formula": "y ~ (1|A) + (1|copy)", "data": CROSSED.assign(copy=CROSSED.A)[1:]},
        by_hand=({"formula": "y ~ (1|A)"},),
    ),
    Case(
        "or add replicates",
        "components",
        ONE_WAY | {"formula": "y ~ (1|A) + (1|B)", "data": CROSSED.iloc[[0, 2, 6]], "method": "generalized"},
        by_hand=({"data": CROSSED.iloc[[0, 1, 2, 3, 6, 7]]},),
    ),
    Case(
        "Write the slopes as (x||g)",
        "components",
        SLOPES | {"test": "var(Days | Subject) = 0"},
        by_hand=({"formula": "Reaction ~ Days + (Days||Subject)"},),
    ),
    Case(
        "Check its constants and signs",
        "components",
        ONE_WAY | {"method": "reml", "test": "var(A) = -1"},
        by_hand=({"test": "var(A) = 1"},),
    ),
    Case("Use var(...) in it", "components", ONE_WAY | {"interval": "2"}, by_hand=({"interval": "2*var(A)"},)),
    Case("'gauge' names a random term", "components", ONE_WAY | {"gauge": "Residual"}, by_hand=({"gauge": "A"},)),
    Case("Precision needs a model with no", "components", SLOPES | {"precision": True}, by_hand=(NO_SLOPES,)),
    Case(
        "Intraclass correlations need",
        "components",
        ONE_WAY | {"formula": "y ~ B + (1|A)", "icc": "A"},
        by_hand=({"formula": "y ~ A + B"}, {"formula": "y ~ A*B"}),
    ),
    Case("Consider --variances unequal.", "anova", {"formula": "y ~ A*B", "data": UNEQUAL, "tol": 0.01}),
    Case(
        "after merging or dropping the cells",
        "anova",
        {"formula": "y ~ A*B", "data": UNEQUAL[:65], "type": 2, "tol": 0.01},
        by_hand=(
            {"variances": "unequal", "data": UNEQUAL[:64]},
            {"variances": "unequal", "data": UNEQUAL.assign(B=UNEQUAL.B.clip(upper=1))[:65]},
        ),
    ),
    Case(
        "fits better with log(y)",
        "anova",
        {"formula": "y ~ A*B", "data": SKEWED},
        by_hand=({"formula": "log(y) ~ A*B"},),
    ),
    Case(
        "fits better with sqrt(y + 1)",
        "anova",
        {"formula": "y ~ A", "data": COUNTS},
        by_hand=({"formula": "sqrt(y + 1) ~ A"},),
    ),
    Case("if it is a code", "anova", {"formula": "y ~ A*B", "data": CODED}, chosen={"missing": "9999"}),
    Case("if the row holds a code", "anova", {"formula": "log(y) ~ A*B", "data": CODED}, chosen={"missing": "9999"}),
]


def test_all_advice_leads_to_an_answer(tmp_path):
    assert_all_followed(CASES, FILES, tmp_path)
