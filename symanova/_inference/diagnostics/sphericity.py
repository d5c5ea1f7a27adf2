"""Notes for a model that takes all differences within a unit to vary alike, where the data say that they do not.

A random intercept makes that assumption, and so do equally correlated errors. It is judged by John's test, which is
a function of Greenhouse and Geisser's epsilon, and which unlike Mauchly's needs no more units than occasions.
"""

import re
from math import prod

import numpy as np
from scipy import special

from symanova._derivation.algebra.spaces import Floats, class_sums
from symanova._design.formula import Term
from symanova._design.structure import minimal, without
from symanova._inference.loading.observed import Observed
from symanova._notes import USERS_CHOICE, Advice, Kind, Note

_CHANCE = 0.005
"""Of a needless note, on data that are spherical."""
_LOW_EPSILON = 0.8
"""Above it the size of an F test is little affected, however sure the departure is."""
_LEAST_DF = 3
"""With fewer, John's chi-square approximation says nothing."""
_MOST_LEVELS = 100
_MOST_EMPTY = 4
"""A grid of units by levels is not built if it is wider than the first, or this many times the size of the data."""
_BLOCK = re.compile(r"(?i)(.*[_. ])?(rep(s|licates?|lication)?|blocks?|blk|batch|plot|site|field|bench)([_. \d].*)?")
"""The name of a unit whose treatments go to separate plots or specimens, so that it is no subject."""


def departure_from_sphericity(residuals: Floats, df: float) -> float | None:
    """Epsilon, if it is low and John's test finds that no accident. `residuals` have a row for each unit."""
    contrasts = residuals.shape[1] - 1
    centred = residuals - residuals.mean(axis=1, keepdims=True)
    products = centred.T @ centred
    if contrasts < 2 or df < _LEAST_DF or not products.any():
        return None
    epsilon = float(np.trace(products) ** 2 / (contrasts * (products**2).sum()))
    statistic = (df * contrasts + 2) * (1 / epsilon - 1) / 2
    chance = special.chdtrc(contrasts * (contrasts + 1) / 2 - 1, statistic)
    return epsilon if chance < _CHANCE and epsilon < _LOW_EPSILON else None


def sphericity_notes(observed: Observed, *, unequal_variances: bool) -> list[Note]:
    """For the first random intercept and fixed factor that fail, if any do."""
    if observed.formula.slopes or observed.visits or observed.covariates:
        return []
    classes = observed.classes
    fixed = without(observed.structure.factors, observed.structure.sampled)
    fixed_cell = classes.classes(fixed)
    y = observed.cells.means[:, 0]
    residuals = y - (class_sums(fixed_cell, y) / np.bincount(fixed_cell))[fixed_cell]
    for unit in minimal([effect.term for effect in observed.effects]):
        between = tuple(factor for factor in fixed if classes.determines(unit, (factor,)))
        for factor in without(fixed, between):
            totals = _totals_of_complete_units(observed, residuals, unit, factor)
            if totals is None:
                continue
            epsilon = departure_from_sphericity(totals, len(totals) - classes.size(between))
            if epsilon is not None:
                has_own_variances = unequal_variances and factor in (observed.variance_by or fixed)
                return _notes(observed, unit, factor, epsilon, has_own_variances)
    return []


def _totals_of_complete_units(observed: Observed, residuals: Floats, unit: Term, factor: str) -> Floats | None:
    """A row for each unit that has all its cells, and a column for each level. None if that would be too large."""
    classes = observed.classes
    shape = (classes.size(unit), classes.size((factor,)))
    if prod(shape) > _MOST_EMPTY * len(residuals) or shape[1] > _MOST_LEVELS:
        return None
    place = classes.classes(unit) * shape[1] + classes.classes((factor,))
    totals = np.bincount(place, residuals, prod(shape)).reshape(shape)
    counts = np.bincount(place, minlength=prod(shape)).reshape(shape)
    return totals[(counts == counts.max()).all(axis=1)]


def _could_be_subject(observed: Observed, unit: Term) -> bool:
    """Not if it is named like a block, nor if some random term would be lost by the change to repeated measures."""
    nested = observed.nested
    other_random_factors = without(observed.structure.sampled, unit)
    return not other_random_factors and not _BLOCK.fullmatch(nested.live(unit)[-1])


def _notes(observed: Observed, unit: Term, factor: str, epsilon: float, has_own_variances: bool) -> list[Note]:
    name = observed.nested.live(unit)[-1]
    words = (
        f"Within {name}, differences between levels of {factor} do not vary alike (sphericity fails: "
        f"ε = {epsilon:.2f}), so tests of {factor} reject too often."
    )
    advice = []
    if _could_be_subject(observed, unit):
        labels_are_reused = not observed.classes.determines((name,), unit)
        subject = ":".join((*without(unit, [name]), name)) if labels_are_reused else name
        words += f" If these are repeated measures, use --subject {subject} in place of the random terms."
        advice.append(Advice(give={"formula": USERS_CHOICE, "subject": subject}, leave_out=("random", "restricted")))
    elif has_own_variances:
        return []  # The model already does what can be done for a block.
    else:
        words += f" With --variance-by {factor} each level has a variance of its own."
        advice.append(Advice(give={"variance_by": factor}, leave_out=("variances", "method", "restricted")))
    return [Note(Kind.DOUBT, words, about=[factor], advice=advice)]
