"""From a task to the REML problem, with what to try if its fit fails."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from symanova._design.formula import Term
from symanova._inference.choosing.task import CovarianceGroups, Task
from symanova._inference.likelihood.assembly import Assembly, assemble, assemble_visits
from symanova._inference.loading.observed import Observed
from symanova._inference.means.model import CellMeanModel
from symanova._notes import USERS_CHOICE, Advice, Kind, Note
from symanova._text import counted, listed

_SIMPLER = {
    "unstructured": ("toeplitz", "ar1", "compound"),
    "toeplitz": ("ar1", "compound"),
    "ar1": ("compound",),
    "slopes": ("compound",),
    "compound": (),
}
"""For each covariance within a subject, those that are special cases of it or have fewer parameters."""


class Remedy(NamedTuple):
    """What to try when the data do not support the model. It ends a refusal or a note."""

    words: str
    advice: tuple[Advice, ...] = ()


def assembled(task: Task, mean_model: CellMeanModel) -> tuple[Assembly, Remedy]:
    observed = task.observed
    if observed.visits:
        return _with_visits(task, mean_model)
    every_cell = mean_model.layout.structure.factors if task.variances == "unequal" else ()
    variance_by = observed.variance_by or every_cell
    if task.variances == "unequal" and not variance_by:
        reason = "There is no fixed factor for them to differ by, so one residual variance was fitted, by REML."
        task.request.mark_idle(reason, "variances")
    return assemble(observed, mean_model, variance_by), _remedy_without_visits(observed, variance_by)


def _with_visits(task: Task, mean_model: CellMeanModel) -> tuple[Assembly, Remedy]:
    observed = task.observed
    named = task.request.covariance
    # Growth curves keep the assumption of their exact tests, and a single group has no other to differ from.
    covariance = named or ("compound" if observed.curves else "unstructured")
    one_curve = observed.curves is not None and len(observed.curves.trajectories) == 1
    groups = CovarianceGroups((), by_occasion=False) if one_curve else task.covariance_groups()
    assembly = assemble_visits(observed, mean_model, covariance, groups.factors, groups.by_occasion)
    notes = _visit_notes(observed, explain=not (named or observed.curves))
    unequal = bool(groups.factors or groups.by_occasion)
    return replace(assembly, notes=(*notes, *assembly.notes)), _remedy_with_visits(observed, covariance, unequal)


def _visit_notes(observed: Observed, *, explain: bool) -> list[Note]:
    """`explain` is whether the user may wonder why REML was used."""
    assert observed.visits
    visits = observed.visits
    notes = []
    if explain and visits.changing:
        notes.append(Note(Kind.METHOD, f"REML is used, because {listed(visits.changing)} changes within subjects."))

    visits_made = np.bincount(observed.classes.classes(visits.subject))
    planned = observed.classes.size(visits.occasions)
    if visits.changing:
        # Subjects may have times of their own, so none need have them all.
        planned = min(planned, visits_made.max())
    incomplete = int((visits_made < planned).sum())
    if incomplete:
        words = (
            f"{counted(incomplete, 'subject lacks', 'subjects lack')} some visits, and every visit that was made is "
            "used. This assumes that visits are missing at random: that missing one does not depend on the value that "
            "it would have had."
        )
        notes.append(Note(Kind.METHOD, words))
    return notes


def simpler_covariances(observed: Observed, covariance: str) -> tuple[str, ...]:
    """Those that these occasions allow."""
    assert observed.visits
    if covariance in ("toeplitz", "ar1") and observed.classes.size(observed.visits.occasions) <= 2:
        return ()  # With one lag they are both the same as compound.
    has_lags = len(observed.visits.occasions) == 1
    return tuple(name for name in _SIMPLER[covariance] if has_lags or name == "compound")


def _remedy_with_visits(observed: Observed, covariance: str, unequal: bool) -> Remedy:
    assert observed.visits
    subject = observed.visits.subject
    classes = observed.classes
    for name, term, _ in observed.effects:
        if classes.determines(subject, term) and classes.determines(term, subject):
            return Remedy(f"The covariance within a subject takes the place of a random term for {name}. Remove that.")
    simpler = simpler_covariances(observed, covariance)
    if simpler:
        advice = tuple(Advice(give={"covariance": name}) for name in simpler)
        return Remedy(f"Try a simpler structure: --covariance {listed(simpler, 'or')}.", advice)
    if unequal:
        return Remedy("Assume equal variances, or drop a term.", (Advice(leave_out=("variances", "variance_by")),))
    return Remedy("Drop a term, or add subjects.")


def _remedy_without_visits(observed: Observed, variance_by: Term) -> Remedy:
    if observed.formula.slopes:
        return Remedy(
            "Remove or simplify that term. If a slope is on a measurement, name it in covariates; (x||g) drops the "
            "correlations.",
            (Advice(give={"covariates": USERS_CHOICE}),),
        )
    if observed.mixed:
        return Remedy("Remove or simplify that term.")
    if len(variance_by) == 1:
        # Variances are shared by naming fewer factors, and here that would be none.
        return Remedy("Assume equal variances.", (Advice(leave_out=("variances", "variance_by")),))
    return Remedy("Share variances between cells with --variance-by.", (Advice(give={"variance_by": USERS_CHOICE}),))


def remedy_beside_random_terms(assembly: Assembly) -> Remedy:
    """For a residual variance of 0, whose variation the random terms have taken."""
    if not assembly.variance_by:
        return Remedy("Remove a random term, or add replicates.")
    equal_variances = Advice(leave_out=("variances", "variance_by"))
    if not _is_complete_blocks(assembly):
        return Remedy("Assume equal variances, remove a random term, or add replicates.", (equal_variances,))
    block = ":".join(assembly.groups[0])
    words = (
        f"The corrected F of repeated measures allows any variances within {block}, and needs no estimate of each. "
        f"For it, give --subject {block} in place of the random term and the option for variances."
    )
    leave_out = ("variances", "variance_by", "random", "method")
    return Remedy(words, (Advice(give={"formula": USERS_CHOICE, "subject": block}, leave_out=leave_out),))


def _is_complete_blocks(assembly: Assembly) -> bool:
    """Whether there is one random term, and each of its classes has one observation in each class of variance."""
    rows = assembly.rows
    if len(assembly.groups) != 1 or rows.covariates:
        return False
    (block,) = assembly.groups
    size = rows.classes.size
    return bool(rows.cells.n.sum() == size((*block, *assembly.variance_by)) == size(block) * size(assembly.variance_by))
