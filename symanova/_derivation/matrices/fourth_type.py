"""Type IV hypotheses when cells are empty.

Each class of the term is set against the last level of each of its live factors: a difference for a main effect,
a tetrad for a two-factor interaction, and so on. That contrast is averaged equally over those combinations of the
factors in the containing terms at which all its cells are filled. Where there is none, the next-to-last level is
tried, and so on backwards. A factor nested in a live one cannot be matched across it, and is averaged within it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import product

import numpy as np
from flint import fmpq

from symanova._derivation.algebra import exact
from symanova._derivation.algebra.exact import Exact
from symanova._derivation.matrices.estimable import Estimator, Function
from symanova._derivation.matrices.question import Question
from symanova._derivation.matrices.rows import Rows
from symanova._design.formula import Term
from symanova._design.layout import Cell, Layout
from symanova._design.structure import contains, meet


def _contrasts(layout: Layout, term: Term, start: Cell) -> Iterator[dict[Cell, int]]:
    """The contrasts that begin at the class `start`, those against later levels first."""
    structure = layout.structure
    own = dict(zip(term, start, strict=True))
    live, later = structure.live(term), []
    for factor in live:
        levels = layout.children[factor][tuple(own[parent] for parent in structure.parents(factor))]
        later.append(levels[levels.index(own[factor]) + 1 :][::-1])
    for partner in product(*later):
        corners = {}
        for moved in product((False, True), repeat=len(live)):
            labels = own | {factor: label for factor, label, move in zip(live, partner, moved, strict=True) if move}
            corners[tuple(labels.values())] = (-1) ** sum(moved)
        yield corners


def _matched(layout: Layout, live: Term, scope: Term, cells: set[Cell]) -> set[Cell]:
    """The cells that have a counterpart across each live factor, alike in all that is not nested in that factor."""
    structure = layout.structure
    while True:
        kept = set(cells)
        for factor in live:
            rest = tuple(f for f in scope if factor not in structure.own(f))
            sides = defaultdict(set)
            for cell in cells:
                sides[layout.part(cell, rest)].add(layout.part(cell, (factor,)))
            kept -= {cell for cell in cells if len(sides[layout.part(cell, rest)]) < 2}
        if kept == cells:
            return cells
        cells = kept


def _candidates(layout: Layout, stratum: Term, scope: Term, start: Cell) -> Iterator[Function]:
    structure = layout.structure
    live = structure.live(stratum)
    crossed = tuple(f for f in scope if not meet(structure.own(f), live))
    standing = [(layout.cells[first], layout.part(layout.cells[first], stratum)) for first in layout.firsts(scope)]
    for signs in _contrasts(layout, stratum, start):
        cells = _matched(layout, live, scope, {cell for cell, own in standing if own in signs})
        places = {cell: (layout.part(cell, stratum), layout.part(cell, crossed)) for cell in sorted(cells)}
        sizes = Counter(places.values())
        if cells:
            yield {
                cell: fmpq(signs[place[0]] * len(signs), sizes[place] * len(sizes)) for cell, place in places.items()
            }


def fourth_type(layout: Layout, question: Question) -> Rows:
    structure, term = layout.structure, question.term
    estimator, above = Estimator(layout), (term, *structure.above(term))
    scope = structure.join(*above)

    def on_cells(function: Function) -> Exact | None:
        if scope == structure.factors:
            return estimator.row(function)
        # The function's cells only stand for classes of the scope: the factors outside it must cancel.
        return estimator.from_effects({e: c for e, c in estimator.effects(function).items() if contains(scope, e[0])})

    rows, anchors, given = [], [], layout.indicators(*question.tops)
    for stratum in structure.strata(term, question.given):
        for start, first in zip(layout.labels(stratum), layout.firsts(stratum).tolist(), strict=True):
            for row in map(on_cells, _candidates(layout, stratum, scope, start)):
                if row is not None and not exact.product(row[None], given).any():
                    rows.append(row)
                    anchors.append(first)
                    break
    return Rows(np.array(rows, dtype=object).reshape(len(rows), len(layout)), anchors)
