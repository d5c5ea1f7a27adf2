"""The value of a formula in index notation, found by walking it over a layout's cells. The arithmetic is exact.

This is how a formula that was printed is checked on data. A sum is expanded over its limits, and a symbol, once its
indices are numbers, is looked for in this order:

1. among the definitions printed beside the formula;
2. among the values that are known, such as the numbers of levels;
3. among the counts n, totals y, and means y_bar or mu of the cells. A dot pools the cells, so n_2. is the number of
   observations at the second level of the first factor.

Any other symbol stays as it is.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import sympy as sp

from symanova._derivation.algebra import exact
from symanova._derivation.algebra.notation import PLAIN, Notation
from symanova._derivation.algebra.statements import Statement
from symanova._derivation.algebra.symbols import DOT, Label, Plus, Times
from symanova._design.layout import Cell, Layout

At = Mapping[sp.Symbol, int]
"""The values of some indices, from 1."""

_MOST_PRIMES = 7
"""A factor nested in k of an interaction's factors has another index at each of 2^k corners. This allows for k = 3."""


def cell_places(layout: Layout) -> list[tuple[int, ...]]:
    """Each cell's indices: the place of each of its levels among those that share its parents, from 1."""
    structure = layout.structure

    def place(cell: Cell, factor: str, level: str) -> int:
        siblings = layout.children[factor][layout.part(cell, structure.parents(factor))]
        return siblings.index(level) + 1

    return [
        tuple(place(cell, factor, level) for factor, level in zip(structure.factors, cell, strict=True))
        for cell in layout.cells
    ]


def _pattern(atom: sp.Expr) -> tuple[object, ...]:
    """What n_i., n_i'. and n_2. have in common, and n_.j has not: the letter, and where its dots and labels are."""
    if not isinstance(atom, sp.Indexed):
        return (atom,)
    return (atom.base.name, *(index if index == DOT or isinstance(index, Label) else None for index in atom.indices))


class Values:
    """Called with a formula, it gives the value. `counts` and `means` are by cell.

    Those of `statements` that define a symbol are used, and `known` has the values of further symbols.
    """

    def __init__(
        self,
        notation: Notation,
        layout: Layout,
        counts: Sequence[sp.Expr],
        means: Sequence[sp.Expr] = (),
        statements: Iterable[Statement] = (),
        known: Mapping[sp.Expr, sp.Expr] = PLAIN,
    ) -> None:
        self.notation = notation
        self.places = cell_places(layout)
        self.counts = counts
        self.means = means

        self.known: dict[sp.Expr, sp.Expr] = {}
        for factor, size in layout.breadth.items():
            if notation.bound(factor).is_Symbol:
                self.known[notation.bound(factor)] = sp.S(size)
        self.known |= known
        for factor in notation.ragged:
            self.known |= self._numbers_of_nested_levels(factor)

        self.definitions: dict[tuple[object, ...], list[Statement]] = {}
        for line in statements:
            if isinstance(line.sides[0], sp.Indexed | sp.Symbol) and len(line.sides) > 1 and not line.each:
                self.definitions.setdefault(_pattern(line.sides[0]), []).append(line)
        self._defined: dict[tuple[sp.Expr, sp.Expr], sp.Expr] = {}

    def _numbers_of_nested_levels(self, factor: str) -> dict[sp.Expr, sp.Expr]:
        """b_1, b_2 and so on: the largest index of the factor within each class of its parents."""
        structure = self.notation.structure
        column = structure.factors.index(factor)
        parent_columns = [structure.factors.index(parent) for parent in structure.parents(factor)]
        largest: dict[tuple[int, ...], int] = {}
        for place in self.places:
            parents = tuple(place[k] for k in parent_columns)
            largest[parents] = max(largest.get(parents, 0), place[column])
        letter = self.notation.bound(factor).base
        return {letter[parents]: sp.S(size) for parents, size in largest.items()}

    def __call__(self, value: sp.Expr, at: At = PLAIN) -> sp.Expr:
        if value in at:
            return sp.S(at[value])
        if isinstance(value, sp.Indexed | sp.Symbol):
            return self._of_symbol(value, at)
        if isinstance(value, sp.Sum):
            # SymPy lists the innermost limits first.
            return sp.Add(*(self(value.function, point) for point in self.points(value.limits[::-1], at)))
        if value in self.known or not value.args:
            return self.known.get(value, value)
        parts = [self(part, at) for part in value.args]
        # An empty cell has no weight, so what is divided by its count is nothing.
        if value.is_Pow and parts[0] == 0:
            return sp.S.Zero
        if value.func is Plus:
            return sp.Add(*parts)
        if value.func is Times:
            return sp.Mul(*parts)
        return value.func(*parts)

    def _of_symbol(self, symbol: sp.Expr, at: At) -> sp.Expr:
        atom = symbol
        if isinstance(symbol, sp.Indexed):
            atom = symbol.base[tuple(at.get(index, index) for index in symbol.indices)]
        definitions = self.definitions.get(_pattern(atom))
        if definitions:
            # m_i and m_j have one pattern but may be defined apart, so one with the very same indices is preferred.
            definition = next((line for line in definitions if line.sides[0] == symbol), definitions[0])
            return self._by_definition(definition, atom)
        if atom not in self.known:
            self.known[atom] = self._from_cells(atom)
        return self.known[atom]

    def _by_definition(self, definition: Statement, atom: sp.Expr) -> sp.Expr:
        defined = definition.sides[0]
        if (defined, atom) not in self._defined:
            at = {}
            if isinstance(atom, sp.Indexed):
                pairs = zip(defined.indices, atom.indices, strict=True)
                at = {index: place for index, place in pairs if place.is_Integer}
            self._defined[defined, atom] = self(definition.sides[-1], at)
        return self._defined[defined, atom]

    def _from_cells(self, atom: sp.Expr) -> sp.Expr:
        """The count, total or mean of the cells that the indices pick out, or the symbol if it is none of those."""
        is_indexed = isinstance(atom, sp.Indexed)
        name = atom.base.name if is_indexed else atom.name
        indices = atom.indices if is_indexed else ()
        offered = ("n", "y", "y_bar", "mu") if self.means else ("n",)
        if name not in offered or len(indices) < len(self.notation.structure.factors):
            return atom

        def is_picked(place: tuple[int, ...]) -> bool:
            return all(index in (DOT, number) for index, number in zip(indices, place, strict=False))

        cells = [cell for cell, place in enumerate(self.places) if is_picked(place)]
        count = sp.Add(*(self.counts[cell] for cell in cells))
        if name == "n" or count == 0:
            return count
        total = sp.Add(*(self.counts[cell] * self.means[cell] for cell in cells))
        return total if name == "y" else total / count

    def points(self, limits: Sequence[Sequence[sp.Expr]], at: At = PLAIN) -> Iterator[At]:
        """Every value of the indices in `limits`, outermost first. An upper limit may depend on the outer indices."""
        if not limits:
            yield at
            return
        index, low, high = limits[0]
        for place in range(int(low), int(self(high, at)) + 1):
            yield from self.points(limits[1:], {**at, index: place})

    def each(self, indices: Iterable[sp.Symbol]) -> Iterator[At]:
        """Every value of some indices. A primed index of a nested factor goes with its parent's, if that is there."""
        notation = self.notation
        wanted = set(indices)

        def is_wanted(factor: str, primes: int) -> bool:
            return notation.index(factor, {factor: primes}) in wanted

        limits = []
        for factor in notation.structure.outside_in:
            for primes in range(_MOST_PRIMES + 1):
                if is_wanted(factor, primes):
                    of_parents = {p: primes for p in notation.structure.parents(factor) if is_wanted(p, primes)}
                    limits.append((notation.index(factor, {factor: primes}), 1, notation.bound(factor, of_parents)))
        return self.points(limits)

    def solve(self, statements: Iterable[Statement]) -> None:
        """Give the marked effects in normal equations the values of one solution: that with the free ones at zero."""
        gaps = [self(line.sides[0] - line.sides[1], at) for line in statements for at in self.each(line.each)]
        atoms = {atom for gap in gaps for atom in gap.atoms(sp.Indexed, sp.Symbol)}
        # A symbol that nothing defines is known as itself.
        unknowns = [atom for atom in sorted(atoms, key=str) if self.known.get(atom) == atom]
        if not unknowns:
            return
        augmented = []
        for gap in gaps:
            coefficients = sp.expand(gap).as_coefficients_dict()
            augmented.append(exact.vector(coefficients[column] for column in (*unknowns, sp.S.One)))
        rows, pivots = exact.echelon(np.array(augmented))
        solution = dict.fromkeys(unknowns, sp.S.Zero)
        for row, pivot in zip(rows, pivots, strict=True):
            if pivot < len(unknowns):
                solution[unknowns[pivot]] = -exact.symbolic(row[-1])
        self.known = {atom: value.xreplace(solution) for atom, value in self.known.items()}
        self._defined.clear()
