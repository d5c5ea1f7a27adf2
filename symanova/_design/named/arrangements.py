"""Layouts in which one treatment factor is laid on a complete grid of units.

All that a derivation needs of such a layout is how the treatment meets the grid. The grid has orthogonal strata, such
as rows, columns and their interaction. Each contrast of the treatments has the same *share* of its sum of squares in a
given stratum, and the shares sum to 1. Each class below works them out from the rule that defines its layout.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import ClassVar, Self

import sympy as sp

from symanova._design.formula import Term
from symanova._design.named.existence import blocks_step, check_blocks_exist
from symanova._design.sizes import factored
from symanova._errors import SymanovaError

PLOT = "\0plot"
"""The factor for the places within an incomplete block. No formula can name it."""

Codes = dict[str, int]
"""One cell, as the place of each factor's level, from 0."""


class Sizes:
    """The numbers of levels that the user gave, and new symbols for those that they left open."""

    def __init__(self, given: Mapping[str, sp.Expr], taken: Sequence[sp.Expr]) -> None:
        self.given = given
        self._taken = {*given.values(), *taken}

    def fresh(self, letters: Sequence[str]) -> sp.Symbol:
        """The first of the letters that is free, or else the first with a number."""
        names = [*letters, *(f"{letters[0]}{number}" for number in range(len(self._taken) + 1))]
        symbol = next(sp.Symbol(name) for name in names if sp.Symbol(name) not in self._taken)
        self._taken.add(symbol)
        return symbol

    def of(self, factor: str, letters: str) -> sp.Expr:
        return self.given[factor] if factor in self.given else self.fresh(letters)

    def common(self, factors: Term, letters: str, layout: str) -> sp.Expr:
        """The one number of levels that the factors must share."""
        given = {factor: self.given[factor] for factor in factors if factor in self.given}
        if len(set(given.values())) > 1:
            sizes = ", ".join(f"{factor}={size}" for factor, size in given.items())
            raise SymanovaError(
                f"In {layout}, {' and '.join(factors)} have the same number of levels, but 'levels' has {sizes}. "
                "Give just one of them."
            )
        return next(iter(given.values())) if given else self.fresh(letters)


def _check_multiple(size: sp.Expr, step: sp.Expr, words: str) -> None:
    if size.is_Integer and step.is_Integer and size % step:
        below = size - size % step
        nearest = f"{below} or {below + step}" if below else str(step)
        raise SymanovaError(f"{words} must be a multiple of {step}, and {size} is not. Take {nearest}.")


@dataclass(frozen=True)
class Arrangement(ABC):
    treatment: str
    units: Term
    sizes: dict[str, sp.Expr]
    """Of the treatment and the units, and for incomplete blocks of PLOT."""

    usage: ClassVar[str]
    """As it is written in the option."""

    @classmethod
    @abstractmethod
    def of(cls, arguments: Sequence[str], sizes: Sizes) -> Self:
        """Refuses sizes that no such layout has."""

    @property
    @abstractmethod
    def shares(self) -> dict[Term, sp.Expr]:
        """By the stratum's live factors. The last stratum is the finest, and names every unit."""

    @property
    @abstractmethod
    def words(self) -> str: ...

    @abstractmethod
    def cells(self) -> list[Codes]:
        """One layout of this kind. All the sizes must be numbers."""

    @property
    def factors(self) -> Term:
        return (*self.units, self.treatment)

    @property
    def runs(self) -> sp.Expr:
        """The number of its cells."""
        return sp.Mul(*(size for factor, size in self.sizes.items() if factor != self.treatment))

    @property
    def single_within(self) -> Term:
        """The units in each of whose levels no treatment is repeated, so that with the treatment they name a cell."""
        return self.units

    @property
    def constants(self) -> dict[str, sp.Expr]:
        """What a textbook would state of the layout."""
        return {}

    @property
    def meanings(self) -> dict[sp.Symbol, str]:
        """Of its symbols that are no numbers of levels."""
        return {}

    @property
    def abbreviations(self) -> dict[sp.Symbol, sp.Expr]:
        """Symbols that shorten its formulas, with their values."""
        return {}

    @property
    def in_abbreviations(self) -> dict[sp.Symbol, sp.Expr]:
        """Some of its own symbols in terms of those."""
        return {}

    @property
    def growth(self) -> tuple[str, sp.Expr] | None:
        """The unit of which a larger study has more, and the number that they must be a multiple of."""
        return None

    def _size(self, factor: str) -> int:
        return int(self.sizes[factor])


class LatinSquare(Arrangement):
    usage = "latin(row, col, trt)"

    @classmethod
    def of(cls, arguments: Sequence[str], sizes: Sizes) -> Self:
        row, column, treatment = arguments
        order = sizes.common((treatment, row, column), "tpq", "a Latin square")
        return cls(treatment, (row, column), dict.fromkeys(arguments, order))

    @property
    def shares(self) -> dict[Term, sp.Expr]:
        """Every row and every column has each treatment once, so their means hold no contrast of the treatments."""
        return {self.units: sp.S.One}

    @property
    def words(self) -> str:
        row, column = self.units
        return (
            f"This is a Latin square of order {self.sizes[row]}: each level of {self.treatment} is once in every level "
            f"of {row}, and once in every level of {column}."
        )

    def cells(self) -> list[Codes]:
        row, column = self.units
        order = self._size(row)
        return [{row: i, column: j, self.treatment: (i + j) % order} for i, j in product(range(order), repeat=2)]


class CrossOver(Arrangement):
    usage = "crossover(subject, period, trt)"

    @classmethod
    def of(cls, arguments: Sequence[str], sizes: Sizes) -> Self:
        subject, period, treatment = arguments
        order = sizes.common((treatment, period), "tpq", "a cross-over in Latin squares")
        subjects = sizes.of(subject, "sNu")
        _check_multiple(subjects, order, f"A cross-over is made of whole Latin squares, so the levels of {subject}")
        return cls(treatment, (subject, period), {subject: subjects, period: order, treatment: order})

    @property
    def shares(self) -> dict[Term, sp.Expr]:
        """Every subject has each treatment once, and every period has each equally often."""
        return {self.units: sp.S.One}

    @property
    def single_within(self) -> Term:
        return self.units[:1]

    @property
    def growth(self) -> tuple[str, sp.Expr]:
        return self.units[0], self.sizes[self.treatment]

    @property
    def words(self) -> str:
        subject, period = self.units
        return (
            f"This is a cross-over in Latin squares: each of the {self.sizes[subject]} levels of {subject} has each of "
            f"the {self.sizes[period]} levels of {self.treatment} once, and every level of {period} has them equally "
            "often. No effect is carried over."
        )

    def cells(self) -> list[Codes]:
        subject, period = self.units
        order = self._size(period)
        places = product(range(self._size(subject)), range(order))
        return [{subject: i, period: j, self.treatment: (i + j) % order} for i, j in places]


class SteppedWedge(Arrangement):
    """All clusters start under the first treatment. After each period an equal group of them moves to the second."""

    usage = "wedge(cluster, period, trt)"

    @classmethod
    def of(cls, arguments: Sequence[str], sizes: Sizes) -> Self:
        cluster, period, treatment = arguments
        if sizes.given.get(treatment, 2) != 2:
            raise SymanovaError(f"A stepped wedge has 2 levels of {treatment}, not {sizes.given[treatment]}.")
        clusters = sizes.of(cluster, "cNu")
        periods = sizes.of(period, "pTq")
        if periods == 2:
            raise SymanovaError(
                f"A stepped wedge needs at least 3 levels of {period}. With 2, every level of {cluster} changes at "
                f"once, and {treatment} is confounded with {period}."
            )
        words = f"A stepped wedge has equal groups at its {periods - 1} steps, so the levels of {cluster}"
        _check_multiple(clusters, periods - 1, words)
        return cls(treatment, (cluster, period), {cluster: clusters, period: periods, treatment: sp.S(2)})

    @cached_property
    def shares(self) -> dict[Term, sp.Expr]:
        """From the variance of x, which is 1 in a cell of the second treatment and 0 in the others.

        With p periods, the clusters' means of x are 1/p, ..., (p - 1)/p, and the periods' are 0, 1/(p - 1), ..., 1.
        """
        cluster, period = self.units
        periods = self.sizes[period]
        total = sp.Rational(1, 4)  # Half the cells have each treatment.
        of_clusters = _variance_of_even_steps(periods - 1, 1 / periods) / total
        of_periods = _variance_of_even_steps(periods, 1 / (periods - 1)) / total
        shares = {(cluster,): of_clusters, (period,): of_periods, self.units: 1 - of_clusters - of_periods}
        return {stratum: factored(share) for stratum, share in shares.items()}

    @property
    def single_within(self) -> Term:
        return ()

    @property
    def growth(self) -> tuple[str, sp.Expr]:
        cluster, period = self.units
        return cluster, self.sizes[period] - 1

    @property
    def constants(self) -> dict[str, sp.Expr]:
        return {"efficiency": self.shares[self.units]}

    @property
    def words(self) -> str:
        cluster, period = self.units
        return (
            f"This is a stepped wedge: the {self.sizes[cluster]} levels of {cluster} start at the first level of "
            f"{self.treatment}, and move to the second in {self.sizes[period] - 1} equal groups, one after each level "
            f"of {period} but the last."
        )

    def cells(self) -> list[Codes]:
        cluster, period = self.units
        in_group = self._size(cluster) // (self._size(period) - 1)
        places = product(range(self._size(cluster)), range(self._size(period)))
        return [{cluster: i, period: j, self.treatment: int(j > i // in_group)} for i, j in places]


def _variance_of_even_steps(count: sp.Expr, gap: sp.Expr) -> sp.Expr:
    """Of `count` equally spaced numbers, on the divisor `count`."""
    return gap**2 * (count**2 - 1) / 12


@dataclass(frozen=True)
class BalancedBlocks(Arrangement):
    """t treatments in b blocks of k. Each is in r blocks, and each pair of them meets in lambda."""

    replication_symbol: sp.Symbol
    concurrence_symbol: sp.Symbol

    usage = "bibd(trt, block, k)"

    @classmethod
    def of(cls, arguments: Sequence[str], sizes: Sizes) -> Self:
        treatment, block, _ = arguments
        t = sizes.of(treatment, "tvu")
        b = sizes.of(block, "bBN")
        k = sizes.given[PLOT]
        check_blocks_exist(t, b, k)
        together = sizes.fresh(["lambda", "Lambda"])
        return cls(treatment, (block,), {treatment: t, block: b, PLOT: k}, sizes.fresh("rRq"), together)

    @property
    def _t_b_k(self) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        return self.sizes[self.treatment], self.sizes[self.units[0]], self.sizes[PLOT]

    @cached_property
    def constants(self) -> dict[str, sp.Expr]:
        """By counting the plots, and then the neighbours of one treatment.

        A contrast with the coefficients c has block totals whose squares sum to (r - lambda) c'c. Over k, that is its
        sum of squares between blocks, out of r c'c in all. The efficiency factor is the share that is left.
        """
        t, b, k = self._t_b_k
        r = b * k / t
        together = r * (k - 1) / (t - 1)
        return {"r": r, "lambda": factored(together), "efficiency": factored(1 - (r - together) / (r * k))}

    @property
    def shares(self) -> dict[Term, sp.Expr]:
        efficiency = self.constants["efficiency"]
        return {self.units: factored(1 - efficiency), (*self.units, PLOT): efficiency}

    @property
    def meanings(self) -> dict[sp.Symbol, str]:
        of_block = {self.sizes[PLOT]: "is the number of treatments in a block"} if self.sizes[PLOT].is_Symbol else {}
        return {**of_block, self.concurrence_symbol: "is the number of blocks in which two treatments meet"}

    @property
    def abbreviations(self) -> dict[sp.Symbol, sp.Expr]:
        return {self.concurrence_symbol: self.constants["lambda"]} if self.in_abbreviations else {}

    @property
    def in_abbreviations(self) -> dict[sp.Symbol, sp.Expr]:
        t, b, k = self._t_b_k
        is_own_symbol = b.is_Symbol and b not in (t, k)
        return {b: self.concurrence_symbol * b / self.constants["lambda"]} if is_own_symbol else {}

    @property
    def growth(self) -> tuple[str, sp.Expr] | None:
        """In the fewest blocks that make r and lambda whole numbers."""
        t, _, k = self._t_b_k
        if not (t.is_Integer and k.is_Integer):
            return None
        return self.units[0], sp.S(blocks_step(int(t), int(k)))

    @property
    def words(self) -> str:
        t, b, k = self._t_b_k
        constants = {name: str(value).replace("**", "^").replace("*", " ") for name, value in self.constants.items()}
        return (
            f"These are balanced incomplete blocks: {t} levels of {self.treatment} in {b} levels of {self.units[0]}, "
            f"each of which holds {k}. Each treatment is in {self.replication_symbol} = {constants['r']} blocks, and "
            f"each pair meets in λ = {constants['lambda']}. The efficiency factor is {constants['efficiency']}."
        )

    def cells(self) -> list[Codes]:
        from symanova._design.named.blocks import balanced_blocks

        blocks = balanced_blocks(*map(int, self._t_b_k))
        return [{self.units[0]: j, self.treatment: i} for j, block in enumerate(blocks) for i in block]


ARRANGEMENTS: dict[str, type[Arrangement]] = {
    "latin": LatinSquare,
    "bibd": BalancedBlocks,
    "crossover": CrossOver,
    "wedge": SteppedWedge,
}
