"""From the single p-values of a family to adjusted ones, and to compact letters."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate, islice
from string import ascii_letters

import networkx as nx

from symanova._design.layout import Cell
from symanova._evaluation.integral import Estimate


def _value(estimate: Estimate) -> float:
    return estimate.value


def adjusted(pvalues: Mapping[int, Estimate], how: str) -> dict[int, Estimate]:
    size, order = len(pvalues), sorted(pvalues, key=lambda key: pvalues[key].value)
    if how == "sidak":
        return {
            k: replace(
                p,
                value=-math.expm1(size * math.log1p(-p.value)) if p.value < 1 else 1.0,
                error=p.error * size * (1 - p.value) ** (size - 1),
            )
            for k, p in pvalues.items()
        }
    factors = {
        "bonferroni": [size] * size,
        "holm": range(size, 0, -1),
        "fdr": [size / rank for rank in range(1, size + 1)],
    }
    if how not in factors:
        return dict(pvalues)
    scaled = [pvalues[key].times(factor) for key, factor in zip(order, factors[how], strict=True)]
    if how == "fdr":
        return dict(zip(order[::-1], accumulate(scaled[::-1], partial(min, key=_value)), strict=True))
    return dict(zip(order, accumulate(scaled, partial(max, key=_value)), strict=True))


def single_level(alpha: float, size: int, how: str) -> float:
    """For each interval. The stepwise methods have none of their own, and take Bonferroni's."""
    if how == "sidak":
        return -math.expm1(math.log1p(-alpha) / size)
    return alpha / size if how in ("bonferroni", "holm", "fdr") else alpha


def letters(estimates: Mapping[Cell, float], apart: Sequence[tuple[Cell, Cell]]) -> dict[Cell, str]:
    """Two means share a letter just when they are not `apart`. The largest has an a."""
    order = sorted(estimates, key=lambda labels: -estimates[labels])
    graph = nx.complete_graph(order)
    graph.remove_edges_from(apart)
    groups = sorted(
        sorted(map(order.index, clique)) for clique in islice(nx.find_cliques(graph), len(ascii_letters) + 1)
    )
    if len(groups) > len(ascii_letters):
        return {}
    return {
        labels: "".join(letter for letter, group in zip(ascii_letters, groups, strict=False) if k in group)
        for k, labels in enumerate(order)
    }
