"""The advice of the error models that need no likelihood, and of their interface, leads to an answer."""

import numpy as np
import pandas as pd
from designs import grid
from following import Case, assert_all_followed, with_limit

import symanova as sa

FILES = [
    "_inference/model.py",
    "_inference/wald/model.py",
    "_inference/models/classical.py",
    "_inference/models/components.py",
    "_inference/models/equicorrelated.py",
    "_inference/models/mean_squares.py",
    "_inference/models/random_sizes.py",
    "_inference/models/unequal.py",
]


def noisy(**levels):
    data = pd.DataFrame(grid(**levels))
    return data.assign(y=np.random.default_rng(0).normal(size=len(data)))


def unequal(formula, data, **options):
    return {"formula": formula, "data": data, "variances": "unequal", "tol": 0.01, **options}


def plan(n, **levels):
    cells = pd.DataFrame(grid(**levels))
    return cells.assign(n=n, mean=np.arange(len(cells)) ** 2 / 10, sd=1.0)


TWO_WAY = noisy(A=3, B=2, copy=4)
UNREPLICATED = noisy(A=3, B=2)
FOUR_CELLS = TWO_WAY.query("A < 2")
ONE_ALONE = TWO_WAY.query("A < 2 or B == 0 or copy == 0")
ONE_UNREPLICATED = TWO_WAY.query("A < 2 or copy == 0")
ONE_CONSTANT = TWO_WAY.assign(y=TWO_WAY.y.where(TWO_WAY.A < 2, 1.0))
MANY_SMALL_CELLS = noisy(A=10, copy=4)
TWO_SMALL_CELLS = noisy(A=2, copy=3)
UNBALANCED = noisy(A=3, B=4, copy=3).iloc[2:]
GROWTH = noisy(group=2, person=3, t=4).eval("person = person + 3 * group")
CURVES = {"formula": "y ~ t", "subject": "person", "group": "group", "tol": 0.01}

ONE_VARIANCE = [
    Case("no term to test", "anova", {"formula": "y ~ 1", "data": TWO_WAY}, by_hand=({"formula": "y ~ A"},)),
    Case(
        "Drop the term 'A:B' from the formula, or add replicates",
        "anova",
        {"formula": "y ~ A*B", "data": UNREPLICATED},
        by_hand=({"formula": "y ~ A + B"}, {"data": TWO_WAY}),
    ),
    Case(
        "Use larger n, or merge levels",
        "power",
        {"formula": "A*B", "data": plan(1, A=4, B=3).assign(n=[2] + 11 * [1]), "sizes": "random", "runs": 100},
        by_hand=({"data": plan(6, A=4, B=3)}, {"data": plan([4, 3, 3, 3], A=2, B=2)}),
    ),
]

UNEQUAL_VARIANCES = [
    Case(
        "Merge or drop those levels, share variances with --variance-by, or assume equal variances",
        "anova",
        unequal("y ~ A*B", ONE_ALONE),
        chosen={"variance_by": "A"},
        by_hand=({"data": FOUR_CELLS}, {"data": ONE_ALONE.replace({"A": {2: 1}})}),
    ),
    Case(
        "has no replicates: (A=2). Merge or drop those levels. Use --method kenward-roger",
        "anova",
        unequal("y ~ A + B", ONE_UNREPLICATED, variance_by="A", method="welch"),
        by_hand=({"data": FOUR_CELLS}, {"data": ONE_UNREPLICATED.replace({"A": {2: 1}})}),
    ),
    Case(
        "has no replicates: (A=2). Merge or drop those levels.",
        "anova",
        unequal("y ~ A*B", ONE_UNREPLICATED, variance_by="A", method="welch"),
        by_hand=({"data": FOUR_CELLS},),
    ),
    Case(
        "has no spread: (A=2). Merge or drop those levels.",
        "anova",
        unequal("y ~ A + B", ONE_CONSTANT, variance_by="A", method="welch"),
        by_hand=({"data": FOUR_CELLS}, {"data": ONE_CONSTANT.replace({"A": {2: 1}})}),
    ),
    Case(
        "needs B in the formula",
        "anova",
        unequal("y ~ A", TWO_WAY, variance_by="B", method="welch"),
        by_hand=({"formula": "y ~ A + B"},),
    ),
    Case(
        "Too many cells with variances of their own: 6",
        with_limit(sa.anova, SUMMED_STRATA=5),
        unequal("y ~ A*B", TWO_WAY, variance_by="A", method="welch"),
        by_hand=({"data": TWO_WAY.replace({"A": {2: 1}})},),
    ),
    Case(
        "Too many cells with variances of their own, for this: 6",
        with_limit(sa.anova, STRATA=5),
        unequal("y ~ A*B", TWO_WAY),
        by_hand=({"data": TWO_WAY.replace({"A": {2: 1}})},),
    ),
    Case("Report that, as --method bootstrap would", "anova", unequal("y ~ A", MANY_SMALL_CELLS)),
    Case("time. --method welch has more power", "anova", unequal("y ~ A", TWO_SMALL_CELLS)),
    Case("With other weights, --method bootstrap", "anova", unequal("y ~ A", MANY_SMALL_CELLS, weights="precision")),
    Case("With other weights, --method welch", "anova", unequal("y ~ A", TWO_SMALL_CELLS, weights="precision")),
]

RANDOM_TERMS = [
    Case(
        "Use Type II or III, or write the fixed terms first",
        "anova",
        {"formula": "y ~ B + A", "data": UNBALANCED, "random": "B", "type": 1},
        by_hand=({"formula": "y ~ A + B"},),
    ),
    Case(
        "is right only if B(A) has no effect. A fixed term contains a random one",
        "anova",
        {"formula": "y ~ A:B + (1|A)", "data": TWO_WAY},
        chosen={"random": ["A", "B"]},
    ),
    Case("--method kenward-roger usually", "anova", {"formula": "y ~ A*B", "data": UNBALANCED, "random": "B"}),
    Case(
        "--method kenward-roger usually",
        "anova",
        {"formula": "y ~ A*B*C", "data": noisy(A=2, B=3, C=3, copy=2), "random": ["B", "C"], "restricted": True},
    ),
    Case(
        "Make both random",
        "components",
        {"formula": "y ~ A:B + (1|A)", "data": TWO_WAY, "tol": 0.05},
        chosen={"random": ["A", "B"]},
    ),
]

GROWTH_CURVES = [
    Case(
        "Use --variances unequal",
        "power",
        {
            "formula": "y ~ t",
            "data": plan(5, group=2, t=4).query("group == 0 or t < 3"),
            "group": "group",
            "correlation": 0.5,
            "runs": 100,
        },
    ),
    Case(
        "It takes at least two subjects",
        "growth",
        CURVES | {"data": GROWTH.query("person < 4"), "variances": "unequal"},
        by_hand=({"data": GROWTH.query("person < 5")},),
    ),
]

CASES = [*ONE_VARIANCE, *UNEQUAL_VARIANCES, *RANDOM_TERMS, *GROWTH_CURVES]


def test_following_the_advice_leads_to_an_answer(tmp_path):
    assert_all_followed(CASES, FILES, tmp_path)
