"""What each operation in a printed formula means, on NumPy arrays.

Every value ends in two axes, those of a matrix. A number is 1 by 1 and a vector is a column. A random value has two
more axes in front: batches, and draws within a batch. An expectation averages within each batch, so that whatever is
computed from it has a value for each batch, and the spread of those gives its Monte Carlo error.
"""

from functools import cache, reduce

import numpy as np
from scipy import special, stats

BATCHES = 20
DRAWS = 1000
EXACT = 1e-8
"""The relative tolerance for formulas that are exact, which leaves room for the rounding in a matrix inverse."""
ZERO = 1e-11
"""The absolute tolerance, for a value that should be 0."""
STANDARD_ERRORS = 5
"""How far a simulated value may be off. With the error estimated from 20 batches, 1 seed in 12,000 goes further."""


def as_matrix(value):
    value = np.asarray(value, dtype=float)
    return value.reshape(-1, 1) if value.ndim < 2 else value


def chi_squares(df, seed=0):
    """An independent random number for each of `df`."""
    rng = np.random.default_rng(seed)
    return [rng.chisquare(each, (BATCHES, DRAWS, 1, 1)) for each in df]


def normals(size, seed=1):
    """A random vector."""
    return np.random.default_rng(seed).standard_normal((BATCHES, DRAWS, size, 1))


def mean(value):
    assert value.shape[:2] == (BATCHES, DRAWS), "This is the expectation of something that is not random."
    return value.mean(axis=1, keepdims=True)


def assert_close(computed, expected, what, tolerance=EXACT, error=None):
    """To a relative `tolerance`, or for expectations within Monte Carlo error. `error` is that of `expected`."""
    computed = as_matrix(computed)
    expected = as_matrix(expected)
    assert computed.shape[-2:] == expected.shape[-2:], f"{what}: the shapes differ."
    gap = computed - expected
    allowed = tolerance * np.abs(expected).max() + ZERO
    if gap.shape == (BATCHES, 1, 1, 1):
        allowed += STANDARD_ERRORS * np.hypot(gap.std(ddof=1) / np.sqrt(BATCHES), error or 0)
        gap = gap.mean()
    elif error:
        allowed += STANDARD_ERRORS * error
    worst = np.abs(gap).max()
    assert worst <= allowed, (
        f"{what} is off by {worst:.3g}, and {allowed:.3g} is allowed. Expected {expected.mean():.6g}."
    )


def is_number(value):
    return value.shape[-2:] == (1, 1)


def add(*terms):
    assert len({term.shape[-2:] for term in terms}) == 1, "The terms of a sum differ in shape."
    return sum(terms)


def multiply(*factors):
    return reduce(lambda left, right: left * right if is_number(left) or is_number(right) else left @ right, factors)


def power(base, exponent):
    assert is_number(base)
    # A threshold over max(0, ...) is meant to be infinite where that is 0.
    with np.errstate(divide="ignore"):
        return base**exponent


def trace(matrix):
    assert matrix.shape[-1] == matrix.shape[-2]
    return np.trace(matrix, axis1=-2, axis2=-1)[..., None, None]


def misfit(rows, y, w):
    """(Ky)' (K W^-1 K')^-1 Ky, where W is diagonal with the column w."""
    return (rows @ y).mT @ np.linalg.solve(rows @ (rows.T / w), rows @ y)


def fit(columns, y, w):
    """y'WD (D'WD)^-1 D'Wy."""
    totals = columns.T @ (w * y)
    return totals.mT @ np.linalg.solve(columns.T @ (w * columns), totals)


@cache
def _table_of_the_range(count):
    """The chance that the range of `count` standard normals exceeds each of many widths, by the trapezoid rule."""
    widths = np.linspace(0, 12, 1201)
    largest = np.linspace(-8, 8, 161)
    others_within = (special.ndtr(largest) - special.ndtr(largest - widths[:, None])) ** (count - 1)
    return widths, 1 - np.trapezoid(count * stats.norm.pdf(largest) * others_within, largest)


def range_survival(count, width):
    return np.interp(width, *_table_of_the_range(count.item()))


OPERATIONS = {
    "Add": add,
    "MatAdd": add,
    "Plus": add,
    "Mul": multiply,
    "MatMul": multiply,
    "Times": multiply,
    "Pow": power,
    "Inverse": lambda matrix, _: np.linalg.inv(matrix),
    "MatPow": lambda matrix, exponent: np.linalg.matrix_power(matrix, round(exponent.item())),
    "Transpose": lambda matrix: matrix.mT,
    "Trace": trace,
    "Min": np.minimum,
    "Max": np.maximum,
    "Mean": mean,
    "Prob": lambda larger, smaller: mean(larger >= smaller),
    "SurvivalF": special.fdtrc,
    "SurvivalChi2": special.chdtrc,
    "CdfChi2": special.chdtr,
    "SurvivalRange": range_survival,
    # A chi-square distribution stands for its df, which are also its mean.
    "Chi2": lambda df: df,
}
"""By the name of the SymPy class. Each takes the values of its arguments."""
