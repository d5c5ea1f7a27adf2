"""The Hasse diagram of a design: each term under those that it contains."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import networkx as nx
import sympy as sp

from symanova._design.formula import Term
from symanova._design.structure import Structure
from symanova._display import Plottable
from symanova._notes import Note


@dataclass(frozen=True)
class HasseNode:
    term: str
    factors: Term
    levels: sp.Expr
    df: sp.Expr
    random: bool
    depth: int
    strata: tuple[str, ...] = ()
    """For a treatment in a design with units: the names of the strata that hold it."""


@dataclass(frozen=True)
class HasseDiagram(Plottable):
    """Terms with their levels and df, the mean first and the residual last. An edge joins two places in `nodes`."""

    nodes: tuple[HasseNode, ...]
    edges: tuple[tuple[int, int], ...]
    notes: tuple[Note, ...] = ()
    strata: tuple[Any, ...] | None = None
    """With the option of that name, the skeleton that `ems` gives."""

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


class NodeSize(NamedTuple):
    levels: sp.Expr
    df: sp.Expr


def hasse_diagram(
    structure: Structure, sizes: Mapping[Term, NodeSize], residual: NodeSize, strata: Mapping[Term, tuple[str, ...]]
) -> HasseDiagram:
    """The graph of containment with the residual under every term, less the edges that others imply."""
    terms = list(structure.containment)
    residual_place = len(terms)
    graph = nx.relabel_nodes(structure.containment, {term: place for place, term in enumerate(terms)})
    graph.add_edges_from((place, residual_place) for place in range(len(terms)))
    graph = nx.transitive_reduction(graph)
    depths = {place: depth for depth, layer in enumerate(nx.topological_generations(graph)) for place in layer}
    nodes = [
        HasseNode(
            structure.name(term),
            term,
            *sizes[term],
            random=term in structure.random,
            depth=depths[place],
            strata=strata.get(term, ()),
        )
        for place, term in enumerate(terms)
    ]
    nodes.append(HasseNode("Residual", (), *residual, random=True, depth=depths[residual_place]))
    return HasseDiagram(tuple(nodes), tuple(sorted(graph.edges)))
