"""The result of `compare`."""

from dataclasses import dataclass

import pandas as pd

from symanova._analysis.results import TestResult, frame_of
from symanova._design.formula import Term
from symanova._display import Plottable
from symanova._inference.model import Pair
from symanova._notes import Note


@dataclass(frozen=True)
class MarginalMean:
    """Its interval is for it alone. The numbers are None if it is not estimable."""

    levels: dict[str, str]
    estimate: float | None = None
    standard_error: float | None = None
    df_error: float | None = None
    interval: Pair | None = None
    letters: str | None = None
    """Where all pairs were compared, means of one level of `by` that share a letter were not shown to differ."""
    original: float | None = None
    """For a transformed response, the mean taken back to the original scale."""
    original_interval: Pair | None = None


@dataclass(frozen=True, kw_only=True)
class Comparison(TestResult):
    """`statistic` is the estimate over its standard error. The p-value and the interval are adjusted."""

    contrast: str
    by: dict[str, str]
    estimate: float | None = None
    standard_error: float | None = None
    df_error: float | None = None
    interval: Pair | None = None
    ratio: float | None = None
    """Of two means on the original scale, where the response is a logarithm that makes their difference one."""
    ratio_interval: Pair | None = None
    standardized: float | None = None
    standardized_interval: Pair | None = None
    """Not adjusted."""


@dataclass(frozen=True, kw_only=True)
class DifferenceError:
    """A standard error that some differences of two means share.

    Attributes:
        same, different: The factors in which the two means always agree, and those in which they never do.
        comparisons: How many of the differences have it.
        example: The name of the first of them.
        lsd: The least significant difference: the smallest that an unadjusted t test would reject at the level.
        mean_squares: With several sizes of unit, the rows of the table whose mean squares give it.
    """

    same: Term
    different: Term
    comparisons: int
    example: str
    standard_error: float
    df_error: float
    lsd: float
    mean_squares: tuple[str, ...]


@dataclass(frozen=True, repr=False)
class Comparisons(Plottable):
    """Marginal means of a term's levels, and the comparisons between them.

    Attributes:
        term: The factors that are compared, joined by colons.
        adjust: How the p-values and intervals of each family were adjusted.
        level: Of each mean's interval alone, and of each family's intervals together unless `adjust` is 'none'.
        comparisons: One family after another, a family being one level of `by`.
        slope: The covariate whose slopes stand in place of the means, if any.
        standard_errors: With Error(...) or random terms, the distinct ones of the differences, smallest first.
    """

    formula: str
    term: str
    variances: str
    method: str
    adjust: str
    level: float
    means: tuple[MarginalMean, ...]
    comparisons: tuple[Comparison, ...]
    notes: tuple[Note, ...]
    alternative: str = "two-sided"
    slope: str | None = None
    standard_errors: tuple[DifferenceError, ...] = ()

    def __repr__(self) -> str:
        return f"<Comparisons of {self.term!r}>"

    def to_frame(self) -> pd.DataFrame:
        """A row for each comparison."""
        numbers = ["estimate", "standard_error", "df_error", "statistic", "interval", "pvalue", "pvalue_error"]
        return frame_of(self.comparisons, ["contrast", "by", *numbers])
