"""Notes for a model that takes all differences within a unit to vary alike, where the data say that they do not.

A random intercept makes that assumption, and so do equally correlated errors. It is judged by John's test, which is
a function of Greenhouse and Geisser's epsilon, and which unlike Mauchly's needs no more units than occasions.
"""

from math import prod

import numpy as np
from scipy import special

from symanova._derivation.algebra.spaces import Floats, class_sums
from symanova._design.formula import Term
from symanova._design.names import LIKE_A_BLOCK, LIKE_A_TIME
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
    for unit in _units(observed):
        between = tuple(factor for factor in fixed if classes.determines(unit, (factor,)))
        varying = without(fixed, between)
        is_plot = _is_plot_of_a_block(observed, unit)
        for factor in filter(LIKE_A_TIME.fullmatch, varying) if is_plot else varying:
            totals = _totals_of_complete_units(observed, residuals, unit, factor)
            if totals is None:
                continue
            epsilon = departure_from_sphericity(totals, len(totals) - classes.size(between))
            if epsilon is None:
                continue
            if not is_plot and _could_be_subject(observed, unit, varying):
                return [_subject_note(observed, unit, factor, epsilon)]
            if LIKE_A_TIME.fullmatch(factor):
                return [_plots_note(observed, unit, factor, epsilon)]
            if unequal_variances and factor in (observed.variance_by or fixed):
                return []
            return [_block_note(observed, unit, factor, epsilon)]
    return []


def _units(observed: Observed) -> list[Term]:
    """The outermost random terms, after any unit within them, such as a patient in a clinic or a plot in a block."""
    terms = [effect.term for effect in observed.effects]
    outermost = minimal(terms)
    inner = [term for term in terms if term not in outermost]
    units = [term for term in inner if _is_one_unit(observed, term) or _is_plot_of_a_block(observed, term)]
    return [*sorted(units, key=len, reverse=True), *outermost]


def _is_one_unit(observed: Observed, term: Term) -> bool:
    """Not an interaction, such as that of subjects with a treatment."""
    own_factors = observed.nested.live(term)
    return len(own_factors) == 1 and own_factors[0] in observed.structure.sampled


def _is_plot_of_a_block(observed: Observed, term: Term) -> bool:
    """The interaction of blocks with treatments, of which none is time."""
    own_factors = observed.nested.live(term)
    return (
        len(own_factors) > 1
        and any(map(LIKE_A_BLOCK.fullmatch, own_factors))
        and not any(map(LIKE_A_TIME.fullmatch, term))
    )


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


def _could_be_subject(observed: Observed, unit: Term, varying: Term) -> bool:
    """`varying` are the fixed factors that change within the unit.

    Another random factor may hold the unit, but one that changes within it would be lost as repeated measures. A unit
    that is named like a block is a subject only if nothing but time changes within it.
    """
    if not observed.classes.determines(unit, observed.structure.sampled):
        return False
    return not LIKE_A_BLOCK.fullmatch(observed.nested.live(unit)[-1]) or all(map(LIKE_A_TIME.fullmatch, varying))


def _finding(observed: Observed, unit: Term, factor: str, epsilon: float) -> str:
    own_factors = observed.nested.live(unit)
    name = ":".join(own_factors) if _is_plot_of_a_block(observed, unit) else own_factors[-1]
    return (
        f"Within {name}, differences between levels of {factor} do not vary alike "
        f"(sphericity fails: ε = {epsilon:.2f}), so tests of {factor} reject too often."
    )


def _subject_note(observed: Observed, unit: Term, factor: str, epsilon: float) -> Note:
    name = observed.nested.live(unit)[-1]
    labels_are_reused = not observed.classes.determines((name,), unit)
    subject = ":".join((*without(unit, [name]), name)) if labels_are_reused else name
    words = (
        f"{_finding(observed, unit, factor, epsilon)} If these are repeated measures, use --subject {subject} in "
        f"place of the random terms that have {name}."
    )
    advice = Advice(give={"formula": USERS_CHOICE, "subject": subject}, leave_out=("random", "restricted"))
    return Note(Kind.DOUBT, words, about=[factor], advice=[advice])


def _plots_note(observed: Observed, unit: Term, time: str, epsilon: float) -> Note:
    """A plot is a class of the unit and of every factor, other than time, that changes within the unit."""
    classes = observed.classes
    others = without(observed.structure.factors, [time])
    plots = (*(factor for factor in others if not classes.determines(unit, (factor,))), *unit)
    larger_units = [
        f"(1|{':'.join(term)})"
        for _, term, _ in observed.effects
        if classes.determines(plots, term) and not classes.determines(term, plots)
    ]
    random_part = f"just {' + '.join(larger_units)}" if larger_units else "nothing"
    words = (
        f"{_finding(observed, unit, time, epsilon)} If the same plots were measured at each level of {time}, name the "
        f"plots, as in --subject {':'.join(plots)}, and write {random_part} for the random terms or Error(...)."
    )
    advice = Advice(give={"formula": USERS_CHOICE, "subject": ":".join(plots)}, leave_out=("random", "restricted"))
    return Note(Kind.DOUBT, words, about=[time], advice=[advice])


def _block_note(observed: Observed, unit: Term, factor: str, epsilon: float) -> Note:
    """Treatments are randomized in a block, so the cause is unequal variances."""
    words = _finding(observed, unit, factor, epsilon)
    if any(factor in term for term in observed.structure.random):
        # The differences vary through that random term, which has one variance whatever is asked.
        return Note(Kind.DOUBT, words, about=[factor])
    words += f" With --variance-by {factor} each level has a variance of its own."
    advice = Advice(give={"variance_by": factor}, leave_out=("variances", "method", "restricted"))
    return Note(Kind.DOUBT, words, about=[factor], advice=[advice])
