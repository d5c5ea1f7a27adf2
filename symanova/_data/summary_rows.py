"""Rows that sum up other rows, which would be counted as data. A label alone proves nothing: it may be a level.

The evidence is a value that equals a statistic of the rows above it, to as many digits as it is written with. Such a
match is weighed by the chance that an observation would fall there (`chance_of_match`), and the chances of several
rows are multiplied. The less the labels say, the smaller the chance must be before the data are refused:

| The rows | Statistics tried | Refused below |
|---|---|---|
| one in the foot, labelled with a statistic's name | that one | any chance |
| any others so labelled | that one | 1 in 100 |
| one in the foot, under any label | mean and sum | 1 in 200 |
| one at the end of every group | mean and sum | 1 in 10,000 |

The foot is the last few rows, if each has a label of its own where the levels above are replicated. A foot with two
bare names, such as Mean and SD, is refused whatever its values. One that is suspect but not proved gets a warning.

So after twelve rows of a, b and c, a last row 'Mean, 40.13' is refused if 40.13 is their mean, and gets a warning if it
is not. A last row 'Mittel, 40.13' is refused too, because so close a match is unlikely.

These chances are rough guides and no tests. A smaller threshold lets more summaries through as data, and a larger one
refuses more real observations, for which the user must then give keep_rows.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from symanova._data.columns import Codes, Floats, Reader, Rows
from symanova._data.levels import Levels
from symanova._errors import SymanovaError
from symanova._notes import Advice, Kind, Note
from symanova._text import quoted

Statistic = Callable[[Floats], float]

_STATISTICS: dict[str, Statistic] = {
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
"""Each under a pattern for its spellings, such as SD, s.d, stdev and 'Std. Deviation'."""
_WHOLE_WORD = r"(?i)(?<![\w-])({})(?![\w-])"
"""Wraps a pattern, so that n is found in 'N (all)' and not in 'north' or 'N-fixing'."""
_ANY_STATISTIC = re.compile(_WHOLE_WORD.format("|".join(_STATISTICS)))
"""The name of any of them, as a whole word."""
_UNMISTAKABLE = re.compile(r"mean|average|avg|total|median")
"""The names that are not also units or abbreviations of other things, as min, N and var are."""
_NUMBER = re.compile(r"\d+(\.\d+)?")
"""A number within a label: the 4 of 'Week 4'."""

UNNAMED = (np.mean, np.sum)
"""The statistics that are looked for under any label."""
LONGEST_FOOTER = 9
"""A footer has a row for each of a few statistics."""
NO_MATCH = math.inf
"""The chance that stands for a value that is not the statistic. It is below no threshold, nor is a product with it."""
BY_CHANCE = 1e-4
"""The threshold for a match with no label to support it. It is strict, because every table is tried in many ways."""
_BY_CHANCE_IN_FOOT = 0.005
_BY_CHANCE_IF_NAMED = 0.01
_ANY_CHANCE = 1.01
"""Just above 1, which no match exceeds."""

_MOST_LEVELS = 5000
"""A factor with more levels names subjects, and its labels are not searched."""
_LABELS_GLANCED_AT = 1000
"""Of a factor in a very large frame, to decide whether the rows are worth fetching."""
_MOST_BLOCKS = 200
"""Bounds the work, which takes a pass over the rows for each block."""
_FEWEST_ROWS = 3
"""Two observations and their summary."""
_SMALLEST_GROUP = 4
"""For a subtotal with no label of its own. In a smaller group, one value is too often the mean of the others."""
_MOST_SUBTOTALS = 3
"""Rows of summaries at the end of one group, as for its mean, sd and n."""

_HALF_A_UNIT = 0.501
"""Rounding moves a value by half a unit of its last digit. The excess allows for binary fractions."""
_RELATIVE_ERROR = 1e-12
"""Values are taken to have at most 12 digits, so that the noise of floating point does not count as precision."""
_VALUES_FOR_PRECISION = 10
"""Enough of a block's values that they will hardly all end in 0."""
_WIDENING = 2
"""An observation is taken to be normal with this many times the block's sd, since a small block can understate it."""
_FARTHEST = 30
"""In sd. A sum lies far from its block, and the density there must not underflow to 0."""


def _rounding(value: float) -> float:
    """The most that rounding can have moved a value that is written so: 0.005 for 48.73, and 0.5 for 4800."""
    last_digit = int(Decimal(f"{value:.12g}").normalize().as_tuple().exponent)
    return _HALF_A_UNIT * 10.0 ** min(last_digit, 0)


def chance_of_match(value: float, block: Floats, statistic: Statistic) -> float:
    """If `value` is the block's statistic as far as it is written, about how likely an observation is to be that.

    That is the width of the match, in the block's sd, times the height of a normal curve there, taken as 1 at its
    peak. Any other value gets NO_MATCH.
    """
    if len(block) < 2:
        return NO_MATCH
    gap = abs(value - statistic(block))
    sd = block.std(ddof=1)
    if gap > _rounding(value) + _RELATIVE_ERROR * abs(value) or sd == 0:
        return NO_MATCH
    # A 48.70 among numbers with two decimals has lost its last zero.
    finest_rounding = min(map(_rounding, [value, *block[:_VALUES_FOR_PRECISION]]))
    width = max(gap, finest_rounding)
    distance = min(abs(value - block.mean()) / sd, _FARTHEST)
    height = np.exp(-(distance**2) / (2 * _WIDENING**2))
    return float(min(1.0, width / sd * height))


def jointly_below(chances: Sequence[float], threshold: float) -> bool:
    """Whether their product is. It could underflow, so logarithms are added."""
    return bool(np.log(chances).sum() < np.log(threshold))


def keep_rows() -> Advice:
    return Advice(give={"keep_rows": True})


def check_summary_rows(reader: Reader, rows: Rows, response: int, raw: bool) -> list[Note]:
    """Refuses them, or warns where it cannot tell. Only among `raw` rows is a level that comes once unusual.

    `response` is the place, among the number columns, of the one whose values are judged.
    """
    factor_count = len(reader.levels)
    if reader.table.reading.keep_rows or len(rows.values) <= response or factor_count == 0:
        return []
    needed = [*range(factor_count), factor_count + response]
    rows = rows.where(np.asarray(~rows.missing()[needed].any(axis=0)))
    # The rows made from a wide table repeat their numbers, and what is above one of them means nothing.
    are_as_in_file = (np.diff(rows.numbers) > 0).all()
    if len(rows.numbers) < _FEWEST_ROWS or not are_as_in_file:
        return []
    y = rows.values[response]
    notes = []
    for levels, codes in zip(reader.levels, rows.codes, strict=True):
        if len(levels.codes) <= _MOST_LEVELS:
            column = _LabelledRows(levels, codes, y, rows.numbers, raw)
            column.refuse_named_statistics()
            column.refuse_footer()
            notes += column.doubts()
    if raw:
        _refuse_subtotals(rows, y)
    return notes


def names_a_statistic(levels: Levels) -> bool:
    """Whether one of its first labels does."""
    return any(map(_named_statistic, islice(levels.codes, _LABELS_GLANCED_AT)))


def last_row_notes(reader: Reader, last_piece: Rows) -> list[Note]:
    """For a table too long to keep. The other rows are gone, so only the label can be judged."""
    if reader.table.reading.keep_rows or len(last_piece.numbers) == 0:
        return []
    for levels, codes in zip(reader.levels, last_piece.codes, strict=True):
        if np.count_nonzero(codes == codes[-1]) > 1:
            continue
        label = list(levels.codes)[codes[-1]]
        if _named_statistic(label):
            return [_counted_as_data(f"the last row is labelled {quoted(label)}", levels.name)]
    return []


def _counted_as_data(row: str, factor: str) -> Note:
    words = f"{row}, and was counted as data. Delete it if it is a summary, or give --keep-rows."
    return Note(Kind.READING, words, about=[factor], advice=[keep_rows()], warning=True)


def _refusal(number: int, description: str) -> SymanovaError:
    return SymanovaError(
        f"Row {number}, {description}, sums up the rows above it, and would be counted as data. Delete such rows. If "
        "it is an observation, give --keep-rows.",
        advice=[keep_rows()],
    )


def _named_statistic(label: str) -> Statistic | None:
    for spellings, statistic in _STATISTICS.items():
        if re.search(_WHOLE_WORD.format(spellings), label):
            return statistic
    return None


def _statistics_by_code(labels: Sequence[str], codes: Codes) -> dict[int, Statistic]:
    """What each label would stand for, if its rows were summaries. One that comes twice running is a level."""
    twice_running = set(codes[1:][codes[1:] == codes[:-1]].tolist())
    suspects = set(np.flatnonzero(np.bincount(codes)).tolist()) - twice_running
    sure_levels = {label.casefold() for code, label in enumerate(labels) if code not in suspects}
    sure_series = {_NUMBER.sub("0", label) for label in sure_levels}
    statistics = {}
    for code in suspects:
        label = labels[code].casefold()
        statistic = _named_statistic(label)
        if statistic is None or _NUMBER.sub("0", label) in sure_series:
            continue
        # Var 4, N 90 and 30 min are levels. Beside a number, an abbreviation counts only as in 'Week 4 SD'.
        is_of_a_level = _ANY_STATISTIC.sub("", label).strip(" :-_()") in sure_levels
        if not _NUMBER.search(label) or _UNMISTAKABLE.search(label) or is_of_a_level:
            statistics[code] = statistic
    return statistics


class _LabelledRows:
    """The rows, as the labels of one factor show them. A row is known here by its place in `y`."""

    def __init__(self, levels: Levels, codes: Codes, y: Floats, numbers: Codes, raw: bool) -> None:
        self.factor = levels.name
        self.labels = list(levels.codes)
        self.codes = codes
        self.y = y
        self.numbers = numbers
        self.statistics = _statistics_by_code(self.labels, codes)
        # Among replicated levels, those that come once and at the very end are suspect in any language.
        replicated_rows = np.flatnonzero(np.bincount(codes)[codes] > 1)
        body_length = int(replicated_rows[-1]) + 1 if len(replicated_rows) else 0
        foot_length = len(y) - body_length
        has_foot = raw and foot_length <= LONGEST_FOOTER and foot_length < body_length
        self.body = y[:body_length]
        self.foot = range(body_length, len(y)) if has_foot else range(0)

    def refuse_named_statistics(self) -> None:
        """Each may sum up the block of rows that leads up to it, all the rows that are not suspect, or the body."""
        if not self.statistics:
            return
        suspect_rows = np.union1d(self._rows_with(self.statistics), np.array(self.foot, dtype=np.intp))
        plain_rows = np.setdiff1d(np.arange(len(self.y)), suspect_rows)
        plain_values = self.y[plain_rows]
        for statistic in dict.fromkeys(self.statistics.values()):
            rows = self._rows_with(code for code, named in self.statistics.items() if named is statistic)
            chances = []
            for row in rows[:_MOST_BLOCKS]:
                blocks = (self.y[_last_run(plain_rows[plain_rows < row])], plain_values, self.body)
                chances.append(min(chance_of_match(self.y[row], block, statistic) for block in blocks))
            is_one_in_foot = len(rows) == 1 and rows[0] in self.foot
            if jointly_below(chances, _ANY_CHANCE if is_one_in_foot else _BY_CHANCE_IF_NAMED):
                raise self._refusal(rows[0])

    def refuse_footer(self) -> None:
        is_plainly_a_footer = self._foot_has_bare_names()
        for row in self.foot:
            # A value that observations have too, as on a coarse scale, can be their mean by chance.
            sums_up = self.y[row] not in self.body and self._chance_as_mean_or_sum(row) < _BY_CHANCE_IN_FOOT
            if sums_up or (is_plainly_a_footer and self._is_named(row)):
                raise self._refusal(row)

    def doubts(self) -> list[Note]:
        notes = []
        for row in self.foot:
            if self._is_named(row) or self._chance_as_mean_or_sum(row) != NO_MATCH:
                description = f"row {self.numbers[row]} is the only one labelled {quoted(self._label(row))}"
                notes.append(_counted_as_data(description, self.factor))
        return notes

    def _foot_has_bare_names(self) -> bool:
        """Rows called just Mean and SD are a footer even if their values were worked out from other rows."""
        bare = set()
        for row in self.foot:
            if self._is_named(row) and _ANY_STATISTIC.fullmatch(self._label(row).rstrip(".:")):
                bare.add(self.statistics[self.codes[row]])
        # Min and Max may be the ends of a range of settings.
        return len(bare) > 1 and bare != {np.min, np.max}

    def _chance_as_mean_or_sum(self, row: int) -> float:
        return min(chance_of_match(self.y[row], self.body, statistic) for statistic in UNNAMED)

    def _rows_with(self, codes: Iterable[int]) -> Codes:
        return np.flatnonzero(np.isin(self.codes, list(codes)))

    def _label(self, row: int) -> str:
        return self.labels[self.codes[row]]

    def _is_named(self, row: int) -> bool:
        return self.codes[row] in self.statistics

    def _refusal(self, row: int) -> SymanovaError:
        return _refusal(self.numbers[row], f"labelled {quoted(self._label(row))}")


def _last_run(rows: Codes) -> Codes:
    """Those after the last break in their numbering."""
    breaks = np.flatnonzero(np.diff(rows) > 1)
    return rows[breaks[-1] + 1 :] if len(breaks) else rows


class _Subtotal(NamedTuple):
    """A row that may sum up a block of others."""

    row: int
    block: Codes


def _ways_to_subtotal(groups: Sequence[Codes]) -> Iterator[list[_Subtotal]]:
    """Each way gives the subtotals of the whole table. A group is a run of rows with the same labels."""
    # Under a label of its own, after its group.
    yield [_Subtotal(group[0], before) for before, group in pairwise(groups) if len(group) == 1]
    # Under its group's label, as one of the few summaries with which every group ends.
    for summary_count in range(1, _MOST_SUBTOTALS + 1):
        long_enough = [group for group in groups if len(group) > summary_count]
        for from_end in range(1, summary_count + 1):
            yield [_Subtotal(group[-from_end], group[:-summary_count]) for group in long_enough]


def _refuse_subtotals(rows: Rows, y: Floats) -> None:
    """By their values alone."""
    group_starts = 1 + np.flatnonzero((np.diff(rows.codes, axis=1) != 0).any(axis=0))
    if len(group_starts) >= _MOST_BLOCKS:
        return
    for subtotals in _ways_to_subtotal(np.split(np.arange(len(y)), group_starts)):
        if len(subtotals) < 2 or any(len(subtotal.block) < _SMALLEST_GROUP for subtotal in subtotals):
            continue
        first = subtotals[0]
        for statistic in UNNAMED:
            if chance_of_match(y[first.row], y[first.block], statistic) == NO_MATCH:
                continue  # Nearly always so, and it saves trying the other groups.
            chances = [chance_of_match(y[row], y[block], statistic) for row, block in subtotals]
            if jointly_below(chances, BY_CHANCE):
                raise _refusal(rows.numbers[first.row], "like one in every group")
