"""Read a table with a column for each occasion, or each group, as one with a row for each measurement."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from symanova._data.columns import SOURCES, shows
from symanova._data.table import Table, key
from symanova._data.wide.footers import footer_notes
from symanova._notes import Kind, Note
from symanova._text import listed

ROW = "row"
"""The subject of a wide table that has no column for it."""
_MOST_SHOWN = 16
"""Enough for a note to show every column of a 4 by 4 design within subjects."""

Columns = Mapping[str, tuple[str, ...]]
"""The columns that hold the response, each with its level of every factor that they stand for."""


def lengthened(
    table: Table, columns: Columns, response: str, factors: Sequence[str], subject: str | None, *, independent: bool
) -> Table:
    """With new columns after the table's own: the response, `factors`, and the row's number, named `subject`.

    If the columns are `independent` groups, an empty cell is no observation, where otherwise it is a missing one.
    """
    measured = [table.find(name) for name in columns]
    response_place = len(table.columns)
    subject_place = response_place + len(factors) + 1
    levels = [list(dict.fromkeys(labels)) for labels in zip(*columns.values(), strict=True)]

    def with_new_columns(shared: pd.DataFrame, values: pd.Series, cell: tuple[str, ...]) -> pd.DataFrame:
        part = shared.copy()
        part[response_place] = values
        part[subject_place] = part.index
        for k, label in enumerate(cell):
            part[response_place + 1 + k] = pd.Categorical([label], levels[k]).repeat(len(part))
        return part

    def pieces(labels: Sequence[int], numbers: Sequence[int]) -> Iterator[pd.DataFrame]:
        old_labels = [place for place in labels if place < response_place]
        old_numbers = [place for place in numbers if place < response_place]
        for piece in table.pieces(old_labels, [*old_numbers, *measured]):
            long.reading = table.reading  # The decimal mark is found only as the table is read.
            shared = piece[list(dict.fromkeys([*old_labels, *old_numbers]))]
            filled_rows = _filled_rows(piece, [*shared.columns, *measured], measured[0])
            for place, (name, cell) in zip(measured, columns.items(), strict=True):
                part = with_new_columns(shared, piece[place], cell)
                part = part[piece[place].map(shows).to_numpy(bool) if independent else filled_rows]
                part.attrs[SOURCES] = {response_place: name}
                yield part

    old_names = [f"{name} (wide)" if key(name) == key(response) else name for name in table.columns]
    long = Table([*old_names, response, *factors, subject or "(row)"], pieces, table.reading)
    for note in footer_notes(table, list(columns)):
        table.note(note)
    long.notes = table.notes
    return long


def _filled_rows(piece: pd.DataFrame, places: Sequence[int], probe: int) -> NDArray[np.bool_]:
    """Which rows show anything in these columns. If the column `probe` is full of numbers, all do."""
    if piece[probe].dtype.kind != "O" and not piece[probe].isna().any():
        return np.ones(len(piece), bool)
    return piece[list(places)].map(shows).any(axis=1).to_numpy(bool)


def columns_note(columns: Columns, response: str, factors: Sequence[str], *, independent: bool) -> Note:
    names = [name if (name,) == cell else f"{name} ({', '.join(cell)})" for name, cell in columns.items()]
    term = ":".join(factors)
    where = f"in independent groups, the levels of {term}" if independent else f"at each {term}"
    return Note(Kind.READING, f"The columns {listed(names, most=_MOST_SHOWN)} were read as {response} {where}.")


def padded(groups: Mapping[object, object]) -> dict[object, object]:
    """Lists of different lengths as the columns of one table. Anything else is left for the reader to judge."""
    lists = {
        name: list(values)
        for name, values in groups.items()
        if isinstance(values, list | tuple | np.ndarray | pd.Series)
    }
    longest = max(map(len, lists.values()), default=0)
    return {**groups, **{name: values + [None] * (longest - len(values)) for name, values in lists.items()}}
