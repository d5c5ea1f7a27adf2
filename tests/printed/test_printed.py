"""Every formula that a result prints is evaluated on data, and gives the number that is reported.

A case makes a result through the public API, says what the symbols of its derivation stand for, and yields the
worksheet on which it compared the printed formulas with the result. `worksheet` explains how one is read.
"""

import ast
from functools import cache
from pathlib import Path

import pytest
import sympy as sp
from printed import complete_subjects, likelihood, one_variance, pivots, strata, unequal_variances
from printed.recording import origins_of_steps
from printed.worksheet import Worksheet

import symanova as sa
from symanova._derivation.algebra.statements import Derivation, equal, step

PACKAGE = Path(sa.__file__).parent
WRITERS_OF_STEPS = ("_derivation/statistics", "_inference", "_analysis")
"""The other folders of `_derivation` derive hypotheses and sums of squares, which tests/derivation evaluates."""
CASES = {
    f"{module.__name__.removeprefix('printed.')}: {name}": case
    for module in (one_variance, unequal_variances, complete_subjects, likelihood, pivots, strata)
    for name, case in module.CASES.items()
}


@cache
def work_through(name):
    """Gives the file and the line at which each of the steps that it evaluated is written."""
    with origins_of_steps() as origins:
        sheets = list(CASES[name]())
    assert sheets
    for sheet in sheets:
        sheet.finish()
    evaluated = {id(each) for sheet in sheets for each in sheet.derivation.steps}
    return {origin for each, origin in origins if id(each) in evaluated}


@pytest.mark.parametrize("name", CASES)
def test_the_printed_formulas_give_the_reported_numbers(name):
    work_through(name)


def test_every_step_in_the_source_is_evaluated_by_some_case():
    written = {
        (file, node.lineno)
        for folder in WRITERS_OF_STEPS
        for file in (PACKAGE / folder).rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) in ("step", "Step", "steps_of")
    }
    missed = written.difference(*map(work_through, CASES))
    assert sorted(f"{file.relative_to(PACKAGE)}:{line}" for file, line in missed) == []


x, y, z = sp.symbols("x y z")


@pytest.mark.parametrize(
    ("extra", "complaint"),
    [
        (step("", equal(z, x + 1)), "no test evaluates"),
        (step("{}", inline=[x + 1]), "no test evaluates"),
        (step("", equal(y, 3 * x)), "is off by"),
        (step("", equal(x + 1, y)), "is off by"),
        (step("", equal(y, 2 * z)), "neither defined nor given"),
    ],
)
def test_a_worksheet_refuses_a_line_that_is_unused_or_wrong(extra, complaint):
    sheet = Worksheet(Derivation("Doubling", (step("", equal(y, 2 * x)), extra)), {"x": 2})
    with pytest.raises(AssertionError, match=complaint):
        sheet.expect("y", 4)
        sheet.finish()
