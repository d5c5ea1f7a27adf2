"""Tests and intervals from any pivots for the variance components.

The problem. A pivot of a component is a function of the data and of independent chi-squares. A subclass supplies the
pivots; this module turns them into a p-value for a linear hypothesis, and an interval for any expression.

The method. The p-value of d'theta <= c is the chance that the pivot of d'theta is at most c. A ratio of linear forms
a/b, where b cannot be negative, is at most r just when the linear form a - r b is at most 0. So its interval is the
values r that the test accepts. Any other expression gets the quantiles of its draws, with negative components put at 0.

The stopping rule. A p-value is refined by the engine until it has the accuracy asked for. A limit is where a tail's
chance, taken on fixed points so that it is smooth, falls to half of 1 - level; the engine's root finders bracket and
solve that, or raise ConvergenceError.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import sympy as sp

from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.algebra.statements import Derivation
from symanova._derivation.squares.claims import LinearClaim
from symanova._design.formula import Term
from symanova._evaluation.engine import Accuracy, crossing, expectation
from symanova._evaluation.integral import Estimate, Integral
from symanova._inference.model import Pair, Test
from symanova._inference.variances.model import Ratio, VarianceModel, evaluate

_QUARTILES = (0.25, 0.5, 0.75)

Tail = Callable[[float], float]
"""The chance that a pivot is on one side of a value."""


def chance_for_zero(constant: float, below: bool) -> float:
    """For a pivot that is always 0: whether it is at most `constant`, or at least."""
    return float(constant >= 0 if below else constant <= 0)


def tail_for_zero(constant: float, below: bool) -> Integral:
    """The same, as an integral over nothing."""
    return Integral(lambda u, z: np.array([chance_for_zero(constant, below)]), df=np.empty(0), shares=False)


class Generalized(VarianceModel):
    """The pivot of a linear form is its `parts` times a column of `draws`."""

    accuracy: Accuracy

    @abstractmethod
    def parts(self, d: Mapping[Term, sp.Expr]) -> Floats:
        """(components,). They are linear in `d`."""

    @abstractmethod
    def draws(self, *, few: bool) -> Floats:
        """(components, draws), the same at every call. `few` will do to start a search."""

    @abstractmethod
    def is_positive(self, parts: Floats) -> bool:
        """Whether a pivot cannot be negative."""

    @abstractmethod
    def tail(self, parts: Floats, constant: float, below: bool) -> Integral:
        """The chance that a pivot is at most `constant`, or at least."""

    @abstractmethod
    def chance(self, parts: Floats, constant: float, below: bool) -> float:
        """The same on fixed points, so that it varies smoothly."""

    @abstractmethod
    def derive(self, claim: LinearClaim) -> Callable[[], Derivation]:
        """Gives a function, since most derivations are never asked for."""

    def search_limits(self, lower_tail: Tail, upper_tail: Tail, draws: Floats, chance: float) -> Pair:
        """Where each tail falls to `chance`. The pivot's `draws` give the search its start and its scale."""
        first_quartile, median, third_quartile = np.quantile(draws, _QUARTILES)
        width = third_quartile - first_quartile
        return crossing(lower_tail, chance, median, -width), crossing(upper_tail, chance, median, width)

    def test(self, claim: LinearClaim) -> Test:
        parts = self.parts(claim.d)
        constant = float(claim.constant)
        if claim.relation == "=":
            # The tail away from the estimate is nearly always the smaller, and so is found to more digits.
            below = self.estimate(claim.d) > constant
            tail = expectation(self.tail(parts, constant, below), self.accuracy.halved())
            smaller_tail = tail if tail.value <= 0.5 else Estimate(1 - tail.value, tail.error)
            pvalue = smaller_tail.times(2)
        else:
            pvalue = expectation(self.tail(parts, constant, below=claim.relation == "<="), self.accuracy)
        return Test(claim.null(), "generalized", pvalue=pvalue, derive=self.derive(claim), integrated=True)

    def limits(self, expression: sp.Expr, level: float) -> Pair:
        ratio = self.as_ratio(expression)
        accepted = None if ratio is None else self._accepted_values(ratio, level)
        if accepted is None:
            return self._floored_quantiles(expression, level)
        low, high = accepted
        # A share or a total is estimated with negative components put at 0, and its pivot leaves them negative. Where
        # the two are at odds, the interval covers both readings.
        estimate = self.value(expression, floor=0.0)
        if estimate is None or low <= estimate <= high:
            return accepted
        floored_low, floored_high = self._floored_quantiles(expression, level)
        return min(low, floored_low), max(high, floored_high)

    def _accepted_values(self, ratio: Ratio, level: float) -> Pair | None:
        """The values of a ratio that the test accepts, or None unless its denominator is sure to be positive."""
        top, bottom = ratio
        top_parts = self.parts(top.coefficients)
        bottom_parts = self.parts(bottom.coefficients)
        if bottom_parts.any():
            is_positive = bottom.constant >= 0 and self.is_positive(bottom_parts)
        else:
            is_positive = bottom.constant > 0
        if not is_positive:
            return None

        def tail(value: float, below: bool) -> float:
            return self.chance(top_parts - value * bottom_parts, value * bottom.constant - top.constant, below)

        draws = self.draws(few=True)
        ratio_draws = (top_parts @ draws + top.constant) / (bottom_parts @ draws + bottom.constant)
        first_quartile, median, third_quartile = np.quantile(ratio_draws, _QUARTILES)
        if third_quartile > first_quartile:
            lower_tail = partial(tail, below=True)
            upper_tail = partial(tail, below=False)
            limits = self.search_limits(lower_tail, upper_tail, ratio_draws, chance=(1 - level) / 2)
        else:
            limits = median, median  # The pivot is a constant, as mean squares of 0 can make it.
        low, high = np.clip(limits, *ratio.bounds()).tolist()
        return low, high

    def _floored_quantiles(self, expression: sp.Expr, level: float) -> Pair:
        """Quantiles of the expression in the components' pivots, each of which is put at 0 where it is negative."""
        draws = self.draws(few=False)
        unknowns = self.unknowns_in(expression)
        pivots = {symbol: np.maximum(self.parts({term: 1}) @ draws, 0) for symbol, term in unknowns.items()}
        values = evaluate(expression, pivots)
        # Where the expression is undefined, as 0/0 is, it could be anything: that counts against both limits.
        undefined = np.isnan(values)
        low = np.quantile(np.where(undefined, -np.inf, values), (1 - level) / 2, method="nearest")
        high = np.quantile(np.where(undefined, np.inf, values), (1 + level) / 2, method="nearest")
        floor = -np.inf if (values < 0).any() else 0.0
        return float(max(low, floor)), float(high)
