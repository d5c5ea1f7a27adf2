"""Whether the cells' variances differ, and what that does to the level of an ordinary F test.

The problem. With many observations a trifling difference is significant, and with equal counts a large one may do
little harm. So a difference is worth a note only if it is both real and harmful.

The method. Bartlett's test says whether it is real. For the harm, take the cells' variances as true. A hypothesis's sum
of squares and the error's are then weighted sums of chi-squares. Box's approximation takes each as a multiple of one
chi-square with the same mean and variance, so that the chance of rejection is the tail of an F with other df.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import special

from symanova._derivation.algebra.spaces import Floats, orthonormal
from symanova._derivation.hypotheses.terms import MeansNull, rows_of
from symanova._inference.means.model import CellMeanModel
from symanova._inference.wald.strata import Strata

_LEAST_SHARE_WITH_VARIANCE = 0.8
"""Of the cells. The others are given the pooled variance, and too many such guesses would decide the answer."""
_FALSE_ALARM = 0.005
"""The level of Bartlett's test. It is strict, since the test is made unasked, and long tails set it off too."""
NOMINAL_LEVEL = 0.05


def has_variance(strata: Strata) -> NDArray[np.bool_]:
    """For each cell, whether it gives a variance of its own."""
    return (strata.df > 0) & (strata.squares > 0)


def _bartlett_pvalue(df: Floats, variances: Floats, pooled: float, counted: NDArray[np.bool_]) -> float:
    """Over the cells that are `counted`. The others have the pooled variance, and add nothing to the statistic."""
    cells = counted.sum()
    correction = 1 + ((1 / df[counted]).sum() - 1 / df.sum()) / (3 * (cells - 1))
    statistic = df @ np.log(pooled / variances) / correction
    return special.chdtrc(cells - 1, statistic)


def unequal_variances(strata: Strata) -> tuple[Floats, float] | None:
    """Each cell's variance and the pooled one, if Bartlett's test finds them unequal."""
    counted = has_variance(strata)
    if counted.sum() < 2 or counted.mean() < _LEAST_SHARE_WITH_VARIANCE:
        return None
    pooled = strata.squares[counted].sum() / strata.df[counted].sum()
    variances = np.where(counted, strata.variances, pooled)
    if _bartlett_pvalue(strata.df, variances, pooled, counted) > _FALSE_ALARM:
        return None
    return variances, pooled


def true_levels(mean_model: CellMeanModel, nulls: Sequence[MeansNull], relative_variances: Floats) -> dict[str, float]:
    """By term, how often its test rejects a true hypothesis. Each cell's variance is given over the pooled one."""
    strata = mean_model.strata
    n = mean_model.n[:, None]
    project = mean_model.projector(mean_model.n)
    error_df, _ = mean_model.residual()
    effective_error_df = error_df * strata.df.sum() / (strata.df @ relative_variances**2)
    of_estimates = relative_variances[strata.of][:, None]
    levels = {}
    for null in nulls:
        if not null.df:
            continue
        # Its sum of squares is the squared length of the scaled estimates on this basis: (estimates, df).
        basis = orthonormal(np.sqrt(n) * project(rows_of(null).T / n))
        covariance = basis.T @ (of_estimates * basis)
        expected_squares = np.trace(covariance)
        effective_df = expected_squares**2 / (covariance**2).sum()
        critical_f = special.fdtri(null.df, error_df, 1 - NOMINAL_LEVEL)
        levels[null.term] = special.fdtrc(effective_df, effective_error_df, critical_f * null.df / expected_squares)
    return levels
