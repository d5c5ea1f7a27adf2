"""What one field means: a number, a label, a missing value or a spreadsheet's error."""

import codecs
import datetime
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Integral, Real

import numpy as np

from symanova._data.ordering import read_order
from symanova._errors import SymanovaError
from symanova._text import Names, quoted, suggestion

EXACT_FLOATS = 2**53
"""From here up, a float cannot hold every whole number."""
_MISSING = {"na", "n/a", "n.a.", "nan", "null", "<na>", "#n/a", "#null!", "."}
NULL_AS_A_NAME = ("null", "Null")
_MISSING_NUMBERS = {"none", "missing", "-", "--", "–", "—", "?"}
_ERROR_CELL = re.compile(r"#(DIV/0!|VALUE!|REF!|NAME\?|NUM!|SPILL!|CALC!|ERROR!)|Err:\d{3}")
_EDGES = re.compile(r"^[\s\0\u200b\ufeff]+|[\s\0\u200b\ufeff]+$")
_PLAIN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_NUMERIC_LABEL = re.compile(r"-?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+][0-9]{1,2}|(?<=\.[0-9])[eE][0-9]{1,2})?")
_SIMPLE = re.compile(r"[A-Za-z_]*[0-9]+")
"""Labels such as 17 and S017, of which there may be a million, need no cleaning."""
_UNIT = re.compile(
    r"(?P<open>\()?(?P<sign>[-+−]?)(?P<before>(?:[A-Z]{1,2})?[$€£¥₹₩])?\s*(?P<number>[-+−]?[0-9.,][0-9.,'’\s]*)"
    r"(?P<after>[%$€£¥₹₩])?(?P<close>\))?"
)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9][0-9]{0,2}([, '’][0-9]{3}|,[0-9]{2}(?=,))+(\.[0-9]*)?"),
    ",": re.compile(r"[-+]?[1-9][0-9]{0,2}([. '’][0-9]{3})+(,[0-9]*)?"),
}


def cleaned(value: object) -> str:
    text = unicodedata.normalize("NFC", _EDGES.sub("", str(value)))
    return "" if re.fullmatch(r"```\w*", text) else text


def _with_mark(text: str, mark: str) -> float | None:
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^-+0-9{mark}]", "", text)
    elif mark == "," and "." in text:
        return None
    text = text.replace(mark, ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def _digits(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("−", "-")


def split_unit(text: str) -> tuple[str | None, str]:
    """A percent or currency sign, and the number without it. Brackets round money are a minus."""
    found = _UNIT.fullmatch(cleaned(text))
    if found is None or bool(found["before"]) == bool(found["after"]) or bool(found["open"]) != bool(found["close"]):
        return None, text
    return found["before"] or found["after"], "-" * bool(found["open"]) + found["sign"] + found["number"].strip()


def _as_typed(number: float) -> float:
    """A single-precision 0.1 comes as 0.10000000149011612."""
    short = str(np.float32(number)) if abs(number) < 1e38 else ""
    return (
        float(short) if short and float(np.float32(number)) == number and len(short) + 4 < len(repr(number)) else number
    )


def decimal_mark(fields: Iterable[object], usual: str | None) -> str | None:
    """The mark that the fields show, or None if they show none. 1,234 and 1.234 alone show only the `usual` one."""
    votes, doubtful = {".": 0, ",": 0}, []
    for text in {_digits(cleaned(split_unit(value)[1])) for value in fields if isinstance(value, str)}:
        point, comma = _with_mark(text, "."), _with_mark(text, ",")
        if (point is None) != (comma is None):
            votes["." if comma is None else ","] += 1
        elif point != comma and (usual is None or usual not in text):
            doubtful.append(text)
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    if doubtful:
        raise SymanovaError(
            f"The number {quoted(min(doubtful))} could have a decimal mark or a thousands separator. "
            "Say which mark is the decimal one, with --decimal . or --decimal ,"
        )
    return None


@dataclass(frozen=True)
class Reading:
    """How to read a file, where it does not say."""

    sheet: str | int | None = None
    encoding: str | None = None
    decimal: str | None = None
    missing: Sequence[str] | None = None
    """Spellings of a missing value, in place of the usual ones. An empty field is always missing."""

    fill_down: Names = ()
    order: Mapping[str, Sequence[object]] = field(default_factory=dict)
    """Some factors' levels, in order. It may be given in any form that the option takes."""
    keep_rows: bool = False
    """Whether rows that look like summaries are data."""

    literal: bool = False
    """Whether labels are taken as they are, because the source has a missing value of its own."""
    every_row: bool = False
    """Whether to keep the rows, however many they are and wherever they are held."""

    def __post_init__(self) -> None:
        if self.missing is not None:
            spellings = self.missing if isinstance(self.missing, list | tuple | set) else [self.missing]
            object.__setattr__(self, "missing", tuple(map(str, spellings)))
        object.__setattr__(self, "order", read_order(self.order))
        if self.decimal not in (None, ".", ","):
            raise SymanovaError(f"The decimal mark must be '.' or ',', not {quoted(self.decimal)}.")
        try:
            b"x".decode(codecs.lookup(self.encoding or "utf-8").name, "replace")
        except (LookupError, TypeError, ValueError):
            raise SymanovaError(f"There is no encoding {quoted(self.encoding)}. Try utf-8, cp1252 or cp1251.") from None

    def is_missing(self, text: str, *, number: bool = False) -> bool:
        if self.missing is not None:
            return not text or text in self.missing
        if number:
            return not text or text.casefold() in _MISSING or text.casefold() in _MISSING_NUMBERS
        if self.literal:
            return not text
        # Na is sodium, Nan is a name and null is a genotype, but NA, NaN and a database's NULL are missing.
        return not text or (text.casefold() in _MISSING and text not in ("Na", "Nan", *NULL_AS_A_NAME))

    def declared(self, factor: str) -> list[str] | None:
        """The labels that `order` gives a factor, spelt as its levels are."""
        names = [name for name in self.order if name == factor] or [
            name for name in self.order if cleaned(name).casefold() == cleaned(factor).casefold()
        ]
        return [self.label(level) or str(level) for level in self.order[names[0]]] if names else None

    def check_order(self, factors: Sequence[str]) -> None:
        known = {cleaned(factor).casefold() for factor in factors}
        for name in self.order:
            if cleaned(name).casefold() not in known:
                raise SymanovaError(
                    f"In 'order', {quoted(name)} is not a factor. {suggestion(name, factors, 'factors')}"
                )

    def _text(self, value: object) -> str:
        text = cleaned(value)
        if _ERROR_CELL.fullmatch(text) and not self.is_missing(text, number=True):
            raise ValueError("is a spreadsheet error. Mend the cell, or empty it to drop the row")
        return text

    def number(self, value: object) -> float:
        """NaN if missing. A ValueError says what is wrong, in words that follow the value."""
        if isinstance(value, datetime.timedelta):
            return value.total_seconds()
        if isinstance(value, datetime.time):
            return 3600 * value.hour + 60 * value.minute + value.second + value.microsecond / 1e6
        if isinstance(value, Real | Decimal):
            return math.nan if self.missing and self.label(value) is None else float(value)
        text = self._text(value)
        if self.is_missing(text, number=True):
            return math.nan
        digits = _digits(text)
        if digits.casefold().lstrip("+-") in ("inf", "infinity", "∞"):
            return math.inf
        found, other = _with_mark(digits, self.decimal or "."), _with_mark(digits, "." if self.decimal == "," else ",")
        if other is not None and (found is None or (self.decimal is None and "," in digits and found != other)):
            raise ValueError("does not use the decimal mark of the other numbers. Mend it, or set --decimal")
        if found is None:
            raise ValueError("is not a number. Mend it, delete the row, or name it with --missing")
        return found

    def label(self, value: object) -> str | None:
        """One spelling for each level: 1 and 1.0 are both '1'. None if missing."""
        if self.missing is None and isinstance(value, int | str) and _SIMPLE.fullmatch(simple := str(value)):
            return simple
        if isinstance(value, datetime.datetime) and value.time() == datetime.time():
            value = value.date()
        if isinstance(value, Real) and not isinstance(value, Integral):
            if math.isnan(value):
                return None
            number = float(value)
            value = (
                int(number)
                if number.is_integer()
                else f"{_as_typed(number):.15g}"
                if isinstance(value, float)
                else value
            )
        text = self._text(value)
        if self.is_missing(text):
            return None
        digits = _digits(text).replace(",", ".") if self.decimal == "," else _digits(text)
        if _NUMERIC_LABEL.fullmatch(digits):
            plain = f"{Decimal(digits):f}"
            text = plain.rstrip("0").rstrip(".") if "." in plain else plain
        return None if self.is_missing(text) else "0" if text == "-0" else text
