"""What is asked of a design: a term, what it is adjusted for, and how much each cell counts.

Every type of sum of squares comes down to one of three rules: a weighted reduction R(term | given), or, where
empty cells or ragged nesting leave no such reading, the constructions of Types III and IV.

For A in A*B with every cell filled, Type I is R(A | mean) and Type II is R(A | mean, B), both weighted by the counts.
Types III and IV are R(A | mean, B) with equal weights. For A:B all four are R(A:B | mean, A, B), which is free of
weights, since nothing in the model is left out.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal

from symanova import _limits
from symanova._derivation.algebra.spaces import Space
from symanova._design.formula import Term
from symanova._design.layout import Layout
from symanova._design.structure import MEAN, Structure, contains, maximal
from symanova._notes import Advice

ROMAN = {1: "I", 2: "II", 3: "III", 4: "IV"}

_LETTERS = {"counts": "n", "equal": "w", "proportions": "pi", "precision": "w", "given": "w", "spread": "S"}


@dataclass(frozen=True)
class Weights:
    kind: Literal["counts", "equal", "proportions", "precision", "given", "spread"] = "counts"
    """A cell's precision is its count over its variance, and its spread is a covariate's sum of squares in it."""
    values: tuple[Fraction, ...] | None = None
    """A number for each filled cell, or None for symbols."""

    @property
    def letter(self) -> str:
        """What a cell's weight is called in formulas."""
        return _LETTERS[self.kind]


@dataclass(frozen=True)
class Question:
    term: Term
    given: tuple[Term, ...]
    weights: Weights = Weights()
    rule: Literal["reduction", "III", "IV"] = "reduction"
    type: int | None = None
    """The type that was asked for, or None if the given terms were named instead."""
    free: bool = False
    """The term and the given ones span the model, so that no weights enter the hypothesis."""

    @property
    def tops(self) -> tuple[Term, ...]:
        """The given terms that no other given term contains."""
        return maximal(self.given)

    @property
    def by_counts(self) -> bool:
        """Whether the sum of squares is the ordinary reduction R(term | given)."""
        return self.free or (self.rule == "reduction" and self.weights.kind == "counts")

    @property
    def within(self) -> Term | None:
        """The one term within whose classes the means of `term` are compared, if the question is that simple."""
        tops = self.tops
        return tops[0] if len(tops) == 1 and contains(self.term, tops[0]) else None


def ask(
    structure: Structure,
    layout: Layout | None,
    term: Term,
    *,
    type: int | None = None,
    given: tuple[Term, ...] = (),
    weights: Weights | None = None,
) -> Question:
    """The question of a `type`, or without one that of R(term | mean, given). No `layout` means open levels."""
    if type is not None:
        given = given_by_type(structure, term, type)
    elif term:
        given = tuple(other for other in (MEAN, *structure.terms) if other == MEAN or other in given)
    free = _spans_model(structure, layout, (*given, term))

    # With weights of the user's own, Types III and IV are plain reductions under those weights.
    if type in (3, 4) and not free and (weights is None or weights.kind == "equal"):
        weights = Weights("equal")
        rule = _rule_for_equal_weights(structure, layout, term, type)
        if rule != "reduction":
            return Question(term, given, weights, rule, type)
    return Question(term, given, _with_values(weights or Weights(), layout), type=type, free=free)


def given_by_type(structure: Structure, term: Term, type: int) -> tuple[Term, ...]:
    """Type I adjusts for the terms before this one, and the other types for all that do not contain it."""
    if type == 1:
        return structure.in_sequence[: structure.in_sequence.index(term)]
    return structure.apart(term)


def _spans_model(structure: Structure, layout: Layout | None, terms: tuple[Term, ...]) -> bool:
    if structure.spans(terms):
        return True
    # Empty cells can leave the other terms with nothing to add.
    if layout is None or layout.regular:
        return False
    return Space(layout, terms).rank == Space(layout, (MEAN, *structure.terms)).rank


def _rule_for_equal_weights(
    structure: Structure, layout: Layout | None, term: Term, type: int
) -> Literal["reduction", "III", "IV"]:
    """Type IV differs from Type III only with empty cells.

    Type III is the reduction with equal weights in a regular layout, and wherever the cells' own term is the only one
    that contains the tested term.
    """
    if layout is None:
        return "III"
    # Type IV compares cells that are alike in all else, and no two levels of a term share a class of its carrier.
    if type == 4 and layout.empty and not structure.carriers(term):
        return "IV"
    if layout.regular or structure.above(term) == (structure.factors,):
        return "reduction"
    _limits.check(
        len(layout),
        _limits.THIRD_TYPE_CELLS,
        "cells for Type III with some empty",
        "Use Type II, or merge levels.",
        advice=[Advice(give={"type": 2})],
    )
    return "III"


def _with_values(weights: Weights, layout: Layout | None) -> Weights:
    """The same weights, with their numbers if the layout tells them."""
    if layout is None or weights.values is not None:
        return weights
    if weights.kind == "equal":
        return replace(weights, values=(Fraction(1),) * len(layout))
    if weights.kind == "counts" and layout.counts:
        return replace(weights, values=tuple(map(Fraction, layout.counts)))
    return weights
