"""Tests for samples whose cell sizes fell out at random (Moschopoulos and Davidson, 1985)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from symanova._derivation.algebra.spaces import Floats, Space
from symanova._derivation.hypotheses.hypothesis import Null
from symanova._derivation.hypotheses.terms import MeansNull, TermNull
from symanova._derivation.matrices.question import Question, Weights
from symanova._derivation.matrices.rows import model_space, new_classes
from symanova._derivation.statistics import moments
from symanova._design.classes import Codes
from symanova._design.layout import Layout
from symanova._errors import SymanovaError
from symanova._evaluation.batches import Screen
from symanova._evaluation.compiler import Compiled
from symanova._evaluation.engine import expectation
from symanova._evaluation.integral import Estimate, Integral
from symanova._inference.choosing.task import Task
from symanova._inference.model import Replicates, Summary, TableModel, Test
from symanova._inference.models.classical import Classical
from symanova._inference.wald.estimate import LinearEstimate
from symanova._inference.wald.model import scaled_means
from symanova._text import listed


def fit(task: Task) -> TableModel:
    return RandomSizes(Classical(task.fixed_means(), task.accuracy), task.method or "box")


def needs_correction(hypothesis: Null) -> bool:
    """Not if Corollary 1 applies, nor if the hypothesis is free of the proportions in some other way."""
    if not isinstance(hypothesis, TermNull) or not hypothesis.df:
        return False
    return hypothesis.question.weights.kind == "proportions" and not hypothesis.question.free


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

    def limiting(self, chosen: slice | Codes = slice(None)) -> Integral:
        rank = self.eigenvalues.shape[1]
        names = moments.SQUARES, moments.VARIANCE, moments.RANK, moments.EIGENVALUE, moments.SHARE
        compiled = Compiled(moments.moments().limiting, names, {moments.K: np.arange(rank)})
        ss, variance, e = self.ss[chosen, None], self.variance[chosen, None], self.eigenvalues[chosen].T[..., None]
        return Integral(
            lambda u, z: np.squeeze(compiled(ss, variance, rank, e, u[:, None])[0], 0 if len(ss) == 1 else ()),
            np.ones(rank),
        )


class RandomSizes(TableModel):
    """`plain` is the ordinary F, which stands wherever the proportions do not enter the hypothesis."""

    def __init__(self, plain: TableModel, method: str) -> None:
        self.plain, self.mean_model, self.accuracy, self.method = plain, plain.mean_model, plain.accuracy, method

    def nulls(self, type: int) -> Sequence[MeansNull]:
        weights = self.mean_model.weights
        by_counts = type < 3 if weights is None else weights.kind == "counts"
        return replace(self.mean_model, weights=Weights("proportions") if by_counts else weights).term_nulls(type)

    def test(self, null: MeansNull) -> Test:
        plain, mean_model, limiting = self.plain.test(null), self.mean_model, self.method == "limiting"
        if not (isinstance(null, TermNull) and needs_correction(null)):
            return plain
        df, ss = mean_model.residual()
        found = Multinomial.of(
            *columns_of(mean_model.layout, null.question),
            mean_model.n[None],
            mean_model.y[None],
            np.array([ss / df]),
            df,
        )
        statistic, first, second = (float(value[0]) for value in found.box())
        derive = partial(moments.random_sizes_derivation, null.term, null.notation, null.question, limiting)
        test = replace(plain, method=self.method, statistic=statistic, derive=derive, df_numerator=None, df_error=None)
        if limiting:
            return replace(test, pvalue=expectation(found.limiting(), self.accuracy), integrated=True)
        pvalue = Estimate.exact(special.fdtrc(first, second, statistic))
        return replace(test, pvalue=pvalue, df_numerator=first, df_error=second)

    def estimate(self, row: Floats, constant: float) -> LinearEstimate | None:
        return self.plain.estimate(row, constant)

    def simulates(self, null: MeansNull) -> bool:
        return bool(null.df) and (self.method == "classical" or needs_correction(null))

    def simulate(self, rng: np.random.Generator, runs: int) -> Replicates:
        return _Surveys(self, runs)

    def summary(self, tests: Sequence[Test]) -> Summary:
        kept = [test.null for test in tests if test.method == "classical"]
        covered = [h.term for h in kept if isinstance(h, TermNull) and h.question.free]
        reasons = {
            "Corollary 1 of Moschopoulos and Davidson covers it": covered,
            "the hypothesis does not involve the proportions": [h.term for h in kept if h.term not in covered],
        }
        notes = [f"The ordinary F stands for {listed(terms)}: {why}." for why, terms in reasons.items() if terms]
        if self.mean_model.n.min() < 5 and len(kept) < len(tests):
            notes.append(
                "The correction for random sizes is for large samples, and some cells have fewer than 5 observations."
            )
        return Summary(*self.mean_model.residual(), notes)


@dataclass(frozen=True)
class _Surveys:
    model: RandomSizes
    runs: int

    def pvalues(self, null: Null, effect: float, screen: Screen, rng: np.random.Generator) -> Floats:
        mean_model, method, runs = self.model.mean_model, self.model.method, self.runs
        if not (isinstance(null, TermNull) and (needs_correction(null) or null.question.free)):
            return self.model.plain.simulate(rng, runs).pvalues(null, effect, screen, rng)
        counts = rng.multinomial(int(mean_model.n.sum()), mean_model.n / mean_model.n.sum(), 20 * runs)
        n, variances = counts[counts.min(axis=1) > 0][:runs].astype(float), mean_model.strata.variances
        if len(n) < runs:
            raise SymanovaError("Nearly every sample of this size leaves a cell empty. Use larger n, or merge levels.")
        y = scaled_means(mean_model, null, mean_model.strata, effect) + rng.standard_normal(n.shape) * np.sqrt(
            variances / n
        )
        columns, df = model_space(mean_model.layout).columns(), mean_model.n.sum() - mean_model.rank
        basis, scaled = np.linalg.qr(np.sqrt(n)[..., None] * columns)[0], (np.sqrt(n) * y)[..., None]
        lack = ((scaled - basis @ (basis.mT @ scaled)) ** 2).sum(axis=(1, 2))
        variance = (2 * rng.standard_gamma((n - 1) / 2) @ variances + lack) / df
        found = Multinomial.of(*columns_of(mean_model.layout, null.question), n, y, variance, df)
        if method == "limiting":
            return screen.pvalues(found.limiting, runs, rng)
        statistic, first, second = found.box() if method == "box" else (found.ss / null.df / variance, null.df, df)
        return special.fdtrc(first, second, statistic)
