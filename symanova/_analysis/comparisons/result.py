"""Judge families of contrasts, with simultaneous intervals and adjusted p-values."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from flint import fmpq

from symanova._analysis.comparisons.contrasts import Measure, Measured, Reference
from symanova._analysis.comparisons.families import Asked
from symanova._analysis.results import Pair, TestResult, frame_of, pvalue_fields
from symanova._derivation.algebra import exact
from symanova._derivation.algebra.exact import Exact
from symanova._derivation.algebra.statements import Form, equal
from symanova._derivation.hypotheses.hypothesis import ExplicitHypothesis
from symanova._derivation.hypotheses.stated import difference, estimability
from symanova._derivation.matrices.estimable import Estimator, Function
from symanova._derivation.statistics.pvalues import test_variable
from symanova._design.formula import Term
from symanova._design.layout import Cell
from symanova._display import Plottable
from symanova._errors import SymanovaError
from symanova._evaluation.engine import Accuracy
from symanova._evaluation.integral import Estimate
from symanova._inference.sample import Sample
from symanova._text import quoted


@dataclass(frozen=True)
class MarginalMean:
    """Its interval is for it alone. The numbers are None if it is not estimable."""

    levels: dict[str, str]
    estimate: float | None = None
    standard_error: float | None = None
    df_error: float | None = None
    interval: Pair | None = None


@dataclass(frozen=True, kw_only=True)
class Comparison(TestResult):
    """`statistic` is the estimate over its standard error. The p-value and the interval are adjusted."""

    contrast: str
    by: dict[str, str]
    estimate: float | None = None
    standard_error: float | None = None
    df_error: float | None = None
    interval: Pair | None = None


@dataclass(frozen=True, repr=False)
class Comparisons(Plottable):
    formula: str
    term: str
    variances: str
    method: str
    adjust: str
    level: float
    means: tuple[MarginalMean, ...]
    comparisons: tuple[Comparison, ...]
    notes: tuple[str, ...]
    _sample: Sample

    def __repr__(self) -> str:
        return f"<Comparisons of {self.term!r}>"

    def to_frame(self) -> Any:
        names = [
            "contrast",
            "by",
            "estimate",
            "standard_error",
            "df_error",
            "statistic",
            "interval",
            "pvalue",
            "pvalue_error",
        ]
        return frame_of(self.comparisons, names)


class Judge:
    """Estimates means and tests families of contrasts. What cannot be estimated goes in `notes`."""

    def __init__(self, sample: Sample, measure: Measure, plain: Reference, level: float, accuracy: Accuracy) -> None:
        self.sample, self.layout, self.estimator = sample, sample.layout, Estimator(sample.layout)
        self.measure, self.plain, self.alpha, self.accuracy = measure, plain, 1 - level, accuracy
        self.notes: list[str] = []

    def _measured(self, name: str, function: Function, constant: fmpq) -> tuple[Exact | None, Measured | None]:
        row = self.estimator.row(function)
        if row is None:
            self.notes.append(f"{name}: {estimability(self.estimator, [function]).text}")
            return None, None
        if not self.estimator.effects(function):
            raise SymanovaError(f"The contrast {quoted(name)} is zero whatever the data. Check its coefficients.")
        measured = self.measure(row.astype(float), float(constant) + self.sample.offset * float(row.sum()))
        if measured is None:
            self.notes.append(f"{name}: the data cannot estimate it, or its variance.")
        return row, measured

    def marginal(self, scope: Term, labels: Cell, function: Function) -> MarginalMean:
        levels = dict(zip(scope, labels, strict=True))
        found = self._measured(f"The mean at {self.layout.describe(labels, scope)}", function, fmpq(0))[1]
        if found is None:
            return MarginalMean(levels)
        return MarginalMean(
            levels, found.estimate, found.error, found.df, found.interval(self.plain, self.alpha, self.accuracy)
        )

    def family(self, term: Term, by: dict[str, str], asked: list[Asked], means: int, adjust: str) -> list[Comparison]:
        found = [self._measured(a.name, difference(*a.sides), a.sides[0].constant - a.sides[1].constant) for a in asked]
        rows = [row for row, measured in found if row is not None and measured is not None]
        reference = self.plain
        if adjust == "tukey":
            reference = Reference("range", means)
        elif adjust == "scheffe" and rows:
            reference = Reference("generalized", len(exact.pivots(np.array(rows).T)))
        pvalues = {i: m.pvalue(reference, self.accuracy) for i, (_, m) in enumerate(found) if m}
        pvalues = _holm(pvalues) if adjust == "holm" else pvalues
        alpha, results = self.alpha / (len(rows) if adjust == "holm" and rows else 1), []
        for i, (one, (row, m)) in enumerate(zip(asked, found, strict=True)):
            form = Form((equal(*one.written),) if one.written else ())
            hypothesis = ExplicitHypothesis(
                one.name, term, 1, one.text, form, self.layout.cells, None if row is None else row[None]
            )
            result = Comparison(hypothesis=hypothesis, df=1, contrast=one.name, by=by)
            if m is not None:
                result = replace(
                    result,
                    method=adjust,
                    estimate=m.estimate,
                    standard_error=m.error,
                    df_error=m.df,
                    statistic=m.estimate / m.error,
                    interval=m.interval(reference, alpha, self.accuracy),
                    _derive=partial(test_variable, one.name, m.form.formula, reference.rank or 1, reference.method),
                    **pvalue_fields(pvalues[i], integrated=m.df is None),
                )
            results.append(result)
        return results


def _holm(pvalues: dict[int, Estimate]) -> dict[int, Estimate]:
    adjusted, largest = {}, Estimate(0.0)
    for rank, key in enumerate(sorted(pvalues, key=lambda key: pvalues[key].value)):
        largest = adjusted[key] = max(largest, pvalues[key].times(len(pvalues) - rank), key=lambda e: e.value)
    return adjusted
