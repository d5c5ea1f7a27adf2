"""Every kind of frame, file and stream gives what the pandas frame gives."""

import bz2
import io
import zipfile

import numpy as np
import pandas as pd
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
