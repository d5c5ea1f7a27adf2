"""Functions of columns: the point at which means are taken, and estimates on other scales."""

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from designs import grid
from scipy import special, stats

import symanova as sa

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({**grid(g=3, id=8), "x": RNG.uniform(1, 9, 24), "y": RNG.uniform(20, 60, 24)})


def means(*call, **options):
    return [mean.estimate for mean in sa.compare(*call, term="g", **options).means]


@pytest.mark.parametrize("in_engine", [False, True])
@pytest.mark.parametrize("frame", [pd.DataFrame, pl.from_pandas, duckdb.from_df])
@pytest.mark.parametrize("lost", [{"y": np.nan, "x": 500}, {"g": np.nan, "x": 500}, {"x": 999}], ids=str)
def test_means_are_adjusted_to_the_mean_of_the_rows_that_are_kept(frame, lost, in_engine, monkeypatch):
    if in_engine:
        monkeypatch.setattr("symanova._limits.KEPT_ROWS", 5)
    data = frame(pd.concat([DATA, DATA[:2].assign(**lost)], ignore_index=True))
    columns = np.column_stack([np.eye(3)[DATA.g], np.log(DATA.x) - np.log(DATA.x.mean())])
    expected = np.linalg.lstsq(columns, DATA.y, rcond=None)[0][:3]
    assert means("y ~ g + log(x)", data, missing="999" if len(lost) == 1 else None) == pytest.approx(expected)


@pytest.mark.parametrize("covariate", ["x", "log(x)"])
def test_dropped_subjects_are_left_out_of_a_covariates_mean(covariate):
    data = DATA.assign(x=DATA.id + 1.0)
    call = {"subject": "id", "covariates": "x"}
    found = means(f"y ~ g + {covariate}", data[:-1], drop_incomplete=True, **call)
    assert found == pytest.approx(means(f"y ~ g + {covariate}", data[data.id < 7], **call))


INVERSES = {
    "log(y - 2)": lambda m: np.exp(m) + 2,
    "log(100 - y)": lambda m: 100 - np.exp(m),
    "log(y/100)": lambda m: 100 * np.exp(m),
    "log1p(y)": np.expm1,
    "-log10(y)": lambda m: 10**-m,
    "2*log2(y^3)": lambda m: 2 ** (m / 6),
    "log(y/x)": np.exp,
    "sqrt(y)": np.square,
    "1/y": np.reciprocal,
    "I(y^2)": np.sqrt,
    "abs(y - 100)": lambda m: 100 - m,
    "asin(sqrt(y/100))": lambda m: 100 * np.sin(m) ** 2,
    "log(y/(100 - y))": lambda m: 100 / (1 + np.exp(-m)),
    "(y^0.3 - 1)/0.3": lambda m: (0.3 * m + 1) ** (1 / 0.3),
    "y + log(y)": lambda m: special.wrightomega(m),
    "scale(y)": lambda m: DATA.y.mean() + m * DATA.y.std(),
}
RATIOS = ("log(y/100)", "-log10(y)", "2*log2(y^3)", "log(y/x)")


@pytest.mark.parametrize("in_engine", [False, True])
@pytest.mark.parametrize("response", INVERSES)
def test_means_on_the_original_scale_equal_the_inverse_worked_by_hand(response, in_engine, monkeypatch):
    if in_engine:
        monkeypatch.setattr("symanova._limits.KEPT_ROWS", 5)
    found = sa.compare(f"{response} ~ g", pl.from_pandas(DATA) if in_engine else DATA)
    for mean in found.means:
        assert mean.original == pytest.approx(INVERSES[response](mean.estimate), rel=1e-10)
        assert mean.original_interval == pytest.approx(sorted(INVERSES[response](np.array(mean.interval))), rel=1e-10)
    row = found.comparisons[0]
    if response in RATIOS:
        assert row.ratio == pytest.approx(found.means[0].original / found.means[1].original)
        assert row.ratio_interval[0] < row.ratio < row.ratio_interval[1]
    else:
        assert row.ratio is None and "geometric" not in str(found)


@pytest.mark.parametrize(("response", "side", "end"), [("sqrt(y)", 0, 0), ("I(y^2)", 0, 0), ("1/y", 1, np.inf)])
def test_a_limit_that_the_function_never_reaches_is_the_end_of_its_branch(response, side, end):
    means = sa.compare(f"{response} ~ g", {"g": [*"aabbcc"], "y": [0.01, 0.02, 1, 90, 50, 60]}).means
    assert any(mean.interval[0] < 0 for mean in means)
    assert all(mean.original_interval[side] == end for mean in means if mean.interval[0] < 0)


@pytest.mark.parametrize("response", ["abs(y - 40)", "1/(y - 40)", "I((y - 40)^2)"])
def test_a_response_that_is_not_monotone_over_the_data_has_no_original_scale(response):
    found = sa.compare(f"{response} ~ g", DATA)
    assert found.means[0].original is None and "not monotone" in " ".join(found.notes)


@pytest.mark.parametrize("gap", [0, 5, 5000])
@pytest.mark.parametrize(("alternative", "side", "chance"), [("greater", 0, 0.95), ("less", 1, 0.05)])
def test_a_one_sided_standardized_interval_is_the_noncentral_t_bound(alternative, side, chance, gap):
    data = DATA.assign(y=DATA.y + gap * DATA.g)
    row = sa.compare("y ~ g", data, control=0, alternative=alternative, standardized=True).comparisons[0]
    assert np.isinf(row.standardized_interval[1 - side])
    noncentrality = row.standardized_interval[side] * row.statistic / row.standardized
    assert stats.nct.cdf(row.statistic, 21, noncentrality) == pytest.approx(chance, abs=1e-3)


COUNTS = {"g": [*"aaabbb"], "y": [0, 1, 3, 7, 12, 15], "x": [2, 3, 4, 2, 3, 4]}


@pytest.mark.parametrize(
    ("response", "forth", "back"),
    [
        ("sqrt(y)", np.sqrt, np.square),
        ("asin(sqrt(y/15))", lambda y: np.arcsin(np.sqrt(y / 15)), lambda mean: 15 * np.sin(mean) ** 2),
    ],
)
def test_data_may_reach_the_ends_of_the_functions_domain(response, forth, back):
    means = forth(np.reshape(COUNTS["y"], (2, 3))).mean(axis=1)
    assert [mean.original for mean in sa.compare(f"{response} ~ g", COUNTS).means] == pytest.approx(back(means))


def test_a_turn_close_to_one_end_of_the_data_is_seen():
    found = sa.compare("log(abs(y)) ~ g", COUNTS | {"y": [-1, -0.8, -0.9, 800, 900, 1000]})
    assert found.means[0].original is None and found.comparisons[0].ratio is None


def test_the_original_scale_of_a_quotient_is_named():
    assert "the expression in y and x" in " ".join(sa.compare("sqrt(y/x) ~ g", COUNTS).notes)
