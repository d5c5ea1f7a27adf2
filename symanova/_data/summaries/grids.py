"""Counts laid out as a two-way grid: the first column has one factor's levels, and the header has the other's.

The factor named in the corner runs down the side. If neither is named, the first does, and a note says so. So

    dose/site, north, south
    low,       3,     4
    high,      5,

has four cells, and the blank is a count of 0. A table that only resembles a grid is refused: one with totals, with a
level twice, or with a heading that belongs to a list of counts.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symanova._data.columns import Reader, Rows
from symanova._data.levels import Levels
from symanova._data.table import Table, is_unnamed, key
from symanova._errors import SymanovaError
from symanova._notes import Kind, Note
from symanova._text import listed, quoted

_NO_LEVELS = {"total", "totals", "sum", "all", "count", "freq", "frequency"}
"""Headings of a margin, or of the counts in a table with a row for each cell."""
_CORNER_SLASH = re.compile(r"[/\\]")
"""Either slash, as between the two factors in the corner dose/site."""


class Counts(NamedTuple):
    reader: Reader
    rows: Rows
    """One for each cell, with its count as the first number."""
    notes: list[Note]


def read_grid(table: Table, factors: Sequence[str]) -> Counts:
    corner = table.columns[0]
    headings = [name for name in table.columns[1:] if not is_unnamed(name)]
    if not headings or set(map(key, headings)) & {*_NO_LEVELS, *map(key, factors)}:
        raise _not_a_grid(table, factors)
    named = _named_in_corner(corner, factors)
    down = named[0] if named else factors[0]
    across = factors[1] if down == factors[0] else factors[0]

    reader = Reader(table, [corner], headings)
    grid = reader.whole()
    side = reader.levels[0]
    # A first column of numbers under some other name may as well be counts, from a grid that lost its labels.
    may_be_counts = not named and not is_unnamed(corner) and all(map(str.isdigit, side.codes))
    if may_be_counts or len(side.codes) < len(grid.numbers):
        raise _not_a_grid(table, factors)

    side.name = down
    top = Levels(across)
    top_codes = [top.code(heading, table.reading.label(heading)) for heading in headings]
    levels = {down: side, across: top}
    codes = {down: np.repeat(grid.codes[0], len(headings)), across: np.tile(top_codes, len(grid.numbers))}
    reader.levels = [levels[factor] for factor in factors]
    rows = Rows(
        codes=np.array([codes[factor] for factor in factors]),
        values=np.nan_to_num(grid.values.T.reshape(1, -1)),
        numbers=np.repeat(grid.numbers, len(headings)),
    )
    return Counts(reader, rows, notes=[] if named else [_guess_note(down, across)])


def _named_in_corner(corner: str, factors: Sequence[str]) -> list[str]:
    first_name = _CORNER_SLASH.split(corner)[0]
    return [factor for factor in factors if key(factor) == key(first_name)]


def _guess_note(down: str, across: str) -> Note:
    words = (
        f"The grid's rows were taken as {down} and its columns as {across}. To be sure, name the row factor in its "
        "corner."
    )
    return Note(Kind.READING, words, about=[down, across])


def _not_a_grid(table: Table, factors: Sequence[str]) -> SymanovaError:
    return SymanovaError(
        f"Counts need the columns {listed([*factors, 'n'])}, or a two-way grid with a factor's name in its corner, "
        f"each level once, and no totals. This table has {listed(map(quoted, table.columns))}."
    )
