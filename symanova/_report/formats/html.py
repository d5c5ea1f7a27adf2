"""One self-contained page: mathematics in MathML, pictures inlined, no scripts and nothing fetched."""

from base64 import b64encode
from html import escape

from symanova._report.document import Block, Bullets, Display, Document, Heading, Inline, Paragraph, Picture, Table
from symanova._report.maths import tree
from symanova._report.maths.tree import Accent, Fenced, Fraction, Grid, Leaf, Node, Root, Row, Scripts, Summation
from symanova._text import visible

_PHONE = 19
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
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


def _safe(text: str) -> str:
    return escape(visible(text))


def _leaf(leaf: Leaf) -> str:
    text = _safe(leaf.text)
    forms = {
        "symbol": f"<mi>{text}</mi>",
        "name": f'<mi mathvariant="normal">{text}</mi>',
        "number": f"<mn>{text}</mn>",
        "text": f"<mtext>{text.replace(' ', '&nbsp;')}</mtext>",
        "gap": '<mspace width="1em"></mspace>',
        "operator": f'<mo form="infix">{text}</mo>',
    }
    return forms.get(leaf.kind, f'<mo stretchy="false">{text}</mo>')


def mathml(node: Node) -> str:
    match node:
        case Leaf():
            return _leaf(node)
        case Row(items):
            return f"<mrow>{''.join(map(mathml, items))}</mrow>"
        case Fraction(top, bottom):
            return f"<mfrac>{mathml(top)}{mathml(bottom)}</mfrac>"
        case Scripts(base, None, above) if above is not None and tree.PRIME in getattr(above, "items", (above,)):
            # The glyph is raised already, and as a script of a script it would be too small to see.
            primes = "′" * len(getattr(above, "items", (above,)))
            return f'<mrow>{mathml(base)}<mtext class="prime">{primes}</mtext></mrow>'
        case Scripts(base, below, above):
            tag = "m" + "sub" * (below is not None) + "sup" * (above is not None)
            return f"<{tag}>{''.join(mathml(part) for part in (base, below, above) if part is not None)}</{tag}>"
        case Accent(base, kind):
            return f'<mover accent="true">{mathml(base)}<mo>{_ACCENTS[kind]}</mo></mover>'
        case Fenced(inner, marks):
            sign = "<mo>" if tree.is_tall(inner) else '<mo stretchy="false">'
            return f"<mrow>{sign}{marks[0]}</mo>{mathml(inner)}{sign}{marks[1]}</mo></mrow>"
        case Summation(_, start, end, _):
            return f"<munderover><mo>∑</mo>{mathml(start)}{mathml(end)}</munderover>"
        case Root(inner):
            return f"<msqrt>{mathml(inner)}</msqrt>"
        case Grid(rows):
            lines = ("".join(f"<mtd>{mathml(cell)}</mtd>" for cell in line) for line in rows)
            return f"<mtable>{''.join(f'<mtr>{line}</mtr>' for line in lines)}</mtable>"


def _inline(part: Inline) -> str:
    return _safe(part) if isinstance(part, str) else f"<math>{mathml(part)}</math>"


def _equation(node: Node) -> str:
    """Browsers do not break MathML, so each run between operators is an element of its own."""
    runs = (f'<math displaystyle="true">{mathml(piece)}</math>' for piece in tree.pieces(node, _PHONE))
    return f'<div class="equation">{"<wbr>".join(runs)}</div>'


def _table(table: Table) -> str:
    def line(cells: tuple[Inline, ...], tag: str) -> str:
        kinds = [' class="words"' if place in table.left else "" for place in range(len(cells))]
        inside = "".join(f"<{tag}{kind}>{_inline(cell)}</{tag}>" for kind, cell in zip(kinds, cells, strict=True))
        return f"<tr>{inside}</tr>"

    body = "\n".join(line(row, "td") for row in table.rows)
    return f'<div class="wide"><table><thead>{line(table.header, "th")}</thead><tbody>\n{body}\n</tbody></table></div>'


def _picture(picture: Picture) -> str:
    from symanova._report.plots.canvas import TooCrowdedError
    from symanova._report.plots.figures import image

    try:
        source = b64encode(image(picture.subject, "svg")).decode()
    except TooCrowdedError:
        return ""
    caption = _safe(picture.caption)
    tag = f'<img alt="{caption}" src="data:image/svg+xml;base64,{source}">'
    return f"<figure>{tag}<figcaption>{caption}</figcaption></figure>"


def _block(block: Block) -> str:
    match block:
        case Heading(text, level):
            return f"<h{level}>{_safe(text)}</h{level}>"
        case Paragraph(parts, lead):
            return (
                "<p>" + (f"<strong>{_safe(lead)}</strong><br>" if lead else "") + "".join(map(_inline, parts)) + "</p>"
            )
        case Display(statements, _):
            return "\n".join(map(_equation, statements))
        case Bullets(items):
            return "<ul>" + "".join(f"<li>{_safe(item)}</li>" for item in items) + "</ul>"
        case Table():
            return _table(block)
        case Picture():
            return _picture(block)


def as_html(document: Document) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{_safe(document.title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n"
        + "\n".join(map(_block, document.blocks))
        + "\n</body>\n</html>\n"
    )
