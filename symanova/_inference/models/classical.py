"""One variance: F tests against the residual mean square."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from symanova._derivation.algebra.spaces import Floats, Projector
from symanova._derivation.hypotheses.hypothesis import Null
from symanova._derivation.hypotheses.terms import MeansNull, rows_of
from symanova._derivation.matrices.geometry import projector_of_rows
from symanova._evaluation.batches import Screen
from symanova._evaluation.engine import Accuracy
from symanova._inference.measured import Measured
from symanova._inference.model import Replicates, Summary, TableModel, Test, f_ratio
from symanova._inference.sample import Sample
from symanova._inference.strata import Strata
from symanova._inference.stratified import StrataDraws, StrataModel, scaled_means


class Classical(TableModel):
    method = "classical"

    def __init__(self, sample: Sample, accuracy: Accuracy) -> None:
        self.sample, self.accuracy, (self.df, self.ss) = sample, accuracy, sample.residual()
        sample.check_error(self.df, self.ss)

    def test(self, null: MeansNull) -> Test:
        ss, ms = self.sample.sum_of_squares(null), self.ss / self.df
        found, omega = (
            f_ratio(null, ss, ms, self.df, null.sum_of_squares),
            (ss - null.df * ms) / (self.sample.total_ss + ms),
        )
        return replace(found, partial_eta_squared=ss / (ss + self.ss), omega_squared=omega) if null.df else found

    @cached_property
    def projector(self) -> Projector:
        return self.sample.projector(self.sample.n)

    def estimate(self, row: Floats, constant: float) -> Measured:
        estimate, variance = row @ self.projector(self.sample.y), row @ self.projector(row / self.projector.weights)
        return Measured.student(float(estimate + constant), float(variance) * self.ss / self.df, self.df)

    def simulate(self, rng: np.random.Generator, runs: int) -> Replicates:
        truth = self.sample.strata
        pooled = StrataModel(self.sample, self.accuracy, "generalized", truth, np.ones((1, len(truth.df))))
        return _Draws(self, StrataDraws.of(pooled, rng, runs))

    def summary(self, tests: Sequence[Test]) -> Summary:
        return Summary(self.df, self.ss, _spread_note(self.sample.strata))


@dataclass(frozen=True)
class _Draws:
    model: Classical
    draws: StrataDraws

    def pvalues(self, null: Null, effect: float, screen: Screen, rng: np.random.Generator) -> Floats:
        assert isinstance(null, MeansNull)
        sample, fit, df = self.model.sample, self.model.projector, self.model.df
        y = scaled_means(sample, null, sample.strata, effect)[:, None] + self.draws.noise
        error = self.draws.squares[0] + sample.n @ (y - fit(y)) ** 2
        ss = projector_of_rows(fit, rows_of(null)).sum_of_squares(y)
        return special.fdtrc(null.df, df, ss / null.df / (error / df))


def _spread_note(strata: Strata) -> list[str]:
    """Speak up when Bartlett's test finds the spreads plainly unequal."""
    df = strata.df
    if len(df) < 2 or df.min() < 2 or strata.squares.min() <= 0:
        return []
    variances = strata.squares / df
    statistic = df.sum() * np.log(strata.squares.sum() / df.sum()) - df @ np.log(variances)
    statistic /= 1 + ((1 / df).sum() - 1 / df.sum()) / (3 * (len(df) - 1))
    if special.chdtrc(len(df) - 1, statistic) > 0.001 or variances.max() < 4 * variances.min():
        return []
    low, high = np.sqrt([variances.min(), variances.max()])
    return [f"The cells' standard deviations run from {low:.3g} to {high:.3g}. Consider --variances unequal."]
