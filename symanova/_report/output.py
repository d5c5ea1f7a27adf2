"""Choose a format, render a result in it, and write it safely."""

import json
import os
import shutil
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

from symanova._analysis.comparisons.result import Comparisons
from symanova._analysis.components.driver import Components, Interval
from symanova._analysis.design.driver import Design, Hypotheses
from symanova._analysis.growth.result import GrowthCurves
from symanova._analysis.power.search import Power
from symanova._analysis.results import TestResult
from symanova._analysis.table.result import AnovaTable
from symanova._derivation.algebra.statements import Derivation
from symanova._derivation.hypotheses.agreement import TypeComparison
from symanova._derivation.hypotheses.hypothesis import Hypothesis
from symanova._derivation.hypotheses.stated import Estimability
from symanova._derivation.squares.ems import ExpectedMeanSquares
from symanova._design.hasse import HasseDiagram
from symanova._errors import SymanovaError
from symanova._report.document import Document
from symanova._report.formats import diagrams
from symanova._report.formats.html import as_html
from symanova._report.formats.json import record
from symanova._report.formats.latex import as_latex, standalone
from symanova._report.formats.markdown import as_markdown
from symanova._report.formats.text import as_text
from symanova._report.pages import designs as design_pages
from symanova._report.pages import results as result_pages
from symanova._text import listed, quoted

_PAGES: dict[type, Callable[[Document, Any], None]] = {
    AnovaTable: result_pages.anova,
    Components: result_pages.components,
    GrowthCurves: result_pages.growth,
    Comparisons: result_pages.comparisons,
    Power: result_pages.power,
    TestResult: result_pages.one_test,
    Interval: result_pages.interval,
    Design: design_pages.design,
    Hypothesis: design_pages.hypothesis,
    Hypotheses: design_pages.hypotheses,
    TypeComparison: design_pages.type_comparison,
    Derivation: design_pages.derivation,
    Estimability: design_pages.estimability,
    ExpectedMeanSquares: design_pages.ems,
    HasseDiagram: design_pages.hasse,
}
_RENDERERS = {"text": as_text, "markdown": as_markdown, "latex": as_latex, "html": as_html}
_PICTURES = ("svg", "png", "pdf")
_BY_EXTENSION = {
    ".txt": "text",
    ".md": "markdown",
    ".tex": "document",
    ".html": "html",
    ".htm": "html",
    ".json": "json",
    **{f".{form}": form for form in (*_PICTURES, "dot")},
}


def render(result: object, form: str, *, derivations: bool = False) -> str:
    diagram = result if isinstance(result, HasseDiagram) else None
    if form == "json":
        return json.dumps(record(result), indent=1, allow_nan=False) + "\n"
    if form == "svg":
        return content(result, form).decode()
    if form == "dot":
        if diagram is None:
            raise SymanovaError("Only a Hasse diagram can be written as DOT. Choose another extension.")
        return diagrams.as_dot(diagram)
    if diagram and form in ("latex", "document"):
        return diagrams.as_tikz(diagram) if form == "latex" else standalone(diagrams.as_tikz(diagram), ",tikz")
    document = Document(full=form in ("html", "document"), derivations=derivations)
    next(page for kind, page in _PAGES.items() if isinstance(result, kind))(document, result)
    if form == "document":
        return standalone(as_latex(document))
    return (diagrams.as_drawing(diagram) if diagram and form == "text" else "") + _RENDERERS[form](document)


def content(result: object, form: str, *, derivations: bool = False) -> bytes:
    if form not in _PICTURES:
        return render(result, form, derivations=derivations).encode()
    from symanova._report.plots.figures import image

    return image(result, form)


def format_of(path: str | os.PathLike[str]) -> str:
    if Path(path).suffix.lower() not in _BY_EXTENSION:
        raise SymanovaError(
            f"Cannot tell the format of {quoted(path)}. End its name with {listed(_BY_EXTENSION, 'or')}."
        )
    return _BY_EXTENSION[Path(path).suffix.lower()]


def write(path: str | os.PathLike[str], data: bytes) -> None:
    """The file appears whole or not at all: it is written beside its place, then moved there."""
    target = Path(path).expanduser()
    spare = target.resolve().with_name(f".symanova-{uuid.uuid4().hex}.part")
    try:
        if target.exists() and not target.is_file():
            target.write_bytes(data)  # A device or a pipe must not be replaced.
            return
        try:
            spare.write_bytes(data)
            if target.exists():
                shutil.copymode(target, spare)
            spare.replace(target.resolve())
        finally:
            spare.unlink(missing_ok=True)
    except OSError as error:
        raise SymanovaError(f"Cannot write {quoted(path)}: {error.strerror or error}. Choose another place.") from None


def save(result: object, path: str | os.PathLike[str]) -> None:
    write(path, content(result, format_of(path)))
