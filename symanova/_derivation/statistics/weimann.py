"""Weimann's (1998) generalized test of a linear hypothesis on variance components.

Write d'sigma^2 as a sum of expected mean squares, sum_k c_k E(MS_k), and divide by the c_i of one isolated component.
Terms that are then positive stay with the isolated one in the denominator of T, as alpha; negative ones move to the
numerator, as beta. Each E(MS_k) s_k/S_k is s_k over a chi-square, so on the boundary of the hypothesis T is free of
parameters. For A/B and var(A) <= var(B): E(MS_A) + s E(MS_e) <= (1 + s) E(MS_B).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from symanova._derivation.algebra.statements import Derivation, Statement, Step, equal, step
from symanova._derivation.algebra.symbols import CdfChi2, Chi2, Mean, Prob, SurvivalChi2, labelled, variance
from symanova._derivation.squares.claims import ComponentReader, LinearClaim, in_mean_squares
from symanova._derivation.squares.ems import RESIDUAL, Expectations
from symanova._design.formula import Term
from symanova._errors import SymanovaError


def conditional_probability(
    parts: Sequence[tuple[sp.Expr, sp.Expr]], constant: sp.Expr, df: sp.Expr, positive: bool, below: bool
) -> sp.Expr:
    """P(sum of a/U <= constant), or >=, given every chi-square U but the first, whose `df` and sign are given."""
    (first, _), *others = parts
    room = constant - sp.Add(*(a / u for a, u in others))
    ratio = first / sp.Max(room, 0) if positive else -first / sp.Max(-room, 0)
    return (SurvivalChi2 if positive == below else CdfChi2)(df, ratio)


@dataclass(frozen=True)
class WeimannVariable(Derivation):
    """`expression` is T, `null_form` is T on the boundary of the hypothesis, and `alpha` and `beta` its constants."""

    null_form: sp.Expr = None
    alpha: dict[str, sp.Expr] | None = None
    beta: dict[str, sp.Expr] | None = None


def _sign(value: sp.Expr, table: Expectations) -> int:
    """1 or -1, knowing only that numbers of levels are at least 2; 0 if that does not settle it."""
    sizes = set[sp.Symbol]().union(*(sp.S(row.df).free_symbols for row in table.by_term.values()))
    value = sp.together(sp.expand(sp.S(value).xreplace({size: 2 + sp.Dummy(nonnegative=True) for size in sizes})))
    return 1 if value.is_nonnegative else -1 if value.is_nonpositive else 0


def _constants(
    table: Expectations, claim: LinearClaim, c: dict[Term, sp.Expr], own: Term
) -> tuple[dict[Term, sp.Expr], ...]:
    alpha, beta = {}, {}
    for term in (term for term in c if term != own):
        ratio = sp.expand(c[term] / c[own])
        if _sign(ratio, table) > 0:
            alpha[term] = ratio
            continue
        # With d left open no sign is known. As in Weimann's (25), only the residual's own d stays below.
        if term == RESIDUAL and term in claim.d and _sign(ratio, table) == 0:
            alpha[term] = sp.expand(claim.d[term] / c[own])
        beta[term] = sp.expand(alpha.get(term, 0) - ratio)
    return alpha, {term: value for term, value in beta.items() if value != 0}


def weimann_variable(
    table: Expectations, claim: LinearClaim, isolate: str | None = None, integrated: Term | None = None
) -> WeimannVariable:
    c = in_mean_squares(table, claim.d)
    own = next(iter(c)) if isolate is None else ComponentReader(table).find(isolate)
    if own not in c:
        raise SymanovaError(f"The mean square of {table.name(own)} does not enter this hypothesis. Isolate another.")
    alpha, beta = _constants(table, claim, c, own)
    expected = {term: table.by_term[term].expression for term in c}
    observed, random, chi, square = ({t: labelled(base, table.name(t)) for t in c} for base in ("s", "S", "U", "MS"))
    linear = sp.Add(*(value * variance(table.name(term)) for term, value in claim.d.items()))
    shift = sp.expand(claim.constant / c[own])
    boundary = sp.collect(
        sp.expand(expected[own] + (claim.constant - linear) / c[own]), list(ComponentReader(table).unknowns)
    )
    above, below = (0, -shift) if _sign(shift, table) < 0 else (shift, 0)

    def ratio(first: sp.Expr, part: Mapping[Term, sp.Expr]) -> sp.Expr:
        top, bottom = (sp.Add(*(value * part[term] for term, value in side.items())) for side in (beta, alpha))
        return sp.Mul(top + above, sp.Pow(first + bottom + below, -1), evaluate=False)

    variable = ratio(boundary * observed[own] / random[own], {t: expected[t] * observed[t] / random[t] for t in c})
    null_form = ratio(observed[own] / chi[own], {t: observed[t] / chi[t] for t in c})
    sides = {"alpha": {own: sp.S.One, **alpha}, "beta": beta}
    constants = [equal(labelled(name, table.name(t)), value) for name in sides for t, value in sides[name].items()]
    steps = [
        step("The hypothesis is", claim.statement),
        step(
            "The sums of squares {} are independent, with observed values {}:",
            *(
                Statement((sp.Eq(chi[t], random[t] / expected[t], evaluate=False), Chi2(table.by_term[t].df)), "~")
                for t in c
            ),
            inline=sp.symbols("S s"),
        ),
        step("In expected mean squares,", equal(linear, sp.Add(*(sp.factor(c[t]) * Mean(square[t]) for t in c)))),
        step(
            "Isolate {}. Dividing by its multiple and moving the negative terms across gives the constants",
            *constants,
            equal(sp.Symbol("beta_0"), sp.expand(1 / c[own])),
            inline=[variance(table.name(own))],
        ),
        step("The test variable, observed to be 1, is", equal(sp.Symbol("T"), variable)),
        step("On the boundary of the hypothesis it is free of parameters:", equal(sp.Symbol("T"), null_form)),
        *_pvalue_steps(table, claim, c, own, integrated if integrated is not None else own),
    ]
    named = [{table.name(term): value for term, value in side.items()} for side in ({own: sp.S.One, **alpha}, beta)]
    return WeimannVariable(f"Generalized test of {claim.text}", tuple(steps), variable, table.notes, null_form, *named)


def _pvalue_steps(
    table: Expectations, claim: LinearClaim, c: dict[Term, sp.Expr], own: Term, first: Term
) -> list[Step]:
    p, t = sp.symbols("p T")
    high, low = Prob(t, 1), Prob(1, t)
    doubt = step("Take {} to be positive; if not, turn the inequality round.", inline=[c[own]])
    assumed = [] if _sign(c[own], table) else [doubt]
    if claim.relation == "=":
        value = 2 * sp.Min(high, low, evaluate=False)
    else:
        value = high if (claim.relation == "<=") == (_sign(c[own], table) >= 0) else low
    order = [first, *(term for term in c if term != first)]
    parts = [(sp.factor(c[term]) * labelled("s", table.name(term)), labelled("U", table.name(term))) for term in order]
    df, positive = table.by_term[first].df, _sign(c[first], table) >= 0
    smooth = Mean(conditional_probability(parts, claim.constant, df, positive, claim.relation != ">="))
    caption = "Integrating out {} leaves a smooth mean over the other chi-squares, which is what is computed:"
    chance = p if claim.relation != "=" else high if _sign(c[own], table) >= 0 else low
    computed = step(caption, equal(chance, smooth), inline=[parts[0][1]])
    return [*assumed, step("The p-value is", equal(p, value)), computed]
