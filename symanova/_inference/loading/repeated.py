"""Make repeated measures of data that have a subject, or of a plan."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from symanova import _limits
from symanova._data.cells import Cells
from symanova._design.classes import places_within
from symanova._design.formula import Formula, Term
from symanova._design.structure import meet, without
from symanova._errors import SymanovaError
from symanova._inference.loading.error_as_strata import in_strata
from symanova._inference.loading.observed import Observed
from symanova._inference.loading.roles import Roles
from symanova._inference.loading.subjects import (
    OPTIONS_FOR_SUBJECTS,
    Visits,
    check_measured_twice,
    find_visits,
    with_visit_notes,
)
from symanova._notes import USERS_CHOICE, Advice


def with_visits(observed: Observed, roles: Roles, read_with_factor: Callable[[str], Cells]) -> Observed:
    """With `visits`, unless Error(...) turns out to describe a split plot.

    `read_with_factor` gives the cells again, with a covariate as one more factor.
    """
    cells = observed.cells
    error_terms = observed.formula.error_terms
    fixed_factors = without(roles.fixed, roles.covariates)
    visits, notes = find_visits(cells, roles.subject, roles.within, fixed_factors, roles.covariates)

    changing_covariates = meet(roles.covariates, visits.changing)
    if changing_covariates and not visits.occasions:
        # Time enters only as a slope, and its values are the occasions.
        cells = read_with_factor(changing_covariates[0])
        visits = replace(visits, occasions=changing_covariates[:1])
    if len(error_terms) > 1 and not roles.within:
        in_error = sum(error_terms, ())
        if without(visits.occasions, in_error):
            return in_strata(observed)
        named_within = without(meet(observed.formula.columns, in_error), (*roles.subject, *roles.covariates))
        visits = replace(visits, occasions=named_within or visits.occasions)

    _check_occasions(observed, cells, visits, roles)
    visits = replace(visits, timelines={factor: cells.timeline(factor, visits.subject) for factor in visits.occasions})
    cells = replace(cells, notes=(*cells.notes, *notes))
    return replace(
        observed, cells=with_visit_notes(cells, visits, guessed=not (roles.within or error_terms)), visits=visits
    )


def _check_occasions(observed: Observed, cells: Cells, visits: Visits, roles: Roles) -> None:
    subject = ":".join(visits.subject)
    has_one_occasion = bool(visits.occasions) and all(len(cells.levels[factor]) == 1 for factor in visits.occasions)
    if not has_one_occasion:
        is_in_formula = bool(observed.formula.error_terms)
        check_measured_twice(
            int(cells.n.sum()),
            observed.classes.size(roles.subject),
            ":".join(roles.subject),
            named_in="formula" if is_in_formula else "subject",
            could_be_independent=not is_in_formula,
        )
    if roles.within and not has_one_occasion and observed.classes.size(visits.subject) == cells.n.sum():
        raise SymanovaError(
            f"No subject is measured at two levels of {':'.join(roles.within)}. Name in --within what changes within "
            "a subject.",
            advice=[Advice(give={"within": USERS_CHOICE})],
        )
    if not visits.occasions:
        raise SymanovaError(
            f"Nothing in the formula changes within {subject}. Name the occasions in --within, or name no subject "
            f"and write (1|{subject}), with no option for repeated measures.",
            advice=[
                Advice(give={"within": USERS_CHOICE}),
                Advice(give={"formula": USERS_CHOICE}, leave_out=OPTIONS_FOR_SUBJECTS),
            ],
        )


def _planned_occasions(formula: Formula, subject: Term, within: Term) -> Term:
    """Those that were named, or else the model's factors in Error(...)."""
    return within or without(meet(formula.variables, sum(formula.error_terms, ())), subject)


def check_planned_subject(formula: Formula, subject: Term, within: Term) -> None:
    """Before the plan is read, since the subject is no column of it."""
    if subject and (len(subject) > 1 or not _planned_occasions(formula, subject, within)):
        one_name = {"formula": USERS_CHOICE} if formula.error_terms else {"subject": USERS_CHOICE}
        raise SymanovaError(
            "A plan of repeated measures needs one name for the subject, which is not a column, and its occasions in "
            "--within.",
            advice=[Advice(give={**one_name, "within": within or USERS_CHOICE})],
        )


def with_planned_subjects(observed: Observed, roles: Roles) -> Observed:
    """A plan's n is a number of subjects. Where it falls from one occasion to the next, they drop out."""
    cells = observed.cells
    within = _planned_occasions(observed.formula, roles.subject, roles.within)
    _limits.check(int(cells.n.sum()), _limits.CELLS, "observations in a study", "Use a smaller n.")

    # Each cell becomes n visits, by the subjects 1 to n of its group.
    cell_of_visit = np.repeat(np.arange(len(cells.n)), cells.n)
    copies = cells.copies(cell_of_visit)
    one_each = replace(
        copies,
        codes=np.vstack([copies.codes, places_within(cell_of_visit)]),
        levels={**cells.levels, roles.subject[0]: [str(k + 1) for k in range(cells.n.max())]},
        n=np.ones_like(cell_of_visit),
    )
    between = without(tuple(cells.levels), within)
    visits = Visits(subject=(*between, *roles.subject), occasions=within, between=between, changing=())
    return replace(observed, cells=one_each, visits=visits)
