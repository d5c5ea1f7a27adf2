"""What the error models share whose variances are estimated by independent sums of squares."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import special

from symanova import _limits
from symanova._derivation.algebra.spaces import Floats, Projector
from symanova._derivation.hypotheses.hypothesis import Null
from symanova._derivation.hypotheses.terms import MeansNull, TermNull
from symanova._derivation.statistics.pvalues import Method, test_variable
from symanova._derivation.statistics.wald import WaldForm
from symanova._evaluation.batches import Screen
from symanova._evaluation.engine import Accuracy
from symanova._inference.means.model import MeanModel
from symanova._inference.model import ErrorModel, Replicates, Summary, Test
from symanova._inference.wald.class_test import ClassTest
from symanova._inference.wald.estimate import LinearEstimate
from symanova._inference.wald.strata import Strata, WaldTest

_MOST_DENSE = 100


@dataclass(frozen=True, eq=False)
class StrataModel(ErrorModel):
    mean_model: MeanModel
    accuracy: Accuracy
    method: Method
    truth: Strata
    """The finest strata, from which studies are simulated."""
    pool: Floats | None = None
    """Sums them to the strata that the tests assume."""

    @cached_property
    def strata(self) -> Strata:
        truth, pool = self.truth, self.pool
        if pool is None:
            return truth
        return Strata(truth.n, pool.argmax(axis=0)[truth.of], pool @ truth.df, pool @ truth.squares)

    def _check_dense(self) -> None:
        _limits.check(
            len(self.strata.n),
            _limits.STRATA,
            "cells with variances of their own, for this",
            "Merge levels or assume equal variances.",
        )

    def wald_test(self, null: MeansNull, method: Method | None = None) -> WaldTest:
        strata, method, family = self.strata, method or self.method, getattr(null, "family", None)
        if isinstance(null, TermNull) and self.pool is None and len(strata.n) > _MOST_DENSE and ClassTest.applies(null):
            return ClassTest(null, strata, method)
        self._check_dense()
        test = WaldTest(form := null.wald_form, strata, method, family)
        if (
            form.model is None
            and form.rank <= _limits.WALD_ORDER
            and not test.suits(self.mean_model.deviations(null), strata.squares)
        ):
            return WaldTest(WaldForm.of_matrix(form.rows), strata, method, family)
        return test

    def test(self, null: MeansNull) -> Test:
        if not null.df:
            return Test(null)
        test, y, squares = self.wald_test(null), self.mean_model.deviations(null), self.strata.squares
        columns, welch = (y[:, None], squares[:, None]), self.method == "welch"
        statistic, df = test.welch(*columns) if welch else (test.wald(*columns) / null.df, None)
        derive = partial(test_variable, null.term, test.form.formula, test.rank, self.method)
        found = Test(null, self.method, float(statistic[0]), test.pvalue(y, squares, self.accuracy), derive, not welch)
        return replace(found, df_numerator=float(null.df), df_error=None if df is None else float(df[0]))

    @cached_property
    def _fit(self) -> tuple[Projector, Floats | None]:
        self._check_dense()
        return self.mean_model.projector(
            self.strata.precisions(self.strata.squares[:, None])[:, 0]
        ), self.mean_model.columns()

    def estimate(self, row: Floats, constant: float) -> LinearEstimate | None:
        (projector, columns), strata, y = self._fit, self.strata, self.mean_model.y
        best = projector(row / projector.weights)
        estimate, variance = float((projector.weights * best) @ y + constant), float(row @ best)
        form, unit = WaldForm.of_matrix(row[None], columns), best / variance
        if self.method == "welch":
            statistic, df = WaldTest(form, strata, "welch").welch(unit[:, None], strata.squares[:, None])
            derive = partial(test_variable, wald=form.formula, rank=1, method="welch")
            return LinearEstimate.student(estimate, float(1 / statistic[0]), float(df[0]), derive)
        return LinearEstimate(estimate, variance**0.5, None, form, strata, y + constant * unit, unit, self.method)

    def simulate(self, rng: np.random.Generator, runs: int) -> Replicates:
        self._check_dense()
        return StrataDraws.of(self, rng, runs)

    def summary(self, tests: Sequence[Test]) -> Summary:
        return Summary(int(self.strata.df.sum()), None)


@dataclass(frozen=True)
class StrataDraws:
    model: StrataModel
    noise: Floats
    squares: Floats

    @classmethod
    def of(cls, model: StrataModel, rng: np.random.Generator, runs: int) -> "StrataDraws":
        truth = model.truth
        noise = np.sqrt(truth.variances[truth.of] / truth.n)[:, None] * rng.standard_normal((len(truth.n), runs))
        squares = truth.variances[:, None] * 2 * rng.standard_gamma(truth.df[:, None] / 2, (len(truth.df), runs))
        return cls(model, noise, squares if model.pool is None else model.pool @ squares)

    def pvalues(self, null: Null, effect: float, screen: Screen, rng: np.random.Generator) -> Floats:
        assert isinstance(null, MeansNull)
        model, squares, test = self.model, self.squares, self.model.wald_test(null)
        y = scaled_means(model.mean_model, null, model.truth, effect)[:, None] + self.noise
        if model.method == "welch":
            statistic, df = test.welch(y, squares)
            return special.fdtrc(test.rank, df, statistic)
        return screen.pvalues(lambda chosen: test.integral(y[:, chosen], squares[:, chosen]), y.shape[1], rng)


def scaled_means(mean_model: MeanModel, null: MeansNull, truth: Strata, effect: float) -> Floats:
    """The means with `effect` times their departure, which is the least change that would make `null` true."""
    means, precisions = mean_model.deviations(null), truth.n / truth.variances[truth.of]
    tested, roots = null.wald_form.tested(precisions)[0], np.sqrt(precisions)
    return means - (1 - effect) * (tested @ (tested.T @ (roots * means)) / roots)
