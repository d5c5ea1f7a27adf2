"""Exact hypotheses against SAS's recipes in floating point, and the general formulas against the exact ones."""

import numpy as np
import oracles
import pytest
import sympy as sp
from designs import CATALOGUE, formulas, random_counts, seeds
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from interpreter import Interpreter

import symanova as sa
from symanova._derivation.algebra.statements import equations
from symanova._derivation.squares.reductions import reduction_formula
from symanova._display import inner

SEARLE = sa.Design("brand*dose", counts=sa.example("searle_counts"))


def floats(matrix):
    return np.array(matrix.tolist(), dtype=float).reshape(matrix.shape)


def model_of(design):
    return oracles.columns(design.cells, design.factors, [(), *(h.factors for h in design.derive())])


@settings(max_examples=80)
@given(formulas, seeds, st.sampled_from([0, 0.25, 0.5]), st.sampled_from([1, 2, 3]))
def test_matrices_span_sas_estimable_functions(formula, seed, empty, kind):
    counts = random_counts(formula, seed, empty=empty)
    design = sa.Design(formula, counts=counts)
    n, terms = [counts[tuple(map(int, cell))] for cell in design.cells], [h.factors for h in design.derive()]
    for h in design.derive(type=kind, term=[*design.terms, "mean"]):
        expected = oracles.sas_functions(design.cells, n, design.factors, terms, h.factors, kind)
        assert oracles.same_span(floats(h.matrix) @ model_of(design), expected)
        assert h.df == h.matrix.rows == round(np.trace(oracles.hat(expected.T)))


def interpreted(h, formula, counts, wanted):
    machine = Interpreter(list(CATALOGUE[formula]), CATALOGUE[formula], counts, h.definitions)
    return machine.matrix([*h.equations, *h.conditions], wanted), machine


@pytest.mark.parametrize("formula", CATALOGUE)
@settings(max_examples=3)
@given(seed=seeds, data=st.data())
def test_general_formulas_with_levels_and_counts_put_in_span_the_exact_hypothesis(formula, seed, data):
    counts = random_counts(formula, seed)
    general, exact = sa.Design(formula), sa.Design(formula, counts=counts)
    model, means = model_of(exact), [("mu", cell) for cell in counts]
    effects = [
        (atom.base.name if atom.args else "mu", labels)
        for term in [(), *(h.factors for h in exact.derive())]
        for atom in [inner(general).notation.effect(term)]
        for labels in dict.fromkeys(tuple(cell[general.factors.index(f)] for f in term) for cell in counts)
    ]
    chosen = data.draw(st.lists(st.sampled_from(general.terms), unique=True, max_size=3))
    weights = data.draw(st.sampled_from([None, "equal"]))
    for options in ({"type": 1}, {"type": 2}, {"type": 3}, {"given": chosen, "weights": weights}):
        term = data.draw(st.sampled_from(general.terms if "given" in options else (*general.terms, "mean")))
        h, expected = general.hypothesis(term, **options), exact.hypothesis(term, **options)
        rows, machine = interpreted(h, formula, counts, means)
        assert oracles.same_span(rows @ model, floats(expected.matrix) @ model)
        assert oracles.same_span(
            interpreted(h.in_effects(), formula, counts, effects)[0], floats(expected.matrix) @ model
        )
        assert machine(sp.S(h.df), {}) == expected.df


@given(formulas, seeds, st.sampled_from([1, 2, 3]))
def test_symbolic_counts_with_numbers_put_in_span_the_exact_hypothesis(formula, seed, kind):
    counts = random_counts(formula, seed, ragged=False)
    assume(len(counts) <= 18)
    levels = dict(zip(CATALOGUE[formula], max(counts), strict=True))
    exact, model = sa.Design(formula, counts=counts), model_of(sa.Design(formula, counts=counts))
    values = {sp.Symbol("n_" + "_".join(map(str, cell))): sp.Integer(n) for cell, n in counts.items()}
    for h in sa.Design(formula, levels=levels).derive(type=kind):
        known = dict(values)
        for definition in h.definitions:
            known[definition.lhs] = definition.rhs.xreplace(known)
        symbols = sorted({a for eq in h.equations for a in eq.atoms(sp.Indexed)}, key=str)
        printed = sp.linear_eq_to_matrix([(eq.lhs - eq.rhs).xreplace(known) for eq in h.equations], symbols)[0]
        used = [exact.cells.index(tuple(map(str, symbol.indices))) for symbol in symbols]
        expected = floats(exact.hypothesis(h.term, type=kind).matrix) @ model
        assert oracles.same_span(floats(printed) @ model[used], expected)
        if len(counts) <= 12:
            assert oracles.same_span(floats(h.matrix.xreplace(values)) @ model, expected)


@given(formulas, seeds, st.sampled_from([0, 0.3]), st.sampled_from([1, 2, 3, 4]))
def test_printed_equations_in_effects_say_what_the_matrix_says(formula, seed, empty, kind):
    design = sa.Design(formula, counts=random_counts(formula, seed, empty=empty))
    effects = sorted(design.estimable_functions().expression.atoms(sp.Indexed), key=str)
    terms = {inner(design).notation.effect_name(h.factors): h.factors for h in design.derive()}
    model = np.array(
        [
            [
                tuple(c[design.factors.index(f)] for f in terms[e.base.name]) == tuple(map(str, e.indices))
                for e in effects
            ]
            for c in design.cells
        ]
    )
    for h in (h for h in design.derive(type=kind, in_="effects") if h.df):
        printed = [[(eq.lhs - eq.rhs).as_coefficients_dict().get(e, 0) for e in effects] for eq in h.equations]
        assert oracles.same_span(printed, floats(h.matrix) @ model)


@given(formulas, seeds)
def test_sum_of_squares_formulas_equal_the_tables(formula, seed):
    counts = random_counts(formula, seed, least=2)
    n, y = np.array(list(counts.values())), np.random.default_rng(seed).normal(size=len(counts))
    data = {**dict(zip(CATALOGUE[formula], zip(*counts, strict=True), strict=True)), "n": n, "mean": y, "sd": n * 0 + 1}
    values = {"y": dict(zip(counts, n * y, strict=True)), "y_bar": dict(zip(counts, y, strict=True))}
    for kind in (1, 3):
        table = sa.anova(formula, data, summary=True, type=kind)
        for h in sa.Design(formula).derive(type=kind):
            found = h.sum_of_squares()
            null = inner(h)
            form = reduction_formula(null.notation, null.question)
            lines = [eq for step in found.steps[1:] for line in step.statements for eq in line.equations()]
            lines = equations([*form.conditions, *form.where]) if null.question.by_counts else lines
            if found.expression.has(sp.Symbol("L"), sp.Symbol("D_1")):
                continue
            machine = Interpreter(
                list(CATALOGUE[formula]),
                CATALOGUE[formula],
                counts,
                [eq for eq in lines if isinstance(eq.lhs, sp.Indexed)],
                values,
            )
            normal = [eq for eq in lines if not isinstance(eq.lhs, sp.Indexed)]
            rows = np.array([row for eq in normal for row in machine.rows(sp.Eq(eq.lhs, 0, evaluate=False))])
            right = [row[0] for eq in normal for row in machine.rows(sp.Eq(eq.rhs, 0, evaluate=False))]
            solution = np.linalg.lstsq(rows, right, rcond=None)[0] if normal else ()
            for (name, place), column in list(machine.unknowns.items()):
                machine.values.setdefault(name, {})[place] = solution[column]
            assert machine(found.expression, {}) == pytest.approx(table[h.term].ss, abs=1e-8)
            values = {name: values[name] for name in ("y", "y_bar")}


def test_projectors_give_the_hypothesis():
    h = SEARLE.hypothesis("brand", type=2)
    first, both = h.projectors()
    assert first * first == first and both * first == first
    assert oracles.same_span(floats(both - first), floats(h.matrix))
    assert SEARLE.model_matrix.rank() == 8


def test_a_three_by_three_with_an_empty_diagonal_has_one_interaction_df_and_no_tetrad():
    h = sa.Design("A*B", counts=[[0, 2, 2], [2, 0, 2], [2, 2, 0]]).hypothesis("A:B")
    assert [abs(value) for value in h.matrix] == [1] * 6


def test_a_disconnected_design_loses_df():
    design = sa.Design("A+B", counts=[[2, 1, 0, 0], [1, 3, 0, 0], [0, 0, 1, 2], [0, 0, 2, 2]])
    assert [h.df for h in design.derive(type=1)] == [3, 2]


def test_weights_of_the_users_own_average_as_given():
    h = sa.Design("A*B", counts=[[1, 3], [2, 2]]).hypothesis("A", type=1, weights=[[0.1, 0.4], [0.3, 0.2]])
    assert list(h.matrix * 5) == [1, 4, -3, -2]


@given(formulas, seeds)
def test_type_four_is_type_three_with_no_empty_cell(formula, seed):
    design = sa.Design(formula, counts=random_counts(formula, seed))
    assert [h.matrix for h in design.derive(type=4)] == [h.matrix for h in design.derive(type=3)]


def test_type_four_averages_over_the_cells_shared_with_the_last_level():
    h = sa.Design("A*B", counts=[[1, 2, 3], [2, 0, 1], [0, 1, 4]]).hypothesis("A", type=4)
    assert (h.matrix * 2).tolist() == [[0, 1, 1, 0, 0, -1, -1], [0, 0, 0, 0, 2, 0, -2]]
    assert "order of the levels" in h.notes[0]


@given(formulas, seeds)
def test_type_four_is_free_of_the_terms_that_do_not_contain_it(formula, seed):
    design = sa.Design(formula, counts=random_counts(formula, seed, empty=0.2))
    for h in design.derive(type=4):
        apart = [(), *(other.factors for other in design.derive() if not set(h.factors) <= set(other.factors))]
        assert np.allclose(floats(h.matrix) @ oracles.columns(design.cells, design.factors, apart), 0)
        assert h.df == round(np.trace(oracles.hat((floats(h.matrix) @ model_of(design)).T)))


def test_an_empty_cell_is_named_as_the_cause_only_where_the_model_needs_it():
    claim = "mean(brand=A) = mean(brand=C)"
    assert SEARLE.estimable(claim).empty_cells == (("A", "2"),)
    with pytest.raises(sa.SymanovaError, match="brand=A, dose=2"):
        SEARLE.hypothesis(claim)
    additive = sa.Design("brand+dose", counts=sa.example("searle_counts"))
    assert list(additive.hypothesis(claim).matrix * additive.model_matrix) == [0, 1, 0, -1, 0, 0, 0, 0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("mean(brand=Q) = 0", "no such level"),
        ("mean(bran=A) = 0", "Did you mean 'brand'"),
        ("mean(brand=C)^2 = 1", "not linear"),
        ("mean(brand=C) = 1 = 2", "contradicts"),
        ("mean(brand=C) = mean(brand=C)", "nothing to test"),
        ([[1, -1]], "8 filled cells"),
    ],
)
def test_a_bad_hypothesis_of_ones_own_is_explained(text, words):
    with pytest.raises(sa.SymanovaError, match=words):
        SEARLE.hypothesis(text)


def test_the_general_estimable_function_of_a_one_way_layout_is_sass():
    found = sa.Design("A", levels={"A": 3}).estimable_functions().expression
    one, two, three = sp.symbols("L_1:4")
    assert [found.coeff(e) for e in sorted(found.atoms(sp.Indexed), key=str)] == [two, three, one - two - three]


@pytest.mark.parametrize(
    ("counts", "groups"),
    [
        (None, ((1,), (2,), (3, 4))),
        ([[2, 2], [2, 2]], ((1, 2, 3, 4),)),
        ([[1, 2], [3, 6]], ((1, 2), (3, 4))),
        ([[1, 2], [3, 4]], ((1,), (2,), (3, 4))),
    ],
)
def test_types_coincide_as_the_textbook_says(counts, groups):
    first, _, interaction = sa.Design("A*B", counts=counts).compare_types().rows
    assert (first.groups, first.depends_on_counts) == (groups, (1, 2))
    assert (interaction.groups, interaction.depends_on_counts) == (((1, 2, 3, 4),), ())


def test_ragged_levels_and_labels_are_taken_as_given():
    design = sa.Design("A/B", levels={"A": ["x", "y"], "B": [2, 3]})
    assert design.cells == (("x", "1"), ("x", "2"), ("y", "1"), ("y", "2"), ("y", "3"))
    assert list(design.hypothesis("A", type=3).matrix * 6) == [3, 3, -2, -2, -2]
