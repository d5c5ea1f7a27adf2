"""The hypotheses, sums of squares and expected mean squares of a named layout.

A row is *plain* if it tests what it would in a complete design: it has all its df, and no effects of other terms are
mixed in. It is then stated as there. Any other row, such as one of Type I for treatments before incomplete blocks, is
stated in the counts of the cells, which are 0 where a cell is empty.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NoReturn

import sympy as sp

from symanova._derivation.algebra.statements import Derivation, Form, Step, equal, steps_of
from symanova._derivation.algebra.symbols import Plus
from symanova._derivation.hypotheses import words
from symanova._derivation.hypotheses.confounding import carrier_notes
from symanova._derivation.hypotheses.general import general_form
from symanova._derivation.hypotheses.mixed import MixedNull
from symanova._derivation.layouts.design import ArrangedDesign, Subspace, dimension
from symanova._derivation.matrices.question import Question, Weights, ask, given_by_type
from symanova._derivation.planning.open_means import NeedsCellsError
from symanova._derivation.squares import term_square
from symanova._derivation.squares.closed import Closed, Squares, squared_effects, subsets
from symanova._derivation.squares.coefficients import terms_not_given
from symanova._derivation.squares.ems import Expectations, absorbed_note, expected_square, told_apart
from symanova._design.formula import Term
from symanova._design.named.arrangements import Arrangement
from symanova._design.sizes import factored
from symanova._design.structure import MEAN, contains, meet, minimal, without
from symanova._notes import Kind, Note
from symanova._text import listed


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ArrangedNull(MixedNull):
    """With equal counts in the filled cells, every type is a reduction weighted by the counts."""

    design: ArrangedDesign

    @cached_property
    def space(self) -> Subspace:
        return self.design.added(self.factors, self.question.given)

    @cached_property
    def df(self) -> sp.Expr:
        return dimension(self.space)

    @cached_property
    def known_coefficients(self) -> dict[Term, sp.Expr]:
        coefficients = {term: self.design.coefficient(term, self.space) for term in terms_not_given(self)}
        return {term: value for term, value in coefficients.items() if value != 0}

    @property
    def common_count(self) -> None:
        """The formulas of a complete design do not hold."""
        return None

    @cached_property
    def strata(self) -> list[Term]:
        """Those that it would test in a complete design."""
        return self.notation.structure.strata(self.factors, self.question.given)

    @cached_property
    def _has_all_df(self) -> bool:
        return bool(sp.expand(self.df - self.notation.df(self.strata)) == 0)

    @cached_property
    def is_plain(self) -> bool:
        """A term's effects are mixed in if one of its strata, other than those tested, reaches the row."""
        structure = self.notation.structure
        entering = [term for term in self.known_coefficients if term in structure.fixed]
        if not self._has_all_df or not all(any(contains(term, one) for one in self.strata) for term in entering):
            return False
        reaching = [effect.stratum for piece, _ in self.space for effect in piece.effects]
        is_aliased = any(one not in self.strata and any(contains(term, one) for term in entering) for one in reaching)
        return isinstance(self.design.layout, Arrangement) or not is_aliased

    @cached_property
    def efficiency(self) -> sp.Expr | None:
        """The share of their information that the term's contrasts keep, if it is the same for all."""
        efficiencies = self.design.efficiencies(self.factors, self.question.given)
        return efficiencies.pop() if self.is_plain and len(efficiencies) == 1 else None

    @property
    def _stated_question(self) -> Question:
        return replace(self.question, weights=Weights("equal")) if self.is_plain else self.question

    @property
    def text(self) -> str:
        if self.df == 0 or self._restated:
            return super().text
        structure = self.notation.structure
        text = words.in_words(structure, None, self._stated_question, words.mean_of(self.response), structure.sampled)
        if not self._has_all_df:
            text += f" Only {self.df} of its {self.notation.df(self.strata)} df are tested, as the layout allows."
        return text

    @property
    def notes(self) -> tuple[Note, ...]:
        structure = self.notation.structure
        notes = carrier_notes(structure, self.question)
        if self.df == 0:
            margins = [term for term in self.question.given if contains(self.factors, term)]
            own_df = self.design.df(self.factors, margins)
            others = [term for term in self.question.given if term not in margins]
            causes = minimal([term for term in others if self.design.df(self.factors, [*margins, term]) != own_df])
            cause = listed(map(structure.name, causes)) or "the terms that it contains"
            notes.append(Note(Kind.CONFOUNDED, f"{self.term} is confounded with {cause}.", about=[self.term]))
        return tuple(notes)

    def _in_indices(self, in_effects: bool) -> Form:
        return general_form(self.notation, self._stated_question, in_effects=in_effects, complete=self.is_plain)

    @property
    def balanced(self) -> Form:
        return super().balanced if self.is_plain else Form()

    def steps(self) -> list[Step]:
        if self._restated or self.df == 0:
            return steps_of("", self.shown)
        steps = [] if self.in_ == "effects" else steps_of("In cell means:", self.shown)
        if self.in_ != "means":
            steps += self._steps_in_effects(after_means=bool(steps))
        return steps

    def square_of_true_means(self) -> Closed | None:
        if self.efficiency is None or self.factors == MEAN:
            return None
        # A complete design with this count in every cell would have the same information.
        count = self.efficiency * self.design.observations / self.notation.count(self.notation.structure.factors)
        effects = squared_effects(self.notation, self.question, sp.S.One)
        parts = map(_size_and_sum, sp.Add.make_args(effects) if effects else ())
        value = sp.Add(*(self._short(count * size) * total for size, total in parts))
        return Closed("", value, self.design.abbreviations.used_in(value), in_effects=True)

    def _short(self, formula: sp.Expr) -> sp.Expr:
        return self.design.abbreviations.shortest(formula)

    def _printed_square(self) -> term_square.PrintedSquare:
        closed = None
        if self.efficiency == 1:
            closed = self._deviations()
        elif self.efficiency is not None:
            closed = self._adjusted_totals(self.efficiency)
        return term_square.as_reduction(self.term, self.notation, self.question, closed)

    def _deviations(self) -> Closed:
        notation = self.notation
        squares = Squares(notation, self.question)
        sums = []
        for stratum in self.strata:
            dropped_sets = sorted(subsets(notation.structure.live(stratum)), key=len)
            signed_means = [(-1) ** len(dropped) * squares.mean(without(stratum, dropped)) for dropped in dropped_sets]
            class_size = factored(self.design.observations / notation.count(stratum))
            sums.append(class_size * notation.total(Plus(*signed_means) ** 2, stratum))
        caption = "The term is orthogonal to those that it is adjusted for, so no adjustment is needed:"
        return Closed(caption, sp.Add(*sums), squares.definitions())

    def _adjusted_totals(self, efficiency: sp.Expr) -> Closed | None:
        """For the treatment after main effects of units, which are orthogonal to each other."""
        notation = self.notation
        layout = self.design.layout
        assert isinstance(layout, Arrangement)
        units = [term for term in self.question.tops if meet(term, layout.units)]
        if self.factors != (layout.treatment,) or any(len(term) > 1 for term in units):
            return None
        squares = Squares(notation, self.question)

        def deviation(term: Term) -> sp.Expr:
            return Plus(squares.mean(term), -squares.mean(MEAN))

        of_units = [
            notation.total(squares.n(notation.structure.join(self.factors, unit)) * deviation(unit), unit)
            for unit in units
        ]
        total = Plus(squares.n(self.factors) * deviation(self.factors), *(-part for part in of_units))
        adjusted = notation.at("T", self.factors)
        scale = self._short(1 / (self.design.class_size(self.factors) * efficiency))
        where = (equal(adjusted, total), *self.design.abbreviations.used_in(scale), *squares.definitions())
        caption = "The treatments' totals, adjusted for the units, give it at once:"
        return Closed(caption, scale * notation.total(adjusted**2, self.factors), where)

    @property
    def required_layout(self) -> NoReturn:
        raise NeedsCellsError("A named layout is derived without its cells. For a matrix, give its plan as counts.")

    def test_variable(self) -> Derivation:
        raise NeedsCellsError("A test variable needs the cells. Use derive with 'show', or give the plan as counts.")


def _size_and_sum(product: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    (total,) = product.atoms(sp.Sum)
    return product / total, total


def arranged_null(
    design: ArrangedDesign,
    term: Term,
    type: int | None,
    given: tuple[Term, ...] = (),
    *,
    response: str | None = None,
    in_: str | None = None,
) -> ArrangedNull:
    """The hypothesis of a `type`, or without one that of R(term | mean, given)."""
    structure = design.structure
    if type is not None:
        given = given_by_type(structure, term, type)
    question = replace(ask(structure, None, term, given=given), type=type)
    return ArrangedNull(
        structure.name(term), term, question, design.notation, None, response, in_, design.replicates, design=design
    )


def arranged_expectations(design: ArrangedDesign, type: int, notes: Sequence[Note]) -> Expectations:
    structure = design.structure
    hypotheses = [arranged_null(design, term, type) for term in structure.terms]
    residual_df = dimension(design.left_by((MEAN, *structure.terms)))
    absorbed = next((term for term in structure.random if design.class_size(term) == 1), None)
    if absorbed:
        residual_df = next(null.df for null in hypotheses if null.factors == absorbed)
        notes = [*notes, absorbed_note(structure.name(absorbed))]
    rows = [
        expected_square(null, {term: value for term, value in null.known_coefficients.items() if term != absorbed})
        for null in hypotheses
        if null.factors != absorbed
    ]
    return Expectations(
        told_apart(rows),
        residual_df,
        tuple(notes),
        structure,
        absorbed,
        hypotheses=tuple(hypotheses),
        class_sizes={term: design.class_size(term) for term in structure.random},
    )
