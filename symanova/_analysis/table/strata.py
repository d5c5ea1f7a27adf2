"""The option `strata`, for a table whose rows come from another error model."""

from dataclasses import replace

from symanova._derivation.squares.strata import ShownStrata
from symanova._errors import TooLargeError
from symanova._inference.choosing.features import Feature
from symanova._inference.choosing.task import Task
from symanova._inference.unit_strata.published import published_strata
from symanova._inference.unit_strata.ratios import StrataTable
from symanova._inference.unit_strata.spaces import UnitStrata
from symanova._inference.unit_strata.units import with_subjects_as_units
from symanova._notes import Kind, Note


def strata_beside_rows(task: Task, type: int) -> ShownStrata:
    """The units are the random terms or the subjects. Where there can be no strata, the option goes unused."""
    request = task.request
    if Feature.RANDOM_SLOPES in task.features:
        request.mark_idle("With random slopes a stratum has no one variance.", "strata")
        return ShownStrata()
    observed = with_subjects_as_units(task.observed)
    if not (observed.mixed or observed.has_error_strata):
        request.mark_idle("The design has one size of unit. Name the larger ones in Error(...).", "strata")
        return ShownStrata()
    try:
        strata = UnitStrata(observed, replace(task, observed=observed).fixed_means())
    except TooLargeError as error:
        request.mark_idle(str(error), "strata")
        return ShownStrata()
    shown = published_strata(StrataTable(strata, type), with_data=True)
    words = (
        "A test in a stratum uses that stratum alone, with one variance, unrestricted random terms and no correction "
        "for sphericity. So it can differ from the term's row in the table."
    )
    return shown._replace(notes=(Note(Kind.METHOD, words, about=["strata"]), *shown.notes))
