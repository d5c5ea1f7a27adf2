"""Regular fractions of a factorial whose factors all have p levels, for a prime p.

The levels are coded 0, 1, ..., p - 1. A *word* has a power for each factor, and its value in a cell is the sum of the
powers times the codes, modulo p. It compares p groups of cells, and so has p - 1 df. Its multiples make the same
groups, so it is written with the first power 1: the 4 df of A:B at three levels are those of A:B and A:B^2.

A fraction keeps the cells in which some words, its *relations*, have given values. Two words are aliased if they differ
by a combination of those. With C = A + B, the relation is A:B:C^2, and A is aliased with A:B^2:C and B:C^2.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from flint import nmod_mat

from symanova import _limits
from symanova._design.formula import Term
from symanova._design.layout import Layout
from symanova._design.structure import meet

PRIMES = (2, 3, 5, 7)
"""The numbers of levels that a fraction may have. A factorial with more is not run as a fraction."""

Word = tuple[int, ...]
"""A power for each factor of the fraction."""

_MOST_ALIASES = 80
"""Of one word. A fraction with more has only those of up to two factors listed, since the rest could not be read."""


class Relation(NamedTuple):
    word: Word
    value: int


def echelon(rows: Sequence[Sequence[int]], modulus: int) -> list[tuple[int, ...]]:
    """The rows that are not 0, of the reduced echelon form."""
    reduced, rank = nmod_mat([list(row) for row in rows], modulus).rref()
    return [tuple(map(int, row)) for row in reduced.tolist()[:rank]]


def _leading(word: Sequence[int]) -> int:
    return next(place for place, power in enumerate(word) if power)


@dataclass(frozen=True)
class RegularFraction:
    factors: Term
    modulus: int
    relations: tuple[Relation, ...]
    """In reduced echelon form, so each has a leading factor that no other has."""

    @property
    def runs(self) -> int:
        return int(self.modulus ** (len(self.factors) - len(self.relations)))

    def _normal(self, word: Iterable[int]) -> Word:
        word = tuple(power % self.modulus for power in word)
        inverse = pow(word[_leading(word)], -1, self.modulus) if any(word) else 1
        return tuple(power * inverse % self.modulus for power in word)

    def alias_class(self, word: Word) -> Word:
        """The same for all the words that are aliased with each other, and all zeros for those of the mean."""
        reduced = np.array(word)
        for relation, _ in self.relations:
            reduced = (reduced - reduced[_leading(relation)] * np.array(relation)) % self.modulus
        return self._normal(reduced.tolist())

    def words_of(self, term: Term) -> list[Word]:
        """Those that have just the factors of `term` that are in the fraction."""
        inside = meet(self.factors, term)
        words = []
        for later_powers in product(range(1, self.modulus), repeat=max(len(inside) - 1, 0)):
            powers = dict(zip(inside, (1, *later_powers), strict=False))
            words.append(tuple(powers.get(factor, 0) for factor in self.factors))
        return words

    def powers(self, word: Word) -> dict[str, int]:
        return {factor: power for factor, power in zip(self.factors, word, strict=True) if power}

    def name(self, word: Word) -> str:
        parts = [factor if power == 1 else f"{factor}^{power}" for factor, power in self.powers(word).items()]
        return ":".join(parts) or "the mean"

    @cached_property
    def is_small(self) -> bool:
        """Whether all the aliases of a word can be listed."""
        return bool(self.modulus ** len(self.relations) <= _MOST_ALIASES + 1)

    @cached_property
    def _short_words_by_class(self) -> dict[Word, list[Word]]:
        by_class: dict[Word, list[Word]] = {}
        for term in (*combinations(self.factors, 1), *combinations(self.factors, 2)):
            for word in self.words_of(term):
                by_class.setdefault(self.alias_class(word), []).append(word)
        return by_class

    def aliases(self, word: Word) -> list[Word]:
        """Shortest first. Unless the fraction `is_small`, only those of one or two factors."""
        if not self.is_small:
            return [other for other in self._short_words_by_class.get(self.alias_class(word), []) if other != word]
        relations = np.array([relation.word for relation in self.relations])
        multipliers = product(range(self.modulus), repeat=len(relations))
        others = {self._normal((word + np.array(multiples) @ relations).tolist()) for multiples in multipliers} - {word}
        return sorted(others, key=lambda other: (np.count_nonzero(other), [not power for power in other], other))

    def cells(self) -> Iterator[dict[str, int]]:
        """The factors that lead no relation take every combination of codes, which then fix the others."""
        _limits.check(self.runs, _limits.CELLS, "cells", "Give more generators.")
        leading = [_leading(relation.word) for relation in self.relations]
        free = [place for place in range(len(self.factors)) if place not in leading]
        for free_codes in product(range(self.modulus), repeat=len(free)):
            codes = dict(zip(free, free_codes, strict=True))
            for place, (word, value) in zip(leading, self.relations, strict=True):
                codes[place] = (value - sum(word[other] * codes[other] for other in free)) % self.modulus
            yield {factor: codes[place] for place, factor in enumerate(self.factors)}


def fraction_found(layout: Layout, modulus: int) -> RegularFraction | None:
    """The regular fraction that the cells make of the factors with that many levels, if they make one."""
    factors = tuple(factor for factor in layout.structure.factors if len(layout.levels[factor]) == modulus)
    if len(factors) < 3 or layout.size(factors) == modulus ** len(factors):
        return None
    codes = np.column_stack([layout.positions[factor] for factor in factors])[layout.firsts(factors)]
    basis, nullity = nmod_mat((codes - codes[0]).tolist(), modulus).nullspace()
    if not nullity or len(codes) != modulus ** (len(factors) - nullity):
        return None
    words = echelon([list(map(int, word)) for word in basis.transpose().tolist()[:nullity]], modulus)
    return RegularFraction(factors, modulus, tuple(Relation(word, int(codes[0] @ word) % modulus) for word in words))
