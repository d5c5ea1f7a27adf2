"""Hypotheses of a design with covariates, in symbols: about slopes, and about means adjusted to a common value.

A cell has the true mean mu at its own covariate mean x_bar, and a slope phi on each covariate. These and the cell's
sums of squares and products S of the covariates are all that a least-squares fit sees.

A term with a covariate asks about the cells' slopes what its factors would ask about their means. A term without one
asks it about the adjusted means theta = mu - phi (x_bar - x_0). In A*x, the row A:x says that phi_i is the same for
all i, and the Type III row A says that theta_i is. Where the weights of such a comparison have no closed form, the
normal equations are stated instead.
"""

from dataclasses import dataclass, replace

import sympy as sp

from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.algebra.statements import Form, Statement, Step, equal, step
from symanova._derivation.algebra.symbols import Label, Mean, Plus, Times
from symanova._derivation.algebra.values import cell_places
from symanova._derivation.hypotheses import words
from symanova._derivation.hypotheses.general import BY_NORMAL_EQUATIONS, Effect, general_form
from symanova._derivation.hypotheses.hypothesis import ExplicitNull
from symanova._derivation.matrices.question import Question, Weights
from symanova._derivation.matrices.slopes import TermParts, split_term
from symanova._derivation.squares.closed import Squares
from symanova._design.formula import Term
from symanova._design.layout import Layout
from symanova._design.structure import MEAN, Structure, contains, maximal
from symanova._text import listed


@dataclass(frozen=True)
class Slopes:
    """The symbols and the model of a design with covariates."""

    whole: Structure
    """Over factors and covariates alike."""
    covariates: Term
    notation: Notation
    """Of the factors alone."""

    def split(self, term: Term) -> TermParts:
        return split_term(term, self.covariates)

    def letter(self, base: str, *names: str) -> str:
        """With several covariates, a letter has the numbers of those that it is about."""
        if len(self.covariates) == 1:
            return base
        return base + "".join(f"_{self.covariates.index(name) + 1}" for name in names)

    def slope_factors(self, name: str) -> Term:
        """The factors with which the slope on a covariate can vary."""
        of_terms = [parts.factors for parts in map(self.split, self.whole.terms) if parts.covariate == (name,)]
        return self.notation.structure.join(*of_terms)

    def slope(self, name: str) -> sp.Expr:
        return self.notation.at(self.letter("phi", name), self.slope_factors(name))

    def centre(self, name: str) -> sp.Expr:
        return self.notation.cell(self.letter("x_bar", name))

    def spread(self, *names: str) -> sp.Expr:
        """A cell's centred sum of products of two covariates."""
        return self.notation.cell(self.letter("S", *names))

    def _variable(self, name: str) -> sp.Symbol:
        return sp.Symbol(self.letter("x", name))

    def _origin(self, name: str) -> sp.Symbol:
        """The value at which groups are compared."""
        return sp.Symbol(self.letter("x", name) + "_0")

    def adjusted_mean(self) -> Statement:
        """The definition of theta."""
        shifts = [Times(self.slope(name), Plus(self.centre(name), -self._origin(name))) for name in self.covariates]
        return equal(self.notation.cell("theta"), Plus(self.notation.cell("mu"), *(-shift for shift in shifts)))

    def model(self) -> list[Step]:
        caption = ""
        inline = []
        lines = []
        for name in self.covariates:
            caption += "{} stands for the covariate {}. In a cell it has the mean {} and the slope {}. "
            inline += [self._variable(name), Label(name), self.centre(name), self.slope(name)]
            lines.append(Times(self.slope(name), Plus(self._variable(name), -self.centre(name))))
        caption += (
            "{} is a cell's centred sum of squares or products of covariates, and a subscript 0 marks the "
            "value at which groups are compared. The model is"
        )
        model = equal(Mean(sp.Symbol("y")), Plus(self.notation.cell("mu"), *lines))
        return [step(caption, model, inline=[*inline, sp.Symbol("S")])]

    def values(self, layout: Layout, centres: Floats, products: Floats, slopes: Floats) -> dict[sp.Expr, float]:
        """Of the symbols in the hypotheses. Groups are compared at 0.

        `centres` and `slopes` are (cells, covariates), and `products` is (cells, covariates, covariates).
        """
        values = {self._origin(name): 0.0 for name in self.covariates}
        indices = self.notation.indices(layout.structure.factors)
        for cell, places in enumerate(cell_places(layout)):
            in_cell = dict(zip(indices, map(sp.S, places), strict=True))
            for j, name in enumerate(self.covariates):
                values[self.centre(name).xreplace(in_cell)] = float(centres[cell, j])
                values[self.slope(name).xreplace(in_cell)] = float(slopes[cell, j])
                for k, other in enumerate(self.covariates):
                    values[self.spread(name, other).xreplace(in_cell)] = float(products[cell, j, k])
        return values

    def hypothesis(
        self, term: Term, given: tuple[Term, ...], type: int | None, layout: Layout | None, response: str | None
    ) -> ExplicitNull:
        """That of the term after the `given` ones, the mean among them. A `type` says how they are weighted."""
        return _Writer(self, term, type, given, layout).hypothesis(response)


class _Writer:
    """The hypothesis of one term after some others."""

    def __init__(
        self, slopes: Slopes, term: Term, type: int | None, given: tuple[Term, ...], layout: Layout | None
    ) -> None:
        self.slopes = slopes
        self.notation = slopes.notation
        self.structure = slopes.notation.structure
        self.layout = layout
        self.term = term
        self.factors, self.covariate = slopes.split(term)
        self.given = given
        self.equally_weighted = type in (3, 4)
        self.left_out = [other for other in (MEAN, *slopes.whole.terms) if not self._is_fitted(other)]
        self.question = Question(
            self.factors,
            given=self._given_with(self.covariate),
            weights=Weights("equal" if self.equally_weighted else "counts"),
            rule="III" if self.equally_weighted and self.left_out else "reduction",
            type=type,
            free=not self.left_out,
        )
        """What the term's factors ask, of the slopes or of the means."""

    def _is_fitted(self, term: Term) -> bool:
        """Whether the tested term or a given one spans it."""
        covariate = self.slopes.split(term).covariate
        return any(
            contains(other, term) and self.slopes.split(other).covariate == covariate
            for other in (*self.given, self.term)
        )

    def _given_with(self, covariate: Term) -> tuple[Term, ...]:
        """The factors of each given term that has this covariate, or that has none if it is empty."""
        return tuple(parts.factors for parts in map(self.slopes.split, self.given) if parts.covariate == covariate)

    def hypothesis(self, response: str | None) -> ExplicitNull:
        name = ":".join(self.term) if self.covariate else self.structure.name(self.term)
        if self.covariate and self.factors and not self.question.given:
            return self._every_slope_is_zero(name, response)
        df = self.notation.df(self.structure.strata(self.factors, self.question.given))
        if df == 0:
            return ExplicitNull(name, self.term, df=0, text=words.untestable(name), form=Form())
        form = self._about_slopes() if self.covariate else self._about_means()
        return ExplicitNull(name, self.term, df=int(df) if df.is_Integer else df, text=self._text(response), form=form)

    def _every_slope_is_zero(self, name: str, response: str | None) -> ExplicitNull:
        """With no common slope given, as in A/x, separate slopes are set against zero and not against each other."""
        covariate = self.covariate[0]
        text = f"At each level of {listed(self.factors)} the {words.slope_of(response, covariate)} is zero."
        if self.left_out:
            form = self._by_normal_equations()
        else:
            indices = self.notation.indices(self.slopes.slope_factors(covariate))
            form = Form((equal(self.slopes.slope(covariate), 0, each=indices),))
        return ExplicitNull(name, self.term, df=self.notation.count(self.factors), text=text, form=form)

    def _text(self, response: str | None) -> str:
        quantity = words.slope_of(response, self.covariate[0]) if self.covariate else words.mean_of(response)
        claim = words.claim(self.structure, self.layout, self.question, quantity)
        if any(self.slopes.split(term).covariate == self.covariate for term in self.left_out):
            how = "averaging with equal weights" if self.equally_weighted else "pooling by the information in each cell"
            claim += f", {how}"
        text = words.sentence(claim)
        if self.covariate:
            return text
        if self._is_given_a_slope:
            return f"{text} The means are adjusted to a common value of {listed(self.slopes.covariates)}."
        return f"{text} Each cell is taken at its own mean of {listed(self.slopes.covariates)}."

    @property
    def _is_given_a_slope(self) -> bool:
        return any(self.slopes.split(term).covariate for term in self.given)

    @property
    def _pools_by_information(self) -> bool:
        """Whether least squares decides the weights, which then depend on the covariates too."""
        return bool(self.left_out) and not self.equally_weighted

    @property
    def _factors_span_model(self) -> bool:
        return self.structure.spans((*self.question.given, self.factors))

    def _about_means(self) -> Form:
        if not self._is_given_a_slope:
            # The covariates play no part, so this is the hypothesis of a design without them.
            question = replace(self.question, free=self._factors_span_model)
            return self._in_indices(question, Effect("mu", self.structure.factors))
        if self._pools_by_information:
            return self._by_normal_equations()
        question = self.question
        if question.free and not self._factors_span_model:
            question = _with_equal_weights(question)
        form = self._in_indices(question, Effect("theta", self.structure.factors))
        return replace(form, where=(*form.where, self.slopes.adjusted_mean()))

    def _about_slopes(self) -> Form:
        question = self.question
        if self._pools_by_information:
            # If each cell has its own mean, slopes are fitted within cells, and one covariate's are weighted by S.
            if len(self.slopes.covariates) > 1 or self.structure.factors not in (*self.given, MEAN):
                return self._by_normal_equations()
            question = replace(question, weights=Weights("spread"))
        if not self.factors:
            return Form((equal(self._overall_slope(question), 0),))
        if question.rule == "III" or (question.free and not self._factors_span_model):
            question = _with_equal_weights(question)
        name = self.covariate[0]
        return self._in_indices(question, Effect(self.slopes.letter("phi", name), self.slopes.slope_factors(name)))

    def _overall_slope(self, question: Question) -> sp.Expr:
        name = self.covariate[0]
        slope = self.slopes.slope(name)
        if not self.left_out:
            return slope
        if self.equally_weighted:
            factors = self.slopes.slope_factors(name)
            return Squares(self.notation, question).average(1 / self.notation.count(factors), slope, factors)
        return self.notation.total(self.slopes.spread(name, name) * slope, self.structure.factors)

    def _in_indices(self, question: Question, means: Effect) -> Form:
        complete = self.layout is None or not self.layout.empty
        return general_form(self.notation, question, in_effects=False, complete=complete, means=means)

    @property
    def _residual(self) -> sp.Expr:
        return self.notation.cell(self.notation.spare("ruv"))

    def _by_normal_equations(self) -> Form:
        """The residuals from the fit of the given terms are orthogonal to the tested term too.

        A cell has the residual r in its mean, and for each covariate a residual in its slope.
        """
        slopes = self.slopes
        notation = self.notation
        level_tops = maximal(self._given_with(()))
        given_tops = [TermParts(top, ()) for top in level_tops]
        residual_parts = [notation.cell("mu"), *(-notation.effect(top, mark="_tilde") for top in level_tops)]
        slope_residuals = {}
        for name in slopes.covariates:
            tops = maximal(self._given_with((name,)))
            given_tops += [TermParts(top, (name,)) for top in tops]
            fitted_slope = sp.Add(*(notation.dotted(slopes.letter("phi_tilde", name), top) for top in tops))
            slope_residuals[name] = slopes.slope(name) - fitted_slope
            if tops:
                residual_parts.append(-Times(fitted_slope, slopes.centre(name)))
        return Form(
            statements=(self._orthogonal_to(slopes.split(self.term), slope_residuals),),
            conditions=tuple(self._orthogonal_to(top, slope_residuals) for top in given_tops),
            where=(equal(self._residual, Plus(*residual_parts)),),
            lead=BY_NORMAL_EQUATIONS,
        )

    def _orthogonal_to(self, term: TermParts, slope_residuals: dict[str, sp.Expr]) -> Statement:
        """One term's normal equations. A covariate's column meets the residuals between cells and within them."""
        slopes = self.slopes
        notation = self.notation
        product = notation.cell("n") * self._residual
        if term.covariate:
            name = term.covariate[0]
            within_cells = [
                Times(slopes.spread(*sorted((name, other), key=slopes.covariates.index)), residual)
                for other, residual in slope_residuals.items()
            ]
            product = Plus(product * slopes.centre(name), *within_cells)
        return equal(
            notation.total(product, notation.other_factors(term.factors)), 0, each=notation.indices(term.factors)
        )


def _with_equal_weights(question: Question) -> Question:
    """As a plain comparison of averages, which also serves where what is compared does not vary with every factor."""
    return replace(question, rule="reduction", free=False, weights=Weights("equal"))
