"""Plain text, wrapped to the terminal, with mathematics in Unicode."""

import shutil
import sys

from symanova._report.document import Block, Bullets, Display, Document, Heading, Inline, Paragraph, PrintedTable
from symanova._report.formats.text_math import unicode
from symanova._report.maths.breaking import laid_out
from symanova._report.maths.tree import Node
from symanova._text import visible, width

_COLUMNS_IN_A_FILE = 100
"""Fixed, so that what goes to a file or a pipe does not depend on the window."""
# On a terminal the width is followed between these. Formulas fall to bits in fewer, and prose is hard to read in more.
_FEWEST_COLUMNS = 50
_MOST_COLUMNS = 120

_INDENT = "  "
_DISPLAY_INDENT = "    "
_UNDERLINES = {1: "═", 2: "─"}
"""By the level of a heading. Lower ones have none."""


def _inline(part: Inline) -> str:
    return visible(part) if isinstance(part, str) else unicode(part)


def _wrapped(text: str, columns: int, *, first_prefix: str, later_prefix: str) -> str:
    """Unlike textwrap, this counts wide characters as two columns and accents as none. It never splits a word."""
    lines = [first_prefix]
    for word in text.split(" "):
        if lines[-1] in (first_prefix, later_prefix):
            lines[-1] += word
        elif width(lines[-1]) + width(word) < columns:
            lines[-1] += f" {word}"
        else:
            lines.append(later_prefix + word)
    return "\n".join(lines)


def _heading(heading: Heading, columns: int) -> str:
    if heading.level not in _UNDERLINES:
        return visible(heading.text)
    underline = _UNDERLINES[heading.level] * min(columns, width(heading.text))
    return f"{visible(heading.text)}\n{underline}"


def _table(table: PrintedTable) -> str:
    header, *body = [list(map(_inline, cells)) for cells in (table.header, *table.rows)]
    widths = [max(map(width, column)) for column in zip(header, *body, strict=True)]
    rules = ["─" * column_width for column_width in widths]
    lines = []
    for cells in (header, rules, *body):
        padded = []
        for column, cell in enumerate(cells):
            padding = " " * (widths[column] - width(cell))
            padded.append(cell + padding if column in table.word_columns else padding + cell)
        lines.append("  ".join(padded).rstrip())
    return "\n".join(lines)


def _width_of_first_line(node: Node) -> int:
    """A matrix goes on the lines below, and so takes no room on this one."""
    return width(unicode(node).partition("\n")[0])


def _display(display: Display, columns: int, indent: str) -> str:
    margin = indent + _DISPLAY_INDENT
    room = columns - len(_INDENT + _DISPLAY_INDENT)
    texts = []
    for line in laid_out(display.statements, room, _width_of_first_line, packed=display.packed):
        text = unicode(line.node).strip(" ")
        if line.is_continued:
            text = _INDENT + text
        text = text.replace(" \n", "\n")
        texts.append(margin + text.replace("\n", "\n" + margin))
    return "\n".join(texts)


def _block(block: Block, columns: int, indent: str) -> str:
    """Nothing for a picture."""
    match block:
        case Heading():
            return _heading(block, columns)
        case Paragraph(parts, lead):
            body = _wrapped("".join(map(_inline, parts)), columns, first_prefix=indent, later_prefix=indent)
            return f"{visible(lead)}\n{body}" if lead else body
        case Display():
            return _display(block, columns, indent)
        case Bullets(items):
            return "\n".join(_wrapped(visible(item), columns, first_prefix="- ", later_prefix="  ") for item in items)
        case PrintedTable():
            return _table(block)
    return ""


def _columns() -> int:
    if sys.stdout is None or not sys.stdout.isatty():
        return _COLUMNS_IN_A_FILE
    return max(_FEWEST_COLUMNS, min(_MOST_COLUMNS, shutil.get_terminal_size().columns))


def _has_lead(block: Block) -> bool:
    return isinstance(block, Paragraph) and bool(block.lead)


def _separator(previous: Block | None, block: Block) -> str:
    """An empty line goes before a heading or a lead, and on both sides of a table."""
    if previous is None:
        return ""
    if isinstance(block, Heading | PrintedTable) or _has_lead(block) or isinstance(previous, PrintedTable):
        return "\n\n"
    return "\n"


def as_text(document: Document) -> str:
    columns = _columns()
    text = ""
    indent = ""
    previous = None
    for block in document.blocks:
        # The words and formulas that follow a lead are indented under it, up to the next block of another kind.
        if _has_lead(block):
            indent = _INDENT
        elif not isinstance(block, Paragraph | Display):
            indent = ""
        text_of_block = _block(block, columns, indent)
        if text_of_block:
            text += _separator(previous, block) + text_of_block
            previous = block
    return text + "\n"
