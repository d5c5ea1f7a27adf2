"""Covariance patterns as SymPy matrices. They are printed, and their compiled derivatives drive a REML fit."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal, NamedTuple

import numpy as np
import sympy as sp

Kind = Literal["unstructured", "diagonal", "compound", "ar1", "toeplitz"]


class Parameter(NamedTuple):
    symbol: sp.Symbol
    kind: Literal["variance", "covariance", "correlation"]
    places: tuple[int, ...]
    """The rows of the matrix that it belongs to, or for a correlation its lag. None for all."""


@dataclass(frozen=True)
class Pattern:
    kind: Kind
    matrix: sp.ImmutableMatrix
    parameters: tuple[Parameter, ...]

    @property
    def symbols(self) -> list[sp.Symbol]:
        return [parameter.symbol for parameter in self.parameters]

    @cached_property
    def derivatives(self) -> list[dict[tuple[int, ...], sp.Expr]]:
        """The entries that are not zero of the matrix, and of its first and second derivatives, by place."""
        place = {symbol: k for k, symbol in enumerate(self.symbols)}
        found = [
            {at: entry for at, entry in np.ndenumerate(np.array(self.matrix.tolist(), dtype=object)) if entry != 0}
        ]
        for _ in range(2):
            found.append({(place[s], *at): _derivative(e, s) for at, e in found[-1].items() for s in e.free_symbols})
        return found


@cache
def _derivative(entry: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    return sp.diff(entry, symbol)


@cache
def pattern(kind: Kind, size: int, uneven: bool = False) -> Pattern:
    """With `uneven`, a pattern of correlations has a variance for each row."""
    each = uneven or kind in ("unstructured", "diagonal")
    names = [f"sigma_sq_{i + 1}" if each else "sigma_sq" for i in range(size)]
    found = {name: Parameter(sp.Symbol(name), "variance", (i,) * each) for i, name in enumerate(names)}

    def named(name: str, role: Literal["covariance", "correlation"], *places: int) -> sp.Symbol:
        return found.setdefault(name, Parameter(sp.Symbol(name), role, places)).symbol

    def entry(i: int, j: int) -> sp.Expr:
        first, second, lag = sp.Symbol(names[i]), sp.Symbol(names[j]), abs(i - j)
        if not lag or kind == "diagonal":
            return sp.S.Zero if lag else first
        if kind == "unstructured":
            return named(f"sigma_{min(i, j) + 1}_{max(i, j) + 1}", "covariance", min(i, j), max(i, j))
        rho = named(f"rho_{lag}", "correlation", lag) if kind == "toeplitz" else named("rho", "correlation")
        return sp.sqrt(first) * sp.sqrt(second) * rho ** (lag if kind == "ar1" else 1)

    matrix = sp.ImmutableMatrix([[entry(i, j) for j in range(size)] for i in range(size)])
    return Pattern(kind, matrix, tuple(found.values()))
