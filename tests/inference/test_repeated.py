"""Repeated measures: against afex, statsmodels, paired tests and dense matrices."""

from pathlib import Path

import dense
import numpy as np
import pandas as pd
import pytest
from designs import grid
from scipy import linalg, stats
from statsmodels.multivariate.manova import MANOVA

import symanova as sa

AFEX = pd.read_csv(Path(__file__).parents[1] / "peers" / "afex.csv")
OBK, TEETH, SLEEP, LOSS = (
    pd.read_csv(sa.example(n)) for n in ("obrien_kaiser", "orthodont", "sleepstudy", "weightloss")
)
GAPS = TEETH[(TEETH.index + 1) % 7 != 3]
MIXED = {"formula": "distance ~ Sex*age", "subject": "Subject", "type": 3}


def numbers(table):
    return np.array([(row.statistic, row.df_error, row.pvalue) for row in table])


@pytest.mark.parametrize("kind", [2, 3])
def test_complete_tables_equal_afex(kind):
    formula = "value ~ treatment*gender*phase*hour + Error(id/(phase*hour))"
    gg, hf = (sa.anova(formula, OBK, type=kind, correction=correction) for correction in (None, "hf"))
    for r in AFEX[AFEX.type == kind].itertuples():
        row = gg[r.term]
        found = row.statistic, row.df_error, row.pvalue, hf[r.term].pvalue, row.generalized_eta_squared
        assert found == pytest.approx((r.f, r.df, r.gg, r.hf, r.ges), rel=1e-6)


def test_multivariate_tests_equal_statsmodels_and_mauchly_equals_its_definition():
    row = sa.anova("wl ~ group*time", LOSS, wide=True)["group:time"]
    peer = MANOVA.from_formula("a + b ~ group", LOSS.assign(a=LOSS.wl1 - LOSS.wl2, b=LOSS.wl2 - LOSS.wl3))
    wanted = peer.mv_test()["group"]["stat"].to_numpy(float)
    found = [[t.value, t.df_numerator, t.df_error, t.statistic, t.pvalue] for t in vars(row.multivariate).values()]
    assert np.array(found)[[1, 0, 3]] == pytest.approx(wanted[[0, 1, 3]]) and found[2][0] == pytest.approx(wanted[2, 0])
    left = (LOSS.filter(like="wl") - LOSS.groupby("group").transform("mean")).to_numpy() @ linalg.helmert(3).T
    w = np.linalg.det(left.T @ left) / (np.trace(left.T @ left) / 2) ** 2
    assert (row.sphericity.w, row.sphericity.pvalue) == pytest.approx((w, w ** (30 / 2)))


def test_with_too_few_subjects_the_univariate_test_remains():
    table = sa.anova("Reaction ~ Days", SLEEP.head(50), subject="Subject")
    assert table[0].df_error > 4 and table[0].multivariate is table[0].sphericity.w is None
    assert "too few subjects" in table.notes[-1]


def test_an_uncorrected_f_gets_its_note_when_mauchlys_pvalue_underflows():
    data = pd.DataFrame(grid(s=400, t=3))
    data["y"] = np.random.default_rng(0).normal(size=len(data)) * np.where(data.t == 0, 100, 1)
    table = sa.anova("y ~ t", data, subject="s", correction="none")
    assert table["t"].sphericity.pvalue == 0
    assert any("Sphericity fails for t" in note for note in table.notes)


def test_a_contrast_within_subjects_is_a_paired_t_test():
    found = sa.compare("Reaction ~ Days", SLEEP, subject="Subject", control=0, adjust="none").comparisons[2]
    paired = stats.ttest_rel(*(SLEEP[SLEEP.Days == day].Reaction for day in (3, 0)))
    assert (found.pvalue, *found.interval) == pytest.approx((paired.pvalue, *paired.confidence_interval()))


def test_unequal_covariances_give_welchs_test_of_the_subjects_changes():
    two = TEETH[TEETH.age.isin([8, 14])]
    change = two.pivot(index=["Sex", "Subject"], columns="age", values="distance").diff(axis=1)[14]
    wanted = stats.ttest_ind(change["Male"], change["Female"], equal_var=False)
    for method in (None, "kenward-roger"):
        row = sa.anova(data=two, variances="unequal", method=method, **MIXED)["Sex:age"]
        assert (row.pvalue, row.df_error) == pytest.approx((wanted.pvalue, wanted.df))


def test_complete_data_by_reml_give_hotellings_test():
    exact, fitted = sa.anova(data=TEETH, **MIXED), sa.anova(data=TEETH, covariance="unstructured", **MIXED)
    for term in ("age", "Sex:age"):
        wanted = exact[term].multivariate.hotelling
        assert (fitted[term].statistic, fitted[term].df_error) == pytest.approx((wanted.statistic, wanted.df_error))


def test_a_hypothesis_of_ones_own_equals_the_row_that_it_restates():
    table = sa.anova(data=TEETH, hypothesis="mean(age=8) = mean(age=10) = mean(age=12) = mean(age=14)", **MIXED)
    assert numbers(table)[3] == pytest.approx(numbers(table)[1])


SHAPES = {
    "compound": (lambda t, lag: np.where(lag, np.tanh(t[0]), 1), 1),
    "ar1": (lambda t, lag: np.tanh(t[0]) ** lag, 1),
    "toeplitz": (lambda t, lag: np.append(1, np.tanh(t))[lag], 3),
}


@pytest.mark.parametrize("by", [(), "age"])
@pytest.mark.parametrize("covariance", SHAPES)
def test_structured_fits_reach_the_dense_maximum(covariance, by):
    (shape, size), at = SHAPES[covariance], ((GAPS.age - 8) // 2).to_numpy()
    same, lag = dense.together(GAPS, "Subject"), abs(at - at[:, None])

    def matrix(t):
        sd = np.exp(t[size:][at * bool(by)])
        return same * shape(t[:size], lag) * np.outer(sd, sd)

    y, x = GAPS.distance.to_numpy(), dense.marks(GAPS, "Sex", "age")
    best = dense.best_log_likelihood(y, x, matrix, np.full(size + (4 if by else 1), 0.6))
    assert sa.anova(data=GAPS, covariance=covariance, variance_by=by, **MIXED).fit.log_likelihood == pytest.approx(best)


def test_missing_visits_and_a_changing_covariate_equal_dense_kenward_roger():
    data = GAPS.assign(x=np.random.default_rng(0).normal(size=len(GAPS)))
    table = sa.anova("distance ~ Sex*age + x", data, subject="Subject", covariates="x")
    at, same = dense.marks(data.assign(age=data.age + 10), "age"), dense.together(data, "Subject")
    parts = [
        same * (np.outer(at[:, i], at[:, j]) + (i != j) * np.outer(at[:, j], at[:, i]))
        for i in range(4)
        for j in range(i + 1)
    ]
    v, x = (
        same * (at @ np.array(table.fit.matrices[0].matrix) @ at.T),
        np.column_stack([dense.marks(data, "Sex", "age"), data.x]),
    )
    rows = dense.second_type(x, np.column_stack([at, dense.marks(data, "Sex"), data.x]), x[:, :8])
    wanted = dense.kenward_roger(data.distance.to_numpy(), x, v, parts, rows, observed=True)
    assert numbers(table)[2, :2] == pytest.approx(wanted, rel=1e-6) and "missing at random" in " ".join(table.notes)


def test_many_subjects_with_one_pattern_fit_as_the_dense_matrices_do():
    rng, data = (
        np.random.default_rng(2),
        pd.DataFrame(grid(id=60, t=3)).assign(g=lambda d: d.id % 2, site=lambda d: d.id % 5),
    )
    data["y"] = rng.normal(size=60)[data.id] + 2 * rng.normal(size=5)[data.site] + rng.normal(size=180) * (1 + data.t)
    data = data[(data.t < 2) | (data.id < 40)]
    table = sa.anova("y ~ g*t + (1|site)", data, subject="id")
    at, site = dense.marks(data, "t"), table.variance_parameters[0].estimate * dense.together(data, "site")
    v = site + dense.together(data, "id") * (at @ np.array(table.fit.matrices[0].matrix) @ at.T)
    assert table.fit.log_likelihood == pytest.approx(
        dense.log_likelihood(data.y.to_numpy(), dense.marks(data, "g", "t"), v)
    )


@pytest.mark.parametrize("options", [{}, {"within": "age"}, {"subject": "Sex:Subject"}])
@pytest.mark.parametrize("data", [TEETH, GAPS])
def test_labels_reused_across_groups_change_nothing(data, options):
    reused = data.assign(Subject=data.Subject.str[1:]).sample(frac=1, random_state=0)
    assert numbers(sa.anova(data=reused, **MIXED | options)) == pytest.approx(numbers(sa.anova(data=data, **MIXED)))


def test_trials_are_averaged_and_incomplete_subjects_are_dropped_only_on_request():
    table = sa.anova("value ~ treatment*phase", OBK, subject="id")
    means = OBK.groupby(["id", "treatment", "phase"], as_index=False).value.mean()
    assert numbers(table) == pytest.approx(numbers(sa.anova("value ~ treatment*phase", means, subject="id")))
    assert "(5) were averaged" in table.notes[-1]
    whole, dropped = (
        GAPS.groupby("Subject").filter(lambda d: len(d) == 4),
        sa.anova(data=GAPS, drop_incomplete=True, **MIXED),
    )
    assert (
        numbers(dropped) == pytest.approx(numbers(sa.anova(data=whole, **MIXED))) and "Dropped 16" in dropped.notes[-1]
    )


@pytest.mark.parametrize(
    ("names", "columns"),
    [("{phase}_{hour}", ()), ("value.{phase}.{hour}", ()), ("{phase}{hour}", ()), ("{hour}{phase}!", "named")],
)
def test_wide_tables_give_what_long_ones_give(names, columns):
    wide = OBK.pivot(index=["id", "treatment"], columns=["phase", "hour"], values="value")
    named = {names.format(phase=phase, hour=hour): (phase, hour) for phase, hour in wide.columns}
    wide = wide.set_axis(list(named), axis=1).reset_index()
    found = sa.anova("value ~ treatment*phase*hour", wide, wide=True, columns=columns and named)
    assert numbers(found) == pytest.approx(numbers(sa.anova("value ~ treatment*phase*hour", OBK, subject="id")))


def test_pre_and_post_are_found_and_other_names_are_asked_for():
    data = pd.DataFrame({"id": range(6), "pre": [1, 3, 2, 5, 4, 6], "post": [2, 5, 2, 8, 4, 9]})
    assert sa.anova("y ~ time", data, wide=True)[0].pvalue == pytest.approx(stats.ttest_rel(data.pre, data.post).pvalue)
    with pytest.raises(sa.SymanovaError, match="--columns"):
        sa.anova("y ~ time", data.set_axis(["id", "red", "blue"], axis=1), wide=True)


def test_an_error_term_that_leaves_out_a_factor_is_a_split_plot():
    found, wanted = (
        sa.anova(f"yield ~ Variety*nitro + {e}", sa.example("oats"))
        for e in ("Error(Block/Variety)", "(1|Block/Variety)")
    )
    assert numbers(found) == pytest.approx(numbers(wanted))


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (SLEEP.head(50).drop(3), {}, "Subject.*--covariance toeplitz, ar1 or compound"),
        (SLEEP, {"subject": None, "covariance": "ar1"}, "--subject"),
        (SLEEP, {"method": "bootstrap"}, "leave out 'method'"),
    ],
)
def test_what_cannot_be_done_is_explained(data, options, words):
    with pytest.raises(sa.SymanovaError, match=words):
        sa.anova("Reaction ~ Days", data, **{"subject": "Subject"} | options)


@pytest.mark.parametrize("shift", [0, 2000])
def test_growth_with_times_of_their_own_equals_the_mixed_model(shift):
    data = GAPS.assign(age=shift + GAPS.age + np.random.default_rng(0).uniform(-1, 1, len(GAPS)).round(2))
    fit = sa.growth("distance ~ age", data, subject="Subject", group="Sex")
    wanted = sa.anova("distance ~ Sex*age + (1|Subject)", data, covariates="age", method="reml")
    assert fit.parallel_curves.statistic == pytest.approx(wanted[2].statistic, rel=0.01)
    same = dense.together(data, "Subject")
    variance, correlation = (parameter.estimate for parameter in fit.variance_parameters)
    x = np.column_stack([own * t for own in dense.marks(data, "Sex").T for t in (1, data.age)])
    weighted = np.linalg.solve(variance * (correlation * same + (1 - correlation) * np.eye(len(x))), x).T
    assert [c.estimate for c in fit.coefficients] == pytest.approx(
        np.linalg.solve(weighted @ x, weighted @ data.distance)
    )
    assert len(fit.plot().axes[0].lines) > 27


def test_growth_with_slopes_equals_the_t_test_of_each_subjects_slope():
    slopes = [stats.linregress(own.Days, own.Reaction).slope for _, own in SLEEP.groupby("Subject")]
    fit = sa.growth("Reaction ~ Days", SLEEP, subject="Subject", covariance="slopes")
    assert fit.coefficients[1].interval == pytest.approx(tuple(stats.ttest_1samp(slopes, 0).confidence_interval()))


def test_a_failure_of_equal_correlation_is_noted_and_its_absence_is_not():
    noted = [sa.growth("Reaction ~ Days", data, subject="Subject") for data in (SLEEP, SLEEP.drop(3))]
    assert all("--covariance slopes" in fit.notes[-1] for fit in noted)
    assert "--subject Subject" in " ".join(sa.anova("Reaction ~ Days + (1|Subject)", SLEEP).notes)
    assert not sa.growth("distance ~ age", TEETH, subject="Subject", group="Sex").notes


@pytest.mark.parametrize("options", [{}, {"covariance": "unstructured"}])
def test_power_of_a_paired_plan_equals_the_noncentral_t(options):
    plan = {"t": [0, 1], "n": [12, 12], "mean": [0, 0.8], "sd": [1, 1.5]}
    row = sa.power("t", plan, subject="id", within="t", correlation=0.6, runs=800, **options).rows[0]
    exact = stats.ncf.sf(stats.f.isf(0.05, 1, 11), 1, 11, 12 * 0.8**2 / (1 + 2.25 - 1.8))
    assert abs(row.power - exact) < 3 * row.power_error and abs(row.size - 0.05) < 3 * row.size_error


def test_power_from_pilot_data_with_dropouts_holds_its_level():
    assert all(row.size < 0.1 for row in sa.power(data=GAPS, runs=150, **MIXED).rows)
    assert sa.power(data=TEETH, target=0.8, runs=500, **MIXED).rows[2].sample_plan.endswith("subjects")


def test_the_table_is_narrow_and_the_report_has_the_profiles():
    table = sa.anova("value ~ treatment*gender*phase*hour", OBK, subject="id")
    assert max(map(len, str(table).splitlines())) <= 100 and "comparisons within subjects" in table.html()
