"""Expected mean squares, and the combinations of them that estimate or test a variance component.

The variance of a random term U enters the mean square of a row with the coefficient tr(Z'PZ)/df, where P is the
row's projector and Z marks the classes of U. In a balanced layout that is the number of observations in a class of
U for the strata that lie under U, and zero for the rest, so it can be read from the DAG. The restricted model makes
U sum to zero over its fixed live factors, which takes U out of the strata that lack one of them.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod

import networkx as nx
import sympy as sp

from symanova._derivation.algebra import exact
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.spaces import Floats, class_sums
from symanova._derivation.algebra.statements import Derivation, Statement
from symanova._derivation.algebra.symbols import Label, Q, labelled, variance
from symanova._derivation.hypotheses.terms import TermNull
from symanova._derivation.matrices.geometry import count_weights
from symanova._derivation.matrices.rows import best_rows, model_space
from symanova._derivation.squares.closed import subsets
from symanova._design.formula import Term
from symanova._design.layout import Layout
from symanova._design.structure import MEAN, Structure, contains, without
from symanova._display import Backed, Displayable
from symanova._errors import SymanovaError
from symanova._text import Names

MOST_SYNTHESIZED = 3
"""With symbolic counts, a denominator of more mean squares stays in the names of their coefficients."""
_MOST_EXACT = 200
"""Past so many cells an exact coefficient takes seconds, and has too many digits to read."""
RESIDUAL: Term = ()
"""The key of the error variance. The mean, whose term this is elsewhere, is never random."""


@dataclass(frozen=True)
class ExpectedSquare:
    term: str
    factors: Term
    df: sp.Expr
    variances: dict[Term, sp.Expr]
    """The coefficient of each random term that has one. That of the residual is always 1."""
    fixed: tuple[str, ...]
    """The fixed terms whose effects enter."""
    expression: sp.Expr


def _clean(value: sp.Expr) -> sp.Expr:
    if isinstance(value, float | sp.Float):
        value = float(value)
        return 0.0 if abs(value) < 1e-9 else round(value) if abs(value - round(value)) < 1e-9 else value
    return sp.expand(value) if sp.S(value).is_Add or sp.S(value).has(sp.Add) else value


@dataclass(frozen=True)
class Expectations:
    rows: tuple[ExpectedSquare, ...]
    residual_df: sp.Expr
    notes: tuple[str, ...]
    structure: Structure
    absorbed: Term | None = None
    """The random term that is the residual, because each of its classes has one observation."""
    values: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    """With symbolic counts, what each named coefficient in `rows` stands for."""
    where: tuple[Statement, ...] = ()
    hypotheses: tuple[TermNull, ...] = ()

    def check_separate(self, term: Term) -> None:
        refuse_absorbed(self.structure, term, self.absorbed)

    def name(self, term: Term) -> str:
        return self.structure.name(term) if term else "Residual"

    @cached_property
    def by_term(self) -> dict[Term, ExpectedSquare]:
        residual = ExpectedSquare("Residual", RESIDUAL, self.residual_df, {}, (), variance("Residual"))
        return {**{row.factors: row for row in self.rows}, RESIDUAL: residual}

    @cached_property
    def components(self) -> list[Term]:
        """The random terms, each before those that enter its mean square, and last the residual."""
        random = [term for term in self.structure.random if term != self.absorbed]
        graph = nx.DiGraph()
        graph.add_nodes_from(random)
        graph.add_edges_from((t, u) for t in random for u in self.by_term[t].variances if u != t)
        return [*nx.lexicographical_topological_sort(graph, key=random.index), RESIDUAL]

    def coefficients(self, term: Term) -> dict[Term, sp.Expr]:
        return {**self.by_term[term].variances, RESIDUAL: 1}

    def express(self, target: Mapping[Term, sp.Expr]) -> dict[Term, sp.Expr] | None:
        """The multiples of the random rows' mean squares whose expectations sum to `target`, if there are any."""
        scale = max((abs(v) for v in target.values() if isinstance(v, float)), default=1) or 1
        left, found = {term: value / scale if scale != 1 else value for term, value in target.items()}, {}
        # Sums of products of named coefficients grow past all use if they are expanded.
        clean = sp.S if self.values else _clean
        for term in self.components:
            needed, own = clean(left.get(term, 0)), self.coefficients(term)
            if needed == 0:
                continue
            if term not in own:
                return None
            multiple = clean(needed / own[term] if isinstance(own[term], float) else sp.S(needed) / own[term])
            found[term] = _clean(multiple * scale) if scale != 1 else multiple
            for other, coefficient in own.items():
                left[other] = left.get(other, 0) - multiple * coefficient
        return found

    def against(self, term: Term) -> dict[Term, sp.Expr] | None:
        if self.by_term[term].df == 0:
            return None
        return self.express({other: c for other, c in self.coefficients(term).items() if other != term})


@dataclass(frozen=True)
class ExpectedMeanSquares(Displayable, Backed[Expectations]):
    """A row for each term. `table["A"].expression` is its expected mean square."""

    rows: tuple[ExpectedSquare, ...]
    residual_df: sp.Expr
    notes: tuple[str, ...]
    _inner: Expectations
    test_variables: tuple[Derivation, ...] = ()

    def __getitem__(self, term: Names) -> ExpectedSquare:
        found = self._inner.structure.find(term)
        self._inner.check_separate(found)
        return next((row for row in self.rows if row.factors == found), self._inner.by_term[found])

    def denominator(self, term: Names) -> dict[str, sp.Expr] | None:
        """The mean squares, with their multiples, whose sum has the term's expectation when it has no effect."""
        found = self._inner.against(self[term].factors)
        table = self._inner
        values = table.values if len(self[term].variances) <= MOST_SYNTHESIZED else {}
        return (
            None
            if found is None
            else {table.name(other): c.xreplace(values) if values else c for other, c in found.items()}
        )


def published_table(table: Expectations, variables: tuple[Derivation, ...] = ()) -> ExpectedMeanSquares:
    def whole(row: ExpectedSquare) -> ExpectedSquare:
        variances = {term: table.values[name] for term, name in row.variances.items()}
        return replace(row, variances=variances, expression=row.expression.xreplace(table.values))

    return ExpectedMeanSquares(
        tuple(map(whole, table.rows)) if table.values else table.rows, table.residual_df, table.notes, table, variables
    )


def _fixed_live(structure: Structure, term: Term) -> Term:
    return tuple(f for f in structure.live(term) if any(f in t and t not in structure.random for t in structure.terms))


def _balanced(hypothesis: TermNull, replicates: sp.Expr, restricted: bool) -> Callable[[Term], sp.Expr]:
    notation: Notation = hypothesis.notation
    structure = notation.structure
    strata = structure.strata(hypothesis.factors, hypothesis.question.given)

    def coefficient(term: Term) -> sp.Expr:
        needed = _fixed_live(structure, term) if restricted and term in structure.random else MEAN
        inside = [stratum for stratum in strata if contains(term, stratum) and contains(stratum, needed)]
        if not inside:
            return sp.S.Zero
        share = 1 if inside == strata else sp.cancel(notation.df(inside) / notation.df(strata))
        return share * replicates * notation.count(notation.rest(term))

    return coefficient


def _exact_trace(hypothesis: TermNull, layout: Layout) -> Callable[[Term], sp.Expr]:
    counts, best = exact.vector(layout.counts or ()), best_rows(layout, hypothesis.rows.entries)
    whitened = exact.solve(exact.product(best / counts, best.T), best)

    def trace(term: Term) -> sp.Expr:
        marks = layout.indicators(term)
        return exact.symbolic((exact.product(best, marks) * exact.product(whitened, marks)).sum())

    return trace


def independent_parts(
    structure: Structure, term: Term, restricted: bool, levels: Callable[[str], sp.Expr]
) -> list[tuple[Term, sp.Expr]]:
    """A term's effects, which the restricted model centres, as terms with independent effects, each with a divisor."""
    centred = _fixed_live(structure, term) if restricted and term in structure.random else MEAN
    return [(without(term, out), prod(-levels(f) for f in out)) for out in subsets(centred)]


def _over_classes(layout: Layout, term: Term, restricted: bool, measure: Callable[[Term], sp.Expr]) -> sp.Expr:
    """Apply a `measure` of independent class effects to a term's effects."""
    parts = independent_parts(layout.structure, term, restricted, layout.breadth.__getitem__)
    return sum(measure(own) / divisor for own, divisor in parts)


def effect_variance(layout: Layout, term: Term, row: Floats, restricted: bool) -> float:
    """What a unit variance of `term` adds to the variance of a function of the cell means."""
    return float(_over_classes(layout, term, restricted, lambda t: (class_sums(layout.classes(t), row) ** 2).sum()))


def _unbalanced(hypothesis: TermNull, layout: Layout, restricted: bool, exactly: bool) -> Callable[[Term], sp.Expr]:
    floor = 1e-11 * count_weights(layout).sum()
    if restricted and not layout.regular:
        raise SymanovaError("The restricted model needs every cell filled and even nesting. Leave out 'restricted'.")
    trace = (
        _exact_trace(hypothesis, layout)
        if exactly
        else lambda t: hypothesis.geometry.projector.trace(layout.classes(t))
    )

    def coefficient(term: Term) -> sp.Expr:
        total = _over_classes(layout, term, restricted, trace)
        if exactly:
            return total / hypothesis.df
        whole = round(total / hypothesis.df)
        return sp.Integer(whole) if abs(total - whole * hypothesis.df) < floor else total / hypothesis.df

    return coefficient


def _entering(hypothesis: TermNull, coefficient: Callable[[Term], sp.Expr]) -> dict[Term, sp.Expr]:
    given = hypothesis.question.tops
    open_terms = [t for t in hypothesis.notation.structure.terms if not any(contains(top, t) for top in given)]
    return {t: c for t, c in zip(open_terms, map(coefficient, open_terms), strict=True) if c != 0}


def entering_terms(hypothesis: TermNull, restricted: bool) -> dict[Term, sp.Expr]:
    """The terms in one row's expected mean square, with their coefficients, which are named if the counts are open."""
    layout, weights = hypothesis.layout, hypothesis.question.weights.kind
    if hypothesis.even is not None and weights in ("equal", "counts"):
        return _entering(hypothesis, _balanced(hypothesis, hypothesis.even, restricted))
    if layout is not None and layout.counts and not hypothesis.symbolic and (layout.regular or not restricted):
        return _entering(hypothesis, _unbalanced(hypothesis, layout, restricted, exactly=len(layout) <= _MOST_EXACT))
    return _entering(hypothesis, lambda term: labelled("k", hypothesis.notation.structure.name(term)))


def expected_mean_squares(
    hypotheses: list[TermNull],
    notation: Notation,
    layout: Layout | None,
    replicates: sp.Expr,
    *,
    restricted: bool,
    exactly: bool = True,
    notes: Sequence[str] = (),
) -> Expectations:
    """For a balanced design if `layout` is None, and otherwise for its counts."""
    structure, notes = notation.structure, list(notes)
    if layout is None:
        residual_df = notation.residual_df(replicates)
    else:
        residual_df = sum(layout.counts or ()) - model_space(layout).rank
    absorbed = structure.factors if residual_df == 0 and structure.factors in structure.random else None
    if absorbed:
        residual_df = next(h.df for h in hypotheses if h.factors == absorbed)
        notes.append(
            f"With one observation a cell, {structure.name(absorbed)} cannot be told from error: it is the residual."
        )
    rows = []
    for hypothesis in (h for h in hypotheses if h.factors != absorbed):
        coefficients = {}
        if hypothesis.df != 0:
            if layout is None:
                coefficient = _balanced(hypothesis, replicates, restricted)
            else:
                coefficient = _unbalanced(hypothesis, layout, restricted, exactly)
            coefficients = {t: c for t, c in _entering(hypothesis, coefficient).items() if t != absorbed}
        rows.append(expected_square(hypothesis, coefficients))
    return Expectations(tuple(rows), residual_df, tuple(notes), structure, absorbed, hypotheses=tuple(hypotheses))


def expected_square(hypothesis: TermNull, coefficients: Mapping[Term, sp.Expr]) -> ExpectedSquare:
    structure = hypothesis.notation.structure
    variances = {term: c for term, c in coefficients.items() if term in structure.random}
    fixed = tuple(structure.name(term) for term in coefficients if term not in variances)
    parts = [c * variance(structure.name(term)) for term, c in variances.items()]
    expression = sp.Add(variance("Residual"), *parts, Q(*map(Label, fixed)) if fixed else 0)
    return ExpectedSquare(hypothesis.term, hypothesis.factors, hypothesis.df, variances, fixed, expression)


def refuse_absorbed(structure: Structure, term: Term, absorbed: Term | None) -> None:
    if term == absorbed:
        raise SymanovaError(
            f"With one observation a cell, {structure.name(term)} cannot be told from the residual. "
            "Use var(Residual), which is their sum."
        )
