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

import sympy as sp

from symanova._derivation.algebra.notation import PLAIN, Notation, Primes
from symanova._derivation.algebra.statements import Form, Statement, equal
from symanova._derivation.hypotheses.averages import equal_shares, third_type_shares
from symanova._derivation.matrices.question import Question
from symanova._design.formula import Term
from symanova._design.structure import MEAN, contains, maximal, meet, minimal, without

Effect = tuple[str, Term]
"""A letter, and the factors that index it."""


class Margins:
    """Total weights in dot notation. It remembers those handed out, to define them."""

    def __init__(self, notation: Notation, letter: str | None) -> None:
        self.notation, self.letter = notation, letter
        self.used: dict[Term, None] = {}

    def __call__(self, term: Term, primes: Primes = PLAIN) -> sp.Expr:
        if self.letter is None:
            return self.notation.count(self.notation.rest(term), primes)
        self.used[term] = None
        return self.notation.dotted(self.letter, term, primes)

    def definitions(self) -> tuple[Statement, ...]:
        notation, cell = self.notation, self.notation.cell(self.letter or "")
        summed = [term for term in self.used if notation.rest(term)]
        return tuple(equal(self(term), notation.total(cell, notation.rest(term))) for term in summed)


class _Writer:
    def __init__(self, notation: Notation, question: Question, in_effects: bool, means: Effect | None) -> None:
        self.notation, self.structure, self.question = notation, notation.structure, question
        self.term, self.in_effects = question.term, in_effects
        self.weight = Margins(notation, None if question.weights.kind == "equal" else question.weights.letter)
        # Random effects have mean zero, so they drop out of a hypothesis about fixed ones.
        random = () if self.term in self.structure.random else self.structure.random
        sampled = self.structure.sampled if random else MEAN
        self.effects: list[Effect] = [means or ("mu", without(self.structure.factors, sampled))]
        if in_effects:
            left = [t for t in (MEAN, *self.structure.terms) if not any(contains(top, t) for top in question.tops)]
            self.effects = [(notation.effect_name(term), term) for term in left if term not in random]

    def value(self, effects: Sequence[Effect], primes: Primes = PLAIN) -> sp.Expr:
        return sp.Add(*(self.notation.at(letter, term, primes) for letter, term in effects))

    def fitted(self) -> sp.Expr:
        return sp.Add(*(self.notation.effect(top, mark="_tilde") for top in self.question.tops))

    def contrasts(self, scope: Term, value: Callable[[Effect, Primes], sp.Expr]) -> tuple[Statement, ...]:
        """Differences of `value`, a function of the indices in `scope`, vanish along each lowest stratum."""
        structure, notation = self.structure, self.notation
        lowest = minimal(structure.strata(self.term, self.question.given))
        directions = [structure.live(stratum) for stratum in lowest]
        if self.question.within is not None:
            directions = [without(self.term, self.question.within)]
        found = []
        for live in directions:
            above = {f: [g for g in live if g in structure.own(f)] for f in scope}
            moving = [f for f in scope if above[f]]
            if len(live) == 1 or self.question.within is not None:
                side = sp.Add(*(value(effect, PLAIN) for effect in self.effects if meet(effect[1], live)))
                varying = tuple(i for i in notation.indices(moving) if side.has(i))
                held = tuple(i for i in notation.indices(without(scope, moving)) if side.has(i))
                found.append(Statement((side,), each=held, varying=varying))
                continue
            effects, corners = [effect for effect in self.effects if contains(effect[1], live)], []
            for moved in product((0, 1), repeat=len(live)):
                flips = dict(zip(live, moved, strict=True))
                primes = {f: sum(flips[g] << place for place, g in enumerate(above[f])) for f in moving}
                corners += [(-1) ** sum(moved) * value(effect, primes) for effect in effects]
            total = sp.Add(*corners)
            indices = {index for part in total.atoms(sp.Indexed) for index in part.indices if index.name != "dot"}
            found.append(equal(total, 0, each=sorted(indices, key=str)))
        return tuple(found)

    def free(self) -> Form:
        return Form(self.contrasts(self.structure.factors, lambda effect, primes: self.value([effect], primes)))

    def spanned(self) -> Form:
        line = equal(self.value(self.effects), self.fitted(), each=self.notation.indices(self.structure.factors))
        return Form((line,), lead="in the filled cells, for some values of the marked effects.")

    def averaged(self, shares: dict[str, sp.Expr], named: tuple[Statement, ...] = ()) -> Form:
        """Contrasts of averages, in which each other factor's levels count by their `shares`."""
        notation, defined = self.notation, {}

        def average(effect: Effect, primes: Primes) -> sp.Expr:
            letter, term = effect
            over = without(term, self.term)
            if not over:
                return self.value([effect], primes)
            if effect not in defined:
                weight = sp.Mul(*(shares[f] for f in over))
                outside, inside = weight.as_independent(*notation.indices(over), as_Add=False)
                total = outside * notation.total(inside * self.value([effect]), over)
                defined[effect] = equal(notation.dotted(f"{letter}_bar", self.term, of=term), total)
            return notation.dotted(f"{letter}_bar", self.term, primes, of=term)

        statements = self.contrasts(self.term, average)
        return Form(statements, where=(*defined.values(), *named))

    def by_reach(self, extra: Term = MEAN) -> dict[Term, list[Effect]]:
        """The effects, grouped by the indices that each shares with `extra`."""
        groups = defaultdict(list)
        for effect in self.effects:
            groups[self.structure.join(effect[1], extra)].append(effect)
        return groups

    def weighted_means(self) -> Form:
        notation, term = self.notation, self.term
        parts = [
            notation.total(self.weight(reach) * self.value(effects), without(reach, term)) / self.weight(term)
            if reach != term
            else self.value(effects)
            for reach, effects in self.by_reach(term).items()
        ]
        within = self.question.within
        line = equal(sp.Add(*parts), 0)
        if within is not None:
            line = Statement(
                (sp.Add(*parts),), each=notation.indices(within), varying=notation.indices(without(term, within))
            )
        return Form((line,), where=self.weight.definitions())

    def against_averages(self, top: Term) -> Form:
        notation, weight, term = self.notation, self.weight, self.term
        both, across, own = self.structure.join(term, top), without(top, term), without(term, top)
        left, right = [], []
        for effect in self.effects:
            value, (reach, wide) = self.value([effect]), (self.structure.join(effect[1], t) for t in (term, top))
            primes = dict.fromkeys(without(wide, top), 1)
            share = weight(both) * weight(wide, primes) / weight(top)
            if self.in_effects and len(own) == 1 and wide == both:
                # Searle collects the class's own effect, and sums over the other classes apart.
                inner = without(across, effect[1])
                collected = weight(reach) - notation.total(weight(both) ** 2 / weight(top), inner)
                others = (1 - sp.KroneckerDelta(notation.index(own[0]), notation.index(own[0], primes))) * (
                    notation.total(share, inner) * self.value([effect], primes)
                )
                outer = without(across, inner)
                left += [notation.total(collected * value, outer), -notation.total(others, (*own, *outer), primes)]
            else:
                left.append(notation.total(weight(reach) * value, without(reach, term)))
                right.append(notation.total(share * self.value([effect], primes), (*across, *primes), primes))
        sides = (sp.Add(*left) - sp.Add(*right), 0) if self.in_effects else (sp.Add(*left), sp.Add(*right))
        return Form((equal(*sides, each=notation.indices(term)),), where=weight.definitions())

    def implicit(self) -> Form:
        notation, residual = self.notation, self.notation.cell("r")
        weighted = self.weight(self.structure.factors) * residual

        def balance(term: Term) -> Statement:
            return equal(notation.total(weighted, notation.rest(term)), 0, each=notation.indices(term))

        named = equal(residual, self.value(self.effects) - self.fitted())
        lead = "when the marked effects solve the normal equations"
        return Form((balance(self.term),), tuple(map(balance, self.question.tops)), (named,), lead)

    def implicit_third(self) -> Form:
        notation, margin = self.notation, Margins(self.notation, "lambda")
        higher = sp.Add(*map(margin, self.structure.above(self.term)))
        line = equal(self.value(self.effects), self.fitted() + higher, each=notation.indices(self.structure.factors))
        vanish = tuple(
            equal(margin(t), 0, each=notation.indices(t)) for t in maximal((*self.question.given, self.term))
        )
        lead = "in the filled cells, for some marked effects and some multipliers with"
        return Form((line,), vanish, margin.definitions(), lead)


def general_form(
    notation: Notation, question: Question, *, in_effects: bool, complete: bool = True, means: Effect | None = None
) -> Form:
    """Without `complete`, only forms that stay true when cells are empty are used. `means` stand in for the cells'."""
    if not notation.structure.strata(question.term, question.given) or question.rule == "IV":
        return Form()
    writer, tops = _Writer(notation, question, in_effects, means), question.tops
    if question.free:
        return writer.free() if complete and notation.structure.spans((*tops, question.term)) else writer.spanned()
    if question.rule == "III":
        shares = third_type_shares(notation, question.term) if complete else None
        return writer.averaged(*shares) if shares else writer.implicit_third()
    if question.weights.kind == "equal" and complete and not notation.ragged:
        return writer.averaged(equal_shares(notation))
    if question.weights.kind == "equal" and not complete:
        writer.weight.letter = "w"
    if not tops or question.within is not None:
        return writer.weighted_means()
    return writer.against_averages(tops[0]) if len(tops) == 1 else writer.implicit()


def balanced_form(notation: Notation, question: Question) -> Form:
    """What the hypothesis becomes with equal weights, when each effect sums to zero over each of its live indices."""
    structure = notation.structure
    strata = structure.strata(question.term, question.given)
    terms = [term for term in (MEAN, *structure.terms) if term in strata]
    return Form(tuple(equal(notation.effect(term), 0, each=notation.indices(term)) for term in terms))
