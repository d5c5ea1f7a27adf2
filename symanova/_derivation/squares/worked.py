"""A term's sum of squares as it is printed, and the worked steps from the model to its hypothesis."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import sympy as sp

from symanova._derivation.algebra import exact
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.statements import Derivation, Form, Step, equal, step, steps_of
from symanova._derivation.algebra.symbols import Explained, Fit, Mean, Misfit, Plus, Times, labelled, variance
from symanova._derivation.hypotheses.general import Margins
from symanova._derivation.matrices.rows import best_rows, model_space
from symanova._derivation.squares.closed import Squares
from symanova._derivation.squares.reductions import explained, reduction_formula, reduction_symbol
from symanova._derivation.statistics.pvalues import wald_sum_of_squares
from symanova._design.formula import Term
from symanova._design.structure import maximal
from symanova._display import Backed, inner

if TYPE_CHECKING:
    from symanova._derivation.hypotheses.terms import TermNull

_MOST_ENTRIES = 200


@dataclass(frozen=True)
class SquareDerivation(Backed["tuple[TermNull, Form]"], Derivation):
    """Behind it are its hypothesis, and the printed form whose first statement is the sum of squares."""

    _inner: "tuple[TermNull, Form]" = field(kw_only=True, repr=False, compare=False)


def _with_matrix(null: "TermNull") -> Form | None:
    """The matrix form with its L, if that is known, small and applies to the cell means as they are."""
    layout = null.layout
    if layout is None or not 0 < null.df * len(layout) <= _MOST_ENTRIES or null.symbolic:
        return None
    if layout.counts is None and model_space(layout).rank < len(layout):
        return None
    rows = null.rows.entries if layout.counts is None else best_rows(layout, null.rows.entries)
    matrix, notation = sp.Symbol("L"), null.notation
    value = Misfit(matrix, notation.cell("y_bar"), notation.cell("n"))
    return Form((equal(labelled("SS", null.term), value),), where=(equal(matrix, exact.sympy_matrix(rows)),))


def sum_of_squares(null: "TermNull") -> SquareDerivation:
    notation, question, name = null.notation, null.question, labelled("SS", null.term)
    closed = Squares(notation, question).simplest(null.layout, null.even) if null.df != 0 else None
    if question.by_counts:
        form = reduction_formula(notation, question)
        caption, inline = (
            "With {} the total and {} the number of the observations in a cell,",
            [notation.cell("y"), notation.cell("n")],
        )
        steps, expression = steps_of(caption, form), form.statements[0].sides[1]
        steps[0] = replace(steps[0], inline=tuple(inline))
    else:
        general = wald_sum_of_squares(null.term, null.wald)
        steps, expression, form = list(general.steps), general.expression, Form((equal(name, general.expression),))
        if closed:
            expression = closed.written_out()
        elif expression.has(Misfit, Fit) and (explicit := _with_matrix(null)):
            form, caption = (
                explicit,
                "There is no closed form. With the cell means in {} and their counts on the diagonal of {},",
            )
            steps = steps_of(caption, form)
            steps[0] = replace(steps[0], inline=sp.symbols("y_bar W"))
    if closed:
        sides = name, *[reduction_symbol(notation, question)] * question.by_counts, closed.value
        form = Form((equal(*sides),), where=closed.where)
        steps = steps_of(closed.caption, form)
    return SquareDerivation(f"Sum of squares for {null.term}", tuple(steps), expression, _inner=(null, form))


def _fit_steps(notation: Notation, terms: tuple[Term, ...], mark: str, which: str) -> tuple[list[Step], sp.Expr]:
    n, y, tops = Margins(notation, "n"), Margins(notation, "y"), maximal(terms)
    effects = [sp.Symbol(notation.effect_name(term)) for term in terms]
    name, (value, normal) = Explained(*effects), explained(notation, tops, mark, n, y)
    merged = " An effect that lies within another is merged with it, which changes no fit." * (len(tops) < len(terms))
    steps = [step(f"Fit the model {which} the term by least squares.{merged} The normal equations are", *normal)]
    sides = [value]
    if len(tops) == 1:
        (top,) = tops
        steps.append(step("so that", equal(notation.effect(top, mark=mark), y(top) / n(top))))
        sides.append(notation.total(y(top) ** 2 / n(top), top))
    return [*steps, step("The reduction is the sum of each effect times its total:", equal(name, *sides))], name


def _fixed_expectation(null: "TermNull") -> list[Step]:
    q, error = labelled("SS_mu", null.term), variance("Residual")
    caption = (
        "A sum of squares is a quadratic form in the data. So its expectation is the same form in the true means, "
        "here {}, plus one error variance for each df:"
    )
    line = equal(Mean(labelled("SS", null.term)), Plus(q, Times(null.df, error) if null.df != 1 else error))
    return [
        step(caption, line, inline=[q]),
        step("The first part cannot be negative. The hypothesis is that it is zero, which is to say:"),
    ]


def _mixed_expectation(null: "TermNull", coefficients: Mapping[Term, sp.Expr]) -> list[Step]:
    structure, q = null.notation.structure, labelled("SS_mu", null.term)
    random = {term: c for term, c in coefficients.items() if term in structure.random}
    spread = sp.Add(variance("Residual"), *(c * variance(structure.name(term)) for term, c in random.items()))
    value = spread if null.df == 1 else Times(null.df, spread)
    caption = "A sum of squares is a quadratic form in the data. Average it over the errors and the random effects."
    inline = []
    if len(random) < len(coefficients):
        caption += " That leaves the same form in the expected means, here {}, and a part from the variances:"
        value, inline = Plus(q, value), [q]
    else:
        caption += " No fixed effect enters it, so that leaves a part from the variances alone:"
    steps = [step(caption, equal(Mean(labelled("SS", null.term)), value), inline=inline)]
    if named := [c for c in random.values() if isinstance(c, sp.Indexed)]:
        steps.append(
            step("A coefficient such as {} depends on the counts. The ems command derives it.", inline=named[:1])
        )
    if null.factors in structure.random:
        ending = "The hypothesis is that the term's own variance is zero, whatever the others are:"
    else:
        ending = (
            "The first part cannot be negative. The variances stay whether or not it is zero, so the denominator of "
            "F must allow for them. The hypothesis is that the first part is zero, which is to say, of expected means:"
        )
    return [*steps, step(ending)]


def worked_steps(null: "TermNull", coefficients: Mapping[Term, sp.Expr]) -> Derivation:
    """Searle's route: two fits, the difference of their reductions, its expectation, and when that is least.

    With random terms, `coefficients` are those of the terms that enter the expected mean square.
    """
    notation, question, square = null.notation, null.question, sum_of_squares(null)
    structure, error = notation.structure, variance("Residual")
    model = equal(sp.Symbol("y"), Plus(notation.model().sides[1], sp.Symbol("e")))
    caption = (
        "Each observation has an independent error {} of variance {}. A cell has {} observations with the total {}."
    )
    steps = [step(caption, model, inline=[sp.Symbol("e"), error, notation.cell("n"), notation.cell("y")])]
    if question.by_counts or (null.even is not None and question.weights.kind == "equal"):
        wide, first = _fit_steps(notation, (*question.given, question.term), "_hat", "with")
        narrow, second = (
            _fit_steps(notation, question.given, "_tilde", "without") if question.given else ([], sp.S.Zero)
        )
        steps += [
            *wide,
            *narrow,
            step(
                "The term's sum of squares is what it adds:",
                equal(reduction_symbol(notation, question), Plus(first, -second)),
            ),
        ]
    else:
        steps.append(
            step(
                "This type is no difference of two plain fits. It measures how far the fitted means are from "
                "the hypothesis."
            )
        )
    steps += square.steps
    steps += _mixed_expectation(null, coefficients) if structure.random else _fixed_expectation(null)
    steps += steps_of("", null.shown)
    return SquareDerivation(
        f"From the model to the hypothesis for {null.term}", tuple(steps), square.expression, _inner=inner(square)
    )
