"""What a hypothesis matrix and an error matrix say beyond their traces.

Each subject gives d orthonormal contrasts within subjects, whose errors have the covariance Sigma. The plain F is exact
only under sphericity, where Sigma is a multiple of I. Here are Mauchly's test of that, the two corrections to the df,
and the four multivariate tests, which do not assume it.

In every function `error` is the d by d matrix of residual sums of products, on `df` degrees of freedom. The formulas
for the corrections and for each F are compiled from those in _derivation/statistics/repeated.py.
"""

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

_SINGULAR = 1e-12
"""An eigenvalue below this part of their mean has at most four digits that are not rounding, and is taken as 0."""


@cache
def _compiled_epsilons() -> Compiled:
    return Compiled(epsilons(), [TRACE, SQUARE, SIZE, FREEDOM])


@cache
def _compiled_unbiased_traces() -> Compiled:
    return Compiled(unbiased_traces(), [TRACE, SQUARE, FREEDOM])


@cache
def _compiled_f(name: str) -> Compiled:
    """Of the statistic V, the lesser s and the greater m of d and q, Rao's power t, and then d, q and the df."""
    return Compiled(multivariate_tests()[name], [*sp.symbols("V s m t"), SIZE, BETWEEN, FREEDOM])


def squared_traces(covariances: Floats, df: Floats, unbiased: bool) -> tuple[Floats, Floats]:
    """Estimates of (tr Sigma)^2 and of tr(Sigma^2), from each of a stack of sample covariances.

    Unbiased ones exist only on 2 df or more. With fewer in any sample, all get the plain ones.
    """
    trace = np.einsum("...ii->...", covariances)
    trace_of_square = (covariances**2).sum(axis=(-1, -2))
    if not unbiased or df.min() < 2:
        return trace**2, trace_of_square
    square_of_trace, trace_of_square = _compiled_unbiased_traces()(trace, trace_of_square, df)
    # No Sigma has a smaller trace of its square than a spherical one. This caps epsilon at 1.
    return square_of_trace, np.maximum(trace_of_square, square_of_trace / covariances.shape[-1])


def _mauchly_pvalue(log_w: float, d: int, df: int) -> float:
    """By Box's expansion to the second order, as Anderson gives it."""
    rho = 1 - (2 * d**2 + d + 2) / (6 * d * df)  # Bartlett's factor.
    # The weight of the second-order term.
    omega = (d + 2) * (d - 1) * (d - 2) * (2 * d**3 + 6 * d**2 + 3 * d + 2) / (288 * (df * d * rho) ** 2)
    constraints = d * (d + 1) / 2 - 1
    tail, tail_on_four_more = special.chdtrc([constraints, constraints + 4], max(-df * rho * log_w, 0))
    return float(np.clip(tail + omega * (tail_on_four_more - tail), 0, 1))


def sphericity(error: Floats, df: int) -> Sphericity:
    """Mauchly's W is det(error) / (tr(error) / d)^d: the product of the eigenvalues, scaled to a mean of 1."""
    d = len(error)
    eigenvalues = np.linalg.eigvalsh(error / np.trace(error) * d)
    gg, hf = map(float, _compiled_epsilons()(eigenvalues.sum(), (eigenvalues**2).sum(), d, df))
    if df < 2:
        hf = gg  # Huynh and Feldt's is 0/0.
    elif not 0 < hf < 1:
        hf = 1.0
    if eigenvalues[0] < _SINGULAR:
        return Sphericity(w=None, pvalue=None, gg=gg, hf=hf)
    pvalue = _mauchly_pvalue(np.log(eigenvalues).sum(), d, df)
    return Sphericity(w=float(eigenvalues.prod()), pvalue=pvalue, gg=gg, hf=hf)


def _f_test(name: str, value: float, *, d: int, q: int, df: int) -> MultivariateTest:
    """It has no F where the approximation leaves the denominator no df."""
    rao_power = 1.0
    if min(d, q) > 1:
        rao_power = np.sqrt((d**2 * q**2 - 4) / (d**2 + q**2 - 5))  # Only Wilks's lambda uses it.
    arguments = (value, min(d, q), max(d, q), rao_power, d, q, df)
    f, df_numerator, df_error = map(float, _compiled_f(name)(*arguments))
    if not df_error > 0:
        return MultivariateTest(float(value), statistic=None, df_numerator=df_numerator, df_error=None, pvalue=None)
    pvalue = Estimate.exact(special.fdtrc(df_numerator, df_error, f)).value
    return MultivariateTest(float(value), statistic=f, df_numerator=df_numerator, df_error=df_error, pvalue=pvalue)


def multivariate(effects: Floats, error: Floats, df: int) -> Multivariate | None:
    """`effects` is q by d, with a row for each contrast between subjects. None if the error matrix is singular."""
    q, d = effects.shape
    eigenvalues, vectors = np.linalg.eigh(error)
    if eigenvalues[0] < _SINGULAR * eigenvalues.mean():
        return None
    # The min(q, d) eigenvalues of error^-1 H, where H = effects' effects, with the largest first.
    roots = np.linalg.svd(effects @ vectors / np.sqrt(eigenvalues), compute_uv=False) ** 2
    values = {
        "pillai": (roots / (1 + roots)).sum(),
        "wilks": (1 / (1 + roots)).prod(),
        "hotelling": roots.sum(),
        "roy": roots[0],
    }
    return Multivariate(**{name: _f_test(name, value, d=d, q=q, df=df) for name, value in values.items()})
