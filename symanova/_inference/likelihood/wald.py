"""Tests of the fixed effects of a REML fit, by Kenward and Roger's method or by Satterthwaite's."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from symanova._derivation.algebra.spaces import Floats, root
from symanova._derivation.statistics.likelihood import PRODUCTS, TRACES, kenward_roger
from symanova._derivation.statistics.pvalues import RANK
from symanova._evaluation.compiler import Compiled
from symanova._inference.likelihood.optimizer import Optimum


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

    @classmethod
    def of(cls, optimum: Optimum, adjusted: bool, observed: bool) -> "FixedEffects":
        state = optimum.state
        own = slice(state.problem.crossed, -1)
        # Kenward and Roger keep a variance that is zero, and only the expected information can.
        keeps = adjusted and not (observed and not optimum.boundary)
        spread = parameter_covariance(optimum, keeps)
        scale = np.sqrt(np.diag(spread)) + 1e-300
        directions = (scale[:, None] * root(spread / scale / scale[:, None])).T
        parts = [state.through(state.errors[:, own], direction[None]) for direction in directions]
        plain = state.errors[own, own]
        widened = plain + 2 * sum(second for second, _ in parts) if adjusted else plain
        return cls(-state.weights[own, 0], plain, widened, np.array([first for _, first in parts]), adjusted)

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


@cache
def _moments() -> Compiled:
    return Compiled(kenward_roger()[1], [RANK, TRACES, PRODUCTS])


def parameter_covariance(optimum: Optimum, expected: bool) -> Floats:
    if not expected:
        return optimum.free_covariance
    scale = np.sqrt(np.diag(optimum.state.expected))
    return np.linalg.inv(optimum.state.expected / scale / scale[:, None]) / scale / scale[:, None]
