"""The laws that an importance sampler draws its chi-squares from."""

from dataclasses import dataclass, replace

import numpy as np

from symanova._evaluation.integral import Integral
from symanova._evaluation.tables import Floats

_STEPS = 8
_EVEN = 0.04


@dataclass(frozen=True)
class Crossover:
    """Each chi-square picks a scale of its own, independently of the others. Both arrays have a row for each."""

    df: Floats
    scales: Floats
    odds: Floats

    @classmethod
    def of(cls, df: Floats, scales: Floats, odds: Floats) -> "Crossover":
        """From parts that have a column of `scales` each. Any chi-square may go as deep as any other has gone."""
        logs, spread = np.log(scales), np.sqrt(2 / df)[:, None]
        low = np.maximum(logs.min(), logs.min(axis=1, keepdims=True) - 12 * spread**2)
        grid = np.linspace(low[:, 0], logs.max(axis=1), _STEPS, axis=1)
        nearest = np.abs(logs[:, None] - grid[..., None]).argmin(axis=1)
        counts = np.array([np.bincount(row, odds, _STEPS) for row in nearest], dtype=float)
        return cls(df, np.exp(grid), counts).with_counts(counts)

    def with_counts(self, counts: Floats) -> "Crossover":
        return replace(self, odds=(1 - _EVEN) * counts / counts.sum(axis=1, keepdims=True) + _EVEN / _STEPS)

    def _terms(self, u: Floats) -> Floats:
        terms = ((1 - 1 / self.scales) / 2)[..., None] * u[:, None]
        terms += (np.log(self.odds) - self.df[:, None] / 2 * np.log(self.scales))[..., None]
        return np.exp(np.clip(terms, -600, 600, out=terms), out=terms)

    def log_ratio(self, u: Floats) -> Floats:
        return np.log(self._terms(u).sum(axis=1)).sum(axis=0)

    def fitted(self, u: Floats, weights: Floats) -> "Crossover":
        """A step of EM toward the weighted points."""
        terms = self._terms(u)
        return self.with_counts(0.3 * self.odds + 0.7 * (terms / terms.sum(axis=1, keepdims=True)) @ weights)

    def pick(self, uniforms: Floats) -> tuple[Floats, Floats]:
        """The scales that the uniforms choose, and what is left of their randomness, again as uniforms."""
        starts = np.cumsum(self.odds, axis=1) - self.odds
        chosen = np.arange(len(starts))[:, None], (uniforms[:, None] >= starts[:, 1:, None]).sum(axis=1)
        return self.scales[chosen], np.clip((uniforms - starts[chosen]) / self.odds[chosen], 1e-12, 1 - 1e-12)


@dataclass(frozen=True)
class Mixture:
    """Parts that each multiply the chi-squares by a column of `scales`, and last any crossover. Each has its `odds`."""

    integral: Integral
    scales: Floats
    crossover: Crossover | None
    odds: Floats

    def log_ratios(self, u: Floats) -> Floats:
        """The log density of each part at each point, over the original density."""
        half = self.integral.df / 2
        constant = -(half @ np.log(self.scales))[:, None]
        if self.integral.shares:
            ratios = constant - half.sum() * np.log((1 / self.scales).T @ self.integral.normalized(u))
        else:
            ratios = constant - (1 / self.scales - 1).T @ u / 2
        return np.vstack([ratios, self.crossover.log_ratio(u)]) if self.crossover else ratios

    def sample(self, uniforms: Floats) -> tuple[Floats, Floats, Floats]:
        """Chi-squares, normals and the integrand times its weight. The first row of `uniforms` picks the part."""
        strata, parts = self.scales.shape
        chosen, rest = np.searchsorted(np.cumsum(self.odds)[:-1], uniforms[0]), uniforms[1:].copy()
        scales, crossed = self.scales[:, np.minimum(chosen, parts - 1)], chosen == parts
        if self.crossover:
            scales[:, crossed], rest[:strata, crossed] = self.crossover.pick(rest[:strata, crossed])
        u, z = self.integral.draw(rest)
        if self.integral.shares:
            # The parts' ratios are those of the shares, so they must leave the total as it was drawn.
            scales *= np.where(crossed, 1.0, u.sum(axis=0) / (u * scales).sum(axis=0))
        u *= scales
        ratios = np.exp(np.minimum(self.log_ratios(u), 700.0))
        return u, z, self.integral.at(u, z) / (self.odds @ ratios)
