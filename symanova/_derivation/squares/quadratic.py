"""The part Q that fixed effects add to an expected mean square, and the noncentrality that follows from it.

Q is the row's sum of squares at the expected responses, over its df. So it is written by the same rules as the sum of
squares, and in a balanced design as a sum of squared effects.
"""

import sympy as sp

from symanova._derivation.algebra.statements import Statement, Step, equal, step
from symanova._derivation.algebra.symbols import AtExpectation, Q, labelled
from symanova._derivation.hypotheses.terms import TermNull
from symanova._derivation.squares.closed import Closed
from symanova._derivation.squares.ems import Expectations, ExpectedSquare

IN_EFFECTS = ". With fixed effects that sum to zero,"
"""Ends a caption where the design is balanced."""


def at_expected_responses(null: TermNull) -> Closed:
    """The row's sum of squares with each observation replaced by its expectation."""
    if closed := null.square_of_true_means():
        return closed
    return Closed("", AtExpectation(labelled("P", null.term)))


def _quadratic_part(row: ExpectedSquare) -> sp.Expr:
    (part,) = row.expression.atoms(Q)
    return part


def quadratic_steps(table: Expectations) -> list[Step]:
    """Q for each row with fixed effects, and the noncentrality of its F where that is exact."""
    hypotheses = [null for null in table.hypotheses if null.factors != table.absorbed]
    with_fixed_effects = [null for null in hypotheses if table.by_term[null.factors].fixed]
    if not with_fixed_effects:
        return []
    caption = "A row's {} is its mean square when every observation is at its expectation"
    squares = [at_expected_responses(null) for null in with_fixed_effects]
    is_in_effects = any(square.in_effects for square in squares)
    steps = [step(caption + (IN_EFFECTS if is_in_effects else ":"), inline=[sp.Symbol("Q")])]
    lines: list[Statement] = []
    defined: set[Statement] = set()
    noncentralities = []
    for null, square in zip(with_fixed_effects, squares, strict=True):
        row = table.by_term[null.factors]
        part = _quadratic_part(row)
        lines.append(equal(part, square.value / null.df))
        # An abbreviation is defined right under the first row that needs it.
        if new_definitions := [line for line in square.where if line not in defined]:
            steps += [step("", *lines), step("where", *new_definitions)]
            defined.update(new_definitions)
            lines = []
        if row.factors not in table.structure.random and table.has_exact_ratio(row.factors):
            numerator = square.value if square.in_effects else null.df * part
            noncentralities.append(equal(labelled("ncp", null.term), numerator / (row.expression - part)))
    steps.append(step("", *lines))
    if noncentralities:
        steps.append(step("Where F is exact, its noncentrality is", *noncentralities))
    return steps
