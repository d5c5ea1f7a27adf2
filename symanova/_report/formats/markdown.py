"""Markdown, with mathematics between dollar signs."""

import re

from symanova._report.document import Block, Bullets, Display, Document, Heading, Inline, Paragraph, PrintedTable
from symanova._report.formats.latex_math import aligned, tex
from symanova._text import FLAG, visible

_MARKUP = re.compile(r"[<>&$\\`*_\[\]|~#]")
_ENTITIES = {"<": "&lt;", ">": "&gt;", "&": "&amp;", "$": "&#36;"}
"""These would start HTML or mathematics, and not every renderer lets a backslash stop that."""


def _escaped(markup: re.Match[str]) -> str:
    character = markup.group()
    return _ENTITIES.get(character, "\\" + character)


def _inline(part: Inline) -> str:
    if isinstance(part, str):
        return FLAG.sub(r"`\1`", _MARKUP.sub(_escaped, visible(part)))
    return f"${tex(part)}$"


def _table(table: PrintedTable) -> str:
    header = [_inline(title) for title in table.header]
    alignments = [":--" if column in table.word_columns else "--:" for column in range(len(header))]
    body = [list(map(_inline, cells)) for cells in table.rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, alignments, *body))


def _block(block: Block) -> str:
    """Nothing for a picture."""
    match block:
        case Heading(text, level):
            # One level down, because the result will stand inside a notebook or a page with a title of its own.
            return f"{'#' * (level + 1)} {_inline(text)}"
        case Paragraph(parts, lead):
            opening = f"**{_inline(lead)}** " if lead else ""
            return opening + "".join(map(_inline, parts))
        case Display():
            return f"$$\n{aligned(block)}\n$$"
        case Bullets(items):
            return "\n".join(f"- {_inline(item)}" for item in items)
        case PrintedTable():
            return _table(block)
    return ""


def as_markdown(document: Document) -> str:
    texts = map(_block, document.blocks)
    return "\n\n".join(text for text in texts if text) + "\n"
