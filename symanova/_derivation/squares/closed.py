"""Sums of squares in their simplest forms. Which form applies is read from the structure and the counts."""

from dataclasses import dataclass
from itertools import combinations

import sympy as sp

from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.statements import Form, Statement, Step, equal, steps_of
from symanova._derivation.algebra.symbols import DOT, Plus, indexed
from symanova._derivation.hypotheses.averages import equal_shares, third_type_shares
from symanova._derivation.hypotheses.general import Margins
from symanova._derivation.matrices.question import Question
from symanova._design.formula import Term
from symanova._design.incomplete import incomplete_blocks, is_orthogonal
from symanova._design.layout import Layout
from symanova._design.structure import MEAN, maximal, without


def subsets(term: Term) -> list[Term]:
    return [subset for size in range(len(term) + 1) for subset in combinations(term, size)]


@dataclass(frozen=True)
class Closed:
    caption: str
    value: sp.Expr
    where: tuple[Statement, ...] = ()
    """Each in terms of later ones."""
    hidden: tuple[Statement, ...] = ()
    """Definitions that the legend's words already give."""

    def written_out(self) -> sp.Expr:
        value = self.value
        for line in (*self.where, *self.where[::-1], *self.where, *self.hidden):
            value = value.xreplace({line.sides[0]: line.sides[1]})
        return value.replace(Plus, sp.Add)


def two_levels(notation: Notation, tops: tuple[Term, ...]) -> tuple[str, Term] | None:
    """If `tops` are a two-level factor and one term that it crosses, those two."""
    for own, other in (tops, tops[::-1]) if len(tops) == 2 else ():
        if len(own) == 1 and notation.bound(own[0]) == 2:
            return own[0], other
    return None


class Squares:
    """Writes formulas in the means named `letter`: the observed ones, or for an expectation the true ones."""

    def __init__(self, notation: Notation, question: Question, letter: str = "y") -> None:
        self.notation, self.structure, self.question, self.letter = notation, notation.structure, question, letter
        self.n, self._means = Margins(notation, "n"), dict[sp.Expr, Statement]()

    @property
    def cell(self) -> sp.Expr:
        return self.notation.cell("y_bar" if self.letter == "y" else self.letter)

    def mean(self, term: Term) -> sp.Expr:
        """Of all the observations in a class."""
        notation = self.notation
        if not notation.rest(term):
            return self.cell
        name = notation.dotted(f"{self.letter}_bar", term)
        self._means[name] = equal(
            name, notation.total(notation.cell("n") * self.cell, notation.rest(term)) / self.n(term)
        )
        return name

    def definitions(self) -> tuple[Statement, ...]:
        return (*self._means.values(), *self.n.definitions())

    def deviations(self, replicates: sp.Expr) -> Closed:
        """Each stratum's effects are signed sums of means, over the subsets of its live factors."""
        notation, structure, parts, hidden = self.notation, self.structure, [], {}

        def outs(live: Term) -> list[Term]:
            return [without(live, kept) for kept in sorted(subsets(live), key=len, reverse=True)]

        def mean(term: Term) -> sp.Expr:
            marks = [notation.index(f) if f in term else DOT for f in structure.factors] + [DOT] * (replicates != 1)
            name, rest = indexed("y_bar", *marks), notation.rest(term)
            hidden[name] = equal(name, notation.total(self.cell, rest) / notation.count(rest))
            return name

        for stratum in structure.strata(self.question.term, self.question.given):
            signed = [(-1) ** len(out) * mean(without(stratum, out)) for out in outs(structure.live(stratum))]
            effect = Plus(*signed) if len(signed) > 1 else signed[0]
            parts.append(replicates * notation.count(notation.rest(stratum)) * notation.total(effect**2, stratum))
        return Closed(
            "The design is balanced, so this is a sum of squared deviations of means:",
            sp.Add(*parts),
            (),
            (*hidden.values(),),
        )

    def between(self, fine: Term, coarse: Term) -> sp.Expr:
        return self.notation.total(self.n(fine) * Plus(self.mean(fine), -self.mean(coarse)) ** 2, fine)

    def harmonic(self, factor: str, other: Term) -> tuple[sp.Expr, sp.Expr, tuple[Statement, ...]]:
        """The weight and the difference of the factor's two levels in each class of `other`, and their definitions."""
        notation, both = self.notation, self.structure.join([factor], other)
        n, y = (
            [part.xreplace({notation.index(factor): sp.S(k)}) for k in (1, 2)]
            for part in (self.n(both), self.mean(both))
        )
        h, d = notation.at("h", other), notation.at("d", other)
        return h, d, (equal(h, n[0] * n[1] / (n[0] + n[1])), equal(d, Plus(y[0], -y[1])))

    def reduction(self) -> Closed | None:
        """Where each of the two fits is an average over classes, or such an average and one two-level factor."""
        question, total = self.question, self.notation.total
        wide, narrow = maximal((*question.given, question.term)), question.tops
        if not narrow:
            return Closed("", self.n(MEAN) * self.mean(MEAN) ** 2, self.definitions())
        if len(wide) == len(narrow) == 1:
            return Closed(
                "Each class counts by its number of observations:", self.between(wide[0], narrow[0]), self.definitions()
            )
        pair = two_levels(self.notation, wide if len(narrow) == 1 else narrow)
        if pair is None or min(len(wide), len(narrow)) > 1:
            return None
        (factor, other), (h, d, named) = pair, self.harmonic(*pair)
        value, both = total(h * d, other) ** 2 / total(h, other), self.structure.join([factor], other)
        if len(wide) == 1:
            value = Plus(total(h * d**2, other), -value, *([] if wide[0] == both else [self.between(wide[0], both)]))
        elif narrow[0] != other:
            value = Plus(value, self.between(other, MEAN), *([-self.between(narrow[0], MEAN)] if narrow[0] else []))
        return Closed("With two levels, each difference has a harmonic weight:", value, (*named, *self.definitions()))

    def shares(self) -> tuple[dict[str, sp.Expr], tuple[Statement, ...]] | None:
        """The share of each level in the term's means, if the hypothesis is that some independent means are equal."""
        notation, structure, question = self.notation, self.structure, self.question
        simple = (
            structure.strata(question.term, question.given) == [question.term]
            and len(structure.live(question.term)) == 1
        )
        if not simple or structure.factors not in structure.terms or question.weights.kind != "equal":
            return None
        if question.rule == "III":
            return third_type_shares(notation, question.term)
        return None if notation.ragged else (equal_shares(notation), ())

    def average(self, weight: sp.Expr, body: sp.Expr, over: Term) -> sp.Expr:
        outside, inside = weight.as_independent(*self.notation.indices(over), as_Add=False)
        return outside * self.notation.total(inside * body, over)

    def yates(self) -> Closed | None:
        if (found := self.shares()) is None:
            return None
        notation, term = self.notation, self.question.term
        live, rest = self.structure.live(term), notation.rest(term)
        share, m, w = sp.Mul(*(found[0][f] for f in rest)), notation.at("m", term), notation.at("w", term)
        centre = notation.at("m_bar", without(term, live))
        where = (
            equal(centre, notation.total(w * m, live) / notation.total(w, live)),
            equal(m, self.average(share, self.cell, rest)),
            equal(w, 1 / self.average(share**2, 1 / notation.cell("n"), rest)),
        )
        caption = "This is Yates's weighted squares of means, in which each mean counts by its precision:"
        return Closed(caption, notation.total(w * Plus(m, -centre) ** 2, term), (*where, *found[1]))

    def patterned(self, layout: Layout) -> Closed | None:
        """Main effects in balanced incomplete blocks, and in Latin squares and other orthogonal arrays."""
        notation, question, (r, k, meets) = self.notation, self.question, sp.symbols("r k lambda")
        term = question.term
        if len(term) != 1 or any(len(top) > 1 for top in question.tops):
            return None
        if is_orthogonal(layout):
            value = r * notation.total(Plus(self.mean(term), -self.mean(MEAN)) ** 2, term)
            size = equal(r, sum(layout.counts or ()) // layout.size(term))
            return Closed("The factors are orthogonal, so no adjustment is needed:", value, (size, *self.definitions()))
        for blocks in (
            b for b in incomplete_blocks(layout) if (term, question.tops) == ((b.treatment,), ((b.block,),))
        ):
            q, block = notation.at("Q", term), (blocks.block,)
            adjusted = Plus(r * self.mean(term), -notation.total(notation.cell("n") * self.mean(block), block))
            sizes = equal(r, blocks.r), equal(k, blocks.k), equal(meets, blocks.together)
            value = k / (meets * notation.bound(term[0])) * notation.total(q**2, term)
            caption = "In balanced incomplete blocks the totals adjusted for blocks give it at once:"
            return Closed(caption, value, (equal(q, adjusted), *sizes, *self.definitions()))
        return None

    def simplest(self, layout: Layout | None, replicates: sp.Expr | None) -> Closed | None:
        question = self.question
        if question.rule == "IV" or not self.structure.strata(question.term, question.given):
            return None
        if replicates is not None and (question.free or question.weights.kind in ("equal", "counts")):
            return self.deviations(replicates)
        if question.by_counts:
            return (layout is not None and self.patterned(layout)) or self.reduction()
        return self.yates() if layout is None or not layout.empty else None


def harmonic_steps(notation: Notation, question: Question) -> list[Step]:
    """The hypothesis of a two-level factor after one term that it crosses."""
    pair = two_levels(notation, (question.term, *question.tops))
    if pair is None or (pair[0],) != question.term or question.free or not question.by_counts or not pair[1]:
        return []
    squares = Squares(notation, question, "mu")
    h, _, (weight, difference) = squares.harmonic(*pair)
    form = Form((equal(notation.total(h * difference.sides[1], pair[1]), 0),), where=(weight, *squares.definitions()))
    return steps_of("With two levels, the differences have harmonic weights:", form)
