"""Cell summaries: from raw rows, from a table of n, mean and sd, or from a table of counts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from symanova import _limits
from symanova._data.columns import Codes, Floats, Reader, Rows, joined
from symanova._data.ordering import shared_order, timeline
from symanova._data.summaries.dropped import DroppedRows
from symanova._data.summaries.grids import read_grid
from symanova._data.summaries.moments import Moments, SummarizedRows, check_cell_count, merged, pooled
from symanova._data.summary_rows import check_summary_rows, last_row_notes, names_a_statistic
from symanova._data.table import Table
from symanova._data.times import Timeline
from symanova._errors import SymanovaError
from symanova._notes import USERS_CHOICE, Advice, Kind, Note
from symanova._text import listed, quoted

_LARGEST_COUNT = 1e15
"""Counts are read as floats, which hold every whole number only up to about 9e15."""


@dataclass(frozen=True)
class Cells:
    """The cells that have observations, in the order of the levels. The first number column is the response."""

    codes: Codes
    """Shape (factors, cells): the place of each cell's level among the factor's `levels`."""
    levels: dict[str, list[str]]
    n: Codes
    means: Floats
    """Shape (cells, number columns), less the offsets. Data far from zero would otherwise lose their differences."""
    offsets: Floats
    """One for each number column."""
    products: Floats
    """Shape (cells, number columns, number columns): sums of products about the cell's means."""
    notes: tuple[Note, ...]
    rows: Rows | None = None
    """The complete rows, with the codes of `levels`, unless they are too many."""
    declared: frozenset[str] = frozenset()
    """The factors whose levels are in an order that the user gave."""

    def from_zero(self) -> "Cells":
        """With the response measured from zero."""
        shift = np.zeros(len(self.offsets))
        shift[:1] = self.offsets[:1]
        return replace(self, means=self.means + shift, offsets=self.offsets - shift)

    def with_squares(self, squares: Floats) -> "Cells":
        """With these as the cells' sums of squares of the response."""
        products = self.products.copy()
        products[:, 0, 0] = squares
        return replace(self, products=products)

    @property
    def labels(self) -> list[tuple[str, ...]]:
        """For each cell, its level of every factor."""
        check_cell_count(len(self.n), _limits.CELLS)
        return self.labels_at(list(self.levels), np.arange(len(self.n)))

    @property
    def positions(self) -> dict[str, Codes]:
        """The rows of `codes`, by factor."""
        return dict(zip(self.levels, self.codes, strict=True))

    def labels_at(self, factors: Sequence[str], chosen: Codes) -> list[tuple[str, ...]]:
        """For each of the `chosen` cells, its levels of these factors. With no factors there is one empty label."""
        if not factors:
            return [()]
        columns = []
        for factor in factors:
            labels = np.array(self.levels[factor], dtype=object)
            columns.append(labels[self.positions[factor][chosen]])
        return list(zip(*columns, strict=True))

    def timeline(self, factor: str, subject: Sequence[str] = ()) -> Timeline:
        """The levels that have observations, in the order of time. `subject` are the factors that name one."""
        labels = [self.levels[factor][code] for code in np.unique(self.positions[factor])]
        return timeline(labels, factor in self.declared, shared=lambda: self._order_of_rows(factor, subject))

    def _order_of_rows(self, factor: str, subject: Sequence[str]) -> list[str] | None:
        if self.rows is None or not subject:
            return None
        codes = dict(zip(self.levels, self.rows.codes, strict=True))
        subjects = np.zeros(len(self.rows.numbers), dtype=np.intp)
        for name in subject:
            _, subjects = np.unique(subjects * len(self.levels[name]) + codes[name], return_inverse=True)
        return shared_order(self.levels[factor], subjects, codes[factor])

    def crossed(self, factor: str, size: int) -> "Cells":
        """Every cell at each of `size` levels of a further factor."""
        count = len(self.n)
        advice = Advice(give={"levels": USERS_CHOICE})
        _limits.check(count * size, _limits.CELLS, "cells", "Use fewer levels.", advice=[advice])
        copies = self.copies(np.repeat(np.arange(count), size))
        codes = np.vstack([copies.codes, np.tile(np.arange(size), count)])
        labels = [str(number) for number in range(1, size + 1)]
        return replace(copies, codes=codes, levels={**self.levels, factor: labels})

    def copies(self, chosen: Codes) -> "Cells":
        """The cells at these places, each as often as it is chosen."""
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
        moments = pooled(codes, self.means.T, self.n.astype(float), np.moveaxis(self.products, 0, -1))
        return replace(
            self,
            codes=moments.codes,
            levels={factor: self.levels[factor] for factor in factors},
            n=moments.n.astype(np.intp),
            means=moments.means.T,
            products=np.moveaxis(moments.products, -1, 0),
            rows=None,
        )


def _in_order(reader: Reader, summary: SummarizedRows, notes: Sequence[Note], rows: Rows | None = None) -> Cells:
    """The reader numbered the levels as it met them. Number them in order, in `rows` too, and sort the cells."""
    reading = reader.table.reading
    reading.check_order([column.name for column in reader.levels])
    levels = {column.name: column.ordered(reading) for column in reader.levels}
    declared = frozenset(column.name for column in reader.levels if column.is_declared(reading))
    moments = summary.moments
    codes = np.zeros(moments.codes.shape, dtype=np.intp)
    for factor, column in enumerate(reader.levels):
        new_codes = np.argsort([column.codes[label] for label in levels[column.name]])
        codes[factor] = new_codes[moments.codes[factor]]
        if rows is not None:
            rows.codes[factor] = new_codes[rows.codes[factor]]
    # lexsort takes its last key as the chief one. With no factors there is one cell.
    order = np.lexsort(codes[::-1]) if levels else np.arange(1)
    return Cells(
        codes=codes[:, order],
        levels=levels,
        n=moments.n[order].astype(np.intp),
        means=moments.means.T[order],
        offsets=summary.offsets,
        products=np.moveaxis(moments.products, -1, 0)[order],
        notes=(*reader.notes(), *notes),
        rows=rows,
        declared=declared,
    )


def from_rows(table: Table, factors: Sequence[str], numbers: Sequence[str], both: Sequence[str] = ()) -> Cells:
    """From a row for each observation. `both` are the columns that may be among the factors and the numbers."""
    reader = Reader(table, factors, numbers, both)
    if table.engine is not None and not table.reading.every_row:
        from symanova._data.summaries.engines import should_summarize

        if should_summarize(reader):
            return _from_engine(reader)
    return _from_pieces(reader)


def _from_engine(reader: Reader) -> Cells:
    from symanova._data.summaries.engines import summarize_in_engine

    dropped = DroppedRows(reader)
    summary = summarize_in_engine(reader, dropped)
    notes = dropped.notes(summary.moments)
    # Fetching the rows is costly, so it takes a suspect label. The rows of a lazy query have no order to judge.
    if reader.table.in_memory and any(map(names_a_statistic, reader.levels)):
        notes += check_summary_rows(reader, reader.whole(), response=0, raw=True)
    return _in_order(reader, summary, notes)


def _from_pieces(reader: Reader) -> Cells:
    """One pass, which holds only the summaries once the rows are too many to keep."""
    dropped = DroppedRows(reader)
    moments = None
    kept_pieces = []
    row_count = 0
    for piece in reader.pieces():
        rows = dropped.complete(piece)
        if len(rows.numbers) == 0:
            continue
        if moments is None:
            offsets = rows.values[:, 0].copy()
        of_piece = pooled(rows.codes, rows.values - offsets[:, None])
        moments = of_piece if moments is None else merged(moments, of_piece)
        row_count += len(rows.numbers)
        if row_count <= _limits.KEPT_ROWS or reader.table.reading.every_row:
            kept_pieces.append(rows)
        else:
            kept_pieces.clear()
    if moments is None:
        raise dropped.nothing_left()
    summary = SummarizedRows(moments, offsets)
    notes = dropped.notes(moments)
    if not kept_pieces:
        return _in_order(reader, summary, notes + last_row_notes(reader, rows))
    all_rows = joined(kept_pieces)
    notes += check_summary_rows(reader, all_rows, response=0, raw=True)
    return _in_order(reader, summary, notes, all_rows)


def from_summaries(table: Table, factors: Sequence[str], extra: Sequence[str], ddof: int | None) -> Cells:
    """From the columns n, mean and sd. The number columns of the result are the mean and then `extra`.

    With no `ddof` the table is a plan: its sd is a true one, and comes back as the second number column.
    """
    reader = Reader(table, factors, ["n", "mean", "sd", *extra])
    rows, notes = _filled_cells(reader, reader.whole())
    notes += check_summary_rows(reader, rows, response=1, raw=False)
    n = rows.values[0]
    sd = rows.values[2]
    means = np.delete(rows.values, [0, 2], axis=0)
    for name, values in zip(["mean", *extra], means, strict=True):
        _require(rows, ~np.isnan(values), f"{quoted(name)} is missing. Fill it in, or set n to 0")
    _require(rows, (sd >= 0) | (np.isnan(sd) & (n == 1)), "sd must be a number, 0 or more, unless n is 1")
    is_plan = ddof is None
    if is_plan:
        means = np.insert(means, 1, sd, axis=0)
    products = np.zeros((len(means), len(means), len(n)))
    products[0, 0] = np.where(n > 1, (n - (ddof or 0)) * sd**2, 0.0)
    offsets = means[:, 0]
    moments = pooled(rows.codes, means - offsets[:, None], n, products)
    if is_plan and len(moments.n) < len(n):
        raise SymanovaError("Two rows of the plan have the same levels. Give one row for each cell.")
    return _in_order(reader, SummarizedRows(moments, offsets), notes + _pooling_notes(rows, moments))


def has_counts(table: Table, factors: Sequence[str]) -> bool:
    """Whether there is a column n that is not a factor, as the N of a fertilizer trial would be."""
    if not table.has("n"):
        return False
    return not any(table.has(factor) and table.find(factor) == table.find("n") for factor in factors)


def from_counts(table: Table, factors: Sequence[str], extra: Sequence[str] = ()) -> Cells:
    """From a column n, or from a two-way grid. The number columns of the result are `extra`, which hold weights."""
    if len(factors) == 2 and not has_counts(table, factors) and not all(map(table.has, factors)):
        reader, rows, notes = read_grid(table, factors)
    else:
        reader = Reader(table, factors, ["n", *extra])
        rows = reader.whole()
        notes = []
    rows, empty_level_notes = _filled_cells(reader, rows)
    _require(rows, np.asarray(~np.isnan(rows.values).any(axis=0)), "a weight is missing")
    moments = pooled(rows.codes, means=rows.values[1:], n=rows.values[0])
    notes += empty_level_notes + _pooling_notes(rows, moments)
    return _in_order(reader, SummarizedRows(moments, offsets=np.zeros(len(extra))), notes)


def _require(rows: Rows, good: NDArray[np.bool_], problem: str) -> None:
    """Refuse the first row that is not `good`."""
    if not good.all():
        raise SymanovaError(f"Row {rows.numbers[np.argmin(good)]}: {problem}.")


def _filled_cells(reader: Reader, rows: Rows) -> tuple[Rows, list[Note]]:
    """Of rows whose first number is n, those with observations; and notes on the levels that have none."""
    for levels, codes in zip(reader.levels, rows.codes, strict=True):
        _require(rows, codes >= 0, f"{quoted(levels.name)} has no level. Fill it in, or delete the row")
    n = rows.values[0]
    _require(rows, (n >= 0) & (n == np.round(n)) & (n < _LARGEST_COUNT), "n must be a whole number, 0 or more")
    if not n.any():
        raise SymanovaError("Every n is 0. At least two cells need observations.")
    filled = rows.where(n > 0)
    notes = []
    for levels, codes in zip(reader.levels, filled.codes, strict=True):
        observed = set(codes.tolist())
        empty = [label for label, code in levels.codes.items() if code not in observed]
        if empty:
            words = f"In {levels.name}, {listed(map(quoted, empty))} had no observations and was left out."
            notes.append(Note(Kind.READING, words, about=[levels.name]))
    return filled, notes


def _pooling_notes(rows: Rows, moments: Moments) -> list[Note]:
    if len(moments.n) == len(rows.numbers):
        return []
    return [Note(Kind.READING, "Rows with the same levels were pooled into one cell.")]
