"""Comparisons with unequal variances, and tables with covariates. test_peers.py has the equal-variance ones."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from designs import random_counts, random_rows
from scipy import stats
from statsmodels.stats.anova import anova_lm

import symanova as sa

RATS = pd.read_csv(sa.example("genotype"))
FIBER = pd.read_csv(sa.example("fiber"))


def test_welch_with_tukey_is_games_howell():
    found = sa.compare("Wt ~ Mother", RATS, method="welch").comparisons[0]
    peer = stats.ttest_ind(*(RATS.Wt[RATS.Mother == level] for level in "AB"), equal_var=False)
    assert (found.statistic, found.df_error) == pytest.approx((peer.statistic, peer.df))
    assert found.pvalue == pytest.approx(stats.studentized_range.sf(abs(peer.statistic) * 2**0.5, 4, peer.df), rel=1e-6)


def test_the_generalized_tukey_pvalue_equals_plain_simulation():
    found, rng = sa.compare("Wt ~ Mother", RATS, variances="unequal").comparisons[2], np.random.default_rng(0)
    groups = [RATS.Wt[RATS.Mother == level] for level in "AJ"]
    variance = sum(g.var(ddof=0) / rng.chisquare(len(g) - 1, 400_000) for g in groups)
    ranges = np.ptp(rng.standard_normal((400_000, 4)), axis=1)
    assert found.pvalue == pytest.approx(np.mean(ranges > abs(found.estimate) * np.sqrt(2 / variance)), abs=2e-3)


@pytest.mark.parametrize("method", ["generalized", "bootstrap", "welch"])
@pytest.mark.parametrize("formula", ["y ~ A*B", "y ~ A+B"])
def test_an_unadjusted_comparison_is_the_test_of_that_hypothesis_and_its_interval_inverts_it(formula, method):
    data = random_rows("A*B", random_counts("A*B", 3, least=4), 3)
    found = sa.compare(formula, data, term="A", adjust="none", method=method).comparisons[0]
    claims = [f"mean(A=1) - mean(A=2) = {value}" for value in (0, *found.interval)]
    table = sa.anova(formula, data, hypothesis=claims, method=method)
    assert [table[claim].pvalue for claim in claims] == pytest.approx([found.pvalue, 0.05, 0.05], abs=1e-3)


def test_a_comparison_that_is_not_estimable_names_the_cell():
    found = sa.compare("Wt ~ Mother*Litter", RATS.query("not (Mother == 'A' and Litter == 'J')"), term="Mother")
    assert [c.pvalue is None for c in found.comparisons] == [True] * 3 + [False] * 3
    assert "A - B: Not estimable: it needs the empty cell (Mother=A, Litter=J)." in found.notes


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "Say whose levels"),
        ({"term": "Mother", "control": "Z"}, "no level 'Z'"),
        ({"term": "Mother", "random": "Litter", "method": "classical"}, "unbalanced data"),
        ({"term": "Litter", "random": "Litter"}, "are random"),
        ({"contrast": "mean(Mother=A)", "adjust": "tukey"}, "two means only"),
    ],
)
def test_a_bad_comparison_is_explained(options, words):
    with pytest.raises(sa.SymanovaError, match=words):
        sa.compare("Wt ~ Mother*Litter", RATS, **options)


def test_type_three_compares_groups_at_the_stated_covariate_value():
    row = sa.anova("strength ~ machine*diameter", FIBER, covariates="diameter", type=3, at={"diameter": 24})["machine"]
    peer = smf.ols("strength ~ machine*I(diameter - 24)", FIBER).fit().wald_test_terms(scalar=True).table
    assert row.pvalue == pytest.approx(float(peer.pvalue["machine"]))
    assert "diameter = 24" in row.hypothesis.text


@pytest.mark.parametrize("formula", ["A*B + x + z", "A*B*x", "x + A + A:x + B", "A + A:x + z"])
def test_sequential_sums_with_covariates_equal_nested_least_squares_fits(formula):
    data = pd.DataFrame(random_rows("A*B", random_counts("A*B", 6, empty=0.2), 6)).astype({"A": str, "B": str})
    data = data.assign(**{name: np.random.default_rng(ord(name)).normal(size=len(data)) for name in "xz"})
    table = sa.anova(
        f"y ~ {formula}", data.assign(x=data.x + 1e7), covariates=[c for c in "xz" if c in formula], type=1
    )
    terms = ["1", *(":".join(row.factors) for row in table)]
    fits = [smf.ols("y ~ " + " + ".join(terms[: k + 1]), data).fit() for k in range(len(terms))]
    assert [row.ss for row in table] == pytest.approx(-np.diff([fit.ssr for fit in fits]), rel=1e-5, abs=1e-7)
    assert [row.df for row in table] == list(-np.diff([fit.df_resid for fit in fits]))


@pytest.mark.parametrize("kind", [2, 3])
@pytest.mark.parametrize("formula", ["A*B + x", "A*B*x", "A*x + B + z"])
def test_types_two_and_three_with_covariates_equal_statsmodels(formula, kind):
    data = pd.DataFrame(random_rows("A*B", random_counts("A*B", 2, least=3), 2))
    data = data.assign(**{name: np.random.default_rng(ord(name)).normal(2, 1, len(data)) for name in "xz"})
    table = sa.anova(f"y ~ {formula}", data, covariates=[c for c in "xz" if c in formula], type=kind)
    peer = anova_lm(smf.ols("y ~ " + re.sub("([AB])", r"C(\1, Sum)", formula), data).fit(), typ=kind).sum_sq
    expected = {frozenset(re.findall("[ABxz]", name)): ss for name, ss in peer.items()}
    assert [row.ss for row in table] == pytest.approx([expected[frozenset(row.factors)] for row in table])


def test_a_contrast_may_be_a_dict_of_weights():
    typed = "mean(Mother=A) + mean(Mother=B) - 2*mean(Mother=J)"
    first, second = sa.compare(
        "Wt ~ Mother*Litter", RATS, term="Mother", contrast=[typed, {"A": 1, "B": 1, "J": -2}]
    ).comparisons
    assert (second.contrast, second.interval) == ("A + B - 2 J", first.interval)
