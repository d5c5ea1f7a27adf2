"""Whether the model fits better on the logarithm or the root of the response.

The method is Box and Cox's likelihood, at just the powers that people use. For a function f of the response, twice the
negative log-likelihood of an observation is, but for a constant, the log of f(y)'s residual sum of squares less twice
the mean log of f's slope. The second part makes different scales comparable. The best one must win by a margin that is
both significant and large.
"""

from typing import NamedTuple

import numpy as np

from symanova._derivation.algebra.spaces import Floats
from symanova._inference.diagnostics.residuals import RowFit

_LEAST_RANGE = 3
"""The largest response over the smallest. Within a narrower range these functions are too near straight to matter."""
_SIGNIFICANT_GAIN = 10.8
"""Of twice the log-likelihood. It is the 0.1% point of chi-square on 1 df."""
_LARGE_GAIN = 0.1
"""For each df of error: about a tenth off the residual variance. In a long table any gain would be significant."""


class Scale(NamedTuple):
    written: str
    """As a formula writes it, with {} for the response."""
    y: Floats
    mean_log_slope: float


def _candidates(y: Floats) -> list[Scale]:
    """Zeros are allowed only among counts, where it is usual to add 1. Both functions are then judged on y + 1."""
    has_zero = y.min() == 0
    if has_zero and not (y == y.round()).all():
        return []
    positive = y + 1 if has_zero else y
    logs = np.log(positive)
    mean_log = float(logs.mean())
    roots = 2 * np.sqrt(positive)  # Doubled, so that the slope is 1/sqrt(y).
    return [
        Scale("log1p({})" if has_zero else "log({})", logs, mean_log_slope=-mean_log),
        Scale("sqrt({} + 1)" if has_zero else "sqrt({})", roots, mean_log_slope=-mean_log / 2),
    ]


def _deviance(fit: RowFit, y: Floats, mean_log_slope: float) -> float:
    """For one observation. A perfect fit gives minus infinity."""
    with np.errstate(divide="ignore"):
        return np.log((fit.residuals(y) ** 2).sum()) - 2 * mean_log_slope


def better_scale(fit: RowFit) -> Scale | None:
    y = fit.y
    # Without an intercept, the fit to a logarithm would depend on the response's units.
    if y.min() < 0 or y.max() < _LEAST_RANGE * y.min() or not fit.mean_model.formula.intercept:
        return None
    candidates = _candidates(y)
    if not candidates:
        return None
    deviances = [_deviance(fit, scale.y, scale.mean_log_slope) for scale in candidates]
    best = int(np.argmin(deviances))
    df = len(y) - fit.mean_model.rank
    gain = (_deviance(fit, y, mean_log_slope=0.0) - deviances[best]) * df
    return candidates[best] if gain > max(_SIGNIFICANT_GAIN, _LARGE_GAIN * df) else None
