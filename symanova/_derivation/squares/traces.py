"""Coefficients of expected mean squares when the counts are symbols.

A unit variance between the classes of U adds tr(Z'PZ) to an expected sum of squares, where Z marks those classes and
P is the matrix of the sum of squares. For a reduction that is the trace for the wide fit less that for the narrow one.

Where the sum of squares has a closed form so has this trace. In `A` alone, the fit by A gives n_. and the fit by the
mean gives sum_i n_i^2 / n_., so the coefficient of var(A) is their difference over a - 1. Otherwise, for given levels,
the trace comes from elimination, with nothing expanded. Failing that too, it is printed as a trace.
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
from symanova._derivation.matrices.rows import HypothesisRows, model_space
from symanova._derivation.matrices.symbolic_rows import Namer, cell_weights, eliminate, written_out
from symanova._derivation.squares.closed import Squares, two_level_fit
from symanova._derivation.squares.coefficients import independent_parts, terms_not_given
from symanova._derivation.squares.ems import Expectations, ExpectedSquare, expected_square, told_apart
from symanova._design.formula import Term
from symanova._design.layout import Layout
from symanova._design.structure import MEAN, contains, maximal, without
from symanova._errors import SymanovaError, TooLargeError
from symanova._notes import USERS_CHOICE, Advice, Kind, Note

_MOST_WORK = 300
"""Cells times the square of the effects to eliminate. Past it the result is too long to write."""
_MOST_PRINTED_OPERATIONS = 150
"""A trace from elimination is printed in full if it is shorter than this. A longer one tells a reader less than
tr(Z'PZ) does."""

_NO_CLOSED_FORM = (
    "A trace stands where there is no short form. With levels the JSON has it in full, and with counts it is a number."
)
_TOO_LONG = "Some coefficients are too long to write out in these counts, and are left in index notation."


class _ClosedTraces:
    """The traces of one row in index notation. `where` gathers the definitions that they need, in order."""

    def __init__(self, null: TermNull) -> None:
        self.notation = null.notation
        self.question = null.question
        self.squares = Squares(null.notation, null.question)
        self.where: dict[Statement, None] = {}

    def trace(self, term: Term) -> sp.Expr | None:
        question = self.question
        if not question.by_counts:
            return self._of_weighted_squares(term)
        wide = self._of_fit(maximal((*question.given, question.term)), term)
        narrow = self._of_fit(question.tops, term)
        self.where |= dict.fromkeys(self.squares.n.definitions())
        return None if wide is None or narrow is None else wide - narrow

    def _of_fit(self, tops: tuple[Term, ...], term: Term) -> sp.Expr | None:
        """The trace for the sum of squares that `tops` explain."""
        total = self.notation.total
        join = self.notation.structure.join
        n = self.squares.n
        if any(contains(top, term) for top in tops):
            return n(MEAN)  # The fit reproduces Z, and tr(Z'Z) is the number of observations.
        if len(tops) == 1:
            top = tops[0]
            crossed = join(top, term)
            return total(total(n(crossed) ** 2, without(crossed, top)) / n(top), top)
        fit = two_level_fit(self.notation, tops)
        if fit is None:
            return None
        crossed = join([fit.factor], fit.other)
        if not contains(term, crossed):
            return None
        # The factor adds (sum h d)^2 / sum h to the fit by the other term. The differences d are independent here.
        harmonic = self.squares.harmonic(fit)
        self.where[harmonic.h_defined] = None
        if term == crossed:
            variance_of_d = 2
        else:
            variance_of_d = total(total(n(term) ** 2, without(term, crossed)) / n(crossed) ** 2, [fit.factor])
        added = total(harmonic.h**2 * variance_of_d, fit.other) / total(harmonic.h, fit.other)
        return self._of_fit((fit.other,), term) + added

    def _of_weighted_squares(self, term: Term) -> sp.Expr | None:
        """The trace for Yates's sum of w (m - mbar)^2.

        If the means m are independent with the variances v, its expectation is sum w v - sum w^2 v / sum w.
        """
        notation = self.notation
        total = notation.total
        tested = self.question.term
        shares = self.squares.shares()
        if shares is None or not contains(term, tested):
            return None
        self.where |= dict.fromkeys([self.squares.precision(shares), *shares.definitions])
        live = notation.structure.live(tested)
        averaged = without(term, tested)
        w = notation.at("w", tested)
        if notation.ragged:
            variance_of_m = self.squares.average(shares.of(averaged) ** 2, sp.S.One, averaged)
        else:
            variance_of_m = 1 / notation.count(averaged)
        constant, v = variance_of_m.as_independent(*notation.indices(tested), as_Add=False)
        within_parents = total(w * v, live) - total(w**2 * v, live) / total(w, live)
        return constant * total(within_parents, without(tested, live))


class _Elimination:
    """The trace of one term in one row, for given levels. Every vector here has an entry for each cell."""

    def __init__(self, null: TermNull, term: Term) -> None:
        self.null = null
        self.term = term
        self.layout = null.required_layout
        self.namer = Namer(self.layout, "n")
        self.n = np.array(self.namer.weights, dtype=object)
        self.classes = self._class_vectors(term)

    def _class_vectors(self, term: Term) -> Exact:
        return self.layout.indicators(term).T.astype(object)

    def written_out(self) -> sp.Expr:
        """The trace in the counts alone."""
        trace = self._abbreviated()
        return written_out(HypothesisRows(np.array([[trace]]), [], self.namer.names))[0, 0]

    def _abbreviated(self) -> sp.Expr:
        question = self.null.question
        n = self.n
        if question.by_counts:
            return self._of_fit((*question.given, question.term)) - self._of_fit(question.given)
        rows = self.null.rows.entries
        model = model_space(self.layout)
        if model.rank == len(self.layout):
            # The fitted means are the cell means, so the trace is that of Z'L' (L N^-1 L')^-1 L Z.
            return self._swept(list(np.array(exact.sympy_matrix(rows))), gram_weights=1 / n, class_weights=n**0)
        # Otherwise it is that of the model's fit, less that of the fit under the hypothesis.
        allowed = exact.product(exact.nullspace(exact.product(rows, model.columns())), model.columns().T)
        of_model = self._of_fit((MEAN, *self.layout.structure.terms))
        return of_model - self._swept(list(np.array(exact.sympy_matrix(allowed))), gram_weights=n, class_weights=n)

    def _of_fit(self, terms: tuple[Term, ...]) -> sp.Expr:
        """The largest term is fitted by averaging, and only the columns that the others add are eliminated."""
        count = self.namer.total
        space = Space(self.layout, terms)
        if any(contains(top, self.term) for top in space.tops):
            return count(np.ones(len(self.n), dtype=bool))
        groups = list(self._class_vectors(space.tops[0]))
        by_group = []
        for group in groups:
            squared_counts = sp.Add(*(count(group * z > 0) ** 2 for z in self.classes))
            by_group.append(squared_counts / count(group > 0))
        added = list(space.extra().T.astype(object))
        return sp.Add(*by_group) + self._swept(added, gram_weights=self.n, class_weights=self.n, groups=groups)

    def _swept(
        self, vectors: Sequence[Exact], *, gram_weights: Exact, class_weights: Exact, groups: Sequence[Exact] = ()
    ) -> sp.Expr:
        """tr(B' G^-1 B), where G holds the inner products of `vectors`, and B their inner products with the classes.

        Elimination on [G B] leaves the pivots of G, and the trace is the sum of each row's squares over its pivot.
        """
        size = len(vectors)
        _limits.check(size**2 * len(self.layout), _MOST_WORK, "effects to eliminate with symbolic counts", "")
        augmented = []
        for vector in vectors:
            with_vectors = [self._inner_product(vector, other, gram_weights, groups) for other in vectors]
            with_classes = [self._inner_product(vector, z, class_weights, groups) for z in self.classes]
            augmented.append(with_vectors + with_classes)
        eliminate(augmented, self.namer)
        return sp.Add(*(sp.Add(*(entry**2 for entry in row[size:])) / row[k] for k, row in enumerate(augmented)))

    def _inner_product(self, first: Exact, second: Exact, weights: Exact, groups: Sequence[Exact]) -> sp.Expr:
        """The weighted inner product of two vectors, once each has been centred within `groups`."""

        def total(vector: Exact) -> sp.Expr:
            return self.namer.name(sp.Add(*(vector * weights)))

        uncentred = total(first * second)
        of_means = sp.Add(*(total(first * group) * total(second * group) / total(group) for group in groups))
        return self.namer.name(uncentred - of_means)


class _Constants:
    """Names each coefficient k_1, k_2, ..., and keeps both its printed form and its whole value.

    Attributes:
        names: The name of each printed form. Coefficients that print alike share one.
        values: For each name, the value in the counts of the cells if that can be had, and else the printed form.
    """

    def __init__(self, *, restricted: bool) -> None:
        self.restricted = restricted
        self.names: dict[sp.Expr, sp.Symbol] = {}
        self.values: dict[sp.Symbol, sp.Expr] = {}
        self.where: dict[Statement, None] = {}
        self.notes: list[Note] = []

    def row(self, null: TermNull) -> ExpectedSquare:
        if null.df == 0:
            return expected_square(null, {})
        coefficients = {}
        for term in terms_not_given(null):
            # A fixed term needs no coefficient: it only has its name in Q.
            coefficient = self._coefficient(null, term) if term in null.notation.structure.random else 1
            if coefficient != 0:
                coefficients[term] = coefficient
        return expected_square(null, coefficients)

    def statements(self) -> tuple[Statement, ...]:
        return (*(equal(name, value) for value, name in self.names.items()), *self.where)

    def _note(self, words: str) -> None:
        if words not in self.notes:
            self.notes.append(Note(Kind.MEANING, words))

    def _coefficient(self, null: TermNull, term: Term) -> sp.Expr:
        """The coefficient's name, or 0."""
        notation = null.notation
        traces = _ClosedTraces(null)
        printed = sp.S.Zero
        whole = sp.S.Zero
        for part, divisor in independent_parts(notation.structure, term, self.restricted, notation.bound):
            if any(contains(top, part) for top in null.question.tops):
                continue
            closed = traces.trace(part)
            in_counts = self._in_counts(null, part, closed, traces.where)
            printed_part = self._without_closed_form(null, part, in_counts) if closed is None else closed
            printed += printed_part / divisor
            whole += (printed_part if in_counts is None else in_counts) / divisor
        if printed == 0:
            return printed
        name = self.names.setdefault(printed / null.df, sp.Symbol(f"k_{len(self.names) + 1}"))
        self.values[name] = whole / null.df
        self.where |= traces.where
        return name

    def _in_counts(
        self, null: TermNull, term: Term, closed: sp.Expr | None, where: dict[Statement, None]
    ) -> sp.Expr | None:
        """The trace in n_11, n_12, ..., if the levels are given and it is not too long."""
        layout = null.layout
        if layout is None:
            return None
        try:
            _limits.check(len(layout), _limits.SYMBOLIC_CELLS, "cells", "")
            if closed is None:
                return _Elimination(null, term).written_out()
            return Values(null.notation, layout, cell_weights(layout, "n"), statements=where)(closed)
        except TooLargeError:
            self._note(_TOO_LONG)
            return None

    def _without_closed_form(self, null: TermNull, term: Term, in_counts: sp.Expr | None) -> sp.Expr:
        """What is printed for a trace that has no form in index notation."""
        if in_counts is not None and sp.count_ops(in_counts) < _MOST_PRINTED_OPERATIONS:
            return in_counts
        self._note(_NO_CLOSED_FORM)
        name = null.notation.structure.name(term)
        return Tr(Times(labelled("Z'", name), labelled("P", null.term), labelled("Z", name)))


def _residual_df(notation: Notation, layout: Layout | None) -> sp.Expr:
    structure = notation.structure
    observations = notation.dotted("n", MEAN) if layout is None else sp.Add(*cell_weights(layout, "n"))
    if structure.factors in structure.terms:
        return observations - (notation.count(structure.factors) if layout is None else len(layout))
    strata = structure.strata(structure.factors, [MEAN])
    fitted = [stratum for stratum in strata if any(contains(term, stratum) for term in structure.terms)]
    return observations - 1 - sp.Add(*(notation.df([stratum]) for stratum in fitted))


def in_symbolic_counts(
    hypotheses: Sequence[TermNull], notation: Notation, layout: Layout | None, restricted: bool, notes: Sequence[Note]
) -> Expectations:
    """Expected mean squares with a symbol for each cell's count. `layout` is None while the levels are open."""
    if restricted and notation.ragged:
        raise SymanovaError(
            "The restricted model needs even nesting. Give the nested factors numbers of levels.",
            advice=[Advice(give={"levels": USERS_CHOICE})],
        )
    constants = _Constants(restricted=restricted)
    rows = told_apart(map(constants.row, hypotheses))
    return Expectations(
        rows=rows,
        residual_df=_residual_df(notation, layout),
        notes=(*notes, *constants.notes),
        structure=notation.structure,
        values=constants.values,
        where=constants.statements(),
        hypotheses=tuple(hypotheses),
    )
