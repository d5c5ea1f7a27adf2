"""Read the levels and counts of a design in all the forms that `Design` takes.

A factor's entry in `levels` is a number, a symbol or a list of labels. For a nested factor a list of whole numbers
is not labels: it is ragged nesting, with a number of levels for each class of the parents. So in `A/B`, the levels
{"A": 2, "B": [2, 3]} give the five cells (1,1), (1,2), (2,1), (2,2) and (2,3).

Counts come as nested lists, as a dict by cell, or as a table. A count of 0 is an empty cell.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from math import prod
from numbers import Integral
from typing import Any

import numpy as np
import sympy as sp

from symanova import _limits
from symanova._data.cells import Cells, from_counts, from_rows, has_counts
from symanova._data.ordering import as_declared, by_default
from symanova._data.values import Reading
from symanova._design.formula import Formula
from symanova._design.layout import Cell, Layout, build_layout
from symanova._design.structure import Structure
from symanova._errors import SymanovaError
from symanova._inference.loading.opening import open_for
from symanova._inference.means.weights import by_cell, nested_values
from symanova._notes import Advice, Kind, Note
from symanova._options import size_or_symbol
from symanova._text import quoted


def size_symbol(value: object, what: str, least: int = 1) -> sp.Expr:
    """A whole number, or a plain symbol."""
    size = size_or_symbol(what, value, least)
    if isinstance(size, int):
        return sp.Integer(size)
    return sp.Symbol(size) if isinstance(size, str) else size


def _numbered(size: int) -> list[str]:
    return [str(level) for level in range(1, size + 1)]


def _labels(factor: str, value: Iterable[object]) -> list[str]:
    labels = [str(label) for label in value]
    if len(set(labels)) < len(labels) or len(labels) < 2:
        raise SymanovaError(f"The factor {quoted(factor)} needs two or more labels, all different.")
    return labels


def _is_ragged(structure: Structure, factor: str, value: int | list[Any]) -> bool:
    if isinstance(value, int) or not structure.parents(factor):
        return False
    return all(isinstance(size, Integral) for size in value)


def _most_levels(structure: Structure, factor: str, value: int | list[Any]) -> int:
    """The factor's largest number of levels within one class of its parents."""
    if isinstance(value, int):
        return value
    return max(value, default=0) if _is_ragged(structure, factor, value) else len(value)


def _ragged_sizes(factor: str, sizes: Sequence[int], parent_classes: Sequence[Cell]) -> dict[Cell, int]:
    if len(sizes) != len(parent_classes) or min(sizes) < 1:
        raise SymanovaError(
            f"{quoted(factor)} needs a number of levels, 1 or more, "
            f"for each of the {len(parent_classes)} levels of its parents."
        )
    return dict(zip(parent_classes, sizes, strict=True))


def from_levels(structure: Structure, levels: Mapping[str, Any], replicates: sp.Expr | None) -> Layout:
    """Every cell filled, from a number or a list for each factor. The counts are symbols unless `replicates` is not."""
    most_levels = {factor: _most_levels(structure, factor, value) for factor, value in levels.items()}
    fix = "Leave the numbers of levels open to get the general formula."
    _limits.check(prod(most_levels.values()), _limits.CELLS, "cells", fix, [Advice(leave_out=("levels",))])
    labels = {}
    cells: list[dict[str, str]] = [{}]
    # Each factor in turn splits the cells so far, which already have the labels of its parents.
    for factor in structure.outside_in:
        value = levels[factor]
        is_ragged = _is_ragged(structure, factor, value)
        if is_ragged or isinstance(value, int):
            labels[factor] = _numbered(most_levels[factor])
        else:
            labels[factor] = _labels(factor, value)
        parents_of_cells = [tuple(cell[parent] for parent in structure.parents(factor)) for cell in cells]
        sizes = dict.fromkeys(parents_of_cells, most_levels[factor])
        if is_ragged:
            sizes = _ragged_sizes(factor, value, list(sizes))
        cells = [
            {**cell, factor: label}
            for cell, parents in zip(cells, parents_of_cells, strict=True)
            for label in labels[factor][: sizes[parents]]
        ]
    count = int(replicates) if replicates is not None and replicates.is_Integer else None
    counts = {tuple(cell[factor] for factor in structure.factors): count for cell in cells}
    return _ordered_layout(structure, counts, labels)


def _is_count(value: object) -> bool:
    if isinstance(value, bool) or not isinstance(value, int | float | np.number):
        return False
    return bool(value >= 0) and float(value).is_integer()


def _ordered_layout(structure: Structure, counts: Mapping[Cell, Any], labels: Mapping[str, Sequence[str]]) -> Layout:
    """The layout of the filled cells, in the order of `labels`. A count of None stands for a symbol."""
    for count in counts.values():
        if count is not None and not _is_count(count):
            raise SymanovaError(f"A count must be a whole number, 0 or more, not {quoted(count)}.")
    places = [{label: place for place, label in enumerate(labels[factor])} for factor in structure.factors]

    def position(cell: Cell) -> list[int]:
        return [place_of[label] for place_of, label in zip(places, cell, strict=True)]

    filled = sorted((cell for cell, count in counts.items() if count != 0), key=position)
    if not filled:
        raise SymanovaError("Every count is 0. At least two cells need observations.")
    in_order = [counts[cell] for cell in filled]
    return build_layout(structure, filled, labels, None if None in in_order else list(map(int, in_order)))


def from_codes(
    structure: Structure, cells: Iterable[Mapping[str, int]], labels: Mapping[str, Sequence[str]], count: int
) -> Layout:
    """From the place of each factor's level in each filled cell, all of which have the same count."""
    by_labels = {tuple(labels[factor][cell[factor]] for factor in structure.factors): count for cell in cells}
    return _ordered_layout(structure, by_labels, labels)


def plain_labels(structure: Structure, factor: str, value: list[Any]) -> list[str]:
    """For a named layout, which takes no ragged nesting."""
    if _is_ragged(structure, factor, value):
        raise SymanovaError(f"In a named layout {quoted(factor)} needs one number of levels, the same in each parent.")
    return _labels(factor, value)


def named_by_order(levels: Mapping[str, object], declared: Mapping[str, list[str]]) -> dict[str, object]:
    """Where a factor has no labels of its own, those of its declared order are its labels."""
    named = dict(levels)
    for factor, labels in declared.items():
        size = levels.get(factor, len(labels))
        if not isinstance(size, str | Integral | sp.Symbol):
            continue
        if str(size) != str(len(labels)):
            raise SymanovaError(f"The order of {factor} has {len(labels)} levels, and 'levels' says {quoted(size)}.")
        named[factor] = labels
    return named


def reordered(layout: Layout, declared: Mapping[str, list[str]]) -> Layout:
    """The same cells, with the levels in their declared order."""
    labels = {
        factor: tuple(as_declared(factor, present, declared.get(factor, ())))
        for factor, present in layout.levels.items()
    }
    if labels == layout.levels:
        return layout
    counts = dict(zip(layout.cells, layout.counts or [None] * len(layout), strict=True))
    return _ordered_layout(layout.structure, counts, labels)


def _axis_labels(factor: str, size: int, stated: object) -> list[str]:
    """For an axis of the counts that has `size` levels, where `levels` states a number of them or their labels."""
    if isinstance(stated, list):
        labels = _labels(factor, stated)
        if len(labels) == size:
            return labels
    elif stated == size:
        return _numbered(size)
    raise SymanovaError(f"The counts have {size} levels of {quoted(factor)}, which is not what 'levels' says.")


def from_array(structure: Structure, counts: Any, levels: Mapping[str, Any]) -> Layout:
    """From nested lists with an axis for each factor. Only with nesting may their lengths differ."""
    if isinstance(counts, sp.MatrixBase):
        counts = np.array(counts, dtype=int)
    by_position = nested_values(counts, len(structure.factors), "counts")
    labels = {}
    for axis, factor in enumerate(structure.factors):
        size = max((position[axis] for position in by_position), default=-1) + 1
        labels[factor] = _axis_labels(factor, size, levels.get(factor, size))
    if not structure.nesting.number_of_edges() and len(by_position) != prod(map(len, labels.values())):
        raise SymanovaError("The rows of the counts differ in length. Write 0 for an empty cell.")
    by_labels = {}
    for position, count in by_position.items():
        cell = tuple(labels[factor][place] for factor, place in zip(structure.factors, position, strict=True))
        # As text, a None is refused like any other bad count, and is not taken for a symbol.
        by_labels[cell] = "None" if count is None else count
    return _ordered_layout(structure, by_labels, labels)


def from_dict(structure: Structure, counts: Mapping[Any, Any]) -> Layout:
    """From a count for each tuple of labels. A cell that is left out is empty."""
    by_labels = by_cell(counts)
    if any(len(cell) != len(structure.factors) for cell in by_labels):
        raise SymanovaError(f"Each key of the counts must be a tuple of {len(structure.factors)} labels.")
    labels = {}
    for axis, factor in enumerate(structure.factors):
        labels[factor] = by_default(list({cell[axis] for cell in by_labels}))
    return _ordered_layout(structure, by_labels, labels)


def read_counts(formula: Formula, source: Any, reading: Reading, extra: Sequence[str]) -> Cells:
    """From a table of counts, a grid, or the observations themselves. `extra` are further columns of numbers."""
    factors = formula.variables
    if hasattr(source, "reset_index") and source.index.name in factors:
        source = source.reset_index()  # A grid from crosstab or pivot has one factor in its index.
    with open_for(formula, source, reading, [*factors, "n"]) as table:
        if not all(map(table.has, factors)) or has_counts(table, factors):
            return from_counts(table, factors, extra)
        # The response is read if it is there, so that a row without one is not counted.
        response = [formula.response] if formula.response and table.has(formula.response) else []
        cells = from_rows(table, factors, [*response, *extra])
        note = Note(Kind.READING, "The table has no column n, so its rows were counted.")
        return replace(cells, notes=(*cells.notes, note))
