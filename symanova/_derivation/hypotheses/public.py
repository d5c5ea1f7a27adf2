"""Hypotheses as users see them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import sympy as sp

from symanova._derivation.algebra.statements import Derivation, equations
from symanova._derivation.hypotheses.hypothesis import LinearNull, Null
from symanova._derivation.hypotheses.terms import TermNull
from symanova._design.formula import Term
from symanova._design.layout import Cell
from symanova._display import Backed, Plottable
from symanova._notes import Note


@dataclass(frozen=True, eq=False, repr=False)
class Hypothesis(Plottable, Backed[Null]):
    """What one test tests. `term` is its name, such as 'A:B' or 'B(A)', and `factors` its variables with parents."""

    term: str
    factors: Term
    _inner: Null

    @property
    def df(self) -> sp.Expr:
        """An integer, or a SymPy expression when the levels are open."""
        return self._inner.df

    @property
    def text(self) -> str:
        return self._inner.text

    @property
    def cells(self) -> Sequence[Cell]:
        return self._inner.cells

    @property
    def matrix(self) -> sp.ImmutableMatrix:
        """L in L mu = 0, with a column for each of `cells`."""
        return self._inner.matrix

    @property
    def notes(self) -> tuple[Note, ...]:
        return self._inner.notes

    @property
    def equations(self) -> list[sp.Rel]:
        return equations(self._inner.form.statements)

    @property
    def conditions(self) -> list[sp.Rel]:
        """Where there is no closed form, the equations that the unknowns in `equations` satisfy."""
        return equations(self._inner.form.conditions)

    @property
    def definitions(self) -> list[sp.Rel]:
        """What the abbreviations in `equations` stand for."""
        return equations(self._inner.form.where)

    def __repr__(self) -> str:
        return f"<Hypothesis {self.term!r} on {self.df} df>"


class StatedHypothesis(Hypothesis):
    _inner: LinearNull

    @property
    def values(self) -> tuple[sp.Expr, ...]:
        """The right-hand side of L mu."""
        return self._inner.values

    def test_variable(self) -> Derivation:
        """The generalized test variable for unequal variances, and its p-value as it is compiled."""
        return self._inner.test_variable()


class TermHypothesis(Hypothesis):
    _inner: TermNull

    @property
    def balanced(self) -> list[sp.Rel]:
        """What it becomes for balanced data, when every effect sums to zero over each of its own indices."""
        return equations(self._inner.balanced.statements)

    def in_effects(self) -> Hypothesis:
        """The same hypothesis, with its equations in effects."""
        return published(replace(self._inner, in_="effects"))

    def sum_of_squares(self) -> Derivation:
        """The formula for the numerator sum of squares."""
        return self._inner.sum_of_squares()

    def projectors(self) -> tuple[sp.MatrixExpr, sp.MatrixExpr]:
        """The weighted projectors on the given terms, and on them with the tested one."""
        return self._inner.projectors()

    def test_variable(self) -> Derivation:
        """The generalized test variable for unequal variances, and its p-value as it is compiled."""
        return self._inner.test_variable()


def published(null: Null) -> Hypothesis:
    """The public class that offers just what this kind of hypothesis can give."""
    if isinstance(null, TermNull):
        return TermHypothesis(null.term, null.factors, null)
    if isinstance(null, LinearNull) and null.values:
        return StatedHypothesis(null.term, null.factors, null)
    return Hypothesis(null.term, null.factors, null)
