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
"""What the deviance rises by at a 95% limit."""
RISE_TOLERANCE = 5e-3
"""It allows for the error of the general optimizers that serve as oracles here, and for that of the search itself."""
REPLICATES = 2


def gauge_study(seed, *, parts=10, operators=3, sd_part=1.5, sd_operator=0.5, sd_interaction=0.3, sd_error=0.3):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(grid(part=parts, oper=operators, r=REPLICATES))
    y = sd_part * rng.normal(size=parts)[data.part]
    y += sd_operator * rng.normal(size=operators)[data.oper]
    y += sd_interaction * rng.normal(size=(parts, operators))[data.part, data.oper]
    y += sd_error * rng.normal(size=len(data))
    return data.assign(y=y)


def balanced_deviance(data):
    """Twice the negative restricted log-likelihood, from the four mean squares, as a function of the variances."""
    rows = sa.components(GAUGE, data, tol=0.1).components
    df = np.array([row.df for row in rows])
    mean_squares = np.array([row.ms for row in rows])
    # A row for each mean square, and a column for each variance: part, oper, part:oper and the residual.
    coefficients = np.array(
        [
            [REPLICATES * data.oper.nunique(), 0, REPLICATES, 1],
            [0, REPLICATES * data.part.nunique(), REPLICATES, 1],
            [0, 0, REPLICATES, 1],
            [0, 0, 0, 1],
        ]
    )

    def deviance(variances):
        expectations = coefficients @ variances
        return df @ (np.log(expectations) + mean_squares / expectations)

    return deviance


def least_deviance(deviance, variances_of, free):
    """Over `free` variances, from which `variances_of` makes all four.

    There can be several minima, so it starts with each standard deviation in turn as the large one.
    """
    starts = 0.3 + 5 * np.eye(free)
    return min(optimize.minimize(lambda sd: deviance(variances_of(sd**2)), start).fun for start in starts)


def with_variance(place, variance):
    return lambda others: np.insert(others, place, variance)


def with_share(place, share):
    return lambda others: np.insert(others, place, others.sum() * share / (1 - share))


def assert_is_limit(end, rise):
    """A limit of 0 is the end of the range, which the deviance reaches before it has risen enough."""
    if end == 0:
        assert rise < CRITICAL
    else:
        assert rise == pytest.approx(CRITICAL, abs=RISE_TOLERANCE)


# With one df for each random term, the profile can have several peaks.
TINY_STUDY = {"parts": 2, "operators": 2, "sd_part": 0.1, "sd_operator": 2, "sd_interaction": 0.1}
STUDIES = [(seed, {}) for seed in range(5)] + [(seed, TINY_STUDY) for seed in range(4)]


@pytest.mark.parametrize(("seed", "design"), STUDIES)
def test_profile_limits_of_variances_and_shares_equal_those_from_the_mean_squares(seed, design):
    data = gauge_study(seed, **design)
    deviance = balanced_deviance(data)
    best = least_deviance(deviance, np.asarray, free=4)
    for place, component in enumerate(sa.components(GAUGE, data, method="reml").components):
        for end in component.interval:
            assert_is_limit(end, least_deviance(deviance, with_variance(place, end), free=3) - best)
        for end in component.share_interval:
            assert_is_limit(end, least_deviance(deviance, with_share(place, end), free=3) - best)


def test_profile_limits_of_a_sum_of_roots_equal_the_dense_profile():
    data = gauge_study(3, sd_operator=0.05, sd_interaction=0).iloc[5:]
    fit = sa.components("y ~ (1|part) + (1|oper)", data, method="reml")
    y = data.y.to_numpy()
    x = np.ones((len(data), 1))
    parts_of_v = [dense.together(data, "part"), dense.together(data, "oper"), np.eye(len(data))]
    for end in fit.interval("sqrt(var(oper)) + sqrt(var(Residual))"):

        def covariance(free, end=end):
            # The angle splits the sum between the two standard deviations.
            sd_part, angle = free
            sds = np.array([sd_part, end * np.sin(angle) ** 2, end * np.cos(angle) ** 2])
            return np.tensordot(sds**2, parts_of_v, 1)

        profile = max(dense.best_log_likelihood(y, x, covariance, [1, angle]) for angle in (0.05, 0.8))
        assert 2 * (fit.fit.log_likelihood - profile) == pytest.approx(CRITICAL, abs=RISE_TOLERANCE)


def test_a_ratio_over_a_variance_of_zero_has_the_reciprocal_of_the_other_ratios_interval():
    fit = sa.components(GAUGE, gauge_study(1, sd_operator=0), method="reml")
    assert fit["oper"].estimate == 0
    upper = fit.interval("var(oper)/var(part)").interval[1]
    assert fit.interval("var(part)/var(oper)").interval == pytest.approx((1 / upper, np.inf))


@pytest.mark.parametrize(
    ("cap", "method"), [("likelihood.profiles._TRIALS", "reml"), ("variances.equations._STEPS", "generalized")]
)
def test_an_interval_whose_search_runs_out_of_steps_is_left_out_with_a_note(cap, method, monkeypatch):
    monkeypatch.setattr(f"symanova._inference.{cap}", 1)
    fit = sa.components(GAUGE, gauge_study(0).iloc[3:], method=method, gauge="part")
    assert fit["part"].interval is None
    assert fit["part"].estimate > 0
    assert "did not converge" in str(fit)
    assert "did not converge" in str(fit.interval("var(part)"))


@pytest.mark.parametrize("search", [engine.crossing, engine.near_crossing])
def test_a_crossing_that_cannot_be_bracketed_is_an_error(search):
    with pytest.raises(ConvergenceError):
        search(lambda x: 0.0, 0.5, 0.0, 1.0)


def test_a_quadrature_that_stops_short_says_so():
    def with_a_jump(u, z):
        return (u[0] > 3).astype(float) / 2 + special.chdtrc(4, u[0]) / 2

    jump = Integral(with_a_jump, np.array([4.0]), False)
    assert quadrature.integrate(jump).error > 1e-9
    assert not engine.expectation(jump, engine.Accuracy(1e-9)).converged
    assert engine.expectation(jump, engine.Accuracy(1e-3)).converged


def test_a_root_within_rounding_of_its_pole_has_converged():
    # The values are so large beside the scores that the root and the nearest pole share nearly all their digits.
    values = np.array([[2.66481218e8], [2.69689284e8], [2.82446638e8]])
    for first in np.linspace(0.001, 0.03, 30):
        equation = Spectrum(np.array([[first], [1.2], [0.04]]), values)
        assert equation.root(np.array([3.0])) == pytest.approx(first**2 / 3 - values[0], rel=1e-12)
