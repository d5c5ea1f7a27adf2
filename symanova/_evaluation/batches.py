"""P-values for many simulated data sets at once, accurate only where the decision needs it.

Problem: a study of power has an integral for each of thousands of data sets, but needs to know only which p-values
are below alpha.

Method: estimate them all with a few points. Then estimate afresh, with more points, those that came out near alpha.
Data sets are taken in batches that share their points, so that one call of the integrand serves a whole batch.

Stopping rule: the stages are fixed. A p-value is left as it is once it lies outside a stage's band around alpha.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symanova._evaluation.engine import Accuracy, Rule, fixed_rule, sobol_rule
from symanova._evaluation.integral import Integral
from symanova._evaluation.tables import Floats


class _Stage(NamedTuple):
    points: int
    band: float
    """It takes the data sets whose p-value is so far within this factor of alpha."""


_STAGES = (_Stage(points=128, band=np.inf), _Stage(points=512, band=4.0), _Stage(points=4096, band=1.35))
"""Each band must be wide beside the error of the stage before. A wider one costs time, a narrower one wrong calls."""
_USUAL_ALPHA = 0.05
"""The level that the stages suit. A smaller p-value comes from rarer points, so a smaller alpha gets more of them."""
_MOST_DOUBLINGS_FOR_ALPHA = 5
_MOST_DOUBLINGS_FOR_TOL = 16
"""These two bound the time, since every data set pays for the points."""
_BATCH_NUMBERS = 2**17
"""About a megabyte of doubles: enough to hide Python's overhead, and little enough to stay in a cache."""


def _power_of_two_below(x: float, most_doublings: int) -> int:
    """Sobol points are even only in powers of two."""
    return 2 ** int(np.clip(np.log2(x), 0, most_doublings))


@dataclass
class Screen:
    alpha: float
    tol: float | None = None
    """A rough standard error for every p-value, not only for those near alpha."""
    has_drawn_points: bool = False
    """Whether any integral so far needed them, so that `tol` had a part in it."""

    def pvalues(
        self,
        integral: Callable[[NDArray[np.intp]], Integral],
        runs: int,
        rng: np.random.Generator,
        then: Callable[[Floats], Floats] = np.asarray,
    ) -> Floats:
        """`integral(chosen)` has an integrand with a row for each chosen data set. `then` turns means into p-values."""
        first = integral(np.arange(1))
        is_random = first.freedom > 0
        if is_random:
            self.has_drawn_points = True
        # Roughly the numbers that one point of one data set holds in memory. Its cost is mostly arithmetic on them.
        numbers_per_point = first.dimensions + first.cost / 4 + 1
        pvalues = np.full(runs, self.alpha)
        stages = _STAGES if is_random else _STAGES[:1]
        for stage in stages:
            undecided = np.flatnonzero((pvalues <= self.alpha * stage.band) & (pvalues >= self.alpha / stage.band))
            points = self._points(stage) if is_random else 1
            batch_size = max(1, int(_BATCH_NUMBERS / points / numbers_per_point))
            rules_by_df: dict[tuple[float, ...], Rule] = {}
            for start in range(0, len(undecided), batch_size):
                chosen = undecided[start : start + batch_size]
                batch = integral(chosen)
                df = tuple(batch.df)
                if df not in rules_by_df:
                    rules_by_df[df] = sobol_rule(batch, rng, points) if is_random else fixed_rule(batch, Accuracy())
                rule = rules_by_df[df]
                values = np.reshape(batch.integrand(rule.u, rule.z), (len(chosen), -1))
                pvalues[chosen] = then(values @ rule.weights)
        return pvalues

    def _points(self, stage: _Stage) -> int:
        points = stage.points * _power_of_two_below(_USUAL_ALPHA / self.alpha, _MOST_DOUBLINGS_FOR_ALPHA)
        if self.tol:
            # The error of Sobol points falls about as one over their number.
            return max(points, _power_of_two_below(2 / self.tol, _MOST_DOUBLINGS_FOR_TOL))
        return points
