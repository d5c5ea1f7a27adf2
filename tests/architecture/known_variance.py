"""An error model that the package does not have: independent normal errors whose variance is known to be 1.

A hypothesis's sum of squares is then chi-square on its df. docs/architecture.md gives this as the example to copy.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from symanova._derivation.hypotheses.terms import rows_of
from symanova._derivation.matrices.geometry import projector_of_rows
from symanova._evaluation.integral import Estimate
from symanova._inference.model import Summary, TableModel, Test
from symanova._inference.wald.estimate import LinearEstimate

AS_GOOD_AS_INFINITE = 1e9
"""The df of a t that equals the normal to nine digits."""


def fit(task):
    return KnownVariance(task.fixed_means(), task.accuracy)


class KnownVariance(TableModel):
    method = "chi-square"

    def __init__(self, mean_model, accuracy):
        self.mean_model = mean_model
        self.accuracy = accuracy
        self.projector = mean_model.projector(mean_model.n)

    def test(self, null):
        if not null.df:
            return Test(null)
        ss = self.mean_model.sum_of_squares(null)
        return Test(null, self.method, ss / null.df, Estimate.exact(special.chdtrc(null.df, ss)), ss=ss)

    def estimate(self, row, constant):
        estimate = row @ self.projector(self.mean_model.y) + constant
        variance = row @ self.projector(row / self.mean_model.n)
        return LinearEstimate.student(float(estimate), float(variance), AS_GOOD_AS_INFINITE)

    def simulate(self, rng, runs):
        n = self.mean_model.n
        return Errors(self, rng.standard_normal((len(n), runs)) / np.sqrt(n)[:, None])

    def summary(self, tests):
        return Summary(*self.mean_model.residual())


@dataclass
class Errors:
    model: KnownVariance
    draws: np.ndarray

    def pvalues(self, null, effect, screen, rng):
        y = effect * self.model.mean_model.deviations(null)[:, None] + self.draws
        ss = projector_of_rows(self.model.projector, rows_of(null)).sum_of_squares(y)
        return special.chdtrc(null.df, ss)
