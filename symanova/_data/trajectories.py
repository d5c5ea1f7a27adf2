"""Sort the rows of a long table into each subject's measurements over time, for growth curves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from symanova._data.columns import Codes, Floats, Reader, Rows
from symanova._data.summary_rows import check_summary_rows
from symanova._data.table import Table
from symanova._errors import SymanovaError
from symanova._notes import Kind, Note
from symanova._text import counted, listed, quoted


@dataclass(frozen=True)
class Trajectories:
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
        """Of subjects."""
        return int(self.subjects.max(initial=-1)) + 1

    @property
    def complete(self) -> bool:
        return len(self.y) == self.count * len(self.times)

    @property
    def responses(self) -> Floats:
        """For complete data, a row for each subject."""
        return self.y.reshape(self.count, len(self.times))


class LabelledTimes(NamedTuple):
    """A factor whose labels stand for times, as the columns of a wide table do."""

    factor: str
    times: Mapping[str, float]


def read_trajectories(
    table: Table, response: str, times: Sequence[str] | LabelledTimes, labels: Sequence[str], *, drop_incomplete: bool
) -> tuple[dict[str | None, Trajectories], list[Note]]:
    """By group, with notes. `labels` are the subject's column and, if there is one, the group's."""
    if isinstance(times, LabelledTimes):
        reader = Reader(table, [*labels, times.factor], [response])
    else:
        reader = Reader(table, labels, [response, *times])
    table.reading.check_order(labels)
    rows = reader.whole()
    notes = [*reader.notes(), *check_summary_rows(reader, rows, response=0, raw=False)]
    _check_labelled(reader, rows)
    if isinstance(times, LabelledTimes):
        time_of_code = np.array([times.times[label] for label in reader.levels[-1].codes])
        rows = replace(rows, codes=rows.codes[:-1], values=np.vstack([rows.values, time_of_code[rows.codes[-1]]]))

    subject_names = list(reader.levels[0].codes)
    # Where no label repeats the labels are at fault. The rows are then kept, so that the loader can say so.
    some_label_repeats = np.bincount(rows.codes[0]).max(initial=0) > 1
    by_group = {}
    dropped = []
    for group, group_rows in _groups(reader, rows).items():
        by_group[group], lost = _trajectories(group_rows, subject_names, drop_incomplete and some_label_repeats)
        dropped += [subject_names[subject] for subject in lost]
    if dropped:
        subjects = counted(len(dropped), "incomplete subject" if drop_incomplete else "empty subject")
        notes.append(Note(Kind.READING, f"Dropped {subjects}: {listed(dropped)}."))
    return by_group, notes


def _check_labelled(reader: Reader, rows: Rows) -> None:
    for levels, codes in zip(reader.levels, rows.codes, strict=True):
        if (codes < 0).any():
            raise SymanovaError(
                f"Row {rows.numbers[np.argmin(codes)]} has no {levels.name}. Fill it in, or delete the row."
            )


def _groups(reader: Reader, rows: Rows) -> dict[str | None, Rows]:
    if len(rows.codes) == 1:
        return {None: rows}
    _check_one_group_each(reader, rows)
    levels = reader.levels[1]
    members = {group: rows.codes[1] == levels.codes[group] for group in levels.ordered(reader.table.reading)}
    return {group: rows.where(chosen) for group, chosen in members.items() if chosen.any()}


def _check_one_group_each(reader: Reader, rows: Rows) -> None:
    group_count = len(reader.levels[1].codes)
    subjects, groups = np.divmod(np.unique(rows.codes[0] * group_count + rows.codes[1]), group_count)
    repeats = np.flatnonzero(np.diff(subjects) == 0)
    if repeats.size:
        first = repeats[0]
        subject = list(reader.levels[0].codes)[subjects[first]]
        one, other = (list(reader.levels[1].codes)[code] for code in groups[first : first + 2])
        raise SymanovaError(
            f"Subject {quoted(subject)} is in two groups, {quoted(one)} and {quoted(other)}. Give each subject a "
            "label of its own, and each group one spelling."
        )


def distinct_times(columns: Floats) -> tuple[Floats, Codes]:
    """A row for each, and the place among them of each measurement. One column is much quicker to sort alone."""
    if len(columns) == 1:
        values, places = np.unique(columns[0], return_inverse=True)
        return values[:, None], places
    times, places = np.unique(columns.T, axis=0, return_inverse=True)
    return times, places.ravel()


def _trajectories(rows: Rows, subject_names: Sequence[str], drop_incomplete: bool) -> tuple[Trajectories, Codes]:
    """One group's measurements, and the subjects that it has lost."""
    everyone = np.unique(rows.codes[0])
    rows = rows.where(np.asarray(~np.isnan(rows.values).any(axis=0)))
    times, occasions = distinct_times(rows.values[1:])
    subjects = rows.codes[0]
    order = np.lexsort([occasions, subjects])

    repeats = order[1:][(np.diff(subjects[order]) == 0) & (np.diff(occasions[order]) == 0)]
    if repeats.size:
        name = subject_names[subjects[repeats[0]]]
        time = ", ".join(f"{value:.10g}" for value in times[occasions[repeats[0]]])
        raise SymanovaError(f"Subject {quoted(name)} has more than one row at time {time}. Keep one row for each time.")

    if drop_incomplete:
        # A time that only one subject of several has is that subject's fault, not everyone else's.
        is_planned = np.bincount(occasions, minlength=len(times)) >= min(2, len(everyone) - 1)
        planned = is_planned.sum()
        is_complete = (np.bincount(subjects, is_planned[occasions]) == planned) & (np.bincount(subjects) == planned)
        order = order[is_complete[subjects[order]]]
        times = times[is_planned]
        occasions = (np.cumsum(is_planned) - 1)[occasions]

    remaining, renumbered = np.unique(subjects[order], return_inverse=True)
    trajectories = Trajectories(times, renumbered, occasions[order], rows.values[0, order], rows.numbers[order])
    return trajectories, np.setdiff1d(everyone, remaining)
