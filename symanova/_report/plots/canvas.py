"""What all pictures share. They are made without pyplot, so no window or backend is needed."""

import io
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from symanova._errors import SymanovaError
from symanova._text import visible

COLOURS = ("#0b62a4", "#d1541c", "#2a8c5a", "#9a4fa3", "#a67c00", "#2b9fb3", "#777777", "#c23a64")
GUIDE_LINE: dict[str, Any] = {"color": "#999999", "linewidth": 0.8}
"""The style of a line that the data are read against."""

# Sizes of type below matplotlib's usual 10 points, for what must not crowd the data.
NOTE_POINTS = 9
SMALL_POINTS = 8

WIDTH = 6.0
"""Of an ordinary picture, which then fits between the margins of a page at its own size."""
MOST_ROWS = 80
"""Of rows, groups or anything else that needs a label each. This many rows already make a picture two feet high."""
UPPER_QUANTILE = 0.975
"""For the 95% intervals of observed means."""

_LONGEST_LABEL = 48
"""In characters. A longer one would take more than half of an ordinary picture's width."""
_DOTS_PER_INCH = 160
"""Sharp on a screen, without making large files."""
_WITHOUT_DATE: dict[str, dict[str, None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


class TooCrowdedError(SymanovaError):
    """The result has no picture that could be read."""


class NotebookFigure(Figure):
    """Jupyter shows a figure by itself only if pyplot has been imported."""

    def _repr_png_(self) -> bytes:
        return saved(self, "png")


def colour(place: int) -> str:
    return COLOURS[place % len(COLOURS)]


def plain_label(text: str) -> str:
    """matplotlib reads dollar signs as mathematics, and hides a legend entry that starts with an underscore."""
    if len(text) > _LONGEST_LABEL:
        text = text[: _LONGEST_LABEL - 1] + "…"
    if text.startswith("_"):
        text = " " + text
    return visible(text).replace("$", r"\$")


def joint_label(names: Iterable[str]) -> str:
    """For several factors, or for the levels that make a cell."""
    return plain_label(", ".join(names))


def check_fits(count: int, what: str) -> None:
    if not 0 < count <= MOST_ROWS:
        raise TooCrowdedError(f"A picture shows from 1 to {MOST_ROWS} {what}, and there are {count:,}. Use the table.")


def open_frames(figure: Figure) -> None:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)


def stacked(width: float, heights: Sequence[float], *, sharex: bool = False) -> tuple[Figure, list[Axes]]:
    """A figure with a panel of each height, one above another."""
    figure = NotebookFigure(figsize=(width, sum(heights)), layout="constrained")
    grid = figure.subplots(len(heights), squeeze=False, height_ratios=heights, sharex=sharex)
    open_frames(figure)
    return figure, list(grid[:, 0])


def saved(figure: Figure, form: str) -> bytes:
    """With no date, and with the ids in an SVG made from its content, so that the files of two runs can be compared."""
    buffer = io.BytesIO()
    # In an SVG the labels stay text, so the viewer's fonts can show glyphs that matplotlib's lack.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "symanova"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=form, dpi=_DOTS_PER_INCH, metadata=_WITHOUT_DATE.get(form))
    return buffer.getvalue()
