"""What the engine is asked, and what it answers.

Every generalized p-value is the mean of a known function of independent chi-squares, one for each stratum, and in
the bootstrap of standard normals too. Throughout this package `u` holds the chi-squares, shaped (strata, points),
and `z` the normals, shaped (normals, points).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from symanova._evaluation.tables import TINY, Floats, chi_square_quantiles

_LONG_ROW = 2048
"""With this many points, rows are quicker to look up one by one than to copy out together."""


@dataclass(frozen=True)
class Integral:
    """The mean of `integrand(u, z)` over independent chi-squares u and standard normals z."""

    integrand: Callable[[Floats, Floats], Floats]
    """It gives a value for each point, or for a batch of data sets a row of values for each."""
    df: Floats
    shares: bool = True
    """Whether u is divided by its sum first, which makes it Dirichlet."""
    normals: int = 0
    cost: float = 0.0
    """Rough arithmetic for each point beyond drawing it, in units of one draw. It bounds the work."""
    rare: "Integral | None" = None
    """The same integral in a form that suits importance sampling better."""

    @property
    def dimensions(self) -> int:
        """The number of uniforms that one point takes."""
        return len(self.df) + self.normals

    @property
    def freedom(self) -> int:
        """The dimension of the integral proper. Shares sum to 1, so they lose one."""
        return self.dimensions - 1 if self.shares else self.dimensions

    def draw(self, uniforms: Floats) -> tuple[Floats, Floats]:
        """u and z at the given probabilities, which are shaped (dimensions, points)."""
        strata = len(self.df)
        # The logits are made, and then turned into quantiles, in the one array.
        u = 1 - uniforms[:strata]
        np.divide(uniforms[:strata], u, out=u)
        np.log(u, out=u)
        for df in set(self.df.tolist()):
            quantiles = chi_square_quantiles(df)
            rows = np.flatnonzero(self.df == df)
            if u.shape[1] >= _LONG_ROW:
                for row in rows:
                    u[row] = quantiles(u[row])
            else:
                u[rows] = quantiles(u[rows])
        return u, special.ndtri(uniforms[strata:])

    def normalized(self, u: Floats) -> Floats:
        """The chi-squares as the integrand takes them."""
        return u / u.sum(axis=0) if self.shares else u

    def at(self, u: Floats, z: Floats) -> Floats:
        """The integrand at chi-squares as they were drawn."""
        return self.integrand(self.normalized(u), z)


@dataclass(frozen=True)
class Estimate:
    """A computed probability, and how far it can be trusted."""

    value: float
    error: float = 0.0
    """The standard error of a simulation, or the last change of a quadrature."""
    is_bound: bool = False
    """Whether `value` is only known to be at least the true one."""
    converged: bool = True
    """Whether the accuracy asked for was reached."""

    @classmethod
    def exact(cls, value: float, error: float = 0.0) -> "Estimate":
        """For a value that was not simulated. One that may have underflowed becomes a bound."""
        if value < TINY:
            return cls(TINY, is_bound=True)
        return cls(min(float(value), 1.0), error)

    def times(self, factor: float) -> "Estimate":
        return Estimate(min(1.0, self.value * factor), self.error * factor, self.is_bound, self.converged)
