"""What is said of a REML fit and of its tests."""

from symanova._inference.likelihood import parameters
from symanova._inference.likelihood.optimizer import Optimum
from symanova._inference.models.reml.assembling import Remedy
from symanova._notes import Kind, Note


def boundary_notes(optimum: Optimum, *, adjusted: bool) -> list[Note]:
    """`adjusted` is whether the method is Kenward and Roger's."""
    consequence = "Kenward and Roger's df still allow for it." if adjusted else "Satterthwaite's df take that as known."
    return parameters.boundary_notes(optimum, consequence)


def singular_fit_note(remedy: Remedy) -> Note:
    words = (
        "the fit ended at a singular covariance matrix within subjects, so there are no tests or intervals. Too "
        f"few subjects have the visits that so many variance parameters need. {remedy.words}"
    )
    return Note(Kind.SINGULAR, words, advice=remedy.advice, warning=True)


def singular_pilot_note(remedy: Remedy) -> Note:
    words = (
        "the pilot's fit ended at a singular covariance matrix within subjects, so studies simulated from it "
        f"are no guide. {remedy.words}"
    )
    return Note(Kind.SINGULAR, words, advice=remedy.advice, warning=True)


def no_residual_note(term: str, remedy: Remedy) -> Note:
    words = (
        f"There is no p-value for {term}: the model leaves a residual variance no degrees of freedom of its own, it is "
        f"estimated as 0, and the test would rest on that 0. {remedy.words}"
    )
    return Note(Kind.NO_TEST, words, about=[term], advice=remedy.advice)


def unmatched_note(term: str) -> Note:
    words = (
        f"For {term} the design is too small for Kenward and Roger's moments to match an F, so Satterthwaite's df are "
        "used."
    )
    return Note(Kind.METHOD, words, about=[term])


def few_subjects_note(remedy: Remedy) -> Note:
    """It names no term, so a table has it once however many of its tests call for it."""
    words = (
        "There are few subjects for so many variance parameters, so tests can reject a true hypothesis far too often. "
        f"{remedy.words}"
    )
    return Note(Kind.DOUBT, words, advice=remedy.advice)
