"""Smooth special functions by table look-up, which is ten to fifty times faster than computing them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

Floats = NDArray[np.floating[Any]]
TINY = 1e-300
_NODES, _STEPS = 512, 32
_LOGIT_RANGE = 23.0


@dataclass(frozen=True)
class Table:
    """Values on a fine, even grid, joined by straight lines and continued by the last of them."""

    start: float
    scale: float
    values: Floats
    slopes: Floats

    def __call__(self, x: Floats) -> Floats:
        place = x - self.start
        place *= self.scale
        np.maximum(place, 0.0, out=place)
        cell = np.fmin(place, len(self.slopes) - 1).astype(np.intp)
        place -= cell
        place *= self.slopes.take(cell, mode="clip")
        place += self.values.take(cell, mode="clip")
        return place


def tabulate(
    function: Callable[[Floats], Floats], start: float, end: float, then: Callable[[Floats], Floats] = np.asarray
) -> Table:
    """Call `function` at a few nodes, fill in between them with quintics, and apply `then`."""
    step = (end - start) / _NODES
    coarse = function(start + step * np.arange(-2, _NODES + 3))
    knots = np.arange(-2.0, 4.0)
    weights = np.vander(np.arange(_STEPS) / _STEPS, 6) @ np.linalg.inv(np.vander(knots))
    fine = then((np.lib.stride_tricks.sliding_window_view(coarse, 6) @ weights.T).ravel())
    return Table(start, _STEPS / step, fine, np.diff(fine))


@lru_cache(maxsize=256)
def chi_square_quantiles(df: float) -> Table:
    """The quantile function, of the logit of the probability."""

    def log_quantile(logit: Floats) -> Floats:
        below, tail = logit < 0, special.expit(-np.abs(logit))
        halves = special.gammaincinv(df / 2, tail[below]), special.gammainccinv(df / 2, tail[~below])
        return np.log(2 * np.concatenate(halves))

    return tabulate(log_quantile, -_LOGIT_RANGE, _LOGIT_RANGE, np.exp)


@lru_cache(maxsize=128)
def log_tail(survival: Callable[..., Floats], *parameters: float) -> Table:
    """The logarithm of a survival function, of the logarithm of its argument."""

    def reach(grid: Floats) -> Floats:
        values = survival(*parameters, np.exp(grid))
        first, last = np.flatnonzero(values < 1 - 1e-9)[0], np.flatnonzero(values > 1e-200)[-1]
        return np.linspace(grid[max(first - 1, 0)], grid[min(last + 1, len(grid) - 1)], 200)

    grid = reach(reach(np.linspace(-45.0, 45.0, 200)))
    return tabulate(lambda x: np.log(np.maximum(survival(*parameters, np.exp(x)), TINY)), grid[0], grid[-2])
