"""The matrix of a reduction when the levels are fixed and the weights are symbols.

Expanding such a matrix explodes, so nothing is expanded. The largest given term is absorbed by averaging, the other
columns are eliminated one by one, and each intermediate result gets a name: n_1_dot for a margin, q_1 for the rest.
"""

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symanova import _limits
from symanova._derivation.algebra.exact import Exact
from symanova._derivation.algebra.spaces import Space
from symanova._derivation.matrices.question import Question
from symanova._derivation.matrices.rows import Rows, new_classes
from symanova._design.layout import Layout

_FIX = "Give numeric counts, or leave the numbers of levels open to get the general formula."
_Mask = NDArray[np.bool_]


class Namer:
    def __init__(self, layout: Layout, letter: str) -> None:
        factors = layout.structure.factors
        self.places = np.array(
            [[layout.levels[f].index(c[i]) + 1 for i, f in enumerate(factors)] for c in layout.cells]
        )
        self.letter = letter
        self.weights = [self._symbol(list(place)) for place in self.places]
        self.names: dict[sp.Symbol, sp.Expr] = {}
        self._known: dict[sp.Expr, sp.Symbol] = {}

    def _symbol(self, subscripts: list[object]) -> sp.Symbol:
        return sp.Symbol("_".join(map(str, [self.letter, *subscripts])))

    def total(self, cells: _Mask) -> sp.Expr:
        """The weight of one class of some term."""
        places = self.places[cells]
        weight = sp.Add(*(self.weights[cell] for cell in np.flatnonzero(cells)))
        if len(places) < 2:
            return weight
        name = self._symbol([column[0] if np.ptp(column) == 0 else "dot" for column in places.T])
        self.names[name] = weight
        return name

    def name(self, value: sp.Expr) -> sp.Expr:
        if sp.count_ops(value) < 2:
            return value
        if value not in self._known:
            self._known[value] = sp.Symbol(f"q_{len(self._known) + 1}")
            self.names[self._known[value]] = value
        return self._known[value]


def cell_weights(layout: Layout, letter: str) -> list[sp.Symbol]:
    return Namer(layout, letter).weights


def eliminate(gram: list[list[sp.Expr]], namer: Namer) -> None:
    """Gaussian elimination, in place, on the upper triangle of the leading square of `gram`."""
    size = len(gram)
    for i in range(size):
        for j in range(i + 1, size):
            for k in range(j, len(gram[j])):
                gram[j][k] = namer.name(gram[j][k] - gram[i][j] * gram[i][k] / gram[i][i])


def _solve(gram: list[list[sp.Expr]], namer: Namer) -> list[list[sp.Expr]]:
    """The solutions, one list an unknown."""
    eliminate(gram, namer)
    size = len(gram)
    solved: list[list[sp.Expr]] = [[] for _ in gram]
    for i in reversed(range(size)):
        for k, right in enumerate(gram[i][size:]):
            rest = sp.Add(*(gram[i][j] * solved[j][k] for j in range(i + 1, size)))
            solved[i].append(namer.name((right - rest) / gram[i][i]))
    return solved


def symbolic_rows(layout: Layout, question: Question) -> Rows:
    _limits.check(len(layout), _limits.SYMBOLIC_CELLS, "cells for symbolic counts", _FIX)
    namer, known = Namer(layout, question.weights.letter), Space(layout, question.given)
    classes = new_classes(layout, question)
    anchors = layout.firsts(question.term)[classes].tolist()
    own = layout.indicators(question.term).T.astype(bool)
    groups = list(layout.indicators(*known.tops[:1]).T.astype(bool))
    weights = np.array(namer.weights, dtype=object)
    if not groups:
        return Rows(np.array([weights / namer.total(own[0])]), anchors, namer.names)
    if question.within is not None:
        averages = [weights * cells.astype(int) / namer.total(cells) for cells in own]
        lasts = [layout.classes(question.term)[next(g for g in groups if g[anchor])].max() for anchor in anchors]
        differences = np.array([averages[c] - averages[last] for c, last in zip(classes, lasts, strict=True)])
        return Rows(differences, anchors, namer.names)

    others = list(known.extra().T.astype(bool))
    _limits.check(len(others), _limits.SYMBOLIC_UNKNOWNS, "effects to eliminate with symbolic counts", _FIX)
    columns = [*others, *own[classes]]

    def inner(a: _Mask, b: _Mask) -> sp.Expr:
        shared = (
            namer.total(a & g) * namer.total(b & g) / namer.total(g) for g in groups if (a & g).any() and (b & g).any()
        )
        return namer.name(namer.total(a & b) - sp.Add(*shared))

    solved = _solve(
        [[inner(a, b) if j >= i else 0 for j, b in enumerate(columns)] for i, a in enumerate(others)], namer
    )
    entries = np.zeros((len(classes), len(layout)), dtype=object)
    for row, target in enumerate(own[classes]):
        parts = [(sp.S.One, target), *((-slopes[row], column) for slopes, column in zip(solved, others, strict=True))]
        for group in groups:
            average = sp.Add(*(slope * namer.total(column & group) for slope, column in parts)) / namer.total(group)
            average = namer.name(average) if others else average
            for cell in np.flatnonzero(group):
                entries[row, cell] = weights[cell] * (sp.Add(*(s for s, column in parts if column[cell])) - average)
    return Rows(entries, anchors, namer.names)


def written_out(rows: Rows) -> Exact:
    """The entries with every abbreviation replaced by what it stands for."""
    sizes: dict[sp.Symbol, int] = {}

    def size(value: sp.Expr) -> int:
        return sum(sizes.get(node, 1) for node in sp.preorder_traversal(value) if node.is_Atom)

    for name, value in rows.names.items():
        sizes[name] = size(value)
    fix = "Use the equations, which name repeated parts, or give numeric counts."
    total = sum(size(sp.S(entry)) for entry in rows.entries.flat)
    _limits.check(total, _limits.SYMBOLIC_SIZE, "symbols in this matrix when it is written out", fix)
    full: dict[sp.Symbol, sp.Expr] = {}
    for name, value in rows.names.items():
        full[name] = value.xreplace(full)
    return np.array([[sp.S(entry).xreplace(full) for entry in row] for row in rows.entries], dtype=object)
