"""Pictures of estimates with their intervals, one to a row."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from symanova._analysis.comparisons.result import Comparisons
from symanova._analysis.components.result import Components
from symanova._analysis.table.result import AnovaTable
from symanova._display import inner
from symanova._inference.model import Pair
from symanova._report.plots.canvas import (
    COLOURS,
    GUIDE_LINE,
    NOTE_POINTS,
    UPPER_QUANTILE,
    WIDTH,
    check_fits,
    joint_label,
    plain_label,
    stacked,
)

_ROW_HEIGHT = 0.3
_AXIS_HEIGHT = 0.9
"""What a panel needs beside its rows, for the ticks and the label below them."""
_OVERHANG = 0.1
"""How far an open end reaches past everything else, as a share of the range."""


class _Row(NamedTuple):
    name: str
    estimate: float | None
    interval: Pair | None


def _reach(rows: Sequence[_Row]) -> Pair:
    """Where an open end is drawn: beyond zero and all else, so that it is not read as a limit."""
    values = [0.0]
    for row in rows:
        for value in (row.estimate, *(row.interval or ())):
            if value is not None and math.isfinite(value):
                values.append(value)
    overhang = _OVERHANG * np.ptp(values)
    return min(values) - overhang, max(values) + overhang


def _draw_rows(axes: Axes, rows: Sequence[_Row], quantity: str) -> None:
    left, right = _reach(rows)
    for place, row in enumerate(rows):
        if row.interval is not None:
            axes.plot(np.clip(row.interval, left, right), [place, place], color=COLOURS[0], marker="|")
            for end in row.interval:
                if end == -math.inf:
                    axes.plot(left, place, "<", color=COLOURS[0])
                elif end == math.inf:
                    axes.plot(right, place, ">", color=COLOURS[0])
        if row.estimate is not None:
            axes.plot(row.estimate, place, "o", color=COLOURS[0])
    axes.set_yticks(range(len(rows)), [plain_label(row.name) for row in rows])
    # The first row is at the top, and there is a little more than half a row to spare at each end.
    axes.set(ylim=(len(rows) - 0.4, -0.6), xlabel=plain_label(quantity))


def _figure_for(*panels: Sequence[_Row]) -> tuple[Figure, list[Axes]]:
    check_fits(len(panels[0]), "rows")
    return stacked(WIDTH, [_AXIS_HEIGHT + _ROW_HEIGHT * len(rows) for rows in panels])


def _mark_zero(axes: Axes) -> None:
    axes.axvline(0, zorder=0, **GUIDE_LINE)


def cell_means_picture(table: AnovaTable) -> Figure:
    """Each interval is Student's, from the cell's own observations."""
    mean_model = inner(table).mean_model
    check_fits(len(mean_model.layout), "cells")
    rows = []
    for cell in table.cells:
        interval = None
        if cell.sd is not None:
            half_width = special.stdtrit(cell.n - 1, UPPER_QUANTILE) * cell.sd / cell.n**0.5
            interval = (cell.mean - half_width, cell.mean + half_width)
        rows.append(_Row(f"{', '.join(cell.labels)} (n = {cell.n})", cell.mean, interval))
    figure, (axes,) = _figure_for(rows)
    _draw_rows(axes, rows, mean_model.formula.response or "Mean")
    axes.set_ylabel(joint_label(mean_model.layout.structure.factors))
    return figure


def components_picture(result: Components) -> Figure:
    rows = [_Row(component.term, component.estimate, component.interval) for component in result.components]
    figure, (axes,) = _figure_for(rows)
    _draw_rows(axes, rows, "Variance")
    _mark_zero(axes)
    return figure


def comparisons_picture(result: Comparisons) -> Figure:
    """With a second panel for the means, if they have letters."""
    differences = [
        _Row(": ".join([*row.by.values(), row.contrast]), row.estimate, row.interval) for row in result.comparisons
    ]
    if all(mean.letters for mean in result.means):
        means = [
            _Row(f"{', '.join(mean.levels.values())}  ({mean.letters})", mean.estimate, mean.interval)
            for mean in result.means
        ]
        figure, (upper, lower) = _figure_for(differences, means)
        quantity = "Slope" if result.slope else "Mean"
        _draw_rows(lower, means, f"{quantity} (a shared letter: not shown to differ)")
        if by := result.comparisons[0].by:
            lower.set_title(f"Letters start again in each level of {plain_label(':'.join(by))}", fontsize=NOTE_POINTS)
    else:
        figure, (upper,) = _figure_for(differences)
    _draw_rows(upper, differences, "Difference")
    _mark_zero(upper)
    return figure
