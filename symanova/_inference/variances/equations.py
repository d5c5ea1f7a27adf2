"""The equation that gives a variance from a chi-square, for many draws at once. Arrays have a column a draw."""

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

_STEPS, _CLOSE = 80, 1e-9
_UNSOLVED = "The equation for a variance did not converge. Use --method reml."


class Equation(Protocol):
    def __call__(self, theta: Floats) -> Floats:
        """The chi-square that a variance implies, which is infinite below the least possible variance."""

    def root(self, u: Floats) -> Floats: ...


@lru_cache(maxsize=64)
def _pivot(size: int) -> Compiled:
    return Compiled(sp.Tuple(PIVOT, PIVOT.diff(THETA)), [RESIDUALS, SPECTRUM, THETA], {PLACE: np.arange(size)})


@dataclass(frozen=True)
class Spectrum:
    """A block on its principal axes."""

    residuals: Floats
    values: Floats

    def __call__(self, theta: Floats) -> Floats:
        found = _pivot(len(self.values))(self.residuals, self.values, theta)[0][0]
        return np.where(theta > -self.values.min(axis=0), found, np.inf)

    def root(self, u: Floats) -> Floats:
        """The reciprocal of the pivot is concave, so Newton's method climbs to the root from any point below it."""
        squares, compiled = self.residuals**2, _pivot(len(self.values))
        total, least = squares.sum(axis=0) + 1e-300, self.values.min(axis=0)
        theta = np.maximum(
            (squares / u - self.values).max(axis=0), total / u - (squares * self.values).sum(axis=0) / total
        )
        theta = np.maximum(theta, 1e-13 * np.abs(least) + 1e-100 - least)
        for _ in range(_STEPS):
            value, slope = (part[0] for part in compiled(self.residuals, self.values, theta))
            step = np.fmax(value * (1 - value / u) / (slope - 1e-300), 0)
            theta = theta + step
            # Far in a tail the root lies so near the pole at -least that a float cannot take a smaller step.
            if (step <= np.maximum(1e-5 * (theta + least), np.spacing(np.abs(theta)))).all():
                return theta
        raise ConvergenceError(_UNSOLVED)


@dataclass(frozen=True)
class Siblings:
    """Classes with their `means` and `variances`, in order of their parents. Each parent has a mean of its own."""

    means: Floats
    variances: Floats
    parents: Codes

    def total(self, x: Floats) -> Floats:
        return np.add.reduceat(x, np.flatnonzero(np.diff(self.parents, prepend=-1)), axis=0)

    def weights(self, theta: Floats, chosen: Codes | slice = slice(None)) -> Floats:
        """Of the classes' means. A variance of exactly 0, which tied means can give, is taken as just above it."""
        variances = self.variances[:, chosen] + theta
        return 1 / np.where(variances == 0, _CLOSE * np.abs(theta), variances)

    def _evaluate(self, theta: Floats, chosen: Codes | slice = slice(None)) -> tuple[Floats, Floats]:
        weights, means = self.weights(theta, chosen), self.means[:, chosen]
        totals = self.total(weights)
        gaps = means - (self.total(weights * means) / totals)[self.parents]
        pulls = weights * gaps
        value = np.einsum("cd,cd->d", pulls, gaps)
        if (odd := np.flatnonzero(weights.min(axis=0) < 0)).size:
            # The contrasts still have a covariance if a parent has one negative weight that outweighs the rest.
            negative = self.total((weights[:, odd] < 0).astype(float))
            value[odd[(negative != (totals[:, odd] < 0)).any(axis=0)]] = np.inf
        return value, -np.einsum("cd,cd->d", pulls, pulls)

    def __call__(self, theta: Floats) -> Floats:
        return self._evaluate(theta)[0]

    def root(self, u: Floats) -> Floats:
        spread = ((self.means - (self.total(self.means) / np.bincount(self.parents)[:, None])[self.parents]) ** 2).sum(
            axis=0
        ) / u
        low, high = -self.variances.max(axis=0), spread - self.variances.min(axis=0)
        scale, open_ = high - low, np.arange(len(u))
        theta = np.maximum(spread - self.variances.mean(axis=0), high - 0.9 * spread)
        for _ in range(_STEPS):
            at = theta[open_]
            value, slope = self._evaluate(at, open_ if len(open_) < len(u) else slice(None))
            above = value > u[open_]
            low[open_], high[open_] = np.where(above, at, low[open_]), np.where(above, high[open_], at)
            with np.errstate(all="ignore"):
                step = at + value * (1 - value / u[open_]) / slope
            done = np.abs(value / u[open_] - 1) < 1e-4
            inside = done | ((low[open_] < step) & (step < high[open_]))
            theta[open_] = np.where(inside, step, np.where(high - low > _CLOSE * scale, (low + high) / 2, high)[open_])
            if not len(open_ := open_[~done & (high - low > _CLOSE * scale)[open_]]):
                return theta
        raise ConvergenceError(_UNSOLVED)
