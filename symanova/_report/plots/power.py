"""The picture of a power study."""

from itertools import cycle

from matplotlib.figure import Figure

from symanova._analysis.power.result import Power
from symanova._report.plots.canvas import COLOURS, GUIDE_LINE, WIDTH, plain_label, stacked

_PANEL_HEIGHT = 2.8
_TOP = 1.03
"""Just above 1, so that a marker at full power is not cut in half."""


def power_picture(study: Power) -> Figure:
    """A panel for each hypothesis, with a curve for each method."""
    terms = list(dict.fromkeys(row.term for row in study.rows))
    figure, panels = stacked(WIDTH, [_PANEL_HEIGHT] * len(terms), sharex=True)
    for axes, term in zip(panels, terms, strict=True):
        rows = [row for row in study.rows if row.term == term]
        for row, colour, marker in zip(rows, cycle(COLOURS), cycle("os^Dv<>")):
            multiples, rates = zip(*row.curve, strict=True)
            axes.plot(multiples, rates, color=colour, marker=marker, markersize=4, label=row.method)
        axes.axhline(study.alpha, linestyle=":", **GUIDE_LINE)
        if study.target:
            axes.axhline(study.target, linestyle=":", **GUIDE_LINE)
        axes.set(ylim=(0, _TOP), ylabel="Power", title=plain_label(term))
        axes.legend(frameon=False)
    panels[-1].set_xlabel("Multiple of the effect")
    return figure
