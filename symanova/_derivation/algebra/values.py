"""The value of a formula in index notation, found by walking it over a layout's cells. The arithmetic is exact."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import sympy as sp

from symanova._derivation.algebra import exact
from symanova._derivation.algebra.notation import PLAIN, Notation
from symanova._derivation.algebra.statements import Statement
from symanova._derivation.algebra.symbols import DOT, Label, Plus, Times
from symanova._design.layout import Layout

At = Mapping[sp.Symbol, int]


def _shape(atom: sp.Expr) -> tuple[object, ...]:
    if not isinstance(atom, sp.Indexed):
        return (atom,)
    return (atom.base.name, *(i if i == DOT or isinstance(i, Label) else None for i in atom.indices))


def cell_places(layout: Layout) -> list[tuple[int, ...]]:
    """Each cell's indices: the place of each of its levels among those that share its parents, from 1."""
    structure = layout.structure
    return [
        tuple(
            layout.children[f][layout.part(cell, structure.parents(f))].index(cell[k]) + 1
            for k, f in enumerate(structure.factors)
        )
        for cell in layout.cells
    ]


class Values:
    """`known` has the values of further symbols. Those that nothing defines stay symbols."""

    def __init__(
        self,
        notation: Notation,
        layout: Layout,
        counts: Sequence[sp.Expr],
        means: Sequence[sp.Expr] = (),
        statements: Iterable[Statement] = (),
        known: Mapping[sp.Expr, sp.Expr] = PLAIN,
    ) -> None:
        self.notation, self.places, self.counts, self.means = notation, cell_places(layout), counts, means
        self.known = {
            notation.bound(f): sp.S(size) for f, size in layout.breadth.items() if notation.bound(f).is_Symbol
        }
        self.known |= known
        for factor in notation.ragged:
            at = [notation.structure.factors.index(f) for f in (factor, *notation.structure.parents(factor))]
            for own, *parents in sorted([place[k] for k in at] for place in self.places):
                self.known[notation.bound(factor).base[tuple(parents)]] = sp.S(own)
        self.definitions: dict[tuple[object, ...], list[Statement]] = {}
        self._defined: dict[tuple[sp.Expr, sp.Expr], sp.Expr] = {}
        for line in statements:
            if isinstance(line.sides[0], sp.Indexed | sp.Symbol) and len(line.sides) > 1 and not line.each:
                self.definitions.setdefault(_shape(line.sides[0]), []).append(line)

    def __call__(self, value: sp.Expr, at: At = PLAIN) -> sp.Expr:
        if value in at:
            return sp.S(at[value])
        if isinstance(value, sp.Indexed | sp.Symbol):
            atom = value.base[tuple(at.get(i, i) for i in value.indices)] if isinstance(value, sp.Indexed) else value
            if lines := self.definitions.get(_shape(atom)):
                return self._by_definition(next((s for s in lines if s.sides[0] == value), lines[0]), atom)
            if atom not in self.known:
                self.known[atom] = self._find(atom)
            return self.known[atom]
        if isinstance(value, sp.Sum):
            return sp.Add(*(self(value.function, point) for point in self.points(value.limits[::-1], at)))
        if value in self.known or not value.args:
            return self.known.get(value, value)
        parts = [self(part, at) for part in value.args]
        # An empty cell has no weight, so what is divided by its count is nothing.
        if value.is_Pow and parts[0] == 0:
            return sp.S.Zero
        return {Plus: sp.Add, Times: sp.Mul}.get(value.func, value.func)(*parts)

    def points(self, limits: Sequence[Sequence[sp.Expr]], at: At = PLAIN) -> Iterator[At]:
        if not limits:
            yield at
            return
        (index, low, high), *rest = limits
        for place in range(int(low), int(self(high, at)) + 1):
            yield from self.points(rest, {**at, index: place})

    def each(self, indices: Iterable[sp.Symbol]) -> Iterator[At]:
        """Every value of some indices. A primed index of a nested factor goes with its parent's, if that is there."""
        notation, wanted, limits = self.notation, set(indices), list[tuple[sp.Expr, ...]]()
        for factor in notation.structure.outside_in:
            for marks in range(8):
                if (index := notation.index(factor, {factor: marks})) in wanted:
                    primes = {
                        p: marks for p in notation.structure.parents(factor) if notation.index(p, {p: marks}) in wanted
                    }
                    limits.append((index, 1, notation.bound(factor, primes)))
        return self.points(limits)

    def _by_definition(self, line: Statement, atom: sp.Expr) -> sp.Expr:
        if (key := (line.sides[0], atom)) not in self._defined:
            own = zip(*(getattr(side, "indices", ()) for side in key), strict=True)
            self._defined[key] = self(line.sides[-1], {index: place for index, place in own if place.is_Integer})
        return self._defined[key]

    def _find(self, atom: sp.Expr) -> sp.Expr:
        name, indices = (atom.base.name, atom.indices) if isinstance(atom, sp.Indexed) else (atom.name, ())
        size = len(self.notation.structure.factors)
        if name not in ("n", "y", "y_bar", "mu") or len(indices) < size or (name != "n" and not self.means):
            return atom
        inside = [
            k for k, own in enumerate(self.places) if all(i in (DOT, p) for i, p in zip(indices, own, strict=False))
        ]
        count = sp.Add(*(self.counts[k] for k in inside))
        if name == "n" or count == 0:
            return count
        return sp.Add(*(self.counts[k] * self.means[k] for k in inside)) / (1 if name == "y" else count)

    def solve(self, statements: Iterable[Statement]) -> None:
        """Give the marked effects in normal equations the values of one solution."""
        lines = [self(s.sides[0] - s.sides[1], at) for s in statements for at in self.each(s.each)]
        unknown = sorted(set().union(*(line.atoms(sp.Indexed, sp.Symbol) for line in lines)), key=str)
        unknown = [atom for atom in unknown if self.known.get(atom) == atom]
        if unknown:
            parts = [sp.expand(line).as_coefficients_dict() for line in lines]
            rows, pivots = exact.echelon(np.array([exact.vector(p[u] for u in (*unknown, sp.S.One)) for p in parts]))
            found = dict.fromkeys(unknown, sp.S.Zero) | {
                unknown[p]: -exact.symbolic(r[-1]) for p, r in zip(pivots, rows, strict=True) if p < len(unknown)
            }
            self.known = {atom: value.xreplace(found) for atom, value in self.known.items()}
            self._defined.clear()
