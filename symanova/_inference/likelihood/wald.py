"""Tests of the fixed effects of a REML fit, by Kenward and Roger's method or by Satterthwaite's.

To test L beta = 0, where L has q rows, the Wald statistic would be chi-square if theta were known. As theta is
estimated, the statistic is referred to an F, whose df allow for the error in theta. Nothing here iterates.

Kenward and Roger (1997, Biometrics 53, 983-997) write W for the covariance of the estimate of theta. So does this
module, which has no use for the dense columns of that name. Let F = V^-1 X Phi. Their P_k and Q_kl enter only as

    -Phi P_k Phi = F'G_k F,  the derivative of Phi,        Phi (Q_kl - P_k Phi P_l) Phi = F'G_k P G_l F.

With T_k = (L Phi L')^-1 L F'G_k F L', and with sums over k and l, their quantities are

    Phi_A = Phi + 2 sum W_kl F'G_k P G_l F
    A_1   = sum W_kl tr(T_k) tr(T_l)
    A_2   = sum W_kl tr(T_k T_l).

Their term R_kl, in the second derivatives of V, is left out: it depends on how the parameters are chosen, and it is 0
where V is linear in them. The scale lambda and the df m follow from q, A_1 and A_2 by the formulas of `kenward_roger`,
which are also the ones printed. Then  lambda (L beta)' (L Phi_A L')^-1 (L beta) / q  is referred to F(q, m).

Satterthwaite's test has Phi for Phi_A, and 1 for lambda. The rows of L are turned so that their estimates are
uncorrelated, and row i has nu_i = 2 / sum W_kl T_k[i, i] T_l[i, i] df. The statistic then has the mean E / q, where
E = sum nu_i / (nu_i - 2), and m = 2E / (E - q) gives an F that mean.

No double sum is computed. W is written as a sum of d d' over some *directions* d in theta, and each double sum becomes
a single one over the derivatives along those directions.
"""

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
_EQUAL_BUT_FOR_ROUNDING = 1e-10
"""The relative gap within which A_1 is taken to be q A_2."""
_NEAR_TWO_DF = 1e-6
"""At A_2 = q, where m is 2, the formula for lambda is 0/0. Within this relative distance, A_1 and A_2 are raised by
twice as much. That costs the sixth digit, and leaves about ten in the differences that would have vanished."""
_TINY = 1e-300
"""Keeps a standard error of 0, which a parameter held on the boundary has, from giving 0/0."""


class ScaledF(NamedTuple):
    """The reference for a hypothesis: `scale` times its plain Wald F is taken to be F(q, `df`)."""

    scale: float
    """lambda."""
    df: float
    """m."""
    matched: bool = True
    """False where Kenward and Roger's moments match no F, and Satterthwaite's df stand in."""


class Wald(NamedTuple):
    statistic: float
    """Already scaled."""
    reference: ScaledF


@dataclass(frozen=True)
class FixedEffects:
    """The estimate of beta, with all that a test of it needs. In its methods, `rows` is L."""

    beta: Floats
    covariance: Floats
    """Phi."""
    widened: Floats
    """Phi_A for Kenward and Roger's method, and Phi for Satterthwaite's."""
    changes: Floats
    """The derivative of Phi, by direction, row and column."""
    adjusted: bool
    """Whether the method is Kenward and Roger's."""
    expected: bool
    """Whether W comes from the expected information, and not from the observed."""

    @classmethod
    def of(cls, optimum: Optimum, adjusted: bool, observed: bool) -> "FixedEffects":
        """`observed` asks Kenward and Roger's method for the observed information. Satterthwaite's always has it."""
        state = optimum.state
        # Kenward and Roger keep a variance that is zero, and only the expected information can.
        expected = adjusted and (not observed or bool(optimum.boundary))
        w = _inverse_of_expected_information(state) if expected else optimum.free_covariance
        fixed = state.problem.fixed_columns
        forms = [state.forms(state.error_covariance[:, fixed], direction[None]) for direction in _directions(w)]
        phi = state.error_covariance[fixed, fixed]
        return cls(
            beta=state.fixed_effects,
            covariance=phi,
            widened=phi + 2 * sum(form.second for form in forms) if adjusted else phi,
            changes=np.array([form.first for form in forms]),
            adjusted=adjusted,
            expected=expected,
        )

    def widening(self, rows: Floats) -> float:
        """tr((L Phi L')^-1 L Phi_A L'), which is q if the adjustment adds nothing to the variances of these rows."""
        return float(np.trace(np.linalg.solve(rows @ self.covariance @ rows.T, rows @ self.widened @ rows.T)))

    def variance(self, row: Floats) -> tuple[float, float]:
        """Of one function of the coefficients, with its df. For one row, both methods give 2 / A_2 df."""
        t = row @ self.changes @ row / (row @ self.covariance @ row)
        return float(row @ self.widened @ row), float(2 / (t @ t))

    def test(self, rows: Floats, misses: Floats) -> Wald:
        """`misses` is the estimate of what the hypothesis says is zero."""
        reference = self.reference(rows)
        squares = float(misses @ np.linalg.solve(rows @ self.widened @ rows.T, misses))
        return Wald(reference.scale * squares / len(rows), reference)

    def reference(self, rows: Floats) -> ScaledF:
        """It depends on the estimate of theta, but not on that of beta."""
        q = len(rows)
        # These rows have L Phi L' = I, so that T is symmetric. It is indexed by direction, row and row.
        variances, vectors = np.linalg.eigh(rows @ self.covariance @ rows.T)
        standard = (vectors / np.sqrt(variances)).T @ rows
        t = standard @ self.changes @ standard.T
        a1 = (np.einsum("kii->k", t) ** 2).sum()
        a2 = (t**2).sum()
        if a1 >= (1 - _EQUAL_BUT_FOR_ROUNDING) * q * a2:
            # Every T is a multiple of I, as with one row or a balanced design. Both methods then reduce to this.
            return ScaledF(scale=1.0, df=float(2 * q / a2))
        if not self.adjusted:
            return ScaledF(scale=1.0, df=_satterthwaite_df(t))
        scale, df = _kenward_roger_scale_and_df(q, a1, a2)
        if scale > 0 and 0 < df < np.inf:
            return ScaledF(scale, df)
        return ScaledF(scale=1.0, df=_satterthwaite_df(t), matched=False)


def _inverse_of_expected_information(state: State) -> Floats:
    """It is inverted with a unit diagonal, since variances can differ by many powers of ten."""
    scale = np.sqrt(np.diag(state.expected_information))
    return np.linalg.inv(state.expected_information / scale / scale[:, None]) / scale / scale[:, None]


def _directions(w: Floats) -> Floats:
    """Rows d for which the sum of d d' is W."""
    scale = np.sqrt(np.diag(w)) + _TINY
    return (scale[:, None] * root(w / scale / scale[:, None])).T


@cache
def _compiled_kenward_roger() -> Compiled:
    _, scale_and_df = kenward_roger()
    return Compiled(scale_and_df, [RANK, TRACES, PRODUCTS])


def _kenward_roger_scale_and_df(q: int, a1: float, a2: float) -> tuple[float, float]:
    """lambda and m. In a very small design they may be negative or infinite."""
    nudge = 1 + 2 * _NEAR_TWO_DF if abs(a2 / q - 1) < _NEAR_TWO_DF else 1.0
    scale, df = _compiled_kenward_roger()(np.float64(q), a1 * nudge, a2 * nudge)
    return float(scale), float(df)


def _satterthwaite_df(t: Floats) -> float:
    """m. If some row has no more than 2 df, the statistic has no mean, and m is 2."""
    q = t.shape[1]
    nu = 2 / (np.einsum("kii->ki", t) ** 2).sum(axis=0)
    e = (nu / (nu - 2)).sum() if nu.min() > 2 else np.inf
    return float(2 / (1 - q / e))


@dataclass(frozen=True)
class Inference:
    """The fixed effects, for the hypotheses that the fit can test.

    A residual variance that is estimated as 0 is held at a small floor, since the arithmetic needs its reciprocal.
    A result that changes with that floor is an artefact of it. So such a fit is evaluated at several floors, and a
    hypothesis is tested at the lowest that agrees with the next.
    """

    by_floor: tuple[FixedEffects, ...]
    """One for an ordinary fit, and none if nothing can be tested."""
    floored: bool

    @classmethod
    def of(cls, optimum: Optimum, adjusted: bool, observed: bool) -> "Inference":
        """The options are those of `FixedEffects.of`."""
        if optimum.singular_within_subjects:
            return cls((), floored=True)
        problem = optimum.state.problem
        theta = optimum.state.theta
        on_floor = (problem.floors > 0) & (theta == problem.floors)
        if not on_floor.any():
            return cls((FixedEffects.of(optimum, adjusted, observed),), floored=False)
        # A class that happens to lie close to the model has a floor far too low beside the other classes' variances.
        largest_residual = max(theta[block.at].max() for block in problem.blocks if block.residual)
        lowest_floors = np.maximum(problem.floors, RELATIVE_FLOOR * largest_residual)
        by_floor = []
        for multiple in _FLOOR_MULTIPLES:
            floors = np.where(on_floor, multiple * lowest_floors, problem.floors)
            with suppress(np.linalg.LinAlgError), np.errstate(invalid="ignore"):
                state = State(replace(problem, floors=floors), np.where(on_floor, floors, theta))
                by_floor.append(FixedEffects.of(replace(optimum, state=state), adjusted, observed))
        return cls(tuple(by_floor), floored=True)

    def for_rows(self, rows: Floats) -> FixedEffects | None:
        """None if the test of these rows rests on a residual variance of 0."""
        if not self.floored:
            return self.by_floor[0]
        return next((lower for lower, higher in pairwise(self.by_floor) if _agree(lower, higher, rows)), None)


def _agree(lower: FixedEffects, higher: FixedEffects, rows: Floats) -> bool:
    """Whether the rows' reference F, and the covariances of their estimates in every direction, are alike."""

    def variance_ratios(first: Floats, second: Floats) -> Floats:
        return np.linalg.eigvals(np.linalg.solve(rows @ first @ rows.T, rows @ second @ rows.T))

    try:
        with np.errstate(all="ignore"):
            lower_f = lower.reference(rows)
            higher_f = higher.reference(rows)
            ratios = [
                np.divide(lower_f.scale, higher_f.scale),
                np.divide(lower_f.df, higher_f.df),
                *variance_ratios(lower.covariance, higher.covariance),
                *variance_ratios(lower.widened, higher.widened),
            ]
    except np.linalg.LinAlgError:
        return False
    return bool((np.abs(np.array(ratios) - 1) < _AGREEMENT).all())
