"""Expected mean squares, as equations."""

from collections.abc import Mapping

import sympy as sp

from symanova._derivation.algebra.statements import equal, step
from symanova._derivation.algebra.symbols import Mean, labelled
from symanova._derivation.squares.ems import ExpectedMeanSquares
from symanova._derivation.squares.quadratic import quadratic_steps
from symanova._display import inner
from symanova._report.document import Display, Document
from symanova._report.maths.tree import Leaf, Node, row
from symanova._report.maths.typeset import Typesetter

_LARGEST_EXACT_DENOMINATOR = 10**15
"""These coefficients are what a reader checks against a textbook, so they stay exact far longer than others do."""
_LARGEST_PLAIN_DENOMINATOR = 9
"""The size of a fraction with a longer denominator is hard to see, so its equation is repeated in decimals."""


def combination(multiples: Mapping[str, sp.Expr]) -> sp.Expr:
    """The sum of those multiples of the named mean squares."""
    return sp.Add(*(multiple * labelled("MS", name) for name, multiple in multiples.items()))


def _equation(document: Document, name: str, expectation: sp.Expr) -> Node:
    math = Typesetter(_LARGEST_EXACT_DENOMINATOR)
    math.names = document.math.names
    math.renamed = document.math.renamed
    exact = math(equal(Mean(labelled("MS", name)), expectation))
    long_fractions = [number for number in expectation.atoms(sp.Rational) if number.q > _LARGEST_PLAIN_DENOMINATOR]
    if not long_fractions:
        return exact
    decimals = {fraction: sp.Float(f"{float(fraction):.5g}") for fraction in long_fractions}
    return row(exact, Leaf("≈", "operator"), math(expectation.xreplace(decimals)))


def write_expected_squares(document: Document, table: ExpectedMeanSquares, *, spell_out_q: bool = False) -> None:
    """Q is the part that the fixed effects add. It is given by its formula, or just described."""
    expectations = inner(table)
    equations = [
        _equation(document, square.term, square.expression)
        for square in expectations.by_term.values()
        if square.df != 0
    ]
    document.blocks.append(Display(tuple(equations)))
    if expectations.where:
        document.steps([step("where", *expectations.where)])
    if spell_out_q:
        document.steps(quadratic_steps(expectations))
    elif expectations.explanation:
        document.steps(expectations.explanation)
    elif any(square.fixed for square in table.rows):
        document.say(document.math(sp.Symbol("Q")), " is a sum of squares of the fixed effects that it names.")
