"""Smooth special functions by table look-up, which is ten to fifty times faster than computing them.

Problem: a simulation needs chi-square quantiles and tail probabilities at millions of points, and SciPy computes
each one by a series or a search.

Method: change variables so that the function is smooth and nearly straight in both tails. Compute it exactly at a
few hundred nodes, fill in a much finer grid by polynomial interpolation, and join the fine grid by straight lines.
Nothing iterates: the accuracy is fixed by the sizes of the two grids.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

Floats = NDArray[np.floating[Any]]

TINY = 1e-300
"""The least probability that is told from zero. It leaves a little room above the smallest double, 2e-308."""

_INTERVALS = 512
"""Between exactly computed nodes. More would be more accurate, but each new df pays for a table of its own."""
_STEPS = 32
"""Straight pieces in each interval. Their error falls with the square of this, and the table grows in proportion."""
_STENCIL = np.arange(-2.0, 4.0)
"""The six nodes, counted from an interval's left end, whose quintic fills the interval in."""

_CACHED_QUANTILES = 256
_CACHED_TAILS = 128
"""A table takes a quarter of a megabyte. A design needs quantiles for each distinct df, and a tail for each test."""

_LOGIT_RANGE = 23.0
"""A Sobol point is at least 2^-33 from 0 and from 1, so its logit is within 22.9 of zero."""

_LOG_RANGE = 45.0
"""A tail is tabulated for arguments between e^-45 and e^45 at most. Beyond that even a heavy tail is a power."""
_SCAN_POINTS = 200
"""In each of the two scans that find where a tail falls. The second narrows down what the first found."""
_NEARLY_ONE = 1 - 1e-9
"""A tail above this is held constant, which no reported digit can show."""
_FAR_TAIL = 1e-200
"""A tail below this is continued by a line. It stays well clear of TINY, where the logarithm would have a corner."""


@dataclass(frozen=True)
class PiecewiseLinear:
    """Values on an even grid, joined by lines. It is constant before the grid, and follows its last line after it."""

    start: float
    steps_per_unit: float
    values: Floats
    rises: Floats
    """From each value to the next."""

    def __call__(self, x: Floats) -> Floats:
        # This is the innermost loop of every simulation, so one array is reused: first it holds the position on the
        # grid, then the fraction of a step, and last the answer.
        work = x - self.start
        work *= self.steps_per_unit
        np.maximum(work, 0.0, out=work)
        piece = np.fmin(work, len(self.rises) - 1).astype(np.intp)
        work -= piece
        work *= self.rises.take(piece, mode="clip")
        work += self.values.take(piece, mode="clip")
        return work


def _tabulate(
    function: Callable[[Floats], Floats], start: float, end: float, then: Callable[[Floats], Floats] = np.asarray
) -> PiecewiseLinear:
    """Call `function` at a few nodes, fill in between them with quintics, and apply `then`."""
    step = (end - start) / _INTERVALS
    # The stencils of the first and last intervals reach two nodes past the ends.
    at_nodes = function(start + step * np.arange(-2, _INTERVALS + 3))
    stencils = np.lib.stride_tricks.sliding_window_view(at_nodes, len(_STENCIL))
    fractions = np.arange(_STEPS) / _STEPS
    lagrange_weights = np.vander(fractions, len(_STENCIL)) @ np.linalg.inv(np.vander(_STENCIL))
    values = then((stencils @ lagrange_weights.T).ravel())
    return PiecewiseLinear(start=start, steps_per_unit=_STEPS / step, values=values, rises=np.diff(values))


@lru_cache(maxsize=_CACHED_QUANTILES)
def chi_square_quantiles(df: float) -> PiecewiseLinear:
    """The quantile, as a function of the logit of the probability."""

    def log_quantile(logits: Floats) -> Floats:
        # Each half is inverted from its own tail, which keeps its digits. The logits ascend, so the halves join up.
        is_lower = logits < 0
        tails = special.expit(-np.abs(logits))
        lower = special.gammaincinv(df / 2, tails[is_lower])
        upper = special.gammainccinv(df / 2, tails[~is_lower])
        return np.log(2 * np.concatenate([lower, upper]))

    return _tabulate(log_quantile, -_LOGIT_RANGE, _LOGIT_RANGE, then=np.exp)


@lru_cache(maxsize=_CACHED_TAILS)
def log_tail(survival: Callable[..., Floats], *parameters: float) -> PiecewiseLinear:
    """The logarithm of `survival(*parameters, x)`, as a function of the logarithm of x."""

    def narrowed(grid: Floats) -> Floats:
        """A new grid over the part of this one in which the tail falls."""
        tails = survival(*parameters, np.exp(grid))
        first = np.flatnonzero(tails < _NEARLY_ONE)[0]
        last = np.flatnonzero(tails > _FAR_TAIL)[-1]
        return np.linspace(grid[max(first - 1, 0)], grid[min(last + 1, len(grid) - 1)], _SCAN_POINTS)

    def log_survival(log_x: Floats) -> Floats:
        return np.log(np.maximum(survival(*parameters, np.exp(log_x)), TINY))

    grid = narrowed(narrowed(np.linspace(-_LOG_RANGE, _LOG_RANGE, _SCAN_POINTS)))
    # At the grid's very last point the tail may already have underflowed.
    return _tabulate(log_survival, grid[0], grid[-2])
