"""Pictures of repeated measures."""

import numpy as np
from matplotlib.figure import Figure
from scipy import special

from symanova._analysis.growth.result import GrowthCurves
from symanova._display import inner
from symanova._inference.loading.observed import Observed
from symanova._inference.loading.subjects import Visits
from symanova._report.plots.canvas import COLOURS, check_fits, plain_label, stacked


def curves_picture(fit: GrowthCurves) -> Figure:
    figure, (axes,) = stacked(6.0, [4.0])
    for place, (group, series) in enumerate(inner(fit).series.items()):
        colour, times = COLOURS[place % len(COLOURS)], series.times[:, 0]
        for own in (series.subjects == subject for subject in range(min(series.count, 100))):
            axes.plot(times[series.occasions[own]], series.y[own], color=colour, alpha=0.18, linewidth=0.8)
        if len(times) <= 30:
            axes.plot(times, np.bincount(series.occasions, series.y) / np.bincount(series.occasions), "o", color=colour)
        axes.plot(*inner(fit).curve(place), color=colour, linewidth=2, label=plain_label(group or ""))
    response, _, right = fit.formula.partition("~")
    axes.set(
        xlabel=plain_label(fit.names[1] if fit.names[1:] else right.strip(" `")),
        ylabel=plain_label(response.strip(" `")),
    )
    if len(inner(fit).series) > 1:
        axes.legend(frameon=False)
    return figure


def profiles_picture(observed: Observed, visits: Visits) -> Figure:
    """Each interval is from the subjects' departures from their own levels, with Morey's correction."""
    classes, cells = observed.classes, observed.cells
    own, group = classes.classes(visits.subject), classes.classes(visits.between)
    at = observed.in_time_order(visits.occasions)
    check_fits(classes.size(visits.occasions), "occasions")
    check_fits(classes.size(visits.between), "groups")
    table, size = np.full((own.max() + 1, at.max() + 1), np.nan), classes.size(visits.between)
    table[own, at], x = cells.means[:, 0] + cells.offsets[0], np.arange(at.max() + 1)
    figure, (axes,) = stacked(max(6.0, min(12.0, 0.45 * len(x))), [4.0])
    for k, labels in enumerate(cells.labels_at(visits.between, classes.firsts(visits.between))):
        y, colour = np.ma.masked_invalid(table[np.unique(own[group == k])]), COLOURS[k % len(COLOURS)]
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
            label=plain_label(", ".join(labels)),
        )
    names = [
        plain_label(", ".join(cell)) for cell in cells.labels_at(visits.occasions, np.unique(at, return_index=True)[1])
    ]
    axes.set_xticks(
        x, names, rotation=40 * (sum(map(len, names)) > 50), ha="right" if sum(map(len, names)) > 50 else "center"
    )
    axes.set(xlabel=plain_label(", ".join(visits.occasions)), ylabel=plain_label(observed.formula.response or "Mean"))
    if size > 1:
        figure.legend(frameon=False, title=plain_label(", ".join(visits.between)), loc="outside right upper")
    return figure
