"""The Hasse diagram of a plan."""

from collections.abc import Callable
from dataclasses import replace

from symanova._analysis.design.arranged import ArrangedPlan
from symanova._analysis.design.plan import Plan
from symanova._analysis.design.skeleton import skeleton_if_wanted
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.hypotheses.terms import term_hypothesis
from symanova._derivation.layouts.design import dimension
from symanova._derivation.matrices.carriers import Determines
from symanova._derivation.matrices.question import ask
from symanova._design.formula import Term
from symanova._design.hasse import HasseDiagram, NodeSize, hasse_diagram
from symanova._design.layout import Layout
from symanova._design.structure import MEAN, Structure, minimal
from symanova._notes import Kind, Note


def hasse_of(plan: Plan, *, strata: bool = False) -> HasseDiagram:
    """With Error(...), with `strata`, or where a random term carries a treatment, each treatment has its strata."""
    structure = plan.structure
    if isinstance(plan, ArrangedPlan):
        design = plan.design
        order = _in_order(structure, lambda term: sum(design.determines(term, other) for other in structure.terms))
        sizes = {term: NodeSize(design.levels(term), design.df(term, order[:k])) for k, term in enumerate(order)}
        residual = NodeSize(design.observations, dimension(design.left_by(order)))
        structure = _with_classes_only(structure, design.determines)
    elif balance := plan.as_balanced():
        notation, replicates = balance
        sizes = _node_sizes(structure, notation, None)
        residual = NodeSize(replicates * notation.count(structure.factors), notation.residual_df(replicates))
    else:
        layout = plan.required_layout
        sizes = _node_sizes(structure, plan.notation, layout)
        observations = sum(layout.counts or ())
        residual = NodeSize(observations, observations - sum(size.df for size in sizes.values()))
        structure = _with_classes_only(layout.structure, layout.determines)

    shown = skeleton_if_wanted(plan, None, asked=strata, useful=bool(plan.structure.carried))
    strata_of: dict[Term, tuple[str, ...]] = {}
    for stratum in shown.strata or ():
        for row in stratum.rows:
            term = structure.with_parents(row.factors)
            strata_of[term] = (*strata_of.get(term, ()), stratum.term)
    diagram = hasse_diagram(structure, sizes, residual, strata_of)
    notes = [*plan.notes, *shown.notes, *_notes_on_confounding(plan.structure, structure)]
    return replace(diagram, notes=tuple(notes), strata=shown.strata if strata else None)


def _notes_on_confounding(whole: Structure, drawn: Structure) -> list[Note]:
    """A unit loses df to a term that it carries, and where no edge joins them the diagram cannot show why."""
    notes = []
    for term in whole.terms:
        for carrier in minimal(whole.carriers(term)):
            if (term, carrier) not in drawn.carried:
                words = f"The df of {whole.name(carrier)} are those left after {whole.name(term)}, which lies in it."
                notes.append(Note(Kind.DESIGN, words, about=[whole.name(term)]))
    return notes


def _in_order(structure: Structure, fineness: Callable[[Term], int]) -> list[Term]:
    """Each term's df is what it adds to those before it: the terms of fewer factors, and those that it carries."""
    carrying = {carrier for _, carrier in structure.carried}
    late = carrying.union(*map(structure.above, carrying))

    by_degree = sorted((MEAN, *structure.terms), key=len)
    early = [term for term in by_degree if term not in late]
    return early + sorted((term for term in by_degree if term in late), key=fineness)


def _node_sizes(structure: Structure, notation: Notation, layout: Layout | None) -> dict[Term, NodeSize]:
    order = _in_order(structure, len if layout is None else layout.size)
    sizes = {}
    for count, term in enumerate(order):
        question = ask(structure, layout, term, given=tuple(order[:count]))
        levels = notation.count(term) if layout is None else layout.size(term)
        sizes[term] = NodeSize(levels, term_hypothesis(question, notation, layout).df)
    return sizes


def _with_classes_only(structure: Structure, determines: Determines) -> Structure:
    """An edge says that classes lie within classes. Those of blocks do not lie within an interaction's."""
    carried = frozenset(
        (term, carrier)
        for term, carrier in structure.carried
        if determines(carrier, term) and not determines(term, carrier)
    )
    return replace(structure, carried=carried)
