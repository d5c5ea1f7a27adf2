"""Plain text, with mathematics in Unicode."""

import re
import shutil
import sys

from symanova._report.document import Block, Bullets, Display, Document, Heading, Inline, Paragraph, Table
from symanova._report.maths import tree
from symanova._report.maths.tree import Accent, Fenced, Fraction, Grid, Leaf, Node, Root, Row, Scripts, Summation
from symanova._text import visible, width

_BELOW = dict(zip("0123456789aehijklmnoprstuvx·′", "₀₁₂₃₄₅₆₇₈₉ₐₑₕᵢⱼₖₗₘₙₒₚᵣₛₜᵤᵥₓ.′", strict=True))
_ABOVE = dict(zip("0123456789-′", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻′", strict=True))
_ACCENTS = {"bar": "\u0304", "tilde": "\u0303", "hat": "\u0302"}
_SIGNS = {",": ", ", "−": "-", "|": " | "}


def _has_text(node: Node) -> bool:
    return any(map(_has_text, node.items)) if isinstance(node, Row) else isinstance(node, Leaf) and node.kind == "text"


def _script(node: Node | None, table: dict[str, str], fallback: str) -> str:
    if node is None:
        return ""
    text = unicode(node)
    tight = text.replace(" ", "")
    if _has_text(node) or not all(character in table for character in tight):
        return fallback.format(text)
    return "".join(table[character] for character in tight)


def _is(node: Node | None, *kinds: str) -> bool:
    return isinstance(node, Leaf) and node.kind in kinds


def _row(items: tuple[Node, ...]) -> str:
    text = ""
    for before, item, after in zip((None, *items), items, (*items[1:], None), strict=False):
        part = unicode(item)
        if isinstance(item, Fraction) and after is not None and not _is(after, "operator", "gap", "sign", "close"):
            part = f"({part})"
        applied = (isinstance(item, Fenced) or _is(item, "open")) and (
            _is(before, "name") or before in (Leaf("R"), Leaf("Q"))
        )
        tight = _is(before, "operator", "gap", "sign", "open") or _is(item, "operator", "gap", "sign", "close")
        letters = _is(before, "symbol") and _is(item, "symbol") and not part.isascii()
        brackets = isinstance(before, Fenced) and isinstance(item, Fenced)
        text += part if before is None or tight or applied or letters or brackets or text.endswith(" ") else f" {part}"
    return text


def unicode(node: Node) -> str:
    match node:
        case Leaf(text, "operator"):
            return f" {text.replace('−', '-')} "
        case Leaf(text, kind):
            return "   " if kind == "gap" else _SIGNS.get(text, text) if kind == "sign" else visible(text)
        case Row(items):
            return _row(items)
        case Fraction(top, bottom):
            upper = f"({unicode(top)})" if tree.is_sum(top) else unicode(top)
            lower = f"({unicode(bottom)})" if isinstance(bottom, Row | Fraction) else unicode(bottom)
            return f"{upper}/{lower}"
        case Scripts(base, below, above):
            low, high = _script(below, _BELOW, "[{}]"), _script(above, _ABOVE, "^({})")
            return unicode(base) + (high + low if low.startswith("[") else low + high)
        case Accent(base, kind):
            return re.sub(r"(\w)", r"\1" + _ACCENTS[kind], unicode(base))
        case Fenced(Grid(rows), _):
            cells = [[unicode(cell) for cell in line] for line in rows]
            size = max(len(cell) for line in cells for cell in line)
            return "".join("\n  [ " + " ".join(cell.rjust(size) for cell in line) + " ]" for line in cells)
        case Fenced(inner, marks):
            return marks[0] + unicode(inner) + marks[1]
        case Summation(index, start, _, restricted):
            return "Σ" + _script(start if restricted else index, _BELOW, "[{}]")
        case Root(inner):
            return f"√({unicode(inner)})"
    raise TypeError(node)


def inline(part: Inline) -> str:
    return visible(part) if isinstance(part, str) else unicode(part)


def _wrapped(text: str, limit: int, first: str, later: str) -> str:
    lines = [first]
    for word in text.split(" "):
        if lines[-1] not in (first, later) and width(lines[-1]) + width(word) >= limit:
            lines.append(later)
        lines[-1] += word if lines[-1] in (first, later) else f" {word}"
    return "\n".join(lines)


def _table(table: Table) -> str:
    cells = [[inline(cell) for cell in line] for line in (table.header, *table.rows)]
    sizes = [max(map(width, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["─" * size for size in sizes])

    def padded(place: int, cell: str) -> str:
        space = " " * (sizes[place] - width(cell))
        return cell + space if place in table.left else space + cell

    return "\n".join("  ".join(padded(*pair) for pair in enumerate(line)).rstrip() for line in cells)


def _block(block: Block, limit: int, indent: str) -> str:
    match block:
        case Heading(text, level):
            return visible(text) + (f"\n{'═─'[level - 1] * min(limit, width(text))}" if level < 3 else "")
        case Paragraph(parts, lead):
            body = _wrapped("".join(map(inline, parts)), limit, indent, indent)
            return f"{visible(lead)}\n{body}" if lead else body
        case Display(statements, packed):
            found = tree.laid_out(statements, packed, limit - 6, lambda node: width(unicode(node).partition("\n")[0]))
            texts = (("  " * later + unicode(line).strip(" ")).replace(" \n", "\n") for later, line in found)
            lines = (f"{indent}    " + text.replace("\n", f"\n{indent}    ") for text in texts)
            return "\n".join(lines)
        case Bullets(items):
            return "\n".join(_wrapped(visible(item), limit, "- ", "  ") for item in items)
        case Table():
            return _table(block)
    return ""


def as_text(document: Document) -> str:
    on_terminal = sys.stdout is not None and sys.stdout.isatty()
    limit = max(50, min(120, shutil.get_terminal_size().columns)) if on_terminal else 100
    text, indent, before = "", "", None
    for block in document.blocks:
        starts = isinstance(block, Paragraph) and bool(block.lead)
        indent = "  " if starts else indent if isinstance(block, Paragraph | Display) else ""
        follows = isinstance(block, Paragraph | Display | Bullets) and not starts and not isinstance(before, Table)
        if part := _block(block, limit, indent):
            text += ("" if before is None else "\n" if follows else "\n\n") + part
            before = block
    return text + "\n"
