"""LaTeX fragments, and documents that pdflatex compiles."""

import math
import re
import unicodedata
from collections.abc import Iterable

from symanova._report.document import Block, Bullets, Display, Document, Heading, Inline, Paragraph, PrintedTable
from symanova._report.formats.latex_math import COMMANDS, display_lines, tex
from symanova._report.maths.breaking import UPRIGHT_LETTER_EMS, ems, pieces
from symanova._text import FLAG, latex_text, visible

_PREAMBLE = r"""\documentclass[11pt]{article}
\usepackage{iftex}
\ifPDFTeX
\usepackage[T1]{fontenc}
\usepackage{lmodern}
%(stand_ins)s\else
\usepackage{fontspec}
\fi
\usepackage[margin=1in]{geometry}
\usepackage{amsmath,booktabs,longtable%(packages)s}
\setcounter{MaxMatrixCols}{30}
\allowdisplaybreaks
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.5ex}
\sloppy
\begin{document}
"""

_LATIN = {chr(code) for code in range(0xA0, 0x180)}  # Latin-1 and Latin Extended-A.
_IN_FONT = (_LATIN - set("ĦħĸĿŀŉŦŧſ")) | set("–—‘’‚“”„†‡•…‰‹›€™")
"""The characters beyond ASCII that pdflatex can set with the preamble above."""

_MATH_IN_TEXT = re.compile("[σλχμηωε≤≥∞−]")
"""What symanova's own sentences use. They go to math mode, so that a fragment needs no special fonts."""
_LONG_RUN = re.compile(r"([^\s:]{5,14}:(?=\S{4})|\S{14}(?=\S{8}))")
"""A long name with no space would run off the page. So it may break after a long factor in an interaction, and after
every 14 characters if 8 more follow."""
_MINUS_SIGN = re.compile(r"(?<![\w])-(?=\d)")
_EXPONENT = re.compile(r"(?<=\d)e(?P<sign>[-+])0?(?P<digits>\d+)")

_TEXT_WIDTH_EMS = 43
"""6.5 inches at 11 points."""
_WIDEST_SMALL_TABLE_EMS = 46
"""Just under the same width in the 10 points of a table. A wider table gets smaller type and narrower gaps."""
_COLUMN_GAP_EMS = 1.2
"""LaTeX leaves 6 points on each side of a column."""
_LONG_WORDS_EMS = 12
"""A column of words that is this wide may be wrapped. Wrapping a shorter one would gain little."""
_LONG_FORMULA_EMS = 25
"""Within a line of text. A shorter one can always move to the next line whole."""
_NARROWEST_WRAPPED_EMS = 8.0
"""Below this a wrapped column holds a word a line, and it is better to let the table stick out."""
_ROWS_ON_ONE_PAGE = 25
"""A longtable needs a second run to line up its head, so only a table that may span pages is one."""


def _inline(part: Inline) -> str:
    if not isinstance(part, str):
        # TeX breaks a formula within a line only at an operator, and a long list has none.
        lines = pieces(part, _LONG_WORDS_EMS) if ems(part) > _LONG_FORMULA_EMS else [part]
        return "$" + r" \allowbreak ".join(map(tex, lines)) + "$"
    # The split gives words and flags by turns.
    runs = FLAG.split(visible(part))
    return "".join(_flag(run) if place % 2 else _breakable(run) for place, run in enumerate(runs))


def _flag(flag: str) -> str:
    """The boxes part the hyphens under every engine. LuaTeX joins them across empty braces."""
    return rf"\texttt{{\mbox{{-}}\mbox{{-}}{flag.removeprefix('--')}}}"


def _breakable(words: str) -> str:
    # `visible` leaves no NUL in the text, so one can mark each place to break.
    runs = _LONG_RUN.sub("\\1\0", words).split("\0")
    return r"\allowbreak{}".join(map(latex_text, runs))


def _power_of_ten(exponent: re.Match[str]) -> str:
    sign = exponent["sign"].strip("+")
    return rf"${{}}\times 10^{{{sign}{exponent['digits']}}}$"


def _number(text: str) -> str:
    """With a true minus sign, and with 1e-05 as a power of ten."""
    text = _MINUS_SIGN.sub("$-$", latex_text(text))
    text = _EXPONENT.sub(_power_of_ten, text)
    # Two spans of mathematics that meet would open a display.
    return text.replace("$$", "")


def _table_row(cells: Iterable[Inline], word_columns: tuple[int, ...]) -> str:
    texts = []
    for column, cell in enumerate(cells):
        if isinstance(cell, str) and column not in word_columns:
            texts.append(_number(cell))
        else:
            texts.append(_inline(cell))
    return " & ".join(texts) + " \\\\\n"


def _width_in_ems(cell: Inline) -> float:
    return UPRIGHT_LETTER_EMS * len(cell) if isinstance(cell, str) else ems(cell)


def _least_width(cells: Iterable[Inline]) -> float:
    """Of a wrapped column. A formula in it can break only between its pieces."""
    formulas = [cell for cell in cells if not isinstance(cell, str)]
    return max([_NARROWEST_WRAPPED_EMS, *(ems(piece) for cell in formulas for piece in pieces(cell, ems(cell) * 2))])


def _wrapped_widths(table: PrintedTable, widths: list[float]) -> dict[int, float]:
    """The long columns of words get their least widths, and equal shares of any room that is then left."""
    columns = list(zip(*table.rows, strict=True))
    least = {
        column: _least_width(columns[column]) for column in table.word_columns if widths[column] >= _LONG_WORDS_EMS
    }
    taken = sum(least.get(column, width) + _COLUMN_GAP_EMS for column, width in enumerate(widths))
    share = max(0.0, _TEXT_WIDTH_EMS - taken) / max(1, len(least))
    return {column: width + share for column, width in least.items() if width + share < widths[column]}


def _column_types(table: PrintedTable, wrapped: dict[int, float]) -> str:
    types = ["l" if column in table.word_columns else "r" for column in range(len(table.header))]
    for column, width in wrapped.items():
        types[column] = f"p{{{math.ceil(width)}em}}"
    return "".join(types)


def _table(table: PrintedTable) -> str:
    widths = [max(map(_width_in_ems, column)) for column in zip(table.header, *table.rows, strict=True)]
    wrapped = _wrapped_widths(table, widths)
    total = sum(wrapped.get(column, width) + _COLUMN_GAP_EMS for column, width in enumerate(widths))
    font = r"\small" if total < _WIDEST_SMALL_TABLE_EMS else r"\footnotesize\setlength{\tabcolsep}{4pt}"

    head = "\\toprule\n" + " & ".join(map(latex_text, table.header)) + " \\\\\n\\midrule\n"
    environment = "tabular"
    if len(table.rows) > _ROWS_ON_ONE_PAGE:
        environment = "longtable"
        head += "\\endhead\n"
    body = "".join(_table_row(cells, table.word_columns) for cells in table.rows)
    return (
        f"\\begin{{center}}{font}\n"
        f"\\begin{{{environment}}}{{@{{}}{_column_types(table, wrapped)}@{{}}}}\n"
        f"{head}{body}\\bottomrule\n"
        f"\\end{{{environment}}}\n"
        "\\end{center}"
    )


def _display(display: Display) -> str:
    lines = display_lines(display)
    if len(lines) == 1:
        return f"\\[ {lines[0]} \\]"
    return f"\\begin{{align*}}\n{''.join(lines)}\n\\end{{align*}}"


def _block(block: Block) -> str:
    """Nothing for a picture."""
    match block:
        case Heading(text, level):
            command = "sub" * (level - 1) + "section*"
            return f"\n\\{command}{{{_inline(text)}}}"
        case Paragraph(parts, lead):
            opening = f"\n\\medskip\\noindent\\textbf{{{_inline(lead)}}}\\quad " if lead else ""
            return opening + "".join(map(_inline, parts))
        case Display():
            return _display(block)
        case Bullets(items):
            return "\\begin{itemize}\n" + "".join(f"\\item {_inline(item)}\n" for item in items) + "\\end{itemize}"
        case PrintedTable():
            return _table(block)
    return ""


def _in_math_mode(character: str) -> str:
    return rf"\ensuremath{{{COMMANDS[character]}}}"


def as_latex(document: Document) -> str:
    text = ""
    previous = None
    for block in document.blocks:
        # Words after a display go on with its sentence, so they get no empty line.
        if isinstance(block, Paragraph) and isinstance(previous, Paragraph | PrintedTable):
            text += "\n"
        text += _block(block) + "\n"
        previous = block
    return _MATH_IN_TEXT.sub(lambda sign: _in_math_mode(sign.group()), text.strip("\n") + "\n")


def _stand_in(character: str) -> str:
    """Its command in math mode, or the letter without its accents, or failing those its code point."""
    if character in COMMANDS:
        return _in_math_mode(character)
    decomposed = unicodedata.normalize("NFKD", character)
    unaccented = "".join(part for part in decomposed if not unicodedata.combining(part))
    if unaccented and unaccented.isascii():
        return latex_text(unaccented)
    return f"[U+{ord(character):04X}]"


def standalone(body: str, packages: Iterable[str] = ()) -> str:
    """pdflatex has no glyphs for most scripts, so those get stand-ins. XeLaTeX and LuaLaTeX keep them."""
    foreign = {character for character in body if not character.isascii()} - _IN_FONT
    stand_ins = "".join(
        f"\\DeclareUnicodeCharacter{{{ord(character):04X}}}{{{_stand_in(character)}}}\n"
        for character in sorted(foreign)
    )
    preamble = _PREAMBLE % {"stand_ins": stand_ins, "packages": "".join(f",{package}" for package in packages)}
    return preamble + body + "\\end{document}\n"
