"""Weimann's pivots for variance components, from independent mean squares."""

from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache, partial

import numpy as np
import sympy as sp

from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.algebra.statements import Derivation
from symanova._derivation.squares.claims import LinearClaim, in_mean_squares
from symanova._derivation.squares.ems import Expectations
from symanova._derivation.statistics.sequential import construction
from symanova._derivation.statistics.weimann import conditional_probability, weimann_variable
from symanova._design.formula import Term
from symanova._evaluation.compiler import Compiled
from symanova._evaluation.engine import Accuracy, Rule, fixed_rule, sobol_rule
from symanova._evaluation.integral import Integral
from symanova._inference.variances.generalized import Generalized

_CAVEATS = {
    "generalized": (),
    "unweighted means": (
        "The cells have unequal counts, so the unweighted cell means were analysed with the harmonic mean of the "
        "counts. Intervals and tests are approximate; --method generalized uses the counts as they are.",
    ),
    "approximate": (
        "The design is too large for exact generalized tests. The estimates are as they would be, but intervals and "
        "tests are approximate: they take the mean squares to be independent chi-squares. With very unequal counts, "
        "prefer --method reml.",
    ),
}


@lru_cache(maxsize=128)
def _conditional(size: int, positive: bool, below: bool) -> Compiled:
    parts, chis, (constant, df) = sp.symbols(f"a:{size}"), sp.symbols(f"u:{size}"), sp.symbols("c nu")
    formula = conditional_probability(list(zip(parts, chis, strict=True)), constant, df, positive, below)
    return Compiled(formula, [*parts, *chis[1:], constant, df])


def smoothest(parts: Floats, df: Floats) -> int:
    """The chi-square that moves the sum most. Integrating it out leaves the smoothest function of the rest."""
    sway = np.abs(parts) / df**1.5
    return int(np.argmax(sway >= (1 - 1e-9) * sway.max()))  # A tie goes to the first, whatever rounding says.


def tail_integral(parts: Floats, df: Floats, constant: float, below: bool) -> Integral:
    """P(sum of parts/U <= constant), or >=. `parts` may have a column for each of many data sets."""
    typical = parts if parts.ndim == 1 else parts.mean(axis=1)
    first = smoothest(typical, df)
    order = [first, *(k for k in range(len(df)) if k != first)]
    compiled = _conditional(len(df), bool(typical[first] > 0), below)
    values = list(parts[order] if parts.ndim == 1 else parts[order][..., None])
    return Integral(lambda u, z: compiled(*values, *u, constant, df[first]), df[order[1:]], shares=False)


class Pivots(Generalized):
    table: Expectations

    def __init__(self, table: Expectations, squares: Mapping[Term, float], method: str, accuracy: Accuracy) -> None:
        self.table = self.variances = table
        self.squares, self.method, self.accuracy = squares, method, accuracy
        self.notes = [*table.notes, *_CAVEATS[method]]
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

    def tail(self, parts: Floats, constant: float, below: bool) -> Integral:
        if not parts.any():
            return Integral(
                lambda u, z: np.array([float(constant >= 0 if below else constant <= 0)]), np.empty(0), False
            )
        return tail_integral(parts[parts != 0], self.df[parts != 0], constant, below)

    def chance(self, parts: Floats, constant: float, below: bool) -> float:
        integral = self.tail(parts, constant, below)
        key = tuple(integral.df)
        if key not in self._rules:
            self._rules[key] = fixed_rule(integral, self.accuracy)
        return self._rules[key].mean(integral)

    def draws(self, *, few: bool) -> Floats:
        law = Integral(np.add, np.maximum(self.df, 1), shares=False)
        return 1 / sobol_rule(law, self.accuracy.seed, 1024 if few else 2**18).u

    def positive(self, parts: Floats) -> bool:
        return not (parts < 0).any()

    def derive(self, claim: LinearClaim) -> Callable[[], Derivation]:
        parts = self.parts(claim.d)
        integrated = self.table.components[smoothest(parts, np.maximum(self.df, 1))] if parts.any() else None
        return partial(weimann_variable, self.table, claim, None, integrated)

    def derivation(self) -> Derivation | None:
        table, name = self.table, self.table.name
        pivots = {name(t): {name(k): c for k, c in in_mean_squares(table, {t: 1}).items()} for t in table.components}
        return (
            construction(list(pivots), self.df.astype(int).tolist(), pivots) if self.method == "generalized" else None
        )
