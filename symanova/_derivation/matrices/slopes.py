"""Models with covariates, as columns.

A cell stands in for its observations with a few rows of unit variance: one for its mean, and one for each
covariate's spread within it. A term is its factors' classes times at most one covariate. Covariates are measured
values, so ranks here, unlike those of factors, are judged by a tolerance.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from symanova._derivation.algebra.spaces import Floats, third_type
from symanova._derivation.matrices.geometry import count_weights
from symanova._derivation.matrices.question import Question, Weights
from symanova._design.formula import Formula, Term
from symanova._design.layout import Layout
from symanova._design.structure import MEAN, Structure, contains, meet, without

_TOLERANCE = 1e-9


def span(columns: Floats, known: Floats | None = None) -> Floats:
    """An orthonormal basis for what `columns` add to the orthonormal `known`."""
    lengths = np.linalg.norm(columns, axis=0)
    columns = columns[:, lengths > 0] / lengths[lengths > 0]
    # A second pass removes what rounding left of the first.
    for basis in [] if known is None else [known, known]:
        columns = columns - basis @ (basis.T @ columns)
    basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, sizes > _TOLERANCE]


def slope_question(structure: Structure, covariates: Term, term: Term, type: int) -> Question:
    order = (MEAN, *structure.terms)
    if type < 3:
        return Question(term, order[: order.index(term)] if type == 1 else structure.apart(term), type=type)
    # For Type III, as in SAS, only a term with the same covariate can contain another.
    given = tuple(t for t in order if not (contains(t, term) and meet(t, covariates) == meet(term, covariates)))
    return Question(term, given, Weights("equal"), "III", type)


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
    kept: NDArray[np.bool_]
    """Which of each cell's stand-in rows exist. There is none along a direction in which it has no spread."""
    formula: Formula

    @property
    def order(self) -> tuple[Term, ...]:
        return (*[MEAN] * self.formula.intercept, *self.structure.terms)

    def mates(self, term: Term) -> list[Term]:
        """The terms that are one term as the user wrote it: the columns of a polynomial."""
        return [t for t in self.order if self.formula.as_written(t) == self.formula.as_written(term)]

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
        return values[self.kept][:, None] * self.layout.indicators(factors)[self.kept.nonzero()[0]]

    def basis(self, terms: Iterable[Term], known: Floats | None = None, beside: Iterable[Term] = ()) -> Floats:
        """What `terms` add to `known`, which spans the terms `beside`."""
        return span(self.spanning_columns(terms, beside), known)

    def spanning_columns(self, terms: Iterable[Term], beside: Iterable[Term] = ()) -> Floats:
        terms = list(terms)
        blocks = [self.columns(term, self._centres(term, (*terms, *beside))) for term in terms]
        return np.hstack([np.empty((self.kept.sum(), 0)), *blocks])

    @cached_property
    def model(self) -> Floats:
        return self.basis(self.order)

    def spanning(self) -> Floats | None:
        return None if self.model.shape[1] == len(self.model) else self.model

    @cached_property
    def _inverse(self) -> tuple[Floats, Floats, Floats]:
        columns = self.spanning_columns(self.order)
        lengths = np.linalg.norm(columns, axis=0)
        lengths[lengths == 0] = 1.0
        return lengths, columns / lengths, np.linalg.pinv(columns / lengths, rtol=1e-10)

    def lift(self, row: Floats, point: Mapping[str, float], slope: str | None = None) -> Floats | None:
        """A function of the cells' means at `point`, or of their slopes, on the stand-in rows if they estimate it."""
        (lengths, columns, inverse), terms, parts = self._inverse, self.order, []
        for term in terms:
            (factors, own), value = self.split(term), 1.0
            if own:
                k, centred = self.covariates.index(own[0]), self._centres(term, terms)
                value = (
                    point[own[0]]
                    - self.at[own[0]]
                    - centred * float(np.average(self.centres[:, k], weights=self.layout.counts))
                )
            parts.append(row @ self.layout.indicators(factors) * (value if slope is None else own == (slope,)))
        wanted = np.concatenate(parts) / lengths
        weights = wanted @ inverse
        return None if np.abs(weights @ columns - wanted).max() > 1e-7 * np.abs(wanted).max() else weights

    def _centres(self, term: Term, among: Iterable[Term]) -> bool:
        """Centring changes no span that also has the term without its covariate, and it spares digits."""
        return any(contains(other, self.split(term)[0]) and not self.split(other)[1] for other in among)

    def question(self, term: Term, type: int) -> Question:
        written, covariates = self.formula.as_written, self.formula.as_written(self.covariates)
        terms = tuple(dict.fromkeys(map(written, self.structure.terms)))
        asked = slope_question(Structure(written(self.structure.factors), terms), covariates, written(term), type)
        return replace(asked, term=term, given=tuple(t for t in self.order if written(t) in asked.given))

    def tested(self, question: Question) -> Floats:
        """An orthonormal basis for the directions that the row tests."""
        known = self.basis(question.given)
        mates = self.mates(question.term)
        own = self.basis(mates, known, question.given)
        above = [t for mate in mates for t in self.structure.above(mate) if t not in question.given]
        if question.rule != "III" or not above or not own.size:
            return own
        higher = np.hstack([self.columns(term) for term in above])
        return third_type(self.model, known, np.hstack([known, own]), lambda b: higher @ (higher.T @ b))
