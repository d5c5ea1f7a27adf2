"""Simulate the sufficient statistics of a study, and test them in batches.

A scenario's `effect` scales each test's own departure from its hypothesis: at 0 the hypothesis is true and the
rate of rejection is the size; at 1 the parameters are as given.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import special

from symanova._derivation.algebra.spaces import Floats, Projector
from symanova._derivation.squares.claims import LinearClaim, in_mean_squares
from symanova._derivation.squares.ems import ExpectedMeanSquares
from symanova._design.formula import Term
from symanova._errors import SymanovaError
from symanova._evaluation.batches import Screen
from symanova._inference.models.mean_squares import satterthwaite
from symanova._inference.models.random_sizes import Multinomial
from symanova._inference.pivots import tail_integral
from symanova._inference.strata import Strata, WaldTest


class Trial(Protocol):
    """One test of one hypothesis in one study. Trials given the same generator state see the same data."""

    @property
    def term(self) -> str: ...

    @property
    def method(self) -> str: ...

    def pvalues(self, rng: np.random.Generator, runs: int, effect: float, screen: Screen) -> Floats: ...


@dataclass(frozen=True)
class Study:
    trials: Sequence[Trial]
    total: int
    """The number of observations, or for growth curves of subjects."""
    description: str


@dataclass(frozen=True)
class MeansTrial:
    """A test of independent normal estimates whose variances belong to strata."""

    term: str
    method: str
    test: WaldTest
    truth: Strata
    """Its squares are the expected ones."""
    means: Floats
    departure: Floats
    pool: Floats | None = None
    """Gives the test's strata from the true ones."""
    model: Projector | None = None
    """The model, if its lack of fit joins the error."""

    def pvalues(self, rng: np.random.Generator, runs: int, effect: float, screen: Screen) -> Floats:
        truth, test = self.truth, self.test
        variances = np.divide(truth.squares, truth.df, out=truth.squares.copy(), where=truth.df > 0)
        noise = np.sqrt(variances[truth.of] / truth.n)[:, None] * rng.standard_normal((len(truth.n), runs))
        y = (self.means - (1 - effect) * self.departure)[:, None] + noise
        squares = variances[:, None] * 2 * rng.standard_gamma(truth.df[:, None] / 2, (len(truth.df), runs))
        squares = squares if self.pool is None else self.pool @ squares
        if self.model is not None:
            squares = squares + self.model.weights @ (y - self.model(y)) ** 2
        if self.method == "welch":
            statistic, df = test.welch(y, squares)
            return special.fdtrc(test.rank, df, statistic)
        return screen.pvalues(lambda chosen: test.integral(y[:, chosen], squares[:, chosen]), runs, rng)


@dataclass(frozen=True)
class SurveyTrial:
    """A test when the cell sizes are multinomial."""

    term: str
    method: str
    columns: tuple[Floats, int]
    model: Floats
    n: Floats
    sd: Floats
    means: Floats
    departure: Floats

    def _counts(self, rng: np.random.Generator, runs: int) -> Floats:
        counts = rng.multinomial(int(self.n.sum()), self.n / self.n.sum(), 20 * runs)
        counts = counts[counts.min(axis=1) > 0][:runs]
        if len(counts) < runs:
            raise SymanovaError("Nearly every sample of this size leaves a cell empty. Use larger n, or merge levels.")
        return counts.astype(float)

    def pvalues(self, rng: np.random.Generator, runs: int, effect: float, screen: Screen) -> Floats:
        n = self._counts(rng, runs)
        y = self.means - (1 - effect) * self.departure + self.sd * rng.standard_normal(n.shape) / np.sqrt(n)
        basis, scaled = np.linalg.qr(np.sqrt(n)[..., None] * self.model)[0], (np.sqrt(n) * y)[..., None]
        lack = ((scaled - basis @ (basis.mT @ scaled)) ** 2).sum(axis=(1, 2))
        df = self.n.sum() - self.model.shape[1]
        variance = (2 * rng.standard_gamma((n - 1) / 2) @ self.sd**2 + lack) / df
        found = Multinomial.of(*self.columns, n, y, variance, df)
        if self.method == "limiting":
            return screen.pvalues(found.limiting, runs, rng)
        rank = found.eigenvalues.shape[1]
        statistic, first, second = found.box() if self.method == "box" else (found.ss / rank / variance, rank, df)
        return special.fdtrc(first, second, statistic)


@dataclass(frozen=True)
class ComponentsTrial:
    """A test of a linear hypothesis on variance components."""

    term: str
    method: str
    table: ExpectedMeanSquares
    claim: LinearClaim
    true: dict[Term, float]
    null: dict[Term, float]

    def pvalues(self, rng: np.random.Generator, runs: int, effect: float, screen: Screen) -> Floats:
        table, claim = self.table, self.claim
        variances = {t: max(0.0, self.null[t] + effect * (value - self.null[t])) for t, value in self.true.items()}
        df = {term: float(table._by_term[term].df) for term in table._components}
        squares = {
            term: sum(float(c) * variances[t] for t, c in table._coefficients(term).items())
            * rng.chisquare(df[term], runs)
            for term in table._components
            if df[term]
        }
        if self.method != "generalized":
            (term,) = claim.d
            value, freedom = satterthwaite(table, table._denominator(term) or {}, squares)
            statistic = np.divide(squares[term] / df[term], value, out=np.zeros(runs), where=value > 0)
            return special.fdtrc(df[term], freedom, statistic)
        multiples = in_mean_squares(table, claim.d)
        parts, sizes = (
            np.array([float(c) * squares[t] for t, c in multiples.items()]),
            np.array([df[t] for t in multiples]),
        )

        def integral(chosen: Any) -> Any:
            return tail_integral(parts[:, chosen], sizes, float(claim.constant), claim.relation != ">=")

        folded: Callable[[Floats], Floats] = (
            (lambda p: 2 * np.minimum(p, 1 - p)) if claim.relation == "=" else np.asarray
        )
        return screen.pvalues(integral, runs, rng, folded)
