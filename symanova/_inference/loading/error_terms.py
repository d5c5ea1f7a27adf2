"""What Error(...) makes of the data: the strata of R's aov.

Complete repeated measures, as Error(id/(A*B)) describes them, have the same F ratios either way. Those are loaded with
visits, so that they also get their corrections for sphericity. All other units become random terms, and stay in the
formula's `error_terms` for the error model of strata.
"""

from dataclasses import replace
from itertools import combinations
from math import prod

import numpy as np

from symanova._derivation.algebra.spaces import span
from symanova._design.formula import Term
from symanova._design.names import LIKE_A_BLOCK
from symanova._design.structure import MEAN, Structure, contains, meet, without
from symanova._design.units import coarsest_first, refuse_covariates_as_units, with_random_units
from symanova._inference.loading.error_options import sole_subject
from symanova._inference.loading.observed import Observed
from symanova._inference.loading.subjects import Visits, check_measured_twice, find_visits
from symanova._notes import USERS_CHOICE, Advice, Kind, Note
from symanova._text import listed, quoted


def _fixed_terms(observed: Observed) -> list[Term]:
    return [term for term in observed.structure.terms if term not in observed.structure.random]


def _fixed_factors(observed: Observed) -> Term:
    return without(observed.structure.join(*_fixed_terms(observed)), observed.covariates)


def _covariates_among_units(observed: Observed) -> Term:
    return meet(observed.covariates, sum(observed.formula.error_terms, ()))


# Repeated measures


def subject_of_repeated_measures(observed: Observed, *, corrected: bool) -> Term:
    """The subject, if the data are to be read as repeated measures. `corrected` is whether a correction was named."""
    formula = observed.formula
    subject = sole_subject(formula)
    if not subject or meet(subject, observed.covariates) or any(contains(t, subject) for t in _fixed_terms(observed)):
        return ()
    if _covariates_among_units(observed):
        return subject  # Its values are the occasions.

    visits, _ = find_visits(observed.cells, subject, (), _fixed_factors(observed), observed.covariates)
    named_occasions = without(meet(formula.columns, sum(formula.error_terms, ())), subject)
    if named_occasions and not contains(named_occasions, visits.occasions):
        return ()
    visits = replace(visits, occasions=named_occasions or visits.occasions)
    has_same_f = (
        _is_complete(observed, visits)
        and _has_every_error(observed, subject, visits.occasions, corrected=corrected)
        and _tests_as_aov_does(observed, visits)
        and _leaves_df_between_subjects(observed, visits)
    )
    return subject if has_same_f else ()


def _is_complete(observed: Observed, visits: Visits) -> bool:
    """Whether every subject has every combination of the occasions equally often, and nothing else changes."""
    size = observed.classes.size
    if not visits.occasions or visits.changing or np.ptp(observed.cells.n) or size(visits.subject) < 2:
        return False
    planned = size(visits.subject) * prod(size((factor,)) for factor in visits.occasions)
    return planned == size((*visits.subject, *visits.occasions)) == len(observed.cells.n)


def _has_every_error(observed: Observed, subject: Term, occasions: Term, *, corrected: bool) -> bool:
    """Whether Error(...) has the subjects by each term within them.

    With one trial the last of those is the residual, and could be left out. But Error(block/(A + B)) is how a strip
    plot is written, so with several factors that is taken for repeated measures only if a correction is named.
    """
    written = {frozenset(term) for term in observed.formula.error_terms}
    if observed.cells.n[0] == 1 and (len(occasions) == 1 or corrected):
        written.add(frozenset((*subject, *occasions)))
    return len(written) == 2 ** len(occasions)


def _tests_as_aov_does(observed: Observed, visits: Visits) -> bool:
    """Whether each term lies in one stratum, and those that share a stratum can be taken in the formula's order."""
    terms = _fixed_terms(observed)
    for term in terms:
        if any(without(term, [factor]) not in (MEAN, *terms) for factor in meet(term, visits.occasions)):
            return False
    if not observed.formula.intercept:
        return False
    in_r_order = all(
        len(earlier) <= len(later) or meet(earlier, visits.occasions) != meet(later, visits.occasions)
        for earlier, later in combinations(terms, 2)
    )
    return in_r_order or _order_is_immaterial(observed, visits)


def _leaves_df_between_subjects(observed: Observed, visits: Visits) -> bool:
    """If it does not, repeated measures are refused, where strata still give the sums of squares."""
    classes = observed.classes
    subjects = classes.firsts(visits.subject)
    if len(subjects) > classes.size(visits.between) * (1 + len(observed.covariates)):
        return True
    values = dict(zip(observed.covariates, observed.cells.means[subjects, 1:].T, strict=False))
    columns = [np.ones((len(subjects), 1))]
    for term in _fixed_terms(observed):
        groups = meet(term, visits.between)
        indicators = np.eye(classes.size(groups))[classes.classes(groups)[subjects]]
        slopes = [values[name][:, None] for name in meet(term, observed.covariates)]
        columns.append(indicators * slopes[0] if slopes else indicators)
    return span(np.hstack(columns)).shape[1] < len(subjects)


def _order_is_immaterial(observed: Observed, visits: Visits) -> bool:
    """Whether there is at most one variable between subjects, or their groups are crossed and of one size."""
    if len(visits.between) + len(observed.covariates) <= 1:
        return True
    classes = observed.classes
    group_sizes = np.bincount(classes.classes(visits.between))
    is_full = len(group_sizes) == prod(classes.size((factor,)) for factor in visits.between)
    return not observed.covariates and is_full and not np.ptp(group_sizes)


def as_aov_would(observed: Observed, *, explain_correction: bool) -> Observed:
    """Repeated measures from Error(...), with the terms in sequence if that matters. Notes say where aov differs."""
    visits = observed.visits
    if visits is None:
        return observed
    covariates = _covariates_among_units(observed)
    if covariates:
        return _with_notes(observed, [_note_on_covariate(covariates[0])])
    observed = replace(observed, visits=replace(visits, in_sequence=not _order_is_immaterial(observed, visits)))
    if not explain_correction or all(observed.classes.size((factor,)) == 2 for factor in visits.occasions):
        return observed
    words = (
        f"Each {':'.join(visits.subject)} has every level of {listed(visits.occasions)}, so these are taken as "
        "repeated measures. The F ratios are those of R's aov, and --correction none gives its p-values too, which "
        "suits treatments that were randomized to plots."
    )
    advice = Advice(give={"correction": "none"})
    return _with_notes(observed, [Note(Kind.METHOD, words, about=visits.subject, advice=[advice])])


def _note_on_covariate(name: str) -> Note:
    words = (
        f"The covariate {name} is inside Error(...), so its values are taken as the occasions of repeated "
        "measures. R's aov would give each subject a slope instead, as a random slope does here."
    )
    return Note(Kind.DESIGN, words, about=[name])


# Strata


def in_strata(observed: Observed) -> Observed:
    """With a random term for each unit, but for the single observations and for units that divide nothing."""
    formula = observed.formula
    _check_units(observed)
    classes = observed.classes
    units: list[Term] = []
    idle: dict[Term, Term] = {}
    for unit in coarsest_first(formula.error_terms, classes.determines):
        same = next((earlier for earlier in (MEAN, *units) if classes.determines(earlier, unit)), None)
        if same is None:
            units.append(unit)
        else:
            idle[unit] = same

    observations = observed.cells.n.sum()
    larger_units = [unit for unit in units if classes.size(unit) < observations]
    # The random terms keep the order in which they were written, which is that of their rows.
    mixed = with_random_units(formula, (unit for unit in formula.error_terms if unit in larger_units))
    notes = [*_notes_on_idle_units(idle), *_notes_on_subjects(observed)]
    if not larger_units:
        words = f"no label of {listed(map(':'.join, units))} occurs in more than one row, so there is one stratum."
        notes.append(Note(Kind.DESIGN, words, about=units[0], warning=True))
    structure = replace(Structure.of(mixed), random_under=observed.structure.random_under)
    return _with_notes(replace(observed, formula=replace(mixed, error_terms=tuple(units)), structure=structure), notes)


def _with_notes(observed: Observed, notes: list[Note]) -> Observed:
    return replace(observed, cells=replace(observed.cells, notes=(*observed.cells.notes, *notes)))


def _check_units(observed: Observed) -> None:
    formula = observed.formula
    refuse_covariates_as_units(formula, observed.covariates)
    first = formula.error_terms[0]
    size = observed.classes.size(first)
    if size == 1:
        raise formula.error(
            f"Every row has the same level of {quoted(':'.join(first))}, so it divides them into no units. Take it out "
            "of Error(...).",
            first[0],
        )
    if len(formula.error_terms) > 1 and sole_subject(formula):
        # Nothing can be nested in a single observation.
        check_measured_twice(int(observed.cells.n.sum()), size, ":".join(first), named_in="formula")


def _notes_on_idle_units(idle: dict[Term, Term]) -> list[Note]:
    """`idle` has each unit that divides nothing, and the earlier one with the same classes."""
    notes = []
    for unit, same in idle.items():
        name = ":".join(unit)
        reason = f"has the same classes as {':'.join(same)}" if same else "has one level"
        words = (
            f"in Error(...), {name} {reason}, so it has no stratum. Write a larger unit before those within it, as in "
            "block/plot, and leave out a factor that is constant within the unit before it."
        )
        notes.append(Note(Kind.DESIGN, words, about=[name], warning=True))
    return notes


def _notes_on_subjects(observed: Observed) -> list[Note]:
    """For a unit that may be a subject, since then repeated measures assume less."""
    subject = sole_subject(observed.formula)
    if not subject or any(map(LIKE_A_BLOCK.fullmatch, subject)) or meet(subject, _fixed_factors(observed)):
        return []
    if observed.classes.determines(subject, _fixed_factors(observed)):
        return []
    name = ":".join(subject)
    words = (
        f"Error(...) gives strata, as in R's aov, with no correction for sphericity. If these are repeated measures, "
        f"--subject {name} in place of Error(...) assumes less and copes better with missing visits. Add --within if "
        "subjects' labels are reused across groups."
    )
    advice = Advice(give={"formula": USERS_CHOICE, "subject": name, "within": USERS_CHOICE})
    return [Note(Kind.METHOD, words, about=subject, advice=[advice])]
