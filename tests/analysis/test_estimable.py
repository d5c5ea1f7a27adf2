"""`compare` answers every contrast that the data can estimate, whatever it cannot say of the others."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import symanova as sa

FOLDS = {"control": [1.0] * 4, "a": [4.2, 6.8, 5.5, 3.1, 5.1], "b": [2.7, 3.7, 0.8, 3.1]}
FOLD_CHANGES = pd.DataFrame([(g, y) for g, values in FOLDS.items() for y in values], columns=["g", "y"])


def test_games_howell_with_a_control_that_never_varies_equals_its_formula():
    found = sa.compare("y ~ g", FOLD_CHANGES, method="welch")
    for row, pair in zip(found.comparisons, combinations(sorted(FOLDS), 2), strict=True):
        parts = np.array([stats.sem(FOLDS[g]) ** 2 for g in pair])
        df = parts.sum() ** 2 / (parts**2 / [len(FOLDS[g]) - 1 for g in pair]).sum()
        t = (np.mean(FOLDS[pair[0]]) - np.mean(FOLDS[pair[1]])) / parts.sum() ** 0.5
        assert row.pvalue == pytest.approx(stats.studentized_range.sf(abs(t) * 2**0.5, 3, df), rel=1e-5)
    assert (found.means[2].estimate, found.means[2].standard_error) == (1, 0)
    assert "does not vary in (g=control)" in found.notes[0] and all(mean.letters for mean in found.means)


@pytest.mark.parametrize("method", ["generalized", "bootstrap", "welch"])
def test_a_comparison_with_such_a_control_is_the_one_sample_t_test(method):
    found = sa.compare("y ~ g", FOLD_CHANGES, method=method, control="control", adjust="none").comparisons[1]
    expected = stats.ttest_1samp(FOLDS["b"], 1)
    assert found.pvalue == pytest.approx(expected.pvalue, rel=1e-6)
    assert found.interval == pytest.approx(np.array(expected.confidence_interval()) - 1, rel=1e-5)


def cross_over(sequences, each=4):
    rows = [
        (f"{sequence}{k}", period, treatment, sequence[period - 1] if period else "none")
        for sequence in sequences
        for k in range(each)
        for period, treatment in enumerate(sequence)
    ]
    data = pd.DataFrame(rows, columns=["id", "period", "trt", "carry"])
    rng = np.random.default_rng(0)
    return data.assign(y=rng.normal(size=len(data)) + 2 * rng.normal(size=len(data))[data.groupby("id").ngroup()])


@pytest.mark.parametrize(("random", "options"), [("+ (1|id)", {}), ("", {"subject": "id"})])
def test_with_carry_over_two_periods_compare_the_treatments_in_the_first(random, options):
    data = cross_over(["AB", "BA"])
    (found,) = sa.compare(f"y ~ period + trt + carry {random}", data, term="trt", **options).comparisons
    first = data[data.period == 0].groupby("trt").y.mean()
    assert found.estimate == pytest.approx(first["A"] - first["B"])
    if random:
        by_reml = sa.compare(f"y ~ period + trt + carry {random}", data, term="trt", method="kenward-roger")
        assert found.pvalue == pytest.approx(by_reml.comparisons[0].pvalue, rel=1e-6)


def test_a_contrast_of_ones_own_needs_no_table_of_every_cell():
    data = cross_over(["ABC", "BCA", "CAB", "ACB", "BAC", "CBA"], 25)
    found = sa.compare("y ~ id + period + trt + carry", data, contrast="mean(trt=A) - mean(trt=B)")
    columns = pd.get_dummies(data.drop(columns="y").astype(str), dtype=float)
    effects = pd.Series(np.linalg.lstsq(columns, data.y, rcond=None)[0], columns.columns)
    assert found.comparisons[0].estimate == pytest.approx(effects["trt_A"] - effects["trt_B"])


def test_a_baseline_that_never_varies_has_its_mean_and_paired_comparisons():
    folds = [2.1, 3.4, 1.8, 2.9]
    data = {"id": [1, 2, 3, 4] * 2, "day": [0] * 4 + [7] * 4, "y": [1] * 4 + folds}
    found = sa.compare("y ~ day", data, subject="id")
    assert (found.means[0].estimate, found.means[0].standard_error) == (pytest.approx(1), 0)
    assert found.comparisons[0].pvalue == pytest.approx(stats.ttest_1samp(folds, 1).pvalue)


@pytest.mark.parametrize("options", [{}, {"slope": "diameter"}], ids=["means", "slopes"])
def test_unequal_variances_with_separate_slopes_give_each_groups_own_line(options):
    data = pd.read_csv(sa.example("fiber"))
    found = sa.compare("strength ~ machine*diameter", data, covariates="diameter", method="welch", **options)
    lines = [np.polyfit(own.diameter - data.diameter.mean(), own.strength, 1) for _, own in data.groupby("machine")]
    assert [mean.estimate for mean in found.means] == pytest.approx([line[0 if options else 1] for line in lines])


def test_a_covariate_of_the_subjects_leaves_the_means_of_complete_occasions_alone():
    data = pd.read_csv(sa.example("orthodont"))
    data["x"] = data.groupby("Subject").ngroup() % 5
    found = sa.compare("distance ~ age + x", data, subject="Subject", covariates="x", term="age")
    assert [mean.estimate for mean in found.means] == pytest.approx(data.groupby("age").distance.mean().tolist())
