"""Who the subjects of repeated measures are, and what their occasions.

A fixed factor that is constant within every subject is between subjects. One that varies is an occasion, with two
exceptions. If each group numbers its subjects from 1, the group seems to vary within "subject 1"; it is then made part
of the subject's name. And a factor that the subject and the other occasions determine, as subject and period determine
the treatment of a cross-over, merely changes within subjects.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from symanova import _limits
from symanova._data.cells import Cells
from symanova._data.times import Timeline
from symanova._design.classes import Classes, Codes
from symanova._design.formula import Term
from symanova._design.structure import meet, without
from symanova._errors import SymanovaError
from symanova._notes import USERS_CHOICE, Advice, Kind, Note
from symanova._text import counted, listed

_SAME_VALUE = 1e-12
"""Two means of a covariate that differ by less than this share of its range differ by rounding alone."""
_MOST_NAMED = 10
"""The dropped subjects that a note names."""
OPTIONS_FOR_SUBJECTS = ("subject", "within", "covariance", "correction", "drop_incomplete")
"""Those that only repeated measures take. Advice to do without a subject must leave out all of them."""


@dataclass(frozen=True)
class Visits:
    subject: Term
    """The factors that together name a subject."""
    occasions: Term
    between: Term
    changing: Term
    """The other variables that change within a subject."""
    timelines: Mapping[str, Timeline] = field(default_factory=dict)
    """Of the occasions, from the rows as they were read."""
    in_sequence: bool = False
    """Whether the usual hypotheses are of Type I, because only those are the ones that Error(...) asks for."""


def find_visits(
    cells: Cells, subject: Term, within: Term, factors: Term, covariates: Term
) -> tuple[Visits, list[Note]]:
    """`factors` are the fixed ones. `within` are all the within-subject ones if it names any of those."""
    classes = Classes(cells.positions, len(cells.n))
    notes = []
    varying = _varying_within(classes, subject, without(factors, subject))
    if meet(within, factors):
        reused = _varying_within(classes, (*subject, *within), without(varying, within))
    else:
        reused = without(_numbered_afresh_in(classes, subject, (*within, *varying)), within)
    if reused:
        words = f"The labels of {':'.join(subject)} are taken to be reused in each class of {listed(reused)}."
        notes.append(Note(Kind.DESIGN, words, about=subject))
        subject = (*reused, *subject)
        varying = _varying_within(classes, subject, varying)
    occasions = _occasions(classes, subject, varying, within)
    changing = (*without(varying, occasions), *_changing_covariates(cells, classes, subject, covariates))
    return Visits(subject, occasions, between=without(factors, varying), changing=changing), notes


def _varying_within(classes: Classes, unit: Term, factors: Term) -> Term:
    return tuple(factor for factor in factors if not classes.determines(unit, (factor,)))


def _numbered_afresh_in(classes: Classes, subject: Term, varying: Term) -> Term:
    """The factors in each of whose classes the subjects are numbered from the start, to different lengths.

    Groups of one size cannot be told from occasions. At least one factor must be left to be the occasion.
    """
    if len(varying) < 2:
        return ()
    number = classes.classes(subject)

    def last_numbers(term: Term) -> Codes | None:
        """For each cell, the last subject in its class of `term`. None if some class skips a number."""
        own_class = classes.classes(term)
        last = np.zeros(classes.size(term), dtype=np.intp)
        np.maximum.at(last, own_class, number)
        return last[own_class] if (last + 1).sum() == classes.size((*subject, *term)) else None

    def sets_the_length(factor: str, term: Term) -> bool:
        last = last_numbers(term)
        if last is None:
            return False
        others = without(term, [factor])
        return bool((last != last[classes.firsts(others)][classes.classes(others)]).any())

    groups = tuple(
        factor for factor in varying if sets_the_length(factor, (factor,)) or sets_the_length(factor, varying)
    )
    return groups if len(groups) < len(varying) else ()


def _levels_meet(classes: Classes, subject: Term, factor: str) -> bool:
    """Whether every two levels occur together in some subject. A cross-over's carry-over fails this."""
    subjects = classes.classes(subject)
    levels = classes.classes((factor,))
    if levels.max() >= _limits.OCCASIONS:
        return True
    has_level = np.zeros((subjects.max() + 1, levels.max() + 1), dtype=np.float32)
    has_level[subjects, levels] = 1
    return bool((has_level.T @ has_level).all())


def _occasions(classes: Classes, subject: Term, varying: Term, within: Term) -> Term:
    """A factor that the others determine is no occasion. One whose levels do not all meet is dropped first."""
    occasions = tuple(dict.fromkeys([*varying, *within]))
    for factor in sorted(without(occasions, within), key=lambda factor: _levels_meet(classes, subject, factor)):
        others = without(occasions, [factor])
        if others and classes.determines((*subject, *others), (factor,)):
            occasions = others
    return occasions


def _changing_covariates(cells: Cells, classes: Classes, subject: Term, covariates: Term) -> Term:
    """Those that differ between a subject's cells, or inside one."""
    places = slice(1, 1 + len(covariates))
    means = cells.means[:, places]
    in_first_cell = means[classes.firsts(subject)][classes.classes(subject)]
    between_cells = (np.abs(means - in_first_cell) > _SAME_VALUE * np.ptp(means, axis=0)).any(axis=0)
    inside_a_cell = np.einsum("cii->ci", cells.products)[:, places].any(axis=0)
    return tuple(name for name, changes in zip(covariates, between_cells | inside_a_cell, strict=True) if changes)


def check_measured_twice(
    rows: int, subjects: int, name: str, *, named_in: str = "subject", could_be_independent: bool = False
) -> None:
    """`named_in` is the option that names the subject, which may be the formula."""
    if subjects < rows:
        return
    words = (
        f"No label of {name} occurs in more than one row, so no subject is measured twice. Give all of a subject's "
        "rows the same label, or name the column that does."
    )
    advice = [Advice(give={named_in: USERS_CHOICE})]
    if could_be_independent:
        words += " If each row is a different subject, leave out --subject and the other options for repeated measures."
        advice.append(Advice(leave_out=OPTIONS_FOR_SUBJECTS))
    raise SymanovaError(words, advice=advice)


def with_visit_notes(cells: Cells, visits: Visits, *, guessed: bool) -> Cells:
    """With notes that say how the data were read. `guessed` is whether the occasions were found from the data."""
    classes = Classes(cells.positions, len(cells.n))
    if classes.size((*visits.subject, *visits.occasions)) < len(cells.n):
        raise SymanovaError(
            "A factor outside the fixed terms changes within a subject's occasion. Name it in --within, or leave out "
            "--subject and the other options for repeated measures, and write the subject as a random term.",
            advice=[
                Advice(give={"within": USERS_CHOICE}),
                Advice(give={"formula": USERS_CHOICE}, leave_out=OPTIONS_FOR_SUBJECTS),
            ],
        )
    words = f"Within subjects: {listed(visits.occasions)}. Between subjects: {listed(visits.between) or 'no factor'}."
    advice = []
    if guessed and len(visits.occasions) > 1:
        words += " If subjects' labels are reused across groups, name the within-subject factors in --within."
        advice.append(Advice(give={"within": USERS_CHOICE}))
    notes = [Note(Kind.DESIGN, words, about=visits.occasions, advice=advice)]
    if cells.n.max() > 1:
        trials = f"{cells.n.min()} to {cells.n.max()}" if np.ptp(cells.n) else cells.n[0]
        notes.append(Note(Kind.READING, f"Each subject's trials on one occasion ({trials}) were averaged."))
    return replace(cells, notes=(*cells.notes, *notes))


def complete_subjects(cells: Cells, visits: Visits) -> Cells:
    """Without the subjects that lack an occasion."""
    classes = Classes(cells.positions, len(cells.n))
    subjects = classes.classes(visits.subject)
    incomplete = np.flatnonzero(np.bincount(subjects) < classes.size(visits.occasions))
    if not incomplete.size:
        return cells
    if len(incomplete) == subjects.max() + 1:
        raise SymanovaError(
            "No subject has every occasion. Leave out --drop-incomplete.",
            advice=[Advice(leave_out=("drop_incomplete",))],
        )
    labels = cells.labels_at(visits.subject, classes.firsts(visits.subject)[incomplete[:_MOST_NAMED]])
    names = listed(map(":".join, labels), most=_MOST_NAMED, total=len(incomplete))
    note = Note(Kind.READING, f"Dropped {counted(len(incomplete), 'incomplete subject')}: {names}.")
    remaining = cells.copies(np.flatnonzero(~np.isin(subjects, incomplete)))
    return replace(remaining, notes=(*cells.notes, note))


def one_a_visit(cells: Cells) -> Cells:
    """With each subject's trials on one occasion averaged."""
    return replace(cells, n=np.ones_like(cells.n), products=np.zeros_like(cells.products))
