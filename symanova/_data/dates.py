"""Read a label as a month, a day of the week or a date.

A date is two or three fields, and perhaps a time of day. The caller says which field is which, because one label
cannot: '01/02/2025' is 1 February in the order 'dmy', 2 January in 'mdy', and no date in 'ymd'.
"""

import datetime
import re
from collections.abc import Sequence

MONTHS = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
FIELD_ORDERS = ("ymd", "dmy", "mdy", "ym", "my", "dm", "md")
"""The orders in which people write the year, the month and the day."""
SECONDS_IN_A_MINUTE = 60
SECONDS_IN_AN_HOUR = 3600
SECONDS_IN_A_DAY = 86400

_SHORTEST_NAME = 3
"""Two letters do not tell March from May, or June from July."""
_ANY_YEAR = 2000
"""For a date with no year. It is a leap year, so 29 February exists."""
_CENTURY = 2000
"""What is added to a year of two digits."""
_LIKELY_YEARS = range(1900, 2101)
"""Any other number is more likely to be a code than the year of a study."""

_DATE = re.compile(
    r"""
    (?P<fields>
        (?: \d{1,4} | [a-z]{3,9} )                              # a number, or the name of a month
        (?:
            (?:st|nd|rd|th)? [-/.,\ ]*
            (?: (?<!\d)\d{1,4} | (?<![a-z])[a-z]{3,9} )         # another, which is not the rest of the last
        ){1,2}
    )
    (?: [\ t] (?P<hour>\d\d?) : (?P<minute>\d\d) (?: :(?P<second>\d\d) )? )?
    """,
    re.VERBOSE,
)
"""In lower case: 2025-01-31, 31jan25, 'jan 31st, 2025' or 2025-01-31t09:30."""
_ORDINAL_ENDING = re.compile(r"(?<=\d)(st|nd|rd|th)")
"""The st of 31st."""
_FIELD = re.compile(r"\d+|[a-z]{3,}")
"""A number or a name."""
_DASHED_PAIRS = re.compile(r"\d\d-\d\d-\d\d")
"""25-01-31."""
_SLASHED_PAIRS = re.compile(r"\d\d/\d\d")
"""31/01."""
_WITH_FULL_YEAR = re.compile(r".*\d{4}.*")
"""2025-01 or 1/2025."""


def number_among(names: Sequence[str], word: str) -> int | None:
    """From 1, for one of the names or its first three or more letters."""
    word = word.casefold().rstrip(".")
    if len(word) < _SHORTEST_NAME:
        return None
    for number, name in enumerate(names, start=1):
        if name.startswith(word):
            return number
    return None


def _year(written: str, label: str, order: str) -> int | None:
    if not written.isdigit():
        return None
    # A year of two digits comes first only with dashes, as in 25-01-31.
    if len(written) == 2 and (order.endswith("y") or _DASHED_PAIRS.match(label)):
        return _CENTURY + int(written)
    return int(written) if int(written) in _LIKELY_YEARS else None


def _month(written: str, label: str, order: str) -> int | None:
    if not written.isdigit():
        return number_among(MONTHS, written)
    if len(order) == 2:
        # Two bare numbers are more often a range or a fraction, as 1-2 and 1/4 are.
        plain_form = _SLASHED_PAIRS if "d" in order else _WITH_FULL_YEAR
        if not plain_form.fullmatch(label):
            return None
    return int(written)


def day_number(label: str, order: str) -> float | None:
    """Days since the calendar began, if the label is a date whose fields are in this order."""
    match = _DATE.fullmatch(label.casefold())
    if match is None:
        return None
    fields = _FIELD.findall(_ORDINAL_ENDING.sub("", match["fields"]))
    if len(fields) != len(order):
        return None
    written = dict(zip(order, fields, strict=True))
    year = _year(written["y"], label, order) if "y" in order else _ANY_YEAR
    month = _month(written["m"], label, order)
    day = written.get("d", "1")
    if year is None or month is None or not day.isdigit():
        return None
    try:
        date = datetime.date(year, month, int(day))
    except ValueError:
        return None
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    seconds = SECONDS_IN_AN_HOUR * hour + SECONDS_IN_A_MINUTE * minute + second
    return date.toordinal() + seconds / SECONDS_IN_A_DAY
