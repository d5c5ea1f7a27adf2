"""Mathematics as a line of Unicode. Only a matrix takes more lines than one."""

import re

from symanova._report.maths.tree import (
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
)
from symanova._text import visible

_SUBSCRIPTS = dict(zip("0123456789aehijklmnoprstuvx·′", "₀₁₂₃₄₅₆₇₈₉ₐₑₕᵢⱼₖₗₘₙₒₚᵣₛₜᵤᵥₓ.′", strict=True))
_SUPERSCRIPTS = dict(zip("0123456789-′", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻′", strict=True))
_COMBINING_ACCENTS = {"bar": "\u0304", "tilde": "\u0303", "hat": "\u0302"}
_SIGNS = {",": ", ", "−": "-", "|": " | "}
_FUNCTION_LETTERS = (Leaf("R"), Leaf("Q"), Leaf("F"))
"""A reduction, a quadratic form and the F distribution. Any other letter before a bracket multiplies it."""


def _has_words(node: Node) -> bool:
    if isinstance(node, Row):
        return any(map(_has_words, node.items))
    return is_leaf(node, "text")


def _script(node: Node | None, small_characters: dict[str, str], fallback: str) -> str:
    """In small characters if Unicode has them all, and if it holds no label, which is never altered."""
    if node is None:
        return ""
    text = unicode(node)
    characters = text.replace(" ", "")
    if _has_words(node) or not all(character in small_characters for character in characters):
        return fallback.format(text)
    return "".join(small_characters[character] for character in characters)


def _subscript(node: Node | None) -> str:
    return _script(node, _SUBSCRIPTS, "[{}]")


def _scripts(node: Scripts) -> str:
    below = _subscript(node.below)
    above = _script(node.above, _SUPERSCRIPTS, "^({})")
    if below.startswith("["):
        return unicode(node.base) + above + below  # As in σ²[A].
    return unicode(node.base) + below + above


def _is_labelled_function(node: Node) -> bool:
    """Such as the Q of one row."""
    if not isinstance(node, Scripts) or node.below is None:
        return False
    return node.base in _FUNCTION_LETTERS and _has_words(node.below)


def _stand_close(previous: Node, item: Node, text_of_item: str) -> bool:
    """Whether no space is put between two neighbours in a row."""
    # Operators and gaps bring their own spaces.
    if is_leaf(previous, "operator", "gap", "sign", "open") or is_leaf(item, "operator", "gap", "sign", "close"):
        return True
    if isinstance(item, Fenced) or is_leaf(item, "open"):
        is_argument = is_leaf(previous, "name") or previous in _FUNCTION_LETTERS or _is_labelled_function(previous)
        return is_argument or (isinstance(previous, Fenced) and isinstance(item, Fenced))
    # A Greek letter joins the one before it, as in αβ. Latin ones would be read as a word.
    return is_leaf(previous, "symbol") and is_leaf(item, "symbol") and not text_of_item.isascii()


def _row(items: tuple[Node, ...]) -> str:
    text = ""
    for place, item in enumerate(items):
        part = unicode(item)
        is_last = place == len(items) - 1
        if isinstance(item, Fraction) and not (
            is_last or is_leaf(items[place + 1], "operator", "gap", "sign", "close")
        ):
            # 1/2 x could be read as 1/(2 x).
            part = f"({part})"
        if place > 0 and not text.endswith(" ") and not _stand_close(items[place - 1], item, part):
            text += " "
        text += part
    return text


def _leaf(leaf: Leaf) -> str:
    match leaf.kind:
        case "operator":
            return f" {leaf.text.replace('−', '-')} "
        case "gap":
            return "   "
        case "sign":
            return _SIGNS.get(leaf.text, leaf.text)
    return visible(leaf.text)


def _fraction(top: Node, bottom: Node) -> str:
    numerator = f"({unicode(top)})" if is_sum(top) else unicode(top)
    denominator = f"({unicode(bottom)})" if isinstance(bottom, Row | Fraction) else unicode(bottom)
    return f"{numerator}/{denominator}"


def _matrix(grid: Grid) -> str:
    """Each row starts a new line."""
    entries = [list(map(unicode, line)) for line in grid.rows]
    widest = max(len(entry) for line in entries for entry in line)
    text = ""
    for line in entries:
        text += "\n  [ " + " ".join(entry.rjust(widest) for entry in line) + " ]"
    return text


def unicode(node: Node) -> str:
    match node:
        case Leaf():
            return _leaf(node)
        case Row(items):
            return _row(items)
        case Fraction(top, bottom):
            return _fraction(top, bottom)
        case Scripts():
            return _scripts(node)
        case Accent(base, kind):
            return re.sub(r"(\w)", r"\1" + _COMBINING_ACCENTS[kind], unicode(base))
        case Fenced(Grid() as grid, _):
            return _matrix(grid)
        case Fenced(inner, marks):
            return marks[0] + unicode(inner) + marks[1]
        case Summation(index, start, _, restricted):
            return "Σ" + _subscript(start if restricted else index)
        case Root(inner):
            return f"√({unicode(inner)})"
    raise TypeError(node)
