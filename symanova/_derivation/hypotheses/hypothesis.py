"""The hypothesis object: one source for the words, the equations, the df and the statistic."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import sympy as sp

from symanova._derivation.algebra.exact import sympy_matrix
from symanova._derivation.algebra.statements import Form, Step, equations, steps_of
from symanova._design.formula import Term
from symanova._design.layout import Cell
from symanova._display import Plottable
from symanova._errors import SymanovaError


class Hypothesis(Plottable):
    """What one test tests.

    Attributes:
        term: Its name, such as 'A:B' or 'B(A)'.
        factors: The term's variables, parents included.
        df: Its degrees of freedom: an integer, or a SymPy expression when the levels are open.
        text: It, in plain words.
        equations: It, as SymPy equations.
        matrix: L in L mu = 0, with a column for each of `cells`.
    """

    term: str
    factors: Term

    @property
    def df(self) -> Any:
        raise NotImplementedError

    @property
    def text(self) -> str:
        raise NotImplementedError

    @property
    def cells(self) -> Sequence[Cell]:
        raise NotImplementedError

    @property
    def matrix(self) -> sp.ImmutableMatrix:
        raise NotImplementedError

    @property
    def _form(self) -> Form:
        raise NotImplementedError

    @property
    def _shown(self) -> Form:
        """The form to print, which is a shorter one where `_form` would fill pages."""
        return self._form

    @property
    def notes(self) -> tuple[str, ...]:
        return ()

    @property
    def equations(self) -> list[sp.Rel]:
        return equations(self._form.statements)

    @property
    def conditions(self) -> list[sp.Rel]:
        """Where there is no closed form, the equations that the unknowns in `equations` satisfy."""
        return equations(self._form.conditions)

    @property
    def definitions(self) -> list[sp.Rel]:
        """What the abbreviations in `equations` stand for."""
        return equations(self._form.where)

    def _steps(self) -> list[Step]:
        return steps_of("", self._shown)

    def __repr__(self) -> str:
        return f"<Hypothesis {self.term!r} on {self.df} df>"

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False, repr=False)
class ExplicitHypothesis(Hypothesis):
    """A hypothesis whose equations were worked out elsewhere: on variances, slopes or growth curves."""

    term: str
    factors: Term
    _df: int
    _text: str
    _written: Form
    _cells: tuple[Cell, ...] = ()
    _rows: Any = None

    @property
    def df(self) -> int:
        return self._df

    @property
    def text(self) -> str:
        return self._text

    @property
    def cells(self) -> Sequence[Cell]:
        return self._cells

    @property
    def _form(self) -> Form:
        return self._written

    @cached_property
    def matrix(self) -> sp.ImmutableMatrix:
        if self._rows is None:
            raise SymanovaError(f"The hypothesis for {self.term} has no matrix on the cell means. Use its equations.")
        return sympy_matrix(self._rows)
