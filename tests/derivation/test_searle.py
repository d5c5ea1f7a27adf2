"""Every row of Searle (1971), and the hypotheses of Moschopoulos and Davidson (1985), as mathematics.

Each is typed in from the paper, and must span what our general formula spans when the same counts are put in both.
"""

import itertools

import numpy as np
import pytest
import sympy as sp
from designs import CATALOGUE
from interpreter import Interpreter
from oracles import same_span
from scipy.linalg import null_space

import symanova as sa

A, B = 4, 3
FULL = np.array([[6, 1, 5], [2, 7, 8], [3, 10, 4], [1, 5, 2]])
HOLES = np.array([[6, 0, 5], [0, 7, 8], [3, 10, 4], [0, 5, 0]])
UNIT = np.eye(1 + A + B + A * B)
MU, ALPHA, BETA, GAMMA = UNIT[0], UNIT[1 : 1 + A], UNIT[1 + A : 1 + A + B], UNIT[1 + A + B :].reshape(A, B, -1)
EFFECTS = [
    ("mu", ()),
    *(("alpha", (i + 1,)) for i in range(A)),
    *(("beta", (j + 1,)) for j in range(B)),
    *(("gamma", (i + 1, j + 1)) for i, j in np.ndindex(A, B)),
]


def ours(formula, n, equations, h, wanted=EFFECTS):
    counts = {tuple(i + 1 for i in place): value for place, value in np.ndenumerate(n)}
    return Interpreter(list(CATALOGUE[formula]), CATALOGUE[formula], counts, h.definitions).matrix(equations, wanted)


def all_equal(rows):
    return rows[1:] - rows[0]


def after_columns(n, alpha, gamma):
    """His F(alpha | mu, beta), term for term."""
    column = n.sum(axis=0)
    return [
        (n[i].sum() - (n[i] ** 2 / column).sum()) * alpha[i]
        - sum((n[i] * n[k] / column).sum() * alpha[k] for k in range(len(n)) if k != i)
        + (n[i] - n[i] ** 2 / column) @ gamma[i]
        - sum((n[i] * n[k] / column) @ gamma[k] for k in range(len(n)) if k != i)
        for i in range(len(n) - 1)
    ]


def paper(formula, n):
    """(term, given): the unbalanced column, then the balanced one."""
    if formula == "A":
        return {("mean", ()): ([MU + n @ ALPHA / n.sum()], [MU]), ("A", ()): (all_equal(ALPHA), all_equal(ALPHA))}
    g = GAMMA * (formula == "A*B")
    rows, columns, turned = n.sum(axis=1), n.sum(axis=0), g.transpose(1, 0, 2)
    table = {
        ("mean", ()): ([MU + (rows @ ALPHA + columns @ BETA + np.tensordot(n, g)) / n.sum()], [MU]),
        ("A", ()): (all_equal(ALPHA + np.einsum("ij,ijk->ik", n, BETA + g) / rows[:, None]), all_equal(ALPHA)),
        ("B", ()): (
            all_equal(BETA + np.einsum("ij,ijk->jk", n, ALPHA[:, None] + g) / columns[:, None]),
            all_equal(BETA),
        ),
        ("A", ("B",)): (after_columns(n, ALPHA, g) if g.any() else all_equal(ALPHA), all_equal(ALPHA)),
        ("B", ("A",)): (after_columns(n.T, BETA, turned) if g.any() else all_equal(BETA), all_equal(BETA)),
    }
    if g.any() and n.all():
        table["A:B", ("A", "B")] = tetrads(n), all_equal(GAMMA.reshape(A * B, -1))
    return table


def tetrads(n):
    corners = itertools.product(range(A), range(A), range(B), range(B))
    return [
        GAMMA[i, j] - GAMMA[k, j] - GAMMA[i, m] + GAMMA[k, m]
        for i, k, j, m in corners
        if n[np.ix_([i, k], [j, m])].all()
    ]


CASES = [("A", FULL[:, 0]), ("A+B", 1 * (HOLES > 0)), ("A*B", FULL), ("A*B", HOLES)]
ROWS = [(formula, n, *key) for formula, n in CASES for key in paper(formula, n)]


def test_case_one_tests_that_the_mean_is_zero():
    h = sa.Design("1").hypothesis("mean")
    assert h.equations == h.balanced == [sp.Eq(sp.Symbol("mu"), 0)]


@pytest.mark.parametrize(("formula", "n", "term", "given"), ROWS)
def test_unbalanced_column(formula, n, term, given):
    h = sa.Design(formula).hypothesis(term, given=given, in_="effects")
    assert not h.conditions
    assert same_span(ours(formula, n, h.equations, h), paper(formula, n)[term, given][0])


@pytest.mark.parametrize(("formula", "n", "term", "given"), ROWS)
def test_balanced_column(formula, n, term, given):
    restricted = null_space(np.vstack([ALPHA.sum(axis=0), BETA.sum(axis=0), GAMMA.sum(axis=0), GAMMA.sum(axis=1)]))
    h = sa.Design(formula).hypothesis(term, given=given, in_="effects")
    expected = np.array(paper(formula, n)[term, given][1]) @ restricted
    assert same_span(ours(formula, n, h.balanced, h) @ restricted, expected)
    assert same_span(ours(formula, n * 0 + 4, h.equations, h) @ restricted, expected)


def test_interaction_with_empty_cells_is_the_tetrads_of_filled_cells():
    h = sa.Design("A*B", counts=HOLES).hypothesis("A:B")
    assert h.df == (HOLES > 0).sum() - A - B + 1
    assert same_span(np.array(h.matrix, dtype=float) @ GAMMA[HOLES > 0], tetrads(HOLES))


def test_symbolic_df():
    a, b = sp.symbols("a b")
    assert [h.df for h in sa.Design("A*B").derive(type=1, term=["mean", "A", "B", "A:B"])] == [
        1,
        a - 1,
        b - 1,
        (a - 1) * (b - 1),
    ]


def test_moschopoulos_and_davidsons_hypotheses():
    pi, design = FULL / FULL.sum(), sa.Design("A+B")
    means, cells = np.eye(A * B).reshape(A, B, -1), [("mu", (i + 1, j + 1)) for i, j in np.ndindex(A, B)]
    rows = all_equal(np.einsum("ij,ijk->ik", pi / pi.sum(axis=1, keepdims=True), means))
    first, second = (design.hypothesis(term, type=1, weights="proportions") for term in ("mean", "A"))
    conditional = design.hypothesis("A", type=1)
    assert same_span(ours("A+B", pi, first.equations, first, cells), [pi.ravel()])
    assert same_span(ours("A+B", pi, second.equations, second, cells), rows)
    assert same_span(ours("A+B", FULL, conditional.equations, conditional, cells), rows)
    assert {atom.base.name for atom in second.equations[0].atoms(sp.Indexed)} == {"pi", "mu"}
    for weights in ("proportions", "counts"):
        third = design.hypothesis("B", given=["A"], weights=weights, in_="effects")
        assert same_span(ours("A+B", pi, third.equations, third), all_equal(BETA))
