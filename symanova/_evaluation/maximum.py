"""The tail of the largest of several correlated t statistics, for Dunnett's method.

Problem: a multivariate t probability, wanted at many thresholds and df for one matrix of correlations.

Method: write statistic i as R c_i, where c_i is the cosine between a fixed axis and a uniform direction, and R^2 over
the rank is an independent F. Given the direction the tail is an F tail, so only directions are drawn, once, and only
a histogram of their cosines is kept. The single tails are estimated from the same directions, and their sum is
known. Dividing by that estimate removes most of the error, and keeps the answer between the single p-value and
Bonferroni's.

Stopping rule: the number of directions is fixed, and independent replicates give the standard error.
"""

import numpy as np
from scipy import special

from symanova._evaluation.integral import Estimate
from symanova._evaluation.tables import Floats

_REPLICATES = 8
"""Enough for a rough standard error. Sobol points are more even in a few long runs than in many short ones."""
_DIRECTIONS = 2**15
"""In each replicate. They trade the error against time, and against an array of this many rows for each statistic."""
_BINS = 4096
"""On each side of zero. A cosine is then off by 1/8192 at most, and each tail takes an F tail for every bin."""
_ZERO_EIGENVALUE = 1e-9
"""The eigenvalues of a correlation matrix average 1, so one below this is rounding."""
_HALF_SOBOL_STEP = 2.0**-31
"""SciPy's points are multiples of 2^-30 and can be 0, whose normal quantile is infinite."""
_HALVINGS = 22
"""With up to 100 statistics, this many halvings of the logarithm leave a millionth of the level in doubt."""


def _axes(correlations: Floats) -> Floats:
    """Unit vectors whose inner products are the correlations, shaped (statistics, rank)."""
    eigenvalues, eigenvectors = np.linalg.eigh(correlations)
    axes = (eigenvectors * np.sqrt(np.abs(eigenvalues)))[:, eigenvalues > _ZERO_EIGENVALUE]
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    return axes


def _histogram(cosines: Floats) -> Floats:
    """How many fall in each bin, for each direction. Axis 0 of `cosines` runs over directions."""
    counts, _ = np.histogram(np.clip(cosines, -1, 1), bins=2 * _BINS, range=(-1, 1))
    return counts / len(cosines)


class Maximum:
    """The law of the largest statistic, or if `two_sided` of the largest in size."""

    def __init__(self, correlations: Floats, two_sided: bool, seed: int) -> None:
        from scipy.stats import qmc

        axes = _axes(correlations)
        self._statistics, self._rank = axes.shape
        self._sides = 2 if two_sided else 1
        histograms = []
        for rng in np.random.default_rng(seed).spawn(_REPLICATES):
            z = special.ndtri(qmc.Sobol(self._rank, rng=rng).random(_DIRECTIONS) + _HALF_SOBOL_STEP)
            cosines = z @ axes.T / np.linalg.norm(z, axis=1, keepdims=True)
            # On one side, each direction's opposite is a further draw that costs nothing.
            cosines = np.abs(cosines) if two_sided else np.vstack([cosines, -cosines])
            histograms.append([_histogram(cosines.max(axis=1)), _histogram(cosines)])
        # Shaped (replicates, 2, bins): first of the largest cosine, and then of them all.
        self._histograms = np.array(histograms)
        self._bin_centres = (np.arange(-_BINS, _BINS) + 0.5) / _BINS

    def _tails_by_bin(self, t: float, df: float) -> Floats:
        """The chance that R c exceeds t, for the cosine c of each bin."""
        cosines = self._bin_centres
        larger_in_size = special.fdtrc(self._rank, df, (t / cosines) ** 2 / self._rank)
        if t > 0:
            return np.where(cosines > 0, larger_in_size, 0)
        return np.where(cosines > 0, 1, 1 - larger_in_size)

    def adjusted(self, single: float, df: float) -> Estimate:
        """The family's p-value for the statistic whose own p-value is `single`."""
        if not 0 < single < 1:
            return Estimate.exact(single)
        t = -special.stdtrit(df, single / self._sides)
        # Each has an estimate from each replicate.
        tail_of_largest, sum_of_tails = (self._histograms @ self._tails_by_bin(t, df)).T
        bonferroni = self._statistics * single
        if not sum_of_tails.all():
            return Estimate.exact(min(1.0, bonferroni))
        correction = bonferroni / sum_of_tails.mean()
        value = np.clip(correction * tail_of_largest.mean(), single, 1)
        # The standard error of a ratio of means is that of these residuals.
        residuals = tail_of_largest - sum_of_tails * tail_of_largest.mean() / sum_of_tails.mean()
        error = residuals.std(ddof=1) / _REPLICATES**0.5
        return Estimate(float(value), float(correction * error))

    def single_level(self, alpha: float, df: float) -> float:
        """The level for each statistic that gives the family the level `alpha`.

        It lies between Bonferroni's level and `alpha`, so bisection cannot fail.
        """
        low = alpha / self._statistics
        high = alpha
        for _ in range(_HALVINGS):
            middle = (low * high) ** 0.5
            if self.adjusted(middle, df).value < alpha:
                low = middle
            else:
                high = middle
        return low
