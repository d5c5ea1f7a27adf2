"""When Error(...) names the subjects of repeated measures, and not just units.

There are two cases. An option may ask for repeated measures, which is known before the data are read. Or the data may
be complete repeated measures, whose F ratios are those of the strata: they are then loaded with visits, so that they
also get their corrections for sphericity. In every other case error_as_strata.py takes over.
"""

from dataclasses import replace
from itertools import combinations
from math import prod

import numpy as np

from symanova._data.table import Table
from symanova._derivation.algebra.spaces import span
from symanova._design.formula import Formula, Term
from symanova._design.structure import MEAN, contains, meet, without
from symanova._errors import SymanovaError
from symanova._inference.loading.observed import Observed
from symanova._inference.loading.subjects import Visits, find_visits
from symanova._notes import USERS_CHOICE, Advice, Kind, Note
from symanova._request.request import Request
from symanova._text import listed

_ONLY_FOR_SUBJECTS = ("subject", "within", "covariance", "drop_incomplete", "wide", "columns")


# By the options


def asks_for_subjects(formula: Formula, table: Table, request: Request, *, is_plan: bool) -> bool:
    if any(map(request.peek, _ONLY_FOR_SUBJECTS)):
        return True
    subject = formula.sole_subject
    if not subject:
        return False
    if is_plan:
        # A plan's n counts subjects. Units of another kind have their levels in the plan, and a variance in 'true'.
        has_levels = all(table.has(name) or name in (request.peek("levels") or ()) for name in subject)
        return not (has_levels and request.gave("true"))
    return bool(request.peek("method") == ("welch",))


def subject_of_error(formula: Formula, named: Term) -> Term:
    """`named` is the subject that the option gives, if any."""
    subject = formula.sole_subject
    if not subject or named not in ((), subject):
        raise SymanovaError(
            "With an option for repeated measures, write Error(id) or Error(id/(A*B)), with the one subject first. "
            "For other units, leave those options out."
        )
    return subject


# By the data


def _covariates_among_units(observed: Observed) -> Term:
    return meet(observed.covariates, sum(observed.formula.error_terms, ()))


def _wants_strata(observed: Observed, request: Request) -> bool:
    """Whether the question is one for which the strata and repeated measures differ, and the strata are meant."""
    if request.command == "compare":
        # Repeated measures give each difference a variance of its own. Error(block) asks for the pooled one.
        return len(observed.formula.error_terms) == 1
    # Components are of random terms, and so are the variances in a plan that gives its units' levels.
    return request.command == "components" or (request.command == "power" and observed.summarized)


def subject_by_data(observed: Observed, request: Request) -> Term:
    """The subject, if the data are to be read as repeated measures."""
    formula = observed.formula
    subject = formula.sole_subject
    if not subject or meet(subject, observed.covariates) or any(contains(t, subject) for t in observed.fixed_terms):
        return ()
    if _covariates_among_units(observed):
        return () if request.command == "components" else subject  # Its values are the occasions.
    if _wants_strata(observed, request):
        return ()

    visits, _ = find_visits(observed.cells, subject, (), observed.fixed_factors, observed.covariates)
    named_occasions = without(meet(formula.columns, sum(formula.error_terms, ())), subject)
    if named_occasions and not contains(named_occasions, visits.occasions):
        return ()
    if not named_occasions and visits.subject != subject:
        return ()  # What looks like labels reused in each group may be a block that has lost a treatment.
    visits = replace(visits, occasions=named_occasions or visits.occasions)
    has_same_f = (
        _is_complete(observed, visits)
        and _has_every_error(observed, subject, visits.occasions, corrected=request.gave("correction"))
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
    terms = observed.fixed_terms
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
    for term in observed.fixed_terms:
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


def as_aov_would(observed: Observed, request: Request) -> Observed:
    """Repeated measures from Error(...), with the terms in sequence if that matters. Notes say where aov differs."""
    visits = observed.visits
    if visits is None:
        return observed
    covariates = _covariates_among_units(observed)
    if covariates:
        return observed.with_notes([_note_on_covariate(covariates[0])])
    observed = replace(observed, visits=replace(visits, in_sequence=not _order_is_immaterial(observed, visits)))
    subject = ":".join(observed.formula.sole_subject)
    if len(visits.subject) > len(observed.formula.sole_subject):
        words = (
            f"R's aov would take each label of {subject} for one unit, and give other F ratios. If it is one unit, "
            "write random terms in place of Error(...), as in (1|block/plot)."
        )
        advice = Advice(give={"formula": USERS_CHOICE})
        return observed.with_notes([Note(Kind.DESIGN, words, about=visits.subject, advice=[advice], warning=True)])
    # Only the ordinary F tests of a table have a correction to speak of, and only with more than two levels.
    other_tests = observed.mixed or any(map(request.gave, ("correction", "method", "variances", "variance_by")))
    has_two_levels = all(observed.classes.size((factor,)) == 2 for factor in visits.occasions)
    if request.command != "anova" or other_tests or has_two_levels:
        return observed
    words = (
        f"Each {subject} has every level of {listed(visits.occasions)}, so these are taken as "
        "repeated measures. The F ratios are those of R's aov, and --correction none gives its p-values too, which "
        "suits treatments that were randomized to plots."
    )
    advice = Advice(give={"correction": "none"})
    return observed.with_notes([Note(Kind.METHOD, words, about=visits.subject, advice=[advice])])


def _note_on_covariate(name: str) -> Note:
    words = (
        f"The covariate {name} is inside Error(...), so its values are taken as the occasions of repeated "
        "measures. R's aov would give each subject a slope instead, as a random slope does here."
    )
    return Note(Kind.DESIGN, words, about=[name])
