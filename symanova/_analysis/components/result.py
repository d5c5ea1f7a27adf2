"""The result of `components`."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from symanova import _options as options
from symanova._analysis.results import TestResult, frame_of, result_of
from symanova._derivation.squares.claims import ComponentReader, read_claim
from symanova._derivation.squares.ems import ExpectedMeanSquares
from symanova._design.formula import Term
from symanova._display import Backed, Displayable, Plottable
from symanova._errors import SymanovaError
from symanova._evaluation.integral import Estimate
from symanova._inference.loading.observed import Observed
from symanova._inference.model import Pair, Test
from symanova._inference.records import FitSummary, PredictedEffect, VarianceParameter
from symanova._inference.variances.model import VarianceModel
from symanova._notes import Note
from symanova._request.declarations import LOWEST_LEVEL
from symanova._text import Names, quoted

UNCONVERGED = "An interval is left out, because the search for its limits did not converge."


@dataclass(frozen=True)
class Interval(Displayable):
    """An estimate and its interval. It unpacks as (low, high)."""

    expression: str
    estimate: float | None
    interval: Pair | None
    level: float

    def __iter__(self) -> Iterator[float | None]:
        return iter(self.interval or (None, None))


@dataclass(frozen=True)
class Component:
    """One variance, or the total of all. Each interval is (low, high)."""

    term: str
    factors: Term
    """Empty for the residual."""
    df: int | None
    ms: float | None
    """Under REML there are no mean squares."""
    estimate: float
    """It may be negative. The fields below take it as 0 then."""
    interval: Pair | None
    share: float | None
    """Of the total."""
    share_interval: Pair | None
    sd: float
    sd_interval: Pair | None
    cv_percent: float | None
    """The sd in percent of the mean, if that is positive. Its interval takes the mean as known."""
    cv_percent_interval: Pair | None


@dataclass(frozen=True)
class GaugeSource:
    """One row of a gauge R&R table."""

    variance: float
    interval: Pair | None
    study_variation: float
    """Six standard deviations."""
    study_variation_interval: Pair | None
    percent_contribution: float
    """Of the total variance."""
    percent_contribution_interval: Pair | None
    percent_study_variation: float
    """Of the total's study variation."""
    percent_study_variation_interval: Pair | None
    percent_tolerance: float | None
    """The study variation in percent of the tolerance, if one was given."""
    percent_tolerance_interval: Pair | None


@dataclass(frozen=True)
class Gauge:
    """A gauge R&R table. Every term but the part and the residual is reproducibility."""

    repeatability: GaugeSource
    reproducibility: GaugeSource
    gauge: GaugeSource
    part: GaugeSource
    total: GaugeSource
    distinct_categories: int
    distinct_categories_interval: Pair | None
    """Before rounding down."""
    tolerance: float | None


@dataclass(frozen=True)
class Measurements:
    """What a result keeps, for later tests, intervals and plots."""

    model: VarianceModel
    observed: Observed
    part: Term
    """The term of the parts in a gauge study, and otherwise empty."""


@dataclass(frozen=True, repr=False)
class Components(Plottable, Backed[Measurements]):
    """The variance components, the residual last. Index it by a term's name."""

    formula: str
    method: str
    """'generalized', 'unweighted means', 'approximate' or 'reml'."""
    level: float
    components: tuple[Component, ...]
    tests: tuple[TestResult, ...]
    intervals: tuple[Interval, ...]
    ems: ExpectedMeanSquares | None
    notes: tuple[Note, ...]
    variance_parameters: tuple[VarianceParameter, ...] | None
    fit: FitSummary | None
    """With `variance_parameters`, only under REML."""
    _inner: Measurements
    total: Component | None = None
    gauge: Gauge | None = None
    icc: tuple[Interval, ...] | None = None
    precision: tuple[Interval, ...] | None = None

    def __getitem__(self, term: Names) -> Component:
        variances = self._inner.model.variances
        place = variances.components.index(ComponentReader(variances).find(term))
        return self.components[place]

    def __repr__(self) -> str:
        return f"<Components {self.formula!r}>"

    def test(self, hypothesis: str) -> TestResult:
        """Test a linear null hypothesis, such as 'var(A) <= 2*var(A:B) + 1'."""
        return test_of(self._inner.model, hypothesis)

    def interval(self, expression: str, *, level: float | None = None) -> Interval:
        """An interval for any expression in the components, such as 'var(A) / (var(A) + var(Residual))'."""
        return interval_of(self._inner.model, expression, self.level if level is None else level)

    @property
    def random_effects(self) -> tuple[PredictedEffect, ...] | None:
        """Under REML, the best linear unbiased prediction of each random effect."""
        likelihood = self._inner.model.likelihood
        return likelihood.predictions() if likelihood else None

    def to_frame(self) -> pd.DataFrame:
        columns = ["term", "df", "ms", "estimate", "interval", "share", "sd", "cv_percent"]
        return frame_of(self.components, columns).set_index("term")


def interval_of(model: VarianceModel, text: str, level: float) -> Interval:
    (expression,) = ComponentReader(model.variances).read(text, relations=0).sides
    if not expression.has(*model.unknowns):
        raise SymanovaError(f"The expression {quoted(text)} does not depend on any variance. Use var(...) in it.")
    checked_level = options.number("level", level, LOWEST_LEVEL, 1)
    return Interval(
        expression=text.strip(),
        estimate=model.value(expression),
        interval=model.interval(expression, checked_level),
        level=level,
    )


def test_of(model: VarianceModel, text: str) -> TestResult:
    claim = read_claim(model.variances, text)
    if claim.certain:
        test = Test(claim.null(), model.method, pvalue=Estimate(1.0), derive=claim.by_itself)
    else:
        test = model.test(claim)
    return result_of(TestResult, test)
