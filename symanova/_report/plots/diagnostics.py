"""Pictures for checking a table's model."""

from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from symanova._analysis.table.result import AnovaTable
from symanova._display import inner
from symanova._report.plots.canvas import COLOURS, NotebookFigure, TooCrowdedError, plain_label

_MOST_POINTS = 2000


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    across = min(count, 2 if count < 5 else 3)
    down = -(-count // across)
    figure = NotebookFigure(figsize=(max(5, 3.7 * across), 3.2 * down), layout="constrained")
    panels = [figure.add_subplot(down, across, k + 1) for k in range(count)]
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def residuals_picture(table: AnovaTable) -> Figure:
    residuals, (figure, (left, right)) = inner(table).residuals, _panels(2)
    order, size = np.argsort(residuals), len(residuals)
    ranks = np.unique(
        np.r_[
            np.linspace(0, size - 1, min(size, _MOST_POINTS)).astype(int),
            np.arange(min(size, 50)),
            np.arange(max(size - 50, 0), size),
        ]
    )
    shown, quantiles = order[ranks], special.ndtri((ranks + 0.625) / (size + 0.25))
    left.axhline(0, color="#999999", linewidth=0.8)
    left.plot(
        (inner(table).rows.y - residuals)[shown], residuals[shown], "o", color=COLOURS[0], markersize=3.5, alpha=0.7
    )
    left.set(xlabel="Fitted value", ylabel="Residual")
    right.plot(quantiles[[0, -1]], quantiles[[0, -1]] * residuals.std(), color="#999999", linewidth=0.8)
    right.plot(quantiles, residuals[shown], "o", color=COLOURS[0], markersize=3.5, alpha=0.7)
    right.set(xlabel="Normal quantile", ylabel="Residual")
    return figure


def interaction_picture(table: AnovaTable) -> Figure:
    mean_model = inner(table).mean_model
    layout, structure = mean_model.layout, mean_model.layout.structure
    factors = [f for f in structure.factors if not structure.parents(f) and len(layout.levels[f]) <= 24]
    pairs = [sorted(pair, key=lambda f: -len(layout.levels[f])) for pair in combinations(factors, 2)]
    if not (pairs := [pair for pair in pairs if len(layout.levels[pair[1]]) <= len(COLOURS)][:6]):
        raise TooCrowdedError("An interaction plot needs two crossed factors with few levels. Use the table of cells.")
    figure, panels = _panels(len(pairs))
    for axes, (across, lines) in zip(panels, pairs, strict=True):
        cells = mean_model.cells.over([across, lines])
        ticks = inner(table).observed.timeline(across).labels
        places = np.array([ticks.index(cells.levels[across][code]) for code in cells.codes[0]])
        order = np.argsort(places)
        for k, label in enumerate(cells.levels[lines]):
            if len(own := order[cells.codes[1][order] == k]):
                axes.plot(
                    places[own],
                    cells.means[own, 0] + mean_model.offset,
                    color=COLOURS[k],
                    marker="osD^v<>p"[k],
                    label=plain_label(label),
                )
        axes.set_xticks(range(len(ticks)), map(plain_label, ticks))
        axes.set(xlabel=plain_label(across), ylabel=plain_label(mean_model.formula.response or "Mean"))
        axes.legend(title=plain_label(lines), frameon=False, fontsize=8)
    return figure


def half_normal_picture(table: AnovaTable) -> Figure:
    """Its line has Lenth's pseudo standard error as its slope."""
    rows = sorted((abs(row.effect), row.term) for row in table if row.effect is not None)
    if len(rows) < 3:
        raise TooCrowdedError("A half-normal plot needs three or more terms of two-level factors. Use the table.")
    sizes, (figure, (axes,)) = np.array([size for size, _ in rows]), _panels(1)
    quantiles = special.ndtri(0.5 + (np.arange(len(rows)) + 0.5) / len(rows) / 2)
    error = 1.5 * np.median(sizes[sizes <= 3.75 * np.median(sizes)])
    axes.plot([0, quantiles[-1]], [0, error * quantiles[-1]], color="#999999", linewidth=0.8)
    axes.plot(quantiles, sizes, "o", color=COLOURS[0], markersize=4)
    for quantile, (size, name) in list(zip(quantiles, rows, strict=True))[-10:]:
        if size > 2 * error:
            axes.annotate(
                plain_label(name), (quantile, size), (-5, 2), textcoords="offset points", ha="right", fontsize=9
            )
    axes.set(xlabel="Half-normal quantile", ylabel="Size of effect")
    return figure
