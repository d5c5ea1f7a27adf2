"""Judge families of contrasts, with simultaneous intervals and adjusted p-values."""

from collections.abc import Callable
from functools import partial

import numpy as np
from flint import fmpq

from symanova._analysis.comparisons.asking import Asked
from symanova._analysis.comparisons.result import Comparison, MarginalMean
from symanova._analysis.results import result_of
from symanova._derivation.algebra import exact
from symanova._derivation.algebra.exact import Exact
from symanova._derivation.algebra.statements import Derivation, Form, equal
from symanova._derivation.hypotheses.hypothesis import ExplicitNull
from symanova._derivation.hypotheses.stated import difference, estimability
from symanova._derivation.matrices.estimable import Estimator, Function
from symanova._derivation.statistics.pvalues import test_variable
from symanova._design.formula import Term
from symanova._design.layout import Cell
from symanova._errors import SymanovaError
from symanova._evaluation.integral import Estimate
from symanova._inference.measured import Measured, Reference
from symanova._inference.model import TableModel, Test
from symanova._text import quoted


class Judge:
    """Estimates means and tests families of contrasts. What cannot be estimated goes in `notes`."""

    def __init__(self, model: TableModel, level: float) -> None:
        self.model, self.layout, self.estimator = model, model.sample.layout, Estimator(model.sample.layout)
        self.alpha, self.accuracy, self.notes = 1 - level, model.accuracy, list[str]()

    def _measured(self, name: str, function: Function, constant: fmpq) -> tuple[Exact | None, Measured | None]:
        row = self.estimator.row(function)
        if row is None:
            self.notes.append(f"{name}: {estimability(self.estimator, [function]).text}")
            return None, None
        if not self.estimator.effects(function):
            raise SymanovaError(f"The contrast {quoted(name)} is zero whatever the data. Check its coefficients.")
        lifted, shift = self.model.sample.lift(row.astype(float)), self.model.sample.offset * float(row.sum())
        measured = None if lifted is None else self.model.estimate(lifted, float(constant) + shift)
        if measured is None:
            self.notes.append(f"{name}: the data cannot estimate it, or its variance.")
        return row, measured

    def marginal(self, scope: Term, labels: Cell, function: Function) -> MarginalMean:
        levels = dict(zip(scope, labels, strict=True))
        found = self._measured(f"The mean at {self.layout.describe(labels, scope)}", function, fmpq(0))[1]
        if found is None:
            return MarginalMean(levels)
        return MarginalMean(
            levels, found.estimate, found.error, found.df, found.interval(Reference(), self.alpha, self.accuracy)
        )

    def family(self, term: Term, by: dict[str, str], asked: list[Asked], means: int, adjust: str) -> list[Comparison]:
        found = [self._measured(a.name, difference(*a.sides), a.sides[0].constant - a.sides[1].constant) for a in asked]
        rows = [row for row, measured in found if row is not None and measured is not None]
        reference = Reference()
        if adjust == "tukey":
            reference = Reference("range", means)
        elif adjust == "scheffe" and rows:
            reference = Reference("generalized", len(exact.pivots(np.array(rows).T)))
        pvalues = {i: m.pvalue(reference, self.accuracy) for i, (_, m) in enumerate(found) if m}
        pvalues = _holm(pvalues) if adjust == "holm" else pvalues
        alpha, results = self.alpha / (len(rows) if adjust == "holm" and rows else 1), []
        for i, (one, (row, m)) in enumerate(zip(asked, found, strict=True)):
            form = Form((equal(*one.written),) if one.written else ())
            null = ExplicitNull(
                one.name, term, 1, one.text, form, self.layout.cells, None if row is None else row[None]
            )
            if m is None:
                results.append(result_of(Comparison, Test(null), contrast=one.name, by=by))
                continue
            derive: Callable[[], Derivation] = partial(
                test_variable, one.name, m.form.formula, reference.rank or 1, reference.method or m.method
            )
            derive = self.model.derive(one.name, 1) or derive
            test, ends = (
                Test(null, adjust, m.estimate / m.error, pvalues[i], derive, m.df is None),
                m.interval(reference, alpha, self.accuracy),
            )
            numbers = {"estimate": m.estimate, "standard_error": m.error, "df_error": m.df, "interval": ends}
            results.append(result_of(Comparison, test, contrast=one.name, by=by, **numbers))
        return results


def _holm(pvalues: dict[int, Estimate]) -> dict[int, Estimate]:
    adjusted, largest = {}, Estimate(0.0)
    for rank, key in enumerate(sorted(pvalues, key=lambda key: pvalues[key].value)):
        largest = adjusted[key] = max(largest, pvalues[key].times(len(pvalues) - rank), key=lambda e: e.value)
    return adjusted
