"""The equation that gives a variance from a chi-square, solved for many draws at once.

The problem. A block of the data leaves a residual c with the covariance M + theta H, where only the variance theta is
unknown (see blocks.py). Its squared length g(theta) = c'(M + theta H)^-1 c is a chi-square at the true theta. For a
draw u of that chi-square, the pivot of theta is the root of g(theta) = u. As theta rises from its pole, the least value
at which M + theta H is a covariance, g falls from infinity to 0. So there is one root, and it may be negative.

The method. Newton's, on 1/g = 1/u. The reciprocal is concave, and with balance it is a straight line. Its step is
g (1 - g/u) / g'. There are two forms of g:

- `Spectrum` has the block on its principal axes, where the pole is known. It starts below the root, and from there
  concavity makes every step fall short of it. It stops when every draw's step is negligible beside its distance from
  the pole.
- `Siblings` has weighted means within parents, and needs no axes. Its pole is not known, so it keeps a bracket and
  bisects when a step would leave it. A draw stops when g is close to u, or when its bracket has closed.

Both raise ConvergenceError if they run out of steps. Arrays have a column for each draw.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np
import sympy as sp

from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.statistics.sequential import PIVOT, PLACE, RESIDUALS, SPECTRUM, THETA
from symanova._design.classes import Codes
from symanova._errors import ConvergenceError
from symanova._evaluation.compiler import Compiled
from symanova._notes import Advice

_STEPS = 80
"""Bisection alone closes a bracket to _CLOSED_BRACKET in 30 steps. The others leave room for Newton's in between."""
_NEGLIGIBLE_STEP = 1e-5
"""Of the distance from the pole. Convergence is quadratic, so the error after such a step is near its square."""
_NEGLIGIBLE_MISS = 1e-4
"""Of u. One more Newton step is taken from there, which leaves an error near the square of this."""
_CLOSED_BRACKET = 1e-9
"""Of the first bracket. It ends the search where the root is at the pole itself, as it is when means are tied."""
_NEARLY_ZERO = 1e-9
"""Of theta. It stands in for a variance of 0, whose weight must be finite and yet outweigh all the others."""
_OFF_THE_POLE = 1e-13
"""Of the pole. A start this far above it is some hundreds of roundings away, so no denominator is 0."""
_OFF_A_POLE_AT_ZERO = 1e-100
"""The same where the pole is 0. The slope divides by the square of this, which is still a float."""
_FARTHEST_START = 0.9
"""Of the way from the top of the bracket down to where a weight turns infinite. Any part short of 1 would do."""
_TINY = 1e-300
"""Keeps 0/0 out of a block whose residuals are all 0, and is lost in rounding beside any other divisor."""

_EVERY_DRAW = slice(None)


class Equation(Protocol):
    def __call__(self, theta: Floats) -> Floats:
        """g: the chi-square that a variance implies. It is infinite below the pole."""

    def root(self, u: Floats) -> Floats:
        """The variance that a chi-square implies."""


def _unsolved() -> ConvergenceError:
    return ConvergenceError(
        "The equation for a variance did not converge. Use --method reml.",
        advice=[Advice(give={"method": "reml"}, leave_out=("restricted",))],
    )


@lru_cache(maxsize=64)  # A design needs one for each block, so this holds those of many designs.
def _compiled_pivot(axes: int) -> Compiled:
    """g and its slope, from the formula that a derivation prints."""
    return Compiled(sp.Tuple(PIVOT, PIVOT.diff(THETA)), [RESIDUALS, SPECTRUM, THETA], {PLACE: np.arange(axes)})


@dataclass(frozen=True)
class Spectrum:
    """A block on axes that make H the identity and M diagonal: g(theta) = sum of c_i^2 / (lambda_i + theta)."""

    residuals: Floats
    """c, as (axes, draws). One column will do if all the draws share it."""
    values: Floats
    """lambda, likewise."""

    def _value_and_slope(self, theta: Floats) -> tuple[Floats, Floats]:
        value, slope = _compiled_pivot(len(self.values))(self.residuals, self.values, theta)
        # The sum over the axes leaves a single row.
        return value[0], slope[0]

    def __call__(self, theta: Floats) -> Floats:
        value, _ = self._value_and_slope(theta)
        pole = -self.values.min(axis=0)
        return np.where(theta > pole, value, np.inf)

    def _start(self, u: Floats, pole: Floats) -> Floats:
        """The better of two lower bounds of the root."""
        squares = self.residuals**2
        total = squares.sum(axis=0) + _TINY
        # No one term of g can exceed u.
        by_one_axis = (squares / u - self.values).max(axis=0)
        # By Jensen's inequality, g is at least what it would be with every lambda at their weighted mean.
        by_mean_value = total / u - (squares * self.values).sum(axis=0) / total
        above_the_pole = _OFF_THE_POLE * np.abs(pole) + _OFF_A_POLE_AT_ZERO + pole
        return np.maximum(np.maximum(by_one_axis, by_mean_value), above_the_pole)

    def root(self, u: Floats) -> Floats:
        pole = -self.values.min(axis=0)
        theta = self._start(u, pole)
        for _ in range(_STEPS):
            value, slope = self._value_and_slope(theta)
            # A step back would mean that the root is within rounding of theta, or of the pole.
            step = np.fmax(value * (1 - value / u) / (slope - _TINY), 0)
            theta = theta + step
            # Far in a tail the root lies so near the pole that a float cannot take a smaller step.
            negligible = np.maximum(_NEGLIGIBLE_STEP * (theta - pole), np.spacing(np.abs(theta)))
            if (step <= negligible).all():
                return theta
        raise _unsolved()


@dataclass(frozen=True)
class Siblings:
    """Classes within parents, where each parent has a mean of its own.

    With the weights w = 1 / (variance + theta), g(theta) = sum of w (mean - weighted mean of its parent)^2.
    """

    means: Floats
    """(classes, draws)."""
    variances: Floats
    """Of the means, from the later terms alone. (classes, draws)."""
    parents: Codes
    """Of each class, in rising order."""

    def parent_sums(self, x: Floats) -> Floats:
        """From (classes, draws) to (parents, draws)."""
        first_children = np.flatnonzero(np.diff(self.parents, prepend=-1))
        return np.add.reduceat(x, first_children, axis=0)

    def weights(self, theta: Floats, draws: Codes | slice = _EVERY_DRAW) -> Floats:
        """Of the classes' means. A variance of exactly 0, which tied means can give, is taken as just above it."""
        variances = self.variances[:, draws] + theta
        return 1 / np.where(variances == 0, _NEARLY_ZERO * np.abs(theta), variances)

    def _value_and_slope(self, theta: Floats, draws: Codes | slice = _EVERY_DRAW) -> tuple[Floats, Floats]:
        weights = self.weights(theta, draws)
        means = self.means[:, draws]
        parent_weights = self.parent_sums(weights)
        gaps = means - (self.parent_sums(weights * means) / parent_weights)[self.parents]
        weighted_gaps = weights * gaps
        value = np.einsum("cd,cd->d", weighted_gaps, gaps)
        value[self._below_the_pole(weights, parent_weights)] = np.inf
        slope = -np.einsum("cd,cd->d", weighted_gaps, weighted_gaps)
        return value, slope

    def _below_the_pole(self, weights: Floats, parent_weights: Floats) -> Codes:
        """The columns in which the contrasts within some parent have no covariance matrix.

        They have one if the parent has no negative weight, or has just one that outweighs all its others.
        """
        suspects = np.flatnonzero(weights.min(axis=0) < 0)
        if not suspects.size:
            return suspects
        negative_weights = self.parent_sums((weights[:, suspects] < 0).astype(float))
        allowed = parent_weights[:, suspects] < 0  # As a count: 1 or 0.
        return suspects[(negative_weights != allowed).any(axis=0)]

    def __call__(self, theta: Floats) -> Floats:
        value, _ = self._value_and_slope(theta)
        return value

    def _unweighted_squares(self) -> Floats:
        parent_means = self.parent_sums(self.means) / np.bincount(self.parents)[:, None]
        return ((self.means - parent_means[self.parents]) ** 2).sum(axis=0)

    def root(self, u: Floats) -> Floats:
        # If every class had the variance v, the root would be spread - v. So the least v gives an upper bound, and the
        # mean v a start. Below minus the greatest v every weight is negative.
        spread = self._unweighted_squares() / u
        low = -self.variances.max(axis=0)
        high = spread - self.variances.min(axis=0)
        theta = np.maximum(spread - self.variances.mean(axis=0), high - _FARTHEST_START * spread)
        closed_width = _CLOSED_BRACKET * (high - low)

        unsolved = np.arange(len(u))
        for _ in range(_STEPS):
            trial = theta[unsolved]
            target = u[unsolved]
            # A slice spares a copy of the means and variances.
            value, slope = self._value_and_slope(trial, unsolved if len(unsolved) < len(u) else _EVERY_DRAW)

            is_below_root = value > target
            lower = np.where(is_below_root, trial, low[unsolved])
            upper = np.where(is_below_root, high[unsolved], trial)
            low[unsolved] = lower
            high[unsolved] = upper
            is_open = upper - lower > closed_width[unsolved]
            is_close = np.abs(value / target - 1) < _NEGLIGIBLE_MISS

            with np.errstate(all="ignore"):  # Below the pole this is no number, and so not inside the bracket.
                newton = trial + value * (1 - value / target) / slope
            is_inside = (lower < newton) & (newton < upper)
            # Of a closed bracket, only the upper end is sure to be above the pole.
            bisection = np.where(is_open, (lower + upper) / 2, upper)
            theta[unsolved] = np.where(is_close | is_inside, newton, bisection)

            unsolved = unsolved[is_open & ~is_close]
            if not len(unsolved):
                return theta
        raise _unsolved()
