"""Tests, estimates and points of growth curves, under any error model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from symanova._analysis.growth.asking import CurveQuestions
from symanova._data.trajectories import Trajectories
from symanova._derivation.algebra import exact
from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.hypotheses.hypothesis import LinearNull
from symanova._derivation.statistics.contrasts import followed_by, side_steps
from symanova._evaluation.integral import Estimate
from symanova._inference.model import ErrorModel, Pair, Test
from symanova._inference.wald.estimate import Reference

if TYPE_CHECKING:
    from symanova._inference.likelihood.parameters import Likelihood

_POINTS_ON_A_CURVE = 40
"""Enough for a polynomial to look smooth in a plot. Each one is worked out in exact numbers."""


class Estimated(NamedTuple):
    estimate: float
    interval: Pair | None
    """None where the variance of the estimate cannot be had."""


@dataclass(frozen=True)
class CurveFit:
    questions: CurveQuestions
    model: ErrorModel
    trajectories: Mapping[str | None, Trajectories]
    level: float
    likelihood: "Likelihood | None" = None

    def test(self, null: LinearNull) -> Test:
        """One-sided if the hypothesis is an inequality, which is always about a single coefficient."""
        two_sided = self.model.test(null)
        statement = null.form.statements[0]
        if statement.relation == "=" or two_sided.pvalue is None or null.target is None:
            return two_sided

        alternative = "greater" if statement.relation == "<=" else "less"
        (coefficient,) = self.estimates(null)
        is_above = coefficient.estimate > statement.sides[1]
        favours_alternative = is_above == (alternative == "greater")
        tail = two_sided.pvalue.times(0.5)
        pvalue = tail if favours_alternative else Estimate(1 - tail.value, tail.error)
        derive = two_sided.derive and partial(followed_by, two_sided.derive, *side_steps(alternative))
        return replace(two_sided, pvalue=pvalue, derive=derive)

    def estimates(self, null: LinearNull) -> list[Estimated]:
        """Of each function of the coefficients in `null`. The intervals hold together over its family."""
        coefficients = self.questions.coefficients
        rows = np.asarray(null.entries)
        shifts = coefficients.shift(rows).astype(float).tolist()
        estimates = []
        for row, shift in zip(coefficients.lift(rows), shifts, strict=True):
            measured = self.model.estimate(row, 0.0)
            if measured is None:
                estimates.append(Estimated(self._point_estimate(row) + shift, None))
            else:
                low, high = measured.interval(Reference(rank=null.family), 1 - self.level, self.model.accuracy)
                estimates.append(Estimated(measured.estimate + shift, (low + shift, high + shift)))
        return estimates

    def curve(self, place: int) -> tuple[Floats, Floats]:
        """The x and y of points on the fitted curve of the group at `place`."""
        coefficients = self.questions.coefficients
        times = list(self.trajectories.values())[place].times
        if times.shape[1] == 1:
            x = np.linspace(times.min(), times.max(), _POINTS_ON_A_CURVE)
            columns = exact.vector(x.tolist())[:, None] ** np.arange(coefficients.size).astype(object)
        else:
            # The user's own columns are known only at the occasions. The first one serves as x.
            x = times[:, 0]
            columns = np.array([exact.vector([1, *occasion]) for occasion in times.tolist()])
        indicator = np.eye(len(coefficients.groups), dtype=int)[[place]].astype(object)
        rows = coefficients.lift(np.kron(indicator, columns))
        return x, np.array([self._point_estimate(row) for row in rows]) + coefficients.offsets[place]

    def _point_estimate(self, row: Floats) -> float:
        """Of a function of the model's estimates. There is one even where its variance cannot be had."""
        measured = self.model.estimate(row, 0.0)
        if measured is not None:
            return measured.estimate
        fitted = self.model.fitted()
        assert fitted is not None
        return float(row @ fitted)
