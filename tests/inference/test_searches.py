"""Searches reach the right answer, or say that they did not."""

import dense
import numpy as np
import pandas as pd
import pytest
from designs import grid
from scipy import optimize, special, stats

import symanova as sa
from symanova._errors import ConvergenceError
from symanova._evaluation import engine, quadrature
from symanova._evaluation.integral import Integral
from symanova._inference.variances.equations import Spectrum

GAUGE = "y ~ (1|part) + (1|oper) + (1|part:oper)"
CRITICAL = stats.chi2.ppf(0.95, 1)


def gauge_study(seed, parts=10, operators=3, spreads=(1.5, 0.5, 0.3)):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(grid(part=parts, oper=operators, r=2))
    y = spreads[0] * rng.normal(size=parts)[data.part] + spreads[1] * rng.normal(size=operators)[data.oper]
    y += spreads[2] * rng.normal(size=(parts, operators))[data.part, data.oper]
    return data.assign(y=y + 0.3 * rng.normal(size=len(data)))


def balanced_deviance(data):
    """Twice the negative restricted log-likelihood, from the four mean squares, as a function of the variances."""
    rows = sa.components(GAUGE, data, tol=0.1).components
    df, ms = np.array([(row.df, row.ms) for row in rows]).T
    parts, operators = data.part.nunique(), data.oper.nunique()
    expectations = np.array([[2 * operators, 0, 2, 1], [0, 2 * parts, 2, 1], [0, 0, 2, 1], [0, 0, 0, 1]])
    return lambda variances: df @ (np.log(expectations @ variances) + ms / (expectations @ variances))


def least(deviance, variances_of, size):
    """From a start at which each variance in turn is the large one."""
    fits = (optimize.minimize(lambda t: deviance(variances_of(t**2)), start) for start in 0.3 + 5 * np.eye(size))
    return min(fit.fun for fit in fits)


def assert_is_limit(end, rise, bounds):
    assert rise < CRITICAL if end in bounds else rise == pytest.approx(CRITICAL, abs=5e-3)


@pytest.mark.parametrize(
    "study", [*((seed,) for seed in range(5)), *((seed, 2, 2, (0.1, 2, 0.1)) for seed in range(4))]
)
def test_profile_limits_of_variances_and_shares_equal_those_from_the_mean_squares(study):
    data = gauge_study(*study)
    deviance = balanced_deviance(data)
    best = least(deviance, np.asarray, 4)
    for k, component in enumerate(sa.components(GAUGE, data, method="reml").components):
        for end in component.interval:
            held = least(deviance, lambda others, k=k, end=end: np.insert(others, k, end), 3)
            assert_is_limit(end, held - best, [0])
        for end in component.share_interval:
            held = least(deviance, lambda others, k=k, end=end: np.insert(others, k, others.sum() * end / (1 - end)), 3)
            assert_is_limit(end, held - best, [0])


def test_profile_limits_of_a_sum_of_roots_equal_the_dense_profile():
    data = gauge_study(3, spreads=(1.5, 0.05, 0)).iloc[5:]
    fit = sa.components("y ~ (1|part) + (1|oper)", data, method="reml")
    parts = [dense.together(data, "part"), dense.together(data, "oper"), np.eye(len(data))]
    for end in fit.interval("sqrt(var(oper)) + sqrt(var(Residual))"):

        def covariance(t, end=end):
            return np.tensordot([t[0] ** 2, (end * np.sin(t[1]) ** 2) ** 2, (end * np.cos(t[1]) ** 2) ** 2], parts, 1)

        y, x = data.y.to_numpy(), np.ones((len(data), 1))
        held = max(dense.best_log_likelihood(y, x, covariance, [1, angle]) for angle in (0.05, 0.8))
        assert_is_limit(end, 2 * (fit.fit.log_likelihood - held), [])


def test_a_ratio_over_a_variance_of_zero_has_the_reciprocal_of_the_other_ratios_interval():
    fit = sa.components(GAUGE, gauge_study(1, spreads=(1.5, 0, 0.3)), method="reml")
    assert fit["oper"].estimate == 0
    upper = fit.interval("var(oper)/var(part)").interval[1]
    assert fit.interval("var(part)/var(oper)").interval == pytest.approx((1 / upper, np.inf))


@pytest.mark.parametrize(
    ("cap", "method"), [("likelihood.profiles._TRIALS", "reml"), ("variances.equations._STEPS", "generalized")]
)
def test_an_interval_whose_search_runs_out_of_steps_is_left_out_with_a_note(cap, method, monkeypatch):
    monkeypatch.setattr(f"symanova._inference.{cap}", 1)
    fit = sa.components(GAUGE, gauge_study(0).iloc[3:], method=method, gauge="part")
    assert fit["part"].interval is None and fit["part"].estimate > 0
    assert "did not converge" in str(fit) and "did not converge" in str(fit.interval("var(part)"))


@pytest.mark.parametrize("search", [engine.crossing, engine.near_crossing])
def test_a_crossing_that_cannot_be_bracketed_is_an_error(search):
    with pytest.raises(ConvergenceError):
        search(lambda x: 0.0, 0.5, 0.0, 1.0)


def test_a_quadrature_that_stops_short_says_so():
    jump = Integral(lambda u, z: (u[0] > 3).astype(float) / 2 + special.chdtrc(4, u[0]) / 2, np.array([4.0]), False)
    assert quadrature.integrate(jump).error > 1e-9
    assert not engine.expectation(jump, engine.Accuracy(1e-9)).converged
    assert engine.expectation(jump, engine.Accuracy(1e-3)).converged


def test_a_root_within_rounding_of_its_pole_has_converged():
    values = np.array([[2.66481218e8], [2.69689284e8], [2.82446638e8]])
    for first in np.linspace(0.001, 0.03, 30):
        equation = Spectrum(np.array([[first], [1.2], [0.04]]), values)
        assert equation.root(np.array([3.0])) == pytest.approx(first**2 / 3 - values[0], rel=1e-12)
