"""A hypothesis in floating point, for evaluating it. Every dimension here was decided exactly beforehand."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.spaces import Floats, Projector, Space, class_sums, leading, orthonormal, third_type
from symanova._derivation.matrices.question import Question
from symanova._derivation.matrices.rows import model_space
from symanova._derivation.statistics.wald import WaldForm, WaldFormula
from symanova._design.formula import Term
from symanova._design.layout import Layout


def count_weights(layout: Layout) -> Floats:
    return np.array(layout.counts, dtype=float)


def model_columns(space: Space) -> Floats | None:
    """Independent columns, or None if they would span everything."""
    return None if space.rank == len(space.layout) else space.columns().astype(float)


def projector_of_rows(model: Projector, rows: Floats) -> Projector:
    """The projector whose sum of squares tests rows @ mu = 0 when the variances are equal."""
    counts = model.weights
    best = model(rows.T / counts[:, None])
    return Projector(counts, blocks=((1, orthonormal(np.sqrt(counts)[:, None] * best)),))


@dataclass(frozen=True)
class Geometry:
    layout: Layout
    question: Question
    df: int
    known_rows: Floats | None = None

    @property
    def _model(self) -> Space:
        """Precision weights make the hypothesis a comparison of two fits, the larger of which acts as the model."""
        if self.question.weights.kind == "precision":
            return Space(self.layout, (*self.question.given, self.question.term))
        return model_space(self.layout)

    @property
    def sizes(self) -> tuple[int, int, int]:
        return len(self.layout), self._model.rank, self.df

    @cached_property
    def weights(self) -> Floats:
        """Symbolic weights are estimated by the counts."""
        values = self.question.weights.values
        return count_weights(self.layout) if self.question.free or values is None else np.array(values, dtype=float)

    def _reduction(self, weights: Floats) -> Projector:
        given = self.question.given
        wider, narrower = Space(self.layout, (*given, self.question.term)), Space(self.layout, given)
        return wider.projector(weights) - narrower.projector(weights)

    def _higher(self, rest: Floats) -> Floats:
        """The directions of the hypotheses of the terms above, from the orthonormal `rest` of the model."""

        def spread(terms: tuple[Term, ...], b: Floats) -> Floats:
            return sum((class_sums(codes, b)[codes] for codes in map(self.layout.classes, terms)), np.zeros(b.shape))

        first, later = self.layout.structure.tiers(self.question.term)
        if not later:
            return spread(first, rest)
        sizes, vectors = np.linalg.eigh(rest.T @ spread(first, rest))
        seen = sizes > 1e-9 * sizes.max(initial=1)
        return np.hstack([spread(first, rest @ vectors[:, seen]), spread(later, rest @ vectors[:, ~seen])])

    @cached_property
    def rows(self) -> Floats:
        layout, question = self.layout, self.question
        if self.known_rows is not None:
            return self.known_rows
        if question.rule == "III":
            model = model_columns(self._model)
            return third_type(
                None if model is None else orthonormal(model),
                Space(layout, question.given).columns(),
                Space(layout, (*question.given, question.term)).columns(),
                self._higher,
            ).T
        roots = np.sqrt(self.weights)[:, None]
        own = layout.indicators(question.term).astype(float)
        own /= np.linalg.norm(roots * own, axis=0)
        return (roots * leading(roots * self._reduction(self.weights)(own), self.df)).T

    @cached_property
    def projector(self) -> Projector:
        counts = count_weights(self.layout)
        if self.question.rule == "reduction" and np.ptp(self.weights / counts) == 0:
            return self._reduction(counts)
        return projector_of_rows(model_space(self.layout).projector(counts), self.rows)

    def wald(self, notation: Notation, formula: WaldFormula, *, rows: bool = True) -> WaldForm:
        """Without `rows` it has no matrices, which a formula in sums can do without."""
        layout, shares = self.layout, None
        if formula.about:
            codes = layout.classes(self.question.term)
            shares = self.weights / class_sums(codes, self.weights)[codes]
        table = {notation.index(factor): layout.classes((factor,)) for factor in layout.structure.factors}
        if not rows:
            return WaldForm(formula, np.empty((self.df, 0)), None, table, shares)
        return WaldForm(formula, self.rows, model_columns(self._model), table, shares)
