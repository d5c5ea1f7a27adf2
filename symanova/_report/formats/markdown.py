"""Markdown, with mathematics between dollar signs."""

import re

from symanova._report.document import Block, Bullets, Display, Document, Heading, Inline, Paragraph, Table
from symanova._report.formats.latex import aligned, tex
from symanova._text import visible

_ENTITIES = {"<": "&lt;", ">": "&gt;", "&": "&amp;", "$": "&#36;"}


def _inline(part: Inline) -> str:
    if not isinstance(part, str):
        return f"${tex(part)}$"
    return re.sub(r"[<>&$\\`*_\[\]|~#]", lambda found: _ENTITIES.get(found[0], "\\" + found[0]), visible(part))


def _block(block: Block) -> str:
    match block:
        case Heading(text, level):
            return f"{'#' * (level + 1)} {_inline(text)}"
        case Paragraph(parts, lead):
            return (f"**{_inline(lead)}** " if lead else "") + "".join(map(_inline, parts))
        case Display():
            return f"$$\n{aligned(block)}\n$$"
        case Bullets(items):
            return "\n".join(f"- {_inline(item)}" for item in items)
        case Table(header, rows, left):
            rule = [":--" if place in left else "--:" for place in range(len(header))]
            lines = [list(map(_inline, header)), rule, *(list(map(_inline, row)) for row in rows)]
            return "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return ""


def as_markdown(document: Document) -> str:
    return "\n\n".join(filter(None, map(_block, document.blocks))) + "\n"
