"""The array code behind the named functions in derived expressions.

Problem: a compiled expression calls sums over classes, quadratic forms and tail probabilities, at anything from one
point to millions.

Method: KERNELS gives the function for each name. A tail is computed directly for a short array and looked up in a
table for a long one. The range's tail has no closed form, and is a trapezoid sum on a fixed grid. Nothing iterates.

Axis 0 of an array runs over classes, with length 1 for a scalar. The other axes run over points, and broadcast.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from symanova._evaluation.forms import fit, misfit, times
from symanova._evaluation.tables import Floats, log_tail

_WORTH_A_TABLE = 2048
"""Making a table takes about a thousand direct values, so only a longer array repays it."""
_MOST_SUMMED_BY_MATRIX = 32
"""A matrix product is the quickest way to sum into a few classes, but its work grows with their number."""

_RANGE_REACH = 8.0
"""How far the range's grid goes each way. A normal density falls by a factor of 1e-14 over this distance."""
_RANGE_POINTS = 107
"""They make a step of 0.15, which is under half the SD of the largest of even thousands of normals."""
_WIDEST_RANGE = 80.0
"""The tail falls like exp(-x^2/4), so it has underflowed by here. The cap keeps infinities out of the arithmetic."""


class Grouping:
    """Which coarse class each fine class lies in."""

    def __init__(self, codes: NDArray[np.intp]) -> None:
        self.codes = codes
        classes = np.arange(int(codes.max()) + 1)
        self.indicators = (codes == classes[:, None]).astype(float) if len(classes) <= _MOST_SUMMED_BY_MATRIX else None
        self.order = np.argsort(codes, kind="stable")
        self.starts = np.searchsorted(codes[self.order], classes)


def total(x: Floats, grouping: Grouping) -> Floats:
    """For each coarse class, the sum over its fine classes."""
    if grouping.indicators is not None:
        return times(grouping.indicators, x)
    return np.add.reduceat(x[grouping.order], grouping.starts, axis=0)


def spread(x: Floats, grouping: Grouping) -> Floats:
    """For each fine class, the value of its coarse class."""
    return x[grouping.codes]


def _range_survival(means: float, x: Floats) -> Floats:
    """The chance that the range of `means` standard normals exceeds x, accurate far into the tail.

    It is the mean, over the largest normal, of the chance that some other lies more than x below it. A wide range
    most likely runs from -x/2 to x/2, so the grid is centred at x/2.
    """
    offsets, step = np.linspace(-_RANGE_REACH, _RANGE_REACH, _RANGE_POINTS, retstep=True)
    width = np.minimum(np.asarray(x, dtype=float), _WIDEST_RANGE)[..., None]
    largest = offsets + width / 2
    log_below_largest = special.log_ndtr(largest)
    one_is_far = np.exp(special.log_ndtr(largest - width) - log_below_largest)
    some_is_far = -np.expm1((means - 1) * np.log1p(-one_is_far))
    density = means * np.exp((means - 1) * log_below_largest - largest**2 / 2) / np.sqrt(2 * np.pi)
    return np.minimum((density * some_is_far).sum(axis=-1) * step, 1.0)


def _tabulated(survival: Callable[..., Floats]) -> Callable[..., Floats]:
    """`survival(*parameters, x)`, looked up where x is long."""

    def kernel(*arguments: Any) -> Floats:
        *parameters, x = arguments
        x = np.maximum(x, 0.0)
        if np.size(x) < _WORTH_A_TABLE:
            return survival(*parameters, x)
        table = log_tail(survival, *map(float, parameters))
        return np.exp(table(np.log(x)))

    return kernel


def _inverse_chi_square_survival(df: float, x: Floats) -> Floats:
    return special.chdtr(df, 1 / x)


_tabulated_f = _tabulated(special.fdtrc)
_tabulated_inverse_chi_square = _tabulated(_inverse_chi_square_survival)


def _f_survival(df_numerator: float, df_denominator: float, x: Floats) -> Floats:
    # A Q that is lost in rounding can have either sign, and the bootstrap divides by it.
    return _tabulated_f(df_numerator, df_denominator, np.abs(x))


def _chi_square_cdf(df: float, x: Floats) -> Floats:
    # Tables hold upper tails, and the lower tail of a chi-square is the upper tail of its reciprocal.
    return _tabulated_inverse_chi_square(df, np.divide(1.0, x))


def _noncentral_f_survival(df: Floats, df_error: Floats, noncentrality: Floats, x: Floats) -> Floats:
    """It is a power, which is never so small that 1 less the distribution function loses its digits."""
    below = special.ncfdtr(df, df_error, noncentrality, x)
    # Far in its lower tail SciPy gives NaN for a chance that is 0 to all digits.
    return np.where(np.isnan(below) & (noncentrality > df * x), 1.0, 1 - below)


def _critical_f(df: Floats, df_error: Floats, level: Floats) -> Floats:
    return special.fdtri(df, df_error, 1 - level)


KERNELS: dict[str, Callable[..., Floats]] = {
    "total": total,
    "spread": spread,
    "Misfit": misfit,
    "Fit": fit,
    "SurvivalF": _f_survival,
    "SurvivalNoncentralF": _noncentral_f_survival,
    "CriticalF": _critical_f,
    "SurvivalChi2": _tabulated(special.chdtrc),
    "SurvivalRange": _tabulated(_range_survival),
    "CdfChi2": _chi_square_cdf,
}
