"""Mixed models by REML: against R, exact theory and dense matrices."""

import pickle
from pathlib import Path

import dense
import numpy as np
import pandas as pd
import pytest
from designs import grid, seeds
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import symanova as sa

R = pd.read_csv(Path(__file__).parents[1] / "peers" / "lmertest.csv").fillna({"covariates": ""})
OATS, SPLIT = pd.read_csv(sa.example("oats")), "yield ~ Variety*nitro + (1|Block/Variety)"
SLEEP = pd.read_csv(sa.example("sleepstudy"))
KR = {"method": "kenward-roger"}


def gaps(name):
    data = pd.read_csv(sa.example(name))
    return data[(data.index + 1) % 7 != 3]


def numbers(table):
    return np.array([(row.statistic, row.df_error) for row in table])


@pytest.mark.parametrize(("key", "rows"), list(R.groupby(["data", "formula", "covariates"])))
def test_tables_likelihoods_and_predictions_equal_lmertest(key, rows):
    call = {"formula": key[1], "data": gaps(key[0]), "covariates": key[2] or (), "type": 3}
    adjusted, plain = sa.anova(**call, **KR), sa.anova(**call, method="reml")
    for r in rows.itertuples():
        assert (adjusted[r.term].statistic, adjusted[r.term].df_error) == pytest.approx((r.f, r.df), rel=1e-4)
        assert plain[r.term].statistic == pytest.approx(r.wald, rel=1e-4) and plain[r.term].ss is None
        assert np.isnan(r.satterthwaite) or plain[r.term].df_error == pytest.approx(r.satterthwaite, rel=1e-4)
    assert plain.fit.log_likelihood == pytest.approx(r.log_likelihood, abs=1e-6)
    assert max(effect.estimate for effect in plain.random_effects) == pytest.approx(r.largest_effect, rel=1e-4)


@pytest.mark.parametrize("method", ["kenward-roger", "reml"])
@pytest.mark.parametrize("blocks", [2, 6])
def test_balanced_data_give_the_exact_f(method, blocks):
    data = OATS[OATS.Block.isin(["I", "II", "III", "IV", "V", "VI"][:blocks])]
    data = data.assign(
        **{"yield": data["yield"] + 40 * (data.Block == "I") + 30 * ((data.Block == "I") & (data.Variety == "Victory"))}
    )
    assert numbers(sa.anova(SPLIT, data, method=method)) == pytest.approx(numbers(sa.anova(SPLIT, data))[:3], rel=1e-7)


def random_study(seed):
    rng, data = np.random.default_rng(seed), pd.DataFrame(grid(g=7, h=4, A=3, r=2))
    data = data[rng.random(len(data)) < 0.5].reset_index(drop=True)
    data["x"], size = rng.normal(size=len(data)), rng.choice([0.0, 1.0, 3.0], 4)
    effects = [rng.normal(size=28)[codes] for codes in (data.g, data.h, data.g * 3 + data.A)]
    data["y"] = (
        size[:3] @ effects + size[3] * rng.normal(size=7)[data.g] * data.x + rng.normal(size=len(data)) * (1 + data.A)
    )
    return data


def covariance_parts(data, random, by):
    x, g = data.x.to_numpy(), dense.together(data, "g")
    parts = {
        "(1|g) + (1|h)": [g, dense.together(data, "h")],
        "(1|g/A)": [g, dense.together(data, "g", "A")],
        "(1|g/A) + (1|h)": [g, dense.together(data, "g", "A"), dense.together(data, "h")],
        "(1|h) + (x||g)": [dense.together(data, "h"), g, g * np.outer(x, x)],
        "(1|g:A) + (x|g)": [dense.together(data, "g", "A"), g, g * np.outer(x, x), g * (x + x[:, None])],
        "(1|h:A:r) + (x|g)": [dense.together(data, "h", "A", "r"), g, g * np.outer(x, x), g * (x + x[:, None])],
    }[random]
    return parts + ([np.diag(own) for own in dense.marks(data, "A").T] if by else [np.eye(len(x))])


@pytest.mark.parametrize(
    "random", ["(1|g) + (1|h)", "(1|g/A)", "(1|g/A) + (1|h)", "(1|h) + (x||g)", "(1|g:A) + (x|g)", "(1|h:A:r) + (x|g)"]
)
@settings(max_examples=10)
@given(seeds, st.booleans())
def test_random_designs_equal_the_dense_oracle(random, seed, by):
    data = random_study(seed)
    table = sa.anova(f"y ~ A + x + {random}", data, covariates="x", variance_by="A" if by else ())
    parts, y, a = covariance_parts(data, random, by), data.y.to_numpy(), dense.marks(data, "A")
    x, theta = np.column_stack([a, data.x]), np.array([p.estimate for p in table.variance_parameters])
    v = np.tensordot(theta, parts, 1)
    assert table.fit.log_likelihood == pytest.approx(dense.log_likelihood(y, x, v), abs=1e-6)
    p = dense.projector(x, v)
    score = np.array([y @ p @ g @ p @ y - np.trace(p @ g) for g in parts])
    # At a maximum the score is orthogonal to the estimate, and no variance would gain by growing.
    assert abs(score @ theta) < 1e-5 and all(
        s < 1e-5 for s, q in zip(score, table.variance_parameters, strict=True) if q.kind == "variance"
    )
    if not any("too small" in note for note in table.notes):
        rows = dense.second_type(x, np.column_stack([np.ones(len(y)), data.x]), a)
        assert numbers(table)[0] == pytest.approx(dense.kenward_roger(y, x, v, parts, rows), rel=1e-6)


@pytest.mark.parametrize(("shift", "unit"), [(2000, 1), (0, 1e-6), (1.7e9, 86400)])
@pytest.mark.parametrize("method", ["kenward-roger", "reml"])
def test_order_labels_scales_and_origins_change_nothing(shift, unit, method):
    data, call = (
        gaps("sleepstudy"),
        {"formula": "Reaction ~ Days + (Days|Subject)", "covariates": "Days", "method": method},
    )
    moved = data.sample(frac=1, random_state=0)
    moved = moved.assign(Days=shift + unit * moved.Days, Reaction=1e9 - 1e3 * moved.Reaction, Subject=-moved.Subject)
    assert numbers(sa.anova(data=moved, **call)) == pytest.approx(numbers(sa.anova(data=data, **call)), rel=1e-6)


@pytest.mark.parametrize("size", [1e2, 1e4])
def test_a_huge_ratio_of_variances_still_gives_the_exact_f(size):
    rng, data = np.random.default_rng(0), pd.DataFrame(grid(g=6, h=5, A=2))
    data["y"] = size * (rng.normal(size=6)[data.g] + rng.normal(size=5)[data.h]) + rng.normal(size=60)
    found, exact = (numbers(sa.anova("y ~ A + (1|g) + (1|h)", data, **method))[0] for method in (KR, {}))
    assert found == pytest.approx(exact, rel=1e-4)


def test_a_variance_at_zero_is_noted_and_kept_by_kenward_roger():
    data = pd.DataFrame(grid(A=2, g=3, r=4))
    data["y"] = np.tile([1.0, -1, 2, -2], 6) + data.A + 0.01 * data.g
    adjusted, plain = (sa.anova("y ~ A + (1|A:g)", data, method=method) for method in ("kenward-roger", "reml"))
    assert (adjusted[0].df_error, plain[0].df_error) == pytest.approx((4, 22))
    assert adjusted.fit.boundary == ("g(A)",) and "estimated as 0" in adjusted.notes[0]


def test_a_correlation_of_one_is_noted():
    data = pd.DataFrame(grid(g=6, x=4))
    data["y"] = data.g * (1 + data.x) + np.tile([0.1, -0.1, -0.1, 0.1], 6)
    table = sa.anova("y ~ x + (x|g)", data, covariates="x")
    assert table.variance_parameters[2].correlation == pytest.approx(1) and "singular" in table.notes[0]


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("Reaction ~ Days + (1|Subject:Days) + (1|Subject)", KR, "tell apart.*Subject.*Residual"),
        ("Reaction ~ Days + (Days|Subject)", {}, "Subject.*name it in covariates"),
        ("Reaction ~ Subject*Days + (0 + Days|Subject)", {"covariates": "Days"}, "cannot identify.*Subject"),
        ("Reaction ~ Days + (1|Subject)", {"variance_by": "Reaction"}, "is a measurement"),
        ("Reaction ~ Days + (1|Subject)", {"restricted": True, **KR}, "leave out 'restricted'"),
    ],
)
def test_what_cannot_be_fitted_is_named(formula, options, words):
    with pytest.raises(sa.SymanovaError, match=words):
        sa.anova(formula, SLEEP, **options)


@pytest.mark.parametrize("options", [{"type": 1}, {"type": 4}, {"weights": "equal"}, {"type": 3, "weights": "counts"}])
@pytest.mark.parametrize("formula", ["yield ~ Variety*nitro", "yield ~ Variety*nitro + x"])
def test_with_no_random_term_every_hypothesis_has_its_classical_f(formula, options):
    data = gaps("oats").query("not (Variety == 'Victory' and nitro == 0)")
    data = data.assign(x=np.random.default_rng(0).normal(size=len(data)))
    call = {"covariates": "x" if " x" in formula else (), "hypothesis": "mean(Variety=Marvellous) = 100", **options}
    assert numbers(sa.anova(formula, data, **call, **KR)) == pytest.approx(numbers(sa.anova(formula, data, **call)))


def test_hypotheses_of_ones_own_weights_and_comparisons_agree_with_the_table():
    data = gaps("oats").assign(x=lambda d: np.random.default_rng(0).normal(size=len(d)))
    call = {"formula": SPLIT + " + x", "data": data, "covariates": "x"}
    own = ["mean(nitro=0) = mean(nitro=0.2) = mean(nitro=0.4) = mean(nitro=0.6)", "mean(nitro=0) = mean(nitro=0.2)"]
    third, compared = sa.anova(**call, type=3, hypothesis=own), sa.compare(**call, term="nitro", adjust="none")
    assert numbers(third)[[1, 1]] == pytest.approx(
        np.array([numbers(third)[4], numbers(sa.anova(**call, weights="equal"))[1]])
    )
    assert compared.comparisons[0].pvalue == pytest.approx(third[5].pvalue)
    assert pickle.loads(pickle.dumps(third)).to_dict() == third.to_dict()


def test_summaries_give_what_raw_rows_give():
    data = pd.read_csv(sa.example("machines_unbalanced"))
    cells = data.groupby(["machine", "person"]).rating.agg(n="count", mean="mean", sd="std").reset_index()
    formula = "rating ~ machine + (1|person/machine)"
    assert numbers(sa.anova(formula, cells, summary=True, **KR)) == pytest.approx(
        numbers(sa.anova(formula, data, **KR))
    )


def test_profile_intervals_and_tests_equal_dense_profiles():
    data = gaps("pastes")
    fit = sa.components("strength ~ (1|batch/cask)", data, method="reml")
    parts = [dense.together(data, "batch"), dense.together(data, "batch", "cask"), np.eye(len(data))]
    y, x = data.strength.to_numpy(), np.ones((len(data), 1))

    def fall(variances):
        best = dense.best_log_likelihood(y, x, lambda t: np.tensordot(variances(t**2), parts, 1), np.ones(2))
        return 2 * (fit.fit.log_likelihood - best)

    falls = [fall(lambda t, end=end: [t[0], end, t[1]]) for end in fit["cask"].interval]
    falls += [fall(lambda t, end=end: [t[0], end * t[1], t[1]]) for end in fit.interval("var(cask)/var(Residual)")]
    assert falls == pytest.approx([stats.chi2.ppf(0.95, 1)] * 4, rel=1e-4)
    zero = fall(lambda t: [0, *t])
    assert fit.test("var(batch) <= 0").pvalue == pytest.approx(stats.chi2.sf(zero, 1) / 2, rel=1e-4)
    assert (fit["batch"].interval[0] == 0) == (zero < 3.84)


@pytest.mark.parametrize("method", ["generalized", "bootstrap", "welch"])
def test_one_class_of_variance_for_the_tested_cells_gives_the_exact_f(method):
    data = pd.read_csv(sa.example("genotype"))
    own = "mean(Litter=A, Mother=A) = mean(Litter=A, Mother=B) = mean(Litter=A, Mother=I) = mean(Litter=A, Mother=J)"
    found = sa.anova("Wt ~ Litter*Mother", data, variance_by="Litter", method=method, hypothesis=own)[own]
    assert found.pvalue == pytest.approx(sa.anova("Wt ~ Mother", data[data.Litter == "A"])[0].pvalue, rel=5e-3)


def test_separate_slopes_with_unequal_variances_give_welchs_test_of_two_regressions():
    data = gaps("orthodont")
    fits = [stats.linregress(own.age, own.distance) for _, own in data.groupby("Sex")]
    variances, df = np.array([fit.stderr**2 for fit in fits]), data.groupby("Sex").size().to_numpy() - 2
    wanted = (fits[0].slope - fits[1].slope) ** 2 / variances.sum(), variances.sum() ** 2 / (variances**2 / df).sum()
    for method in ("welch", "kenward-roger"):
        table = sa.anova("distance ~ Sex*age", data, covariates="age", variances="unequal", method=method)
        assert numbers(table)[2] == pytest.approx(wanted)


def test_the_derivation_prints_the_covariance_in_every_format(cli):
    call = "anova", "Reaction ~ Days + (Days|Subject)", "example:sleepstudy", "--covariates", "Days", "--derivation"
    assert "V = Z[Subject] (I ⊗ Σ[Subject]) Z′[Subject] + σ²[Residual] I" in cli(*call)[1]
    assert "Predicted random effects" in cli(*call, "--format", "html")[1]


def test_power_of_a_mixed_plan_equals_the_noncentral_f():
    plan = {"g": list("aabb"), "t": [0, 1] * 2, "n": [1] * 4, "mean": [0, 0, 1.5, 1.5], "sd": [1] * 4}
    study = sa.power(
        "y ~ g*t + (1|g:id)", plan, levels={"id": 8}, true={"id": 2}, runs=600, method="classical,kenward-roger"
    )
    exact = stats.ncf.sf(stats.f.isf(0.05, 1, 14), 1, 14, 1.5**2 / (2 * 2.5 / 8))
    for row in study.rows[:2]:
        assert abs(row.power - exact) < 3 * row.power_error and abs(row.size - 0.05) < 3 * row.size_error


def test_power_with_a_covariate_equals_the_noncentral_f():
    call = {"formula": "strength ~ machine + diameter", "data": sa.example("fiber"), "covariates": "diameter"}
    row, noncentrality = sa.power(**call, runs=4000, target=0.8).rows[0], 2 * sa.anova(**call)[0].statistic
    assert abs(row.power - stats.ncf.sf(stats.f.isf(0.05, 2, 11), 2, 11, noncentrality)) < 3 * row.power_error
    assert 24 <= row.sample_size <= 36
