"""Hypotheses in index notation, for any numbers of levels.

R(term | given) tests that the weighted residuals from the fit of the given terms sum to zero in each class of the
term. Three cases differ in how much of that can be written out:

- The terms span the model, or the layout is orthogonal. No fit is needed: differences along the live indices of
  each lowest stratum vanish. A:B after A and B gives mu_ij - mu_ij' - mu_i'j + mu_i'j' = 0.
- The given terms lie under one of them. The fit is a weighted average over its classes, a closed form in sums.
  A after B gives Searle's sum_j n_ij mu_ij = sum_j sum_i' n_ij n_i'j mu_i'j / n_.j.
- Otherwise the fit has no closed form, and its normal equations are stated beside the hypothesis.

Each is written for a list of effects. Cell means are the case of one effect with all the indices.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import sympy as sp

from symanova._derivation.algebra.notation import PLAIN, Notation, Primes
from symanova._derivation.algebra.statements import Form, Statement, equal
from symanova._derivation.algebra.symbols import DOT
from symanova._derivation.hypotheses.averages import Shares, equal_shares, third_type_shares
from symanova._derivation.matrices.question import Question
from symanova._design.formula import Term
from symanova._design.structure import MEAN, contains, maximal, meet, minimal, without

BY_NORMAL_EQUATIONS = "when the marked effects solve the normal equations"


class Effect(NamedTuple):
    letter: str
    factors: Term
    """Those that index it."""


_Contrasted = Callable[[Effect, Primes], sp.Expr]
"""What an effect puts into a contrast: itself, or an average of it."""


class Margins:
    """Total weights in dot notation. It remembers those handed out, to define them in that order.

    With no `letter` every cell has the weight 1, so a total is a number of cells.
    """

    def __init__(self, notation: Notation, letter: str | None) -> None:
        self.notation = notation
        self.letter = letter
        self.used: dict[Term, None] = {}

    def __call__(self, term: Term, primes: Primes = PLAIN) -> sp.Expr:
        if self.letter is None:
            return self.notation.count(self.notation.other_factors(term), primes)
        self.used[term] = None
        return self.notation.dotted(self.letter, term, primes)

    def definitions(self) -> tuple[Statement, ...]:
        notation = self.notation
        of_cell = notation.cell(self.letter or "")
        summed = [term for term in self.used if notation.other_factors(term)]
        return tuple(equal(self(term), notation.total(of_cell, notation.other_factors(term))) for term in summed)


def general_form(
    notation: Notation, question: Question, *, in_effects: bool, complete: bool = True, means: Effect | None = None
) -> Form:
    """Without `complete`, only forms that stay true when cells are empty are used. `means` stand in for the cells'."""
    structure = notation.structure
    if not structure.strata(question.term, question.given) or question.rule == "IV":
        return Form()
    writer = _Writer(notation, question, in_effects=in_effects, complete=complete, means=means)
    if question.free:
        if complete and structure.spans((*question.tops, question.term)):
            return writer.contrasts_of_cells()
        return writer.fitted_by_given_terms()
    if question.rule == "III":
        shares = third_type_shares(notation, question.term) if complete else None
        return writer.by_multipliers() if shares is None else writer.contrasts_of_averages(shares)
    if question.weights.kind == "equal" and complete and not notation.ragged:
        return writer.contrasts_of_averages(Shares(equal_shares(notation), ()))
    return writer.weighted_reduction()


def balanced_form(notation: Notation, question: Question) -> Form:
    """What the hypothesis becomes with equal weights, when each effect sums to zero over each of its live indices."""
    structure = notation.structure
    strata = structure.strata(question.term, question.given)
    terms = [term for term in (MEAN, *structure.terms) if term in strata]
    return Form(tuple(equal(notation.effect(term), 0, each=notation.indices(term)) for term in terms))


def _effects_in_play(notation: Notation, question: Question, in_effects: bool, means: Effect | None) -> list[Effect]:
    """Given effects cancel. Random ones have mean zero, so they drop out of a hypothesis about fixed ones."""
    structure = notation.structure
    random = () if question.term in structure.random else structure.random
    if not in_effects:
        sampled = structure.sampled if random else MEAN
        return [means or Effect("mu", without(structure.factors, sampled))]
    tops = question.tops
    not_given = [term for term in (MEAN, *structure.terms) if not any(contains(top, term) for top in tops)]
    return [Effect(notation.effect_name(term), term) for term in not_given if term not in random]


class _Writer:
    """A method for each way of writing the hypothesis of one question."""

    def __init__(
        self, notation: Notation, question: Question, *, in_effects: bool, complete: bool, means: Effect | None
    ) -> None:
        self.notation = notation
        self.structure = notation.structure
        self.question = question
        self.term = question.term
        self.in_effects = in_effects
        self.effects = _effects_in_play(notation, question, in_effects, means)
        # Equal weights need no letter, unless some cells are empty and so have none.
        is_unweighted = question.weights.kind == "equal" and complete
        self.weight = Margins(notation, None if is_unweighted else question.weights.letter)

    def _symbol(self, effect: Effect, primes: Primes = PLAIN) -> sp.Expr:
        return self.notation.at(effect.letter, effect.factors, primes)

    def _sum(self, effects: Sequence[Effect]) -> sp.Expr:
        return sp.Add(*map(self._symbol, effects))

    def _fit(self) -> sp.Expr:
        """A cell's mean under the given terms alone, in marked effects."""
        return sp.Add(*(self.notation.effect(top, mark="_tilde") for top in self.question.tops))

    def _in_each_cell(self, left: sp.Expr, right: sp.Expr) -> Statement:
        return equal(left, right, each=self.notation.indices(self.structure.factors))

    # No fit is needed

    def contrasts_of_cells(self) -> Form:
        return Form(self._contrasts(self.structure.factors, self._symbol))

    def contrasts_of_averages(self, shares: Shares) -> Form:
        """Each effect is averaged over the factors outside the term, whose levels count by their shares."""
        notation = self.notation
        definitions: dict[Effect, Statement] = {}

        def average(effect: Effect, primes: Primes) -> sp.Expr:
            over = without(effect.factors, self.term)
            if not over:
                return self._symbol(effect, primes)
            letter = f"{effect.letter}_bar"
            if effect not in definitions:
                outside, inside = shares.of(over).as_independent(*notation.indices(over), as_Add=False)
                total = outside * notation.total(inside * self._symbol(effect), over)
                definitions[effect] = equal(notation.dotted(letter, self.term, of=effect.factors), total)
            return notation.dotted(letter, self.term, primes, of=effect.factors)

        statements = self._contrasts(self.term, average)
        return Form(statements, where=(*definitions.values(), *shares.definitions))

    def _contrasts(self, scope: Term, value: _Contrasted) -> tuple[Statement, ...]:
        """Differences of `value`, a function of the indices in `scope`, vanish along each lowest stratum."""
        within = self.question.within
        if within is not None:
            return (self._same_along(without(self.term, within), scope, value),)
        statements = []
        for stratum in minimal(self.structure.strata(self.term, self.question.given)):
            live = self.structure.live(stratum)
            write = self._same_along if len(live) == 1 else self._no_interaction
            statements.append(write(live, scope, value))
        return tuple(statements)

    def _same_along(self, live: Term, scope: Term, value: _Contrasted) -> Statement:
        """The value is the same for all indices of the `live` factors, and of those nested in them."""
        moving = [factor for factor in scope if meet(self.structure.own(factor), live)]
        side = sp.Add(*(value(effect, PLAIN) for effect in self.effects if meet(effect.factors, live)))
        varying = tuple(index for index in self.notation.indices(moving) if side.has(index))
        held = tuple(index for index in self.notation.indices(without(scope, moving)) if side.has(index))
        return Statement((side,), each=held, varying=varying)

    def _no_interaction(self, live: Term, scope: Term, value: _Contrasted) -> Statement:
        """The alternating sum over the corners at which each `live` index is primed or not: for two, a tetrad."""
        effects = [effect for effect in self.effects if contains(effect.factors, live)]
        moves_with = {factor: meet(live, self.structure.own(factor)) for factor in scope}
        parts = []
        for moves in product((0, 1), repeat=len(live)):
            moved = dict(zip(live, moves, strict=True))
            # A nested factor needs another index for each combination of its parents, so its primes count in binary.
            primes = {
                factor: sum(moved[leader] << digit for digit, leader in enumerate(leaders))
                for factor, leaders in moves_with.items()
            }
            parts += [(-1) ** sum(moves) * value(effect, primes) for effect in effects]
        total = sp.Add(*parts)
        indices = {index for part in total.atoms(sp.Indexed) for index in part.indices if index != DOT}
        return equal(total, 0, each=sorted(indices, key=str))

    # The fit is an average

    def weighted_reduction(self) -> Form:
        tops = self.question.tops
        if not tops or self.question.within is not None:
            return self._weighted_means()
        if len(tops) == 1:
            return self._against_averages(tops[0])
        return self._by_normal_equations()

    def _weighted_means(self) -> Form:
        """The weighted means of the term's classes are equal within those of the given term, or else zero."""
        notation = self.notation
        term = self.term
        # An effect's reach is its factors with the term's. Effects of the same reach share one sum.
        by_reach = defaultdict(list)
        for effect in self.effects:
            by_reach[self.structure.join(effect.factors, term)].append(effect)
        parts = []
        for reach, effects in by_reach.items():
            if reach == term:
                parts.append(self._sum(effects))
            else:
                total = notation.total(self.weight(reach) * self._sum(effects), without(reach, term))
                parts.append(total / self.weight(term))
        mean = sp.Add(*parts)

        within = self.question.within
        if within is None:
            line = equal(mean, 0)
        else:
            line = Statement((mean,), each=notation.indices(within), varying=notation.indices(without(term, within)))
        return Form((line,), where=self.weight.definitions())

    def _against_averages(self, top: Term) -> Form:
        """Each class's weighted total is what it would be if each cell had the average of its class of `top`."""
        notation = self.notation
        term = self.term
        both = self.structure.join(term, top)
        crossed = without(top, term)
        left = []
        right = []
        for effect in self.effects:
            with_term = self.structure.join(effect.factors, term)
            with_top = self.structure.join(effect.factors, top)
            primes = dict.fromkeys(without(with_top, top), 1)
            # For A after B this is n_ij n_i'j / n_.j.
            share = self.weight(both) * self.weight(with_top, primes) / self.weight(top)
            if self.in_effects and len(without(term, top)) == 1 and with_top == both:
                left += self._as_searle_collects(effect, top, share, primes)
            else:
                left.append(notation.total(self.weight(with_term) * self._symbol(effect), without(with_term, term)))
                right.append(notation.total(share * self._symbol(effect, primes), (*crossed, *primes), primes))
        if self.in_effects:
            line = equal(sp.Add(*left) - sp.Add(*right), 0, each=notation.indices(term))
        else:
            line = equal(sp.Add(*left), sp.Add(*right), each=notation.indices(term))
        return Form((line,), where=self.weight.definitions())

    def _as_searle_collects(self, effect: Effect, top: Term, share: sp.Expr, primes: Primes) -> list[sp.Expr]:
        """The class's own effect once, and the other classes' apart.

        For alpha after B they are (n_i. - sum_j n_ij^2 / n_.j) alpha_i, and minus the sum over i' other than i of
        (sum_j n_ij n_i'j / n_.j) alpha_i'.
        """
        notation = self.notation
        (compared,) = without(self.term, top)
        crossed = without(top, self.term)
        # A sum over an index that the effect lacks goes inside its coefficient.
        inside = without(crossed, effect.factors)
        outside = without(crossed, inside)
        with_term = self.structure.join(effect.factors, self.term)
        both = self.structure.join(self.term, top)

        coefficient = self.weight(with_term) - notation.total(self.weight(both) ** 2 / self.weight(top), inside)
        is_another_class = 1 - sp.KroneckerDelta(notation.index(compared), notation.index(compared, primes))
        of_another_class = is_another_class * (notation.total(share, inside) * self._symbol(effect, primes))
        return [
            notation.total(coefficient * self._symbol(effect), outside),
            -notation.total(of_another_class, (compared, *outside), primes),
        ]

    # The fit has no closed form

    def fitted_by_given_terms(self) -> Form:
        """The means are sums of the given effects. Unlike tetrads, this says all of it when cells are empty."""
        line = self._in_each_cell(self._sum(self.effects), self._fit())
        return Form((line,), lead="in the filled cells, for some values of the marked effects.")

    def _by_normal_equations(self) -> Form:
        notation = self.notation
        residual = notation.cell(notation.spare("ruv"))
        weighted = self.weight(self.structure.factors) * residual

        def sums_to_zero(term: Term) -> Statement:
            return equal(notation.total(weighted, notation.other_factors(term)), 0, each=notation.indices(term))

        return Form(
            statements=(sums_to_zero(self.term),),
            conditions=tuple(map(sums_to_zero, self.question.tops)),
            where=(equal(residual, self._sum(self.effects) - self._fit()),),
            lead=BY_NORMAL_EQUATIONS,
        )

    def by_multipliers(self) -> Form:
        """Type III as `rows.third_type` builds it: the means are X0 b + X2 X2' lambda, for a lambda in its B."""
        notation = self.notation
        multiplier = Margins(notation, "lambda")
        higher = sp.Add(*map(multiplier, self.structure.above(self.term)))
        line = self._in_each_cell(self._sum(self.effects), self._fit() + higher)
        tops = maximal((*self.question.given, self.term))
        conditions = tuple(equal(multiplier(top), 0, each=notation.indices(top)) for top in tops)
        lead = "in the filled cells, for some marked effects and some multipliers with"
        return Form((line,), conditions, where=multiplier.definitions(), lead=lead)
