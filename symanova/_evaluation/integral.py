"""What the engine is asked, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from symanova._evaluation.tables import TINY, Floats, chi_square_quantiles


@dataclass(frozen=True)
class Integral:
    """The mean of `integrand(u, z)` over independent chi-squares u and standard normals z, one column a point."""

    integrand: Callable[[Floats, Floats], Floats]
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
        return len(self.df) + self.normals

    @property
    def freedom(self) -> int:
        """The dimension of the integral proper."""
        return self.dimensions - self.shares

    def draw(self, uniforms: Floats) -> tuple[Floats, Floats]:
        """The chi-squares and normals at the given probabilities."""
        strata = len(self.df)
        u = 1 - uniforms[:strata]
        np.log(np.divide(uniforms[:strata], u, out=u), out=u)
        for df in set(self.df.tolist()):
            alike = np.flatnonzero(self.df == df)
            # A few long rows are quicker one by one than copied out together.
            for rows in alike if u.shape[1] >= 2048 else [alike]:
                u[rows] = chi_square_quantiles(df)(u[rows])
        return u, special.ndtri(uniforms[strata:])

    def normalized(self, u: Floats) -> Floats:
        return u / u.sum(axis=0) if self.shares else u

    def at(self, u: Floats, z: Floats) -> Floats:
        return self.integrand(self.normalized(u), z)


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float = 0.0
    """The standard error of a simulation, or the last change of a quadrature."""
    is_bound: bool = False
    """Whether `value` is only known to be at least the true one."""
    converged: bool = True

    @classmethod
    def exact(cls, value: float, error: float = 0.0) -> "Estimate":
        return cls(min(float(value), 1.0), error) if not value < TINY else cls(TINY, is_bound=True)

    def times(self, factor: float) -> "Estimate":
        return Estimate(min(1.0, self.value * factor), self.error * factor, self.is_bound, self.converged)
