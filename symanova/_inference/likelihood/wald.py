"""Tests of the fixed effects of a REML fit, by Kenward and Roger's method or by Satterthwaite's."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from symanova._derivation.algebra.spaces import Floats, root
from symanova._derivation.statistics.likelihood import PRODUCTS, TRACES, kenward_roger
from symanova._derivation.statistics.pvalues import RANK
from symanova._evaluation.compiler import Compiled
from symanova._inference.likelihood.objective import State
from symanova._inference.likelihood.optimizer import Optimum
from symanova._inference.likelihood.problem import RELATIVE_FLOOR

_FLOOR_MULTIPLES = (1, 100, 300)
"""With crossed terms the information has an error of about 1e-16 over the cube of a residual variance. That ruins it
at the floor of 1e-6, and leaves four digits at 100 times the floor."""
_AGREEMENT = 0.02
"""A change in a variance or a df that is too small to alter a reader's view of a p-value."""


class Wald(NamedTuple):
    statistic: float
    df: float
    matched: bool = True
    """False where Kenward and Roger's moments match no F, and Satterthwaite's df stand in."""


@dataclass(frozen=True)
class FixedEffects:
    beta: Floats
    covariance: Floats
    widened: Floats
    """The covariance that allows for the error in the variance parameters, or the plain one."""
    changes: Floats
    """The derivative of `covariance` along each of some directions of independent unit error in the parameters."""
    adjusted: bool
    expected: bool
    """Whether the parameters' errors come from the expected information, and not from the observed."""

    @classmethod
    def of(cls, optimum: Optimum, adjusted: bool, observed: bool) -> "FixedEffects":
        state = optimum.state
        own = slice(state.problem.crossed, -1)
        # Kenward and Roger keep a variance that is zero, and only the expected information can.
        keeps = adjusted and not (observed and not optimum.boundary)
        spread = _parameter_covariance(optimum, keeps)
        scale = np.sqrt(np.diag(spread)) + 1e-300
        directions = (scale[:, None] * root(spread / scale / scale[:, None])).T
        parts = [state.through(state.errors[:, own], direction[None]) for direction in directions]
        plain = state.errors[own, own]
        widened = plain + 2 * sum(second for second, _ in parts) if adjusted else plain
        return cls(state.fixed_effects, plain, widened, np.array([first for _, first in parts]), adjusted, keeps)

    def variance(self, row: Floats) -> tuple[float, float]:
        """Of one function of the coefficients, with its df."""
        relative = row @ self.changes @ row / (row @ self.covariance @ row)
        return float(row @ self.widened @ row), float(2 / (relative @ relative))

    def test(self, rows: Floats, misses: Floats) -> Wald:
        """`misses` is what the hypothesis says is zero."""
        scale, df, matched = self.reference(rows)
        return Wald(
            scale * float(misses @ np.linalg.solve(rows @ self.widened @ rows.T, misses)) / len(rows), df, matched
        )

    def reference(self, rows: Floats) -> Wald:
        """The scale of the Wald F, and the df of its denominator."""
        rank, (sizes, vectors) = len(rows), np.linalg.eigh(rows @ self.covariance @ rows.T)
        standard = (vectors / np.sqrt(sizes)).T @ rows
        relative = standard @ self.changes @ standard.T
        traces, products = (np.einsum("kii->k", relative) ** 2).sum(), (relative**2).sum()
        if traces >= (1 - 1e-10) * rank * products:
            return Wald(1.0, float(2 * rank / products))
        if self.adjusted:
            nudge = 1 + 2e-6 * (abs(products / rank - 1) < 1e-6)  # At 2 df the formula is 0/0.
            scale, df = _moments()(np.float64(rank), traces * nudge, products * nudge)
            if scale > 0 and 0 < df < np.inf:
                return Wald(float(scale), float(df))
        each = 2 / (np.einsum("kii->ki", relative) ** 2).sum(axis=0)
        total = (each / (each - 2)).sum() if each.min() > 2 else np.inf
        return Wald(1.0, float(2 / (1 - rank / total)), not self.adjusted)


@dataclass(frozen=True)
class Inference:
    """The fixed effects, for the hypotheses that the fit can test.

    A residual variance that is estimated as 0 is held at a small floor, since the arithmetic needs its reciprocal.
    A result that changes with that floor is an artefact of it. So such a fit is evaluated at several floors, and a
    hypothesis is tested at the lowest that agrees with the next.
    """

    by_floor: tuple[FixedEffects, ...]
    floored: bool

    @classmethod
    def of(cls, optimum: Optimum, adjusted: bool, observed: bool) -> "Inference":
        problem, theta = optimum.state.problem, optimum.state.theta
        if optimum.singular_within_subjects:
            return cls((), floored=True)
        floored = (problem.floors > 0) & (theta == problem.floors)
        if not floored.any():
            return cls((FixedEffects.of(optimum, adjusted, observed),), floored=False)
        # A class that happens to lie close to the model has a floor far too low beside the other classes' variances.
        largest = max(theta[block.at].max() for block in problem.blocks if block.residual)
        lowest, by_floor = np.maximum(problem.floors, RELATIVE_FLOOR * largest), []
        for multiple in _FLOOR_MULTIPLES:
            floors = np.where(floored, multiple * lowest, problem.floors)
            with suppress(np.linalg.LinAlgError), np.errstate(invalid="ignore"):
                state = State(replace(problem, floors=floors), np.where(floored, floors, theta))
                by_floor.append(FixedEffects.of(replace(optimum, state=state), adjusted, observed))
        return cls(tuple(by_floor), floored=True)

    def for_rows(self, rows: Floats) -> FixedEffects | None:
        """None if the test of these rows rests on a residual variance of 0."""
        if not self.floored:
            return self.by_floor[0]
        return next((lower for lower, higher in pairwise(self.by_floor) if _agree(lower, higher, rows)), None)


def _agree(first: FixedEffects, second: FixedEffects, rows: Floats) -> bool:
    """Whether the rows' reference F, and the covariances of their estimates in every direction, are alike."""
    try:
        with np.errstate(all="ignore"):
            one, other = first.reference(rows), second.reference(rows)
            ratios = [np.divide(one.statistic, other.statistic), np.divide(one.df, other.df)]
            for lower, higher in ((first.covariance, second.covariance), (first.widened, second.widened)):
                ratios.extend(np.linalg.eigvals(np.linalg.solve(rows @ lower @ rows.T, rows @ higher @ rows.T)))
    except np.linalg.LinAlgError:
        return False
    return bool((np.abs(np.array(ratios) - 1) < _AGREEMENT).all())


@cache
def _moments() -> Compiled:
    return Compiled(kenward_roger()[1], [RANK, TRACES, PRODUCTS])


def _parameter_covariance(optimum: Optimum, expected: bool) -> Floats:
    if not expected:
        return optimum.free_covariance
    scale = np.sqrt(np.diag(optimum.state.expected))
    return np.linalg.inv(optimum.state.expected / scale / scale[:, None]) / scale / scale[:, None]
