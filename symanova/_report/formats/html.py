"""One self-contained page: mathematics in MathML, pictures inlined, no scripts and nothing fetched."""

from base64 import b64encode
from html import escape

from symanova._report.document import (
    Block,
    Bullets,
    Display,
    Document,
    Heading,
    Inline,
    Paragraph,
    Picture,
    PrintedTable,
)
from symanova._report.maths.breaking import pieces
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
    is_tall,
    items_of,
)
from symanova._text import visible

_PHONE_EMS = 19
"""About the width of a formula on a phone's screen. Wider brackets and fractions are taken apart, so they can wrap."""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
"""A second defence, after escaping: the browser is told to run no script and to fetch nothing."""
_ACCENTS = {"bar": "‾", "tilde": "~", "hat": "^"}
_STYLE = """
body{font:16px/1.5 system-ui,sans-serif;color:#1c1f24;background:#fff;max-width:52rem;margin:0 auto;padding:1rem}
h1{font-size:1.45rem;line-height:1.25}h2{font-size:1.15rem;margin-top:2rem;border-bottom:1px solid #d5d9df}
h1,h2,h3,p,li{overflow-wrap:anywhere}h3{font-size:1rem}p{margin:.6rem 0}
.wide{overflow-x:auto}table{border-collapse:collapse;margin:.8rem 0;font-variant-numeric:tabular-nums}
th,td{padding:.25rem .6rem;text-align:right;white-space:nowrap}.words{text-align:left;white-space:normal}
thead{border-top:2px solid;border-bottom:1px solid}tbody{border-bottom:2px solid}
math{font-family:"Latin Modern Math","STIX Two Math","Cambria Math",math;font-size:1.08em}
.equation{padding:.3rem 0 .3rem 2rem;text-indent:-1rem;overflow:auto hidden}.equation math{margin:.2rem 0;text-indent:0}
.prime{font-family:serif}figure{margin:1.2rem 0}img{max-width:100%}figcaption{font-size:.9rem;color:#555c66}
@media(max-width:30rem){body{font-size:15px}table{font-size:12px}th,td{padding:.2rem .3rem}.equation{padding-left:1rem}}
"""


def _escaped(text: str) -> str:
    return escape(visible(text))


def _leaf(leaf: Leaf) -> str:
    text = _escaped(leaf.text)
    match leaf.kind:
        case "symbol":
            return f"<mi>{text}</mi>"
        case "name":
            return f'<mi mathvariant="normal">{text}</mi>'
        case "number":
            return f"<mn>{text}</mn>"
        case "text":
            return f"<mtext>{text.replace(' ', '&nbsp;')}</mtext>"
        case "gap":
            return '<mspace width="1em"></mspace>'
        case "operator":
            return f'<mo form="infix">{text}</mo>'
    return f'<mo stretchy="false">{text}</mo>'


def _scripts(base: Node, below: Node | None, above: Node | None) -> str:
    if above is None:
        assert below is not None
        return f"<msub>{mathml(base)}{mathml(below)}</msub>"
    if below is not None:
        return f"<msubsup>{mathml(base)}{mathml(below)}{mathml(above)}</msubsup>"
    if PRIME in items_of(above):
        # The glyph is raised already, and as a script of a script it would be too small to see.
        primes = "′" * len(items_of(above))
        return f'<mrow>{mathml(base)}<mtext class="prime">{primes}</mtext></mrow>'
    return f"<msup>{mathml(base)}{mathml(above)}</msup>"


def _matrix_row(entries: tuple[Node, ...]) -> str:
    return "<mtr>" + "".join(f"<mtd>{mathml(entry)}</mtd>" for entry in entries) + "</mtr>"


def mathml(node: Node) -> str:
    match node:
        case Leaf():
            return _leaf(node)
        case Row(items):
            return f"<mrow>{''.join(map(mathml, items))}</mrow>"
        case Fraction(top, bottom):
            return f"<mfrac>{mathml(top)}{mathml(bottom)}</mfrac>"
        case Scripts(base, below, above):
            return _scripts(base, below, above)
        case Accent(base, kind):
            return f'<mover accent="true">{mathml(base)}<mo>{_ACCENTS[kind]}</mo></mover>'
        case Fenced(inner, marks):
            tag = "<mo>" if is_tall(inner) else '<mo stretchy="false">'
            return f"<mrow>{tag}{marks[0]}</mo>{mathml(inner)}{tag}{marks[1]}</mo></mrow>"
        case Summation(_, start, end, _):
            return f"<munderover><mo>∑</mo>{mathml(start)}{mathml(end)}</munderover>"
        case Root(inner):
            return f"<msqrt>{mathml(inner)}</msqrt>"
        case Grid(rows):
            return f"<mtable>{''.join(map(_matrix_row, rows))}</mtable>"


def _inline(part: Inline) -> str:
    return _escaped(part) if isinstance(part, str) else f"<math>{mathml(part)}</math>"


def _equation(node: Node) -> str:
    """Browsers do not break MathML, so each run between operators is an element of its own."""
    runs = (f'<math displaystyle="true">{mathml(piece)}</math>' for piece in pieces(node, _PHONE_EMS))
    return f'<div class="equation">{"<wbr>".join(runs)}</div>'


def _table_row(cells: tuple[Inline, ...], tag: str, word_columns: tuple[int, ...]) -> str:
    elements = []
    for column, cell in enumerate(cells):
        attribute = ' class="words"' if column in word_columns else ""
        elements.append(f"<{tag}{attribute}>{_inline(cell)}</{tag}>")
    return f"<tr>{''.join(elements)}</tr>"


def _table(table: PrintedTable) -> str:
    head = _table_row(table.header, "th", table.word_columns)
    body = "\n".join(_table_row(cells, "td", table.word_columns) for cells in table.rows)
    return f'<div class="wide"><table><thead>{head}</thead><tbody>\n{body}\n</tbody></table></div>'


def _picture(picture: Picture) -> str:
    """Nothing where the result has no picture that could be read."""
    from symanova._report.plots.canvas import TooCrowdedError
    from symanova._report.plots.figures import image

    try:
        source = b64encode(image(picture.subject, "svg")).decode()
    except TooCrowdedError:
        return ""
    caption = _escaped(picture.caption)
    tag = f'<img alt="{caption}" src="data:image/svg+xml;base64,{source}">'
    return f"<figure>{tag}<figcaption>{caption}</figcaption></figure>"


def _block(block: Block) -> str:
    match block:
        case Heading(text, level):
            return f"<h{level}>{_escaped(text)}</h{level}>"
        case Paragraph(parts, lead):
            opening = f"<strong>{_escaped(lead)}</strong><br>" if lead else ""
            return f"<p>{opening}{''.join(map(_inline, parts))}</p>"
        case Display(statements, _):
            return "\n".join(map(_equation, statements))
        case Bullets(items):
            return "<ul>" + "".join(f"<li>{_escaped(item)}</li>" for item in items) + "</ul>"
        case PrintedTable():
            return _table(block)
        case Picture():
            return _picture(block)


def as_html(document: Document) -> str:
    body = "\n".join(map(_block, document.blocks))
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{_escaped(document.title)}</title>\n<style>{_STYLE}</style>\n</head>\n"
        f"<body>\n{body}\n</body>\n</html>\n"
    )
