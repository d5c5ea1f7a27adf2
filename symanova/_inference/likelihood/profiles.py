"""The profile of the restricted likelihood: its highest value among the parameters that meet a constraint.

A constraint is a function of the parameters, its gap, that must be 0. It is met by the augmented Lagrangian method:
the likelihood is maximized less a quadratic penalty on the gap, and the penalty is then moved and stiffened. That
stops when closing what is left of the gap would cost a negligible part of the likelihood.

A limit is the value of a quantity at which the root of twice the profile's fall reaches a normal quantile. It is found
by Newton's method, kept inside a bracket. Both searches raise FitError if they run out of steps.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from symanova._derivation.algebra.spaces import Floats
from symanova._inference.likelihood.objective import State
from symanova._inference.likelihood.optimizer import FitError, maximize, rough_standard_error

Smooth = Callable[[Floats], tuple[float, Floats, Floats]]
"""A function of the fitted parameters that gives its value, its gradient and its Hessian."""

_WIDTH = 0.03
"""Of a penalty, in standard errors of the gap. A stiffer one makes a valley too narrow for the optimizer to follow."""
_INSIDE = 1e-3
"""Of the smallest parameter that is not 0. It sets only the scale of a search, so any small value would do."""
_NEAR = 0.01
"""A gap of so few standard errors can be closed along the tangent."""
_PENALTIES = 40
"""Each halves the width, and 2^-40 of a standard error is rounding."""
_HOPELESS = 10.0
"""Separate peaks come from variances on few df, where the likelihood is flat. A start this much lower is near none."""
_TRIALS = 80
"""Enough to grow tenfold up to _UNBOUNDED, and then to halve a bracket down to _NO_WIDTH."""
_UNBOUNDED = 1e12
"""A limit further than this many standard errors from the estimate is infinite."""
_NO_WIDTH = 1e-9
"""A bracket this narrow, for its distance from the estimate, holds a jump: the quantity can go no further."""
_ROOT_TOLERANCE = 1e-3
"""A last Newton step from this near leaves an error of about 1e-6 in the root."""
_ROUGH_FALL = 1e-2
"""The tangent's error is of the order of the square of this, which is enough for a limit."""


@dataclass(frozen=True)
class ProfilePoint:
    state: State
    fall: float
    """Of the log-likelihood, from its maximum."""
    slope: float | None
    """Of the log-likelihood along the gap. None where the search stopped early, and `fall` is only a lower bound."""

    @property
    def root(self) -> float:
        return float(np.sqrt(2 * max(self.fall, 0.0)))


def _gap_error(gap: Smooth, state: State) -> float:
    """The standard error of the gap. It is taken just inside the boundary, where every gap has a gradient."""
    theta = state.theta
    inside = np.where(theta == 0, _INSIDE * np.abs(theta[theta != 0]).min(), theta)
    return rough_standard_error(state, gap(inside)[1])


def _penalty(gap: Smooth, target: float, width: float) -> Smooth:
    def penalty(theta: Floats) -> tuple[float, Floats, Floats]:
        value, gradient, hessian = gap(theta)
        pull = (value - target) / width**2
        return pull * (value - target) / 2, pull * gradient, np.outer(gradient, gradient) / width**2 + pull * hessian

    return penalty


def profile_at(best: State, gap: Smooth, start: State, tolerance: float, enough: float = np.inf) -> ProfilePoint:
    """Where `gap` is 0. It stops early once the fall is known to be more than `enough`."""
    state = start
    target = 0.0
    width = _WIDTH * _gap_error(gap, start)
    for _ in range(_PENALTIES):
        if not 0 < width < np.inf:
            break
        state = maximize(best.problem, state.theta, _penalty(gap, target, width)).state
        miss = gap(state.theta)[0]
        slope = (miss - target) / width**2
        fall = best.value - state.value
        error = _gap_error(gap, state)
        if abs(slope * miss) <= tolerance and abs(miss) <= _NEAR * error:
            return ProfilePoint(state, fall + slope * miss, slope)
        # No point that meets the constraint does better under the penalty than the maximum just found.
        least_fall = fall + ((miss - target) ** 2 - target**2) / (2 * width**2)
        if least_fall > enough:
            return ProfilePoint(state, least_fall, None)
        width = min(width / 2, _WIDTH * error)
        target = -slope * width**2
    raise FitError("The profile of the likelihood did not converge.")


def highest_peak(best: State, gap: Smooth, point: ProfilePoint, tolerance: float) -> ProfilePoint:
    """`point`, or a higher one that meets the same constraint.

    Where any of several variances could grow to close the gap, the likelihood can have a peak for each of them.
    """
    value, gradient, _ = gap(best.theta)
    rivals = np.flatnonzero((best.problem.kinds == "variance") & (gradient * value < 0))
    for place in rivals if len(rivals) > 1 else ():
        theta = best.theta.copy()
        theta[place] -= value / gradient[place]
        with suppress(FitError, np.linalg.LinAlgError):
            start = State(best.problem, theta)
            if best.value - start.value < point.fall + _HOPELESS:
                rival = profile_at(best, gap, start, tolerance, enough=point.fall)
                if rival.fall < point.fall - tolerance:
                    point = rival
    return point


@dataclass(frozen=True)
class Quantity:
    """A ratio of two functions of the parameters. It has the value r where top - r*bottom is 0."""

    top: Smooth
    bottom: Smooth
    least: float
    most: float

    def gap(self, value: float) -> Smooth:
        def gap(theta: Floats) -> tuple[float, Floats, Floats]:
            top, bottom = self.top(theta), self.bottom(theta)
            return top[0] - value * bottom[0], top[1] - value * bottom[1], top[2] - value * bottom[2]

        return gap


def profile_limit(best: State, quantity: Quantity, estimate: float, quantile: float, side: int) -> float:
    """The lower limit if `side` is -1, and the upper if it is 1. The search is over distances from the estimate."""
    end = quantity.most if side > 0 else quantity.least
    room = side * (end - estimate)
    error = _gap_error(quantity.gap(estimate), best) / abs(quantity.bottom(best.theta)[0])
    if room <= _NO_WIDTH * error:
        return end
    inner, outer = 0.0, np.inf
    start = best
    distance = min(quantile * error, room / 2)
    for _ in range(_TRIALS):
        value = end if distance == room else estimate + side * distance
        gap = quantity.gap(value)
        try:
            point = profile_at(best, gap, start, _ROUGH_FALL, enough=(quantile + 1) ** 2 / 2)
        except FitError:
            distance = (inner + distance) / 2  # From nearer by, the optimizer has a better start.
            continue
        if abs(point.root - quantile) < _ROOT_TOLERANCE or distance == room:
            higher = highest_peak(best, gap, point, _ROUGH_FALL)
            if higher is not point:
                point, outer = higher, np.inf
        if point.root < quantile:
            if distance == room or distance > _UNBOUNDED * error:
                return end
            inner, start = distance, point.state
        else:
            outer = distance
        newton = np.inf
        steepness = -side * (point.slope or 0.0) * quantity.bottom(point.state.theta)[0]
        if steepness > 0 and point.root > 0:
            newton = distance + (quantile - point.root) * point.root / steepness
            if abs(point.root - quantile) < _ROOT_TOLERANCE and newton <= room:
                return float(estimate + side * newton)
        if outer - inner < _NO_WIDTH * inner or outer < _NO_WIDTH * error:
            return float(estimate + side * inner)
        if np.isinf(outer):
            distance = min(newton if newton > inner else np.inf, 10 * inner, room)
        else:
            distance = newton if inner < newton < outer else (inner + outer) / 2
    raise FitError("The search for a limit of the profile likelihood did not converge.")
