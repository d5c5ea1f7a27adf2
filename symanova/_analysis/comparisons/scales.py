"""Estimates on other scales: the original one of a transformed response, and standard deviations."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from symanova._analysis.comparisons.result import Comparison, MarginalMean
from symanova._inference.loading.observed import Observed
from symanova._inference.loading.response import ORIGINAL, Transformed
from symanova._text import listed

_LARGE_T = 100
"""Past this, SciPy's search for a noncentrality is slow and can fail."""


def with_originals(means: Sequence[MarginalMean], response: Transformed) -> list[MarginalMean]:
    """A mean that the function never reaches, such as a negative root, gets none."""
    found = list(means)
    known = [k for k, mean in enumerate(means) if mean.estimate is not None]
    if not (response.direction and known):
        return found
    targets = np.array([[means[k].estimate, *(means[k].interval or [means[k].estimate] * 2)] for k in known])
    values, reached = response.inverse(targets.ravel())
    for k, (value, *ends), has_value in zip(known, values.reshape(-1, 3).tolist(), reached[::3], strict=True):
        if has_value:
            found[k] = replace(means[k], original=value, original_interval=means[k].interval and (min(ends), max(ends)))
    return found


def with_ratio(row: Comparison, response: Transformed) -> Comparison:
    """For a difference of two means."""
    if response.log_factor is None or row.estimate is None or row.interval is None:
        return row
    with np.errstate(over="ignore"):
        value, *ends = np.exp(np.array([row.estimate, *row.interval]) / response.log_factor).tolist()
    return replace(row, ratio=value, ratio_interval=(min(ends), max(ends)))


def original_scale_notes(response: Transformed, name: str) -> list[str]:
    notes = [_meaning_of_originals(response, name)]
    if response.direction and len(response.columns) > 1:
        notes.append(f"The original scale is that of the expression in {listed(response.columns)} inside {name}.")
    return notes


def _meaning_of_originals(response: Transformed, name: str) -> str:
    if not response.direction:
        return f"There are no means on the original scale, because {name} is not monotone over the data."
    if response.log_factor is not None:
        return "On the original scale the means are geometric means, and their differences become ratios."
    if response.function.diff(ORIGINAL).is_number:
        return f"On the original scale the means are arithmetic means, since {name} is linear."
    return (
        f"On the original scale each mean is the value at which {name} equals its estimate: a median if the errors "
        "are symmetric, and not an arithmetic mean. A difference has no one value there, and is no ratio."
    )


def common_spread(observed: Observed, unequal: bool) -> tuple[float, float]:
    """The standard deviation of one observation about the fixed terms, and its df."""
    mean_model = observed.mean_model(fixed=True)
    (df, ss), strata = mean_model.residual(), mean_model.strata
    units = [term for _, term, _ in observed.effects] + ([observed.visits.subject] if observed.visits else [])
    if unequal and not units and strata.df.all():
        variances = strata.variances
        return float(variances.mean() ** 0.5), float(variances.sum() ** 2 / (variances**2 / strata.df).sum())
    return (ss / df) ** 0.5, min([df, *(observed.classes.size(unit) - 1 for unit in units)])


def _noncentrality(t: float, df: float, chance: float) -> float:
    """The one under which a t statistic is below `t` with this chance."""
    if abs(t) < _LARGE_T:
        found = float(special.nctdtrinc(df, chance, t))
        if np.isclose(special.nctdtr(df, found, t), chance, rtol=1e-4):
            return found
    # So far out, t is nearly the noncentrality over the root of a chi-square's mean square.
    root = np.sqrt(special.chdtri(df, chance if t > 0 else 1 - chance) / df)
    return float(t + np.sign(0.5 - chance) * np.hypot(t * (root - 1), special.ndtri(chance)))


def standardized(row: Comparison, sd: float, df: float, level: float, alternative: str) -> Comparison:
    """By the noncentral t, which is exact where `sd` also gave the standard error."""
    if row.estimate is None or row.standard_error is None:
        return row
    t, unit = row.estimate / row.standard_error, row.standard_error / sd
    tail = (1 - level) / 2 if alternative == "two-sided" else 1 - level
    low = -np.inf if alternative == "less" else unit * _noncentrality(t, df, 1 - tail)
    high = np.inf if alternative == "greater" else unit * _noncentrality(t, df, tail)
    return replace(row, standardized=row.estimate / sd, standardized_interval=(low, high))
