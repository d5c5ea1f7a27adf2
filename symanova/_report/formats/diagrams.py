"""The Hasse diagram as text, DOT and TikZ, and the placing of its nodes that these share with the picture."""

from collections import defaultdict

from symanova._design.hasse import HasseDiagram, HasseNode
from symanova._report.formats.latex import tex
from symanova._report.formats.text import unicode
from symanova._report.maths.typeset import Typesetter
from symanova._text import latex_text, visible, width


def sizes(node: HasseNode) -> str:
    return f"{unicode(Typesetter()(node.levels))}, {unicode(Typesetter()(node.df))} df"


def box_width(node: HasseNode) -> int:
    return max(width(visible(node.term)) + 2, width(sizes(node)))


def placed(diagram: HasseDiagram) -> dict[int, float]:
    """Each node's centre, in characters from the middle. A node goes near the mean of those above it."""
    layers = defaultdict(list)
    for place, node in enumerate(diagram.nodes):
        layers[node.depth].append(place)
    across: dict[int, float] = {}
    for depth in sorted(layers):
        above = {place: [across[a] for a, b in diagram.edges if b == place] or [0.0] for place in layers[depth]}
        order = sorted(above, key=lambda place: sum(above[place]) / len(above[place]))
        # An edge that skips this layer needs a lane, or it would run behind a node.
        lanes = [across[a] for a, b in diagram.edges if diagram.nodes[a].depth < depth < diagram.nodes[b].depth]
        step = max(box_width(diagram.nodes[place]) for place in order) + 4
        shift = 0.0 if not lanes else -step / 2 * (1 if sum(lanes) >= 0 else -1)
        across |= {place: (rank - (len(order) - 1) / 2) * step + shift for rank, place in enumerate(order)}
    return across


def as_drawing(diagram: HasseDiagram) -> str:
    """For a terminal. Nothing if it would not fit; the table beside it lists every edge."""
    across, nodes, gap = placed(diagram), diagram.nodes, 5
    left = min(across[place] - box_width(node) / 2 for place, node in enumerate(nodes))
    columns = int(max(across[place] + box_width(node) / 2 for place, node in enumerate(nodes)) - left) + 2
    if columns > 110:
        return ""
    canvas = [[" "] * columns for _ in range(gap * nodes[-1].depth + 2)]
    for a, b in diagram.edges:
        top, bottom = gap * nodes[a].depth + 1, gap * nodes[b].depth
        slope = (across[b] - across[a]) / (bottom - top)
        for line in range(top + 1, bottom):
            column = int(across[a] - left + slope * (line - top))
            mark = "│" if abs(slope) < 0.4 else "╲" if slope > 0 else "╱"
            canvas[line][column] = mark if canvas[line][column] in (" ", mark) else "╳"
    for place, node in enumerate(nodes):
        name = f"[{visible(node.term)}]" if node.random else visible(node.term)
        for line, text in enumerate((name, sizes(node)), start=gap * node.depth):
            start = int(across[place] - left - width(text) / 2 + 0.5)
            canvas[line][start : start + width(text)] = [text, *[""] * (width(text) - 1)]
    drawing = "\n".join("".join(line).rstrip() for line in canvas)
    return f"{drawing}\n\nUnder each term are its levels and df. Random terms are in square brackets.\n\n"


def as_dot(diagram: HasseDiagram) -> str:
    def label(node: HasseNode) -> str:
        lines = (visible(node.term), sizes(node))
        return "\\n".join(line.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") for line in lines)

    random = ', style="rounded,filled", fillcolor="#e3ecf7"'
    nodes = [f'  n{place} [label="{label(node)}"{random * node.random}];' for place, node in enumerate(diagram.nodes)]
    edges = [f"  n{a} -> n{b};" for a, b in diagram.edges]
    return "\n".join(["digraph hasse {", "  node [shape=box];", "  edge [dir=none];", *nodes, *edges, "}\n"])


def as_tikz(diagram: HasseDiagram) -> str:
    across, math = placed(diagram), Typesetter()
    styles = {True: "rounded corners=6pt, fill=black!8", False: "fill=white"}
    nodes = [
        rf"\node[draw, align=center, {styles[node.random]}] (n{place}) at "
        rf"({0.2 * across[place]:.2f}, {-1.9 * node.depth:.1f}) "
        rf"{{{latex_text(node.term)}\\ \footnotesize ${tex(math(node.levels))}$, ${tex(math(node.df))}$ df}};"
        for place, node in enumerate(diagram.nodes)
    ]
    edges = [rf"\draw (n{a}.south) -- (n{b}.north);" for a, b in diagram.edges]
    span = 0.2 * (max(across.values()) - min(across.values()) + max(map(box_width, diagram.nodes)))
    scale = f"[scale={16 / span:.2f}, transform shape]" if span > 16 else ""
    return "\n".join([rf"\begin{{tikzpicture}}{scale}", *nodes, *edges, "\\end{tikzpicture}\n"])
