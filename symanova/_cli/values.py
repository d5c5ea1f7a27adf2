"""Turn the text of flags into the values that Python users would give."""

import re
from collections.abc import Callable
from typing import Any

import symanova
from symanova._errors import SymanovaError
from symanova._text import quoted

_ITEM = re.compile(r"(?:`[^`]*`|[^,])+")
"""What stands between commas. A comma inside backquotes is part of a name."""
_RAGGED = re.compile(r"[0-9]{1,9}(:[0-9]{1,9})+")
"""A number of levels for each level of the parents, as in 2:3."""


def _number(text: str, flag: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise SymanovaError(f"--{flag} needs a number where it has {quoted(text)}.") from None


def _pairs(texts: list[str], flag: str) -> dict[str, str]:
    items = [item for text in texts for item in _ITEM.findall(text)]
    pairs = {}
    for item in items:
        name, sign, value = item.rpartition("=")
        if not sign or not name.strip() or name.strip(" `") in pairs:
            raise SymanovaError(f"Write --{flag} as NAME=VALUE,NAME=VALUE with each name once, not {quoted(item)}.")
        pairs[name.strip(" `")] = value.strip()
    return pairs


def _numbers_by_name(texts: list[str], flag: str) -> dict[str, float]:
    return {name: _number(value, flag) for name, value in _pairs(texts, flag).items()}


def _file(text: str) -> object:
    return symanova.example(text.removeprefix("example:")) if text.startswith("example:") else text


def _levels(texts: list[str]) -> dict[str, object]:
    return {
        factor: [int(size) for size in value.split(":")] if _RAGGED.fullmatch(value) else value
        for factor, value in _pairs(texts, "levels").items()
    }


def _at(texts: list[str]) -> object:
    if texts == ["mean"]:
        return "mean"
    values = {name: value if value == "mean" else _number(value, "at") for name, value in _pairs(texts, "at").items()}
    return values or "mean"


def _columns(texts: list[str]) -> object:
    return _pairs(texts, "columns") if "=" in "".join(texts) else texts


def _powers(text: str) -> list[int | str]:
    """Places of coefficients, or their names."""
    return [int(power) if power.strip().isdecimal() else power.strip() for power in text.split(",")]


def _contrasts_of_groups(texts: list[str]) -> list[object]:
    return [text if text == "pairwise" else _numbers_by_name([text], "contrast") for text in texts]


_CONVERTERS: dict[str, Callable[[Any], object]] = {
    "data": _file,
    "counts": _file,
    "levels": _levels,
    "columns": _columns,
    "true": lambda texts: _numbers_by_name(texts, "true"),
    "cost": lambda texts: _numbers_by_name(texts, "cost"),
    "at": _at,
    "value": lambda text: [_number(value, "value") for value in text.split(",")],
    "powers": _powers,
}


def converted(command: str, flags: dict[str, Any]) -> dict[str, Any]:
    converters = _CONVERTERS | ({"contrast": _contrasts_of_groups} if command == "growth" else {})
    return {name: converters[name](value) if name in converters else value for name, value in flags.items()}
