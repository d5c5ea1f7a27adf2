"""What the labels of a factor say of time.

A reading gives each label a position. It must hold for all the labels, and give no two the same position. The first
of these rules that gives any reading is the one used:

1. The labels are numbers.
2. They are months, or days of the week.
3. They are dates. There is a reading for each order of the fields that fits.
4. They are stages of a study, or each has one number, with the same words round it or with a unit of time.

So 'Week 2', 'Baseline' and 'Day 3' fall to rule 4. They are measured in the smallest of their units, and come out as
Baseline at 0, Day 3 at 3 and Week 2 at 14.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from symanova._data.dates import FIELD_ORDERS, MONTHS, WEEKDAYS, day_number, number_among
from symanova._data.stages import Stage, stage_of
from symanova._text import are_numbers, natural

_DAYS_IN_A_MINUTE = 1 / 1440
_DAYS_BY_SPELLINGS = {
    ("s", "sec", "secs", "second", "seconds"): 1 / 86400,
    ("min", "mins", "minute", "minutes"): _DAYS_IN_A_MINUTE,
    ("h", "hr", "hrs", "hour", "hours"): 1 / 24,
    ("d", "day", "days"): 1,
    ("w", "wk", "wks", "week", "weeks"): 7,
    ("m", "mo", "mos", "mon", "month", "months"): 365.25 / 12,
    ("y", "yr", "yrs", "year", "years"): 365.25,
}
_DAYS_IN_UNIT = {unit: days for spellings, days in _DAYS_BY_SPELLINGS.items() for unit in spellings}
_DAYS_IN_A_LEAP_YEAR = 366
"""Dates with no year are read as those of a leap year."""
_JUST_BEFORE_ZERO = -1e-9
"""The position of a baseline beside a day 0. It sets only the order: such labels are not taken to give a spacing."""
_MOST_LABELS = 5000
"""A factor with more levels names subjects, not times."""

_NUMBERED = re.compile(
    r"""
    (?P<before>\D*?)
    (?P<sign> (?<![^\s_=(]) [-−] )?     # A dash is a minus in 'day -1', and not in 'day-1'.
    (?P<number> \d+ (?:\.\d+)? )
    (?P<after>\D*)
    """,
    re.VERBOSE,
)
"""A label with just one number: 'Week 12', 0.5h or T3."""
_DIGITS = re.compile(r"\d+")
"""Each number in a label such as C1D8."""
_YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d(?!\d)")
"""A number from 1900 to 2099."""


@dataclass(frozen=True)
class Timeline:
    """The labels of a factor in the order of time."""

    labels: tuple[str, ...]
    source: str | None
    """What gives the order, in words that follow 'That is the order of'. None if nothing does."""
    positions: tuple[float, ...] | None = None
    """Where the labels say how far apart they are."""
    cycle: float | None = None
    """The distance after which the labels would come round again, as months do."""
    is_time: bool = False
    """Whether the labels are plainly times, and not just numbered."""
    rival: tuple[str, ...] | None = None
    """Another order, which every subject's rows have."""

    def turned(self, start: int) -> "Timeline":
        """Round the cycle, to begin at this place."""
        assert self.positions and self.cycle
        next_round = [position + self.cycle for position in self.positions[:start]]
        return Timeline(
            labels=(*self.labels[start:], *self.labels[:start]),
            source=self.source,
            positions=(*self.positions[start:], *next_round),
            cycle=self.cycle,
            is_time=self.is_time,
        )


def readings(labels: Sequence[str]) -> list[Timeline]:
    """Every order that the labels themselves could mean. Dates such as 01/02/2025 can have two."""
    if not 0 < len(labels) <= _MOST_LABELS:
        return []
    if are_numbers(labels):
        return _reading(labels, list(map(float, labels)), "their values", is_time=False)
    return _as_months(labels) or _as_weekdays(labels) or _as_dates(labels) or _as_stages_or_numbered(labels)


def names_a_time(label: str) -> bool:
    """Whether it is a stage of a study, a number with a unit of time, a month or a date."""
    numbered = _numbered(label)
    if numbered and (numbered.words in _DAYS_IN_UNIT or stage_of(numbered.words) is not None):
        return True
    return stage_of(label) is not None or any(line.is_time for line in readings([label]))


def by_pattern(labels: Sequence[str]) -> Timeline | None:
    """For labels that are alike but for several numbers, such as C1D8 or Q3 2024. It is a guess at their order."""
    if not 1 < len(labels) <= _MOST_LABELS:
        return None
    patterns = {_DIGITS.sub("0", label) for label in labels}
    if len(patterns) > 1:
        return None
    years_first = sorted(labels, key=lambda label: (_YEAR.findall(label), natural(label)))
    return Timeline(tuple(years_first), "the numbers in their labels")


def _reading(
    labels: Sequence[str],
    positions: Sequence[float],
    source: str,
    *,
    spaced: bool = True,
    cycle: float | None = None,
    is_time: bool = True,
) -> list[Timeline]:
    """One reading, or none if two labels share a position. Unless `spaced`, the positions give only the order."""
    if len(set(positions)) != len(labels):
        return []
    rising, ordered = zip(*sorted(zip(positions, labels, strict=True)), strict=True)
    return [Timeline(ordered, source, positions=rising if spaced else None, cycle=cycle, is_time=is_time)]


def _as_names(labels: Sequence[str], names: Sequence[str], source: str) -> list[Timeline]:
    if len(labels) > len(names):
        return []
    numbers = []
    for label in labels:
        number = number_among(names, label)
        if number is None:
            return []
        numbers.append(number)
    return _reading(labels, numbers, source, cycle=len(names))


def _as_weekdays(labels: Sequence[str]) -> list[Timeline]:
    return _as_names(labels, WEEKDAYS, "the days of the week")


def _as_months(labels: Sequence[str]) -> list[Timeline]:
    return [_over_the_new_year(line) for line in _as_names(labels, MONTHS, "the months")]


def _over_the_new_year(months: Timeline) -> Timeline:
    """Nov, Dec, Jan, Feb run over the year's end, and begin after their one long gap. Jan, Jun, Dec do not."""
    assert months.positions
    last_of_year_before = months.positions[-1] - len(MONTHS)
    gaps = [later - earlier for earlier, later in pairwise([last_of_year_before, *months.positions])]
    has_december_and_january = gaps[0] == 1
    if has_december_and_january and max(gaps) > 2 * sorted(gaps)[-2]:
        return months.turned(gaps.index(max(gaps)))
    return months


def _as_dates(labels: Sequence[str]) -> list[Timeline]:
    lines = []
    for order in FIELD_ORDERS:
        days = _day_numbers(labels, order)
        if days is not None:
            first = min(days)
            cycle = None if "y" in order else _DAYS_IN_A_LEAP_YEAR
            lines += _reading(labels, [day - first for day in days], "their dates", cycle=cycle)
    return lines


def _day_numbers(labels: Sequence[str], order: str) -> list[float] | None:
    days = []
    for label in labels:
        day = day_number(label, order)
        if day is None:
            return None
        days.append(day)
    return days


class _Numbered(NamedTuple):
    number: float
    words: str
    """The rest of the label, in lower case."""


def _numbered(label: str) -> _Numbered | None:
    match = _NUMBERED.fullmatch(label)
    if match is None:
        return None
    size = float(match["number"])
    words = f"{match['before']} {match['after']}".casefold().strip(" _.-=()")
    return _Numbered(-size if match["sign"] else size, words)


def _as_stages_or_numbered(labels: Sequence[str]) -> list[Timeline]:
    stages = {}
    numbered = {}
    for label in labels:
        if (parts := _numbered(label)) is not None:
            numbered[label] = parts
        elif (stage := stage_of(label)) is not None:
            stages[label] = stage
        else:
            return []
    if numbered:
        return _as_numbered(numbered, stages)
    return _reading(list(stages), list(stages.values()), "the stages that they name", spaced=False, is_time=False)


def _as_numbered(numbered: Mapping[str, _Numbered], stages: Mapping[str, Stage]) -> list[Timeline]:
    """One number in each label, with the same words or with units of time. The other labels are `stages`."""
    words = {parts.words for parts in numbered.values()}
    are_units = words <= _DAYS_IN_UNIT.keys()
    if len(words) == 1:
        positions = {label: parts.number for label, parts in numbered.items()}
    elif are_units:
        positions = _in_smallest_unit(numbered, words)
    else:
        return []
    if {Stage.MIDDLE, Stage.POST} & set(stages.values()):
        return []  # 'post' may come before '3 months' or after it.
    # The only stage with a known time is a baseline, and then only if no other label is at 0.
    spaced = not stages or (set(stages.values()) == {Stage.BASELINE} and 0 not in positions.values())
    # M1, M2, W1 and W2 may be men and women.
    may_be_codes = len(words) > 1 and all(len(word) == 1 for word in words)
    positions = _with_stages(positions, stages)
    return _reading(
        list(positions),
        list(positions.values()),
        "the numbers in their labels",
        spaced=spaced,
        is_time=are_units and not may_be_codes,
    )


def _in_smallest_unit(numbered: Mapping[str, _Numbered], units: set[str]) -> dict[str, float]:
    days_in = {unit: _DAYS_IN_UNIT[unit] for unit in units}
    # Beside hours or seconds, m is a minute.
    if "m" in units and min(days_in.values()) < 1:
        days_in["m"] = _DAYS_IN_A_MINUTE
    smallest = min(days_in.values())
    return {label: parts.number * days_in[parts.words] / smallest for label, parts in numbered.items()}


def _with_stages(numbered: Mapping[str, float], stages: Mapping[str, Stage]) -> dict[str, float]:
    """Screening goes before all the numbered labels, a baseline at 0, and the end and follow-up after them all."""
    earliest = min(0.0, *numbered.values())
    latest = max(0.0, *numbered.values())
    positions = dict(numbered)
    for label, stage in stages.items():
        if stage is Stage.SCREENING:
            positions[label] = earliest - 1
        elif stage is Stage.BASELINE:
            positions[label] = _JUST_BEFORE_ZERO if 0 in positions.values() else 0.0
        else:
            positions[label] = latest + stage
    return positions
