"""The grammar, as a table and against formulaic; and the parsers under fuzzing."""

import contextlib

import formulaic
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import symanova as sa


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        ("y ~ A*B*C", "A B C A:B A:C B:C A:B:C"),
        ("A*B + C", "A B A:B C"),
        ("A/B/C", "A B(A) C(A:B)"),
        ("A + B(A) + C(B)", "A B(A) C(A:B)"),
        ("A + B %in% A", "A B(A)"),
        ("A + A:B", "A B(A)"),
        ("A*B + C(A:B)", "A B A:B C(A:B)"),
        ("(A/B)*C", "A C B(A) A:C B:C(A)"),
        ("(A+B+C)^2 - A:B", "A B C A:C B:C"),
        ("(A+B+C)**2", "A B C A:B A:C B:C"),
        ("1 + A + A", "A"),
        ("B + (1|A/B)", "B A B:A"),
        ("`y (~kg)` ~ `a+b`*dose.mg", "a+b dose.mg a+b:dose.mg"),
        ("рост ~ 品种*खाद", "品种 खाद 品种:खाद"),
    ],
)
def test_terms_come_in_the_documented_order(formula, terms):
    assert sa.Design(formula).terms == tuple(terms.split())


@pytest.mark.parametrize(
    "formula", ["A*B*C*D", "(A+B)*(C+D)", "(A+B+C+D)**3 - A:B:C", "A/(B+C)", "(A+B)/C", "A:B*C", "A*B/C"]
)
def test_terms_equal_formulaics(formula):
    theirs = {frozenset(map(str, term.factors)) for term in formulaic.Formula(formula)} - {frozenset("1")}
    assert {frozenset(h.factors) for h in sa.Design(formula).derive()} == theirs


@pytest.mark.parametrize(
    ("formula", "words", "column"),
    [
        ("A*(B+", "expected a name", 5),
        ("A*(B", "expected '\\)'", 4),
        ("A B", "operator", 2),
        ("tan(y) ~ A", "the functions here", 0),
        ("A + (B|B)", "grouping factor", 5),
        ("A^x", "whole number", 2),
        ("y ~ y + A", "both sides", 4),
        ("__import__('os')", "expected a name", 11),
    ],
)
def test_a_broken_formula_is_underlined(formula, words, column):
    with pytest.raises(sa.SymanovaError, match=words) as caught:
        sa.Design(formula)
    *_, line, marker = str(caught.value).split("\n")
    assert (line.strip(), marker.index("^") - 2) == (formula, column)


@pytest.mark.parametrize(
    "build",
    [
        lambda: sa.Design("A+" * 6000 + "A"),
        lambda: sa.Design("(" * 500 + "A" + ")" * 500),
        lambda: sa.Design("+".join(f"x{i}" for i in range(65))),
        lambda: sa.Design("*".join("ABCDEFGHIJKL")),
        lambda: sa.Design("*".join("ABCDEFGH")).derive(),
        lambda: sa.Design("A*B", levels={"A": 10**6, "B": 10**6}).derive(),
        lambda: sa.Design("A*B", levels={"A": 40, "B": 40}).hypothesis("A").matrix,
        lambda: sa.Design("A*B*C", levels={"A": 4, "B": 4, "C": 4}).hypothesis("A:B").matrix,
    ],
)
def test_past_a_limit_the_refusal_states_it(build):
    with pytest.raises(sa.SymanovaError, match="the limit is"):
        build()


def soup(*tokens):
    return st.lists(st.sampled_from(tokens), max_size=12).map("".join) | st.text(max_size=12)


@settings(max_examples=600)
@given(soup(*"ABC()+-*/:^~|`1 2,.", "%in%", "(1|", "y~", "**", "0"))
def test_fuzzed_formulas_parse_or_raise_our_error(text):
    with contextlib.suppress(sa.SymanovaError):
        design = sa.Design(text)
        assert len(design.derive()) == max(1, len(design.terms))


COMMON = (*"()+-*/^=,; 0129.", "<=", ">=", "1e99", "sqrt(", "^8", "^0.5", "^-1", "x")
COUNTS = sa.Design("A*B", counts=[[1, 0], [2, 3]])
NESTED = sa.Design("A/B", random=["A"])
FIT = sa.components("strength ~ batch/cask", sa.example("pastes"), random=["batch"])


@settings(max_examples=500)
@given(soup(*COMMON, "mean(A=1)", "mean(A=2)", "mean(A=2,B=1)", "mean()", "mean(", "A=", "'"))
def test_fuzzed_means_parse_or_raise_our_error(text):
    with contextlib.suppress(sa.SymanovaError):
        assert "df" in str(COUNTS.hypothesis(f"mean(A=2) = {text}"))


@settings(max_examples=200)
@given(soup(*COMMON, "var(A)", "var(B)", "var(Residual)", "var(", "`", "*var(A)"))
def test_fuzzed_variances_parse_or_raise_our_error(text):
    with contextlib.suppress(sa.SymanovaError):
        assert "Isolate" in str(NESTED.test_variable(f"var(A) <= {text}"))
    for left in ("var(batch)", "var(batch)*", "1/(var(batch)+1)-"):
        with contextlib.suppress(sa.SymanovaError):
            low, high = FIT.interval(left + text.replace("(A)", "(batch)").replace("(B)", "(cask)"))
            assert low <= high
