"""A wild value is named, with its row, by every command that reads measurements."""

import numpy as np
import pandas as pd
import pytest

import symanova as sa

CALLS = {
    "anova": ("moore", "conformity", lambda data: sa.anova("conformity ~ fcategory", data)),
    "compare": ("moore", "conformity", lambda data: sa.compare("conformity ~ fcategory", data)),
    "unequal": ("moore", "conformity", lambda data: sa.compare("conformity ~ fcategory", data, variances="unequal")),
    "components": ("pastes", "strength", lambda data: sa.components("strength ~ batch/cask", data, random="batch")),
    "reml": ("pastes", "strength", lambda data: sa.components("strength ~ (1|batch)", data, method="reml")),
    "repeated": ("orthodont", "distance", lambda data: sa.compare("distance ~ age", data, subject="Subject")),
    "growth": ("orthodont", "distance", lambda data: sa.growth("distance ~ age", data, subject="Subject", group="Sex")),
    "power": ("moore", "conformity", lambda data: sa.power("conformity ~ fcategory", data, runs=10)),
}


def wild(result):
    return [note for note in result.notes if "lies far from the model" in note]


@pytest.mark.parametrize("name", CALLS)
def test_a_code_for_no_value_is_named_and_clean_data_get_no_note(name):
    example, response, call = CALLS[name]
    data = pd.read_csv(sa.example(example))
    assert not wild(call(data))
    data.loc[6, response] = -999
    assert "-999 in row 7" in wild(call(data))[0]


def staggered(rng, spread):
    data = pd.DataFrame([(lot, part) for lot in range(12) for part in (0, 0, 1)], columns=["lot", "part"])
    return data.assign(y=rng.normal(size=36) + spread * rng.normal(size=12)[data.lot])


@pytest.mark.parametrize(("row", "error"), [(0, 30), (2, 9999)], ids=["less than lots differ", "alone in its class"])
def test_components_see_a_wild_value_at_any_stage(row, error):
    data = staggered(np.random.default_rng(1), 100)
    data.loc[row, "y"] += error
    assert f"in row {row + 1}" in wild(sa.components("y ~ lot/part", data, random="lot", tol=0.01))[0]
