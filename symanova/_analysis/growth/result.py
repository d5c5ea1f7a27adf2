"""The result of `growth`, and the tests that can be asked of it.

Numbers in brackets are those of equations in Lin and Lee (2003).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from symanova import _options as options
from symanova._analysis.growth.asking import exact_values
from symanova._analysis.growth.fit import CurveFit
from symanova._analysis.results import TestResult, frame_of, result_of
from symanova._derivation.hypotheses.hypothesis import LinearNull
from symanova._display import Backed, Plottable
from symanova._inference.records import FitSummary, VarianceParameter
from symanova._notes import Note


@dataclass(frozen=True, kw_only=True)
class Coefficient(TestResult):
    """A coefficient of one group's curve. `power` is that of time, or the place of the user's own column."""

    group: str | None
    power: int
    name: str
    estimate: float
    interval: tuple[float, float] | None


@dataclass(frozen=True, kw_only=True)
class CurveContrast(TestResult):
    """A contrast of the groups' coefficients, with intervals that enclose its confidence region."""

    powers: tuple[int, ...]
    estimates: tuple[float, ...]
    intervals: tuple[tuple[float, float] | None, ...]
    level: float
    _region: tuple[CurveFit, LinearNull] = field(repr=False)

    def contains(self, values: Sequence[float]) -> bool:
        """Whether `values`, one for each of `powers`, lie in the confidence region (Lin and Lee's 3.20)."""
        fit, null = self._region
        # The region is all the values that the test does not reject.
        rows, target = fit.questions.coefficients.restate(np.asarray(null.entries), exact_values(values, null.df))
        pvalue = fit.model.test(replace(null, rows=rows, target=target)).pvalue
        return pvalue is not None and pvalue.value >= 1 - self.level


@dataclass(frozen=True, repr=False)
class GrowthCurves(Plottable, Backed[CurveFit]):
    """Each group's curve and, with several groups, the tests that they are equal and that they are parallel."""

    formula: str
    variances: str
    method: str
    level: float
    names: tuple[str, ...]
    """Of the coefficients, the intercept first."""
    notes: tuple[Note, ...]
    variance_parameters: tuple[VarianceParameter, ...] | None
    fit: FitSummary | None
    """With `variance_parameters`, only under REML."""
    _inner: CurveFit
    coefficients: tuple[Coefficient, ...] = ()
    equal_curves: TestResult | None = None
    parallel_curves: TestResult | None = None
    tests: tuple[TestResult, ...] = ()
    """Those asked for with `value` and `powers`."""
    contrasts: tuple[CurveContrast, ...] = ()

    def __repr__(self) -> str:
        return f"<GrowthCurves {self.formula!r}>"

    @options.known_options
    def test(
        self, powers: Any = None, *, value: Any = 0, group: Any = None, alternative: str = "two-sided"
    ) -> TestResult:
        """Test one group's coefficients, by default all together, against `value` (2.6).

        `alternative` is 'two-sided', or for one coefficient 'greater' or 'less'.
        """
        fit = self._inner
        null = fit.questions.of_group(fit.questions.powers(powers), value, group, alternative)
        return result_of(TestResult, fit.test(null))

    def equal(self, powers: Any = None) -> TestResult:
        """Test that the groups share some coefficients, by default all (3.10, 3.16)."""
        fit = self._inner
        null = fit.questions.equal(fit.questions.powers(powers))
        return result_of(TestResult, fit.test(null))

    @options.known_options
    def contrast(self, weights: Mapping[Any, float], *, powers: Any = None, adjust: str = "scheffe") -> CurveContrast:
        """Test a contrast of the groups' curves, such as {'A': 1, 'B': -1} (3.18).

        `adjust` is 'scheffe', which covers every contrast at once, or 'none' for one that was planned.
        """
        fit = self._inner
        chosen = fit.questions.powers(powers)
        null = fit.questions.contrast(weights, chosen, adjust)
        estimates, intervals = zip(*fit.estimates(null), strict=True)
        return result_of(
            CurveContrast,
            fit.test(null),
            powers=tuple(chosen),
            estimates=estimates,
            intervals=intervals,
            level=self.level,
            _region=(fit, null),
        )

    def to_frame(self) -> pd.DataFrame:
        return frame_of(self.coefficients, ["group", "power", "name", "estimate", "interval", "pvalue", "pvalue_error"])


def coefficient(fit: CurveFit, group: str | None, power: int, value: float, alternative: str) -> Coefficient:
    """One coefficient with its interval, and its test against `value`."""
    null = fit.questions.of_group([power], value, group, alternative)
    (estimated,) = fit.estimates(null)
    return result_of(
        Coefficient,
        fit.test(null),
        group=group,
        power=power,
        name=fit.questions.names[power],
        estimate=estimated.estimate,
        interval=estimated.interval,
    )
