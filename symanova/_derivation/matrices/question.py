"""What is asked of a design: a term, what it is adjusted for, and how much each cell counts.

Every type of sum of squares comes down to one of three rules: a weighted reduction R(term | given), or, where
empty cells or ragged nesting leave no such reading, the constructions of Types III and IV.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal

from symanova import _limits
from symanova._derivation.algebra.spaces import Space
from symanova._design.formula import Term
from symanova._design.layout import Layout
from symanova._design.structure import MEAN, Structure, contains, maximal

ROMAN = {1: "I", 2: "II", 3: "III", 4: "IV"}


@dataclass(frozen=True)
class Weights:
    kind: Literal["counts", "equal", "proportions", "precision", "given", "spread"] = "counts"
    values: tuple[Fraction, ...] | None = None
    """A number for each filled cell, or None for symbols."""

    @property
    def letter(self) -> str:
        return {"counts": "n", "proportions": "pi", "spread": "S"}.get(self.kind, "w")


@dataclass(frozen=True)
class Question:
    term: Term
    given: tuple[Term, ...]
    weights: Weights = Weights()
    rule: Literal["reduction", "III", "IV"] = "reduction"
    type: int | None = None
    free: bool = False
    """The term and the given ones span the model, so that no weights enter the hypothesis."""

    @property
    def tops(self) -> tuple[Term, ...]:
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
    order = (MEAN, *structure.terms)
    if type is not None:
        given = order[: order.index(term)] if type == 1 else structure.apart(term)
    elif term:
        given = tuple(other for other in order if other == MEAN or other in given)
    free = structure.spans((*given, term)) or (
        layout is not None and not layout.regular and Space(layout, (*given, term)).rank == Space(layout, order).rank
    )
    question = Question(term, given, weights or Weights(), type=type, free=free)
    if type in (3, 4) and not free and (weights is None or weights.kind == "equal"):
        question = replace(question, weights=Weights("equal"))
        if layout is not None and type == 4 and layout.empty:
            return replace(question, rule="IV")
        if layout is None or not (layout.regular or structure.above(term) == (structure.factors,)):
            fix = "Use Type II, or merge levels."
            _limits.check(len(layout or ()), _limits.THIRD_TYPE_CELLS, "cells for Type III with some empty", fix)
            return replace(question, rule="III")
    if layout is None or question.weights.values is not None:
        return question
    values = {"equal": (1,) * len(layout), "counts": layout.counts}.get(question.weights.kind)
    return replace(question, weights=replace(question.weights, values=tuple(map(Fraction, values)) if values else None))
