"""Read the levels and counts of a design in all the forms that `Design` takes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from math import prod
from numbers import Integral
from typing import Any

import numpy as np
import sympy as sp

from symanova import _limits
from symanova._data.cells import Cells, from_counts, from_rows, has_counts
from symanova._data.values import Reading
from symanova._derivation.algebra.expressions import SYMBOL_NAME
from symanova._design.formula import Formula
from symanova._design.layout import Cell, Layout, build_layout
from symanova._design.structure import Structure
from symanova._errors import SymanovaError
from symanova._inference.sample import open_for
from symanova._inference.weights import by_cell, nested_values
from symanova._options import whole
from symanova._text import natural, quoted, suggestion


def size_symbol(value: Any, what: str, least: int = 1) -> sp.Expr:
    """A whole number, or a plain symbol."""
    if isinstance(value, str | sp.Symbol) and not str(value).isdecimal():
        if not SYMBOL_NAME.fullmatch(str(value)):
            raise SymanovaError(f"The {what} must be a whole number or a short name such as 'r', not {quoted(value)}.")
        return value if isinstance(value, sp.Symbol) else sp.Symbol(value)
    return sp.Integer(whole(what, int(value) if isinstance(value, str) else value, least, 10**9))


@dataclass(frozen=True)
class Plan:
    structure: Structure
    sizes: dict[str, sp.Expr] = field(default_factory=dict)
    """The numbers of levels that were given as one number or symbol."""
    replicates: sp.Expr | None = None
    listed: Layout | None = None
    """The layout, when it was given cell by cell or with labels."""
    read_notes: tuple[str, ...] = ()
    reread: Callable[[Sequence[str]], Cells] | None = None

    @classmethod
    def of_layout(cls, layout: Layout, **rest: Any) -> "Plan":
        return cls(layout.structure, listed=layout, **rest)

    @cached_property
    def layout(self) -> Layout | None:
        numeric = {factor: int(size) for factor, size in self.sizes.items() if size.is_Integer}
        if self.listed is not None or len(numeric) < len(self.structure.factors) or not numeric:
            return self.listed
        return _from_levels(self.structure, numeric, self.replicates)

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.read_notes, *(() if self.listed is None else self.listed.notes))

    def with_column(self, names: Sequence[str]) -> Cells | None:
        """The table of counts, with a column of weights."""
        return self.reread(names) if names and self.reread else None


def _numbered(size: int) -> list[str]:
    return [str(level) for level in range(1, size + 1)]


def _is_ragged(structure: Structure, factor: str, value: Any) -> bool:
    return bool(structure.parents(factor)) and all(isinstance(size, Integral) for size in value)


def _labels(factor: str, value: Any) -> list[str]:
    labels = [str(label) for label in value]
    if len(set(labels)) < len(labels) or len(labels) < 2:
        raise SymanovaError(f"The factor {quoted(factor)} needs two or more labels, all different.")
    return labels


def _from_levels(structure: Structure, levels: Mapping[str, Any], replicates: sp.Expr | None) -> Layout:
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
        names[factor] = (
            _numbered(value if isinstance(value, int) else max(value))
            if isinstance(value, int) or factor in ragged
            else _labels(factor, value)
        )
        keys = [tuple(cell[parent] for parent in structure.parents(factor)) for cell in cells]
        sizes = dict.fromkeys(keys, len(names[factor]))
        if factor in ragged:
            if len(value) != len(sizes) or min(value) < 1:
                raise SymanovaError(
                    f"{quoted(factor)} needs a number of levels, 1 or more, "
                    f"for each of the {len(sizes)} levels of its parents."
                )
            sizes = dict(zip(sizes, value, strict=True))
        cells = [
            {**cell, factor: label}
            for cell, key in zip(cells, keys, strict=True)
            for label in names[factor][: sizes[key]]
        ]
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


def _from_array(structure: Structure, counts: Any, levels: Mapping[str, Any]) -> Layout:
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


def _from_dict(structure: Structure, counts: Mapping[Any, Any]) -> Layout:
    found = by_cell(counts)
    if any(len(cell) != len(structure.factors) for cell in found):
        raise SymanovaError(f"Each key of the counts must be a tuple of {len(structure.factors)} labels.")
    names = {f: sorted({cell[axis] for cell in found}, key=natural) for axis, f in enumerate(structure.factors)}
    return _ordered(structure, found, names)


def _read_counts(formula: Formula, source: Any, reading: Reading, extra: Sequence[str]) -> Cells:
    factors = formula.variables
    if hasattr(source, "reset_index") and source.index.name in factors:
        source = source.reset_index()  # A grid from crosstab or pivot has one factor in its index.
    with open_for(formula, source, reading, [*factors, "n"], ()) as table:
        if all(map(table.has, factors)) and not has_counts(table, factors):
            raw = [formula.response] if formula.response and table.has(formula.response) else []
            cells = from_rows(table, factors, [*raw, *extra])
            return Cells(
                **{**vars(cells), "notes": (*cells.notes, "The table has no column n, so its rows were counted.")}
            )
        return from_counts(table, factors, extra)


def read_plan(
    formula: Formula, structure: Structure, levels: Mapping[str, Any], counts: Any, replicates: Any, reading: Reading
) -> Plan:
    for factor in levels.keys() - set(structure.factors):
        raise SymanovaError(
            f"The formula has no factor {quoted(factor)}. {suggestion(str(factor), structure.factors, 'factors')}"
        )
    lists = {f: list(value) for f, value in levels.items() if isinstance(value, list | tuple | range | np.ndarray)}
    sizes = {f: size_symbol(value, f"levels of {f}", 2) for f, value in levels.items() if f not in lists}
    given = {**lists, **{f: int(size) for f, size in sizes.items() if size.is_Integer}}
    if counts is None:
        each = None if replicates is None else size_symbol(replicates, "replicates")
        if not lists:
            return Plan(structure, sizes, each)
        if len(given) < len(structure.factors):
            raise SymanovaError("When one factor has a list of levels, every factor needs a list or a number.")
        return Plan.of_layout(_from_levels(structure, given, each), replicates=each)
    if replicates is not None:
        raise SymanovaError("The counts already say how many observations each cell has. Leave out 'replicates'.")
    if isinstance(counts, list | tuple | np.ndarray | sp.MatrixBase):
        return Plan.of_layout(
            _from_array(structure, np.array(counts, dtype=int) if isinstance(counts, sp.MatrixBase) else counts, given)
        )
    if levels:
        raise SymanovaError("The table of counts already has the levels. Leave out 'levels'.")
    if isinstance(counts, Mapping) and all(np.ndim(value) == 0 for value in counts.values()):
        return Plan.of_layout(_from_dict(structure, counts))
    reread = partial(_read_counts, formula, counts, reading)
    cells = reread(())
    layout = build_layout(structure, cells.labels, cells.levels, cells.n.tolist())
    return Plan.of_layout(layout, read_notes=cells.notes, reread=reread)
