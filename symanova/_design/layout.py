"""A structure with its filled cells: their labels, their counts and the classes into which each term sorts them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from math import prod

import numpy as np
from numpy.typing import NDArray

from symanova import _limits
from symanova._design.classes import Classes, Codes, nesting_found
from symanova._design.formula import Term
from symanova._design.structure import MEAN, Structure
from symanova._errors import SymanovaError
from symanova._text import counted, quoted

Cell = tuple[str, ...]

_UNSEEN = "(any)"
_MOST_EMPTY = 10_000


@dataclass(frozen=True, eq=False)
class Layout(Classes):
    structure: Structure
    cells: tuple[Cell, ...]
    """The filled cells, in the order of the levels."""
    levels: Mapping[str, tuple[str, ...]]
    counts: tuple[int, ...] | None
    """None when the counts are symbols."""
    notes: tuple[str, ...] = ()
    _classes: dict[Term, Codes] = field(default_factory=dict, repr=False)
    independent: dict[tuple[Term, ...], Codes] = field(default_factory=dict, repr=False)
    """Exact choices of independent columns, kept because they are costly."""

    def __len__(self) -> int:
        return len(self.cells)

    def __post_init__(self) -> None:
        self._classes[MEAN] = np.zeros(len(self), dtype=np.intp)

    @cached_property
    def positions(self) -> dict[str, Codes]:  # type: ignore[override]
        found = {}
        for column, factor in enumerate(self.structure.factors):
            place = {label: i for i, label in enumerate(self.levels[factor])}
            found[factor] = np.array([place[cell[column]] for cell in self.cells], dtype=np.intp)
        return found

    def labels(self, term: Term) -> list[Cell]:
        """The labels of each class of `term`."""
        return [self.part(self.cells[first], term) for first in self.firsts(term)]

    def indicators(self, *terms: Term) -> NDArray[np.int8]:
        """The model matrix of `terms`: a row for each cell, and a column of zeros and ones for each class."""
        entries, fix = len(self) * sum(map(self.size, terms)), "Drop high-order interactions or merge levels."
        _limits.check(entries, _limits.DENSE_ENTRIES, "entries in the model matrix", fix)
        blocks = [self.classes(term)[:, None] == np.arange(self.size(term)) for term in terms]
        return np.hstack([np.empty((len(self), 0), dtype=bool), *blocks]).astype(np.int8)

    def part(self, cell: Cell, term: Term) -> Cell:
        return tuple(cell[self.structure.factors.index(factor)] for factor in term)

    def describe(self, cell: Cell, term: Term | None = None) -> str:
        """(A=low, B=2)."""
        pairs = zip(self.structure.factors if term is None else term, cell, strict=True)
        return "(" + ", ".join(f"{factor}={label}" for factor, label in pairs) + ")"

    @cached_property
    def children(self) -> dict[str, dict[Cell, list[str]]]:
        """For each factor, its levels within each class of its parents."""
        found: dict[str, dict[Cell, list[str]]] = {}
        for factor in self.structure.factors:
            term = self.structure.own(factor)
            at = term.index(factor)
            found[factor] = {}
            for labels in self.labels(term):
                found[factor].setdefault(labels[:at] + labels[at + 1 :], []).append(labels[at])
        return found

    @cached_property
    def breadth(self) -> dict[str, int]:
        """For each factor, its largest number of levels within one class of its parents."""
        return {factor: max(map(len, within.values())) for factor, within in self.children.items()}

    @cached_property
    def regular(self) -> bool:
        """No cell is empty and no nesting is ragged."""
        return len(self) == prod(self.breadth.values())

    @property
    def balanced(self) -> bool:
        return self.regular and self.counts is not None and len(set(self.counts)) == 1

    def grid(self) -> Iterator[tuple[Cell, int]]:
        """Every cell that the structure allows, filled or not, and the number of ways in which it was one of many.

        Equal weights at every stage give a cell the reciprocal of that number.
        """
        structure = self.structure
        parents = {factor: structure.parents(factor) for factor in structure.factors}

        def extend(chosen: dict[str, str], ways: int) -> Iterator[tuple[Cell, int]]:
            if len(chosen) == len(parents):
                yield tuple(chosen[factor] for factor in parents), ways
                return
            factor = structure.outside_in[len(chosen)]
            options = self.children[factor].get(tuple(chosen[p] for p in parents[factor]), [_UNSEEN])
            for label in options:
                yield from extend({**chosen, factor: label}, ways * len(options))

        return extend({}, 1)

    @cached_property
    def empty(self) -> tuple[Cell, ...]:
        """The empty cells, or the first of them when they are past counting."""
        if self.regular:
            return ()
        filled = set(self.cells)
        return tuple(islice((cell for cell, _ in self.grid() if cell not in filled), _MOST_EMPTY))


def build_layout(
    structure: Structure, cells: Sequence[Cell], levels: Mapping[str, Sequence[str]], counts: Sequence[int] | None
) -> Layout:
    """Check filled cells against a structure, and note the nesting and the empty cells that they show."""
    _limits.check(len(cells), _limits.CELLS, "cells", "Use fewer factors or merge levels.")
    used = {factor: {cell[column] for cell in cells} for column, factor in enumerate(structure.factors)}
    for factor, labels in used.items():
        if len(labels) < 2:
            raise SymanovaError(
                f"The factor {quoted(factor)} has only one level, {quoted(min(labels))}, so there is nothing "
                "to compare. Remove it from the formula."
            )
    kept = {factor: tuple(label for label in levels[factor] if label in used[factor]) for factor in used}
    layout = Layout(structure, tuple(cells), kept, None if counts is None else tuple(counts))
    nested, notes = nesting_found(structure, layout)
    layout = replace(layout, structure=nested, notes=notes) if notes else layout
    if not layout.empty:
        return layout
    many = len(layout.empty)
    names = "; ".join(map(layout.describe, layout.empty[:12])) + ("; and others" if many > 12 else "")
    start = ("At least " if many == _MOST_EMPTY else "") + counted(many, "cell is", "cells are")
    return replace(layout, notes=(*layout.notes, f"{start} empty: {names}."))
