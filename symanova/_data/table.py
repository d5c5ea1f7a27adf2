"""A table of any origin: its column names, and its rows a piece at a time."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from symanova._data.values import Reading, cleaned
from symanova._errors import SymanovaError
from symanova._text import quoted, suggestion

PIECE = 2_000_000
"""Fields to read at a time."""
Pieces = Callable[[Sequence[int], Sequence[int]], Iterator[pd.DataFrame]]


@dataclass
class Table:
    columns: list[str]
    pieces: Pieces
    """Given the places of the label and the number columns, pandas frames keyed by place and indexed by row number."""
    reading: Reading
    notes: list[str] = field(default_factory=list)
    engine: Any = None
    """A narwhals frame, when the data's own engine can summarize it."""

    @property
    def in_memory(self) -> bool:
        """Whether another engine holds the data, and they are no lazy query."""
        return hasattr(self.engine, "lazy") and not hasattr(self.engine, "collect")

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def _matches(self, name: str) -> list[int]:
        exact = [place for place, column in enumerate(self.columns) if column == cleaned(name)]
        return exact or [place for place, column in enumerate(self.columns) if key(column) == key(name)]

    def has(self, name: str) -> bool:
        return bool(self._matches(name))

    def find(self, name: str) -> int:
        places = self._matches(name)
        if not places:
            raise SymanovaError(f"There is no column {quoted(name)}. {suggestion(name, self.columns, 'columns')}")
        if len(places) > 1:
            raise SymanovaError(
                f"Columns {places[0] + 1} and {places[1] + 1} are both named {quoted(name)}. Rename one of them."
            )
        return places[0]

    def __post_init__(self) -> None:
        self.columns = [cleaned(name) or f"(column {place + 1})" for place, name in enumerate(self.columns)]
        repeated = [name for name, times in Counter(self.columns).items() if times > 1]
        self.notes += [f"More than one column is named {quoted(name)}." for name in repeated[:5]]


def key(name: object) -> str:
    return cleaned(name).casefold()


def filled(row: Sequence[object]) -> int:
    return sum(bool(cleaned(value)) for value in row)


def find_header(rows: Sequence[Sequence[object]], wanted: Sequence[str]) -> tuple[int, int]:
    """The place of the header below any title, and how many of the `wanted` names it has."""
    names = set(map(key, wanted))
    scores = [len(names & {*map(key, row), *(key(first).lstrip("# ") for first in row[:1])}) for row in rows[:100]]
    if max(scores, default=0) > 1:
        return scores.index(max(scores)), max(scores)
    widths = [filled(row) for row in rows[:100]]
    usual = Counter(width for width in widths if width).most_common(1)
    least = max(min(2, usual[0][0]), usual[0][0] - 1) if usual else 0
    wide = [place for place, width in enumerate(widths) if width >= least]
    place = next((place for place in wide if scores[place]), wide[0] if wide else 0)
    return place, scores[place] if scores else 0


SURVEY_NOTE = ["The two rows under the header, of questions and their codes, were skipped."]


def more_header(rows: Sequence[Sequence[object]]) -> int:
    """How many of the two rows under the names belong to the header: Markdown's rule, or a survey tool's two."""
    if len(rows) > 1 and any(cleaned(value).startswith(('{"ImportId"', "{'ImportId'")) for value in rows[1]):
        return 2
    cells = [cleaned(value) for value in (rows[0] if rows else ()) if cleaned(value)]
    return int(len(cells) > 1 and all(re.fullmatch(r":?-{2,}:?|:-:?|-:", cell) for cell in cells))


def skipped_note(rows: Sequence[Sequence[object]], header: int) -> list[str]:
    """A title goes without saying. Something as wide as the table might have been data."""
    wide = any(filled(row) >= filled(rows[header]) and any(map(_is_number, row)) for row in rows[:header])
    return [f"Warning: the header is row {header + 1}, and the rows above it were skipped."] if wide else []


def _is_number(value: object) -> bool:
    return cleaned(value).lstrip("+-").replace(",", "").replace(".", "").isdigit()
