"""Covariance patterns as SymPy matrices. They are printed, and their compiled derivatives drive a REML fit.

Each pattern is written once, entry by entry, so that the matrix printed is the matrix fitted. Off the diagonal, with
the standard deviations s_i and the lag h = |i - j|, the entry is:

    diagonal       0
    unstructured   sigma_ij
    compound       s_i s_j rho
    ar1            s_i s_j rho^h
    toeplitz       s_i s_j rho_h
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal, NamedTuple

import numpy as np
import sympy as sp

Kind = Literal["unstructured", "diagonal", "compound", "ar1", "toeplitz"]
_Entries = dict[tuple[int, ...], sp.Expr]


class Parameter(NamedTuple):
    symbol: sp.Symbol
    kind: Literal["variance", "covariance", "correlation"]
    places: tuple[int, ...]
    """The rows of the matrix that it belongs to, or for a correlation its lag. Empty if it belongs to all."""


@dataclass(frozen=True)
class Pattern:
    kind: Kind
    matrix: sp.ImmutableMatrix
    parameters: tuple[Parameter, ...]
    """The variances, and then the others as the rows of the matrix meet them."""

    @property
    def symbols(self) -> list[sp.Symbol]:
        return [parameter.symbol for parameter in self.parameters]

    @cached_property
    def derivatives(self) -> list[_Entries]:
        """The entries that are not zero of the matrix, and of its first and second derivatives.

        Their keys are (row, column), (parameter, row, column) and (parameter, parameter, row, column).
        """
        number_of = {symbol: number for number, symbol in enumerate(self.symbols)}

        def differentiated(entries: _Entries) -> _Entries:
            return {
                (number_of[symbol], *place): _derivative(entry, symbol)
                for place, entry in entries.items()
                for symbol in entry.free_symbols
            }

        array = np.array(self.matrix.tolist(), dtype=object)
        entries = {place: entry for place, entry in np.ndenumerate(array) if entry != 0}
        first = differentiated(entries)
        return [entries, first, differentiated(first)]


@cache
def _derivative(entry: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    # A pattern has few distinct entries, each many times over.
    return sp.diff(entry, symbol)


@cache
def pattern(kind: Kind, size: int, uneven: bool = False) -> Pattern:
    """With `uneven`, a pattern of correlations has a variance for each row."""
    parameters: dict[str, Parameter] = {}

    def parameter(name: str, role: Literal["variance", "covariance", "correlation"], *places: int) -> sp.Symbol:
        return parameters.setdefault(name, Parameter(sp.Symbol(name), role, places)).symbol

    if uneven or kind in ("unstructured", "diagonal"):
        variances = [parameter(f"sigma_sq_{row + 1}", "variance", row) for row in range(size)]
    else:
        variances = [parameter("sigma_sq", "variance") for _ in range(size)]

    def correlation(lag: int) -> sp.Expr:
        if kind == "toeplitz":
            return parameter(f"rho_{lag}", "correlation", lag)
        rho = parameter("rho", "correlation")
        return rho**lag if kind == "ar1" else rho

    def entry(i: int, j: int) -> sp.Expr:
        if i == j:
            return variances[i]
        if kind == "diagonal":
            return sp.S.Zero
        if kind == "unstructured":
            first, second = sorted((i, j))
            return parameter(f"sigma_{first + 1}_{second + 1}", "covariance", first, second)
        return sp.sqrt(variances[i]) * sp.sqrt(variances[j]) * correlation(abs(i - j))

    matrix = sp.ImmutableMatrix([[entry(i, j) for j in range(size)] for i in range(size)])
    return Pattern(kind, matrix, tuple(parameters.values()))
