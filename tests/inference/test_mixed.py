"""Expected mean squares against explicit projectors, and the tests built on them against exact ones."""

from functools import reduce

import numpy as np
import oracles
import pandas as pd
import pytest
import sympy as sp
from designs import CATALOGUE, formulas, grid, random_counts, random_rows, seeds
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import symanova as sa
from symanova._derivation.algebra.symbols import labelled, variance

PASTES = sa.components("strength ~ batch/cask", sa.example("pastes"), random="batch")


def observations(counts):
    return [cell for cell, n in counts.items() for _ in range(n)]


@given(formulas, seeds, st.booleans(), st.data())
def test_balanced_coefficients_are_weimanns_phi_from_explicit_projectors(formula, seed, restricted, data):
    counts, factors = random_counts(formula, seed, ragged=False, each=2), list(CATALOGUE[formula])
    random = data.draw(st.lists(st.sampled_from(factors), min_size=1, unique=True))
    sizes, rows = dict(zip(factors, max(counts), strict=True)), observations(counts)
    design = sa.Design(
        formula, random=random, levels={f: f.lower() for f in factors}, replicates="n", restricted=restricted
    )
    values = {sp.Symbol("n"): 2, **{sp.Symbol(f.lower()): size for f, size in sizes.items()}}
    table, terms = design.ems(type=1), [h.factors for h in design.derive()]
    hats = [oracles.hat(oracles.columns(rows, factors, [(), *terms[:k]])) for k in range(len(terms) + 1)]
    is_random = {f: f in random or bool(set(CATALOGUE[formula][f]) & set(random)) for f in factors}
    for row, projector in zip(table.rows, np.diff(hats, axis=0), strict=True):
        assert sp.S(row.df).subs(values) == round(np.trace(projector))
        for term in (term for term in terms if set(term) & set(random)):
            parents = "".join(CATALOGUE[formula][f] for f in term)
            fixed = {f for f in term if any(f in t and not set(t) & set(random) for t in terms) and not is_random[f]}
            centred = [restricted and f in fixed and f not in parents for f in factors]
            blocks = [
                np.eye(sizes[f]) - c / sizes[f] if f in term else np.ones((sizes[f],) * 2)
                for f, c in zip(factors, centred, strict=True)
            ]
            phi = np.trace(reduce(np.kron, [*blocks, np.ones((2, 2))]) @ projector) / np.trace(projector)
            assert float(sp.S(row.variances.get(term, 0)).subs(values)) == pytest.approx(phi, abs=1e-9)


@given(formulas, seeds, st.sampled_from([0, 0.2]), st.sampled_from([1, 2, 3]))
def test_unbalanced_coefficients_equal_traces_exactly_and_in_tables(formula, seed, empty, kind):
    counts, factors = random_counts(formula, seed, empty=empty, least=2), list(CATALOGUE[formula])
    design, rows = sa.Design(formula, counts=counts, random=factors), observations(counts)
    table = sa.anova(f"y ~ {formula}", random_rows(formula, counts, seed), random=factors, type=kind)
    terms = [h.factors for h in design.derive()]
    averaging = oracles.marks(rows, factors, factors) / list(counts.values())
    model = oracles.hat(oracles.columns(rows, factors, terms))
    exact = design.ems(type=kind)
    for row in (row for row in exact.rows if row.df):
        matrix = np.array(design.hypothesis(row.term, type=kind).matrix.tolist(), dtype=float)
        projector = oracles.hat(model @ averaging @ matrix.T)
        for term in terms:
            expected = ((projector @ oracles.marks(rows, factors, term)) ** 2).sum() / row.df
            assert sp.S(row.variances.get(term, 0)).is_Rational
            assert [float(t[row.term].variances.get(term, 0)) for t in (exact, table.ems)] == pytest.approx(
                [expected] * 2, abs=1e-8
            )


def test_the_unbalanced_machines_match_the_sas_listing():
    table = sa.anova("rating ~ machine*person", sa.example("machines_unbalanced"), random="person", type=3)
    assert [row.variances["machine", "person"] for row in table.ems.rows] == pytest.approx(
        [2.1370, 2.2408, 2.3162], abs=5e-5
    )
    assert [row.statistic for row in table] == pytest.approx([16.57, 5.17, 46.34], abs=5e-3)
    assert (table.ems["machine"].fixed, table["machine"].method) == (("machine",), "satterthwaite")


def test_equal_margins_do_not_pass_for_balance():
    found = sa.Design("A*B", counts=[[1, 3], [3, 1]], random="B").ems(type=3)["A"].variances["A", "B"]
    assert found == sp.Rational(3, 2)


def test_with_one_observation_a_cell_the_top_random_term_is_the_residual():
    data = {**grid(A=3, B=5), "y": np.random.default_rng(0).normal(size=15)}
    table, additive = sa.anova("y ~ A*B", data, random="B"), sa.anova("y ~ A+B", data)
    assert [row.pvalue for row in table] == pytest.approx([row.pvalue for row in additive])
    with pytest.raises(sa.SymanovaError, match="cannot be told from the residual"):
        sa.components("y ~ A*B", data, random="B", test="var(A:B) <= 1")


def test_a_denominator_that_is_not_positive_gets_a_note_and_the_generalized_test():
    data = grid(A=2, B=2, C=2, run=2)
    data["y"] = 10 * ((data["A"] + data["B"] + data["C"]) % 2) + np.random.default_rng(0).normal(size=16)
    table = sa.anova("y ~ A*B*C", data, random="A,B,C")
    assert table["A"].method == "generalized" and "not positive" in " ".join(table.notes)
    assert table["A"].pvalue == sa.components("y ~ A*B*C", data, random="A,B,C").test("var(A) <= 0").pvalue
    assert sa.anova("y ~ A*B*C", data, random="B,C")["A"].pvalue is None


def test_generalized_tests_and_intervals_equal_the_exact_ones_where_those_exist():
    table = sa.anova("strength ~ batch/cask", sa.example("pastes"), random="batch")
    for term in ("batch", "cask"):
        assert PASTES.test(f"var({term}) <= 0").pvalue == pytest.approx(table[term].pvalue, rel=1e-7, abs=0)
    assert PASTES["Residual"].interval == pytest.approx(table.residual.ss / stats.chi2.ppf([0.975, 0.025], 30))
    ratio = (table["cask"].statistic / stats.f.ppf([0.975, 0.025], 20, 30) - 1) / 2
    assert tuple(PASTES.interval("var(cask)/var(Residual)")) == pytest.approx(ratio, rel=1e-6)
    assert tuple(PASTES.interval("var(cask)/(var(cask) + var(Residual))")) == pytest.approx(
        ratio / (1 + ratio), rel=1e-6
    )
    assert tuple(PASTES.interval("100*sqrt(var(cask)/var(Residual))")) == pytest.approx(100 * ratio**0.5, rel=1e-6)


def pivots(draws):
    a, b, e = (c.ms * c.df / np.random.default_rng(c.df).chisquare(c.df, draws) for c in PASTES.components)
    return (a - b) / 6, (b - e) / 2, e


def test_tests_and_intervals_equal_plain_simulation_of_the_pivots():
    a, b, e = pivots(2_000_000)
    assert PASTES.test("var(cask) <= 2*var(batch) + 1").pvalue == pytest.approx(np.mean(b <= 2 * a + 1), abs=1e-3)
    assert PASTES.test("var(cask) = var(batch)").pvalue == pytest.approx(2 * np.mean(b <= a), abs=1.5e-3)
    assert PASTES.test("var(cask) + var(Residual) >= 70*var(Residual)").pvalue == pytest.approx(
        np.mean(b >= 69 * e), rel=0.25
    )
    found = PASTES.interval("(var(batch) + 1) * var(cask)")
    assert tuple(found) == pytest.approx(np.quantile((np.maximum(a, 0) + 1) * b, [0.025, 0.975]), rel=0.01)


def test_a_far_tail_equals_a_grid():
    (a, first), (b, second), (e, third) = ((c.ms * c.df, c.df) for c in PASTES.components)
    u, v = np.meshgrid(*(np.exp(np.linspace(-8, 6, 900)),) * 2)
    density = stats.chi2.pdf(u, first) * u * stats.chi2.pdf(v, third) * v
    # var(batch) + 2 var(cask) is a/6U + 5b/6U' - e/U''.
    room = np.maximum(1 - a / u / 6 + e / v, 1e-300)
    expected = (density * stats.chi2.sf(5 * b / 6 / room, second)).sum() / density.sum()
    assert expected < 1e-12
    assert PASTES.test("var(batch) + 2*var(cask) <= 1").pvalue == pytest.approx(expected, rel=0.02, abs=0)


def test_turning_a_hypothesis_round_changes_nothing():
    forms = (
        "var(batch) <= 0.1*var(cask) + 1",
        "-3*var(batch) + 0.3*var(cask) >= -3",
        "var(cask) + 10 >= 10*var(batch)",
    )
    assert [PASTES.test(form).pvalue for form in forms] == pytest.approx([PASTES.test(forms[0]).pvalue] * 3, rel=1e-9)


@pytest.mark.parametrize("isolate", ["batch", "cask", "Residual"])
def test_the_pvalue_of_the_printed_variable_does_not_depend_on_the_isolated_component(isolate):
    design = sa.Design("batch/cask", random="batch", levels={"batch": 10, "cask": 3}, replicates=2)
    found = design.test_variable("var(batch) <= 0.1*var(cask) + 1", isolate=isolate)
    rng, symbols, values = np.random.default_rng(0), {}, []
    for c in PASTES.components:
        symbols |= {labelled(letter, c.term): sp.Dummy() for letter in "sU"}
        values += [c.ms * c.df, rng.chisquare(c.df, 400_000)]
    t = sp.lambdify(list(symbols.values()), found.null_form.xreplace(symbols))(*values)
    at_least = found.steps[-2].statements[0].sides[1].args[1] == 1
    assert np.mean((t >= 1) == at_least) == pytest.approx(
        PASTES.test("var(batch) <= 0.1*var(cask) + 1").pvalue, abs=3e-3
    )
    assert all(value > 0 for value in (*found.alpha.values(), *found.beta.values()))


@pytest.mark.parametrize(
    "expression", ["var(cask)", "var(batch) - var(cask)", "var(batch) + var(cask) + var(Residual)"]
)
def test_test_and_interval_agree(expression):
    for end in PASTES.interval(expression):
        assert PASTES.test(f"{expression} = {end}").pvalue == pytest.approx(0.05, abs=5e-4)


def test_symbolic_coefficients_give_weimanns_25():
    design = sa.Design("A/B", random=["A", "B"], levels={"A": "r", "B": "s"}, replicates="t")
    found = design.test_variable("d1*var(A) + d2*var(A:B) + d3*var(Residual) <= c")
    s, t, c, d1, d2, d3 = sp.symbols("s t c d1 d2 d3")
    names = ("A", "B(A)", "Residual")
    (_, b, e), (ra, rb, re) = map(variance, names), (labelled("s", x) / labelled("S", x) for x in names)
    top = (1 - s * d2 / d1) * (t * b + e) * rb + s * d2 / d1 * e * re + s * t / d1 * c
    bottom = (s * t / d1 * (c - d2 * b - d3 * e) + t * b + e) * ra + s * t * d3 / d1 * e * re
    assert sp.cancel(found.expression.doit() - top / bottom) == 0
    simple = design.test_variable("var(A) <= var(A:B)")
    assert (simple.alpha, simple.beta) == ({"A": 1, "Residual": s}, {"B(A)": 1 + s})


def test_a_negative_estimate_is_shown_as_such():
    fit = sa.components("y ~ g", {"g": list("aabbcc"), "y": [1, 9, 2, 8, 3, 7.5]}, random="g")
    assert fit["g"].estimate < 0 == fit["g"].interval[0] and "negative" in " ".join(fit.notes)


def test_last_stage_imbalance_uses_unweighted_means():
    data = pd.read_csv(sa.example("machines_unbalanced"))
    fit = sa.components("rating ~ machine*person", data, random="person")
    cells = data.groupby(["machine", "person"]).rating
    means = sa.anova("rating ~ machine + person", cells.mean().reset_index())
    interaction, harmonic = means.residual.ss / 10, stats.hmean(cells.size())
    assert fit["person"].estimate == pytest.approx((means["person"].ss / 5 - interaction) / 3)
    assert fit["machine:person"].estimate == pytest.approx(interaction - fit["Residual"].estimate / harmonic)
    assert fit.method == "unweighted means" and "approximate" in fit.notes[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("var(bach) <= 1", r"'batch', 'cask\(batch\)' and 'Residual'"),
        ("var(batch)/var(cask) <= 1", "not linear"),
        ("var(batch) - var(batch) <= 1", "coefficient zero"),
        ("var(batch) < 1", "write <= or >="),
        ("var(batch)", "one of <=, >= and ="),
    ],
)
def test_a_bad_test_is_explained(text, words):
    with pytest.raises(sa.SymanovaError, match=words):
        PASTES.test(text)


def test_a_component_that_the_design_cannot_separate_is_named():
    data = pd.read_csv(sa.example("pastes")).assign(lot=lambda d: d.batch.str.lower())
    with pytest.raises(sa.SymanovaError, match="cannot separate"):
        sa.components("strength ~ batch + lot", data, random="batch,lot")


def test_the_hasse_diagram_of_a_split_plot():
    diagram = sa.Design("Variety*nitro + (1|Block/Variety)", counts=sa.example("oats")).hasse()
    assert {node.term: (node.levels, node.df, node.random) for node in diagram.nodes} == {
        "Mean": (1, 1, False),
        "Variety": (3, 2, False),
        "nitro": (4, 3, False),
        "Variety:nitro": (12, 6, False),
        "Block": (6, 5, True),
        "Variety:Block": (18, 10, True),
        "Residual": (72, 45, True),
    }
    assert {diagram.nodes[a].term for a, b in diagram.edges if b == 6} == {"Variety:nitro", "Variety:Block"}
    assert diagram.dot().count("->") == len(diagram.edges) == 9


def test_unequal_groups_of_subjects_and_latin_squares_keep_their_exact_tests():
    square = grid(row=4, column=4)
    square |= {"treatment": (square["row"] + square["column"]) % 4, "y": np.random.default_rng(0).normal(size=16)}
    for formula, data, term in (
        ("distance ~ Sex*age + (1|Subject)", sa.example("orthodont"), "Subject"),
        ("y ~ treatment + (1|row) + (1|column)", square, "row"),
    ):
        table, fit = sa.anova(formula, data), sa.components(formula, data, test=f"var({term}) <= 0")
        assert {row.method for row in table} == {"classical"} and fit.method == "generalized"
        assert fit.tests[0].pvalue == pytest.approx(table[term].pvalue, rel=1e-7, abs=0)
        assert "Isolate" in str(fit.tests[0].derivation())


def test_chosen_letters_do_not_clash_with_the_users():
    table = sa.Design("A*B", random="B", levels={"A": "n"}).ems()
    assert len(table["B"].variances["B",].free_symbols) == 2
    found = sa.Design("A*B*C", random="A,B,C").test_variable("var(A) <= c")
    assert not any(sp.S(value).has(sp.Symbol("c")) for value in found.beta.values())
    assert found.null_form.diff(sp.Symbol("c"), 2) == 0


@pytest.mark.parametrize("kind", [1, 2, 3])
def test_a_fixed_row_states_its_hypothesis_on_the_fixed_factors_means(kind):
    counts = random_counts("A*B*C", 5, least=2)
    table = sa.anova("y ~ A*B*C", random_rows("A*B*C", counts, 5), random="C", type=kind)
    collapse = oracles.marks(list(counts), ["A", "B", "C"], ("A", "B"))
    for term in ("A", "B", "A:B"):
        plain = np.array(sa.Design("A*B*C", counts=counts).hypothesis(term, type=kind).matrix, dtype=float)
        assert oracles.same_span(table[term].hypothesis.matrix.tolist(), plain @ collapse)


def test_the_number_of_random_subjects_in_a_group_does_not_enter_type_three():
    rng, sizes = np.random.default_rng(1), {(0, 0): 2, (0, 1): 5, (1, 0): 4, (1, 1): 2, (2, 0): 3, (2, 1): 6}
    people = [cell for cell, n in sizes.items() for _ in range(n)]
    data = pd.DataFrame([(*cell, i, t) for i, cell in enumerate(people) for t in range(3)], columns=[*"ABST"])
    data["y"] = rng.normal(size=len(data)) + rng.normal(size=len(people))[data.S] + data.A * data.B
    table = sa.anova("y ~ A*B*T + (1|S)", data, type=3)
    means = sa.anova("y ~ A*B", data.groupby("S").mean(), type=3)
    assert [table[t].statistic for t in "AB"] == pytest.approx([means[t].statistic for t in "AB"])
    assert "equal weight" in table["A"].hypothesis.text
    counts = dict.fromkeys(((*cell, s) for cell, n in sizes.items() for s in range(n)), 2)
    exact = sa.Design("A*B + S(A:B)", counts=counts, random="S").ems(type=3)["A"].variances["A", "B", "S"]
    assert exact == 2
