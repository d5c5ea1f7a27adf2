"""Turn the pieces of a table into level codes and numbers, with an error that gives the row of any bad value."""

import datetime
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from symanova import _limits
from symanova._data.ordering import as_declared, by_default
from symanova._data.table import Table
from symanova._data.times import readings
from symanova._data.values import EXACT_FLOATS, NULL_AS_A_NAME, Reading, cleaned
from symanova._errors import SymanovaError
from symanova._text import are_numbers, listed, natural, quoted

Floats = NDArray[np.floating[Any]]
Codes = NDArray[np.intp]
_TOTALS = re.compile(r"(grand |sub)?totals?:?|sum:?", re.IGNORECASE)
_LARGEST = 1e60


class Levels:
    """The levels of one column, numbered as they are met."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.codes: dict[str, int] = {}
        self.categories: pd.CategoricalDtype | None = None
        """The column's type, if that lists its levels."""
        self.missing_words = Counter[str]()
        """The words that were taken as missing in rows that have all their numbers, and how often."""
        self._rounded = False
        self._spellings: dict[str, set[str]] = defaultdict(set)

    def code(self, raw: object, label: str | None) -> int:
        if label is None:
            return -1
        if isinstance(raw, str) and label[-1].isdigit():
            self._spellings[label].add(raw if raw == label else cleaned(raw))
        self._rounded = self._rounded or (isinstance(raw, float) and abs(raw) >= EXACT_FLOATS)
        if len(self.codes) >= _limits.SUMMARIES:
            fix = "If it is a measurement, name it in covariates (--covariates)."
            _limits.check(len(self.codes) + 1, _limits.SUMMARIES, f"levels of {quoted(self.name)}", fix)
        return self.codes.setdefault(label, len(self.codes))

    def nulls_among_numbers(self) -> list[int]:
        """The codes of 'null', if every other label is a number. It is then no level, but a missing value."""
        nulls = {word: self.codes[word] for word in NULL_AS_A_NAME if word in self.codes}
        others = (label for label in self.codes if label not in nulls)
        return list(nulls.values()) if nulls and are_numbers(others) else []

    def ordered(self, reading: Reading) -> list[str]:
        labels = list(self.codes) if self.categories is not None else by_default(list(self.codes))
        declared = reading.declared(self.name)
        return labels if declared is None else as_declared(self.name, labels, declared)

    def is_declared(self, reading: Reading) -> bool:
        """Unordered categories may be just sorted, as by astype('category'), or as they were met, as by Arrow.

        So they declare nothing if they are in sorted order, or if they are plainly times.
        """
        if reading.declared(self.name) is not None:
            return True
        if self.categories is None or self.categories.ordered:
            return self.categories is not None
        labels = list(self.codes)
        lines = [line for line in readings(labels) if line.is_time and not line.cycle]
        return labels != sorted(labels) and len({line.labels for line in lines}) != 1

    def notes(self) -> list[str]:
        alike = defaultdict(list)
        for label in (
            label for label in self.codes if not (label.isascii() and label.isdigit()) or len(self.codes) < 1000
        ):
            alike[" ".join(unicodedata.normalize("NFKC", label).casefold().rstrip(".").split())].append(label)
        notes = [
            f"Warning: in {self.name}, {listed(map(quoted, sorted(labels, key=natural)))} differ only in letter case, "
            "width or punctuation, and are taken as different levels. If they are one level, spell them alike."
            for labels in alike.values()
            if len(labels) > 1
        ]
        if self._rounded:
            rounded = (
                f"Warning: the labels of {self.name} are held as floating-point numbers, which keep 16 digits, so "
                "longer ones may have merged. Store them as text."
            )
            notes.insert(0, rounded)
        merged = [sorted(spellings) for spellings in self._spellings.values() if len(spellings) > 1]
        return notes[:10] + [f"In {self.name}, {listed(map(quoted, same))} are one level." for same in merged[:3]]


@dataclass(frozen=True)
class Rows:
    codes: Codes
    """One row for each label column; -1 is missing."""
    values: Floats
    """One row for each number column; NaN is missing."""
    numbers: Codes
    """Each row's number in the file, or its place in the frame counted from 1."""

    def where(self, chosen: NDArray[np.bool_]) -> "Rows":
        return self if chosen.all() else Rows(self.codes[:, chosen], self.values[:, chosen], self.numbers[chosen])

    def missing(self) -> NDArray[np.bool_]:
        return np.vstack([self.codes < 0, np.isnan(self.values)])


def joined(pieces: Sequence[Rows]) -> Rows:
    return Rows(
        *(np.concatenate([getattr(p, part) for p in pieces], axis=-1) for part in ("codes", "values", "numbers"))
    )


class Reader:
    def __init__(self, table: Table, labels: Sequence[str], numbers: Sequence[str], both: Sequence[str] = ()) -> None:
        """`both` are the columns that may be labels and numbers at once, as a time may."""
        self.table, self.names = table, [*labels, *numbers]
        self.label_places, self.number_places = [table.find(n) for n in labels], [table.find(n) for n in numbers]
        places = self.label_places + self.number_places
        if twice := [
            name for name, place in zip(self.names, places, strict=True) if places.count(place) > 1 + (name in both)
        ]:
            raise SymanovaError(f"The column {quoted(twice[0])} is used in two roles. Use each column once.")
        self.levels = [Levels(name) for name in labels]

    def _convert(self, name: str, column: pd.Series, convert: Callable[[object], float], absent: float) -> NDArray[Any]:
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes, uniques = column.cat.codes.to_numpy(), column.cat.categories
        else:
            try:
                codes, uniques = pd.factorize(column)
            except TypeError:
                raise SymanovaError(
                    f"The column {quoted(name)} holds lists or the like. Give one value a row."
                ) from None
        converted, faults = [], {}
        for code, raw in enumerate(uniques.to_numpy() if uniques.dtype.kind == "f" else uniques.tolist()):
            try:
                converted.append(convert(raw))
            except SymanovaError:
                raise
            except (ValueError, OverflowError) as error:
                converted.append(absent)
                faults[code] = f"{quoted(raw)} {error}"
        if faults and (bad := np.flatnonzero(np.isin(codes, list(faults)))).size:
            raise SymanovaError(f"Row {column.index[bad[0]]}, column {quoted(name)}: {faults[codes[bad[0]]]}.")
        return np.array([*converted, absent])[codes]

    def encode(self, levels: Levels, column: pd.Series) -> Codes:
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels.categories = column.dtype
        reading = self.table.reading
        codes = self._convert(levels.name, column, lambda raw: levels.code(raw, reading.label(raw)), -1)
        if reading.missing is None and not reading.literal and (nulls := levels.nulls_among_numbers()):
            return np.where(np.isin(codes, nulls), -1, codes)
        return codes

    def numbers(self, name: str, column: pd.Series) -> Floats:
        reading = self.table.reading
        if column.dtype.kind in "iufb":
            values = column.to_numpy(dtype=float, na_value=np.nan)
            codes = [float(text) for text in reading.missing or () if len(natural(text)) == 1]
            singles = [float(np.float32(code)) for code in codes if abs(code) < 2**24]
            values = np.where(np.isin(values, codes + singles), np.nan, values) if codes else values
        else:
            values = self._convert(name, column, reading.number, np.nan)
            if any(isinstance(value, datetime.timedelta | datetime.time) for value in column.dropna().iloc[:1]):
                self.table.note(f"{name} holds times, which were read in seconds.")
        if (wild := np.flatnonzero(np.abs(values) > _LARGEST)).size:
            problem = "is infinite" if np.isinf(values[wild[0]]) else "is above 1e60, too large to work with"
            raise SymanovaError(
                f"Row {column.index[wild[0]]}, column {quoted(name)}: {quoted(column.iloc[wild[0]])} {problem}. "
                "Mend it or delete the row."
            )
        return values

    def pieces(self) -> Iterator[Rows]:
        """The rows that are not blank."""
        last = totals = 0
        for piece in filter(len, self.table.pieces(self.label_places, self.number_places)):
            codes = [self.encode(levels, piece[p]) for levels, p in zip(self.levels, self.label_places, strict=True)]
            values = [
                self.numbers(n, piece[p]) for n, p in zip(self.names[len(codes) :], self.number_places, strict=True)
            ]
            shape = -1, len(piece)
            rows = Rows(
                np.array(codes, dtype=np.intp).reshape(shape), np.array(values).reshape(shape), piece.index.to_numpy()
            )
            self._count_missing_words(piece, rows)
            kept = np.asarray(~rows.missing().all(axis=0))
            if not kept.all():
                kept[~kept] = [any(map(shows, row)) for row in piece[~kept].itertuples(index=False)]
            rows = rows.where(kept)
            if len(rows.numbers):
                words = [[c for label, c in levels.codes.items() if _TOTALS.fullmatch(label)] for levels in self.levels]
                marked = sum(
                    (np.isin(c, w) for c, w in zip(rows.codes, words, strict=True) if w), np.zeros(len(rows.numbers))
                )
                totals += int(np.count_nonzero(marked))
                last = int(rows.numbers[-1]) if marked[-1] else 0
                yield rows
        if last and totals == 1 and not self.table.reading.keep_rows:
            raise SymanovaError(
                f"Row {last}, the last, is labelled as a total, and would be counted as data. Delete it, "
                "or give --keep-rows if it is a level."
            )

    def _count_missing_words(self, piece: pd.DataFrame, rows: Rows) -> None:
        if self.table.reading.missing is not None or self.table.reading.literal:
            return
        for levels, place, codes in zip(self.levels, self.label_places, rows.codes, strict=True):
            if (unlabelled := codes < 0).any():
                measured = ~np.isnan(rows.values).any(axis=0)
                for word, count in piece[place][unlabelled & measured].value_counts().items():
                    levels.missing_words[cleaned(word)] += count
                del levels.missing_words[""]

    def whole(self) -> Rows:
        pieces = list(self.pieces())
        if not pieces:
            raise SymanovaError("The data have no rows.")
        return joined(pieces)

    def notes(self) -> list[str]:
        notes = [*self.table.notes, *(note for levels in self.levels for note in levels.notes())]
        if self.table.reading.missing is None and not self.table.reading.literal:
            notes += [
                f"In {levels.name}, 'null' is taken as a level. If it marks a missing value, give --missing null."
                for levels in self.levels
                if "null" in levels.codes and not levels.nulls_among_numbers()
            ]
        return notes


def shows(value: object) -> bool:
    return bool(value.strip()) if isinstance(value, bytes) else not pd.isna(value) and bool(cleaned(value))
