"""Designs that are incomplete on purpose, recognized from their counts."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from itertools import combinations, permutations
from math import prod
from operator import xor

import numpy as np

from symanova import _limits
from symanova._design.classes import Codes
from symanova._design.formula import Term
from symanova._design.layout import Layout
from symanova._design.structure import MEAN
from symanova._text import listed, quoted

_MOST_GENERATORS = 6


@dataclass(frozen=True)
class IncompleteBlocks:
    treatment: str
    block: str
    r: int
    k: int
    together: int


def _incidence(layout: Layout, first: str, second: str) -> Codes:
    found = np.zeros((len(layout.levels[first]), len(layout.levels[second])), dtype=np.intp)
    np.add.at(found, (layout.positions[first], layout.positions[second]), layout.counts or 1)
    return found


def _is_small_and_crossed(layout: Layout) -> bool:
    nested = layout.structure.nesting.number_of_edges()
    return bool(layout.counts) and not (layout.regular or nested) and len(layout) <= _limits.EXACT_CELLS


def incomplete_blocks(layout: Layout) -> list[IncompleteBlocks]:
    """The readings of a two-way layout as balanced incomplete blocks. A symmetric one has two."""
    if len(layout.structure.factors) != 2 or not _is_small_and_crossed(layout):
        return []
    found = []
    for treatment, block in permutations(layout.structure.factors):
        n = _incidence(layout, treatment, block)
        parts = n.sum(axis=1), n.sum(axis=0), (n @ n.T)[np.triu_indices(len(n), 1)]
        if n.max() == 1 and not any(map(np.ptp, parts)) and parts[2][0]:
            found.append(IncompleteBlocks(treatment, block, *(int(part[0]) for part in parts)))
    return found


def is_orthogonal(layout: Layout) -> bool:
    """Whether each two factors have all their combinations equally often."""
    pairs = combinations(layout.structure.factors, 2)
    return _is_small_and_crossed(layout) and not any(np.ptp(_incidence(layout, *pair)) for pair in pairs)


def latin_order(layout: Layout) -> int | None:
    order, *others = {len(levels) for levels in layout.levels.values()} or {0}
    square = len(layout.levels) > 2 and not others and order > 2 and len(layout) == order**2
    return order if square and is_orthogonal(layout) else None


def level_signs(layout: Layout, factor: str) -> tuple[int, int]:
    """Of a factor's two levels: -1 and then +1, unless the first is itself written as the plus."""
    first, second = layout.levels[factor]
    return (1, -1) if first in ("+", "+1", "1") and second in ("-", "−", "-1") else (-1, 1)


def high_level(layout: Layout, factor: str) -> str:
    return layout.levels[factor][level_signs(layout, factor).index(1)]


class TwoLevelFraction:
    """The products of two-level factors that are constant over the cells."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.structure = layout, layout.structure
        structure = layout.structure
        two = [f for f in structure.factors if len(layout.levels[f]) == 2] * _is_small_and_crossed(layout)
        self.columns = {f: int("".join(map(str, layout.positions[f])), 2) for f in two}
        self._ones, self.generators = 2 ** len(layout) - 1, list[Term]()
        basis = [(self._ones, frozenset[str]())]
        for factor, column in self.columns.items():
            word = frozenset([factor])
            for known, names in basis:
                if column ^ known < column:
                    column, word = column ^ known, word ^ names
            if column:
                basis.append((column, word))
            else:
                self.generators.append(structure.join(word))
        if self.generators and layout.size(tuple(two)) != 2 ** (len(basis) - 1):
            self.generators = []

    def _column(self, term: Term) -> int:
        return reduce(xor, map(self.columns.__getitem__, term), 0)

    def aliases(self, term: Term) -> dict[Term, int]:
        """With the signs that relate their effects at the first levels.

        In a high fraction, only those in the model or of two factors.
        """
        if not self.generators or not set(term) <= self.columns.keys():
            return {}
        candidates = [*self.structure.terms, *combinations(self.columns, 2)]
        if len(self.generators) <= _MOST_GENERATORS:
            candidates = [term]
            for word in self.generators:
                candidates += [self.structure.join(set(known) ^ set(word)) for known in candidates]
        own, signs = self._column(term), {0: 1, self._ones: -1}
        others = (t for t in sorted(candidates, key=len) if t != term and set(t) <= self.columns.keys())
        return {t: signs[own ^ self._column(t)] for t in others if own ^ self._column(t) in signs}

    def relation(self) -> str:
        few = len(self.generators) <= _MOST_GENERATORS
        words = self.aliases(MEAN) if few else {w: -1 if self._column(w) else 1 for w in self.generators}
        # Those signs are for a coding in which every first level is +1.
        signs = {word: sign * prod(level_signs(self.layout, f)[0] for f in word) for word, sign in words.items()}
        chain = " = ".join(["I", *(("-" if sign < 0 else "") + ":".join(word) for word, sign in signs.items())])
        kind = "the defining relation" if few else "the generators"
        named = self.structure.join(*self.generators)
        highs = {f: high_level(self.layout, f) for f in named}
        if len(set(highs.values())) == 1:
            coding = f"the level {quoted(highs[named[0]])}"
        else:
            coding = listed((f"{factor}={level}" for factor, level in highs.items()), most=len(highs))
        return f"The cells are a 1/{2 ** len(self.generators)} fraction with {kind} {chain}, coding {coding} as +1."


def with_patterns(layout: Layout, notes: Iterable[str]) -> list[str]:
    """Cells that are empty by design are not listed."""
    found = _pattern_notes(layout)
    return [*(note for note in notes if not (found and note == layout.notes[-1])), *found]


def _pattern_notes(layout: Layout) -> list[str]:
    notes = [
        f"These are balanced incomplete blocks: each level of {b.treatment} is in r = {b.r} levels of {b.block}, each "
        f"of which holds k = {b.k}, and each pair meets λ = {b.together} times.".replace("λ = 1 times", "λ = 1 time")
        for b in sorted(incomplete_blocks(layout), key=lambda b: "block" not in b.block.casefold())[:1]
    ]
    if order := latin_order(layout):
        name = "Latin" if len(layout.levels) == 3 else "Graeco-Latin"
        notes.append(f"This is a {name} square of order {order}: each two factors meet equally often at all levels.")
    return notes + [fraction.relation() for fraction in [TwoLevelFraction(layout)] if fraction.generators]
