"""Plots that are named by their block and their treatment give what a column of plots gives."""

import numpy as np
import pandas as pd
import pytest
from designs import grid

import symanova as sa

TRIAL = pd.DataFrame(grid(rep=6, variety=3, week=4))
TRIAL["plot"] = 3 * TRIAL.rep + TRIAL.variety
TRIAL["y"] = np.random.default_rng(0).normal(size=len(TRIAL)) + TRIAL.rep
BOTH_ORDERS = pytest.mark.parametrize("subject", ["rep:variety", "variety:rep"])


@BOTH_ORDERS
@pytest.mark.parametrize("blocks", ["rep", "(1|rep)"])
def test_the_tests_are_the_same(blocks, subject):
    def pvalues(subject):
        return [row.pvalue for row in sa.anova(f"y ~ {blocks} + variety*week", TRIAL, subject=subject)]

    assert pvalues(subject) == pytest.approx(pvalues("plot"), rel=1e-5)


@BOTH_ORDERS
def test_a_larger_study_in_fixed_blocks_has_more_plots_and_no_more_treatments(subject):
    def curves(subject):
        study = sa.power("y ~ rep + variety*week", TRIAL, subject=subject, curve=[4])
        return np.array([row.curve for row in study.rows])

    # Each power is of 2,000 runs, so this is about four standard errors of a difference.
    assert curves(subject) == pytest.approx(curves("plot"), abs=0.06)


@BOTH_ORDERS
def test_the_variances_of_plots_and_of_blocks_have_different_names(subject):
    def variances(subject):
        table = sa.anova("y ~ variety*week + (1|rep)", TRIAL, subject=subject, covariance="compound")
        return {parameter.name: parameter.estimate for parameter in table.variance_parameters}

    by_column = variances("plot")
    assert variances(subject)["rep"] == pytest.approx(by_column["rep"], rel=1e-4)
    assert variances(subject)["variety:rep"] == pytest.approx(by_column["plot"], rel=1e-4)
