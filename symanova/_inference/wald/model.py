"""What the error models share whose variances are estimated by independent sums of squares.

Assumes: the mean model's estimates are independent and normal. Each belongs to a stratum, and its variance is a known
multiple of the stratum's. That is estimated by a sum of squares that is a multiple of a chi-square, and is independent
of the estimates and of the other strata.

Statistic: the Wald form Q at the estimated variances, over its df r. Welch and James's test divides by a little more.

Reference: by the method. The generalized F averages an F tail over the strata's chi-squares, the bootstrap draws new
means and variances under the hypothesis, and Welch and James's test uses F on r and approximate df. `strata.py`
computes all three; this module chooses the form of Q and puts the answers into an error model's records.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from symanova import _limits
from symanova._derivation.algebra.spaces import Floats, Projector
from symanova._derivation.hypotheses.hypothesis import Null
from symanova._derivation.hypotheses.terms import MeansNull, TermNull
from symanova._derivation.statistics.pvalues import WaldMethod, test_variable
from symanova._derivation.statistics.wald import WaldForm
from symanova._evaluation.batches import Screen
from symanova._evaluation.engine import Accuracy
from symanova._inference.means.model import MeanModel
from symanova._inference.model import ErrorModel, Replicates, Summary, Test
from symanova._inference.wald.class_test import ClassTest
from symanova._inference.wald.estimate import LinearEstimate
from symanova._inference.wald.strata import Strata, WaldTest
from symanova._notes import Advice

_MOST_DENSE = 100
"""Past this many cells a hypothesis is worked in sums if it can be. A judgement: the matrices take time in the square
or the cube of the cells, but with them the bootstrap needs fewer normals than one for each cell."""


def check_cell_count(count: int, limit: int, what: str) -> None:
    """Refuse too many cells for a model that gives them different variances."""
    equal_variances = Advice(give={"variances": "equal"}, leave_out=("method", "variance_by"))
    _limits.check(count, limit, what, "Merge levels or assume equal variances.", advice=[equal_variances])


class _WeightedFit(NamedTuple):
    projector: Projector
    """On the model, with the estimated precisions as weights."""
    columns: Floats | None
    """They span the model. None if it leaves every estimate free."""


@dataclass(frozen=True, eq=False)
class StrataModel(ErrorModel):
    mean_model: MeanModel
    accuracy: Accuracy
    method: WaldMethod
    finest: Strata
    """The finest strata, from which studies are simulated."""
    pool: Floats | None = None
    """Sums them to the strata that the tests assume. It holds zeros and ones, shaped (pooled strata, finest strata)."""

    @cached_property
    def strata(self) -> Strata:
        """Those that the tests assume."""
        if self.pool is None:
            return self.finest
        pooled_of_finest = self.pool.argmax(axis=0)
        return Strata(
            n=self.finest.n,
            of=pooled_of_finest[self.finest.of],
            df=self.pool @ self.finest.df,
            squares=self.pool @ self.finest.squares,
        )

    @property
    def has_precision_weights(self) -> bool:
        """Whether the hypotheses weight the cells by their precisions. Only the generalized F takes those."""
        return False

    def _check_dense(self) -> None:
        """Before any work with matrices that have a row for each estimate."""
        check_cell_count(len(self.strata.n), _limits.STRATA, "cells with variances of their own, for this")

    def wald_test(self, null: MeansNull, method: WaldMethod | None = None) -> WaldTest:
        """The test of `null` in the form that suits the size and the data. By default the method is the model's."""
        strata = self.strata
        method = method or self.method
        is_large = len(strata.n) > _MOST_DENSE
        if is_large and self.pool is None and isinstance(null, TermNull) and ClassTest.applies(null):
            return ClassTest(null, strata, method)

        self._check_dense()
        form = null.wald_form
        family_rank = getattr(null, "family", None)
        test = WaldTest(form, strata, method, family_rank, precision_weights=self.has_precision_weights)
        # A formula in sums loses its digits where the means are very far apart. The one in a matrix reaches further.
        matrix_would_serve = form.model is None and form.rank <= _limits.WALD_ORDER
        if matrix_would_serve and not test.suits(self.mean_model.deviations(null), strata.squares):
            return WaldTest(WaldForm.of_matrix(form.rows), strata, method, family_rank)
        return test

    def predicted_size(self, null: MeansNull) -> float:
        """Of the generalized F at a nominal 5%, if the estimated variances are the true ones."""
        return self.wald_test(null).predicted_size(self.strata.squares[:, None])

    def test(self, null: MeansNull) -> Test:
        if not null.df:
            return Test(null)
        wald_test = self.wald_test(null)
        y = self.mean_model.deviations(null)
        squares = self.strata.squares
        if self.method == "welch":
            welch = wald_test.welch(y[:, None], squares[:, None])
            statistic = welch.statistic[0]
            df_error = float(welch.df_error[0])
        else:
            statistic = wald_test.wald(y[:, None], squares[:, None])[0] / null.df
            df_error = None
        return Test(
            null,
            method=self.method,
            statistic=float(statistic),
            pvalue=wald_test.pvalue(y, squares, self.accuracy),
            derive=partial(test_variable, null.term, wald_test.form.formula, wald_test.rank, self.method),
            integrated=self.method != "welch",
            df_numerator=float(null.df),
            df_error=df_error,
        )

    @cached_property
    def _weighted_fit(self) -> _WeightedFit:
        self._check_dense()
        precisions = self.strata.precisions(self.strata.squares[:, None])[:, 0]
        return _WeightedFit(self.mean_model.projector(precisions), self.mean_model.columns())

    def estimate(self, row: Floats, constant: float) -> LinearEstimate | None:
        """By weighted least squares. With P its projector and W the precisions, the fit has the covariance P W^-1."""
        projector, columns = self._weighted_fit
        y = self.mean_model.y
        covariances = projector(row / projector.weights)  # Of the estimate with each fitted value.
        estimate = float((projector.weights * covariances) @ y + constant)
        variance = float(row @ covariances)
        unit = covariances / variance
        form = WaldForm.of_matrix(row[None], columns)
        if self.method == "welch":
            # With one df Welch's F is a squared t. At `unit` the estimate is 1, so there F is 1 over its variance.
            welch = WaldTest(form, self.strata, "welch").welch(unit[:, None], self.strata.squares[:, None])
            derive = partial(test_variable, wald=form.formula, rank=1, method="welch")
            return LinearEstimate.student(estimate, float(1 / welch.statistic[0]), float(welch.df_error[0]), derive)
        return LinearEstimate(
            estimate=estimate,
            error=variance**0.5,
            df=None,
            form=form,
            strata=self.strata,
            y=y + constant * unit,
            unit=unit,
            method=self.method,
        )

    def simulate(self, rng: np.random.Generator, runs: int) -> Replicates:
        self._check_dense()
        return StrataDraws.of(self, rng, runs)

    def summary(self, tests: Sequence[Test]) -> Summary:
        return Summary(residual_df=int(self.strata.df.sum()), residual_ss=None)


@dataclass(frozen=True)
class StrataDraws:
    """Simulated studies, each drawn as its estimates and sums of squares, which is all that a test looks at."""

    model: StrataModel
    noise: Floats
    """The errors of the estimates, shaped (estimates, runs)."""
    squares: Floats
    """Of the strata that the tests assume, shaped (strata, runs)."""

    @classmethod
    def of(cls, model: StrataModel, rng: np.random.Generator, runs: int) -> "StrataDraws":
        finest = model.finest
        standard_errors = np.sqrt(finest.variances[finest.of] / finest.n)
        noise = standard_errors[:, None] * rng.standard_normal((len(finest.n), runs))
        # A chi-square is twice a gamma variable. Unlike NumPy's `chisquare`, this allows a stratum with no df.
        squares = finest.variances[:, None] * 2 * rng.standard_gamma(finest.df[:, None] / 2, (len(finest.df), runs))
        if model.pool is not None:
            squares = model.pool @ squares
        return cls(model, noise, squares)

    def pvalues(self, null: Null, effect: float, screen: Screen, rng: np.random.Generator) -> Floats:
        assert isinstance(null, MeansNull)
        model = self.model
        wald_test = model.wald_test(null)
        y = scaled_means(model.mean_model, null, model.finest, effect)[:, None] + self.noise
        if model.method == "welch":
            welch = wald_test.welch(y, self.squares)
            return special.fdtrc(wald_test.rank, welch.df_error, welch.statistic)
        runs = y.shape[1]
        return screen.pvalues(lambda chosen: wald_test.integral(y[:, chosen], self.squares[:, chosen]), runs, rng)


def scaled_means(mean_model: MeanModel, null: MeansNull, finest: Strata, effect: float) -> Floats:
    """The means with `effect` times their departure, which is the least change that would make `null` true.

    A change is measured by its sum of squares, weighted by the true precisions.
    """
    means = mean_model.deviations(null)
    precisions = finest.n / finest.variances[finest.of]
    roots = np.sqrt(precisions)
    tested, _ = null.wald_form.tested(precisions)
    departure = tested @ (tested.T @ (roots * means)) / roots
    return means - (1 - effect) * departure
