"""Tests for samples whose cell sizes fell out at random (Moschopoulos and Davidson, 1985)."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from symanova._analysis.results import pvalue_fields
from symanova._analysis.table.result import Body
from symanova._derivation.algebra.spaces import Floats, Space
from symanova._derivation.hypotheses.terms import TermHypothesis
from symanova._derivation.matrices.question import Question, Weights
from symanova._derivation.matrices.rows import new_classes
from symanova._derivation.statistics import moments
from symanova._design.layout import Layout
from symanova._errors import SymanovaError
from symanova._evaluation.compiler import Compiled
from symanova._evaluation.engine import Accuracy, expectation
from symanova._evaluation.integral import Estimate, Integral
from symanova._inference.models.classical import Tested, classical
from symanova._inference.sample import Sample
from symanova._text import listed


def population_weights(weights: Weights | None, type: int) -> Weights | None:
    """With random sizes, counts stand in for the population's proportions."""
    if weights and weights.kind == "precision":
        raise SymanovaError(
            "Precision weights are not supported together with random cell sizes. Leave out one of the two."
        )
    counted = type < 3 if weights is None else weights.kind == "counts"
    return Weights("proportions") if counted else weights


def needs_correction(hypothesis: Tested) -> bool:
    """Not if Corollary 1 applies, nor if the hypothesis is free of the proportions in some other way."""
    if not isinstance(hypothesis, TermHypothesis) or not hypothesis.df:
        return False
    return hypothesis._question.weights.kind == "proportions" and not hypothesis._question.free


def columns_of(layout: Layout, question: Question) -> tuple[Floats, int]:
    """Independent columns for the given terms and then the tested one, and how many are the given terms'."""
    known = Space(layout, question.given).columns()
    own = layout.indicators(question.term)[:, new_classes(layout, question)]
    return np.hstack([known, own]).astype(float), known.shape[1]


@dataclass(frozen=True)
class Multinomial:
    """A sum of squares with the estimated eigenvalues of V Sigma. The first axis runs over data sets."""

    ss: Floats
    eigenvalues: Floats
    variance: Floats
    error_df: float

    @classmethod
    def of(cls, columns: Floats, known: int, n: Floats, y: Floats, variance: Floats, error_df: float) -> "Multinomial":
        roots = np.sqrt(n)[..., None]
        basis, scaled = np.linalg.qr(roots * columns)[0], roots * y[..., None]
        given, tested = basis[..., :known], basis[..., known:]
        spread = tested * (scaled - given @ (given.mT @ scaled)) / roots
        centre = spread.mT @ roots / np.sqrt(n.sum(axis=-1))[:, None, None]
        eigenvalues = np.maximum(np.linalg.eigvalsh(spread.mT @ spread - centre @ centre.mT), 0)
        return cls(((tested.mT @ scaled) ** 2).sum(axis=(1, 2)), eigenvalues, variance, error_df)

    def box(self) -> list[Floats]:
        """The corrected F and its two df."""
        found, e = moments.moments(), self.eigenvalues
        names = moments.SQUARES, moments.VARIANCE, moments.RANK, moments.FREEDOM, moments.FIRST, moments.SECOND
        values = self.ss, self.variance, e.shape[1], self.error_df, e.sum(axis=1), (e**2).sum(axis=1)
        return [Compiled(formula, names)(*values) for formula in (found.statistic, *found.df)]

    def limiting(self, chosen: slice | Floats = slice(None)) -> Integral:
        rank = self.eigenvalues.shape[1]
        names = moments.SQUARES, moments.VARIANCE, moments.RANK, moments.EIGENVALUE, moments.SHARE
        compiled = Compiled(moments.moments().limiting, names, {moments.K: np.arange(rank)})
        ss, variance, e = self.ss[chosen, None], self.variance[chosen, None], self.eigenvalues[chosen].T[..., None]  # type: ignore[index]
        return Integral(
            lambda u, z: np.squeeze(compiled(ss, variance, rank, e, u[:, None])[0], 0 if len(ss) == 1 else ()),
            np.ones(rank),
        )


def random_sizes(sample: Sample, hypotheses: list[Tested], method: str, accuracy: Accuracy) -> Body:
    body = classical(sample, hypotheses)
    df, rows, kept = body.residual.df, [], []
    variance = np.array([(body.residual.ss or 0.0) / df])
    for row, h in zip(body.rows, hypotheses, strict=True):
        if not (isinstance(h, TermHypothesis) and needs_correction(h)):
            rows.append(row)
            kept += [h] if h.df else []
            continue
        found = Multinomial.of(*columns_of(sample.layout, h._question), sample.n[None], sample.y[None], variance, df)
        statistic, first, second = (float(value[0]) for value in found.box())
        limiting = method == "limiting"
        estimate = (
            expectation(found.limiting(), accuracy)
            if limiting
            else Estimate.exact(special.fdtrc(first, second, statistic))
        )
        rows.append(
            replace(
                row,
                method=method,
                statistic=statistic,
                df_numerator=None if limiting else first,
                df_error=None if limiting else second,
                _derive=partial(moments.random_sizes_derivation, h.term, h._notation, h._question, limiting),
                **pvalue_fields(estimate, integrated=limiting),
            )
        )
    covered = [h.term for h in kept if isinstance(h, TermHypothesis) and h._question.free]
    fixed = [h.term for h in kept if h.term not in covered]
    notes = (
        [f"The ordinary F stands for {listed(covered)}: Corollary 1 of Moschopoulos and Davidson covers it."]
        if covered
        else []
    )
    notes += (
        [f"The ordinary F stands for {listed(fixed)}: the hypothesis does not involve the proportions."]
        if fixed
        else []
    )
    if sample.n.min() < 5 and len(kept) < len(rows):
        notes.append(
            "The correction for random sizes is for large samples, and some cells have fewer than 5 observations."
        )
    return Body(rows, body.residual, notes)
