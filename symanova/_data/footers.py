"""Rows of means or totals at the foot of a wide table, which would be counted as subjects."""

import re
from collections.abc import Sequence

import numpy as np

from symanova._data.columns import Reader
from symanova._data.summary_rows import BY_CHANCE, LONGEST_FOOTER, UNNAMED, chance_of_match
from symanova._data.table import Table
from symanova._data.values import cleaned

_SUMMARY = re.compile(r"(?i)(means?|averages?|avg|totals?|median)[.:]?")
_MOST_ROWS = 2_000
"""Footers are typed under tables that people scroll through. Longer ones are not searched."""


def footer_notes(table: Table, columns: Sequence[str]) -> list[str]:
    """Warn of a row near the end that is labelled as a summary, or has the mean or the sum of each of `columns`."""
    if table.reading.keep_rows:
        return []
    rows = next(Reader(table, (), columns).pieces(), None)
    if rows is None or len(rows.numbers) > _MOST_ROWS:
        return []
    labels = {} if table.columns[0] in columns else next(iter(table.pieces([0], [])))[0]
    for row in range(max(2, len(rows.numbers) - LONGEST_FOOTER), len(rows.numbers)):
        number = rows.numbers[row]
        above = [(own[row], own[:row][~np.isnan(own[:row])]) for own in rows.values if not np.isnan(own[row])]
        log_chance = min(
            np.log([chance_of_match(value, block, statistic) or np.inf for value, block in above]).sum()
            for statistic in UNNAMED
        )
        if log_chance < np.log(BY_CHANCE) or _SUMMARY.fullmatch(cleaned(labels.get(number, ""))):
            return [
                f"Warning: row {number} seems to sum up the rows above it, and was counted as data, with any rows "
                "below it. Delete such rows. If it is an observation, give --keep-rows."
            ]
    return []
