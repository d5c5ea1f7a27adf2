"""Every result in every format, with labels that would be markup if they were not escaped."""

import functools
import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from designs import grid

import symanova as sa
from symanova._notes import Kind, Note

LABELS = ["R&D 5%", "a_b", r"\input", "<script>document.title='run'</script>", "$x^{$#~", "[é]\x1b[31m"]
DATA = pd.DataFrame(grid(g=6, h=2, r=3)).assign(y=np.random.default_rng(0).normal(size=36))
DATA = DATA.assign(g=DATA.g.map(LABELS.__getitem__), s=DATA.index // 3, x=DATA.index**0.5).rename(
    columns={"h": "<b>{h}_%"}
)
FORMULA = "y ~ g*`<b>{h}_%`"


@functools.cache
def results():
    nested = sa.Design("A/B", random="A", levels={"A": "r", "B": "s"}, replicates="t")
    everything = ["model", "ss", "projectors", "test-variable"]
    fit = sa.components(FORMULA, DATA, random="g", test="var(g) = var(g:`<b>{h}_%`)", interval="sqrt(var(g) + 9)")
    curves = sa.growth("y ~ r", DATA, subject="s", group="g", contrast={LABELS[0]: 1, LABELS[2]: -1}, value=1)
    tables = {
        "classical": sa.anova(FORMULA, DATA.iloc[1:], hypothesis="mean(g=a_b) = 2*mean(g='R&D 5%') + 1"),
        "bootstrap": sa.anova(FORMULA, DATA.iloc[1:], method="bootstrap", tol=0.01),
        "welch": sa.anova("y ~ g", DATA, method="welch"),
        "precision": sa.anova(FORMULA, DATA, variances="unequal", weights="precision", tol=0.01),
        "mixed": sa.anova(FORMULA, DATA.iloc[1:], random="g"),
        "box": sa.anova(FORMULA, DATA.iloc[1:], type=1, sizes="random"),
        "limiting": sa.anova(FORMULA, DATA.iloc[1:], sizes="random", method="limiting"),
        "covariates": sa.anova("y ~ g*x", DATA, covariates="x"),
    }
    compared = sa.compare(FORMULA, DATA, term="g", control="a_b", adjust="tukey", variances="unequal", tol=0.01)
    tests = {name: table[0] for name, table in tables.items()} | {
        "fit": fit.tests[0],
        "curves": curves.equal_curves,
        "pair": compared.comparisons[0],
    }
    return {
        **tables,
        **{f"derivation {name}": test.derivation() for name, test in tests.items()},
        "components": fit,
        "growth": curves,
        "compare": compared,
        "power": sa.power(
            "g", {"g": LABELS[:2], "n": [4, 5], "mean": [0, 2], "sd": [1, 2]}, runs=50, curve=True, target=0.5
        ),
        "row": tables["classical"][0],
        "interval": fit.intervals[0],
        "types": tables["classical"].compare_types(),
        "general": sa.Design("(A/B)*C").derive(type=1, show=everything),
        "general third": sa.Design("A*B/C").derive(type=3, show=everything),
        "crossed": sa.Design("A*B").derive(weights="proportions", show=everything),
        "symbolic": sa.Design("A*B*C", levels={"A": 2, "B": 2, "C": 2}).derive(type=1),
        "counts": sa.Design("brand*dose", counts=sa.example("searle_counts")).derive(
            in_="effects", show=[*everything, "estimable"]
        ),
        "ems": nested.ems(test="d1*var(A) + d2*var(B) + d3*var(Residual) <= c"),
        "hasse": sa.Design(FORMULA, counts=DATA, random="g").hasse(),
        "design": nested,
    }


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text, self.links = [], "", []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_text_markdown_html_and_json_keep_labels_inert():
    for name, result in results().items():
        assert "\x1b" not in str(result) + result.markdown() + result.latex(), name
        assert not re.search("<(script|b)>", result.markdown()), name
        page = Page(result.html())
        assert not {"script", "b", "link"} & set(page.tags) and all(link.startswith("data:") for link in page.links), (
            name
        )
        found = json.loads(json.dumps(result.to_dict(), allow_nan=False))
        assert found["schema"] == 1 and all(isinstance(note, str) for note in found["notes"]), name


def types_in(value):
    if isinstance(value, dict):
        return {type(value)}.union(*map(types_in, value), *map(types_in, value.values()))
    if isinstance(value, list):
        return {type(value)}.union(*map(types_in, value))
    return {type(value)}


def test_a_dict_holds_only_the_types_that_json_reads_back():
    for name, result in results().items():
        assert types_in(result.to_dict()) <= {dict, list, str, int, float, bool, type(None)}, name


@pytest.mark.parametrize("name", ["classical", "components", "derivation classical", "general", "ems", "hypothesis"])
def test_a_note_is_plain_text_in_a_dict(name, monkeypatch):
    result = results()["general"][0] if name == "hypothesis" else results()[name]
    notes = property(lambda _: (Note(Kind.DOUBT, "Take care.", warning=True),))
    monkeypatch.setattr(type(result), "notes", notes, raising=False)
    (note,) = result.to_dict()["notes"]
    assert type(note) is str and note == "Warning: Take care."


def test_json_and_frames_have_the_same_keys_under_every_option():
    tables = [result for result in results().values() if isinstance(result, sa.AnovaTable)]
    assert len({(*table.to_dict(), *table.to_dict()["rows"][0], *table.to_frame()) for table in tables}) == 1


def test_exact_values_in_json_read_back_whatever_the_symbols_are_called():
    design = sa.Design("A/B", random="A", levels={"A": "N", "B": "lambda"}, replicates="E")
    row = design.ems().to_dict()["rows"][0]
    assert sp.sympify(row["variances"][0]["coefficient"]) == sp.Symbol("lambda") * sp.Symbol("E")
    ragged = sa.Design("A/B").derive()
    assert sp.sympify(ragged.to_dict()["rows"][1]["df"]) == ragged[1].df


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_documents_compile_with_no_line_far_past_the_margin(tmp_path):
    documents = [result.latex(standalone=True).split("\\begin{document}\n") for result in results().values()]
    declared = {line for head, _ in documents for line in head.splitlines() if "DeclareUnicode" in line}
    head = (
        results()["hasse"]
        .latex(standalone=True)
        .split("\\begin{document}\n")[0]
        .replace("\\else", "\n".join(declared) + "\n\\else")
    )
    maths = [f"\\[{row['hypothesis']['latex']}\\]" for row in results()["classical"].to_dict()["rows"]]
    body = "\n\n".join([*(body.removesuffix("\\end{document}\n") for _, body in documents), *maths])
    (tmp_path / "all.tex").write_text(f"{head}\\begin{{document}}\n{body}\\end{{document}}\n", encoding="utf-8")
    sa.Design("品种", levels={"品种": ["Тест", "Ω✅", *LABELS]}).derive().save(tmp_path / "one.tex")
    for name in ("one", "all"):
        done = subprocess.run(
            ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", name], cwd=tmp_path, capture_output=True
        )
        log = done.stdout.decode(errors="replace")
        assert done.returncode == 0, re.findall(r"^!.*\n.*\n.*", log, re.MULTILINE)[:3]
    assert max(map(float, re.findall(r"Overfull \\hbox \(([\d.]+)pt", log)), default=0) < 30


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_script_in_a_label_stays_text_in_a_browser(tmp_path):
    results()["classical"].save(tmp_path / "report.html")
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [
        "chromium",
        *flags,
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
        (tmp_path / "report.html").as_uri(),
    ]
    dom = subprocess.run(command, capture_output=True, timeout=100, check=True).stdout.decode()
    page = Page(dom)
    assert "<title>ANOVA" in dom and "script" not in page.tags and LABELS[3] in page.text
    assert page.tags.count("img") == 5 and "math" in page.tags and "Searle" in page.text


@pytest.mark.parametrize("name", ["classical", "components", "growth", "compare", "power", "types", "counts", "hasse"])
def test_pictures_are_written_with_their_labels_as_text(name, tmp_path):
    results()[name].save(tmp_path / "picture.svg")
    tree = ElementTree.parse(tmp_path / "picture.svg")
    assert not tree.findall(".//{*}script") and len(tree.findall(".//{*}text")) > 4


def test_the_picture_of_weights_shows_the_matrix():
    h = sa.Design("A*B", counts=[[1, 3], [2, 2]]).hypothesis("A", type=1)
    assert h.plot().axes[0].images[0].get_array().tolist() == [[0.25, 0.75, -0.5, -0.5]]


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("dot", b"digraph"), ("tex", b"\\documentclass")]
)
def test_the_hasse_diagram_in_each_format(suffix, start, tmp_path):
    results()["hasse"].save(tmp_path / f"hasse.{suffix}")
    assert (tmp_path / f"hasse.{suffix}").read_bytes().startswith(start)


def test_no_form_prints_pages():
    big = sa.Design("A*B*C", counts=np.random.default_rng(0).integers(0, 5, (6, 6, 6)))
    for design in (big, sa.Design("A*B*C", levels={"A": 5, "B": 5, "C": 5})):
        assert all(len(str(design.derive(type=kind)).splitlines()) < 120 for kind in (1, 2, 3))


def test_an_exact_tie_prints_alike_on_either_side_of_its_rounding_error():
    def printed(gap):
        return str(sa.anova("g", {"g": [1, 2], "n": [2, 2], "mean": [0, gap], "sd": [1, 1]}, summary=True))

    texts = {printed(np.sqrt(7968.75 + error)) for error in (-1e-10, 1e-10)}
    assert len(texts) == 1 and "7968.8" in texts.pop()
