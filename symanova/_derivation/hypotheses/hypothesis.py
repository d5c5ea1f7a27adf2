"""A null hypothesis: one source for the words, the equations, the df and the statistic."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING

import sympy as sp

from symanova._derivation.algebra.exact import Exact, sympy_matrix
from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.algebra.statements import Derivation, Form, Step, steps_of
from symanova._derivation.statistics.pvalues import test_variable, wald_sum_of_squares
from symanova._derivation.statistics.wald import WaldForm
from symanova._design.formula import Term
from symanova._design.layout import Cell
from symanova._errors import SymanovaError
from symanova._notes import Note


@dataclass(frozen=True, eq=False)
class Null(ABC):
    """`term` is its name as it is printed. A user's own hypothesis has no `factors`."""

    term: str
    factors: Term

    if TYPE_CHECKING:  # Each kind works these out, or is given them.

        @property
        def df(self) -> sp.Expr: ...
        @property
        def text(self) -> str: ...
        @property
        def form(self) -> Form: ...
        @property
        def cells(self) -> Sequence[Cell]: ...

    @property
    @abstractmethod
    def matrix(self) -> sp.ImmutableMatrix: ...

    @property
    def shown(self) -> Form:
        """The form to print, which is a shorter one where `form` would fill pages."""
        return self.form

    @property
    def notes(self) -> tuple[Note, ...]:
        return ()

    def steps(self) -> list[Step]:
        return steps_of("", self.shown)

    def __getstate__(self) -> dict[str, object]:
        # A pickle leaves out the cached forms, which are large and can be worked out again.
        return {field.name: getattr(self, field.name) for field in fields(self)}


@dataclass(frozen=True, eq=False)
class ExplicitNull(Null):
    """A hypothesis whose equations were worked out elsewhere."""

    df: int
    text: str
    form: Form
    cells: Sequence[Cell] = ()
    entries: Exact | None = None
    """L, with a column for each of `cells`, if it is a hypothesis about their means."""

    @cached_property
    def matrix(self) -> sp.ImmutableMatrix:
        if self.entries is None:
            raise SymanovaError(f"The hypothesis for {self.term} has no matrix on the cell means. Use its equations.")
        return sympy_matrix(self.entries)


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearNull(ExplicitNull):
    """`rows` times the estimates of a model equals `target`."""

    rows: Floats
    """(df, estimates), of full row rank."""
    target: Floats | None = None
    columns: Callable[[], Floats | None] | None = None
    """Gives independent columns that span the model, unless it leaves every estimate free."""
    values: tuple[sp.Expr, ...] = ()
    """The right-hand side as it was stated."""
    family: int | None = None
    """The df of the family of hypotheses for which Scheffe's method protects this one."""

    @cached_property
    def wald_form(self) -> WaldForm:
        return WaldForm.of_matrix(self.rows, self.columns() if self.columns else None)

    def sum_of_squares(self) -> Derivation:
        """The steps speak of cell means, so a hypothesis about other estimates has none."""
        derivation = wald_sum_of_squares(self.term, self.wald_form.formula)
        return derivation if self.cells else replace(derivation, steps=())

    def test_variable(self) -> Derivation:
        return test_variable(self.term, self.wald_form.formula, self.df)
