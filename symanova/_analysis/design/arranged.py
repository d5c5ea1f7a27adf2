"""The plan of a named layout.

It is derived from the layout's pieces, so that its sizes may be symbols. Its cells are listed only for what needs them:
a fraction in numbers, a term such as period:trt, and results that are matrices.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from math import prod

import sympy as sp

from symanova import _limits
from symanova._analysis.design.levels import from_codes
from symanova._analysis.design.plan import Plan, listed_plan
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.hypotheses.terms import TermNull
from symanova._derivation.layouts.design import ArrangedDesign
from symanova._derivation.layouts.pieces import beyond_symbols
from symanova._derivation.layouts.rows import ArrangedNull, arranged_expectations, arranged_null
from symanova._derivation.planning.abbreviations import Abbreviations
from symanova._derivation.planning.open_means import NeedsCellsError, OpenMeansReader
from symanova._derivation.squares.ems import Expectations
from symanova._design.formula import Formula, Term
from symanova._design.incomplete import with_patterns
from symanova._design.layout import Layout
from symanova._design.named.arrangements import Arrangement, SteppedWedge
from symanova._design.named.fractions import RegularFraction
from symanova._design.named.reading import NamedLayout
from symanova._design.structure import Structure, meet, without
from symanova._errors import SymanovaError
from symanova._notes import USERS_CHOICE, Advice, Kind, Note
from symanova._text import listed


@dataclass(frozen=True, kw_only=True)
class ArrangedPlan(Plan):
    design: ArrangedDesign
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Of the factors whose levels the user named."""

    @property
    def layout(self) -> None:
        return None

    @property
    def required_layout(self) -> Layout:
        return self.with_cells.required_layout

    @cached_property
    def with_cells(self) -> Plan:
        assert self.named is not None
        sizes = {factor: self.notation.bound(factor) for factor in self.structure.factors}
        structure = replace(self.structure, carried=frozenset())
        plan = _listed(self.formula, structure, self.named, sizes, self.design.replicates, self.labels, "This")
        return replace(plan, read_notes=self.read_notes, whole=self.whole)

    @property
    def notation(self) -> Notation:
        return self.design.notation

    @property
    def notes(self) -> tuple[Note, ...]:
        if self.runs is None:
            return self.read_notes
        return (*self.read_notes, *with_patterns(self.runs, ()))

    @cached_property
    def runs(self) -> Layout | None:
        """Of a fraction, without its further factors."""
        if not isinstance(self.named, RegularFraction):
            return None
        structure = self.structure.apart_from(without(self.structure.factors, self.named.factors))
        labels = _labels(dict.fromkeys(structure.factors, self.named.modulus), self.labels)
        return from_codes(structure, self.named.cells(), labels, count=1)

    def as_balanced(self, taken: Sequence[str] = ()) -> None:
        return None

    @property
    def open_design(self) -> ArrangedDesign:
        return self.design

    @property
    def abbreviations(self) -> Abbreviations:
        return self.design.abbreviations

    def means_reader(self) -> OpenMeansReader:
        # The two conditions of a wedge are as often called 0 and 1, or control and treated, as 1 and 2.
        any_labels = (self.named.treatment,) if isinstance(self.named, SteppedWedge) else ()
        return OpenMeansReader(self.notation, self.labels, any_labels)

    def plain_stratum(self, null: TermNull) -> Term:
        if isinstance(null, ArrangedNull) and null.is_plain and len(null.strata) == 1:
            return null.strata[0]
        raise NeedsCellsError("Other effects are mixed into its contrast.")

    def factor_hypothesis(
        self, term: Term, type: int | None, given: tuple[Term, ...] = (), weights: object = None, in_: str | None = None
    ) -> TermNull:
        if weights is not None:
            return self.with_cells.factor_hypothesis(term, type, given, weights, in_)
        return arranged_null(self.design, term, type, given, response=self.formula.response, in_=in_)

    def factor_expectations(self, type: int, unbalanced: bool = False) -> Expectations:
        if unbalanced:
            raise SymanovaError(
                "A named layout has equal counts in its cells. Leave out 'unbalanced'.",
                advice=[Advice(leave_out=("unbalanced",))],
            )
        return arranged_expectations(self.design, type, self.notes)

    @cached_property
    def random_rows(self) -> Expectations:
        return self.factor_expectations(2)


def _labels(sizes: Mapping[str, int], named: Mapping[str, Sequence[str]]) -> dict[str, Sequence[str]]:
    return {factor: named.get(factor) or [str(level + 1) for level in range(size)] for factor, size in sizes.items()}


def _listed(
    formula: Formula,
    structure: Structure,
    named: NamedLayout,
    sizes: Mapping[str, sp.Expr],
    replicates: sp.Expr,
    labels: Mapping[str, Sequence[str]],
    subject: str,
) -> Plan:
    """With one layout of that kind, crossed with any further factors. `subject` begins the refusal of symbols."""
    own_sizes = named.sizes.values() if isinstance(named, Arrangement) else ()
    in_use = [*(sizes.get(factor) for factor in structure.factors), *own_sizes, replicates]
    if not all(size is not None and size.is_Integer for size in in_use):
        raise NeedsCellsError(
            f"{subject} needs the layout's cells. Give a number for every size, or give the plan as counts.",
            advice=[
                Advice(give={"levels": USERS_CHOICE}, leave_out=("replicates",)),
                Advice(give={"counts": USERS_CHOICE}, leave_out=("layout", "levels", "replicates")),
            ],
        )
    further = without(structure.factors, named.factors)
    copies = prod(int(sizes[factor]) for factor in further)
    _limits.check(int(named.runs) * copies, _limits.CELLS, "cells", "Use fewer levels.")
    places = list(product(*(range(int(sizes[factor])) for factor in further)))
    cells = (cell | dict(zip(further, place, strict=True)) for cell in named.cells() for place in places)
    if isinstance(named, SteppedWedge):
        labels = {named.treatment: ["0", "1"], **labels}
    all_labels = _labels({factor: int(sizes[factor]) for factor in structure.factors}, labels)
    return listed_plan(formula, from_codes(structure, cells, all_labels, int(replicates)), named=named)


def named_plan(
    formula: Formula,
    structure: Structure,
    named: NamedLayout,
    given_sizes: Mapping[str, sp.Expr],
    replicates: sp.Expr,
    labels: Mapping[str, Sequence[str]],
) -> Plan:
    """A fixed factor that no generator names has as many levels as the others, unless it is given its own."""
    if isinstance(named, Arrangement):
        sizes = {**given_sizes, **named.sizes}
    else:
        by_default = (*named.factors, *without(structure.factors, structure.sampled))
        sizes = {**dict.fromkeys(by_default, sp.S(named.modulus)), **given_sizes}
    is_in_numbers = replicates.is_Integer and all(sizes.get(f, sp.nan).is_Integer for f in structure.factors)
    reason = beyond_symbols(structure, named)
    if reason or (is_in_numbers and isinstance(named, RegularFraction)):
        return _listed(formula, structure, named, sizes, replicates, labels, f"As {reason}, the model")
    design = ArrangedDesign.of(structure, named, sizes, replicates)
    return ArrangedPlan(
        formula,
        design.structure,
        {factor: size for factor, size in sizes.items() if factor in structure.factors},
        replicates,
        read_notes=_description(structure, named),
        named=named,
        design=design,
        labels=labels,
    )


def _description(structure: Structure, named: NamedLayout) -> tuple[Note, ...]:
    if isinstance(named, RegularFraction):
        return ()
    words = named.words
    further = without(structure.factors, named.factors)
    if holding := [factor for factor in further if not meet(structure.parents(factor), named.units)]:
        words += f" The whole layout is repeated at each level of {listed(holding)}."
    return (Note(Kind.DESIGN, words, about=named.factors),)
