"""The units of loaded data: those of Error(...), the random terms, and those that repeated measures test against."""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

from symanova._design.formula import Term
from symanova._design.structure import Structure, meet, without
from symanova._design.units import coarsest_first, with_random_units
from symanova._inference.loading.observed import Observed


class Unit(NamedTuple):
    name: str
    term: Term
    is_random: bool
    """Whether it has a variance of its own. A fixed term has none, and that of single observations is the residual."""


def units_of(observed: Observed) -> list[Unit]:
    """Coarsest first. The data must have no visits and no random slopes."""
    classes = observed.classes
    observations = observed.cells.n.sum()
    named_random = {effect.group: (name, term) for name, term, effect in observed.effects}
    units = {}
    for written in coarsest_first([*observed.formula.error_terms, *named_random], classes.determines):
        name, term = named_random.get(written, (":".join(written), written))
        is_random = written in named_random and classes.size(term) < observations
        units[term] = Unit(name, term, bool(is_random))
    return list(units.values())


def with_subjects_as_units(observed: Observed) -> Observed:
    """Repeated measures as Error(subject/(A*B)) describes them. Other data stay as they are."""
    visits = observed.visits
    if visits is None:
        return observed
    # Trials are a stratum to Error(...). With the option 'subject' they are averaged, as they are in the table.
    cells = observed.trials if observed.formula.error_terms and observed.trials else observed.cells
    occasions = without(visits.occasions, observed.covariates)
    places = dict.fromkeys([*observed.formula.places, *cells.levels])
    units = [
        meet(tuple(places), (*visits.subject, *within))
        for size in range(len(occasions) + 1)
        for within in combinations(occasions, size)
    ]
    larger = [unit for unit in units if observed.classes.size(unit) < cells.n.sum()]
    # The single observations are a unit only if the user has given them a name.
    named = [unit for unit in units if unit in larger or unit in observed.formula.error_terms]
    formula = with_random_units(replace(observed.formula, error_terms=tuple(named)), larger)
    structure = replace(Structure.of(formula), random_under=observed.structure.random_under)
    return replace(observed, formula=formula, structure=structure, cells=cells, visits=None, trials=None)
