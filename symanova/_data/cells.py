"""Cell summaries: from raw rows, from a table of n, mean and sd, or from a table of counts."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from symanova import _limits
from symanova._data.columns import Codes, Floats, Levels, Reader, Rows, joined
from symanova._data.moments import Moments, merged, pooled
from symanova._data.ordering import as_text, shared_order, timeline
from symanova._data.summary_rows import check_summary_rows, named_statistic
from symanova._data.table import Table, key
from symanova._data.times import Timeline
from symanova._errors import SymanovaError
from symanova._text import counted, listed, quoted


@dataclass(frozen=True)
class Cells:
    """The first axis runs over the filled cells, in the order of the levels."""

    codes: Codes
    """For each factor, the place of each cell's level."""
    levels: dict[str, list[str]]
    n: Codes
    means: Floats
    """Of each number column, less its offset. Data far from zero would otherwise lose their differences."""
    offsets: Floats
    products: Floats
    notes: tuple[str, ...]
    rows: Rows | None = None
    """The complete rows, with the codes of `levels`, unless they are too many."""
    declared: frozenset[str] = frozenset()
    """The factors whose levels are in an order that the user gave."""

    def from_zero(self) -> "Cells":
        """With the response measured from zero."""
        shift = self.offsets * (np.arange(len(self.offsets)) == 0)
        return replace(self, means=self.means + shift, offsets=self.offsets - shift)

    @property
    def labels(self) -> list[tuple[str, ...]]:
        _limits.check(len(self.n), _limits.CELLS, "cells", "Use fewer factors, or name measurements in covariates.")
        return self.labels_at(list(self.levels), np.arange(len(self.n)))

    @property
    def positions(self) -> dict[str, Codes]:
        return dict(zip(self.levels, self.codes, strict=True))

    def labels_at(self, factors: Sequence[str], chosen: Codes) -> list[tuple[str, ...]]:
        columns = [np.array(self.levels[f], dtype=object)[self.positions[f][chosen]] for f in factors]
        return list(zip(*columns, strict=True)) if columns else [()]

    def timeline(self, factor: str, subject: Sequence[str] = ()) -> Timeline:
        """The levels that have observations, in the order of time. `subject` are the factors that name one."""
        labels = [self.levels[factor][code] for code in np.unique(self.positions[factor])]

        def shared() -> list[str] | None:
            if self.rows is None or not subject:
                return None
            codes = dict(zip(self.levels, self.rows.codes, strict=True))
            subjects = np.zeros(len(self.rows.numbers), dtype=np.intp)
            for f in subject:
                subjects = np.unique(subjects * len(self.levels[f]) + codes[f], return_inverse=True)[1]
            return shared_order(self.levels[factor], subjects, codes[factor])

        return timeline(labels, factor in self.declared, shared)

    def crossed(self, factor: str, size: int) -> "Cells":
        """Every cell at each of `size` levels of a further factor."""
        _limits.check(len(self.n) * size, _limits.CELLS, "cells", "Use fewer levels.")
        copies = self.copies(np.repeat(np.arange(len(self.n)), size))
        codes = np.vstack([copies.codes, np.tile(np.arange(size), len(self.n))])
        return replace(copies, codes=codes, levels={**self.levels, factor: [str(k + 1) for k in range(size)]})

    def copies(self, chosen: Codes) -> "Cells":
        return replace(
            self,
            codes=self.codes[:, chosen],
            n=self.n[chosen],
            means=self.means[chosen],
            products=self.products[chosen],
        )

    def over(self, factors: Sequence[str]) -> "Cells":
        """The same data in the cells of just these factors."""
        if list(factors) == list(self.levels):
            return self
        codes = self.codes[[list(self.levels).index(factor) for factor in factors]]
        found = pooled(codes, self.means.T, self.n.astype(float), np.moveaxis(self.products, 0, -1))
        levels, products = {factor: self.levels[factor] for factor in factors}, np.moveaxis(found.products, -1, 0)
        n = found.n.astype(np.intp)
        return replace(self, codes=found.codes, levels=levels, n=n, means=found.means.T, products=products, rows=None)


def _cells(
    reader: Reader, moments: Moments, offsets: Floats, notes: Sequence[str] = (), rows: Rows | None = None
) -> Cells:
    reading = reader.table.reading
    reading.check_order([column.name for column in reader.levels])
    levels = {column.name: column.ordered(reading) for column in reader.levels}
    declared = frozenset(column.name for column in reader.levels if column.is_declared(reading))
    ranks = np.zeros(moments.codes.shape, dtype=np.intp)
    for row, column in enumerate(reader.levels):
        rank = np.argsort([column.codes[label] for label in levels[column.name]])
        ranks[row] = rank[moments.codes[row]]
        if rows:
            rows.codes[row] = rank[rows.codes[row]]
    order = np.lexsort(ranks[::-1]) if levels else np.arange(1)
    n, products = moments.n[order].astype(np.intp), np.moveaxis(moments.products, -1, 0)[order]
    notes = (*reader.notes(), *notes)
    return Cells(ranks[:, order], levels, n, moments.means.T[order], offsets, products, notes, rows, declared)


def from_rows(table: Table, factors: Sequence[str], numbers: Sequence[str], both: Sequence[str] = ()) -> Cells:
    offsets: Floats = np.zeros(len(numbers))
    reader, moments = Reader(table, factors, numbers, both), None
    dropped, gaps, places = 0, np.zeros(len(reader.names), dtype=int), list[int]()
    in_dropped_rows = [Counter[int]() for _ in factors]
    in_engine, kept, used = False, list[Rows](), 0
    if table.engine is not None and not table.reading.every_row:
        from symanova._data import engines

        if in_engine := engines.should_summarize(reader):
            moments, offsets, dropped = engines.summarize_in_engine(reader)
    for rows in () if in_engine else reader.pieces():
        missing = rows.missing()
        incomplete = np.asarray(missing.any(axis=0))
        if incomplete.any():
            dropped, gaps = dropped + int(incomplete.sum()), gaps + missing.sum(axis=1)
            places = [*places, *rows.numbers[incomplete][:5]][:5]
            for seen, codes in zip(in_dropped_rows, rows.codes[:, incomplete], strict=True):
                seen.update(codes[codes >= 0].tolist())
            rows = rows.where(~incomplete)
        if len(rows.numbers):
            offsets = rows.values[:, 0].copy() if moments is None else offsets
            piece = pooled(rows.codes, rows.values - offsets[:, None])
            moments, used = piece if moments is None else merged(moments, piece), used + len(rows.numbers)
            kept = [*kept, rows] if used <= _limits.KEPT_ROWS or table.reading.every_row else []
    columns = listed(f"{count:,} in {name}" for name, count in zip(reader.names, gaps, strict=True) if count)
    if moments is None:
        raise SymanovaError(
            f"No row is complete: values are missing, {columns}." if columns else "The data have no complete rows."
        )
    which = (
        f" ({columns}; {'rows' if dropped > 1 else 'row'} {listed(places, most=5, total=dropped)})" if places else ""
    )
    notes = [f"Dropped {counted(dropped, 'row')} with missing values{which}."] if dropped else []
    for levels, codes, seen in zip(reader.levels, moments.codes, in_dropped_rows, strict=True):
        notes += _lost_group_notes(levels, np.bincount(codes, moments.n, len(levels.codes)).astype(float), seen)
    if (
        in_engine
        and table.in_memory
        and any(named_statistic(label) for own in reader.levels for label in islice(own.codes, 1000))
    ):
        notes += check_summary_rows(reader, reader.whole(), 0, True)
    every = joined(kept) if kept else None
    if not in_engine:
        notes += check_summary_rows(reader, every, 0, True) if every else _last_row_notes(reader, rows)
    return _cells(reader, moments, offsets, notes, every)


def _lost_group_notes(levels: Levels, counts: Floats, dropped: Mapping[int, int]) -> list[str]:
    """`counts` are the rows that each level has kept, and `dropped` those that it has lost."""
    sizes, labels = counts[counts > 0], list(levels.codes)
    # Rows with no label look like a group when they are as many as a small level has.
    group = max(2, min(sizes.min(), np.median(sizes) / 2))
    notes = [
        f"Warning: {count:,} rows in which {levels.name} is {quoted(word)} were dropped as missing, and they look like "
        f"a whole group. If {quoted(word)} is a level, give --missing '' or the spellings that do mean missing."
        for word, count in levels.missing_words.items()
        if count >= group
    ]
    notes += [
        f"In {levels.name}, {quoted(word)} was taken as missing in {count:,} rows."
        for word, count in levels.missing_words.items()
        if 1 < count < group
    ]
    if lost := as_text([labels[code] for code, rows in dropped.items() if rows > 1 and not counts[code]]):
        notes.append(
            f"Warning: every row in which {levels.name} is {listed(map(quoted, lost), 'or')} has a missing value, so "
            f"{'those levels are' if len(lost) > 1 else 'that level is'} left out."
        )
    return notes


def _last_row_notes(reader: Reader, rows: Rows) -> list[str]:
    """The other rows are gone, so only the label can be judged."""
    if reader.table.reading.keep_rows:
        return []
    for levels, codes in zip(reader.levels, rows.codes, strict=True):
        if len(codes) and (codes == codes[-1]).sum() == 1 and named_statistic(label := list(levels.codes)[codes[-1]]):
            return [
                f"Warning: the last row is labelled {quoted(label)}, and was counted as data. Delete it if it "
                f"is a summary, or give --keep-rows."
            ]
    return []


def _require(rows: Rows, good: NDArray[np.bool_], problem: str) -> None:
    if not good.all():
        raise SymanovaError(f"Row {rows.numbers[np.argmin(good)]}: {problem}.")


def _counted_rows(reader: Reader, rows: Rows) -> tuple[Rows, list[str]]:
    """The rows of cells that have observations, from rows whose first number is n."""
    for levels, codes in zip(reader.levels, rows.codes, strict=True):
        _require(rows, codes >= 0, f"{quoted(levels.name)} has no level. Fill it in, or delete the row")
    n = rows.values[0]
    _require(rows, (n >= 0) & (n == np.round(n)) & (n < 1e15), "n must be a whole number, 0 or more")
    if not n.any():
        raise SymanovaError("Every n is 0. At least two cells need observations.")
    notes = []
    for levels, codes in zip(reader.levels, rows.codes, strict=True):
        if unused := [label for label, code in levels.codes.items() if code not in set(codes[n > 0].tolist())]:
            notes.append(f"In {levels.name}, {listed(map(quoted, unused))} had no observations and was left out.")
    return rows.where(n > 0), notes


def _pooled_note(rows: Rows, moments: Moments) -> list[str]:
    return ["Rows with the same levels were pooled into one cell."] if len(moments.n) < len(rows.numbers) else []


def from_summaries(table: Table, factors: Sequence[str], extra: Sequence[str], ddof: int | None) -> Cells:
    """The number columns of the result are the mean and then `extra`.

    With no `ddof` the table is a plan: its sd is a true one, and comes back as the second number column.
    """
    reader = Reader(table, factors, ["n", "mean", "sd", *extra])
    rows, notes = _counted_rows(reader, reader.whole())
    notes += check_summary_rows(reader, rows, 1, False)
    n, sd, means = rows.values[0], rows.values[2], np.delete(rows.values, [0, 2], axis=0)
    for name, values in zip(["mean", *extra], means, strict=True):
        _require(rows, ~np.isnan(values), f"{quoted(name)} is missing. Fill it in, or set n to 0")
    _require(rows, (sd >= 0) | (np.isnan(sd) & (n == 1)), "sd must be a number, 0 or more, unless n is 1")
    means = np.insert(means, 1, sd, axis=0) if ddof is None else means
    products = np.zeros((len(means), len(means), len(n)))
    products[0, 0] = np.where(n > 1, (n - (ddof or 0)) * sd**2, 0.0)
    moments = pooled(rows.codes, means - means[:, :1], n, products)
    if ddof is None and len(moments.n) < len(n):
        raise SymanovaError("Two rows of the plan have the same levels. Give one row for each cell.")
    return _cells(reader, moments, means[:, 0], notes + _pooled_note(rows, moments))


def has_counts(table: Table, factors: Sequence[str]) -> bool:
    """Whether there is a column n that is not a factor, as the N of a fertilizer trial would be."""
    return table.has("n") and not any(table.has(f) and table.find(f) == table.find("n") for f in factors)


def from_counts(table: Table, factors: Sequence[str], extra: Sequence[str] = ()) -> Cells:
    if len(factors) == 2 and not has_counts(table, factors) and not all(map(table.has, factors)):
        reader, rows, notes = _grid(table, factors)
    else:
        reader, notes = Reader(table, factors, ["n", *extra]), []
        rows = reader.whole()
    rows, unused = _counted_rows(reader, rows)
    _require(rows, np.asarray(~np.isnan(rows.values).any(axis=0)), "a weight is missing")
    moments = pooled(rows.codes, rows.values[1:], rows.values[0])
    return _cells(reader, moments, np.zeros(len(extra)), notes + unused + _pooled_note(rows, moments))


def _grid(table: Table, factors: Sequence[str]) -> tuple[Reader, Rows, list[str]]:
    """A two-way grid: the first column has one factor's levels, and the header has the other's."""
    corner, *heads = [name for place, name in enumerate(table.columns) if place == 0 or not name.startswith("(column ")]
    not_a_grid = SymanovaError(
        f"Counts need the columns {listed([*factors, 'n'])}, or a two-way grid with a factor's name in its corner, "
        f"each level once, and no totals. This table has {listed(map(quoted, table.columns))}."
    )
    reserved = {"total", "totals", "sum", "all", "count", "freq", "frequency", *map(key, factors)}
    if not heads or reserved & set(map(key, heads)):
        raise not_a_grid
    named = [f for f in factors if key(f) == key(re.split(r"[/\\]", corner)[0])]
    down = (named or factors)[0]
    across = next(factor for factor in factors if factor != down)
    reader = Reader(table, [corner], heads)
    grid = reader.whole()
    side, top = reader.levels[0], Levels(across)
    # A first column of numbers under some other name may as well be counts, from a grid that lost its labels.
    doubtful = not named and not corner.startswith("(column ") and all(label.isdigit() for label in side.codes)
    if doubtful or len(side.codes) < len(grid.numbers):
        raise not_a_grid
    side.name = down
    codes = {
        down: np.repeat(grid.codes[0], len(heads)),
        across: np.tile([top.code(head, table.reading.label(head)) for head in heads], len(grid.numbers)),
    }
    reader.levels = [side if factor == down else top for factor in factors]
    counts = np.nan_to_num(grid.values.T.reshape(1, -1))
    rows = Rows(np.array([codes[f] for f in factors]), counts, np.repeat(grid.numbers, len(heads)))
    taken = f"The grid's rows were taken as {down} and its columns as {across}."
    notes = [] if named else [f"{taken} To be sure, name the row factor in its corner."]
    return reader, rows, notes
