"""Functions of columns: the point at which means are taken, and estimates on other scales."""

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from designs import grid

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
