"""Rows that sum up other rows, which would be counted as data. A label alone proves nothing: it may be a level."""

import re
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from symanova._errors import SymanovaError
from symanova._text import quoted

if TYPE_CHECKING:
    from symanova._data.columns import Codes, Floats, Levels, Reader, Rows

_Statistic = Callable[["Floats"], float]
_KINDS: dict[str, _Statistic] = {
    r"means?|averages?|avg": np.mean,
    r"(sub)?totals?|sum": np.sum,
    r"s\.?d|st(d|andard)?\.? ?dev(iation)?|std": lambda y: y.std(ddof=1),
    r"s\.?e|sem|st(d|andard)?\.? ?err(or)?": lambda y: y.std(ddof=1) / len(y) ** 0.5,
    r"var(iance)?": lambda y: y.var(ddof=1),
    r"count|n": len,
    r"median": np.median,
    r"min(imum)?": np.min,
    r"max(imum)?": np.max,
}
_ANY_KIND = re.compile(rf"(?i)(?<![\w-])({'|'.join(_KINDS)})(?![\w-])")
_PLAIN_WORDS = re.compile(r"mean|average|avg|total|median")
_NUMBER = re.compile(r"\d+(\.\d+)?")
UNNAMED = (np.mean, np.sum)
"""The statistics that are looked for under any label."""
LONGEST_FOOTER = 9
"""A footer has a row for each of a few statistics."""
_MOST_LEVELS, _MOST_BLOCKS, BY_CHANCE = 5000, 200, 1e-4


def named_statistic(label: str) -> _Statistic | None:
    return next(
        (kind for words, kind in _KINDS.items() if re.search(rf"(?i)(?<![\w-])({words})(?![\w-])", label)), None
    )


def _statistics(labels: Sequence[str], suspects: set[int]) -> dict[int, _Statistic]:
    """What each of the `suspects` would be, if it were a summary row. The other labels are known to be levels."""
    levels = {label.casefold() for code, label in enumerate(labels) if code not in suspects}
    series = {_NUMBER.sub("0", label) for label in levels}
    found = {}
    for code in suspects:
        label = labels[code].casefold()
        if not (kind := named_statistic(label)) or _NUMBER.sub("0", label) in series:
            continue
        # Var 4, N 90 and 30 min are levels. Beside a number, an abbreviation counts only as in 'Week 4 SD'.
        rest = _ANY_KIND.sub("", label).strip(" :-_()")
        if not _NUMBER.search(label) or _PLAIN_WORDS.search(label) or rest in levels:
            found[code] = kind
    return found


def _rounding(value: float) -> float:
    return 0.501 * 10.0 ** min(int(Decimal(f"{value:.12g}").normalize().as_tuple().exponent), 0)


def chance_of_match(value: float, block: "Floats", statistic: _Statistic) -> float | None:
    """If `value` is the block's statistic as far as it is written, about how likely an observation is to be that."""
    if len(block) < 2:
        return None
    gap, spread = abs(value - statistic(block)), block.std(ddof=1)
    if gap > _rounding(value) + 1e-12 * abs(value) or not spread:
        return None
    # A 48.70 among numbers with two decimals has lost its last zero.
    slack = max(gap, min(map(_rounding, [value, *block[:10]])))
    return float(min(1.0, slack / spread * np.exp(-(min(abs(value - block.mean()) / spread, 30) ** 2) / 8)))


def _refuse(row: int, what: str) -> SymanovaError:
    return SymanovaError(
        f"Row {row}{what} sums up the rows above it, and would be counted as data. Delete such rows. If it is an "
        "observation, give --keep-rows."
    )


def _blocks(y: "Floats", marked: "Codes", rows: "Codes") -> Iterator[tuple[float, "Floats"]]:
    """Each row's value, with the unmarked rows that lead up to it."""
    plain = np.setdiff1d(np.arange(len(y)), marked)
    for row in rows[:_MOST_BLOCKS]:
        before = plain[plain < row]
        breaks = np.flatnonzero(np.diff(before) > 1)
        yield y[row], y[before[breaks[-1] + 1 :] if len(breaks) else before]


def _by_label(levels: "Levels", codes: "Codes", y: "Floats", numbers: "Codes", raw: bool) -> list[str]:
    labels, counts, runs = list(levels.codes), np.bincount(codes), set(codes[1:][codes[1:] == codes[:-1]].tolist())
    named = _statistics(labels, set(np.flatnonzero(counts).tolist()) - runs)
    # Among replicated levels, those that come once and at the very end are suspect in any language.
    start = int(np.flatnonzero(np.append(True, counts[codes] > 1))[-1])
    foot = range(start, len(y)) if raw and len(y) - start <= min(LONGEST_FOOTER, start - 1) else range(0)
    marked = np.union1d(np.flatnonzero(np.isin(codes, list(named))), np.array(foot, dtype=np.intp))
    wholes = np.delete(y, marked), y[:start]
    for kind in dict.fromkeys(named.values()):
        rows = np.flatnonzero(np.isin(codes, [code for code in named if named[code] is kind]))
        chances = [
            min(chance_of_match(value, own, kind) or np.inf for own in (block, *wholes))
            for value, block in _blocks(y, marked, rows)
        ]
        if np.log(chances).sum() < np.log(1.01 if len(rows) == 1 and rows[0] in foot else 0.01):
            raise _refuse(numbers[rows[0]], f", labelled {quoted(labels[codes[rows[0]]])},")
    # Rows called just Mean and SD are a footer even if their values were worked out from other rows. Min and Max may
    # be the ends of a range of settings.
    bare = {
        named[codes[row]]
        for row in foot
        if codes[row] in named and _ANY_KIND.fullmatch(labels[codes[row]].rstrip(".:"))
    }
    footer = len(bare) > 1 and not bare <= {np.min, np.max}
    for row in foot:
        # A value that observations have too, as on a coarse scale, can be their mean by chance.
        telling = y[row] not in y[:start]
        sums_up = telling and any((chance_of_match(y[row], y[:start], kind) or 1) < 0.005 for kind in UNNAMED)
        if sums_up or (footer and codes[row] in named):
            raise _refuse(numbers[row], f", labelled {quoted(labels[codes[row]])},")
    return [
        f"Warning: row {numbers[row]} is the only one labelled {quoted(labels[codes[row]])}, and was counted as "
        f"data. Delete it if it is a summary, or give --keep-rows."
        for row in foot
        if codes[row] in named or any(chance_of_match(y[row], y[:start], kind) for kind in UNNAMED)
    ]


def _by_value(rows: "Rows", y: "Floats") -> None:
    """Subtotals under their group's own label, or under one label that ends each group."""
    starts = np.flatnonzero(np.append(True, (np.diff(rows.codes, axis=1) != 0).any(axis=0)))
    if len(starts) > _MOST_BLOCKS:
        return
    runs = np.split(np.arange(len(y)), starts[1:])
    lone = [(run[0], before) for before, run in pairwise(runs) if len(run) == 1]
    ways = [
        [(run[-back], run[:-extra]) for run in runs if len(run) > extra]
        for extra in (1, 2, 3)
        for back in range(1, extra + 1)
    ]
    for pairs in (pairs for pairs in (lone, *ways) if len(pairs) > 1 and min(len(block) for _, block in pairs) > 3):
        for kind in UNNAMED:
            if chance_of_match(y[pairs[0][0]], y[pairs[0][1]], kind) is not None:
                chances = [chance_of_match(y[row], y[block], kind) or np.inf for row, block in pairs]
                if np.log(chances).sum() < np.log(BY_CHANCE):
                    raise _refuse(rows.numbers[pairs[0][0]], ", like one in every group,")


def check_summary_rows(reader: "Reader", rows: "Rows", response: int, raw: bool) -> list[str]:
    """Refuses them, or warns where it cannot tell. Only among `raw` rows is a level that comes once unusual."""
    levels = reader.levels
    if reader.table.reading.keep_rows or len(rows.values) <= response or not levels:
        return []
    rows = rows.where(np.asarray(~rows.missing()[[*range(len(levels)), len(levels) + response]].any(axis=0)))
    if len(rows.numbers) < 3 or (np.diff(rows.numbers) <= 0).any():
        return []
    y, few = rows.values[response], [k for k, own in enumerate(levels) if len(own.codes) <= _MOST_LEVELS]
    notes = [note for k in few for note in _by_label(levels[k], rows.codes[k], y, rows.numbers, raw)]
    if raw:
        _by_value(rows, y)
    return notes
