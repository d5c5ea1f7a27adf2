"""The classes into which terms sort cells. No label is needed, so a million cells cost little.

Two cells are in one class of a term when they have the same level of each of its factors. The classes are numbered
from 0 in the order of the levels, the last factor changing fastest. With the cells (1,1), (1,2) and (2,2) of A and B,
the classes of A are [0, 0, 1], those of B are [0, 1, 1], and those of A:B are [0, 1, 2].
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from symanova._design.formula import Term
from symanova._design.structure import MEAN, Structure, without
from symanova._notes import Kind, Note
from symanova._text import listed

Codes = NDArray[np.intp]

_MOST_SLOTS_A_KEY = 8
"""Counting keys is quicker than sorting them, but takes a slot for each value up to the largest. This bounds the
memory that it may take."""


def numbered(keys: Codes) -> Codes:
    """Each key's place among the distinct ones."""
    if keys.max() > _MOST_SLOTS_A_KEY * len(keys):
        return np.unique(keys, return_inverse=True)[1]
    places = np.cumsum(np.bincount(keys) > 0) - 1
    return places[keys]


class Classes:
    """`positions` gives, for each factor, the place of each cell's level."""

    def __init__(self, positions: Mapping[str, Codes], cells: int) -> None:
        self.positions = positions
        self._classes = {MEAN: np.zeros(cells, dtype=np.intp)}

    def classes(self, term: Term) -> Codes:
        """For each cell, the number of its class under `term`."""
        if term not in self._classes:
            # Numbering afresh after each factor keeps the keys small, however many factors there are.
            last = self.positions[term[-1]]
            self._classes[term] = numbered(self.classes(term[:-1]) * (last.max() + 1) + last)
        return self._classes[term]

    def size(self, term: Term) -> int:
        """The number of classes of `term`."""
        return int(self.classes(term).max()) + 1

    def firsts(self, term: Term) -> Codes:
        """The first cell in each class of `term`."""
        return np.unique(self.classes(term), return_index=True)[1]

    def determines(self, fine: Term, coarse: Term) -> bool:
        """Whether each class of `fine` lies within one class of `coarse`."""
        inner = self.classes(fine)
        outer = self.classes(coarse)
        # Each fine class takes the coarse class of one of its cells, and its other cells must then agree.
        outer_of_class = np.empty(self.size(fine), dtype=np.intp)
        outer_of_class[inner] = outer
        return bool((outer_of_class[inner] == outer).all())


def _parents_shown(structure: Structure, cells: Classes, factor: str) -> Term:
    """The factors in which the cells show `factor` to be nested, though the formula does not say so."""
    term = structure.own(factor)
    parents = []
    for other in without(structure.factors, term):
        if factor in structure.parents(other):
            continue
        # Two factors that determine each other are aliases, and neither is nested in the other.
        if cells.determines(term, structure.own(other)) and not cells.determines(structure.own(other), term):
            parents.append(other)
    return tuple(parents)


def nesting_found(structure: Structure, cells: Classes) -> tuple[Structure, tuple[Note, ...]]:
    """The structure with the nesting that the cells show, and a note on each such factor."""
    parents_of = {}
    notes = []
    for factor in structure.factors:
        if parents := _parents_shown(structure, cells, factor):
            parents_of[factor] = parents
            words = (
                f"Each level of {factor} occurs with one level of {listed(parents)} only, "
                f"so {factor} is treated as nested."
            )
            notes.append(Note(Kind.DESIGN, words, about=[factor]))
    if not parents_of:
        return structure, ()
    return structure.nested(parents_of), tuple(notes)


def places_within(groups: Codes) -> Codes:
    """Each entry's place among those of its group: [5, 7, 5, 5] gives [0, 0, 1, 2]."""
    order = np.argsort(groups, kind="stable")
    in_order = groups[order]
    places = np.empty(len(groups), dtype=np.intp)
    places[order] = np.arange(len(groups)) - np.searchsorted(in_order, in_order)
    return places
