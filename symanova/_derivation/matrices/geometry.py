"""A hypothesis in floating point, for evaluating it. Its df were decided exactly beforehand.

The exact matrix of rows.py is for printing, and is costly. A test needs only some basis for the same hypothesis, or
just its projector, which for an ordinary reduction is the difference of two fits and needs no basis at all.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.spaces import (
    RANK_TOLERANCE,
    Floats,
    Projector,
    Space,
    class_sums,
    leading,
    orthonormal,
    third_type,
)
from symanova._derivation.matrices.question import Question
from symanova._derivation.matrices.rows import model_space
from symanova._derivation.statistics.wald import Sizes, WaldForm, WaldFormula
from symanova._design.formula import Term
from symanova._design.layout import Layout


def count_weights(layout: Layout) -> Floats:
    return np.array(layout.counts, dtype=float)


def model_columns(space: Space) -> Floats | None:
    """Independent columns (cells, rank), or None if they would span everything."""
    return None if space.rank == len(space.layout) else space.columns().astype(float)


def projector_of_rows(model: Projector, rows: Floats) -> Projector:
    """The projector whose sum of squares tests rows @ mu = 0 when the variances are equal.

    With P the model's projector and the counts on the diagonal of N, it projects on the columns of P N^-1 L'.
    """
    counts = model.weights
    directions = model(rows.T / counts[:, None])
    return Projector(counts, blocks=((1, orthonormal(np.sqrt(counts)[:, None] * directions)),))


@dataclass(frozen=True)
class Geometry:
    layout: Layout
    question: Question
    df: int
    known_rows: Floats | None = None
    """L for Type IV, which can only be built exactly."""

    @property
    def _model(self) -> Space:
        """Precision weights make the hypothesis a comparison of two fits, the larger of which acts as the model."""
        if self.question.weights.kind == "precision":
            return self._with_term
        return model_space(self.layout)

    @property
    def _given(self) -> Space:
        return Space(self.layout, self.question.given)

    @property
    def _with_term(self) -> Space:
        return Space(self.layout, (*self.question.given, self.question.term))

    @property
    def sizes(self) -> Sizes:
        return Sizes(means=len(self.layout), model=self._model.rank, rank=self.df)

    @cached_property
    def weights(self) -> Floats:
        """Symbolic weights are estimated by the counts."""
        values = self.question.weights.values
        if self.question.free or values is None:
            return count_weights(self.layout)
        return np.array(values, dtype=float)

    def _reduction(self, weights: Floats) -> Projector:
        return self._with_term.projector(weights) - self._given.projector(weights)

    @cached_property
    def rows(self) -> Floats:
        """L, as (df, cells)."""
        if self.known_rows is not None:
            return self.known_rows
        if self.question.rule == "III":
            return self._third_type_rows()
        return self._reduction_rows()

    def _reduction_rows(self) -> Floats:
        """The term's columns less their fit by the given terms, times the weights."""
        roots = np.sqrt(self.weights)[:, None]
        columns = self.layout.indicators(self.question.term).astype(float)
        # At unit length, a class of small weight is not lost in the rounding of the large ones.
        columns /= np.linalg.norm(roots * columns, axis=0)
        residuals = self._reduction(self.weights)(columns)
        return (roots * leading(roots * residuals, self.df)).T

    def _third_type_rows(self) -> Floats:
        model = model_columns(self._model)
        return third_type(
            model=None if model is None else orthonormal(model),
            given=self._given.columns(),
            with_term=self._with_term.columns(),
            higher_gram=self._higher_gram,
        ).T

    def _higher_gram(self, beyond_term: Floats) -> Floats:
        """X2 X2' B, tier by tier as in `rows.third_type`, for an orthonormal B."""
        first_tier, later_tier = self.layout.structure.tiers(self.question.term)
        if not later_tier:
            return self._gram(first_tier, beyond_term)
        # The size of this split is not known beforehand. The eigenvalues are zero for the part of B
        # that is orthogonal to the first tier.
        eigenvalues, eigenvectors = np.linalg.eigh(beyond_term.T @ self._gram(first_tier, beyond_term))
        in_first = eigenvalues > RANK_TOLERANCE * eigenvalues.max(initial=1)
        of_first = self._gram(first_tier, beyond_term @ eigenvectors[:, in_first])
        of_later = self._gram(later_tier, beyond_term @ eigenvectors[:, ~in_first])
        return np.hstack([of_first, of_later])

    def _gram(self, terms: tuple[Term, ...], columns: Floats) -> Floats:
        """X X' columns, for the indicators X of `terms`: each cell gets the total of each class that it is in."""
        totals = np.zeros(columns.shape)
        for term in terms:
            codes = self.layout.classes(term)
            totals += class_sums(codes, columns)[codes]
        return totals

    @cached_property
    def projector(self) -> Projector:
        """Its sum of squares of the observed cell means is the term's."""
        counts = count_weights(self.layout)
        if self.question.rule == "reduction" and np.ptp(self.weights / counts) == 0:
            return self._reduction(counts)
        return projector_of_rows(model_space(self.layout).projector(counts), self.rows)

    def wald(self, notation: Notation, formula: WaldFormula, *, rows: bool = True) -> WaldForm:
        """The formula with its numbers. Without `rows` it has no matrices, which a formula in sums can do without."""
        layout = self.layout
        shares = None
        if formula.about:
            # Its constants are each cell's share of the weight of its class.
            codes = layout.classes(self.question.term)
            shares = self.weights / class_sums(codes, self.weights)[codes]
        table = {notation.index(factor): layout.classes((factor,)) for factor in layout.structure.factors}
        if not rows:
            return WaldForm(formula, rows=np.empty((self.df, 0)), table=table, shares=shares)
        return WaldForm(formula, rows=self.rows, model=model_columns(self._model), table=table, shares=shares)
