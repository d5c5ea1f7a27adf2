"""One-dimensional integrals: over the shares of two chi-squares, or over a lone chi-square.

Problem: the density may have a pole at an end, and a small p-value comes from a narrow stretch far out in its tail.

Method: integrate over t, the logit of the first share or the logarithm of the lone chi-square, measured from the
mode. In t the density is smooth and dies away at both ends, and there the trapezoid rule converges geometrically. A
coarse scan first finds the stretch that matters. The density is known only up to a constant, so the answer is
divided by its integral.

Stopping rule: halve the step until the answer changes by less than _TOLERANCE of itself, or there are
_MOST_INTERVALS. Either way the last change is returned as the error, for the caller to judge.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from symanova._evaluation.integral import Estimate, Integral
from symanova._evaluation.tables import Floats

_TOLERANCE = 1e-10
"""Far below any printed digit, which costs only a halving or two, and yet above the rounding in a long sum."""
_FIRST_INTERVALS = 64
"""Enough that two coarse sums are unlikely to agree by chance."""
_MOST_INTERVALS = 2**15
"""A smooth integrand stops long before this. It bounds the time that one with a jump can take."""

_REACH = 600
"""The largest |t| that is scanned. exp(t) overflows at 709."""
_SCAN_POINTS = 401
"""Odd, so that the mode is one of them. The scan need only land on a peak, and not resolve it."""
_NEGLIGIBLE = 1e-17
"""A term this much smaller than the largest is lost when doubles are added."""

_MASS_POINTS = 2001
"""For the density alone, which is cheap, so they are many and are not refined."""
_RULE_POINTS = 801
"""For a rule that cannot adapt to its integrand. A search pays for all of them at each of its steps."""
_PIECE = 1024
"""Points in one call of the integrand: few enough that the kernels compute their functions and do not look them up."""


class _Nodes(NamedTuple):
    u: Floats
    """Shaped (strata, points), and already shares if the integrand takes shares."""
    density: Floats
    """Of t, relative to that at the mode."""


def _nodes(integral: Integral, t: Floats) -> _Nodes:
    shapes = integral.df / 2
    if not integral.shares:
        return _Nodes(u=2 * shapes * np.exp(t)[None], density=np.exp(shapes[0] * (t - np.expm1(t))))
    logit = t + np.log(shapes[0] / shapes[1])
    log_shares = special.log_expit(np.array([logit, -logit]))
    log_shares_at_mode = np.log(shapes / shapes.sum())[:, None]
    return _Nodes(u=np.exp(log_shares), density=np.exp(shapes @ (log_shares - log_shares_at_mode)))


def _scan(integral: Integral) -> Floats:
    """A grid of t that is fine near the mode and reaches as far as floating point does."""
    rough_sd = np.sqrt((2 / integral.df).sum())
    end = np.arcsinh(_REACH / rough_sd)
    return rough_sd * np.sinh(np.linspace(-end, end, _SCAN_POINTS))


def _support(t: Floats, values: Floats) -> tuple[float, float]:
    """The points of the grid just outside the stretch in which the values are not negligible."""
    inside = np.flatnonzero(values >= _NEGLIGIBLE * values.max())
    return t[max(inside[0] - 1, 0)], t[min(inside[-1] + 1, len(t) - 1)]


def _grid_over_density(integral: Integral, scan: Floats, points: int) -> Floats:
    start, end = _support(scan, _nodes(integral, scan).density)
    return np.linspace(start, end, points)


def _integrand_times_density(integral: Integral, t: Floats) -> Floats:
    u, density = _nodes(integral, t)
    pieces = [u[:, start : start + _PIECE] for start in range(0, len(t), _PIECE)]
    values = np.concatenate([integral.integrand(piece, piece[:0]) for piece in pieces])
    # Where the density has underflowed, the integrand may not be a number.
    return np.where(density > 0, values, 0.0) * density


def rule(integral: Integral) -> tuple[Floats, Floats]:
    """Fixed points u that cover the density, and weights that sum to 1."""
    u, density = _nodes(integral, _grid_over_density(integral, _scan(integral), _RULE_POINTS))
    return u, density / density.sum()


def integrate(integral: Integral) -> Estimate:
    scan = _scan(integral)
    grid = _grid_over_density(integral, scan, _MASS_POINTS)
    mass = _nodes(integral, grid).density.sum() * (grid[1] - grid[0])

    scanned = _integrand_times_density(integral, scan)
    if not scanned.max() > 0:
        # It is zero everywhere, or it is not a number, which the caller must get to see.
        return Estimate.exact(scanned.max())
    start, end = _support(scan, scanned)

    # The terms at the two ends are negligible, so they need not be halved.
    intervals = _FIRST_INTERVALS
    step = (end - start) / intervals
    area = _integrand_times_density(integral, start + step * np.arange(intervals + 1)).sum() * step
    while True:
        midpoints = start + step * (np.arange(intervals) + 0.5)
        finer_area = (area + _integrand_times_density(integral, midpoints).sum() * step) / 2
        change = abs(finer_area - area)
        area = finer_area
        intervals *= 2
        step /= 2
        if change <= _TOLERANCE * area or intervals >= _MOST_INTERVALS:
            return Estimate.exact(area / mass, float(change / mass))
