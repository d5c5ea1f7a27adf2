"""F tests: against the residual mean square, against the mean squares of random terms, and with random cell sizes."""

import itertools
from functools import partial

import numpy as np
import pandas as pd
from printed import samples
from printed.adjustments import expect_family
from printed.arithmetic import EXACT, assert_close, chi_squares
from printed.samples import Cells, basis, columns, entries, hat, marks, rank, residual_maker
from printed.worksheet import Worksheet

import symanova as sa

ROUNDED = 1e-4
"""The tolerance where fractional df and multiples are printed to five digits."""
TERM_OF_EFFECT = {"mu": "", "alpha": "A", "beta": "B", "gamma": "AB"}
UNBALANCED = samples.crossed(A=3, B=4)
BALANCED = samples.crossed(A=3, B=4, counts=(2, 2))


def added_by(data, term, given):
    """The projector on what a term adds to the `given` ones."""
    return hat(columns(data, *given, term)) - hat(columns(data, *given))


def mean_square(data, projector):
    return data.y @ projector @ data.y / rank(projector)


def _symbols_of_sums(data, cells, squares):
    """What the printed sum of squares of a two-way layout may be written in. `squares` is its value."""

    def reduction(effect, *given):
        return data.y @ added_by(data, TERM_OF_EFFECT[effect], [TERM_OF_EFFECT[each] for each in given]) @ data.y

    effects = np.linalg.lstsq(np.hstack([marks(data, "A"), marks(data, "B")]), data.y, rcond=None)[0]
    alpha, beta = map(entries, np.split(effects, [cells.ranges["i"]]))
    return {
        "SS": squares,
        "SS[]": lambda term: squares,
        "Q": squares,
        "Reduction[]": reduction,
        "n[]": cells.total(cells.n),
        "y[]": cells.total(cells.n * cells.means),
        "y_bar[]": cells.average,
        "alpha_hat[]": alpha,
        "alpha_tilde[]": alpha,
        "beta_hat[]": beta,
        "beta_tilde[]": beta,
    }


def _expect_f(sheet, row):
    assert_close(sheet.given["SS"], row.ss, "The sum of squares")
    assert sheet.value("r") == row.df_numerator
    sheet.expect("nu", row.df_error)
    sheet.expect("F", row.statistic)
    sheet.expect("p", row.pvalue)
    sheet.expect_result(row.statistic)
    return sheet


def _f_test(row, data, terms, tested, more=None):
    """`tested` projects the observations on the hypothesis, in the model of `terms`."""
    cells = Cells(data, "AB")
    given = _symbols_of_sums(data, cells, data.y @ tested @ data.y) | (more or {})
    given["MS_error"] = mean_square(data, residual_maker(columns(data, *terms)))
    return _expect_f(Worksheet(row.derivation(), given, ranges=cells.ranges, cells=cells.places), row)


def _projector_of_rows(data, rows, terms):
    cells = Cells(data, "AB")
    return hat(hat(columns(data, *terms)) @ (cells.marks / cells.n) @ rows.T)


def reductions(data, type):
    """Sums of squares by normal equations, by class means, by harmonic weights and by deviations."""
    table = sa.anova("y ~ A*B", data, type=type)
    givens = {"A": [] if type == 1 else ["B"], "B": ["A"], "AB": ["A", "B"]}
    for row, (term, given) in zip(table, givens.items(), strict=True):
        yield _f_test(row, data, ["AB"], added_by(data, term, given))


def weighted_squares_of_means():
    for row, term in zip(sa.anova("y ~ A*B", UNBALANCED, type=3), ["A", "B", "AB"], strict=True):
        rows = samples.equal_weight_rows(term, A=3, B=4)
        yield _f_test(row, UNBALANCED, ["AB"], _projector_of_rows(UNBALANCED, rows, ["AB"]))


def equal_weights():
    """With an empty cell there is no closed form, so L is printed in numbers."""
    row = sa.anova("y ~ A*B", UNBALANCED, weights="equal")["A"]
    rows = samples.equal_weight_rows("A", A=3, B=4)
    yield _f_test(row, UNBALANCED, ["AB"], _projector_of_rows(UNBALANCED, rows, ["AB"]))
    gapped = UNBALANCED[(UNBALANCED.A != "a1") | (UNBALANCED.B != "b1")]
    rows = Cells(gapped, "AB").rows_after("A", ["B"], np.ones(3 * 4 - 1))
    row = sa.anova("y ~ A*B", gapped, weights="equal")["A"]
    yield _f_test(row, gapped, ["AB"], _projector_of_rows(gapped, rows, ["AB"]))


def incomplete_blocks():
    cells = [(f"a{a}", f"b{b}") for b, block in enumerate(itertools.combinations(range(4), 3)) for a in block]
    data = pd.DataFrame(cells, columns=["A", "B"]).assign(y=np.random.default_rng(0).normal(size=len(cells)))
    yield _f_test(sa.anova("y ~ A + B", data)["A"], data, ["A", "B"], added_by(data, "A", ["B"]))


def own_hypothesis(formula, terms):
    hypothesis = "mean(A=a1) - 1 = mean(A=a2) = mean(A=a3)"
    row = sa.anova(formula, UNBALANCED, hypothesis=hypothesis)[hypothesis]
    cells = Cells(UNBALANCED, "AB")
    rows = samples.equal_weight_rows("A", A=3, B=4)
    tested = _projector_of_rows(UNBALANCED, rows, terms)
    meeting_it = (cells.frame.A == "a1").to_numpy(float)
    departures = UNBALANCED.y - cells.marks @ meeting_it
    squares = departures @ tested @ departures
    given = samples.hypothesis_matrices(rows, columns(cells.frame, *terms)) | {
        "SS": squares,
        "Q": squares,
        "MS_error": mean_square(UNBALANCED, residual_maker(columns(UNBALANCED, *terms))),
        "y_bar[]": entries(cells.means - meeting_it),
        "n[]": entries(cells.n),
    }
    yield _expect_f(Worksheet(row.derivation(), given, cells=[(c + 1,) for c in range(len(cells.n))]), row)


def covariates():
    data = UNBALANCED.assign(x=np.random.default_rng(1).normal(size=len(UNBALANCED)))
    x = data[["x"]].to_numpy()
    whole = np.hstack([columns(data, "A"), x])
    others = [np.hstack([columns(data), x]), columns(data, "A")]
    for row, without_term in zip(sa.anova("y ~ A + x", data, covariates="x"), others, strict=True):
        squares = data.y @ (hat(whole) - hat(without_term)) @ data.y
        given = {"SS": squares, "MS_error": mean_square(data, residual_maker(whole))}
        yield _expect_f(Worksheet(row.derivation(), given), row)


def _second_type_projectors(data):
    return {
        "A": added_by(data, "A", ["B"]),
        "B": added_by(data, "B", ["A"]),
        "A:B": added_by(data, "AB", ["A", "B"]),
        "Residual": residual_maker(columns(data, "AB")),
    }


def random_terms(data):
    """With balance one mean square is the denominator, and without it Satterthwaite's combination of two."""
    projectors = _second_type_projectors(data)
    cells = Cells(data, "AB")
    for row in sa.anova("y ~ A*B", data, random="B", method="classical"):
        given = _symbols_of_sums(data, cells, data.y @ projectors[row.term] @ data.y) | {
            "MS[]": lambda term: mean_square(data, projectors[term]),
            "nu[]": lambda term: rank(projectors[term]),
        }
        yield _expect_f(Worksheet(row.derivation(), given, ranges=cells.ranges, tolerance=ROUNDED), row)


def _contrast_test(comparison, estimate, variance, tolerance=EXACT):
    sheet = Worksheet(comparison.derivation(), {"c_hat": estimate, "v": variance}, tolerance=tolerance)
    sheet.expect("nu", comparison.df_error)
    sheet.expect("F", comparison.statistic**2)
    sheet.expect_result(comparison.statistic**2)
    return sheet


def comparisons(adjust, alternative="two-sided"):
    result = sa.compare("y ~ A*B", UNBALANCED, term="B", adjust=adjust, alternative=alternative)
    cells = Cells(UNBALANCED, "AB")
    rows = np.array([cells.difference("B", comparison) for comparison in result.comparisons])
    covariance = (rows / cells.n) @ rows.T * mean_square(UNBALANCED, residual_maker(cells.marks))
    sheets = list(map(_contrast_test, result.comparisons, rows @ cells.means, np.diag(covariance)))
    expect_family(sheets, result, covariance)
    yield from sheets


def comparisons_with_random_terms():
    """In a split plot the whole-plot levels are compared against one mean square, or at one subplot against two."""
    data = samples.with_effects(samples.crossed(A=3, B=2, C=4, counts=(1, 1)), AC=1)
    formula = "y ~ A*B + (1|C/A)"
    cells = Cells(data, "AB")
    per_level = len(data) / 3
    whole_plots = mean_square(data, added_by(data, "AC", ["A", "C"]))
    subplots = mean_square(data, residual_maker(columns(data, "AC", "AB")))
    result = sa.compare(formula, data, term="A")
    sheets = [
        _contrast_test(comparison, cells.difference("A", comparison) @ cells.means, 2 * whole_plots / per_level)
        for comparison in result.comparisons
    ]
    expect_family(sheets, result)
    yield from sheets
    comparison = sa.compare(formula, data, term="A", by="B", adjust="none").comparisons[0]
    estimate = cells.difference("A", comparison) @ cells.means
    sheet = _contrast_test(comparison, estimate, 2 * (whole_plots + subplots) / per_level, ROUNDED)
    sheet.expect("p", comparison.pvalue)
    yield sheet


def _random_sizes_sheet(row, data, given_terms):
    cells = Cells(data, "AB")
    shares = cells.n / cells.n.sum()
    residuals = cells.left_after(given_terms, cells.means[:, None], shares)[:, 0]
    tested = basis(cells.left_after(given_terms, marks(cells.frame, "A"), shares))
    variance = mean_square(data, residual_maker(cells.marks))
    # The tested scores of one observation vary with the cell that it falls in, and that adds to their covariance.
    scores = basis(np.sqrt(shares)[:, None] * tested).T / np.sqrt(shares) * residuals
    added = np.linalg.eigvalsh(np.cov(scores, aweights=shares, bias=True))
    given = {
        "Pi": np.diag(shares),
        "pi": shares,
        "pi[]": cells.total(shares),
        "mu[]": cells.average,
        "Lambda": np.diag(residuals),
        "Delta": tested,
        "r": len(added),
        "nu": len(data) - len(cells.n),
        "sigma_sq": variance,
        "SS": data.y @ added_by(data, "A", given_terms) @ data.y,
        "Mean(SS)": (variance + added).sum(),
        "Var(SS)": 2 * ((variance + added) ** 2).sum(),
    }
    sheet = Worksheet(row.derivation(), given, ranges=cells.ranges)
    sheet.expect("t_1", added.sum())
    return sheet


def random_sizes(method, type):
    data = samples.with_effects(UNBALANCED, seed=1, AB=1)
    row = sa.anova("y ~ A*B", data, sizes="random", method=method, type=type)["A"]
    sheet = _random_sizes_sheet(row, data, [] if type == 1 else ["B"])
    if method == "box":
        sheet.expect("F", row.statistic)
        sheet.expect("f_1", row.df_numerator)
        sheet.expect("f_2", row.df_error)
        sheet.expect("p", row.pvalue)
        sheet.expect_result(row.statistic)
    else:
        (matrix,) = sheet.mentioned("the eigenvalues of")
        eigenvalues = np.sort(np.linalg.eigvals(matrix).real)[-row.df :]
        assert_close(eigenvalues.sum(), sheet.value("t_1"), "The sum of the eigenvalues")
        draws = chi_squares([1] * row.df)
        shares = [draw / sum(draws) for draw in draws]
        sheet.where({"e[]": entries(eigenvalues), "Y[]": entries(shares)}).expect("p", row.pvalue, row.pvalue_error)
    yield sheet


CASES = {
    "Type I": partial(reductions, UNBALANCED, 1),
    "Type II": partial(reductions, UNBALANCED, 2),
    "Type II with two levels": partial(reductions, samples.crossed(A=2, B=3), 2),
    "balanced": partial(reductions, BALANCED, 2),
    "Type III": weighted_squares_of_means,
    "equal weights": equal_weights,
    "incomplete blocks": incomplete_blocks,
    "own hypothesis": partial(own_hypothesis, "y ~ A*B", ["AB"]),
    "own hypothesis in an additive model": partial(own_hypothesis, "y ~ A + B", ["A", "B"]),
    "covariates": covariates,
    "exact denominators": partial(random_terms, BALANCED),
    # A mean square near 1 would hide a wrong power of it.
    "Satterthwaite denominators": partial(random_terms, UNBALANCED.assign(y=10 * UNBALANCED.y)),
    "comparisons in a split plot": comparisons_with_random_terms,
    "Box": partial(random_sizes, "box", 2),
    "Box with a closed trace": partial(random_sizes, "box", 1),
    "limiting": partial(random_sizes, "limiting", 2),
}
for adjustment in ("none", "tukey", "scheffe", "bonferroni", "sidak", "holm", "fdr", "dunnett"):
    CASES[f"comparisons by {adjustment}"] = partial(comparisons, adjustment)
for adjustment, side in (("none", "greater"), ("sidak", "less"), ("dunnett", "less")):
    CASES[f"comparisons by {adjustment}, {side}"] = partial(comparisons, adjustment, side)
