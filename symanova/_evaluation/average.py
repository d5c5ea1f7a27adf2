"""The mean of a function on the unit cube, by randomized quasi-Monte Carlo.

Problem: Sobol points give a far better mean than random points, but one sequence says nothing of its own error.

Method: run several independently scrambled sequences side by side. Each one's mean is unbiased, so their spread
gives a standard error. Sobol points are even only in powers of two, so the sequences grow by doubling.

Stopping rule: none here. The engine doubles the points until it is content.
"""

from collections.abc import Callable

import numpy as np

from symanova._evaluation.sobol import Sobol
from symanova._evaluation.tables import Floats

_SCRAMBLES = 16
"""More would give a steadier standard error, but for the same work a few long sequences give a better mean."""
_FIRST_LENGTH = 256
"""Enough to tell whether a p-value is small, and often enough to finish an easy one."""
_FIRST_LENGTH_IF_WIDE = 64
_WIDE = 300
"""With this many dimensions a point is costly, and the integrand averages over so many that it tends to vary little."""
_BLOCK_NUMBERS = 2**15
"""Coordinates in one call of the function: enough to hide Python's overhead, and few enough to stay in a cache."""
_LEAST_BLOCK_DOUBLINGS = 3
"""However many the dimensions, a call takes at least 2^3 points of each sequence."""
_FASTEST_FALL = 2.3
"""The most that one doubling may divide the error by.

Stopping at the first small estimate of the error would favour lucky ones. The true error falls by a factor between
1.4, as for random points, and 2.8, for the smoothest functions. A lower cap would waste points on those.
"""


class RunningMean:
    """`function` takes uniforms shaped (dimensions, points), and `cost` is as in Integral.

    Attributes:
        length: The points so far in each sequence.
        error: The standard error of `value`.
    """

    def __init__(
        self, function: Callable[[Floats], Floats], dimensions: int, cost: float, rng: np.random.Generator
    ) -> None:
        self._function = function
        self._dimensions = dimensions
        self._work_per_point = dimensions + cost
        self._sequences = Sobol(dimensions, _SCRAMBLES, rng)
        self._sums = np.zeros(_SCRAMBLES)
        self.is_wide = dimensions >= _WIDE
        self.length = 0
        self.value = 0.0
        self.error = 0.0
        self._extend(_FIRST_LENGTH_IF_WIDE if self.is_wide else _FIRST_LENGTH)

    @property
    def points(self) -> int:
        return self.length * _SCRAMBLES

    @property
    def work(self) -> float:
        """So far, in units of drawing one coordinate."""
        return self.points * self._work_per_point

    def double(self) -> None:
        self._extend(self.length)

    def _extend(self, more: int) -> None:
        doublings = int(np.log2(_BLOCK_NUMBERS / _SCRAMBLES / self._dimensions) + 1)
        block = min(more, 2 ** max(_LEAST_BLOCK_DOUBLINGS, doublings))
        for start in range(self.length, self.length + more, block):
            uniforms = self._sequences.uniforms(start, block).reshape(self._dimensions, -1)
            self._sums += self._function(uniforms).reshape(_SCRAMBLES, block).sum(axis=1)
        self.length += more
        means = self._sums / self.length
        self.value = float(means.mean())
        # The means are scaled first, because the squares of tiny ones would underflow.
        sd = self.value * float(np.std(means / self.value, ddof=1)) if self.value > 0 else 0.0
        self.error = max(sd / _SCRAMBLES**0.5, self.error / _FASTEST_FALL)
