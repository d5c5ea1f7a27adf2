"""From the single p-values of a family to adjusted ones, and to compact letters.

These adjustments need nothing but the p-values. For 0.01, 0.03 and 0.04:

    bonferroni    times 3                                            0.03    0.09    0.12
    sidak         1 - (1 - p)^3                                      0.030   0.087   0.115
    holm          times 3, 2, 1, and none below an earlier one       0.03    0.06    0.06
    fdr           times 3/1, 3/2, 3/3, and none above a later one    0.03    0.04    0.04

Tukey's, Scheffe's and Dunnett's methods change the reference distribution instead, which `judging` does.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from string import ascii_letters

import networkx as nx

from symanova._design.layout import Cell
from symanova._evaluation.integral import Estimate


def adjusted(pvalues: Mapping[int, Estimate], how: str) -> dict[int, Estimate]:
    """With the same keys. The methods that are not listed above leave the p-values as they are."""
    size = len(pvalues)
    if how == "bonferroni":
        return {key: p.times(size) for key, p in pvalues.items()}
    if how == "sidak":
        return {key: _sidak(p, size) for key, p in pvalues.items()}
    if how == "holm":
        return _holm(pvalues)
    if how == "fdr":
        return _benjamini_hochberg(pvalues)
    return dict(pvalues)


def _sidak(p: Estimate, size: int) -> Estimate:
    # Written so as to keep the digits of a tiny p. The error is carried through by the derivative.
    value = -math.expm1(size * math.log1p(-p.value)) if p.value < 1 else 1.0
    return replace(p, value=value, error=p.error * size * (1 - p.value) ** (size - 1))


def _smallest_first(pvalues: Mapping[int, Estimate]) -> list[int]:
    return sorted(pvalues, key=lambda key: pvalues[key].value)


def _holm(pvalues: Mapping[int, Estimate]) -> dict[int, Estimate]:
    stepped = {}
    largest: Estimate | None = None
    for earlier, key in enumerate(_smallest_first(pvalues)):
        scaled = pvalues[key].times(len(pvalues) - earlier)
        if largest is None or scaled.value > largest.value:
            largest = scaled
        stepped[key] = largest
    return stepped


def _benjamini_hochberg(pvalues: Mapping[int, Estimate]) -> dict[int, Estimate]:
    stepped = {}
    smallest: Estimate | None = None
    ranked = list(enumerate(_smallest_first(pvalues), start=1))
    for rank, key in reversed(ranked):
        scaled = pvalues[key].times(len(pvalues) / rank)
        if smallest is None or scaled.value < smallest.value:
            smallest = scaled
        stepped[key] = smallest
    return stepped


def single_level(alpha: float, size: int, how: str) -> float:
    """For each interval. The stepwise methods have none of their own, and take Bonferroni's."""
    if how == "sidak":
        return -math.expm1(math.log1p(-alpha) / size)
    if how in ("bonferroni", "holm", "fdr"):
        return alpha / size
    return alpha


def letters(estimates: Mapping[Cell, float], apart: Sequence[tuple[Cell, Cell]]) -> dict[Cell, str]:
    """Two means share a letter just when they are not `apart`. The largest has an a.

    Each letter marks a group of means, no two of them apart, to which no other could be added. If there are more
    such groups than letters, no mean gets any.
    """
    largest_first = sorted(estimates, key=lambda labels: -estimates[labels])
    rank_of = {labels: rank for rank, labels in enumerate(largest_first)}
    alike = nx.complete_graph(largest_first)
    alike.remove_edges_from(apart)
    # The groups can be exponentially many, so the search stops at one too many.
    groups = list(islice(nx.find_cliques(alike), len(ascii_letters) + 1))
    if len(groups) > len(ascii_letters):
        return {}
    groups.sort(key=lambda group: sorted(rank_of[labels] for labels in group))
    marks = dict.fromkeys(largest_first, "")
    for letter, group in zip(ascii_letters, groups, strict=False):
        for labels in group:
            marks[labels] += letter
    return marks
