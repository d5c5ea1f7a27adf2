"""Read the levels and counts of a design in all the forms that `Design` takes."""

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
from symanova._derivation.algebra.expressions import SYMBOL_NAME
from symanova._design.formula import Formula
from symanova._design.layout import Cell, Layout, build_layout
from symanova._design.structure import Structure
from symanova._errors import SymanovaError
from symanova._inference.loading.load import open_for
from symanova._inference.means.weights import by_cell, nested_values
from symanova._options import whole
from symanova._text import quoted


def size_symbol(value: object, what: str, least: int = 1) -> sp.Expr:
    """A whole number, or a plain symbol."""
    if isinstance(value, str | sp.Symbol) and not str(value).isdecimal():
        if not SYMBOL_NAME.fullmatch(str(value)):
            raise SymanovaError(f"The {what} must be a whole number or a short name such as 'r', not {quoted(value)}.")
        return value if isinstance(value, sp.Symbol) else sp.Symbol(value)
    return sp.Integer(whole(what, int(value) if isinstance(value, str) else value, least, 10**9))


def _numbered(size: int) -> list[str]:
    return [str(level) for level in range(1, size + 1)]


def _is_ragged(structure: Structure, factor: str, value: Iterable[object]) -> bool:
    return bool(structure.parents(factor)) and all(isinstance(size, Integral) for size in value)


def _labels(factor: str, value: Iterable[object]) -> list[str]:
    labels = [str(label) for label in value]
    if len(set(labels)) < len(labels) or len(labels) < 2:
        raise SymanovaError(f"The factor {quoted(factor)} needs two or more labels, all different.")
    return labels


def from_levels(structure: Structure, levels: Mapping[str, Any], replicates: sp.Expr | None) -> Layout:
    fix = "Leave the numbers of levels open to get the general formula."
    ragged = {f for f, value in levels.items() if not isinstance(value, int) and _is_ragged(structure, f, value)}
    widths = [
        value if isinstance(value, int) else max(value, default=0) if f in ragged else len(value)
        for f, value in levels.items()
    ]
    _limits.check(prod(widths), _limits.CELLS, "cells", fix)
    cells: list[dict[str, str]] = [{}]
    names = {}
    for factor in structure.outside_in:
        value = levels[factor]
        most = value if isinstance(value, int) else max(value, default=0) if factor in ragged else None
        names[factor] = _labels(factor, value) if most is None else _numbered(most)
        keys = [tuple(cell[parent] for parent in structure.parents(factor)) for cell in cells]
        sizes = dict.fromkeys(keys, len(names[factor]))
        if factor in ragged:
            if len(value) != len(sizes) or min(value) < 1:
                raise SymanovaError(
                    f"{quoted(factor)} needs a number of levels, 1 or more, "
                    f"for each of the {len(sizes)} levels of its parents."
                )
            sizes = dict(zip(sizes, value, strict=True))
        cells = [{**cell, factor: label} for i, cell in enumerate(cells) for label in names[factor][: sizes[keys[i]]]]
    count = int(replicates) if replicates is not None and replicates.is_Integer else None
    return _ordered(structure, {tuple(cell[f] for f in structure.factors): count for cell in cells}, names)


def _ordered(structure: Structure, counts: Mapping[Cell, Any], names: Mapping[str, Sequence[str]]) -> Layout:
    places = [{label: place for place, label in enumerate(names[factor])} for factor in structure.factors]
    for value in counts.values():
        if value is not None and (
            isinstance(value, bool)
            or not isinstance(value, int | float | np.number)
            or not (value >= 0 and float(value).is_integer())
        ):
            raise SymanovaError(f"A count must be a whole number, 0 or more, not {quoted(value)}.")
    cells = sorted(
        (cell for cell, n in counts.items() if n != 0),
        key=lambda c: [p[label] for p, label in zip(places, c, strict=True)],
    )
    if not cells:
        raise SymanovaError("Every count is 0. At least two cells need observations.")
    known = [counts[cell] for cell in cells]
    return build_layout(structure, cells, names, None if None in known else list(map(int, known)))


def named_by_order(levels: Mapping[str, object], declared: Mapping[str, list[str]]) -> dict[str, object]:
    """Where a factor has no labels of its own, those of its declared order are its labels."""
    found = dict(levels)
    for factor, labels in declared.items():
        given = found.get(factor, len(labels))
        if isinstance(given, str | Integral | sp.Symbol):
            if str(given) != str(len(labels)):
                raise SymanovaError(
                    f"The order of {factor} has {len(labels)} levels, and 'levels' says {quoted(given)}."
                )
            found[factor] = labels
    return found


def reordered(layout: Layout, declared: Mapping[str, list[str]]) -> Layout:
    names = {f: as_declared(f, labels, declared.get(f, ())) for f, labels in layout.levels.items()}
    if all(tuple(names[factor]) == labels for factor, labels in layout.levels.items()):
        return layout
    counts = dict(zip(layout.cells, layout.counts or [None] * len(layout), strict=True))
    return _ordered(layout.structure, counts, names)


def from_array(structure: Structure, counts: Any, levels: Mapping[str, Any]) -> Layout:
    table, names = nested_values(counts, len(structure.factors), "counts"), {}
    for axis, factor in enumerate(structure.factors):
        size = max((place[axis] for place in table), default=-1) + 1
        stated = levels.get(factor, size)
        names[factor] = _labels(factor, stated) if isinstance(stated, list) else _numbered(size)
        if len(names[factor]) != size or (not isinstance(stated, list) and stated != size):
            raise SymanovaError(f"The counts have {size} levels of {quoted(factor)}, which is not what 'levels' says.")
    if not structure.nesting.number_of_edges() and len(table) != prod(map(len, names.values())):
        raise SymanovaError("The rows of the counts differ in length. Write 0 for an empty cell.")
    found = {
        tuple(names[f][i] for f, i in zip(structure.factors, place, strict=True)): "None" if n is None else n
        for place, n in table.items()
    }
    return _ordered(structure, found, names)


def from_dict(structure: Structure, counts: Mapping[Any, Any]) -> Layout:
    found = by_cell(counts)
    if any(len(cell) != len(structure.factors) for cell in found):
        raise SymanovaError(f"Each key of the counts must be a tuple of {len(structure.factors)} labels.")
    names = {f: by_default(list({cell[axis] for cell in found})) for axis, f in enumerate(structure.factors)}
    return _ordered(structure, found, names)


def read_counts(formula: Formula, source: Any, reading: Reading, extra: Sequence[str]) -> Cells:
    factors = formula.variables
    if hasattr(source, "reset_index") and source.index.name in factors:
        source = source.reset_index()  # A grid from crosstab or pivot has one factor in its index.
    with open_for(formula, source, reading, [*factors, "n"], ()) as table:
        if all(map(table.has, factors)) and not has_counts(table, factors):
            raw = [formula.response] if formula.response and table.has(formula.response) else []
            cells = from_rows(table, factors, [*raw, *extra])
            return replace(cells, notes=(*cells.notes, "The table has no column n, so its rows were counted."))
        return from_counts(table, factors, extra)
