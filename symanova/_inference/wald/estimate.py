"""One estimate with its uncertainty, ready for a test or an interval under any adjustment."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.algebra.statements import Derivation
from symanova._derivation.statistics.pvalues import Method
from symanova._derivation.statistics.wald import WaldForm
from symanova._evaluation.engine import Accuracy
from symanova._evaluation.integral import Estimate
from symanova._inference.wald.strata import Strata, WaldTest


@dataclass(frozen=True)
class Reference:
    """The distribution that a contrast is set against."""

    method: Method | None = None
    """By default the estimate's own."""
    rank: int | None = None


@dataclass(frozen=True)
class LinearEstimate:
    """An estimate of a function, and what is needed to test y - t*unit for the value t."""

    estimate: float
    error: float
    df: float | None
    form: WaldForm
    strata: Strata
    y: Floats
    unit: Floats
    method: Method = "generalized"
    derive: Callable[[str], Derivation] | None = None
    """With `df`: how its test is derived, given its name."""

    @classmethod
    def student(
        cls, estimate: float, variance: float, df: float, derive: Callable[[str], Derivation] | None = None
    ) -> "LinearEstimate":
        one = np.ones(1)
        strata = Strata(one, np.zeros(1, dtype=np.intp), df * one, df * variance * one)
        form = WaldForm.of_matrix(one[None])
        return cls(estimate, variance**0.5, float(df), form, strata, estimate * one, one, derive=derive)

    @property
    def freedom(self) -> float:
        """Its df, or Welch's where its test has none."""
        return self.df or float(
            self.test(Reference("welch")).welch(self.unit[:, None], self.strata.squares[:, None])[1][0]
        )

    def test(self, reference: Reference) -> WaldTest:
        return WaldTest(self.form, self.strata, reference.method or self.method, reference.rank)

    def pvalue(self, reference: Reference, accuracy: Accuracy) -> Estimate:
        return self.test(reference).pvalue(self.y, self.strata.squares, accuracy)

    def interval(self, reference: Reference, alpha: float, accuracy: Accuracy) -> tuple[float, float]:
        if self.df is None:
            return self.test(reference).interval(
                self.y, self.unit, self.strata.squares, alpha, accuracy, (self.estimate, self.error)
            )
        half = self.error * _multiplier(round(self.df, 9), reference, alpha)
        return self.estimate - half, self.estimate + half


@lru_cache(maxsize=256)
def _multiplier(df: float, reference: Reference, alpha: float) -> float:
    standard = LinearEstimate.student(0.0, 1.0, df)
    return standard.test(reference).interval(
        standard.y, standard.unit, standard.strata.squares, alpha, Accuracy(), (0.0, 1.0)
    )[1]
