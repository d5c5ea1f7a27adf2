"""The usual picture of a gauge study."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from symanova._analysis.components.result import Gauge
from symanova._derivation.algebra.spaces import class_sums
from symanova._design.classes import Classes
from symanova._design.formula import Term
from symanova._design.structure import without
from symanova._inference.loading.observed import Observed
from symanova._report.plots.canvas import COLOURS, NotebookFigure, check_fits, plain_label


def _variation(axes: Axes, gauge: Gauge) -> None:
    sources = gauge.gauge, gauge.repeatability, gauge.reproducibility, gauge.part
    kinds = ["contribution", "study_variation", *["tolerance"] * bool(gauge.tolerance)]
    for k, kind in enumerate(kinds):
        x = np.arange(4) + (k - (len(kinds) - 1) / 2) * 0.27
        axes.bar(
            x,
            [getattr(s, f"percent_{kind}") for s in sources],
            0.25,
            color=COLOURS[k],
            label=f"% {kind.replace('_', ' ')}",
        )
        for at, source in zip(x, sources, strict=True):
            ends = getattr(source, f"percent_{kind}_interval") or ()
            axes.plot([at] * len(ends), ends, color="#222222", linewidth=0.9, marker="_", markersize=4, scaley=False)
    axes.set_xticks(range(4), ["Gauge R&R", "Repeat.", "Reprod.", "Part"])
    top = max(100, *(source.percent_tolerance or 0 for source in sources))
    axes.set(title="Components of variation", ylabel="Percent", ylim=(0, 1.35 * top))
    axes.legend(frameon=False, fontsize=7, ncols=3, loc="upper center", columnspacing=0.8)


def gauge_picture(gauge: Gauge, observed: Observed, part: Term) -> Figure:
    own = observed.nested.live(part)
    operators = without(observed.nested.factors, own)
    cells = observed.cells.over((*operators, *own))
    classes, means, n = Classes(cells.positions, len(cells.n)), cells.means[:, 0] + cells.offsets[0], cells.n
    check_fits(classes.size(operators), "operators")
    figure, error = NotebookFigure(figsize=(9, 6.4), layout="constrained"), gauge.repeatability.variance**0.5
    (bars, by_part), (spreads, centres) = figure.subplots(2, 2)
    _variation(bars, gauge)
    names = [plain_label(", ".join(cell)) for cell in cells.labels_at(operators, classes.firsts(operators))]
    sd, x = np.where(n > 1, np.sqrt(cells.products[:, 0, 0] / np.maximum(n - 1, 1)), np.nan), np.arange(len(n))
    for k, name in enumerate(names):
        rows, colour = classes.classes(operators) == k, COLOURS[k % len(COLOURS)]
        for axes, at, values in ((by_part, classes.classes(own), means), (spreads, x, sd), (centres, x, means)):
            axes.plot(at[rows], values[rows], marker="o", markersize=3.5, linewidth=1, color=colour, label=name)
    df, centre = np.maximum(n - 1, 1), np.average(means, weights=n)
    limits = {
        spreads: [error * np.sqrt(special.chdtri(df, 0.00135) / df)],
        centres: [centre + side * 3 * error / np.sqrt(n) for side in (-1, 1)],
    }
    middles = class_sums(classes.classes(operators), x.astype(float)) / np.bincount(classes.classes(operators))
    for axes, lines in limits.items():
        for line in lines:
            axes.step(x, line, where="mid", color="#888888", linewidth=0.9, linestyle="--")
        axes.set_xticks(middles, names)
        axes.set_xlabel(plain_label(", ".join(operators)))
    response = plain_label(observed.formula.response or "Mean")
    spreads.set(title="Spread of repeats, with its control limit", ylabel="SD")
    centres.set(title="Means, with limits from repeatability", ylabel=response)
    by_part.set(title="Means by part", xlabel=plain_label(", ".join(own)), ylabel=response)
    labels = cells.labels_at(own, classes.firsts(own))
    by_part.set_xticks(
        range(0, len(labels), step := len(labels) // 16 + 1), [plain_label(", ".join(c)) for c in labels[::step]]
    )
    if 1 < len(names) < 9:
        figure.legend(
            handles=by_part.lines, frameon=False, title=plain_label(", ".join(operators)), loc="outside right upper"
        )
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure
