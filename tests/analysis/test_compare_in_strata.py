"""Each difference comes from the right strata. The standard errors are those of Cochran and Cox's formulas."""

import numpy as np
import pytest
from field_plans import NAMED, grid, with_response
from scipy import stats

import symanova as sa

COMPARED_WITHIN_BLOCKS = [
    "complete blocks",
    "complete blocks, lost plot",
    "balanced incomplete blocks",
    "symmetric incomplete blocks",
    "alpha",
    "row-column",
    "cross-over, dropouts",
]


def residual_squares(trial):
    strata = sa.anova(trial.formula, trial.data, strata=True).strata
    return [stratum.residual.ss / stratum.residual.df for stratum in strata if stratum.residual]


@pytest.mark.parametrize("spelling", ["formula", "with_random_terms"])
def test_a_split_plot_has_one_error_within_whole_plots_and_one_between(spelling):
    trial = NAMED["split plot"]
    blocks, b = 4, 4
    _, whole, sub = residual_squares(trial)
    within, between = sa.compare(getattr(trial, spelling), trial.data, term="A:B").standard_errors

    assert (within.same, within.different, within.comparisons) == (("A",), ("B",), 18)
    assert (within.standard_error, within.df_error) == pytest.approx((np.sqrt(2 * sub / blocks), 27))
    assert within.lsd == pytest.approx(stats.t.isf(0.025, 27) * within.standard_error)
    assert within.mean_squares == ("Residual",)

    pooled = whole + (b - 1) * sub
    df = pooled**2 / (whole**2 / 6 + ((b - 1) * sub) ** 2 / 27)
    assert (between.same, between.different, between.comparisons) == ((), ("A",), 48)
    assert (between.standard_error, between.df_error) == pytest.approx((np.sqrt(2 * pooled / (blocks * b)), df))
    assert between.mean_squares == ("A:block", "Residual")


def test_a_strip_plot_has_three():
    trial = NAMED["strip plot"]
    blocks, a, b = 3, 4, 3
    _, of_a, of_b, rest = residual_squares(trial)
    expected = {
        ("A",): (of_b + (a - 1) * rest) / a,
        ("B",): (of_a + (b - 1) * rest) / b,
        (): (a * of_a + b * of_b + (a * b - a - b) * rest) / (a * b),
    }
    errors = sa.compare(trial.formula, trial.data, term="A:B").standard_errors
    assert {error.same: error.standard_error**2 * blocks / 2 for error in errors} == pytest.approx(expected)


def test_balanced_incomplete_blocks_have_one_from_within_blocks():
    trial = NAMED["balanced incomplete blocks"]
    k, together, t = 3, 3, 5
    result = sa.compare(trial.formula, trial.data, level=0.99, alternative="greater")
    (error,) = result.standard_errors
    assert error.standard_error**2 == pytest.approx(2 * k * residual_squares(trial)[-1] / (together * t))
    assert error.lsd == pytest.approx(stats.t.isf(0.01, 16) * error.standard_error)
    assert "Least significant" in str(result)


@pytest.mark.parametrize("name", COMPARED_WITHIN_BLOCKS)
def test_differences_within_blocks_are_those_with_the_blocks_fixed(name):
    trial = NAMED[name]
    in_strata = sa.compare(trial.formula, trial.data, term="trt", adjust="none")
    fixed = sa.compare(f"y ~ {trial.units} + {trial.treatments}", trial.data, term="trt", adjust="none")
    for row, expected in zip(in_strata.comparisons, fixed.comparisons, strict=True):
        numbers = (expected.estimate, expected.standard_error, expected.df_error)
        assert (row.estimate, row.standard_error, row.df_error) == pytest.approx(numbers)
    assert all(mean.standard_error for mean in in_strata.means)


@pytest.mark.parametrize("name", ["split plot, lost plots", "split plot, covariate", "strip plot, lost plot"])
def test_means_are_estimated_without_bias(name):
    """Adding an effect to each cell moves each estimate by just that effect."""
    trial = NAMED[name]
    effects = np.random.default_rng(0).normal(size=(4, 4))
    moved = trial.data.assign(y=trial.data.y + effects[trial.data.A, trial.data.B])
    before, after = (
        sa.compare(trial.formula, data, term="A:B", adjust="none", **trial.options).means
        for data in (trial.data, moved)
    )
    for old, new in zip(before, after, strict=True):
        assert new.estimate - old.estimate == pytest.approx(effects[int(old.levels["A"]), int(old.levels["B"])])
        assert new.standard_error == pytest.approx(old.standard_error)


def test_many_distinct_errors_are_printed_as_their_range():
    trial = NAMED["alpha"]
    result = sa.compare(trial.formula, trial.data, adjust="none")
    assert sum(error.comparisons for error in result.standard_errors) == 190
    assert all(word in str(result) for word in ("Smallest", "Mean", "Largest"))


def test_each_factor_is_adjusted_by_the_slope_of_its_own_stratum_as_in_the_table():
    plan = grid(block=8, A=2, B=2)
    rng = np.random.default_rng(0)
    of_whole_plot = rng.normal(size=16)[2 * plan.block + plan.A] + 2 * plan.A
    data = with_response(plan).assign(x=of_whole_plot + rng.normal(size=32))
    data["y"] += 3 * of_whole_plot
    table = sa.anova("y ~ x + A + B + Error(block/A)", data, covariates="x")
    for term in ("A", "B"):
        (row,) = sa.compare("y ~ x + A + B + Error(block/A)", data, covariates="x", term=term).comparisons
        assert (row.df_error, row.pvalue) == pytest.approx((table[term].df_error, table[term].pvalue))


def test_a_pair_that_is_asked_for_twice_is_counted_once():
    trial = NAMED["balanced incomplete blocks"]
    (error,) = sa.compare(trial.formula, trial.data, contrast=["pairwise", "control"]).standard_errors
    assert error.comparisons == 10
