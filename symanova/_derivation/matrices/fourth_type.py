"""Type IV hypotheses when cells are empty.

Each class of the term is set against the last level of each of its live factors: a difference for a main effect,
a tetrad for a two-factor interaction, and so on. That contrast is averaged equally over those combinations of the
factors in the containing terms at which all its cells are filled. Where there is none, the next-to-last level is
tried, and so on backwards. A factor nested in a live one cannot be matched across it, and is averaged within it.

In a 3 x 3 layout of A*B with the cell (1, 3) empty, the first level of A shares the columns 1 and 2 with the last, so
its row is (mu_11 + mu_12)/2 - (mu_31 + mu_32)/2. The second level shares all three columns, and averages over them.

The scope of a term is its factors together with those of the terms that contain it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import product

import numpy as np
from flint import fmpq

from symanova._derivation.algebra import exact
from symanova._derivation.algebra.exact import Exact
from symanova._derivation.matrices.estimable import Estimator, Function, check_exact_size
from symanova._derivation.matrices.question import Question
from symanova._derivation.matrices.rows import HypothesisRows
from symanova._design.formula import Term
from symanova._design.layout import Cell, Layout
from symanova._design.structure import contains, meet
from symanova._notes import Advice


def fourth_type(layout: Layout, question: Question) -> HypothesisRows:
    """For each class, the first of its candidates that is estimable and in which the given terms cancel."""
    check_exact_size(layout, "Use Type II, or merge levels.", advice=[Advice(give={"type": 2})])
    structure = layout.structure
    scope = structure.join(question.term, *structure.above(question.term))
    estimator = Estimator(layout)
    given = layout.indicators(*question.tops)

    rows = []
    anchors = []
    for stratum in structure.strata(question.term, question.given):
        for start, first_cell in zip(layout.labels(stratum), layout.firsts(stratum).tolist(), strict=True):
            for candidate in _candidates(layout, stratum, scope, start):
                row = _on_filled_cells(estimator, scope, candidate)
                if row is not None and not exact.product(row[None], given).any():
                    rows.append(row)
                    anchors.append(first_cell)
                    break
    return HypothesisRows(np.array(rows, dtype=object).reshape(len(rows), len(layout)), anchors)


def _on_filled_cells(estimator: Estimator, scope: Term, function: Function) -> Exact | None:
    if scope == estimator.layout.structure.factors:
        return estimator.row(function)
    # The function's cells only stand for classes of the scope: the factors outside it must cancel.
    effects = estimator.effects(function)
    in_scope = {(term, labels): value for (term, labels), value in effects.items() if contains(scope, term)}
    return estimator.from_effects(in_scope)


def _candidates(layout: Layout, stratum: Term, scope: Term, start: Cell) -> Iterator[Function]:
    """Each contrast that begins at the class `start`, averaged over the cells that match across it, if any do."""
    structure = layout.structure
    live = structure.live(stratum)
    averaged_over = tuple(factor for factor in scope if not meet(structure.own(factor), live))
    # One cell stands for each class of the scope.
    cells = [layout.cells[first] for first in layout.firsts(scope)]
    class_of = {cell: layout.part(cell, stratum) for cell in cells}

    for signs in _contrasts(layout, stratum, start):
        matched = _matched(layout, live, scope, {cell for cell in cells if class_of[cell] in signs})
        if not matched:
            continue
        # A group is one corner of the contrast at one combination that is averaged over. It has several cells only
        # if some factor is nested in a live one.
        group_of = {cell: (class_of[cell], layout.part(cell, averaged_over)) for cell in sorted(matched)}
        group_sizes = Counter(group_of.values())
        combinations = fmpq(len(group_sizes), len(signs))
        yield {cell: signs[class_of[cell]] / (combinations * group_sizes[group]) for cell, group in group_of.items()}


def _contrasts(layout: Layout, term: Term, start: Cell) -> Iterator[dict[Cell, int]]:
    """The contrasts that begin at the class `start`, as a sign for each corner. Those against later levels lead."""
    structure = layout.structure
    live = structure.live(term)
    start_levels = dict(zip(term, start, strict=True))
    later_levels = []
    for factor in live:
        parents = tuple(start_levels[parent] for parent in structure.parents(factor))
        levels = layout.children[factor][parents]
        later_levels.append(levels[levels.index(start_levels[factor]) + 1 :][::-1])

    for opposite in product(*later_levels):
        signs = {}
        for moves in product((False, True), repeat=len(live)):
            moved = {factor: level for factor, level, move in zip(live, opposite, moves, strict=True) if move}
            corner = tuple((start_levels | moved).values())
            signs[corner] = (-1) ** len(moved)
        yield signs


def _matched(layout: Layout, live: Term, scope: Term, cells: set[Cell]) -> set[Cell]:
    """The cells that have a counterpart across each live factor, alike in all that is not nested in that factor.

    Dropping a cell can leave its counterparts without one, so cells are dropped until a round drops none.
    """
    while True:
        unmatched = set()
        for factor in live:
            alike_in = tuple(other for other in scope if factor not in layout.structure.own(other))
            levels_seen = defaultdict(set)
            for cell in cells:
                levels_seen[layout.part(cell, alike_in)].add(layout.part(cell, (factor,)))
            unmatched |= {cell for cell in cells if len(levels_seen[layout.part(cell, alike_in)]) < 2}
        if not unmatched:
            return cells
        cells = cells - unmatched
