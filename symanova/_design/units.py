"""Units: what treatments are applied to, and the groups of those, such as plots, blocks, rows and subjects.

The terms inside Error(...) name units, and so do random terms. Taken coarsest first, each has a stratum: the
differences between its classes that the earlier ones do not account for. What they all leave is the last stratum.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

import networkx as nx

from symanova._design.formula import Formula, Term
from symanova._design.structure import meet
from symanova._text import quoted


def name_of_last(unit_names: Iterable[str]) -> str:
    """That of the last stratum, where no term names the single observations. It must differ from the others'."""
    return "Within (last)" if "Within" in unit_names else "Within"


def coarsest_first(units: Iterable[Term], lies_within: Callable[[Term, Term], bool]) -> list[Term]:
    """By degree and then as written, as in R, except that no unit comes before a larger one that holds it."""
    by_degree = sorted(dict.fromkeys(units), key=len)
    graph = nx.DiGraph()
    graph.add_nodes_from(by_degree)
    for outer in by_degree:
        inside = [inner for inner in by_degree if lies_within(inner, outer) and not lies_within(outer, inner)]
        graph.add_edges_from((outer, inner) for inner in inside)
    return list(nx.lexicographical_topological_sort(graph, key=by_degree.index))


def with_random_units(formula: Formula, units: Iterable[Term]) -> Formula:
    """The same model with a random term for each of `units`. One that is a term already stays as it is."""
    added = [unit for unit in units if unit not in formula.terms]
    variables = meet(tuple(formula.places), (*formula.variables, *sum(added, ())))
    return replace(formula, variables=variables, terms=(*formula.terms, *added), random=formula.random | set(added))


def refuse_covariates_as_units(formula: Formula, covariates: Term) -> None:
    among_units = meet(covariates, sum(formula.error_terms, ()))
    if among_units:
        raise formula.error(
            f"Units are made by factors, and {quoted(among_units[0])} is a covariate. Take it out of Error(...). For a "
            "slope that differs between units, write a random one, as in (x|unit).",
            among_units[0],
        )
