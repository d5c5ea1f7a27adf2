"""The usual picture of a gauge study, in four panels.

At the top are the shares of variation, and each operator's means by part. Below are two control charts with a point for
each cell, that is for each operator and part: the standard deviation of the repeats, and their mean. The limits of both
come from repeatability alone. So a good gauge has its spreads within their limit, and most of its means outside theirs.
"""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy import special

from symanova._analysis.components.result import Gauge
from symanova._derivation.algebra.spaces import class_sums
from symanova._design.classes import Classes
from symanova._design.formula import Term
from symanova._design.structure import without
from symanova._inference.loading.observed import Observed
from symanova._report.plots.canvas import (
    COLOURS,
    NotebookFigure,
    check_fits,
    colour,
    joint_label,
    open_frames,
    plain_label,
)

_SIZE = (9, 6.4)
_CONTROL_SIGMAS = 3
"""The custom of control charts."""
_CONTROL_TAIL = 0.00135
"""The chance that a normal value is more than three sigmas above its mean. The limit for spreads has the same."""
_MOST_PART_LABELS = 16

# One source's bars share a unit of width. Three of them leave a gap before those of the next.
_BAR_WIDTH = 0.25
_BAR_STEP = 0.27
_HEADROOM = 1.35
"""As a multiple of the tallest bar, to leave room for the legend."""

_INTERVAL_STYLE: dict[str, Any] = {"color": "#222222", "linewidth": 0.9, "marker": "_", "markersize": 4}
_LEGEND_STYLE: dict[str, Any] = {"frameon": False, "fontsize": 7, "ncols": 3, "columnspacing": 0.8}
_LINE_STYLE: dict[str, Any] = {"marker": "o", "markersize": 3.5, "linewidth": 1}
_LIMIT_STYLE: dict[str, Any] = {"color": "#888888", "linewidth": 0.9, "linestyle": "--"}


class _Study(NamedTuple):
    """Each array has an entry for each cell, and the cells are in the order of operators and then of parts."""

    operators: NDArray[np.intp]
    parts: NDArray[np.intp]
    counts: NDArray[Any]
    means: NDArray[np.float64]
    df: NDArray[Any]
    """At least 1, so that every cell has a control limit."""
    sds: NDArray[np.float64]
    """NaN for a cell with one measurement."""
    operator_names: list[str]
    part_names: list[str]


def _study(observed: Observed, operator_factors: Term, part_factors: Term) -> _Study:
    cells = observed.cells.over((*operator_factors, *part_factors))
    classes = Classes(cells.positions, len(cells.n))
    check_fits(classes.size(operator_factors), "operators")

    def names_of(factors: Term) -> list[str]:
        return [joint_label(labels) for labels in cells.labels_at(factors, classes.firsts(factors))]

    df = np.maximum(cells.n - 1, 1)
    return _Study(
        operators=classes.classes(operator_factors),
        parts=classes.classes(part_factors),
        counts=cells.n,
        means=cells.means[:, 0] + cells.offsets[0],
        df=df,
        sds=np.where(cells.n > 1, np.sqrt(cells.products[:, 0, 0] / df), np.nan),
        operator_names=names_of(operator_factors),
        part_names=names_of(part_factors),
    )


def _draw_shares(axes: Axes, gauge: Gauge) -> None:
    sources = {
        "Gauge R&R": gauge.gauge,
        "Repeat.": gauge.repeatability,
        "Reprod.": gauge.reproducibility,
        "Part": gauge.part,
    }
    field_of_share = {"% contribution": "percent_contribution", "% study variation": "percent_study_variation"}
    if gauge.tolerance:
        field_of_share["% tolerance"] = "percent_tolerance"

    middle_place = (len(field_of_share) - 1) / 2
    for place, (label, field) in enumerate(field_of_share.items()):
        positions = np.arange(len(sources)) + (place - middle_place) * _BAR_STEP
        heights = [getattr(source, field) for source in sources.values()]
        axes.bar(positions, heights, _BAR_WIDTH, color=COLOURS[place], label=label)
        for position, source in zip(positions, sources.values(), strict=True):
            if interval := getattr(source, f"{field}_interval"):
                # With few operators an interval can be very long, so it does not set the scale.
                axes.plot([position, position], interval, scaley=False, **_INTERVAL_STYLE)
    axes.set_xticks(range(len(sources)), list(sources))
    # Only a share of the tolerance can pass 100%.
    tallest = max(100, *(source.percent_tolerance or 0 for source in sources.values()))
    axes.set(title="Components of variation", ylabel="Percent", ylim=(0, _HEADROOM * tallest))
    axes.legend(loc="upper center", **_LEGEND_STYLE)


def _draw_operators(axes: Axes, study: _Study, positions: NDArray[np.intp], values: NDArray[np.float64]) -> None:
    """A line for each operator."""
    for operator, name in enumerate(study.operator_names):
        is_theirs = study.operators == operator
        axes.plot(positions[is_theirs], values[is_theirs], color=colour(operator), label=name, **_LINE_STYLE)


def _draw_means_by_part(axes: Axes, study: _Study) -> None:
    _draw_operators(axes, study, study.parts, study.means)
    step = len(study.part_names) // _MOST_PART_LABELS + 1
    axes.set_xticks(range(0, len(study.part_names), step), study.part_names[::step])


def _draw_control_chart(
    axes: Axes, study: _Study, values: NDArray[np.float64], limits: list[NDArray[np.float64]]
) -> None:
    """The operators stand side by side. A limit steps where the cells differ in their numbers of repeats."""
    positions = np.arange(len(values))
    _draw_operators(axes, study, positions, values)
    for limit in limits:
        axes.step(positions, limit, where="mid", **_LIMIT_STYLE)
    middles = class_sums(study.operators, positions.astype(float)) / np.bincount(study.operators)
    axes.set_xticks(middles, study.operator_names)


def gauge_picture(gauge: Gauge, observed: Observed, part: Term) -> Figure:
    part_factors = observed.nested.live(part)
    operator_factors = without(observed.nested.factors, part_factors)
    study = _study(observed, operator_factors, part_factors)
    operator_label = joint_label(operator_factors)
    response_label = plain_label(observed.formula.response or "Mean")

    sigma = gauge.repeatability.variance**0.5
    largest_sd = sigma * np.sqrt(special.chdtri(study.df, _CONTROL_TAIL) / study.df)
    grand_mean = np.average(study.means, weights=study.counts)
    margin = _CONTROL_SIGMAS * sigma / np.sqrt(study.counts)

    figure = NotebookFigure(figsize=_SIZE, layout="constrained")
    (shares, by_part), (sd_chart, mean_chart) = figure.subplots(2, 2)
    _draw_shares(shares, gauge)
    _draw_means_by_part(by_part, study)
    by_part.set(title="Means by part", xlabel=joint_label(part_factors), ylabel=response_label)
    _draw_control_chart(sd_chart, study, study.sds, limits=[largest_sd])
    sd_chart.set(title="Spread of repeats, with its control limit", xlabel=operator_label, ylabel="SD")
    _draw_control_chart(mean_chart, study, study.means, limits=[grand_mean - margin, grand_mean + margin])
    mean_chart.set(title="Means, with limits from repeatability", xlabel=operator_label, ylabel=response_label)
    # Once the colours repeat, a legend cannot tell the operators apart.
    if 1 < len(study.operator_names) <= len(COLOURS):
        figure.legend(handles=by_part.lines, frameon=False, title=operator_label, loc="outside right upper")
    open_frames(figure)
    return figure
