"""A new error model is one file and one entry in the table. Its answers are checked against SciPy."""

import sys

import known_variance
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import symanova as sa
from symanova._inference.choosing import catalogue
from symanova._inference.choosing.features import Feature
from symanova._inference.choosing.methods import Method

ENTRY = catalogue.Entry(
    name="a known variance",
    fit="known_variance.fit",
    methods=[Method("chi-square", "chi-square tests with a known variance", "The variance was taken to be 1.")],
    takes=[Feature.COVARIATES, Feature.WEIGHTS, Feature.OWN_HYPOTHESES],
)
DATA = pd.DataFrame({"g": list("aaaabbbb"), "y": [0.1, -0.4, 1.2, 0.3, 1.9, 0.8, 2.2, 1.1]})
Z = np.diff(DATA.groupby("g").y.mean())[0] / np.sqrt(1 / 4 + 1 / 4)


@pytest.fixture(autouse=True)
def added(monkeypatch):
    monkeypatch.setitem(sys.modules, "symanova._inference.models.known_variance", known_variance)
    monkeypatch.setattr(catalogue, "ERROR_MODELS", [*catalogue.ERROR_MODELS, ENTRY])


@pytest.mark.parametrize(("command", "rows"), [(sa.anova, "rows"), (sa.compare, "comparisons")])
def test_it_gives_the_z_test_and_its_report(command, rows):
    result = command("y ~ g", DATA, method="chi-square")
    assert getattr(result, rows)[0].pvalue == pytest.approx(2 * stats.norm.sf(Z), rel=1e-5)
    assert "The variance was taken to be 1." in result.html()


def test_a_plan_compares_it_with_the_others_and_has_the_power_of_the_z_test():
    plan = {"g": ["a", "b"], "n": [8, 8], "mean": [0, 1], "sd": [1, 1]}
    classical, row = sa.power("g", plan, variances="equal").rows
    assert (classical.method, row.method) == ("classical", "chi-square")
    assert row.size == pytest.approx(0.05, abs=3 * row.size_error)
    assert row.power == pytest.approx(stats.ncx2.sf(stats.chi2.isf(0.05, 1), 1, 4), abs=3 * row.power_error)


def test_pilot_data_have_the_power_of_the_z_test():
    (row,) = sa.power("y ~ g", DATA, method="chi-square").rows
    assert row.power == pytest.approx(stats.ncx2.sf(stats.chi2.isf(0.05, 1), 1, Z**2), abs=3 * row.power_error)


def test_what_it_does_not_take_is_refused_with_a_way_out():
    with pytest.raises(sa.SymanovaError, match=r"'chi-square' has no test for unequal variances\. Use --method gen"):
        sa.anova("y ~ g", DATA, method="chi-square", variances="unequal")


def test_a_plan_leaves_it_out_where_it_does_not_suit():
    plan = {"g": ["a", "b"], "n": [8, 8], "mean": [0, 1], "sd": [1, 1]}
    assert [row.method for row in sa.power("0 + g", plan, variances="equal", runs=10).rows] == ["classical"]
