"""Break long formulas into lines.

A line may break only before an operator or a gap, or after a comma, that is outside all brackets and fractions. A
bracket or a fraction that nearly fills a line is therefore taken apart first: (a + b)/2 becomes 1/2 (a + b), in which
the two brackets are separate leaves. The formula is then cut into *pieces* at every such place, and the pieces are
grouped into *clauses*, each of which starts at an equals sign. A clause stays whole if it fits on a line of its own. So
with room for about ten characters,

    x = a + b = c + d + e + f     becomes     x = a + b
                                                = c + d + e
                                                + f

Widths are in the unit of the `measure` that the caller gives: ems for LaTeX and HTML, columns for a terminal.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from symanova._report.maths.tree import (
    COMMA,
    GAP,
    ONE,
    Accent,
    Fenced,
    Fraction,
    Grid,
    Leaf,
    Node,
    Root,
    Row,
    Scripts,
    Summation,
    is_leaf,
    is_sum,
    items_of,
    row,
)
from symanova._text import width

Measure = Callable[[Node], float]

# Rough widths in ems, with the space that TeX leaves around each thing. An error here only moves a line break.
_LEAF_EMS = {"operator": 1.3, "gap": 1.5, "sign": 0.45}
_ITALIC_LETTER_EMS = 0.6
UPRIGHT_LETTER_EMS = 0.5
_FRACTION_MARGIN_EMS = 0.3
_SCRIPT_SCALE = 0.78
_SCRIPT_MARGIN_EMS = 0.05
_BRACKETS_EMS = 1.1
_SUMMATION_EMS = 1.8
_MATRIX_COLUMN_GAP_EMS = 1

# The shares of a line past which a bracket or a fraction is taken apart. They are below 1 because it seldom stands
# alone on its line. A fraction gets a little more room, because it reads worse once it is apart.
_WIDEST_BRACKET = 0.8
_WIDEST_FRACTION = 0.85

_WIDEST_COLUMNS = 0.65
"""The share of a line for one run of a matrix's columns. The words before it take the rest."""

_CONTINUED_LINE = 0.94
"""The share of the width that is left to a line after the first, which is indented."""

_STARTS_OF_CLAUSES = (Leaf("=", "operator"), Leaf("≈", "operator"), GAP)


class Line(NamedTuple):
    node: Node
    is_continued: bool
    """Whether it goes on with the statement of the line before."""


def ems(node: Node | None) -> float:
    """A rough typeset width."""
    match node:
        case Leaf(text, kind):
            if kind in _LEAF_EMS:
                return _LEAF_EMS[kind]
            return (_ITALIC_LETTER_EMS if kind == "symbol" else UPRIGHT_LETTER_EMS) * width(text)
        case Row(items):
            return sum(map(ems, items))
        case Fraction(top, bottom):
            return max(ems(top), ems(bottom)) + _FRACTION_MARGIN_EMS
        case Scripts(base, below, above):
            return ems(base) + _SCRIPT_SCALE * max(ems(below), ems(above)) + _SCRIPT_MARGIN_EMS
        case Accent(inner, _):
            return ems(inner)
        case Fenced(inner, _) | Root(inner):
            return ems(inner) + _BRACKETS_EMS
        case Summation():
            return _SUMMATION_EMS
        case Grid(rows):
            return sum(max(map(ems, column)) + _MATRIX_COLUMN_GAP_EMS for column in zip(*rows, strict=True))
    return 0.0


def _taken_apart(node: Node, limit: float, measure: Measure) -> Iterator[Node]:
    """The node's top-level items, with any fraction or bracket that nearly fills a line taken apart."""
    if isinstance(node, Row):
        for item in node.items:
            yield from _taken_apart(item, limit, measure)
    elif isinstance(node, Fenced) and not isinstance(node.inner, Grid) and measure(node) > _WIDEST_BRACKET * limit:
        yield Leaf(node.marks[0], "open")
        yield from _taken_apart(node.inner, limit, measure)
        yield Leaf(node.marks[1], "close")
    elif isinstance(node, Fenced) and isinstance(node.inner, Grid) and measure(node) > _WIDEST_BRACKET * limit:
        yield from _matrix_taken_apart(node.inner, limit, measure)
    elif isinstance(node, Scripts) and isinstance(node.base, Fenced) and measure(node) > _WIDEST_BRACKET * limit:
        *inside, closing = _taken_apart(node.base, limit, measure)
        yield from inside
        yield Scripts(closing, node.below, node.above)
    elif isinstance(node, Fraction) and measure(node) > _WIDEST_FRACTION * limit:
        yield from _fraction_taken_apart(node, limit, measure)
    else:
        yield node


def _matrix_taken_apart(matrix: Grid, limit: float, measure: Measure) -> Iterator[Node]:
    """In runs of columns, each after the first with the number of the column that it starts at."""

    def part(start: int, end: int) -> Node:
        return Fenced(Grid(tuple(line[start:end] for line in matrix.rows)), "[]")

    start = 0
    columns = len(matrix.rows[0])
    for end in range(1, columns + 1):
        if end == columns or measure(part(start, end + 1)) > _WIDEST_COLUMNS * limit:
            if start:
                yield from (GAP, Leaf(f"from column {start + 1}: ", "text"))
            yield part(start, end)
            start = end


def _fraction_taken_apart(fraction: Fraction, limit: float, measure: Measure) -> Iterator[Node]:
    """As 1/2 (a + b) where a sum is over one number or letter, and otherwise as (a + b) / (c d)."""
    if is_sum(fraction.top) and isinstance(fraction.bottom, Leaf):
        yield Fraction(ONE, fraction.bottom)
        yield from _taken_apart(Fenced(fraction.top), limit, measure)
    else:
        yield from _taken_apart(_as_one_item(fraction.top), limit, measure)
        yield Leaf("/", "operator")
        yield from _taken_apart(_as_one_item(fraction.bottom), limit, measure)


def _as_one_item(node: Node) -> Node:
    return Fenced(node) if isinstance(node, Row) else node


def _starts_factor(previous: Node, item: Node) -> bool:
    """Whether the two are plainly neighbours in a product, which may break between them if it must."""
    return isinstance(previous, Fenced | Fraction) and isinstance(item, Fenced | Fraction | Scripts)


def pieces(node: Node, limit: float, measure: Measure = ems) -> list[Node]:
    """The runs between the places where a line may break."""
    runs: list[list[Node]] = [[]]
    for item in _taken_apart(node, limit, measure):
        if runs[-1] and (is_leaf(item, "operator", "gap") or runs[-1][-1] == COMMA):
            runs.append([])
        elif (
            runs[-1] and _starts_factor(runs[-1][-1], item) and measure(row(*runs[-1], item)) > _WIDEST_BRACKET * limit
        ):
            runs.append([Leaf("×", "operator")])
        runs[-1].append(item)
    return [Row(tuple(run)) for run in runs]


def _clauses(all_pieces: Sequence[Node]) -> list[list[Node]]:
    clauses: list[list[Node]] = []
    for piece in all_pieces:
        if not clauses or items_of(piece)[0] in _STARTS_OF_CLAUSES:
            clauses.append([])
        clauses[-1].append(piece)
    return clauses


def _broken(node: Node, limit: float, measure: Measure) -> list[Node]:
    """The lines of one statement, each filled as far as it goes."""
    if measure(node) <= limit:
        return [node]
    continued_limit = limit * _CONTINUED_LINE
    lines: list[Node] = []
    for clause in _clauses(pieces(node, limit, measure)):
        whole_clause = row(*clause)
        parts = [whole_clause] if measure(whole_clause) <= continued_limit else clause
        for part in parts:
            room = limit if len(lines) == 1 else continued_limit
            if lines and measure(lines[-1]) + measure(part) <= room:
                lines[-1] = row(lines[-1], part)
            else:
                lines.append(part)
    return lines


def laid_out(statements: Sequence[Node], limit: float, measure: Measure = ems, *, packed: bool) -> list[Line]:
    """The lines of several statements. If `packed`, short ones share a line."""
    lines: list[Line] = []
    for statement in statements:
        if packed and lines and not lines[-1].is_continued:
            shared_line = row(lines[-1].node, COMMA, GAP, statement)
            if measure(shared_line) <= limit:
                lines[-1] = Line(shared_line, is_continued=False)
                continue
        for place, node in enumerate(_broken(statement, limit, measure)):
            lines.append(Line(node, is_continued=place > 0))
    return lines
