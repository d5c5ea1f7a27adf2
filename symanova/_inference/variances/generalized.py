"""Tests and intervals from any pivots for the variance components."""

from abc import abstractmethod
from collections.abc import Callable, Mapping

import numpy as np
import sympy as sp

from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.algebra.statements import Derivation
from symanova._derivation.squares.claims import LinearClaim
from symanova._design.formula import Term
from symanova._evaluation.engine import Accuracy, crossing, expectation
from symanova._evaluation.integral import Estimate, Integral
from symanova._inference.model import Pair, Test
from symanova._inference.variances.model import LinearForm, VarianceModel, evaluate, range_of_ratio


class Generalized(VarianceModel):
    """The pivot of a linear form is its `parts` times a column of `draws`."""

    accuracy: Accuracy

    @abstractmethod
    def parts(self, d: Mapping[Term, sp.Expr]) -> Floats: ...

    @abstractmethod
    def draws(self, *, few: bool) -> Floats: ...

    @abstractmethod
    def positive(self, parts: Floats) -> bool:
        """Whether a pivot cannot be negative."""

    @abstractmethod
    def tail(self, parts: Floats, constant: float, below: bool) -> Integral:
        """The chance that a pivot is at most `constant`, or at least."""

    @abstractmethod
    def chance(self, parts: Floats, constant: float, below: bool) -> float:
        """The same on fixed points, so that it varies smoothly."""

    @abstractmethod
    def derive(self, claim: LinearClaim) -> Callable[[], Derivation]: ...

    def ends(self, tail: Callable[[bool], Callable[[float], float]], draws: Floats, chance: float) -> Pair:
        """Where each tail falls to `chance`."""
        low, middle, high = np.quantile(draws, [0.25, 0.5, 0.75])
        return crossing(tail(True), chance, middle, low - high), crossing(tail(False), chance, middle, high - low)

    def test(self, claim: LinearClaim) -> Test:
        parts, constant = self.parts(claim.d), float(claim.constant)
        if claim.relation == "=":
            below = self.estimate(claim.d) > constant
            tail = expectation(self.tail(parts, constant, below), self.accuracy.halved())
            estimate = (tail if tail.value <= 0.5 else Estimate(1 - tail.value, tail.error)).times(2)
        else:
            estimate = expectation(self.tail(parts, constant, claim.relation == "<="), self.accuracy)
        return Test(claim.null(), "generalized", None, estimate, self.derive(claim), integrated=True)

    def _ratio_interval(self, top: LinearForm, bottom: LinearForm, level: float) -> Pair | None:
        """For a ratio of linear forms whose denominator cannot be negative, the values that the test accepts."""
        a, a0 = self.parts(top.coefficients), top.constant
        b, b0 = self.parts(bottom.coefficients), bottom.constant
        if b0 < 0 or not (b.any() or b0) or (b.any() and not self.positive(b)):
            return None
        draws = (a @ self.draws(few=True) + a0) / (b @ self.draws(few=True) + b0)
        low, middle, high = np.quantile(draws, [0.25, 0.5, 0.75])

        def tail(below: bool) -> Callable[[float], float]:
            return lambda value: self.chance(a - value * b, value * b0 - a0, below)

        ends = self.ends(tail, draws, (1 - level) / 2) if high > low else (middle, middle)
        low, high = np.clip(ends, *range_of_ratio(top, bottom)).tolist()
        return low, high

    def limits(self, expression: sp.Expr, level: float) -> Pair:
        ratio = self.as_ratio(expression)
        found = ratio and self._ratio_interval(*ratio, level)
        if not found:
            return self._floored_interval(expression, level)
        # A share or a total is estimated with negative components put at 0, and its pivot leaves them negative. Where
        # the two are at odds, the interval covers both readings.
        estimate = self.value(expression, 0.0)
        if estimate is None or found[0] <= estimate <= found[1]:
            return found
        floored = self._floored_interval(expression, level)
        return min(found[0], floored[0]), max(found[1], floored[1])

    def _floored_interval(self, expression: sp.Expr, level: float) -> Pair:
        """Quantiles of the expression in the components' pivots, each of which is put at 0 where it is negative."""
        unknowns = self.unknowns
        used = [symbol for symbol in unknowns if expression.has(symbol)]
        every = self.draws(few=False)
        draws = evaluate(expression, {s: np.maximum(self.parts({unknowns[s]: 1}) @ every, 0) for s in used})
        # Where the expression is undefined, as 0/0 is, it could be anything: that counts against both ends.
        ends = [
            np.quantile(np.where(np.isnan(draws), worst, draws), chance, method="nearest")
            for worst, chance in ((-np.inf, (1 - level) / 2), (np.inf, (1 + level) / 2))
        ]
        floor = 0.0 if not (draws < 0).any() else -np.inf
        return float(max(ends[0], floor)), float(ends[1])
