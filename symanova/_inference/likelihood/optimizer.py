"""Find the maximum of the restricted likelihood, on the boundary if that is where it is.

A step is tried first in the variances themselves, where scoring is exact for balanced data. If that would leave the
region of covariance matrices, it is taken in their Cholesky factors, in which the boundary is an ordinary point.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from symanova._derivation.algebra.spaces import Floats
from symanova._design.classes import Codes
from symanova._errors import ConvergenceError
from symanova._inference.likelihood.objective import State
from symanova._inference.likelihood.problem import Block, Problem
from symanova._progress import Progress
from symanova._text import listed

_STEPS, _LARGE, _ZERO = 150, 400, 1e-9
_NEAR_FLOOR = 100
"""Up to this multiple of its floor, the information about a residual variance can have less than four digits."""
_FLAT = 1e-3
"""A change in the log-likelihood that is no evidence. Doubling a variance that has even 1 df of its own costs 0.1."""
_NEARLY_SINGULAR = 1e-5
"""An eigenvalue of a correlation matrix below which its inverse, squared in the information, loses most digits."""
_SINGULAR = 1e-8
"""One below which it loses all 16, so that even an honest maximum gives no test."""

Penalty = Callable[[Floats], tuple[float, Floats, Floats]]
"""A value to subtract from the log-likelihood, with its gradient and Hessian."""


class FitError(ConvergenceError):
    """The likelihood has no single maximum."""


@dataclass(frozen=True)
class Optimum:
    state: State
    steps: int
    remaining: float
    """The rise in the log-likelihood that a further step promises."""

    @cached_property
    def boundary(self) -> list[tuple[Block, Codes]]:
        """The matrices that are singular."""
        problem, theta = self.state.problem, self.state.theta
        small = [np.linalg.eigvalsh((theta - problem.floors)[places]) for _, places in problem.cones]
        return [cone for cone, sizes in zip(problem.cones, small, strict=True) if sizes[0] <= 1e-13 * sizes[-1]]

    @cached_property
    def singular_within_subjects(self) -> bool:
        """Whether the search has run up against a singular covariance matrix of the residuals, and stalled there.

        A matrix may also be nearly singular because the data say so. Then the likelihood falls on both sides: when
        the correlations move towards 0 enough to double the least eigenvalue, and away enough to halve it.
        """
        problem, state = self.state.problem, self.state
        off_diagonal = np.array([block.residual for block in problem.blocks for _ in block.at]) & (
            problem.kinds != "variance"
        )
        if not off_diagonal.any():
            return False
        # Only the occasions that some subject has together count: the rest of the matrix never enters the fit.
        least = min(_least_eigenvalue(batch.covariance(state.matrices, state.theta)) for batch in problem.batches)
        if least > _NEARLY_SINGULAR:
            return False
        if least < _SINGULAR:
            return True
        moved = [state.theta * np.where(off_diagonal, factor, 1) for factor in (1 - least, 1 + least / 2)]
        return sum(other.value < state.value - _FLAT for other in _states(problem, moved)) < len(moved)

    @cached_property
    def free_covariance(self) -> Floats:
        """Of the estimated parameters, from the observed information, with those on the boundary held there."""
        chart = _Chart(self.state.problem, self.state.theta)
        curvature = chart.curvature(self.state.observed, self.state.score)
        return chart.jacobian @ _inverse(curvature)[0] @ chart.jacobian.T


def _least_eigenvalue(covariances: Floats) -> float:
    """Among those of the correlation matrices of a stack."""
    sd = np.sqrt(np.einsum("pii->pi", covariances))
    return float(np.linalg.eigvalsh(covariances / sd[:, None] / sd[..., None]).min())


class _Chart:
    """Coordinates near `theta`: changes to the Cholesky factor of each matrix, on its own principal axes."""

    def __init__(self, problem: Problem, theta: Floats) -> None:
        self.problem, self.theta, self.jacobian = problem, theta, np.eye(len(theta))
        self.axes = []
        for _, places in problem.cones:
            sizes, vectors = np.linalg.eigh((theta - problem.floors)[places])
            roots, vectors = np.sqrt(np.maximum(sizes[::-1], 0)), vectors[:, ::-1]
            self.axes.append((places, roots, vectors))
            for i in range(len(roots)):
                for j in range(i + 1):
                    change = roots[j] * np.outer(vectors[:, i], vectors[:, j])
                    self.jacobian[places, places[i, j]] = change + change.T

    def curvature(self, information: Floats, score: Floats) -> Floats:
        found = self.jacobian.T @ information @ self.jacobian
        for places, roots, vectors in self.axes:
            slope = vectors.T @ (score[places] * (1 + np.eye(len(roots)))) @ vectors
            for j in range(len(roots)):
                found[np.ix_(places[j:, j], places[j:, j])] -= slope[j:, j:]
        return found

    def moved(self, step: Floats) -> Floats:
        theta = self.theta + step
        for places, roots, vectors in self.axes:
            factor = vectors @ (np.diag(roots) + np.tril(step[places]))
            theta[places] = factor @ factor.T + self.problem.floors[places]
        return theta


def _inverse(matrix: Floats) -> tuple[Floats, Floats | None]:
    """The inverse with every curvature taken as positive, and a direction in which it is not."""
    if not np.isfinite(matrix).all():
        raise FitError("The REML fit did not converge: the likelihood's derivatives overflowed.")
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale == 0] = 1.0
    sizes, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
    vectors /= scale[:, None]
    return (vectors / np.maximum(np.abs(sizes), 1e-12)) @ vectors.T, vectors[:, 0] if sizes[0] < -1e-7 else None


def rough_standard_error(state: State, gradient: Floats) -> float:
    """Of a function with this gradient. It serves as a scale even where rounding has spoilt the information."""
    return float(np.sqrt(gradient @ _inverse(state.expected)[0] @ gradient))


def _inside(problem: Problem, theta: Floats) -> bool:
    over = theta - problem.floors
    return all(over[p[0, 0]] > 0 if len(p) == 1 else np.linalg.eigvalsh(over[p])[0] > 0 for _, p in problem.cones)


def _named(problem: Problem, parameters: NDArray[np.bool_]) -> str:
    return listed(dict.fromkeys(block.name for block in problem.blocks if parameters[block.at].any()))


def check_identified(state: State) -> None:
    problem, information = state.problem, state.expected
    scale = np.sqrt(np.abs(np.diag(information)))
    if (lost := scale < 1e-6).any():
        raise FitError(
            f"The data cannot identify the variance parameters of {_named(problem, lost)}: the fixed terms account for "
            "those effects, or no class has the observations that they need."
        )
    sizes, vectors = np.linalg.eigh(information / scale / scale[:, None])
    if sizes[0] < 1e-11:
        tangled = _named(problem, np.abs(vectors[:, sizes < 1e-11]).max(axis=1) > 1e-3)
        raise FitError(f"The data cannot tell apart the variance parameters of {tangled}.")


def _trials(state: State, score: Floats, information: Floats, chart: _Chart, step: Floats) -> Iterator[Floats]:
    inverse, downhill = _inverse(information)
    if downhill is None and _inside(state.problem, state.theta + inverse @ score):
        yield state.theta + inverse @ score
    yield from (chart.moved(step / 2.0**halvings) for halvings in range(30))


def maximize(problem: Problem, start: Floats | None = None, penalty: Penalty | None = None) -> Optimum:
    """Without a `start`, it also checks that the data identify the parameters."""
    state, count = State(problem, problem.start() if start is None else start), len(problem.floors)
    large = problem.width > _LARGE and bool((problem.kinds == "variance").all())
    penalized = penalty or (lambda theta: (0.0, np.zeros(count), np.zeros((count, count))))
    if start is None and not large:
        check_identified(state)
    remaining = np.inf
    with Progress() as progress:
        for steps in range(_STEPS):
            progress.show(f"Fitting by REML: step {steps + 1}")
            cost, slope, bend = penalized(state.theta)
            if large and steps < 8:
                information = state.quadratics[0] / 2 + bend
            else:
                near = remaining < 0.5 or steps > 30
                information = (state.observed if near else state.expected) + bend
            chart, score = _Chart(problem, state.theta), state.score - slope
            inverse, downhill = _inverse(chart.curvature(information, score))
            step = inverse @ chart.jacobian.T @ score
            remaining = float(score @ chart.jacobian @ step) / 2
            if downhill is not None and remaining < 1e-4:
                step = step + 0.1 * downhill / np.abs(downhill).max()
            elif remaining < (1e-6 if large else 1e-15):
                break
            trials = _trials(state, score, information, chart, step)
            if large and remaining > 50 and not penalty:
                # Far from the maximum, each variance is best scaled by its sum of squares over what is expected.
                squares = state.quadratics[1]
                trials = chain(
                    [state.theta * np.clip(squares / np.fmax(squares - 2 * score, 1e-300), 1e-6, 1e6)], trials
                )
            noise = 1e-13 * abs(state.value) + 1e-12
            better = (
                s for s in _states(problem, trials) if s.value - penalized(s.theta)[0] > state.value - cost - noise
            )
            if (found := next(better, None)) is None:
                break
            stalled = remaining < 1e-9 and found.value - penalized(found.theta)[0] < state.value - cost + noise
            state = found
            if stalled:
                break
    if start is None and large:
        check_identified(State(problem, problem.start()) if remaining > 1e-5 else state)
    if not remaining <= 1e-5:
        moving = np.abs(score * (chart.jacobian @ step))
        raise FitError(
            f"The REML fit did not converge: the variance parameters of "
            f"{_named(problem, ~(moving < 0.1 * moving.max()))} did not settle."
        )
    return Optimum(_on_floor(_snapped(state)), steps, remaining)


def _states(problem: Problem, trials: Iterable[Floats]) -> Iterator[State]:
    for theta in trials:
        with suppress(np.linalg.LinAlgError):
            yield State(problem, theta)


def _snapped(state: State) -> State:
    """With the variances that only rounding keeps from the boundary put on it."""
    problem, theta = state.problem, state.theta.copy()
    least = min(
        np.abs(np.diag(matrix)).max() for b, matrix in zip(problem.blocks, state.matrices, strict=True) if b.residual
    )
    for block, places in problem.cones:
        sizes, vectors = np.linalg.eigh((theta - problem.floors)[places])
        small = sizes < (
            1e-3 * problem.floors[places[0, 0]] if block.residual else _ZERO * max(least, 1e-3 * sizes[-1])
        )
        if small.any():
            theta[places] = (vectors * sizes * ~small) @ vectors.T + problem.floors[places]
    return state if (theta == state.theta).all() else State(problem, theta)


def _on_floor(state: State) -> State:
    """With the residual variances that stopped near their floor put on it, if the likelihood there is as good.

    So near 0 the derivatives are mostly rounding, and a search stops wherever it happens to be.
    """
    floors = state.problem.floors
    near = (floors > 0) & (state.theta > floors) & (state.theta < _NEAR_FLOOR * floors)
    lowered = _states(state.problem, [np.where(near, floors, state.theta)] if near.any() else [])
    return next((found for found in lowered if found.value > state.value - _FLAT), state)
