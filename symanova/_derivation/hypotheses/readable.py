"""Rows of coefficients as equations in the data's own labels."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symanova._derivation.algebra import exact
from symanova._derivation.algebra.exact import Exact
from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.algebra.statements import Form, Statement, equal
from symanova._derivation.algebra.symbols import labelled
from symanova._derivation.matrices.estimable import effect_symbols
from symanova._derivation.matrices.rows import Rows
from symanova._design.formula import Term
from symanova._design.layout import Layout
from symanova._design.structure import MEAN

Side = dict[int, sp.Expr]


def chains(entries: Exact, own: Sequence[NDArray[np.bool_]]) -> list[list[Side]]:
    """Split each row into its `own` entries and the rest. Rows with the same rest join in one chain, a = b = c."""
    found: dict[tuple[tuple[int, sp.Expr], ...], list[Side]] = {}
    for row, mask in zip(entries, own, strict=True):
        values = {j: exact.symbolic(value) for j, value in enumerate(row) if value != 0}
        left = {j: value for j, value in values.items() if mask[j]}
        if len(left) in (0, len(values)):
            left = {j: value for j, value in values.items() if not value.could_extract_minus_sign()}
        right = {j: -value for j, value in values.items() if j not in left}
        found.setdefault(tuple(right.items()), [right]).insert(-1, left)
    return list(found.values())


def written(chained: list[list[Side]], symbols: Sequence[sp.Expr]) -> tuple[Statement, ...]:
    return tuple(
        equal(*(sp.Add(*(value * symbols[j] for j, value in side.items())) for side in chain)) for chain in chained
    )


def cell_chains(layout: Layout, term: Term, rows: Rows) -> list[list[Side]]:
    live = layout.structure.live(term)
    classes = layout.classes(layout.structure.own(live[-1]) if live else MEAN)
    return chains(rows.entries, [classes == classes[anchor] for anchor in rows.anchors])


def _with_names(statements: tuple[Statement, ...], names: dict[sp.Symbol, sp.Expr]) -> Form:
    used = set[sp.Symbol]().union(*(side.atoms(sp.Symbol) for s in statements for side in s.sides)) if names else set()
    for name, value in reversed(names.items()):
        if name in used:
            used |= value.free_symbols
    return Form(statements, where=tuple(equal(name, value) for name, value in names.items() if name in used))


def in_means(layout: Layout, term: Term, rows: Rows) -> Form:
    symbols = [labelled("mu", *cell) for cell in layout.cells]
    return _with_names(written(cell_chains(layout, term, rows), symbols), rows.names)


def in_effects(layout: Layout, term: Term, given: Sequence[Term], rows: Rows) -> Form:
    """The same chains with each mean replaced by its effects, less what is alike on every side."""
    # The effects of given terms cancel, which symbolic entries would need expanding to show.
    terms = [t for t in (MEAN, *layout.structure.terms) if not any(set(t) <= set(other) for other in given)]
    starts = np.cumsum([0, *map(layout.size, terms)])

    def converted(side: Side) -> Side:
        parts: dict[int, list[sp.Expr]] = {}
        for start, effect in zip(starts, terms, strict=False):
            for cell, value in side.items():
                parts.setdefault(int(start + layout.classes(effect)[cell]), []).append(value)
        sums = {j: sp.Add(*values) for j, values in parts.items()}
        return {j: value for j, value in ((j, _tidied(value, rows.names)) for j, value in sums.items()) if value != 0}

    chained = []
    for chain in cell_chains(layout, term, rows):
        sides = [converted(side) for side in chain]
        alike = {j for j, value in sides[0].items() if all(side.get(j) == value for side in sides)}
        chained.append([{j: value for j, value in side.items() if j not in alike} for side in sides])
    return _with_names(written(chained, effect_symbols(layout, terms)), rows.names)


def _tidied(value: sp.Expr, names: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
    """n_1_1/n_1_dot + n_1_2/n_1_dot is 1."""
    if not (value.is_Add and names):
        return value
    margins = {total: name for name, total in names.items()}
    return sp.Mul(*(margins.get(part, part) for part in sp.Mul.make_args(sp.factor_terms(value))))


def echelon_of_floats(rows: Floats, order: Sequence[int]) -> tuple[Exact, list[int]]:
    """Independent rows reduced with pivots taken in `order`. Entries that are small fractions become exact."""
    rows, pivots = np.linalg.qr(rows.T)[0].T, list[int]()
    for column in order:
        done = len(pivots)
        if done < len(rows) and np.abs(rows[done:, column]).max() > 1e-8 * np.abs(rows[done:]).max():
            best = done + int(np.abs(rows[done:, column]).argmax())
            rows[[done, best]] = rows[[best, done]]
            pivot = rows[done] / rows[done, column]
            rows -= np.outer(rows[:, column], pivot)
            rows[done] = pivot
            pivots.append(column)

    def snapped(value: float) -> sp.Expr:
        near = Fraction(value).limit_denominator(200)
        return sp.Rational(near) if abs(near - value) < 1e-9 else sp.Float(float(f"{value:.12g}"))

    return np.array([[snapped(value) for value in row] for row in rows], dtype=object), pivots
