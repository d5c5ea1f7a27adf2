"""Power that needs no simulation, and the draws of a test whose distribution is known."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.hypotheses.hypothesis import Null
from symanova._derivation.planning.power import DF, DF_ERROR, LEVEL, NONCENTRALITY, POWER, RATIO, ExactF
from symanova._evaluation.batches import Screen
from symanova._evaluation.compiler import Compiled
from symanova._inference.model import Replicates


def exact_power(exact: ExactF, alpha: float) -> float:
    compiled = Compiled(POWER, (DF, DF_ERROR, NONCENTRALITY, RATIO, LEVEL))
    return float(compiled(exact.df, exact.df_error, exact.noncentrality, exact.ratio, alpha))


@dataclass(frozen=True, eq=False)
class KnownF:
    """A test of means that is drawn as its two sums of squares, so that a study of any size costs the same."""

    exact: ExactF

    def exact_f(self, null: Null) -> ExactF:
        return self.exact

    def simulate(self, rng: np.random.Generator, runs: int) -> Replicates:
        # A chi-square is twice a gamma variable, which may have no df.
        across = 2 * rng.standard_gamma((self.exact.df - 1) / 2, runs)
        return _Draws(self.exact, rng.standard_normal(runs), across, rng.chisquare(self.exact.df_error, runs))


@dataclass(frozen=True)
class _Draws:
    exact: ExactF
    along: Floats
    """The error in the direction of the true effects."""
    across: Floats
    """The sum of squares of the errors in the other directions that are tested."""
    residual: Floats

    def pvalues(self, null: Null, effect: float, screen: Screen, rng: np.random.Generator) -> Floats:
        df, df_error, noncentrality, *_ = self.exact
        ss = (self.along + effect * np.sqrt(noncentrality)) ** 2 + self.across
        return special.fdtrc(df, df_error, ss / df / (self.residual / df_error))
