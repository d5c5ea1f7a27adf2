"""The hypothesis of one term of a design. Each costly form is built only when it is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from symanova._derivation.algebra import exact
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.spaces import Space
from symanova._derivation.algebra.statements import Derivation, Form, Step, equations, steps_of
from symanova._derivation.hypotheses import readable, words
from symanova._derivation.hypotheses.general import balanced_form, general_form
from symanova._derivation.hypotheses.hypothesis import Hypothesis
from symanova._derivation.matrices.estimable import check_exact_size
from symanova._derivation.matrices.fourth_type import fourth_type
from symanova._derivation.matrices.geometry import Geometry
from symanova._derivation.matrices.question import ROMAN, Question
from symanova._derivation.matrices.rows import Rows, exact_rows
from symanova._derivation.matrices.symbolic_rows import symbolic_rows, written_out
from symanova._derivation.squares import reductions
from symanova._derivation.statistics.pvalues import test_variable, wald_sum_of_squares
from symanova._derivation.statistics.wald import WaldForm, WaldFormula, wald_formula
from symanova._design.layout import Cell, Layout
from symanova._errors import SymanovaError, TooLargeError

_PRINTABLE_ENTRIES = 180


@dataclass(frozen=True, eq=False, repr=False)
class TermHypothesis(Hypothesis):
    term: str
    factors: tuple[str, ...]
    _question: Question
    _notation: Notation
    _layout: Layout | None
    _response: str | None = None
    _in: str | None = None

    @cached_property
    def df(self) -> Any:
        question, layout = self._question, self._layout
        if layout is None or layout.regular:
            df = self._notation.df(self._notation.structure.strata(question.term, question.given))
            return int(df) if df.is_Integer else df
        if question.rule == "IV":
            return len(self._rows.anchors)
        return self._added_rank

    @property
    def _added_rank(self) -> int:
        given = self._question.given
        return Space(self._known, (*given, self.factors)).rank - Space(self._known, given).rank

    @property
    def text(self) -> str:
        if self.df == 0:
            return words.untestable(self.term)
        return words.in_words(self._notation.structure, self._layout, self._question, words.mean_of(self._response))

    @property
    def notes(self) -> tuple[str, ...]:
        if self._question.rule == "IV":
            order = "With empty cells Type IV depends on the order of the levels: another order tests something else."
            short = f"Too few cells match for Type IV to test all of {self.term}: {self.df} of {self._added_rank} df."
            return (order, short) if self.df < self._added_rank else (order,)
        if self._question.type in (3, 4) and self._question.weights.kind not in ("equal", "counts"):
            return (f"With weights of its own, Type {ROMAN[self._question.type]} is Type II under those weights.",)
        return ()

    @property
    def _known(self) -> Layout:
        if self._layout is None:
            raise SymanovaError("The levels are open, so there are no cells to list. Give the design levels or counts.")
        return self._layout

    @property
    def cells(self) -> Sequence[Cell]:
        return self._known.cells

    @property
    def _symbolic(self) -> bool:
        question = self._question
        return question.rule == "reduction" and not question.free and question.weights.values is None

    @cached_property
    def _rows(self) -> Rows:
        layout, question = self._known, self._question
        check_exact_size(layout)
        if question.rule == "IV":
            return fourth_type(layout, question)
        if self.df == 0:
            return Rows(np.empty((0, len(layout)), dtype=object), [])
        return symbolic_rows(layout, question) if self._symbolic else exact_rows(layout, question)

    @cached_property
    def matrix(self) -> sp.ImmutableMatrix:
        return exact.sympy_matrix(written_out(self._rows) if self._rows.names else self._rows.entries)

    def _general(self, in_effects: bool) -> Form:
        complete = self._layout is None or not self._layout.empty
        return general_form(self._notation, self._question, in_effects=in_effects, complete=complete)

    def _full(self, in_effects: bool) -> Form:
        if self._layout is None:
            return self._general(in_effects)
        if in_effects:
            return readable.in_effects(self._layout, self.factors, self._question.given, self._rows)
        return readable.in_means(self._layout, self.factors, self._rows)

    @cached_property
    def _in_labels(self) -> bool:
        """Whether the equations in the data's labels are short enough to print."""
        layout = self._layout
        if layout is None or (self._symbolic and layout.counts is not None):
            return False
        if self.df * len(layout) > 20 * _PRINTABLE_ENTRIES:
            return False
        try:
            rows = self._rows
        except TooLargeError:
            return False
        size = sum(value != 0 for value in rows.entries.flat) + 4 * len(rows.names)
        return bool(size <= _PRINTABLE_ENTRIES or self._question.rule == "IV")

    def _brief(self, in_effects: bool) -> Form:
        return Form() if self.df == 0 else self._full(in_effects) if self._in_labels else self._general(in_effects)

    @cached_property
    def _form(self) -> Form:
        return self._full(self._in == "effects")

    @cached_property
    def _shown(self) -> Form:
        return self._brief(self._in == "effects")

    def in_effects(self) -> "TermHypothesis":
        """The same hypothesis, with its equations in effects."""
        return replace(self, _in="effects")

    @property
    def _balanced(self) -> Form:
        return balanced_form(self._notation, self._question)

    @property
    def balanced(self) -> list[sp.Rel]:
        """What it becomes for balanced data, when every effect sums to zero over each of its own indices."""
        return equations(self._balanced.statements)

    def _steps(self) -> list[Step]:
        if self._layout is not None:
            return steps_of("", self._shown)
        steps = []
        if self._in != "effects":
            steps += steps_of("In cell means:", self._shown)
        if self._in != "means":
            effects, known = self._brief(True), self._shown.where if steps else ()
            new = tuple(line for line in effects.where if line not in known)
            if steps and new and effects.statements == self._shown.statements:
                steps.append(Step("In effects it is the same, with", new))
            else:
                steps += steps_of("In effects:", replace(effects, where=new))
        return steps + steps_of("For balanced data, with effects that sum to zero:", self._balanced)

    @cached_property
    def _geometry(self) -> Geometry:
        fourth = self._rows.entries.astype(float) if self._question.rule == "IV" else None
        return Geometry(self._known, self._question, self.df, fourth)

    @property
    def _wald(self) -> WaldFormula:
        return wald_formula(self._notation, self._question, None if self._layout is None else self._geometry.sizes)

    @property
    def _wald_form(self) -> WaldForm:
        return self._geometry.wald(self._notation, self._wald)

    def sum_of_squares(self) -> Derivation:
        """The formula for the numerator sum of squares."""
        question, notation = self._question, self._notation
        if question.free or (question.rule == "reduction" and question.weights.kind == "counts"):
            form = reductions.reduction_formula(notation, question)
            steps = steps_of("With y the total and n the number of the observations in a cell,", form)
            return Derivation(f"Sum of squares for {self.term}", tuple(steps), form.statements[0].sides[1])
        return wald_sum_of_squares(self.term, self._wald)

    def projectors(self) -> tuple[sp.MatrixExpr, sp.MatrixExpr]:
        """The weighted projectors on the given terms, and on them with the tested one."""
        question = self._question
        if self._layout is not None:
            check_exact_size(self._layout)
        return (
            reductions.projector(self._layout, question, question.given, "D_1"),
            reductions.projector(self._layout, question, (*question.given, question.term), "D_12"),
        )

    def test_variable(self) -> Derivation:
        """The generalized test variable for unequal variances, and its p-value as it is compiled."""
        return test_variable(self.term, self._wald, self.df)


def term_hypothesis(
    question: Question, notation: Notation, layout: Layout | None, response: str | None = None, in_: str | None = None
) -> TermHypothesis:
    name = notation.structure.name(question.term)
    return TermHypothesis(name, question.term, question, notation, layout, response, in_)
