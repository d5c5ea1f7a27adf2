"""Hypotheses in models with covariates.

A cell stands in for its observations with a few rows of unit variance: one for its mean, and one for each
covariate's spread within it. A term is its factors' classes times at most one covariate. Covariates are measured
values, so ranks here, unlike those of factors, are judged by a tolerance.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp

from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.spaces import Floats, third_type
from symanova._derivation.algebra.statements import Form, equal
from symanova._derivation.algebra.symbols import Label, Mean, labelled
from symanova._derivation.hypotheses import readable, words
from symanova._derivation.hypotheses.hypothesis import ExplicitHypothesis
from symanova._derivation.matrices.geometry import count_weights
from symanova._derivation.matrices.question import Question, Weights
from symanova._design.formula import Term
from symanova._design.layout import Layout
from symanova._design.structure import MEAN, Structure, contains, meet, without
from symanova._text import listed

_TOLERANCE = 1e-9
_MOST_EFFECTS = 80


def span(columns: Floats, known: Floats | None = None) -> Floats:
    """An orthonormal basis for what `columns` add to the orthonormal `known`."""
    lengths = np.linalg.norm(columns, axis=0)
    columns = columns[:, lengths > 0] / lengths[lengths > 0]
    # A second pass removes what rounding left of the first.
    for basis in [] if known is None else [known, known]:
        columns = columns - basis @ (basis.T @ columns)
    basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, sizes > _TOLERANCE]


@dataclass(frozen=True, eq=False)
class SlopeModel:
    structure: Structure
    """Over factors and covariates alike."""
    layout: Layout
    covariates: Term
    centres: Floats
    """Each covariate's mean in each cell, less the value at which groups are compared."""
    spreads: Floats
    """For each cell, a factor R of the covariates' sums of squares and products R'R."""
    at: Mapping[str, float]

    def split(self, term: Term) -> tuple[Term, Term]:
        return without(term, self.covariates), meet(term, self.covariates)

    def columns(self, term: Term, centred: bool = False) -> Floats:
        factors, covariate = self.split(term)
        counts, size = count_weights(self.layout), len(self.covariates)
        values = np.zeros((len(counts), 1 + size))
        values[:, 0] = 1.0
        if covariate:
            k = self.covariates.index(covariate[0])
            values[:, 0] = self.centres[:, k] - centred * np.average(self.centres[:, k], weights=counts)
            values[:, 1:] = self.spreads[:, :, k]
        values[:, 0] *= np.sqrt(counts)
        return values.reshape(-1, 1) * np.repeat(self.layout.indicators(factors), 1 + size, axis=0)

    def basis(self, terms: Iterable[Term], known: Floats | None = None, beside: Iterable[Term] = ()) -> Floats:
        """What `terms` add to `known`, which spans the terms `beside`."""
        terms = list(terms)
        plain = [term for term in (*terms, *beside) if not self.split(term)[1]]
        # Centring changes no span that also has the term without its covariate, and it spares digits.
        blocks = [self.columns(term, any(contains(p, self.split(term)[0]) for p in plain)) for term in terms]
        return span(np.hstack(blocks), known)

    @cached_property
    def model(self) -> Floats:
        return self.basis((MEAN, *self.structure.terms))

    def question(self, term: Term, type: int) -> Question:
        order = (MEAN, *self.structure.terms)
        if type < 3:
            return Question(term, order[: order.index(term)] if type == 1 else self.structure.apart(term), type=type)
        # For Type III, as in SAS, only a term with the same covariate can contain another.
        given = tuple(t for t in order if not (contains(t, term) and self.split(t)[1] == self.split(term)[1]))
        return Question(term, given, Weights("equal"), "III", type)

    def tested(self, question: Question) -> Floats:
        """An orthonormal basis for the directions that the row tests."""
        known = self.basis(question.given)
        own = self.basis([question.term], known, question.given)
        above = [t for t in self.structure.above(question.term) if t not in question.given]
        if question.rule != "III" or not above or not own.size:
            return own
        higher = np.hstack([self.columns(term) for term in above])
        return third_type(self.model, known, np.hstack([known, own]), lambda b: higher @ (higher.T @ b))

    @cached_property
    def _notation(self) -> Notation:
        return Notation(self.layout.structure)

    def _effects(self, term: Term) -> list[sp.Expr]:
        factors, covariate = self.split(term)
        letter = "b" if covariate else self._notation.effect_name(factors)
        return [labelled(letter, *covariate, *labels) for labels in self.layout.labels(factors)]

    def _equation(self) -> Form:
        def part(term: Term) -> sp.Expr:
            factors, covariate = self.split(term)
            if not covariate:
                return self._notation.effect(term)
            slope = sp.Indexed(sp.IndexedBase("b"), Label(covariate[0]), *self._notation.indices(factors))
            origin = self.at[covariate[0]]
            return slope * (Label(covariate[0]) - (sp.Float(origin) if origin else 0))

        return Form(where=(equal(Mean(sp.Symbol("y")), sp.Add(*map(part, (MEAN, *self.structure.terms)))),))

    def hypothesis(self, question: Question, tested: Floats, response: str | None) -> ExplicitHypothesis:
        term, df = question.term, tested.shape[1]
        name = ":".join(term) if self.split(term)[1] else self.layout.structure.name(term)
        if df == 0:
            return ExplicitHypothesis(name, term, 0, words.untestable(name), Form())
        terms = [term, *(t for t in self.structure.terms if t != term and t not in question.given)]
        symbols, form, entries = [effect for t in terms for effect in self._effects(t)], Form(), None
        if len(symbols) <= _MOST_EFFECTS:
            own = len(self._effects(term))
            entries, pivots = readable.echelon_of_floats(
                tested.T @ np.hstack([self.columns(t) for t in terms]), range(own)
            )
            lines = readable.chains(entries[: len(pivots)], [np.zeros(len(symbols), dtype=bool)] * len(pivots))
            form = replace(self._equation(), statements=readable.written(lines, symbols))
        return ExplicitHypothesis(name, term, df, self._words(question, response), form)

    def _words(self, question: Question, response: str | None) -> str:
        factors, covariate = self.split(question.term)
        same = tuple(self.split(t)[0] for t in question.given if self.split(t)[1] == covariate)
        others = [t for t in self.structure.terms if t != question.term and t not in question.given]
        higher = [t for t in others if self.split(t)[1] == covariate]
        inner = replace(question, term=factors, given=same, free=not higher)
        if covariate:
            quantity = f"slope of {response or 'the response'} on {covariate[0]}"
            if not same:
                which = "the overall" if not factors else f"for each {listed(factors)}, the"
                averaged = "equally" if question.rule == "III" else "by the information in each"
                pooled = f", averaging the separate slopes {averaged}" if higher else ""
                ignored = [self.structure.name(t) for t in others if not self.split(t)[1]]
                mixed = f", without allowing for {listed(ignored)}" if ignored else ""
                return words.sentence(f"{which} {quantity} is zero{pooled}{mixed}")
            return words.sentence(words.claim(self.layout.structure, self.layout, inner, quantity))
        text = words.in_words(self.layout.structure, self.layout, inner, words.mean_of(response))
        return " ".join([text, *(self._compared_at(x, question) for x in self.covariates)])

    def _compared_at(self, covariate: str, question: Question) -> str:
        sloped = [t for t in self.structure.terms if covariate in t]
        separate = [t for t in sloped if contains(t, question.term)]
        if not any(t in question.given for t in sloped):
            return f"Each group is taken at its own mean of {covariate}, so differences in {covariate} are mixed in."
        if any(t in question.given for t in separate):
            return f"The groups are compared at {covariate} = {self.at[covariate]:.6g}."
        if separate:
            return (
                f"The groups are compared at equal {covariate} through a common slope; if their slopes differ, "
                "the equation's coefficients on the slopes give the values at which they are compared."
            )
        return f"The groups are compared at equal {covariate}; the lines are parallel, so any value will do."
