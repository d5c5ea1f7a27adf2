"""Which functions of the cell means the filled cells can estimate.

Under the model a cell's mean, filled or empty, is a sum of effects, so a function of means is a function of effects.
It is estimable just when some function of the filled cells has the same coefficient on every effect.

In A + B with the cell (2, 2) empty, mu_22 = alpha_2 + beta_2 = mu_21 + mu_12 - mu_11, so it is estimable. In A*B it
has an effect that no filled cell has, so it is not.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import islice
from typing import NamedTuple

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
from symanova._notes import Advice

Function = dict[Cell, fmpq]
"""A coefficient for each of some cells, filled or empty."""
Effect = tuple[Term, Cell]
"""A term, and the labels of one of its classes."""


def check_exact_size(layout: Layout, fix: str, advice: Iterable[Advice] = ()) -> None:
    _limits.check(len(layout), _limits.EXACT_CELLS, "cells for an exact matrix", fix, advice)


def marginal_means(layout: Layout, term: Term) -> dict[Cell, Function]:
    """For each class of `term`, the average of its cells with equal weights at every stage."""
    grid = list(islice(layout.grid(), _limits.CELLS + 1))
    _limits.check(len(grid), _limits.CELLS, "cells to average over, empty ones included", "Use fewer factors.")
    weights_by_class: dict[Cell, Function] = defaultdict(dict)
    for cell, ways in grid:
        weights_by_class[layout.part(cell, term)][cell] = fmpq(1, ways)
    means = {}
    for labels, weights in weights_by_class.items():
        total = sum(weights.values())
        means[labels] = {cell: weight / total for cell, weight in weights.items()}
    return means


def combine(parts: Sequence[tuple[fmpq, Function]]) -> Function:
    """The sum of some functions, each times its multiplier. Cells that cancel are dropped."""
    total: Function = defaultdict(fmpq)
    for multiplier, function in parts:
        for cell, coefficient in function.items():
            total[cell] += multiplier * coefficient
    return {cell: coefficient for cell, coefficient in total.items() if coefficient}


class _Elimination(NamedTuple):
    """X'a = c, solved once for every c, where X is the model matrix and c has a coefficient for each effect."""

    column_of: dict[Effect, int]
    operations: Exact
    """The row operations (effects, effects) that bring X' to echelon form."""
    pivot_cells: list[int]
    """The first entries of `operations @ c` are a on these cells. The later ones are zero just when c is estimable."""


class Estimator:
    """Rewrites functions that mention empty cells as functions of the filled ones, where the model allows it."""

    def __init__(self, layout: Layout, terms: Sequence[Term] | None = None) -> None:
        """`terms` are those that the means depend on, by default all of the layout's."""
        self.layout = layout
        self.place = {cell: i for i, cell in enumerate(layout.cells)}
        # An effect that lies within another is merged with it, which changes no mean.
        self.tops = maximal((MEAN, *(layout.structure.terms if terms is None else terms)))

    def effects(self, function: Mapping[Cell, fmpq]) -> dict[Effect, fmpq]:
        """The function's coefficients on the largest terms' effects, without those that are zero."""
        coefficients: dict[Effect, fmpq] = defaultdict(fmpq)
        for cell, coefficient in function.items():
            for term in self.tops:
                coefficients[term, self.layout.part(cell, term)] += coefficient
        return {effect: coefficient for effect, coefficient in coefficients.items() if coefficient}

    @cached_property
    def _elimination(self) -> _Elimination:
        layout = self.layout
        _limits.check(sum(map(layout.size, self.tops)), _limits.COLUMNS, "effects", "Merge levels.")
        effects = [(term, labels) for term in self.tops for labels in layout.labels(term)]
        augmented = np.hstack([layout.indicators(*self.tops).T, np.eye(len(effects), dtype=np.int8)])
        reduced, pivots = exact.echelon(augmented)
        return _Elimination(
            column_of={effect: i for i, effect in enumerate(effects)},
            operations=reduced[:, len(layout) :],
            pivot_cells=[pivot for pivot in pivots if pivot < len(layout)],
        )

    def from_effects(self, effects: Mapping[Effect, fmpq]) -> Exact | None:
        """Coefficients on the filled cells that give these on the largest terms' effects, or None."""
        row = np.full(len(self.layout), fmpq(0), dtype=object)
        if not effects:
            return row
        column_of, operations, pivot_cells = self._elimination
        if any(effect not in column_of for effect in effects):
            return None
        columns = [column_of[effect] for effect in effects]
        solution = operations[:, columns] @ np.array(list(effects.values()), dtype=object)
        rank = len(pivot_cells)
        if any(solution[rank:]):
            return None
        row[pivot_cells] = solution[:rank]
        return row

    def row(self, function: Function) -> Exact | None:
        """The function on the filled cells, or None if it is not estimable. Only its empty cells are rewritten."""
        of_empty_cells = {cell: value for cell, value in function.items() if cell not in self.place}
        row = self.from_effects(self.effects(of_empty_cells))
        if row is not None:
            for cell in function.keys() & self.place.keys():
                row[self.place[cell]] += function[cell]
        return row

    def blame(self, function: Function) -> list[Cell]:
        """The empty cells in a function whose own means cannot be estimated."""
        return [cell for cell in function if cell not in self.place and self.row({cell: fmpq(1)}) is None]


def effect_symbols(layout: Layout, terms: Sequence[Term]) -> list[sp.Expr]:
    """A symbol for each column of the model matrix of `terms`."""
    notation = Notation.of(layout)
    return [labelled(notation.effect_name(term), *labels) for term in terms for labels in layout.labels(term)]


def general_estimable_function(layout: Layout) -> Derivation:
    """Each effect's coefficient in terms of free L's, numbered as SAS's E option numbers them.

    The estimable functions are the combinations of the rows of the model matrix, and so of its echelon form.
    """
    check_exact_size(layout, "Use fewer factors or merge levels.")
    terms = (MEAN, *layout.structure.terms)
    rows, pivots = exact.echelon(layout.indicators(*terms))
    multipliers = [sp.Symbol(f"L_{pivot + 1}") for pivot in pivots]
    coefficients = {}
    for effect, column in zip(effect_symbols(layout, terms), rows.T, strict=True):
        parts = [exact.symbolic(value) * symbol for value, symbol in zip(column, multipliers, strict=True) if value]
        coefficients[effect] = sp.Add(*parts)

    caption = "A function of the effects is estimable just when its coefficients are these, for some {} and so on:"
    lines = [equal(Coefficient(effect), value) for effect, value in coefficients.items()]
    steps = (step("The model is", Notation.of(layout).model()), step(caption, *lines, inline=multipliers[:1]))
    function = sp.Add(*(value * effect for effect, value in coefficients.items()))
    return Derivation("General form of estimable functions", steps, function, layout.notes)
