"""Find the maximum of the restricted likelihood, on the boundary if that is where it is.

Each step solves  information @ step = score.  Far from the maximum it uses the expected information (Fisher's scoring),
which is never indefinite. Near it, it uses the observed (Newton's method), which converges faster. A large problem
begins with the average information, which needs no products of matrices as wide as W.

A step is tried first in the variances themselves, where scoring is exact for balanced data. If that would leave the
region of covariance matrices, or lowers the likelihood, it is taken in the coordinates of chart.py, in which the
boundary is an ordinary point. There it is halved until the likelihood does not fall.

A step's *promise* is the rise in the log-likelihood that its quadratic model predicts: score' information^-1 score / 2.
The search stops when the promise is below _CONVERGED and the point is no saddle, when no trial is an improvement, when
the improvement is only rounding, or after _STEPS steps. However it stops, it raises FitError unless the last promise is
at most _ACCEPTED. A promise of p means that the maximum is about sqrt(2p) standard errors away.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symanova._derivation.algebra.spaces import Floats
from symanova._errors import ConvergenceError
from symanova._inference.likelihood.boundary import is_singular_within_subjects, settled, singular_cones, valid_states
from symanova._inference.likelihood.chart import Chart
from symanova._inference.likelihood.objective import State
from symanova._inference.likelihood.problem import Cone, Problem
from symanova._progress import Progress
from symanova._text import listed

# When to stop.
_CONVERGED = 1e-15
"""Within 5e-8 standard errors. Newton's method doubles its digits at each step, so the last ones are cheap."""
_CONVERGED_IF_LARGE = 1e-6
"""Within 0.0015 standard errors. Here a further step is slow."""
_ACCEPTED = 1e-5
"""Within 0.005 standard errors, which changes no conclusion. It admits a search that rounding stopped early."""
_STALLED = 1e-9
"""Below this promise, a step that gains only rounding ends the search. Above it, the next step may yet do better."""
_STEPS = 150
"""It trades the time that a failure takes against giving up on a search that is only slow."""
_RELATIVE_ROUNDING = 1e-13
_ABSOLUTE_ROUNDING = 1e-12
"""The error allowed for in a log-likelihood: three of its 16 digits, and a little for terms that cancel."""

# Which step to take. These trade the cost of a step against the number of steps.
_NEWTON_WITHIN = 0.5
"""The promise at one standard error from the maximum, where the observed information can be trusted."""
_SCORING_STEPS = 30
"""After so many, scoring is taken to be creeping, and Newton's method is used however far the maximum is."""
_HALVINGS = 30
"""They leave a billionth of the step."""
_LARGE_WIDTH = 400
"""With more columns in W than this, the expected information is the main cost of a step."""
_AVERAGE_STEPS = 8
"""A large problem that has not converged after so many cheap steps goes on with the usual ones."""
_RESCALE_BEYOND = 50
"""The promise at ten standard errors, where a quadratic is a poor model of the likelihood of a variance."""
_RESCALING_BOUNDS = (1e-6, 1e6)
"""They keep a rescaled variance positive and finite."""
_TINY = 1e-300
"""Stands in for a divisor that rounding has made 0 or negative."""

# How to leave a saddle. A variance of 0 that ought to grow is one, since the chart has no gradient there.
_NEAR_SADDLE = 1e-4
"""Below this promise the step alone would be too short to get away."""
_ESCAPE = 0.1
"""The largest change in a coordinate: a tenth of the data's standard deviation. It is halved if that is too much."""
_NEGATIVE_CURVATURE = -1e-7
"""An eigenvalue of the information, scaled to a unit diagonal, that is negative by more than rounding."""
_LEAST_CURVATURE = 1e-12
"""A smaller eigenvalue is raised to this, so that a flat direction gives a long step, and not an infinite one."""

# What to report.
_NO_INFORMATION = 1e-6
"""The root of a parameter's information, which is about sqrt(df / 2) for data of variance 1. Its square is rounding."""
_DEPENDENT = 1e-11
"""An eigenvalue of the information, scaled to a unit diagonal, that is 0 but for rounding."""
_INVOLVED = 1e-3
"""A parameter with a larger entry in such an eigenvector is named in the message."""
_UNSETTLED = 0.1
"""A parameter with at least this part of the largest share in the last promise is named in the message."""

Penalty = Callable[[Floats], tuple[float, Floats, Floats]]
"""A function of theta that gives a value to subtract from the log-likelihood, with its gradient and Hessian."""


class FitError(ConvergenceError):
    """The likelihood has no single maximum."""


@dataclass(frozen=True)
class Optimum:
    state: State
    steps: int

    @cached_property
    def boundary(self) -> list[Cone]:
        """The variances that are 0, and the random terms' matrices that are singular."""
        return singular_cones(self.state)

    @cached_property
    def singular_within_subjects(self) -> bool:
        """Whether the search has stalled against a singular covariance matrix of the residuals."""
        return is_singular_within_subjects(self.state)

    @cached_property
    def free_covariance(self) -> Floats:
        """Of the estimated parameters, from the observed information, with those on the boundary held there."""
        chart = Chart(self.state.problem, self.state.theta)
        information = chart.information(self.state.observed_information, self.state.score)
        return chart.jacobian @ _positive_inverse(information).matrix @ chart.jacobian.T


class _Inverse(NamedTuple):
    matrix: Floats
    escape: Floats | None
    """The direction in which the likelihood curves upwards most, if there is one."""


def _positive_inverse(information: Floats) -> _Inverse:
    """The inverse with every eigenvalue taken as positive, so that the step that it gives always leads uphill."""
    if not np.isfinite(information).all():
        raise FitError("The REML fit did not converge: the likelihood's derivatives overflowed.")
    scale = np.sqrt(np.abs(np.diag(information)))
    scale[scale == 0] = 1.0
    eigenvalues, vectors = np.linalg.eigh(information / scale / scale[:, None])
    vectors /= scale[:, None]
    inverse = (vectors / np.maximum(np.abs(eigenvalues), _LEAST_CURVATURE)) @ vectors.T
    return _Inverse(inverse, escape=vectors[:, 0] if eigenvalues[0] < _NEGATIVE_CURVATURE else None)


def rough_standard_error(state: State, gradient: Floats) -> float:
    """Of a function with this gradient. It serves as a scale even where rounding has spoilt the information."""
    return float(np.sqrt(gradient @ _positive_inverse(state.expected_information).matrix @ gradient))


def _names_of_blocks(problem: Problem, chosen: NDArray[np.bool_]) -> str:
    """Of the blocks that have any of the chosen parameters."""
    return listed(dict.fromkeys(block.name for block in problem.blocks if chosen[block.at].any()))


def check_identified(state: State) -> None:
    """Raise FitError if the expected information is singular."""
    information = state.expected_information
    scale = np.sqrt(np.abs(np.diag(information)))
    uninformed = scale < _NO_INFORMATION
    if uninformed.any():
        raise FitError(
            f"The data cannot identify the variance parameters of {_names_of_blocks(state.problem, uninformed)}: the "
            "fixed terms account for those effects, or no class has the observations that they need."
        )
    eigenvalues, vectors = np.linalg.eigh(information / scale / scale[:, None])
    dependent = eigenvalues < _DEPENDENT
    if dependent.any():
        involved = np.abs(vectors[:, dependent]).max(axis=1) > _INVOLVED
        raise FitError(
            f"The data cannot tell apart the variance parameters of {_names_of_blocks(state.problem, involved)}."
        )


def _is_inside(problem: Problem, theta: Floats) -> bool:
    """Whether every cone's matrix is positive definite."""
    above_floors = theta - problem.floors
    for _, places in problem.cones:
        least = above_floors[places[0, 0]] if len(places) == 1 else np.linalg.eigvalsh(above_floors[places])[0]
        if not least > 0:
            return False
    return True


class _Step(NamedTuple):
    """A step as it is planned. The height, the score and the information include any penalty."""

    height: float
    """The log-likelihood where it starts."""
    rounding: float
    """The error to allow for in a height."""
    score: Floats
    information: Floats
    chart: Chart
    change: Floats
    """In the chart's coordinates."""
    promise: float
    leaves_saddle: bool


class _End(NamedTuple):
    state: State
    steps: int
    last_step: _Step
    """Its promise tells whether the search converged."""


class _Search:
    def __init__(self, problem: Problem, penalty: Penalty | None) -> None:
        self.problem = problem
        self.penalty = penalty
        self.large = problem.width > _LARGE_WIDTH and bool((problem.kinds == "variance").all())

    def climb(self, start: Floats, *, check_start: bool) -> _End:
        """Take steps until a rule stops them. The first state is made here, so that no caller keeps its matrices."""
        state = State(self.problem, start)
        if check_start:
            check_identified(state)
        converged = _CONVERGED_IF_LARGE if self.large else _CONVERGED
        promise = np.inf
        with Progress() as progress:
            for steps in range(_STEPS):
                progress.show(f"Fitting by REML: step {steps + 1}")
                step = self._planned(state, self._information(state, steps, promise))
                promise = step.promise
                if promise < converged and not step.leaves_saddle:
                    break
                reached = self._taken(state, step)
                if reached is None:
                    break
                state = reached
                if promise < _STALLED and self._height(state) < step.height + step.rounding:
                    break
        return _End(state, steps, step)

    def _height(self, state: State) -> float:
        if self.penalty is None:
            return state.value
        cost, _, _ = self.penalty(state.theta)
        return state.value - cost

    def _information(self, state: State, steps: int, last_promise: float) -> Floats:
        if self.large and steps < _AVERAGE_STEPS:
            return state.average_information
        if last_promise < _NEWTON_WITHIN or steps > _SCORING_STEPS:
            return state.observed_information
        return state.expected_information

    def _planned(self, state: State, information: Floats) -> _Step:
        height = state.value
        score = state.score
        if self.penalty is not None:
            cost, gradient, hessian = self.penalty(state.theta)
            height = height - cost
            score = score - gradient
            information = information + hessian
        chart = Chart(self.problem, state.theta)
        inverse, escape = _positive_inverse(chart.information(information, score))
        change = inverse @ chart.jacobian.T @ score
        promise = float(score @ chart.jacobian @ change) / 2
        leaves_saddle = False
        if escape is not None and promise < _NEAR_SADDLE:
            change = change + _ESCAPE * escape / np.abs(escape).max()
            leaves_saddle = True
        return _Step(
            height=height,
            rounding=_RELATIVE_ROUNDING * abs(state.value) + _ABSOLUTE_ROUNDING,
            score=score,
            information=information,
            chart=chart,
            change=change,
            promise=promise,
            leaves_saddle=leaves_saddle,
        )

    def _taken(self, origin: State, step: _Step) -> State | None:
        """The first trial that is no lower than the origin, but for rounding."""
        trials = valid_states(self.problem, self._trials(origin, step))
        return next((trial for trial in trials if self._height(trial) > step.height - step.rounding), None)

    def _trials(self, origin: State, step: _Step) -> Iterator[Floats]:
        theta = origin.theta
        if self.large and step.promise > _RESCALE_BEYOND and self.penalty is None:
            # Far from the maximum, each variance is best scaled by its sum of squares over what is expected.
            squares = origin.squares
            expected_squares = np.fmax(squares - 2 * step.score, _TINY)
            yield theta * np.clip(squares / expected_squares, *_RESCALING_BOUNDS)
        inverse, escape = _positive_inverse(step.information)
        if escape is None:
            in_variances = theta + inverse @ step.score
            if _is_inside(self.problem, in_variances):
                yield in_variances
        for halvings in range(_HALVINGS):
            yield step.chart.theta_at(step.change / 2.0**halvings)


def maximize(problem: Problem, start: Floats | None = None, penalty: Penalty | None = None) -> Optimum:
    """Without a `start`, it also checks that the data identify the parameters."""
    search = _Search(problem, penalty)
    check = start is None
    state, steps, last_step = search.climb(
        problem.start() if start is None else start, check_start=check and not search.large
    )
    if check and search.large:
        # The check needs the expected information. The tests will need that at the maximum, so there it is free.
        check_identified(State(problem, problem.start()) if last_step.promise > _ACCEPTED else state)
    if not last_step.promise <= _ACCEPTED:  # Written so that NaN fails too.
        shares = np.abs(last_step.score * (last_step.chart.jacobian @ last_step.change))
        unsettled = ~(shares < _UNSETTLED * shares.max())
        raise FitError(
            f"The REML fit did not converge: the variance parameters of {_names_of_blocks(problem, unsettled)} did not "
            "settle."
        )
    return Optimum(settled(state), steps)
