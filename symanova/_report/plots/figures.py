"""The picture of each result."""

from collections.abc import Callable, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import special

from symanova._analysis.comparisons.result import Comparisons
from symanova._analysis.components.result import Components
from symanova._analysis.design.driver import Hypotheses
from symanova._analysis.growth.result import GrowthCurves
from symanova._analysis.power.result import Power
from symanova._analysis.table.result import AnovaTable, View
from symanova._derivation.hypotheses.agreement import TypeComparison
from symanova._derivation.hypotheses.public import Hypothesis
from symanova._derivation.matrices.question import ROMAN
from symanova._design.hasse import HasseDiagram
from symanova._display import inner
from symanova._errors import SymanovaError
from symanova._report.formats.diagrams import box_width, centres, levels_and_df
from symanova._report.plots.canvas import (
    COLOURS,
    MOST,
    NotebookFigure,
    TooCrowdedError,
    check_fits,
    draw_forest,
    forest,
    plain_label,
    saved,
    stacked,
)
from symanova._report.plots.diagnostics import half_normal_picture, interaction_picture, residuals_picture
from symanova._report.plots.gauge import gauge_picture
from symanova._report.plots.subjects import curves_picture, profiles_picture
from symanova._text import listed


def _cell_means(table: AnovaTable) -> Figure:
    if visits := inner(table).observed.visits:
        return profiles_picture(inner(table).observed, visits)
    check_fits(len(inner(table).mean_model.layout), "cells")
    cells = table.cells
    halves = [None if c.sd is None else special.stdtrit(c.n - 1, 0.975) * c.sd / c.n**0.5 for c in cells]
    ends = [None if half is None else (c.mean - half, c.mean + half) for c, half in zip(cells, halves, strict=True)]
    names = [f"{', '.join(cell.labels)} (n = {cell.n})" for cell in cells]
    figure = forest(
        names, [cell.mean for cell in cells], ends, inner(table).mean_model.formula.response or "Mean", zero=False
    )
    figure.axes[0].set_ylabel(plain_label(", ".join(inner(table).mean_model.layout.structure.factors)))
    return figure


def _weights(named: Sequence[tuple[str, Hypothesis]]) -> Figure:
    """A row for each equation and a column for each cell, coloured by the coefficient."""
    named = [(name, h) for name, h in named if h.df != 0]
    try:
        check_fits(
            sum(h.df for _, h in named) if all(len(h.cells) <= MOST for _, h in named) else 0, "equations on few cells"
        )
        matrices = [np.array(h.matrix.tolist(), dtype=float) for _, h in named]
    except (TypeError, SymanovaError):
        raise TooCrowdedError(
            f"A picture of weights needs numeric counts, and at most {MOST} cells and equations."
        ) from None
    cells = named[0][1].cells
    figure, panels = stacked(
        min(14, max(5.5, 2 + 0.55 * len(cells))), [0.42 + 0.27 * len(m) for m in matrices], sharex=True
    )
    figure.set_figheight(figure.get_figheight() + 1)
    for axes, (name, _), matrix in zip(panels, named, matrices, strict=True):
        top = np.abs(matrix).max()
        axes.imshow(matrix, cmap="RdBu", vmin=-1.6 * top, vmax=1.6 * top, aspect="auto", interpolation="none")
        for (row, column), value in np.ndenumerate(matrix if len(cells) <= 24 else []):
            axes.text(column, row, f"{value:.2f}" if value else "", ha="center", va="center", fontsize=8)
        axes.set_title(plain_label(name), loc="left", fontsize=10)
        axes.set_yticks([])
        axes.spines[:].set_visible(False)
    panels[-1].set_xticks(range(len(cells)), [plain_label(", ".join(cell)) for cell in cells], rotation=40, ha="right")
    return figure


def _types(found: TypeComparison) -> Figure:
    rows = [row for row in found.rows if len(row.groups) > 1] or found.rows
    return _weights(
        [(f"{row.term}, Type {listed(ROMAN[t] for t in g)}", row.hypotheses[g[0]]) for row in rows for g in row.groups]
    )


def _power(found: Power) -> Figure:
    terms = list(dict.fromkeys(row.term for row in found.rows))
    figure, panels = stacked(6.0, [2.8] * len(terms), sharex=True)
    for axes, term in zip(panels, terms, strict=True):
        for row, colour, marker in zip((r for r in found.rows if r.term == term), cycle(COLOURS), cycle("os^Dv<>")):
            axes.plot(*zip(*row.curve, strict=True), color=colour, marker=marker, markersize=4, label=row.method)
        for level in filter(None, (found.alpha, found.target)):
            axes.axhline(level, color="#999999", linewidth=0.8, linestyle=":")
        axes.set(ylim=(0, 1.03), ylabel="Power", title=plain_label(term))
        axes.legend(frameon=False)
    panels[-1].set_xlabel("Multiple of the effect")
    return figure


def _hasse(diagram: HasseDiagram) -> Figure:
    check_fits(len(diagram.nodes), "terms")
    across, nodes = centres(diagram), diagram.nodes
    margin = max(map(box_width, nodes)) / 2 + 3
    left, right = min(across.values()) - margin, max(across.values()) + margin
    figure = NotebookFigure(figsize=(0.085 * (right - left), 0.95 * (nodes[-1].depth + 0.8)))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(left, right), ylim=(nodes[-1].depth + 0.4, -0.4))
    axes.set_axis_off()
    for a, b in diagram.edges:
        axes.plot([across[a], across[b]], [nodes[a].depth + 0.2, nodes[b].depth - 0.2], color="#555555", linewidth=1)
    for place, node in enumerate(nodes):
        shape, fill = ("round", "#e3ecf7") if node.random else ("square", "white")
        box = {"boxstyle": f"{shape},pad=0.45", "facecolor": fill}
        label = f"{plain_label(node.term)}\n{levels_and_df(node)}"
        axes.text(across[place], node.depth, label, ha="center", va="center", bbox=box, fontsize=9.5)
    return figure


def _components(fit: Components) -> Figure:
    if fit.gauge:
        return gauge_picture(fit.gauge, inner(fit).observed, inner(fit).part)
    rows = fit.components
    return forest([c.term for c in rows], [c.estimate for c in rows], [c.interval for c in rows], "Variance")


def _comparisons(found: Comparisons) -> Figure:
    rows = found.comparisons
    names = [": ".join([*row.by.values(), row.contrast]) for row in rows]
    figure = forest(
        names,
        [row.estimate for row in rows],
        [row.interval for row in rows],
        "Difference",
        extra=len(found.means) * all(m.letters for m in found.means),
    )
    if len(figure.axes) > 1:
        means = found.means
        draw_forest(
            figure.axes[1],
            [f"{', '.join(m.levels.values())}  ({m.letters})" for m in means],
            [m.estimate for m in means],
            [m.interval for m in means],
            f"{'Slope' if found.slope else 'Mean'} (a shared letter: not shown to differ)",
        )
        if by := found.comparisons[0].by:
            figure.axes[1].set_title(f"Letters start again in each level of {plain_label(':'.join(by))}", fontsize=9)
    return figure


_VIEWS = {
    "means": _cell_means,
    "residuals": residuals_picture,
    "interaction": interaction_picture,
    "half-normal": half_normal_picture,
}
_DRAWERS: dict[type, Callable[[Any], Figure]] = {
    AnovaTable: lambda table: _VIEWS[
        "half-normal" if not table.residual.df and all(row.effect is not None for row in table if row.df) else "means"
    ](table),
    View: lambda view: _VIEWS[view.kind](view.table),
    Hypothesis: lambda h: _weights([(h.term, h)]),
    Hypotheses: lambda found: _weights([(h.term, h) for h in found]),
    TypeComparison: _types,
    GrowthCurves: curves_picture,
    Components: _components,
    Comparisons: _comparisons,
    Power: _power,
    HasseDiagram: _hasse,
}


def draw(result: object) -> Figure:
    for kind, drawer in _DRAWERS.items():
        if isinstance(result, kind):
            return drawer(result)
    raise SymanovaError("This result has no picture. Write it as .txt, .md, .tex, .html or .json.")


def image(result: object, form: str) -> bytes:
    return saved(draw(result), form)
