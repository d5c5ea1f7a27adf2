"""Generalized tests of variance components: Weimann's test variables, and the pivots of any design."""

from functools import partial

import numpy as np
from printed import samples
from printed.arithmetic import DRAWS, assert_close, chi_squares, mean
from printed.recording import printed_by_command
from printed.samples import basis, columns, hat, marks, residual_maker
from printed.worksheet import Worksheet
from scipy import stats

import symanova as sa

NAMES = ["A", "B(A)", "Residual"]
BALANCED = samples.with_effects(samples.crossed(A=5, B=3, counts=(2, 2), effect=0.5), A=1).eval("y = y / 10")
"""Its variances are far below 1, so that a 0 or a 1 in the wrong place changes a p-value."""
UNBALANCED = samples.with_effects(samples.crossed(A=4, B=2, counts=(1, 4), effect=1.2), A=1.5)
LIMITS = 0.01
"""The relative tolerance of the chance outside an interval, whose limits are themselves found by simulation."""
HALVINGS = 30
"""Of a bracket of logarithms that is 40 wide, which leaves a root about seven digits."""


def by_name(values):
    return dict(zip(NAMES, values, strict=True)).get


class Strata:
    """What each term of A/B adds to those before it."""

    def __init__(self, data):
        self.y = data.y.to_numpy()[:, None]
        self.effects = [marks(data, "A"), marks(data, "AB"), np.eye(len(data))]
        earlier = [columns(data), *self.effects]
        self.bases = [basis(residual_maker(before) @ hat(z)) for before, z in zip(earlier, self.effects, strict=False)]
        self.df = np.array([b.shape[1] for b in self.bases])
        self.squares = np.array([((b.T @ self.y) ** 2).sum() for b in self.bases])
        self.expectations = np.array([[((b.T @ z) ** 2).sum() / b.shape[1] for z in self.effects] for b in self.bases])
        """Of the mean squares: a row for each, and a column for each component."""
        self.draws = chi_squares(self.df)


def _weimann_constants(multiples, isolated):
    """Of a claim whose signs are known."""
    ratios = multiples / multiples[isolated]
    return {"alpha[]": by_name(ratios), "beta[]": by_name(-ratios), "beta_0": 1 / multiples[isolated]}


def _expect_the_integral(sheet, strata):
    """Hold the other chi-squares fixed in each batch, and run the one that is integrated out over its quantiles."""
    (integrated,) = sheet.derivation.steps[-1].inline
    place = NAMES.index(integrated.indices[0].name)
    draws = [np.broadcast_to(draw[:, :1], draw.shape) for draw in strata.draws]
    quantiles = stats.chi2.ppf((np.arange(DRAWS) + 0.5) / DRAWS, strata.df[place])
    draws[place] = np.broadcast_to(quantiles[:, None, None], draws[place].shape)
    view = sheet.where({"U[]": by_name(draws)})
    chances = view.values("p")
    counted, smooth = chances if len(chances) == 2 else view.sides("Integrating out")
    assert np.abs(counted - smooth).max() <= 1 / DRAWS, "The smooth integrand is not the conditional chance."


def _weimann_sheet(derivation, strata, d, constant, more):
    """For the claim that compares d'sigma^2 with `constant`. The variances are made up, on its boundary."""
    anywhere = np.array([0.007, 0.013, 0.004])
    variances = anywhere.copy()
    first = np.flatnonzero(d)[0]
    variances[first] += (constant - d @ variances) / d[first]
    expected = strata.expectations @ variances
    given = more | {
        "sigma_sq[]": by_name(variances),
        "Mean(MS[])": by_name(expected),
        "s[]": by_name(strata.squares),
        "U[]": by_name(strata.draws),
        "S[]": by_name([value * draw for value, draw in zip(expected, strata.draws, strict=True)]),
    }
    sheet = Worksheet(derivation, given)
    sheet.where({"S[]": by_name(expected * strata.df), "U[]": by_name(strata.df)}).check_laws()
    off_the_boundary = {"sigma_sq[]": by_name(anywhere), "Mean(MS[])": by_name(strata.expectations @ anywhere)}
    sheet.where(off_the_boundary).check("In expected mean squares")
    _expect_the_integral(sheet, strata)
    sheet.expect("T", sheet.value("T"))
    as_observed, _ = sheet.where({"S[]": by_name(strata.squares)}).values("T")
    assert_close(as_observed, 1, "The observed test variable", sheet.tolerance)
    return sheet


def weimann(claim, d, constant, isolate=None):
    """With `isolate` the derivation is the design's, and the p-value must not depend on the choice."""
    test = sa.components("y ~ A/B", BALANCED, random="A,B").test(claim)
    strata = Strata(BALANCED)
    multiples = np.linalg.solve(strata.expectations.T, d)
    derivation = test.derivation()
    isolated = np.flatnonzero(np.abs(multiples) > 1e-9)[0]
    if isolate:
        design = sa.Design("A/B", random="A,B", levels={"A": 5, "B": 3}, replicates=2)
        derivation = design.test_variable(claim, isolate=isolate)
        isolated = NAMES.index(isolate)
    sheet = _weimann_sheet(derivation, strata, np.array(d), constant, _weimann_constants(multiples, isolated))
    assert 0.01 < test.pvalue < 0.99, "A simulation says little of such a p-value."
    assert f" {sheet.lines[0].relation} " in claim
    sheet.expect("p", test.pvalue, test.pvalue_error)
    yield sheet


def weimann_in_symbols():
    """The signs are left open, so the residual is on both sides of T, with constants that differ by its multiple."""
    d = np.array([1.5, -0.5, 0.4])
    derivation = sa.Design("A/B", random="A,B").test_variable("d1*var(A) + d2*var(B) + d3*var(Residual) <= c")
    test = sa.components("y ~ A/B", BALANCED, random="A,B").test("1.5*var(A) - 0.5*var(B) + 0.4*var(Residual) <= 0.02")
    strata = Strata(BALANCED)
    multiples = np.linalg.solve(strata.expectations.T, d)
    alpha = np.array([1, 0, d[2] / multiples[0]])
    symbols = {"a": 5, "b": 3, "n": 2, "c": 0.02, "d1": d[0], "d2": d[1], "d3": d[2], "beta_0": 1 / multiples[0]}
    symbols |= {"alpha[]": by_name(alpha), "beta[]": by_name(alpha - multiples / multiples[0])}
    sheet = _weimann_sheet(derivation, strata, d, 0.02, symbols)
    (divisor,) = sheet.mentioned("to be positive")
    assert_close(divisor, multiples[0], "The multiple of the isolated mean square", sheet.tolerance)
    sheet.expect("p", test.pvalue, test.pvalue_error)
    yield sheet


def certain_claim():
    test = sa.components("y ~ A/B", BALANCED, random="A,B").test("var(A) >= 0")
    sheet = Worksheet(test.derivation(), {"sigma_sq[]": {"A": 0}.get})
    sheet.expect_result(test.pvalue)
    yield sheet


def _solved(sheet, residual, spectrum, chi_square):
    """The root of the printed equation above the pole, by bisection, for every draw at once."""
    symbols = {
        "c[]": lambda i: residual[..., [i - 1], :],
        "lambda[]": lambda i: spectrum[..., [i - 1], :],
        "nu_k": residual.shape[-2],
        "U_k": chi_square,
    }
    pole = -spectrum.min(axis=-2, keepdims=True)
    logarithm = np.zeros_like(chi_square)
    for halving in range(HALVINGS):
        left, right = sheet.where(symbols | {"theta_k": pole + np.exp(logarithm)}).sides("Work backwards")
        logarithm += np.sign(left - right) * 10 / 2**halving
    return pole + np.exp(logarithm)


def _pivot(sheet, strata, k, later):
    """The draws of variance k, given those of the `later` ones, by the steps of the caption."""
    own = strata.bases[k]
    # The residual block is independent of the others, so only the random terms' blocks are conditioned on.
    blocks = np.hstack(strata.bases[k:-1])
    size = own.shape[1]
    loadings = [blocks.T @ z for z in strata.effects[k + 1 :]]
    covariance = sum(variance * (z @ z.T) for variance, z in zip(later, loadings, strict=True))
    slopes = np.linalg.solve(covariance[..., size:, size:], covariance[..., size:, :size]).mT
    known = covariance[..., :size, :size] - slopes @ covariance[..., size:, :size]
    residual = own.T @ strata.y - slopes @ (blocks[:, size:].T @ strata.y)
    view = sheet.where({"B_k": own.T, "Z_k": strata.effects[k], "M": known, "theta_k": 0.7})
    (at_some_variance,) = view.mentioned("Work backwards")
    loading = own.T @ strata.effects[k]
    assert_close(at_some_variance, known + 0.7 * loading @ loading.T, "The covariance of the residual")
    whiten = np.linalg.inv(np.linalg.cholesky(view.value("H")))
    spectrum, axes = np.linalg.eigh(whiten @ known @ whiten.T)
    return _solved(sheet, axes.mT @ whiten @ residual, spectrum[..., None], strata.draws[k])


def _expect_balanced_root(sheet):
    """Where H is a multiple of the identity, for made-up numbers."""
    residual = np.array([[1.0], [-2.0], [0.5]])
    symbols = {"h": 6, "lambda": 0.3, "S_k": (residual**2).sum(), "U_k": 1.9}
    root = _solved(sheet, residual / np.sqrt(6), np.full((3, 1), 0.3), np.full((1, 1), 1.9))
    sheet.where(symbols).expect("theta_k", root)


def _pivots(derivation, strata):
    """The sheet, and the draws of each component's pivot."""
    given = {"s[]": by_name(strata.squares), "U[]": by_name(strata.draws)}
    sheet = Worksheet(derivation, given, tolerance=1e-6)
    sheet.where({"U[]": by_name(strata.df)}).check_laws()
    _expect_balanced_root(sheet)
    pivots = sheet.values("sigma_sq[Residual]")[:1]
    for k in (1, 0):
        pivots.insert(0, _pivot(sheet, strata, k, pivots))
    return sheet, pivots


def _expect_limits(result, pivots):
    """Each limit that was not cut at 0 leaves its share of the pivot's draws outside."""
    outside = (1 - result.level) / 2
    for component, pivot in zip(result.components, pivots, strict=True):
        low, high = component.interval
        assert_close(mean(pivot > high), outside, f"The draws above the interval of {component.term}", LIMITS)
        if low > 0:
            assert_close(mean(pivot < low), outside, f"The draws below the interval of {component.term}", LIMITS)


def unbalanced_pivots():
    result = sa.components("y ~ A/B", UNBALANCED, random="A,B", method="generalized", level=0.8, tol=1e-3)
    test = result.test("var(A) <= 0.5*var(B) + 1")
    sheet, pivots = _pivots(test.derivation(), Strata(UNBALANCED))
    assert_close(mean(pivots[0] <= 0.5 * pivots[1] + 1), test.pvalue, "The p-value", error=test.pvalue_error)
    _expect_limits(result, pivots)
    yield sheet


def balanced_pivots():
    derivation = printed_by_command("Generalized pivots", "components", "y ~ A/B", BALANCED, "--random", "A,B")
    sheet, pivots = _pivots(derivation, Strata(BALANCED))
    for name, pivot in zip(NAMES, pivots, strict=True):
        sheet.expect(f"sigma_sq[{name}]", pivot)
    _expect_limits(sa.components("y ~ A/B", BALANCED, random="A,B", level=0.8), pivots)
    yield sheet


CASES = {
    "a variance is 0": partial(weimann, "var(A) <= 0", [1, 0, 0], 0),
    "at most": partial(weimann, "var(A) <= 2*var(B) + 0.01", [1, -2, 0], 0.01),
    "at least": partial(weimann, "var(A) + var(Residual) >= 0.04", [1, 0, 1], 0.04),
    "a negative constant": partial(weimann, "var(A) + 0.001 <= var(B)", [1, -1, 0], -0.001),
    "a negative multiple": partial(weimann, "var(B) <= var(A)", [-1, 1, 0], 0),
    "equal": partial(weimann, "var(A) = 3*var(B)", [1, -3, 0], 0),
    "equal, isolating another": partial(weimann, "var(A) = var(B) + 0.005", [1, -1, 0], 0.005, "B(A)"),
    "at most, isolating another": partial(weimann, "var(A) <= var(B) + 0.005", [1, -1, 0], 0.005, "B(A)"),
    "in symbols": weimann_in_symbols,
    "a certain claim": certain_claim,
    "unbalanced": unbalanced_pivots,
    "balanced": balanced_pivots,
}
