"""Calls that mean something other than they say. The refusal names that cause, and its way out is answered."""

import pandas as pd
import pytest
from following import Case, follow

import symanova as sa

GROWTH = {"formula": "distance ~ Sex*age", "data": sa.example("orthodont"), "subject": "Subject"}
PLAN = pd.DataFrame({"arm": list("aabb"), "t": [0, 1, 0, 1], "n": 8, "mean": [0, 1, 0, 2], "sd": 1})
CASES = [
    Case(
        "takes the place of a random term for Subject",
        "anova",
        GROWTH | {"formula": "distance ~ Sex*age + (1|Subject)"},
        by_hand=(GROWTH,),
    ),
    Case(
        "Without a 'correlation' this is no study of growth curves",
        "power",
        {"formula": "y ~ t", "data": PLAN, "group": "arm", "runs": 10},
        by_hand=({"correlation": 0.5},),
    ),
    Case(
        "With a 'correlation' and no 'subject'",
        "power",
        {"formula": "arm*t", "data": PLAN, "correlation": 0.5, "runs": 10},
        chosen={"formula": "y ~ t", "group": "arm"},
        by_hand=({"subject": "id", "within": "t"}, {"correlation": None}),
    ),
]


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_cause_is_named_and_the_way_out_is_answered(case, tmp_path):
    follow(case, tmp_path)
