"""Write a LaTeX handbook of classic designs. Every formula in it is derived from the design."""

from pathlib import Path

import numpy as np

import symanova as sa

DIFFERENCE = "mean(trt=1) = mean(trt=2)"
FIRST_RUN = [2, 2, 1, 2, 2, 2, 1, 1, 1, 2, 1]
TWELVE_RUNS = {tuple(run[:5]): 1 for run in [*(np.roll(FIRST_RUN, k).tolist() for k in range(11)), [1] * 11]}

one_way = sa.Design("A")
blocks = sa.Design("A + block", random="block", replicates=1)
factorial = sa.Design("A*B", replicates="n")
unequal = sa.Design("A*B", levels={"A": 2})
mixed = sa.Design("A*B", random="B", replicates="n", restricted=True)
split = sa.Design("A*B + (1|block/A)", levels={"block": "r"}, replicates=1)
square = sa.Design("row + col + trt", layout="latin(row, col, trt)", random="row,col")
incomplete = sa.Design("trt + (1|block)", layout="bibd(trt, block, k)")
crossover = sa.Design("period + trt + (1|subject)", layout="crossover(subject, period, trt)")
wedge = sa.Design("period + trt + (1|cluster)", layout="wedge(cluster, period, trt)", replicates="n")
ratings = sa.Design("p*i", random="p,i", levels={"p": "n_p", "i": "n_i"}, replicates=1)
covariance = sa.Design("A + x", covariates="x")
covariance_in_plots = sa.Design("A*B + x + (1|block/A)", covariates="x", levels={"block": "r"}, replicates=1)
lines = sa.Design("A*x + (x|A:subject)", covariates="x", levels={"subject": "s"})
clusters = sa.power(
    "arm + (1|arm:school)",
    levels={"arm": 2},
    effect_size=0.2,
    true={"school": 0.1},
    cost={"school": 500, "Residual": 10},
    target=0.8,
)

CHAPTERS = {
    "One way, step by step": [one_way.derive(show="steps"), one_way.ems(unbalanced=True)],
    "One way, random": [sa.Design("A", random="A").ems(unbalanced=True)],
    "Randomized blocks": [blocks.derive(show="ss,variances"), blocks.ems()],
    "Balanced factorial": [factorial.derive(show="ss,projectors"), factorial.ems()],
    "Unbalanced factorial": [unequal.derive(term="A", type=type, show="ss") for type in (2, 3)],
    "Restricted mixed model": [mixed.derive(term="A", show="variances"), mixed.ems()],
    "Three random factors": [sa.Design("A*B*C", random="A,B,C").ems()],
    "Unbalanced nesting": [sa.Design("A/B", random="A").ems(unbalanced=True, type=1)],
    "Split plot": [split.derive(term=["A", "B", "mean(A=1, B=1) = mean(A=2, B=1)"], in_="means"), split.ems()],
    "Latin square": [square.derive(term=["trt", DIFFERENCE], in_="effects", show="ss"), square.ems()],
    "Balanced incomplete blocks": [
        incomplete.derive(term=["trt", DIFFERENCE], in_="effects", show="ss"),
        incomplete.ems(strata=True),
    ],
    "Cross-over": [crossover.derive(term=["trt", DIFFERENCE], in_="effects"), crossover.ems()],
    "Stepped wedge": [wedge.derive(term=["trt", DIFFERENCE], in_="effects", show="ss"), wedge.ems(strata=True)],
    "Half fraction": [sa.Design("(A+B+C+D)^2", layout="D = A*B*C").derive(term=["A", "A:B"], type=1)],
    "Three-level fraction": [sa.Design("A*B + C + D", layout="D = A*B*C^2", replicates="n").derive(term="A:B")],
    "Partial aliasing": [sa.Design("A + B + C + D + E", counts=TWELVE_RUNS).derive(term="A", in_="effects")],
    "Generalizability": [ratings.ems(generalizability="p")],
    "Analysis of covariance": [covariance.derive(show="steps"), covariance.ems()],
    "Separate slopes": [sa.Design("A*x", covariates="x").derive(type=3, show="ss")],
    "Covariance in a split plot": [
        covariance_in_plots.derive(term="A", type=3, show="steps"),
        covariance_in_plots.ems(type=3),
    ],
    "Random slopes": [lines.derive(term=["x", "A:x", "A:subject:x"], type=3, show="variances"), lines.ems()],
    "Power and cost of a cluster trial": [clusters],
}

preamble = one_way.latex(standalone=True).partition(r"\begin{document}")[0]
body = "".join(
    rf"\clearpage\part{{{title}}}" + "\n" + "\n".join(part.latex() for part in parts)
    for title, parts in CHAPTERS.items()
)
Path("handbook.tex").write_text(f"{preamble}\\begin{{document}}\n{body}\\end{{document}}\n", encoding="utf-8")
print("Wrote handbook.tex")
