"""Checks of the assumptions, and notes for when one fails badly enough to matter.

The checks are tests that a user asks to see. The notes come unasked, so each is made to be rare on clean data.

One fault can look like another. A skewed response has values that seem wild on its own scale and are ordinary on the
logarithm, and then the note names the logarithm. A code such as 9999 for no value makes the logarithm fit better too,
but is still wild there, and then the note names the row.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.hypotheses.terms import MeansNull
from symanova._design.classes import Codes
from symanova._design.structure import without
from symanova._errors import SymanovaError
from symanova._inference.diagnostics.residuals import RowFit
from symanova._inference.diagnostics.scales import Scale, better_scale
from symanova._inference.diagnostics.spreads import NOMINAL_LEVEL, has_variance, true_levels, unequal_variances
from symanova._inference.diagnostics.wild_values import wild_rows
from symanova._inference.loading.observed import Observed
from symanova._inference.means.model import CellMeanModel
from symanova._notes import USERS_CHOICE, Advice, Kind, Note
from symanova._text import listed

_MOST_FOR_SHAPIRO = 5000
"""SciPy does not vouch for the p-value of more residuals."""
_LEAST_DF_FOR_SHAPIRO = 3
"""The test needs three values, and residuals are only as many free values as they have df."""
_LEAST_FOR_BROWN_FORSYTHE = 3
"""In some cell. Two observations are always equally far from their median."""
_ROUNDING = 1e-20
"""A sum of squares this small beside the total is of deviations in the tenth digit, and is taken as 0."""
_MOST_CELLS_FOR_NOTES = 500
"""The notes come unasked, so they must not slow a large design down."""
_LEAST_DF_FOR_NOTES = 4
"""Of error. With one row left out, that leaves the three that `wild_rows` needs."""
_LOWEST_HARMLESS_LEVEL = 0.03
_HIGHEST_HARMLESS_LEVEL = 0.065
"""For a test at 5%. The upper bound is the nearer, since rejecting too often does more harm than too seldom."""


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


def _shapiro_wilk(residuals: Floats, df: int) -> Check | None:
    from scipy import stats

    if df < _LEAST_DF_FOR_SHAPIRO or len(residuals) > _MOST_FOR_SHAPIRO or not residuals.any():
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # SciPy takes a range that is tiny in absolute terms as none, so the units are removed.
        statistic, pvalue = stats.shapiro(residuals / np.abs(residuals).max())
    return Check(float(statistic), float(pvalue))


def _cell_medians(cell: Codes, y: Floats, n: Codes) -> Floats:
    ordered = y[np.lexsort((y, cell))]
    starts = np.cumsum(n) - n
    return (ordered[starts + (n - 1) // 2] + ordered[starts + n // 2]) / 2


def _brown_forsythe(cell: Codes, y: Floats) -> Check | None:
    """The one-way F test of each value's distance from its cell's median."""
    n = np.bincount(cell)
    if len(n) == 1 or n.max() < _LEAST_FOR_BROWN_FORSYTHE:
        return None
    distances = np.abs(y - _cell_medians(cell, y, n)[cell])
    means = np.bincount(cell, distances) / n
    within = ((distances - means[cell]) ** 2).sum()
    if within <= _ROUNDING * (distances @ distances):
        return None
    between = n @ (means - distances.mean()) ** 2
    df_between = len(n) - 1
    df_within = len(y) - len(n)
    statistic = float(between / df_between / (within / df_within))
    return Check(statistic, float(special.fdtrc(df_between, df_within, statistic)))


def checks_of(cell: Codes, residuals: Floats, df: int) -> Checks:
    """`cell` is each residual's, and `df` are those of them all."""
    return Checks(normality=_shapiro_wilk(residuals, df), equal_variances=_brown_forsythe(cell, residuals))


def spread_notes(mean_model: CellMeanModel, nulls: Sequence[MeansNull]) -> list[Note]:
    """Where Bartlett's test finds the variances unequal, and Box's approximation says that a level suffers."""
    strata = mean_model.strata
    if len(strata.n) > _MOST_CELLS_FOR_NOTES:
        return []
    unequal = unequal_variances(strata)
    if unequal is None:
        return []
    variances, pooled = unequal
    levels = true_levels(mean_model, nulls, variances / pooled)
    harmed = [term for term, level in levels.items() if not _LOWEST_HARMLESS_LEVEL < level < _HIGHEST_HARMLESS_LEVEL]
    if not harmed:
        return []
    low, high = np.sqrt([variances.min(), variances.max()])
    rates = listed(f"{term} about {levels[term]:.0%}" for term in harmed)
    finding = (
        f"The cells' standard deviations run from {low:.3g} to {high:.3g}, so a test at the {NOMINAL_LEVEL:.0%} level "
        f"rejects a true hypothesis for {rates} of the time."
    )
    if not has_variance(strata).all():
        remedy = "Consider --variances unequal, after merging or dropping the cells that give no variance of their own."
        return [Note(Kind.DOUBT, f"{finding} {remedy}", about=harmed)]
    advice = [Advice(give={"variances": "unequal"}, leave_out=("method",))]
    return [Note(Kind.DOUBT, f"{finding} Consider --variances unequal.", about=harmed, advice=advice)]


def _row_fit(observed: Observed, mean_model: CellMeanModel) -> RowFit | None:
    """None if the rows were not kept, the design is large, or too little is left to judge a row by."""
    if observed.cells.rows is None or len(mean_model.n) > _MOST_CELLS_FOR_NOTES:
        return None
    if observed.cells.n.sum() - mean_model.rank < _LEAST_DF_FOR_NOTES:
        return None
    fit = RowFit(observed, mean_model)
    return fit if fit.residuals(fit.y).any() else None


def _wild_note(fit: RowFit, rows: Sequence[int]) -> Note:
    formula = fit.mean_model.formula
    values = listed(f"{fit.y[row]:.6g} in row {fit.numbers[row]}" for row in rows)
    # The value shown of a derived response, such as log(y), is not the one in the data.
    it_is = "the row holds" if formula.response in formula.derived else "it is"
    words = (
        f"A value of {formula.response} lies far from the model: {values}. Check it; if {it_is} a code for no value, "
        "name it with --missing."
    )
    return Note(Kind.DOUBT, words, about=[str(formula.response)], advice=[Advice(give={"missing": USERS_CHOICE})])


def _scale_note(response: str, scale: Scale) -> Note:
    words = (
        f"The spread of {response} grows with its mean, or its errors are skewed. The model fits better with "
        f"{scale.written.format(response)} as the response."
    )
    return Note(Kind.DOUBT, words, about=[response])


def _df_of_fewest_units(observed: Observed) -> float:
    """Of the random term, or the subjects, with the fewest classes. It is infinite if there are none."""
    units = [without(term, observed.covariates) for term in observed.structure.random]
    units += [effect.group for effect in observed.formula.slopes]
    if observed.visits:
        units.append(observed.visits.subject)
    return min((observed.classes.size(term) - 1 for term in units), default=np.inf)


def _wild_note_about(observed: Observed, *, fixed_alone: bool) -> Note | None:
    """Judge the rows about the fixed terms alone, or with the random ones fitted as if they were fixed."""
    structure = observed.structure
    terms = [term for term in structure.terms if not (fixed_alone and term in structure.random)]
    # The cells are counted first, since a large mean model is slow to make.
    factors = without(structure.join(*terms), observed.covariates)
    if observed.classes.size(factors) > _MOST_CELLS_FOR_NOTES:
        return None
    most_df = _df_of_fewest_units(observed) if fixed_alone else np.inf
    try:
        fit = _row_fit(observed, observed.mean_model(fixed=fixed_alone))
        rows = wild_rows(fit, fit.y, most_df) if fit else []
    except SymanovaError:  # Terms that cannot be fitted as fixed ones just give no note.
        return None
    return _wild_note(fit, rows) if fit and rows else None


def wild_notes(observed: Observed) -> list[Note]:
    """Name any wild value, whatever the error model.

    A row is judged twice. About the fixed terms alone its residual holds the random effects too, so the variance
    there has no more df than the random term with the fewest classes. With the random terms fitted as well, a smaller
    error shows, but none in a row that is alone in its class.
    """
    if observed.cells.rows is None:
        return []
    note = _wild_note_about(observed, fixed_alone=True)
    if note is None and observed.structure.random:
        note = _wild_note_about(observed, fixed_alone=False)
    return [] if note is None else [note]


def row_notes(observed: Observed, mean_model: CellMeanModel, one_variance: bool) -> list[Note]:
    """Name a wild value, or with `one_variance` a scale that fits better and may make it tame."""
    response = observed.formula.response
    if not one_variance or response in observed.formula.derived:
        return wild_notes(observed)
    notes: list[Note] = []
    if fit := _row_fit(observed, mean_model):
        scale = better_scale(fit)
        rows = wild_rows(fit, fit.y)
        if scale is not None:
            is_wild_on_both = bool(rows and wild_rows(fit, scale.y))
            if not is_wild_on_both:
                return [_scale_note(str(response), scale)]
        if rows:
            notes.append(_wild_note(fit, rows))
    if observed.mixed or observed.visits:
        return wild_notes(observed)
    return notes  # With fixed terms alone, `wild_notes` would only make the same fit again.
