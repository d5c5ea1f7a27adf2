"""Hypotheses as users see them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from symanova._derivation.algebra.statements import Derivation, equations
from symanova._derivation.covariates.squares import AdjustedNull
from symanova._derivation.hypotheses.hypothesis import LinearNull, Null
from symanova._derivation.hypotheses.terms import TermNull
from symanova._derivation.planning.records import MeanSquarePart, Precision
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
    _work_out_precision: Callable[[], Precision] = Precision
    """A design gives one to each hypothesis of one df. It may be slow, so it waits until it is wanted."""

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

    @cached_property
    def _precision(self) -> Precision:
        return self._work_out_precision()

    @property
    def variance(self) -> sp.Expr | None:
        """For one df of a `Design`: that of the best linear estimate of the left side less the right.

        It is in the design's symbols, and in var_Residual, var_block, var_A_block and so on.
        """
        return self._precision.variance

    @property
    def variance_without_recovery(self) -> sp.Expr | None:
        """That of the estimate from within the random units alone, where it is another."""
        return self._precision.variance_without_recovery

    @property
    def variance_notes(self) -> tuple[Note, ...]:
        """What the variance assumes, or why there is none."""
        return self._precision.notes

    @property
    def mean_squares(self) -> tuple[MeanSquarePart, ...] | None:
        """Those that estimate `variance`, each with its `term`, `multiple` and `df`."""
        return self._precision.mean_squares

    @property
    def df_error(self) -> sp.Expr | None:
        """Of that estimate, if it is a sum of mean squares. For several they are Satterthwaite's, in the components."""
        return self._precision.df_error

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
        return replace(self, _inner=replace(self._inner, in_="effects"))

    def sum_of_squares(self) -> Derivation:
        """The formula for the numerator sum of squares."""
        return self._inner.sum_of_squares()

    def projectors(self) -> tuple[sp.MatrixExpr, sp.MatrixExpr]:
        """The weighted projectors on the given terms, and on them with the tested one."""
        return self._inner.projectors()

    def test_variable(self) -> Derivation:
        """The generalized test variable for unequal variances, and its p-value as it is compiled."""
        return self._inner.test_variable()


class AdjustedHypothesis(Hypothesis):
    _inner: AdjustedNull

    def sum_of_squares(self) -> Derivation:
        """The formula for the numerator sum of squares, adjusted for the covariates."""
        return self._inner.sum_of_squares()


def precision_of(hypothesis: Hypothesis) -> Precision:
    return hypothesis._precision  # noqa: SLF001


def published(null: Null, precision: Callable[[], Precision] = Precision) -> Hypothesis:
    """The public class that offers just what this kind of hypothesis can give."""
    if isinstance(null, TermNull):
        return TermHypothesis(null.term, null.factors, null, precision)
    if isinstance(null, AdjustedNull):
        return AdjustedHypothesis(null.term, null.factors, null, precision)
    if isinstance(null, LinearNull) and null.values:
        return StatedHypothesis(null.term, null.factors, null, precision)
    return Hypothesis(null.term, null.factors, null, precision)
