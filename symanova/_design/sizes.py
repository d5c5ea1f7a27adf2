"""Formulas in numbers of levels."""

from functools import lru_cache

import sympy as sp

_TYPICAL_SIZE = 10
"""Large enough that a product of sizes exceeds any sum of a few."""
_REMEMBERED = 1024
"""A table has the same few coefficients many times over, and factoring is slow."""


def typical_value(formula: sp.Expr) -> sp.Expr:
    return formula.xreplace(dict.fromkeys(formula.free_symbols, sp.S(_TYPICAL_SIZE)))


@lru_cache(maxsize=_REMEMBERED)
def factored(formula: sp.Expr) -> sp.Expr:
    """In factors that are positive for usual sizes. SymPy's own choice may be -(t - b k), or -(k - t)."""
    constant, rest = sp.factor(formula).as_coeff_Mul()
    factors = []
    for base, power in (factor.as_base_exp() for factor in sp.Mul.make_args(rest)):
        is_in_sizes = base.is_Add and not base.has(sp.Indexed, sp.Function, sp.Sum)
        typical = typical_value(base) if is_in_sizes else 1
        is_turned = typical < 0 or (typical == 0 and constant < 0 and power % 2 == 1)
        constant *= (-1) ** power if is_turned else 1
        factors.append((-base if is_turned else base) ** power)
    return sp.Mul(constant, *factors)
