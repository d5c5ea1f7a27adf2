"""A design that is incomplete on purpose is named, and one that lost plots by accident is not."""

import pytest
from field_plans import NAMED, grid, with_response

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
    "confounded": "4 of the 8 combinations of A, B and C. The lowest confounded terms are A:B:C in every block.",
    "partly confounded": "are A:B, A:C, B:C and A:B:C in some.",
    "confounded, three levels": "are A:B in every block.",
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
