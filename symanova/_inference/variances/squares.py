"""The observed mean squares of a mixed model, beside their expectations."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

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


def balanced_table(
    notation: Notation, replicates: sp.Expr, restricted: bool
) -> tuple[Expectations, list[TermNull]] | None:
    """Expected mean squares with equal replication, or None if some mean square would mix unlike strata."""
    structure = notation.structure
    questions = [ask(structure, None, term, type=2, weights=Weights("equal")) for term in structure.terms]
    hypotheses = [term_hypothesis(question, notation, None) for question in questions]
    table = expected_mean_squares(hypotheses, notation, None, replicates, restricted=restricted)
    parts = [part for row in table.rows if row.factors in structure.random for part in row.variances.items()]
    whole = all(c == replicates * notation.count(notation.rest(term)) for term, c in parts)
    return (table, hypotheses) if whole else None


def harmonic_count(layout: Layout) -> sp.Rational:
    sizes, times = np.unique(layout.counts or (), return_counts=True)
    return len(layout) / sum(sp.Rational(int(often), int(size)) for size, often in zip(sizes, times, strict=True))


def _unweighted_squares(mean_model: CellMeanModel, restricted: bool) -> tuple[Expectations, dict[Term, float]] | None:
    """For a layout that is unbalanced only in its last stage: the analysis of unweighted cell means."""
    layout = mean_model.layout
    applies = layout.regular and not layout.balanced
    found = balanced_table(Notation.of(layout), harmonic_count(layout), restricted) if applies else None
    if found is None:
        return None
    table, hypotheses = found
    weights = np.full(len(layout), float(harmonic_count(layout)))

    def fitted(terms: tuple[Term, ...]) -> Floats:
        return Space(layout, terms).projector(weights)(mean_model.y)

    random = [h.question for h in hypotheses if h.factors in layout.structure.random]
    squares = {q.term: float(weights @ (fitted((*q.given, q.term)) - fitted(q.given)) ** 2) for q in random}
    squares[RESIDUAL] = float(
        mean_model.strata.squares.sum() + weights @ (mean_model.y - fitted((MEAN, *layout.structure.terms))) ** 2
    )
    table = replace(table, residual_df=int(mean_model.n.sum()) - model_space(layout).rank)
    mean_model.check_error(int(table.residual_df), squares[RESIDUAL])
    return table, squares


def mean_squares(
    mean_model: CellMeanModel, hypotheses: list[TermNull], restricted: bool
) -> tuple[Expectations, dict[Term, float]]:
    """The expected mean squares, and each row's sum of squares."""
    layout = mean_model.layout
    known = None if layout.balanced else layout
    table = expected_mean_squares(
        hypotheses, hypotheses[0].notation, known, int(mean_model.n[0]), restricted=restricted, exactly=False
    )
    squares = {h.factors: mean_model.sum_of_squares(h) for h in hypotheses}
    squares[RESIDUAL] = squares.pop(table.absorbed) if table.absorbed else mean_model.residual()[1]
    mean_model.check_error(int(table.residual_df), squares[RESIDUAL])
    return table, squares


def class_size(mean_model: CellMeanModel, term: Term) -> int | None:
    """The number of observations in each class of a term, if it is the same in all."""
    sizes = class_sums(mean_model.layout.classes(term), mean_model.n)
    return int(sizes[0]) if np.ptp(sizes) == 0 else None


def is_chi_square(mean_model: CellMeanModel, row: ExpectedSquare, zero: Term | None = None) -> bool:
    """Whether a sum of squares is a multiple of a chi-square, when the variance of the term `zero` is zero.

    It is if each random term in it has classes of one size, and enters with that size as its coefficient: the row
    then lies wholly inside that term's span. Latin squares and unequal groups of subjects pass, unbalanced as they are.
    """
    return all(
        coefficient == class_size(mean_model, term) for term, coefficient in row.variances.items() if term != zero
    )


def exact_squares(mean_model: CellMeanModel, restricted: bool) -> tuple[Expectations, dict[Term, float]] | None:
    """The mean squares, if those of the random terms are independent multiples of chi-squares."""
    if not all(class_size(mean_model, term) for term in mean_model.layout.structure.random):
        return None
    table, squares = mean_squares(mean_model, term_hypotheses(mean_model.layout, 2, None, None), restricted)
    return (table, squares) if all(is_chi_square(mean_model, table.by_term[t]) for t in table.components) else None


def pivotal_squares(mean_model: CellMeanModel, restricted: bool) -> tuple[Expectations, dict[Term, float], str] | None:
    """Mean squares on which generalized tests can stand, with the name of the method."""
    if found := exact_squares(mean_model, restricted):
        return *found, "generalized"
    found = _unweighted_squares(mean_model, restricted)
    return found and (*found, "unweighted means")


def estimating_squares(observed: Observed, restricted: bool) -> tuple[Expectations, dict[Term, float]] | None:
    """Type II mean squares, if every random term has one that is free of fixed effects."""
    if observed.covariates or not observed.formula.intercept:
        return None
    mean_model = observed.mean_model(fixed=False)
    table, squares = mean_squares(mean_model, term_hypotheses(mean_model.layout, 2, None, None), restricted)
    rows = [table.by_term[term] for term in table.components]
    return (table, squares) if all(row.df and not row.fixed for row in rows) else None


def satterthwaite(
    table: Expectations, multiples: dict[Term, sp.Expr], squares: Mapping[Term, Floats | float]
) -> tuple[Any, Any]:
    """A combination of mean squares, and its df."""
    df = {term: int(table.by_term[term].df) for term in multiples}
    parts = {term: float(multiple) * squares[term] / df[term] for term, multiple in multiples.items()}
    total = sum(parts.values())
    if len(parts) == 1:
        return total, float(sum(df.values()))
    return total, total**2 / (sum(part**2 / df[term] for term, part in parts.items()) + 1e-300)
