"""Weimann's pivots for variance components, from independent mean squares.

The problem. Each sum of squares s_k is its expected mean square times an independent chi-square U_k. A linear form in
the components is a sum of c_k E(MS_k), so its pivot is the sum of c_k s_k / U_k. The products c_k s_k are its `parts`.
Tests and intervals need the chance that this sum is on one side of a constant.

The method. Given all the chi-squares but one, that chance is a chi-square's distribution function (Weimann's equation
12). The engine averages it over the others. Nothing iterates here; generalized.py has the stopping rules.
"""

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
from symanova._inference.variances.generalized import Generalized, tail_for_zero
from symanova._inference.variances.model import MeanSquare
from symanova._notes import Advice, Kind, Note

_TIE = 1e-9
"""Spreads this close, in proportion, differ only by rounding, which would change with the response's units."""
_FEW_DRAWS = 2**10
"""Their quartiles only start a search."""
_MANY_DRAWS = 2**18
"""Their quantiles are limits. Some 6,500 of them lie beyond each limit of a 95% interval."""


def _caveats(method: str) -> list[Note]:
    """For the methods whose mean squares are not exactly independent chi-squares."""
    if method == "unweighted means":
        words = (
            "The cells have unequal counts, so the unweighted cell means were analysed with the harmonic mean of the "
            "counts. Intervals and tests are approximate; --method generalized uses the counts as they are."
        )
        return [Note(Kind.METHOD, words, advice=[Advice(give={"method": "generalized"})])]
    if method == "approximate":
        words = (
            "The design is too large for exact generalized tests. The estimates are as they would be, but intervals "
            "and tests are approximate: they take the mean squares to be independent chi-squares. With very unequal "
            "counts, prefer --method reml."
        )
        return [Note(Kind.METHOD, words, advice=[Advice(give={"method": "reml"}, leave_out=("restricted",))])]
    return []


@lru_cache(maxsize=128)  # Four for each size, so this holds every one up to 32 strata.
def _compiled_conditional(size: int, first_is_positive: bool, below: bool) -> Compiled:
    """A function of every part, every chi-square but the first, the constant, and the first one's df."""
    parts = sp.symbols(f"a:{size}")
    chi_squares = sp.symbols(f"u:{size}")
    constant, df = sp.symbols("c nu")
    formula = conditional_probability(
        list(zip(parts, chi_squares, strict=True)), constant, df, first_is_positive, below
    )
    return Compiled(formula, [*parts, *chi_squares[1:], constant, df])


def _most_variable(parts: Floats, df: Floats) -> int:
    """The chi-square that moves the sum most, or the first of several. Integrating it out leaves the smoothest rest."""
    spreads = np.abs(parts) / df**1.5  # With many df, the standard deviation of part/U is in proportion to this.
    return int(np.argmax(spreads >= (1 - _TIE) * spreads.max()))


def tail_integral(parts: Floats, df: Floats, constant: float, below: bool) -> Integral:
    """P(sum of parts/U <= constant), or >=. `parts` is (strata,), or (strata, data sets)."""
    is_batch = parts.ndim > 1
    typical_parts = parts.mean(axis=1) if is_batch else parts
    integrated = _most_variable(typical_parts, df)
    others = [stratum for stratum in range(len(df)) if stratum != integrated]
    ordered_parts = parts[[integrated, *others]]
    if is_batch:
        ordered_parts = ordered_parts[..., None]  # The integrand then has a row for each data set.
    conditional = _compiled_conditional(len(df), bool(typical_parts[integrated] > 0), below)

    def integrand(u: Floats, z: Floats) -> Floats:
        return conditional(*ordered_parts, *u, constant, df[integrated])

    return Integral(integrand, df[others], shares=False)


class Pivots(Generalized):
    table: Expectations

    def __init__(self, table: Expectations, squares: Mapping[Term, float], method: str, accuracy: Accuracy) -> None:
        """`method` is 'generalized', 'unweighted means' or 'approximate'. It changes only what the result says."""
        self.table = table
        self.variances = table
        self.squares = squares
        self.method = method
        self.accuracy = accuracy
        self.notes = [*table.notes, *_caveats(method)]
        self._rules_by_df: dict[tuple[float, ...], Rule] = {}

    def __getstate__(self) -> dict[str, object]:
        """The rules are large, and can be made again."""
        return {**vars(self), "_rules_by_df": {}}

    @cached_property
    def _df(self) -> Floats:
        return np.array([float(self.table.by_term[term].df) for term in self.table.components])

    @cached_property
    def _positive_df(self) -> Floats:
        """A stratum with no df has no part in any pivot, so 1 can stand in and spare a division by 0."""
        return np.maximum(self._df, 1)

    def mean_square(self, term: Term) -> MeanSquare:
        df = int(self.table.by_term[term].df)
        return MeanSquare(df, self.squares[term] / df)

    def parts(self, d: Mapping[Term, sp.Expr]) -> Floats:
        """c_k s_k for each stratum."""
        multiples = in_mean_squares(self.table, d)
        return np.array([float(multiples.get(term, 0)) * self.squares[term] for term in self.table.components])

    def estimate(self, d: Mapping[Term, sp.Expr]) -> float:
        return float((self.parts(d) / self._positive_df).sum())

    def draws(self, *, few: bool) -> Floats:
        """Of 1/U_k."""
        chi_squares = Integral(np.add, self._positive_df, shares=False)  # Only its points are used, not its integrand.
        return 1 / sobol_rule(chi_squares, self.accuracy.seed, _FEW_DRAWS if few else _MANY_DRAWS).u

    def is_positive(self, parts: Floats) -> bool:
        return not (parts < 0).any()

    def tail(self, parts: Floats, constant: float, below: bool) -> Integral:
        if not parts.any():
            return tail_for_zero(constant, below)
        used = parts != 0
        return tail_integral(parts[used], self._df[used], constant, below)

    def chance(self, parts: Floats, constant: float, below: bool) -> float:
        integral = self.tail(parts, constant, below)
        df = tuple(integral.df)
        if df not in self._rules_by_df:
            self._rules_by_df[df] = fixed_rule(integral, self.accuracy)
        return self._rules_by_df[df].mean(integral)

    def derive(self, claim: LinearClaim) -> Callable[[], Derivation]:
        parts = self.parts(claim.d)
        integrated = None
        if parts.any():
            integrated = self.table.components[_most_variable(parts, self._positive_df)]
        return partial(weimann_variable, self.table, claim, None, integrated)

    def derivation(self) -> Derivation | None:
        if self.method != "generalized":
            return None
        table = self.table
        pivots = {}
        for term in table.components:
            multiples = in_mean_squares(table, {term: 1})
            pivots[table.name(term)] = {table.name(stratum): multiple for stratum, multiple in multiples.items()}
        return construction(list(pivots), self._df.astype(int).tolist(), balanced=pivots)
