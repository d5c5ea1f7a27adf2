"""Files as people save them, and other libraries' frames, each against the clean table."""

import io
import re
import sys
import zipfile

import dask.dataframe as dd
import duckdb
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
import xlwt

import symanova as sa

FORMULA = "y ~ site*dose"
CLEAN = pd.DataFrame(
    {
        "site": ["Köln", "None"] * 6,
        "dose": [0.5, 0.5, 1, 1] * 3,
        "y": np.random.default_rng(0).uniform(900, 1400, 12).round(2),
    }
)
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")
GERMAN = CLEAN.to_csv(index=False, sep=";", decimal=",", lineterminator="\n")


def digest(data, formula=FORMULA, **options):
    table = sa.anova(formula, data, **options)
    return [cell.labels for cell in table.cells], pytest.approx([row.pvalue for row in table], rel=1e-9)


def same(data, **options):
    labels, pvalues = digest(data, **options)
    return (labels, pvalues.expected) == digest(CLEAN)


def grouped(marks):
    return CLEAN.assign(y=[f"{y:,.2f}".translate(str.maketrans(",.", marks)) for y in CLEAN.y])


SPELLINGS = {
    "bom": TEXT.encode("utf-8-sig"),
    "utf-16 with tabs": TEXT.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": TEXT.encode("utf-16-le"),
    "cp1252": TEXT.encode("cp1252"),
    "one stray byte": TEXT.encode().replace("ö".encode(), b"\xf6", 1),
    "decomposed accent": TEXT.replace("ö", "o\u0308", 1).encode(),
    "old mac lines": TEXT.replace("\n", "\r").encode(),
    "decimal commas": GERMAN.encode(),
    "quoted decimal commas": CLEAN.to_csv(index=False, decimal=",").encode(),
    "thousands with commas": grouped(",.").to_csv(index=False).encode(),
    "thousands with points": grouped(".,").to_csv(index=False, sep=";").encode(),
    "thousands with spaces": grouped("\xa0,").to_csv(index=False, sep=";").encode(),
    "title": f"Trial 7, y by site\nExported,2020\n\n{TEXT}".encode(),
    "sep line": f"sep=;\n{GERMAN}".encode(),
    "blank rows and columns": "".join(f",{line},\n,,,,\n" for line in TEXT.splitlines()).encode(),
    "stray spaces": TEXT.replace(",", " , ").encode(),
    "columns of spaces": CLEAN.to_string(index=False).encode(),
    "header case": TEXT.replace("site,dose", "Site,DOSE").encode(),
    "1 and 1.0": TEXT.replace(",1.0,", ",1,", 2).encode(),
    "missing values": (TEXT + "NA,1,3\nNone,,3\nNone,1,n/a\nNone,1,.\nNone,1,#N/A\nNone,1,-\n").encode(),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_text_file_reads_as_the_clean_one(spelling, tmp_path):
    (tmp_path / "data.csv").write_bytes(SPELLINGS[spelling])
    assert same(tmp_path / "data.csv")


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(GERMAN.encode("utf-16"))))
    assert same("-")


def test_a_code_page_can_be_stated():
    russian = TEXT.replace("Köln", "Тверь").encode("koi8-r")
    assert ("Тверь", "1") in digest(io.BytesIO(russian), encoding="koi8-r")[0]


def test_a_code_for_missing_values_can_be_stated():
    assert same(io.StringIO(TEXT + "None,1,-999\n"), missing="-999")


def write_xls(path, error=None):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data", cell_overwrite_ok=True)
    for (row, column), value in np.ndenumerate(np.vstack([CLEAN.columns, CLEAN.to_numpy()])):
        sheet.write(row + 2, column + 1, value)
    if error:
        sheet.row(4).set_cell_error(3, error)
    book.save(path)


CODED = CLEAN.assign(site=[1, 2] * 6)
WRITERS = {
    "xlsx": lambda path: CLEAN.to_excel(path, index=False, startrow=2),
    "ods": lambda path: CLEAN.to_excel(path, index=False, engine="odf"),
    "xls": write_xls,
    "parquet": CLEAN.to_parquet,
    "sav": lambda path: pyreadstat.write_sav(CODED, path, variable_value_labels={"site": {1: "Köln", 2: "None"}}),
    "dta": lambda path: pyreadstat.write_dta(CODED, path, variable_value_labels={"site": {1: "Köln", 2: "None"}}),
    "xpt": lambda path: pyreadstat.write_xport(CLEAN, path),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_other_formats_read_as_the_clean_table_and_a_damaged_one_is_refused(suffix, tmp_path):
    path = tmp_path / f"data.{suffix}"
    WRITERS[suffix](str(path))
    assert same(path)
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(sa.SymanovaError, match="Cannot read"):
        digest(path)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    WRITERS["sav"](str(tmp_path / "data.sav"))
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(sa.SymanovaError, match=r"symanova\[statfiles\]"):
        digest(tmp_path / "data.sav")


def test_sheets_are_chosen_or_asked_for_and_error_cells_are_reported(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        CLEAN.to_excel(book, sheet_name="good", index=False)
        CLEAN.to_excel(book, sheet_name="bad", index=False)
    book = openpyxl.load_workbook(path)
    book["bad"]["C4"] = "#DIV/0!"
    book.save(path)
    assert same(path, sheet="good") and same(path, sheet=1)
    with pytest.raises(sa.SymanovaError, match="--sheet"):
        digest(path)
    with pytest.raises(sa.SymanovaError, match="Row 4, column 'y': '#DIV/0!' is a spreadsheet error"):
        digest(path, sheet="bad")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "empty"),
        ("g,y\n", "no rows"),
        ('g,y\na,"1,234"\na,"2,345"\nb,"3,456"\nb,987\n', "--decimal"),
        ("g;y\na;1.234\na;2.345\nb;3.456\nb;987\n", "--decimal"),
        ("g;y\na;1,5\na;2,5\nb;3.5\nb;4,5\n", "Row 4, column 'y': '3.5' does not use the decimal mark"),
        ("g,y\na,1\na,2,5\nb,3\nb,4\n", "Row 3 has more fields"),
        ("g,y\n" + "a,1\nb,2\n" * 1500 + "a,2,5,7\n", "Row 3002 has more fields"),
        ("g,y,y\na,1,1\na,2,2\nb,3,3\n", "Columns 2 and 3 are both named 'y'"),
        ("g,y\na,1\na,2\nb,3\nb,5\nTotal,11\n", "Row 6, the last, is labelled as a total"),
        ("g,y\n,kg\na,1\na,2\nb,3\n", "Row 2, column 'y': 'kg'"),
        ("g,y\na,1\n#REF!,2\nb,3\n", "spreadsheet error"),
        ('g,y\na,1\n"a,2\nb,3\n', "never closed"),
    ],
    ids=lambda value: value[:30],
)
def test_a_doubtful_file_gets_a_message_that_names_the_cause(text, words):
    with pytest.raises(sa.SymanovaError, match=words):
        digest(io.StringIO(text), "y ~ g")


@pytest.mark.parametrize(("decimal", "mean"), [(".", 1234), (",", 1.234)])
def test_the_decimal_option_settles_a_doubtful_number(decimal, mean):
    text = 'g,y\na,"1,233"\na,"1,235"\nb,"3,456"\nb,987\n'
    assert sa.anova("y ~ g", io.StringIO(text), decimal=decimal).cells[0].mean == pytest.approx(mean)


def test_labels_that_differ_only_in_case_get_a_warning_that_names_both():
    notes = sa.anova(FORMULA, io.StringIO(TEXT.replace("Köln", "KÖLN", 1))).notes
    assert "'KÖLN' and 'Köln'" in notes[0]


@pytest.mark.parametrize(
    "text",
    ["brand,1,2,3\nA,6,0,5\nB,,7,8\nC,3,10,4\nD,0,5,0\n", "dose\\brand;A;B;C;D\n1;6;0;3;0\n2;0;7;10;5\n3;5;8;4;0\n"],
)
def test_a_grid_of_counts_gives_what_the_long_table_gives(text):
    grid, long = (
        sa.Design("brand*dose", counts=counts).hypothesis("brand")
        for counts in (io.StringIO(text), sa.example("searle_counts"))
    )
    assert (grid.cells, grid.matrix) == (long.cells, long.matrix)


def test_a_file_read_in_many_pieces_gives_the_same_table(tmp_path, monkeypatch):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(
        {
            "site": np.sort(rng.integers(0, 5, 5000)),
            "dose": rng.integers(0, 3, 5000),
            "y": rng.normal(1e9, 1, 5000).round(3),
        }
    )
    data.to_csv(tmp_path / "long.csv", index=False)
    monkeypatch.setattr("symanova._data.readers.delimited.PIECE", 1)
    assert digest(tmp_path / "long.csv")[1].expected == digest(data)[1]


ENGINES = {
    "polars": lambda d: pl.from_pandas(d, nan_to_null=False),
    "lazy polars": lambda d: pl.from_pandas(d).with_columns(pl.col("site").cast(pl.Categorical)).lazy(),
    "pyarrow": pa.Table.from_pandas,
    "duckdb": lambda d: duckdb.from_arrow(pa.Table.from_pandas(d)),
    "dask": lambda d: dd.from_pandas(d, npartitions=3),
}


@pytest.mark.parametrize("engine", ENGINES)
def test_other_engines_summarize_as_pandas_does_even_far_from_zero(engine, monkeypatch):
    data = CLEAN.assign(y=CLEAN.y + 1e13, x=np.arange(12.0) ** 2)
    data = pd.concat(
        [data, pd.DataFrame({"site": ["None", None], "dose": 1.0, "y": [np.nan, 1.0], "x": 0.0})], ignore_index=True
    )
    expected = digest(data), digest(data, "y ~ site + x", covariates="x")
    monkeypatch.setattr("symanova._limits.KEPT_ROWS", 10)
    monkeypatch.setattr("symanova._data.columns.Reader.pieces", lambda self: pytest.fail("the rows were fetched"))
    found = digest(ENGINES[engine](data)), digest(ENGINES[engine](data), "y ~ site + x", covariates="x")
    assert [(labels, pvalues.expected) for labels, pvalues in found] == list(expected)
    assert "Dropped 2 rows" in sa.anova(FORMULA, ENGINES[engine](data)).notes[0]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("kept", [10, 100])
def test_infinity_in_another_engine_is_refused(engine, kept, monkeypatch):
    monkeypatch.setattr("symanova._limits.KEPT_ROWS", kept)
    with pytest.raises(sa.SymanovaError, match="infinite"):
        digest(ENGINES[engine](CLEAN.assign(y=CLEAN.y.mask(CLEAN.index == 3, np.inf))))


def test_na_is_a_level_in_a_frame_and_missing_in_a_text_file():
    data = CLEAN.assign(site=["NA", "EU", "Asia"] * 4)
    text = data.to_csv(index=False)
    found = [
        sa.anova("y ~ site", source, **options)
        for source, options in ((data, {}), (io.StringIO(text), {}), (io.StringIO(text), {"missing": ""}))
    ]
    assert [table["site"].df for table in found] == [2, 1, 2]


def test_a_factor_called_n_is_not_taken_for_the_counts():
    design = sa.Design("N*P", counts={"N": [0, 0, 1, 1, 1], "P": [0, 1, 0, 1, 1]})
    assert list(design.hypothesis("N", type=1).matrix * 6) == [3, 3, -2, -4]


def test_labels_that_only_look_like_equal_numbers_stay_apart():
    labels = ["01", "1", "12345678901234567890", "12345678901234567891", "1E5", "10E4"]
    text = "g,y\n" + "".join(f"{label},{y}\n" for y, label in enumerate(labels * 2))
    assert {cell.labels[0] for cell in sa.anova("y ~ g", io.StringIO(text)).cells} == set(labels)
    assert "'1.1' and '1.10' are one level" in sa.anova("y ~ g", io.StringIO("g,y\n1.1,1\n1.10,2\n2,4\n")).notes[0]


def test_a_crosstab_is_a_grid_and_a_table_that_only_resembles_one_is_refused():
    table = pd.crosstab(CLEAN.site, CLEAN.dose)
    assert sa.Design("dose*site", counts=table).cells == sa.Design("dose*site", counts=CLEAN).cells
    for counts in (table.reset_index(drop=True), CLEAN.rename(columns={"dose": "dos"}).round()):
        with pytest.raises(sa.SymanovaError, match="Counts need the columns"):
            sa.Design("dose*site", counts=counts)


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_a_scale_whose_fourth_power_would_overflow_is_refused(scale):
    with pytest.raises(sa.SymanovaError, match="to work with"):
        digest(CLEAN.assign(y=CLEAN.y * scale))


def test_rows_above_the_header_are_mentioned_only_if_they_could_be_data():
    titled, doubtful = (sa.anova(FORMULA, io.StringIO(top + TEXT)).notes for top in ("Trial 7\n", "None,1,950\n"))
    assert titled == () and "rows above it were skipped" in doubtful[0]


def test_an_error_cell_in_an_old_excel_file_is_reported(tmp_path):
    write_xls(tmp_path / "error.xls", "#DIV/0!")
    with pytest.raises(sa.SymanovaError, match="Row 5, column 'y': '#DIV/0!'"):
        digest(tmp_path / "error.xls")


def test_an_error_cell_in_an_open_document_is_reported(tmp_path):
    CLEAN.assign(y=CLEAN.y.mask(CLEAN.index == 2, 777)).to_excel(tmp_path / "plain.ods", index=False, engine="odf")
    cell = b'<table:table-cell xmlns:calcext="urn:calcext" office:value-type="string" office:string-value="" '
    cell += b'calcext:value-type="error"><text:p>#DIV/0!</text:p></table:table-cell>'
    with zipfile.ZipFile(tmp_path / "plain.ods") as plain, zipfile.ZipFile(tmp_path / "error.ods", "w") as broken:
        for name in plain.namelist():
            broken.writestr(name, re.sub(rb'<table:table-cell[^>]*"777.*?</table:table-cell>', cell, plain.read(name)))
    with pytest.raises(sa.SymanovaError, match="Row 4, column 'y': '#DIV/0!'"):
        digest(tmp_path / "error.ods")


def test_an_integer_names_a_sheet_unless_it_numbers_one(tmp_path):
    with pd.ExcelWriter(tmp_path / "years.xlsx") as book:
        CLEAN.to_excel(book, sheet_name="2024", index=False)
        CLEAN.assign(y=CLEAN.y**2).to_excel(book, sheet_name="1", index=False)
    assert same(tmp_path / "years.xlsx", sheet=2024)
    assert same(tmp_path / "years.xlsx", sheet=1)
    assert not same(tmp_path / "years.xlsx", sheet="1")
