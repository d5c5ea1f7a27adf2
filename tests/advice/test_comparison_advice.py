"""The advice of `compare`, and of the engine and the Wald test beneath it, leads to an answer."""

from unittest import mock

import numpy as np
from designs import extreme_summaries, grid
from following import Case, assert_all_followed, with_limit

import symanova as sa
from symanova import _limits

FILES = [
    "_evaluation/**/*.py",
    "_inference/wald/strata.py",
    "_inference/wald/class_test.py",
    "_inference/wald/estimate.py",
    "_analysis/comparisons/adjusting.py",
    "_analysis/comparisons/asking.py",
    "_analysis/comparisons/judging.py",
    "_analysis/comparisons/scales.py",
]


def cells(formula, **levels):
    """The options for cell summaries of factors with these numbers of levels."""
    return {"formula": formula, "data": extreme_summaries("A", levels, (4, 9), 1.0, 0), "summary": True}


ONE_WAY = cells("A", A=3)
TWO_WAY = cells("A*B", A=3, B=2)
# With this many levels the comparisons with a control are one too many for Dunnett's method, and the pairs too many.
MANY_LEVELS = cells("A", A=_limits.DUNNETT + 2)
WEIGHTED = TWO_WAY | {"data": TWO_WAY["data"] | {"share": np.arange(1, 7)}}
UNORDERED = ONE_WAY | {"data": ONE_WAY["data"] | {"A": ["oak", "ash", "elm"]}}
BLOCKS = {
    "formula": "y ~ A + B",
    "data": grid(A=3, B=4) | {"y": np.random.default_rng(0).normal(size=12)},
    "random": "B",
}


def compare_or_components(term=None, **options):
    return sa.compare(term=term, **options) if term else sa.components(**options)


def compare_with_a_failing_search(method, **options):
    """No known data make the search fail, so it is made to for one method."""
    if method != "generalized":
        return sa.compare(method=method, **options)
    with mock.patch("scipy.optimize.brentq", side_effect=RuntimeError):
        return sa.compare(method=method, **options)


CASES = [
    Case("Say whose levels to compare", "compare", TWO_WAY, chosen={"term": "A"}),
    Case("apart from those in 'by': A.", "compare", ONE_WAY | {"by": "A"}, chosen={"term": "A"}),
    Case(
        "are random, so they are not compared", compare_or_components, BLOCKS | {"term": "B"}, by_hand=({"term": None},)
    ),
    Case(
        "No method for comparisons takes",
        "compare",
        WEIGHTED | {"term": "A", "weights": "precision", "variances": "unequal", "tol": 0.01},
        chosen={"weights": "share"},
    ),
    Case(
        "No method for comparisons takes",
        "compare",
        WEIGHTED | {"term": "A", "weights": "proportions"},
        chosen={"weights": "share"},
    ),
    Case("Name another with --control", "compare", ONE_WAY | {"contrast": "control"}, chosen={"control": 2}),
    Case("There is no level 'oaks'", "compare", UNORDERED | {"control": "oaks"}, by_hand=({"control": "oak"},)),
    Case("Compare with a control", "compare", MANY_LEVELS),
    Case("Use 'sidak' or 'holm', with the contrast 'control'.", "compare", MANY_LEVELS | {"adjust": "dunnett"}),
    Case("Use 'sidak' or 'holm'.", "compare", cells("A", A=15) | {"adjust": "dunnett", "contrast": "pairwise"}),
    Case("Leave out 'weights'", "compare", TWO_WAY | {"contrast": "mean(A=0) - mean(A=1)", "weights": "counts"}),
    Case(
        "Give one contrast at a time",
        "compare",
        ONE_WAY | {"contrast": "mean(A=0) = mean(A=1) = mean(A=2)"},
        chosen={"contrast": ["mean(A=0) = mean(A=1)", "mean(A=1) = mean(A=2)"]},
    ),
    Case(
        "is zero whatever the data",
        "compare",
        ONE_WAY | {"contrast": {"0": 0, "1": 0}},
        by_hand=({"contrast": {"0": 1, "1": -1}},),
    ),
    Case(
        "Recode them, or give --order A=",
        "compare",
        UNORDERED | {"contrast": "trend"},
        chosen={"order": {"A": ["ash", "elm", "oak"]}},
        by_hand=({"data": ONE_WAY["data"]},),
    ),
    Case(
        "Give one factor as --term",
        "compare",
        TWO_WAY | {"term": "A:B", "contrast": "trend"},
        chosen={"term": "A", "by": "B"},
    ),
    Case(
        "Use the method 'welch', or merge levels",
        with_limit(sa.anova, WALD_ORDER=3),
        cells("A+B", A=3, B=3) | {"variances": "unequal", "tol": 0.01},
        by_hand=({"data": cells("A+B", A=2, B=2)["data"]},),
    ),
    Case(
        "Use the method 'welch' and leave out 'weights', or merge levels",
        with_limit(sa.anova, WALD_ORDER=3),
        cells("A+B", A=3, B=3) | {"variances": "unequal", "weights": "precision", "tol": 0.01},
        by_hand=({"data": cells("A+B", A=2, B=2)["data"]},),
    ),
    Case(
        "Try another --method",
        compare_with_a_failing_search,
        ONE_WAY | {"method": "generalized"},
        chosen={"method": "welch"},
    ),
]


def test_following_the_advice_leads_to_an_answer(tmp_path):
    assert_all_followed(CASES, FILES, tmp_path)
