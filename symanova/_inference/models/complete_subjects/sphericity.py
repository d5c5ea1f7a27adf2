"""What a hypothesis matrix and an error matrix say beyond their traces."""

from functools import cache

import numpy as np
import sympy as sp
from scipy import special

from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.statistics.pvalues import FREEDOM
from symanova._derivation.statistics.repeated import (
    BETWEEN,
    SIZE,
    SQUARE,
    TRACE,
    epsilons,
    multivariate_tests,
    unbiased_traces,
)
from symanova._evaluation.compiler import Compiled
from symanova._evaluation.integral import Estimate
from symanova._inference.records import Multivariate, MultivariateTest, Sphericity


@cache
def _compiled(name: str) -> Compiled:
    if name in ("epsilons", "traces"):
        return Compiled(epsilons() if name == "epsilons" else unbiased_traces(), [TRACE, SQUARE, SIZE, FREEDOM])
    return Compiled(multivariate_tests()[name], [*sp.symbols("V s m t"), SIZE, BETWEEN, FREEDOM])


def squared_traces(covariances: Floats, df: Floats, unbiased: bool) -> tuple[Floats, Floats]:
    """The square of each matrix's trace, and the trace of its square."""
    trace, square = np.einsum("...ii->...", covariances), (covariances**2).sum(axis=(-1, -2))
    if not unbiased or df.min() < 2:
        return trace**2, square
    first, second = _compiled("traces")(trace, square, 0, df)
    return first, np.maximum(second, first / covariances.shape[-1])


def sphericity(error: Floats, df: int) -> Sphericity:
    size, sizes = len(error), np.linalg.eigvalsh(error / np.trace(error) * len(error))
    gg, hf = _compiled("epsilons")(sizes.sum(), (sizes**2).sum(), size, df)
    corrections = float(gg), float(hf if 0 < hf < 1 and df > 1 else gg if df < 2 else 1)
    if sizes[0] < 1e-12:
        return Sphericity(None, None, *corrections)
    # Box's expansion to the second order, as Anderson gives it.
    rho, freedom = 1 - (2 * size**2 + size + 2) / (6 * size * df), size * (size + 1) / 2 - 1
    weight = (
        (size + 2)
        * (size - 1)
        * (size - 2)
        * (2 * size**3 + 6 * size**2 + 3 * size + 2)
        / (288 * (df * size * rho) ** 2)
    )
    first, second = special.chdtrc([freedom, freedom + 4], max(-df * rho * np.log(sizes).sum(), 0))
    return Sphericity(float(sizes.prod()), float(np.clip(first + weight * (second - first), 0, 1)), *corrections)


def multivariate(effects: Floats, error: Floats, df: int) -> Multivariate | None:
    """`effects` has a row for each contrast between subjects. None if the error matrix is singular."""
    (between, size), (sizes, vectors) = effects.shape, np.linalg.eigh(error)
    if sizes[0] < 1e-12 * sizes.mean():
        return None
    roots = np.linalg.svd(effects @ vectors / np.sqrt(sizes), compute_uv=False) ** 2
    values = {
        "pillai": (roots / (1 + roots)).sum(),
        "wilks": (1 / (1 + roots)).prod(),
        "hotelling": roots.sum(),
        "roy": roots[0],
    }
    power = np.sqrt((size**2 * between**2 - 4) / (size**2 + between**2 - 5)) if len(roots) > 1 else 1.0
    found = {}
    for name, value in values.items():
        f, first, second = map(float, _compiled(name)(value, len(roots), max(size, between), power, size, between, df))
        rest = (
            (f, first, second, Estimate.exact(special.fdtrc(first, second, f)).value)
            if second > 0
            else (None, first, None, None)
        )
        found[name] = MultivariateTest(float(value), *rest)
    return Multivariate(**found)
