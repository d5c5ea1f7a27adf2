"""Sums of squares in their simplest forms.

Every sum of squares is a quadratic form in the cell means, but a reader wants the formula that a textbook gives.
Which one applies is read from the structure and the counts. `Squares.simplest` tries these in turn:

1. Equal counts: squared deviations of means, a sum for each stratum that the term adds.
2. A reduction R(term | given), where the cells are orthogonal or are balanced incomplete blocks: the classical forms.
3. A reduction in which each of the two fits has a closed form. A fit by one term averages over its classes. A fit by
   one term and a two-level factor adds a weighted mean of the differences between the two levels.
4. The hypothesis that some independent unweighted means are equal: Yates's weighted squares of means.

For A in `A*B` with unequal counts, Type I is of the third kind, sum_i n_i. (ybar_i. - ybar_..)^2. Type II is of the
third kind only if A or B has two levels, and Type III is of the fourth.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import sympy as sp

from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.statements import Form, Statement, Step, equal, steps_of
from symanova._derivation.algebra.symbols import DOT, Plus, indexed, labelled
from symanova._derivation.hypotheses.averages import Shares, equal_shares, third_type_shares
from symanova._derivation.hypotheses.general import Margins
from symanova._derivation.matrices.question import Question
from symanova._design.formula import Term
from symanova._design.incomplete import IncompleteBlocks, incomplete_blocks, is_orthogonal
from symanova._design.layout import Layout
from symanova._design.structure import MEAN, maximal, without


def subsets(term: Term) -> list[Term]:
    """From the empty one to the whole."""
    return [subset for size in range(len(term) + 1) for subset in combinations(term, size)]


def balanced_mean(notation: Notation, term: Term, replicates: sp.Expr, primed: Term = MEAN) -> sp.Expr:
    """ybar_i.., with a dot for each factor outside `term`, and one more if there are replicates to average."""
    primes = dict.fromkeys(primed, 1)
    subscripts = [notation.index(factor, primes) if factor in term else DOT for factor in notation.structure.factors]
    if replicates != 1:
        subscripts.append(DOT)
    return indexed("y_bar", *subscripts)


@dataclass(frozen=True)
class Closed:
    """A sum of squares in closed form."""

    caption: str
    value: sp.Expr
    where: tuple[Statement, ...] = ()
    """The definitions of its abbreviations, each in terms of later ones."""
    hidden: tuple[Statement, ...] = ()
    """Definitions that the legend's words already give."""
    in_effects: bool = False
    """Whether it is in fixed effects that sum to zero."""

    def written_out(self) -> sp.Expr:
        """The value with each abbreviation replaced by its definition."""
        value = self.value
        # The passes back and forth catch a definition that uses an earlier one.
        for line in (*self.where, *self.where[::-1], *self.where, *self.hidden):
            name, definition = line.sides[:2]
            value = value.xreplace({name: definition})
        return value.replace(Plus, sp.Add)


class TwoLevelFit(NamedTuple):
    """An additive fit by a factor of two levels and one term that it crosses."""

    factor: str
    other: Term


class Harmonic(NamedTuple):
    """For each class of the other term of a `TwoLevelFit`: d, the difference of its two means, and its weight h."""

    h: sp.Expr
    d: sp.Expr
    h_defined: Statement
    d_defined: Statement


def two_level_fit(notation: Notation, tops: tuple[Term, ...]) -> TwoLevelFit | None:
    """If `tops` are a two-level factor and one term that it crosses, those two."""
    if len(tops) != 2:
        return None
    for term, other in (tops, tops[::-1]):
        if len(term) == 1 and notation.bound(term[0]) == 2:
            return TwoLevelFit(term[0], other)
    return None


class Squares:
    """Writes formulas in the means named `letter`: the observed ones, or for an expectation the true ones.

    It remembers the marginal means and counts that it hands out, and `definitions` gives them in that order.
    """

    def __init__(self, notation: Notation, question: Question, letter: str = "y") -> None:
        self.notation = notation
        self.structure = notation.structure
        self.question = question
        self.letter = letter
        self.n = Margins(notation, "n")
        self._means: dict[sp.Expr, Statement] = {}

    @property
    def cell(self) -> sp.Expr:
        """The mean of one cell."""
        return self.notation.cell("y_bar" if self.letter == "y" else self.letter)

    def mean(self, term: Term) -> sp.Expr:
        """The mean of all the observations in a class of `term`."""
        notation = self.notation
        averaged = notation.other_factors(term)
        if not averaged:
            return self.cell
        name = notation.dotted(f"{self.letter}_bar", term)
        self._means[name] = equal(name, notation.total(notation.cell("n") * self.cell, averaged) / self.n(term))
        return name

    def definitions(self) -> tuple[Statement, ...]:
        return (*self._means.values(), *self.n.definitions())

    def simplest(self, layout: Layout | None, replicates: sp.Expr | None) -> Closed | None:
        """The first form that applies. `replicates` is the count in every cell, if the design is balanced."""
        question = self.question
        if question.rule == "IV" or not self.structure.strata(question.term, question.given):
            return None
        if replicates is not None and (question.free or question.weights.kind in ("equal", "counts")):
            return self._deviations(replicates)
        if question.by_counts:
            patterned = None if layout is None else self._patterned(layout)
            return patterned or self._reduction()
        if layout is not None and layout.empty:
            return None
        return self.yates()

    def _deviations(self, replicates: sp.Expr) -> Closed:
        """Each stratum's effects are signed sums of means, over the subsets of its live factors."""
        notation = self.notation
        sums = []
        hidden = {}
        for stratum in self.structure.strata(self.question.term, self.question.given):
            live = self.structure.live(stratum)
            signed_means = []
            for subset in sorted(subsets(live), key=len, reverse=True):
                dropped = without(live, subset)
                margin = without(stratum, dropped)
                averaged = notation.other_factors(margin)
                mean = balanced_mean(notation, margin, replicates)
                hidden[mean] = equal(mean, notation.total(self.cell, averaged) / notation.count(averaged))
                signed_means.append((-1) ** len(dropped) * mean)
            effect = Plus(*signed_means) if len(signed_means) > 1 else signed_means[0]
            class_size = replicates * notation.count(notation.other_factors(stratum))
            sums.append(class_size * notation.total(effect**2, stratum))
        caption = "The design is balanced, so this is a sum of squared deviations of means:"
        return Closed(caption, sp.Add(*sums), hidden=tuple(hidden.values()))

    def _patterned(self, layout: Layout) -> Closed | None:
        """Main effects in balanced incomplete blocks, and in Latin squares and other orthogonal arrays."""
        term = self.question.term
        tops = self.question.tops
        if len(term) != 1 or any(len(top) > 1 for top in tops):
            return None
        if is_orthogonal(layout):
            return self._orthogonal(layout)
        for blocks in incomplete_blocks(layout):
            if term == (blocks.treatment,) and tops == ((blocks.block,),):
                return self._adjusted_for_blocks(blocks)
        return None

    def _orthogonal(self, layout: Layout) -> Closed:
        term = self.question.term
        r = sp.Symbol(self.notation.spare("ruv"))
        value = r * self.notation.total(Plus(self.mean(term), -self.mean(MEAN)) ** 2, term)
        replication = equal(r, sum(layout.counts or ()) // layout.size(term))
        caption = "The factors are orthogonal, so no adjustment is needed:"
        return Closed(caption, value, (replication, *self.definitions()))

    def _adjusted_for_blocks(self, blocks: IncompleteBlocks) -> Closed:
        """k/(λa) times the sum of Q^2, where Q is a treatment's total less the means of the blocks that it is in."""
        notation = self.notation
        treatment = (blocks.treatment,)
        block = (blocks.block,)
        r, k, together = sp.symbols("r k lambda")
        # In an expectation, Q is already the part that the fixed effects add.
        q = notation.at("Q" if self.letter == "y" else "T", treatment)
        adjusted_total = Plus(r * self.mean(treatment), -notation.total(notation.cell("n") * self.mean(block), block))
        sizes = equal(r, blocks.r), equal(k, blocks.k), equal(together, blocks.together)
        value = k / (together * notation.bound(blocks.treatment)) * notation.total(q**2, treatment)
        caption = "In balanced incomplete blocks the totals adjusted for blocks give it at once:"
        return Closed(caption, value, (equal(q, adjusted_total), *sizes, *self.definitions()))

    def _reduction(self) -> Closed | None:
        """The wide fit, by the term and those given, less the narrow fit, by those given."""
        question = self.question
        wide = maximal((*question.given, question.term))
        narrow = question.tops
        if not narrow:
            value = self.n(MEAN) * self.mean(MEAN) ** 2
            return Closed("", value, self.definitions())
        if len(wide) == len(narrow) == 1:
            value = self._between(wide[0], narrow[0])
            return Closed("Each class counts by its number of observations:", value, self.definitions())
        if len(wide) > 1 and len(narrow) > 1:
            return None
        fit = two_level_fit(self.notation, wide if len(wide) > 1 else narrow)
        return None if fit is None else self._with_two_levels(fit, wide, narrow)

    def _between(self, fine: Term, coarse: Term) -> sp.Expr:
        """The sum of squares between the classes of `fine`, within those of `coarse`."""
        return self.notation.total(self.n(fine) * Plus(self.mean(fine), -self.mean(coarse)) ** 2, fine)

    def harmonic(self, fit: TwoLevelFit) -> Harmonic:
        """The weight h = n_1 n_2/(n_1 + n_2) is the precision of the difference d = ybar_1 - ybar_2."""
        notation = self.notation
        crossed = self.structure.join([fit.factor], fit.other)

        def at_each_level(value: sp.Expr) -> list[sp.Expr]:
            return [value.xreplace({notation.index(fit.factor): sp.S(level)}) for level in (1, 2)]

        n_1, n_2 = at_each_level(self.n(crossed))
        mean_1, mean_2 = at_each_level(self.mean(crossed))
        h = notation.at(notation.spare("hHG"), fit.other)
        d = notation.at(notation.spare("duv"), fit.other)
        return Harmonic(h, d, equal(h, n_1 * n_2 / (n_1 + n_2)), equal(d, Plus(mean_1, -mean_2)))

    def _with_two_levels(self, fit: TwoLevelFit, wide: tuple[Term, ...], narrow: tuple[Term, ...]) -> Closed:
        """`fit` is one of the two fits, and the other is by a single term."""
        total = self.notation.total
        h, d, h_defined, d_defined = self.harmonic(fit)
        # R(factor | other), to which the reduction is brought by adding and taking away sums between classes.
        main_effect = total(h * d, fit.other) ** 2 / total(h, fit.other)
        if len(wide) == 1:
            # The interaction of the two, and whatever the wide term adds to their cells.
            crossed = self.structure.join([fit.factor], fit.other)
            parts = [total(h * d**2, fit.other), -main_effect]
            if wide[0] != crossed:
                parts.append(self._between(wide[0], crossed))
            value = Plus(*parts)
        elif narrow[0] == fit.other:
            value = main_effect
        else:
            # R(factor, other | mean) less R(narrow | mean).
            parts = [main_effect, self._between(fit.other, MEAN)]
            if narrow[0] != MEAN:
                parts.append(-self._between(narrow[0], MEAN))
            value = Plus(*parts)
        caption = "With two levels, each difference has a harmonic weight:"
        return Closed(caption, value, (h_defined, d_defined, *self.definitions()))

    def shares(self) -> Shares | None:
        """The share of each level in the term's means, if the hypothesis is that some independent means are equal."""
        structure = self.structure
        question = self.question
        term = question.term
        compares_one_factor = structure.strata(term, question.given) == [term] and len(structure.live(term)) == 1
        is_saturated = structure.factors in structure.terms
        if not (compares_one_factor and is_saturated and question.weights.kind == "equal"):
            return None
        if question.rule == "III":
            return third_type_shares(self.notation, term)
        return None if self.notation.ragged else Shares(equal_shares(self.notation), ())

    def average(self, weight: sp.Expr, body: sp.Expr, over: Term) -> sp.Expr:
        """The sum of `weight` times `body`, with what does not depend on the indices written in front of it."""
        constant, varying = weight.as_independent(*self.notation.indices(over), as_Add=False)
        return constant * self.notation.total(varying * body, over)

    def precision(self, shares: Shares) -> Statement:
        """The definition of w. The variance of one of the term's unweighted means is that of an observation over w."""
        notation = self.notation
        averaged = notation.other_factors(self.question.term)
        variance = self.average(shares.of(averaged) ** 2, 1 / notation.cell("n"), averaged)
        return equal(notation.at("w", self.question.term), 1 / variance)

    def yates(self) -> Closed | None:
        """The sum of w (m - mbar)^2, where m is an unweighted mean and mbar the mean of those, weighted by w."""
        shares = self.shares()
        if shares is None:
            return None
        notation = self.notation
        term = self.question.term
        live = self.structure.live(term)
        averaged = notation.other_factors(term)
        letter = notation.spare("mMU")
        m = notation.at(letter, term)
        w = notation.at("w", term)
        centre = notation.at(f"{letter}_bar", without(term, live))
        if self.letter != "y" and term == live:
            centre = labelled(f"{letter}_bar", self.structure.name(term))  # A table has one for each of its rows.
        where = (
            equal(centre, notation.total(w * m, live) / notation.total(w, live)),
            equal(m, self.average(shares.of(averaged), self.cell, averaged)),
            self.precision(shares),
            *shares.definitions,
        )
        caption = "This is Yates's weighted squares of means, in which each mean counts by its precision:"
        return Closed(caption, notation.total(w * Plus(m, -centre) ** 2, term), where)


def squared_effects(notation: Notation, question: Question, replicates: sp.Expr) -> sp.Expr:
    """A balanced row's sum of squares at the true means, in fixed effects that sum to zero."""
    structure = notation.structure
    sums = []
    for stratum in structure.strata(question.term, question.given):
        if stratum in (MEAN, *structure.terms) and stratum not in structure.random:
            class_size = replicates * notation.count(notation.other_factors(stratum))
            sums.append(class_size * notation.total(notation.effect(stratum) ** 2, stratum))
    return sp.Add(*sums)


def harmonic_steps(notation: Notation, question: Question) -> list[Step]:
    """The hypothesis of a two-level factor after one term that it crosses."""
    if question.free or not question.by_counts:
        return []
    fit = two_level_fit(notation, (question.term, *question.tops))
    if fit is None or question.term != (fit.factor,) or fit.other == MEAN:
        return []
    squares = Squares(notation, question, "mu")
    harmonic = squares.harmonic(fit)
    difference = harmonic.d_defined.sides[1]
    hypothesis = equal(notation.total(harmonic.h * difference, fit.other), 0)
    form = Form((hypothesis,), where=(harmonic.h_defined, *squares.definitions()))
    return steps_of("With two levels, the differences have harmonic weights:", form)
