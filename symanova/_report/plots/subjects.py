"""Pictures of repeated measures: a faint line for each subject, behind its group's means or curve."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy import special

from symanova._analysis.growth.result import GrowthCurves
from symanova._display import inner
from symanova._inference.loading.observed import Observed
from symanova._inference.loading.subjects import Visits
from symanova._report.plots.canvas import UPPER_QUANTILE, WIDTH, check_fits, colour, joint_label, plain_label, stacked

_HEIGHT = 4.0
_WIDEST = 12.0
_OCCASION_WIDTH = 0.45

_MOST_SUBJECTS = 100
"""In each group. More lines would merge into a solid band."""
_MOST_TIMES_WITH_MEANS = 30
"""With more, the subjects were probably seen at times of their own, and a mean at one time says little."""
_BEHIND_CURVE: dict[str, Any] = {"alpha": 0.18, "linewidth": 0.8}
_BEHIND_MEANS: dict[str, Any] = {"alpha": 0.15, "linewidth": 0.8}

_GROUPS_SPREAD = 0.3
"""The groups are set side by side within this share of the step between occasions, so that their intervals show."""
_MOST_LEVEL_CHARACTERS = 50
"""Labels of occasions that are longer than this in all would run together, and are slanted."""
_LABEL_SLANT_DEGREES = 40


def curves_picture(curves: GrowthCurves) -> Figure:
    groups = inner(curves).trajectories
    figure, (axes,) = stacked(WIDTH, [_HEIGHT])
    for place, (group, trajectories) in enumerate(groups.items()):
        times = trajectories.times[:, 0]
        for subject in range(min(trajectories.count, _MOST_SUBJECTS)):
            is_theirs = trajectories.subjects == subject
            axes.plot(
                times[trajectories.occasions[is_theirs]],
                trajectories.y[is_theirs],
                color=colour(place),
                **_BEHIND_CURVE,
            )
        if len(times) <= _MOST_TIMES_WITH_MEANS:
            means = np.bincount(trajectories.occasions, trajectories.y) / np.bincount(trajectories.occasions)
            axes.plot(times, means, "o", color=colour(place))
        axes.plot(*inner(curves).curve(place), color=colour(place), linewidth=2, label=plain_label(group or ""))

    response, _, right_side = curves.formula.partition("~")
    # The coefficient after the intercept is named for the time. A flat curve has none.
    time_name = curves.names[1] if len(curves.names) > 1 else right_side.strip(" `")
    axes.set(xlabel=plain_label(time_name), ylabel=plain_label(response.strip(" `")))
    if len(groups) > 1:
        axes.legend(frameon=False)
    return figure


def _half_widths(responses: np.ma.MaskedArray[Any, Any]) -> NDArray[np.float64]:
    """Of the interval at each occasion, for comparisons within subjects. `responses` is (subjects, occasions).

    The spread is that of the residuals from the occasion's mean and the subject's own level. Taking out that level
    shrinks their variance by (k - 1)/k for k occasions, which Morey's correction undoes.
    """
    occasion_count = responses.shape[1]
    departures = responses - responses.mean(axis=0)
    residuals = departures - departures.mean(axis=1)[:, None]
    # An occasion with one subject has no spread and stays masked. Counting it as two only keeps its quantile defined.
    counts = np.maximum(responses.count(axis=0), 2)
    errors = residuals.std(axis=0, ddof=1) * np.sqrt(occasion_count / (occasion_count - 1) / counts)
    return (special.stdtrit(counts - 1, UPPER_QUANTILE) * errors).filled(np.nan)


def _label_occasions(axes: Axes, names: list[str]) -> None:
    if sum(map(len, names)) > _MOST_LEVEL_CHARACTERS:
        axes.set_xticks(range(len(names)), names, rotation=_LABEL_SLANT_DEGREES, ha="right")
    else:
        axes.set_xticks(range(len(names)), names)


def profiles_picture(observed: Observed, visits: Visits) -> Figure:
    """Each group's observed mean at each occasion, with its interval."""
    classes = observed.classes
    cells = observed.cells
    group_count = classes.size(visits.between)
    check_fits(classes.size(visits.occasions), "occasions")
    check_fits(group_count, "groups")

    subject_of_cell = classes.classes(visits.subject)
    group_of_cell = classes.classes(visits.between)
    occasion_of_cell = observed.in_time_order(visits.occasions)
    positions = np.arange(occasion_of_cell.max() + 1)
    # (subjects, occasions), with NaN for a missed visit.
    all_responses = np.full((subject_of_cell.max() + 1, len(positions)), np.nan)
    all_responses[subject_of_cell, occasion_of_cell] = cells.means[:, 0] + cells.offsets[0]

    width = max(WIDTH, min(_WIDEST, _OCCASION_WIDTH * len(positions)))
    figure, (axes,) = stacked(width, [_HEIGHT])
    for group, labels in enumerate(cells.labels_at(visits.between, classes.firsts(visits.between))):
        subjects = np.unique(subject_of_cell[group_of_cell == group])
        responses = np.ma.masked_invalid(all_responses[subjects])
        axes.plot(positions, responses[:_MOST_SUBJECTS].T, color=colour(group), **_BEHIND_MEANS)
        shift = _GROUPS_SPREAD * (group - (group_count - 1) / 2) / group_count
        axes.errorbar(
            positions + shift,
            responses.mean(axis=0).filled(np.nan),
            yerr=_half_widths(responses),
            color=colour(group),
            marker="o",
            capsize=2,
            label=joint_label(labels),
        )

    _, first_cells = np.unique(occasion_of_cell, return_index=True)
    _label_occasions(axes, [joint_label(labels) for labels in cells.labels_at(visits.occasions, first_cells)])
    axes.set(xlabel=joint_label(visits.occasions), ylabel=plain_label(observed.formula.response or "Mean"))
    if group_count > 1:
        figure.legend(frameon=False, title=joint_label(visits.between), loc="outside right upper")
    return figure
