"""Weimann's (1998) generalized test of a linear hypothesis on variance components.

Write d'sigma^2 as a sum of expected mean squares, sum_k c_k E(MS_k), and divide by the c_i of one isolated component.
Terms that are then positive stay with the isolated one in the denominator of T, as alpha; negative ones move to the
numerator, as beta. Each E(MS_k) s_k/S_k is s_k over a chi-square, so on the boundary of the hypothesis T is free of
parameters. For A/B and var(A) <= var(B): E(MS_A) + s E(MS_e) <= (1 + s) E(MS_B).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp

from symanova._derivation.algebra.statements import Derivation, Statement, Step, equal, step
from symanova._derivation.algebra.symbols import CdfChi2, Chi2, Mean, Prob, SurvivalChi2, labelled, variance
from symanova._derivation.squares.claims import ComponentReader, LinearClaim, in_mean_squares
from symanova._derivation.squares.ems import RESIDUAL, Expectations
from symanova._derivation.statistics.pvalues import P
from symanova._design.formula import Term
from symanova._errors import SymanovaError
from symanova._notes import USERS_CHOICE, Advice

_T = sp.Symbol("T")


def conditional_probability(
    parts: Sequence[tuple[sp.Expr, sp.Expr]], constant: sp.Expr, df: sp.Expr, positive: bool, below: bool
) -> sp.Expr:
    """P(sum of a/U <= constant) if `below`, or else >=, given every chi-square U but the first.

    `parts` are the pairs (a, U). The first U has `df`, and `positive` is the sign of the first a.
    """
    (first, _), *others = parts
    room = constant - sp.Add(*(a / u for a, u in others))
    # Where a/U cannot have the sign of the room, the threshold for U is infinite, and the chance is 0 or 1.
    threshold = first / sp.Max(room, 0) if positive else -first / sp.Max(-room, 0)
    tail = SurvivalChi2 if positive == below else CdfChi2
    return tail(df, threshold)


@dataclass(frozen=True)
class WeimannVariable(Derivation):
    """`expression` is T, `null_form` is T on the boundary of the hypothesis, and `alpha` and `beta` its constants."""

    null_form: sp.Expr = None
    alpha: dict[str, sp.Expr] | None = None
    beta: dict[str, sp.Expr] | None = None


class _Constants(NamedTuple):
    """The multiples of the other expected mean squares, in the denominator of T and in its numerator."""

    alpha: dict[Term, sp.Expr]
    beta: dict[Term, sp.Expr]


@dataclass(frozen=True)
class _Isolation:
    """A claim in expected mean squares, with one of them isolated."""

    table: Expectations
    claim: LinearClaim
    multiples: dict[Term, sp.Expr]
    """The c_k."""
    isolated: Term

    @property
    def divisor(self) -> sp.Expr:
        return self.multiples[self.isolated]

    def symbol(self, letter: str, term: Term) -> sp.Expr:
        return labelled(letter, self.table.name(term))

    def expected(self, term: Term) -> sp.Expr:
        return self.table.by_term[term].expression

    def left_side(self) -> sp.Expr:
        """Of the claim: d'sigma^2."""
        return sp.Add(*(d * variance(self.table.name(term)) for term, d in self.claim.d.items()))

    def sign(self, value: sp.Expr) -> int:
        """1 or -1, knowing only that numbers of levels are at least 2; 0 if that does not settle it."""
        sizes = set[sp.Symbol]().union(*(sp.S(row.df).free_symbols for row in self.table.by_term.values()))
        at_least_two = {size: 2 + sp.Dummy(nonnegative=True) for size in sizes}
        value = sp.together(sp.expand(sp.S(value).xreplace(at_least_two)))
        if value.is_nonnegative:
            return 1
        return -1 if value.is_nonpositive else 0


def _constants(isolation: _Isolation) -> _Constants:
    claim = isolation.claim
    alpha = {}
    beta = {}
    for term, multiple in isolation.multiples.items():
        if term == isolation.isolated:
            continue
        ratio = sp.expand(multiple / isolation.divisor)
        sign = isolation.sign(ratio)
        if sign > 0:
            alpha[term] = ratio
            continue
        # With d left open no sign is known. As in Weimann's (25), only the residual's own d stays below.
        if term == RESIDUAL and term in claim.d and sign == 0:
            alpha[term] = sp.expand(claim.d[term] / isolation.divisor)
        moved = sp.expand(alpha.get(term, 0) - ratio)
        if moved != 0:
            beta[term] = moved
    return _Constants(alpha, beta)


def _ratio(isolation: _Isolation, constants: _Constants, stand_ins: Mapping[Term, sp.Expr]) -> sp.Expr:
    """T, with something standing in for each expected mean square. The claim's constant goes where it is positive."""
    numerator = sp.Add(*(beta * stand_ins[term] for term, beta in constants.beta.items()))
    denominator = stand_ins[isolation.isolated]
    denominator += sp.Add(*(alpha * stand_ins[term] for term, alpha in constants.alpha.items()))
    shift = sp.expand(isolation.claim.constant / isolation.divisor)
    if isolation.sign(shift) < 0:
        denominator += -shift
    else:
        numerator += shift
    return sp.Mul(numerator, sp.Pow(denominator, -1), evaluate=False)


def _test_variable(isolation: _Isolation, constants: _Constants) -> sp.Expr:
    """Each expected mean square is scaled by s/S. The isolated one has the value that puts it on the boundary."""
    isolated = isolation.isolated
    expected = {term: isolation.expected(term) for term in isolation.multiples}
    slack = (isolation.claim.constant - isolation.left_side()) / isolation.divisor
    unknowns = list(ComponentReader(isolation.table).unknowns)
    expected[isolated] = sp.collect(sp.expand(expected[isolated] + slack), unknowns)
    scaled = {
        term: value * isolation.symbol("s", term) / isolation.symbol("S", term) for term, value in expected.items()
    }
    return _ratio(isolation, constants, scaled)


def _null_form(isolation: _Isolation, constants: _Constants) -> sp.Expr:
    pivots = {term: isolation.symbol("s", term) / isolation.symbol("U", term) for term in isolation.multiples}
    return _ratio(isolation, constants, pivots)


def _setting_steps(isolation: _Isolation) -> list[Step]:
    laws = []
    for term in isolation.multiples:
        scaled = isolation.symbol("S", term) / isolation.expected(term)
        chi_square = sp.Eq(isolation.symbol("U", term), scaled, evaluate=False)
        laws.append(Statement((chi_square, Chi2(isolation.table.by_term[term].df)), "~"))
    in_squares = sp.Add(*(sp.factor(c) * Mean(isolation.symbol("MS", term)) for term, c in isolation.multiples.items()))
    return [
        step("The hypothesis is", isolation.claim.statement),
        step("The sums of squares {} are independent, with observed values {}:", *laws, inline=sp.symbols("S s")),
        step("In expected mean squares,", equal(isolation.left_side(), in_squares)),
    ]


def _constants_step(isolation: _Isolation, alpha: Mapping[str, sp.Expr], beta: Mapping[str, sp.Expr]) -> Step:
    return step(
        "Isolate {}. Dividing by its multiple and moving the negative terms across gives the constants",
        *(equal(labelled("alpha", name), value) for name, value in alpha.items()),
        *(equal(labelled("beta", name), value) for name, value in beta.items()),
        equal(sp.Symbol("beta_0"), sp.expand(1 / isolation.divisor)),
        inline=[variance(isolation.table.name(isolation.isolated))],
    )


def _smooth_chance(isolation: _Isolation, integrated: Term) -> sp.Expr:
    """The chance that the claim's pivot meets it, or for an equality that the pivot is at most the constant."""
    multiples = isolation.multiples
    order = [integrated, *(term for term in multiples if term != integrated)]
    parts = [(sp.factor(multiples[term]) * isolation.symbol("s", term), isolation.symbol("U", term)) for term in order]
    given_the_others = conditional_probability(
        parts,
        isolation.claim.constant,
        df=isolation.table.by_term[integrated].df,
        positive=isolation.sign(multiples[integrated]) >= 0,
        below=isolation.claim.relation != ">=",
    )
    return Mean(given_the_others)


def _pvalue_steps(isolation: _Isolation, integrated: Term) -> list[Step]:
    steps = []
    sign = isolation.sign(isolation.divisor)
    if sign == 0:
        steps.append(step("Take {} to be positive; if not, turn the inequality round.", inline=[isolation.divisor]))
    # The chances that the pivot is at most the constant, and at least. A negative divisor turns the inequality round.
    at_most, at_least = (Prob(_T, 1), Prob(1, _T)) if sign >= 0 else (Prob(1, _T), Prob(_T, 1))
    relation = isolation.claim.relation
    if relation == "=":
        pvalue = 2 * sp.Min(Prob(_T, 1), Prob(1, _T), evaluate=False)
        computed = at_most
    else:
        pvalue = at_most if relation == "<=" else at_least
        computed = P
    return [
        *steps,
        step("The p-value is", equal(P, pvalue)),
        step(
            "Integrating out {} leaves a smooth mean over the other chi-squares, which is what is computed:",
            equal(computed, _smooth_chance(isolation, integrated)),
            inline=[isolation.symbol("U", integrated)],
        ),
    ]


def _isolation(table: Expectations, claim: LinearClaim, isolate: str | None) -> _Isolation:
    multiples = in_mean_squares(table, claim.d)
    isolated = next(iter(multiples)) if isolate is None else ComponentReader(table).find(isolate)
    if isolated not in multiples:
        raise SymanovaError(
            f"The mean square of {table.name(isolated)} does not enter this hypothesis. Isolate another.",
            advice=[Advice(give={"isolate": USERS_CHOICE})],
        )
    return _Isolation(table, claim, multiples, isolated)


def weimann_variable(
    table: Expectations, claim: LinearClaim, isolate: str | None = None, integrated: Term | None = None
) -> WeimannVariable:
    """The test variable of a claim, and its p-value.

    Args:
        isolate: The component to isolate. By default it is the first whose mean square enters the claim.
        integrated: The term whose chi-square is integrated out. By default it is the isolated one.
    """
    isolation = _isolation(table, claim, isolate)
    constants = _constants(isolation)
    variable = _test_variable(isolation, constants)
    null_form = _null_form(isolation, constants)
    alpha = {table.name(isolation.isolated): sp.S.One}
    alpha |= {table.name(term): value for term, value in constants.alpha.items()}
    beta = {table.name(term): value for term, value in constants.beta.items()}
    steps = (
        *_setting_steps(isolation),
        _constants_step(isolation, alpha, beta),
        step("The test variable, observed to be 1, is", equal(_T, variable)),
        step("On the boundary of the hypothesis it is free of parameters:", equal(_T, null_form)),
        *_pvalue_steps(isolation, isolation.isolated if integrated is None else integrated),
    )
    return WeimannVariable(
        title=f"Generalized test of {claim.text}",
        steps=steps,
        expression=variable,
        notes=table.notes,
        null_form=null_form,
        alpha=alpha,
        beta=beta,
    )
