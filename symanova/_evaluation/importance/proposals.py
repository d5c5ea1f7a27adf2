"""The laws that an importance sampler draws its chi-squares from.

Problem: a proposal must be easy to draw from with a fixed number of uniforms, so that Sobol points can drive it, and
its density must be known exactly.

Method: every law here multiplies the original chi-squares by scales. Scaling a chi-square on df by s multiplies its
density at u by

    s^(-df/2) exp((1 - 1/s) u/2),

which is called its ratio. A draw's weight is one over the mixture's ratio. Nothing here iterates: `tilting` fits
these laws.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from symanova._evaluation.importance.peaks import NEGLIGIBLE_DROP
from symanova._evaluation.integral import Integral
from symanova._evaluation.tables import Floats

_RUNGS = 8
"""The scales that a chi-square of the crossover picks from. More would fit closer, and every point pays for each."""
_EVEN_SHARE = 0.04
"""Spread evenly over the rungs, so that none becomes impossible. Each chi-square wastes up to this part of draws."""
_OLD_SHARE = 0.3
_NEW_SHARE = 0.7
"""A step of EM keeps some of the old odds, since the points that it fits are few and noisy."""

_LARGEST_EXPONENT = 700.0
"""exp overflows at 709."""
_LARGEST_RUNG_EXPONENT = 600
"""In either direction. These ratios are then summed and divided, so they leave more room."""
_EDGE = 1e-12
"""Keeps a recycled uniform off 0 and 1, whose logits are infinite."""


@dataclass(frozen=True)
class Crossover:
    """Each chi-square picks a scale from a ladder of its own, independently of the others."""

    df: Floats
    scales: Floats
    """Shaped (strata, rungs)."""
    odds: Floats
    """Shaped (strata, rungs). Each row sums to 1."""

    @classmethod
    def of(cls, df: Floats, peak_scales: Floats, peak_odds: Floats) -> "Crossover":
        """From peaks that have a column of scales each. A peak's odds go to the rungs nearest to it."""
        logs = np.log(peak_scales)
        # A chi-square may go as deep as any other has gone, unless that makes its density negligible. The log of
        # the density drops by 1 for each 2/df that the log of the scale does.
        log_sd = np.sqrt(2 / df)[:, None]
        deepest = np.maximum(logs.min(), logs.min(axis=1, keepdims=True) - NEGLIGIBLE_DROP * log_sd**2)
        ladders = np.linspace(deepest[:, 0], logs.max(axis=1), _RUNGS, axis=1)
        nearest_rungs = np.abs(logs[:, None] - ladders[..., None]).argmin(axis=1)
        counts = np.array([np.bincount(rungs, peak_odds, _RUNGS) for rungs in nearest_rungs], dtype=float)
        return cls(df, np.exp(ladders), _smoothed_odds(counts))

    def _rung_ratios(self, u: Floats) -> Floats:
        """Each rung's odds times its ratio, shaped (strata, rungs, points)."""
        logs = ((1 - 1 / self.scales) / 2)[..., None] * u[:, None]
        logs += (np.log(self.odds) - self.df[:, None] / 2 * np.log(self.scales))[..., None]
        np.clip(logs, -_LARGEST_RUNG_EXPONENT, _LARGEST_RUNG_EXPONENT, out=logs)
        return np.exp(logs, out=logs)

    def log_ratio(self, u: Floats) -> Floats:
        return np.log(self._rung_ratios(u).sum(axis=1)).sum(axis=0)

    def fitted(self, u: Floats, weights: Floats) -> "Crossover":
        """A step of EM toward the points, whose weights sum to 1."""
        ratios = self._rung_ratios(u)
        posteriors = ratios / ratios.sum(axis=1, keepdims=True)
        return replace(self, odds=_smoothed_odds(_OLD_SHARE * self.odds + _NEW_SHARE * posteriors @ weights))

    def pick(self, uniforms: Floats) -> tuple[Floats, Floats]:
        """The scales that the uniforms choose, and what is left of their randomness, again as uniforms.

        All three are shaped (strata, points). Recycling spares the Sobol points a dimension for each stratum.
        """
        starts = np.cumsum(self.odds, axis=1) - self.odds
        strata = np.arange(len(starts))[:, None]
        rungs = (uniforms[:, None] >= starts[:, 1:, None]).sum(axis=1)
        within_rung = (uniforms - starts[strata, rungs]) / self.odds[strata, rungs]
        return self.scales[strata, rungs], np.clip(within_rung, _EDGE, 1 - _EDGE)


def _smoothed_odds(counts: Floats) -> Floats:
    return (1 - _EVEN_SHARE) * counts / counts.sum(axis=1, keepdims=True) + _EVEN_SHARE / _RUNGS


class Sample(NamedTuple):
    u: Floats
    z: Floats
    values: Floats
    """The integrand times the weight. Their mean estimates the integral."""


@dataclass(frozen=True)
class Mixture:
    """Parts that each multiply the chi-squares by a column of `scales`, and last any crossover."""

    integral: Integral
    scales: Floats
    """Shaped (strata, parts)."""
    crossover: Crossover | None
    odds: Floats
    """Of each column, and then of the crossover."""

    @property
    def dimensions(self) -> int:
        """One more uniform picks the part."""
        return self.integral.dimensions + 1

    @property
    def cost(self) -> float:
        """As in Integral. A part's ratio is counted as a quarter of a draw."""
        return self.integral.cost + len(self.odds) / 4

    def log_ratios(self, u: Floats) -> Floats:
        """The log density of each part over the original density, shaped (len(odds), points)."""
        shapes = self.integral.df / 2
        constants = -(shapes @ np.log(self.scales))[:, None]
        if self.integral.shares:
            # The integrand ignores the total, so it is integrated out of the ratio, which steadies the weights.
            logs = constants - shapes.sum() * np.log((1 / self.scales).T @ self.integral.normalized(u))
        else:
            logs = constants - (1 / self.scales - 1).T @ u / 2
        if self.crossover is None:
            return logs
        return np.vstack([logs, self.crossover.log_ratio(u)])

    def sample(self, uniforms: Floats) -> Sample:
        """`uniforms` is shaped (dimensions, points), and its first row picks the part."""
        strata, columns = self.scales.shape
        parts = np.searchsorted(np.cumsum(self.odds)[:-1], uniforms[0])
        uniforms = uniforms[1:].copy()
        is_crossed = parts == columns
        # The crossover's points borrow the last column until they have picked their own scales.
        scales = self.scales[:, np.minimum(parts, columns - 1)]
        if self.crossover is not None:
            picked_scales, recycled = self.crossover.pick(uniforms[:strata, is_crossed])
            scales[:, is_crossed] = picked_scales
            uniforms[:strata, is_crossed] = recycled
        u, z = self.integral.draw(uniforms)
        if self.integral.shares:
            # The columns' ratios are those of the shares, so they must leave the total as it was drawn.
            scales *= np.where(is_crossed, 1.0, u.sum(axis=0) / (u * scales).sum(axis=0))
        u *= scales
        ratios = np.exp(np.minimum(self.log_ratios(u), _LARGEST_EXPONENT))
        return Sample(u, z, self.integral.at(u, z) / (self.odds @ ratios))
