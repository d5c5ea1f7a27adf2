"""What the estimate of each effect holds of effects that the model leaves out, when cells are empty.

Let X_1 have a column for each contrast of the model, and X_2 one for each contrast of the interactions that it leaves
out. If those are not 0, least squares estimates b_1 + A b_2, where A = (X_1'X_1)^-1 X_1'X_2 is the *alias matrix*. In a
regular fraction of two levels its entries are 0, 1 and -1, and they make *chains* of aliases. In Plackett and Burman's
12 runs each main effect holds 1/3 of every interaction of two other factors, which is *partial* aliasing.

A factor's contrasts are its orthogonal polynomials in whole numbers, such as (-1, 1), or (-1, 0, 1) and (1, -2, 1).
"""

from dataclasses import dataclass
from itertools import combinations, product
from math import gcd, lcm, prod

import numpy as np
import sympy as sp

from symanova import _limits
from symanova._derivation.algebra import exact
from symanova._derivation.algebra.exact import Exact
from symanova._design.formula import Term
from symanova._design.incomplete import TwoLevelFraction, latin_order, level_signs, odd_fraction
from symanova._design.layout import Layout
from symanova._design.structure import MEAN, contains
from symanova._errors import SymanovaError

_SUFFIXES = (".L", ".Q", ".C")
"""Of the linear, quadratic and cubic contrasts, as in R."""
_MOST_LEVELS_IN_SCREENING = 3
"""Unasked, the matrix is given only for a screening design, whose factors have two or three levels."""
_MOST_UNASKED_ENTRIES = 2_000
"""This many print on a page or two. It admits the 11 main effects of 12 runs, with their 55 interactions."""


@dataclass(frozen=True)
class Aliases:
    effects: tuple[str, ...]
    """The contrasts of the model that can be estimated, in its order. They name the rows of `matrix`."""
    omitted: tuple[str, ...]
    """Its other contrasts, and those of the lowest interactions that it lacks. They name the columns."""
    matrix: sp.ImmutableMatrix
    chains: tuple[tuple[str, ...], ...] | None
    """In a regular fraction, each effect of the model and then its aliases."""


def _polynomials(size: int) -> list[list[int]]:
    """On equally spaced levels, by Gram and Schmidt."""
    basis = [exact.vector([1] * size)]
    for _ in range(size - 1):
        column = basis[-1] * exact.vector(range(size))
        for earlier in basis[-2:]:  # The product is already orthogonal to the others.
            column = column - earlier * ((column @ earlier) / (earlier @ earlier))
        basis.append(column)
    whole = [[int(entry * lcm(*(int(each.q) for each in column))) for entry in column] for column in basis[1:]]
    return [[entry // gcd(*column) for entry in column] for column in whole]


def _contrasts(layout: Layout, term: Term) -> dict[str, Exact]:
    """The products of one polynomial of each factor, by name, with an entry for each cell."""
    by_factor = []
    for factor in term:
        size = len(layout.levels[factor])
        columns = {factor: list(level_signs(layout, factor))} if size == 2 else {}
        for degree, polynomial in enumerate(_polynomials(size) if size > 2 else []):
            columns[factor + (_SUFFIXES[degree] if degree < len(_SUFFIXES) else f".{degree + 1}")] = polynomial
        positions = layout.positions[factor]
        by_factor.append([(name, np.array(column, dtype=object)[positions]) for name, column in columns.items()])
    ones = np.ones(len(layout), dtype=int).astype(object)
    return {
        ":".join(name for name, _ in choice) or "Mean": prod((column for _, column in choice), start=ones)
        for choice in product(*by_factor)
    }


def _left_out(layout: Layout, model: list[Term]) -> list[Term]:
    """The interactions of the lowest order that the model does not have them all of."""
    factors = layout.structure.join(*model)
    for order in range(2, len(factors) + 1):
        if lacking := [term for term in combinations(factors, order) if not any(contains(top, term) for top in model)]:
            return lacking
    return []


def _chains(layout: Layout, model: list[Term]) -> tuple[tuple[str, ...], ...] | None:
    chains = []
    two_levels = TwoLevelFraction(layout)
    odd = odd_fraction(layout)
    for term in model:
        if aliases := two_levels.aliases(term):
            # Those signs are for a coding in which every first level is +1.
            flips = {other: prod(level_signs(layout, f)[0] for f in set(term) ^ set(other)) for other in aliases}
            names = [
                ("-" if sign * flips[other] < 0 else "") + (":".join(other) or "Mean")
                for other, sign in aliases.items()
            ]
            chains.append((":".join(term) or "Mean", *names))
        elif odd and contains(odd.factors, term):
            words = [(word, *odd.aliases(word)) for word in odd.words_of(term)]
            chains += [tuple(odd.name(word) if any(word) else "Mean" for word in chain) for chain in words]
    # A chain is given once, under its first effect.
    by_members: dict[frozenset[str], tuple[str, ...]] = {}
    for chain in chains:
        by_members.setdefault(frozenset(name.lstrip("-") for name in chain), chain)
    return tuple(by_members.values()) if two_levels.generators or odd else None


def _aliases(layout: Layout, most_entries: int) -> Aliases:
    structure = layout.structure
    model = [MEAN, *structure.fixed]
    left_out = _left_out(layout, model)

    def df(terms: list[Term]) -> int:
        return sum(prod(len(layout.levels[factor]) - 1 for factor in term) for term in terms)

    fix = "Use fewer factors or levels."
    _limits.check(len(layout), _limits.EXACT_CELLS, "cells for an alias matrix", fix)
    _limits.check(
        min(df(model), len(layout)) * df([*model, *left_out]), most_entries, "entries in an alias matrix", fix
    )
    columns = {name: column for term in model for name, column in _contrasts(layout, term).items()}
    kept = [list(columns)[place] for place in exact.pivots(np.column_stack(list(columns.values())))]
    columns |= {name: column for term in left_out for name, column in _contrasts(layout, term).items()}
    omitted = [name for name in columns if name not in kept]

    first = np.column_stack([columns[name] for name in kept])
    weighted = first.T * np.array(layout.counts or [1] * len(layout), dtype=object)
    matrix = sp.ImmutableMatrix.zeros(len(kept), 0)
    if omitted:
        second = np.column_stack([columns[name] for name in omitted])
        matrix = exact.sympy_matrix(exact.solve(exact.product(weighted, first), exact.product(weighted, second)))
    return Aliases(tuple(kept), tuple(omitted), matrix, _chains(layout, model))


def _is_partly_aliased_screening(layout: Layout) -> bool:
    sizes = [len(levels) for levels in layout.levels.values()]
    is_screening = len(sizes) > 2 and max(sizes) <= _MOST_LEVELS_IN_SCREENING and 4 * len(layout) <= 3 * prod(sizes)
    if not is_screening or not layout.counts or layout.structure.random or latin_order(layout):
        return False
    return not (TwoLevelFraction(layout).generators or odd_fraction(layout))


def aliases_if_wanted(layout: Layout | None, *, asked: bool) -> Aliases | None:
    """A screening design that is no regular fraction gets them unasked, if they are few enough."""
    is_crossed = layout is not None and not layout.structure.nesting.number_of_edges()
    if layout is not None and is_crossed and asked:
        return _aliases(layout, _limits.ALIASES)
    if asked:
        raise SymanovaError("Aliases are for crossed factors with empty cells. Give counts, or generators in 'layout'.")
    if layout is None or not is_crossed or not _is_partly_aliased_screening(layout):
        return None
    try:
        return _aliases(layout, _MOST_UNASKED_ENTRIES)
    except SymanovaError:
        return None
