"""A response that is a function of a column, and the way back to the column.

SymPy gives the function's derivative, which says where it is monotone and whether it is a logarithm. The inverse is
found by bisection. That also serves a function with no inverse in closed form, such as y + log(y), and keeps to the
branch that the data lie on, as y^2 and 1/y need. It halves the number of floats between its ends, and not their
distance, so it can start from an infinite end, and it stops after a fixed number of steps with neighbouring floats.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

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
_CONSTANT = 1e-12
"""Values that differ by no more than this part are the same but for rounding."""
_HALVINGS = 64
"""There are 2^64 floats, so this many end with neighbours."""
_SIGN_BIT = np.int64(-(2**63))


def _as_integers(values: Floats) -> NDArray[np.int64]:
    """Integers in the order of the floats, with neighbouring floats one apart."""
    bits = np.asarray(values, dtype=np.float64).view(np.int64)
    return np.where(bits < 0, _SIGN_BIT - bits, bits)


def _as_floats(integers: NDArray[np.int64]) -> Floats:
    return np.where(integers < 0, _SIGN_BIT - integers, integers).view(np.float64)


def _halfway(first: NDArray[np.int64], second: NDArray[np.int64]) -> NDArray[np.int64]:
    """Their mean, rounded down, without the overflow that their sum could have."""
    both_odd = first % 2 & second % 2
    return first // 2 + second // 2 + both_odd


class Inverted(NamedTuple):
    values: Floats
    reached: NDArray[np.bool_]
    """False for a target beyond the function's range. Its value is then the end of the branch."""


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
        # A constant slope comes back as one number.
        return value, slope + np.zeros_like(y)

    def _value(self, y: Floats) -> Floats:
        value, _ = self._value_and_slope(y)
        return value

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
            _, slopes = self._value_and_slope(self._probes)
            factors = self._probes * slopes
        if not self.direction or not np.isfinite(factors).all():
            return None
        return float(factors[0]) if np.ptp(factors) <= _CONSTANT * abs(factors[0]) else None

    def inverse(self, targets: Floats) -> Inverted:
        """The values that give `targets`. Each search runs from the middle of the data towards an infinity."""
        middle = self._probes[_PROBES // 2]
        start = self._value(np.array([middle]))
        # For each target: the sign of the way to it from the start, in the function and in its argument.
        towards = np.where(targets > start, 1, -1)
        side = towards * self.direction

        def on_the_way(y: Floats) -> NDArray[np.bool_]:
            """False past the target, outside the function's domain, and where it has turned."""
            value, slope = self._value_and_slope(y)
            short_of_target = (towards * start <= towards * value) & (towards * value <= towards * targets)
            return short_of_target & ~(slope * self.direction < 0)

        inner = _as_integers(np.full(len(targets), middle))
        outer = _as_integers(side * np.inf)
        for _ in range(_HALVINGS):
            halfway = _halfway(inner, outer)
            is_inner = on_the_way(_as_floats(halfway))
            inner = np.where(is_inner, halfway, inner)
            outer = np.where(is_inner, outer, halfway)

        values = _as_floats(inner)
        crossed = towards * self._value(_as_floats(outer)) > towards * targets
        reached = crossed | (self._value(values) == targets)
        values = np.where(np.abs(values) > _HUGE, side * np.inf, values)
        values = np.where(np.abs(values) < 1 / _HUGE, 0.0, values)
        return Inverted(values, reached)
