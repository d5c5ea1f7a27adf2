"""Find the header of a text file or a sheet, below any title.

The header is the row that has most of the names that the user asked for, if it has two or more. Otherwise it is a row
about as wide as most are: the first such with one of the names, or else just the first. For 'y ~ site' in

    Trial 7
    Exported, 2020
    site, dose, y
    north, 1, 950

it is the third row, which has both site and y.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from symanova._data.table import key
from symanova._data.values import cleaned
from symanova._notes import Kind, Note

ROWS_SEARCHED = 100
"""The header is sought among this many rows. It allows for an instrument's long preamble."""
_SURVEY_ROWS = 2
"""Under the names, a survey tool writes a row of questions and then a row of their codes."""
_SURVEY_CODE_STARTS = ('{"ImportId"', "{'ImportId'")
_MARKDOWN_RULE = re.compile(r":?-{2,}:?|:-:?|-:")
"""One cell of the line under a Markdown header: ---, :--: or -:. A lone dash may be a missing value."""

Row = Sequence[object]


class Header(NamedTuple):
    place: int
    """Among the rows, counted from 0."""
    names_found: int
    """How many of the wanted names it has."""


def filled(row: Row) -> int:
    """The number of its fields that are not blank."""
    return sum(bool(cleaned(value)) for value in row)


def find_header(rows: Sequence[Row], wanted: Sequence[str]) -> Header:
    rows = rows[:ROWS_SEARCHED]
    if not rows:
        return Header(place=0, names_found=0)
    wanted_keys = set(map(key, wanted))
    names_found = [len(wanted_keys & _keys(row)) for row in rows]
    most = max(names_found)
    if most > 1:
        return Header(names_found.index(most), most)
    wide = _wide_rows(rows)
    with_a_name = [place for place in wide if names_found[place]]
    place = (with_a_name or wide)[0]
    return Header(place, names_found[place])


def _keys(row: Row) -> set[str]:
    keys = set(map(key, row))
    if row:
        keys.add(key(row[0]).lstrip("# "))  # The header may be written as a comment.
    return keys


def _wide_rows(rows: Sequence[Row]) -> list[int]:
    """The places of the rows that are about as wide as most."""
    widths = [filled(row) for row in rows]
    rows_by_width = Counter(width for width in widths if width)
    usual = max(rows_by_width, key=rows_by_width.__getitem__, default=0)
    # A header may lack the name of one column, but a lone word above two columns is a title.
    least = usual - 1 if usual > 2 else usual
    return [place for place, width in enumerate(widths) if width >= least]


def first_data_row(rows: Sequence[Row], header: int) -> int:
    """Its place, past the header and past Markdown's rule or a survey tool's two rows."""
    below = header + 1
    if _is_survey(rows, header):
        return below + _SURVEY_ROWS
    if below < len(rows) and _is_markdown_rule(rows[below]):
        return below + 1
    return below


def _is_survey(rows: Sequence[Row], header: int) -> bool:
    codes = header + _SURVEY_ROWS
    return codes < len(rows) and any(cleaned(value).startswith(_SURVEY_CODE_STARTS) for value in rows[codes])


def _is_markdown_rule(row: Row) -> bool:
    cells = [cleaned(value) for value in row if cleaned(value)]
    return len(cells) > 1 and all(map(_MARKDOWN_RULE.fullmatch, cells))


def notes_on_rows_above(rows: Sequence[Row], header: int) -> list[Note]:
    """A title goes without saying. Something as wide as the table, with a number in it, might have been data."""
    for row in rows[:header]:
        if filled(row) >= filled(rows[header]) and any(map(_is_number, row)):
            words = f"the header is row {header + 1}, and the rows above it were skipped."
            return [Note(Kind.READING, words, warning=True)]
    return []


def notes_on_rows_below(rows: Sequence[Row], header: int) -> list[Note]:
    if not _is_survey(rows, header):
        return []
    return [Note(Kind.READING, "The two rows under the header, of questions and their codes, were skipped.")]


def _is_number(value: object) -> bool:
    return cleaned(value).lstrip("+-").replace(",", "").replace(".", "").isdigit()
