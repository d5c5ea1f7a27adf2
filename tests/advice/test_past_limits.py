"""The advice for a design that is past a limit leads to an answer. Limits that only a long wait reaches are lowered."""

import numpy as np
import pandas as pd
import pytest
from designs import grid
from following import Case, follow, with_limit

import symanova as sa
from symanova import _limits

CELLS = pd.DataFrame(grid(A=3, B=2, C=2, r=2)).assign(y=np.random.default_rng(0).normal(size=24))
MERGED = CELLS.assign(A=CELLS.A.clip(upper=1))


def evaluated(use_anova=False):
    if use_anova:
        return sa.anova("y ~ A*B", CELLS)
    design = sa.Design("y ~ A*B")
    return design.evaluate(design.hypothesis("A"), CELLS)


def expected_squares(formula, data=None, **options):
    if data is not None:
        return sa.anova(formula, data, **options)
    return sa.Design(formula, **options).ems(unbalanced="counts" not in options)


FACTORS = [f"F{number}" for number in range(_limits.ORDER + 1)]
# One cell has every factor at 0, and each of the others has one factor at 1.
ONE_AT_A_TIME = pd.DataFrame(np.eye(len(FACTORS) + 1, len(FACTORS), dtype=int), columns=FACTORS)
MANY_FACTORS = pd.concat([ONE_AT_A_TIME] * 2).assign(y=np.random.default_rng(0).normal(size=2 * len(ONE_AT_A_TIME)))
SUM_OF_NINE = "(" + "+".join(FACTORS[:9]) + ")"

CASES = [
    Case(
        "Compare a term with fewer levels",
        with_limit(sa.compare, COMPARISONS=5),
        {"formula": "y ~ A*B", "data": CELLS, "term": "A:B", "control": "0,0"},
        by_hand=({"term": "A", "control": 0},),
    ),
    Case("Use anova", with_limit(evaluated, EXACT_CELLS=5), {}, by_hand=({"use_anova": True},)),
    Case(
        "Use fewer factors or merge levels",
        with_limit(sa.Design, CELLS=8),
        {"formula": "A*B*C", "counts": np.ones((3, 2, 2), int)},
        by_hand=({"formula": "A*B", "counts": np.full((3, 2), 2)}, {"counts": np.ones((2, 2, 2), int)}),
    ),
    Case(
        "Drop high-order interactions or merge levels",
        with_limit(sa.anova, DENSE_ENTRIES=100),
        {"formula": "y ~ (A + B + C)^2", "data": CELLS[2:], "type": 3},
        by_hand=({"formula": "y ~ A + B + C"}, {"data": MERGED[2:]}),
    ),
    Case(
        "Give the design counts, or use anova",
        expected_squares,
        {"formula": "y ~ " + " + ".join(FACTORS), "random": "F0"},
        by_hand=({"counts": MANY_FACTORS}, {"data": MANY_FACTORS}),
    ),
    Case(
        "products of terms in the formula",
        sa.Design,
        {"formula": "*".join([SUM_OF_NINE + "^9"] * 3)},
        by_hand=({"formula": SUM_OF_NINE + "^2"},),
    ),
]


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_advice_leads_to_an_answer(case, tmp_path):
    follow(case, tmp_path)
