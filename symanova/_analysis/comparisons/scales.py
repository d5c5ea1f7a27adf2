"""Estimates on other scales: the original one of a transformed response, and standard deviations.

A monotone function can be undone, so a mean and the ends of its interval are each taken back through it. A difference
cannot be, except that a difference of logarithms is a ratio. For `log(y)`, means of 1 and 3 become 2.72 and 20.1, and
their difference of 2 becomes the ratio 7.39.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from symanova._analysis.comparisons.result import Comparison, MarginalMean
from symanova._inference.loading.observed import Observed
from symanova._inference.loading.response import ORIGINAL, Transformed
from symanova._notes import Kind, Note
from symanova._text import listed

_LARGE_T = 100
"""Past this, SciPy's search for a noncentrality is slow and can fail."""
_CHANCE_TOLERANCE = 1e-4
"""That search gives no sign of failing, so its answer must give the chance back to this relative error."""


def with_originals(means: Sequence[MarginalMean], response: Transformed) -> list[MarginalMean]:
    """A mean that the function never reaches, such as a negative root, gets none."""
    means = list(means)
    estimated = [k for k, mean in enumerate(means) if mean.estimate is not None]
    if not response.direction or not estimated:
        return means
    # One search inverts them all. It has a row for each mean: the estimate, and the two ends.
    targets = np.array([_estimate_and_ends(means[k]) for k in estimated])
    originals, reached = response.inverse(targets.ravel())
    estimate_reached = reached.reshape(targets.shape)[:, 0]
    for k, row, is_reached in zip(estimated, originals.reshape(targets.shape), estimate_reached, strict=True):
        if is_reached:
            original, *ends = row.tolist()
            interval = None if means[k].interval is None else (min(ends), max(ends))
            means[k] = replace(means[k], original=original, original_interval=interval)
    return means


def _estimate_and_ends(mean: MarginalMean) -> list[float | None]:
    """A mean that is known exactly has no interval, and stands in for its ends."""
    low, high = mean.interval or (mean.estimate, mean.estimate)
    return [mean.estimate, low, high]


def with_ratio(row: Comparison, response: Transformed) -> Comparison:
    """For a difference of two means."""
    if response.log_factor is None or row.estimate is None or row.interval is None:
        return row
    with np.errstate(over="ignore"):
        ratio, *ends = np.exp(np.array([row.estimate, *row.interval]) / response.log_factor).tolist()
    return replace(row, ratio=ratio, ratio_interval=(min(ends), max(ends)))


def original_scale_notes(response: Transformed, name: str) -> list[Note]:
    notes = [Note(Kind.MEANING, _meaning_of_originals(response, name), about=[name])]
    if response.direction and len(response.columns) > 1:
        words = f"The original scale is that of the expression in {listed(response.columns)} inside {name}."
        notes.append(Note(Kind.MEANING, words, about=[name]))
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


class Spread(NamedTuple):
    sd: float
    df: float


def common_spread(observed: Observed, unequal: bool) -> Spread:
    """The standard deviation of one observation about the fixed terms, and its df."""
    mean_model = observed.mean_model(fixed=True)
    residual_df, residual_ss = mean_model.residual()
    strata = mean_model.strata
    random_terms = [term for _, term, _ in observed.effects]
    if observed.visits:
        random_terms.append(observed.visits.subject)
    if unequal and not random_terms and strata.df.all():
        # The cells' variances count equally, and their mean has Satterthwaite's df.
        variances = strata.variances
        df = variances.sum() ** 2 / (variances**2 / strata.df).sum()
        return Spread(float(variances.mean() ** 0.5), float(df))
    # The spread includes that of the random terms, so it is given no more df than the least well known of them.
    df_of_random_terms = [observed.classes.size(term) - 1 for term in random_terms]
    return Spread((residual_ss / residual_df) ** 0.5, min([residual_df, *df_of_random_terms]))


def _noncentrality(t: float, df: float, chance: float) -> float:
    """The one under which a t statistic is below `t` with this chance."""
    if abs(t) < _LARGE_T:
        noncentrality = float(special.nctdtrinc(df, chance, t))
        if np.isclose(special.nctdtr(df, noncentrality, t), chance, rtol=_CHANCE_TOLERANCE):
            return noncentrality
    # So far out, t is nearly the noncentrality over the root of a chi-square's mean square. The distances that the
    # chi-square and the normal would each give alone are added as independent errors are.
    root = np.sqrt(special.chdtri(df, chance if t > 0 else 1 - chance) / df)
    distance = np.hypot(t * (root - 1), special.ndtri(chance))
    return float(t + np.sign(0.5 - chance) * distance)


def standardized(row: Comparison, sd: float, df: float, level: float, alternative: str) -> Comparison:
    """By the noncentral t, which is exact where `sd` also gave the standard error."""
    if row.estimate is None or row.standard_error is None:
        return row
    t = row.estimate / row.standard_error
    error_in_sds = row.standard_error / sd
    tail = (1 - level) / 2 if alternative == "two-sided" else 1 - level
    low = -np.inf if alternative == "less" else error_in_sds * _noncentrality(t, df, 1 - tail)
    high = np.inf if alternative == "greater" else error_in_sds * _noncentrality(t, df, tail)
    return replace(row, standardized=row.estimate / sd, standardized_interval=(low, high))
