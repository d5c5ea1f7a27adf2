"""The boundary of the covariance matrices: how a search that ends there is put exactly on it, and how that is told.

A search converges only to within rounding, so a variance of 0 comes out as a tiny number. `settled` sets such values
to 0, or to their floor, after which `singular_cones` needs only a strict test. A matrix of residuals within subjects is
another matter. The likelihood does not exist where it is singular, so a search can only stall close by.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from symanova._derivation.algebra.spaces import Floats
from symanova._inference.likelihood.objective import State
from symanova._inference.likelihood.problem import Cone, Problem

_FLAT = 1e-3
"""A change in the log-likelihood that is no evidence. Doubling a variance that has even 1 df of its own costs 0.1."""

_ZERO_BESIDE_RESIDUAL = 1e-9
"""An eigenvalue of a random term's matrix is 0 below this part of the least residual variance. A larger value would
erase real variances in large studies, and a smaller one would leave the search's own error as an estimate."""
_ZERO_BESIDE_LARGEST = 1e-3
"""This part of the matrix's largest eigenvalue stands in for a residual variance that is smaller still, since rounding
in an eigenvalue grows with the largest."""
_ON_FLOOR = 1e-3
"""A residual variance within this part of its floor is put on it unchecked: the change is too small to matter."""
_NEAR_FLOOR = 100
"""Up to this multiple of its floor, the information about a residual variance can have less than four digits."""
_EIGENVALUE_ROUNDING = 1e-13
"""An eigenvalue that was set to 0 comes back below this part of the largest, with a wide margin over 16 digits."""

_NEARLY_SINGULAR = 1e-5
"""An eigenvalue of a correlation matrix below which its inverse, squared in the information, loses most digits."""
_SINGULAR = 1e-8
"""One below which it loses all 16, so that even an honest maximum gives no test."""


def valid_states(problem: Problem, thetas: Iterable[Floats]) -> Iterator[State]:
    """The state at each theta that gives a covariance matrix. Each is computed only when it is asked for."""
    for theta in thetas:
        with suppress(np.linalg.LinAlgError):
            yield State(problem, theta)


def settled(state: State) -> State:
    """With the variances that only rounding keeps from the boundary put on it."""
    return _lowered_to_floors(_without_tiny_eigenvalues(state))


def _without_tiny_eigenvalues(state: State) -> State:
    problem = state.problem
    theta = state.theta.copy()
    residuals = [matrix for block, matrix in zip(problem.blocks, state.matrices, strict=True) if block.residual]
    least_residual = min(np.abs(np.diag(matrix)).max() for matrix in residuals)
    for block, places in problem.cones:
        eigenvalues, vectors = np.linalg.eigh((theta - problem.floors)[places])
        if block.residual:
            threshold = _ON_FLOOR * problem.floors[places[0, 0]]
        else:
            threshold = _ZERO_BESIDE_RESIDUAL * max(least_residual, _ZERO_BESIDE_LARGEST * eigenvalues[-1])
        tiny = eigenvalues < threshold
        if tiny.any():
            theta[places] = (vectors * np.where(tiny, 0.0, eigenvalues)) @ vectors.T + problem.floors[places]
    return state if (theta == state.theta).all() else State(problem, theta)


def _lowered_to_floors(state: State) -> State:
    """With the residual variances that stopped near their floor put on it, if the likelihood there is as good.

    So near 0 the derivatives are mostly rounding, and a search stops wherever it happens to be.
    """
    floors = state.problem.floors
    near = (floors > 0) & (state.theta > floors) & (state.theta < _NEAR_FLOOR * floors)
    if not near.any():
        return state
    try:
        lowered = State(state.problem, np.where(near, floors, state.theta))
    except np.linalg.LinAlgError:
        return state
    return lowered if lowered.value > state.value - _FLAT else state


def singular_cones(state: State) -> list[Cone]:
    """Of a state that is settled."""
    above_floors = state.theta - state.problem.floors
    singular = []
    for cone in state.problem.cones:
        eigenvalues = np.linalg.eigvalsh(above_floors[cone.places])
        if eigenvalues[0] <= _EIGENVALUE_ROUNDING * eigenvalues[-1]:
            singular.append(cone)
    return singular


def is_singular_within_subjects(state: State) -> bool:
    """Whether a search that ended here has run up against a singular covariance matrix of the residuals.

    A matrix may also be nearly singular because the data say so. Then the likelihood falls on both sides: when the
    correlations move towards 0 enough to double the least eigenvalue, and away enough to halve it.
    """
    problem = state.problem
    of_residuals = np.array([block.residual for block in problem.blocks for _ in block.at])
    off_diagonal = of_residuals & (problem.kinds != "variance")
    if not off_diagonal.any():
        return False
    # Only the occasions that some subject has together count: the rest of the matrix never enters the fit.
    least = min(_least_eigenvalue(batch.covariance(state.matrices, state.theta)) for batch in problem.batches)
    if least > _NEARLY_SINGULAR:
        return False
    if least < _SINGULAR:
        return True
    both_sides = [state.theta * np.where(off_diagonal, factor, 1) for factor in (1 - least, 1 + least / 2)]
    sides_that_fall = sum(side.value < state.value - _FLAT for side in valid_states(problem, both_sides))
    return sides_that_fall < len(both_sides)


def _least_eigenvalue(covariances: Floats) -> float:
    """Among those of the correlation matrices of a stack."""
    sd = np.sqrt(np.einsum("pii->pi", covariances))
    return float(np.linalg.eigvalsh(covariances / sd[:, None] / sd[..., None]).min())
