"""How often clean data get a note, and the error rates of Dunnett's method and of standardized intervals.

Of four treatments, the first is the control, and only the second differs from it: by one standard deviation. The
columns are how often any of Dunnett's comparisons is wrong, how often the standardized interval covers 1, and how often
a note doubts the data.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from timing import as_rates, grid, print_row

import symanova as sa

RUNS = 500
ALPHA = 0.05
BLOCKS = 8
DESIGN = pd.DataFrame(grid(A=4, block=BLOCKS)).drop([0, 1, 2, 9])
BASELINE = 6
WORDS_OF_DOUBT = ("far from", "spread of", "run from")


class Model(NamedTuple):
    formula: str
    options: dict[str, Any]
    sds: list[float]
    """Of the errors under each treatment."""
    block_sd: float


MODELS = {
    "Equal variances": Model("y ~ A", {}, sds=[1, 1, 1, 1], block_sd=0),
    "Welch, standard deviations 1 to 2.5": Model("y ~ A", {"method": "welch"}, sds=[1, 1.5, 2, 2.5], block_sd=0),
    "Random blocks, Kenward-Roger": Model("y ~ A + (1|block)", {}, sds=[1, 1, 1, 1], block_sd=1),
}


def one_run(model, rng):
    sds = np.array(model.sds)
    total_sd = np.sqrt(np.mean(sds**2) + model.block_sd**2)
    errors = sds[DESIGN.A] * rng.normal(size=len(DESIGN))
    block_effects = model.block_sd * rng.normal(size=BLOCKS)[DESIGN.block]
    effects = np.where(DESIGN.A == 1, total_sd, 0)
    data = DESIGN.assign(y=BASELINE + errors + block_effects + effects)

    real, *nulls = sa.compare(model.formula, data, adjust="dunnett", standardized=True, **model.options).comparisons
    low, high = real.interval
    is_wrong = not low < total_sd < high or any(comparison.pvalue < ALPHA for comparison in nulls)
    low, high = real.standardized_interval
    covers = low < 1 < high
    notes = " ".join(sa.anova(model.formula, data, **model.options).notes)
    is_doubted = any(words in notes for words in WORDS_OF_DOUBT)
    return is_wrong, covers, is_doubted


def main():
    rng = np.random.default_rng(0)
    for name, model in MODELS.items():
        outcomes = [one_run(model, rng) for _ in range(RUNS)]
        print_row(name, *as_rates(np.mean(outcomes, axis=0)))


if __name__ == "__main__":
    main()
