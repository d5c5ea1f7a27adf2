"""The variance of a contrast, against dense generalized least squares and the formulas of the textbooks."""

import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from dense_plans import as_text, counts_of, full_grid, gls_variance, value, wedge_rows

import symanova as sa

A_1_2 = [(1, {"A": 1}), (-1, {"A": 2})]
CONTRASTS = [
    A_1_2,
    [(1, {"B": 1}), (-0.5, {"B": 2}), (-0.5, {"B": 3})],
    [(1, {"A": 1, "B": 1}), (-1, {"A": 2, "B": 1})],
    [(1, {"A": 1, "B": 1}), (-1, {"A": 2, "B": 3})],
    [(1, {"A": 3})],
    [(2, {"A": 1, "B": 2}), (-1, {"B": 2}), (0.25, {})],
]
# Each formula with its fixed terms, and true variances.
MODELS = {
    "A*B + C": (["A", "B", "A:B", "C"], {"Residual": 1.5}),
    "A + B + (1|C)": (["A", "B"], {"C": 0.4, "Residual": 1.5}),
    "A*B + (1|C/A)": (["A", "B", "A:B"], {"C": 0.4, "A:C": 1.4, "Residual": 1.5}),
    "A*B + (1|C) + (1|A:C) + (1|B:C)": (["A", "B", "A:B"], {"C": 0.4, "A:C": 1.4, "B:C": 0.3, "Residual": 1.5}),
    "A*B + (1|A:C)": (["A", "B", "A:B"], {"A:C": 1.4, "Residual": 1.5}),
}


def expectation_of_mean_squares(design, hypothesis, variances, **sizes):
    table = design.ems()
    expected = {row.term: row.expression for row in table.rows} | {"Residual": sp.Symbol("var_Residual")}
    return value(sum(part.multiple * expected[part.term] for part in hypothesis.mean_squares), variances, **sizes)


@pytest.mark.parametrize("formula", MODELS)
def test_with_open_levels_the_variance_is_that_of_generalized_least_squares(formula):
    fixed, variances = MODELS[formula]
    rows = full_grid(2, A=3, B=4, C=2)
    sizes = {"a": 3, "b": 4, "c": 2, "n": 2}
    design = sa.Design(formula)
    for contrast in CONTRASTS:
        hypothesis = design.hypothesis(as_text(contrast))
        wanted = gls_variance(rows, fixed, variances, contrast)
        assert value(hypothesis.variance, variances, **sizes) == pytest.approx(wanted)
        assert expectation_of_mean_squares(design, hypothesis, variances, **sizes) == pytest.approx(wanted)


@pytest.mark.parametrize("formula", MODELS)
def test_with_any_counts_the_variance_is_that_of_generalized_least_squares(formula):
    fixed, variances = MODELS[formula]
    rows = full_grid(2, A=3, B=3, C=2).drop([0, 1, 7, 20])
    design = sa.Design(formula, counts=counts_of(rows))
    for contrast in CONTRASTS[1::2]:
        found = design.hypothesis(as_text(contrast)).to_dict()["variance"]
        assert value(found, variances) == pytest.approx(gls_variance(rows, fixed, variances, contrast))


@pytest.mark.parametrize("lost", [[], [0, 9]])
def test_the_restricted_model_centres_its_interactions(lost):
    rows = full_grid(2, A=3, B=3).drop(lost)
    variances = {"B": 0.4, "A:B": 1.4, "Residual": 1.5}
    design = sa.Design("A*B", random="B", restricted=True, counts=counts_of(rows))
    for contrast in (A_1_2, [(1, {"A": 1})]):
        wanted = gls_variance(rows, ["A"], variances, contrast, centred="A")
        assert value(design.hypothesis(as_text(contrast)).variance, variances) == pytest.approx(wanted)


def test_a_nested_fixed_factor_with_open_levels():
    contrast = [(1, {"A": 1, "B": 1}), (-1, {"A": 2, "B": 1}), (1, {"B": 2})]
    wanted = gls_variance(full_grid(3, A=4, B=2), ["A", "A:B"], {"Residual": 2}, contrast)
    found = sa.Design("A/B").hypothesis(as_text(contrast)).variance
    assert value(found, {"Residual": 2}, a=4, b=2, n=3) == pytest.approx(wanted)


@pytest.mark.parametrize("type", [1, 2, 3])
@pytest.mark.parametrize("counts", [[[2, 2], [2, 2]], [[1, 3], [2, 5]]])
def test_a_row_of_one_df_has_the_variance_of_its_printed_equation(type, counts):
    for hypothesis in sa.Design("A*B", counts=counts).derive(type=type):
        (equation,) = hypothesis.equations
        weights = (equation.lhs - equation.rhs).as_coefficients_dict()
        by_cell = {tuple(int(label.name) - 1 for label in mean.indices): weight for mean, weight in weights.items()}
        wanted = sum(weight**2 / counts[i][j] for (i, j), weight in by_cell.items())
        assert hypothesis.variance == wanted * sp.Symbol("var_Residual")


def test_a_term_of_two_levels_needs_no_other_levels_and_other_rows_have_no_variance():
    a, b, a_b = sa.Design("A*B", levels={"A": 2}, random="B", replicates="n").derive()
    assert a.variance == sp.sympify("2*var_A_B/b + 2*var_Residual/(b*n)")
    assert [(part.term, part.multiple, part.df) for part in a.mean_squares] == [("A:B", *sp.sympify("2/(b*n), b - 1"))]
    assert b.variance is a_b.variance is None
    assert pickle.loads(pickle.dumps(a)).variance == a.variance


def test_the_df_of_several_mean_squares_are_satterthwaites():
    hypothesis = sa.Design("A*B + (1|C/A)", replicates=1).hypothesis("mean(A=1, B=1) = mean(A=2, B=1)")
    whole_plots = 1.5 + 4 * 1.4
    # Cochran and Cox's comparison of two whole-plot treatments at one level of the other factor.
    wanted = (whole_plots + 3 * 1.5) ** 2 / (whole_plots**2 / 8 + (3 * 1.5) ** 2 / 36)
    assert value(hypothesis.df_error, {"A:C": 1.4, "Residual": 1.5}, a=3, b=4, c=5) == pytest.approx(wanted)


def test_incomplete_blocks_with_and_without_recovery():
    rows = pd.DataFrame([(t, b) for b, block in enumerate(combinations(range(1, 6), 3)) for t in block])
    rows.columns = ["A", "block"]
    k, together, t = 3, 3, 5
    within = sp.Rational(2 * k, together * t) * sp.Symbol("var_Residual")
    assert sa.Design("A + block", counts=counts_of(rows)).hypothesis(as_text(A_1_2)).variance == within
    recovered = sa.Design("A + (1|block)", counts=counts_of(rows)).hypothesis(as_text(A_1_2))
    variances = {"block": 0.4, "Residual": 1.5}
    assert value(recovered.variance, variances) == pytest.approx(gls_variance(rows, ["A"], variances, A_1_2))
    assert recovered.variance_without_recovery == within
    assert [(part.term, part.multiple, part.df) for part in recovered.mean_squares] == [
        ("block", None, 9),
        ("Residual", None, 16),
    ]


def hussey_and_hughes(treated, residual, between):
    """`treated` is (clusters, periods), and `residual` the variance of a cell's mean."""
    clusters, periods = treated.shape
    u = treated.sum()
    w = (treated.sum(axis=0) ** 2).sum()
    v = (treated.sum(axis=1) ** 2).sum()
    bottom = (clusters * u - w) * residual + (u**2 + clusters * periods * u - periods * w - clusters * v) * between
    return clusters * residual * (residual + periods * between) / bottom


@pytest.mark.parametrize("starts", [[2, 2, 3, 3, 4, 4], [2, 3, 3, 3, 5], np.repeat(range(2, 12), 4)])
def test_a_stepped_wedge_has_the_variance_of_hussey_and_hughes(starts):
    rows = wedge_rows(starts)
    treated = rows.pivot(index="cluster", columns="period", values="trt").to_numpy() - 1
    design = sa.Design("period + trt + (1|cluster)", counts=rows.assign(n=10))
    found = design.hypothesis("mean(trt=1) = mean(trt=2)").variance
    assert value(found, {"cluster": 0.4, "Residual": 1.5}) == pytest.approx(hussey_and_hughes(treated, 0.15, 0.4))


def test_a_wedge_of_unequal_clusters_is_left_to_its_patterns():
    cells = wedge_rows(np.repeat(range(2, 6), 4))
    rows = cells.loc[cells.index.repeat(np.random.default_rng(0).integers(1, 6, len(cells)))].reset_index(drop=True)
    variances = {"cluster": 0.4, "Residual": 1.5}
    contrast = [(1, {"trt": 1}), (-1, {"trt": 2})]
    hypothesis = sa.Design("period + trt + (1|cluster)", counts=rows).hypothesis(as_text(contrast))
    wanted = gls_variance(rows, ["period", "trt"], variances, contrast)
    assert value(hypothesis.to_dict()["variance"], variances) == pytest.approx(wanted)
    assert "long ratio of polynomials" in " ".join(str(hypothesis).split())


def test_past_the_limit_the_hypothesis_stands_and_a_note_says_why_it_has_no_variance():
    cells = wedge_rows(np.repeat(range(2, 12), 4))
    counts = cells.assign(n=np.random.default_rng(0).integers(2, 30, len(cells)))
    design = sa.Design("period + trt + (1|cluster) + (1|cluster:period)", counts=counts)
    record = design.hypothesis("mean(trt=1) = mean(trt=2)").to_dict()
    assert record["variance"] is None
    assert any("Too many patterns" in note for note in record["variance_notes"])


def test_equal_counts_with_empty_cells_get_their_variances_by_kind_of_pair():
    lattice = [(1, 2), (3, 4), (1, 3), (2, 4)]
    counts = {(t, b): 1 for b, block in enumerate(lattice) for t in block}
    shown = " ".join(str(sa.Design("A + (1|block)", counts=counts).derive(show="variances")).split())
    assert "For 4 pairs of levels of A, such as 1 less 2" in shown
    assert "var(estimate within) = (3/2) σ²[Residual]" in shown
    assert "For 2 pairs of levels of A, such as 1 less 4" in shown


@pytest.mark.parametrize(
    "typed, df",
    [("mean(A=low) = mean(A=mid) = mean(A=high)", 2), ("mean(A=1) = mean(A=2); mean(A=2.0) = mean(A=1)", 1)],
)
def test_with_open_levels_any_label_will_do_and_equations_that_follow_are_dropped(typed, df):
    assert sa.Design("A*B").hypothesis(typed).df == df


@pytest.mark.parametrize(
    "typed, words",
    [
        ("mean(A=1) = mean(A=4)", "no such level"),
        ("mean(A=1) = mean(A=2) = mean(A=1) + 1", "contradicts"),
        ("mean(A=1, B=1) - mean(A=2, B=1) = mean(A=1, B=2) - mean(A=2, B=2)", "holds by itself"),
    ],
)
def test_a_bad_hypothesis_is_refused_with_open_levels_too(typed, words):
    with pytest.raises(sa.SymanovaError, match=words):
        sa.Design("A + B", levels={"A": 3}).hypothesis(typed)


def test_the_levels_of_a_random_factor_have_no_variance():
    record = sa.Design("A*B", random="B").hypothesis("mean(B=1) = mean(B=2)").to_dict()
    assert record["variance"] is None
    assert "drawn at random" in record["variance_notes"][0]


def test_the_highest_interaction_of_many_factors_has_its_variance():
    design = sa.Design("*".join("ABCDEFG"), levels=dict.fromkeys("ABCDEFG", 2), replicates="n")
    assert design.hypothesis(":".join("ABCDEFG")).variance == sp.sympify("128*var_Residual/n")
