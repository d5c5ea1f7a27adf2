"""Options, checked once."""

import functools
import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, ParamSpec, TypeVar

import numpy as np

from symanova._errors import SymanovaError, UnknownOptionError
from symanova._text import listed, quoted, suggestion

P = ParamSpec("P")
R = TypeVar("R")
Seed = int | np.random.Generator | None


def known_options(function: Callable[P, R]) -> Callable[P, R]:
    """Answer a misspelt keyword with the nearest real one."""
    names = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def checked(*arguments: P.args, **options: P.kwargs) -> R:
        for name in options.keys() - set(names):
            raise UnknownOptionError(f"There is no option {quoted(name)}. {suggestion(name, names, 'options')}")
        return function(*arguments, **options)

    return checked


def one_of(name: str, value: Any, choices: Sequence[Any]) -> Any:
    if not isinstance(value, str | Integral | None) or isinstance(value, bool) or value not in choices:
        allowed = listed((repr(choice) for choice in choices if choice is not None), "or")
        raise SymanovaError(f"The option '{name}' must be {allowed}, not {quoted(value)}.")
    return value


def type_number(value: object) -> int:
    roman = {"I": 1, "II": 2, "III": 3, "IV": 4, "1": 1, "2": 2, "3": 3, "4": 4}
    return int(one_of("type", roman.get(value.upper(), value) if isinstance(value, str) else value, (1, 2, 3, 4)))


def whole(name: str, value: object, least: int, most: int = 2**63) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        span = f"from {least} to {most:,}" if most < 2**63 else f"{least} or more"
        raise SymanovaError(f"The option '{name}' must be a whole number, {span}, not {quoted(value)}.")
    return int(value)


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        span = f" between {low:g} and {high:g}" if math.isfinite(high) else ""
        raise SymanovaError(f"The option '{name}' must be a finite number{span}, not {quoted(value)}.")
    return float(value)


def several(value: object) -> list[Any]:
    """One value or a list of them, as a list."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def split_names(value: object, known: Sequence[str]) -> list[str]:
    """Names given as a list, or as text with commas."""
    parts = [str(item) for item in several(value)]
    return [name for part in parts for name in ([part] if part in known else [n.strip(" `") for n in part.split(",")])]


def mapping(name: str, value: object) -> Mapping[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise SymanovaError(f"The option '{name}' must be a dict with names for keys, not {type(value).__name__}.")
    return value or {}


def seed_of(rng: Seed) -> int:
    if rng is None or isinstance(rng, np.random.Generator):
        return int(np.random.default_rng(rng).integers(2**63))
    return whole("rng", rng, 0)
