"""Whether some data have the layout that a design plans."""

from itertools import combinations_with_replacement

import numpy as np
import sympy as sp

from symanova._analysis.design.arranged import ArrangedPlan
from symanova._analysis.design.plan import Plan
from symanova._derivation.algebra.spaces import orthonormal
from symanova._derivation.algebra.values import cell_places
from symanova._design.layout import Layout
from symanova._design.named.arrangements import PLOT, BalancedBlocks


def _has_planned_levels(plan: Plan, layout: Layout) -> bool:
    """Whether each factor that the design does not leave ragged has one number of levels, and the right one."""
    for factor in plan.structure.factors:
        if factor in plan.notation.ragged:
            continue
        sizes = {len(labels) for labels in layout.children[factor].values()}
        planned = plan.notation.bound(factor)
        if len(sizes) != 1 or (planned.is_Integer and planned not in sizes):
            return False
    return True


def _has_planned_replicates(plan: Plan, layout: Layout) -> bool:
    if plan.replicates is None:
        return True
    counts = set(layout.counts or ())
    return len(counts) == 1 and (plan.replicates.is_Symbol or plan.replicates == counts.pop())


def sizes_of_named(plan: ArrangedPlan, layout: Layout) -> dict[sp.Expr, sp.Expr]:
    """The values in these data of the symbols for a named layout's sizes."""
    sizes = {plan.notation.bound(factor): sp.S(size) for factor, size in layout.breadth.items()}
    if isinstance(plan.named, BalancedBlocks):
        in_block = layout.size(layout.structure.with_parents(plan.named.factors))
        sizes[plan.named.sizes[PLOT]] = sp.Rational(in_block, layout.size(layout.structure.own(plan.named.units[0])))
    sizes[plan.common_count] = sp.S((layout.counts or [1])[0])
    return {symbol: size for symbol, size in sizes.items() if symbol.is_Symbol}


def _has_planned_cells(plan: Plan, layout: Layout) -> bool:
    """A named layout may be any of its kind. Its sizes then settle how much each term's fit overlaps each other's."""
    if plan.layout is not None:
        return cell_places(plan.layout) == cell_places(layout)
    if not isinstance(plan, ArrangedPlan):
        return not layout.empty
    design = plan.design
    sizes = sizes_of_named(plan, layout)
    if design.observations.xreplace(sizes) != sum(layout.counts or ()):
        return False
    for first, second in combinations_with_replacement(layout.structure.terms, 2):
        planned = [(piece.df, piece.overlap(piece.of([first]), piece.of([second]))) for piece in design.pieces]
        z, other = (orthonormal(layout.indicators(term)) for term in (first, second))
        squared_cosines = np.linalg.svd(z.T @ other, compute_uv=False) ** 2
        # The sum and the sum of squares agree only if the cosines are all as planned.
        wanted = [sp.Add(*(df * overlap**power for df, overlap in planned)).xreplace(sizes) for power in (1, 2)]
        found = [squared_cosines.sum(), (squared_cosines**2).sum()]
        is_simple = all(len(piece.of([first])) < 2 or len(piece.of([second])) < 2 for piece in design.pieces)
        if is_simple and not np.allclose(found, np.array(wanted, dtype=float)):
            return False
    return True


def departure(plan: Plan, layout: Layout) -> str | None:
    """The first thing in which the layout of the data is not that of the design."""
    planned = plan.layout
    if layout.structure.terms != plan.structure.terms:
        return "nesting"
    if not _has_planned_levels(plan, layout):
        return "numbers of levels"
    if not _has_planned_cells(plan, layout):
        return "filled cells"
    if planned is not None and planned.counts not in (None, layout.counts):
        return "counts"
    if not _has_planned_replicates(plan, layout):
        return "replicates"
    return None
