"""A design stratum by stratum, as users get it: with data from `anova`, and as a skeleton from a `Design`."""

from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp

from symanova._derivation.hypotheses.public import Hypothesis
from symanova._design.formula import Term
from symanova._notes import Note


@dataclass(frozen=True, kw_only=True)
class StratumRow:
    """One term in one stratum. Without data it has no sum of squares, and without a residual no F.

    Attributes:
        efficiency: The harmonic mean of the term's efficiency factors in the stratum that are not 0. It is a
            formula where a named layout has open sizes.
    """

    term: str
    factors: Term
    df: sp.Expr
    ss: float | None = None
    statistic: float | None = None
    pvalue: float | None = None
    efficiency: float | sp.Expr | None
    hypothesis: Hypothesis


@dataclass(frozen=True)
class StratumResidual:
    df: sp.Expr
    ss: float | None = None


@dataclass(frozen=True, kw_only=True)
class Stratum:
    """The differences between the classes of one unit that the larger units do not account for.

    Attributes:
        factors: Those of the unit. The last stratum, 'Within', has none.
        residual: None if the terms take all the df.
        variances: The coefficient of each random unit in the stratum's variance. That of the residual is always 1.
        expression: That variance, which is the expectation of a mean square that holds no treatment effects.
    """

    term: str
    factors: Term
    df: sp.Expr
    rows: tuple[StratumRow, ...]
    residual: StratumResidual | None
    variances: dict[Term, sp.Expr]
    expression: sp.Expr


class ShownStrata(NamedTuple):
    """What the option `strata` adds to a result."""

    strata: tuple[Stratum, ...] | None = None
    notes: tuple[Note, ...] = ()
