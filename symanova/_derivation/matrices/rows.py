"""The exact matrix L of a hypothesis, in a basis that compares levels with each other.

Many matrices state one hypothesis. The one chosen has, on the tested term's own classes, the plainest contrasts:
each level against the last, or each tetrad against the last row and column. For a 2 x 2 with counts 1, 3 / 2, 2
the Type I row for A is (1/4, 3/4, -1/2, -1/2): it sums to +1 on the first level and to -1 on the second.
"""

from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from symanova._derivation.algebra import exact
from symanova._derivation.algebra.exact import Exact
from symanova._derivation.algebra.spaces import Space
from symanova._derivation.matrices.question import Question
from symanova._design.formula import Term
from symanova._design.layout import Layout
from symanova._design.structure import MEAN


@dataclass(frozen=True)
class HypothesisRows:
    entries: Exact
    """A row for each df and a column for each filled cell."""
    anchors: list[int]
    """For each row, a cell of the class that it sets against the others."""
    names: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)
    """The abbreviations in symbolic entries, each defined in terms of earlier ones."""


def model_space(layout: Layout) -> Space:
    return Space(layout, (MEAN, *layout.structure.terms))


def new_classes(layout: Layout, question: Question) -> list[int]:
    """The classes of the term whose columns add to those of the given terms. There is one for each df."""
    given = Space(layout, question.given).columns()
    given_rank = given.shape[1]
    independent = exact.pivots(np.hstack([given, layout.indicators(question.term)]))
    return [column - given_rank for column in independent[given_rank:]]


def exact_rows(layout: Layout, question: Question) -> HypothesisRows:
    """For a question that is free of weights, has numeric ones, or follows the Type III rule."""
    if question.rule == "III":
        return third_type(layout, question)
    if not question.free:
        return _reduction(layout, question, exact.vector(question.weights.values or ()))
    if layout.regular and model_space(layout).rank < len(layout):
        # Any weights state the same hypothesis within the model. Equal ones state it in marginal means.
        return _reduction(layout, question, exact.vector([1] * len(layout)))
    return _free_of_weights(layout, question)


def _anchored(layout: Layout, term: Term, entries: Exact) -> HypothesisRows:
    """Change basis so that the rows' sums over the classes of `term` are in echelon form."""
    class_sums = entries if layout.size(term) == len(layout) else exact.product(entries, layout.indicators(term))
    reduced, pivot_classes = exact.echelon(np.hstack([class_sums, entries]))
    return HypothesisRows(reduced[:, class_sums.shape[1] :], anchors=layout.firsts(term)[pivot_classes].tolist())


def _free_of_weights(layout: Layout, question: Question) -> HypothesisRows:
    """All contrasts of the model that vanish on the given terms, each on as few cells as elimination finds."""
    model = model_space(layout)
    given = Space(layout, question.given).columns()
    if model.rank == len(layout):
        contrasts = exact.nullspace(given.T)
        if layout.size(question.term) == len(layout):
            # The classes are the cells, on which the null space is in echelon form already.
            return HypothesisRows(contrasts, anchors=[_first_nonzero(row) for row in contrasts])
        return _anchored(layout, question.term, contrasts)

    # As many cells as the model has dimensions fix all its means. The last such cells are used.
    places_from_end = exact.pivots(model.columns()[::-1].T)
    cells = sorted(len(layout) - 1 - place for place in places_from_end)
    contrasts = exact.nullspace(given[cells].T)
    entries = np.zeros((len(contrasts), len(layout)), dtype=object)
    entries[:, cells] = contrasts
    return _anchored(layout, question.term, entries)


def _first_nonzero(row: Exact) -> int:
    return next(column for column, value in enumerate(row) if value)


def _reduction(layout: Layout, question: Question, weights: Exact) -> HypothesisRows:
    """The weighted least-squares estimates of the term's effects, fitted together with the given terms.

    With X = (X0, X1) the independent columns of the given terms and of the term, they are the rows of
    (X'WX)^-1 X'W that belong to X1.
    """
    classes = new_classes(layout, question)
    given = Space(layout, question.given).columns()
    tested = layout.indicators(question.term)[:, classes]
    given_rank = given.shape[1]
    columns = np.hstack([given, tested])
    weighted = columns.T.astype(object) * weights
    gram = exact.product(weighted, columns)
    picks = np.eye(columns.shape[1], dtype=int)[:, given_rank:]
    entries = exact.product(exact.solve(gram, picks).T, weighted)

    if len(question.tops) == 1 and question.within is None:
        # With uneven weights Searle's form, each class against the averages around it, has far smaller fractions.
        # It is X1'W - X1'WX0 (X0'WX0)^-1 X0'W, where X0'WX0 is diagonal, scaled to sum to 1 on each row's class.
        shares = gram[given_rank:, :given_rank] / gram.diagonal()[:given_rank]
        searles = weighted[given_rank:] - exact.product(shares, weighted[:given_rank])
        searles = searles / (searles * tested.T).sum(axis=1, keepdims=True)
        entries = min(entries, searles, key=_printed_length)
    return HypothesisRows(entries, anchors=layout.firsts(question.term)[classes].tolist())


def _printed_length(entries: Exact) -> int:
    return sum(len(str(value)) for value in entries.flat)


def third_type(layout: Layout, question: Question) -> HypothesisRows:
    """SAS's Type III: the functions in the term and those above it that are orthogonal to their own hypotheses.

    With X0 the given terms, X1 the tested one and X2 those that contain it, let B span the part of the model that is
    orthogonal to (X0, X1). The hypothesis is the part of the model that is orthogonal to (X0, X2 X2' B).

    Where random factors are nested in fixed ones, X2 comes in the two tiers of `Structure.tiers`. The later tier acts
    only on the part of B that is orthogonal to the first.
    """
    model = model_space(layout)
    basis = None if model.rank == len(layout) else model.columns()

    def orthogonal_to(rows: Exact) -> Exact:
        """Rows that span the part of the model that is orthogonal to these."""
        if basis is None:
            return exact.nullspace(rows)
        return exact.product(exact.nullspace(exact.product(rows, basis)), basis.T)

    first_tier, later_tier = (layout.indicators(*terms) for terms in layout.structure.tiers(question.term))
    beyond_term = orthogonal_to(Space(layout, (*question.given, question.term)).columns().T)
    higher = exact.product(beyond_term, first_tier, first_tier.T)
    if later_tier.size:
        beyond_first_tier = beyond_term
        if first_tier.size:
            combinations = exact.nullspace(exact.product(beyond_term, first_tier).T)
            beyond_first_tier = exact.product(combinations, beyond_term)
        higher = np.vstack([higher, exact.product(beyond_first_tier, later_tier, later_tier.T)])
    entries = orthogonal_to(np.vstack([Space(layout, question.given).columns().T, higher]))
    return _anchored(layout, question.term, entries)


def best_rows(layout: Layout, rows: Exact) -> Exact:
    """The same functions of the model's means, as the least-squares estimates weight the observed ones.

    That is L X (X'NX)^-1 X'N, with X the model's columns and the counts on the diagonal of N.
    """
    model = model_space(layout)
    if model.rank == len(layout):
        return rows
    columns = model.columns()
    weighted = columns.T.astype(object) * exact.vector(layout.counts or ())
    return exact.product(rows, columns, exact.solve(exact.product(weighted, columns), weighted))
