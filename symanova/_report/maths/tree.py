"""Typeset mathematics as a small tree, from which the LaTeX, the Unicode and the MathML all come.

Users' text sits only in leaves of the kind 'text', which each renderer escapes in its own way.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

from symanova._text import width


@dataclass(frozen=True)
class Leaf:
    text: str
    kind: Literal["symbol", "number", "name", "text", "sign", "operator", "open", "close", "gap"] = "symbol"
    """A line may break before an 'operator' or a 'gap'. A 'sign' is punctuation or a unary minus."""


@dataclass(frozen=True)
class Row:
    items: tuple["Node", ...]


@dataclass(frozen=True)
class Fraction:
    top: "Node"
    bottom: "Node"


@dataclass(frozen=True)
class Scripts:
    base: "Node"
    below: "Node | None" = None
    above: "Node | None" = None


@dataclass(frozen=True)
class Accent:
    base: "Node"
    kind: str


@dataclass(frozen=True)
class Fenced:
    inner: "Node"
    marks: str = "()"


@dataclass(frozen=True)
class Summation:
    index: "Node"
    start: "Node"
    end: "Node"
    restricted: bool = False
    """Whether `start` says more than that the index begins at 1."""


@dataclass(frozen=True)
class Root:
    inner: "Node"


@dataclass(frozen=True)
class Grid:
    rows: tuple[tuple["Node", ...], ...]


Node = Leaf | Row | Fraction | Scripts | Accent | Fenced | Summation | Root | Grid
Measure = Callable[[Node], float]
COMMA, PRIME, GAP = Leaf(",", "sign"), Leaf("′", "sign"), Leaf("", "gap")


def row(*items: Node) -> Node:
    flat = tuple(part for item in items for part in (item.items if isinstance(item, Row) else (item,)))
    return flat[0] if len(flat) == 1 else Row(flat)


def joined(items: "list[Node] | tuple[Node, ...]", between: Node = COMMA) -> Node:
    return row(*[part for item in items for part in (between, item)][1:])


def is_sum(node: Node) -> bool:
    return isinstance(node, Row) and any(isinstance(item, Leaf) and item.kind == "operator" for item in node.items)


def is_tall(node: Node) -> bool:
    match node:
        case Row(items):
            return any(map(is_tall, items))
        case Fenced(inner, _) | Root(inner) | Scripts(inner, _, _):
            return is_tall(inner)
    return isinstance(node, Fraction | Summation | Grid)


def ems(node: Node | None) -> float:
    """A rough typeset width."""
    match node:
        case Leaf(text, kind):
            return {"operator": 1.3, "gap": 1.5, "sign": 0.45}.get(
                kind, (0.6 if kind == "symbol" else 0.5) * width(text)
            )
        case Row(items):
            return sum(map(ems, items))
        case Fraction(top, bottom):
            return max(ems(top), ems(bottom)) + 0.3
        case Scripts(base, below, above):
            return ems(base) + 0.78 * max(ems(below), ems(above)) + 0.05
        case Accent(inner, _):
            return ems(inner)
        case Fenced(inner, _) | Root(inner):
            return ems(inner) + 1.1
        case Summation():
            return 1.8
        case Grid(rows):
            return sum(max(map(ems, column)) + 1 for column in zip(*rows, strict=True))
    return 0.0


def _opened(node: Node, limit: float, measure: Measure) -> Iterator[Node]:
    """The node's top-level items, with any fraction or bracket that is wider than a line taken apart."""
    if isinstance(node, Row):
        for item in node.items:
            yield from _opened(item, limit, measure)
    elif isinstance(node, Fenced) and not isinstance(node.inner, Grid) and measure(node) > 0.8 * limit:
        yield from (Leaf(node.marks[0], "open"), *_opened(node.inner, limit, measure), Leaf(node.marks[1], "close"))
    elif (
        isinstance(node, Fraction)
        and is_sum(node.top)
        and isinstance(node.bottom, Leaf)
        and measure(node) > 0.85 * limit
    ):
        yield from (Fraction(Leaf("1", "number"), node.bottom), *_opened(Fenced(node.top), limit, measure))
    elif isinstance(node, Fraction) and measure(node) > 0.85 * limit:
        top, bottom = (Fenced(part) if isinstance(part, Row) else part for part in (node.top, node.bottom))
        yield from (*_opened(top, limit, measure), Leaf("/", "operator"), *_opened(bottom, limit, measure))
    else:
        yield node


def pieces(node: Node, limit: float, measure: Measure = ems) -> list[Node]:
    """The runs between the places where a line may break."""
    runs: list[list[Node]] = [[]]
    for item in _opened(node, limit, measure):
        if runs[-1] and isinstance(item, Leaf) and item.kind in ("operator", "gap"):
            runs.append([])
        runs[-1].append(item)
    return [Row(tuple(run)) for run in runs]


def lines(node: Node, limit: float, measure: Measure = ems) -> list[Node]:
    """Break before operators, and by preference before an equals sign."""
    if measure(node) <= limit:
        return [node]
    clauses: list[list[Node]] = []
    for piece in pieces(node, limit, measure):
        if not clauses or (
            isinstance(piece, Row) and piece.items[0] in (Leaf("=", "operator"), Leaf("≈", "operator"), GAP)
        ):
            clauses.append([])
        clauses[-1].append(piece)
    found: list[Node] = []
    for clause in clauses:
        whole = row(*clause)
        for part in [whole] if measure(whole) <= limit * 0.94 else clause:
            if found and measure(found[-1]) + measure(part) <= limit * (1 if len(found) == 1 else 0.94):
                found[-1] = row(found[-1], part)
            else:
                found.append(part)
    return found


def laid_out(nodes: "tuple[Node, ...]", packed: bool, limit: float, measure: Measure = ems) -> list[tuple[bool, Node]]:
    """Lines for several statements, each marked True if it continues one. If `packed`, short ones share a line."""
    found: list[tuple[bool, Node]] = []
    for node in nodes:
        together = row(found[-1][1], COMMA, GAP, node) if packed and found and not found[-1][0] else None
        if together is not None and measure(together) <= limit:
            found[-1] = False, together
        else:
            found += [(place > 0, line) for place, line in enumerate(lines(node, limit, measure))]
    return found
