"""The coefficient with which a term enters the expected mean square of a row.

A unit variance between the classes of a term U adds tr(Z'PZ) to an expected sum of squares, where P is the row's
projector and Z marks the classes of U. The coefficient is that trace over the row's df. It is found in three ways:

- In a balanced layout it is read from the DAG. U adds the number of observations in one of its classes to each degree
  of freedom in the strata that lie under U, and nothing to the others.
- With known counts the trace is computed, in fractions or in floats.
- With symbolic counts it is a formula, which `traces` writes.

The restricted model makes the effects of U sum to zero over its fixed live factors. In a balanced layout that takes U
out of the strata that lack one of them. Otherwise the centred effects are written as a signed sum of independent
ones. With A fixed at a levels, the covariance of the effects of A:B is I - J/a within each level of B, so its trace
is that of an unrestricted A:B less 1/a times that of B.
"""

from collections.abc import Callable
from math import prod
from typing import NamedTuple

import sympy as sp

from symanova._derivation.algebra import exact
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.hypotheses.terms import TermNull
from symanova._derivation.matrices.geometry import count_weights
from symanova._derivation.matrices.rows import best_rows
from symanova._derivation.squares.closed import subsets
from symanova._design.formula import Term
from symanova._design.layout import Layout
from symanova._design.structure import MEAN, Structure, contains, without
from symanova._errors import SymanovaError
from symanova._notes import Advice

OfTerm = Callable[[Term], sp.Expr]
"""A coefficient or a trace, as a function of the term U."""

_TRACE_ROUNDING = 1e-11
"""A trace in floats is taken for a whole multiple of the df if it is this near one, relative to the number of
observations, which bounds it. That is far above rounding, so a term that does not enter gets exactly 0."""


class IndependentPart(NamedTuple):
    """The covariance of a term's effects is the sum, over its parts, of that of independent effects over a divisor."""

    term: Term
    divisor: sp.Expr


def centred_factors(structure: Structure, term: Term, restricted: bool) -> Term:
    """The factors over which the term's effects sum to zero: in the restricted model, its fixed live ones."""
    if not restricted or term not in structure.random:
        return MEAN
    return without(structure.live(term), structure.sampled)


def independent_parts(
    structure: Structure, term: Term, restricted: bool, levels: Callable[[str], sp.Expr]
) -> list[IndependentPart]:
    """A term's effects, which the restricted model centres, as terms with independent effects.

    `levels` gives a factor's number of levels.
    """
    return [
        IndependentPart(without(term, averaged), prod(-levels(factor) for factor in averaged))
        for averaged in subsets(centred_factors(structure, term, restricted))
    ]


def sum_over_parts(layout: Layout, term: Term, restricted: bool, measure: OfTerm) -> sp.Expr:
    """Apply to a term's effects a `measure` that is known for independent ones, and is linear in their covariance."""
    parts = independent_parts(layout.structure, term, restricted, lambda factor: layout.breadth[factor])
    return sum(measure(part.term) / part.divisor for part in parts)


def terms_not_given(hypothesis: TermNull) -> list[Term]:
    """The terms that can enter a row. Its projector removes all that lie under a given term."""
    given = hypothesis.question.tops
    return [term for term in hypothesis.notation.structure.terms if not any(contains(top, term) for top in given)]


def balanced_coefficient(hypothesis: TermNull, replicates: sp.Expr, *, restricted: bool) -> OfTerm:
    notation = hypothesis.notation
    strata = notation.structure.strata(hypothesis.factors, hypothesis.question.given)
    return coefficient_in_strata(notation, strata, replicates, restricted=restricted)


def coefficient_in_strata(notation: Notation, strata: list[Term], replicates: sp.Expr, *, restricted: bool) -> OfTerm:
    """With equal counts, a term adds the size of one of its classes to each df of the strata that it contains."""

    def coefficient(term: Term) -> sp.Expr:
        centred = centred_factors(notation.structure, term, restricted)
        entered = [stratum for stratum in strata if contains(term, stratum) and contains(stratum, centred)]
        if not entered:
            return sp.S.Zero
        share_of_df = 1 if entered == strata else sp.cancel(notation.df(entered) / notation.df(strata))
        return share_of_df * replicates * notation.count(notation.other_factors(term))

    return coefficient


def counted_coefficient(hypothesis: TermNull, layout: Layout, *, restricted: bool, exactly: bool) -> OfTerm:
    """For the layout's counts: a fraction if `exactly`, and otherwise a float or a whole number."""
    if restricted and not layout.regular:
        raise SymanovaError(
            "The restricted model needs every cell filled and even nesting. Leave out 'restricted'.",
            advice=[Advice(leave_out=("restricted",))],
        )
    if exactly:
        exact_trace = _exact_trace(hypothesis, layout)
        return lambda term: sum_over_parts(layout, term, restricted, exact_trace) / hypothesis.df
    tolerance = _TRACE_ROUNDING * count_weights(layout).sum()

    def float_trace(term: Term) -> float:
        return hypothesis.geometry.projector.trace(layout.classes(term))

    def coefficient(term: Term) -> sp.Expr:
        trace = sum_over_parts(layout, term, restricted, float_trace)
        whole = round(trace / hypothesis.df)
        return sp.Integer(whole) if abs(trace - whole * hypothesis.df) < tolerance else trace / hypothesis.df

    return coefficient


def _exact_trace(hypothesis: TermNull, layout: Layout) -> OfTerm:
    """With the rows L (df by cells) and the counts on the diagonal of N, the trace is tr(Z'L' (L N^-1 L')^-1 L Z)."""
    counts = exact.vector(layout.counts or ())
    rows = best_rows(layout, hypothesis.rows.entries)
    solved = exact.solve(exact.product(rows / counts, rows.T), rows)

    def trace(term: Term) -> sp.Expr:
        z = layout.indicators(term)
        return exact.symbolic((exact.product(rows, z) * exact.product(solved, z)).sum())

    return trace
