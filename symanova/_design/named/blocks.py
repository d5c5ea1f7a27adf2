"""Find balanced incomplete blocks of given sizes, for the few results that need the blocks themselves.

Method. Take a group of permutations of the treatments, and ask for a design that the group leaves as it is. Such a
design is a union of orbits of blocks, and needs checking on only one pair of treatments from each orbit of pairs. That
is a small system of equations in whole numbers, which an integer program solves (Kramer and Mesner's method). The
groups tried shift the treatments in equal cycles, perhaps leaving one fixed, largest first.

A design that divides the wanted one is repeated. The search has a fixed amount of work, so it may fail though the
design exists.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations
from math import comb

import numpy as np
import sympy as sp
from scipy import optimize

from symanova._design.named.existence import blocks_step, check_blocks_exist
from symanova._errors import SymanovaError
from symanova._notes import USERS_CHOICE, Advice

Block = tuple[int, ...]
Permutation = tuple[int, ...]

_MOST_SUBSETS = 60_000
"""Possible blocks, all of which are listed. This reaches 21 treatments in blocks of 5, and 25 in blocks of 4."""
_MOST_ORBITS = 3_000
"""Unknowns of one integer program. This and the next bound its work, which can still be over ten seconds."""
_MOST_NODES = 200
"""Of its search tree. Unlike a time limit, this gives the same answer on every machine."""
_MOST_MULTIPLES = 4
"""Of the smallest number of blocks, that are searched for a design to repeat."""


def balanced_blocks(t: int, b: int, k: int) -> list[Block]:
    """The treatments, from 0, in each of b blocks."""
    if 2 * k > t and t - k > 1:
        return [tuple(sorted(set(range(t)) - set(block))) for block in balanced_blocks(t, b, t - k)]
    if b % comb(t, k) == 0:
        return list(combinations(range(t), k)) * (b // comb(t, k))
    step = blocks_step(t, k)
    sizes = range(step, min(b, _MOST_MULTIPLES * step) + 1, step)
    for size in sizes:
        # What is left over after the repeats is made up by a second design.
        left_over = size + b % size
        if (repeated := _search(t, size, k)) and (last := repeated if left_over == size else _search(t, left_over, k)):
            return [*repeated * (b // size - 1), *last]
    raise SymanovaError(
        f"This needs the blocks themselves, and no plan was found for {t} treatments in {b} blocks of {k}. Give one as "
        "counts in place of the layout.",
        advice=[Advice(give={"counts": USERS_CHOICE}, leave_out=("layout", "levels", "replicates"))],
    )


@cache
def _search(t: int, b: int, k: int) -> list[Block] | None:
    try:
        check_blocks_exist(*map(sp.S, (t, b, k)))
    except SymanovaError:
        return None
    if comb(t, k) > _MOST_SUBSETS:
        return None
    together = b * k * (k - 1) // (t * (t - 1))
    for order, generators in _groups(t):
        if comb(t, k) <= order * _MOST_ORBITS and (blocks := _invariant_design(t, k, together, generators)):
            return blocks
    return None


def _groups(t: int) -> Iterator[tuple[int, list[Permutation]]]:
    """Each with its order. A cycle of a square length is also shifted as a grid, along its rows and its columns."""
    for length in range(t, 1, -1):
        moved = t - t % length
        if t - moved > 1:
            continue
        starts = [place - place % length for place in range(moved)]
        fixed = tuple(range(moved, t))
        yield length, [(*(start + (place + 1) % length for place, start in enumerate(starts)), *fixed)]
        side = round(length**0.5)
        if side**2 == length:
            along = (*(place - place % side + (place + 1) % side for place in range(moved)), *fixed)
            across = (*(start + (place + side) % length for place, start in enumerate(starts)), *fixed)
            yield length, [along, across]


def _orbits(t: int, size: int, generators: Sequence[Permutation]) -> list[list[Block]]:
    seen: set[Block] = set()
    orbits = []
    for subset in combinations(range(t), size):
        if subset in seen:
            continue
        orbit = [subset]
        seen.add(subset)
        for member in orbit:  # The list grows until it is closed.
            for generator in generators:
                image = tuple(sorted(generator[place] for place in member))
                if image not in seen:
                    seen.add(image)
                    orbit.append(image)
        orbits.append(orbit)
    return orbits


def _invariant_design(t: int, k: int, together: int, generators: Sequence[Permutation]) -> list[Block] | None:
    pair_orbits = _orbits(t, 2, generators)
    orbit_of_pair = {pair: place for place, orbit in enumerate(pair_orbits) for pair in orbit}
    # Orbits of blocks that cover the pairs alike are one unknown, and one that covers any too often is of no use.
    by_cover: dict[tuple[int, ...], list[Block]] = {}
    for orbit in _orbits(t, k, generators):
        in_block = np.bincount([orbit_of_pair[pair] for pair in combinations(orbit[0], 2)], minlength=len(pair_orbits))
        cover = len(orbit) * in_block // [len(pairs) for pairs in pair_orbits]
        if cover.max() <= together:
            by_cover.setdefault(tuple(cover), orbit)
    if not by_cover:
        return None
    covers = np.array(list(by_cover)).T
    solution = optimize.milp(
        np.zeros(len(by_cover)),
        integrality=np.ones(len(by_cover)),
        constraints=optimize.LinearConstraint(covers, together, together),
        options={"node_limit": _MOST_NODES},
    )
    if solution.x is None:
        return None
    copies = np.rint(solution.x).astype(int)
    return [block for orbit, count in zip(by_cover.values(), copies, strict=True) for block in orbit * count]
