"""Repeated measures: for each group, a subject-by-time table of responses."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from symanova._data.columns import Codes, Floats, Reader, Rows
from symanova._data.table import Table, key
from symanova._errors import SymanovaError
from symanova._text import counted, listed, quoted

_TIMED = re.compile(r"(.*?)[\s_.=(]*((?<![\w)])-)?(\d+(?:\.\d+)?)\s*([^\d]*)")


@dataclass(frozen=True)
class Series:
    times: Floats
    """A row for each occasion, and a column for each variable on the right of the formula."""
    responses: Floats
    """A row for each subject."""


def wide_columns(table: Table, taken: Sequence[str], hints: Sequence[str]) -> dict[str, float]:
    """The columns named alike but for a number, such as week0, week2 and week4, with those numbers."""
    families: dict[str, dict[str, float]] = defaultdict(dict)
    for name in table.columns:
        found = _TIMED.fullmatch(name)
        if found and key(name) not in map(key, taken) and not name.startswith("(column "):
            families[key(f"{found[1]} {found[4].strip(')')}")][name] = float((found[2] or "") + found[3])
    options = {stem: names for stem, names in families.items() if len(names) > 1}
    chosen = [names for stem, names in options.items() if stem in map(key, hints)] or list(options.values())
    if len(chosen) != 1:
        seen = f" Those here begin with {listed(map(quoted, options))}: name one as the response." if options else ""
        raise SymanovaError(
            f"A wide table needs one set of columns named alike but for the time, such as y8 and y10.{seen}"
        )
    return chosen[0]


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
    """One group's table, and the subjects that were dropped from it."""
    people, subjects = np.unique(rows.codes[0], return_inverse=True)
    seen = ~np.isnan(rows.values).any(axis=0)
    times, occasions = np.unique(rows.values[1:, seen].T, axis=0, return_inverse=True)
    if len(people) * len(times) > 50 * len(subjects) + 10_000:
        raise SymanovaError(
            "The subjects of a group must share their times, and here they do not. Use the planned times."
        )
    visits, responses = np.zeros((2, len(people), len(times)))
    np.add.at(visits, (subjects[seen], occasions.ravel()), 1)
    responses[subjects[seen], occasions.ravel()] = rows.values[0, seen]
    # A time that only one subject of several has is that subject's fault, not everyone else's.
    planned = (visits > 0).sum(axis=0) >= min(2, len(people) - 1)
    faulty = np.flatnonzero((visits != planned).any(axis=1))
    repeats = np.flatnonzero((visits > 1).any(axis=1))
    if repeats.size or (faulty.size and not drop):
        subject = (repeats if repeats.size else faulty)[0]
        occasion = np.argmax(visits[subject] > 1 if repeats.size else visits[subject] != planned)
        fault = {0: "has no response at", 1: "is alone in having"}.get(
            int(visits[subject, occasion]), "has more than one row at"
        )
        more = listed((quoted(names[people[s]]) for s in faulty[1:]), most=5)
        others = f" (also incomplete: {more})" if more and not repeats.size else ""
        fix = (
            "Keep one row for each time." if repeats.size else "Mend it, or drop such subjects with --drop-incomplete."
        )
        time = ", ".join(f"{value:.10g}" for value in times[occasion])
        raise SymanovaError(f"Subject {quoted(names[people[subject]])} {fault} time {time}{others}. {fix}")
    return Series(times[planned], np.delete(responses, faulty, axis=0)[:, planned]), [names[people[s]] for s in faulty]


def read_series(
    table: Table, response: str, times: Sequence[str], labels: Sequence[str], *, wide: bool, drop: bool
) -> tuple[dict[str | None, Series], list[str]]:
    """`labels` are the subject's column and, if there is one, the group's."""
    columns = wide_columns(table, labels, [response, *times]) if wide else {}
    reader = Reader(table, labels, list(columns) or [response, *times])
    rows, notes = reader.whole(), reader.notes()
    if wide:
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
            g: rows.where(rows.codes[1] == code[g]) for g in reader.levels[1].ordered() if code[g] in rows.codes[1]
        }
    found, dropped = {}, []
    for group, own in groups.items():
        found[group], lost = _series(own, names[0], drop)
        dropped += lost
    if dropped:
        notes.append(f"Dropped {counted(len(dropped), 'incomplete subject')}: {listed(dropped)}.")
    return found, notes
