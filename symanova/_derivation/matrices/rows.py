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
class Rows:
    entries: Exact
    """A row for each df and a column for each filled cell."""
    anchors: list[int]
    """For each row, a cell of the class that it sets against the others."""
    names: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)
    """The abbreviations in symbolic entries, each defined in terms of earlier ones."""


def model_space(layout: Layout) -> Space:
    return Space(layout, (MEAN, *layout.structure.terms))


def new_classes(layout: Layout, question: Question) -> list[int]:
    """The classes of the term whose columns add to those of the given terms."""
    known = Space(layout, question.given).columns()
    chosen = exact.pivots(np.hstack([known, layout.indicators(question.term)]))
    return [column - known.shape[1] for column in chosen[known.shape[1] :]]


def anchored(layout: Layout, term: Term, entries: Exact) -> Rows:
    """Change basis so that the rows are in echelon form on the classes of `term`."""
    margins = entries if layout.size(term) == len(layout) else exact.product(entries, layout.indicators(term))
    both, classes = exact.echelon(np.hstack([margins, entries]))
    return Rows(both[:, margins.shape[1] :], layout.firsts(term)[classes].tolist())


def _free_of_weights(layout: Layout, question: Question) -> Rows:
    """All contrasts of the model that vanish on the given terms, each on as few cells as elimination finds."""
    model, known = model_space(layout), Space(layout, question.given).columns()
    if model.rank == len(layout):
        basis = exact.nullspace(known.T)
        if layout.size(question.term) == len(layout):
            return Rows(basis, [next(j for j, value in enumerate(row) if value) for row in basis])
        return anchored(layout, question.term, basis)
    cells = sorted(len(layout) - 1 - cell for cell in exact.pivots(model.columns()[::-1].T))
    basis = exact.nullspace(known[cells].T)
    entries = np.zeros((len(basis), len(layout)), dtype=object)
    entries[:, cells] = basis
    return anchored(layout, question.term, entries)


def _reduction(layout: Layout, question: Question, weights: Exact) -> Rows:
    """The weighted least-squares estimates of the term's effects, fitted together with the given terms."""
    classes = new_classes(layout, question)
    columns = np.hstack([Space(layout, question.given).columns(), layout.indicators(question.term)[:, classes]])
    weighted = columns.T.astype(object) * weights
    gram, known = exact.product(weighted, columns), columns.shape[1] - len(classes)
    anchors = layout.firsts(question.term)[classes].tolist()
    picks = np.eye(columns.shape[1], dtype=int)[:, known:]
    bases = [exact.product(exact.solve(gram, picks).T, weighted)]
    if len(question.tops) == 1 and question.within is None:
        # With uneven weights Searle's form, each class against the averages around it, has far smaller fractions.
        entries = weighted[known:] - exact.product(gram[known:, :known] / gram.diagonal()[:known], weighted[:known])
        bases.append(entries / (entries * columns[:, known:].T).sum(axis=1, keepdims=True))
    return Rows(min(bases, key=lambda basis: sum(len(str(value)) for value in basis.flat)), anchors)


def third_type(layout: Layout, question: Question) -> Rows:
    """SAS's Type III: the functions in the term and those above it that are orthogonal to their own hypotheses."""
    model = model_space(layout)
    basis = None if model.rank == len(layout) else model.columns()

    def orthogonal_to(rows: Exact) -> Exact:
        if basis is None:
            return exact.nullspace(rows)
        return exact.product(exact.nullspace(exact.product(rows, basis)), basis.T)

    first, later = (layout.indicators(*terms) for terms in layout.structure.tiers(question.term))
    rest = orthogonal_to(Space(layout, (*question.given, question.term)).columns().T)
    higher = exact.product(rest, first, first.T)
    if later.size:
        unseen = exact.product(exact.nullspace(exact.product(rest, first).T), rest) if first.size else rest
        higher = np.vstack([higher, exact.product(unseen, later, later.T)])
    entries = orthogonal_to(np.vstack([Space(layout, question.given).columns().T, higher]))
    return anchored(layout, question.term, entries)


def exact_rows(layout: Layout, question: Question) -> Rows:
    """For a question that is free of weights, has numeric ones, or follows the Type III rule."""
    if question.rule == "III":
        return third_type(layout, question)
    if not question.free:
        return _reduction(layout, question, exact.vector(question.weights.values or ()))
    if layout.regular and model_space(layout).rank < len(layout):
        return _reduction(layout, question, exact.vector([1] * len(layout)))
    return _free_of_weights(layout, question)


def best_rows(layout: Layout, rows: Exact) -> Exact:
    """The same functions of the model's means, as the least-squares estimates weight the observed ones."""
    model = model_space(layout)
    if model.rank == len(layout):
        return rows
    columns = model.columns()
    weighted = columns.T.astype(object) * exact.vector(layout.counts or ())
    return exact.product(rows, columns, exact.solve(exact.product(weighted, columns), weighted))
