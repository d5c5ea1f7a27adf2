"""The Hasse diagram as text, DOT and TikZ, and the placing of its nodes that these share with the picture.

A node is known by its place in `diagram.nodes`. Its depth gives its layer, and `centres` gives its position across the
layer, in characters of text. TikZ and the picture scale those positions to their own units.
"""

from collections import defaultdict

from symanova._design.hasse import HasseDiagram, HasseNode
from symanova._report.formats.latex_math import tex
from symanova._report.formats.text_math import unicode
from symanova._report.maths.typeset import Typesetter
from symanova._text import latex_text, visible, width

RANDOM_FILL = "#e3ecf7"

_COLUMNS_BETWEEN_NODES = 4
_LINES_FOR_EDGES = 3
"""Between two layers, which is enough to show their slant."""
_WIDEST_DRAWING = 110
"""In columns. A wider one would wrap in most terminals, and could not then be read."""
_NEARLY_UPRIGHT = 0.4
"""In columns a line. An edge that leans less than this looks better as │ than as a slash."""

_CM_PER_COLUMN = 0.2
"""About the width of a letter at 11 points."""
_CM_PER_LAYER = 1.9
"""About twice the height of a box of two lines."""
_PAGE_WIDTH_CM = 16
"""Just within the margins of the standalone document."""


def levels_and_df(node: HasseNode) -> str:
    math = Typesetter()
    return f"{unicode(math(node.levels))}, {unicode(math(node.df))} df"


def strata_lines(node: HasseNode) -> list[str]:
    """One for a treatment that has strata, and otherwise none. It is the user's text, not yet escaped."""
    return [f"in {', '.join(node.strata)}"] if node.strata else []


def _details(node: HasseNode) -> list[str]:
    """The lines under a node's name."""
    return [levels_and_df(node), *map(visible, strata_lines(node))]


def box_width(node: HasseNode) -> int:
    """In characters, with room for the square brackets of a random term."""
    return max(width(visible(node.term)) + len("[]"), *map(width, _details(node)))


def _lines_per_layer(diagram: HasseDiagram) -> int:
    return 1 + max(len(_details(node)) for node in diagram.nodes) + _LINES_FOR_EDGES


def _shift_for_passing_edges(diagram: HasseDiagram, depth: int, centre_of: dict[int, float]) -> float:
    """In steps between nodes. An edge that skips this layer needs a lane, or it would run behind a node."""
    nodes = diagram.nodes
    lanes = [centre_of[upper] for upper, lower in diagram.edges if nodes[upper].depth < depth < nodes[lower].depth]
    if not lanes:
        return 0.0
    return -0.5 if sum(lanes) >= 0 else 0.5


def centres(diagram: HasseDiagram) -> dict[int, float]:
    """Each node's centre, in characters from the middle.

    The nodes of a layer are evenly spaced, in the order of the mean centre of the nodes just above each.
    """
    layers = defaultdict(list)
    for place, node in enumerate(diagram.nodes):
        layers[node.depth].append(place)
    centre_of: dict[int, float] = {}

    def mean_centre_above(place: int) -> float:
        above = [centre_of[upper] for upper, lower in diagram.edges if lower == place]
        return sum(above) / len(above) if above else 0.0

    for depth in sorted(layers):
        layer = sorted(layers[depth], key=mean_centre_above)
        step = max(box_width(diagram.nodes[place]) for place in layer) + _COLUMNS_BETWEEN_NODES
        shift = step * _shift_for_passing_edges(diagram, depth, centre_of)
        middle_rank = (len(layer) - 1) / 2
        for rank, place in enumerate(layer):
            centre_of[place] = (rank - middle_rank) * step + shift
    return centre_of


def _stroke(slope: float) -> str:
    if abs(slope) < _NEARLY_UPRIGHT:
        return "│"
    return "╲" if slope > 0 else "╱"


def _draw_edges(canvas: list[list[str]], diagram: HasseDiagram, column_of: dict[int, float]) -> None:
    lines_per_layer = _lines_per_layer(diagram)
    for upper, lower in diagram.edges:
        top = lines_per_layer * diagram.nodes[upper].depth + len(_details(diagram.nodes[upper]))
        bottom = lines_per_layer * diagram.nodes[lower].depth
        slope = (column_of[lower] - column_of[upper]) / (bottom - top)
        stroke = _stroke(slope)
        for line in range(top + 1, bottom):
            column = int(column_of[upper] + slope * (line - top))
            crosses_another = canvas[line][column] not in (" ", stroke)
            canvas[line][column] = "╳" if crosses_another else stroke


def _write_centred(line: list[str], text: str, centre: float) -> None:
    """The whole text goes in its first cell and the others are emptied, since a character may take two columns."""
    columns = width(text)
    start = int(centre - columns / 2 + 0.5)
    line[start : start + columns] = [text] + [""] * (columns - 1)


def as_drawing(diagram: HasseDiagram) -> str:
    """For a terminal. Nothing if it would not fit; the table beside it lists every edge."""
    nodes = diagram.nodes
    centre_of = centres(diagram)
    left = min(centre_of[place] - box_width(node) / 2 for place, node in enumerate(nodes))
    right = max(centre_of[place] + box_width(node) / 2 for place, node in enumerate(nodes))
    columns = int(right - left) + 2
    if columns > _WIDEST_DRAWING:
        return ""

    column_of = {place: centre - left for place, centre in centre_of.items()}
    lines_per_layer = _lines_per_layer(diagram)
    canvas = [[" "] * columns for _ in range(lines_per_layer * nodes[-1].depth + 2)]
    _draw_edges(canvas, diagram, column_of)
    for place, node in enumerate(nodes):
        name = f"[{visible(node.term)}]" if node.random else visible(node.term)
        for line, text in enumerate([name, *_details(node)], start=lines_per_layer * node.depth):
            _write_centred(canvas[line], text, column_of[place])
    drawing = "\n".join("".join(line).rstrip() for line in canvas)
    strata = ", and a treatment's strata" if any(node.strata for node in nodes) else ""
    return f"{drawing}\n\nUnder each term are its levels and df{strata}. Random terms are in square brackets.\n\n"


def _dot_text(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")


def as_dot(diagram: HasseDiagram) -> str:
    lines = ["digraph hasse {", "  node [shape=box];", "  edge [dir=none];"]
    for place, node in enumerate(diagram.nodes):
        label = "\\n".join(map(_dot_text, [visible(node.term), *_details(node)]))
        style = f', style="rounded,filled", fillcolor="{RANDOM_FILL}"' if node.random else ""
        lines.append(f'  n{place} [label="{label}"{style}];')
    lines += [f"  n{upper} -> n{lower};" for upper, lower in diagram.edges]
    lines.append("}\n")
    return "\n".join(lines)


def as_tikz(diagram: HasseDiagram) -> str:
    centre_of = centres(diagram)
    math = Typesetter()
    columns = max(centre_of.values()) - min(centre_of.values()) + max(map(box_width, diagram.nodes))
    width_cm = _CM_PER_COLUMN * columns
    shrinking = f"[scale={_PAGE_WIDTH_CM / width_cm:.2f}, transform shape]" if width_cm > _PAGE_WIDTH_CM else ""

    lines = [rf"\begin{{tikzpicture}}{shrinking}"]
    for place, node in enumerate(diagram.nodes):
        style = "rounded corners=6pt, fill=black!8" if node.random else "fill=white"
        position = f"{_CM_PER_COLUMN * centre_of[place]:.2f}, {-_CM_PER_LAYER * node.depth:.1f}"
        label = rf"{latex_text(node.term)}\\ \footnotesize ${tex(math(node.levels))}$, ${tex(math(node.df))}$ df"
        label += "".join(rf"\\ \footnotesize {latex_text(line)}" for line in strata_lines(node))
        lines.append(rf"\node[draw, align=center, {style}] (n{place}) at ({position}) {{{label}}};")
    lines += [rf"\draw (n{upper}.south) -- (n{lower}.north);" for upper, lower in diagram.edges]
    lines.append("\\end{tikzpicture}\n")
    return "\n".join(lines)
