"""Turn the pieces of a table into level codes and numbers, with an error that gives the row of any bad value."""

import datetime
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from symanova._data.levels import MISSING_CODE, Levels
from symanova._data.table import Table
from symanova._data.values import BadValueError, cleaned
from symanova._errors import SymanovaError
from symanova._notes import Advice, Kind, Note
from symanova._text import are_numbers, quoted

Floats = NDArray[np.floating[Any]]
Codes = NDArray[np.intp]

_TOTAL_LABEL = re.compile(r"(grand |sub)?totals?:?|sum:?", re.IGNORECASE)
"""Total, 'Grand total', Subtotals or Sum:."""
_LARGEST = 1e60
"""Variances get squared, and sums of the fourth powers of larger values would come near to overflowing."""
_EXACT_SINGLES = 2**24
"""From here up, single precision cannot hold every whole number."""


@dataclass(frozen=True)
class Rows:
    """Some rows of a table. The last axis of each array runs over them."""

    codes: Codes
    """Shape (label columns, rows); -1 is missing."""
    values: Floats
    """Shape (number columns, rows); NaN is missing."""
    numbers: Codes
    """Each row's number in the file, or its place in the frame counted from 1."""

    def where(self, chosen: NDArray[np.bool_]) -> "Rows":
        return self if chosen.all() else Rows(self.codes[:, chosen], self.values[:, chosen], self.numbers[chosen])

    def missing(self) -> NDArray[np.bool_]:
        """Shape (label columns + number columns, rows)."""
        return np.vstack([self.codes < 0, np.isnan(self.values)])


def joined(pieces: Sequence[Rows]) -> Rows:
    return Rows(
        codes=np.concatenate([piece.codes for piece in pieces], axis=-1),
        values=np.concatenate([piece.values for piece in pieces], axis=-1),
        numbers=np.concatenate([piece.numbers for piece in pieces]),
    )


def shows(value: object) -> bool:
    """Whether a person would see anything in this field."""
    if isinstance(value, bytes):
        return bool(value.strip())
    return not pd.isna(value) and bool(cleaned(value))


SOURCES = "sources"
"""The key, in a piece's `attrs`, of the names that its columns have in the file, by place, where those differ."""


class Reader:
    """Reads some columns of a table as labels and some as numbers, and gathers the levels as it goes."""

    def __init__(self, table: Table, labels: Sequence[str], numbers: Sequence[str], both: Sequence[str] = ()) -> None:
        """`both` are the columns that may be labels and numbers at once, as a time may."""
        self.table = table
        self.names = [*labels, *numbers]
        self.number_names = list(numbers)
        self.label_places = [table.find(name) for name in labels]
        self.number_places = [table.find(name) for name in numbers]
        self.levels = [Levels(name) for name in labels]
        self._last_encoded: dict[object, tuple[pd.Series, Codes]] = {}
        places = self.label_places + self.number_places
        for name, place in zip(self.names, places, strict=True):
            roles_allowed = 2 if name in both else 1
            if places.count(place) > roles_allowed:
                raise SymanovaError(f"The column {quoted(name)} is used in two roles. Use each column once.")

    def encode(self, levels: Levels, column: pd.Series) -> Codes:
        """The code of each label. New ones are added to `levels`."""
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels.categories = column.dtype
        reading = self.table.reading
        codes = _converted(levels.name, column, lambda raw: levels.code(raw, reading.label(raw)), MISSING_CODE)
        nulls = levels.nulls_among_numbers() if reading.guesses_missing_labels else []
        return np.where(np.isin(codes, nulls), MISSING_CODE, codes) if nulls else codes

    def numbers(self, name: str, column: pd.Series) -> Floats:
        reading = self.table.reading
        if column.dtype.kind in "iufb":
            values = _without_missing_codes(column.to_numpy(dtype=float, na_value=np.nan), reading.missing or ())
        else:
            values = _converted(name, column, reading.number, np.nan)
            if _holds_times(column):
                self.table.note(Note(Kind.READING, f"{name} holds times, which were read in seconds.", about=[name]))
        _refuse_huge(name, column, values)
        return values

    def pieces(self) -> Iterator[Rows]:
        """The rows that are not blank. A last row that is the only one labelled as a total is refused."""
        total_count = 0
        final_total = None
        for piece in self.table.pieces(self.label_places, self.number_places):
            if len(piece) == 0:
                continue
            rows = self._rows(piece)
            self._count_missing_words(piece, rows)
            rows = _without_blanks(piece, rows)
            if len(rows.numbers) == 0:
                continue
            is_total = self._labelled_as_total(rows)
            total_count += int(np.count_nonzero(is_total))
            final_total = int(rows.numbers[-1]) if is_total[-1] else None
            yield rows
        if final_total and total_count == 1 and not self.table.reading.keep_rows:
            raise SymanovaError(
                f"Row {final_total}, the last, is labelled as a total, and would be counted as data. Delete it, "
                "or give --keep-rows if it is a level.",
                advice=[Advice(give={"keep_rows": True})],
            )

    def whole(self) -> Rows:
        pieces = list(self.pieces())
        if not pieces:
            raise SymanovaError("The data have no rows.")
        return joined(pieces)

    def notes(self) -> list[Note]:
        """On the table and on the levels. They are complete only once the rows have been read."""
        notes = list(self.table.notes)
        for levels in self.levels:
            notes += levels.notes()
        if not self.table.reading.guesses_missing_labels:
            return notes
        for levels in self.levels:
            if "null" in levels.codes and not levels.nulls_among_numbers():
                words = (
                    f"In {levels.name}, 'null' is taken as a level. If it marks a missing value, give --missing null."
                )
                advice = Advice(give={"missing": "null"})
                notes.append(Note(Kind.READING, words, about=[levels.name], advice=[advice]))
        return notes

    def _rows(self, piece: pd.DataFrame) -> Rows:
        label_columns = zip(self.levels, self.label_places, strict=True)
        number_columns = zip(self.number_names, self.number_places, strict=True)
        codes = [self._encoded_once(levels, piece[place]) for levels, place in label_columns]
        source_of = piece.attrs.get(SOURCES, {})
        values = [self.numbers(source_of.get(place, name), piece[place]) for name, place in number_columns]
        # The shape is spelled out for the sake of an empty list.
        return Rows(
            codes=np.array(codes, dtype=np.intp).reshape(-1, len(piece)),
            values=np.array(values).reshape(-1, len(piece)),
            numbers=piece.index.to_numpy(),
        )

    def _encoded_once(self, levels: Levels, column: pd.Series) -> Codes:
        """A wide table gives the same rows again for each of its columns, and their labels are read only once."""
        last = self._last_encoded.get(column.name)
        if last is None or not last[0].equals(column):
            last = self._last_encoded[column.name] = column, self.encode(levels, column)
        return last[1]

    def _labelled_as_total(self, rows: Rows) -> NDArray[np.bool_]:
        is_total = np.zeros(len(rows.numbers), dtype=bool)
        for levels, codes in zip(self.levels, rows.codes, strict=True):
            total_codes = [code for label, code in levels.codes.items() if _TOTAL_LABEL.fullmatch(label)]
            if total_codes:
                is_total |= np.isin(codes, total_codes)
        return is_total

    def _count_missing_words(self, piece: pd.DataFrame, rows: Rows) -> None:
        if not self.table.reading.guesses_missing_labels:
            return
        for levels, place, codes in zip(self.levels, self.label_places, rows.codes, strict=True):
            unlabelled = codes < 0
            if not unlabelled.any():
                continue
            measured = ~np.isnan(rows.values).any(axis=0)
            for word, count in piece[place][unlabelled & measured].value_counts().items():
                levels.missing_words[cleaned(word)] += count
            del levels.missing_words[""]


class _Fault(NamedTuple):
    words: str
    advice: tuple[Advice, ...]


def _distinct(name: str, column: pd.Series) -> tuple[Codes, Sequence[object]]:
    """For each row a place among the column's distinct values, or -1 for a gap; and those values."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        places = column.cat.codes.to_numpy()
        distinct = column.cat.categories
    else:
        try:
            places, distinct = pd.factorize(column)
        except TypeError:
            raise SymanovaError(f"The column {quoted(name)} holds lists or the like. Give one value a row.") from None
    # A list would turn single precision into double, and 0.1 into 0.10000000149011612.
    return places, distinct.to_numpy() if distinct.dtype.kind == "f" else distinct.tolist()


def _converted(name: str, column: pd.Series, convert: Callable[[object], float], absent: float) -> NDArray[Any]:
    """Convert each distinct value once. A gap becomes `absent`."""
    places, distinct = _distinct(name, column)
    converted = []
    faults = {}
    for place, raw in enumerate(distinct):
        try:
            converted.append(convert(raw))
        except SymanovaError:
            raise
        except (ValueError, OverflowError) as error:
            converted.append(absent)
            faults[place] = _Fault(f"{quoted(raw)} {error}", error.advice if isinstance(error, BadValueError) else ())
    if faults:
        # A faulty category that no row has does no harm.
        bad_rows = np.flatnonzero(np.isin(places, list(faults)))
        if bad_rows.size:
            fault = faults[places[bad_rows[0]]]
            raise SymanovaError(
                f"Row {column.index[bad_rows[0]]}, column {quoted(name)}: {fault.words}.", advice=fault.advice
            )
    # The place of a gap, -1, picks the last entry.
    return np.array([*converted, absent])[places]


def _without_missing_codes(values: Floats, missing: Sequence[str]) -> Floats:
    """With NaN for numbers such as -99.9 that were named as missing, also if they were stored in single precision."""
    codes = [float(text) for text in missing if are_numbers([text])]
    if not codes:
        return values
    as_singles = [float(np.float32(code)) for code in codes if abs(code) < _EXACT_SINGLES]
    return np.where(np.isin(values, codes + as_singles), np.nan, values)


def _holds_times(column: pd.Series) -> bool:
    present = column.dropna()
    return len(present) > 0 and isinstance(present.iloc[0], datetime.timedelta | datetime.time)


def _refuse_huge(name: str, column: pd.Series, values: Floats) -> None:
    huge = np.flatnonzero(np.abs(values) > _LARGEST)
    if huge.size:
        row = huge[0]
        problem = "is infinite" if np.isinf(values[row]) else "is above 1e60, too large to work with"
        raise SymanovaError(
            f"Row {column.index[row]}, column {quoted(name)}: {quoted(column.iloc[row])} {problem}. "
            "Mend it or delete the row."
        )


def _without_blanks(piece: pd.DataFrame, rows: Rows) -> Rows:
    """A blank row goes without a word. One that shows anything, if only NA, stays to be counted as incomplete."""
    has_content = np.asarray(~rows.missing().all(axis=0))
    if not has_content.all():
        all_missing = ~has_content
        has_content[all_missing] = [any(map(shows, row)) for row in piece[all_missing].itertuples(index=False)]
    return rows.where(has_content)
