"""Hypotheses of a design with covariates, in symbols: about slopes, and about means adjusted to a common value.

A cell has the true mean mu at its own covariate mean, and a slope b on each covariate. These two and the cell's
sums of squares and products S of the covariates are all that a least-squares fit sees.
"""

from dataclasses import dataclass, replace

import sympy as sp

from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.algebra.statements import Form, Statement, Step, equal, step
from symanova._derivation.algebra.symbols import Label, Mean, Plus, Times
from symanova._derivation.algebra.values import cell_places
from symanova._derivation.hypotheses import words
from symanova._derivation.hypotheses.general import general_form
from symanova._derivation.hypotheses.hypothesis import ExplicitNull, Null
from symanova._derivation.matrices.question import Question, Weights
from symanova._derivation.matrices.slopes import slope_question
from symanova._derivation.squares.closed import Squares
from symanova._design.formula import Term
from symanova._design.layout import Layout
from symanova._design.structure import MEAN, Structure, contains, maximal, meet, without
from symanova._text import listed


@dataclass(frozen=True)
class Slopes:
    whole: Structure
    """Over factors and covariates alike."""
    covariates: Term
    notation: Notation
    """Of the factors alone."""

    def split(self, term: Term) -> tuple[Term, Term]:
        return without(term, self.covariates), meet(term, self.covariates)

    def _letter(self, base: str, *names: str) -> str:
        return base + "".join(f"_{self.covariates.index(x) + 1}" for x in names) * (len(self.covariates) > 1)

    def _scope(self, covariate: Term) -> Term:
        return self.notation.structure.join(
            *(self.split(t)[0] for t in self.whole.terms if self.split(t)[1] == covariate)
        )

    def _slope(self, x: str) -> sp.Expr:
        return self.notation.at(self._letter("phi", x), self._scope((x,)))

    def _centre(self, x: str) -> sp.Expr:
        return self.notation.cell(self._letter("x_bar", x))

    def model(self) -> list[Step]:
        lines = [
            Times(self._slope(x), Plus(sp.Symbol(self._letter("x", x)), -self._centre(x))) for x in self.covariates
        ]
        legend = "".join(
            "{} stands for the covariate {}. In a cell it has the mean {} and the slope {}. " for _ in self.covariates
        )
        inline = [
            part
            for x in self.covariates
            for part in (sp.Symbol(self._letter("x", x)), Label(x), self._centre(x), self._slope(x))
        ]
        return [
            step(
                legend + "{} is a cell's centred sum of squares or products of covariates, and a subscript 0 marks the "
                "value at which groups are compared. The model is",
                equal(Mean(sp.Symbol("y")), Plus(self.notation.cell("mu"), *lines)),
                inline=[*inline, sp.Symbol("S")],
            )
        ]

    def values(self, layout: Layout, centres: Floats, products: Floats, slopes: Floats) -> dict[sp.Expr, float]:
        """Of the symbols in the hypotheses, from arrays by cell and covariate. Groups are compared at 0."""
        found, indices = (
            {sp.Symbol(self._letter("x", x) + "_0"): 0.0 for x in self.covariates},
            self.notation.indices(layout.structure.factors),
        )
        for cell, places in enumerate(cell_places(layout)):
            own = dict[sp.Expr, float]()
            for j, x in enumerate(self.covariates):
                own |= {self._centre(x): centres[cell, j], self._slope(x): slopes[cell, j]}
                own |= {
                    self.notation.cell(self._letter("S", x, z)): products[cell, j, k]
                    for k, z in enumerate(self.covariates)
                }
            found |= {
                atom.xreplace(dict(zip(indices, map(sp.S, places), strict=True))): float(value)
                for atom, value in own.items()
            }
        return found

    def _adjusted(self) -> Statement:
        shifts = (
            Times(self._slope(x), Plus(self._centre(x), -sp.Symbol(self._letter("x", x) + "_0")))
            for x in self.covariates
        )
        return equal(self.notation.cell("theta"), Plus(self.notation.cell("mu"), *(-shift for shift in shifts)))

    def _implicit(self, term: Term, given: tuple[Term, ...]) -> Form:
        notation, tops = (
            self.notation,
            [
                (f, x)
                for x in ((), *zip(self.covariates))
                for f in maximal(f for f, own in map(self.split, given) if own == x)
            ],
        )
        fits = {
            x: sp.Add(*(notation.dotted(self._letter("phi_tilde", x), f) for f, own in tops if own == (x,)))
            for x in self.covariates
        }
        r, n = notation.cell("r"), notation.cell("n")

        def balance(factors: Term, own: Term) -> Statement:
            spread = (
                Times(
                    notation.cell(self._letter("S", *sorted((*own, x), key=self.covariates.index))),
                    self._slope(x) - fits[x],
                )
                for x in self.covariates
            )
            body = Plus(n * self._centre(own[0]) * r, *spread) if own else n * r
            return equal(notation.total(body, notation.rest(factors)), 0, each=notation.indices(factors))

        level = [-notation.effect(f, mark="_tilde") for f, own in tops if not own]
        residual = Plus(
            notation.cell("mu"), *level, *(-Times(fit, self._centre(x)) for x, fit in fits.items() if fit != 0)
        )
        lead = "when the marked effects solve the normal equations"
        return Form((balance(*self.split(term)),), tuple(balance(*top) for top in tops), (equal(r, residual),), lead)

    def hypothesis(
        self, term: Term, type: int | None, given: tuple[Term, ...], layout: Layout | None, response: str | None
    ) -> Null:
        notation, whole, (factors, own) = self.notation, self.whole, self.split(term)
        order = (MEAN, *whole.terms)
        given = (MEAN, *given) if type is None else slope_question(whole, self.covariates, term, type).given
        same = tuple(f for f, x in map(self.split, given) if x == own)
        left = [
            t
            for t in order
            if t != term and not any(contains(u, t) and self.split(u)[1] == self.split(t)[1] for u in (*given, term))
        ]
        third, scope = type in (3, 4), self._scope(own) if own else notation.structure.factors
        question = Question(
            factors,
            same,
            Weights("equal" if third else "counts"),
            "III" if third and left else "reduction",
            type,
            not left,
        )
        quantity = f"slope of {response or 'the response'} on {own[0]}" if own else words.mean_of(response)
        means, named, where = (
            (self._letter("phi", *own) if own else "theta", scope),
            () if own else (self._adjusted(),),
            "",
        )
        closed = third or not left
        if not own and not any(self.split(t)[1] for t in given):
            means, named, closed, where = (
                ("mu", scope),
                (),
                True,
                f" Each cell is taken at its own mean of {listed(self.covariates)}.",
            )
            question = replace(question, free=notation.structure.spans((*same, factors)))
        elif not own:
            where = f" The means are adjusted to a common value of {listed(self.covariates)}."
        elif not closed and len(self.covariates) == 1 and notation.structure.factors in (*given, MEAN):
            question, closed = replace(question, weights=Weights("spread")), True
        if own and factors and not same:
            text = f"At each level of {listed(factors)} the {quantity} is zero."
            form = (
                self._implicit(term, given)
                if left
                else Form((equal(self._slope(own[0]), 0, each=notation.indices(scope)),))
            )
            return ExplicitNull(":".join(term), term, notation.count(factors), text, form)
        if own and not factors:
            over = (
                Squares(notation, question).average(1 / notation.count(scope), self._slope(own[0]), scope)
                if third
                else notation.total(notation.cell("S") * self._slope(own[0]), notation.structure.factors)
            )
            form = Form((equal(over if left else self._slope(own[0]), 0),))
        else:
            if (question.rule == "III" and own) or (question.free and not notation.structure.spans((*same, factors))):
                question = replace(question, rule="reduction", free=False, weights=Weights("equal"))
            form = general_form(
                notation, question, in_effects=False, complete=layout is None or not layout.empty, means=means
            )
        form = replace(form, where=(*form.where, *named)) if closed else self._implicit(term, given)
        text = words.sentence(words.claim(notation.structure, layout, question, quantity))
        if left:
            how = "averaging with equal weights" if third else "pooling by the information in each cell"
            text = f"{text[:-1]}, {how}." if any(self.split(t)[1] == own for t in left) else text
        df = notation.df(notation.structure.strata(factors, same))
        name = ":".join(term) if own else notation.structure.name(term)
        return ExplicitNull(name, term, int(df) if df.is_Integer else df, text + where, form)
