"""Mathematics ready to print: equations with their quantifiers, in captioned steps."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import sympy as sp

from symanova._display import Displayable


@dataclass(frozen=True)
class Statement:
    sides: tuple[sp.Expr, ...]
    relation: str = "="
    """One of =, <=, >= and ~ (is distributed as)."""
    each: tuple[sp.Symbol, ...] = ()
    """It holds for all values of these indices."""
    varying: tuple[sp.Symbol, ...] = ()
    """Its one side is the same for all values of these indices."""

    def equations(self) -> list[sp.Rel]:
        sides = self.sides
        if self.varying:
            sides = (sides[0], sides[0].xreplace({i: sp.Symbol(f"{i.name}'") for i in self.varying}))
        kind = {"<=": sp.Le, ">=": sp.Ge}.get(self.relation, sp.Eq)
        return [kind(left, right, evaluate=False) for left, right in pairwise(sides)]


def equal(*sides: sp.Expr, each: Iterable[sp.Symbol] = ()) -> Statement:
    return Statement(tuple(map(sp.S, sides)), each=tuple(each))


def equations(statements: Iterable[Statement]) -> list[sp.Rel]:
    return [equation for statement in statements for equation in statement.equations()]


@dataclass(frozen=True)
class Form:
    """One way of writing a hypothesis or a quantity."""

    statements: tuple[Statement, ...] = ()
    conditions: tuple[Statement, ...] = ()
    """Equations that fix the unknowns in an implicit form."""
    where: tuple[Statement, ...] = ()
    """Definitions of the abbreviations used."""
    lead: str = ""
    """The words that introduce the conditions."""


@dataclass(frozen=True)
class Step:
    caption: str
    """Words, with a {} for each of `inline`."""
    statements: tuple[Statement, ...] = ()
    inline: tuple[sp.Expr | Statement, ...] = ()


def step(caption: str, *statements: Statement, inline: Iterable[sp.Expr | Statement] = ()) -> Step:
    return Step(caption, statements, tuple(inline))


def steps_of(caption: str, form: Form) -> list[Step]:
    parts = [(caption, form.statements), (form.lead, form.conditions), ("where", form.where)]
    return [Step(words, statements) for words, statements in parts if statements or (words and words == form.lead)]


@dataclass(frozen=True)
class Derivation(Displayable):
    """Steps that lead to `expression`."""

    title: str
    steps: tuple[Step, ...]
    expression: sp.Expr = None
    notes: tuple[str, ...] = ()
