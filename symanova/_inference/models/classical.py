"""F tests against the residual mean square."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from symanova._analysis.results import pvalue_fields
from symanova._analysis.table.result import AnovaRow, Body, Residual
from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.algebra.statements import Derivation
from symanova._derivation.hypotheses.hypothesis import Hypothesis
from symanova._derivation.hypotheses.stated import StatedHypothesis
from symanova._derivation.hypotheses.terms import TermHypothesis
from symanova._derivation.matrices.geometry import projector_of_rows
from symanova._derivation.matrices.rows import model_space
from symanova._derivation.statistics.pvalues import f_test, wald_sum_of_squares
from symanova._evaluation.integral import Estimate
from symanova._inference.sample import Sample

Tested = TermHypothesis | StatedHypothesis


def deviations(sample: Sample, hypothesis: Tested) -> Floats:
    """The cell means, less a point of the model that meets the hypothesis."""
    if isinstance(hypothesis, TermHypothesis):
        return sample.y
    rows = hypothesis._rows.astype(float)
    values = np.array(hypothesis.values, dtype=float) - sample.offset * hypothesis._rows.sum(axis=1).astype(float)
    inside = model_space(sample.layout).projector(np.ones(len(sample.y)))(rows.T)
    return sample.y - inside @ np.linalg.solve(rows @ inside, values)


def sum_of_squares(sample: Sample, hypothesis: Tested) -> float:
    if hypothesis.df == 0:
        return 0.0
    if isinstance(hypothesis, TermHypothesis):
        return float(hypothesis._geometry.projector.sum_of_squares(sample.y))
    projector = projector_of_rows(sample.layout, hypothesis._rows.astype(float))
    return float(projector.sum_of_squares(deviations(sample, hypothesis)))


def f_row(
    hypothesis: Hypothesis,
    ss: float,
    error_ms: float,
    error_df: float,
    derive: Callable[[], Derivation] | None,
    total_ss: float | None = None,
) -> AnovaRow:
    """With `total_ss` the row gets effect sizes."""
    df = hypothesis.df
    if df == 0:
        return AnovaRow(hypothesis=hypothesis, df=0, ss=0.0)
    statistic = ss / df / error_ms
    return AnovaRow(
        hypothesis=hypothesis,
        df=df,
        ss=ss,
        method="classical",
        statistic=statistic,
        df_numerator=float(df),
        df_error=float(error_df),
        partial_eta_squared=total_ss and ss / (ss + error_ms * error_df),
        omega_squared=total_ss and (ss - df * error_ms) / (total_ss + error_ms),
        _derive=partial(f_test, hypothesis.term, derive, df, error_df),
        **pvalue_fields(Estimate.exact(special.fdtrc(df, error_df, statistic)), integrated=False),
    )


def formula_of(hypothesis: Tested) -> Callable[[], Derivation]:
    if isinstance(hypothesis, TermHypothesis):
        return hypothesis.sum_of_squares
    return partial(wald_sum_of_squares, hypothesis.term, hypothesis._wald_form.formula)


def classical(sample: Sample, hypotheses: list[Tested]) -> Body:
    df, ss = sample.residual()
    sample.check_error(df, ss)
    rows = [f_row(h, sum_of_squares(sample, h), ss / df, df, formula_of(h), sample.total_ss) for h in hypotheses]
    return Body(rows, Residual(df, ss), _spread_note(sample))


def _spread_note(sample: Sample) -> list[str]:
    """Speak up when Bartlett's test finds the spreads plainly unequal."""
    df = sample.n - 1
    if len(df) < 2 or df.min() < 2 or sample.squares.min() <= 0:
        return []
    variances = sample.squares / df
    statistic = df.sum() * np.log(sample.squares.sum() / df.sum()) - df @ np.log(variances)
    statistic /= 1 + ((1 / df).sum() - 1 / df.sum()) / (3 * (len(df) - 1))
    if special.chdtrc(len(df) - 1, statistic) > 0.001 or variances.max() < 4 * variances.min():
        return []
    low, high = np.sqrt([variances.min(), variances.max()])
    return [f"The cells' standard deviations run from {low:.3g} to {high:.3g}. Consider --variances unequal."]
