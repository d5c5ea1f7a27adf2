"""The result of `growth`, and the tests that can be asked of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from symanova import _options as options
from symanova._analysis.growth.asking import CurveFit, exact_values
from symanova._analysis.results import TestResult, frame_of, result_of
from symanova._derivation.hypotheses.hypothesis import LinearNull
from symanova._display import Backed, Plottable
from symanova._inference.records import FitSummary, VarianceParameter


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
        rows, target = fit.ask.curves.restate(np.asarray(null.entries), exact_values(values, null.df))
        found = fit.model.test(replace(null, rows=rows, target=target)).pvalue
        return found is not None and found.value >= 1 - self.level


@dataclass(frozen=True, repr=False)
class GrowthCurves(Plottable, Backed[CurveFit]):
    """Each group's curve and, with several groups, the tests that they are equal and that they are parallel."""

    formula: str
    variances: str
    method: str
    level: float
    names: tuple[str, ...]
    """Of the coefficients, the intercept first."""
    notes: tuple[str, ...]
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
        return result_of(TestResult, fit.test(fit.ask.own(fit.ask.powers(powers), value, group, alternative)))

    def equal(self, powers: Any = None) -> TestResult:
        """Test that the groups share some coefficients, by default all (3.10, 3.16)."""
        fit = self._inner
        return result_of(TestResult, fit.test(fit.ask.equal(fit.ask.powers(powers))))

    @options.known_options
    def contrast(self, weights: Mapping[Any, float], *, powers: Any = None, adjust: str = "scheffe") -> CurveContrast:
        """Test a contrast of the groups' curves, such as {'A': 1, 'B': -1} (3.18).

        `adjust` is 'scheffe', which covers every contrast at once, or 'none' for one that was planned.
        """
        fit, chosen = self._inner, self._inner.ask.powers(powers)
        null = fit.ask.contrast(weights, chosen, adjust)
        estimates, intervals = zip(*fit.intervals(null), strict=True)
        found = {"powers": tuple(chosen), "estimates": estimates, "intervals": intervals, "level": self.level}
        return result_of(CurveContrast, fit.test(null), _region=(fit, null), **found)

    def to_frame(self) -> pd.DataFrame:
        return frame_of(self.coefficients, ["group", "power", "name", "estimate", "interval", "pvalue", "pvalue_error"])


def coefficient(fit: CurveFit, group: str | None, power: int, value: float, alternative: str) -> Coefficient:
    null = fit.ask.own([power], value, group, alternative)
    ((estimate, interval),) = fit.intervals(null)
    found = {"group": group, "power": power, "name": fit.ask.names[power], "estimate": estimate, "interval": interval}
    return result_of(Coefficient, fit.test(null), **found)
