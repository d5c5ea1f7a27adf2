"""The classes into which terms sort cells. No label is needed, so a million cells cost little."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from symanova._design.formula import Term
from symanova._design.structure import MEAN, Structure, without
from symanova._text import listed

Codes = NDArray[np.intp]


def numbered(keys: Codes) -> Codes:
    """Each key's place among the distinct ones."""
    if keys.max() > 8 * len(keys):
        return np.unique(keys, return_inverse=True)[1]
    return (np.cumsum(np.bincount(keys) > 0) - 1)[keys]


class Classes:
    """`positions` gives, for each factor, the place of each cell's level."""

    def __init__(self, positions: Mapping[str, Codes], cells: int) -> None:
        self.positions, self._classes = positions, {MEAN: np.zeros(cells, dtype=np.intp)}

    def classes(self, term: Term) -> Codes:
        """For each cell, the number of its class under `term`."""
        if term not in self._classes:
            last = self.positions[term[-1]]
            self._classes[term] = numbered(self.classes(term[:-1]) * (last.max() + 1) + last)
        return self._classes[term]

    def size(self, term: Term) -> int:
        return int(self.classes(term).max()) + 1

    def firsts(self, term: Term) -> Codes:
        """The first cell in each class of `term`."""
        return np.unique(self.classes(term), return_index=True)[1]

    def determines(self, fine: Term, coarse: Term) -> bool:
        """Whether each class of `fine` lies within one class of `coarse`."""
        inner, outer, seen = self.classes(fine), self.classes(coarse), np.empty(self.size(fine), dtype=np.intp)
        seen[inner] = outer
        return bool((seen[inner] == outer).all())


def nesting_found(structure: Structure, cells: Classes) -> tuple[Structure, tuple[str, ...]]:
    """The structure with the nesting that the cells show, and a note on each such factor."""
    found = {}
    for factor in structure.factors:
        own = structure.own(factor)
        others = (f for f in without(structure.factors, own) if factor not in structure.parents(f))
        outer = tuple(f for f in others if cells.determines(own, (f,)) and not cells.determines(structure.own(f), own))
        if outer:
            found[factor] = outer
    notes = tuple(
        f"Each level of {factor} occurs with one level of {listed(outer)} only, so {factor} is treated as nested."
        for factor, outer in found.items()
    )
    return structure.nested(found) if found else structure, notes


def places_within(groups: Codes) -> Codes:
    """Each entry's place among those of its group."""
    order, places = np.argsort(groups, kind="stable"), np.empty(len(groups), dtype=np.intp)
    places[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return places
