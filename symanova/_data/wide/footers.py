"""Rows of means or totals at the foot of a wide table, which would be counted as subjects.

One of the last few rows gets a warning if the first column labels it as a summary, or if each of its values is the mean
of the column above it, or each is the sum, more closely than is likely by chance. So under the rows (1.21, 3.40) and
(2.45, 5.12), a row (1.83, 4.26) is suspect whatever it is called.
"""

import re
from collections.abc import Sequence

import numpy as np

from symanova._data.columns import Floats, Reader
from symanova._data.summary_rows import (
    BY_CHANCE,
    LONGEST_FOOTER,
    UNNAMED,
    chance_of_match,
    check_summary_rows,
    jointly_below,
    keep_rows,
)
from symanova._data.table import Table
from symanova._data.values import cleaned
from symanova._notes import Kind, Note

_SUMMARY_LABEL = re.compile(r"(?i)(means?|averages?|avg|totals?|median|sd|sem?|st\.? ?dev|std)[.:]?")
"""Mean, Avg., SD or Totals:, and nothing more."""
_MOST_ROWS = 2_000
"""Footers are typed under tables that people scroll through. Longer ones are not searched."""


def footer_notes(table: Table, columns: Sequence[str]) -> list[Note]:
    """Warn of a row near the end that is labelled as a summary, or has the mean or the sum of each of `columns`."""
    if table.reading.keep_rows:
        return []
    rows = next(Reader(table, (), columns).pieces(), None)
    if rows is None or len(rows.numbers) > _MOST_ROWS:
        return []
    labels_by_number = {}
    if table.columns[0] not in columns:
        first_piece = next(iter(table.pieces([0], [])))
        labels_by_number = first_piece[0]
    # A summary has at least two rows above it.
    for row in range(max(2, len(rows.numbers) - LONGEST_FOOTER), len(rows.numbers)):
        number = rows.numbers[row]
        if _sums_up(rows.values, row) or _SUMMARY_LABEL.fullmatch(cleaned(labels_by_number.get(number, ""))):
            words = (
                f"row {number} seems to sum up the rows above it, and was counted as data, with any rows below it. "
                "Delete such rows. If it is an observation, give --keep-rows."
            )
            return [Note(Kind.READING, words, advice=[keep_rows()], warning=True)]
    return []


def check_labelled_rows(table: Table, labels: Sequence[str], column: str) -> list[Note]:
    """Judge one of the columns as if it were the response of a long table, so that a plain footer is refused."""
    reader = Reader(table, labels, [column])
    return check_summary_rows(reader, reader.whole(), response=0, raw=False)


def _sums_up(values: Floats, row: int) -> bool:
    """`values` has the shape (columns, rows). Gaps are passed over."""
    columns = [column for column in values if not np.isnan(column[row])]
    for statistic in UNNAMED:
        chances = []
        for column in columns:
            above = column[:row]
            chances.append(chance_of_match(column[row], above[~np.isnan(above)], statistic))
        if jointly_below(chances, BY_CHANCE):
            return True
    return False
