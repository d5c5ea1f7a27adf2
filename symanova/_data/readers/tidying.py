"""What people do to tables of any format: headers repeated, labels left blank, and units on every number.

- A row that has each column's own name in it is a header again, as where two files were joined. It is skipped.
- A blank in a column that `fill_down` names is the label above it. In another column, labels that seem to be given
  only in the first row of each group are refused, since most of the rows would be dropped.
- A percent or currency sign is taken off if every number of the column has it.

So a column of labels 'a', '', '', 'b', '', '' is refused until `fill_down` names it, and 45%, 50% are 45 and 50.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from symanova._data.table import SAMPLE_ROWS, Table, distinct_places, key
from symanova._data.values import cleaned, split_unit
from symanova._errors import SymanovaError
from symanova._notes import Advice, Kind, Note
from symanova._text import counted, quoted

_SHARE_WITH_BLANKS_BELOW = 0.75
"""Of labels that are given once for each group. It is below 1 to allow for some groups of one row."""


def tidied(table: Table) -> Table:
    """The same table, whose pieces are now tidied as they are read."""
    raw_pieces = table.pieces
    to_fill = _places_to_fill(table)

    def pieces(labels: Sequence[int], numbers: Sequence[int]) -> Iterator[pd.DataFrame]:
        tidier = _Tidier(table, labels, numbers, to_fill)
        for count, piece in enumerate(filter(len, raw_pieces(labels, numbers))):
            yield tidier.tidy(piece, is_first=count == 0)

    table.pieces = pieces
    if to_fill:
        table.engine = None  # The engine would summarize the rows as they are, unfilled.
    return table


def _places_to_fill(table: Table) -> list[int]:
    asked = table.reading.fill_down
    entries = [asked] if isinstance(asked, str) else map(str, asked or ())
    names = []
    for entry in entries:
        names += [entry] if table.has(entry) else entry.split(",")
    return [table.find(name) for name in names]


class _Tidier:
    """For one pass over the pieces."""

    def __init__(self, table: Table, labels: Sequence[int], numbers: Sequence[int], to_fill: Sequence[int]) -> None:
        self.table = table
        self.numbers = numbers
        self.places = distinct_places(labels, numbers)
        self.to_fill = to_fill
        self.last_values: dict[int, object] = {}
        """Of each filled column, to carry into the next piece."""
        self.units: dict[int, str | None] = {}
        """Of each number column, as its first piece showed."""

    def tidy(self, raw: pd.DataFrame, is_first: bool) -> pd.DataFrame:
        piece = self._without_headers(raw).copy(deep=False)
        if len(piece) == 0:
            return piece
        holds_objects = {place: dtype.kind == "O" for place, dtype in piece.dtypes.items()}
        for place in self.places:
            if place in self.to_fill:
                piece[place] = self._filled_down(piece, place)
            if place not in self.numbers:
                if is_first and self.numbers:
                    self._refuse_labels_given_once(piece, place)
            elif holds_objects[place] or self.units.get(place):
                piece[place] = self._without_unit(piece[place], place)
            else:
                self.units.setdefault(place, None)
        return piece

    def _without_headers(self, piece: pd.DataFrame) -> pd.DataFrame:
        # In one column alone, its name may be a label.
        if len(self.places) < 2:
            return piece
        is_header = np.ones(len(piece), dtype=bool)
        # The number columns go first: one that holds no text settles the matter at no cost.
        for place in dict.fromkeys([*self.numbers, *self.places]):
            column = piece[place]
            if column.dtype.kind != "O":
                return piece
            name = key(self.table.columns[place])
            spellings = [text for text in _texts(column) if key(text).lstrip("# ") == name]
            is_header &= column.isin(spellings).to_numpy()
            if not is_header.any():
                return piece
        how_often = counted(int(is_header.sum()), "row")
        words = f"The header comes again in {how_often}, from row {piece.index[is_header][0]}. Those were skipped."
        self.table.note(Note(Kind.READING, words))
        return piece[~is_header]

    def _filled_down(self, piece: pd.DataFrame, place: int) -> pd.Series:
        column = piece[place].astype(object)
        is_blank = _is_blank(column)
        filled = column.mask(is_blank).ffill()
        filled = filled.where(filled.notna(), self.last_values.get(place, np.nan))
        self.last_values[place] = filled.iloc[-1]
        if is_blank.any():
            name = self.table.columns[place]
            self.table.note(Note(Kind.READING, f"Blank values of {name} were filled from the row above.", about=[name]))
        # A blank row between groups stays blank, or it would count as a row with missing values.
        is_blank_row = np.all([_is_blank(piece[other]) for other in self.places], axis=0)
        return filled.mask(is_blank & is_blank_row)

    def _refuse_labels_given_once(self, piece: pd.DataFrame, place: int) -> None:
        labels = piece[place].iloc[:SAMPLE_ROWS]
        if not _is_blank(labels).any():
            return
        is_measured = ~_is_blank(piece[self.numbers[0]].iloc[:SAMPLE_ROWS])
        if _are_given_once(labels[is_measured]):
            name = self.table.columns[place]
            already_filled = [self.table.columns[other] for other in self.to_fill]
            raise SymanovaError(
                f"{quoted(name)} is given only in the first row of each group. To read a blank as the label above it, "
                f"use --fill-down {name}. If those rows have no label, delete them.",
                advice=[Advice(give={"fill_down": [*already_filled, name]})],
            )

    def _without_unit(self, column: pd.Series, place: int) -> pd.Series:
        name = self.table.columns[place]
        reading = self.table.reading
        texts = _texts(column)
        amounts = {text: split_unit(text) for text in texts if not reading.is_missing(cleaned(text), number=True)}
        units = {amount.unit for amount in amounts.values()}
        if any(units) or self.units.get(place):
            has_bare_numbers = (column.notna() & ~column.isin(texts)).any()
            if has_bare_numbers:
                units.add(None)
        if place not in self.units:
            # With a mixture nothing is taken off, and the first value with a sign is refused as no number.
            self.units[place] = next(iter(units)) if len(units) == 1 else None
        unit = self.units[place]
        if unit is None:
            return column
        if units - {unit}:
            raise SymanovaError(f"Only some values of {quoted(name)} are written with {unit}. Write them all alike.")
        self.table.note(Note(Kind.READING, f"The {unit} was taken off every value of {name}.", about=[name]))
        return column.astype(object).map(lambda value: amounts[value].number if value in amounts else value)


def _are_given_once(labels: pd.Series) -> bool:
    """Whether the first row has a label, most labels have a blank below them, and none repeats the one before."""
    is_blank = _is_blank(labels)
    if not is_blank.any() or is_blank[0]:
        return False
    given = labels[~is_blank].astype(str).to_numpy()
    with_blank_below = (is_blank[1:] & ~is_blank[:-1]).sum()
    most_have_blanks = with_blank_below > 1 and with_blank_below >= _SHARE_WITH_BLANKS_BELOW * len(given)
    return bool(most_have_blanks and (given[1:] != given[:-1]).all())


def _is_blank(column: pd.Series) -> NDArray[np.bool_]:
    is_null = np.asarray(pd.isna(column.array))
    blank_texts = [text for text in _texts(column) if not cleaned(text)]
    return is_null | column.isin(blank_texts).to_numpy() if blank_texts else is_null


def _texts(column: pd.Series) -> list[str]:
    """The distinct strings in it."""
    if column.dtype.kind != "O":
        return []
    try:
        return [value for value in pd.unique(column) if isinstance(value, str)]
    except TypeError:  # It holds lists or the like, which the reader will refuse.
        return []
