"""Choose a format, render a result in it, and write it safely."""

import json
import os
import shutil
import uuid
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from symanova._design.hasse import HasseDiagram
from symanova._errors import SymanovaError
from symanova._report.document import Document
from symanova._report.formats import diagrams
from symanova._report.formats.html import as_html
from symanova._report.formats.json import record
from symanova._report.formats.latex import as_latex, standalone
from symanova._report.formats.markdown import as_markdown
from symanova._report.formats.text import as_text
from symanova._report.pages import designs
from symanova._text import listed, quoted

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_ANALYSES = ("table", "comparisons", "components", "growth", "power")
_RENDERERS = {"text": as_text, "markdown": as_markdown, "latex": as_latex, "html": as_html}
_PICTURES = ("svg", "png", "pdf")
_BY_EXTENSION = {".txt": "text", ".md": "markdown", ".tex": "document", ".html": "html", ".htm": "html"}
_BY_EXTENSION |= {f".{form}": form for form in ("json", *_PICTURES, "dot")}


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
    # A page registers itself when it is imported, and only the one that is needed is.
    home = type(result).__module__.split(".")
    import_module(f"symanova._report.pages.{home[2] if home[1] == '_analysis' and home[2] in _ANALYSES else 'tests'}")
    designs.page(result, document)
    if form == "document":
        return standalone(as_latex(document))
    return (diagrams.as_drawing(diagram) if diagram and form == "text" else "") + _RENDERERS[form](document)


def content(result: object, form: str, *, derivations: bool = False) -> bytes:
    if form not in _PICTURES:
        return render(result, form, derivations=derivations).encode()
    from symanova._report.plots.figures import image

    return image(result, form)


def draw(result: object) -> "Figure":
    from symanova._report.plots import figures

    return figures.draw(result)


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
