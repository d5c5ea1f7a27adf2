"""Options, checked once."""

import functools
import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, ParamSpec, TypeVar

import numpy as np

from symanova._errors import SymanovaError, UnknownOptionError
from symanova._evaluation.engine import Accuracy
from symanova._text import listed, quoted, suggestion

P = ParamSpec("P")
R = TypeVar("R")
Names = str | Sequence[str]
Seed = int | np.random.Generator | None
UNEQUAL_METHODS = ("generalized", "bootstrap", "welch")
RANDOM_SIZE_METHODS = ("box", "limiting")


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


def type_number(value: Any) -> int:
    roman = {"I": 1, "II": 2, "III": 3, "IV": 4, "1": 1, "2": 2, "3": 3, "4": 4}
    return int(one_of("type", roman.get(value.upper(), value) if isinstance(value, str) else value, (1, 2, 3, 4)))


def whole(name: str, value: Any, least: int, most: int = 2**63) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        span = f"from {least} to {most:,}" if most < 2**63 else f"{least} or more"
        raise SymanovaError(f"The option '{name}' must be a whole number, {span}, not {quoted(value)}.")
    return int(value)


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        span = f" between {low:g} and {high:g}" if math.isfinite(high) else ""
        raise SymanovaError(f"The option '{name}' must be a finite number{span}, not {quoted(value)}.")
    return float(value)


def several(value: Any) -> list[Any]:
    """One value or a list of them, as a list."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def split_names(value: Any, known: Sequence[str]) -> list[str]:
    """Names given as a list, or as text with commas."""
    parts = [str(item) for item in several(value)]
    return [name for part in parts for name in ([part] if part in known else [n.strip(" `") for n in part.split(",")])]


def mapping(name: str, value: Any) -> Mapping[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise SymanovaError(f"The option '{name}' must be a dict with names for keys, not {type(value).__name__}.")
    return value or {}


def seed_of(rng: Seed) -> int:
    if rng is None or isinstance(rng, np.random.Generator):
        return int(np.random.default_rng(rng).integers(2**63))
    return whole("rng", rng, 0)


def accuracy_of(tol: float, rng: Seed) -> Accuracy:
    return Accuracy(number("tol", tol, 1e-9, 0.5), seed_of(rng))


@dataclass(frozen=True)
class Assumptions:
    """What is assumed about variances and cell sizes, and so which test is used."""

    variances: str
    sizes: str
    method: str

    @classmethod
    def of(cls, variances: str | None, sizes: str, method: str | None) -> "Assumptions":
        one_of("method", method, (None, "classical", *UNEQUAL_METHODS, *RANDOM_SIZE_METHODS))
        one_of("sizes", sizes, ("fixed", "random"))
        variances = one_of("variances", variances, (None, "equal", "unequal"))
        variances = variances or ("unequal" if method in UNEQUAL_METHODS else "equal")
        if variances == "unequal" and sizes == "random":
            raise SymanovaError("The test for random cell sizes assumes equal variances. Use one of the two options.")
        allowed = (
            UNEQUAL_METHODS if variances == "unequal" else RANDOM_SIZE_METHODS if sizes == "random" else ("classical",)
        )
        if method is not None and method not in allowed:
            raise SymanovaError(
                f"The method '{method}' is not for {variances} variances with {sizes} sizes. "
                f"Use {listed(map(repr, allowed), 'or')}, or change those options."
            )
        return cls(variances, sizes, method or allowed[0])

    def refuse_with(self, feature: str, **others: object) -> None:
        """`feature` works only with the classical test, and with none of the `others` that are set."""
        clashes = {"unequal variances": self.variances == "unequal", "random cell sizes": self.sizes == "random"}
        clashes |= {name.replace("_", " "): bool(value) for name, value in others.items()}
        for name in (name for name, present in clashes.items() if present):
            raise SymanovaError(f"{feature} are not supported together with {name}. Leave out one of the two.")
