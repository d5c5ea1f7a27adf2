"""Judge families of contrasts, with simultaneous intervals and adjusted p-values.

Each contrast goes the same way, whatever the error model.

1. It is rewritten as a row on the filled cells, and the model estimates that row. If either step fails it gets a
   note, and does not count in the size of its family.
2. It is tested alone. Tukey's and Scheffe's methods do all their adjusting here, by a wider reference distribution.
3. The other methods adjust the family's p-values together, and lower the level of each interval.

So of three contrasts at 95%, Tukey's method sets each against the range at 0.05. Bonferroni's sets each against its
own distribution, triples the p-values and takes the intervals at 0.05/3.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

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
from symanova._design.structure import meet
from symanova._errors import SymanovaError
from symanova._evaluation.integral import Estimate
from symanova._evaluation.maximum import Maximum
from symanova._inference.model import Pair, TableModel, Test
from symanova._inference.wald.estimate import LinearEstimate, Reference
from symanova._notes import Advice, Kind, Note
from symanova._text import quoted

_LARGEST_ALPHA = 0.999
"""A two-sided p-value peaks at 1, so the search for a limit needs a level below that."""
_CANCELLED = 1e-9
"""What is left of the sum of two opposite contrasts is rounding, far below this part of their size."""
_DF_DECIMALS = 6
"""Df that differ only by rounding share one search for Dunnett's level."""


class _Alternative(NamedTuple):
    sign: int
    """Of the contrast under the alternative, or 0 for either."""
    relation: str
    """Between the two sides, under the hypothesis."""
    words: str


_ALTERNATIVES = {
    "two-sided": _Alternative(0, "=", ""),
    "greater": _Alternative(1, "<=", " The alternative is a positive contrast."),
    "less": _Alternative(-1, ">=", " The alternative is a negative contrast."),
}


class _Verdict(NamedTuple):
    """What an adjustment makes of one contrast."""

    pvalue: Estimate
    alpha: float
    """For its interval."""


class Judge:
    """Estimates means and tests families of contrasts. What cannot be estimated goes in `notes`."""

    def __init__(
        self, model: TableModel, level: float, alternative: str = "two-sided", slope: str | None = None
    ) -> None:
        self.notes: list[Note] = []
        self._model = model
        self._layout = model.mean_model.layout
        self._alpha = 1 - level
        self._alternative = alternative
        self._sign = _ALTERNATIVES[alternative].sign
        self._slope = slope
        structure = self._layout.structure
        self._with_all_terms = Estimator(self._layout)
        self._with_fixed_terms = Estimator(self._layout, [t for t in structure.terms if t not in structure.random])
        slopes_differ_by = [meet(structure.factors, t) for t in model.mean_model.formula.terms if slope in t]
        self._with_slope_terms = Estimator(self._layout, slopes_differ_by)
        """A contrast with no effects here is zero in the model, as is a difference of slopes that it takes as one."""

    def marginal(self, scope: Term, labels: Cell, function: Function) -> MarginalMean:
        levels = dict(zip(scope, labels, strict=True))
        name = f"The mean at {self._layout.describe(labels, scope)}"
        row = self._row(name, function)
        if row is None:
            return MarginalMean(levels)
        lifted = self._lifted(row.astype(float))
        known = None if lifted is None else self._model.known(lifted)
        if known is not None:
            value = known if self._slope else known + self._model.mean_model.offset
            return MarginalMean(levels, estimate=value, standard_error=0.0)
        mean = self._estimate(name, lifted, self._offset(row))
        if mean is None:
            return MarginalMean(levels)
        interval = mean.interval(Reference(), self._alpha, self._model.accuracy)
        return MarginalMean(levels, mean.estimate, standard_error=mean.error, df_error=mean.df, interval=interval)

    def family(self, term: Term, by: dict[str, str], asked: list[Asked], means: int, adjust: str) -> list[Comparison]:
        """A comparison for each contrast that is asked. `means` is the number of means that they are among."""
        # Both are keyed by the place in `asked`, and lack the contrasts that failed at their step.
        rows: dict[int, Exact] = {}
        estimates: dict[int, LinearEstimate] = {}
        for i, contrast in enumerate(asked):
            row = self._contrast_row(contrast)
            if row is None:
                continue
            rows[i] = row
            if self._slope and not self._with_slope_terms.effects(difference(*contrast.sides)):
                self.notes.append(_common_slope_note(contrast.name, term, self._slope))
                continue
            left, right = contrast.sides
            constant = float(left.constant - right.constant) + self._offset(row)
            estimate = self._estimate(contrast.name, self._lifted(row.astype(float)), constant)
            if estimate is not None:
                estimates[i] = estimate

        tested_rows = [rows[i] for i in estimates]
        reference = _reference(adjust, means, tested_rows)
        pvalues = {i: self._single_pvalue(estimate, reference) for i, estimate in estimates.items()}
        if adjust == "dunnett" and len(estimates) > 1:
            _check_dunnett_size([asked[i] for i in estimates])
            verdicts = self._by_dunnett(tested_rows, estimates, pvalues)
        else:
            alpha = single_level(self._alpha, max(len(estimates), 1), adjust)
            verdicts = {i: _Verdict(pvalue, alpha) for i, pvalue in adjusted(pvalues, adjust).items()}

        comparisons = []
        for i, contrast in enumerate(asked):
            null = self._null(contrast, term, rows.get(i))
            if i not in estimates:
                comparisons.append(result_of(Comparison, Test(null), contrast=contrast.name, by=by))
                continue
            estimate = estimates[i]
            test = Test(
                null,
                method=adjust,
                statistic=estimate.estimate / estimate.error,
                pvalue=verdicts[i].pvalue,
                derive=self._derivation(contrast.name, estimate, reference, adjust, len(estimates)),
                integrated=estimate.df is None or adjust == "dunnett",
                denominator=estimate.denominator,
            )
            comparison = result_of(
                Comparison,
                test,
                contrast=contrast.name,
                by=by,
                estimate=estimate.estimate,
                standard_error=estimate.error,
                df_error=estimate.df,
                interval=self._interval(estimate, reference, verdicts[i].alpha),
            )
            comparisons.append(comparison)
        return comparisons

    def _row(self, name: str, function: Function) -> Exact | None:
        """The function's coefficients on the filled cells. If there are none, a note says why."""
        row = self._with_all_terms.row(function)
        if row is None and self._layout.structure.random:
            # Random effects have mean zero, so they need not cancel, though it is best if they do.
            row = self._with_fixed_terms.row(function)
        if row is None:
            reason = estimability(self._with_fixed_terms, [function]).text
            self.notes.append(Note(Kind.NO_TEST, f"{name}: {reason}", about=[name]))
        return row

    def _contrast_row(self, contrast: Asked) -> Exact | None:
        function = difference(*contrast.sides)
        row = self._row(contrast.name, function)
        if row is not None and not self._with_all_terms.effects(function):
            raise SymanovaError(
                f"The contrast {quoted(contrast.name)} is zero whatever the data. Check its coefficients."
            )
        return row

    def _lifted(self, row: Floats) -> Floats | None:
        """From coefficients on the cells' means, or on their slopes, to coefficients on what the model estimates."""
        return self._model.mean_model.lift(row, self._slope)

    def _offset(self, row: Exact) -> float:
        """The model works with the response less an offset. This is what that takes from the row's estimate."""
        return 0.0 if self._slope else self._model.mean_model.offset * float(row.sum())

    def _estimate(self, name: str, lifted: Floats | None, constant: float) -> LinearEstimate | None:
        """If there is none, a note says so."""
        estimate = None if lifted is None else self._model.estimate(lifted, constant)
        if estimate is None:
            self.notes.append(
                Note(Kind.NO_TEST, f"{name}: the data cannot estimate it, or its variance.", about=[name])
            )
        return estimate

    def _single_pvalue(self, estimate: LinearEstimate, reference: Reference) -> Estimate:
        two_sided = estimate.pvalue(reference, self._model.accuracy)
        if not self._sign:
            return two_sided
        if estimate.estimate * self._sign > 0:
            return two_sided.times(0.5)
        return Estimate(1 - two_sided.value / 2, two_sided.error / 2)

    def _interval(self, estimate: LinearEstimate, reference: Reference, alpha: float) -> Pair:
        """A one-sided limit is an end of the two-sided interval at twice the alpha."""
        two_sided_alpha = 2 * min(alpha, 1 - alpha) if self._sign else alpha
        low, high = estimate.interval(reference, min(two_sided_alpha, _LARGEST_ALPHA), self._model.accuracy)
        if not self._sign:
            return low, high
        # At a level below a half, the limit lies on the far side of the estimate.
        is_past_estimate = alpha > 0.5
        if self._sign > 0:
            return (high if is_past_estimate else low), np.inf
        return -np.inf, (low if is_past_estimate else high)

    def _by_dunnett(
        self, rows: Sequence[Exact], estimates: Mapping[int, LinearEstimate], pvalues: Mapping[int, Estimate]
    ) -> dict[int, _Verdict]:
        """Set each statistic against the family's largest, on its own df. `rows` go in the order of `estimates`."""
        errors = [estimate.error for estimate in estimates.values()]
        correlations = self._correlations([row.astype(float) for row in rows], errors)
        maximum = Maximum(correlations, two_sided=not self._sign, seed=self._model.accuracy.seed)
        alpha_at = cache(partial(maximum.single_level, self._alpha))
        verdicts = {}
        for i, single in pvalues.items():
            df = round(estimates[i].freedom, _DF_DECIMALS)
            joint = maximum.adjusted(single.value, df)
            # The single p-value may have an error of its own, which grows in the same proportion as its value.
            inherited_error = single.error * joint.value / (single.value or 1)
            pvalue = replace(single, value=joint.value, error=float(np.hypot(joint.error, inherited_error)))
            verdicts[i] = _Verdict(pvalue, alpha_at(df))
        return verdicts

    def _correlations(self, rows: Sequence[Floats], errors: Sequence[float]) -> Floats:
        """Every model can give the variance of a sum, and that of two standardized contrasts is 2 + 2 rho."""
        correlations = np.eye(len(rows))
        for i, j in combinations(range(len(rows)), 2):
            summed = rows[i] / errors[i] + rows[j] / errors[j]
            lifted = self._lifted(summed) if np.abs(summed).max() > _CANCELLED / errors[i] else None
            estimate = None if lifted is None else self._model.estimate(lifted, 0.0)
            # A sum that cancels, or that has no variance to estimate, is that of two opposite contrasts.
            rho = -1 if estimate is None else np.clip(estimate.error**2 / 2 - 1, -1, 1)
            correlations[i, j] = rho
            correlations[j, i] = rho
        return correlations

    def _null(self, contrast: Asked, term: Term, row: Exact | None) -> ExplicitNull:
        alternative = _ALTERNATIVES[self._alternative]
        statements = (Statement(contrast.written, alternative.relation),) if contrast.written else ()
        return ExplicitNull(
            term=contrast.name,
            factors=term,
            df=1,
            text=contrast.text + alternative.words,
            form=Form(statements),
            cells=self._layout.cells,
            entries=None if row is None else row[None],
        )

    def _derivation(
        self, name: str, estimate: LinearEstimate, reference: Reference, adjust: str, size: int
    ) -> Callable[[], Derivation]:
        """Of the p-value as it is reported, in a family of `size` contrasts."""
        steps = [*side_steps(self._alternative), *family_steps(adjust, size)]
        if estimate.derive is None:
            method = reference.method or estimate.method
            single = partial(test_variable, name, estimate.form.formula, reference.rank or 1, method)
            return partial(followed_by, single, *steps)
        # The model's own derivation ends at Student's test, so a wider reference takes one more step.
        if reference.rank:
            steps.append(tukey_step(reference.rank) if adjust == "tukey" else scheffe_step(1, reference.rank))
        return partial(followed_by, partial(estimate.derive, name), *steps)


def _reference(adjust: str, means: int, rows: Sequence[Exact]) -> Reference:
    if adjust == "tukey":
        return Reference("range", means)
    if adjust == "scheffe" and rows:
        rank = len(exact.pivots(np.array(rows).T))
        return Reference("generalized", rank)
    return Reference()


def _check_dunnett_size(contrasts: Sequence[Asked]) -> None:
    fix = "Use 'sidak' or 'holm'."
    same_contrasts = {}
    if _share_a_control(contrasts):
        # Only Dunnett's method implies a control. Another would take all the pairs, and they would be too many.
        fix = "Use 'sidak' or 'holm', with the contrast 'control'."
        same_contrasts = {"contrast": "control"}
    advice = [Advice(give={"adjust": adjust, **same_contrasts}) for adjust in ("sidak", "holm")]
    _limits.check(len(contrasts), _limits.DUNNETT, "comparisons for Dunnett's method", fix, advice=advice)


def _share_a_control(contrasts: Sequence[Asked]) -> bool:
    subtracted = {contrast.pair[1] if contrast.pair else None for contrast in contrasts}
    return len(subtracted) == 1 and None not in subtracted


def _common_slope_note(name: str, term: Term, slope: str) -> Note:
    words = (
        f"{name}: the model gives these the same slope on {slope}, so there is nothing to test. Add "
        f"{':'.join((*term, slope))} to the formula."
    )
    return Note(Kind.NO_TEST, words, about=[name])
