"""What labels say of time: dates, months, days of the week, and numbers such as that of 'Week 12'.

A reading gives each label of a factor a place. It must hold for all the labels, and give no two the same place.
"""

import datetime
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from symanova._text import are_numbers, natural

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_DAYS_IN = {
    "s sec secs second seconds": 1 / 86400,
    "min mins minute minutes": 1 / 1440,
    "h hr hrs hour hours": 1 / 24,
    "d day days": 1,
    "w wk wks week weeks": 7,
    "m mo mos mon month months": 365.25 / 12,
    "y yr yrs year years": 365.25,
}
_UNITS = {word: days for words, days in _DAYS_IN.items() for word in words.split()}
_STAGES = (
    "screen|screening|scr",
    "baseline|base|bl|bsl|start|initial|pre|before",
    "mid|during",
    "post|after",
    "end|final|eot|eos|endpoint",
    "follow[-_ .]?up|fup|fu",
)
"""Words for the stages of a study, in their order."""
_SCREENING, _BASELINE, _END = 0, 1, 4
_NUMBERED = re.compile(r"(?P<before>\D*?)(?P<sign>(?<![^\s_=(])[-−])?(?P<number>\d+(?:\.\d+)?)(?P<after>\D*)")
_DATE = re.compile(
    r"(?P<fields>(?:\d{1,4}|[a-z]{3,9})(?:(?:st|nd|rd|th)?[-/., ]*(?:(?<!\d)\d{1,4}|(?<![a-z])[a-z]{3,9})){1,2})"
    r"(?:[ t](?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d))?)?"
)
_FIELD_ORDERS = {3: ("ymd", "dmy", "mdy"), 2: ("ym", "my", "dm", "md")}
_ANY_YEAR = 2000
"""For a date with no year. It is a leap year, so 29 February exists."""
_MOST_LABELS = 5000
"""A factor with more levels names subjects, not times."""


@dataclass(frozen=True)
class Timeline:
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
        positions = (*self.positions[start:], *(position + self.cycle for position in self.positions[:start]))
        return Timeline((*self.labels[start:], *self.labels[:start]), self.source, positions, self.cycle, self.is_time)


def _placed(
    labels: Sequence[str],
    places: Sequence[float],
    source: str,
    *,
    spaced: bool = True,
    cycle: float | None = None,
    is_time: bool = True,
) -> Iterator[Timeline]:
    if len(set(places)) == len(labels):
        positions, ordered = zip(*sorted(zip(places, labels, strict=True)), strict=True)
        yield Timeline(ordered, source, positions if spaced else None, cycle, is_time)


def _number_of(word: str, names: str) -> int | None:
    """From 1, for a name or its first three or more letters."""
    word = word.casefold().rstrip(".")
    return next((k for k, name in enumerate(names.split(), start=1) if len(word) > 2 and name.startswith(word)), None)


def _calendar(labels: Sequence[str]) -> Iterator[Timeline]:
    for names, source in ((_MONTHS, "the months"), (_WEEKDAYS, "the days of the week")):
        cycle = len(names.split())
        if len(labels) > cycle or not all(numbers := [_number_of(label, names) or 0 for label in labels]):
            continue
        for line in _placed(labels, numbers, source, cycle=cycle):
            ordered = sorted(numbers)
            gaps = [number - before for before, number in zip([ordered[-1] - cycle, *ordered], ordered, strict=False)]
            # Nov, Dec, Jan, Feb run over the year's end, and begin after their one long gap. Jan, Jun, Dec do not.
            over_the_end = names == _MONTHS and gaps[0] == 1 and max(gaps) > 2 * sorted(gaps)[-2]
            yield line.turned(gaps.index(max(gaps))) if over_the_end else line


def _day(label: str, order: str) -> float | None:
    """The day's number, if the label is a date whose fields are in this order."""
    found = _DATE.fullmatch(label.casefold())
    if found is None:
        return None
    fields = re.findall(r"\d+|[a-z]{3,}", re.sub(r"(?<=\d)(st|nd|rd|th)", "", found["fields"]))
    if len(fields) != len(order):
        return None
    written = dict(zip(order, fields, strict=True))
    year, month, day = written.get("y", str(_ANY_YEAR)), written["m"], written.get("d", "1")
    # A year of two digits comes first only with dashes, as in 25-01-31.
    short_year = len(year) == 2 and (order in ("dmy", "mdy", "my") or bool(re.match(r"\d\d-\d\d-\d\d", label)))
    if not (year.isdigit() and day.isdigit() and (short_year or 1900 <= int(year) <= 2100)):
        return None
    # Two bare numbers are more often a range or a fraction, as 1-2 and 1/4 are.
    if len(order) == 2 and month.isdigit() and not re.fullmatch(r"\d\d/\d\d" if "d" in order else r".*\d{4}.*", label):
        return None
    try:
        date = datetime.date(
            int(year) + 2000 * short_year, int(month) if month.isdigit() else _number_of(month, _MONTHS) or 0, int(day)
        )
    except ValueError:
        return None
    hour, minute, second = (int(found[part] or 0) for part in ("hour", "minute", "second"))
    return date.toordinal() + (3600 * hour + 60 * minute + second) / 86400


def _dates(labels: Sequence[str]) -> Iterator[Timeline]:
    for order in (*_FIELD_ORDERS[3], *_FIELD_ORDERS[2]):
        if _day(labels[0], order) is None:
            continue
        days = [day for label in labels if (day := _day(label, order)) is not None]
        if len(days) == len(labels):
            first = min(days)
            yield from _placed(
                labels, [day - first for day in days], "their dates", cycle=None if "y" in order else 366
            )


def _stage(label: str) -> int | None:
    return next(
        (k for k, words in enumerate(_STAGES) if re.fullmatch(f"({words})([-_ .]?test)?", label.casefold())), None
    )


def _number_and_word(label: str) -> tuple[float, str] | None:
    found = _NUMBERED.fullmatch(label)
    if found is None:
        return None
    word = f"{found['before']} {found['after']}".casefold().strip(" _.-=()")
    return float(found["number"]) * (-1 if found["sign"] else 1), word


def is_baseline(label: str) -> bool:
    return _stage(label) == _BASELINE


def names_a_time(label: str) -> bool:
    """Whether it is a stage of a study, a number with a unit of time, a month or a date."""
    numbered = _number_and_word(label)
    if numbered and (numbered[1] in _UNITS or _stage(numbered[1]) is not None):
        return True
    return _stage(label) is not None or any(line.is_time for line in readings([label]))


def _numbers(labels: Sequence[str]) -> Iterator[Timeline]:
    """One number in each label, with the same words or with units of time. Some may be stages instead."""
    stages = {label: stage for label in labels if (stage := _stage(label)) is not None}
    if len(stages) == len(labels):
        yield from _placed(labels, list(stages.values()), "the stages that they name", spaced=False, is_time=False)
        return
    parts = {label: part for label in labels if (part := _number_and_word(label))}
    words = {word for _, word in parts.values()}
    timed = words <= _UNITS.keys()
    if len(parts) + len(stages) < len(labels) or not (timed or len(words) == 1):
        return
    if len(words) > 1:
        # Beside hours or seconds, m is a minute.
        units = _UNITS | ({"m": _UNITS["min"]} if any(_UNITS[word] < 1 for word in words) else {})
        smallest = min(units[word] for word in words)
        places = {label: number * units[word] / smallest for label, (number, word) in parts.items()}
    else:
        places = {label: number for label, (number, _) in parts.items()}
    least, most = min(0.0, *places.values()), max(0.0, *places.values())
    spaced = all(stage == _BASELINE for stage in stages.values()) and not (stages and 0 in places.values())
    for label, stage in stages.items():
        if _BASELINE < stage < _END:
            return  # 'post' may come before '3 months' or after it.
        baseline = 0.0 if 0 not in places.values() else -1e-9  # Beside a day 0, it comes just before.
        places[label] = {_SCREENING: least - 1, _BASELINE: baseline}.get(stage, most + stage)
    codes = len(words) > 1 and all(len(word) == 1 for word in words)  # M1, M2, W1 and W2 may be men and women.
    yield from _placed(
        list(places), list(places.values()), "the numbers in their labels", spaced=spaced, is_time=timed and not codes
    )


def readings(labels: Sequence[str]) -> list[Timeline]:
    """Every order that the labels themselves could mean. Dates such as 01/02/2025 can have two."""
    if not 0 < len(labels) <= _MOST_LABELS:
        return []
    if are_numbers(labels):
        return list(_placed(labels, list(map(float, labels)), "their values", is_time=False))
    for reader in (_calendar, _dates, _numbers):
        if found := list(reader(labels)):
            return found
    return []


def by_pattern(labels: Sequence[str]) -> Timeline | None:
    """For labels that are alike but for several numbers, such as C1D8 or Q3 2024. It is a guess at their order."""
    if not 1 < len(labels) <= _MOST_LABELS or len({re.sub(r"\d+", "0", label) for label in labels}) > 1:
        return None

    def year_first(label: str) -> tuple[list[str], object]:
        return re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", label), natural(label)

    return Timeline(tuple(sorted(labels, key=year_first)), "the numbers in their labels")
