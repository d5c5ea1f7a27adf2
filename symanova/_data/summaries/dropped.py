"""An account of the rows that were dropped for a missing value.

Dropping a row is routine, but losing a level is not. So there is a warning when every row of a level goes, and when a
word for a missing label comes about as often as a level does: among the regions EU, Asia and NA, with five rows each,
NA is probably North America.
"""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from symanova._data.columns import Floats, Reader, Rows
from symanova._data.levels import Levels
from symanova._data.ordering import as_text
from symanova._data.summaries.moments import Moments
from symanova._errors import SymanovaError
from symanova._notes import USERS_CHOICE, Advice, Kind, Note
from symanova._text import counted, listed, quoted

_ROWS_NAMED = 5
"""Enough for the user to go and look at some."""


class DroppedRows:
    def __init__(self, reader: Reader) -> None:
        self.count = 0
        self._reader = reader
        self._first_numbers: list[int] = []
        self._gaps_by_column = np.zeros(len(reader.names), dtype=int)
        self._counts_by_code = [Counter[int]() for _ in reader.levels]
        """For each factor, how many rows each level has lost."""

    def complete(self, rows: Rows) -> Rows:
        """The rows that lack nothing. The others are counted."""
        missing = rows.missing()
        incomplete = np.asarray(missing.any(axis=0))
        if not incomplete.any():
            return rows
        self.count += int(incomplete.sum())
        self._gaps_by_column += missing.sum(axis=1)
        still_to_name = _ROWS_NAMED - len(self._first_numbers)
        self._first_numbers.extend(rows.numbers[incomplete][:still_to_name])
        for counts, codes in zip(self._counts_by_code, rows.codes[:, incomplete], strict=True):
            counts.update(codes[codes >= 0].tolist())
        return rows.where(~incomplete)

    def nothing_left(self) -> SymanovaError:
        if self._gaps_by_column.any():
            return SymanovaError(f"No row is complete: values are missing, {self._gaps()}.")
        return SymanovaError("The data have no complete rows.")

    def notes(self, moments: Moments) -> list[Note]:
        """`moments` are of the rows that were kept."""
        notes = [self._count_note()] if self.count else []
        for levels, codes, lost in zip(self._reader.levels, moments.codes, self._counts_by_code, strict=True):
            level_sizes = np.bincount(codes, weights=moments.n, minlength=len(levels.codes)).astype(float)
            notes += _missing_word_notes(levels, level_sizes)
            notes += _lost_level_notes(levels, level_sizes, lost)
        return notes

    def _gaps(self) -> str:
        by_column = zip(self._reader.names, self._gaps_by_column, strict=True)
        return listed(f"{count:,} in {name}" for name, count in by_column if count)

    def _count_note(self) -> Note:
        words = f"Dropped {counted(self.count, 'row')} with missing values"
        if self._first_numbers:
            numbers = listed(self._first_numbers, most=_ROWS_NAMED, total=self.count)
            words += f" ({self._gaps()}; {'rows' if self.count > 1 else 'row'} {numbers})"
        return Note(Kind.READING, f"{words}.")


def _missing_word_notes(levels: Levels, level_sizes: Floats) -> list[Note]:
    sizes = level_sizes[level_sizes > 0]
    # Rows with no label look like a group when they are as many as the smallest level has, or half of a typical one.
    group_size = max(2, min(sizes.min(), np.median(sizes) / 2))
    warnings = []
    remarks = []
    for word, count in levels.missing_words.items():
        if count >= group_size:
            words = (
                f"{count:,} rows in which {levels.name} is {quoted(word)} were dropped as missing, and they look like "
                f"a whole group. If {quoted(word)} is a level, give --missing '' or the spellings that do mean missing."
            )
            advice = [Advice(give={"missing": ""}), Advice(give={"missing": USERS_CHOICE})]
            warnings.append(Note(Kind.READING, words, about=[levels.name], advice=advice, warning=True))
        elif count > 1:
            words = f"In {levels.name}, {quoted(word)} was taken as missing in {count:,} rows."
            remarks.append(Note(Kind.READING, words, about=[levels.name]))
    return warnings + remarks


def _lost_level_notes(levels: Levels, level_sizes: Floats, rows_lost: Mapping[int, int]) -> list[Note]:
    """A label with just one row is passed over: it is more often a remark under the table than a level."""
    labels = list(levels.codes)
    lost = as_text([labels[code] for code, count in rows_lost.items() if count > 1 and level_sizes[code] == 0])
    if not lost:
        return []
    words = (
        f"every row in which {levels.name} is {listed(map(quoted, lost), 'or')} has a missing value, so "
        f"{'those levels are' if len(lost) > 1 else 'that level is'} left out."
    )
    return [Note(Kind.READING, words, about=[levels.name], warning=True)]
