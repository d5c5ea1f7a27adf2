"""Pictures for checking a table's model."""

import math
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy import special

from symanova._analysis.table.result import AnovaTable
from symanova._display import inner
from symanova._report.plots.canvas import (
    COLOURS,
    GUIDE_LINE,
    NOTE_POINTS,
    SMALL_POINTS,
    NotebookFigure,
    TooCrowdedError,
    open_frames,
    plain_label,
)

_PANEL_WIDTH = 3.7
_PANEL_HEIGHT = 3.2
_LONE_PANEL_WIDTH = 5

_RESIDUAL_STYLE: dict[str, Any] = {"color": COLOURS[0], "markersize": 3.5, "alpha": 0.7}
_MOST_RESIDUALS = 2000
"""More would only cover one another, and each adds to the size of an SVG."""
_EXTREME_RESIDUALS = 50
"""So many at each end are always drawn, because outliers are what the picture is for."""
_BLOM_OFFSET = 3 / 8
"""The i-th smallest of n normal values is near the quantile at (i - 3/8)/(n + 1/4)."""

_MOST_LEVELS_ACROSS = 24
"""The labels of more would run together."""
_MOST_PAIRS = 6
"""Two rows of three panels, which hold all the pairs of four factors."""
_MARKERS = "osD^v<>p"
"""One for each colour."""

_FEWEST_EFFECTS = 3
"""The median of fewer cannot stand apart from the largest."""
# Lenth's pseudo standard error is 1.5 times the median size of the effects, without those past 2.5 times a first such
# estimate. The median size of a normal variable is about 1/1.5 of its standard deviation.
_LENTH_SCALE = 1.5
_LENTH_CUT = 2.5
_MOST_NAMED_EFFECTS = 10
_ERRORS_TO_BE_NAMED = 2
"""An effect is named if it is more than this many pseudo standard errors. It is a guide, not a test."""
_NAME_OFFSET_POINTS = (-5, 2)


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    columns = min(count, 2) if count <= 4 else 3
    rows = math.ceil(count / columns)
    size = (max(_LONE_PANEL_WIDTH, _PANEL_WIDTH * columns), _PANEL_HEIGHT * rows)
    figure = NotebookFigure(figsize=size, layout="constrained")
    panels = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    open_frames(figure)
    return figure, panels


def _ranks_to_draw(count: int) -> NDArray[np.intp]:
    """Counted from 0: evenly spaced ranks, and all the extreme ones."""
    evenly_spaced = np.linspace(0, count - 1, min(count, _MOST_RESIDUALS)).astype(int)
    lowest = np.arange(min(count, _EXTREME_RESIDUALS))
    highest = np.arange(max(count - _EXTREME_RESIDUALS, 0), count)
    return np.unique(np.concatenate([evenly_spaced, lowest, highest]))


def residuals_picture(table: AnovaTable) -> Figure:
    residuals = inner(table).residuals
    fitted = inner(table).rows.y - residuals
    ranks = _ranks_to_draw(len(residuals))
    drawn = np.argsort(residuals)[ranks]
    quantiles = special.ndtri((ranks + 1 - _BLOM_OFFSET) / (len(residuals) + 1 - 2 * _BLOM_OFFSET))

    figure, (left, right) = _panels(2)
    left.axhline(0, **GUIDE_LINE)
    left.plot(fitted[drawn], residuals[drawn], "o", **_RESIDUAL_STYLE)
    left.set(xlabel="Fitted value", ylabel="Residual")
    ends = quantiles[[0, -1]]
    right.plot(ends, ends * residuals.std(), **GUIDE_LINE)
    right.plot(quantiles, residuals[drawn], "o", **_RESIDUAL_STYLE)
    right.set(xlabel="Normal quantile", ylabel="Residual")
    return figure


def _pairs_to_draw(table: AnovaTable) -> list[tuple[str, str]]:
    """Pairs of factors that are nested in nothing. The first has more levels and goes across; the second has lines."""
    layout = inner(table).mean_model.layout
    structure = layout.structure
    level_count = {factor: len(layout.levels[factor]) for factor in structure.factors if not structure.parents(factor)}
    pairs = []
    for first, second in combinations(level_count, 2):
        across, traced = (first, second) if level_count[first] >= level_count[second] else (second, first)
        if level_count[across] <= _MOST_LEVELS_ACROSS and level_count[traced] <= len(COLOURS):
            pairs.append((across, traced))
    return pairs[:_MOST_PAIRS]


def _draw_interaction(axes: Axes, table: AnovaTable, across: str, traced: str) -> None:
    mean_model = inner(table).mean_model
    cells = mean_model.cells.over([across, traced])
    across_codes, traced_codes = cells.codes
    ticks = inner(table).observed.timeline(across).labels
    positions = np.array([ticks.index(cells.levels[across][code]) for code in across_codes])
    left_to_right = np.argsort(positions)
    for code, label in enumerate(cells.levels[traced]):
        on_line = left_to_right[traced_codes[left_to_right] == code]
        if len(on_line):
            means = cells.means[on_line, 0] + mean_model.offset
            axes.plot(positions[on_line], means, color=COLOURS[code], marker=_MARKERS[code], label=plain_label(label))
    axes.set_xticks(range(len(ticks)), map(plain_label, ticks))
    axes.set(xlabel=plain_label(across), ylabel=plain_label(mean_model.formula.response or "Mean"))
    axes.legend(title=plain_label(traced), frameon=False, fontsize=SMALL_POINTS)


def interaction_picture(table: AnovaTable) -> Figure:
    pairs = _pairs_to_draw(table)
    if not pairs:
        raise TooCrowdedError("An interaction plot needs two crossed factors with few levels. Use the table of cells.")
    figure, panels = _panels(len(pairs))
    for axes, (across, traced) in zip(panels, pairs, strict=True):
        _draw_interaction(axes, table, across, traced)
    return figure


def _pseudo_standard_error(sizes: NDArray[np.float64]) -> float:
    cut = _LENTH_CUT * _LENTH_SCALE * np.median(sizes)
    return float(_LENTH_SCALE * np.median(sizes[sizes <= cut]))


def half_normal_picture(table: AnovaTable) -> Figure:
    """Its line has Lenth's pseudo standard error as its slope."""
    effects = sorted((abs(row.effect), row.term) for row in table.rows if row.effect is not None)
    count = len(effects)
    if count < _FEWEST_EFFECTS:
        raise TooCrowdedError("A half-normal plot needs three or more terms of two-level factors. Use the table.")
    sizes = np.array([size for size, _ in effects])
    quantiles = special.ndtri(0.5 + (np.arange(count) + 0.5) / count / 2)
    error = _pseudo_standard_error(sizes)

    figure, (axes,) = _panels(1)
    axes.plot([0, quantiles[-1]], [0, error * quantiles[-1]], **GUIDE_LINE)
    axes.plot(quantiles, sizes, "o", color=COLOURS[0], markersize=4)
    for rank in range(max(0, count - _MOST_NAMED_EFFECTS), count):
        size, term = effects[rank]
        if size > _ERRORS_TO_BE_NAMED * error:
            axes.annotate(
                plain_label(term),
                xy=(quantiles[rank], size),
                xytext=_NAME_OFFSET_POINTS,
                textcoords="offset points",
                ha="right",
                fontsize=NOTE_POINTS,
            )
    axes.set(xlabel="Half-normal quantile", ylabel="Size of effect")
    return figure
