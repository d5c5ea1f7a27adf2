"""Every kind of frame, file and stream gives what the pandas frame gives."""

import bz2
import io
import subprocess
import sys
import zipfile

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pyreadstat
import pytest

import symanova as sa

DATA = pd.DataFrame({"g": ["none", "löw", "high"] * 4, "y": np.random.default_rng(0).normal(size=12).round(2)})


def cells(data, **options):
    return [(cell.labels[0], cell.n, round(cell.mean, 9)) for cell in sa.anova("y ~ g", data, **options).cells]


def test_a_labelled_missing_value_in_stata_is_missing(tmp_path):
    data = pd.DataFrame({"g": [1, 1, 2, 2, "a"], "y": [1.0, 2, 4, 7, 3]})
    labels = {"g": {1: "low", 2: "high", "a": "refused"}}
    pyreadstat.write_dta(data, tmp_path / "d.dta", variable_value_labels=labels, missing_user_values={"g": ["a"]})
    expected = [("low", 2, 1.5), ("high", 2, 5.5)]
    assert cells(tmp_path / "d.dta") == cells(io.BytesIO((tmp_path / "d.dta").read_bytes())) == expected


def test_packed_files_and_workbooks_are_told_apart_in_a_stream():
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("d.csv", DATA.to_csv())
    DATA.to_excel(workbook := io.BytesIO())
    for content in (packed.getvalue(), workbook.getvalue(), bz2.compress(DATA.to_csv().encode(), 1)):
        assert cells(io.BytesIO(content)) == cells(DATA)


def test_an_open_text_file_is_decoded_once(tmp_path):
    DATA.to_csv(path := tmp_path / "d.csv", encoding="cp1252")
    with path.open(encoding="cp1252") as file:
        assert cells(file, encoding="cp1252") == cells(DATA)
    with path.open(encoding="utf-8") as file, pytest.raises(sa.SymanovaError, match="opened as utf-8"):
        cells(file)


def saved(write, name):
    def save(table, folder):
        write(table, folder / name)
        return folder / name

    return save


def in_chunks(table, folder):
    return pa.concat_tables([table[:5], table[5:]])


def as_enum(table, folder):
    levels = ", ".join(f"'{level}'" for level in table["g"].chunk(0).dictionary.to_pylist())
    return duckdb.from_arrow(table).project(f"g::VARCHAR::ENUM({levels}) AS g, y")


FROM_ARROW = {
    "arrow": in_chunks,
    "parquet": saved(pa.parquet.write_table, "d.parquet"),
    "feather": saved(pa.feather.write_feather, "d.feather"),
}
DECLARING = FROM_ARROW | {
    "dask": lambda table, folder: dd.from_pandas(table.to_pandas(), npartitions=2),
    "dask from parquet": lambda table, folder: dd.read_parquet(FROM_ARROW["parquet"](table, folder)),
    "polars": lambda table, folder: pl.from_arrow(table).cast({"g": pl.Enum(["none", "löw", "high"])}),
    "duckdb": as_enum,
    "pandas on arrow": lambda table, folder: table.to_pandas(types_mapper=pd.ArrowDtype),
}


@pytest.mark.parametrize("kept", [5, 100], ids=["in the engine", "fetched"])
@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("kind", DECLARING)
def test_a_declared_order_of_levels_is_kept(kind, ordered, kept, tmp_path, monkeypatch):
    monkeypatch.setattr("symanova._limits.KEPT_ROWS", kept)
    data = DATA.assign(g=pd.Categorical(DATA.g, ["none", "löw", "high"], ordered))[::-1]
    found = DECLARING[kind](pa.Table.from_pandas(data, preserve_index=False), tmp_path)
    assert [row.contrast for row in sa.compare("y ~ g", found, adjust="dunnett").comparisons] == [
        "löw - none",
        "high - none",
    ]
    assert cells(found) == cells(data)


LONG = {"g": [123456789012345678, 123456789012345679] * 3 + [None], "y": [1.0, 2, 3, 5, 8, 13, 0]}
HOLDING = FROM_ARROW | {
    "dict": lambda table, folder: table.to_pydict(),
    "records": lambda table, folder: table.to_pylist(),
    "json": saved(lambda table, path: pl.from_arrow(table).write_json(path), "d.json"),
    "polars": lambda table, folder: pl.from_arrow(table),
    "duckdb": lambda table, folder: duckdb.from_arrow(table),
}


@pytest.mark.parametrize("kept", [5, 100], ids=["in the engine", "fetched"])
@pytest.mark.parametrize("kind", HOLDING)
def test_long_integer_labels_with_a_gap_stay_apart(kind, kept, tmp_path, monkeypatch):
    monkeypatch.setattr("symanova._limits.KEPT_ROWS", kept)
    found = cells(HOLDING[kind](pa.table(LONG), tmp_path))
    assert [cell[:2] for cell in found] == [("123456789012345678", 3), ("123456789012345679", 3)]


def test_long_labels_that_are_floats_already_get_a_warning():
    data = pd.DataFrame({"g": [1e17, 1e17, 2e17, 2e17], "y": [1, 2, 4, 7]})
    assert "may have merged" in sa.anova("y ~ g", data).notes[0]


def test_duckdb_needs_no_pyarrow():
    code = """
import sys
sys.modules["pyarrow"] = None
import duckdb, symanova as sa, symanova._limits as limits
rows = duckdb.sql("select case when i > 0 then i % 3 end g, (i * i % 7 + 1)::double y from range(13) t(i)")
for limits.KEPT_ROWS in (5, 100):
    print(sa.anova("log(y) ~ g", rows)[0].pvalue)
"""
    found = map(float, subprocess.check_output([sys.executable, "-c", code]).split())
    i = np.arange(1, 13)
    assert list(found) == pytest.approx([sa.anova("log(y) ~ g", {"g": i % 3, "y": i * i % 7 + 1})[0].pvalue] * 2)


@pytest.mark.parametrize("labels", [["Week 1", "Week 2", "Week 3", "Week 10"], ["v1", "v2", "v3", "v4"]], ids=str)
def test_categories_in_the_order_that_they_were_met_do_not_set_the_lags(labels):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.repeat(range(8), 4), "t": labels * 8, "y": rng.normal(size=32).cumsum()})
    data = data.sample(frac=1, random_state=3).reset_index(drop=True)
    frames = [dd.from_pandas(data, npartitions=16).astype({"t": "category"})]
    if "Week" in labels[0]:
        frames.append(pa.table(data).set_column(1, "t", pa.array(data.t).dictionary_encode()))
    expected, *found = (sa.anova("y ~ t", own, subject="id", covariance="ar1")[0].statistic for own in [data, *frames])
    assert found == pytest.approx([expected] * len(found))


def test_an_older_stata_file_is_told_in_a_stream():
    DATA.to_stata(stream := io.BytesIO(), version=114)
    assert cells(io.BytesIO(stream.getvalue())) == cells(DATA)
