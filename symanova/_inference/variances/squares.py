"""The observed mean squares of a mixed model, beside their expectations.

How far a set of mean squares can be trusted depends on the layout. There are three grades:

- Exact: those of the random terms are independent multiples of chi-squares, as in any balanced design. Generalized
  tests can stand on them.
- Unweighted: only the counts within the cells are unequal. The cell means are analysed as if each cell had the harmonic
  mean of the counts, which makes their mean squares approximately such chi-squares.
- Estimating: their expectations hold no fixed effects. Setting each equal to its expectation gives unbiased estimates,
  but nothing is claimed of their distribution.

For example, take `y ~ A*B` with both factors random. With 2 observations in every cell the mean squares are exact. If
one observation is lost they are unweighted, and if a whole cell is lost they are only estimating.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.spaces import Floats, Space, class_sums
from symanova._derivation.hypotheses.terms import TermNull, term_hypotheses, term_hypothesis
from symanova._derivation.matrices.question import Weights, ask
from symanova._derivation.matrices.rows import model_space
from symanova._derivation.squares.ems import RESIDUAL, Expectations, ExpectedSquare, expected_mean_squares
from symanova._design.formula import Term
from symanova._design.layout import Layout
from symanova._design.structure import MEAN
from symanova._inference.loading.observed import Observed
from symanova._inference.means.model import CellMeanModel

_TINY = 1e-300
"""Keeps 0/0 out of Satterthwaite's df where every mean square is 0, and is lost in rounding beside any other sum."""


class BalancedTable(NamedTuple):
    table: Expectations
    hypotheses: list[TermNull]
    """One for each term, in the order of the structure."""


class ObservedSquares(NamedTuple):
    table: Expectations
    squares: dict[Term, float]
    """Sums of squares, not yet divided by their df."""


class PivotalSquares(NamedTuple):
    table: Expectations
    squares: dict[Term, float]
    method: str
    """'generalized' if the mean squares are exact, and otherwise 'unweighted means'."""


class Combination(NamedTuple):
    """A linear combination of mean squares. Each field is a float, or an array with an entry for each data set."""

    value: Any
    df: Any


def balanced_table(notation: Notation, replicates: sp.Expr, restricted: bool) -> BalancedTable | None:
    """Expected mean squares with equal replication, or None if some mean square would mix unlike strata."""
    structure = notation.structure
    questions = [ask(structure, None, term, type=2, weights=Weights("equal")) for term in structure.terms]
    hypotheses = [term_hypothesis(question, notation, None) for question in questions]
    table = expected_mean_squares(hypotheses, notation, None, replicates, restricted=restricted)
    for row in table.rows:
        if row.factors not in structure.random:
            continue
        # The test of `is_chi_square`, with the size of a term's classes in symbols.
        for term, coefficient in row.variances.items():
            if coefficient != replicates * notation.count(notation.other_factors(term)):
                return None
    return BalancedTable(table, hypotheses)


def mean_squares(mean_model: CellMeanModel, hypotheses: list[TermNull], restricted: bool) -> ObservedSquares:
    """The expected mean squares, and each row's sum of squares."""
    layout = mean_model.layout
    unbalanced_layout = None if layout.balanced else layout
    replicates = int(mean_model.n[0])
    table = expected_mean_squares(
        hypotheses, hypotheses[0].notation, unbalanced_layout, replicates, restricted=restricted, exactly=False
    )
    squares = {null.factors: mean_model.sum_of_squares(null) for null in hypotheses}
    if table.absorbed:
        squares[RESIDUAL] = squares.pop(table.absorbed)
    else:
        _, squares[RESIDUAL] = mean_model.residual()
    mean_model.check_error(int(table.residual_df), squares[RESIDUAL])
    return ObservedSquares(table, squares)


def _type_two_squares(mean_model: CellMeanModel, restricted: bool) -> ObservedSquares:
    return mean_squares(mean_model, term_hypotheses(mean_model.layout, 2, None, None), restricted)


def _class_size(mean_model: CellMeanModel, term: Term) -> int | None:
    """The number of observations in each class of a term, if it is the same in all."""
    sizes = class_sums(mean_model.layout.classes(term), mean_model.n)
    return int(sizes[0]) if np.ptp(sizes) == 0 else None


def is_chi_square(mean_model: CellMeanModel, row: ExpectedSquare, zero: Term | None = None) -> bool:
    """Whether a sum of squares is a multiple of a chi-square, when the variance of the term `zero` is zero.

    It is if each random term in it has classes of one size, and enters with that size as its coefficient: the row
    then lies wholly inside that term's span. Latin squares and unequal groups of subjects pass, unbalanced as they are.
    """
    return all(
        coefficient == _class_size(mean_model, term) for term, coefficient in row.variances.items() if term != zero
    )


def exact_squares(mean_model: CellMeanModel, restricted: bool) -> ObservedSquares | None:
    """The mean squares, if those of the random terms are independent multiples of chi-squares."""
    # This is needed too, and much cheaper to check than the table is to make.
    if not all(_class_size(mean_model, term) for term in mean_model.layout.structure.random):
        return None
    table, squares = _type_two_squares(mean_model, restricted)
    if not all(is_chi_square(mean_model, table.by_term[term]) for term in table.components):
        return None
    return ObservedSquares(table, squares)


def harmonic_count(layout: Layout) -> sp.Rational:
    """The harmonic mean of the cells' counts, exactly."""
    counts, frequencies = np.unique(layout.counts or (), return_counts=True)
    reciprocals = [sp.Rational(int(cells), int(count)) for count, cells in zip(counts, frequencies, strict=True)]
    return len(layout) / sum(reciprocals)


def _unweighted_squares(mean_model: CellMeanModel, restricted: bool) -> ObservedSquares | None:
    """For a layout that is unbalanced only in its last stage: the analysis of unweighted cell means."""
    layout = mean_model.layout
    if layout.balanced or not layout.regular:
        return None
    count = harmonic_count(layout)
    balanced = balanced_table(Notation.of(layout), count, restricted)
    if balanced is None:
        return None
    weights = np.full(len(layout), float(count))

    def fitted(terms: tuple[Term, ...]) -> Floats:
        return Space(layout, terms).projector(weights)(mean_model.y)

    squares = {}
    for null in balanced.hypotheses:
        if null.factors in layout.structure.random:
            question = null.question
            added = fitted((*question.given, question.term)) - fitted(question.given)
            squares[question.term] = float(weights @ added**2)
    lack_of_fit = mean_model.y - fitted((MEAN, *layout.structure.terms))
    squares[RESIDUAL] = float(mean_model.strata.squares.sum() + weights @ lack_of_fit**2)

    # The harmonic count serves in the coefficients, but the error has the df of the real observations.
    residual_df = int(mean_model.n.sum()) - model_space(layout).rank
    mean_model.check_error(residual_df, squares[RESIDUAL])
    return ObservedSquares(replace(balanced.table, residual_df=residual_df), squares)


def pivotal_squares(mean_model: CellMeanModel, restricted: bool) -> PivotalSquares | None:
    """Mean squares on which generalized tests can stand, with the name of the method."""
    if exact := exact_squares(mean_model, restricted):
        return PivotalSquares(exact.table, exact.squares, "generalized")
    if unweighted := _unweighted_squares(mean_model, restricted):
        return PivotalSquares(unweighted.table, unweighted.squares, "unweighted means")
    return None


def estimating_squares(observed: Observed, restricted: bool) -> ObservedSquares | None:
    """Type II mean squares, if every random term has one that is free of fixed effects."""
    if observed.covariates or not observed.formula.intercept:
        return None
    table, squares = _type_two_squares(observed.mean_model(fixed=False), restricted)
    rows = [table.by_term[term] for term in table.components]
    if any(row.fixed or not row.df for row in rows):
        return None
    return ObservedSquares(table, squares)


def satterthwaite(
    table: Expectations, multiples: dict[Term, sp.Expr], squares: Mapping[Term, Floats | float]
) -> Combination:
    """The sum of c_k MS_k, and its df: (sum of c_k MS_k)^2 / sum of (c_k MS_k)^2 / df_k."""
    df = {term: int(table.by_term[term].df) for term in multiples}
    parts = {term: float(multiple) * squares[term] / df[term] for term, multiple in multiples.items()}
    total = sum(parts.values())
    if len(parts) == 1:
        (exact_df,) = df.values()
        return Combination(total, float(exact_df))
    half_variance = sum(part**2 / df[term] for term, part in parts.items())
    return Combination(total, total**2 / (half_variance + _TINY))
