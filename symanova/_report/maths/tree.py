"""Typeset mathematics as a small tree, from which the LaTeX, the Unicode and the MathML all come.

Users' text sits only in leaves of the kind 'text', which each renderer escapes in its own way.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeGuard

LeafKind = Literal["symbol", "number", "name", "text", "sign", "operator", "open", "close", "gap"]
"""
symbol: a letter in italics.
name: an upright word, such as 'max'.
text: running words, or a user's label.
sign: punctuation or a unary minus, with no space around it.
operator: a binary operator or a relation, with space around it. A line may break before it.
open, close: the two halves of a pair of brackets that may stand on different lines.
gap: a wide space. A line may break before it.
"""


@dataclass(frozen=True)
class Leaf:
    text: str
    kind: LeafKind = "symbol"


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
    """'bar', 'tilde' or 'hat'."""


@dataclass(frozen=True)
class Fenced:
    inner: "Node"
    marks: str = "()"
    """The opening and the closing bracket."""


@dataclass(frozen=True)
class Summation:
    """The sign Σ with its limits. What is summed follows it in a row."""

    index: "Node"
    start: "Node"
    """All that stands under the sign, such as i = 1."""
    end: "Node"
    restricted: bool = False
    """Whether `start` says more than that the index begins at 1."""


@dataclass(frozen=True)
class Root:
    inner: "Node"


@dataclass(frozen=True)
class Grid:
    """The entries of a matrix. It always stands directly inside a `Fenced`."""

    rows: tuple[tuple["Node", ...], ...]


Node = Leaf | Row | Fraction | Scripts | Accent | Fenced | Summation | Root | Grid


def items_of(node: Node) -> tuple[Node, ...]:
    """The items of a row. Any other node counts as a row of one."""
    return node.items if isinstance(node, Row) else (node,)


def row(*items: Node) -> Node:
    """The items side by side. Rows among them are flattened, and a single item is given back as it is."""
    flat = tuple(part for item in items for part in items_of(item))
    return flat[0] if len(flat) == 1 else Row(flat)


COMMA = Leaf(",", "sign")
PRIME = Leaf("′", "sign")
MINUS = Leaf("−", "sign")
GAP = Leaf("", "gap")
DOT = Leaf("·")
ONE = Leaf("1", "number")
TWO = Leaf("2", "number")
MINUS_ONE = row(MINUS, ONE)


def joined(items: Sequence[Node], between: Node = COMMA) -> Node:
    parts: list[Node] = []
    for item in items:
        if parts:
            parts.append(between)
        parts.append(item)
    return row(*parts)


def is_leaf(node: Node | None, *kinds: LeafKind) -> TypeGuard[Leaf]:
    return isinstance(node, Leaf) and node.kind in kinds


def is_sum(node: Node) -> bool:
    """Whether it has an operator outside all brackets, and so needs brackets to be a factor."""
    return isinstance(node, Row) and any(is_leaf(item, "operator") for item in node.items)


def is_tall(node: Node) -> bool:
    """Whether it is higher than a line of text, so that brackets around it must stretch."""
    match node:
        case Row(items):
            return any(map(is_tall, items))
        case Fenced(inner, _) | Root(inner) | Scripts(inner, _, _):
            return is_tall(inner)
    return isinstance(node, Fraction | Summation | Grid)
