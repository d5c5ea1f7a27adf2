"""Files as they really come: each gives the clean answer or a clear error."""

import gzip
import io
import json
import os
import subprocess
import sys
import zipfile
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
import xlwt
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import symanova as sa
from symanova import _limits


def table(seed):
    rng = np.random.default_rng(seed)
    groups = np.repeat(["low", "Average", "high", "N"], rng.integers(5, 9, 4))
    return pd.DataFrame({"g": groups, "y": rng.normal(50, 10, len(groups)).round(2)})


def means(data, **options):
    return {cell.labels[0]: (cell.n, round(cell.mean, 5)) for cell in sa.anova("y ~ g", data, **options).cells}


def zipped(text):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("inner/d.csv", text)
    return buffer.getvalue()


def workbook(d, engine):
    merged = d.set_index(["g", d.index])
    with pd.ExcelWriter(buffer := io.BytesIO(), engine=engine) as writer:
        merged.to_excel(writer, sheet_name="data")
        if engine == "openpyxl":
            d.assign(y=0).to_excel(writer, sheet_name="old")
            writer.sheets["old"].sheet_state = "hidden"
    return buffer.getvalue()


def csv(d, **options):
    return d.to_csv(index=False, **options)


FORMS = {
    "plain.csv": csv,
    "r.txt": lambda d: d.to_csv(sep=" ", index_label=False),
    "hash.csv": lambda d: "# " + csv(d),
    "joined.csv": lambda d: csv(d[:7]) + "\ufeff" + csv(d[7:]),
    "survey.csv": lambda d: (
        'g,y\nWhich?,Score\n"{""ImportId"":""Q1""}","{""ImportId"":""Q2""}"\n' + csv(d, header=False)
    ),
    "table.md": lambda d: "| g | y |\n|:--|--:|\n" + "".join(f"| {g} | {y} |\n" for g, y in d.to_numpy()),
    "percent.csv": lambda d: csv(d.assign(y=d.y.map("{}%".format))),
    "money.csv": lambda d: csv(d.assign(y=d.y.map("${:,.2f}".format))),
    "section.csv": lambda d: "sep=§\n" + csv(d, sep="§"),
    "d.csv.gz": lambda d: gzip.compress(csv(d).encode()),
    "d.zip": lambda d: zipped(csv(d)),
    "d.json": lambda d: d.to_json(orient="records"),
    "d.jsonl": lambda d: d.to_json(orient="records", lines=True),
    "d.feather": lambda d: pl.from_pandas(d).write_ipc(None).getvalue(),
    "merged.xlsx": lambda d: workbook(d, "openpyxl"),
    "merged.ods": lambda d: workbook(d, "odf"),
}


def footer(**labels):
    return lambda d: pd.concat(
        [d, pd.DataFrame({"g": list(labels), "y": d.y.agg(list(labels.values())).round(2).to_numpy()})],
        ignore_index=True,
    )


def subtotals(label):
    return lambda d: pd.concat(
        [
            pd.concat([own, pd.DataFrame({"g": [label.format(g)], "y": round(own.y.mean(), 2)})])
            for g, own in d.groupby("g", sort=False)
        ],
        ignore_index=True,
    )


DAMAGE = {
    "footer": footer(Mean="mean", SD="std", Count="count"),
    "one footer": footer(StDev="std"),
    "foreign footer": footer(Mittelwert="mean"),
    "subtotals": subtotals("Mean"),
    "named subtotals": subtotals("{} mean"),
    "foreign subtotals": subtotals("Moyenne"),
    "unmarked subtotals": subtotals("{}"),
}


def written(folder, name, d, keep=1.0):
    content = FORMS[name](d)
    content = content if isinstance(content, bytes) else content.encode()
    (path := folder / name).write_bytes(content[: int(keep * len(content))])
    return path


@pytest.mark.parametrize("name", FORMS)
@settings(max_examples=7, phases=[Phase.generate])
@given(seed=st.integers(0, 10**6), damage=st.sampled_from(list(DAMAGE)))
def test_every_form_gives_the_clean_answer_or_a_clear_error(tmp_path_factory, name, seed, damage):
    d, folder = table(seed), tmp_path_factory.mktemp("forms")
    assert means(written(folder, name, d)) == {g: (len(y), round(y.mean(), 5)) for g, y in d.groupby("g").y}
    with pytest.raises(sa.SymanovaError, match="sums up the rows above"):
        means(written(folder, name, DAMAGE[damage](d)))
    if name.endswith(("gz", "zip", "json", "feather", "xlsx", "ods")):
        with pytest.raises(sa.SymanovaError, match="Cannot"):
            means(written(folder, name, d, 0.7))


def test_levels_named_like_summaries_still_work():
    rng = np.random.default_rng(0)
    for _ in range(100):
        assert len(means({"g": np.repeat(["Low", "Max", "Average"], 4), "y": rng.integers(1, 6, 12)})) == 3
    assert "Warning" in sa.anova("y ~ g", {"g": [*"aaabbb", "SD"], "y": [1, 2, 3, 4, 5, 7, 9]}).notes[0]


def test_blank_labels_need_fill_down():
    d = table(0)
    text = csv(d.assign(g=d.g.mask(d.g.duplicated())))
    with pytest.raises(sa.SymanovaError, match="--fill-down g"):
        means(io.StringIO(text))
    assert means(io.StringIO(text), fill_down="g") == means(d)


def test_other_containers_in_python():
    d = table(0)
    arrow = pa.table(pl.from_pandas(d).with_columns(c=pl.col("g").cast(pl.Categorical)))
    twice = pa.table([*arrow.columns[:2], arrow["g"], arrow["g"]], names=list("gyzz"))
    for data in (
        d.to_dict("records"),
        d.to_records(),
        arrow,
        arrow.select(["c", "y"]).rename_columns(["g", "y"]),
        twice,
    ):
        assert means(data) == means(d)
    with pytest.raises(sa.SymanovaError, match="No row is complete"):
        means(pa.table({"g": [None] * 3, "y": [1.0, 2, 3]}))


def test_single_precision():
    d = pd.DataFrame({"g": [0.1] * 3 + [0.2] * 2, "y": [1, 2, 99.9, 4, 6]}, dtype="float32")
    for data in (d, pl.from_pandas(d), d.astype(float)):
        assert means(data, missing=["99.9"]) == {"0.1": (2, 1.5), "0.2": (2, 5)}


def test_tiny_numbers_keep_their_digits():
    cells = sa.anova(
        "y ~ g", io.StringIO("g,y\na,0.00000000000012345678\nb,0.0000000000002\nb,0.0000000000003\n")
    ).cells
    assert cells[0].mean == pytest.approx(1.2345678e-13, rel=1e-12, abs=0)


def test_value_labels_neither_merge_nor_hide_levels(tmp_path):
    d, path = pd.DataFrame({"g": np.repeat([1.0, 2, 3, 4, 9], 2), "y": np.arange(10.0) ** 2}), tmp_path / "d.sav"
    pyreadstat.write_sav(d, path, variable_value_labels={"g": {1: "2", 3: "", 4: "NA", 9: "Refused"}})
    assert list(means(path, missing=["9"])) == ["2 (1)", "2", "3", "NA"] and len(means(path)) == 5


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_an_encoding_rescues_value_labels(tmp_path, kind):
    d, path = pd.DataFrame({"g": np.int32([1, 1, 2, 2]), "y": [1.0, 2, 4, 7]}), tmp_path / f"d.{kind}"
    getattr(pyreadstat, f"write_{kind}")(d, path, variable_value_labels={"g": {1: "cafXs", 2: "b"}})
    path.write_bytes(path.read_bytes().replace(b"cafXs", b"caf\xe9s"))
    assert "cafés" in means(path, encoding="latin-1")
    pyreadstat.write_por(d, tmp_path / "d.por")
    assert len(means(tmp_path / "d.por", encoding="cp1252")) == 2
    assert (
        sa.anova("y ~ g", tmp_path / "d.por", encoding="cp1252").notes[0].startswith("Warning: the option 'encoding'")
    )


def test_sas_value_labels_come_from_the_catalogue(tmp_path, monkeypatch):
    d = pd.DataFrame({"g": [1.0, 1, 2, 2], "y": [1.0, 2, 4, 7]})
    about = SimpleNamespace(column_names=["g", "y"], original_variable_types={"g": "SEX8.", "y": None}, number_rows=4)
    monkeypatch.setattr(pyreadstat, "read_sas7bdat", lambda *a, **k: (d, about))
    monkeypatch.setattr(
        pyreadstat, "read_sas7bcat", lambda *a: (None, SimpleNamespace(value_labels={"SEX": {1.0: "f", 2.0: "m"}}))
    )
    for name in ("d.sas7bdat", "formats.sas7bcat"):
        (tmp_path / name).write_bytes(b"\0")
    assert list(means(tmp_path / "d.sas7bdat")) == ["f", "m"]


def test_durations_do_not_wrap(tmp_path):
    d = pd.DataFrame({"g": [0.0, 0, 86400, 86400], "y": [60.0, 120, 90000, 90060]})
    pyreadstat.write_sav(d, tmp_path / "d.sav", variable_format={"g": "TIME8", "y": "TIME8"})
    pyreadstat.write_xport(d, tmp_path / "d.xpt", variable_format={"g": "TIME8", "y": "TIME8"})
    for path in tmp_path.iterdir():
        assert means(path) == {"00:00:00": (2, 90), "24:00:00": (2, 90030)}
    assert list(means(d.apply(pd.to_timedelta, unit="s")).values()) == [(2, 90), (2, 90030)]


def test_a_truncated_workbook_and_an_unused_new_error(tmp_path):
    sheet = (book := xlwt.Workbook()).add_sheet("a")
    for (row, column), value in np.ndenumerate(np.vstack([["g", "y"], table(0).to_numpy().repeat(9, axis=0)])):
        sheet.write(row, column, value)
    book.save(buffer := io.BytesIO())
    for size in range(8, len(buffer.getvalue()) // 2, 997):
        (tmp_path / "d.xls").write_bytes(buffer.getvalue()[:size])
        with pytest.raises(sa.SymanovaError):
            means(tmp_path / "d.xls")
    table(0).assign(z="#REF!").to_excel(buffer := io.BytesIO(), index=False)
    with zipfile.ZipFile(buffer) as old, zipfile.ZipFile(tmp_path / "d.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"#REF!", b"#SPILL!"))
    assert means(tmp_path / "d.xlsx") == means(table(0))


def test_unpacking_has_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(_limits, "UNPACKED", 50)
    with pytest.raises(sa.SymanovaError, match="when unpacked"):
        means(written(tmp_path, "d.zip", table(0)))


def test_a_foreign_environment():
    code = (
        "import symanova as s; t = s.anova('Wt ~ Mother', s.example('genotype')); "
        "print([t[0].hypothesis.matrix.rank(), t.html().count('<img')])"
    )
    env = os.environ | {"MPLBACKEND": "inline", "SYMPY_GROUND_TYPES": "python"}
    rank, pictures = json.loads(subprocess.check_output([sys.executable, "-c", code], env=env))
    assert rank == 3 and pictures > 1
