"""The user's own hypotheses about a design, with or without its cells."""

from dataclasses import replace

import numpy as np

from symanova._analysis.design.plan import Plan
from symanova._derivation.algebra import exact
from symanova._derivation.algebra.exact import Exact
from symanova._derivation.hypotheses import stated
from symanova._derivation.hypotheses.hypothesis import LinearNull, Null
from symanova._derivation.planning import open_means
from symanova._derivation.planning.open_means import NeedsCellsError, OpenDesign, OpenNull
from symanova._design.formula import Term
from symanova._design.layout import Layout, build_layout
from symanova._design.structure import meet


def own_hypothesis(plan: Plan, typed: object) -> Null:
    """From an equation in means, or from a matrix. Only a matrix needs cells."""
    name = typed.strip() if isinstance(typed, str) else "Own matrix"
    response = plan.formula.response
    design = plan.open_design
    if plan.layout is None and design is not None and isinstance(typed, str):
        null = open_means.open_hypothesis(design, plan.means_reader(), typed, response)
        if plan.named is None or _follows_from_sizes(design, null):
            return null
    layout = plan.required_layout
    chains = stated.read_chains(layout, typed)
    if isinstance(typed, str) and not stated.check_estimable(layout, typed) and _is_about_fixed_means(layout, typed):
        return _on_fixed_classes(layout, name, typed, response)
    return stated.stated_hypothesis(layout, name, chains, response)


def _follows_from_sizes(design: OpenDesign, null: OpenNull) -> bool:
    """Whether a named layout is known to estimate it. One that it cannot estimate is refused."""
    structure = design.notation.structure
    if meet(open_means.named_factors(structure, null.functions), structure.sampled):
        return False
    try:
        for function in null.functions:
            open_means.open_variance(design, function)
    except NeedsCellsError:
        return False
    return True


def named_in(layout: Layout, typed: str) -> Term:
    reader = stated.MeansReader(layout)
    reader.chains(typed)
    return reader.named


def _is_about_fixed_means(layout: Layout, typed: str) -> bool:
    structure = layout.structure
    has_both_kinds = 0 < len(structure.random) < len(structure.terms)
    return has_both_kinds and not meet(named_in(layout, typed), structure.sampled)


def fixed_classes(layout: Layout) -> Layout:
    """The layout of the fixed terms alone."""
    structure = layout.structure
    fixed = structure.apart_from((), structure.fixed)
    return build_layout(fixed, layout.labels(fixed.factors), layout.levels, counts=None)


def on_cells(layout: Layout, classes: Layout, rows: Exact) -> Exact:
    """Functions of the fixed classes' means as functions of the cells', each class being spread evenly on its cells."""
    codes = layout.classes(classes.structure.factors)
    return rows[:, codes] / exact.vector(np.bincount(codes)[codes])


def _on_fixed_classes(layout: Layout, name: str, typed: str, response: str | None) -> LinearNull:
    """Random effects have the mean 0, so a mean needs no cell for each of their levels."""
    classes = fixed_classes(layout)
    null = stated.stated_hypothesis(classes, name, stated.read_chains(classes, typed), response)
    assert null.entries is not None
    entries = on_cells(layout, classes, as_fractions(null.entries))
    return replace(null, cells=layout.cells, entries=entries, rows=entries.astype(float), columns=None)


def as_fractions(entries: Exact) -> Exact:
    return np.array([exact.vector(row) for row in entries])
