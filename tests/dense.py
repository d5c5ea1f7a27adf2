"""REML and its tests with N by N matrices, straight from the definitions."""

import numpy as np
import pandas as pd
from scipy import linalg, optimize


def marks(data, *factors):
    return pd.get_dummies(data[list(factors)].astype(str).agg("|".join, axis=1)).to_numpy(float)


def together(data, *factors):
    return marks(data, *factors) @ marks(data, *factors).T


def projector(x, v):
    inverse = np.linalg.inv(v)
    return inverse - inverse @ x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse)


def log_likelihood(y, x, v):
    logs = np.linalg.slogdet(v)[1] + np.linalg.slogdet(x.T @ np.linalg.solve(v, x))[1]
    return -(logs + y @ projector(x, v) @ y + (len(y) - x.shape[1]) * np.log(2 * np.pi)) / 2


def best_log_likelihood(y, x, covariance, start):
    return -optimize.minimize(lambda t: -log_likelihood(y, x, covariance(t)), start, method="BFGS").fun


def information(y, x, v, parts, observed):
    p = projector(x, v)
    expected = np.array([[np.trace(p @ g @ p @ h) / 2 for g in parts] for h in parts])
    return np.array([[y @ p @ g @ p @ h @ p @ y for g in parts] for h in parts]) - expected if observed else expected


def kenward_roger(y, x, v, parts, rows, observed=False):
    """F and its denominator df, as the 1997 paper writes them."""
    inverse, w, q = np.linalg.inv(v), np.linalg.inv(information(y, x, v, parts, observed)), len(rows)
    phi, b = np.linalg.inv(x.T @ inverse @ x), inverse @ x
    ps, pairs = [-b.T @ g @ b for g in parts], list(np.ndindex(w.shape))
    wide = (
        phi
        + 2
        * phi
        @ sum(w[i, j] * (b.T @ parts[i] @ inverse @ parts[j] @ b - ps[i] @ phi @ ps[j]) for i, j in pairs)
        @ phi
    )
    ts = [rows.T @ np.linalg.solve(rows @ phi @ rows.T, rows) @ phi @ p @ phi for p in ps]
    a1 = sum(w[i, j] * np.trace(ts[i]) * np.trace(ts[j]) for i, j in pairs)
    a2 = sum(w[i, j] * np.trace(ts[i] @ ts[j]) for i, j in pairs)
    big, g = (a1 + 6 * a2) / (2 * q), ((q + 1) * a1 - (q + 4) * a2) / ((q + 2) * a2)
    c1, c2, c3 = np.array([g, q - g, q + 2 - g]) / (3 * q + 2 * (1 - g))
    mean, spread = 1 / (1 - a2 / q), 2 / q * (1 + c1 * big) / ((1 - c2 * big) ** 2 * (1 - c3 * big))
    df = 4 + (q + 2) / (q * spread / (2 * mean**2) - 1)
    gap = rows @ phi @ b.T @ y
    return df / (mean * (df - 2)) * gap @ np.linalg.solve(rows @ wide @ rows.T, gap) / q, df


def second_type(x, given, term):
    """L for a term after the given columns, under least squares."""
    left = term - given @ np.linalg.lstsq(given, term, rcond=None)[0]
    return linalg.orth(left, 1e-9).T @ x
