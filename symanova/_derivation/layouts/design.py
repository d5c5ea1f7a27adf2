"""A model on a named layout: its ranks, the coefficients of its mean squares, and the variances of contrasts.

Every term of such a layout has classes of one size m. So the covariance that a unit variance between its classes adds
to the observations is m times the projector on the term, and all of this follows from the pieces.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from symanova._derivation.algebra.notation import Notation
from symanova._derivation.layouts.pieces import Piece, Vectors, arrangement_pieces, fraction_pieces
from symanova._derivation.matrices.carriers import carried_pairs
from symanova._derivation.planning.abbreviations import Abbreviations
from symanova._derivation.planning.components import component
from symanova._derivation.planning.open_means import Effect, EffectVariance, NeedsCellsError
from symanova._derivation.squares.ems import RESIDUAL
from symanova._design.formula import Term
from symanova._design.named.arrangements import Arrangement
from symanova._design.named.fractions import RegularFraction
from symanova._design.sizes import factored
from symanova._design.structure import MEAN, Structure, contains
from symanova._errors import SymanovaError
from symanova._text import listed

Subspace = list[tuple[Piece, Vectors]]
"""Orthogonal vectors in each piece where it has any."""


def dimension(space: Subspace) -> sp.Expr:
    """An int if it is a number."""
    df = factored(sp.Add(*(piece.df * len(vectors) for piece, vectors in space)))
    return int(df) if df.is_Integer else df


@dataclass(frozen=True, eq=False)
class ArrangedDesign:
    notation: Notation
    layout: Arrangement | RegularFraction
    replicates: sp.Expr
    pieces: Sequence[Piece]
    """With that of the observations within cells."""

    @classmethod
    def of(
        cls,
        structure: Structure,
        layout: Arrangement | RegularFraction,
        sizes: Mapping[str, sp.Expr],
        replicates: sp.Expr,
    ) -> "ArrangedDesign":
        """`sizes` are those of the layout, and any that the user gave. The structure gains the layout's containment."""
        own_symbols = [*layout.sizes.values(), *layout.abbreviations] if isinstance(layout, Arrangement) else []
        levels = {factor: size for factor, size in sizes.items() if factor in structure.factors}
        taken = [replicates, *own_symbols]
        notation = Notation(structure, levels, ragged=False, taken=taken)
        all_sizes = {**sizes, **{factor: notation.bound(factor) for factor in structure.factors}}
        if isinstance(layout, Arrangement):
            pieces = arrangement_pieces(structure, all_sizes, layout)
        else:
            pieces = fraction_pieces(structure, all_sizes, layout)
        if replicates != 1:
            cells = dimension([(piece, piece.whole()) for piece in pieces])
            pieces.append(Piece((replicates - 1) * cells, (sp.S.One,), {}))
        design = cls(notation, layout, replicates, pieces)
        carried = replace(structure, carried=carried_pairs(structure, design.determines, design.df))
        meanings = layout.meanings if isinstance(layout, Arrangement) else {}
        return replace(design, notation=Notation(carried, levels, ragged=False, taken=taken, meanings=meanings))

    @property
    def structure(self) -> Structure:
        return self.notation.structure

    @cached_property
    def abbreviations(self) -> Abbreviations:
        if isinstance(self.layout, RegularFraction):
            return Abbreviations()
        return Abbreviations(self.layout.abbreviations, self.layout.in_abbreviations)

    @cached_property
    def observations(self) -> sp.Expr:
        return sp.S(dimension([(piece, piece.whole()) for piece in self.pieces]))

    def added(self, term: Term, given: Iterable[Term]) -> Subspace:
        """What a term adds to the fit of others."""
        given = tuple(given)
        spaces = [
            (piece, piece.added(piece.spans[term], piece.of(given))) for piece in self.pieces if term in piece.spans
        ]
        return [(piece, vectors) for piece, vectors in spaces if vectors]

    def left_by(self, terms: Sequence[Term]) -> Subspace:
        spaces = [(piece, piece.added(piece.whole(), piece.of(terms))) for piece in self.pieces]
        return [(piece, vectors) for piece, vectors in spaces if vectors]

    def df(self, term: Term, given: Iterable[Term]) -> sp.Expr:
        return dimension(self.added(term, given))

    def determines(self, fine: Term, coarse: Term) -> bool:
        """Whether each class of the first lies within one of the second."""
        return not self.added(coarse, [fine])

    def levels(self, term: Term) -> sp.Expr:
        """The number of its classes that have observations."""
        return sp.S(self.df(term, ()))

    def class_size(self, term: Term) -> sp.Expr:
        return self._class_sizes[term]

    @cached_property
    def _class_sizes(self) -> dict[Term, sp.Expr]:
        return {term: factored(self.observations / self.levels(term)) for term in (MEAN, *self.structure.terms)}

    def coefficient(self, term: Term, space: Subspace) -> sp.Expr:
        """That of a term in the expectation of the mean square of a subspace."""
        trace = sp.Add(*(piece.df * piece.overlap(vectors, piece.of([term])) for piece, vectors in space))
        return trace if trace == 0 else factored(self.class_size(term) * trace / dimension(space))

    def efficiencies(self, term: Term, given: Sequence[Term]) -> set[sp.Expr]:
        """The shares of their sums of squares that the term's own contrasts keep, once they are adjusted."""
        margins = [other for other in given if contains(term, other)]
        adjusted = {id(piece): vectors for piece, vectors in self.added(term, given)}
        own = self.added(term, margins)
        return {piece.overlap((vector,), adjusted.get(id(piece), ())) for piece, vectors in own for vector in vectors}

    # The variances of contrasts

    def effects(self, stratum: Term) -> list[Effect]:
        if isinstance(self.layout, Arrangement):
            return [Effect(stratum)]
        return [Effect(stratum, tuple(self.layout.powers(word).items())) for word in self.layout.words_of(stratum)]

    def variance(self, effect: Effect) -> EffectVariance:
        """The directions give independent estimates, each with the information share/variance, and these add up.

        A direction that a fixed term of units spans gives none.
        """
        structure = self.structure
        piece = next((piece for piece in self.pieces if effect in piece.effects), None)
        if piece is None:
            raise NeedsCellsError(
                f"The variance of a contrast of {structure.name(effect.stratum)} depends on the cells."
            )
        self._refuse_aliased(effect, piece)
        axes = piece.whole()
        of_units = [term for term in structure.terms if set(piece.of([term])) <= set(axes)]
        # A random interaction with the treatment lies along the treatment's own vector, and so adds to any estimate.
        along = self._variance_from(term for term in structure.random if term not in of_units)
        information = []
        for share, axis in zip(piece.shares, axes, strict=True):
            spanning = [term for term in of_units if axis in piece.of([term])]
            if len(axes) == 1 or all(term in structure.random for term in spanning):
                of_stratum = self._variance_from(term for term in spanning if term in structure.random)
                information.append(share / (component(structure, RESIDUAL) + of_stratum))
        if not information:
            raise NeedsCellsError(f"{structure.name(effect.stratum)} is confounded with fixed units.")
        return EffectVariance(best=along + 1 / sp.Add(*information), within=along + 1 / information[-1])

    def _variance_from(self, terms: Iterable[Term]) -> sp.Expr:
        return sp.Add(*(self.class_size(term) * component(self.structure, term) for term in terms))

    def _refuse_aliased(self, effect: Effect, piece: Piece) -> None:
        fixed = (MEAN, *self.structure.fixed)
        others = [
            one.stratum for one in piece.effects if one != effect and any(contains(t, one.stratum) for t in fixed)
        ]
        covering = [term for term in self.structure.fixed if len(piece.shares) == 1 and term in piece.spans]
        others += [term for term in covering if not any(contains(term, one.stratum) for one in piece.effects)]
        if others:
            names = listed(map(self.structure.name, dict.fromkeys(others)))
            raise SymanovaError(f"Not estimable: {self.structure.name(effect.stratum)} is aliased with {names}.")
