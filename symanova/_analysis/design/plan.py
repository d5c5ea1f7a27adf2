"""A design with whatever is known of its levels and counts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp

from symanova import _options as options
from symanova._analysis.design.levels import (
    from_array,
    from_dict,
    from_levels,
    named_by_order,
    read_counts,
    reordered,
    size_symbol,
)
from symanova._data.cells import Cells
from symanova._data.values import Reading
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.statements import Derivation
from symanova._derivation.hypotheses.adjusted import Slopes
from symanova._derivation.hypotheses.hypothesis import Null
from symanova._derivation.hypotheses.mixed import MixedNull
from symanova._derivation.hypotheses.terms import TermNull, term_hypothesis
from symanova._derivation.matrices.question import Weights, ask
from symanova._derivation.squares.ems import Expectations, expected_mean_squares
from symanova._derivation.squares.spreads import variance_derivation
from symanova._derivation.squares.traces import in_symbolic_counts
from symanova._design.formula import Formula, Term
from symanova._design.hasse import HasseDiagram, hasse_diagram
from symanova._design.incomplete import with_patterns
from symanova._design.layout import Layout, build_layout
from symanova._design.structure import MEAN, Structure, without
from symanova._errors import SymanovaError
from symanova._inference.means.weights import read_weights, weight_column
from symanova._text import quoted, suggestion

_ARRAYS = (list, tuple, np.ndarray, sp.MatrixBase)


@dataclass(frozen=True)
class Plan:
    formula: Formula
    structure: Structure
    sizes: dict[str, sp.Expr] = field(default_factory=dict)
    """The numbers of levels that were given as one number or symbol."""
    replicates: sp.Expr | None = None
    listed: Layout | None = None
    """The layout, when it was given cell by cell or with labels."""
    read_notes: tuple[str, ...] = ()
    reread: Callable[[Sequence[str]], Cells] | None = None
    restricted: bool = False
    whole: Structure | None = None
    """With covariates, the structure that has them too."""

    @property
    def slopes(self) -> Slopes | None:
        whole = self.whole
        return Slopes(whole, without(whole.factors, self.structure.factors), self.notation) if whole else None

    def refuse_slopes(self, what: str) -> None:
        if self.whole:
            raise SymanovaError(
                f"With covariates, {what} cannot be derived without data. Leave them out, or use anova."
            )

    @cached_property
    def layout(self) -> Layout | None:
        numeric = {factor: int(size) for factor, size in self.sizes.items() if size.is_Integer}
        if self.listed is not None or len(numeric) < len(self.structure.factors) or not numeric:
            return self.listed
        return from_levels(self.structure, numeric, self.replicates)

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.read_notes, *(() if self.listed is None else with_patterns(self.listed, self.listed.notes)))

    def with_column(self, names: Sequence[str]) -> Cells | None:
        """The table of counts, with a column of weights."""
        return self.reread(names) if names and self.reread else None

    @cached_property
    def notation(self) -> Notation:
        if self.layout is not None:
            return Notation.of(self.layout)
        return Notation(self.structure, self.sizes, ragged=self.replicates is None)

    @property
    def known(self) -> Layout:
        if self.layout is None:
            raise SymanovaError("This needs cells. Give the design counts, or a number of levels for every factor.")
        return self.layout

    def weights(self, weights: object) -> Weights | None:
        if weights is None and self.replicates is not None and (self.layout is None or self.layout.counts is None):
            return Weights("equal")
        return read_weights(weights, self.layout, self.with_column(weight_column(weights)))

    def term_hypothesis(self, term: Term, type: object, given: object, weights: object, in_: str | None) -> Null:
        structure = self.whole or self.structure
        terms = tuple(map(structure.name, structure.terms))
        if type is not None and given is not None:
            raise SymanovaError("A type decides what a term is adjusted for. Give either 'type' or 'given'.")
        type = None if given is not None else options.type_number(2 if type is None else type)
        names = [given] if isinstance(given, str) and given in terms else options.split_names(given, terms)
        earlier = tuple(structure.find(name) for name in names if name)
        if given is not None and not term and any(earlier):
            raise SymanovaError(
                "Every term includes the mean, so the mean cannot be adjusted for one. Leave out 'given'."
            )
        if self.slopes:
            if weights is not None or in_ == "effects" or not term or (self.layout and self.layout.empty):
                self.refuse_slopes("weights, effects, empty cells and the row of the mean")
            return self.slopes.hypothesis(term, type, earlier, self.layout, self.formula.response)
        question = ask(structure, self.layout, term, type=type, given=earlier, weights=self.weights(weights))
        options.one_of("in_", in_, (None, "means", "effects"))
        kind, response = MixedNull if structure.random else TermNull, self.formula.response
        return kind(structure.name(term), term, question, self.notation, self.layout, response, in_, self.replicates)

    def even(self, taken: Sequence[str] = ()) -> tuple[Notation, sp.Expr] | None:
        """The notation and replicates of the design, taken as balanced unless its cells say otherwise."""
        spare = next(
            name for name in ("n", *(f"n{k}" for k in range(13))) if sp.Symbol(name) not in self.sizes.values()
        )
        replicates = size_symbol(spare if self.replicates is None else self.replicates, "replicates")
        if not self.listed:
            return Notation(self.structure, self.sizes, ragged=False, taken=[replicates, *taken]), replicates
        layout = self.known
        if layout.balanced or (layout.regular and layout.counts is None):
            return self.notation, sp.Integer(layout.counts[0]) if layout.counts else replicates
        if layout.counts is None:
            raise SymanovaError("With ragged nesting this needs numeric counts. Give counts or a number of replicates.")
        return None

    def expected(self, type: int, unbalanced: bool = False) -> Expectations:
        self.refuse_slopes("expected mean squares")
        if unbalanced and (self.replicates is not None or (self.layout is not None and self.layout.counts)):
            raise SymanovaError(
                "The option 'unbalanced' gives each cell a symbolic count. Leave out the counts or replicates."
            )
        even, structure = None if unbalanced else self.even(), self.structure
        notation, layout = (even[0], None) if even else (self.notation, self.layout)
        questions = [ask(structure, layout, term, type=type) for term in structure.terms]
        hypotheses = [replace(term_hypothesis(q, notation, layout), replicates=even and even[1]) for q in questions]
        if unbalanced:
            return in_symbolic_counts(hypotheses, notation, layout, self.restricted, self.notes)
        return expected_mean_squares(
            hypotheses, notation, layout, even and even[1], restricted=self.restricted, notes=self.notes
        )

    def variances(self) -> Derivation:
        if (even := self.even()) is None:
            raise SymanovaError(
                "With unequal counts the variance differs from one mean to the next. Use compare on the data."
            )
        return variance_derivation(self.expected(2), *even, self.restricted)

    def hasse(self) -> HasseDiagram:
        structure, even = self.structure, self.even()
        notation, layout = (even[0], None) if even else (self.notation, self.known)
        order, sizes = sorted((MEAN, *structure.terms), key=len), {}
        for place, term in enumerate(order):
            df = term_hypothesis(ask(structure, layout, term, given=tuple(order[:place])), notation, layout).df
            sizes[term] = (notation.count(term) if layout is None else layout.size(term), df)
        total = even[1] * notation.count(structure.factors) if even else sum(self.known.counts or ())
        residual = notation.residual_df(even[1]) if even else total - sum(df for _, df in sizes.values())
        return hasse_diagram(structure, sizes, (total, residual), self.notes)


def listed_plan(formula: Formula, layout: Layout, **rest: Any) -> Plan:
    return Plan(formula, layout.structure, listed=layout, **rest)


def read_plan(
    formula: Formula,
    structure: Structure,
    levels: Mapping[str, object],
    counts: object,
    replicates: object,
    reading: Reading,
) -> Plan:
    reading.check_order(structure.factors)
    declared = {factor: labels for factor in structure.factors if (labels := reading.declared(factor))}
    if counts is None or isinstance(counts, _ARRAYS):
        levels = named_by_order(levels, declared)
    plan = _read_plan(formula, structure, levels, counts, replicates, reading)
    return replace(plan, listed=reordered(plan.listed, declared)) if plan.listed and declared else plan


def _read_plan(
    formula: Formula,
    structure: Structure,
    levels: Mapping[str, object],
    counts: object,
    replicates: object,
    reading: Reading,
) -> Plan:
    for factor in levels.keys() - set(structure.factors):
        raise SymanovaError(
            f"The formula has no factor {quoted(factor)}. {suggestion(str(factor), structure.factors, 'factors')}"
        )
    lists = {f: list(value) for f, value in levels.items() if isinstance(value, list | tuple | range | np.ndarray)}
    sizes = {f: size_symbol(value, f"levels of {f}", 2) for f, value in levels.items() if f not in lists}
    given = {**lists, **{f: int(size) for f, size in sizes.items() if size.is_Integer}}
    if counts is None:
        each = None if replicates is None else size_symbol(replicates, "replicates")
        if not lists:
            return Plan(formula, structure, sizes, each)
        if len(given) < len(structure.factors):
            raise SymanovaError("When one factor has a list of levels, every factor needs a list or a number.")
        return listed_plan(formula, from_levels(structure, given, each), replicates=each)
    if replicates is not None:
        raise SymanovaError("The counts already say how many observations each cell has. Leave out 'replicates'.")
    if isinstance(counts, _ARRAYS):
        return listed_plan(
            formula,
            from_array(structure, np.array(counts, dtype=int) if isinstance(counts, sp.MatrixBase) else counts, given),
        )
    if levels:
        raise SymanovaError("The table of counts already has the levels. Leave out 'levels'.")
    if isinstance(counts, Mapping) and all(np.ndim(value) == 0 for value in counts.values()):
        return listed_plan(formula, from_dict(structure, counts))
    reread = partial(read_counts, formula, counts, reading)
    cells = reread(())
    layout = build_layout(structure, cells.labels, cells.levels, cells.n.tolist())
    return listed_plan(formula, layout, read_notes=cells.notes, reread=reread)
