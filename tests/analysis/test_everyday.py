"""Functions in formulas, checks and comparisons, against statsmodels, SciPy and simulation."""

import pickle

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from designs import grid
from scipy import linalg, stats
from statsmodels.stats.multitest import multipletests

import symanova as sa


@pytest.fixture
def d():
    rng, frame = np.random.default_rng(0), pd.DataFrame(grid(A=4, B=2, r=6)).drop([0, 1, 7, 30])
    frame = frame.assign(x=rng.uniform(1, 5, len(frame)), z=rng.normal(size=len(frame)))
    return frame.assign(y=np.exp(0.3 * frame.A + 0.2 * frame.x + 0.3 * rng.normal(size=len(frame))))


def drop(d, full, less):
    return smf.ols(less, d).fit().ssr - smf.ols(full, d).fit().ssr


@pytest.mark.parametrize(
    ("formula", "term", "full", "less"),
    [
        ("log(y + 1) ~ C(A, Sum) + np.sqrt(x)", "A", "np.log1p(y) ~ C(A) + np.sqrt(x)", "np.log1p(y) ~ np.sqrt(x)"),
        ("y/x ~ A + poly(z, 2)", "poly(z, 2)", "I(y/x) ~ C(A) + z + I(z**2)", "I(y/x) ~ C(A)"),
        ("y ~ B*poly(z, 2)", "B:poly(z, 2)", "y ~ C(B)*(z + I(z**2))", "y ~ C(B) + z + I(z**2)"),
        ("y ~ B*poly(z, 2)", "poly(z, 2)", "y ~ C(B) + z + I(z**2)", "y ~ C(B)"),
        ("y ~ x*z + I(x^2)", "x", "y ~ x + z + I(x**2)", "y ~ z + I(x**2)"),
        ("y ~ x*z*B", "x:z", "y ~ x*z + C(B)*(x + z)", "y ~ C(B)*(x + z)"),
        ("y ~ 0 + x + z", "x", "y ~ 0 + x + z", "y ~ 0 + z"),
        ("y ~ A + x - 1", "A", "y ~ C(A) + x", "y ~ 0 + x"),
        ("scale(y) ~ . - r - x - z", "A", "I(y/y.std()) ~ C(A) + C(B)", "I(y/y.std()) ~ C(B)"),
    ],
)
@pytest.mark.parametrize("engine", [lambda d: d, pl.from_pandas, duckdb.from_df])
def test_formulas_as_people_write_them(d, formula, term, full, less, engine):
    covariates = [x for x in "xz" if x in formula.partition("~")[2] and "." not in formula]
    table = sa.anova(formula, engine(d), covariates=covariates)
    assert table[term].ss == pytest.approx(drop(d, full, less)) and table.latex() and table.to_dict()


def test_a_value_outside_the_domain_names_its_row(d):
    for data in (d, pl.from_pandas(d)):
        with pytest.raises(sa.SymanovaError, match=rf"Row {np.argmax(d.z < 0) + 1}: log\(z\) has no value"):
            sa.anova("log(z) ~ A", data)


def test_a_column_named_like_a_function_is_still_nested_and_names_may_have_spaces(d):
    assert sa.anova("y ~ A + C(A)", d.rename(columns={"B": "C"}))[1].term == "C(A)"
    named = d.rename(columns={"y": "weight (kg)", "A": "Study group"})
    assert sa.anova("weight (kg) ~ Study group*B", named)[0].ss == sa.anova("y ~ A*B", d)[0].ss


def test_functions_follow_the_value_of_their_column(d):
    found = sa.compare("y ~ A + x + I(x^2)", d, covariates="x", at={"x": 2})
    expected = smf.ols("y ~ C(A) + x + I(x**2)", d).fit().predict(pd.DataFrame({"A": range(4), "x": 2}))
    assert [mean.estimate for mean in found.means] == pytest.approx(list(expected))


def test_a_saturated_screening_design_of_63_factors():
    signs, y = linalg.hadamard(64)[:, 1:], np.random.default_rng(0).normal(size=64)
    table = sa.anova("y ~ .", pd.DataFrame(signs).add_prefix("f").assign(y=y))
    assert [row.effect for row in table] == pytest.approx(signs.T @ y / 32) and table[0].pvalue is None
    assert (
        "Drop" in " ".join(table.notes) and table.plot().axes[0].get_xlabel() == "Half-normal quantile" and str(table)
    )


def test_residuals_and_checks(d, monkeypatch):
    d.loc[5, "y"] = np.nan
    fit = smf.ols("y ~ C(A)*x + C(B)", d).fit()
    for data in (d, pl.from_pandas(d).lazy()):
        table = sa.anova("y ~ A*x + B", data, covariates="x")
        assert table.residuals.dropna().to_numpy() == pytest.approx(fit.resid.to_numpy())
        assert table.checks.normality.pvalue == pytest.approx(stats.shapiro(fit.resid).pvalue)
        assert table.to_dict()["checks"]["normality"]["pvalue"] == table.checks.normality.pvalue
    monkeypatch.setattr("symanova._limits.KEPT_ROWS", 5)
    table = sa.anova("y ~ A*x + B", pl.from_pandas(d).lazy(), covariates="x")
    assert table.to_dict()["checks"]["normality"] is None
    assert table.residuals.to_numpy() == pytest.approx(fit.resid.to_numpy())
    monkeypatch.undo()
    table = pickle.loads(pickle.dumps(sa.anova("y ~ A*B", d)))
    assert table.fitted.index.equals(d.index) and np.isnan(table.fitted[5])
    assert table.checks.equal_variances.pvalue == pytest.approx(
        stats.levene(*(g for _, g in d.dropna().groupby(["A", "B"]).y)).pvalue
    )
    assert "Shapiro" in table.html() and len(table.plot("residuals").axes) == 2


def test_notes_come_when_they_matter_and_seldom_otherwise(d):
    rng = np.random.default_rng(1)

    def notes(y):
        return " ".join(sa.anova("y ~ A*B", d.assign(y=y)).notes)

    assert sum(bool(notes(rng.normal(4, 1, len(d)))) for _ in range(100)) <= 5
    assert "-99 in row 3" in notes(np.where(np.arange(len(d)) == 2, -99, d.y))
    assert "log(y)" in notes(np.exp(d.A + 0.5 * rng.normal(size=len(d))))
    assert "--variances unequal" in notes(rng.normal(size=len(d)) * np.where(d.A == 0, 6, 1))


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_dunnett_is_scipys(d, alternative):
    control, *others = (group.to_numpy() for _, group in d.groupby("A").y)
    peer = stats.dunnett(*others, control=control, alternative=alternative, rng=0)
    found = sa.compare("y ~ A", d, adjust="dunnett", alternative=alternative).comparisons
    assert [c.pvalue for c in found] == pytest.approx(peer.pvalue, abs=1e-3)
    assert np.transpose([c.interval for c in found]) == pytest.approx(np.array(peer.confidence_interval()), abs=0.02)


@pytest.mark.parametrize(
    "model",
    [{}, {"variances": "unequal"}, {"method": "bootstrap"}, {"method": "welch"}, {"random": "r"}, {"subject": "B:r"}],
)
def test_adjustments_under_every_model(d, model):
    def pvalues(adjust):
        found = sa.compare("y ~ A" + " + r" * ("random" in model), d, control=0, adjust=adjust, tol=1e-3, **model)
        return np.array([c.pvalue for c in found.comparisons])

    single = pvalues("none")
    for ours, theirs in {"bonferroni": "bonferroni", "sidak": "sidak", "fdr": "fdr_bh"}.items():
        assert pvalues(ours) == pytest.approx(multipletests(single, method=theirs)[1])
    assert (single <= (dunnett := pvalues("dunnett"))).all() and (dunnett <= pvalues("sidak") * 1.01).all()


def test_letters_ratios_trends_and_slopes(d):
    found = sa.compare("log(y) ~ A", d)
    letters = {mean.levels["A"]: set(mean.letters) for mean in found.means}
    assert all(
        (c.pvalue >= 0.05) == bool(set.intersection(*map(letters.get, c.contrast.split(" - "))))
        for c in found.comparisons
    )
    geometric = d.groupby("A").y.agg(stats.gmean)
    assert [m.original for m in found.means] == pytest.approx(list(geometric))
    assert found.comparisons[0].ratio == pytest.approx(geometric[0] / geometric[1]) and len(found.plot().axes) == 2
    trends = sa.compare("y ~ A", d.assign(A=2.0**d.A), contrast="trend").comparisons
    assert [c.estimate for c in trends] == pytest.approx(
        [np.polyfit([1, 2, 4, 8], d.groupby("A").y.mean(), k)[0] for k in (1, 2, 3)]
    )
    (slopes,) = sa.compare("y ~ B*x", d, covariates="x", slope="x").comparisons
    assert slopes.pvalue == pytest.approx(smf.ols("y ~ C(B)*x", d).fit().pvalues.iloc[-1])


def test_the_interval_of_a_standardized_difference_covers():
    rng, groups = np.random.default_rng(0), np.repeat([0, 1], [4, 7])
    found = (sa.compare("y ~ g", {"g": groups, "y": rng.normal(-1.0 * groups)}, standardized=True) for _ in range(200))
    assert (
        0.91 < np.mean([low < 1 < high for low, high in (f.comparisons[0].standardized_interval for f in found)]) < 0.99
    )


def test_a_one_sided_interval_that_holds_zero_is_drawn_across_it(d):
    found = sa.compare("y ~ A", d.assign(y=d.y + 10 * d.A), control=3, alternative="greater")
    drawn = [line.get_xdata() for line in found.plot().axes[0].lines if line.get_marker() == "|"]
    assert all(c.estimate < 0 for c in found.comparisons) and len(drawn) == 3
    assert all(low < 0 < high for low, high in drawn)
