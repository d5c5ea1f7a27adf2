"""Mathematics ready to print: equations with their quantifiers, in captioned steps."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import sympy as sp

from symanova._display import Displayable
from symanova._notes import Note

_SYMPY_RELATIONS = {"=": sp.Eq, "<=": sp.Le, ">=": sp.Ge, "~": sp.Eq}
"""SymPy has no sign for "is distributed as"."""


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
        """A relation for each pair of neighbouring sides. "m_i is the same for all i" becomes m_i = m_i'."""
        sides = self.sides
        if self.varying:
            primed = {index: sp.Symbol(f"{index.name}'") for index in self.varying}
            sides = (sides[0], sides[0].xreplace(primed))
        relation = _SYMPY_RELATIONS[self.relation]
        return [relation(left, right, evaluate=False) for left, right in pairwise(sides)]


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
    """A step for each part that the form has. A lead may stand with no conditions after it."""
    steps = []
    if form.statements:
        steps.append(Step(caption, form.statements))
    if form.lead or form.conditions:
        steps.append(Step(form.lead, form.conditions))
    if form.where:
        steps.append(Step("where", form.where))
    return steps


@dataclass(frozen=True)
class Derivation(Displayable):
    """Steps that lead to `expression`."""

    title: str
    steps: tuple[Step, ...]
    expression: sp.Expr = None
    notes: tuple[Note, ...] = ()
