"""The Hasse diagram of a design: each term under those that it contains."""

from collections.abc import Mapping
from dataclasses import dataclass

import networkx as nx
import sympy as sp

from symanova._design.formula import Term
from symanova._design.structure import Structure
from symanova._display import Plottable


@dataclass(frozen=True)
class HasseNode:
    term: str
    factors: Term
    levels: sp.Expr
    df: sp.Expr
    random: bool
    depth: int


@dataclass(frozen=True)
class HasseDiagram(Plottable):
    """Terms with their levels and df, the mean first and the residual last. An edge joins two places in `nodes`."""

    nodes: tuple[HasseNode, ...]
    edges: tuple[tuple[int, int], ...]
    notes: tuple[str, ...] = ()

    def svg(self) -> str:
        return self._render("svg")

    def dot(self) -> str:
        return self._render("dot")

    def tikz(self) -> str:
        return self._render("latex")

    def _repr_svg_(self) -> str:
        return self.svg()

    def _repr_markdown_(self) -> None:  # type: ignore[override]
        return None  # A notebook would prefer these to the picture.

    _repr_latex_ = _repr_markdown_  # type: ignore[assignment]


def hasse_diagram(
    structure: Structure,
    sizes: Mapping[Term, tuple[sp.Expr, sp.Expr]],
    residual: tuple[sp.Expr, sp.Expr],
    notes: tuple[str, ...],
) -> HasseDiagram:
    """`sizes` and `residual` give each node's number of levels and its df."""
    terms = list(structure.containment)
    graph = nx.relabel_nodes(structure.containment, {term: place for place, term in enumerate(terms)})
    graph.add_edges_from((place, len(terms)) for place in range(len(terms)))
    graph = nx.transitive_reduction(graph)
    depth = {place: level for level, layer in enumerate(nx.topological_generations(graph)) for place in layer}
    nodes = [HasseNode(structure.name(t), t, *sizes[t], t in structure.random, depth[i]) for i, t in enumerate(terms)]
    nodes.append(HasseNode("Residual", (), *residual, True, depth[len(terms)]))
    return HasseDiagram(tuple(nodes), tuple(sorted(graph.edges)), notes)
