"""The hypothesis of one term of a design. Each costly form is built only when it is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp

from symanova import _limits
from symanova._derivation.algebra import exact
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.spaces import Floats, Space
from symanova._derivation.algebra.statements import Derivation, Form, Step, steps_of
from symanova._derivation.hypotheses import readable, words
from symanova._derivation.hypotheses.confounding import alias_steps, confounding_notes
from symanova._derivation.hypotheses.general import balanced_form, general_form
from symanova._derivation.hypotheses.hypothesis import LinearNull, Null
from symanova._derivation.matrices.estimable import check_exact_size
from symanova._derivation.matrices.fourth_type import fourth_type
from symanova._derivation.matrices.geometry import Geometry
from symanova._derivation.matrices.question import ROMAN, Question, Weights, ask
from symanova._derivation.matrices.rows import Rows, exact_rows
from symanova._derivation.matrices.symbolic_rows import symbolic_rows, written_out
from symanova._derivation.squares import reductions
from symanova._derivation.squares.closed import harmonic_steps
from symanova._derivation.squares.worked import sum_of_squares
from symanova._derivation.statistics.pvalues import test_variable
from symanova._derivation.statistics.wald import WaldForm, WaldFormula, wald_formula
from symanova._design.layout import Cell, Layout
from symanova._errors import SymanovaError, TooLargeError
from symanova._text import listed

_PRINTABLE_ENTRIES = 180


@dataclass(frozen=True, eq=False, repr=False)
class TermNull(Null):
    term: str
    factors: tuple[str, ...]
    question: Question
    notation: Notation
    layout: Layout | None
    response: str | None = None
    in_: str | None = None
    replicates: sp.Expr | None = None

    @cached_property
    def df(self) -> sp.Expr:
        question, layout = self.question, self.layout
        if layout is None or layout.regular:
            df = self.notation.df(self.notation.structure.strata(question.term, question.given))
            return int(df) if df.is_Integer else df
        if question.rule == "IV":
            return len(self.rows.anchors)
        return self._added_rank

    @property
    def _added_rank(self) -> int:
        given = self.question.given
        return Space(self.known, (*given, self.factors)).rank - Space(self.known, given).rank

    @property
    def text(self) -> str:
        if self.df == 0:
            return words.untestable(self.term)
        return words.in_words(self.notation.structure, self.layout, self.question, words.mean_of(self.response))

    @property
    def notes(self) -> tuple[str, ...]:
        if self.question.rule == "IV":
            levels = "; ".join(f"{factor} {listed(labels)}" for factor, labels in self.known.levels.items())
            order = (
                "With empty cells Type IV depends on the order of the levels: another order tests something else. "
                f"Here it is {levels}."
            )
            short = f"Too few cells match for Type IV to test all of {self.term}: {self.df} of {self._added_rank} df."
            return (order, short) if self.df < self._added_rank else (order,)
        if self.question.type in (3, 4) and self.question.weights.kind not in ("equal", "counts"):
            return (f"With weights of its own, Type {ROMAN[self.question.type]} is Type II under those weights.",)
        return () if self.layout is None else tuple(confounding_notes(self.layout, self.question, self.df))

    @property
    def known(self) -> Layout:
        if self.layout is None:
            raise SymanovaError("The levels are open, so there are no cells to list. Give the design levels or counts.")
        return self.layout

    @property
    def cells(self) -> Sequence[Cell]:
        return self.known.cells

    @property
    def symbolic(self) -> bool:
        question = self.question
        return question.rule == "reduction" and not question.free and question.weights.values is None

    @cached_property
    def rows(self) -> Rows:
        layout, question = self.known, self.question
        check_exact_size(layout)
        if question.rule == "IV":
            return fourth_type(layout, question)
        if self.df == 0:
            return Rows(np.empty((0, len(layout)), dtype=object), [])
        return symbolic_rows(layout, question) if self.symbolic else exact_rows(layout, question)

    @cached_property
    def matrix(self) -> sp.ImmutableMatrix:
        return exact.sympy_matrix(written_out(self.rows) if self.rows.names else self.rows.entries)

    def _general(self, in_effects: bool) -> Form:
        complete = self.layout is None or not self.layout.empty
        return general_form(self.notation, self.question, in_effects=in_effects, complete=complete)

    def _full(self, in_effects: bool) -> Form:
        if self.layout is None:
            return self._general(in_effects)
        if in_effects:
            return readable.in_effects(self.layout, self.factors, self.question.given, self.rows)
        return readable.in_means(self.layout, self.factors, self.rows)

    @cached_property
    def in_labels(self) -> bool:
        """Whether the equations in the data's labels are short enough to print."""
        layout = self.layout
        if layout is None or (self.symbolic and layout.counts is not None):
            return False
        if self.df * len(layout) > 20 * _PRINTABLE_ENTRIES:
            return False
        try:
            rows = self.rows
        except TooLargeError:
            return False
        size = sum(value != 0 for value in rows.entries.flat) + 4 * len(rows.names)
        return bool(size <= _PRINTABLE_ENTRIES or self.question.rule == "IV")

    @property
    def wordy(self) -> bool:
        """With this many indices an equation cannot be read, so only the words are printed."""
        return len(self.notation.structure.factors) > _limits.ORDER

    def _brief(self, in_effects: bool) -> Form:
        if self.df == 0 or self.wordy:
            return Form()
        return self._full(in_effects) if self.in_labels else self._general(in_effects)

    @cached_property
    def form(self) -> Form:
        return self._full(self.in_ == "effects")

    @cached_property
    def shown(self) -> Form:
        return self._brief(self.in_ == "effects")

    @property
    def balanced(self) -> Form:
        return balanced_form(self.notation, self.question)

    def steps(self) -> list[Step]:
        numeric = self.layout is not None and (self.layout.counts is not None or self.layout.structure.random)
        harmonic = [] if numeric or self.in_ == "effects" else harmonic_steps(self.notation, self.question)
        if self.layout is not None:
            return [*alias_steps(self.notation, self.layout, self.factors), *steps_of("", self.shown), *harmonic]
        steps = []
        if self.in_ != "effects":
            steps += steps_of("In cell means:", self.shown) + harmonic
        if self.in_ != "means":
            effects, known = self._brief(True), self.shown.where if steps else ()
            new = tuple(line for line in effects.where if line not in known)
            if steps and new and effects.statements == self.shown.statements:
                steps.append(Step("In effects it is the same, with", new))
            else:
                steps += steps_of("In effects:", replace(effects, where=new))
        return steps + steps_of("For balanced data, with effects that sum to zero:", self.balanced)

    @cached_property
    def geometry(self) -> Geometry:
        fourth = self.rows.entries.astype(float) if self.question.rule == "IV" else None
        return Geometry(self.known, self.question, self.df, fourth)

    @cached_property
    def wald(self) -> WaldFormula:
        return wald_formula(self.notation, self.question, None if self.layout is None else self.geometry.sizes)

    @cached_property
    def wald_form(self) -> WaldForm:
        return self.geometry.wald(self.notation, self.wald)

    @property
    def even(self) -> sp.Expr | None:
        """The number of observations in every cell, if the design is balanced."""
        layout = self.layout
        if layout is not None and layout.counts:
            return sp.Integer(layout.counts[0]) if layout.balanced else None
        return self.replicates if layout is None or layout.regular else None

    def sum_of_squares(self) -> Derivation:
        return sum_of_squares(self)

    def projectors(self) -> tuple[sp.MatrixExpr, sp.MatrixExpr]:
        question = self.question
        if self.layout is not None:
            check_exact_size(self.layout)
        return (
            reductions.projector(self.layout, question, question.given, "D_1"),
            reductions.projector(self.layout, question, (*question.given, question.term), "D_12"),
        )

    def test_variable(self) -> Derivation:
        return test_variable(self.term, self.wald, self.df)


MeansNull = TermNull | LinearNull
"""A hypothesis about means, which any error model can judge."""


def term_hypothesis(
    question: Question, notation: Notation, layout: Layout | None, response: str | None = None, in_: str | None = None
) -> TermNull:
    name = notation.structure.name(question.term)
    return TermNull(name, question.term, question, notation, layout, response, in_)


def term_hypotheses(layout: Layout, type: int, weights: Weights | None, response: str | None) -> list[TermNull]:
    structure, notation = layout.structure, Notation.of(layout)
    questions = [ask(structure, layout, term, type=type, weights=weights) for term in structure.terms]
    return [term_hypothesis(question, notation, layout, response) for question in questions]


def rows_of(null: MeansNull) -> Floats:
    return null.geometry.rows if isinstance(null, TermNull) else null.rows
