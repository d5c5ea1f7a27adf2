"""Write a LaTeX handbook of twelve classic designs. Every formula in it is derived from the design."""

from itertools import combinations, product
from pathlib import Path

import symanova as sa

BLOCKS = {(t + 1, b + 1): 1 for b, block in enumerate(combinations(range(4), 3)) for t in block}
SQUARE = {(i + 1, j + 1, (i + j) % 3 + 1): 1 for i, j in product(range(3), repeat=2)}
HALF = {cell: 2 for cell in product((1, 2), repeat=4) if sum(cell) % 2 == 0}

one_way = sa.Design("A")
blocks = sa.Design("A + block", random="block", replicates=1)
factorial = sa.Design("A*B", replicates="n")
unequal = sa.Design("A*B", levels={"A": 2})
mixed = sa.Design("A*B", random="B", replicates="n", restricted=True)
split = sa.Design("A*B + (1|block/A)", replicates=1)
square = sa.Design("row + column + A", counts=SQUARE)

CHAPTERS = {
    "One way, step by step": [one_way.derive(show="steps"), one_way.ems(unbalanced=True)],
    "One way, random": [sa.Design("A", random="A").ems(unbalanced=True)],
    "Randomized blocks": [blocks.derive(show="ss,variances"), blocks.ems()],
    "Balanced factorial": [factorial.derive(show="ss,projectors"), factorial.ems()],
    "Unbalanced factorial": [unequal.derive(term="A", type=type, show="ss") for type in (2, 3)],
    "Restricted mixed model": [mixed.derive(term="A", show="variances"), mixed.ems()],
    "Unbalanced nesting": [sa.Design("A/B", random="A").ems(unbalanced=True, type=1)],
    "Split plot": [split.derive(term=["A", "B"], in_="means", show="variances"), split.ems()],
    "Latin square": [square.derive(term="A", in_="effects", show="ss")],
    "Balanced incomplete blocks": [sa.Design("A + block", counts=BLOCKS).derive(term="A", in_="effects", show="ss")],
    "Half fraction": [sa.Design("(A+B+C+D)^2", counts=HALF).derive(term=["A", "A:B"], type=1)],
    "Analysis of covariance": [sa.Design("A*x", covariates="x").derive(type=3)],
}

preamble = one_way.latex(standalone=True).partition(r"\begin{document}")[0]
body = "".join(
    rf"\clearpage\part{{{title}}}" + "\n" + "\n".join(part.latex() for part in parts)
    for title, parts in CHAPTERS.items()
)
Path("handbook.tex").write_text(f"{preamble}\\begin{{document}}\n{body}\\end{{document}}\n", encoding="utf-8")
print("Wrote handbook.tex")
