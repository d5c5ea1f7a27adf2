"""A design that is incomplete on purpose is named, and one that lost plots by accident is not."""

import numpy as np
import pytest
from field_plans import NAMED, grid, in_blocks, with_response

import symanova as sa

NAMES = {
    "balanced incomplete blocks": "balanced incomplete blocks: each level of trt is in r = 6 levels of block",
    "lattice": "square lattice: each level of block holds 3 of the 9 levels of trt",
    "alpha": "as in an alpha design: each level of block holds 4 of the 20 levels of trt, and each of the 3",
    "Latin square": "Latin square of order 4",
    "Latin square, split plots": "A is laid out over row and col. Each plot is split for B.",
    "Youden square": "Youden square: the 7 levels of trt are in balanced incomplete blocks of row, with k = 3",
    "row-column": "resolvable row-column design: the 12 levels of trt are laid out over 3 levels of row by 4 of col",
    "cross-over": "cross-over: each of the 9 levels of subject has a sequence of trt over 3 levels of period",
    "cross-over, dropouts": "3 combinations of subject and period had no data",
    "cluster cross-over": "cross-over: each of the 9 levels of cluster",
    "stepped wedge": "stepped wedge: each of the 6 levels of cluster changes trt at most once",
    "confounded": "4 of the 8 combinations of A, B and C. A:B:C is confounded in every block.",
    "partly confounded": "A:B, A:C, B:C and A:B:C are confounded in some of the blocks.",
    "confounded, three levels": "A:B is confounded in every block.",
    "quasi-Latin square": "the 9 levels of A:B are laid out over 3 levels of row by 3 of col in each level of rep",
}


def is_named(result, words):
    return any(words in note for note in result.notes) and not any("empty:" in note for note in result.notes)


@pytest.mark.parametrize("name", NAMES)
def test_every_command_names_the_design(name):
    trial = NAMED[name]
    term = trial.treatments.replace("*", "+").split("+")[-1].strip()
    results = {
        "strata": sa.anova(trial.formula, trial.data),
        "mean squares": sa.anova(trial.with_random_terms, trial.data),
        "REML": sa.anova(trial.with_random_terms, trial.data, method="reml"),
        "fixed units": sa.anova(f"y ~ {trial.units} + {trial.treatments}", trial.data),
        "compare": sa.compare(trial.formula, trial.data, term=term, adjust="none"),
        "components": sa.components(trial.formula, trial.data, tol=0.05),
        "plan": sa.Design(trial.formula, counts=trial.data),
    }
    assert [kind for kind, result in results.items() if not is_named(result, NAMES[name])] == []


@pytest.mark.parametrize("name", ["alpha", "row-column", "Latin square, split plots", "stepped wedge"])
def test_a_design_keeps_its_name_when_a_plot_is_lost(name):
    trial = NAMED[name]
    assert is_named(sa.anova(trial.formula, trial.data.drop(index=5)), NAMES[name].partition(":")[0])


def test_lost_plots_of_complete_blocks_are_still_listed():
    trial = NAMED["complete blocks, lost plot"]
    assert "1 cell is empty: (trt=2, block=1)." in sa.anova(trial.formula, trial.data).notes
    each_lost_one = with_response(grid(block=3, trt=12)).drop(index=[0, 13, 26])
    assert any("3 cells are empty" in note for note in sa.anova(trial.formula, each_lost_one).notes)


def test_a_missing_combination_of_treatments_is_still_listed():
    trial = NAMED["Latin square, split plots"]
    notes = sa.anova(trial.formula, trial.data.query("A != 0 or B != 0")).notes
    assert [note for note in notes if "empty:" in note] == ["1 cell is empty: (A=0, B=0)."]


def _with(plan, **columns):
    return with_response(plan.assign(**columns))


_RANDOM = np.random.default_rng(0)
_FACTORIAL = with_response(grid(first=4, dose=5, copy=2).query("(first + dose) % 4 != 0"))


@pytest.mark.parametrize(
    ("formula", "data", "false_name"),
    [
        ("y ~ age*dose", _FACTORIAL.rename(columns={"first": "age"}), "blocks"),
        ("y ~ age + dose", _FACTORIAL.rename(columns={"first": "age"}), "blocks"),
        ("y ~ site*dose", _FACTORIAL.rename(columns={"first": "site"}), "blocks"),
        ("y ~ time + trt + Error(id)", _with(grid(id=8, time=2), trt=lambda d: d.id % 2 * d.time), "wedge"),
        ("y ~ day + rain + Error(id)", _with(grid(id=12, day=6), rain=_RANDOM.integers(2, size=72)), "cross-over"),
        (
            "y ~ trt + Error(row + col)",
            _with(grid(row=5, col=5), trt=lambda d: np.where(d.index < 2, 1 - d.col, d.row + d.col) % 5),
            "Latin",
        ),
        ("y ~ trt + Error(rep/block)", _with(grid(rep=2, trt=9), block=lambda d: d.trt // 3), "alpha"),
    ],
)
def test_a_design_gets_no_name_that_it_does_not_deserve(formula, data, false_name):
    assert not any(false_name in note for note in sa.anova(formula, data).notes)


def test_blocks_that_share_no_treatment_are_called_disconnected():
    data = with_response(in_blocks([[0, 1]] * 3 + [[2, 3]] * 3))
    assert is_named(sa.anova("y ~ trt + Error(block)", data), "disconnected, in 2 sets")
