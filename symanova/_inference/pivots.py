"""Generalized tests and intervals for variance components, from independent mean squares."""

from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp
from scipy import special

from symanova._derivation.algebra.expressions import linear_parts
from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.squares.claims import LinearClaim, in_mean_squares
from symanova._derivation.squares.ems import Expectations
from symanova._derivation.statistics.weimann import conditional_probability, weimann_variable
from symanova._design.formula import Term
from symanova._evaluation.compiler import Compiled
from symanova._evaluation.engine import Accuracy, Rule, crossing, expectation, fixed_rule, sobol_rule
from symanova._evaluation.integral import Estimate, Integral
from symanova._inference.model import Pair, Test
from symanova._inference.squares import satterthwaite
from symanova._inference.variances import VarianceModel, evaluate

_UNWEIGHTED = (
    "The cells have unequal counts, so the unweighted cell means were analysed with the harmonic mean of the "
    "counts. Intervals and tests are approximate."
)


@lru_cache(maxsize=128)
def _conditional(size: int, positive: bool, below: bool) -> Compiled:
    parts, chis, (constant, df) = sp.symbols(f"a:{size}"), sp.symbols(f"u:{size}"), sp.symbols("c nu")
    formula = conditional_probability(list(zip(parts, chis, strict=True)), constant, df, positive, below)
    return Compiled(formula, [*parts, *chis[1:], constant, df])


def smoothest(parts: Floats, df: Floats) -> int:
    """The chi-square that moves the sum most. Integrating it out leaves the smoothest function of the rest."""
    return int(np.argmax(np.abs(parts) / df**1.5))


def tail_integral(parts: Floats, df: Floats, constant: float, below: bool) -> Integral:
    """P(sum of parts/U <= constant), or >=. `parts` may have a column for each of many data sets."""
    typical = parts if parts.ndim == 1 else parts.mean(axis=1)
    first = smoothest(typical, df)
    order = [first, *(k for k in range(len(df)) if k != first)]
    compiled = _conditional(len(df), bool(typical[first] > 0), below)
    values = list(parts[order] if parts.ndim == 1 else parts[order][..., None])
    return Integral(lambda u, z: compiled(*values, *u, constant, df[first]), df[order[1:]], shares=False)


class Pivots(VarianceModel):
    table: Expectations

    def __init__(self, table: Expectations, squares: Mapping[Term, float], method: str, accuracy: Accuracy) -> None:
        self.table = self.variances = table
        self.squares, self.method, self.accuracy = squares, method, accuracy
        self.notes = [*table.notes, *[_UNWEIGHTED] * (method == "unweighted means")]
        self._rules: dict[tuple[float, ...], Rule] = {}

    def square(self, term: Term) -> tuple[int, float]:
        df = int(self.table.by_term[term].df)
        return df, self.squares[term] / df

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_rules": {}}

    @cached_property
    def df(self) -> Floats:
        return np.array([float(self.table.by_term[term].df) for term in self.table.components])

    def parts(self, d: Mapping[Term, sp.Expr]) -> Floats:
        """c_k s_k for each stratum."""
        multiples = in_mean_squares(self.table, d)
        return np.array([float(multiples.get(term, 0)) * self.squares[term] for term in self.table.components])

    def estimate(self, d: Mapping[Term, sp.Expr]) -> float:
        return float((self.parts(d) / np.maximum(self.df, 1)).sum())

    def _tail(self, parts: Floats, constant: float, below: bool) -> Integral:
        if not parts.any():
            return Integral(
                lambda u, z: np.array([float(constant >= 0 if below else constant <= 0)]), np.empty(0), False
            )
        return tail_integral(parts[parts != 0], self.df[parts != 0], constant, below)

    def test(self, claim: LinearClaim) -> Test:
        parts, constant = self.parts(claim.d), float(claim.constant)
        if claim.relation == "=":
            below = self.estimate(claim.d) > constant
            tail = expectation(self._tail(parts, constant, below), self.accuracy.halved())
            estimate = (tail if tail.value <= 0.5 else Estimate(1 - tail.value, tail.error)).times(2)
        else:
            estimate = expectation(self._tail(parts, constant, claim.relation == "<="), self.accuracy)
        integrated = self.table.components[smoothest(parts, np.maximum(self.df, 1))] if parts.any() else None
        derive = partial(weimann_variable, self.table, claim, None, integrated)
        return Test(claim.null(), "generalized", None, estimate, derive, integrated=True)

    def _chance(self, parts: Floats, constant: float, below: bool) -> float:
        integral = self._tail(parts, constant, below)
        key = tuple(integral.df)
        if key not in self._rules:
            self._rules[key] = fixed_rule(integral, self.accuracy)
        return self._rules[key].mean(integral)

    def _reciprocals(self, size: int) -> Floats:
        return 1 / sobol_rule(Integral(np.add, np.maximum(self.df, 1), shares=False), self.accuracy.seed, size).u

    def _ratio_interval(self, top: dict[sp.Expr, sp.Expr], bottom: dict[sp.Expr, sp.Expr], level: float) -> Pair | None:
        """For a ratio of linear forms whose denominator cannot be negative, the values that the test accepts."""
        (a, a0), (b, b0) = (
            (self.parts({t: c for t, c in side.items() if t != 1}), float(side.get(1, 0))) for side in (top, bottom)
        )
        if (b < 0).any() or b0 < 0 or not (b.any() or b0):
            return None
        draws = (a @ self._reciprocals(1024) + a0) / (b @ self._reciprocals(1024) + b0)
        low, middle, high = np.quantile(draws, [0.25, 0.5, 0.75])

        def tail(below: bool) -> Callable[[float], float]:
            return lambda value: self._chance(a - value * b, value * b0 - a0, below)

        ends = (middle, middle)
        if high > low:
            chance, step = (1 - level) / 2, high - low
            ends = crossing(tail(True), chance, middle, -step), crossing(tail(False), chance, middle, step)
        # Components cannot be negative, so the ratio lies between the ratios of its coefficients.
        pairs = [(float(top.get(key, 0)), float(bottom.get(key, 0))) for key in {*top, *bottom}]
        limits = [x / y if y else np.copysign(np.inf, x) for x, y in pairs if x or y]
        return float(np.clip(ends[0], min(limits), max(limits))), float(np.clip(ends[1], min(limits), max(limits)))

    def limits(self, expression: sp.Expr, level: float) -> Pair:
        unknowns = self.unknowns
        sides = [linear_parts(side, unknowns) for side in expression.as_numer_denom()]
        if sides[0] and sides[1]:
            top, bottom = ({unknowns.get(key, 1): value for key, value in (side or {}).items()} for side in sides)
            if found := self._ratio_interval(top, bottom, level):
                return found
        used = [symbol for symbol in unknowns if expression.has(symbol)]
        reciprocals = self._reciprocals(2**18)
        draws = evaluate(expression, {s: np.maximum(self.parts({unknowns[s]: 1}) @ reciprocals, 0) for s in used})
        # Where the expression is undefined, as 0/0 is, it could be anything: that counts against both ends.
        ends = [
            np.quantile(np.where(np.isnan(draws), worst, draws), chance, method="nearest")
            for worst, chance in ((-np.inf, (1 - level) / 2), (np.inf, (1 + level) / 2))
        ]
        floor = 0.0 if not (draws < 0).any() else -np.inf
        return float(max(ends[0], floor)), float(ends[1])


class Approximate(Pivots):
    """For mean squares that are not independent chi-squares."""

    def test(self, claim: LinearClaim) -> Test:
        """The F ratio of the positive mean squares to the negative ones, where the hypothesis has that form."""
        multiples = in_mean_squares(self.table, claim.d)
        sides = [{term: sign * c for term, c in multiples.items() if sign * c > 0} for sign in (1, -1)]
        if claim.constant != 0 or not all(sides):
            return Test(claim.null())
        (top, first), (bottom, second) = (satterthwaite(self.table, side, self.squares) for side in sides)
        high, low = special.fdtrc(first, second, top / bottom), special.fdtr(first, second, top / bottom)
        estimate = Estimate.exact({"<=": high, ">=": low, "=": 2 * min(high, low)}[claim.relation])
        return Test(claim.null(), self.method, top / bottom, estimate)

    def interval(self, expression: sp.Expr, level: float) -> Any:
        parts, value = linear_parts(expression, self.unknowns), self.value(expression) or 0.0
        if parts is None or sp.S.One in parts or min(parts.values()) < 0 or value <= 0:
            return None
        multiples = in_mean_squares(self.table, {self.unknowns[symbol]: c for symbol, c in parts.items()})
        df = satterthwaite(self.table, multiples, self.squares)[1]
        return None if df < 1 else tuple((df * value / special.chdtri(df, [(1 - level) / 2, (1 + level) / 2])).tolist())
