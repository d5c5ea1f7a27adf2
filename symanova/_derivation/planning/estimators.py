"""The estimator of each variance component from the mean squares, and the variance of that estimator.

Each mean square of a random term is set equal to its expectation, and the equations are solved. With B random in A*B
the estimator of var(A:B) is (MS_AB - MS_Residual)/n.

Where the mean squares are independent multiples of chi-squares, as in a balanced design, each has the variance
2 E[MS]^2/df, and so the estimator sum c MS has the variance 2 sum c^2 E[MS]^2/df.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp

from symanova._derivation.algebra.statements import Derivation, Statement, Step, equal, step
from symanova._derivation.algebra.symbols import Plus, Times, Var, labelled
from symanova._derivation.planning.components import (
    as_parts,
    common_size,
    estimating_multiples,
    half_variance,
    in_components,
    mean_square,
    sum_of_mean_squares,
)
from symanova._derivation.planning.records import MeanSquarePart
from symanova._derivation.squares.ems import RESIDUAL, Expectations
from symanova._design.formula import Term
from symanova._notes import Kind, Note
from symanova._text import listed


@dataclass(frozen=True)
class ComponentEstimator:
    """`variance` is that of the estimator under normality. It is None unless its mean squares are chi-squares."""

    term: str
    factors: Term
    mean_squares: tuple[MeanSquarePart, ...]
    variance: sp.Expr | None


class Estimators(NamedTuple):
    rows: tuple[ComponentEstimator, ...]
    derivation: Derivation


def estimate_of(table: Expectations, term: Term) -> sp.Expr:
    return labelled("sigma_hat_sq", table.name(term))


def estimated_without(table: Expectations, term: Term) -> sp.Expr:
    """A row's expectation less the variance of its own term, with an estimate in place of each variance."""
    others = {other: value for other, value in table.by_term[term].variances.items() if other != term}
    parts = [Times(coefficient, estimate_of(table, other)) for other, coefficient in others.items()]
    return Plus(estimate_of(table, RESIDUAL), *parts)


def _in_turn(table: Expectations, term: Term) -> sp.Expr:
    """From the estimates of the later components. With symbolic counts, to write those out would fill pages."""
    if term == RESIDUAL:
        return mean_square(table, term)
    left_over = Plus(mean_square(table, term), *(-part for part in estimated_without(table, term).args))
    return left_over / table.by_term[term].variances[term]


def biased_estimates(table: Expectations, needed: Collection[Term]) -> Step:
    """Those of the `needed` components that have no unbiased estimator, as a denominator may use them all the same."""
    caption = "These come from mean squares that hold fixed effects, and are unbiased only if those are 0:"
    biased = [term for term in table.components if term in needed and multiples_for(table, term) is None]
    lines = [equal(estimate_of(table, term), _in_turn(table, term)) for term in biased]
    return step(caption, *lines) if lines else step("")


def _variance_of(table: Expectations, multiples: dict[Term, sp.Expr]) -> sp.Expr:
    """If the multiples differ only in their signs, their square is written once."""
    size = common_size(multiples) or sp.S.One
    return Times(2 * size**2, half_variance(table, {term: multiple / size for term, multiple in multiples.items()}))


def estimators(table: Expectations) -> Estimators:
    """For a table with random terms."""
    rows = []
    formulas: list[Statement] = []
    variances: list[Statement] = []
    lacking = []
    for term in table.components:
        multiples = multiples_for(table, term)
        if multiples is None:
            lacking.append(table.name(term))
            continue
        estimate = estimate_of(table, term)
        formula = _in_turn(table, term) if table.values else sum_of_mean_squares(table, multiples)
        formulas.append(equal(estimate, formula))
        variance = None
        if all(map(table.is_chi_square, multiples)):
            printed = _variance_of(table, multiples)
            variances.append(equal(Var(estimate), printed))
            variance = in_components(table, printed)
        rows.append(ComponentEstimator(table.name(term), term, as_parts(table, multiples), variance))

    steps = [step("Setting each mean square equal to its expectation gives these unbiased estimators:", *formulas)]
    if len(variances) > 1:
        steps.append(step("With normal effects their mean squares are independent chi-squares, so that", *variances))
    derivation = Derivation("Estimators of the variance components", tuple(steps), notes=_notes_on(lacking))
    return Estimators(tuple(rows), derivation)


def multiples_for(table: Expectations, term: Term) -> dict[Term, sp.Expr] | None:
    """Those that estimate one component. What the table calls the residual includes a term that is absorbed in it."""
    terms = [term, table.absorbed] if table.absorbed and term == RESIDUAL else [term]
    return estimating_multiples(table, dict.fromkeys(terms, sp.S.One))


def _notes_on(lacking: list[str]) -> tuple[Note, ...]:
    if not lacking:
        return ()
    words = (
        f"These mean squares give no unbiased estimator for {listed(lacking)}: one that it needs has no df, or holds "
        "fixed effects."
    )
    return (Note(Kind.NO_TEST, words, about=lacking),)
