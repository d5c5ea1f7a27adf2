"""Designs that are incomplete on purpose, recognized from their counts.

Three kinds are known: balanced incomplete blocks, Latin squares, and regular fractions of factorials. Each
gets a note that names it, in place of the list of empty cells. blocking.py knows more kinds, where some factors
are units.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from itertools import combinations, permutations
from math import prod
from operator import xor

import numpy as np

from symanova import _limits
from symanova._design.blocking import BalancedBlocks, balanced_blocks, balanced_blocks_words, blocking_note
from symanova._design.classes import Codes
from symanova._design.formula import Term
from symanova._design.layout import Layout, build_layout
from symanova._design.named.fractions import PRIMES, RegularFraction, fraction_found
from symanova._design.structure import MEAN
from symanova._notes import Kind, Note
from symanova._text import listed, quoted

_MOST_GENERATORS = 6
"""With g generators a term has 2^g - 1 aliases. Up to 63 are listed in full, and more would be too many to read."""


@dataclass(frozen=True)
class IncompleteBlocks:
    treatment: str
    block: str
    r: int
    """The number of blocks that each treatment is in."""
    k: int
    """The number of treatments in each block."""
    together: int
    """λ, the number of blocks in which each pair of treatments meets."""


def _incidence(layout: Layout, first: str, second: str) -> Codes:
    """The numbers of observations, with a row for each level of `first` and a column for each level of `second`."""
    table = np.zeros((len(layout.levels[first]), len(layout.levels[second])), dtype=np.intp)
    np.add.at(table, (layout.positions[first], layout.positions[second]), layout.counts or 1)
    return table


def _is_constant(numbers: Codes) -> bool:
    return not np.ptp(numbers)


def _may_have_pattern(layout: Layout) -> bool:
    """Whether the factors are crossed, some cells are empty, and the filled ones are counted and few enough."""
    if not layout.counts or layout.regular or layout.structure.nesting.number_of_edges():
        return False
    return len(layout) <= _limits.EXACT_CELLS


def incomplete_blocks(layout: Layout) -> list[IncompleteBlocks]:
    """The readings of a two-way layout as balanced incomplete blocks. A symmetric one has two."""
    if len(layout.structure.factors) != 2 or not _may_have_pattern(layout):
        return []
    readings = []
    for treatment, block in permutations(layout.structure.factors):
        if sizes := balanced_blocks(_incidence(layout, treatment, block)):
            readings.append(IncompleteBlocks(treatment, block, *sizes))
    return readings


def is_orthogonal(layout: Layout) -> bool:
    """Whether, though cells are empty, each two factors have all their combinations equally often."""
    pairs = combinations(layout.structure.factors, 2)
    return _may_have_pattern(layout) and all(_is_constant(_incidence(layout, *pair)) for pair in pairs)


def latin_order(layout: Layout) -> int | None:
    """The side of the Latin or Graeco-Latin square that the cells form, if they form one."""
    sizes = {len(levels) for levels in layout.levels.values()}
    if len(layout.levels) < 3 or len(sizes) != 1:
        return None
    order = sizes.pop()
    # A square of order 2 is better known as a half fraction.
    return order if order > 2 and len(layout) == order**2 and is_orthogonal(layout) else None


def level_signs(layout: Layout, factor: str) -> tuple[int, int]:
    """Of a factor's two levels: -1 and then +1, unless the first is itself written as the plus."""
    first, second = layout.levels[factor]
    return (1, -1) if first in ("+", "+1", "1") and second in ("-", "−", "-1") else (-1, 1)


def high_level(layout: Layout, factor: str) -> str:
    """The label of the level that is coded +1."""
    return layout.levels[factor][level_signs(layout, factor).index(1)]


class TwoLevelFraction:
    """The products of two-level factors that are constant over the cells.

    A factor's column of signs is held as an integer with a bit for each cell: 0 at its first level, and 1 at its
    second. The product of two columns is then their exclusive or, and a constant column is all zeros or all ones. In
    the cells 000, 011, 101, 110 the columns are A = 0011, B = 0101 and C = 0110. Since A ^ B ^ C = 0000, A:B:C is a
    generator, and A is an alias of B:C.

    Attributes:
        generators: Independent products that are constant. There are none unless the cells are a regular fraction.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.structure = layout.structure
        self._all_ones = 2 ** len(layout) - 1
        self.columns: dict[str, int] = {}
        if _may_have_pattern(layout):
            for factor in self.structure.factors:
                if len(layout.levels[factor]) == 2:
                    self.columns[factor] = int("".join(map(str, layout.positions[factor])), 2)
        self.generators = self._find_generators()

    def _find_generators(self) -> list[Term]:
        """By Gaussian elimination modulo 2. Each column keeps its word: the factors whose product it is."""
        generators = []
        basis = [(self._all_ones, frozenset[str]())]
        for factor, column in self.columns.items():
            word = frozenset([factor])
            for basis_column, basis_word in basis:
                # The column gets smaller just when it has the leading bit of the other.
                if column ^ basis_column < column:
                    column ^= basis_column
                    word ^= basis_word
            if column:
                basis.append((column, word))
            else:
                generators.append(self.structure.join(word))
        # A regular fraction has every combination of the levels of its independent factors.
        independent = len(basis) - 1
        if generators and self.layout.size(tuple(self.columns)) != 2**independent:
            return []
        return generators

    def _column(self, term: Term) -> int:
        return reduce(xor, (self.columns[factor] for factor in term), 0)

    def _is_two_level(self, term: Term) -> bool:
        return set(term) <= self.columns.keys()

    def _possible_aliases(self, term: Term) -> list[Term]:
        if len(self.generators) > _MOST_GENERATORS:
            return [*self.structure.terms, *combinations(self.columns, 2)]
        products = [term]
        for generator in self.generators:
            products += [self.structure.join(set(product) ^ set(generator)) for product in products]
        return products

    def aliases(self, term: Term) -> dict[Term, int]:
        """With the signs that relate their effects at the first levels.

        In a high fraction, only those in the model or of two factors.
        """
        if not self.generators or not self._is_two_level(term):
            return {}
        column = self._column(term)
        signs = {}
        for other in sorted(self._possible_aliases(term), key=len):
            if other == term or not self._is_two_level(other):
                continue
            product = column ^ self._column(other)
            if product in (0, self._all_ones):
                signs[other] = 1 if product == 0 else -1
        return signs

    def _coding(self) -> str:
        """The levels that count as +1, in words."""
        factors = self.structure.join(*self.generators)
        highs = {factor: high_level(self.layout, factor) for factor in factors}
        if len(set(highs.values())) == 1:
            return f"the level {quoted(highs[factors[0]])}"
        return listed((f"{factor}={level}" for factor, level in highs.items()), most=len(highs))

    def relation(self) -> Note:
        """The note that gives the fraction and its defining relation, such as I = -A:B:C."""
        if len(self.generators) <= _MOST_GENERATORS:
            what = "the defining relation"
            signs = self.aliases(MEAN)
        else:
            what = "the generators"
            signs = {word: -1 if self._column(word) else 1 for word in self.generators}
        chain = "I"
        for word, sign in signs.items():
            # The signs so far are for a coding in which every first level is +1.
            recoded = sign * prod(level_signs(self.layout, factor)[0] for factor in word)
            chain += (" = -" if recoded < 0 else " = ") + ":".join(word)
        fraction = f"1/{2 ** len(self.generators)}"
        words = f"The cells are a {fraction} fraction with {what} {chain}, coding {self._coding()} as +1."
        return Note(Kind.DESIGN, words, about=self.structure.join(*self.generators))


def odd_fraction(layout: Layout) -> RegularFraction | None:
    """The regular fraction that the cells make of factors with 3, 5 or 7 levels."""
    if not _may_have_pattern(layout):
        return None
    return next(filter(None, (fraction_found(layout, prime) for prime in PRIMES[1:])), None)


def _odd_relation(fraction: RegularFraction) -> Note:
    no_word = (0,) * len(fraction.factors)
    relations = fraction.aliases(no_word) if fraction.is_small else [word for word, _ in fraction.relations]
    what = "the defining relation" if fraction.is_small else "the generators"
    words = (
        f"The cells are a 1/{fraction.modulus ** len(fraction.relations)} fraction with {what} "
        f"{' = '.join(['I', *map(fraction.name, relations)])}. The levels are coded 0 to {fraction.modulus - 1} in "
        f"their order, and a word such as A:B^2 groups the cells by A + 2B modulo {fraction.modulus}."
    )
    return Note(Kind.DESIGN, words, about=fraction.factors)


def with_patterns(layout: Layout, notes: Iterable[Note], of_blocking: Note | None = None) -> list[Note]:
    """`notes`, and then those that name the design. Cells that are empty by design are no longer listed.

    `of_blocking` names the design from units that the layout lacks, as it does under REML.
    """
    patterns = _pattern_notes(layout)
    is_named = bool(incomplete_blocks(layout) or latin_order(layout))
    if not (is_named or of_blocking or layout.regular):
        of_blocking = blocking_note(layout.structure, layout)
    if of_blocking and not is_named:
        lost_treatments = [] if patterns else _empty_treatments(layout, units=of_blocking.about)
        patterns += [of_blocking, *lost_treatments]
    if not patterns:
        return list(notes)
    # Only the layout's own list goes. A note on what empty cells do to a hypothesis holds by design too.
    replaced = [note for note in layout.notes if note.kind is Kind.EMPTY_CELLS]
    return [*(note for note in notes if note not in replaced), *patterns]


def _empty_treatments(layout: Layout, units: Term) -> list[Note]:
    """The list of the combinations of treatments that no unit has."""
    structure = layout.structure.apart_from((*units, *layout.structure.sampled))
    if len(structure.factors) < 2:
        return []
    treatments = build_layout(structure, layout.labels(structure.factors), layout.levels, counts=None)
    return [note for note in treatments.notes if note.kind is Kind.EMPTY_CELLS]


def _blocks_note(readings: list[IncompleteBlocks]) -> Note:
    # Of the two readings of a symmetric design, the one whose blocks are called so is the one meant.
    blocks = next((reading for reading in readings if "block" in reading.block.casefold()), readings[0])
    words = balanced_blocks_words(blocks.treatment, blocks.block, BalancedBlocks(blocks.r, blocks.k, blocks.together))
    return Note(Kind.DESIGN, words, about=[blocks.treatment, blocks.block])


def _pattern_notes(layout: Layout) -> list[Note]:
    notes = []
    if readings := incomplete_blocks(layout):
        notes.append(_blocks_note(readings))
    if order := latin_order(layout):
        name = "Latin" if len(layout.levels) == 3 else "Graeco-Latin"
        words = f"This is a {name} square of order {order}: each two factors meet equally often at all levels."
        notes.append(Note(Kind.DESIGN, words, about=layout.structure.factors))
    fraction = TwoLevelFraction(layout)
    if fraction.generators:
        notes.append(fraction.relation())
    elif not order and (odd := odd_fraction(layout)):
        notes.append(_odd_relation(odd))
    return notes
