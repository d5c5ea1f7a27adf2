"""REML where the random terms leave the residual no df, so that its variance can be estimated as 0."""

import dense
import numpy as np
import pandas as pd
import pytest
from designs import grid

import symanova as sa

STRIPS = "y ~ A*B + (1|rep) + (1|rep:A) + (1|rep:B)"


def strip_plot(seed):
    """A small strip plot with no treatment effects, and up to 40% of its plots lost."""
    rng = np.random.default_rng(seed)
    reps, rows, columns = rng.integers(2, 4), rng.integers(2, 5), rng.integers(2, 5)
    data = pd.DataFrame(grid(rep=reps, A=rows, B=columns))
    y = 50 + 2 * rng.normal(size=reps)[data.rep] + 1.5 * rng.normal(size=(reps, rows))[data.rep, data.A]
    y += 1.5 * rng.normal(size=(reps, columns))[data.rep, data.B] + rng.normal(size=len(data))
    return data.assign(y=y.round(1))[rng.random(len(data)) > rng.uniform(0.1, 0.4)]


@pytest.mark.parametrize("seed", [19, 36, 48, 77, 179, 220, 328])
def test_a_row_that_does_not_rest_on_the_zero_equals_the_dense_kenward_roger(seed):
    data = strip_plot(seed)
    table = sa.anova(STRIPS, data, method="kenward-roger")
    variances = [parameter.estimate for parameter in table.variance_parameters]
    assert variances[-1] == 0
    parts = [dense.together(data, *term) for term in (["rep"], ["rep", "A"], ["rep", "B"])] + [np.eye(len(data))]
    v = np.tensordot([*variances[:-1], 1e-3], parts, 1)  # The dense formulas lose their digits nearer to 0.
    x = dense.marks(data, "A", "B")
    rows = dense.second_type(x, dense.marks(data, "B"), dense.marks(data, "A"))
    expected = dense.kenward_roger(data.y.to_numpy(), x, v, parts, rows)
    assert (table["A"].statistic, table["A"].df_error) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("method", ["kenward-roger", "reml"])
def test_a_row_that_rests_on_the_zero_has_no_pvalue_and_a_reason(method):
    table = sa.anova(STRIPS, strip_plot(255), method=method)
    assert (table["A:B"].statistic, table["A:B"].pvalue) == (None, None)
    assert any(note.startswith("There is no p-value for A:B") for note in table.notes)


def test_the_interaction_of_small_strip_plots_is_not_found_where_there_is_none():
    pvalues = []
    for seed in range(120):
        try:
            pvalues.append(sa.anova(STRIPS, strip_plot(seed), method="reml")["A:B"].pvalue)
        except sa.SymanovaError:
            continue
    assert len(pvalues) > 90 and np.mean([p is not None and p < 0.05 for p in pvalues]) < 0.1
