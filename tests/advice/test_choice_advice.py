"""Every combination of options on every kind of design is answered, or refused with ways out that are answered."""

import itertools

import numpy as np
import pandas as pd
import pytest
from designs import grid
from following import Case, assert_all_followed

import symanova as sa
from symanova._notes import USERS_CHOICE

FILES = ["_inference/choosing/*.py", "_request/*.py"]


def noisy(**sizes):
    data = pd.DataFrame(grid(**sizes))
    rng = np.random.default_rng(1)
    return data.assign(x=rng.normal(size=len(data)), y=rng.normal(size=len(data)))


CELLS = noisy(A=2, B=3, r=4)
VISITS = noisy(A=2, S=5, T=3).assign(S=lambda data: data.A.astype(str) + data.S.astype(str))
DESIGNS = {
    "fixed": {"formula": "y ~ A*B", "data": CELLS},
    "covariate": {"formula": "y ~ A + x", "data": CELLS, "covariates": "x"},
    "mixed": {"formula": "y ~ A + (1|B)", "data": CELLS},
    "unbalanced mixed": {"formula": "y ~ A + (1|B)", "data": CELLS.iloc[1:]},
    "subjects": {"formula": "y ~ A*T", "data": VISITS, "subject": "S"},
    "missing visit": {"formula": "y ~ A*T", "data": VISITS.iloc[1:], "subject": "S"},
}
ASSUMPTIONS = [
    {"variances": "unequal"},
    {"variances": "equal"},
    {"sizes": "random"},
    {"restricted": True},
    {"weights": "precision"},
    {"weights": "proportions"},
    {"covariance": "compound"},
    *({"method": method} for method in ("classical", "generalized", "welch", "box", "reml")),
]
COMMANDS = {"anova": {"tol": 0.02}, "compare": {"term": "A", "tol": 0.02}}


def ways_out(refusal, options):
    """Those that need nothing more from the user."""
    for advice in refusal.advice:
        if USERS_CHOICE not in advice.give.values():
            yield {name: value for name, value in options.items() if name not in advice.leave_out} | advice.give


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("command", COMMANDS)
def test_every_way_out_of_a_refused_pair_of_options_is_answered(command, design):
    outcomes = {}

    def refusal_of(options):
        key = frozenset(options.items())
        if key not in outcomes:
            try:
                getattr(sa, command)(**DESIGNS[design], **COMMANDS[command], **options)
                outcomes[key] = None
            except sa.SymanovaError as refusal:
                outcomes[key] = refusal
        return outcomes[key]

    for first, second in itertools.combinations_with_replacement(ASSUMPTIONS, 2):
        options = first | second
        if command == "compare" and options.get("method") == "box":
            continue  # No comparison has that method, so it is refused as any invalid value is.
        refusal = refusal_of(options)
        if refusal is not None:
            assert refusal.advice, (options, str(refusal))
            for changed in ways_out(refusal, options):
                assert refusal_of(changed) is None, (options, str(refusal), changed)
    assert any(outcomes.values())


FIXED = DESIGNS["fixed"]
CROSS_OVER = VISITS.assign(drug=(VISITS.groupby("S").cumcount() + VISITS.groupby("A").ngroup()) % 2)
CASES = [
    Case("No term is random", "components", FIXED, chosen={"random": "B"}),
    Case("'restricted' is for mixed models", "anova", FIXED | {"restricted": True}, chosen={"random": "B"}),
    Case(
        "'covariance' is for repeated measures",
        "anova",
        {"formula": "y ~ T", "data": VISITS, "covariance": "ar1"},
        chosen={"subject": "S"},
    ),
    Case("makes the variances unequal", "anova", FIXED | {"variances": "equal", "variance_by": "A"}),
    Case("can be used only with random cell sizes", "anova", FIXED | {"weights": "proportions"}),
    Case("The method 'welch' is for unequal", "anova", FIXED | {"variances": "equal", "method": "welch"}),
    Case(
        "no test for random slopes",
        "components",
        {"formula": "y ~ x + (x||B)", "data": CELLS, "covariates": "x", "method": "generalized"},
    ),
    Case("needs B in the formula", "anova", {"formula": "y ~ A", "data": CELLS, "variance_by": "B", "method": "welch"}),
    Case("takes the restricted model", "power", DESIGNS["mixed"] | {"restricted": True, "runs": 10}),
    Case(
        "is not an occasion",
        "anova",
        {"formula": "y ~ T + drug", "data": CROSS_OVER, "subject": "S", "within": "T", "variance_by": "drug"},
        by_hand=({"variance_by": ()},),
    ),
    Case("was not used", "anova", FIXED | {"ddof": 0}),
]


def test_all_advice_leads_to_an_answer(tmp_path):
    assert_all_followed(CASES, FILES, tmp_path)
