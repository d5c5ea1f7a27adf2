"""Checks of single values that users give. Each returns the value in the form that the code works with."""

import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, ParamSpec, TypeVar

from symanova._errors import SymanovaError, UnknownOptionError
from symanova._text import SYMBOL_NAME, listed, quoted, suggestion

P = ParamSpec("P")
R = TypeVar("R")

_UNBOUNDED = 2**63
"""One more than the largest signed 64-bit integer."""
_LARGEST_SIZE = 10**9
"""Of a number of levels or of replicates. It is past any real design, so a larger one is taken for a mistake."""
_TYPE_NAMES = {"I": 1, "II": 2, "III": 3, "IV": 4, "1": 1, "2": 2, "3": 3, "4": 4}


def known_options(function: Callable[P, R]) -> Callable[P, R]:
    """Answer a misspelt keyword with the nearest real one."""
    code = function.__code__
    names = [name for name in code.co_varnames[: code.co_argcount + code.co_kwonlyargcount] if name != "self"]

    @functools.wraps(function)
    def checked(*arguments: P.args, **options: P.kwargs) -> R:
        unknown = [name for name in options if name not in names]
        if unknown:
            nearest = suggestion(unknown[0], names, "options")
            raise UnknownOptionError(f"There is no option {quoted(unknown[0])}. {nearest}")
        return function(*arguments, **options)

    return checked


def one_of(name: str, value: Any, choices: Sequence[Any]) -> Any:
    # The type is checked first: True equals 1, and an array cannot be compared with a choice.
    if not isinstance(value, str | Integral | None) or isinstance(value, bool) or value not in choices:
        allowed = listed((repr(choice) for choice in choices if choice is not None), "or", most=len(choices))
        raise SymanovaError(f"The option '{name}' must be {allowed}, not {quoted(value)}.")
    return value


class _Unstated(int):
    """A default that can be told from the same number when the user gives it."""


USUAL_TYPE: int = _Unstated(2)
"""The default of the option `type`. In the strata of Error(...) it stands for Type I, and an explicit 2 does not."""


def type_number(value: object) -> int:
    """The type of hypotheses, from a number or a Roman numeral."""
    if isinstance(value, str):
        value = _TYPE_NAMES.get(value.upper(), value)
    return int(one_of("type", value, (1, 2, 3, 4)))


def whole(name: str, value: object, least: int, most: int = _UNBOUNDED) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        span = f"from {least} to {most:,}" if most < _UNBOUNDED else f"{least} or more"
        raise SymanovaError(f"The option '{name}' must be a whole number, {span}, not {quoted(value)}.")
    return int(value)


def size_or_symbol(name: str, value: Any, least: int = 1) -> Any:
    """A number of levels or of replicates, perhaps given as text. A symbol, or the name of one, stays as it is."""
    if (isinstance(value, str) and value.isdecimal()) or (isinstance(value, float) and value.is_integer()):
        value = int(value)
    if not (isinstance(value, str) or getattr(value, "is_Symbol", False)):
        return whole(name, value, least, _LARGEST_SIZE)
    if not SYMBOL_NAME.fullmatch(str(value)):
        raise SymanovaError(
            f"The {name} must be a whole number or a short name such as 'r' or 'n_p', not {quoted(value)}. Names "
            "like var_A and k_1 are taken by the results."
        )
    return value


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Strictly between `low` and `high`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        span = f" between {low:g} and {high:g}" if math.isfinite(high) else ""
        raise SymanovaError(f"The option '{name}' must be a finite number{span}, not {quoted(value)}.")
    return float(value)


def several(value: object) -> list[Any]:
    """One value or a list of them, as a list."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def several_with_dicts(value: object) -> list[Any]:
    """As `several`, where a dict is one value and not a list of its keys."""
    return [value] if isinstance(value, Mapping) else several(value)


def split_names(value: object, known: Sequence[str]) -> list[str]:
    """Names given as a list, or as text with commas. A `known` name may have commas of its own."""
    names = []
    for text in map(str, several(value)):
        if text in known:
            names.append(text)
        else:
            names += [name.strip(" `") for name in text.split(",")]
    return names


def mapping(name: str, value: object) -> Mapping[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise SymanovaError(f"The option '{name}' must be a dict with names for keys, not {type(value).__name__}.")
    return value or {}


def seed_of(rng: object) -> int:
    """A generator gives one number from its stream, and None one from the system's entropy."""
    import numpy as np

    if rng is None or isinstance(rng, np.random.Generator):
        return int(np.random.default_rng(rng).integers(_UNBOUNDED))
    return whole("rng", rng, 0)
