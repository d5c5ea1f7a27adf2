"""A named layout in symbols, against dense matrices on one plan of that kind."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from dense_plans import as_text, counts_of, fit_of, full_grid, gls_variance, indicators, value, wedge_rows

import symanova as sa
from symanova._design.named.blocks import balanced_blocks


def frame(columns, cells):
    return pd.DataFrame(list(cells), columns=columns.split())


# None of these is the plan that symanova itself would list.
LATIN = frame("row col trt", ((i + 1, j + 1, (i ^ j) + 1) for i, j in product(range(4), repeat=2)))
CROSSOVER = frame(
    "subject period trt", ((i + 1, j + 1, (i + (1 + i // 3) * j) % 3 + 1) for i in range(6) for j in range(3))
)
BLOCKS = frame("trt block", ((t, b + 1) for b, block in enumerate(combinations(range(1, 6), 3)) for t in block))
WEDGE = wedge_rows([2, 3, 4, 2, 3, 4])
HALF = frame("A B C D", (cell for cell in product((1, 2), repeat=4) if sum(cell) % 2 == 0))
THIRD = frame("A B C", ((a + 1, b + 1, (a + 2 * b) % 3 + 1) for a, b in product(range(3), repeat=2)))

# The layout, its plan, its sizes, and the formulas to try on it. X is a further factor of two levels.
KINDS = {
    "latin(row, col, trt)": (
        LATIN,
        {"t": 4},
        ["row + col + trt", "trt + (1|row) + (1|col) + (1|row:col)", "trt*X + (1|X:row) + (1|X:col)"],
    ),
    "crossover(subject, period, trt)": (
        CROSSOVER,
        {"t": 3, "s": 6},
        ["period + trt + (1|subject)", "period + trt*X + (1|subject) + (1|subject:trt)"],
    ),
    "bibd(trt, block, k)": (
        BLOCKS,
        {"t": 5, "b": 10, "k": 3},
        [
            "trt + block",
            "block + trt",
            "(1|block) + trt",
            "trt*X + (1|block) + (1|block:trt)",
            "(1|trt) + (1|block)",
            "trt + (1|X/block) + (1|X:trt)",
        ],
    ),
    "wedge(cluster, period, trt)": (
        WEDGE,
        {"c": 6, "p": 4},
        [
            "trt + period + cluster",
            "period + trt + (1|cluster)",
            "period + trt + (1|cluster) + (1|cluster:period) + (1|cluster:X)",
            "trt + (1|cluster) + (1|period)",
        ],
    ),
    "D = A*B*C": (HALF, {}, ["(A + B + C + D)^2", "A*B + C + D + (1|X) + (1|X:A)"]),
    "C = A*B^2": (THIRD, {}, ["A*B + C", "C + A*B", "A + B + C + (1|X)"]),
}
CASES = [(layout, formula) for layout, (_, _, formulas) in KINDS.items() for formula in formulas]


def planned(layout, formula):
    """The design in symbols, its observations with two in a cell, and the numbers for its symbols."""
    cells, sizes, _ = KINDS[layout]
    has_further = "X" in formula
    rows = cells.merge(full_grid(2, X=2 if has_further else 1), how="cross").drop(columns=[] if has_further else "X")
    design = sa.Design(formula, layout=layout, replicates="n", levels={"X": "x"} if has_further else {})
    return design, rows, sizes | {"n": 2, "x": 2}


def names(rows):
    return [":".join(row.factors) for row in rows]


@pytest.mark.parametrize("type", [1, 2])
@pytest.mark.parametrize("layout, formula", CASES)
def test_expected_mean_squares_and_strata_equal_those_of_the_counts(layout, formula, type):
    design, rows, sizes = planned(layout, formula)
    symbolic = design.ems(type=type, strata=True)
    counted = sa.Design(formula, counts=rows).ems(type=type, strata=True)

    def numbers(coefficients):
        return {term: pytest.approx(value(coefficient, **sizes)) for term, coefficient in coefficients.items()}

    assert value(symbolic.residual_df, **sizes) == counted.residual_df
    for row, wanted in zip(symbolic.rows, counted.rows, strict=True):
        assert (row.term, value(row.df, **sizes), row.fixed) == (wanted.term, wanted.df, wanted.fixed)
        assert numbers(row.variances) == {term: float(number) for term, number in wanted.variances.items()}

    def lines(strata):
        return [
            (stratum.term, row.term, value(row.df, **sizes), round(value(row.efficiency, **sizes), 9))
            for stratum in strata
            for row in stratum.rows
        ]

    assert lines(symbolic.strata) == lines(counted.strata)
    for stratum, wanted in zip(symbolic.strata, counted.strata, strict=True):
        assert value(stratum.df, **sizes) == wanted.df
        assert numbers(stratum.variances) == {term: float(number) for term, number in wanted.variances.items()}
    assert str(symbolic) and symbolic.latex() and symbolic.to_dict()


@pytest.mark.parametrize("layout, formula", CASES)
def test_the_hasse_diagram_is_that_of_the_counts(layout, formula):
    design, rows, sizes = planned(layout, formula)
    symbolic = design.hasse()
    counted = sa.Design(formula, counts=rows).hasse()
    assert symbolic.edges == counted.edges
    assert [(value(node.levels, **sizes), value(node.df, **sizes)) for node in symbolic.nodes] == [
        (node.levels, node.df) for node in counted.nodes
    ]


@pytest.mark.parametrize(
    "layout, formula", [case for case in CASES if "(1|trt)" not in case[1] and case[1].count("^") == 0]
)
def test_the_variance_of_a_contrast_is_that_of_generalized_least_squares(layout, formula):
    design, rows, sizes = planned(layout, formula)
    table = design.ems(type=1)
    random = [row.factors for row in table.rows if row.factors in row.variances]
    fixed = names(row for row in table.rows if row.factors not in random)
    variances = {":".join(term): 0.3 * (place + 1) for place, term in enumerate(random)} | {"Residual": 1.5}
    factor = "trt" if "trt" in rows else "A"
    contrasts = [[(1, {factor: 1}), (-1, {factor: 2})], [(1, {factor: 2})]]
    if "trt*X" in formula:
        contrasts.append([(1, {"trt": 1, "X": 1}), (-1, {"trt": 2, "X": 2})])
    for contrast in contrasts:
        hypothesis = design.hypothesis(as_text(contrast))
        wanted = gls_variance(rows, fixed, variances, contrast)
        assert value(hypothesis.to_dict()["variance"], variances, **sizes) == pytest.approx(wanted)
        assert str(hypothesis)


def test_incomplete_blocks_have_the_formulas_of_the_textbooks():
    t, b, k, var = sp.symbols("t b k var_Residual")
    design = sa.Design("trt + block", layout="bibd(trt, block, k)")
    r, together, efficiency = design.layout_constants.values()
    assert sp.simplify(together * (t - 1) - r * (k - 1)) == sp.simplify(r * t - b * k) == 0
    assert sp.simplify(efficiency - together * t / (r * k)) == 0
    difference = design.hypothesis("mean(trt=1) = mean(trt=2)")
    assert sp.simplify(difference.variance - 2 * k * var / (together * t)) == 0
    assert "var(estimate) = (2 k/(λ t)) σ²[Residual]" in str(difference)


def test_a_stepped_wedge_has_the_published_design_effect():
    c, p, n, residual, between = sp.symbols("c p n var_Residual var_cluster")
    design = sa.Design("period + trt + (1|cluster)", layout="wedge(cluster, period, trt)", replicates="n")
    found = design.hypothesis("mean(trt=treated) = mean(trt=control)").variance
    rho = between / (between + residual)
    steps = p - 1
    effect = (1 + rho * (p * n - 1)) / (1 + rho * (steps * n / 2 + n - 1)) * 3 * (1 - rho) / (2 * (steps - 1 / steps))
    assert sp.simplify(found - effect * 4 * (between + residual) / (c * n)) == 0


@pytest.mark.parametrize(
    "layout, formula, term, type",
    [
        ("latin(row, col, trt)", "row + col + trt", "trt", 2),
        ("bibd(trt, block, k)", "trt + block", "trt", 2),
        ("bibd(trt, block, k)", "trt + block", "trt", 1),
        ("bibd(trt, block, k)", "trt + block", "block", 2),
        ("wedge(cluster, period, trt)", "period + trt + cluster", "trt", 3),
        ("D = A*B*C", "A*B + C + D", "A:B", 2),
    ],
)
def test_the_printed_sum_of_squares_and_its_q_are_those_of_the_fits(layout, formula, term, type):
    design, rows, sizes = planned(layout, formula)
    rng = np.random.default_rng(0)
    terms = list(design.terms)
    given = terms[: terms.index(term)] if type == 1 else [other for other in terms if other != term]
    projector = fit_of(rows, [*given, term]) - fit_of(rows, given)
    y = rng.normal(size=len(rows))
    hypothesis = design.hypothesis(term, type=type)
    assert design.evaluate(hypothesis.sum_of_squares(), rows.assign(y=y), response="y") == pytest.approx(
        y @ projector @ y
    )

    closed = hypothesis._inner.square_of_true_means()
    if closed is not None:
        (total,) = closed.value.atoms(sp.Sum)
        z = indicators(rows, term)
        effects = (
            (np.eye(len(rows)) - fit_of(rows, term.split(":") if ":" in term else [])) @ z @ rng.normal(size=z.shape[1])
        )
        multiple = (closed.value / total).xreplace(dict(line.sides for line in closed.where))
        squares = np.mean(effects**2) * z.shape[1]
        assert value(multiple, **sizes) * squares == pytest.approx(effects @ projector @ effects)
    assert (closed is None) == (type == 1 or term == "block")


def test_a_row_that_other_effects_enter_says_so():
    hypothesis = sa.Design("trt + block", layout="bibd(trt, block, k)").hypothesis("trt", type=1)
    assert "effects of block can be mixed in" in hypothesis.text
    assert "Σⱼ nᵢⱼ μᵢⱼ/nᵢ." in str(hypothesis)


def test_what_depends_on_the_plan_is_worked_out_on_the_cells_if_the_sizes_are_numbers():
    wedge = {"layout": "wedge(cluster, period, trt)", "levels": {"cluster": 6, "period": 4}}
    contrast = [(1, {"period": 1}), (-1, {"period": 3})]
    variances = {"cluster": 0.4, "Residual": 1.5}
    found = sa.Design("period + trt + (1|cluster)", **wedge).hypothesis(as_text(contrast)).variance
    assert value(found, variances) == pytest.approx(gls_variance(WEDGE, ["period", "trt"], variances, contrast))
    assert sa.Design("period*trt + cluster", **wedge).ems()["period:trt"].df == 1


def test_a_latin_square_has_generalized_tests():
    design = sa.Design("trt + (1|row) + (1|col)", layout="latin(row, col, trt)")
    counted = sa.Design("trt + (1|row) + (1|col)", counts=counts_of(LATIN[["trt", "row", "col"]]))
    assert str(design.test_variable("var(row) <= var(col)")) and str(counted.test_variable("var(row) <= var(col)"))
    with pytest.raises(sa.SymanovaError, match="not chi-squares"):
        sa.Design("trt + (1|block)", layout="bibd(trt, block, k)").test_variable("var(block) <= 1")


@pytest.mark.parametrize(
    "layout, levels, words",
    [
        ("latin(A, B, C)", {"A": 3, "B": 4}, "same number of levels, but 'levels' has A=3, B=4"),
        ("bibd(A, B, 3)", {"A": 7, "B": 8}, "r = bk/t = 24/7"),
        ("bibd(A, B, 3)", {"A": 6, "B": 4}, r"λ = r\(k - 1\)/\(t - 1\) = 4/5.*multiple of 10"),
        ("bibd(A, B, 7)", {"A": 7}, "2 ≤ k < t"),
        ("bibd(A, B, k=3)", {"B": 2}, "2 blocks of 3 are too few"),
        ("bibd(A, B, 6)", {"A": 16, "B": 8}, "Fisher's inequality"),
        ("bibd(A, B, 7)", {"A": 22, "B": 22}, "Bruck, Ryser and Chowla"),
        ("bibd(A, B, 7)", {"A": 43, "B": 43}, "Bruck, Ryser and Chowla"),
        ("bibd(A, B, 8)", {"A": 29, "B": 29}, "Bruck, Ryser and Chowla"),
        ("bibd(A, B, 10)", {"A": 15, "B": 21}, "would extend to 22 treatments"),
        ("bibd(A, B, 8)", {"A": 22, "B": 33}, "exhaustive search"),
        ("crossover(A, B, C)", {"A": 10, "C": 3}, "multiple of 3, and 10 is not. Take 9 or 12"),
        ("wedge(A, B, C)", {"A": 10, "B": 5}, "multiple of 4"),
        ("wedge(A, B, C)", {"B": 2}, "at least 3 levels of B"),
        ("wedge(A, B, C)", {"C": 3}, "has 2 levels of C"),
        ("C = A*B", {"A": 4}, "one prime number of levels"),
        ("C = A*B", {"A": 2, "B": 3}, "one prime number of levels"),
        ("C = A*B^2", {"A": 2}, "powers must be below 2"),
        ("C = -A*B^2", {}, "has a sign"),
        (["C = A*B", "C = -A*B"], {}, "contradict"),
        (["C = A*B", "A = B*C"], {}, "must be independent"),
        (["C = A*B", "A = B"], {}, "hold C at one level"),
        ("C = A*E", {}, "no such factor"),
        ("lattice(A, B, C)", {}, "no such layout"),
        ("latin(A, B)", {}, r"write it as latin\(row, col, trt\)"),
        ("latin(A, B, A)", {}, "names one factor twice"),
        (["latin(A, B, C)", "C = A*B"], {}, "Only generators can be repeated"),
    ],
)
def test_impossible_layouts_are_refused_with_the_condition_that_they_break(layout, levels, words):
    with pytest.raises(sa.SymanovaError, match=words):
        sa.Design("A + B + C", layout=layout, levels=levels)


@pytest.mark.parametrize(
    "t, b, k", [(7, 7, 3), (7, 14, 4), (6, 10, 3), (9, 12, 3), (8, 14, 4), (11, 11, 5), (13, 13, 4), (10, 15, 4)]
)
def test_designs_that_exist_are_taken_and_the_blocks_found_are_balanced(t, b, k):
    together = sa.Design("A + B", layout=f"bibd(A, B, {k})", levels={"A": t, "B": b}).layout_constants["lambda"]
    incidence = np.array([np.isin(range(t), block) for block in balanced_blocks(t, b, k)], dtype=int)
    assert incidence.shape == (b, t)
    assert set(incidence.sum(axis=1)) == {k}
    assert set((incidence.T @ incidence)[np.triu_indices(t, 1)]) == {together}


def test_a_layout_combines_with_the_row_of_the_mean_with_covariates_and_with_its_smallest_size():
    crossover = sa.Design("period + trt + (1|subject)", layout="crossover(subject, period, trt)")
    assert "E[SS[Mean]]" in str(crossover.derive(term="mean", show="steps"))
    with_slope = sa.Design("A + B + C + x", layout="C = A*B", replicates=2, covariates="x").ems(strata=True)
    assert [stratum.residual.df for stratum in with_slope.strata] == [with_slope.residual_df + 1]
    options = {"layout": "latin(B, C, A)", "levels": {"A": 2}, "replicates": 2, "effect_size": 0.6, "runs": 10}
    assert [row.term for row in sa.power("A*B + C", **options).rows] == ["A", "B"]
