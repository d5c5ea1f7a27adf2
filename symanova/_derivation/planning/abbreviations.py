"""Symbols that shorten the formulas of a named layout on the page, as lambda does for incomplete blocks."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy as sp

from symanova._derivation.algebra.statements import Statement, equal
from symanova._design.sizes import factored


@dataclass(frozen=True)
class Abbreviations:
    values: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    replaced: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    """Some of the design's own symbols, in terms of the abbreviations."""

    def applied(self, formula: sp.Expr) -> sp.Expr:
        return formula.xreplace(self.replaced)

    def shortest(self, formula: sp.Expr) -> sp.Expr:
        """In factors, with the abbreviations if they shorten it."""
        return min(factored(formula), factored(self.applied(formula)), key=sp.count_ops)

    def used_in(self, *formulas: sp.Expr) -> tuple[Statement, ...]:
        """The definitions that the formulas need."""
        used = [symbol for symbol in self.values if any(formula.has(symbol) for formula in formulas)]
        return tuple(equal(symbol, self.values[symbol]) for symbol in used)
