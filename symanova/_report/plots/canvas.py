"""What all pictures share. They are made without pyplot, so no window or backend is needed."""

import io
import math
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from symanova._errors import SymanovaError
from symanova._inference.model import Pair
from symanova._text import visible

COLOURS = ("#0b62a4", "#d1541c", "#2a8c5a", "#9a4fa3", "#a67c00", "#2b9fb3", "#777777", "#c23a64")


MOST = 80


class TooCrowdedError(SymanovaError):
    """The result has no picture that could be read."""


class NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        return saved(self, "png")


def plain_label(text: str) -> str:
    """matplotlib reads dollar signs as mathematics, and hides a legend entry that starts with an underscore."""
    short = text if len(text) <= 48 else f"{text[:47]}…"
    return " " * short.startswith("_") + visible(short).replace("$", r"\$")


def check_fits(count: int, what: str) -> None:
    if not 0 < count <= MOST:
        raise TooCrowdedError(f"A picture shows from 1 to {MOST} {what}, and there are {count:,}. Use the table.")


def stacked(width: float, heights: Sequence[float], **options: Any) -> tuple[Figure, list[Axes]]:
    figure = NotebookFigure(figsize=(width, sum(heights)), layout="constrained")
    panels = list(figure.subplots(len(heights), squeeze=False, height_ratios=heights, **options)[:, 0])
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def draw_forest(
    axes: Axes, names: Sequence[str], estimates: Sequence[float | None], intervals: Sequence[Pair | None], label: str
) -> None:
    # An open end is an arrow beyond zero and all else, so that it is not read as a limit.
    shown = [0.0, *(x for pair in (estimates, *intervals) for x in pair or () if x is not None and math.isfinite(x))]
    low, high = min(shown) - 0.1 * np.ptp(shown), max(shown) + 0.1 * np.ptp(shown)
    for place, (estimate, ends) in enumerate(zip(estimates, intervals, strict=True)):
        finite = np.clip(ends or (), low, high)
        axes.plot(finite, [place] * len(finite), color=COLOURS[0], marker="|")
        for end, edge in zip(ends or (), finite, strict=True):
            if math.isinf(end):
                axes.plot(edge, place, ">" if end > 0 else "<", color=COLOURS[0])
        axes.plot([] if estimate is None else [estimate], [] if estimate is None else [place], "o", color=COLOURS[0])
    axes.set_yticks(range(len(names)), map(plain_label, names))
    axes.set(ylim=(len(names) - 0.4, -0.6), xlabel=plain_label(label))


def forest(
    names: Sequence[str],
    estimates: Sequence[float | None],
    intervals: Sequence[Pair | None],
    label: str,
    *,
    zero: bool = True,
    extra: int = 0,
) -> Figure:
    """`extra` leaves a second panel with room for that many rows."""
    check_fits(len(names), "rows")
    figure, (axes, *_) = stacked(6.0, [0.9 + 0.3 * rows for rows in (len(names), extra) if rows])
    draw_forest(axes, names, estimates, intervals, label)
    if zero:
        axes.axvline(0, color="#999999", linewidth=0.8, zorder=0)
    return figure


def saved(figure: Figure, form: str) -> bytes:
    buffer = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(form)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "symanova"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=form, dpi=160, metadata=undated)
    return buffer.getvalue()
