"""Options are declared once. One that is not used gets a warning, and a value that is never valid an error."""

import inspect
import typing

import numpy as np
import pandas as pd
import pytest

import symanova as sa
from symanova._notes import Kind
from symanova._request.declarations import options_of


@pytest.mark.parametrize("name", ["Design", "anova", "compare", "components", "growth", "power"])
def test_a_signature_spells_out_the_declared_options_and_their_defaults(name):
    parameters = inspect.signature(getattr(sa, name)).parameters.values()
    spelled_out = {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}
    declared = {option.name: option.default_for(name) for option in options_of(name)}
    if name == "growth":
        declared["subject"] = inspect.Parameter.empty
    assert spelled_out == declared


MOORE = {"formula": "conformity ~ fcategory", "data": sa.example("moore")}
SLOPES = {"formula": "distance ~ Sex*age", "data": sa.example("orthodont"), "covariates": "age", "slope": "age"}
VISITS = {"formula": "distance ~ age", "data": sa.example("orthodont"), "subject": "Subject"}
PLAN = {"formula": "g", "data": {"g": ["a", "b"], "n": [5, 5], "mean": [0, 1], "sd": [1, 1]}, "runs": 10}
NESTED = {
    "formula": "A",
    "random": "A",
    "levels": {"A": 4},
    "replicates": 2,
    "true": {"A": 1, "Residual": 1},
    "runs": 10,
}
PASTES = {"formula": "strength ~ (1|batch)", "data": sa.example("pastes")}
OF_LAYOUT = PASTES | {"true": {"batch": 1, "Residual": 1}, "test": "var(batch) <= 0", "runs": 10}
OF_CURVES = PLAN | {"formula": "y ~ g", "data": PLAN["data"] | {"g": [0, 1]}, "correlation": 0.5}
SLEEP = pd.read_csv(sa.example("sleepstudy"))
DAYS = {"formula": "Reaction ~ Days", "subject": "Subject"}


def unused(result):
    return [name for note in result.notes if note.kind is Kind.UNUSED_OPTION for name in note.about]


def without_notes(result):
    return {key: value for key, value in result.to_dict().items() if key not in ("notes", "correction", "variances")}


@pytest.mark.parametrize(
    ("command", "call", "option"),
    [
        ("anova", MOORE, {"ddof": 0}),
        ("anova", MOORE, {"correction": "hf"}),
        ("anova", MOORE, {"at": "mean"}),
        ("anova", MOORE, {"rng": 3}),
        ("anova", VISITS | {"covariance": "compound"}, {"correction": "hf"}),
        ("anova", DAYS | {"data": SLEEP[SLEEP.Days < 2]}, {"correction": "none"}),
        ("anova", MOORE | {"data": pd.read_csv(sa.example("moore"))}, {"sheet": "first"}),
        ("anova", MOORE | {"data": pd.read_csv(sa.example("moore"))}, {"encoding": "cp1252"}),
        ("anova", VISITS | {"formula": "distance ~ Sex", "within": "age"}, {"correction": "hf"}),
        ("anova", VISITS, {"variance_by": "age"}),
        ("compare", VISITS, {"correction": "hf"}),
        ("compare", MOORE, {"type": 3}),
        ("compare", SLOPES, {"at": {"age": 0}}),
        ("components", PASTES, {"tolerance": 1.0}),
        ("components", PASTES, {"subject": "cask"}),
        ("components", PASTES | {"method": "reml"}, {"tol": 0.01}),
        ("components", PASTES | {"method": "reml"}, {"variances": "unequal"}),
        ("growth", VISITS, {"adjust": "none"}),
        ("growth", VISITS, {"contrast": "pairwise"}),
        ("power", PLAN, {"degree": 3}),
        ("power", PLAN | {"method": "welch"}, {"tol": 0.01}),
        ("power", PLAN, {"test": "var(g) <= 0"}),
        ("power", PLAN, {"replicates": 3}),
        ("power", PLAN, {"covariance": "ar1"}),
        ("power", PLAN, {"restricted": True}),
        ("power", NESTED, {"covariance": "ar1"}),
        ("power", NESTED, {"variances": "unequal"}),
        ("power", NESTED, {"order": {"A": [4, 3, 2, 1]}}),
        ("power", OF_LAYOUT, {"variance_by": "cask"}),
        ("power", OF_CURVES, {"weights": "counts"}),
        ("power", VISITS | {"runs": 10}, {"true": {"Residual": 1}}),
        ("Design", {"formula": "A*B"}, {"restricted": True}),
        ("Design", {"formula": "A*B"}, {"decimal": ","}),
    ],
    ids=lambda value: value if isinstance(value, str) else ",".join(value),
)
def test_an_option_that_is_not_used_is_named_and_changes_nothing(command, call, option):
    plain = getattr(sa, command)(**call)
    result = getattr(sa, command)(**call, **option)
    assert (unused(plain), unused(result)) == ([], list(option))
    assert without_notes(result) == without_notes(plain)


@pytest.mark.parametrize(
    ("command", "call"),
    [
        ("anova", MOORE | {"type": 3, "variances": "unequal", "weights": "equal", "tol": 0.01, "rng": 1, "workers": 2}),
        ("anova", {"formula": "A/B", "data": sa.example("ananda"), "summary": True, "ddof": 0}),
        ("anova", VISITS | {"correction": "hf", "drop_incomplete": True, "encoding": "cp1252"}),
        ("compare", MOORE | {"adjust": "dunnett", "control": "low", "level": 0.9, "rng": 1}),
        ("compare", SLOPES | {"formula": "distance ~ Sex:age", "at": {"age": 8}}),
        ("growth", VISITS | {"group": "Sex", "contrast": "pairwise", "adjust": "none", "degree": 2, "tol": 0.01}),
        ("power", PLAN | {"method": "generalized", "tol": 0.01, "workers": 2}),
        ("power", PLAN | {"ddof": 0, "method": "welch", "type": 3, "rng": 1, "alpha": 0.1, "progress": False}),
    ],
)
def test_an_option_that_is_used_gets_no_warning(command, call):
    assert unused(getattr(sa, command)(**call)) == []


@pytest.mark.parametrize(
    "option",
    [
        {"covariance": "nonsense"},
        {"method": "nonsense"},
        {"correction": "GG"},
        {"degree": -1},
        {"ddof": 2},
        {"type": 5},
        {"at": 3},
        {"correlation": 2},
        {"encoding": "nonsense"},
    ],
    ids=str,
)
def test_a_value_that_is_never_valid_is_refused_where_it_would_not_be_used(option):
    with pytest.raises(sa.SymanovaError, match=next(iter(option))):
        sa.power(**NESTED, **option)


@pytest.mark.parametrize(
    ("arguments", "flag"),
    [
        (["--ddof", "1"], "--ddof"),
        (["--compare-types", "--variances", "unequal"], "--variances"),
        (["--derivation", "--format", "json"], "--derivation"),
    ],
)
def test_a_flag_that_is_not_used_is_named_on_standard_error(arguments, flag, cli):
    status, out, error = cli("anova", MOORE["formula"], "example:moore", *arguments)
    assert (status, bool(out)) == (0, True)
    assert error.startswith("symanova: Warning: ") and flag in error and error.count("\n") == 1


@pytest.mark.parametrize("function", [sa.anova, sa.compare, sa.components, sa.growth, sa.power])
def test_the_type_hints_of_a_public_function_can_be_read(function):
    assert typing.get_type_hints(function)["rng"] == int | np.random.Generator | None


@pytest.mark.parametrize("empty", [(), [], "", None, np.array([])], ids=repr)
def test_an_empty_list_of_names_is_not_given(empty):
    assert sa.power(**NESTED, test=empty, subject=empty, covariates=empty).to_dict() == sa.power(**NESTED).to_dict()


@pytest.mark.parametrize("off", [None, 0, np.False_], ids=repr)
def test_any_false_value_asks_for_no_power_curve(off):
    assert sa.power(**PLAN, curve=off).to_dict() == sa.power(**PLAN).to_dict()


OVER_TIME = {"t": [0, 1], "n": [5, 5], "mean": [0, 1], "sd": [1, 1]}


@pytest.mark.parametrize("option", [{"replicates": 0}, {"replicates": "r + 1"}, {"true": {"g": "much"}}], ids=str)
def test_a_size_or_a_variance_that_is_no_number_is_refused_in_a_study_that_would_not_use_it(option):
    with pytest.raises(sa.SymanovaError, match=next(iter(option))):
        sa.power("t", OVER_TIME, subject="id", within="t", correlation=0.5, **option)


def test_a_whole_number_of_replicates_may_be_a_float():
    assert str(sa.Design("A", replicates=2.0).ems()) == str(sa.Design("A", replicates=2).ems())


@pytest.mark.parametrize(("arguments", "is_unused"), [([], False), (["--compare-types"], True)])
def test_the_notes_say_when_there_is_nothing_to_derive(arguments, is_unused, cli):
    _, out, _ = cli("anova", MOORE["formula"], "example:moore", "--derivation", *arguments)
    assert ("--derivation was not used" in out) == is_unused
