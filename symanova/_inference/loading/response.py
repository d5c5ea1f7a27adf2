"""A response that is a function of a column, and the way back to the column.

SymPy gives the function's derivative, which says where it is monotone and whether it is a logarithm. The inverse is
found by bisection. That also serves a function with no inverse in closed form, such as y + log(y), and keeps to the
branch that the data lie on, as y^2 and 1/y need.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symanova._derivation.algebra.spaces import Floats
from symanova._evaluation.compiler import Compiled

ORIGINAL = sp.Symbol("y", real=True)
"""Stands for the user's column, whose name must never reach SymPy."""
_PROBES = 257
"""Points over the data's range at which the values and the slopes must all run one way. To hide from them, a function
would have to turn twice within 0.4% of the range."""
_INSET = 1e-12
"""The data may end where the function does, as with sqrt(0) or asin(1). Rounding must not carry a probe past that."""
_HUGE = 1e100
"""Data stay below 1e60, so a search that ends beyond this was stopped only by overflow."""
_SIGN_BIT = np.int64(-(2**63))


def _as_integers(values: Floats) -> NDArray[np.int64]:
    """Integers in the order of the floats, with neighbouring floats one apart."""
    bits = np.asarray(values, dtype=np.float64).view(np.int64)
    return np.where(bits < 0, _SIGN_BIT - bits, bits)


def _as_floats(integers: NDArray[np.int64]) -> Floats:
    return np.where(integers < 0, _SIGN_BIT - integers, integers).view(np.float64)


@dataclass(frozen=True)
class Transformed:
    """The response is `function` of ORIGINAL, whose values in the data run from `least` to `most`."""

    function: sp.Expr
    least: float
    most: float
    columns: tuple[str, ...]
    """Those that ORIGINAL stands for. Several are joined by arithmetic, as in log(y/x)."""

    @cached_property
    def _compiled(self) -> Compiled:
        return Compiled(sp.Tuple(self.function, self.function.diff(ORIGINAL)), [ORIGINAL])

    def _value_and_slope(self, y: Floats) -> tuple[Floats, Floats]:
        value, slope = self._compiled(y)
        return value, slope + np.zeros_like(y)

    @cached_property
    def _probes(self) -> Floats:
        inset = _INSET * (self.most - self.least)
        return np.linspace(self.least + inset, self.most - inset, _PROBES)

    @cached_property
    def direction(self) -> int:
        """1 if it rises over the data's range, -1 if it falls, and 0 if it does neither."""
        values, slopes = self._value_and_slope(self._probes)
        if not np.isfinite(values).all():
            return 0
        direction = int(np.sign(values[-1] - values[0]))
        turns = (direction * np.diff(values) < 0).any() or (direction * slopes < 0).any()
        return 0 if turns else direction

    @cached_property
    def log_factor(self) -> float | None:
        """The c for which it is c log(y) plus a constant. Only then is a difference the logarithm of a ratio."""
        with np.errstate(invalid="ignore"):
            factors = self._probes * self._value_and_slope(self._probes)[1]
        constant = self.direction and np.isfinite(factors).all() and np.ptp(factors) <= 1e-12 * abs(factors[0])
        return float(factors[0]) if constant else None

    def inverse(self, targets: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """The values that give `targets`, and whether they do. Past its range, the end of the branch is given."""
        middle = self._probes[_PROBES // 2]
        start = self._value_and_slope(np.array([middle]))[0]
        rising = np.where(targets > start, 1, -1)
        side = rising * self.direction

        def on_the_way(y: Floats) -> NDArray[np.bool_]:
            value, slope = self._value_and_slope(y)
            short_of_target = (rising * start <= rising * value) & (rising * value <= rising * targets)
            return short_of_target & ~(slope * self.direction < 0)

        inner, outer = _as_integers(np.full(len(targets), middle)), _as_integers(side * np.inf)
        # There are 2^64 floats, so this many halvings end with neighbours.
        for _ in range(64):
            halfway = inner // 2 + outer // 2 + (inner % 2 & outer % 2)
            good = on_the_way(_as_floats(halfway))
            inner, outer = np.where(good, halfway, inner), np.where(good, outer, halfway)
        found = _as_floats(inner)
        beyond = self._value_and_slope(_as_floats(outer))[0]
        reached = (rising * beyond > rising * targets) | (self._value_and_slope(found)[0] == targets)
        found = np.where(np.abs(found) > _HUGE, side * np.inf, found)
        return np.where(np.abs(found) < 1 / _HUGE, 0.0, found), reached
