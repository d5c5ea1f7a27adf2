"""What people do to tables of any format: headers repeated, labels left blank, and units on every number."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from symanova._data.table import Table, key
from symanova._data.values import cleaned, split_unit
from symanova._errors import SymanovaError
from symanova._text import counted, quoted


class _Tidier:
    """For one pass over the pieces."""

    def __init__(self, table: Table) -> None:
        self.table, self.above, self.units = table, dict[int, object](), dict[int, str | None]()

    def without_headers(self, piece: pd.DataFrame, places: Sequence[int], numbers: Sequence[int]) -> pd.DataFrame:
        same = np.ones(len(piece), dtype=bool)
        for place in dict.fromkeys([*numbers, *places]):
            if piece[place].dtype.kind != "O" or len(places) < 2 or not same.any():
                return piece
            name = key(self.table.columns[place])
            same &= piece[place].isin([v for v in _texts(piece[place]) if key(v).lstrip("# ") == name]).to_numpy()
        if same.any():
            self.table.note(
                f"The header comes again in {counted(int(same.sum()), 'row')}, from row {piece.index[same][0]}. "
                f"Those were skipped."
            )
        return piece[~same] if same.any() else piece

    def _blank(self, column: pd.Series) -> NDArray[np.bool_]:
        spaces = [value for value in _texts(column) if not cleaned(value)]
        return np.asarray(pd.isna(column.array)) | (column.isin(spaces).to_numpy() if spaces else False)

    def fill(self, piece: pd.DataFrame, place: int, others: Sequence[int]) -> pd.Series:
        column, name = piece[place].astype(object), self.table.columns[place]
        blank = self._blank(column)
        filled = column.mask(blank).ffill()
        filled = filled.where(filled.notna(), self.above.get(place, np.nan))
        self.above[place] = filled.iloc[-1]
        if blank.any():
            self.table.note(f"Blank values of {name} were filled from the row above.")
        return filled.mask(blank & np.all([self._blank(piece[other]) for other in others], axis=0))

    def refuse_dittos(self, piece: pd.DataFrame, place: int, numbers: Sequence[int]) -> None:
        column = piece[place].iloc[:2000]
        if not self._blank(column).any():
            return
        column = column[~self._blank(piece[numbers[0]].iloc[:2000])]
        blank = self._blank(column)
        if blank.mean() if len(blank) else 0:
            given = column[~blank].astype(str).to_numpy()
            followed = (blank[1:] & ~blank[:-1]).sum()
            if not blank[0] and followed > 1 and followed >= 0.75 * len(given) and (given[1:] != given[:-1]).all():
                name = self.table.columns[place]
                raise SymanovaError(
                    f"{quoted(name)} is given only in the first row of each group. To read a blank as the "
                    f"label above it, "
                    f"use --fill-down {name}. If those rows have no label, delete them."
                )

    def without_units(self, column: pd.Series, place: int) -> pd.Series:
        name, texts = self.table.columns[place], _texts(column)
        found = {
            text: split_unit(text) for text in texts if not self.table.reading.is_missing(cleaned(text), number=True)
        }
        units = {unit for unit, _ in found.values()}
        if any(units) or self.units.get(place):
            units |= {None} if (column.notna() & ~column.isin(texts)).any() else set()
        unit = self.units.setdefault(place, units.pop() if len(units) == 1 else None)
        if unit and units - {unit}:
            raise SymanovaError(f"Only some values of {quoted(name)} are written with {unit}. Write them all alike.")
        if not unit:
            return column
        self.table.note(f"The {unit} was taken off every value of {name}.")
        return column.astype(object).map(lambda value: found[value][1] if value in found else value)


def _texts(column: pd.Series) -> list[str]:
    with suppress(TypeError):
        return [value for value in pd.unique(column) if isinstance(value, str)] if column.dtype.kind == "O" else []
    return []


def tidied(table: Table) -> Table:
    raw, asked = table.pieces, table.reading.fill_down
    parts = [asked] if isinstance(asked, str) else list(map(str, asked or ()))
    down = [table.find(name) for part in parts for name in ([part] if table.has(part) else part.split(","))]

    def pieces(labels: Sequence[int], numbers: Sequence[int]) -> Iterator[pd.DataFrame]:
        tidier, places = _Tidier(table), list(dict.fromkeys([*labels, *numbers]))
        for count, whole in enumerate(filter(len, raw(labels, numbers))):
            piece = tidier.without_headers(whole, places, numbers).copy(deep=False)
            kinds = {place: dtype.kind for place, dtype in piece.dtypes.items()}
            for place in places if len(piece) else ():
                if place in down:
                    piece[place] = tidier.fill(piece, place, places)
                if place in numbers and (kinds[place] == "O" or tidier.units.get(place)):
                    piece[place] = tidier.without_units(piece[place], place)
                elif place in numbers:
                    tidier.units.setdefault(place, "")
                elif numbers and not count:
                    tidier.refuse_dittos(piece, place, numbers)
            yield piece

    table.pieces, table.engine = pieces, None if down else table.engine
    return table
