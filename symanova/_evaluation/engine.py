"""Integrate over strata to a stated error: by quadrature in one dimension, by scrambled Sobol points in more."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from symanova._errors import ConvergenceError, SymanovaError
from symanova._evaluation import quadrature
from symanova._evaluation.integral import Estimate, Integral
from symanova._evaluation.proposals import Mixture
from symanova._evaluation.sobol import Sobol
from symanova._evaluation.tables import Floats
from symanova._evaluation.tilting import SEARCHED, single_tilt, tilt

SMALLEST = 1e-30
"""Simulated p-values below this are reported as this bound."""
_SCRAMBLES = 16
_FIRST = 256
_BLOCK = 2**15
_WORK = 3e8
_MANY_DIMENSIONS, _ONE_REGION = 300, 16
_RELATIVE, _RELATIVE_IF_COSTLY = 0.005, 0.01
_NO_LIMIT = "The search for the limit of an interval did not converge. Try another --method."


@dataclass(frozen=True)
class Accuracy:
    tol: float = 1e-4
    seed: int = 0

    def aim(self, value: float, *, costly: bool = False) -> float:
        return min(self.tol, (_RELATIVE_IF_COSTLY if costly else _RELATIVE) * value)

    def halved(self) -> "Accuracy":
        return replace(self, tol=self.tol / 2)


class _Average:
    """The running mean of a function on the unit cube, with its standard error from independent scrambles."""

    def __init__(
        self, function: Callable[[Floats], Floats], dimensions: int, cost: float, rng: np.random.Generator
    ) -> None:
        self.function, self.dimensions, self.cost = function, dimensions, dimensions + cost
        self.points = Sobol(dimensions, _SCRAMBLES, rng)
        self.sums = np.zeros(_SCRAMBLES)
        self.size = 0
        self.value = self.error = 0.0
        self.extend(_FIRST if dimensions < _MANY_DIMENSIONS else _FIRST // 4)

    def extend(self, size: int) -> None:
        block = min(size, 2 ** max(3, int(np.log2(_BLOCK / _SCRAMBLES / self.dimensions) + 1)))
        for start in range(self.size, self.size + size, block):
            values = self.function(self.points.uniforms(start, block).reshape(self.dimensions, -1))
            self.sums += values.reshape(_SCRAMBLES, block).sum(axis=1)
        self.size += size
        means = self.sums / self.size
        self.value = float(means.mean())
        spread = self.value * float(np.std(means / self.value, ddof=1)) if self.value > 0 else 0.0
        # Stopping at the first small estimate of the error would favour lucky ones, so it may fall only so fast.
        self.error = max(spread / _SCRAMBLES**0.5, self.error / 2.3)

    def refine(self, accuracy: Accuracy, *, costly: bool = False) -> Estimate:
        work = _WORK * max(1.0, min(10.0, 1e-4 / accuracy.tol)) / (1 if self.dimensions < _MANY_DIMENSIONS else 12)
        while True:
            doubled = 2 * self.size * _SCRAMBLES * self.cost
            converged = self.error <= accuracy.aim(self.value, costly=costly or doubled > _WORK / 10)
            if converged or self.value + 4 * self.error <= SMALLEST or doubled > work or self.size >= 2**23:
                break
            self.extend(self.size)
        if self.error > 0.25 * self.value or self.value < SMALLEST:
            bound = max(SMALLEST, min(1.0, self.value + 4 * self.error))
            return Estimate(bound, self.error, is_bound=True, converged=bound == SMALLEST)
        return Estimate(min(self.value, 1.0), self.error, converged=converged)


def expectation(integral: Integral, accuracy: Accuracy) -> Estimate:
    """The integral's value, which is a probability."""
    estimate = _expectation(integral, accuracy)
    if not np.isfinite(estimate.value + estimate.error):
        raise SymanovaError("A p-value overflowed: the spreads differ too much. Check the data for wild values.")
    return estimate


def _tilted(mixture: Mixture, rng: np.random.Generator, least: int) -> _Average:
    dimensions, cost = mixture.integral.dimensions + 1, mixture.integral.cost + len(mixture.odds) / 4
    average = _Average(lambda points: mixture.sample(points)[2], dimensions, cost, rng)
    while least > 1 and average.size < least * _FIRST:
        average.extend(average.size)
    return average


def _expectation(integral: Integral, accuracy: Accuracy) -> Estimate:
    if integral.freedom == 0:
        return Estimate.exact(fixed_rule(integral, accuracy).mean(integral))
    if integral.freedom == 1 and not integral.normals:
        found = quadrature.integrate(integral)
        return replace(found, converged=found.error <= accuracy.aim(found.value))
    rng = np.random.default_rng(accuracy.seed)
    average = _Average(lambda points: integral.at(*integral.draw(points)), integral.dimensions, integral.cost, rng)
    if average.value < 1e-4 or (average.value < 5e-3 and average.error > 8 * _RELATIVE * average.value):
        return _small(integral.rare or integral, average, accuracy, rng)
    return average.refine(accuracy)


def _small(integral: Integral, plain: _Average, accuracy: Accuracy, rng: np.random.Generator) -> Estimate:
    many, enough = len(integral.df) > SEARCHED, (12 if integral.normals else 1.2) * _RELATIVE
    if not integral.normals and len(integral.df) >= _ONE_REGION and (single := single_tilt(integral)):
        average = _tilted(single, rng, 1)
        if many or average.error <= 4 * _RELATIVE * average.value:
            return average.refine(accuracy)
    if many:
        found = plain.refine(accuracy)
        least = 3 / (plain.size * _SCRAMBLES)
        return Estimate(least, found.error, is_bound=True, converged=False) if found.value < least else found
    for effort in (1, 4):
        if (mixture := tilt(integral, rng, effort)) is None:
            return Estimate(SMALLEST, is_bound=True)
        average = _tilted(mixture, rng, 8)
        # A poor proposal has rare large weights, which the error understates. So fit a better one.
        if average.error <= enough * average.value or average.value < SMALLEST:
            break
    return average.refine(accuracy, costly=bool(integral.normals))


@dataclass(frozen=True)
class Rule:
    """Fixed points and weights, for root-finding and batches, where an integral must vary smoothly."""

    u: Floats
    z: Floats
    weights: Floats

    def mean(self, integral: Integral) -> float:
        return float(np.ravel(integral.integrand(self.u, self.z)) @ self.weights)


def sobol_rule(integral: Integral, seed: int | np.random.Generator, size: int) -> Rule:
    u, z = integral.draw(Sobol(integral.dimensions, 1, np.random.default_rng(seed)).uniforms(0, size)[:, 0])
    return Rule(integral.normalized(u), z, np.full(size, 1 / size))


def fixed_rule(integral: Integral, accuracy: Accuracy, size: int = 2**14) -> Rule:
    if integral.freedom == 0:
        return Rule(np.ones((len(integral.df), 1)), np.empty((0, 1)), np.ones(1))
    if integral.freedom == 1 and not integral.normals:
        u, weights = quadrature.rule(integral)
        return Rule(u, u[:0], weights)
    return sobol_rule(integral, accuracy.seed, size << int(np.clip(np.log2(1e-4 / accuracy.tol), 0, 4)))


def _root(function: Callable[[float], float], first: float, second: float, tolerance: float) -> float:
    """Between two points at which `function` should have opposite signs."""
    from scipy.optimize import brentq

    try:
        return float(brentq(function, first, second, xtol=tolerance))
    except SymanovaError:
        raise
    except (ValueError, RuntimeError):
        raise ConvergenceError(_NO_LIMIT) from None


def crossing(function: Callable[[float], float], level: float, start: float, step: float) -> float:
    """Where `function`, above `level` at `start`, falls to it in the direction of `step`. Infinite if it never does."""
    near, far = 0.0, 1.0
    while function(start + far * step) > level:
        near, far = far, 3 * far
        if far > 1e40:
            return float(np.copysign(np.inf, step))
    return start + step * _root(lambda x: function(start + x * step) - level, near, far, 1e-11)


def near_crossing(function: Callable[[float], float], level: float, inner: float, outer: float) -> float:
    """The same, where it is thought to lie between `inner` and `outer`. Few values are needed, since each is costly."""
    known, step = lru_cache(lambda x: function(x) - level), outer - inner
    if not step:
        return inner
    for _ in range(30):
        if known(inner) >= 0 >= known(outer):
            return _root(known, inner, outer, 1e-4 * abs(step))
        inner, outer = (inner - step, inner) if known(inner) < 0 else (outer, outer + step)
        step *= 2
    if known(outer) > 0:
        return float(np.copysign(np.inf, step))
    raise ConvergenceError(_NO_LIMIT)
