"""Read a table with a column for each occasion, or each group, as one with a row for each measurement."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from symanova._data.columns import shows
from symanova._data.footers import footer_notes
from symanova._data.table import Table, key
from symanova._data.wide_columns import Cell
from symanova._text import listed

ROW = "row"
"""The subject of a wide table that has no column for it."""


def lengthened(
    table: Table,
    columns: Mapping[str, Cell],
    response: str,
    factors: Sequence[str],
    subject: str | None,
    independent: bool,
) -> Table:
    """With columns for the response, for `factors`, and for a `subject` that the table lacks.

    If the columns are `independent` groups, an empty cell is no observation, where otherwise it is a missing one.
    """
    places, first = [table.find(name) for name in columns], len(table.columns)
    cells = list(columns.values())

    def pieces(labels: Sequence[int], numbers: Sequence[int]) -> Iterator[pd.DataFrame]:
        own = [[place for place in asked if place < first] for asked in (labels, numbers)]
        for piece in table.pieces(own[0], [*own[1], *places]):
            long.reading, kept = table.reading, piece[list(dict.fromkeys([*own[0], *own[1]]))]
            blank = (
                ~piece[[*kept.columns, *places]].map(shows).any(axis=1)
                if piece[places[0]].isna().any() or piece[places[0]].dtype.kind == "O"
                else np.zeros(len(piece), bool)
            )
            for place, cell in zip(places, cells, strict=True):
                part = kept.copy()
                part[first], part[first + len(factors) + 1] = piece[place], piece.index
                for k, label in enumerate(cell):
                    part[first + 1 + k] = pd.Categorical([label], list(dict.fromkeys(c[k] for c in cells))).repeat(
                        len(part)
                    )
                yield part[piece[place].map(shows).to_numpy(bool) if independent else ~blank]

    shown = listed(
        (f"{name} ({', '.join(cell)})" if (name,) != cell else name for name, cell in columns.items()), most=16
    )
    names = [f"{name} (wide)" if key(name) == key(response) else name for name in table.columns]
    long = Table([*names, response, *factors, subject or "(row)"], pieces, table.reading)
    each = (
        f"in independent groups, the levels of {':'.join(factors)}" if independent else f"at each {':'.join(factors)}"
    )
    table.note(f"The columns {shown} were read as {response} {each}.")
    for note in footer_notes(table, list(columns)):
        table.note(note)
    long.notes = table.notes
    return long


def padded(groups: Mapping[object, object]) -> dict[object, object]:
    """Lists of different lengths as the columns of one table. Anything else is left for the reader to judge."""
    lists = {name: list(own) for name, own in groups.items() if isinstance(own, list | tuple | np.ndarray | pd.Series)}
    longest = max(map(len, lists.values()), default=0)
    return {**groups, **{name: [*own, *[None] * (longest - len(own))] for name, own in lists.items()}}
