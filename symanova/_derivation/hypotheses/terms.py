"""The hypothesis of one term of a design. Each costly form is built only when it is asked for.

One `Question` is answered in as many as four forms:

- in words (`text`);
- in index notation, which needs no levels (general.py);
- as an exact matrix L (`rows`, `matrix`), and so as equations in the data's labels (readable.py);
- in floating point (`geometry`), which is all that a test on data needs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod

import numpy as np
import sympy as sp

from symanova import _limits
from symanova._derivation.algebra import exact
from symanova._derivation.algebra.exact import Exact
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.spaces import Floats, Space
from symanova._derivation.algebra.statements import Derivation, Form, Step, steps_of
from symanova._derivation.algebra.symbols import Fit, Misfit
from symanova._derivation.hypotheses import readable, words
from symanova._derivation.hypotheses.confounding import alias_steps, carrier_notes, confounding_notes
from symanova._derivation.hypotheses.general import balanced_form, general_form
from symanova._derivation.hypotheses.hypothesis import LinearNull, Null
from symanova._derivation.matrices.estimable import check_exact_size
from symanova._derivation.matrices.fourth_type import fourth_type
from symanova._derivation.matrices.geometry import Geometry
from symanova._derivation.matrices.question import ROMAN, Question, Weights, ask
from symanova._derivation.matrices.rows import HypothesisRows, best_rows, exact_rows, model_space
from symanova._derivation.matrices.symbolic_rows import symbolic_rows, written_out
from symanova._derivation.squares import reductions, term_square
from symanova._derivation.squares.closed import Closed, Squares, harmonic_steps, squared_effects
from symanova._derivation.statistics.pvalues import test_variable
from symanova._derivation.statistics.wald import WaldForm, WaldFormula, wald_formula
from symanova._design.formula import Term
from symanova._design.layout import Cell, Layout
from symanova._display import Backed
from symanova._errors import SymanovaError, TooLargeError
from symanova._notes import USERS_CHOICE, Advice, Kind, Note
from symanova._text import listed

_MOST_PRINTED_COEFFICIENTS = 180
"""Equations in labels are the easier to read until they run to about a page. Past that, index notation is printed."""
_COEFFICIENTS_IN_A_DEFINITION = 4
"""The definition of an abbreviation takes about the room of this many coefficients."""
_MOST_ENTRIES_TO_TRY = 20 * _MOST_PRINTED_COEFFICIENTS
"""A larger L could be printed only if 19 of 20 entries were zero, so it is not built just to count them."""
_MOST_ENTRIES_IN_PRINTED_MATRIX = 200
"""Zeros included. A larger L would crowd the page, so the formula of a sum of squares then only names it."""


@dataclass(frozen=True)
class SquareDerivation(Backed["tuple[TermNull, Form]"], Derivation):
    """Behind it are its hypothesis, and the printed form whose first statement is the sum of squares."""

    _inner: "tuple[TermNull, Form]" = field(kw_only=True, repr=False, compare=False)


@dataclass(frozen=True, eq=False, repr=False)
class TermNull(Null):
    term: str
    factors: tuple[str, ...]
    question: Question
    notation: Notation
    layout: Layout | None
    """None while the numbers of levels are open."""
    response: str | None = None
    in_: str | None = None
    """Whether equations are in "means" or in "effects". With None, an open design is shown in both."""
    replicates: sp.Expr | None = None

    # What is tested

    @cached_property
    def df(self) -> sp.Expr:
        question = self.question
        if self.layout is None or self.layout.regular:
            df = self.notation.df(self.notation.structure.strata(question.term, question.given))
            return int(df) if df.is_Integer else df
        if question.rule == "IV":
            return len(self.rows.anchors)
        return self._added_rank

    @property
    def _added_rank(self) -> int:
        given = self.question.given
        return Space(self.required_layout, (*given, self.factors)).rank - Space(self.required_layout, given).rank

    @property
    def text(self) -> str:
        if self.df == 0:
            return words.untestable(self.term)
        return words.in_words(self.notation.structure, self.layout, self.question, words.mean_of(self.response))

    @property
    def notes(self) -> tuple[Note, ...]:
        question = self.question
        if question.rule == "IV":
            return tuple(self._fourth_type_notes())
        if question.type in (3, 4) and question.weights.kind not in ("equal", "counts"):
            meaning = f"With weights of its own, Type {ROMAN[question.type]} is Type II under those weights."
            return (Note(Kind.MEANING, meaning, about=["type", "weights"]),)
        if self.layout is None:
            return ()
        return (
            *carrier_notes(self.layout.structure, question),
            *confounding_notes(self.layout, question, self.df),
            *self._notes_on_third_for_fourth(),
        )

    def _notes_on_third_for_fourth(self) -> list[Note]:
        """A carried term has no Type IV. That matters only if the fixed terms that contain it have an empty cell."""
        layout = self.required_layout
        structure = layout.structure
        if self.question.type != 4 or not structure.carriers(self.factors):
            return []
        fixed_above = [term for term in structure.above(self.factors) if term not in structure.random]
        scope = structure.join(*fixed_above)
        if layout.size(scope) == prod(layout.breadth[factor] for factor in scope):
            return []
        carriers = listed(map(structure.name, structure.carriers(self.factors)))
        words = f"Type IV has no rule for {self.term}, which is carried by {carriers}, so its row is of Type III."
        return [Note(Kind.MEANING, words, about=[self.term])]

    def _fourth_type_notes(self) -> list[Note]:
        levels = "; ".join(f"{factor} {listed(labels)}" for factor, labels in self.required_layout.levels.items())
        meaning = (
            "With empty cells Type IV depends on the order of the levels: another order tests something else. "
            f"Here it is {levels}."
        )
        notes = [Note(Kind.MEANING, meaning, about=["type", "order"])]
        if self.df < self._added_rank:
            short = f"Too few cells match for Type IV to test all of {self.term}: {self.df} of {self._added_rank} df."
            notes.append(Note(Kind.MEANING, short, about=[self.term]))
        return notes

    @property
    def required_layout(self) -> Layout:
        """The layout, for all that cannot do without one."""
        if self.layout is None:
            raise SymanovaError(
                "The levels are open, so there are no cells to list. Give the design levels or counts.",
                advice=[
                    Advice(give={"levels": USERS_CHOICE}),
                    Advice(give={"counts": USERS_CHOICE}, leave_out=("levels", "replicates")),
                ],
            )
        return self.layout

    @property
    def cells(self) -> Sequence[Cell]:
        return self.required_layout.cells

    @property
    def common_count(self) -> sp.Expr | None:
        """The number of observations in every cell, if the design is balanced."""
        layout = self.layout
        if layout is not None and layout.counts:
            return sp.Integer(layout.counts[0]) if layout.balanced else None
        return self.replicates if layout is None or layout.regular else None

    @property
    def known_coefficients(self) -> dict[Term, sp.Expr] | None:
        """Those of the terms in its expected mean square, where a named layout gives them."""
        return None

    # The exact matrix

    @property
    def symbolic(self) -> bool:
        """Whether the entries of L depend on weights that are symbols."""
        question = self.question
        return question.rule == "reduction" and not question.free and question.weights.values is None

    @cached_property
    def rows(self) -> HypothesisRows:
        layout = self.required_layout
        if self.question.rule == "IV":
            return fourth_type(layout, self.question)
        _check_size_or_advise_open_levels(layout)
        if self.df == 0:
            return HypothesisRows(np.empty((0, len(layout)), dtype=object), anchors=[])
        if self.symbolic:
            return symbolic_rows(layout, self.question)
        return exact_rows(layout, self.question)

    @cached_property
    def matrix(self) -> sp.ImmutableMatrix:
        rows = self.rows
        return exact.sympy_matrix(written_out(rows, self.question.weights) if rows.names else rows.entries)

    # Equations

    def _in_indices(self, in_effects: bool) -> Form:
        complete = self.layout is None or not self.layout.empty
        return general_form(self.notation, self.question, in_effects=in_effects, complete=complete)

    def _full_form(self, in_effects: bool) -> Form:
        """In the data's labels wherever there are any, however long that is."""
        if self.layout is None:
            return self._in_indices(in_effects)
        if in_effects:
            return readable.in_effects(self.layout, self.factors, self.question.given, self.rows)
        return readable.in_means(self.layout, self.factors, self.rows)

    def _printed_form(self, in_effects: bool) -> Form:
        if self.df == 0 or self.wordy:
            return Form()
        return self._full_form(in_effects) if self.in_labels else self._in_indices(in_effects)

    @cached_property
    def in_labels(self) -> bool:
        """Whether the equations in the data's labels are short enough to print."""
        layout = self.layout
        if layout is None or (self.symbolic and layout.counts is not None):
            return False
        if self.df * len(layout) > _MOST_ENTRIES_TO_TRY:
            return False
        try:
            rows = self.rows
        except TooLargeError:
            return False
        if self.question.rule == "IV":
            return True  # It has no form in index notation to fall back on.
        coefficients = sum(value != 0 for value in rows.entries.flat)
        return bool(coefficients + _COEFFICIENTS_IN_A_DEFINITION * len(rows.names) <= _MOST_PRINTED_COEFFICIENTS)

    @property
    def wordy(self) -> bool:
        """With this many indices an equation cannot be read, so only the words are printed."""
        return len(self.notation.structure.factors) > _limits.ORDER

    @cached_property
    def form(self) -> Form:
        return self._full_form(in_effects=self.in_ == "effects")

    @cached_property
    def shown(self) -> Form:
        return self._printed_form(in_effects=self.in_ == "effects")

    @property
    def balanced(self) -> Form:
        return balanced_form(self.notation, self.question)

    def steps(self) -> list[Step]:
        if self.layout is None:
            return self._steps_for_open_levels()
        steps = alias_steps(self.notation, self.layout, self.factors) + steps_of("", self.shown)
        if self.layout.counts is None and not self.layout.structure.random and self.in_ != "effects":
            steps += harmonic_steps(self.notation, self.question)
        return steps

    def _steps_for_open_levels(self) -> list[Step]:
        steps = []
        if self.in_ != "effects":
            steps += steps_of("In cell means:", self.shown) + harmonic_steps(self.notation, self.question)
        if self.in_ != "means":
            steps += self._steps_in_effects(after_means=bool(steps))
        return steps + steps_of("For balanced data, with effects that sum to zero:", self.balanced)

    def _steps_in_effects(self, after_means: bool) -> list[Step]:
        """What the form in cell means has just said is not said again."""
        in_effects = self._printed_form(in_effects=True)
        if not after_means:
            return steps_of("In effects:", in_effects)
        new_definitions = tuple(line for line in in_effects.where if line not in self.shown.where)
        if new_definitions and in_effects.statements == self.shown.statements:
            return [Step("In effects it is the same, with", new_definitions)]
        return steps_of("In effects:", replace(in_effects, where=new_definitions))

    # Statistics

    @cached_property
    def geometry(self) -> Geometry:
        known_rows = self.rows.entries.astype(float) if self.question.rule == "IV" else None
        return Geometry(self.required_layout, self.question, self.df, known_rows)

    @cached_property
    def wald(self) -> WaldFormula:
        return wald_formula(self.notation, self.question, None if self.layout is None else self.geometry.sizes)

    @cached_property
    def wald_form(self) -> WaldForm:
        return self.geometry.wald(self.notation, self.wald)

    def sum_of_squares(self) -> SquareDerivation:
        square = self._printed_square()
        title = f"Sum of squares for {self.term}"
        return SquareDerivation(title, tuple(square.steps), square.expression, _inner=(self, square.form))

    def _printed_square(self) -> term_square.PrintedSquare:
        closed = (
            Squares(self.notation, self.question).simplest(self.layout, self.common_count) if self.df != 0 else None
        )
        if self.question.by_counts:
            return term_square.as_reduction(self.term, self.notation, self.question, closed)
        if closed:
            return term_square.as_closed_distance(self.term, closed)
        square = term_square.as_wald_statistic(self.term, self.wald)
        rows = self._rows_to_print() if square.expression.has(Misfit, Fit) else None
        return square if rows is None else term_square.with_matrix(square, self.term, self.notation, rows)

    def square_of_true_means(self) -> Closed | None:
        """The sum of squares at the expected responses, if it has a closed form. With balance it is in effects."""
        if self.common_count is not None and self.question.weights.kind in ("equal", "counts"):
            return Closed("", squared_effects(self.notation, self.question, self.common_count), in_effects=True)
        return Squares(self.notation, self.question, "mu").simplest(self.layout, None)

    def _rows_to_print(self) -> Exact | None:
        """L as it applies to the observed cell means, if that is known and small."""
        layout = self.layout
        if layout is None or not 0 < self.df * len(layout) <= _MOST_ENTRIES_IN_PRINTED_MATRIX or self.symbolic:
            return None
        if layout.counts is not None:
            return best_rows(layout, self.rows.entries)
        # Unless the model leaves every cell free, its estimates depend on the counts, which are unknown.
        return self.rows.entries if model_space(layout).rank == len(layout) else None

    def projectors(self) -> tuple[sp.MatrixExpr, sp.MatrixExpr]:
        """On the given terms, and on them with the tested one."""
        question = self.question
        if self.layout is not None:
            _check_size_or_advise_open_levels(self.layout)
        return (
            reductions.projector(self.layout, question, question.given, "D_1"),
            reductions.projector(self.layout, question, (*question.given, question.term), "D_12"),
        )

    def test_variable(self) -> Derivation:
        return test_variable(self.term, self.wald, self.df)


def _check_size_or_advise_open_levels(layout: Layout) -> None:
    fix = "Leave the numbers of levels open to get the general formula."
    check_exact_size(layout, fix, advice=[Advice(leave_out=("levels", "counts"))])


MeansNull = TermNull | LinearNull
"""A hypothesis about means, which any error model can judge."""


def term_hypothesis(
    question: Question, notation: Notation, layout: Layout | None, response: str | None = None, in_: str | None = None
) -> TermNull:
    return TermNull(
        term=notation.structure.name(question.term),
        factors=question.term,
        question=question,
        notation=notation,
        layout=layout,
        response=response,
        in_=in_,
    )


def term_hypotheses(layout: Layout, type: int, weights: Weights | None, response: str | None) -> list[TermNull]:
    """The rows of a table of one type."""
    structure = layout.structure
    notation = Notation.of(layout)
    questions = [ask(structure, layout, term, type=type, weights=weights) for term in structure.terms]
    return [term_hypothesis(question, notation, layout, response) for question in questions]


def rows_of(null: MeansNull) -> Floats:
    """L in floating point, with a row for each df."""
    return null.geometry.rows if isinstance(null, TermNull) else null.rows
