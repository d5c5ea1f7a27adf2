"""Error(...) as the units of R's aov. They become random terms, and stay in `error_terms` for the model of strata."""

from dataclasses import replace

from symanova._design.formula import Term
from symanova._design.names import LIKE_A_BLOCK
from symanova._design.structure import MEAN, Structure, meet
from symanova._design.units import coarsest_first, refuse_covariates_as_units, with_random_units
from symanova._inference.loading.observed import Observed
from symanova._inference.loading.subjects import check_measured_twice
from symanova._notes import USERS_CHOICE, Advice, Kind, Note
from symanova._text import listed, quoted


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
    notes = [
        *_notes_on_idle_units(idle),
        *_notes_on_treatments_as_units(observed),
        *_notes_on_subjects(observed, larger_units),
    ]
    if not larger_units:
        words = f"no label of {listed(map(':'.join, units))} occurs in more than one row, so there is one stratum."
        notes.append(Note(Kind.DESIGN, words, about=units[0], warning=True))
    structure = replace(Structure.of(mixed), random_under=observed.structure.random_under)
    return replace(observed, formula=replace(mixed, error_terms=tuple(units)), structure=structure).with_notes(notes)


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
    if len(formula.error_terms) > 1 and formula.sole_subject:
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


def _notes_on_treatments_as_units(observed: Observed) -> list[Note]:
    """Blocks are often written both as fixed and as units. For a treatment that is a slip, or pseudo-replication."""
    both = [unit for unit in observed.formula.error_terms if unit in observed.fixed_terms]
    names = [":".join(unit) for unit in both if not any(map(LIKE_A_BLOCK.fullmatch, unit))]
    if not names:
        return []
    words = (
        f"{listed(names)} is both a fixed term and a unit, so it has no variance of its own. Its stratum gives it no "
        "F, and any other test or interval for it rests on the smaller units alone. If each of its levels went to "
        "just one unit, those are not valid."
    )
    return [Note(Kind.DOUBT, words, about=names, warning=True)]


def _notes_on_subjects(observed: Observed, larger_units: list[Term]) -> list[Note]:
    """For a unit that may be a subject: repeated measures assume less, and its labels may be reused."""
    subject = observed.formula.sole_subject
    if not larger_units or not subject or any(map(LIKE_A_BLOCK.fullmatch, subject)):
        return []
    classes = observed.classes
    varying = [factor for factor in observed.fixed_factors if not classes.determines(larger_units[-1], (factor,))]
    if not varying or meet(subject, observed.fixed_factors):
        return []
    name = ":".join(subject)
    if len(larger_units) > 1:
        words = (
            f"Each label of {name} is taken for one unit, within which {listed(varying)} varies. If the labels start "
            f"again in each {varying[0]}, write {varying[0]}:{name} for {name} in Error(...)."
        )
        return [Note(Kind.DESIGN, words, about=subject, advice=[Advice(give={"formula": USERS_CHOICE})])]
    words = (
        f"All differences within a level of {name} are taken to vary alike, as in R's aov. If these are repeated "
        f"measures, --subject {name} in place of Error(...) does not assume that. Add --within if the labels are "
        "reused across groups."
    )
    advice = Advice(give={"formula": USERS_CHOICE, "subject": name, "within": USERS_CHOICE})
    return [Note(Kind.METHOD, words, about=subject, advice=[advice])]
