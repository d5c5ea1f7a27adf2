"""The skeleton of a named layout: its strata with their terms, df, efficiency factors and variances.

A stratum is what a unit adds to the coarser ones. In it the fixed terms are fitted in turn, each by its projection.
"""

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from symanova._derivation.algebra.statements import Form
from symanova._derivation.algebra.symbols import variance
from symanova._derivation.hypotheses.hypothesis import ExplicitNull, Null
from symanova._derivation.hypotheses.public import published
from symanova._derivation.layouts.design import ArrangedDesign, Subspace, dimension
from symanova._derivation.layouts.pieces import Piece, Vectors
from symanova._derivation.layouts.rows import arranged_null
from symanova._derivation.squares.strata import Stratum, StratumResidual, StratumRow
from symanova._design.formula import Term
from symanova._design.sizes import factored
from symanova._design.structure import MEAN, contains
from symanova._design.units import coarsest_first, name_of_last
from symanova._text import listed


def arranged_strata(
    design: ArrangedDesign, error_terms: Sequence[Term], type: int, response: str | None
) -> tuple[Stratum, ...]:
    structure = design.structure
    units = coarsest_first([*error_terms, *structure.random], design.determines)
    spaces = {unit: design.added(unit, (MEAN, *units[:place])) for place, unit in enumerate(units)}
    spaces[()] = design.left_by((MEAN, *units))
    strata = []
    for unit, space in spaces.items():
        name = structure.name(unit) if unit else name_of_last(map(structure.name, units))
        if space:
            strata.append(_InStratum(design, name, space, type, response).stratum(unit))
    return tuple(strata)


class _InStratum:
    def __init__(self, design: ArrangedDesign, name: str, space: Subspace, type: int, response: str | None) -> None:
        self.design = design
        self.structure = design.structure
        self.name = name
        self.space = space
        self.type = type
        self.response = response

    def _added(self, terms: Sequence[Term], given: Sequence[Term]) -> Subspace:
        def projected(piece: Piece, on: Vectors, terms: Sequence[Term]) -> Vectors:
            return tuple(piece.projected(vector, on) for vector in piece.of(terms))

        spaces = [
            (piece, piece.added(projected(piece, on, terms), projected(piece, on, given))) for piece, on in self.space
        ]
        return [(piece, vectors) for piece, vectors in spaces if vectors]

    def stratum(self, unit: Term) -> Stratum:
        design = self.design
        structure = self.structure
        df = dimension(self.space)
        residual_df = factored(df - dimension(self._added(structure.fixed, ())))
        # A term of single observations is the residual.
        random = [term for term in structure.random if design.class_size(term) != 1]
        variances = {term: value for term in random if (value := design.coefficient(term, self.space)) != 0}
        parts = [value * variance(structure.name(term)) for term, value in variances.items()]
        return Stratum(
            term=self.name,
            factors=unit,
            df=df,
            rows=tuple(row for term in structure.fixed if (row := self._row(term))),
            residual=None if residual_df == 0 else StratumResidual(residual_df),
            variances=variances,
            expression=sp.Add(variance("Residual"), *parts),
        )

    def _given(self, term: Term) -> list[Term]:
        treatments = self.structure.fixed
        if self.type > 1:
            return [other for other in treatments if not contains(other, term)]
        in_sequence = sorted(treatments, key=len)
        return in_sequence[: in_sequence.index(term)]

    def _efficiency(self, term: Term) -> sp.Expr:
        """The harmonic mean of the shares that are not 0, of the term's own contrasts."""
        margins = [other for other in (MEAN, *self.structure.fixed) if other != term and contains(term, other)]
        in_stratum = {id(piece): vectors for piece, vectors in self.space}
        shares = [
            (piece.df, piece.overlap((vector,), in_stratum.get(id(piece), ())))
            for piece, vectors in self.design.added(term, margins)
            for vector in vectors
        ]
        held = [(df, share) for df, share in shares if share != 0]
        mean = factored(sp.Add(*(df for df, _ in held)) / sp.Add(*(df / share for df, share in held)))
        return float(mean) if mean.is_number else mean

    def _row(self, term: Term) -> StratumRow | None:
        given = self._given(term)
        space = self._added([term], given)
        if not space:
            return None
        df = dimension(space)
        # In a stratum no unit's effects are mixed into a hypothesis, and other terms' only if they reach it there.
        unmixed = [other for other in self.structure.fixed if not contains(other, term)]
        mixed_in = [
            other
            for other in unmixed
            if other not in given and any(piece.overlap(vectors, piece.of([other])) != 0 for piece, vectors in space)
        ]
        in_model = arranged_null(self.design, term, None, tuple(given if mixed_in else unmixed), response=self.response)
        null: Null = replace(in_model, in_="means")
        if df != in_model.df or self._efficiency(term) != 1.0:
            text = f"{in_model.text} Only the {df} df of information in {self.name} are used."
            if mixed_in:
                text += f" Effects of {listed(map(self.structure.name, mixed_in))} are mixed in."
            null = ExplicitNull(null.term, term, df=df, text=text, form=Form())
        return StratumRow(
            term=null.term, factors=term, df=df, efficiency=self._efficiency(term), hypothesis=published(null)
        )
