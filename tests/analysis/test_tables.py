"""Classical tables: brute force, invariances and bad input."""

import pickle
from fractions import Fraction

import numpy as np
import oracles
import pandas as pd
import pytest
from designs import CATALOGUE, formulas, grid, random_counts, random_rows, seeds
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import symanova as sa

MOORE = "conformity ~ partner.status*fcategory"


def study(formula, seed, **options):
    return pd.DataFrame(random_rows(formula, random_counts(formula, seed, least=2, **options), seed))


def numbers(table, name="pvalue"):
    return [getattr(row, name) for row in table if row.df]


@settings(max_examples=50)
@given(formulas, seeds, st.sampled_from([0, 0.3]), st.sampled_from([1, 2, 3, 4]), st.sampled_from([None, "equal"]))
def test_each_sum_of_squares_is_the_wald_form_of_the_exact_matrix(formula, seed, empty, kind, weights):
    data = study(formula, seed, empty=empty)
    table = sa.anova(f"y ~ {formula}", data, type=kind, weights=weights)
    cells, n, y = zip(*((cell.labels, cell.n, cell.mean) for cell in table.cells), strict=True)
    model = oracles.columns(cells, list(CATALOGUE[formula]), [row.factors for row in table])
    for row in (row for row in table if row.df):
        expected = oracles.wald(
            np.array(row.hypothesis.matrix.tolist(), dtype=float), model, np.array(y), np.array([n])
        )
        assert row.ss == pytest.approx(expected[0], rel=1e-7, abs=1e-9)


@given(formulas, seeds, st.sampled_from([0, 0.4]))
def test_type_one_sums_add_up_to_the_total(formula, seed, empty):
    data = study(formula, seed, empty=empty)
    table = sa.anova(f"y ~ {formula}", data, type=1)
    assert sum(row.ss for row in table) + table.residual.ss == pytest.approx(data.y.var() * (len(data) - 1))
    assert sum(row.df for row in table) + table.residual.df == len(data) - 1


@given(formulas.filter(lambda f: f != "A:B+A:C"), seeds)
def test_the_types_agree_on_balanced_data(formula, seed):
    data = study(formula, seed, ragged=False, each=2)
    first, *others = (numbers(sa.anova(f"y ~ {formula}", data, type=kind), "ss") for kind in (1, 2, 3, 4))
    assert others == [pytest.approx(first)] * 3


@given(formulas, seeds, st.sampled_from([1, 2, 3]), st.sampled_from(["classical", "welch", "generalized"]))
def test_nothing_changes_under_relabelling_row_order_shift_and_scale(formula, seed, kind, method):
    data = study(formula, seed, empty=0.15)
    method = "welch" if method == "generalized" and len(CATALOGUE[formula]) > 2 else method
    other = data.sample(frac=1, random_state=seed).assign(y=lambda d: 1e6 - 37 * d.y)
    other = other.assign(**{f: other[f].map({1: "z", 2: "None", 3: "m"}) for f in CATALOGUE[formula]})
    before, after = (sa.anova(f"y ~ {formula}", d, type=kind, method=method) for d in (data, other))
    assert numbers(after, "statistic") == pytest.approx(numbers(before, "statistic"), rel=1e-6, abs=1e-8)
    assert numbers(after) == pytest.approx(numbers(before), abs=6e-4 if method == "generalized" else 1e-7)


@pytest.mark.parametrize("formula", ["y ~ A/B", "y ~ A + B(A)", "y ~ A + B", "y ~ A*B"])
def test_unique_nested_labels_give_what_reused_ones_give(formula):
    data = study("A/B", 3)
    table = sa.anova(formula, data.assign(B=data.A * 10 + data.B), type=3)
    assert numbers(table) == pytest.approx(numbers(sa.anova("y ~ A/B", data, type=3)))
    assert any("treated as nested" in note for note in table.notes) == (formula in ("y ~ A + B", "y ~ A*B"))


@pytest.mark.parametrize("ddof", [0, 1])
def test_summaries_give_what_raw_rows_give(ddof):
    data = study("A*B", 5)
    summary = data.groupby(["A", "B"]).y.agg(n="count", mean="mean", sd=lambda y: y.std(ddof=ddof)).reset_index()
    for formula in ("A*B", "A"):
        assert numbers(sa.anova(formula, summary, summary=True, ddof=ddof)) == pytest.approx(
            numbers(sa.anova(f"y ~ {formula}", data))
        )


@pytest.mark.parametrize("offset", [0, 1e6, 1e12])
def test_a_large_offset_costs_no_digits_against_exact_arithmetic(offset):
    g = np.repeat(np.arange(9), 2001)
    y = offset + 0.4 + 0.1 * (g % 3) + 0.1 * np.resize([0, -1, 1], len(g))
    groups = [[Fraction(value) for value in y[g == k]] for k in range(9)]
    means = [sum(group) / 2001 for group in groups]
    between = 2001 * sum((mean - sum(means) / 9) ** 2 for mean in means)
    within = sum((value - mean) ** 2 for group, mean in zip(groups, means, strict=True) for value in group)
    assert sa.anova("y ~ g", {"g": g, "y": y})["g"].statistic == pytest.approx(
        float(between / 8 / (within / 18000)), rel=1e-14
    )


def test_a_hypothesis_of_ones_own_equals_the_t_test_and_the_type_three_row():
    data = pd.read_csv(sa.example("moore"))
    assert sa.anova("conformity ~ 1", data, hypothesis="mean() = 11")[0].pvalue == pytest.approx(
        stats.ttest_1samp(data.conformity, 11).pvalue
    )
    own = {
        "typed": "mean(fcategory=low) = mean(fcategory=high) = mean(fcategory=medium)",
        "matrix": [[1, 1, 1, -1, -1, -1]],
    }
    for variances in ("equal", "unequal"):
        table = sa.anova(MOORE, data, type=3, variances=variances, hypothesis=own)
        assert [table["matrix"].pvalue, table["typed"].pvalue] == pytest.approx(numbers(table)[:2], abs=5e-4)


def test_a_hypothesis_with_a_constant_equals_the_test_on_shifted_data():
    data = study("A+B", 2)
    shifted = data.assign(y=data.y - 3 * (data.A == 1))
    for method in ("classical", "welch"):
        found = sa.anova("y ~ A+B", data, hypothesis="mean(A=1) = mean(A=2) + 3", method=method)[2]
        assert found.pvalue == pytest.approx(
            sa.anova("y ~ A+B", shifted, hypothesis="mean(A=1) - mean(A=2)", method=method)[2].pvalue
        )


def test_effect_sizes_follow_their_definitions():
    table = sa.anova(MOORE, sa.example("moore"), type=1)
    row, error = table[0], table.residual.ss / table.residual.df
    assert row.partial_eta_squared == pytest.approx(row.statistic * row.df / (row.statistic * row.df + row.df_error))
    assert row.omega_squared == pytest.approx(
        (row.ss - error) / (sum(numbers(table, "ss")) + table.residual.ss + error)
    )


def test_factors_may_have_the_names_of_sympys_constants():
    data = study("A*B*C", 1)
    renamed = data.rename(columns={"A": "pi", "B": "I", "C": "S", "y": "E"})
    found = sa.anova("E ~ pi*I*S", renamed, variances="unequal", tol=1e-3)
    assert numbers(found) == numbers(sa.anova("y ~ A*B*C", data, variances="unequal", tol=1e-3))


def test_missing_rows_and_empty_cells_are_noted_and_the_input_is_unchanged():
    data = pd.DataFrame(
        {
            "A": list("aaabbbbb"),
            "B": ["None", "None", None, "None", "None", "x", "x", "x"],
            "y": [1, 2, 3, 4, 6, 7, 9, np.nan],
        }
    )
    copy = data.copy()
    notes = " ".join(sa.anova("y ~ A*B", data).notes)
    assert "Dropped 2 rows" in notes and "(A=a, B=x)" in notes
    pd.testing.assert_frame_equal(data, copy)


def test_results_are_frozen_and_survive_pickling():
    for result in (
        sa.anova(MOORE, sa.example("moore"), variances="unequal", hypothesis="mean(fcategory=low) = 3"),
        sa.anova("strength ~ batch/cask", sa.example("pastes"), random="cask"),
        sa.components("strength ~ batch/cask", sa.example("pastes"), random="batch", test="var(batch) <= 1"),
        sa.growth("distance ~ age", sa.example("orthodont"), subject="Subject", group="Sex", contrast="pairwise"),
        sa.compare(MOORE, sa.example("moore"), term="fcategory"),
        sa.Design("A*B").derive(),
    ):
        text = str(result)
        assert str(pickle.loads(pickle.dumps(result))) == text
        with pytest.raises(AttributeError):
            result.notes = ()


SMALL = {"g": list("aabbc"), "y": [1.0, 2.0, 3.0, 3.0, 5.0]}


@pytest.mark.parametrize(
    ("formula", "data", "options", "words"),
    [
        ("y ~ gg", SMALL, {}, "Did you mean 'g'"),
        ("y ~ tan(g)", SMALL, {}, "the functions are"),
        ("g", SMALL, {}, "names no response"),
        ("y ~ g", {**SMALL, "y": [1, 2, "2.O", 4, 5]}, {}, "Row 3, column 'y': '2.O'"),
        ("y ~ g", {**SMALL, "y": [1, np.inf, 3, 4, 5]}, {}, "Row 2, column 'y': 'inf'"),
        ("y ~ g", {**SMALL, "g": ["a"] * 5}, {}, "only one level"),
        ("y ~ g", {**SMALL, "y": [1] * 5}, {}, "does not vary"),
        ("y ~ g", {**SMALL, "y": [1, 2]}, {}, "same length"),
        ("y ~ A*B", {**grid(A=2, B=3), "y": [1, 4, 2, 8, 5, 7]}, {"sizes": "random"}, "Drop the term 'A:B'"),
        ("y ~ g", SMALL, {"variances": "unequal"}, r"one observation: \(g=c\)"),
        ("y ~ g", {"g": list("aabbb"), "y": [1, 2, 0.1, 0.1, 0.1]}, {"variances": "unequal"}, r"no spread: \(g=b\)"),
        ("y ~ x", {"x": np.arange(20) ** 1.5, "y": np.arange(20)}, {}, "covariates"),
        ("y ~ g", SMALL, {"typ": 3}, "Did you mean 'type'"),
        ("y ~ g", SMALL, {"type": 5}, "must be 1, 2, 3 or 4"),
        ("y ~ g", SMALL, {"variances": "equal", "method": "welch"}, "is for unequal variances"),
        ("y ~ g", {**SMALL, "w": [1, 2, 1, 1, 1]}, {"weights": "w"}, "vary within"),
        ("y ~ g", SMALL, {"random": "g", "method": "welch"}, "no test for random terms"),
        (
            "y ~ g + x",
            {**SMALL, "x": [1, 3, 2, 5, 4]},
            {"covariates": "x", "sizes": "random"},
            "Covariates cannot be combined",
        ),
        (
            "g",
            {"g": ["a", "b"], "n": [2.5, 3], "mean": [1, 2], "sd": [1, 1]},
            {"summary": True},
            "Row 1: n must be a whole",
        ),
        ("y ~ g", 7, {}, "must be a path"),
    ],
)
def test_bad_input_is_named(formula, data, options, words):
    with pytest.raises(sa.SymanovaError, match=words):
        sa.anova(formula, data, **options)
