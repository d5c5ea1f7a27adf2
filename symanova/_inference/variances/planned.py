"""Simulate the tests of variance components in a balanced design, from its expected mean squares alone.

Each sum of squares is its expected mean square times a chi-square, so no observations are drawn, and a study of any
size costs the same.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.hypotheses.hypothesis import Null
from symanova._derivation.planning.power import ExactF
from symanova._derivation.squares.claims import LinearClaim, VarianceNull, in_mean_squares
from symanova._derivation.squares.ems import RESIDUAL, Expectations
from symanova._design.formula import Term
from symanova._evaluation.batches import Screen
from symanova._inference.model import Replicates
from symanova._inference.variances.pivots import tail_integral
from symanova._inference.variances.squares import satterthwaite


def methods_for(table: Expectations, zero_term: Term | None) -> list[str]:
    """Every claim has a generalized test. That one term's variance is zero has an F ratio too."""
    if zero_term is None:
        return ["generalized"]
    is_exact = len(table.against(zero_term) or ()) == 1
    return ["classical" if is_exact else "satterthwaite", "generalized"]


@dataclass(frozen=True, eq=False)
class PlannedSquares:
    """The mean squares of a balanced design whose variance components are `true`."""

    table: Expectations
    true: dict[Term, float]
    method: str

    def exact_f(self, null: Null) -> ExactF | None:
        """A one-sided claim that sets just two mean squares against each other is an F test, generalized or not."""
        assert isinstance(null, VarianceNull)
        table = self.table
        claim = null.claim
        multiples = in_mean_squares(table, claim.d)
        if len(multiples) != 2 or claim.constant != 0 or claim.relation == "=" or claim.certain:
            return None
        sign = 1 if claim.relation == "<=" else -1
        expected = {
            term: sign
            * float(multiple)
            * sum(float(k) * self.true[part] for part, k in table.coefficients(term).items())
            for term, multiple in multiples.items()
        }
        below, above = sorted(expected, key=expected.__getitem__)
        if not expected[below] < 0 < expected[above]:
            return None
        return ExactF(
            int(table.by_term[above].df), int(table.by_term[below].df), ratio=-expected[above] / expected[below]
        )

    def simulate(self, rng: np.random.Generator, runs: int) -> Replicates:
        df = {term: float(self.table.by_term[term].df) for term in self.table.components}
        return _ChiSquares(self, df, {term: rng.chisquare(df[term], runs) for term in df if df[term]})


@dataclass(frozen=True)
class _ChiSquares:
    model: PlannedSquares
    df: dict[Term, float]
    draws: dict[Term, Floats]

    def pvalues(self, null: Null, effect: float, screen: Screen, rng: np.random.Generator) -> Floats:
        assert isinstance(null, VarianceNull)
        table = self.model.table
        variances = null.claim.scaled(self.model.true, effect)
        squares = {}
        for term, chi_squares in self.draws.items():
            expected = sum(float(multiple) * variances[part] for part, multiple in table.coefficients(term).items())
            squares[term] = expected * chi_squares
        if self.model.method == "generalized":
            return self._generalized(null.claim, squares, screen, rng)
        (term,) = null.claim.d
        return self._f_ratio(term, squares)

    def _f_ratio(self, term: Term, squares: dict[Term, Floats]) -> Floats:
        """A denominator that is not positive gives F = 0, which never rejects."""
        table = self.model.table
        denominator, df_error = satterthwaite(table, table.against(term) or {}, squares)
        numerator = squares[term] / self.df[term]
        statistic = np.divide(numerator, denominator, out=np.zeros(len(numerator)), where=denominator > 0)
        return special.fdtrc(self.df[term], df_error, statistic)

    def _generalized(
        self, claim: LinearClaim, squares: dict[Term, Floats], screen: Screen, rng: np.random.Generator
    ) -> Floats:
        multiples = in_mean_squares(self.model.table, claim.d)
        parts = np.array([float(multiple) * squares[term] for term, multiple in multiples.items()])
        df = np.array([self.df[term] for term in multiples])
        below = claim.relation != ">="
        return screen.pvalues(
            lambda chosen: tail_integral(parts[:, chosen], df, float(claim.constant), below),
            len(self.draws[RESIDUAL]),
            rng,
            claim.from_tail,
        )
