"""The ANOVA table."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

import pandas as pd

from symanova._analysis.results import TestResult, frame_of, result_of
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.hypotheses.agreement import TypeComparison, compare_types
from symanova._derivation.squares.ems import ExpectedMeanSquares
from symanova._design.formula import Term
from symanova._display import Backed, Plottable, inner
from symanova._errors import SymanovaError
from symanova._inference.fits import FitSummary, Multivariate, PredictedEffect, Sphericity, VarianceParameter
from symanova._inference.model import Test
from symanova._inference.observed import Observed
from symanova._inference.sample import Sample
from symanova._text import Names

if TYPE_CHECKING:
    from symanova._inference.likelihood.parameters import Likelihood


@dataclass(frozen=True, kw_only=True)
class AnovaRow(TestResult):
    """One row. `statistic` is F; with unequal variances it is the Wald form over its df, or Welch's F.

    Attributes:
        df_numerator: The numerator df of the reference distribution. It is `df` unless it was corrected.
        denominator: With random terms, the mean squares in the denominator and their multiples.
    """

    ss: float | None = None
    df_numerator: float | None = None
    df_error: float | None = None
    denominator: dict[str, float] | None = None
    partial_eta_squared: float | None = None
    omega_squared: float | None = None
    generalized_eta_squared: float | None = None
    sphericity: Sphericity | None = None
    multivariate: Multivariate | None = None

    @property
    def term(self) -> str:
        return self.hypothesis.term

    @property
    def factors(self) -> Term:
        return self.hypothesis.factors


def row_of(test: Test) -> AnovaRow:
    own = fields(AnovaRow)[len(fields(TestResult)) :]
    return result_of(AnovaRow, test, **{field.name: getattr(test, field.name) for field in own})


@dataclass(frozen=True)
class Residual:
    df: int
    ss: float | None


@dataclass(frozen=True)
class CellSummary:
    labels: tuple[str, ...]
    n: int
    mean: float
    sd: float | None


@dataclass(frozen=True)
class Tabled:
    observed: Observed
    sample: Sample
    likelihood: "Likelihood | None"


@dataclass(frozen=True, repr=False)
class AnovaTable(Plottable, Backed[Tabled]):
    """A row for each term, then one for each hypothesis of the user's own. Index it by name or by position."""

    formula: str
    type: int
    variances: str
    sizes: str
    method: str
    rows: tuple[AnovaRow, ...]
    residual: Residual
    notes: tuple[str, ...]
    ems: ExpectedMeanSquares | None
    """The expected mean squares, when some terms are random."""
    correction: str | None
    """For complete repeated measures, the one for sphericity."""
    variance_parameters: tuple[VarianceParameter, ...] | None
    fit: FitSummary | None
    """With `variance_parameters`, only under REML."""
    _inner: Tabled

    def __getitem__(self, key: int | Names) -> AnovaRow:
        if isinstance(key, int):
            return self.rows[key]
        named = [row for row in self.rows if row.term == key]
        if named:
            return named[0]
        term = self._inner.sample.structure.find(key)
        if self.ems:
            inner(self.ems).check_separate(term)
        for row in (row for row in self.rows if term and row.factors == term):
            return row
        raise SymanovaError("The table has no row for the mean. To test it, add the hypothesis 'mean() = 0'.")

    def __iter__(self) -> Iterator[AnovaRow]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return f"<AnovaTable {self.formula!r}: Type {self.type}, {self.method}>"

    @property
    def factors(self) -> Term:
        """Those that the labels of `cells` belong to."""
        return self._inner.sample.layout.structure.factors

    @property
    def cells(self) -> tuple[CellSummary, ...]:
        """Each filled cell's labels, count, mean and standard deviation."""
        sample = self._inner.sample
        found = zip(
            sample.layout.cells, sample.cells.n, sample.cells.means[:, 0], sample.cells.products[:, 0, 0], strict=True
        )
        return tuple(
            CellSummary(cell, int(n), float(y + sample.offset), float((squares / (n - 1)) ** 0.5) if n > 1 else None)
            for cell, n, y, squares in found
        )

    @property
    def random_effects(self) -> tuple[PredictedEffect, ...] | None:
        """Under REML, the best linear unbiased prediction of each random effect."""
        return self._inner.likelihood.predictions() if self._inner.likelihood else None

    def compare_types(self) -> TypeComparison:
        """Why programs disagree on these data: the four types side by side."""
        sample = self._inner.sample
        if sample.covariates:
            raise SymanovaError("The types can be compared only without covariates. Leave them out of the formula.")
        return compare_types(Notation.of(sample.layout), sample.layout, sample.formula.response, sample.notes)

    def to_frame(self) -> pd.DataFrame:
        """A pandas frame with a row for each term. Its columns are the same under every option."""
        numbers = ["df", "ss", "statistic", "df_numerator", "df_error", "pvalue", "pvalue_error", "pvalue_is_bound"]
        frame = frame_of(self.rows, ["term", *numbers, "partial_eta_squared", "omega_squared"]).set_index("term")
        return frame.assign(hypothesis=[row.hypothesis.text for row in self.rows])
