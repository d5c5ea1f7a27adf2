"""The tail of the largest of several correlated t statistics.

Write them as R times the projections of a uniform direction. Given the direction the tail is an F tail, so only
directions are drawn, once. Dividing by the same estimate of the single tails, whose sum is known, removes most of the
error and keeps the answer between the single p-value and Bonferroni's.
"""

import numpy as np
from scipy import special

from symanova._evaluation.integral import Estimate
from symanova._evaluation.tables import Floats

_BINS, _REPLICATES, _POINTS = 4096, 8, 2**15


class Maximum:
    def __init__(self, correlations: Floats, two_sided: bool, seed: int) -> None:
        from scipy.stats import qmc

        sizes, vectors = np.linalg.eigh(correlations)
        axes = (vectors * np.sqrt(np.abs(sizes)))[:, sizes > 1e-9]
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        (self.count, self.rank), self.two_sided, counts = axes.shape, two_sided, []
        for own in np.random.default_rng(seed).spawn(_REPLICATES):
            z = special.ndtri(qmc.Sobol(self.rank, rng=own).random(_POINTS) + 2.0**-31)
            along = z @ axes.T / np.linalg.norm(z, axis=1, keepdims=True)
            along = np.abs(along) if two_sided else np.vstack([along, -along])
            counts.append(
                [
                    np.histogram(np.clip(v, -1, 1), 2 * _BINS, (-1, 1))[0] / len(along)
                    for v in (along.max(axis=1), along)
                ]
            )
        self._shares, self._middles = np.array(counts), (np.arange(-_BINS, _BINS) + 0.5) / _BINS

    def adjusted(self, single: float, df: float) -> Estimate:
        """For the statistic whose own p-value is `single`."""
        if not 0 < single < 1:
            return Estimate.exact(single)
        t, middles = -special.stdtrit(df, single / (1 + self.two_sided)), self._middles
        beyond = special.fdtrc(self.rank, df, (t / middles) ** 2 / self.rank)
        largest, each = (
            self._shares @ (np.where(middles > 0, beyond, 0) if t > 0 else np.where(middles > 0, 1, 1 - beyond))
        ).T
        if not each.all():
            return Estimate.exact(min(1.0, self.count * single))
        scale = self.count * single / each.mean()
        error = (largest - each * largest.mean() / each.mean()).std(ddof=1) / _REPLICATES**0.5
        return Estimate(float(np.clip(scale * largest.mean(), single, 1)), float(scale * error))

    def single_level(self, alpha: float, df: float) -> float:
        """The level for each statistic that gives the family the level `alpha`."""
        low, high = alpha / self.count, alpha
        # Bisection cannot fail: with up to 100 statistics, 22 halvings of the logarithm leave a millionth.
        for _ in range(22):
            middle = (low * high) ** 0.5
            low, high = (middle, high) if self.adjusted(middle, df).value < alpha else (low, middle)
        return low
