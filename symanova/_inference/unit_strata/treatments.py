"""The fixed terms as directions in the space of the fixed model.

The model has r dimensions, and an orthonormal basis X on the observations. A vector of r coefficients stands for the
fitted values X b, so lengths and angles are those of the observations. A term's own contrasts are what its columns add
to those of its margins: for A:B, what it adds to the mean, A and B.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from symanova._derivation.algebra.spaces import Floats, complement, orthonormal, span
from symanova._derivation.hypotheses.terms import MeansNull, rows_of
from symanova._design.formula import Term
from symanova._design.structure import MEAN, contains, maximal
from symanova._inference.means.covariates import CovariateMeanModel
from symanova._inference.means.model import CellMeanModel


class Treatment(NamedTuple):
    """A fixed term as the user wrote it, so all the powers of a polynomial are one."""

    factors: Term
    """Its variables, with any parents that the data show."""
    degree: int
    """The number of variables that it was written with. R fits the terms in this order."""
    margins: Floats
    """An orthonormal basis (r, dimensions) for the terms that it contains."""
    own: Floats
    """The same for its own contrasts."""


class Treatments:
    def __init__(self, mean_model: CellMeanModel) -> None:
        self.mean_model = mean_model
        self._roots = np.sqrt(mean_model.n)[:, None]

    @cached_property
    def basis(self) -> Floats:
        """X, on the mean model's estimates once those are scaled to unit variance: (estimates, r)."""
        columns = self.mean_model.columns()
        return np.eye(len(self._roots)) if columns is None else orthonormal(self._roots * columns)

    @property
    def _model_terms(self) -> list[Term]:
        mean = [MEAN] if self.mean_model.formula.intercept else []
        return [*mean, *self.mean_model.structure.terms]

    def _columns(self, terms: Sequence[Term], beside: Iterable[Term] = ()) -> Floats:
        if isinstance(self.mean_model, CovariateMeanModel):
            columns = self.mean_model.model.spanning_columns(terms, beside)
        else:
            columns = self._roots * self.mean_model.layout.indicators(*maximal(terms))
        return self.basis.T @ columns

    @cached_property
    def terms(self) -> list[Treatment]:
        """In the formula's order."""
        as_written = self.mean_model.formula.as_written
        return [self._treatment(factors) for factors in dict.fromkeys(map(as_written, self.mean_model.structure.terms))]

    def _treatment(self, factors: Term) -> Treatment:
        formula = self.mean_model.formula
        within = [term for term in self._model_terms if contains(factors, formula.as_written(term))]
        powers = [term for term in within if formula.as_written(term) == factors]
        lower = [term for term in within if term not in powers]
        margins = span(self._columns(lower))
        if len(within) == len(self._model_terms):
            own = complement(margins)  # The same as below, and quicker for a term of many levels.
        else:
            own = span(self._columns(powers, beside=lower), known=margins)
        # A term that the data show to be nested has gained its parents since it was written.
        live = self.mean_model.structure.live(powers[0])
        spellings = [term for term in formula.terms if contains(powers[0], term) and contains(term, live)]
        degree = min((len(formula.as_written(term)) for term in spellings), default=len(factors))
        return Treatment(factors, degree, margins, own)

    def not_containing(self, tested: Treatment) -> list[Treatment]:
        """What a term is adjusted for in Type II."""
        return [other for other in self.terms if not contains(other.factors, tested.factors)]

    @cached_property
    def in_sequence(self) -> list[Treatment]:
        return sorted(self.terms, key=lambda treatment: treatment.degree)

    def of_rows(self, rows: Floats) -> Floats:
        """From functions of the estimates (k, estimates) to functions of the coefficients (r, k)."""
        return self.basis.T @ (rows.T / self._roots)

    def as_rows(self, functions: Floats) -> Floats:
        """Back again, as least squares would weight the estimates."""
        return (self._roots * (self.basis @ functions)).T

    def of_null(self, null: MeansNull) -> Floats:
        """An orthonormal basis (r, df) for the functions that a hypothesis sets to 0."""
        return orthonormal(self.of_rows(rows_of(null)))

    def of_estimates(self, estimates: Floats) -> Floats:
        """The coefficients (r,) of the least-squares fit to some values of the estimates."""
        return self.basis.T @ (self._roots[:, 0] * estimates)

    @cached_property
    def slopes(self) -> Floats:
        """An orthonormal basis (r, dimensions) for the own contrasts of the terms that have a covariate."""
        factors = self.mean_model.layout.structure.factors
        owns = [treatment.own for treatment in self.terms if not contains(factors, treatment.factors)]
        return span(np.hstack([np.empty((self.basis.shape[1], 0)), *owns]))
