"""The terms of each stratum, and their F tests against its residual."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import sympy as sp

from symanova._derivation.hypotheses.terms import MeansNull
from symanova._derivation.statistics.strata import stratum_square
from symanova._design.formula import Term
from symanova._inference.means.model import ROUNDING_SQUARED
from symanova._inference.model import Test, f_ratio
from symanova._inference.unit_strata.hypotheses import hypothesis_in_stratum
from symanova._inference.unit_strata.shares import Share, fitted_shares, stated_share
from symanova._inference.unit_strata.spaces import StratumSpace, UnitStrata
from symanova._inference.unit_strata.squares import coefficients_of_share, coefficients_of_stratum


@dataclass(frozen=True, eq=False)
class Line:
    """One hypothesis in one stratum."""

    share: Share
    plain: MeansNull
    """The whole hypothesis, of which the share may be a part."""
    table: "StrataTable"

    @cached_property
    def null(self) -> MeansNull:
        return hypothesis_in_stratum(self.share, self.plain, self.table.strata, self.table.names)

    @cached_property
    def variances(self) -> dict[Term, sp.Expr]:
        """The coefficient of each random unit in the expectation of its mean square."""
        return coefficients_of_share(self.share)

    @cached_property
    def test(self) -> Test:
        """It has no p-value if the stratum has no residual."""
        strata = self.table.strata
        stratum = self.share.stratum
        ss = float(self.share.sum_of_squares(strata.deviations(self.plain))[0])
        if not self.table.has_error(stratum):
            return Test(self.null, ss=ss, stratum=stratum.name)
        residual_ss = self.table.residual_ss[stratum]
        df = stratum.residual_df
        numerator = partial(stratum_square, self.plain.term, stratum.name, stated=self.share.adjusted_for is None)
        test = f_ratio(self.null, ss, residual_ss / df, df, numerator)
        return replace(
            test,
            stratum=stratum.name,
            partial_eta_squared=ss / (ss + residual_ss),
            generalized_eta_squared=ss / (ss + self.table.every_error_ss),
        )


class StrataTable:
    """The terms of one type in every stratum.

    Attributes:
        plain: Each term's hypothesis with no units, in the formula's order.
        is_stated: Whether those are what is to be tested. If not, the terms are fitted afresh in each stratum.
    """

    def __init__(self, strata: UnitStrata, type: int) -> None:
        self.strata = strata
        self.type = type
        self.plain = strata.mean_model.term_nulls(type)
        self.is_stated = type > 2 or strata.mean_model.weights is not None
        self.names = {null.factors: null.term for null in self.plain}

    @cached_property
    def lines(self) -> list[Line]:
        """By term in the formula's order, and for each term by stratum."""
        treatments = self.strata.treatments
        if not self.is_stated:
            shares = [share for stratum in self.strata.shown for share in fitted_shares(stratum, treatments, self.type)]
            return [
                Line(share, plain, self)
                for plain in self.plain
                for share in shares
                if share.treatment and share.treatment.factors == plain.factors
            ]
        return [line for plain in self.plain for line in self.stated_lines(plain)]

    def stated_lines(self, plain: MeansNull) -> list[Line]:
        """For each stratum that can estimate some of a hypothesis."""
        if not plain.df:
            return []
        treatments = self.strata.treatments
        treatment = next((term for term in treatments.terms if term.factors == plain.factors), None)
        functions = treatments.of_null(plain)
        shares = [stated_share(stratum, functions, treatment) for stratum in self.strata.shown]
        return [Line(share, plain, self) for share in shares if share]

    def lines_of(self, plain: MeansNull) -> Sequence[Line]:
        return [line for line in self.lines if line.plain is plain]

    def lines_in(self, stratum: StratumSpace) -> Sequence[Line]:
        return [line for line in self.lines if line.share.stratum is stratum]

    @cached_property
    def residual_ss(self) -> dict[StratumSpace, float]:
        rows = self.strata.rows
        pure = np.array([rows.pure.sum()])
        return {
            stratum: float(stratum.residual_ss(rows.y[:, None], pure)[0]) if stratum.residual_df else 0.0
            for stratum in (*self.strata.shown, self.strata.last)
        }

    @cached_property
    def every_error_ss(self) -> float:
        """All that the treatments leave, between units and within them."""
        _, ss = self.strata.mean_model.residual()
        return ss

    def has_error(self, stratum: StratumSpace) -> bool:
        """Whether its residual has df, and is more than rounding."""
        return self.residual_ss[stratum] > ROUNDING_SQUARED * self.strata.mean_model.total_ss

    def is_exact(self, stratum: StratumSpace) -> bool:
        """Whether all the stratum's contrasts are sure to be independent, with one variance.

        They are if each random unit that enters has classes of one size, and enters with that size as its coefficient.
        """
        return all(value == self.strata.class_size(unit) for unit, value in coefficients_of_stratum(stratum).items())
