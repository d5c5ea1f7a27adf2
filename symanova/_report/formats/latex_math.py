"""Mathematics in LaTeX, for documents, Markdown and JSON alike."""

from symanova._report.document import Display
from symanova._report.maths.breaking import laid_out
from symanova._report.maths.names import LETTERS
from symanova._report.maths.tree import (
    PRIME,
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
    is_tall,
    items_of,
)
from symanova._text import latex_text

_LINE_EMS = 36
"""The standalone document's line is 43 ems wide. The difference allows for errors in the estimated widths."""

COMMANDS = {letter: f"\\{name}" for name, letter in LETTERS.items()} | {
    "≤": r"\le",
    "≥": r"\ge",
    "∼": r"\sim",
    "≠": r"\ne",
    "≈": r"\approx",
    "⊗": r"\otimes",
    "×": r"\times",
    "·": r"\cdot",
    "′": r"\prime",
    "|": r"\mid",
    "∞": r"\infty",
    "{": r"\{",
    "}": r"\}",
    "/": r"\big/",
    "−": "-",
}
"""What stands for a character in math mode."""

_BUILT_IN_NAMES = ("max", "min", "Pr")
_WIDE_ACCENTS = {"bar": "overline", "tilde": "widetilde", "hat": "widehat"}


def _command(sign: str) -> str:
    return COMMANDS.get(sign, sign)


def _leaf(leaf: Leaf) -> str:
    match leaf.kind:
        case "text":
            return rf"\text{{{latex_text(leaf.text)}}}"
        case "name":
            return rf"\{leaf.text}" if leaf.text in _BUILT_IN_NAMES else rf"\mathrm{{{leaf.text}}}"
        case "gap":
            return r"\quad"
        case "open":
            # \left and \right cannot stand on different lines.
            return rf"\Bigl{_command(leaf.text)}"
        case "close":
            return rf"\Bigr{_command(leaf.text)}"
    return _command(leaf.text)


def _holds_fraction(node: Node) -> bool:
    match node:
        case Row(items):
            return any(map(_holds_fraction, items))
        case Fenced(inner, _) | Scripts(inner, _, _):
            return _holds_fraction(inner)
    return isinstance(node, Fraction)


def _half_of_fraction(node: Node) -> str:
    """A fraction inside another would shrink past reading."""
    return rf"\displaystyle {tex(node)}" if _holds_fraction(node) else tex(node)


def _is_short_number(node: Node) -> bool:
    return is_leaf(node, "number") and len(node.text) <= 2


def _fraction(top: Node, bottom: Node) -> str:
    command = "tfrac" if _is_short_number(top) and _is_short_number(bottom) else "frac"
    return rf"\{command}{{{_half_of_fraction(top)}}}{{{_half_of_fraction(bottom)}}}"


def _scripts(node: Scripts) -> str:
    text = tex(node.base)
    if node.below is not None:
        text += f"_{{{tex(node.below)}}}"
    if node.above is None:
        return text
    raised = items_of(node.above)
    if all(item == PRIME for item in raised):
        return text + "'" * len(raised)
    return text + f"^{{{tex(node.above)}}}"


def _fenced(node: Fenced) -> str:
    left, right = map(_command, node.marks)
    if is_tall(node.inner):
        return rf"\left{left}{tex(node.inner)}\right{right}"
    return f"{left}{tex(node.inner)}{right}"


def tex(node: Node) -> str:
    """For math mode, on one line."""
    match node:
        case Leaf():
            return _leaf(node)
        case Row(items):
            return " ".join(map(tex, items))
        case Fraction(top, bottom):
            return _fraction(top, bottom)
        case Scripts():
            return _scripts(node)
        case Accent(base, kind):
            command = kind if isinstance(base, Leaf) else _WIDE_ACCENTS[kind]
            return rf"\{command}{{{tex(base)}}}"
        case Fenced():
            return _fenced(node)
        case Summation(_, start, end, _):
            return rf"\sum_{{{tex(start)}}}^{{{tex(end)}}}"
        case Root(inner):
            return rf"\sqrt{{{tex(inner)}}}"
        case Grid(rows):
            lines = [" & ".join(map(tex, line)) for line in rows]
            return r"\begin{matrix}" + r" \\ ".join(lines) + r"\end{matrix}"


def _line_break(*, is_continued: bool, is_roomy: bool) -> str:
    """Tall lines get room between them, and more of it above a new statement."""
    if not is_roomy:
        return " \\\\\n"
    return " \\\\[0.6ex]\n" if is_continued else " \\\\[1.4ex]\n"


def display_lines(display: Display) -> list[str]:
    """Each line, with the break that comes before it. More than one need an environment that aligns them."""
    lines = laid_out(display.statements, _LINE_EMS, packed=display.packed)
    is_roomy = any(is_tall(line.node) for line in lines)
    alignment = "&" if len(lines) > 1 else ""
    texts: list[str] = []
    for line in lines:
        line_break = _line_break(is_continued=line.is_continued, is_roomy=is_roomy) if texts else ""
        indent = r"\qquad {}" if line.is_continued else ""
        texts.append(line_break + alignment + indent + tex(line.node))
    return texts


def aligned(display: Display) -> str:
    """For math mode, without delimiters."""
    lines = display_lines(display)
    body = "".join(lines)
    return rf"\begin{{aligned}}{body}\end{{aligned}}" if len(lines) > 1 else body
