"""Growth curves against exact tests and against Lin and Lee's formulas on the raw covariance matrices."""

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy import special, stats

import symanova as sa
from symanova._derivation.statistics.curves import equicorrelation_inverse

TEETH = pd.read_csv(sa.example("orthodont"))


def fitted(data=TEETH, formula="distance ~ age", **options):
    return sa.growth(formula, data, subject="Subject", **options)


def three_groups():
    rng, rows = np.random.default_rng(4), []
    for group, (n, times, sd) in {"a": (5, [0, 1, 3], 1), "b": (8, [0, 2, 3, 5], 2), "c": (4, [1, 2, 4], 0.7)}.items():
        for subject in range(n):
            level = rng.normal(ord(group) - 97, 1)
            rows += [(group, f"{group}{subject}", t, level + t + rng.normal(0, sd)) for t in times]
    return pd.DataFrame(rows, columns=["g", "Subject", "t", "y"])


def lin_and_lee(data, rows, rank, value=0, draws=60_000):
    """(3.18), which with all contrasts is (3.16)."""
    rng, estimates, parts, df = np.random.default_rng(0), [], [], []
    for _, own in data.groupby("g"):
        y = own.pivot(index="Subject", columns="t", values="y")
        x, (n, t), y = np.vander(y.columns, 2, increasing=True), y.shape, y.to_numpy()
        b, between = np.linalg.lstsq(x, y.mean(axis=0), rcond=None)[0], y.mean(axis=1) - y.mean()
        estimates += list(b)
        parts.append((x, n, t, ((y - x @ b - between[:, None]) ** 2).sum(), t * between @ between))
        df += [n * t - n - 1, n - 1]
    shares, covariance = rng.dirichlet(np.array(df) / 2, draws), np.zeros((draws, 6, 6))
    for i, (x, n, t, within, between) in enumerate(parts):
        small, large = within / shares[:, 2 * i, None, None], between / shares[:, 2 * i + 1, None, None]
        inverse = (np.eye(t) - (large - small) / (t * large)) / small
        covariance[:, 2 * i : 2 * i + 2, 2 * i : 2 * i + 2] = np.linalg.inv(x.T @ inverse @ x) / n
    gap = rows @ estimates - value
    return special.fdtrc(rank, sum(df), sum(df) / rank * (np.linalg.inv(rows @ covariance @ rows.T) @ gap @ gap)).mean()


def test_unequal_groups_with_their_own_times_follow_the_paper():
    data = three_groups()
    fit, pair = fitted(data, "y ~ t", group="g", variances="unequal"), np.kron([[1, 0, -1]], np.eye(2))
    every = np.kron([[1, 0, -1], [0, 1, -1]], np.eye(2))
    assert fit.equal_curves.pvalue == pytest.approx(lin_and_lee(data, every, 4), abs=2e-3)
    assert fit.parallel_curves.pvalue == pytest.approx(lin_and_lee(data, every[1::2], 2), abs=2e-3)
    assert fit.contrast({"a": 1, "c": -1}).pvalue == pytest.approx(lin_and_lee(data, pair, 4), abs=2e-3)
    assert fit.test(value=[0.5, 1], group="b").pvalue == pytest.approx(
        lin_and_lee(data, np.eye(6)[2:4], 2, [0.5, 1]), abs=2e-3
    )
    planned = fit.contrast({"a": 1, "c": -1}, adjust="none")
    assert planned.pvalue == pytest.approx(lin_and_lee(data, pair, 2), abs=2e-3)
    for step in (0.3, 1.5, 4):
        point = np.array(planned.estimates) + [step, -step / 4]  # noqa: RUF005
        assert planned.contains(point) == (lin_and_lee(data, pair, 2, point, 5000) >= 0.05)


def test_one_groups_slope_is_the_exact_t_test():
    fit, within = fitted(), sa.anova("distance ~ Subject + age", TEETH, covariates="age")["age"]
    slope = fit.coefficients[1]
    error = slope.estimate / within.statistic**0.5
    assert slope.estimate == pytest.approx(np.polyfit(TEETH.age, TEETH.distance, 1)[0])
    assert slope.pvalue == pytest.approx(within.pvalue, rel=1e-9, abs=0)
    assert slope.interval == pytest.approx(stats.t.interval(0.95, 80, slope.estimate, error))
    for alternative, tail in (("greater", stats.t.sf), ("less", stats.t.cdf)):
        assert fit.test(1, value=0.6, alternative=alternative).pvalue == pytest.approx(
            tail((slope.estimate - 0.6) / error, 80)
        )


def test_an_intercepts_interval_agrees_with_its_test():
    fit = fitted(group="Sex")
    assert [fit.test(0, value=end, group="Female").pvalue for end in fit.coefficients[0].interval] == pytest.approx(
        [0.05] * 2
    )


@pytest.mark.parametrize("variances", ["equal", "unequal"])
def test_degree_zero_is_the_one_way_test_on_subject_means(variances):
    means = TEETH.groupby(["Sex", "Subject"]).distance.mean().reset_index()
    expected = sa.anova("distance ~ Sex", means, variances=variances)["Sex"].pvalue
    assert fitted(group="Sex", degree=0, variances=variances).equal_curves.pvalue == pytest.approx(expected)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("variances", ["equal", "unequal"])
def test_a_single_time_gives_the_one_way_test_with_no_warning(variances):
    at_eight = TEETH.query("age == 8")
    expected = sa.anova("distance ~ Sex", at_eight, variances=variances)["Sex"].pvalue
    assert fitted(at_eight, group="Sex", degree=0, variances=variances).equal_curves.pvalue == pytest.approx(expected)


def test_calendar_years_and_ones_own_columns_change_nothing():
    plain = fitted(group="Sex", degree=3)
    years = fitted(TEETH.assign(age=TEETH.age + 2010), group="Sex", degree=3)
    own = fitted(TEETH.assign(b=TEETH.age**2, c=TEETH.age**3), "distance ~ age + b + c", group="Sex")
    for other in (years, own):
        for found in (
            lambda f: f.equal_curves.pvalue,
            lambda f: f.parallel_curves.pvalue,
            lambda f: f.coefficients[3].interval,
        ):
            assert found(other) == pytest.approx(found(plain), rel=1e-9)


def test_a_wide_table_gives_what_the_long_one_gives():
    wide = TEETH.pivot(index=["Subject", "Sex"], columns="age", values="distance").add_prefix("d_").reset_index()
    assert fitted(wide, group="Sex", wide=True).equal_curves.pvalue == pytest.approx(
        fitted(group="Sex").equal_curves.pvalue
    )


def test_the_symbolic_inverse_is_an_inverse():
    within, between, inverse = equicorrelation_inverse()
    values = dict(zip(sp.symbols("t rho sigma_sq_e sigma_sq_alpha"), (3, sp.Rational(1, 5), 2, 7), strict=True))
    found = inverse.subs(dict(zip(sp.symbols("lambda phi_sq"), (within, between), strict=True))).subs(values)
    matrix = found.coeff(sp.Symbol("I")) * sp.eye(3) + found.coeff(sp.Symbol("J")) * sp.ones(3)
    assert matrix * (sp.Rational(8, 5) * sp.eye(3) + sp.Rational(37, 5) * sp.ones(3)) == sp.eye(3)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (pd.concat([TEETH, TEETH.iloc[[5]]]), "'M02' has more than one row at time 10"),
        (TEETH.assign(Sex=TEETH.Sex.mask(TEETH.index == 5, "Female")), "'M02' is in two groups"),
    ],
)
def test_a_faulty_subject_is_named(data, words):
    with pytest.raises(sa.SymanovaError, match=words):
        fitted(data, group="Sex")


def test_incomplete_subjects_can_be_dropped():
    found = fitted(TEETH.drop(5), group="Sex", drop_incomplete=True)
    assert found.equal_curves.pvalue == fitted(TEETH[TEETH.Subject != "M02"], group="Sex").equal_curves.pvalue
    assert found.notes == ("Dropped 1 incomplete subject: M02.",)
