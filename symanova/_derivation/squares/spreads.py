"""What follows from a table of expected mean squares: its quadratic parts, and the variances of means."""

from collections.abc import Callable, Mapping

import sympy as sp

from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.statements import Derivation, Statement, Step, equal, step
from symanova._derivation.algebra.symbols import DOT, Cov, Label, Mean, Plus, Q, Times, Var, indexed, labelled, variance
from symanova._derivation.squares.closed import Squares, subsets
from symanova._derivation.squares.ems import RESIDUAL, Expectations, independent_parts
from symanova._design.formula import Term
from symanova._design.structure import MEAN, meet, without


def quadratic_steps(table: Expectations) -> list[Step]:
    """Q for each row with fixed effects, and the noncentrality of its F where that is exact."""
    forms, centres, where, even = [], [], dict[Statement, None](), False
    for h in (h for h in table.hypotheses if h.factors != table.absorbed and table.by_term[h.factors].fixed):
        row, notation, structure = table.by_term[h.factors], h.notation, table.structure
        q, value, even = Q(*map(Label, row.fixed)), labelled("SS_mu", h.term), h.even is not None
        if even:
            strata = [
                s
                for s in structure.strata(h.factors, h.question.given)
                if s in structure.terms and s not in structure.random
            ]
            value = sp.Add(
                *(
                    h.even * notation.count(notation.rest(s)) * notation.total(notation.effect(s) ** 2, s)
                    for s in strata
                )
            )
        elif closed := Squares(notation, h.question, "mu").simplest(h.layout, None):
            where |= dict.fromkeys([equal(value, closed.value), *closed.where])
        forms.append(equal(q, value / h.df))
        if even or not structure.random:
            error = row.expression - q
            centres.append(equal(labelled("lambda", h.term), value / error))
    if not forms:
        return []
    caption = (
        "With fixed effects that sum to zero," if even else "With {} for a row's sum of squares at the true means,"
    )
    steps = [step(caption, *forms, inline=[] if even else [sp.Symbol("SS_mu")])]
    steps += [step("where", *where)] if where else []
    return steps + ([step("The noncentrality of each F is", *centres)] if centres else [])


def _components(
    table: Expectations, notation: Notation, restricted: bool, share: Callable[[Term], sp.Expr]
) -> dict[Term, sp.Expr]:
    """Each random term's coefficient, from its `share` when its effects are independent."""
    parts = {
        term: independent_parts(table.structure, term, restricted, notation.bound) for term in table.components[:-1]
    }
    return {term: sp.factor(sp.Add(*(share(own) / divisor for own, divisor in parts[term]))) for term in parts}


def _sum(table: Expectations, coefficients: Mapping[Term, sp.Expr]) -> sp.Expr:
    return sp.Add(*(c * variance(table.name(term)) for term, c in coefficients.items()))


def _variance(
    table: Expectations, notation: Notation, restricted: bool, replicates: sp.Expr, term: Term, differ: Term
) -> dict[Term, sp.Expr]:
    """Of a mean of `term`, or of the difference of two that have different levels of `differ`."""
    times = 2 if differ else 1
    found = _components(
        table,
        notation,
        restricted,
        lambda t: times / notation.count(without(t, term)) if meet(t, differ) or not differ else sp.S.Zero,
    )
    return {**found, RESIDUAL: times / (replicates * notation.count(notation.rest(term)))}


def variance_derivation(table: Expectations, notation: Notation, replicates: sp.Expr, restricted: bool) -> Derivation:
    structure, (y, other) = table.structure, sp.symbols("y y'")
    primes = dict.fromkeys(structure.factors, 1)

    def same(term: Term) -> sp.Expr:
        return sp.Mul(*(sp.KroneckerDelta(notation.index(f), notation.index(f, primes)) for f in term))

    shared, own = (_components(table, notation, restricted, share) for share in (same, lambda _: sp.S.One))
    steps = [
        step(
            "Take two different observations, the second in a primed cell. A bracket is 1 if it is true and "
            "otherwise 0.",
            equal(Cov(y, other), _sum(table, shared)),
            equal(Var(y), _sum(table, {**own, RESIDUAL: 1})),
        )
    ]
    lines, notes = [], set()
    for term in (t for t in structure.terms if t not in structure.random):
        for differ in subsets(structure.live(term)):
            marks = [
                [notation.index(f, dict.fromkeys(moved, 1)) if f in term else DOT for f in structure.factors]
                for moved in (MEAN, differ)
            ]
            first, second = (indexed("y_bar", *places, *[DOT] * (replicates != 1)) for places in marks)
            found, name = (
                _variance(table, notation, restricted, replicates, term, differ),
                Var(Plus(first, -second) if differ else first),
            )
            squares = table.express(found) or {}
            estimate = Plus(*(Times(sp.factor(c), labelled("MS", table.name(t))) for t, c in squares.items()))
            lines.append(equal(name, _sum(table, found), *([Mean(estimate)] if squares else [])))
            notes |= (
                {"Where several mean squares enter, their df come from Satterthwaite's formula."}
                if len(squares) > 1
                else set()
            )
    caption = (
        "The variance of each mean and of each kind of difference, and the mean squares that estimate it. A "
        "primed index is another level."
    )
    return Derivation(
        "Covariances and variances", (*steps, *([step(caption, *lines)] if lines else []), *map(step, notes))
    )
