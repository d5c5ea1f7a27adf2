"""The worked steps from the model to a term's hypothesis, by Searle's route.

Fit the model with the term and without it. The difference of the two reductions is the sum of squares. Its
expectation has a part that cannot be negative, and the hypothesis is that this part is zero.
"""

from collections.abc import Mapping

import sympy as sp

from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.statements import Derivation, Form, Statement, Step, equal, step, steps_of
from symanova._derivation.algebra.symbols import Explained, Mean, Plus, Times, labelled, variance
from symanova._derivation.hypotheses.general import Margins
from symanova._derivation.hypotheses.terms import SquareDerivation, TermNull
from symanova._derivation.matrices.question import Question
from symanova._derivation.squares.quadratic import IN_EFFECTS, at_expected_responses
from symanova._derivation.squares.reductions import explained, reduction_symbol
from symanova._design.formula import Term
from symanova._design.structure import maximal
from symanova._display import inner


def worked_steps(null: TermNull, coefficients: Mapping[Term, sp.Expr]) -> Derivation:
    """With random terms, `coefficients` are those of the terms that enter the expected mean square."""
    notation = null.notation
    question = null.question
    square = null.sum_of_squares()

    steps = [_model_step(notation)]
    if question.by_counts or (null.common_count is not None and question.weights.kind == "equal"):
        steps += _difference_of_fits(notation, question)
    else:
        caption = (
            "This type is no difference of two plain fits. It measures how far the fitted means are from "
            "the hypothesis."
        )
        steps.append(step(caption))
    steps += square.steps
    steps += _mixed_expectation(null, coefficients) if notation.structure.random else _fixed_expectation(null)
    steps += steps_of("", null.shown)
    title = f"From the model to the hypothesis for {null.term}"
    return SquareDerivation(title, tuple(steps), square.expression, _inner=inner(square))


def _model_step(notation: Notation) -> Step:
    error = sp.Symbol("epsilon")
    model = equal(sp.Symbol("y"), Plus(notation.model().sides[1], error))
    caption = (
        "Each observation has an independent error {} of variance {}. A cell has {} observations with the total {}."
    )
    return step(caption, model, inline=[error, variance("Residual"), notation.cell("n"), notation.cell("y")])


def _difference_of_fits(notation: Notation, question: Question) -> list[Step]:
    wider = (*question.given, question.term)
    steps = _fit_steps(notation, wider, mark="_hat", preposition="with")
    already_explained = sp.S.Zero
    if question.given:
        steps += _fit_steps(notation, question.given, mark="_tilde", preposition="without")
        already_explained = _explained_by(notation, question.given)
    line = equal(reduction_symbol(notation, question), Plus(_explained_by(notation, wider), -already_explained))
    return [*steps, step("The term's sum of squares is what it adds:", line)]


def _explained_by(notation: Notation, terms: tuple[Term, ...]) -> sp.Expr:
    """The symbol R(mu, alpha, ...)."""
    return Explained(*(sp.Symbol(notation.effect_name(term)) for term in terms))


def _fit_steps(notation: Notation, terms: tuple[Term, ...], *, mark: str, preposition: str) -> list[Step]:
    """The least-squares fit of `terms`, whose estimates carry `mark`, and its reduction."""
    count = Margins(notation, "n")
    total = Margins(notation, "y")
    tops = maximal(terms)
    reduction, normal_equations = explained(notation, tops, mark, count, total)

    caption = f"Fit the model {preposition} the term by least squares."
    if len(tops) < len(terms):
        caption += " An effect that lies within another is merged with it, which changes no fit."
    steps = [step(f"{caption} The normal equations are", *normal_equations)]
    sides = [_explained_by(notation, terms), reduction]
    if len(tops) == 1:
        top = tops[0]
        steps.append(step("so that", equal(notation.effect(top, mark=mark), total(top) / count(top))))
        sides.append(notation.total(total(top) ** 2 / count(top), top))
    return [*steps, step("The reduction is the sum of each effect times its total:", equal(*sides))]


def _times_df(null: TermNull, value: sp.Expr) -> sp.Expr:
    return value if null.df == 1 else Times(null.df, value)


def _fixed_expectation(null: TermNull) -> list[Step]:
    square = at_expected_responses(null)
    caption = (
        "A sum of squares is a quadratic form in the data. So its expectation is the same form in the true means, "
        "plus one error variance for each df"
    )
    caption += IN_EFFECTS if square.in_effects else ":"
    line = equal(Mean(labelled("SS", null.term)), Plus(square.value, _times_df(null, variance("Residual"))))
    return [
        *steps_of(caption, Form((line,), where=square.where)),
        step("The first part cannot be negative. The hypothesis is that it is zero, which is to say:"),
    ]


def _mixed_expectation(null: TermNull, coefficients: Mapping[Term, sp.Expr]) -> list[Step]:
    structure = null.notation.structure
    of_random = {term: coefficient for term, coefficient in coefficients.items() if term in structure.random}
    components = [coefficient * variance(structure.name(term)) for term, coefficient in of_random.items()]
    expectation = _times_df(null, sp.Add(variance("Residual"), *components))

    caption = "A sum of squares is a quadratic form in the data. Average it over the errors and the random effects."
    where: tuple[Statement, ...] = ()
    if len(of_random) < len(coefficients):
        caption += " That leaves the same form in the expected means, and a part from the variances"
        square = at_expected_responses(null)
        caption += IN_EFFECTS if square.in_effects else ":"
        expectation = Plus(square.value, expectation)
        where = square.where
    else:
        caption += " No fixed effect enters it, so that leaves a part from the variances alone:"
    steps = steps_of(caption, Form((equal(Mean(labelled("SS", null.term)), expectation),), where=where))

    only_named = [coefficient for coefficient in of_random.values() if isinstance(coefficient, sp.Indexed)]
    if only_named:
        caption = "A coefficient such as {} depends on the counts. The ems command derives it."
        steps.append(step(caption, inline=only_named[:1]))
    if null.factors in structure.random:
        ending = "The hypothesis is that the term's own variance is zero, whatever the others are:"
    else:
        ending = (
            "The first part cannot be negative. The variances stay whether or not it is zero, so the denominator of "
            "F must allow for them. The hypothesis is that the first part is zero, which is to say, of expected means:"
        )
    return [*steps, step(ending)]
