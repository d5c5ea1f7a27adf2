"""Integrate over strata to a stated error. Every generalized test comes through here.

Problem: a p-value is the mean of a function of chi-squares (an Integral). It is wanted to an absolute error of `tol`,
and to a small part of itself however small it is.

Method: `expectation` chooses by the dimension, and then by a first rough value.

    no dimension                 the integrand's one value
    one dimension                quadrature
    more                         scrambled Sobol points
    more, and a small p-value    the same points, through an importance sampler

Stopping rule: a simulation doubles its points until its standard error meets `Accuracy.aim`, or its value is surely
below SMALLEST, or another doubling would pass the limit on work. In the last case the Estimate says that it did not
converge. A value that is not known even roughly is given as an upper bound.

An interval inverts a test. Its p-value must then vary smoothly with the value tested, so it is taken on the fixed
points of a `Rule`, and `crossing` finds where it falls to alpha. That search brackets the point and closes in by
Brent's method. It gives a converged value, or an infinite one if there is no crossing, or raises.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from symanova._errors import ConvergenceError, SymanovaError
from symanova._evaluation import quadrature
from symanova._evaluation.average import RunningMean
from symanova._evaluation.importance.proposals import Mixture
from symanova._evaluation.importance.tilting import MOST_SEARCHED, single_tilt, tilt
from symanova._evaluation.integral import Estimate, Integral
from symanova._evaluation.sobol import BITS, Sobol
from symanova._evaluation.tables import Floats
from symanova._notes import USERS_CHOICE, Advice

# The accuracy that is aimed at.
_DEFAULT_TOL = 1e-4
"""One unit in a p-value's fourth decimal. The amounts of work below suit it, and grow for a smaller `tol`."""
_RELATIVE = 0.005
"""The standard error as a part of the p-value, which leaves about two digits good."""
_RELATIVE_IF_COSTLY = 0.01
"""Where 0.5% would take seconds. It needs as little as a quarter of the points."""
SMALLEST = 1e-30
"""Simulated p-values below this are reported as this bound. No decision turns on how far below it they are."""
BOUND_ERRORS = 4
"""An upper bound lies this many standard errors above the estimate, so that it is very seldom too low."""
_UNRESOLVED = 0.25
"""With a relative error above this, zero is within BOUND_ERRORS of the estimate, and only a bound is given."""

# The limit on work, in units of drawing one coordinate. It trades the wait for a hard p-value against its error.
_WORK = 3e8
_COSTLY_WORK = _WORK / 10
_MOST_EXTRA_WORK = 10.0
"""A smaller `tol` raises the limit in proportion, up to this factor."""
_WIDE_WORK_DIVISOR = 12
"""Lowers the limit in hundreds of dimensions, where Sobol points gain little and a doubling buys less."""
_LONGEST = 2 ** (BITS - 1)
"""A sequence of this length is not doubled, so it stays well within the points that there are."""

# When and how to use importance sampling. Fitting a proposal has a cost of its own, which plain points often beat.
_SMALL = 1e-4
"""The first few thousand plain points may all miss where such a p-value comes from, so their error is not trusted."""
_FAIRLY_SMALL = 5e-3
_NOISY = 8 * _RELATIVE
"""A fairly small p-value with this relative error would need up to 64 times the plain points."""
_LEAST_FOR_SINGLE_TILT = 16
"""With this many chi-squares a small p-value often comes from all of them moving a little, so that is tried first."""
_GOOD_SINGLE_TILT = 4 * _RELATIVE
"""A relative error on the first points that a few doublings will bring to the aim."""
_EFFORTS = (1, 4)
"""A quick fit of the proposal, and a thorough one if that proves poor."""
_TRIAL_LENGTH = 2048
"""The points in each sequence on which a fitted proposal is judged. Fewer could miss its rare large weights."""
_GOOD_PROPOSAL = 1.2 * _RELATIVE
"""A relative error in that trial that is nearly the aim."""
_GOOD_PROPOSAL_WITH_NORMALS = 12 * _RELATIVE
"""The proposal does not move the normals, so a better fit cannot remove the noise that they add."""
_RULE_OF_THREE = 3
"""An event that n draws all missed has a chance below 3/n, with 95% confidence."""

# Rules and searches for the limits of intervals.
_RULE_POINTS = 2**14
"""A search pays for all of them at each of its steps."""
_MOST_RULE_DOUBLINGS = 4
"""For a smaller `tol`. A rule's points are all in memory at once."""
_WIDENING = 3
"""Each try goes this many times as far. Heavy tails want long strides, and Brent's method a short bracket."""
_FARTHEST = 1e40
"""In steps. A limit beyond this is as good as infinite."""
_CROSSING_TOLERANCE = 1e-11
"""In steps. Brent's method gains the last digits in a try or two, and they keep the search out of the answer."""
_NEAR_TOLERANCE = 1e-4
"""As a part of the bracket, where each value is a simulation whose own error is larger."""
_MOST_SHIFTS = 30
"""Each doubles the bracket, so these reach a billion times as far as the first guess."""


@dataclass(frozen=True)
class Accuracy:
    tol: float = _DEFAULT_TOL
    seed: int = 0

    def aim(self, value: float, *, costly: bool = False) -> float:
        """The standard error that is good enough for a p-value of this size."""
        relative = _RELATIVE_IF_COSTLY if costly else _RELATIVE
        return min(self.tol, relative * value)

    def halved(self) -> "Accuracy":
        """For a tail that will be doubled."""
        return replace(self, tol=self.tol / 2)


def expectation(integral: Integral, accuracy: Accuracy) -> Estimate:
    """The integral's value, which is a probability."""
    if integral.freedom == 0:
        estimate = Estimate.exact(fixed_rule(integral, accuracy).mean(integral))
    elif _suits_quadrature(integral):
        estimate = quadrature.integrate(integral)
        estimate = replace(estimate, converged=estimate.error <= accuracy.aim(estimate.value))
    else:
        estimate = _simulated(integral, accuracy)
    if not np.isfinite(estimate.value + estimate.error):
        raise SymanovaError("A p-value overflowed: the spreads differ too much. Check the data for wild values.")
    return estimate


def _suits_quadrature(integral: Integral) -> bool:
    return integral.freedom == 1 and not integral.normals


def _simulated(integral: Integral, accuracy: Accuracy) -> Estimate:
    rng = np.random.default_rng(accuracy.seed)
    plain = RunningMean(lambda uniforms: integral.at(*integral.draw(uniforms)), integral.dimensions, integral.cost, rng)
    is_noisy = plain.error > _NOISY * plain.value
    if plain.value < _SMALL or (plain.value < _FAIRLY_SMALL and is_noisy):
        return _small_pvalue(integral.rare or integral, plain, accuracy, rng)
    return _refined(plain, accuracy)


def _small_pvalue(integral: Integral, plain: RunningMean, accuracy: Accuracy, rng: np.random.Generator) -> Estimate:
    """Try one rescaling, then a fitted mixture. If the chi-squares are too many for that, go on with `plain`."""
    strata = len(integral.df)
    can_search = strata <= MOST_SEARCHED
    if not integral.normals and strata >= _LEAST_FOR_SINGLE_TILT:
        proposal = single_tilt(integral)
        if proposal is not None:
            mean = _weighted_mean(proposal, rng)
            if not can_search or mean.error <= _GOOD_SINGLE_TILT * mean.value:
                return _refined(mean, accuracy)
    if can_search:
        return _by_fitted_mixture(integral, accuracy, rng)
    estimate = _refined(plain, accuracy)
    least_resolved = _RULE_OF_THREE / plain.points
    if estimate.value < least_resolved:
        return Estimate(least_resolved, estimate.error, is_bound=True, converged=False)
    return estimate


def _by_fitted_mixture(integral: Integral, accuracy: Accuracy, rng: np.random.Generator) -> Estimate:
    good_enough = _GOOD_PROPOSAL_WITH_NORMALS if integral.normals else _GOOD_PROPOSAL
    for effort in _EFFORTS:
        proposal = tilt(integral, rng, effort)
        if proposal is None:
            return Estimate(SMALLEST, is_bound=True)
        mean = _weighted_mean(proposal, rng)
        while mean.length < _TRIAL_LENGTH:
            mean.double()
        # A poor proposal has rare large weights, which the error understates. So it is refitted, and not refined.
        if mean.error <= good_enough * mean.value or mean.value < SMALLEST:
            break
    return _refined(mean, accuracy, costly=bool(integral.normals))


def _weighted_mean(proposal: Mixture, rng: np.random.Generator) -> RunningMean:
    return RunningMean(lambda uniforms: proposal.sample(uniforms).values, proposal.dimensions, proposal.cost, rng)


def _refined(mean: RunningMean, accuracy: Accuracy, *, costly: bool = False) -> Estimate:
    """Double the points until the stopping rule is met."""
    work_limit = _WORK * max(1.0, min(_MOST_EXTRA_WORK, _DEFAULT_TOL / accuracy.tol))
    if mean.is_wide:
        work_limit /= _WIDE_WORK_DIVISOR
    while True:
        work_if_doubled = 2 * mean.work
        converged = mean.error <= accuracy.aim(mean.value, costly=costly or work_if_doubled > _COSTLY_WORK)
        upper_bound = mean.value + BOUND_ERRORS * mean.error
        if converged or upper_bound <= SMALLEST or work_if_doubled > work_limit or mean.length >= _LONGEST:
            break
        mean.double()
    if mean.error > _UNRESOLVED * mean.value or mean.value < SMALLEST:
        bound = max(SMALLEST, min(1.0, upper_bound))
        return Estimate(bound, mean.error, is_bound=True, converged=bound == SMALLEST)
    return Estimate(min(mean.value, 1.0), mean.error, converged=converged)


@dataclass(frozen=True)
class Rule:
    """Fixed points and weights, for root-finding and batches, where an integral must vary smoothly."""

    u: Floats
    """As the integrand takes them: already shares, if it takes shares."""
    z: Floats
    weights: Floats

    def mean(self, integral: Integral) -> float:
        return float(np.ravel(integral.integrand(self.u, self.z)) @ self.weights)


def sobol_rule(integral: Integral, seed: int | np.random.Generator, size: int) -> Rule:
    """`size` points of one scrambled sequence. It is a power of two."""
    sequence = Sobol(integral.dimensions, 1, np.random.default_rng(seed))
    u, z = integral.draw(sequence.uniforms(0, size)[:, 0])
    return Rule(u=integral.normalized(u), z=z, weights=np.full(size, 1 / size))


def fixed_rule(integral: Integral, accuracy: Accuracy, size: int = _RULE_POINTS) -> Rule:
    """The rule that suits the integral's dimension. It depends on the df, and not on the integrand."""
    if integral.freedom == 0:
        return Rule(u=np.ones((len(integral.df), 1)), z=np.empty((0, 1)), weights=np.ones(1))
    if _suits_quadrature(integral):
        u, weights = quadrature.rule(integral)
        return Rule(u=u, z=u[:0], weights=weights)
    doublings = int(np.clip(np.log2(_DEFAULT_TOL / accuracy.tol), 0, _MOST_RULE_DOUBLINGS))
    return sobol_rule(integral, accuracy.seed, size * 2**doublings)


def _no_limit_found() -> ConvergenceError:
    return ConvergenceError(
        "The search for the limit of an interval did not converge. Try another --method.",
        advice=[Advice(give={"method": USERS_CHOICE})],
    )


def _root(function: Callable[[float], float], first: float, second: float, tolerance: float) -> float:
    """Between two points at which `function` should have opposite signs."""
    from scipy.optimize import brentq

    try:
        return float(brentq(function, first, second, xtol=tolerance))
    except SymanovaError:
        # A refusal from inside `function` is a ValueError too, and must keep its own words.
        raise
    except (ValueError, RuntimeError):
        raise _no_limit_found() from None


def crossing(function: Callable[[float], float], level: float, start: float, step: float) -> float:
    """Where `function`, above `level` at `start`, falls to it in the direction of `step`. Infinite if it never does."""

    def excess(steps: float) -> float:
        return function(start + steps * step) - level

    near = 0.0
    far = 1.0
    while excess(far) > 0:
        near = far
        far *= _WIDENING
        if far > _FARTHEST:
            return float(np.copysign(np.inf, step))
    return start + step * _root(excess, near, far, _CROSSING_TOLERANCE)


def near_crossing(function: Callable[[float], float], level: float, inner: float, outer: float) -> float:
    """The same, where it is thought to lie between `inner` and `outer`. Few values are needed, since each is costly."""

    @lru_cache
    def excess(x: float) -> float:
        return function(x) - level

    step = outer - inner
    if not step:
        return inner
    for _ in range(_MOST_SHIFTS):
        if excess(inner) >= 0 >= excess(outer):
            return _root(excess, inner, outer, _NEAR_TOLERANCE * abs(step))
        if excess(inner) < 0:
            outer = inner
            inner = inner - step
        else:
            inner = outer
            outer = outer + step
        step *= 2
    if excess(outer) > 0:
        return float(np.copysign(np.inf, step))
    raise _no_limit_found()
