"""Measurements of subjects over time, for growth curves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from symanova._data.columns import Codes, Floats, Reader, Rows
from symanova._data.footers import footer_notes
from symanova._data.summary_rows import check_summary_rows
from symanova._data.table import Table
from symanova._data.wide_columns import growth_columns
from symanova._errors import SymanovaError
from symanova._text import counted, listed, quoted


@dataclass(frozen=True)
class Series:
    """One group's measurements, in order of subject and time."""

    times: Floats
    """A row for each occasion, and a column for each variable on the right of the formula."""
    subjects: Codes
    occasions: Codes
    y: Floats
    numbers: Codes
    """The row of the table that each came from."""

    @property
    def count(self) -> int:
        return int(self.subjects.max(initial=-1)) + 1

    @property
    def complete(self) -> bool:
        return len(self.y) == self.count * len(self.times)

    @property
    def responses(self) -> Floats:
        """For complete data, a row for each subject."""
        return self.y.reshape(self.count, len(self.times))


def _lengthened(rows: Rows, times: Sequence[float]) -> Rows:
    values = np.array([rows.values.T.ravel(), np.tile(times, len(rows.numbers))])
    return Rows(np.repeat(rows.codes, len(times), axis=1), values, np.repeat(rows.numbers, len(times)))


def _in_one_group(subjects: Codes, groups: Codes, names: list[list[str]]) -> None:
    pairs = np.unique(np.array([subjects, groups]), axis=1)
    if (shared := np.flatnonzero(np.diff(pairs[0]) == 0)).size:
        subject, first, second = pairs[0, shared[0]], pairs[1, shared[0]], pairs[1, shared[0] + 1]
        raise SymanovaError(
            f"Subject {quoted(names[0][subject])} is in two groups, {quoted(names[1][first])} and "
            f"{quoted(names[1][second])}. Give each subject a label of its own, and each group one spelling."
        )


def _series(rows: Rows, names: list[str], drop: bool) -> tuple[Series, list[str]]:
    """One group's measurements, and the subjects that were dropped from it."""
    everyone, rows = np.unique(rows.codes[0]), rows.where(np.asarray(~np.isnan(rows.values).any(axis=0)))
    times, occasions = np.unique(rows.values[1:].T, axis=0, return_inverse=True)
    subjects, occasions = rows.codes[0], occasions.ravel()
    order = np.lexsort([occasions, subjects])
    if (again := order[1:][(np.diff(subjects[order]) == 0) & (np.diff(occasions[order]) == 0)]).size:
        time = ", ".join(f"{value:.10g}" for value in times[occasions[again[0]]])
        raise SymanovaError(
            f"Subject {quoted(names[subjects[again[0]]])} has more than one row at time {time}. Keep one row "
            f"for each time."
        )
    if drop:
        # A time that only one subject of several has is that subject's fault, not everyone else's.
        planned = np.bincount(occasions, minlength=len(times)) >= min(2, len(everyone) - 1)
        whole = (np.bincount(subjects, planned[occasions]) == planned.sum()) & (np.bincount(subjects) == planned.sum())
        order, times, occasions = order[whole[subjects[order]]], times[planned], (np.cumsum(planned) - 1)[occasions]
    kept, own = np.unique(subjects[order], return_inverse=True)
    series = Series(times, own, occasions[order], rows.values[0, order], rows.numbers[order])
    return series, [names[s] for s in np.setdiff1d(everyone, kept)]


def read_series(
    table: Table, response: str, times: Sequence[str], labels: Sequence[str], *, wide: bool, drop: bool
) -> tuple[dict[str | None, Series], list[str]]:
    """`labels` are the subject's column and, if there is one, the group's."""
    columns = growth_columns(table, labels, [response, *times]) if wide else {}
    reader = Reader(table, labels, list(columns) or [response, *times])
    table.reading.check_order(labels)
    rows, notes = reader.whole(), reader.notes()
    notes += check_summary_rows(reader, rows, 0, False)
    if wide:
        notes += footer_notes(table, list(columns))
        rows = _lengthened(rows, list(columns.values()))
        notes.append(f"The columns {listed(columns)} were read as times {listed(f'{t:g}' for t in columns.values())}.")
    for levels, codes in zip(reader.levels, rows.codes, strict=True):
        if (codes < 0).any():
            raise SymanovaError(
                f"Row {rows.numbers[np.argmin(codes)]} has no {levels.name}. Fill it in, or delete the row."
            )
    names = [list(levels.codes) for levels in reader.levels]
    groups: dict[str | None, Rows] = {None: rows}
    if len(labels) > 1:
        _in_one_group(rows.codes[0], rows.codes[1], names)
        code = reader.levels[1].codes
        groups = {
            g: rows.where(rows.codes[1] == code[g])
            for g in reader.levels[1].ordered(table.reading)
            if code[g] in rows.codes[1]
        }
    found, dropped = {}, []
    for group, own in groups.items():
        found[group], lost = _series(own, names[0], drop)
        dropped += lost
    if dropped:
        notes.append(
            f"Dropped {counted(len(dropped), 'incomplete subject' if drop else 'empty subject')}: {listed(dropped)}."
        )
    return found, notes
