"""Tests of independent estimates whose variances come from independent sums of squares: cells and growth curves."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from printed import samples
from printed.adjustments import expect_family, one_sided
from printed.arithmetic import assert_close, chi_squares, mean, normals
from printed.samples import Cells, basis, columns, entries, hat, hypothesis_matrices, residual_maker
from printed.worksheet import Worksheet
from scipy import linalg

import symanova as sa

DATA = samples.crossed(A=3, B=2, counts=(3, 6), effect=0.7)
TIMES = 5
COEFFICIENTS = 3
"""Of the growth curves."""
LOOSE = {"tol": 1e-3}
"""A reported p-value need be no more exact than the simulation that it is compared with."""


@dataclass(frozen=True)
class Estimates:
    """Estimate c has the variance of its stratum over n[c]. Each stratum has a sum of squares and its df."""

    places: list
    values: np.ndarray
    n: np.ndarray
    stratum: np.ndarray
    squares: np.ndarray
    df: np.ndarray

    @classmethod
    def of_cells(cls, cells, stratum=None, numbered=False):
        """A formula in matrices may number the cells, where one in sums has an index for each factor."""
        stratum = np.arange(len(cells.n)) if stratum is None else stratum
        return cls(
            places=_numbers(len(cells.n)) if numbered else cells.places,
            values=cells.means,
            n=cells.n,
            stratum=stratum,
            squares=np.bincount(stratum, cells.squares),
            df=np.bincount(stratum, cells.n - 1),
        )

    def by_estimate(self, values):
        return lambda *place: values[self.places.index(place)]

    def by_stratum(self, values):
        return self.by_estimate([values[k] for k in self.stratum])

    def directions(self, constraints):
        """Orthonormal columns for some constraints, on the estimates scaled to unit variance."""
        return basis(constraints.T * self.errors[:, None]) if len(constraints) else constraints.T

    @property
    def errors(self):
        return np.sqrt((self.squares / self.df)[self.stratum] / self.n)


def _numbers(count):
    return [(c + 1,) for c in range(count)]


def _welch_symbols(estimates, matrices):
    lack = estimates.directions(matrices["K_1"])
    both = estimates.directions(matrices["K_0"])
    on_lack = lack @ lack.T
    on_hypothesis = both @ both.T - on_lack
    blocks = [np.ix_(estimates.stratum == k, estimates.stratum == k) for k in range(len(estimates.df))]
    return {
        "K": len(blocks),
        "nu[t]": entries(estimates.df),
        "H[]": entries([on_hypothesis[block] for block in blocks]),
        "G[]": entries([on_lack[block] for block in blocks]),
    }


def _sheet(test, estimates, matrices, more=None, ranges=None, expectations=None):
    """At the sample variances. `expectations` are those of any further sums of squares in the derivation."""
    derivation = test.derivation()
    draws = chi_squares(estimates.df)
    given = matrices | {
        "y_bar[]": estimates.by_estimate(estimates.values),
        "n[]": estimates.by_estimate(estimates.n),
        "S[]": estimates.by_stratum(estimates.squares),
        "nu[]": estimates.by_stratum(estimates.df),
        "sigma_sq[]": estimates.by_stratum(estimates.squares / estimates.df),
        "U[]": estimates.by_stratum(draws),
        "Y[]": estimates.by_stratum([draw / sum(draws) for draw in draws]),
    }
    ranges = {"c": len(estimates.n)} | (ranges or {})
    if derivation.title.startswith("Welch"):
        given |= _welch_symbols(estimates, matrices)
        ranges["t"] = len(estimates.df)
    else:
        given["nu"] = estimates.df.sum()
    sheet = Worksheet(derivation, given | (more or {}), ranges=ranges, cells=estimates.places)
    # If the sample variances are the true ones, each sum of squares has its observed value as its expectation.
    sheet.where({"U[]": estimates.by_stratum(estimates.df)} | (expectations or {})).check_laws()
    return sheet


def _expect_generalized(sheet, test, rank):
    """By the chance that the test variable is at least 1, and by both of the means that follow from it."""
    sheet.expect("r", rank)
    assert sheet.says("Scheffé") == (rank != test.df)
    sheet.expect("p", test.pvalue, test.pvalue_error)
    squares = sheet.given["S[]"]
    draws = sheet.given["U[]"]
    observed = sheet.where({"sigma_sq[]": lambda *place: squares(*place) / draws(*place)}).value("Q")
    (form,) = chi_squares([rank], seed=2)
    variable = sheet.where({"Q": form, "Q_obs": observed}).value("T")
    assert_close(mean(variable >= 1), test.pvalue, "The chance that T is at least 1", error=test.pvalue_error)
    sheet.where({"Q": observed, "Q_obs": observed}).expect("T", 1)


def _expect_bootstrap(sheet, test, estimates):
    directions = estimates.directions(sheet.given["K_0"])
    z = normals(directions.shape[1])
    means = estimates.errors[:, None] * (directions @ z) / np.linalg.norm(z, axis=-2, keepdims=True)
    new = {
        "y_bar[]": estimates.by_estimate(np.split(means, len(estimates.n), axis=-2)),
        "Q_obs": sheet.value("Q"),
        "r": directions.shape[1],
    }
    sheet.where(new).expect("p", test.pvalue, test.pvalue_error)


def _expect_row(sheet, row, estimates):
    if row.method == "welch":
        sheet.expect("r", row.df_numerator)
        sheet.expect("nu", row.df_error)
        sheet.expect("F", row.statistic)
        sheet.expect("p", row.pvalue)
        sheet.expect_result(row.statistic)
        return sheet
    sheet.expect("Q", row.statistic * row.df)
    if row.method == "bootstrap":
        _expect_bootstrap(sheet, row, estimates)
    else:
        _expect_generalized(sheet, row, row.df)
    return sheet


def _row_sheet(row, cells, matrices, stratum=None, more=None):
    estimates = Estimates.of_cells(cells, stratum)
    more = {"n[]": cells.total(cells.n)} | (more or {})
    return _expect_row(_sheet(row, estimates, matrices, more, cells.ranges), row, estimates)


def one_way(method):
    """Ananda's form in sums, as the difference of two fits."""
    row = sa.anova("y ~ A", DATA, variances="unequal", method=method, **LOOSE)["A"]
    yield _row_sheet(row, Cells(DATA, "A"), hypothesis_matrices(samples.contrasts(3)))


def additive(method, data):
    """The model leaves lack of fit. The form is in constraints for few cells, and in columns for many."""
    row = sa.anova("y ~ A + B", data, variances="unequal", method=method, **LOOSE)["A"]
    cells = Cells(data, "AB")
    rows = cells.rows_after("A", ["B"], cells.n)
    yield _row_sheet(row, cells, hypothesis_matrices(rows, columns(cells.frame, "A", "B")))


def saturated(method):
    """In the rows of L."""
    table = sa.anova("y ~ A*B", DATA, type=3, variances="unequal", method=method, **LOOSE)
    for term in ("A", "AB"):
        matrices = hypothesis_matrices(samples.equal_weight_rows(term, A=3, B=2))
        yield _row_sheet(table[":".join(term)], Cells(DATA, "AB"), matrices)


def class_means(weights):
    """A comparison of weighted means, whose shares are the counts or are equal."""
    row = sa.anova("y ~ A*B", DATA, type=1, weights=weights, variances="unequal", **LOOSE)["A"]
    cells = Cells(DATA, "AB")
    by_cell = cells.n if weights == "counts" else np.ones(len(cells.n))
    total = cells.total(by_cell)
    shares = {"a[]": lambda i, j: total(i, j) / total(i, ".")}
    yield _row_sheet(row, cells, hypothesis_matrices(cells.rows_after("A", [], by_cell)), more=shares)


def nested():
    row = sa.anova("y ~ A/B", DATA, variances="unequal", **LOOSE)[1]
    cells = Cells(DATA, "AB")
    yield _row_sheet(row, cells, hypothesis_matrices(cells.rows_after("AB", ["A"], cells.n)))


def large_interaction():
    """It has so many df that the columns of the additive fit replace L."""
    data = samples.crossed(A=6, B=7, counts=(4, 5), effect=0.3)
    row = sa.anova("y ~ A*B", data, method="welch")["A:B"]
    matrices = hypothesis_matrices(samples.equal_weight_rows("AB", A=6, B=7))
    del matrices["L"]
    yield _row_sheet(row, Cells(data, "AB"), matrices)


def shared_variances(method):
    """The hypothesis has 2 df, so that the block of one variance in its projector has a rank above 1."""
    row = sa.anova("y ~ A + B", DATA, variance_by="B", method=method, **LOOSE)["A"]
    cells = Cells(DATA, "AB")
    matrices = hypothesis_matrices(cells.rows_after("A", ["B"], cells.n), columns(cells.frame, "A", "B"))
    yield _row_sheet(row, cells, matrices, stratum=np.tile(range(2), 3))


def slopes():
    """With a covariate, the estimates that a test of equal slopes involves are the groups' own slopes."""
    data = DATA.assign(x=np.random.default_rng(1).normal(size=len(DATA)))
    row = sa.anova("y ~ A*x", data, covariates="x", method="generalized", **LOOSE)["A:x"]
    groups = [group for _, group in data.groupby("A")]
    fits = [np.polyfit(group.x, group.y, 1, full=True) for group in groups]
    estimates = Estimates(
        places=_numbers(3),
        values=np.array([slope for (slope, _), *_ in fits]),
        n=np.array([len(group) * group.x.var(ddof=0) for group in groups]),
        stratum=np.arange(3),
        squares=np.array([squares.item() for _, squares, *_ in fits]),
        df=np.array([len(group) - 2 for group in groups]),
    )
    yield _expect_row(_sheet(row, estimates, hypothesis_matrices(samples.contrasts(3))), row, estimates)


def comparisons(method, adjust):
    result = sa.compare("y ~ A", DATA, variances="unequal", method=method, adjust=adjust, **LOOSE)
    cells = Cells(DATA, "A")
    estimates = Estimates.of_cells(cells, numbered=True)
    sheets = []
    for comparison in result.comparisons:
        sheet = _sheet(comparison, estimates, hypothesis_matrices(cells.difference("A", comparison)[None]))
        sheet.expect("Q", comparison.statistic**2)
        if method == "welch":
            sheet.expect("nu", comparison.df_error)
        elif method == "bootstrap":
            _expect_bootstrap(sheet, comparison, estimates)
        elif adjust == "tukey":
            sheet.expect("p", comparison.pvalue, comparison.pvalue_error)
        else:
            _expect_generalized(sheet, comparison, 2 if adjust == "scheffe" else 1)
        sheets.append(sheet)
    if method == "welch":
        expect_family(sheets, result)
    yield from sheets


class Curves:
    """Quadratic growth curves in two groups, on orthogonal columns."""

    def __init__(self, pooled):
        self.data = samples.repeated(subjects=(5, 7), occasions=TIMES)
        self.pooled = pooled
        self.groups = [group.y.to_numpy().reshape(-1, TIMES) for _, group in self.data.groupby("G")]
        axes, triangle = np.linalg.qr(np.vander(np.arange(1.0, TIMES + 1), COEFFICIENTS, increasing=True))
        self.columns = axes * np.diag(triangle)
        self.to_raw = np.linalg.inv(triangle / np.diag(triangle)[:, None])
        self.lengths = (self.columns**2).sum(axis=0)

    def projectors(self, subjects):
        """On a group's residuals between subjects and within them."""
        subject_means = np.kron(np.eye(subjects), np.full((TIMES, TIMES), 1 / TIMES))
        curve = np.tile(self.columns, (subjects, 1))
        return subject_means - hat(curve[:, :1]), residual_maker(np.hstack([subject_means, curve]))

    def estimates(self):
        stratum = np.array([0, 1, 1, 0, 1, 1] if self.pooled else [0, 1, 1, 2, 3, 3])
        pooling = [0, 1, 0, 1] if self.pooled else [0, 1, 2, 3]
        parts = [(y.ravel(), projector) for y in self.groups for projector in self.projectors(len(y))]
        return Estimates(
            places=_numbers(2 * COEFFICIENTS),
            values=np.concatenate([y.mean(axis=0) @ self.columns / self.lengths for y in self.groups]),
            n=np.concatenate([len(y) * self.lengths for y in self.groups]),
            stratum=stratum,
            squares=np.bincount(pooling, [y @ projector @ y for y, projector in parts]),
            df=np.bincount(pooling, [np.trace(projector) for _, projector in parts]),
        )

    def expectations(self, covariance):
        """Of the sums of squares, if each subject has this covariance."""
        between, within = np.transpose(
            [[np.trace(p @ np.kron(np.eye(len(y)), covariance)) for p in self.projectors(len(y))] for y in self.groups]
        )
        if self.pooled:
            return {"S_between": between.sum(), "S_within": within.sum()}
        return {"S_between[]": entries(between), "S_within[]": entries(within)}

    def sheet(self, test, raw_rows, meeting_it=0):
        """The steps on the covariance hold for any values of its parameters, so some are made up.

        `raw_rows` and `meeting_it`, which meets a hypothesis with constants, are on the raw coefficients.
        """
        parameters = {"rho": 0.3, "sigma_sq_e": 1.7, "sigma_sq_alpha": 0.6}
        correlations = np.where(np.eye(TIMES), 1, parameters["rho"])
        covariance = parameters["sigma_sq_e"] * correlations + parameters["sigma_sq_alpha"]
        of_one_subject = np.diag(self.columns.T @ covariance @ self.columns) / self.lengths**2
        more = parameters | {
            "t": TIMES,
            "K": COEFFICIENTS,
            "g": 2,
            "I": np.eye(TIMES),
            "J": np.ones((TIMES, TIMES)),
            "Sigma": covariance,
            "Sigma_inv": np.linalg.inv(covariance),
            "lambda": np.linalg.eigvalsh(covariance).min(),
            "phi_sq": np.linalg.eigvalsh(covariance).max(),
            "n[i]": entries([len(y) for y in self.groups]),
            "x[]": lambda group, k: self.lengths[k],
            "Var(y_bar[])": lambda group, k: of_one_subject[k] / len(self.groups[group - 1]),
        }
        to_raw = linalg.block_diag(self.to_raw, self.to_raw)
        matrices = hypothesis_matrices(raw_rows @ to_raw)
        estimates = self.estimates()
        estimates = replace(estimates, values=np.linalg.solve(to_raw, to_raw @ estimates.values - meeting_it))
        sheet = _sheet(
            test,
            estimates,
            matrices,
            more=more,
            ranges={"i": 2, "k": COEFFICIENTS - 1},
            expectations=self.expectations(covariance),
        )
        sheet.expect("Q", test.statistic * test.df)
        return sheet


def growth(variances):
    curves = Curves(pooled=variances == "equal")
    result = sa.growth("y ~ T", curves.data, subject="S", group="G", degree=2, variances=variances, **LOOSE)
    differences = np.kron([1, -1], np.eye(3))
    for test, rows in ((result.equal_curves, differences), (result.parallel_curves, differences[1:])):
        sheet = curves.sheet(test, rows)
        _expect_generalized(sheet, test, test.df)
        yield sheet
    both_sides = result.test(2, group="g1", value=0.1)
    test = result.test(2, group="g1", value=0.1, alternative="greater")
    sheet = curves.sheet(test, np.eye(2 * COEFFICIENTS)[[2]], meeting_it=0.1)
    _expect_generalized(sheet, both_sides, 1)
    pvalue = one_sided(sheet, result.coefficients[2].estimate - 0.1)
    assert_close(pvalue, test.pvalue, "The one-sided p-value", error=test.pvalue_error)
    yield sheet


CASES = {
    "class means by counts": partial(class_means, "counts"),
    "class means by equal weights": partial(class_means, "equal"),
    "nested": nested,
    "large interaction": large_interaction,
    "additive in columns": partial(additive, "welch", samples.crossed(A=4, B=4)),
    "slopes": slopes,
    "growth with equal variances": partial(growth, "equal"),
    "growth with unequal variances": partial(growth, "unequal"),
    "bootstrap comparisons": partial(comparisons, "bootstrap", "none"),
}
for method in ("generalized", "bootstrap", "welch"):
    CASES[f"{method} one way"] = partial(one_way, method)
    CASES[f"{method} additive"] = partial(additive, method, DATA)
    CASES[f"{method} saturated"] = partial(saturated, method)
    CASES[f"{method} with shared variances"] = partial(shared_variances, method)
for adjustment in ("none", "tukey", "scheffe"):
    CASES[f"generalized comparisons by {adjustment}"] = partial(comparisons, "generalized", adjustment)
    CASES[f"welch comparisons by {adjustment}"] = partial(comparisons, "welch", adjustment)
