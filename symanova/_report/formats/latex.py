"""LaTeX fragments, and documents that pdflatex compiles."""

import re
import unicodedata

from symanova._report.document import Block, Bullets, Display, Document, Heading, Inline, Paragraph, Table
from symanova._report.maths import tree
from symanova._report.maths.names import LETTERS
from symanova._report.maths.tree import Accent, Fenced, Fraction, Grid, Leaf, Node, Root, Row, Scripts, Summation
from symanova._text import latex_text, visible

_LINE = 36
_NAMED = LETTERS | {"le": "≤", "ge": "≥", "sim": "∼", "ne": "≠", "otimes": "⊗", "times": "×", "approx": "≈"}
_NAMED |= {"cdot": "·", "prime": "′", "mid": "|", "infty": "∞", "{": "{", "}": "}", "big/": "/"}
_COMMANDS = {sign: f"\\{name}" for name, sign in _NAMED.items()} | {"−": "-"}
_WIDE = {"bar": "overline", "tilde": "widetilde", "hat": "widehat"}
_IN_FONT = set("–—‘’‚“”„†‡•…‰‹›€™") | {chr(code) for code in range(0xA0, 0x180)} - set("ĦħĸĿŀŉŦŧſ")
_PREAMBLE = r"""\documentclass[11pt]{article}
\usepackage{iftex}
\ifPDFTeX
\usepackage[T1]{fontenc}
\usepackage{lmodern}
%s\else
\usepackage{fontspec}
\fi
\usepackage[margin=1in]{geometry}
\usepackage{amsmath,booktabs,longtable%s}
\setcounter{MaxMatrixCols}{30}
\allowdisplaybreaks
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.5ex}
\sloppy
\begin{document}
"""


def _stacked(node: Node) -> bool:
    """Whether it holds a fraction, which would shrink past reading inside another."""
    match node:
        case Row(items):
            return any(map(_stacked, items))
        case Fenced(inner, _) | Scripts(inner, _, _):
            return _stacked(inner)
    return isinstance(node, Fraction)


def _leaf(leaf: Leaf) -> str:
    sign = _COMMANDS.get(leaf.text, leaf.text)
    forms = {
        "text": rf"\text{{{latex_text(leaf.text)}}}",
        "name": rf"\{leaf.text}" if leaf.text in ("max", "min", "Pr") else rf"\mathrm{{{leaf.text}}}",
        "gap": r"\quad",
        "open": rf"\Bigl{sign}",
        "close": rf"\Bigr{sign}",
    }
    return forms.get(leaf.kind, sign)


def tex(node: Node) -> str:
    match node:
        case Leaf():
            return _leaf(node)
        case Row(items):
            return " ".join(map(tex, items))
        case Fraction(top, bottom):
            small = all(
                isinstance(part, Leaf) and part.kind == "number" and len(part.text) < 3 for part in (top, bottom)
            )
            upper, lower = (r"\displaystyle " * _stacked(part) + tex(part) for part in (top, bottom))
            return rf"\{'t' * small}frac{{{upper}}}{{{lower}}}"
        case Scripts(base, below, above):
            low, high = (
                "" if part is None else f"{mark}{{{tex(part)}}}" for mark, part in (("_", below), ("^", above))
            )
            return tex(base) + low + re.sub(r"^\^\{(\\prime ?)+\}$", lambda found: "'" * found[0].count("prime"), high)
        case Accent(base, kind):
            return rf"\{kind if isinstance(base, Leaf) else _WIDE[kind]}{{{tex(base)}}}"
        case Fenced(inner, marks):
            left, right = (_COMMANDS.get(mark, mark) for mark in marks)
            return rf"\left{left}{tex(inner)}\right{right}" if tree.is_tall(inner) else f"{left}{tex(inner)}{right}"
        case Summation(_, start, end, _):
            return rf"\sum_{{{tex(start)}}}^{{{tex(end)}}}"
        case Root(inner):
            return rf"\sqrt{{{tex(inner)}}}"
        case Grid(rows):
            return r"\begin{matrix}" + r" \\ ".join(" & ".join(map(tex, line)) for line in rows) + r"\end{matrix}"


def _lines(display: Display) -> list[str]:
    """Each line with the break that comes before it, which is wider above a new statement or a tall line."""
    found = tree.laid_out(display.statements, display.packed, _LINE)
    tall = any(tree.is_tall(line) for _, line in found)
    breaks = ["", *(" \\\\" + ("[0.6ex]" if later else "[1.4ex]") * tall + "\n" for later, _ in found[1:])]
    mark = "&" * (len(found) > 1)
    return [
        start + mark + r"\qquad {}" * later + tex(line) for start, (later, line) in zip(breaks, found, strict=False)
    ]


def aligned(display: Display) -> str:
    """For math mode, without delimiters."""
    lines = _lines(display)
    return "".join(lines) if len(lines) < 2 else rf"\begin{{aligned}}{''.join(lines)}\end{{aligned}}"


def _inline(part: Inline) -> str:
    if not isinstance(part, str):
        return f"${tex(part)}$"
    # A long name with no space in it would run off the page.
    return r"\allowbreak{}".join(map(latex_text, re.sub(r"(\S{14})(?=\S{8})", "\\1\0", visible(part)).split("\0")))


def _cell(part: Inline, number: bool) -> str:
    if not (number and isinstance(part, str)):
        return _inline(part)
    signed = re.sub(r"(?<![\w])-(?=\d)", "$-$", latex_text(part))
    return re.sub(r"(?<=\d)e([-+])0?(\d+)", lambda m: rf"${{}}\times 10^{{{m[1].strip('+')}{m[2]}}}$", signed).replace(
        "$$", ""
    )


def _table(table: Table) -> str:
    def size(part: Inline) -> float:
        return 0.5 * len(part) if isinstance(part, str) else tree.ems(part)

    sizes = [max(map(size, column)) for column in zip(table.header, *table.rows, strict=True)]
    room = 43 - sum(s + 1.2 for k, s in enumerate(sizes) if k not in table.left or s < 12)
    long = [k for k in table.left if sizes[k] >= 12]
    share = max(8.0, room / max(1, len(long)) - 1.2)
    columns = "".join(
        "r" if k not in table.left else f"p{{{share:.0f}em}}" if k in long and s > share else "l"
        for k, s in enumerate(sizes)
    )
    head = " & ".join(map(latex_text, table.header))
    body = "".join(
        " & ".join(_cell(cell, k not in table.left) for k, cell in enumerate(line)) + " \\\\\n" for line in table.rows
    )
    font = r"\small" if sum(sizes) + 1.2 * len(sizes) < 46 or long else r"\footnotesize\setlength{\tabcolsep}{4pt}"
    # A longtable needs a second run to line up its head, so only a table that may span pages is one.
    kind, repeat = ("longtable", "\\endhead\n") if len(table.rows) > 25 else ("tabular", "")
    inner = f"\\toprule\n{head} \\\\\n\\midrule\n{repeat}{body}\\bottomrule\n"
    return f"\\begin{{center}}{font}\n\\begin{{{kind}}}{{@{{}}{columns}@{{}}}}\n{inner}\\end{{{kind}}}\n\\end{{center}}"


def _block(block: Block) -> str:
    match block:
        case Heading(text, level):
            return f"\n\\{'sub' * (level - 1)}section*{{{_inline(text)}}}"
        case Paragraph(parts, lead):
            return (f"\n\\medskip\\noindent\\textbf{{{_inline(lead)}}}\\quad " if lead else "") + "".join(
                map(_inline, parts)
            )
        case Display():
            lines = _lines(block)
            return f"\\[ {lines[0]} \\]" if len(lines) == 1 else f"\\begin{{align*}}\n{''.join(lines)}\n\\end{{align*}}"
        case Bullets(items):
            return "\\begin{itemize}\n" + "".join(f"\\item {latex_text(item)}\n" for item in items) + "\\end{itemize}"
        case Table():
            return _table(block)
    return ""


def as_latex(document: Document) -> str:
    text, before = "", None
    for block in document.blocks:
        apart = isinstance(block, Paragraph) and isinstance(before, Paragraph | Table)
        text += "\n" * apart + _block(block) + "\n"
        before = block
    # Greek letters and signs in running text go to math mode, so that a fragment needs no special fonts.
    return re.sub("[σλχμηωε≤≥∞−]", lambda found: rf"\ensuremath{{{_COMMANDS[found[0]]}}}", text.strip("\n") + "\n")


def _stand_in(character: str) -> str:
    if character in _COMMANDS:
        return rf"\ensuremath{{{_COMMANDS[character]}}}"
    plain = unicodedata.normalize("NFKD", character)
    plain = "".join(part for part in plain if not unicodedata.combining(part))
    return latex_text(plain) if plain and plain.isascii() else f"[U+{ord(character):04X}]"


def standalone(body: str, packages: str = "") -> str:
    """pdflatex has no glyphs for most scripts, so those get stand-ins. XeLaTeX and LuaLaTeX keep them."""
    foreign = sorted({character for character in body if not character.isascii()} - _IN_FONT)
    declared = "".join(f"\\DeclareUnicodeCharacter{{{ord(c):04X}}}{{{_stand_in(c)}}}\n" for c in foreign)
    return _PREAMBLE % (declared, packages) + body + "\\end{document}\n"
