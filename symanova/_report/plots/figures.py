"""Pictures of results. They are plain matplotlib figures, made without pyplot, so no window or backend is needed."""

import io
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from symanova._analysis.comparisons.result import Comparisons
from symanova._analysis.components.result import Components
from symanova._analysis.design.driver import Hypotheses
from symanova._analysis.growth.result import GrowthCurves
from symanova._analysis.power.result import Power
from symanova._analysis.table.result import AnovaTable
from symanova._derivation.hypotheses.agreement import TypeComparison
from symanova._derivation.hypotheses.public import Hypothesis
from symanova._derivation.matrices.question import ROMAN
from symanova._design.hasse import HasseDiagram
from symanova._display import inner
from symanova._errors import SymanovaError
from symanova._inference.model import Pair
from symanova._inference.observed import Observed
from symanova._inference.subjects import Visits
from symanova._report.formats.diagrams import box_width, placed, sizes
from symanova._text import listed, visible

_COLOURS = ("#0b62a4", "#d1541c", "#2a8c5a", "#9a4fa3", "#a67c00", "#2b9fb3", "#777777", "#c23a64")
_MOST = 80


class TooCrowdedError(SymanovaError):
    """The result has no picture that could be read."""


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        return _saved(self, "png")


def _plain(text: str) -> str:
    """matplotlib reads dollar signs as mathematics, and hides a legend entry that starts with an underscore."""
    short = text if len(text) <= 48 else f"{text[:47]}…"
    return " " * short.startswith("_") + visible(short).replace("$", r"\$")


def _fit(count: int, what: str) -> None:
    if not 0 < count <= _MOST:
        raise TooCrowdedError(f"A picture shows from 1 to {_MOST} {what}, and there are {count:,}. Use the table.")


def _panels(width: float, heights: Sequence[float], **options: Any) -> tuple[Figure, list[Axes]]:
    figure = _Figure(figsize=(width, sum(heights)), layout="constrained")
    panels = list(figure.subplots(len(heights), squeeze=False, height_ratios=heights, **options)[:, 0])
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def _forest(
    names: Sequence[str],
    estimates: Sequence[float | None],
    intervals: Sequence[Pair | None],
    label: str,
    *,
    zero: bool = True,
) -> Figure:
    _fit(len(names), "rows")
    figure, (axes,) = _panels(6.0, [0.9 + 0.3 * len(names)])
    for place, (estimate, ends) in enumerate(zip(estimates, intervals, strict=True)):
        axes.plot(ends or (), [place] * len(ends or ()), color=_COLOURS[0], marker="|")
        axes.plot([] if estimate is None else [estimate], [] if estimate is None else [place], "o", color=_COLOURS[0])
    if zero:
        axes.axvline(0, color="#999999", linewidth=0.8, zorder=0)
    axes.set_yticks(range(len(names)), map(_plain, names))
    axes.set(ylim=(len(names) - 0.4, -0.6), xlabel=_plain(label))
    return figure


def _cell_means(table: AnovaTable) -> Figure:
    if visits := inner(table).observed.visits:
        return _profiles(inner(table).observed, visits)
    _fit(len(inner(table).sample.layout), "cells")
    cells = table.cells
    halves = [None if c.sd is None else special.stdtrit(c.n - 1, 0.975) * c.sd / c.n**0.5 for c in cells]
    ends = [None if half is None else (c.mean - half, c.mean + half) for c, half in zip(cells, halves, strict=True)]
    names = [f"{', '.join(cell.labels)} (n = {cell.n})" for cell in cells]
    figure = _forest(
        names, [cell.mean for cell in cells], ends, inner(table).sample.formula.response or "Mean", zero=False
    )
    figure.axes[0].set_ylabel(_plain(", ".join(inner(table).sample.layout.structure.factors)))
    return figure


def _weights(named: Sequence[tuple[str, Hypothesis]]) -> Figure:
    """A row for each equation and a column for each cell, coloured by the coefficient."""
    named = [(name, h) for name, h in named if h.df != 0]
    try:
        _fit(
            sum(h.df for _, h in named) if all(len(h.cells) <= _MOST for _, h in named) else 0, "equations on few cells"
        )
        matrices = [np.array(h.matrix.tolist(), dtype=float) for _, h in named]
    except (TypeError, SymanovaError):
        raise TooCrowdedError(
            f"A picture of weights needs numeric counts, and at most {_MOST} cells and equations."
        ) from None
    cells = named[0][1].cells
    figure, panels = _panels(
        min(14, max(5.5, 2 + 0.55 * len(cells))), [0.42 + 0.27 * len(m) for m in matrices], sharex=True
    )
    figure.set_figheight(figure.get_figheight() + 1)
    for axes, (name, _), matrix in zip(panels, named, matrices, strict=True):
        top = np.abs(matrix).max()
        axes.imshow(matrix, cmap="RdBu", vmin=-1.6 * top, vmax=1.6 * top, aspect="auto", interpolation="none")
        for (row, column), value in np.ndenumerate(matrix if len(cells) <= 24 else []):
            axes.text(column, row, f"{value:.2f}" if value else "", ha="center", va="center", fontsize=8)
        axes.set_title(_plain(name), loc="left", fontsize=10)
        axes.set_yticks([])
        axes.spines[:].set_visible(False)
    panels[-1].set_xticks(range(len(cells)), [_plain(", ".join(cell)) for cell in cells], rotation=40, ha="right")
    return figure


def _types(found: TypeComparison) -> Figure:
    rows = [row for row in found.rows if len(row.groups) > 1] or found.rows
    return _weights(
        [(f"{row.term}, Type {listed(ROMAN[t] for t in g)}", row.hypotheses[g[0]]) for row in rows for g in row.groups]
    )


def _curves(fit: GrowthCurves) -> Figure:
    figure, (axes,) = _panels(6.0, [4.0])
    for place, (group, series) in enumerate(inner(fit).series.items()):
        colour, times = _COLOURS[place % len(_COLOURS)], series.times[:, 0]
        for own in (series.subjects == subject for subject in range(min(series.count, 100))):
            axes.plot(times[series.occasions[own]], series.y[own], color=colour, alpha=0.18, linewidth=0.8)
        if len(times) <= 30:
            axes.plot(times, np.bincount(series.occasions, series.y) / np.bincount(series.occasions), "o", color=colour)
        axes.plot(*inner(fit).curve(place), color=colour, linewidth=2, label=_plain(group or ""))
    response, _, right = fit.formula.partition("~")
    axes.set(xlabel=_plain(fit.names[1] if fit.names[1:] else right.strip(" `")), ylabel=_plain(response.strip(" `")))
    if len(inner(fit).series) > 1:
        axes.legend(frameon=False)
    return figure


def _profiles(observed: Observed, visits: Visits) -> Figure:
    """Each interval is from the subjects' departures from their own levels, with Morey's correction."""
    classes, cells = observed.classes, observed.cells
    own, at, group = map(classes.classes, (visits.subject, visits.occasions, visits.between))
    _fit(classes.size(visits.occasions), "occasions")
    _fit(classes.size(visits.between), "groups")
    table, size = np.full((own.max() + 1, at.max() + 1), np.nan), classes.size(visits.between)
    table[own, at], x = cells.means[:, 0] + cells.offsets[0], np.arange(at.max() + 1)
    figure, (axes,) = _panels(max(6.0, min(12.0, 0.45 * len(x))), [4.0])
    for k, labels in enumerate(cells.labels_at(visits.between, classes.firsts(visits.between))):
        y, colour = np.ma.masked_invalid(table[np.unique(own[group == k])]), _COLOURS[k % len(_COLOURS)]
        axes.plot(x, y[:100].T, color=colour, alpha=0.15, linewidth=0.8)
        left, n = y - y.mean(axis=0), np.maximum(y.count(axis=0), 2)
        error = (left - left.mean(axis=1)[:, None]).std(axis=0, ddof=1) * np.sqrt(len(x) / (len(x) - 1) / n)
        half, shift = (special.stdtrit(n - 1, 0.975) * error).filled(np.nan), 0.3 * (k - (size - 1) / 2) / size
        axes.errorbar(
            x + shift,
            y.mean(axis=0).filled(np.nan),
            half,
            color=colour,
            marker="o",
            capsize=2,
            label=_plain(", ".join(labels)),
        )
    names = [_plain(", ".join(cell)) for cell in cells.labels_at(visits.occasions, classes.firsts(visits.occasions))]
    axes.set_xticks(
        x, names, rotation=40 * (sum(map(len, names)) > 50), ha="right" if sum(map(len, names)) > 50 else "center"
    )
    axes.set(xlabel=_plain(", ".join(visits.occasions)), ylabel=_plain(observed.formula.response or "Mean"))
    if size > 1:
        figure.legend(frameon=False, title=_plain(", ".join(visits.between)), loc="outside right upper")
    return figure


def _power(found: Power) -> Figure:
    terms = list(dict.fromkeys(row.term for row in found.rows))
    figure, panels = _panels(6.0, [2.8] * len(terms), sharex=True)
    for axes, term in zip(panels, terms, strict=True):
        for row, colour, marker in zip((r for r in found.rows if r.term == term), _COLOURS, "os^D", strict=False):
            axes.plot(*zip(*row.curve, strict=True), color=colour, marker=marker, markersize=4, label=row.method)
        for level in filter(None, (found.alpha, found.target)):
            axes.axhline(level, color="#999999", linewidth=0.8, linestyle=":")
        axes.set(ylim=(0, 1.03), ylabel="Power", title=_plain(term))
        axes.legend(frameon=False)
    panels[-1].set_xlabel("Multiple of the effect")
    return figure


def _hasse(diagram: HasseDiagram) -> Figure:
    _fit(len(diagram.nodes), "terms")
    across, nodes = placed(diagram), diagram.nodes
    margin = max(map(box_width, nodes)) / 2 + 3
    left, right = min(across.values()) - margin, max(across.values()) + margin
    figure = _Figure(figsize=(0.085 * (right - left), 0.95 * (nodes[-1].depth + 0.8)))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(left, right), ylim=(nodes[-1].depth + 0.4, -0.4))
    axes.set_axis_off()
    for a, b in diagram.edges:
        axes.plot([across[a], across[b]], [nodes[a].depth + 0.2, nodes[b].depth - 0.2], color="#555555", linewidth=1)
    for place, node in enumerate(nodes):
        shape, fill = ("round", "#e3ecf7") if node.random else ("square", "white")
        box = {"boxstyle": f"{shape},pad=0.45", "facecolor": fill}
        label = f"{_plain(node.term)}\n{sizes(node)}"
        axes.text(across[place], node.depth, label, ha="center", va="center", bbox=box, fontsize=9.5)
    return figure


def _components(fit: Components) -> Figure:
    rows = fit.components
    return _forest([c.term for c in rows], [c.estimate for c in rows], [c.interval for c in rows], "Variance")


def _comparisons(found: Comparisons) -> Figure:
    rows = found.comparisons
    names = [": ".join([*row.by.values(), row.contrast]) for row in rows]
    return _forest(names, [row.estimate for row in rows], [row.interval for row in rows], "Difference")


_DRAWERS: dict[type, Callable[[Any], Figure]] = {
    AnovaTable: _cell_means,
    Hypothesis: lambda h: _weights([(h.term, h)]),
    Hypotheses: lambda found: _weights([(h.term, h) for h in found]),
    TypeComparison: _types,
    GrowthCurves: _curves,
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


def _saved(figure: Figure, form: str) -> bytes:
    buffer = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(form)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "symanova"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=form, dpi=160, metadata=undated)
    return buffer.getvalue()


def image(result: object, form: str) -> bytes:
    return _saved(draw(result), form)
