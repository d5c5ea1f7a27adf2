"""The matrix of a reduction when the levels are fixed and the weights are symbols.

A row of R(term | given) is the weights times a class's indicator less its weighted fit by the given terms.
Expanding such a matrix explodes, so nothing is expanded. The largest given term is absorbed by averaging, the other
columns are eliminated one by one, and each intermediate result gets a name: n_1_dot for a margin, q_1 for the rest.
Names are numbered as they are made, so the order of the steps here is the order of what is printed.
"""

from collections.abc import Sequence

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symanova import _limits
from symanova._derivation.algebra.exact import Exact
from symanova._derivation.algebra.spaces import Space
from symanova._derivation.matrices.question import Question, Weights
from symanova._derivation.matrices.rows import HypothesisRows, new_classes
from symanova._design.layout import Layout
from symanova._notes import USERS_CHOICE, Advice

_Mask = NDArray[np.bool_]
"""Which cells are in a class. It is also the class's column of the model matrix."""

_COUNTS = Weights("counts")
_FEWEST_OPERATIONS_TO_NAME = 2
"""One sum or one product is as short as a name for it."""


class Namer:
    """The symbols for the cells' weights, and the abbreviations that have been made of them."""

    def __init__(self, layout: Layout, letter: str) -> None:
        self.letter = letter
        self.places = np.array([_level_numbers(layout, cell) for cell in layout.cells])
        """(cells, factors): the subscripts of each cell."""
        self.weights = [self._symbol(list(place)) for place in self.places]
        self.names: dict[sp.Symbol, sp.Expr] = {}
        """What each abbreviation stands for, in terms of earlier ones."""
        self._name_of: dict[sp.Expr, sp.Symbol] = {}

    def _symbol(self, subscripts: list[object]) -> sp.Symbol:
        return sp.Symbol("_".join(map(str, [self.letter, *subscripts])))

    def total(self, cells: _Mask) -> sp.Expr:
        """The weight of one class of some term, with a dot for each subscript that varies within it."""
        places = self.places[cells]
        weight = sp.Add(*(self.weights[cell] for cell in np.flatnonzero(cells)))
        if len(places) < 2:
            return weight
        name = self._symbol([column[0] if np.ptp(column) == 0 else "dot" for column in places.T])
        self.names[name] = weight
        return name

    def name(self, value: sp.Expr) -> sp.Expr:
        """q_1, q_2 and so on. The same value always gets the same name."""
        if sp.count_ops(value) < _FEWEST_OPERATIONS_TO_NAME:
            return value
        if value not in self._name_of:
            name = sp.Symbol(f"q_{len(self._name_of) + 1}")
            self._name_of[value] = name
            self.names[name] = value
        return self._name_of[value]


def _level_numbers(layout: Layout, cell: Sequence[str]) -> list[int]:
    labels = zip(layout.structure.factors, cell, strict=True)
    return [layout.levels[factor].index(label) + 1 for factor, label in labels]


def cell_weights(layout: Layout, letter: str) -> list[sp.Symbol]:
    return Namer(layout, letter).weights


def eliminate(gram: list[list[sp.Expr]], namer: Namer) -> None:
    """Gaussian elimination, in place, on the upper triangle of the leading square of `gram`.

    That square is symmetric and positive definite, so no pivot is zero. Further columns are right-hand sides.
    """
    size = len(gram)
    for i in range(size):
        for j in range(i + 1, size):
            for k in range(j, len(gram[j])):
                gram[j][k] = namer.name(gram[j][k] - gram[i][j] * gram[i][k] / gram[i][i])


def _solve(gram: list[list[sp.Expr]], namer: Namer) -> list[list[sp.Expr]]:
    """For each unknown, its value for each right-hand side."""
    eliminate(gram, namer)
    size = len(gram)
    solutions: list[list[sp.Expr]] = [[] for _ in gram]
    for i in reversed(range(size)):
        for k, right in enumerate(gram[i][size:]):
            of_later_unknowns = sp.Add(*(gram[i][j] * solutions[j][k] for j in range(i + 1, size)))
            solutions[i].append(namer.name((right - of_later_unknowns) / gram[i][i]))
    return solutions


def _option_with_symbols(weights: Weights) -> str:
    """Numeric counts are no help while the weights are other symbols."""
    return "counts" if weights.kind == "counts" else "weights"


def _advice_to_give_numbers(weights: Weights) -> Advice:
    if weights.kind == "counts":
        return Advice(give={"counts": USERS_CHOICE}, leave_out=("levels",))
    return Advice(give={"weights": USERS_CHOICE})


def _check_size(size: int, limit: int, what: str, weights: Weights) -> None:
    option = _option_with_symbols(weights)
    fix = f"Give numeric {option}, or leave the numbers of levels open to get the general formula."
    advice = [_advice_to_give_numbers(weights), Advice(leave_out=("levels", "counts"))]
    _limits.check(size, limit, what, fix, advice)


def symbolic_rows(layout: Layout, question: Question) -> HypothesisRows:
    _check_size(len(layout), _limits.SYMBOLIC_CELLS, "cells for symbolic counts", question.weights)
    namer = Namer(layout, question.weights.letter)
    given = Space(layout, question.given)
    classes = new_classes(layout, question)
    term_classes = _masks(layout.indicators(question.term))
    groups = _masks(layout.indicators(*given.tops[:1]))

    if not groups:
        # Only the mean is adjusted for nothing.
        entries = np.array([np.array(namer.weights, dtype=object) / namer.total(term_classes[0])])
    elif question.within is not None:
        entries = _against_last_in_group(namer, term_classes, classes, groups)
    else:
        others = _masks(given.extra())
        _check_size(
            len(others), _limits.SYMBOLIC_UNKNOWNS, "effects to eliminate with symbolic counts", question.weights
        )
        entries = _weighted_residuals(namer, [term_classes[number] for number in classes], groups, others)
    return HypothesisRows(entries, anchors=layout.firsts(question.term)[classes].tolist(), names=namer.names)


def _masks(indicators: NDArray[np.int8]) -> list[_Mask]:
    return list(indicators.T.astype(bool))


def _against_last_in_group(namer: Namer, term_classes: list[_Mask], tested: list[int], groups: list[_Mask]) -> Exact:
    """Where each class lies within a group: the weighted mean of each tested class less that of its group's last."""
    weights = np.array(namer.weights, dtype=object)
    means = [weights * cells.astype(int) / namer.total(cells) for cells in term_classes]
    group_of_cell = np.argmax(groups, axis=0)
    group_of_class = [group_of_cell[cells][0] for cells in term_classes]
    last_in_group = {group: number for number, group in enumerate(group_of_class)}
    return np.array([means[number] - means[last_in_group[group_of_class[number]]] for number in tested])


def _weighted_residuals(namer: Namer, tested: list[_Mask], groups: list[_Mask], others: list[_Mask]) -> Exact:
    """For each tested class, the weights times its residuals from the fit of the groups and the other columns."""
    slopes = _slopes_within_groups(namer, tested, groups, others)
    entries = np.zeros((len(tested), len(namer.weights)), dtype=object)
    for row, cells in enumerate(tested):
        # The residual is this combination of columns, less its average in each group.
        combination = [(sp.S.One, cells)]
        combination += [(-slope[row], column) for slope, column in zip(slopes, others, strict=True)]
        for group in groups:
            total = sp.Add(*(multiplier * namer.total(column & group) for multiplier, column in combination))
            average = total / namer.total(group)
            if others:
                average = namer.name(average)
            for cell in np.flatnonzero(group):
                value = sp.Add(*(multiplier for multiplier, column in combination if column[cell]))
                entries[row, cell] = namer.weights[cell] * (value - average)
    return entries


def _slopes_within_groups(
    namer: Namer, tested: list[_Mask], groups: list[_Mask], others: list[_Mask]
) -> list[list[sp.Expr]]:
    """For each of the other columns, its coefficient in the weighted regression of each tested class."""

    def centred_product(first: _Mask, second: _Mask) -> sp.Expr:
        overall = namer.total(first & second)
        between_groups = [
            namer.total(first & group) * namer.total(second & group) / namer.total(group)
            for group in groups
            if (first & group).any() and (second & group).any()
        ]
        return namer.name(overall - sp.Add(*between_groups))

    columns = [*others, *tested]
    upper_triangle = []
    for i, first in enumerate(others):
        upper_triangle.append([sp.S.Zero] * i + [centred_product(first, second) for second in columns[i:]])
    return _solve(upper_triangle, namer)


def written_out(rows: HypothesisRows, weights: Weights = _COUNTS) -> Exact:
    """The entries with every abbreviation replaced by what it stands for. Their symbols are the `weights`."""
    _limits.check(
        _symbols_when_written_out(rows),
        _limits.SYMBOLIC_SIZE,
        "symbols in this matrix when it is written out",
        f"Use the equations, which name repeated parts, or give numeric {_option_with_symbols(weights)}.",
        advice=[_advice_to_give_numbers(weights)],
    )
    in_full: dict[sp.Symbol, sp.Expr] = {}
    for name, value in rows.names.items():
        in_full[name] = value.xreplace(in_full)
    return np.array([[sp.S(entry).xreplace(in_full) for entry in row] for row in rows.entries], dtype=object)


def _symbols_when_written_out(rows: HypothesisRows) -> int:
    """Counted through the abbreviations, since the number can be too large to reach by writing them out."""
    sizes: dict[sp.Symbol, int] = {}

    def size(value: sp.Expr) -> int:
        return sum(sizes.get(node, 1) for node in sp.preorder_traversal(value) if node.is_Atom)

    for name, value in rows.names.items():
        sizes[name] = size(value)
    return sum(size(sp.S(entry)) for entry in rows.entries.flat)
