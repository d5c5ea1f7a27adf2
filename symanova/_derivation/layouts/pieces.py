"""A named layout as a few small pieces, in which any fit can be worked out in symbols.

Problem. With t treatments the matrices of a Latin square have t^2 rows, so with t a symbol they cannot be written.

Method. The space of the observations is cut into orthogonal *pieces* that every term's fit keeps apart. A piece is `df`
copies of one small space, which has a direction for each stratum of the units that it touches. In it a term of units
spans the directions of the strata that it contains. The treatment spans one vector, with a part along each direction
whose squared length is its share there. So fits, ranks and traces are those of vectors of at most three entries, times
the piece's df.

Balanced incomplete blocks have three pieces beside the mean:

    df              directions                        trt        block
    t - 1           between blocks 1 - E, within E    (1, 1)     (1, 0)
    b - t           between blocks                               (1)
    bk - b - t + 1  within

So trt after block has t - 1 df, and keeps the share E of its sum of squares. In a regular fraction each class of
aliased words is a piece of one direction, which a term spans if it contains one of those words.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import sympy as sp

from symanova import _limits
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.planning.open_means import Effect
from symanova._derivation.squares.closed import subsets
from symanova._design.formula import Term
from symanova._design.named.arrangements import PLOT, Arrangement
from symanova._design.named.fractions import RegularFraction, Word
from symanova._design.sizes import factored
from symanova._design.structure import MEAN, Structure, contains, meet, without

Vector = tuple[sp.Expr, ...]
"""A multiple of each direction."""
Vectors = tuple[Vector, ...]

_ONE_DIRECTION = (sp.S.One,)


class Piece(NamedTuple):
    df: sp.Expr
    shares: tuple[sp.Expr, ...]
    """The squared length of each direction."""
    spans: Mapping[Term, Vectors]
    """Orthogonal vectors, for each term that has any here."""
    effects: tuple[Effect, ...] = ()
    """Those of the model that lie wholly in this piece."""

    def of(self, terms: Iterable[Term]) -> Vectors:
        return tuple(dict.fromkeys(vector for term in terms for vector in self.spans.get(term, ())))

    def whole(self) -> Vectors:
        return _axes(range(len(self.shares)), len(self.shares))

    def added(self, vectors: Vectors, known: Vectors) -> Vectors:
        """Orthogonal vectors that span what `vectors` add to `known`."""
        basis = _orthogonal(self.shares, known)
        return _orthogonal(self.shares, (*basis, *vectors))[len(basis) :]

    def projected(self, vector: Vector, on: Vectors) -> Vector:
        """On orthogonal vectors."""
        return _projected(self.shares, vector, on)

    def overlap(self, vectors: Vectors, others: Vectors) -> sp.Expr:
        """The trace of the product of the projectors on two sets of orthogonal vectors: a sum of squared cosines."""
        return _overlap(self.shares, vectors, others)


def _axes(places: Iterable[int], size: int) -> Vectors:
    return tuple(tuple(sp.S(int(place == other)) for other in range(size)) for place in places)


def _inner_product(shares: Vector, first: Vector, second: Vector) -> sp.Expr:
    return sp.Add(*(share * one * other for share, one, other in zip(shares, first, second, strict=True)))


def _projected(shares: Vector, vector: Vector, on: Vectors) -> Vector:
    multiples = [_inner_product(shares, vector, other) / _inner_product(shares, other, other) for other in on]
    parts = [[multiple * entry for entry in other] for multiple, other in zip(multiples, on, strict=True)]
    return tuple(sp.cancel(sp.Add(*(part[place] for part in parts))) for place in range(len(shares)))


@cache
def _orthogonal(shares: Vector, vectors: Vectors) -> Vectors:
    """By Gram and Schmidt. A design has few kinds of piece, so the same few calls recur."""
    basis: Vectors = ()
    for vector in vectors:
        fitted = _projected(shares, vector, basis)
        residual = tuple(sp.cancel(entry - fit) for entry, fit in zip(vector, fitted, strict=True))
        if any(residual):
            basis += (residual,)
    return basis


@cache
def _overlap(shares: Vector, vectors: Vectors, others: Vectors) -> sp.Expr:
    def squared_cosine(one: Vector, other: Vector) -> sp.Expr:
        lengths = _inner_product(shares, one, one) * _inner_product(shares, other, other)
        return _inner_product(shares, one, other) ** 2 / lengths

    return factored(sp.Add(*(squared_cosine(one, other) for one in vectors for other in others)))


def beyond_symbols(structure: Structure, layout: Arrangement | RegularFraction) -> str | None:
    """Why the model has no pieces, if it has none: what it says then depends on more than the layout's sizes."""
    own = (layout.treatment,) if isinstance(layout, Arrangement) else layout.factors
    for factor in structure.factors:
        if meet(structure.own(factor), own) and structure.parents(factor):
            return f"{factor} is nested in {structure.parents(factor)[-1]}"
    if isinstance(layout, RegularFraction):
        return None
    if nested := [unit for unit in layout.units if meet(structure.parents(unit), layout.units)]:
        return f"{nested[0]} is nested in {structure.parents(nested[0])[-1]}"
    for term in structure.terms:
        if layout.treatment in term and meet(term, layout.units) and not _names_cells(term, layout):
            return f"the term {structure.name(term)} depends on which unit has which treatment"
    return None


def _names_cells(term: Term, layout: Arrangement) -> bool:
    return contains(term, layout.units) or bool(meet(term, layout.single_within))


def arrangement_pieces(structure: Structure, sizes: Mapping[str, sp.Expr], layout: Arrangement) -> list[Piece]:
    """Of the cell means. A further factor is crossed with the layout, or holds copies of it, or lies in a unit."""
    treatment = layout.treatment
    of_units = {
        factor: without(structure.own(factor), [treatment]) for factor in without(structure.factors, [treatment])
    }
    if PLOT in layout.sizes:
        of_units[PLOT] = (*of_units[layout.units[0]], PLOT)
    grid = Structure(tuple(of_units), tuple(of_units.values()))
    notation = Notation(grid, {factor: sizes[factor] for factor in grid.factors}, ragged=False)
    cell = next(reversed(layout.shares))

    # A term such as block:trt is one of units under another name.
    in_grid = {term: without(term, [treatment]) for term in (MEAN, *structure.terms)}
    with_treatment = [term for term in structure.terms if treatment in term and not meet(term, layout.units)]
    for term in structure.terms:
        if treatment in term and term not in with_treatment:
            in_grid[term] = grid.with_parents((*in_grid[term], *cell))

    def spans(strata: Sequence[Term]) -> dict[Term, Vectors]:
        places = {term: [k for k, one in enumerate(strata) if contains(top, one)] for term, top in in_grid.items()}
        return {term: _axes(held, len(strata)) for term, held in places.items() if held}

    left_over = {stratum: notation.df([stratum]) for stratum in grid.strata(grid.factors, [])}
    touched = set()
    pieces = []
    for further in [stratum for stratum in left_over if not meet(stratum, layout.units)]:
        strata = [grid.with_parents((*further, *live)) for live in layout.shares]
        df = notation.df([further]) * (sizes[treatment] - 1)
        along = {term: ((sp.S.One,) * len(strata),) for term in with_treatment if contains(term, further)}
        effect = Effect(structure.join(further, [treatment]))
        pieces.append(Piece(df, tuple(layout.shares.values()), spans(strata) | along, (effect,)))
        for stratum in strata:
            left_over[stratum] -= df
            touched.add(stratum)
    for stratum, df in left_over.items():
        effects = () if stratum in touched else (Effect(stratum),)
        pieces.append(Piece(factored(df), _ONE_DIRECTION, spans([stratum]), effects))
    return [piece for piece in pieces if piece.df != 0]


def fraction_pieces(structure: Structure, sizes: Mapping[str, sp.Expr], fraction: RegularFraction) -> list[Piece]:
    """Of the cell means. The words that are aliased with none in the model make one piece together."""
    notation = Notation(structure, sizes, ragged=False)
    _limits.check(
        sum(fraction.modulus ** len(meet(term, fraction.factors)) for term in structure.terms),
        _limits.WORDS,
        "words in the terms of a fraction",
        "Drop high-order interactions.",
    )
    terms_in: dict[tuple[Word, Term], dict[Term, None]] = {}
    effects_in: dict[tuple[Word, Term], dict[Effect, None]] = {}
    for term in (MEAN, *structure.terms):
        for further in structure.strata(without(term, fraction.factors), []):
            for inside in subsets(meet(term, fraction.factors)):
                for word in fraction.words_of(inside):
                    place = (fraction.alias_class(word), further)
                    effect = Effect(structure.join(inside, further), tuple(fraction.powers(word).items()))
                    terms_in.setdefault(place, {})[term] = None
                    effects_in.setdefault(place, {})[effect] = None
    pieces = []
    for (word, further), terms in terms_in.items():
        df = notation.df([further]) * (fraction.modulus - 1 if any(word) else 1)
        spans = dict.fromkeys(terms, (_ONE_DIRECTION,))
        pieces.append(Piece(df, _ONE_DIRECTION, spans, tuple(effects_in[word, further])))
    cells = fraction.runs * notation.count(notation.other_factors(fraction.factors))
    left_over = factored(cells - sp.Add(*(piece.df for piece in pieces)))
    return pieces if left_over == 0 else [*pieces, Piece(left_over, _ONE_DIRECTION, {})]
