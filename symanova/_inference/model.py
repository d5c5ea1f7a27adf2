"""What every error model answers. Nothing that asks needs to know which one it holds."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
from scipy import special

from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.algebra.statements import Derivation
from symanova._derivation.hypotheses.hypothesis import Null
from symanova._derivation.hypotheses.terms import MeansNull
from symanova._derivation.squares.ems import Expectations
from symanova._derivation.statistics.pvalues import f_test
from symanova._design.formula import Term
from symanova._errors import SymanovaError
from symanova._evaluation.batches import Screen
from symanova._evaluation.engine import Accuracy
from symanova._evaluation.integral import Estimate
from symanova._inference.loading.observed import Observed
from symanova._inference.means.model import CellMeanModel, MeanModel
from symanova._inference.records import Multivariate, Sphericity
from symanova._inference.wald.estimate import LinearEstimate
from symanova._notes import Note

if TYPE_CHECKING:
    from symanova._inference.likelihood.parameters import Likelihood

Pair = tuple[float, float]


@dataclass(frozen=True)
class Test:
    """What a method says of one hypothesis. With no `pvalue`, no test could be made."""

    null: Null
    method: str | None = None
    statistic: float | None = None
    pvalue: Estimate | None = None
    derive: Callable[[], Derivation] | None = None
    integrated: bool = False
    """Whether the p-value has an error of its own."""
    ss: float | None = None
    df_numerator: float | None = None
    df_error: float | None = None
    denominator: dict[str, float] | None = None
    notes: tuple[str, ...] = ()
    partial_eta_squared: float | None = None
    omega_squared: float | None = None
    generalized_eta_squared: float | None = None
    sphericity: Sphericity | None = None
    multivariate: Multivariate | None = None
    effect: float | None = None
    predicted_size: float | None = None
    """Of a generalized F, at a nominal 5%."""
    resample: Callable[[], Estimate] | None = None

    @cached_property
    def bootstrap(self) -> Estimate | None:
        """It can cost more than the test itself, so it waits until it is read."""
        return self.resample() if self.resample else None


@dataclass(frozen=True)
class Summary:
    """What a model says of a whole table."""

    residual_df: int
    residual_ss: float | None
    notes: Sequence[str] = ()
    ems: Expectations | None = None
    likelihood: "Likelihood | None" = None
    correction: str | None = None
    later: Callable[[], list[str]] = list
    """Notes that are costly to write."""


class Replicates(Protocol):
    """The errors of many simulated studies, which every hypothesis and every size of effect share."""

    def pvalues(self, null: Null, effect: float, screen: Screen, rng: np.random.Generator) -> Floats:
        """`effect` scales the departure from `null`: at 0 it is true, and at 1 the parameters are the model's."""


class Truth(NamedTuple):
    """The variance parameters that studies are simulated from: each one's term, and its value in the user's units."""

    terms: Sequence[Term]
    values: Floats
    matrices: Floats | None = None
    """For repeated measures, in their place: each group's covariance over the occasions."""


class Pilot(NamedTuple):
    """What a fit to pilot data, or to a plan, gives a study to simulate from."""

    truth: Truth
    fitted: Floats | None = None
    """The fit to the mean model's estimates, where it is not that of least squares."""
    variance_by: Term = ()
    """The last of the truth's values are the residual variances of the classes of these factors."""
    notes: Sequence[Note] = ()


class PilotModel(Protocol):
    def pilot(self, observed: Observed, given: Mapping[str, object], sd: Floats | None) -> Pilot:
        """`given` are values that replace the fitted ones, by name. `sd` is each cell's, if the data are a plan."""


class Simulable(Protocol):
    def simulate(self, rng: np.random.Generator, runs: int) -> Replicates: ...


class ErrorModel(ABC):
    method: str
    mean_model: MeanModel
    """Its means are the ones that hypotheses are about."""
    accuracy: Accuracy

    @abstractmethod
    def test(self, null: MeansNull) -> Test: ...

    @abstractmethod
    def estimate(self, row: Floats, constant: float) -> LinearEstimate | None:
        """Of `row` times the sample's estimates, plus `constant`. None if it has no error."""

    @abstractmethod
    def simulate(self, rng: np.random.Generator, runs: int) -> Replicates: ...

    @abstractmethod
    def summary(self, tests: Sequence[Test]) -> Summary: ...

    def known(self, row: Floats) -> float | None:
        """The value of `row` times the sample's estimates, if that has no error at all."""
        return None

    @property
    def label(self) -> str:
        """Its name in a study."""
        return self.method

    def fitted(self) -> Floats | None:
        """The fit to the sample's estimates, where it is not that of least squares."""
        return None

    def fit_notes(self) -> list[str]:
        """What holds for every test and estimate."""
        return []

    def simulates(self, null: MeansNull) -> bool:
        return bool(null.df)


class TableModel(ErrorModel):
    """An error model of a sample in cells, which can fill an ANOVA table."""

    mean_model: CellMeanModel

    def nulls(self, type: int) -> Sequence[MeansNull]:
        """Those of the terms that get a row."""
        return self.mean_model.term_nulls(type)

    def asked(self, type: int, own: object) -> list[MeansNull]:
        """Those of the terms, and then the user's own."""
        if not (nulls := [*self.nulls(type), *self.mean_model.own_nulls(own)]):
            raise SymanovaError("The formula has no term to test. Add a factor, or a hypothesis such as 'mean() = 0'.")
        return nulls


def f_ratio(null: Null, ss: float, error_ms: float, df: float, numerator: Callable[[], Derivation]) -> Test:
    if null.df == 0:
        return Test(null, ss=0.0)
    statistic, derive = ss / null.df / error_ms, partial(f_test, null.term, numerator, null.df, df)
    pvalue = Estimate.exact(special.fdtrc(null.df, df, statistic))
    return Test(null, "classical", statistic, pvalue, derive, ss=ss, df_numerator=float(null.df), df_error=float(df))
