"""Pictures of a design: the weights that hypotheses put on cells, and the Hasse diagram."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from symanova._derivation.hypotheses.agreement import TypeComparison
from symanova._derivation.hypotheses.public import Hypothesis
from symanova._derivation.matrices.question import ROMAN
from symanova._design.hasse import HasseDiagram
from symanova._errors import SymanovaError
from symanova._report.formats.diagrams import RANDOM_FILL, box_width, centres, levels_and_df, strata_lines
from symanova._report.plots.canvas import (
    MOST_ROWS,
    SMALL_POINTS,
    NotebookFigure,
    TooCrowdedError,
    check_fits,
    joint_label,
    plain_label,
    stacked,
)
from symanova._text import listed

# The picture of weights grows with its cells and equations, between a width that holds a title and that of a screen.
_NARROWEST = 5.5
_WIDEST = 14
_SIDE_MARGINS = 2
_CELL_WIDTH = 0.55
_EQUATION_HEIGHT = 0.27
_TITLE_HEIGHT = 0.42
_CELL_LABELS_HEIGHT = 1
_TITLE_POINTS = 10
_LABEL_SLANT_DEGREES = 40
_MOST_CELLS_WITH_NUMBERS = 24
"""About as many as fit at their full width. With more, the colours stand alone."""
_COLOUR_RANGE = 1.6
"""As a multiple of the largest weight, whose colour is then still pale enough for a black number to be read on it."""

# The Hasse diagram is drawn with characters for its unit across, and layers for its unit down.
_NODE_POINTS = 9.5
_INCHES_PER_CHARACTER = 0.085
"""A little more than the mean width of a letter of that size."""
_INCHES_PER_LAYER = 0.95
_MARGIN_CHARACTERS = 3
_MARGIN_LAYERS = 0.4
_HALF_BOX_LAYERS = 0.2


def _numeric_matrices(hypotheses: Sequence[Hypothesis]) -> list[NDArray[np.float64]]:
    """Each is (equations, cells)."""
    try:
        for hypothesis in hypotheses:
            check_fits(len(hypothesis.cells), "cells")
        check_fits(sum(hypothesis.df for hypothesis in hypotheses), "equations")
        return [np.array(hypothesis.matrix.tolist(), dtype=float) for hypothesis in hypotheses]
    except (TypeError, SymanovaError):
        # It is a TypeError that SymPy raises where a symbol stands in place of a number.
        raise TooCrowdedError(
            f"A picture of weights needs numeric counts, and at most {MOST_ROWS} cells and equations."
        ) from None


def _draw_weights(axes: Axes, title: str, matrix: NDArray[np.float64]) -> None:
    limit = _COLOUR_RANGE * np.abs(matrix).max()
    axes.imshow(matrix, cmap="RdBu", vmin=-limit, vmax=limit, aspect="auto", interpolation="none")
    if matrix.shape[1] <= _MOST_CELLS_WITH_NUMBERS:
        for (equation, cell), weight in np.ndenumerate(matrix):
            text = f"{weight:.2f}" if weight else ""
            axes.text(cell, equation, text, ha="center", va="center", fontsize=SMALL_POINTS)
    axes.set_title(plain_label(title), loc="left", fontsize=_TITLE_POINTS)
    axes.set_yticks([])
    axes.spines[:].set_visible(False)


def _titled_weights(titled: Iterable[tuple[str, Hypothesis]]) -> Figure:
    """A panel for each hypothesis, with a row for each equation and a column for each cell, coloured by the weight."""
    titles = []
    hypotheses = []
    for title, hypothesis in titled:
        if hypothesis.df != 0:
            titles.append(title)
            hypotheses.append(hypothesis)
    matrices = _numeric_matrices(hypotheses)
    cells = hypotheses[0].cells

    width = min(_WIDEST, max(_NARROWEST, _SIDE_MARGINS + _CELL_WIDTH * len(cells)))
    heights = [_TITLE_HEIGHT + _EQUATION_HEIGHT * len(matrix) for matrix in matrices]
    figure, panels = stacked(width, heights, sharex=True)
    figure.set_figheight(figure.get_figheight() + _CELL_LABELS_HEIGHT)
    for axes, title, matrix in zip(panels, titles, matrices, strict=True):
        _draw_weights(axes, title, matrix)
    panels[-1].set_xticks(range(len(cells)), map(joint_label, cells), rotation=_LABEL_SLANT_DEGREES, ha="right")
    return figure


def weights_picture(hypotheses: Iterable[Hypothesis]) -> Figure:
    return _titled_weights((hypothesis.term, hypothesis) for hypothesis in hypotheses)


def types_picture(comparison: TypeComparison) -> Figure:
    """Of the terms on which the types disagree, or of all terms if there is none."""
    disputed = [agreement for agreement in comparison.rows if len(agreement.groups) > 1]
    titled = []
    for agreement in disputed or comparison.rows:
        for group in agreement.groups:
            numerals = listed(ROMAN[type_number] for type_number in group)
            titled.append((f"{agreement.term}, Type {numerals}", agreement.hypotheses[group[0]]))
    return _titled_weights(titled)


def hasse_picture(diagram: HasseDiagram) -> Figure:
    nodes = diagram.nodes
    check_fits(len(nodes), "terms")
    centre_of = centres(diagram)
    margin = max(map(box_width, nodes)) / 2 + _MARGIN_CHARACTERS
    left = min(centre_of.values()) - margin
    right = max(centre_of.values()) + margin
    depth = nodes[-1].depth
    size = (_INCHES_PER_CHARACTER * (right - left), _INCHES_PER_LAYER * (depth + 2 * _MARGIN_LAYERS))
    figure = NotebookFigure(figsize=size)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(left, right), ylim=(depth + _MARGIN_LAYERS, -_MARGIN_LAYERS))
    axes.set_axis_off()

    for upper, lower in diagram.edges:
        depths = [nodes[upper].depth + _HALF_BOX_LAYERS, nodes[lower].depth - _HALF_BOX_LAYERS]
        axes.plot([centre_of[upper], centre_of[lower]], depths, color="#555555", linewidth=1)
    for place, node in enumerate(nodes):
        if node.random:
            box = {"boxstyle": "round,pad=0.45", "facecolor": RANDOM_FILL}
        else:
            box = {"boxstyle": "square,pad=0.45", "facecolor": "white"}
        label = "\n".join([plain_label(node.term), levels_and_df(node), *map(plain_label, strata_lines(node))])
        axes.text(centre_of[place], node.depth, label, ha="center", va="center", bbox=box, fontsize=_NODE_POINTS)
    return figure
