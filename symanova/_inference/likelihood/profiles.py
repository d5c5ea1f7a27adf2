"""The profile of the restricted likelihood: its highest value among the parameters that meet a constraint.

A constraint is a function of the parameters, its *gap*, that must be 0. The profile's *fall* is how far it lies below
the maximum, and sqrt(2 fall), its *root*, is about the size of a standard normal variable if the constraint is true.

The constraint is met by the augmented Lagrangian method. The likelihood is maximized less the penalty

    (gap - target)^2 / (2 width^2).

At that maximum the likelihood's slope along the gap, which is the Lagrange multiplier, is (gap - target) / width^2. The
width is then at least halved, and the target is moved to -slope width^2, so that the penalty has that slope where the
gap is 0. This stops when the gap is under _NEAR standard errors, and to close it along the tangent would cost no more
than a tolerance. That cost is added to the fall.

A limit is the value of a quantity at which the root reaches a normal quantile. It is found by Newton's method, kept
inside a bracket. That stops when the root is within _ROOT_TOLERANCE of the quantile, when the bracket has closed on a
jump, or when the quantity reaches the end of its range. Both searches raise FitError if they run out of steps.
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
_GROWTH = 10
"""Until a limit is bracketed, each trial goes at most so many times as far as the last. The last is the optimizer's
start, so a longer stride would save trials but make more of them fail."""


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


def _value(function: Smooth, theta: Floats) -> float:
    value, _, _ = function(theta)
    return value


def _gap_error(gap: Smooth, state: State) -> float:
    """The standard error of the gap. It is taken just inside the boundary, where every gap has a gradient."""
    theta = state.theta
    inside = np.where(theta == 0, _INSIDE * np.abs(theta[theta != 0]).min(), theta)
    _, gradient, _ = gap(inside)
    return rough_standard_error(state, gradient)


def _penalty(gap: Smooth, target: float, width: float) -> Smooth:
    def penalty(theta: Floats) -> tuple[float, Floats, Floats]:
        value, gradient, hessian = gap(theta)
        pull = (value - target) / width**2
        return pull * (value - target) / 2, pull * gradient, np.outer(gradient, gradient) / width**2 + pull * hessian

    return penalty


def profile_at(best: State, gap: Smooth, start: State, tolerance: float, enough: float = np.inf) -> ProfilePoint:
    """Where `gap` is 0. `best` is the maximum. It stops early once the fall is known to be more than `enough`."""
    state = start
    target = 0.0
    width = _WIDTH * _gap_error(gap, start)
    for _ in range(_PENALTIES):
        if not 0 < width < np.inf:
            break
        state = maximize(best.problem, state.theta, _penalty(gap, target, width)).state
        miss = _value(gap, state.theta)
        slope = (miss - target) / width**2
        fall = best.value - state.value
        error = _gap_error(gap, state)
        if abs(slope * miss) <= tolerance and abs(miss) <= _NEAR * error:
            return ProfilePoint(state, fall + slope * miss, slope)
        # No point that meets the constraint does better under the penalty than the maximum just found.
        least_fall = fall + ((miss - target) ** 2 - target**2) / (2 * width**2)
        if least_fall > enough:
            return ProfilePoint(state, least_fall, slope=None)
        width = min(width / 2, _WIDTH * error)
        target = -slope * width**2
    raise FitError("The profile of the likelihood did not converge.")


def highest_peak(best: State, gap: Smooth, point: ProfilePoint, tolerance: float) -> ProfilePoint:
    """`point`, or a higher one that meets the same constraint.

    Where any of several variances could grow to close the gap, the likelihood can have a peak for each of them. So a
    search starts from each point at which one of them has closed it alone.
    """
    value, gradient, _ = gap(best.theta)
    could_grow = np.flatnonzero((best.problem.kinds == "variance") & (gradient * value < 0))
    if len(could_grow) < 2:
        return point
    for place in could_grow:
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
    """The ends of its range."""

    def gap(self, ratio: float) -> Smooth:
        def gap(theta: Floats) -> tuple[float, Floats, Floats]:
            top, top_gradient, top_hessian = self.top(theta)
            bottom, bottom_gradient, bottom_hessian = self.bottom(theta)
            return top - ratio * bottom, top_gradient - ratio * bottom_gradient, top_hessian - ratio * bottom_hessian

        return gap


@dataclass
class _Bracket:
    """Distances from the estimate between which the limit lies."""

    room: float
    """The distance to the end of the quantity's range."""
    error: float
    """The quantity's standard error."""
    inner: float = 0.0
    outer: float = np.inf

    @property
    def closed(self) -> bool:
        return self.outer - self.inner < _NO_WIDTH * self.inner or self.outer < _NO_WIDTH * self.error

    def next_trial(self, newton: float | None) -> float:
        """Newton's distance if that is safe, and otherwise a stride outwards or the middle."""
        furthest = min(_GROWTH * self.inner, self.room)
        bracketed = np.isfinite(self.outer)
        if newton is not None and self.inner < newton < self.outer:
            return newton if bracketed else min(newton, furthest)
        return (self.inner + self.outer) / 2 if bracketed else furthest


def _newton_distance(
    point: ProfilePoint, quantity: Quantity, *, distance: float, quantile: float, side: int
) -> float | None:
    """Where the root's tangent at `distance` reaches the quantile. None if the root is not known to rise."""
    # A unit more in the quantity moves the gap by its bottom. The root rises by the rise in the fall, over the root.
    rise_of_fall = -side * (point.slope or 0.0) * _value(quantity.bottom, point.state.theta)
    if rise_of_fall > 0 and point.root > 0:
        return distance + (quantile - point.root) * point.root / rise_of_fall
    return None


def profile_limit(best: State, quantity: Quantity, estimate: float, quantile: float, side: int) -> float:
    """The lower limit if `side` is -1, and the upper if it is 1. The search is over distances from the estimate."""
    end = quantity.most if side > 0 else quantity.least
    room = side * (end - estimate)
    error = _gap_error(quantity.gap(estimate), best) / abs(_value(quantity.bottom, best.theta))
    if room <= _NO_WIDTH * error:
        return end
    bracket = _Bracket(room, error)
    # Once the root is known to be a whole unit past the quantile, it is enough to know that the trial is outside.
    clearly_outside = (quantile + 1) ** 2 / 2
    start = best
    distance = min(quantile * error, room / 2)
    for _ in range(_TRIALS):
        at_end = distance == room
        gap = quantity.gap(end if at_end else estimate + side * distance)
        try:
            point = profile_at(best, gap, start, _ROUGH_FALL, enough=clearly_outside)
        except FitError:
            distance = (bracket.inner + distance) / 2  # From nearer by, the optimizer has a better start.
            continue
        if at_end or abs(point.root - quantile) < _ROOT_TOLERANCE:
            higher = highest_peak(best, gap, point, _ROUGH_FALL)
            if higher is not point:
                point = higher
                bracket.outer = np.inf  # The trials that seemed to be outside were on a lower peak.
        if point.root < quantile:
            if at_end or distance > _UNBOUNDED * error:
                return end
            bracket.inner = distance
            start = point.state
        else:
            bracket.outer = distance
        newton = _newton_distance(point, quantity, distance=distance, quantile=quantile, side=side)
        if newton is not None and newton <= room and abs(point.root - quantile) < _ROOT_TOLERANCE:
            return float(estimate + side * newton)
        if bracket.closed:
            return float(estimate + side * bracket.inner)
        distance = bracket.next_trial(newton)
    raise FitError("The search for a limit of the profile likelihood did not converge.")
