"""The advice for a random intercept whose differences do not vary alike."""

import numpy as np
import pandas as pd
import pytest
from designs import grid
from following import Case, assert_all_followed

import symanova as sa

FILES = ["_inference/diagnostics/sphericity.py"]
SLEEP = {"formula": "Reaction ~ Days + (1|Subject)", "data": sa.example("sleepstudy")}


def uneven(**sizes):
    """The last level of `trt` varies ten times as much as the others."""
    data = pd.DataFrame(grid(**sizes))
    is_last = data.trt == data.trt.iloc[-1]
    return data.assign(y=np.random.default_rng(0).normal(size=len(data)) * np.where(is_last, 10, 1))


BLOCKS = {"formula": "y ~ trt + (1|rep)", "data": uneven(rep=12, trt=4)}
REUSED_LABELS = {"formula": "y ~ arm*trt + (1|arm:id)", "data": uneven(arm=2, id=8, trt=4)}
IN_CLINICS = uneven(clinic=3, id=8, trt=4).rename(columns={"trt": "week"})
PLOTS = uneven(plot=12, trt=4).rename(columns={"trt": "week"})
TRIAL = uneven(rep=12, variety=2, trt=4).rename(columns={"trt": "week"})
FEW_BLOCKS = uneven(rep=3, variety=6, trt=4).rename(columns={"trt": "week"})
AT_SITES = uneven(site=2, rep=8, variety=2, trt=4).rename(columns={"trt": "week"})
RATED = uneven(id=12, rater=3, trt=4).rename(columns={"trt": "week"})
CASES = [
    Case(
        "use --subject clinic:id in",
        "anova",
        {"formula": "y ~ week + (1|clinic/id)", "data": IN_CLINICS},
        chosen={"formula": "y ~ week + (1|clinic)"},
    ),
    Case("use --subject plot in", "anova", {"formula": "y ~ week + (1|plot)", "data": PLOTS}, {"formula": "y ~ week"}),
    *(
        Case(
            "--subject variety:rep, and write just (1|rep) for",
            "anova",
            {"formula": f"y ~ variety*week + {blocks}", "data": data},
            chosen={"formula": "y ~ variety*week + (1|rep)"},
        )
        for blocks, data in [("(1|rep)", TRIAL), ("(1|rep/variety)", FEW_BLOCKS), ("Error(rep/variety)", TRIAL)]
    ),
    Case(
        "--subject variety:site:rep, and write just (1|site:rep) for",
        "anova",
        {"formula": "y ~ site*variety*week + (1|site:rep)", "data": AT_SITES},
        chosen={"formula": "y ~ site*variety*week + (1|site:rep)"},
    ),
    Case(
        "--subject rater:id, and write just (1|id) + (1|rater) for",
        "anova",
        {"formula": "y ~ week + (1|id) + (1|rater)", "data": RATED},
        chosen={"formula": "y ~ week + (1|id) + (1|rater)"},
    ),
    Case("use --subject Subject in", "anova", SLEEP, chosen={"formula": "Reaction ~ Days"}),
    Case("use --subject arm:id in", "anova", REUSED_LABELS, chosen={"formula": "y ~ arm*trt"}),
    Case("With --variance-by trt", "anova", BLOCKS),
]


def test_all_advice_leads_to_an_answer(tmp_path):
    assert_all_followed(CASES, FILES, tmp_path)


@pytest.mark.parametrize(
    "call", [BLOCKS, {"formula": "y ~ trt + (1|id) + (1|item)", "data": uneven(id=12, item=2, trt=4)}]
)
def test_a_block_or_a_unit_crossed_with_another_is_not_taken_for_a_subject(call):
    notes = " ".join(sa.anova(**call).notes)
    assert "sphericity fails" in notes
    assert "--subject" not in notes
