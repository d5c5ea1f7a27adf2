"""Every way out that the readers of files and frames recommend leads to an answer."""

import gzip
import io
import zipfile
from unittest import mock

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
from following import Case, assert_all_followed, with_limit

import symanova as sa

FILES = ["_data/**/*.py"]
Y = [41.3, 38.2, 44.9, 36.4, 47.1, 42.8, 39.5, 45.6, 35.7, 43.2, 48.4, 37.9]
GROUPS = [*"aaaabbbbcccc"]
CLEAN = pd.DataFrame({"g": GROUPS, "y": Y})
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")
ACCENTED = TEXT.replace("a", "Köln")
MEAN = round(np.mean(Y), 3)


def file(content, name="data.csv"):
    def write(folder):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder / name

    return write


def csv(labels, y=Y):
    return file(pd.DataFrame({"g": labels, "y": y}).to_csv(index=False))


def workbook(**sheets):
    content = io.BytesIO()
    with pd.ExcelWriter(content, engine="openpyxl") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False)
    return file(content.getvalue(), "data.xlsx")


def archive(*names):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as packed:
        for name in names:
            packed.writestr(name, TEXT)
    return file(content.getvalue(), "data.zip")


def spss_in_cp1252(folder):
    """Its header says UTF-8."""
    path = folder / "data.sav"
    pyreadstat.write_sav(CLEAN.replace("a", "Koln"), str(path))
    path.write_bytes(path.read_bytes().replace(b"Koln", "Köln".encode("cp1252")))
    return path


def stream(encoding):
    return lambda folder: io.TextIOWrapper(io.BytesIO(ACCENTED.encode("cp1252")), encoding)


def in_pieces_of_nine(**options):
    with mock.patch("symanova._data.readers.frames.PIECE", 9):
        return sa.anova(**options)


def case(says, data, *mended, command="anova", formula="y ~ g", chosen=None, **options):
    """`mended` are the data as each way out by hand would leave them."""
    by_hand = tuple({"data": better} for better in mended)
    return Case(says, command, {"formula": formula, "data": data, **options}, chosen or {}, by_hand)


OF_FILES = [
    case("Check the path", lambda folder: folder / "absent.csv", file(TEXT)),
    case("The data must be a path", 7, CLEAN),
    case("must be a flat list", {"g": GROUPS, "y": np.ones((12, 2))}, CLEAN),
    case("must all have the same length", {"g": GROUPS, "y": Y[1:]}, CLEAN),
    case("The file is empty", file(""), file(TEXT)),
    case("no rows of data below its header", file("g,y\n"), file(TEXT)),
    case("Mend the quotes", file(TEXT + '"c,40\n'), file(TEXT + '"c",40\n')),
    case(
        "more fields than the header",
        file(TEXT.replace(".", ",")),
        file(CLEAN.to_csv(index=False, decimal=",")),
        file(TEXT.replace(".", ",").replace("g,y", "g,y,tenths")),
    ),
    case("This is not a text table", file(bytes(range(9)) * 9), file(TEXT)),
    case("must hold one table", archive("one.csv", "two.csv"), file(TEXT)),
    case("Pack it again", file(gzip.compress(TEXT.encode())[:30]), archive("one.csv")),
    case("Unpack it yourself", archive("one.csv"), file(TEXT), command=with_limit(sa.anova, UNPACKED=10)),
    case("as JSON", file('[{"g": '), file(CLEAN.to_json(orient="records"))),
    case("Export it as records", file(CLEAN.to_json()), file(CLEAN.to_json(orient="records"))),
    case("as a .parquet file", file(b"PAR1", "data.parquet"), file(CLEAN.to_parquet(), "data.parquet")),
    case("Save it again, or as CSV", file(b"PK", "data.xlsx"), workbook(one=CLEAN), file(TEXT)),
    case("has no sheets", file(TEXT), sheet=1),
    case("There is no sheet", workbook(one=CLEAN), sheet="on", chosen={"sheet": "one"}),
    case("could each be meant", workbook(one=CLEAN, two=CLEAN), chosen={"sheet": 2}),
    case("The only sheet", workbook(one=pd.DataFrame()), workbook(one=CLEAN)),
    case("is empty. Choose another", workbook(one=pd.DataFrame(), two=CLEAN), sheet=1, chosen={"sheet": 2}),
]

ENCODINGS = [
    case("There is no encoding", file(TEXT), encoding="ansi!", chosen={"encoding": "cp1252"}),
    case("If labels look wrong", file(ACCENTED.encode("cp1252")), chosen={"encoding": "cp1252"}),
    case("is not valid", file(ACCENTED.encode("cp1252")), encoding="utf-8", chosen={"encoding": "cp1252"}),
    case("is marked as utf-16", file(TEXT.encode("utf-16")[:-1]), file(TEXT.encode("utf-16"))),
    case("is marked as utf-8", file(TEXT.encode("utf-8-sig") + b"\xf6,1"), file(TEXT), encoding="cp1252"),
    case("as a .sav file", spss_in_cp1252, chosen={"encoding": "cp1252"}),
    case("The file was opened as", stream("utf-8"), stream("cp1252"), file(ACCENTED.encode("cp1252"))),
]

VALUES = [
    case("The decimal mark must be", CLEAN, decimal=";"),
    case("or a thousands separator", csv(GROUPS, [f"{100 * y:,.0f}" for y in Y])),
    case(
        "does not use the decimal mark",
        CLEAN.astype(str),
        CLEAN.astype(str).replace(r"\.", ",", regex=True),
        decimal=",",
    ),
    case("is not a number", csv(GROUPS, ["lost", *Y[1:]]), CLEAN, CLEAN[1:]),
    case("'spilt' is not a number", csv(GROUPS, ["lost", "spilt", *Y[2:]]), missing="lost"),
    case("is a spreadsheet error", csv(GROUPS, ["#REF!", *Y[1:]]), CLEAN, csv(GROUPS, ["", *Y[1:]])),
    case("is infinite", CLEAN.replace(Y[0], np.inf), CLEAN, CLEAN[1:]),
    case(
        "Filter out its row",
        pl.from_pandas(CLEAN.replace(Y[0], np.inf)).lazy(),
        pl.from_pandas(CLEAN[1:]).lazy(),
        command=with_limit(sa.anova, KEPT_ROWS=5),
    ),
    case("holds lists", CLEAN.assign(g=[[label] for label in GROUPS]), CLEAN),
    case(
        "Write them all alike",
        CLEAN.assign(y=[*["40%", "42%", "45%"] * 3, 41, 44, 47]),
        CLEAN.assign(y=[f"{y}%" for y in Y]),
        command=in_pieces_of_nine,
    ),
]


MEASURED = CLEAN.assign(x=[1, 2, 3, 4] * 3)
GIVEN_ONCE = ["a", "", "", "", "b", "", "", "", "c", "", "", ""]
LABELS = [
    case("Rename one of them", file(CLEAN.assign(x=1).to_csv(index=False, header=["g", "y", "y"])), CLEAN),
    Case("used in two roles", "anova", {"formula": "y ~ g + G", "data": CLEAN}, by_hand=({"formula": "y ~ g"},)),
    case("spell them alike", CLEAN.replace("b", "A"), CLEAN.replace("b", "a")),
    case("Store them as text", CLEAN.assign(g=np.repeat([1e17, 2e17, 3e17], 4)), CLEAN),
    case("'null' is taken as a level", file(TEXT.replace("c", "null"))),
    case("they look like a whole group", file(TEXT.replace("c", "NA")), chosen={"missing": "n/a"}),
    case("only in the first row of each group", csv(GIVEN_ONCE), CLEAN),
    case("use --fill-down h", CLEAN.assign(g=GIVEN_ONCE, h=["u", "", "v", ""] * 3), formula="y ~ g + h", fill_down="g"),
    case(
        "Too many levels of 'x'",
        CLEAN.assign(x=np.arange(12) ** 2),
        command=with_limit(sa.anova, SUMMARIES=5),
        formula="y ~ g + x",
        chosen={"covariates": "x"},
    ),
    case(
        "Too many cells",
        MEASURED,
        command=with_limit(sa.anova, SUMMARIES=5),
        formula="y ~ g + x",
        chosen={"covariates": "x"},
    ),
]

SUBTOTALLED = pd.concat(
    [pd.concat([rows, pd.DataFrame({"g": [label], "y": [rows.y.sum()]})]) for label, rows in CLEAN.groupby("g")]
)
SUMMARY_ROWS = [
    case("is labelled as a total", csv([*GROUPS, "Total"], [*Y, 7]), CLEAN),
    case("labelled 'Mean', sums up", csv([*GROUPS, "Mean"], [*Y, MEAN]), CLEAN),
    case("like one in every group", SUBTOTALLED, CLEAN),
    case("is the only one labelled", csv([*GROUPS, "SD"], [*Y, 9]), CLEAN),
    case("the last row is labelled", csv([*GROUPS, "SD"], [*Y, 9]), CLEAN, command=with_limit(sa.anova, KEPT_ROWS=5)),
]


def visits(*labels):
    """Four subjects, each with its rows in this order."""
    return pd.DataFrame({"id": np.repeat([1, 2, 3, 4], 3), "g": labels * 4, "y": Y})


ORDER = {"order": "g=c,a,b"}
TRENDS = {"command": "compare", "contrast": "trend"}
ORDERS = [
    case("Write the order", CLEAN, order="c,a,b", chosen=ORDER),
    case("once, with a list of its levels", CLEAN, order={"g": []}, chosen=ORDER),
    case("Give each level once", CLEAN, order="g=c,a,a", chosen=ORDER),
    case("which is no level of it", CLEAN, order="g=c,a,d", chosen=ORDER),
    case("is not a factor", CLEAN, order="h=c,a,b", chosen=ORDER),
    case(
        "so they were sorted as text",
        visits("a", "b", "c").sort_values("y"),
        subject="id",
        covariance="ar1",
        chosen=ORDER,
    ),
    case("sets another", visits("a", "b", "c"), subject="id", chosen=ORDER, **TRENDS),
    case("rows come in another", visits("mid", "pre", "post"), subject="id", **TRENDS),
    case("rows come in another", visits("t2", "t1", "t3"), subject="id", **TRENDS),
]


def wide(*names, **others):
    """Six rows of measurements under these names."""
    values = np.random.default_rng(0).normal(40, 5, (len(names), 6)).round(2)
    return pd.DataFrame({**dict(zip(names, values, strict=True)), **others})


PAIRED = wide("pre", "post")
WIDE = {"formula": "y ~ time", "wide": True}
GROWTH = {"command": "growth", "formula": "y ~ t", "subject": "id", "wide": True}
WIDE_TABLES = [
    case("Is each row one subject?", wide("left", "right"), chosen={"columns": "left,right"}, **WIDE),
    case(
        "Is each row one subject?",
        wide("left", "right", id=range(6)),
        subject="id",
        chosen={"columns": "left,right"},
        **WIDE,
    ),
    case("may be one more of them", wide("t_1", "t_2", "t_x"), **WIDE),
    case("may number the rows", wide("left", "right", k=range(6)), independent=True),
    case("as in --columns left,k", wide("left", k=range(6)), independent=True),
    case("must be named like the others", wide("pre", "post", "final_y"), wide("pre", "post", "final"), **WIDE),
    case("seems to sum up", pd.concat([PAIRED, PAIRED.mean().round(3).to_frame().T]), PAIRED, **WIDE),
    case("such as y8 and y10", wide("a", "b", "c", id=range(6)), wide("y8", "y10", "y12", id=range(6)), **GROWTH),
    Case(
        "name one as the response",
        "growth",
        {"formula": "y ~ t", "data": wide("a1", "a2", "a3", "b1", "b2", id=range(6)), "subject": "id", "wide": True},
        by_hand=({"formula": "a ~ t"},),
    ),
    case(
        "its time is not clear",
        wide("y_1", "y_2", "y_3", "y_late", id=range(6)),
        wide("y_1", "y_2", "y_3", "y_9", id=range(6)),
        wide("y_1", "y_2", "y_3", "late", id=range(6)),
        **GROWTH,
    ),
]

SUMMARY = pd.DataFrame({"g": [*"abc"], "n": [4, 5, 6], "mean": [40.0, 43.0, 47.0], "sd": [3.0, 4.0, 5.0]})
NO_MEAN = SUMMARY.replace(40.0, np.nan)
GRID = pd.DataFrame({"A": ["a1", "a2"], "b1": [3, 4], "b2": [5, 2]})
SUMMARIES = [
    case("has no level", SUMMARY.replace("a", None), SUMMARY, SUMMARY[1:], summary=True),
    case("Fill it in, or set n to 0", NO_MEAN, SUMMARY, NO_MEAN.assign(n=[0, 5, 6]), summary=True),
    case("Give one row for each cell", SUMMARY.replace("b", "a"), SUMMARY, command="power"),
    Case(
        "Use fewer levels",
        with_limit(sa.power, CELLS=100),
        {"formula": "y ~ g + block", "data": SUMMARY, "levels": {"block": 50}, "runs": 100},
        chosen={"levels": {"block": 2}},
    ),
    Case(
        "Counts need the columns",
        "derive",
        {"formula": "A*B", "counts": GRID.assign(total=[8, 6])},
        by_hand=({"counts": GRID}, {"counts": GRID.melt("A", var_name="B", value_name="n")}),
    ),
    Case(
        "name the row factor in its corner",
        "derive",
        {"formula": "A*B", "counts": GRID.rename(columns={"A": "level"})},
        by_hand=({"counts": GRID},),
    ),
]

CASES = [*OF_FILES, *ENCODINGS, *VALUES, *LABELS, *SUMMARY_ROWS, *ORDERS, *WIDE_TABLES, *SUMMARIES]


def test_advice_on_reading_leads_to_an_answer(tmp_path):
    assert_all_followed(CASES, FILES, tmp_path)
