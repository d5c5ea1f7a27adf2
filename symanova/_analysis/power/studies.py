"""What `power` simulates. A planner builds a study of any size, so that a sample size can be searched for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symanova._analysis.power.result import UnitCount
from symanova._data.cells import Cells
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.algebra.statements import Derivation
from symanova._derivation.hypotheses.hypothesis import Null
from symanova._design.classes import Codes, numbered, places_within
from symanova._design.formula import Term
from symanova._design.structure import contains, without
from symanova._errors import SymanovaError
from symanova._inference.loading.observed import Observed
from symanova._inference.model import Simulable
from symanova._notes import Note
from symanova._request.request import Request
from symanova._text import listed

_MOST_SHOWN = 12
"""The cell sizes that the description of a study lists."""


OBSERVATIONS = "observations"
SUBJECTS = "subjects"


class Printed(NamedTuple):
    """A derivation, with what its symbols stand for."""

    derivation: Derivation
    notation: Notation
    replicates: sp.Expr | None


class Trial(NamedTuple):
    """One test of one hypothesis."""

    term: str
    method: str
    model: Simulable
    null: Null


@dataclass(frozen=True)
class Study:
    trials: Sequence[Trial]
    total: int
    """The number of observations, or for growth curves of subjects."""
    description: str
    units: tuple[UnitCount, ...]
    """How many it has of each, largest first."""
    cost: float | None = None
    printed: Printed | None = None
    """The formula that the power of its one trial was compiled from."""


@dataclass(frozen=True, kw_only=True)
class Planner:
    """A size is whatever a larger study has more of: the n of the smallest cell, subjects, or a factor's levels."""

    build: Callable[[int], Study]
    size: int
    """That of the study as given."""
    least: int = 2
    largest: int = 100_000
    """Where the search gives up. No one runs a study with more than this in its smallest cell."""
    is_open: bool = False
    """Whether no size was given, so that the rates are to be those of the size that is found."""
    is_chosen: bool = False
    """Whether its one study is already the answer, as with costs."""
    notes: tuple[Note, ...] = ()


def planned_sd(plan: Observed, request: Request) -> Floats:
    """Each cell's sd, on the divisor n - 1. A plan holds it as its second column of numbers."""
    cells = plan.cells
    n = cells.n
    if plan.visits:  # Each row of the plan has become a cell for each of its subjects.
        row_of_cell = plan.classes.classes((*plan.visits.between, *plan.visits.occasions))
        n = np.bincount(row_of_cell)[row_of_cell]
    rescaling = np.sqrt(np.maximum(n - request.ddof, 1) / np.maximum(n - 1, 1))
    return (cells.means[:, 1] + cells.offsets[1]) * rescaling


def check_positive(sd: Floats) -> None:
    if not (sd > 0).all():
        raise SymanovaError("Every cell needs a positive sd to simulate from. Fill it in.")


def scaled(n: NDArray[np.number], size: int) -> Codes:
    """The same allocation, with `size` in the smallest cell."""
    return np.round(n * size / n.min()).astype(np.intp)


def described(n: Codes) -> str:
    return f"{n[0]} in each cell" if np.ptp(n) == 0 else f"n = {listed(n, most=_MOST_SHOWN)}"


def units_of(observed: Observed) -> tuple[UnitCount, ...]:
    """The subjects, the classes of each random term and the observations, by the fixed groups that hold them."""
    classes = observed.classes
    terms = {SUBJECTS: observed.visits.subject} if observed.visits else {}
    terms |= {named.name: named.term for named in observed.effects}
    units = []
    for name, term in terms.items():
        groups = tuple(factor for factor in observed.fixed_factors if classes.determines(term, (factor,)))
        in_groups = np.bincount(classes.classes(groups)[classes.firsts(term)])
        units.append(UnitCount(name, classes.size(term), groups, tuple(in_groups.tolist())))
    in_groups = np.bincount(classes.classes(observed.fixed_factors), observed.cells.n).astype(int)
    return (*units, UnitCount(OBSERVATIONS, int(in_groups.sum()), observed.fixed_factors, tuple(in_groups.tolist())))


def with_subjects_to_grow(observed: Observed) -> Observed:
    """Plots may be named by fixed factors alone, as variety:block. A larger study has more plots in the same blocks.

    So they get one more factor, with one level for now, to tell the copies apart.
    """
    visits = observed.visits
    fixed = without(observed.structure.factors, observed.structure.sampled)
    if not visits or not contains(fixed, visits.subject):
        return observed
    cells = observed.cells
    name = ":".join(visits.subject)
    codes = np.vstack([cells.codes, np.zeros_like(cells.codes[0])])
    return replace(
        observed,
        cells=replace(cells, codes=codes, levels={**cells.levels, name: ["1"]}),
        visits=replace(visits, subject=(*visits.subject, name)),
    )


def grown_term(observed: Observed) -> Term:
    """The term whose classes a larger study has more of, with its random factor last. Empty in a fixed design."""
    if observed.visits:
        return observed.visits.subject
    if not observed.effects:
        return ()
    return tuple(sorted(observed.effects[0].effect.group, key=lambda factor: factor in observed.structure.sampled))


def with_classes(observed: Observed, grown: Term, size: int) -> Cells:
    """`size` classes of `grown`, each a copy of one of the given ones, taken in turn from each fixed group."""
    cells = observed.cells
    classes = observed.classes
    count = classes.size(grown)
    constant_within = tuple(
        factor for factor in cells.levels if factor != grown[-1] and classes.determines(grown, (factor,))
    )
    groups = classes.classes(constant_within)[classes.firsts(grown)]

    # Spread each group's classes evenly from 0 to 1, so that the first few always have the groups in proportion.
    turns = np.argsort((places_within(groups) + 0.5) / np.bincount(groups)[groups], kind="stable")
    copies_of_class = np.bincount(turns[np.arange(size) % count], minlength=count)
    originals = np.repeat(np.arange(len(cells.n)), copies_of_class[classes.classes(grown)])
    copies = cells.copies(originals)

    # Each copy gets new levels of the grown factor, and of every factor that is nested in it.
    copy_number = places_within(originals)
    levels = dict(cells.levels)
    for row, factor in enumerate(cells.levels):
        if factor == grown[-1] or classes.determines((factor,), grown):
            copies.codes[row] = numbered(copies.codes[row] + copy_number * len(levels[factor]))
            levels[factor] = [str(k + 1) for k in range(copies.codes[row].max() + 1)]
    return replace(copies, levels=levels).copies(np.lexsort(copies.codes[::-1]))
