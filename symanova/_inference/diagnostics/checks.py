"""Checks of the assumptions, and notes for when one fails badly enough to matter."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import special

from symanova._derivation.algebra.spaces import Floats, orthonormal
from symanova._derivation.hypotheses.terms import MeansNull, rows_of
from symanova._design.classes import Codes
from symanova._design.structure import without
from symanova._errors import SymanovaError
from symanova._inference.diagnostics.residuals import RowFit
from symanova._inference.loading.observed import Observed
from symanova._inference.means.model import CellMeanModel
from symanova._text import listed

_MOST_FOR_SHAPIRO, _MOST_FOR_NOTES = 5000, 500
_WILD, _UNEQUAL, _GAIN = 0.005, 0.005, 10.8
"""The chance of a needless note on clean data, for the first two; then chi-square's 0.1% point."""


@dataclass(frozen=True)
class Check:
    statistic: float
    pvalue: float


@dataclass(frozen=True)
class Checks:
    normality: Check | None = None
    """Shapiro and Wilk's, on the residuals."""
    equal_variances: Check | None = None
    """Brown and Forsythe's, over the cells."""


def _brown_forsythe(cell: Codes, y: Floats) -> Check | None:
    n, ordered = np.bincount(cell), y[np.lexsort((y, cell))]
    starts = np.cumsum(n) - n
    gaps = np.abs(y - ((ordered[starts + (n - 1) // 2] + ordered[starts + n // 2]) / 2)[cell])
    means, df = np.bincount(cell, gaps) / n, (len(n) - 1, len(y) - len(n))
    within = ((gaps - means[cell]) ** 2).sum()
    if n.max() < 3 or not df[0] or within <= 1e-20 * (gaps @ gaps):
        return None
    statistic = float(n @ (means - gaps.mean()) ** 2 / df[0] / (within / df[1]))
    return Check(statistic, float(special.fdtrc(*df, statistic)))


def checks_of(fit: RowFit) -> Checks:
    from scipy import stats

    residuals, normality = fit.residuals(fit.y), None
    if fit.mean_model.rank + 2 < len(residuals) <= _MOST_FOR_SHAPIRO and residuals.any():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            normality = Check(*map(float, stats.shapiro(residuals / np.abs(residuals).max())))
    return Checks(normality, _brown_forsythe(fit.cell, residuals))


def spread_notes(mean_model: CellMeanModel, nulls: Sequence[MeansNull]) -> list[str]:
    """Where Bartlett's test finds the variances unequal, and Box's approximation says that a level suffers."""
    strata = mean_model.strata
    df, known = strata.df, (strata.df > 0) & (strata.squares > 0)
    if known.sum() < 2 or known.mean() < 0.8 or len(strata.n) > _MOST_FOR_NOTES:
        return []
    pooled = strata.squares[known].sum() / df[known].sum()
    variances = np.where(known, strata.variances, pooled)
    statistic = df @ np.log(pooled / variances) / (1 + ((1 / df[known]).sum() - 1 / df.sum()) / (3 * (known.sum() - 1)))
    if special.chdtrc(known.sum() - 1, statistic) > _UNEQUAL:
        return []
    own, sizes, fit, error = (
        variances[strata.of] / pooled,
        {},
        mean_model.projector(mean_model.n),
        mean_model.residual()[0],
    )
    for null in (null for null in nulls if null.df):
        tested = orthonormal(np.sqrt(mean_model.n)[:, None] * fit(rows_of(null).T / mean_model.n[:, None]))
        spread, freedom = tested.T @ (own[:, None] * tested), error * df.sum() / (df @ (variances / pooled) ** 2)
        ratio = special.fdtri(null.df, error, 0.95) * null.df / np.trace(spread)
        sizes[null.term] = special.fdtrc(np.trace(spread) ** 2 / (spread**2).sum(), freedom, ratio)
    off = [f"{term} about {size:.0%}" for term, size in sizes.items() if not 0.03 < size < 0.065]
    low, high = np.sqrt([variances.min(), variances.max()])
    return [
        f"The cells' standard deviations run from {low:.3g} to {high:.3g}, so a test at the 5% level rejects a true "
        f"hypothesis for {listed(off)} of the time. Consider --variances unequal."
    ] * bool(off)


def _wild(fit: RowFit, y: Floats, most_df: float = np.inf) -> list[int]:
    """The rows whose studentized residuals are past Bonferroni's bound, by the pooled and by their cell's variance.

    `most_df` bounds the df of that variance, where the residuals are not independent.
    """
    residuals, found = fit.residuals(y), list[int]()
    total, df = residuals @ residuals, len(y) - fit.mean_model.rank - 1
    for row in np.argsort(-np.abs(residuals))[:3].tolist() if df > 2 else ():
        if (left := 1 - fit.leverage(row)) < 1e-8:
            continue
        variance = (total - residuals[row] ** 2 / left) / df
        others = residuals[(fit.cell == fit.cell[row]) & ~np.isin(np.arange(len(y)), [row, *found])]
        variance = max(variance, others.var(ddof=1) if len(others) > 3 else 0, 1e-12 * total / df)
        if 2 * len(y) * special.stdtr(min(df, most_df), -abs(residuals[row]) / np.sqrt(left * variance)) < _WILD:
            found.append(row)
    return found


def _better_scale(fit: RowFit) -> tuple[str, Floats] | None:
    """Box and Cox's likelihood, at the powers that people use."""
    y, zero = fit.y, bool(fit.y.min() == 0)
    if y.min() < 0 or y.max() < 3 * y.min() or not fit.mean_model.formula.intercept:
        return None
    shifted = y + zero if not zero or (y == y.round()).all() else None
    scales: dict[str, tuple[Callable[[], Floats], float]] = {"{}": (lambda: y, 0.0)}
    if shifted is not None:
        logs = float(np.log(shifted).mean())
        scales["log1p({})" if zero else "log({})"] = (lambda: np.log(shifted), -logs)
        scales["sqrt({})"] = (lambda: 2 * np.sqrt(shifted), -logs / 2)
    with np.errstate(divide="ignore"):
        fits = {
            name: np.log((fit.residuals(values()) ** 2).sum()) - 2 * slope for name, (values, slope) in scales.items()
        }
    best, df = min(fits, key=fits.__getitem__), len(y) - fit.mean_model.rank
    return (best, scales[best][0]()) if (fits["{}"] - fits[best]) * df > max(_GAIN, 0.1 * df) else None


def _row_fit(observed: Observed, mean_model: CellMeanModel) -> RowFit | None:
    """None if the rows were not kept, the design is large, or too little is left to judge a row by."""
    if (
        observed.cells.rows is None
        or len(mean_model.n) > _MOST_FOR_NOTES
        or observed.cells.n.sum() < mean_model.rank + 4
    ):
        return None
    fit = RowFit(observed, mean_model)
    return fit if fit.residuals(fit.y).any() else None


def _wild_note(fit: RowFit, rows: Sequence[int]) -> str:
    values = listed(f"{fit.y[row]:.6g} in row {fit.numbers[row]}" for row in rows)
    formula = fit.mean_model.formula
    what = "the row holds" if formula.response in formula.derived else "it is"
    return (
        f"A value of {formula.response} lies far from the model: {values}. Check it; if {what} a code for no value, "
        "name it with --missing."
    )


def wild_notes(observed: Observed) -> list[str]:
    """Name any wild value, whatever the error model.

    A row is judged twice. About the fixed terms alone its residual holds the random effects too, so the variance
    there has no more df than the random term with the fewest classes. With the random terms fitted as well, a smaller
    error shows, but none in a row that is alone in its class.
    """
    if observed.cells.rows is None:
        return []
    whole, size = observed.structure, observed.classes.size
    units = [
        *(without(term, observed.covariates) for term in whole.random),
        *(e.group for e in observed.formula.slopes),
    ]
    if observed.visits:
        units.append(observed.visits.subject)
    fixed_terms = [term for term in whole.terms if term not in whole.random]
    views = [(fixed_terms, min((size(term) - 1 for term in units), default=np.inf))]
    if whole.random:
        views.append((list(whole.terms), np.inf))
    for terms, most_df in views:
        if size(without(whole.join(*terms), observed.covariates)) > _MOST_FOR_NOTES:
            continue
        with suppress(SymanovaError):  # Terms that cannot be fitted as fixed ones just give no view.
            fit = _row_fit(observed, observed.mean_model(fixed=terms == fixed_terms))
            if fit and (rows := _wild(fit, fit.y, most_df)):
                return [_wild_note(fit, rows)]
    return []


def row_notes(observed: Observed, mean_model: CellMeanModel, one_variance: bool) -> list[str]:
    """Name a wild value, or with `one_variance` a scale that fits better and may make it tame."""
    if not one_variance or observed.formula.response in observed.formula.derived:
        return wild_notes(observed)
    fit = _row_fit(observed, mean_model)
    better = fit and _better_scale(fit)
    rows = _wild(fit, fit.y) if fit else []
    if fit and better and not (rows and _wild(fit, better[1])):
        name = observed.formula.response
        return [
            f"The spread of {name} grows with its mean, or its errors are skewed. The model fits better with "
            f"{better[0].format(name)} as the response."
        ]
    if observed.mixed or observed.visits:
        return wild_notes(observed)
    return [_wild_note(fit, rows)] if fit and rows else []  # With fixed terms alone, this fit is the only view.
