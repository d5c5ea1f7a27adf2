"""The ways in which a term's sum of squares is printed.

It is either a reduction R(term | given), or the weighted distance of the cell means from the hypothesis. Either is
printed in closed form where there is one.
"""

from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from symanova._derivation.algebra import exact
from symanova._derivation.algebra.exact import Exact
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.statements import Form, Step, equal, steps_of
from symanova._derivation.algebra.symbols import Misfit, labelled
from symanova._derivation.matrices.question import Question
from symanova._derivation.squares.closed import Closed
from symanova._derivation.squares.reductions import reduction_formula, reduction_symbol
from symanova._derivation.statistics.pvalues import wald_sum_of_squares
from symanova._derivation.statistics.wald import WaldFormula


class PrintedSquare(NamedTuple):
    steps: list[Step]
    form: Form
    """What the steps print. Its first statement is the sum of squares."""
    expression: sp.Expr
    """The sum of squares as one expression, for users to work on."""


def as_reduction(name: str, notation: Notation, question: Question, closed: Closed | None) -> PrintedSquare:
    """R(term | given), in the totals and counts of the cells."""
    general = reduction_formula(notation, question)
    expression = general.statements[0].sides[1]
    if closed:
        line = equal(labelled("SS", name), reduction_symbol(notation, question), closed.value)
        form = Form((line,), where=closed.where)
        return PrintedSquare(steps_of(closed.caption, form), form, expression)
    steps = steps_of("With {} the total and {} the number of the observations in a cell,", general)
    steps[0] = replace(steps[0], inline=(notation.cell("y"), notation.cell("n")))
    return PrintedSquare(steps, general, expression)


def as_closed_distance(name: str, closed: Closed) -> PrintedSquare:
    """A distance that is a formula in sums, such as Yates's weighted squares of means."""
    form = Form((equal(labelled("SS", name), closed.value),), where=closed.where)
    return PrintedSquare(steps_of(closed.caption, form), form, closed.written_out())


def as_wald_statistic(name: str, wald: WaldFormula) -> PrintedSquare:
    """The distance as the Wald statistic whose precisions are the counts."""
    derivation = wald_sum_of_squares(name, wald)
    form = Form((equal(labelled("SS", name), derivation.expression),))
    return PrintedSquare(list(derivation.steps), form, derivation.expression)


def with_matrix(square: PrintedSquare, name: str, notation: Notation, rows: Exact) -> PrintedSquare:
    """The same distance with the entries of L printed. `rows` must apply to the observed cell means as they are."""
    matrix = sp.Symbol("L")
    distance = Misfit(matrix, notation.cell("y_bar"), notation.cell("n"))
    form = Form((equal(labelled("SS", name), distance),), where=(equal(matrix, exact.sympy_matrix(rows)),))
    steps = steps_of("There is no closed form. With the cell means in {} and their counts on the diagonal of {},", form)
    steps[0] = replace(steps[0], inline=sp.symbols("y_bar W"))
    return PrintedSquare(steps, form, square.expression)
