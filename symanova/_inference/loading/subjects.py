"""Who the subjects of repeated measures are, and what their occasions."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from symanova import _limits
from symanova._data.cells import Cells
from symanova._data.times import Timeline
from symanova._derivation.algebra.spaces import Floats
from symanova._design.classes import Classes, Codes
from symanova._design.formula import Term
from symanova._design.structure import meet, without
from symanova._errors import SymanovaError
from symanova._text import Names, counted, listed


class Repeats(NamedTuple):
    """The options that describe repeated measures."""

    subject: Names | None = None
    within: Names = ()
    wide: bool = False
    columns: Names | Mapping[str, object] = ()
    drop_incomplete: bool = False
    independent: bool = False
    """Whether the columns of a wide table are separate groups, so that there are no subjects after all."""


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


def _reused(classes: Classes, subject: Term, varying: Term) -> Term:
    """The factors in each of whose classes the subjects are numbered from the start, to different lengths."""
    number = classes.classes(subject)

    def lengths(term: Term) -> Codes | None:
        own, last = classes.classes(term), np.zeros(classes.size(term), dtype=np.intp)
        np.maximum.at(last, own, number)
        return last[own] if (last + 1).sum() == classes.size((*subject, *term)) else None

    def decides(factor: str, term: Term) -> bool:
        found, others = lengths(term), classes.classes(without(term, [factor]))
        return found is not None and bool((found != found[classes.firsts(without(term, [factor]))][others]).any())

    found = tuple(f for f in varying if len(varying) > 1 and (decides(f, (f,)) or decides(f, varying)))
    return found if len(found) < len(varying) else ()


def _levels_meet(classes: Classes, subject: Term, factor: str) -> bool:
    """Whether every two levels occur together in some subject. A cross-over's carry-over fails this."""
    own, at = classes.classes(subject), classes.classes((factor,))
    if at.max() >= _limits.OCCASIONS:
        return True
    seen = np.zeros((own.max() + 1, at.max() + 1), dtype=np.float32)
    seen[own, at] = 1
    return bool((seen.T @ seen).all())


def find_visits(cells: Cells, subject: Term, within: Term, factors: Term, covariates: Term) -> tuple[Visits, list[str]]:
    """`factors` are the fixed ones. `within` are all the within-subject ones if it names any of those."""
    classes, notes = Classes(cells.positions, len(cells.n)), list[str]()
    varying = tuple(f for f in without(factors, subject) if not classes.determines(subject, (f,)))
    if meet(within, factors):
        reused = tuple(f for f in without(varying, within) if not classes.determines((*subject, *within), (f,)))
    else:
        reused = without(_reused(classes, subject, (*within, *varying)), within)
    if reused:
        notes.append(f"The labels of {':'.join(subject)} are taken to be reused in each class of {listed(reused)}.")
    subject = (*reused, *subject)
    varying = tuple(f for f in varying if not classes.determines(subject, (f,)))
    occasions = tuple(dict.fromkeys([*varying, *within]))
    # Where the others determine a factor it is no occasion. One with levels that no subject has together goes first.
    for factor in sorted(without(occasions, within), key=lambda f: _levels_meet(classes, subject, f)):
        if len(occasions) > 1 and classes.determines((*subject, *without(occasions, [factor])), (factor,)):
            occasions = without(occasions, [factor])
    own, firsts = classes.classes(subject), classes.firsts(subject)
    x, spreads = (
        cells.means[:, 1 : 1 + len(covariates)],
        np.einsum("cii->ci", cells.products)[:, 1 : 1 + len(covariates)],
    )
    moves = (np.abs(x - x[firsts][own]) > 1e-12 * np.ptp(x, axis=0)).any(axis=0) | spreads.any(axis=0)
    changing = (*without(varying, occasions), *(name for name, moved in zip(covariates, moves, strict=True) if moved))
    return Visits(subject, occasions, without(factors, varying), changing), notes


def described(cells: Cells, visits: Visits, guessed: bool) -> Cells:
    """With notes that say how the data were read. `guessed` is whether the occasions were found from the data."""
    classes, subject, occasions = Classes(cells.positions, len(cells.n)), visits.subject, visits.occasions
    if classes.size((*subject, *occasions)) < len(cells.n):
        raise SymanovaError(
            "A factor outside the fixed terms changes within a subject's occasion. Name it in --within, or leave out "
            "--subject and write the subject as a random term."
        )
    notes = [f"Within subjects: {listed(occasions)}. Between subjects: {listed(visits.between) or 'no factor'}."]
    if guessed and len(occasions) > 1:
        notes[0] += " If subjects' labels are reused across groups, name the within-subject factors in --within."
    if cells.n.max() > 1:
        span = f"{cells.n.min()} to {cells.n.max()}" if np.ptp(cells.n) else cells.n[0]
        notes.append(f"Each subject's trials on one occasion ({span}) were averaged.")
    return replace(cells, notes=(*cells.notes, *notes))


def complete_subjects(cells: Cells, visits: Visits) -> Cells:
    classes, subject = Classes(cells.positions, len(cells.n)), visits.subject
    own = classes.classes(subject)
    short = np.flatnonzero(np.bincount(own) < classes.size(visits.occasions))
    if not short.size:
        return cells
    if len(short) == own.max() + 1:
        raise SymanovaError("No subject has every occasion. Leave out --drop-incomplete.")
    names = map(":".join, cells.labels_at(subject, classes.firsts(subject)[short[:10]]))
    note = f"Dropped {counted(len(short), 'incomplete subject')}: {listed(names, total=len(short))}."
    return replace(cells.copies(np.flatnonzero(~np.isin(own, short))), notes=(*cells.notes, note))


def one_a_visit(cells: Cells) -> Cells:
    """With each subject's trials on one occasion averaged."""
    return replace(cells, n=np.ones_like(cells.n), products=np.zeros_like(cells.products))


def departure_from_sphericity(residuals: Floats, df: float) -> float | None:
    """Greenhouse and Geisser's epsilon of subjects' residuals, where it is low and John's test finds it no accident."""
    size, centred = residuals.shape[1] - 1, residuals - residuals.mean(axis=1, keepdims=True)
    products = centred.T @ centred
    if size < 2 or df < 3 or not products.any():
        return None
    epsilon = float(np.trace(products) ** 2 / (size * (products**2).sum()))
    chance = special.chdtrc(size * (size + 1) / 2 - 1, (df * size + 2) * (1 / epsilon - 1) / 2)
    return epsilon if chance < 0.005 and epsilon < 0.8 else None
