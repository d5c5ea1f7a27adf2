"""REML where the residuals' variance is estimated as 0, or their covariance matrix as singular."""

from contextlib import suppress

import dense
import numpy as np
import pandas as pd
import pytest
from designs import grid
from scipy import stats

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


def test_a_group_that_the_covariate_fits_exactly_gives_one_answer_in_any_order_of_the_rows():
    data = pd.DataFrame({"A": list("aaaabbbccc"), "B": list("uuvvuuvuvv"), "y": [4, 4, 4, 2, 3, 3, 1, 5, 1, 2]})
    data["x"] = np.log([1.58, 7.85, 5.45, 6.19, 7.34, 5.88, 7.87, 8.05, 7.42, 6.31])
    shuffles = (data.sample(frac=1, random_state=seed) for seed in range(12))
    found = [sa.compare("y ~ A + B + x", rows, term="A", covariates="x", variance_by="A") for rows in shuffles]
    pvalues = [own.comparisons[0].pvalue for own in found]
    assert pvalues == pytest.approx([pvalues[0]] * 12, rel=0.05)


FEW_COMPLETE = pd.DataFrame(
    {
        "id": [1, 1, 2, 2, 3, 3, 3, 4, 4, 5, 5, 6, 6],
        "t": [1, 2, 2, 3, 1, 2, 3, 1, 3, 1, 2, 2, 3],
        "y": [2.89, 4.01, 2.47, 6.12, 3.57, 1.00, 5.58, 5.67, 4.51, 5.66, 4.04, 4.70, 6.51],
    }
)


def fits_that_end(analyse):
    """Rounding decides whether a search that nears a singular matrix stalls there or fails, so many are tried."""
    for scale in np.linspace(1, 2, 25):
        with suppress(sa.SymanovaError):
            yield analyse(FEW_COMPLETE.assign(y=FEW_COMPLETE.y * scale))


def test_a_singular_matrix_within_subjects_gives_no_pvalue():
    tables = list(fits_that_end(lambda data: sa.anova("y ~ t", data, subject="id")))
    assert tables and all(table["t"].pvalue is None and "singular" in table.notes[-1] for table in tables)


def test_growth_curves_keep_their_estimates_at_a_singular_matrix():
    options = {"subject": "id", "degree": 2, "covariance": "unstructured"}
    fit = next(fits_that_end(lambda data: sa.growth("y ~ t", data, **options)))
    assert all(c.interval is None and np.isfinite(c.estimate) for c in fit.coefficients)
    assert "singular" in str(fit)


def test_a_matrix_that_is_nearly_singular_in_truth_is_still_tested():
    rng, data = np.random.default_rng(0), pd.DataFrame(grid(id=12, t=2))
    data["y"] = 1000 * rng.normal(size=12)[data.id] + rng.normal(size=24)
    paired = stats.ttest_rel(data.y[::2], data.y[1::2]).pvalue
    assert sa.anova("y ~ t", data, subject="id", covariance="compound")["t"].pvalue == pytest.approx(paired, rel=0.02)


def test_occasions_that_no_subject_has_together_cannot_make_a_fit_singular():
    """Every subject has two of three occasions, and their correlation is below the -1/2 that three would allow."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.repeat(range(12), 2), "t": [0, 1, 1, 2, 0, 2] * 4})
    data["y"] = np.outer(rng.normal(size=12), [1, -1]).ravel() + 0.3 * rng.normal(size=24)
    table = sa.anova("y ~ t", data, subject="id", covariance="compound")
    assert table.variance_parameters[-1].estimate < -0.5 and table["t"].pvalue is not None


def test_a_study_from_a_singular_pilot_gets_a_warning():
    study = next(fits_that_end(lambda data: sa.power("y ~ t", data, subject="id", runs=10)))
    assert any(note.startswith("Warning: the pilot's fit ended at a singular") for note in study.notes)


def test_a_mean_whose_variance_has_no_df_is_left_out_with_a_note():
    """In group c the subjects with both visits start alike, so nothing shows how the two visits go together."""
    gap = np.nan
    first = [4, 4, 3, 3, 4, 11, 9, 8, 7, gap, 9, 12, 12, 13, 12, 12, 11]
    second = [1, 3, 4, 4, 4, gap, 7, 6, 8, 10, 7, 18, gap, gap, 15, 16, gap]
    data = {"g": [*"aaaaabbbbbbcccccc"], "y1": first, "y2": second}
    found = sa.compare("sqrt(y) ~ g*t", data, wide=True, term="t", variances="unequal")
    assert found.means[0].interval and found.means[1].interval is None and "or its variance" in str(found.notes)
