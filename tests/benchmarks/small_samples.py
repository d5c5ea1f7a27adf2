"""Sizes of three tests of a fixed term in small unbalanced mixed designs, at a nominal 0.05."""

import numpy as np
import pandas as pd
from timing import as_rates, grid, print_row

import symanova as sa

RUNS = 4000
METHODS = "classical,reml,kenward-roger"

GROUPS = np.repeat(range(9), [1, 2, 8, 1, 3, 9, 2, 2, 6])
NESTED = pd.DataFrame({"A": GROUPS % 3, "g": GROUPS})
SPLIT = pd.DataFrame(grid(g=3, A=3, B=4)).drop([0, 1, 6, 13, 19, 22, 23, 32])
CYCLIC_BLOCKS = pd.DataFrame(
    [(block, (block + step) % 6) for block in range(6) for step in (0, 1, 3)], columns=["g", "A"]
)
DESIGNS = {
    "3 treatments on 9 groups of 1 to 9": ("y ~ A + (1|g)", NESTED, ["g"]),
    "Split plot, 3 blocks, 8 of 36 plots lost": ("y ~ A*B + (1|g/A)", SPLIT, ["g", "g:A"]),
    "6 treatments in 6 blocks of 3": ("y ~ A + (1|g)", CYCLIC_BLOCKS, ["g"]),
}
"""Each with its formula, its rows and its random terms."""


def main():
    for name, (formula, design, random_terms) in DESIGNS.items():
        pilot = design.assign(y=np.random.default_rng(0).normal(size=len(design)))
        for variance in (0.1, 2):
            true = dict.fromkeys(random_terms, variance) | {"Residual": 1}
            study = sa.power(formula, pilot, true=true, type=3, runs=RUNS, method=METHODS)
            sizes = [row.size for row in study.rows if row.term == "A"]
            print_row(name, variance, *as_rates(sizes))
            # The first note only says where the parameters came from.
            for note in study.notes[1:]:
                print(note, flush=True)


if __name__ == "__main__":
    main()
