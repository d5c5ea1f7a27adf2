"""REML and its tests with N by N matrices, straight from the definitions.

`y` is the response, `x` the fixed columns, `v` the covariance matrix, and `parts` its derivative in each parameter.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, optimize

# The columns are indicators or of like size, so a singular value below this part of the largest is rounding.
RANK_TOLERANCE = 1e-9


class FTest(NamedTuple):
    statistic: float
    df_error: float


def marks(data, *factors):
    """The indicator columns of the factors' classes."""
    classes = data[list(factors)].astype(str).agg("|".join, axis=1)
    return pd.get_dummies(classes).to_numpy(float)


def together(data, *factors):
    """1 where two rows are in the same class."""
    z = marks(data, *factors)
    return z @ z.T


def projector(x, v):
    """The P of REML."""
    inverse = np.linalg.inv(v)
    return inverse - inverse @ x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse)


def log_likelihood(y, x, v):
    log_determinants = np.linalg.slogdet(v).logabsdet + np.linalg.slogdet(x.T @ np.linalg.solve(v, x)).logabsdet
    df = len(y) - x.shape[1]
    return -(log_determinants + y @ projector(x, v) @ y + df * np.log(2 * np.pi)) / 2


def best_log_likelihood(y, x, covariance, start):
    """`covariance` gives v from parameters that are free to take any values."""
    return -optimize.minimize(lambda free: -log_likelihood(y, x, covariance(free)), start, method="BFGS").fun


def information(y, x, v, parts, observed):
    """For a v that is linear in its parameters."""
    p = projector(x, v)
    expected = np.array([[np.trace(p @ g @ p @ h) / 2 for g in parts] for h in parts])
    if not observed:
        return expected
    return np.array([[y @ p @ g @ p @ h @ p @ y for g in parts] for h in parts]) - expected


def kenward_roger(y, x, v, parts, rows, observed=False):
    """F and its denominator df, in the letters of the 1997 paper."""
    inverse = np.linalg.inv(v)
    inverse_x = inverse @ x
    w = np.linalg.inv(information(y, x, v, parts, observed))
    pairs = list(np.ndindex(w.shape))

    # The covariance of the fixed effects, and its adjustment.
    phi = np.linalg.inv(x.T @ inverse @ x)
    p = [-inverse_x.T @ part @ inverse_x for part in parts]
    q = {(i, j): inverse_x.T @ parts[i] @ inverse @ parts[j] @ inverse_x for i, j in pairs}
    correction = sum(w[i, j] * (q[i, j] - p[i] @ phi @ p[j]) for i, j in pairs)
    phi_adjusted = phi + 2 * phi @ correction @ phi

    # The approximate mean and variance of the Wald statistic.
    rank = len(rows)
    theta = rows.T @ np.linalg.solve(rows @ phi @ rows.T, rows)
    products = [theta @ phi @ p_i @ phi for p_i in p]
    a1 = sum(w[i, j] * np.trace(products[i]) * np.trace(products[j]) for i, j in pairs)
    a2 = sum(w[i, j] * np.trace(products[i] @ products[j]) for i, j in pairs)
    b = (a1 + 6 * a2) / (2 * rank)  # The paper's B.
    g = ((rank + 1) * a1 - (rank + 4) * a2) / ((rank + 2) * a2)
    c1, c2, c3 = np.array([g, rank - g, rank + 2 - g]) / (3 * rank + 2 * (1 - g))
    mean = 1 / (1 - a2 / rank)
    variance = 2 / rank * (1 + c1 * b) / ((1 - c2 * b) ** 2 * (1 - c3 * b))

    # The scaled F that has those two moments.
    df = 4 + (rank + 2) / (rank * variance / (2 * mean**2) - 1)
    scale = df / (mean * (df - 2))
    estimate = rows @ phi @ inverse_x.T @ y
    return FTest(scale * estimate @ np.linalg.solve(rows @ phi_adjusted @ rows.T, estimate) / rank, df)


def second_type(x, given, term):
    """L for a term after the given columns, under least squares."""
    coefficients, *_ = np.linalg.lstsq(given, term, rcond=None)
    return linalg.orth(term - given @ coefficients, RANK_TOLERANCE).T @ x
