"""REML: the covariance, the scores, Kenward and Roger's test, Satterthwaite's, and the likelihood ratio."""

from functools import partial

import numpy as np
from printed import samples
from printed.adjustments import expect_family, expect_scheffe, one_sided
from printed.arithmetic import assert_close
from printed.recording import printed_by_command
from printed.samples import Cells, columns, entries, marks
from printed.worksheet import Worksheet
from scipy import linalg, optimize, stats

import symanova as sa

CONVERGED = 1e-5
"""The tolerance for what holds only at the maximum, or comes from a numerical derivative."""


def _two_way(seed, **shape):
    """A is fixed, and B and A:B are random."""
    return samples.with_effects(samples.crossed(seed, effect=1, **shape), B=2)


MIXED = _two_way(3, A=4, B=4, counts=(1, 3))
ON_THE_BOUNDARY = _two_way(0, A=4, B=4, counts=(1, 3))
"""The variance of B is estimated as 0."""
UNMATCHED = _two_way(27, A=4, B=2, counts=(0, 4))
"""No F has Kenward and Roger's moments for the test of A."""
VISITS = samples.repeated(subjects=(5, 4, 5), occasions=3).drop([1, 5, 14, 27, 31]).reset_index(drop=True)


class Model:
    """y has the mean X beta and the covariance `covariance(theta)`, where theta is as the result reports it."""

    def __init__(self, data, x, covariance, result):
        self.y = data.y.to_numpy()
        self.x = x
        self.covariance = covariance
        self.theta = np.array([parameter.estimate for parameter in result.variance_parameters])
        self.v = covariance(self.theta)
        self.ranges = {"k": len(self.theta), "l": len(self.theta)}
        # REML is the likelihood of these contrasts, which have the mean zero.
        self.errors = linalg.null_space(x.T)
        root = np.linalg.cholesky(self.v)
        self.beta = np.linalg.lstsq(np.linalg.solve(root, x), np.linalg.solve(root, self.y), rcond=None)[0]

    def derivatives(self, theta):
        """By a complex step, which has no error of cancellation."""
        return [self.covariance(theta + 1e-20j * unit).imag * 1e20 for unit in np.eye(len(theta))]

    def log_likelihood(self, theta):
        covariance = self.errors.T @ self.covariance(theta) @ self.errors
        return stats.multivariate_normal.logpdf(self.errors.T @ self.y, cov=covariance)

    def _scores(self, theta, products):
        """With `products` in the place of yy'."""
        p = self.errors @ np.linalg.inv(self.errors.T @ self.covariance(theta) @ self.errors) @ self.errors.T
        weights = p @ products @ p - p
        return np.array([(weights * g).sum() / 2 for g in self.derivatives(theta)])

    def information(self, expected):
        products = self.v if expected else np.outer(self.y, self.y)
        slopes = []
        for change in np.diag(1e-5 * (np.abs(self.theta) + 0.1)):
            fall = self._scores(self.theta - change, products) - self._scores(self.theta + change, products)
            slopes.append(fall / (2 * change.sum()))
        return np.array(slopes)

    def symbols(self):
        information = self.information(expected=True)
        return {
            "y": self.y,
            "X": self.x,
            "V": self.v,
            "K": len(self.theta),
            "G[]": entries(self.derivatives(self.theta)),
            "I[k, l]": lambda k, m: information[k - 1, m - 1],
        }

    def fit_sheet(self, derivation, parts):
        """`parts` are the symbols that V is written in."""
        sheet = Worksheet(derivation, self.symbols() | parts, ranges=self.ranges, tolerance=CONVERGED)
        inside = [g * (value != 0) for g, value in zip(self.derivatives(self.theta), self.theta, strict=True)]
        sheet.where({"G[]": entries(inside)}).check("Away from the boundary")
        return sheet

    def wald_sheet(self, test, rows, fit, meeting_it=0):
        """`fit` is the sheet that defines Phi and P. `rows` act on beta, and are orthonormal on the cells.

        `meeting_it` is a beta that meets a hypothesis with constants.
        """
        derivation = test.derivation()
        expected = "expected information" in derivation.steps[0].caption
        w = np.linalg.inv(self.information(expected))
        phi = fit.value("Phi")
        given = self.symbols() | {
            "Phi": phi,
            "P": fit.value("P"),
            "W[]": lambda k, m: w[k - 1, m - 1],
            "L": rows,
            "beta_hat": self.beta - meeting_it,
            "F": _statistic(test),
        }
        sheet = Worksheet(derivation, given, ranges=self.ranges, tolerance=CONVERGED)
        (estimates,) = sheet.where({"beta": self.beta}).mentioned("The hypothesis is that")
        assert_close(estimates, rows @ self.beta, "What the hypothesis says is zero")
        if sheet.defines("nu[]"):
            uncorrelated = np.linalg.eigh(rows @ phi @ rows.T)[1].T @ rows
            each = [sheet.where({"L": row[None]}).value("nu[]") for row in uncorrelated]
            sheet = sheet.where({"nu[]": entries(each)})
        sheet.expect("r", len(rows))
        return sheet


def _statistic(test):
    return test.statistic**2 if hasattr(test, "standard_error") else test.statistic


def _expect_row(sheet, row):
    if sheet.defines("nu[]"):
        each = [sheet.given["nu[]"](i + 1).item() for i in range(row.df)]
        if min(each) <= 2 and np.ptp(each) > CONVERGED:
            # The caption then sets the formula for the df aside.
            assert sheet.says("with 2 df if the rows' df differ and one has no more")
            assert sheet.value("nu") != row.df_error == 2
            sheet.where({"nu": 2}).expect("p", row.pvalue)
            return sheet
    sheet.expect("nu", row.df_error)
    sheet.expect("p", row.pvalue)
    return sheet


def _random_intercepts(data, x, result, terms, by=""):
    """The model and the symbols of its V. `terms` has the factors of each name, and `by` splits the residual."""
    effects = {name: marks(data, factors) for name, factors in terms.items()}
    residuals = [np.diag(rows) for rows in marks(data, by).T]
    matrices = np.array([*(z @ z.T for z in effects.values()), *residuals])
    levels = [f"{by}={level}" for level in sorted(set(data[by]))] if by else []
    parts = {
        "sigma_sq[]": {parameter.name: parameter.estimate for parameter in result.variance_parameters}.get,
        "Z[]": effects.get,
        "Z'[]": lambda name: effects[name].T,
        "I": np.eye(len(data)),
        "I[]": dict(zip(levels, residuals, strict=False)).get,
    }
    return Model(data, x, lambda theta: np.tensordot(theta, matrices, 1), result), parts


def _covariance_derivation(command, formula, data, *flags):
    return printed_by_command("Covariance and REML", command, formula, data, *flags)


def _mixed_model(data, result, by=""):
    model, parts = _random_intercepts(data, marks(data, "A"), result, {"B": "B", "A:B": "AB"}, by)
    flags = ["--variance-by", by] if by else []
    derivation = _covariance_derivation("anova", "y ~ A + (1|B) + (1|A:B)", data, "--method", "reml", *flags)
    return model, model.fit_sheet(derivation, parts)


def random_intercepts(method, data=MIXED, by="", says="The test is"):
    options = {"variance_by": by} if by else {}
    table = sa.anova("y ~ A + (1|B) + (1|A:B)", data, method=method, **options)
    model, fit = _mixed_model(data, table, by)
    sheet = model.wald_sheet(table["A"], samples.contrasts(data.A.nunique()), fit)
    assert sheet.says(says)
    yield fit
    yield _expect_row(sheet, table["A"])


def comparisons(method, adjust):
    formula = "y ~ A + (1|B) + (1|A:B)"
    model, fit = _mixed_model(MIXED, sa.anova(formula, MIXED, method=method))
    result = sa.compare(formula, MIXED, term="A", method=method, adjust=adjust)
    cells = Cells(MIXED, "A")
    sheets = [model.wald_sheet(each, cells.difference("A", each)[None], fit) for each in result.comparisons]
    expect_family(sheets, result)
    yield from sheets


def _unstructured(parameters, effects):
    """The symbols of a free covariance matrix, and that matrix as a function of the leading parameters."""
    # The variance of an intercept is named by its term alone.
    names = [parameter.name.rpartition(" | ")[0] or "Intercept" for parameter in parameters]
    pairs = [[effects.index(effect) for effect in name.split(", ")] for name in names]
    symbols = {}
    units = np.zeros((len(pairs), len(effects), len(effects)))
    for k, (parameter, pair) in enumerate(zip(parameters, pairs, strict=True)):
        first = pair[0]
        last = pair[-1]
        units[k, first, last] = units[k, last, first] = 1
        symbols[f"sigma_sq_{first + 1}" if first == last else f"sigma_{first + 1}_{last + 1}"] = parameter.estimate
    return symbols, lambda theta: np.tensordot(theta[: len(units)], units, 1)


def _patterned(parameters, structure, size):
    """The same for a matrix with one variance, and correlations that depend on the lag."""
    lags = np.abs(np.subtract.outer(range(size), range(size)))

    def matrix(theta):
        variance, *correlations = theta
        if structure == "toeplitz":
            return variance * np.array([1, *correlations])[lags]
        return variance * correlations[0] ** (lags if structure == "ar1" else lags > 0)

    variance, *correlations = (parameter.estimate for parameter in parameters)
    symbols = {"sigma_sq": variance, "rho": correlations[0]}
    return symbols | {f"rho_{lag + 1}": value for lag, value in enumerate(correlations)}, matrix


def _by_subject(z, matrix, symbols, result):
    """The symbols of Z (I x Sigma) Z', where `z` has each subject's columns side by side."""
    value = matrix(np.array([parameter.estimate for parameter in result.variance_parameters]))
    return symbols | {
        "Z[]": lambda name: z,
        "Z'[]": lambda name: z.T,
        "Sigma[]": lambda name: value,
        "classes[]": lambda name: z.shape[1] // len(value),
    }


def _visits_model(data, x, result, structure):
    occasions = sorted(set(data["T"]))
    if structure == "unstructured":
        symbols, matrix = _unstructured(result.variance_parameters, list(map(str, occasions)))
    else:
        symbols, matrix = _patterned(result.variance_parameters, structure, len(occasions))
    z = np.einsum("ns,nt->nst", marks(data, "S"), marks(data, "T")).reshape(len(data), -1)
    subjects = np.eye(data.S.nunique())
    model = Model(data, x, lambda theta: z @ np.kron(subjects, matrix(theta)) @ z.T, result)
    return model, _by_subject(z, matrix, symbols, result)


def visits(structure, method, data=VISITS):
    table = sa.anova("y ~ G*T", data, subject="S", covariance=structure, method=method, type=3)
    model, parts = _visits_model(data, marks(data, "GT"), table, structure)
    derivation = _covariance_derivation("anova", "y ~ G*T", data, "--subject", "S", "--covariance", structure)
    fit = model.fit_sheet(derivation, parts)
    if fit.says("Its corner is"):
        fit.where({"Sigma[]": lambda name: parts["Sigma[]"](name)[:4, :4]}).check("Its corner is")
    yield fit
    row = table["G:T"]
    rows = samples.equal_weight_rows("GT", G=data.G.nunique(), T=data["T"].nunique())
    yield _expect_row(model.wald_sheet(row, rows, fit), row)


def random_slopes():
    data = samples.repeated(subjects=(10,), occasions=5, seed=1).drop([3, 11]).reset_index(drop=True)
    formula = "y ~ T + (T|S)"
    table = sa.anova(formula, data, covariates="T")
    line = np.vander(data["T"].to_numpy(float), 2, increasing=True)
    z = np.einsum("ns,nt->nst", marks(data, "S"), line).reshape(len(data), -1)
    *of_subjects, residual = table.variance_parameters
    symbols, matrix = _unstructured(of_subjects, ["Intercept", "T"])
    parts = _by_subject(z, matrix, symbols, table) | {"I": np.eye(len(data))}
    parts["sigma_sq[]"] = {"Residual": residual.estimate}.get

    def covariance(theta):
        return z @ np.kron(np.eye(data.S.nunique()), matrix(theta)) @ z.T + theta[-1] * np.eye(len(data))

    model = Model(data, line, covariance, table)
    fit = model.fit_sheet(_covariance_derivation("anova", formula, data, "--covariates", "T"), parts)
    yield fit
    yield _expect_row(model.wald_sheet(table["T"], np.array([[0.0, 1.0]]), fit), table["T"])


def growth():
    """With visits missing the curves are fitted by REML. A contrast of them is protected by Scheffé's method."""
    result = sa.growth("y ~ T", VISITS, subject="S", group="G", covariance="ar1")
    line = np.vander(VISITS["T"].to_numpy(float), 2, increasing=True)
    x = np.einsum("ng,nt->ngt", marks(VISITS, "G"), line).reshape(len(VISITS), -1)
    model, parts = _visits_model(VISITS, x, result, "ar1")
    flags = ["--subject", "S", "--group", "G", "--covariance", "ar1"]
    fit = model.fit_sheet(_covariance_derivation("growth", "y ~ T", VISITS, *flags), parts)
    yield fit
    sheet = model.wald_sheet(result.equal_curves, np.kron(samples.contrasts(3), np.eye(2)), fit)
    sheet.expect("p", result.equal_curves.pvalue)
    yield sheet
    weights = {"g1": 1, "g3": -1}
    protected = result.contrast(weights)
    sheet = model.wald_sheet(protected, np.kron([1, 0, -1], np.eye(2)), fit)
    sheet.expect("p", result.contrast(weights, adjust="none").pvalue)
    expect_scheffe(sheet, protected, family_df=4)
    yield sheet
    test = result.test(1, group="g1", value=0.5, alternative="less")
    sheet = model.wald_sheet(test, np.eye(6)[[1]], fit, meeting_it=0.5)
    assert_close(one_sided(sheet, model.beta[1] - 0.5), test.pvalue, "The one-sided p-value", CONVERGED)
    yield sheet


def likelihood_ratio(relation):
    result = sa.components("y ~ B", MIXED, random="B", method="reml")
    test = result.test(f"var(B) {relation} 0.25*var(Residual)")
    model, parts = _random_intercepts(MIXED, columns(MIXED), result, {"B": "B"})
    held = optimize.minimize_scalar(lambda log: -model.log_likelihood(np.exp(log) * np.array([0.25, 1])), (0, 1))
    maxima = {"l_hat": model.log_likelihood(model.theta), "l_0": -held.fun, "z": np.sqrt(test.statistic)}
    sheet = model.fit_sheet(test.derivation(), parts | maxima)
    if relation == "=":
        sheet.expect("p", test.pvalue)
    else:
        against, otherwise = sheet.mentioned("if the estimates go against the hypothesis")
        excess = model.theta @ [1, -0.25]
        pvalue = against if (excess > 0) == (relation == "<=") else otherwise
        assert_close(pvalue, test.pvalue, "The p-value", CONVERGED)
    yield sheet


CASES = {
    "a residual variance for each level": partial(random_intercepts, "kenward-roger", _two_way(3, A=2, B=5), "A"),
    "a variance of 0": partial(random_intercepts, "kenward-roger", ON_THE_BOUNDARY),
    "many visits": partial(visits, "ar1", "kenward-roger", samples.repeated(subjects=(3, 4), occasions=7)),
    "unmatched moments": partial(random_intercepts, "kenward-roger", UNMATCHED, says="No F has the two moments"),
    "random slopes": random_slopes,
    "growth": growth,
}
for method in ("kenward-roger", "reml"):
    CASES[f"{method} with random intercepts"] = partial(random_intercepts, method)
    CASES[f"{method} with an unstructured covariance"] = partial(visits, "unstructured", method)
    CASES[f"{method} comparisons"] = partial(comparisons, method, "tukey" if method == "kenward-roger" else "scheffe")
for structure in ("compound", "ar1", "toeplitz"):
    CASES[f"kenward-roger with {structure}"] = partial(visits, structure, "kenward-roger")
for relation in ("=", "<=", ">="):
    CASES[f"likelihood ratio for {relation}"] = partial(likelihood_ratio, relation)
