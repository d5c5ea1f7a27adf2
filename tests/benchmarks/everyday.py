"""How often clean data get a note, and the error rates of Dunnett's method and of standardized intervals."""

import numpy as np
import pandas as pd
from timing import grid

import symanova as sa

RUNS = 500
DATA = pd.DataFrame(grid(A=4, block=8)).drop([0, 1, 2, 9])
MODELS = {
    "Equal variances": ("y ~ A", {}, 1, 0),
    "Welch, standard deviations 1 to 2.5": ("y ~ A", {"method": "welch"}, 1 + DATA.A / 2, 0),
    "Random blocks, Kenward-Roger": ("y ~ A + (1|block)", {}, 1, 1),
}

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    for name, (formula, options, sd, blocks) in MODELS.items():
        found, total = [], np.sqrt(np.mean((sd + 0 * DATA.A).groupby(DATA.A).mean() ** 2) + blocks)
        for _ in range(RUNS):
            data = DATA.assign(
                y=6 + sd * rng.normal(size=len(DATA)) + blocks * rng.normal(size=8)[DATA.block] + total * (DATA.A == 1)
            )
            first, *others = sa.compare(formula, data, adjust="dunnett", standardized=True, **options).comparisons
            missed = not first.interval[0] < total < first.interval[1] or any(c.pvalue < 0.05 for c in others)
            noted = any(
                word in note
                for note in sa.anova(formula, data, **options).notes
                for word in ("far from", "spread of", "run from")
            )
            found.append([missed, first.standardized_interval[0] < 1 < first.standardized_interval[1], noted])
        print(f"| {name} | " + " | ".join(f"{rate:.3f}" for rate in np.mean(found, axis=0)) + " |", flush=True)
