"""Judge families of contrasts, with simultaneous intervals and adjusted p-values."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import combinations

import numpy as np
from flint import fmpq

from symanova import _limits
from symanova._analysis.comparisons.adjusting import adjusted, single_level
from symanova._analysis.comparisons.asking import Asked
from symanova._analysis.comparisons.result import Comparison, MarginalMean
from symanova._analysis.results import result_of
from symanova._derivation.algebra import exact
from symanova._derivation.algebra.exact import Exact
from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.algebra.statements import Derivation, Form, Statement
from symanova._derivation.hypotheses.hypothesis import ExplicitNull
from symanova._derivation.hypotheses.stated import difference, estimability
from symanova._derivation.matrices.estimable import Estimator, Function
from symanova._derivation.statistics.contrasts import family_steps, followed_by, scheffe_step, side_steps, tukey_step
from symanova._derivation.statistics.pvalues import test_variable
from symanova._design.formula import Term
from symanova._design.layout import Cell
from symanova._errors import SymanovaError
from symanova._evaluation.integral import Estimate
from symanova._evaluation.maximum import Maximum
from symanova._inference.model import Pair, TableModel, Test
from symanova._inference.wald.estimate import LinearEstimate, Reference
from symanova._text import quoted


class Judge:
    """Estimates means and tests families of contrasts. What cannot be estimated goes in `notes`."""

    def __init__(
        self, model: TableModel, level: float, alternative: str = "two-sided", slope: str | None = None
    ) -> None:
        self.model, self.layout, self.estimator = model, model.mean_model.layout, Estimator(model.mean_model.layout)
        self.alpha, self.accuracy, self.notes = 1 - level, model.accuracy, list[str]()
        self.side, self.slope = {"greater": 1, "less": -1}.get(alternative, 0), slope
        self.alternative = alternative
        structure = self.layout.structure
        self.expectations = Estimator(self.layout, [t for t in structure.terms if t not in structure.random])

    def _row(self, function: Function) -> Exact | None:
        """On the filled cells. Random effects have mean zero, so they need not cancel, though it is best if they do."""
        row = self.estimator.row(function)
        return self.expectations.row(function) if row is None and self.layout.structure.random else row

    def _estimate(self, row: Floats, constant: float = 0.0) -> LinearEstimate | None:
        lifted = self.model.mean_model.lift(row, self.slope)
        return None if lifted is None else self.model.estimate(lifted, constant)

    def _single(self, m: LinearEstimate, reference: Reference) -> Estimate:
        both = m.pvalue(reference, self.accuracy)
        if not self.side:
            return both
        return both.times(0.5) if m.estimate * self.side > 0 else Estimate(1 - both.value / 2, both.error / 2)

    def _interval(self, m: LinearEstimate, reference: Reference, alpha: float) -> Pair:
        low, high = m.interval(reference, min(alpha * (1 + abs(self.side)), 0.999), self.accuracy)
        return -np.inf if self.side < 0 else low, np.inf if self.side > 0 else high

    def _maximum(self, rows: Sequence[Floats], errors: Sequence[float]) -> Maximum:
        """Every model can give the variance of a sum, and so the correlations."""
        _limits.check(len(rows), _limits.DUNNETT, "comparisons for Dunnett's method", "Use 'sidak' or 'holm'.")
        correlations = np.eye(len(rows))
        for i, j in combinations(range(len(rows)), 2):
            both = rows[i] / errors[i] + rows[j] / errors[j]
            found = self._estimate(both) if np.abs(both).max() > 1e-9 / errors[i] else None
            correlations[i, j] = correlations[j, i] = np.clip(found.error**2 / 2 - 1, -1, 1) if found else -1
        return Maximum(correlations, not self.side, self.accuracy.seed)

    def _measured(self, name: str, function: Function, constant: fmpq) -> tuple[Exact | None, LinearEstimate | None]:
        row = self._row(function)
        if row is None:
            self.notes.append(f"{name}: {estimability(self.expectations, [function]).text}")
            return None, None
        if not self.estimator.effects(function):
            raise SymanovaError(f"The contrast {quoted(name)} is zero whatever the data. Check its coefficients.")
        shift = 0.0 if self.slope else self.model.mean_model.offset * float(row.sum())
        measured = self._estimate(row.astype(float), float(constant) + shift)
        if measured is None:
            self.notes.append(f"{name}: the data cannot estimate it, or its variance.")
        return row, measured

    def marginal(self, scope: Term, labels: Cell, function: Function) -> MarginalMean:
        levels, row = dict(zip(scope, labels, strict=True)), self._row(function)
        lifted = None if row is None else self.model.mean_model.lift(row.astype(float), self.slope)
        if lifted is not None and (value := self.model.known(lifted)) is not None:
            return MarginalMean(levels, value if self.slope else value + self.model.mean_model.offset, 0.0)
        found = self._measured(f"The mean at {self.layout.describe(labels, scope)}", function, fmpq(0))[1]
        if found is None:
            return MarginalMean(levels)
        return MarginalMean(
            levels, found.estimate, found.error, found.df, found.interval(Reference(), self.alpha, self.accuracy)
        )

    def _derivation(
        self, name: str, m: LinearEstimate, reference: Reference, adjust: str, size: int
    ) -> Callable[[], Derivation]:
        """Of the p-value as it is reported, in a family of `size` contrasts."""
        steps = [*side_steps(self.alternative), *family_steps(adjust, size)]
        if m.derive is None:
            method = reference.method or m.method
            return partial(
                followed_by, partial(test_variable, name, m.form.formula, reference.rank or 1, method), *steps
            )
        if reference.rank:
            steps.append(tukey_step(reference.rank) if adjust == "tukey" else scheffe_step(1, reference.rank))
        return partial(followed_by, partial(m.derive, name), *steps)

    def family(self, term: Term, by: dict[str, str], asked: list[Asked], means: int, adjust: str) -> list[Comparison]:
        found = [self._measured(a.name, difference(*a.sides), a.sides[0].constant - a.sides[1].constant) for a in asked]
        rows = [row for row, measured in found if row is not None and measured is not None]
        reference = Reference()
        if adjust == "tukey":
            reference = Reference("range", means)
        elif adjust == "scheffe" and rows:
            reference = Reference("generalized", len(exact.pivots(np.array(rows).T)))
        known, results = {i: m for i, (_, m) in enumerate(found) if m}, []
        pvalues = adjusted({i: self._single(m, reference) for i, m in known.items()}, adjust)
        alphas = dict.fromkeys(known, single_level(self.alpha, max(len(rows), 1), adjust))
        if adjust == "dunnett" and len(rows) > 1:
            maximum = self._maximum([row.astype(float) for row in rows], [m.error for m in known.values()])
            level = cache(partial(maximum.single_level, self.alpha))
            for i, own in list(pvalues.items()):
                df = round(known[i].freedom, 6)
                joint, alphas[i] = maximum.adjusted(own.value, df), level(df)
                pvalues[i] = replace(
                    own,
                    value=joint.value,
                    error=float(np.hypot(joint.error, own.error * joint.value / (own.value or 1))),
                )
        for i, (one, (row, m)) in enumerate(zip(asked, found, strict=True)):
            form = Form((Statement(one.written, {0: "=", 1: "<=", -1: ">="}[self.side]),) if one.written else ())
            text = (
                one.text
                + {
                    0: "",
                    1: " The alternative is a positive contrast.",
                    -1: " The alternative is a negative contrast.",
                }[self.side]
            )
            null = ExplicitNull(one.name, term, 1, text, form, self.layout.cells, None if row is None else row[None])
            if m is None:
                results.append(result_of(Comparison, Test(null), contrast=one.name, by=by))
                continue
            derive = self._derivation(one.name, m, reference, adjust, len(rows))
            test, ends = (
                Test(null, adjust, m.estimate / m.error, pvalues[i], derive, m.df is None or adjust == "dunnett"),
                self._interval(m, reference, alphas[i]),
            )
            numbers = {"estimate": m.estimate, "standard_error": m.error, "df_error": m.df, "interval": ends}
            results.append(result_of(Comparison, test, contrast=one.name, by=by, **numbers))
        return results
