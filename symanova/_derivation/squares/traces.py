"""Coefficients of expected mean squares when the counts are symbols.

A unit variance between the classes of U adds tr(Z'PZ) to an expected sum of squares. Where the sum of squares has a
closed form so has this trace. Otherwise, for given levels, it comes from elimination, with nothing expanded.
"""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from symanova import _limits
from symanova._derivation.algebra import exact
from symanova._derivation.algebra.exact import Exact
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.spaces import Space
from symanova._derivation.algebra.statements import Statement, equal
from symanova._derivation.algebra.symbols import Times, Tr, labelled
from symanova._derivation.algebra.values import Values
from symanova._derivation.hypotheses.terms import TermNull
from symanova._derivation.matrices.rows import Rows, model_space
from symanova._derivation.matrices.symbolic_rows import Namer, eliminate, written_out
from symanova._derivation.squares.closed import Squares, two_levels
from symanova._derivation.squares.ems import Expectations, expected_square, independent_parts
from symanova._design.formula import Term
from symanova._design.layout import Layout
from symanova._design.structure import MEAN, contains, maximal, without
from symanova._errors import SymanovaError, TooLargeError

_MOST_WORK = 300
"""Cells times the square of the effects to eliminate. Past it the result is too long to write."""


class Traces:
    def __init__(self, null: TermNull) -> None:
        self.null, self.notation, self.question = null, null.notation, null.question
        self.squares, self.where = Squares(null.notation, null.question), dict[Statement, None]()

    def _of_fit(self, tops: tuple[Term, ...], term: Term) -> sp.Expr | None:
        notation, n = self.notation, self.squares.n
        if any(contains(top, term) for top in tops):
            return n(MEAN)
        if len(tops) == 1:
            both = notation.structure.join(tops[0], term)
            return notation.total(notation.total(n(both) ** 2, without(both, tops[0])) / n(tops[0]), tops[0])
        pair = two_levels(notation, tops)
        if pair is None or not contains(term, both := notation.structure.join([pair[0]], pair[1])):
            return None
        h, _, (weight, _) = self.squares.harmonic(*pair)
        self.where[weight] = None
        spread = (
            notation.total(notation.total(n(term) ** 2, without(term, both)) / n(both) ** 2, [pair[0]])
            if term != both
            else 2
        )
        return self._of_fit((pair[1],), term) + notation.total(h**2 * spread, pair[1]) / notation.total(h, pair[1])

    def closed(self, term: Term) -> sp.Expr | None:
        notation, question = self.notation, self.question
        if question.by_counts:
            wide, narrow = (
                self._of_fit(tops, term) for tops in (maximal((*question.given, question.term)), question.tops)
            )
            self.where |= dict.fromkeys(self.squares.n.definitions())
            return None if wide is None or narrow is None else wide - narrow
        yates, shares = self.squares.yates(), self.squares.shares()
        if yates is None or shares is None or not contains(term, question.term):
            return None
        self.where |= dict.fromkeys(yates.where[2:])
        own, live, over = question.term, notation.structure.live(question.term), without(term, question.term)
        w, share = notation.at("w", own), sp.Mul(*(shares[0][f] for f in over))
        spread = self.squares.average(share**2, sp.S.One, over) if notation.ragged else 1 / notation.count(over)
        outside, inside = spread.as_independent(*notation.indices(own), as_Add=False)
        within = notation.total(w * inside, live) - notation.total(w**2 * inside, live) / notation.total(w, live)
        return outside * notation.total(within, without(own, live))

    def eliminated(self, term: Term) -> tuple[sp.Expr, dict[sp.Symbol, sp.Expr]]:
        """The trace for given levels, and what its abbreviations stand for."""
        layout, question = self.null.known, self.question
        namer, classes = Namer(layout, "n"), layout.indicators(term).T.astype(object)
        n = np.array(namer.weights, dtype=object)

        def swept(columns: Sequence[Exact], weights: Exact, right: Exact, groups: Sequence[Exact] = ()) -> sp.Expr:
            _limits.check(len(columns) ** 2 * len(layout), _MOST_WORK, "effects to eliminate with symbolic counts", "")

            def inner(a: Exact, b: Exact, by: Exact) -> sp.Expr:
                total = lambda cells: namer.name(sp.Add(*(cells * by)))  # noqa: E731
                return namer.name(total(a * b) - sp.Add(*(total(a * g) * total(b * g) / total(g) for g in groups)))

            gram = [[*(inner(a, b, weights) for b in columns), *(inner(a, z, right) for z in classes)] for a in columns]
            eliminate(gram, namer)
            return sp.Add(*(sp.Add(*(entry**2 for entry in row[len(gram) :])) / row[k] for k, row in enumerate(gram)))

        def of_fit(terms: tuple[Term, ...]) -> sp.Expr:
            space = Space(layout, terms)
            if any(contains(top, term) for top in space.tops):
                return namer.total(np.ones(len(n), dtype=bool))
            groups = layout.indicators(space.tops[0]).T.astype(object)
            averaged = (sp.Add(*(namer.total(g * z > 0) ** 2 for z in classes)) / namer.total(g > 0) for g in groups)
            return sp.Add(*averaged) + swept(list(space.extra().T.astype(object)), n, n, list(groups))

        if question.by_counts:
            return of_fit((*question.given, question.term)) - of_fit(question.given), namer.names
        rows, model = self.null.rows.entries, model_space(layout)
        if model.rank == len(layout):
            return swept(list(np.array(exact.sympy_matrix(rows))), 1 / n, n**0), namer.names
        null = exact.product(exact.nullspace(exact.product(rows, model.columns())), model.columns().T)
        return of_fit((MEAN, *layout.structure.terms)) - swept(
            list(np.array(exact.sympy_matrix(null))), n, n
        ), namer.names


class Constants:
    """Names each coefficient k_1, k_2, ..., and keeps both its printed form and its whole value."""

    def __init__(self) -> None:
        self.names: dict[sp.Expr, sp.Symbol] = {}
        self.values: dict[sp.Symbol, sp.Expr] = {}
        self.where: dict[Statement, None] = {}
        self.notes: dict[str, None] = {}

    def _exactly(self, traces: Traces, term: Term, closed: sp.Expr | None) -> sp.Expr | None:
        layout = traces.null.layout
        try:
            if layout is None:
                return None
            _limits.check(len(layout), _limits.SYMBOLIC_CELLS, "cells", "")
            if closed is not None:
                return Values(traces.notation, layout, Namer(layout, "n").weights, (), traces.where)(closed)
            trace, names = traces.eliminated(term)
            return written_out(Rows(np.array([[trace]]), [], names))[0, 0]
        except TooLargeError:
            self.notes[
                "Some coefficients are too long to write out in these counts, and are left in index notation."
            ] = None
            return None

    def coefficient(self, null: TermNull, term: Term, restricted: bool) -> sp.Expr:
        traces, notation, shown, whole = Traces(null), null.notation, sp.S.Zero, sp.S.Zero
        for own, divisor in independent_parts(notation.structure, term, restricted, notation.bound):
            if any(contains(top, own) for top in null.question.tops):
                continue
            closed = traces.closed(own)
            exactly = self._exactly(traces, own, closed)
            if closed is None:
                z, p = labelled("Z", notation.structure.name(own)), labelled("P", null.term)
                closed = (
                    exactly
                    if exactly is not None and sp.count_ops(exactly) < 150
                    else Tr(Times(labelled("Z'", notation.structure.name(own)), p, z))
                )
            if closed.has(Tr):
                self.notes[_NO_CLOSED_FORM] = None
            shown, whole = shown + closed / divisor, whole + (closed if exactly is None else exactly) / divisor
        if shown == 0:
            return shown
        name = self.names.setdefault(shown / null.df, sp.Symbol(f"k_{len(self.names) + 1}"))
        self.values[name] = whole / null.df
        self.where |= traces.where
        return name

    def statements(self) -> tuple[Statement, ...]:
        return (*(equal(name, value) for value, name in self.names.items()), *self.where)


_NO_CLOSED_FORM = (
    "A trace stands where there is no short form: Z marks a term's classes, and P is the matrix of the row's sum of "
    "squares. With levels the JSON has it in full, and with counts it is a number."
)


def in_symbolic_counts(
    hypotheses: Sequence[TermNull], notation: Notation, layout: Layout | None, restricted: bool, notes: Sequence[str]
) -> Expectations:
    structure, constants, rows = notation.structure, Constants(), []
    if restricted and notation.ragged:
        raise SymanovaError("The restricted model needs even nesting. Give the nested factors numbers of levels.")
    for h in hypotheses:
        left = [t for t in structure.terms if h.df != 0 and not any(contains(top, t) for top in h.question.tops)]
        found = {t: constants.coefficient(h, t, restricted) for t in left if t in structure.random}
        rows.append(expected_square(h, {t: found.get(t, 1) for t in left if found.get(t) != 0}))
    total = notation.dotted("n", MEAN) if layout is None else sp.Add(*Namer(layout, "n").weights)
    residual = (
        total
        - 1
        - sp.Add(
            *(
                notation.df([s])
                for s in structure.strata(structure.factors, [MEAN])
                if any(contains(t, s) for t in structure.terms)
            )
        )
    )
    if structure.factors in structure.terms:
        residual = total - (notation.count(structure.factors) if layout is None else len(layout))
    return Expectations(
        tuple(rows),
        residual,
        (*notes, *constants.notes),
        structure,
        None,
        constants.values,
        constants.statements(),
        tuple(hypotheses),
    )
