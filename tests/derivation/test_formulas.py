"""The formulas that a design prints, evaluated on data, against the table and against dense linear algebra.

The formulas that a result prints for its tests are evaluated in tests/printed.
"""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from designs import CATALOGUE, grid, random_counts, random_rows, seeds
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import symanova as sa
from symanova._display import inner

SMALL = st.sampled_from([formula for formula, factors in CATALOGUE.items() if len(factors) < 4])
TYPES = st.sampled_from([1, 2, 3])


def design_for(formula, counts, kind, **options):
    """`kind` says how much of the layout the design is told."""
    levels = {factor: max(cell[k] for cell in counts) for k, factor in enumerate(CATALOGUE[formula])}
    told = {
        "open": {},
        "balanced": {"replicates": "n"},
        "levels": {"levels": levels},
        "two": {"levels": {factor: size for factor, size in levels.items() if size == 2}},
        "counts": {"counts": counts},
    }
    return sa.Design(formula, **told[kind], **options)


@settings(max_examples=50, phases=[Phase.generate])
@given(SMALL, seeds, TYPES, st.sampled_from(["open", "balanced", "levels", "counts", "two"]))
def test_every_sum_of_squares_equals_the_tables(formula, seed, type, kind):
    counts = random_counts(
        formula,
        seed,
        least=2,
        ragged=kind in ("open", "counts"),
        each=2 if kind == "balanced" else None,
        empty=0.1 if kind == "counts" else 0,
    )
    data = random_rows(formula, counts, seed)
    design = design_for(formula, counts, kind)
    table = sa.anova(f"y ~ {formula}", data, type=type)
    for hypothesis in design.derive(type=type):
        if hypothesis.df == 0:
            continue
        square = hypothesis.sum_of_squares()
        assert design.evaluate(square, data, response="y") == pytest.approx(table[hypothesis.term].ss, abs=1e-8)
        assert str(square) and square.latex()


@settings(max_examples=30, phases=[Phase.generate])
@given(SMALL, seeds, TYPES, st.sampled_from(["open", "levels", "two"]), st.booleans())
def test_symbolic_expected_mean_squares_equal_the_exact_ones(formula, seed, type, kind, restricted):
    counts = random_counts(formula, seed, ragged=kind == "open", least=2)
    last_one_or_two = list(CATALOGUE[formula])[-1 - seed % 2 :]
    options = {"random": last_one_or_two, "restricted": restricted and kind == "levels"}
    design = design_for(formula, counts, kind, **options)
    table = design.ems(type=type, unbalanced=True)
    evaluated = design.evaluate(table, random_rows(formula, counts, seed), response="y")
    for row in sa.Design(formula, counts=counts, **options).ems(type=type).rows:
        differences = sp.expand(evaluated[row.term] - row.expression).as_coefficients_dict()
        assert [part for part, multiple in differences.items() if multiple and "sigma" in str(part)] == []
    assert str(table) and table.latex()


def test_the_textbook_forms_are_printed():
    def shown(formula, term, type=2, **design):
        return str(sa.Design(formula, **design).derive(term=term, type=type, show="ss,projectors"))

    assert "b n Σᵢ (ȳᵢ.. - ȳ...)²".replace("ȳ", "y\u0304") in shown("A*B", "A", replicates="n")
    assert "(Iₐ - (1/a) Jₐ) ⊗" in shown("A*B", "A", replicates="n")
    assert "wᵢ = b²/(Σⱼ 1/nᵢⱼ)" in shown("A*B", "A", 3)
    two_levels = shown("A*B", "A", levels={"A": 2}).replace("₁ⱼ", "[1, j]").replace("₂ⱼ", "[2, j]")
    assert "Σⱼ hⱼ (μ[1, j] - μ[2, j]) = 0" in two_levels
    assert "normal equations" not in shown("A*B", "A", 1)


def test_a_hypothesis_is_met_by_data_that_meet_it():
    counts = random_counts("A*B*C", 1)
    data = random_rows("A*B*C", counts, 0)
    data["y"] = np.square(data["B"]) * np.array(data["C"])
    design = sa.Design("y ~ A*B*C")
    for type in (2, 3):
        assert np.abs(design.evaluate(design.hypothesis("A", type=type), data)).max() < 1e-12
        assert np.abs(design.evaluate(design.hypothesis("B", type=type), data)).max() > 0.1
    with pytest.raises(sa.SymanovaError, match="replicates"):
        sa.Design("y ~ A*B*C", replicates="n").evaluate(sp.S.One, data)


def test_the_comparisons_of_a_split_plot_have_the_variances_that_compare_finds():
    formula = "yield ~ Variety*nitro + (1|Block/Variety)"
    data = sa.example("oats")
    design = sa.Design(formula, levels={"Variety": 3, "nitro": 4, "Block": 6}, replicates=1)
    (derivation,) = design.derive(show="variances").derivations
    fit = sa.components(formula, data)

    def at_the_estimates(variance):
        estimates = {symbol: fit[str(symbol.indices[0])].estimate for symbol in variance.atoms(sp.Indexed)}
        return float(variance.xreplace(estimates))

    def standard_error(term, by=()):
        return sa.compare(formula, data, term=term, by=by, adjust="none").comparisons[0].standard_error

    of_differences = [line.sides[1] for line in derivation.steps[1].statements if "-" in str(line.sides[0])]
    errors = [
        standard_error("Variety"),
        standard_error("nitro"),
        standard_error("Variety", by="nitro"),
        standard_error("nitro", by="Variety"),
    ]
    assert list(map(at_the_estimates, of_differences[:4])) == pytest.approx(np.square(errors))


def test_random_terms_are_respected():
    hypotheses = sa.Design("block + A", random="block").derive()
    assert "adds no variance" in hypotheses["block"].text
    assert "all possible levels of block" in hypotheses["A"].text
    assert "alpha" not in str(hypotheses["A"].in_effects().equations)


def test_aliases_and_confounding_are_named():
    half = {cell: 2 for cell in product((1, 2), repeat=4) if sum(cell) % 2 == 0}
    text = str(sa.Design("A*B*C*D", counts=half).derive(type=1, term="A", in_="effects"))
    assert "A is aliased with B:C:D" in text and "I = A:B:C:D" in text
    data = pd.DataFrame(grid(r=2, N=2, P=2, K=2)).eval("block = 2*r + (N + P + K) % 2")
    data["y"] = np.arange(16.0) ** 3 % 7
    assert "N:P:K is confounded with block." in sa.anova("y ~ block + N*P*K", data).notes


@pytest.mark.parametrize(
    ("formula", "cells", "words"),
    [
        ("A + B", [(t, b) for b, block in enumerate(combinations(range(5), 3)) for t in block], "λ = 3"),
        ("A + B + C", [(i, j, (i + j) % 4) for i in range(4) for j in range(4)], "Latin square of order 4"),
    ],
)
def test_classic_incomplete_designs_get_their_short_formulas(formula, cells, words):
    data = pd.DataFrame(cells, columns=formula.split(" + "))
    data["y"] = np.random.default_rng(0).normal(size=len(cells))
    design = sa.Design(f"y ~ {formula}", counts=dict.fromkeys(cells, 1))
    square = design.hypothesis("A").sum_of_squares()
    assert words in " ".join(design.notes) and "r = " in str(square)
    assert design.evaluate(square, data) == pytest.approx(sa.anova(f"y ~ {formula}", data)["A"].ss)


@pytest.mark.parametrize("type", [1, 2, 3])
@pytest.mark.parametrize("formula", ["A*x", "x + A", "A*B + x", "A*B*x", "A/x", "A + x + z"])
def test_hypotheses_with_covariates_have_the_tables_df(formula, type):
    data = pd.DataFrame(grid(A=3, B=2, r=4))
    data[list("xyz")] = np.random.default_rng(0).normal(size=(3, 24)).T
    covariates = [name for name in "xz" if name in formula]
    levels = {factor: size for factor, size in {"A": 3, "B": 2}.items() if factor in formula}
    hypotheses = sa.Design(formula, covariates=covariates, levels=levels).derive(type=type)
    table = sa.anova(f"y ~ {formula}", data, covariates=covariates, type=type)
    assert [hypothesis.df for hypothesis in hypotheses] == [row.df for row in table]
    assert all(hypothesis.equations for hypothesis in hypotheses)
    assert hypotheses.latex() and hypotheses.to_dict()


@pytest.mark.parametrize("type", [1, 2, 3])
@pytest.mark.parametrize("formula", ["A*x", "x + A", "A*B + x", "A*B*x", "A/x", "A + x + z", "A*B + x + A:x"])
def test_hypotheses_with_covariates_hold_just_when_the_tables_do(formula, type):
    data = pd.DataFrame(grid(A=3, B=2, r=5)).drop([0, 1, 7])
    data[list("xyz")] = np.random.default_rng(0).normal(1, 1, (len(data), 3))
    covariates = [x for x in "xz" if x in formula]
    table = sa.anova(f"y ~ {formula}", data, covariates=covariates, type=type)
    design = sa.Design(f"y ~ {formula}", covariates=covariates)
    fit = inner(table)
    for hypothesis, row in zip(design.derive(type=type), table, strict=True):
        tested = inner(row).null.rows
        meeting_it = data.assign(y=data.y - fit.rows.spread(tested.T @ tested @ fit.mean_model.y))
        assert np.abs(design.evaluate(hypothesis, meeting_it)).max() < 1e-9, hypothesis.term
        assert np.abs(design.evaluate(hypothesis, data)).max() > 1e-4, hypothesis.term


@pytest.mark.parametrize(("term", "given"), [("A", "A:B"), ("A", "A"), ("x", "A:x"), ("A:x", "A:x")])
def test_with_covariates_a_term_within_a_given_one_has_nothing_to_test(term, given):
    h = sa.Design("A*B + A*x", covariates="x").hypothesis(term, given=given)
    assert (h.df, h.equations) == (0, [])
    assert h.text.startswith("Nothing is left to test")
