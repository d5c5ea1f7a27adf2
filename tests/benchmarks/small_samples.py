"""Sizes of three tests of a fixed term in small unbalanced mixed designs, at a nominal 0.05."""

import numpy as np
import pandas as pd
from timing import grid

import symanova as sa

SIZES = [1, 2, 8, 1, 3, 9, 2, 2, 6]
NESTED = pd.DataFrame([(g % 3, g) for g, n in enumerate(SIZES) for _ in range(n)], columns=["A", "g"])
SPLIT = pd.DataFrame(grid(g=3, A=3, B=4)).drop([0, 1, 6, 13, 19, 22, 23, 32])
BLOCKS = pd.DataFrame([(g, (g + k) % 6) for g in range(6) for k in (0, 1, 3)], columns=["g", "A"])
DESIGNS = {
    "3 treatments on 9 groups of 1 to 9": ("y ~ A + (1|g)", NESTED, ["g"]),
    "Split plot, 3 blocks, 8 of 36 plots lost": ("y ~ A*B + (1|g/A)", SPLIT, ["g", "g:A"]),
    "6 treatments in 6 blocks of 3": ("y ~ A + (1|g)", BLOCKS, ["g"]),
}

for name, (formula, data, terms) in DESIGNS.items():
    data = data.assign(y=np.random.default_rng(0).normal(size=len(data)))
    for variance in (0.1, 2):
        true = dict.fromkeys(terms, variance) | {"Residual": 1}
        study = sa.power(formula, data, true=true, type=3, runs=4000, method="classical,reml,kenward-roger")
        print(
            f"| {name} | {variance} |",
            " | ".join(f"{row.size:.3f}" for row in study.rows if row.term == "A"),
            "|",
            study.notes[1:],
            flush=True,
        )
