"""The estimators of the components, and generalizability coefficients, against dense quadratic forms."""

import re

import numpy as np
import pytest
from dense_plans import counts_of, covariance, fit_of, full_grid, indicators, value

import symanova as sa


def mean_square_matrices(rows, terms):
    """Of the Type II mean squares, by name."""
    matrices = {}
    for term in terms:
        given = [other for other in terms if not set(term.split(":")) <= set(other.split(":"))]
        matrices[term] = fit_of(rows, [*given, term]) - fit_of(rows, given)
    matrices["Residual"] = np.eye(len(rows)) - fit_of(rows, terms)
    return {name: matrix / np.trace(matrix) for name, matrix in matrices.items()}


TERMS = ["A", "B", "C", "A:B", "A:C", "B:C", "A:B:C"]
TRUE = {"B": 0.7, "C": 1.1, "A:B": 0.3, "A:C": 0.5, "B:C": 0.2, "A:B:C": 0.9, "Residual": 1.5}
SIZES = {"a": 2, "b": 3, "c": 4, "n": 2}


@pytest.mark.parametrize("restricted", [False, True])
def test_balanced_estimators_are_unbiased_and_have_the_variance_of_their_quadratic_forms(restricted):
    rows = full_grid(2, A=2, B=3, C=4)
    v = covariance(rows, TRUE, centred="A" if restricted else ())
    squares = mean_square_matrices(rows, TERMS)
    estimators = sa.Design("A*B*C", random="B,C", restricted=restricted).ems().estimators
    assert [estimator.term for estimator in estimators] == list(TRUE)
    for estimator in estimators:
        form = sum(value(part.multiple, **SIZES) * squares[part.term] for part in estimator.mean_squares)
        assert np.trace(form @ v) == pytest.approx(TRUE[estimator.term])
        assert value(estimator.variance, TRUE, **SIZES) == pytest.approx(2 * np.trace(form @ v @ form @ v))


def test_with_unequal_counts_the_estimators_are_unbiased_and_claim_no_variance():
    rows = full_grid(3, A=3, B=3).drop([0, 4, 5, 13])
    true = {"A": 2.0, "B": 0.7, "A:B": 0.3, "Residual": 1.5}
    squares = mean_square_matrices(rows, ["A", "B", "A:B"])
    *of_terms, _ = sa.Design("A*B", random="A,B", counts=counts_of(rows)).ems().estimators
    for estimator in of_terms:
        form = sum(float(part.multiple) * squares[part.term] for part in estimator.mean_squares)
        assert np.trace(form @ covariance(rows, true)) == pytest.approx(true[estimator.term])
        assert estimator.variance is None


def test_a_mean_square_with_fixed_effects_gives_no_estimator():
    table = sa.Design("B + A", random="B", counts=[[1, 2], [3, 1], [2, 2]]).ems(type=1)
    assert [estimator.term for estimator in table.estimators] == ["Residual"]
    assert any("no unbiased estimator for B" in note for note in table.notes)


def test_a_long_denominator_is_written_out_below_the_table():
    shown = str(sa.Design("A*B*C", random="A,B,C").ems(unbalanced=True, type=1))
    assert "synthesis" not in shown
    assert "Den[A] = σ̂²[Residual] + u₂ σ̂²[B]" in shown
    assert "σ̂²[B] = (MS[B] - σ̂²[Residual]" in shown


@pytest.mark.parametrize("fixed", ["", "o"])
def test_generalizability_is_the_share_of_a_scores_variance_that_a_new_sample_of_facets_keeps(fixed):
    """Two parallel studies of the same persons share just the universe variance."""
    true = {"p": 2.0, "i": 0.4, "o": 0.2, "p:i": 0.9, "p:o": 0.5, "i:o": 0.3, "p:i:o": 0.6, "Residual": 1.5}
    if fixed:
        del true[fixed]
    rows = full_grid(2, p=2, i=6, o=2 if fixed else 4)
    in_first = (rows.i <= 3) & (rows.o <= 2)
    in_second = (rows.i > 3) & ((rows.o > 2) | bool(fixed))
    persons = indicators(rows, "p").T
    (first, other), (again, _) = (persons * study.to_numpy() / 12 for study in (in_first, in_second))
    v = covariance(rows, true)
    universe = first @ v @ again

    random = "p,i" if fixed else "p,i,o"
    design = sa.Design("p*i*o", random=random, levels={"p": "n_p", "i": "n_i", "o": "n_o"})
    found = design.ems(generalizability="p").generalizability
    sizes = {"n_i": 3, "n_o": 2, "n": 2}
    assert value(found.absolute, true, **sizes) == pytest.approx(universe / (first @ v @ first))
    assert value(found.relative, true, **sizes) == pytest.approx(2 * universe / ((first - other) @ v @ (first - other)))


def test_a_long_denominator_stays_short_where_its_mean_squares_hold_fixed_effects():
    shown = str(sa.Design("A*B*C*D", random="D").ems(unbalanced=True, type=1))
    before_the_expectations = shown.partition("The expectations are")[0]
    assert "unbiased only if those are 0" in before_the_expectations
    assert before_the_expectations.count("\n") < 100
    used = set(re.findall(r"σ̂²\[[^]]+\]", shown))
    assert all(f"{estimate} = " in " ".join(shown.split()) for estimate in used)
