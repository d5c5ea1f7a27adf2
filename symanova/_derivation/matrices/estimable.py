"""Which functions of the cell means the filled cells can estimate."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import islice

import numpy as np
import sympy as sp
from flint import fmpq

from symanova import _limits
from symanova._derivation.algebra import exact
from symanova._derivation.algebra.exact import Exact
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.statements import Derivation, equal, step
from symanova._derivation.algebra.symbols import Coefficient, labelled
from symanova._design.formula import Term
from symanova._design.layout import Cell, Layout
from symanova._design.structure import MEAN, maximal

Function = dict[Cell, fmpq]
"""A coefficient for each of some cells, filled or empty."""


def check_exact_size(layout: Layout) -> None:
    fix = "Leave the numbers of levels open to get the general formula."
    _limits.check(len(layout), _limits.EXACT_CELLS, "cells for an exact matrix", fix)


def marginal_means(layout: Layout, term: Term) -> dict[Cell, Function]:
    """For each class of `term`, the average of its cells with equal weights at every stage."""
    grid = list(islice(layout.grid(), _limits.CELLS + 1))
    _limits.check(len(grid), _limits.CELLS, "cells to average over, empty ones included", "Use fewer factors.")
    means: dict[Cell, Function] = defaultdict(dict)
    for cell, ways in grid:
        means[layout.part(cell, term)][cell] = fmpq(1, ways)
    totals = {labels: sum(mean.values()) for labels, mean in means.items()}
    return {labels: {cell: w / totals[labels] for cell, w in mean.items()} for labels, mean in means.items()}


def combine(parts: Sequence[tuple[fmpq, Function]]) -> Function:
    total: Function = defaultdict(fmpq)
    for multiplier, function in parts:
        for cell, coefficient in function.items():
            total[cell] += multiplier * coefficient
    return {cell: coefficient for cell, coefficient in total.items() if coefficient}


class Estimator:
    """Rewrites functions that mention empty cells as functions of the filled ones, where the model allows it."""

    def __init__(self, layout: Layout, terms: Sequence[Term] | None = None) -> None:
        """`terms` are those that the means depend on, by default all of the layout's."""
        self.layout = layout
        self.place = {cell: i for i, cell in enumerate(layout.cells)}
        self.tops = maximal((MEAN, *(layout.structure.terms if terms is None else terms)))
        self._solver: tuple[dict[tuple[Term, Cell], int], Exact, list[int]] | None = None

    def effects(self, function: Mapping[Cell, fmpq]) -> dict[tuple[Term, Cell], fmpq]:
        found: dict[tuple[Term, Cell], fmpq] = defaultdict(fmpq)
        for cell, coefficient in function.items():
            for term in self.tops:
                found[term, self.layout.part(cell, term)] += coefficient
        return {effect: coefficient for effect, coefficient in found.items() if coefficient}

    def from_effects(self, effects: Mapping[tuple[Term, Cell], fmpq]) -> Exact | None:
        """Coefficients on the filled cells that give these on the largest terms' effects, or None."""
        layout = self.layout
        row = np.full(len(layout), fmpq(0), dtype=object)
        if not effects:
            return row
        if self._solver is None:
            _limits.check(sum(map(layout.size, self.tops)), _limits.COLUMNS, "effects", "Merge levels.")
            names = [(term, labels) for term in self.tops for labels in layout.labels(term)]
            columns = layout.indicators(*self.tops).T
            solver, pivots = exact.echelon(np.hstack([columns, np.eye(len(names), dtype=np.int8)]))
            cells = [pivot for pivot in pivots if pivot < len(layout)]
            self._solver = {name: i for i, name in enumerate(names)}, solver[:, len(layout) :], cells
        column, solver, cells = self._solver
        if any(effect not in column for effect in effects):
            return None
        solution = solver[:, [column[effect] for effect in effects]] @ np.array(list(effects.values()), dtype=object)
        row[cells] = solution[: len(cells)]
        return None if any(solution[len(cells) :]) else row

    def row(self, function: Function) -> Exact | None:
        row = self.from_effects(self.effects({c: value for c, value in function.items() if c not in self.place}))
        if row is not None:
            for cell in function.keys() & self.place.keys():
                row[self.place[cell]] += function[cell]
        return row

    def blame(self, function: Function) -> list[Cell]:
        """The empty cells in a function whose own means cannot be estimated."""
        return [cell for cell in function if cell not in self.place and self.row({cell: fmpq(1)}) is None]


def effect_symbols(layout: Layout, terms: Sequence[Term]) -> list[sp.Expr]:
    notation = Notation.of(layout)
    return [labelled(notation.effect_name(term), *labels) for term in terms for labels in layout.labels(term)]


def general_estimable_function(layout: Layout) -> Derivation:
    """Each effect's coefficient in terms of free L's, numbered as SAS's E option numbers them."""
    check_exact_size(layout)
    terms = (MEAN, *layout.structure.terms)
    rows, pivots = exact.echelon(layout.indicators(*terms))
    free = [sp.Symbol(f"L_{pivot + 1}") for pivot in pivots]
    coefficients = {
        effect: sp.Add(*(exact.symbolic(value) * name for value, name in zip(column, free, strict=True) if value))
        for effect, column in zip(effect_symbols(layout, terms), rows.T, strict=True)
    }
    caption = "A function of the effects is estimable just when its coefficients are these, for some {} and so on:"
    lines = [equal(Coefficient(effect), value) for effect, value in coefficients.items()]
    steps = (step("The model is", Notation.of(layout).model()), step(caption, *lines, inline=free[:1]))
    whole = sp.Add(*(value * effect for effect, value in coefficients.items()))
    return Derivation("General form of estimable functions", steps, whole, layout.notes)
