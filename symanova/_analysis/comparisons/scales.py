"""Estimates on other scales: the original one of a logged response, and standard deviations."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from symanova._analysis.comparisons.result import Comparison, MarginalMean
from symanova._design.formula import Formula
from symanova._inference.model import Pair
from symanova._inference.observed import Observed


@dataclass(frozen=True)
class Logged:
    """The response is the logarithm of a column plus `shift`."""

    base: float
    shift: float

    @classmethod
    def of(cls, formula: Formula) -> "Logged | None":
        node = formula.derived.get(formula.response or "")
        if node is None or not node.kind.startswith("log"):
            return None
        numbers = [part.value for part in node.parts[0].parts if part.kind == "number" and node.parts[0].kind == "+"]
        return cls({"log2": 2, "log10": 10}.get(node.kind, math.e), sum(numbers) + (node.kind == "log1p"))

    def _back(self, estimate: float, ends: Pair, shift: float) -> tuple[float, Pair]:
        with np.errstate(over="ignore"):
            value, low, high = (self.base ** np.array([estimate, *ends]) - shift).tolist()
        return value, (low, high)

    def mean(self, mean: MarginalMean) -> MarginalMean:
        if mean.estimate is None or mean.interval is None:
            return mean
        value, ends = self._back(mean.estimate, mean.interval, self.shift)
        return replace(mean, original=value, original_interval=ends)

    def ratio(self, row: Comparison) -> Comparison:
        if row.estimate is None or row.interval is None:
            return row
        value, ends = self._back(row.estimate, row.interval, 0)
        return replace(row, ratio=value, ratio_interval=ends)

    @property
    def note(self) -> str:
        plus = f" Ratios are of the response plus {self.shift:g}." if self.shift else ""
        return f"On the original scale the means are geometric means.{plus}"


def common_spread(observed: Observed, unequal: bool) -> tuple[float, float]:
    """The standard deviation of one observation about the fixed terms, and its df."""
    sample = observed.sample(fixed=True)
    (df, ss), strata = sample.residual(), sample.strata
    units = [term for _, term, _ in observed.effects] + ([observed.visits.subject] if observed.visits else [])
    if unequal and not units and strata.df.all():
        variances = strata.variances
        return float(variances.mean() ** 0.5), float(variances.sum() ** 2 / (variances**2 / strata.df).sum())
    return (ss / df) ** 0.5, min([df, *(observed.classes.size(unit) - 1 for unit in units)])


def standardized(row: Comparison, sd: float, df: float, level: float) -> Comparison:
    """By the noncentral t, which is exact where `sd` also gave the standard error."""
    if row.estimate is None or row.standard_error is None:
        return row
    t, tails = row.estimate / row.standard_error, np.array([1 + level, 1 - level]) / 2
    found = (
        special.nctdtrinc(df, tails, t)
        if abs(t) < 100
        else t + special.ndtri(tails[::-1]) * np.hypot(1, t / (2 * df) ** 0.5)
    )
    low, high = (found * row.standard_error / sd).tolist()
    return replace(row, standardized=row.estimate / sd, standardized_interval=(low, high))
