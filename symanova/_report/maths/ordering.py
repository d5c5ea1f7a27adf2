"""The order in which a textbook writes the terms of a sum and the factors of a product.

SymPy's own order is alphabetical, and would give α + (αβ) + β + μ. Here the *parameters* (means, effects, slopes and
variances) decide: μ + α + β + (αβ), and σ²(Residual) + n σ²(A:B) + b n σ²(A). Terms with no parameter come last. In a
product the number comes first, then the counts and weights, and then the parameter: 2 n μ.
"""

import re
from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from symanova._derivation.algebra.notation import GREEK
from symanova._derivation.algebra.symbols import Label
from symanova._text import NaturalKey, natural

_PARAMETERS = ("mu", *GREEK, "sigma")
"""In the order of a model. Slopes come after them all."""

_LAST_AMONG_SYMBOLS = ("y_bar", "y", "m", "r", "s", "U", "Y")
"""Statistics and random variables, which follow the counts and weights that multiply them."""

_RESIDUAL_DEPTH = 99
"""More than the factors that a term can have, so that the residual variance comes first."""

_REMEMBERED_KEYS = 4096
"""The same terms recur all through a derivation. The bound keeps a long session from holding on to every one."""


class ParameterKey(NamedTuple):
    """Parameters are sorted by these fields in turn."""

    has_tilde: bool
    letter_count: int
    """Main effects come before interactions."""
    letter_places: list[int]
    tie_break: int
    """For slopes, fewer indices first. For variances, deeper terms first."""
    indices: list[NaturalKey]


class _FactorKind(IntEnum):
    NUMBER = 0
    SYMBOL = 1
    COMPOUND = 2
    SUMMATION = 3


def _depth(term_name: str) -> int:
    """How far down the design a term is, judged from a name such as A:B or B(A)."""
    return _RESIDUAL_DEPTH if term_name == "Residual" else len(re.findall("[:(]", term_name))


def parameter_key(atom: sp.Basic) -> ParameterKey | None:
    """Where an effect, a mean, a slope or a variance stands in a sum. None for anything else."""
    if isinstance(atom, sp.Indexed):
        name = atom.base.name
        indices = atom.indices
    elif isinstance(atom, sp.Symbol) and not isinstance(atom, Label):
        name = atom.name
        indices = ()
    else:
        return None
    letters = name.split("_")[0].split(".")

    # A b with a label is the slope of that covariate. Without one it is a number of levels.
    is_slope = letters == ["b"] and any(isinstance(index, Label) for index in indices)
    # A lone rho is a correlation.
    is_parameter = set(letters) <= set(_PARAMETERS) and letters != ["rho"]
    if not (is_slope or is_parameter):
        return None

    labels = [str(index) for index in indices]
    index_keys = [natural(label) for label in labels]
    if is_slope:
        return ParameterKey(False, 1, [len(_PARAMETERS)], len(labels), index_keys)
    places = [_PARAMETERS.index(letter) for letter in letters]
    if letters == ["sigma"]:
        return ParameterKey(False, 1, places, -sum(map(_depth, labels)), index_keys)
    return ParameterKey("_tilde" in name, len(letters), places, 0, index_keys)


@lru_cache(maxsize=_REMEMBERED_KEYS, typed=True)
def _first_parameter(expression: sp.Expr) -> ParameterKey | None:
    """The earliest of the parameters in it. Indices are not searched."""
    keys = []
    unvisited = [expression]
    while unvisited:
        part = unvisited.pop()
        key = parameter_key(part)
        if key is not None:
            keys.append(key)
        elif not isinstance(part, sp.Indexed):
            unvisited += part.args
    return min(keys, default=None)


@lru_cache(maxsize=_REMEMBERED_KEYS, typed=True)
def _term_key(term: sp.Expr) -> tuple[object, ...]:
    """Terms with a parameter first, in its order. Then the others: positive before negative, symbols before numbers."""
    is_negative = term.could_extract_minus_sign() and not term.is_Add
    parameter = _first_parameter(term)
    if parameter is not None:
        return (0, parameter, is_negative)
    names = sorted(map(str, term.atoms(sp.Symbol)))
    return (1, is_negative, bool(term.is_number), [natural(name) for name in names])


def _kind_of(factor: sp.Expr, base: sp.Expr) -> _FactorKind:
    if factor.is_number:
        return _FactorKind.NUMBER
    if isinstance(base, sp.Sum):
        return _FactorKind.SUMMATION
    if base.args and not isinstance(base, sp.Indexed):
        return _FactorKind.COMPOUND
    return _FactorKind.SYMBOL


@lru_cache(maxsize=_REMEMBERED_KEYS, typed=True)
def _factor_key(factor: sp.Expr) -> tuple[object, ...]:
    """Numbers, then factors with no parameter, lone parameters, expressions in parameters, and last of all labels."""
    base = factor.base if factor.is_Pow else factor
    kind = _kind_of(factor, base)
    has_parameter = _first_parameter(factor) is not None
    is_statistic = isinstance(base, sp.Indexed) and base.base.name in _LAST_AMONG_SYMBOLS
    name = str(base)
    return (
        isinstance(base, Label),
        kind != _FactorKind.NUMBER,
        has_parameter and kind != _FactorKind.SYMBOL,
        has_parameter,
        kind,
        is_statistic,
        name.count("'"),
        natural(name) if kind == _FactorKind.SYMBOL else (),
    )


def ordered_terms(terms: Sequence[sp.Expr]) -> list[sp.Expr]:
    """The terms of a sum, sorted, but with the first positive one in front so that the sum starts with no sign."""
    ordered = sorted(terms, key=_term_key)
    for place, term in enumerate(ordered):
        if not term.could_extract_minus_sign():
            ordered.insert(0, ordered.pop(place))
            break
    return ordered


def ordered_factors(factors: Sequence[sp.Expr]) -> list[sp.Expr]:
    return sorted(factors, key=_factor_key)
