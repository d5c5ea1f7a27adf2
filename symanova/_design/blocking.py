"""Designs whose units hold only some of the treatments, recognized from which cells are filled.

The problem. To a layout of replicates, blocks and varieties, an alpha design has hundreds of empty cells. They are the
plan, and no loss, so a note names the design instead of listing them.

The rule. A factor labels units if it is random, or is named like one and interacts with no treatment. Two such that
are crossed, and together settle a treatment, are rows and columns; one of them may be a time. Failing that, one whose
classes all lack many of the treatments is blocks. The kind of design then follows from how the treatments meet. A few
plots may have been lost from any of them.
"""

from itertools import combinations, filterfalse
from math import isqrt
from typing import NamedTuple

import networkx as nx
import numpy as np

from symanova import _limits
from symanova._design.classes import Classes, Codes
from symanova._design.formula import Term
from symanova._design.names import LIKE_A_BLOCK, LIKE_A_TIME, LIKE_A_UNIT
from symanova._design.structure import Structure, meet, without
from symanova._notes import Kind, Note
from symanova._text import counted, listed

_NEARLY_FULL = 0.8
"""A grid or a block with this share of its cells is taken as a complete one that lost some plots."""
_MOST_FACTORS_FOR_CONFOUNDING = 8
"""Every set of the treatment factors is looked at, which makes 255."""
_MOST_INCIDENCES = 4_000_000
"""Treatments times blocks. A larger table is not made just to see whether the design is balanced."""
_MOST_FACTORS_OF_UNITS = 6
"""Every pair is looked at. No design has more, though a screening experiment may have many that pass for units."""


class BalancedBlocks(NamedTuple):
    r: int
    """The number of blocks that each treatment is in."""
    k: int
    """The number of treatments in each block."""
    together: int
    """λ, the number of blocks in which each pair of treatments meets."""


def balanced_blocks(incidence: Codes) -> BalancedBlocks | None:
    """From the numbers of plots, with a row for each treatment and a column for each block."""
    replications = incidence.sum(axis=1)
    block_sizes = incidence.sum(axis=0)
    if incidence.max() > 1 or np.ptp(replications) or np.ptp(block_sizes):
        return None
    meetings = _meetings(incidence)
    if np.ptp(meetings) or not meetings[0]:
        return None
    return BalancedBlocks(r=int(replications[0]), k=int(block_sizes[0]), together=int(meetings[0]))


def _meetings(incidence: Codes) -> Codes:
    """For each pair of treatments. The product is quick only in floats, which hold such counts exactly."""
    in_floats = incidence.astype(float)
    return (in_floats @ in_floats.T)[np.triu_indices(len(incidence), 1)].astype(np.intp)


def balanced_blocks_words(treatment: str, block: str, sizes: BalancedBlocks) -> str:
    return (
        f"These are balanced incomplete blocks: each level of {treatment} is in r = {sizes.r} levels of {block}, each "
        f"of which holds k = {sizes.k}, and each pair meets λ = {counted(sizes.together, 'time')}."
    )


def _is_named_like_a_label(factor: str) -> bool:
    return any(pattern.fullmatch(factor) for pattern in (LIKE_A_BLOCK, LIKE_A_TIME, LIKE_A_UNIT))


def _from_to(numbers: Codes) -> str:
    return f"{numbers.min():,} to {numbers.max():,}" if np.ptp(numbers) else f"{numbers[0]:,}"


def blocking_note(structure: Structure, classes: Classes) -> Note | None:
    """The note that names the design, if it is of a known kind. It is `about` the factors that label the units."""
    design = _Design(structure, classes)
    return design.rows_and_columns() or design.incomplete_blocks()


class _Design:
    """The factors of a design, sorted into treatments and labels of units."""

    def __init__(self, structure: Structure, classes: Classes) -> None:
        self.structure = structure
        self.classes = classes
        self.size = classes.size
        labels = [factor for factor in structure.factors if self._evidence(factor)]
        self.labels = sorted(labels, key=self._evidence, reverse=True)[:_MOST_FACTORS_OF_UNITS]
        """The likeliest first."""

    def _evidence(self, factor: str) -> int:
        """That a factor labels units: 2 for being random, and 1 for its name."""
        if factor in self.structure.sampled:
            return 2 + _is_named_like_a_label(factor)
        return int(self._is_fixed_time(factor) or (_is_named_like_a_label(factor) and self._is_additive(factor)))

    def _is_additive(self, factor: str) -> bool:
        """Whether it is in no fixed interaction with a treatment."""
        structure = self.structure
        live = [structure.live(term) for term in structure.terms if term not in structure.random]
        return all(map(_is_named_like_a_label, (other for factors in live if factor in factors for other in factors)))

    def _is_fixed_time(self, factor: str) -> bool:
        return factor not in self.structure.sampled and bool(LIKE_A_TIME.fullmatch(factor))

    def _name(self, factors: Term) -> str:
        return ":".join(factors)

    def _treatments_beside(self, unit: Term) -> Term:
        """The fixed factors that are not in the unit's term, nor nested in it, nor constant in its classes."""
        structure = self.structure
        return tuple(
            factor
            for factor in without(structure.factors, (*unit, *structure.sampled))
            if not meet(structure.parents(factor), structure.live(unit))
            and not self.classes.determines(unit, (factor,))
        )

    def _per_class(self, unit: Term, factors: Term) -> Codes:
        """For each class of `unit`, how many classes of `factors` it has."""
        return np.bincount(self.classes.classes(unit)[self.classes.firsts((*unit, *factors))])

    def _incidence(self, treatments: Term, unit: Term) -> Codes | None:
        """Whether each treatment is in each class of the unit, unless that table would be too large."""
        shape = (self.size(treatments), self.size(unit))
        if shape[0] > _limits.EXACT_CELLS or shape[0] * shape[1] > _MOST_INCIDENCES:
            return None
        table = np.zeros(shape, dtype=np.intp)
        table[self.classes.classes(treatments), self.classes.classes(unit)] = 1
        return table

    def _replicates(self, within: Term, treatments: Term) -> bool:
        """Whether each class of `within` has all the treatments, or nearly all."""
        return bool(within) and self._per_class(within, treatments).min() >= _NEARLY_FULL * self.size(treatments)

    def _note(self, words: str, units: Term, split_for: Term) -> Note:
        if split_for:
            words += f" Each plot is split for {listed(split_for)}."
        return Note(Kind.DESIGN, words, about=units)

    # Rows and columns

    def rows_and_columns(self) -> Note | None:
        structure = self.structure
        for first, second in combinations(self.labels, 2):
            rows = structure.own(first)
            columns = structure.own(second)
            plots = structure.join(rows, columns)
            shared = meet(rows, columns)
            if plots in (rows, columns):
                continue
            full_grid = self.size(rows) * self.size(columns) / self.size(shared)
            varying = meet(self._treatments_beside(rows), self._treatments_beside(columns))
            applied = tuple(factor for factor in varying if self.classes.determines(plots, (factor,)))
            if not applied or self.size(plots) < _NEARLY_FULL * full_grid:
                continue
            unit, time = (second, first) if LIKE_A_TIME.fullmatch(first) else (first, second)
            if LIKE_A_TIME.fullmatch(time) and not LIKE_A_BLOCK.fullmatch(unit) and not structure.parents(time):
                words = None if self._is_fixed_time(unit) else self._over_time(unit, time, applied)
            else:
                words = self._in_a_grid(first, second, applied)
            if words is None:
                continue
            lost = round(full_grid) - self.size(plots)
            if lost > 0:
                words += f" {counted(lost, 'combination')} of {first} and {second} had no data."
            return self._note(words, plots, split_for=without(varying, applied))
        return None

    def _over_time(self, unit: str, time: str, treatments: Term) -> str | None:
        """None if the treatment merely changes over time, as the weather does."""
        classes = self.classes
        units = self.structure.own(unit)
        # A row for each unit and a column for each time, with -1 where there is nothing.
        sequences = np.full((self.size(units), self.size((time,))), -1)
        sequences[classes.classes(units), classes.classes((time,))] = classes.classes(treatments)
        each = f"each of the {len(sequences):,} levels of {unit}"
        name = self._name(treatments)
        whole = np.unique(sequences[(sequences >= 0).all(axis=1)], axis=0)
        steps = (whole[:, 0] != whole[:, -1]).sum()
        if self.size(treatments) == 2 and _changes_one_way(sequences) and steps > 1:
            return f"This is a stepped wedge: {each} changes {name} at most once over {time}, all the same way."
        # In a cross-over the sequences differ in their treatments and order, but not in how often one is repeated.
        repeats = {tuple(sorted(np.unique(sequence, return_counts=True)[1])) for sequence in whole}
        if len(repeats) != 1:
            return None
        return (
            f"This is a cross-over: {each} has a sequence of {name} over {sequences.shape[1]} levels of {time}, and "
            f"there are {counted(len(whole), 'whole sequence')}."
        )

    def _in_a_grid(self, first: str, second: str, treatments: Term) -> str:
        rows = self.structure.own(first)
        columns = self.structure.own(second)
        shared = meet(rows, columns)
        name = self._name(treatments)
        order = self.size(treatments)
        sides = [int(self._per_class(shared, side).max()) for side in (rows, columns)]
        in_each = f" in each level of {self._name(shared)}" if shared else ""
        plots = self.structure.join(rows, columns)
        is_complete = [
            self._replicates(side, treatments) and self.size((*side, *treatments)) == self.size(plots)
            for side in (rows, columns)
        ]
        if all(is_complete) and sides == [order, order]:
            return f"This is a Latin square of order {order}{in_each}: {name} is laid out over {first} and {second}."
        for complete, other, side in zip(is_complete, (columns, rows), reversed(sides), strict=True):
            incidence = self._incidence(treatments, other) if complete and side == order and not shared else None
            if incidence is not None and (balance := balanced_blocks(incidence)) and balance.k < order:
                return (
                    f"This is a Youden square: the {order} levels of {name} are in balanced incomplete blocks of "
                    f"{self._name(other)}, with k = {balance.k} and λ = {balance.together}, and complete ones across."
                )
        kind = "resolvable row-column" if self._replicates(shared, treatments) else "row-column"
        return (
            f"This is a {kind} design: the {order:,} levels of {name} are laid out over {sides[0]} levels of {first} "
            f"by {sides[1]} of {second}{in_each}."
        )

    # Blocks

    def incomplete_blocks(self) -> Note | None:
        for label in filterfalse(self._is_fixed_time, self.labels):
            blocks = self.structure.own(label)
            varying = without(self._treatments_beside(blocks), self.labels)
            treatments = self._not_split_for(blocks, varying)
            if treatments and self._are_incomplete(blocks, treatments):
                words = self._confounded(label, treatments) or self._of_one_treatment(label, treatments)
                return self._note(words, blocks, split_for=without(varying, treatments))
        return None

    def _not_split_for(self, blocks: Term, varying: Term) -> Term:
        """Without the factors that have all their levels at each treatment of each block."""
        kept = varying
        for factor in varying:
            others = without(kept, [factor])
            if others and self._replicates((*blocks, *others), (factor,)):
                kept = others
        return kept

    def _are_incomplete(self, blocks: Term, treatments: Term) -> bool:
        # A treatment of whole blocks may have treatments of its own nested in it, which its blocks do not lack.
        parents = without(self.structure.join(*map(self.structure.parents, treatments)), treatments)
        possible = self._per_class(parents, treatments).max()
        sizes = self._per_class(blocks, treatments)
        is_even = not np.ptp(sizes) and not np.ptp(self._per_class(treatments, blocks))
        return bool(sizes.max() < possible and (is_even or sizes.max() <= _NEARLY_FULL * possible))

    def _confounded(self, label: str, treatments: Term) -> str | None:
        """An interaction is confounded in a block that has at most half its combinations, but all of each margin's."""
        if not 1 < len(treatments) <= _MOST_FACTORS_FOR_CONFOUNDING:
            return None
        blocks = self.structure.own(label)
        lacking = {
            term: 2 * self._per_class(blocks, term) <= self.size(term)
            for size in range(1, len(treatments) + 1)
            for term in combinations(treatments, size)
        }
        if any(lacking[factor,].any() for factor in treatments):
            return None
        wholly = []
        partly = []
        for term, is_lacking in lacking.items():
            margins = [lacking[margin] for margin in combinations(term, len(term) - 1) if margin]
            is_confounded = is_lacking & ~np.any(margins, axis=0)
            if is_confounded.all():
                wholly.append(self._name(term))
            elif is_confounded.any():
                partly.append(self._name(term))
        if not (wholly or partly):
            return None
        where = [
            f"{listed(terms)} {'is' if len(terms) == 1 else 'are'} confounded in {blocks}"
            for terms, blocks in ((wholly, "every block"), (partly, "some of the blocks"))
            if terms
        ]
        return (
            f"This is a factorial confounded in blocks: each level of {label} holds "
            f"{_from_to(self._per_class(blocks, treatments))} of the {self.size(treatments):,} combinations of "
            f"{listed(treatments)}. {', and '.join(where)}."
        )

    def _linked_groups(self, treatments: Term, blocks: Term) -> int:
        """The number of sets of treatments that can be compared within blocks, directly or through others."""
        firsts = self.classes.firsts((*blocks, *treatments))
        # The blocks are the negative nodes.
        links = zip(self.classes.classes(treatments)[firsts], -1 - self.classes.classes(blocks)[firsts], strict=True)
        return int(nx.number_connected_components(nx.Graph(links)))

    def _of_one_treatment(self, label: str, treatments: Term) -> str:
        blocks = self.structure.own(label)
        replicates = self.structure.parents(label)
        name = self._name(treatments)
        incidence = self._incidence(treatments, blocks)
        balance = None if incidence is None else balanced_blocks(incidence)
        if balance:
            return balanced_blocks_words(name, label, balance)
        count = self.size(treatments)
        sizes = self._per_class(blocks, treatments)
        held = f"each level of {label} holds {_from_to(sizes)} of the {count:,} levels of {name}"
        groups = self._linked_groups(treatments, blocks)
        if groups > 1:
            return f"These are incomplete blocks: {held}. They are disconnected, in {groups} sets that share no level."
        if not self._replicates(replicates, treatments):
            copies = _from_to(self._per_class(treatments, blocks))
            return f"These are incomplete blocks: {held}, each of which is in {copies} of them."
        is_square = count == isqrt(count) ** 2 and sizes.max() == isqrt(count)
        if is_square and incidence is not None and _meetings(incidence).max() == 1:
            kind = "This is a square lattice"
        else:
            kind = "These are resolvable incomplete blocks, as in an alpha design"
        each = f"each of the {self.size(replicates)} levels of {self._name(replicates)}"
        return f"{kind}: {held}, and {each} is a replicate."


def _changes_one_way(sequences: Codes) -> bool:
    """Whether, of two treatments, one only ever follows the other. A missing time is -1."""
    seen = [np.logical_or.accumulate(sequences == treatment, axis=1) for treatment in (0, 1)]
    follows = [(seen[1 - treatment] & (sequences == treatment)).any() for treatment in (0, 1)]
    return bool(follows[0] != follows[1])
