"""Time to a stated error, against plain vectorized NumPy Monte Carlo of Ananda's (2.6) in the same run.

The plain time is its measured time for each draw, times the draws that its measured variance needs.
With --whole, the plain sampler really runs to the target on Ananda's table. symanova's time is that of the whole
warm `anova` call, from the table of summaries.
"""

import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
from timing import one_way, print_target, timed

import symanova as sa

DRAWS_IN_BATCH = 20_000
ERROR = 1e-5
"""The standard error to reach, where p is not small."""
RELATIVE_ERROR = 0.01
"""The same where it is, as a share of p."""


class Layout(NamedTuple):
    cells: int
    wald: float
    """The means are scaled to give this Wald statistic, which sets the size of p."""
    speedup: int
    """The target."""
    is_in_tail: bool = False


LAYOUTS = [
    Layout(cells=3, wald=4, speedup=2000),
    Layout(cells=5, wald=7, speedup=2000),
    Layout(cells=12, wald=17, speedup=100),
    Layout(cells=30, wald=105, speedup=100, is_in_tail=True),
]


def plain_seconds(groups, summaries, error, *, trial_batches, whole=False):
    """`trial_batches` measure the variance of a draw. If `whole`, the batches that it calls for are really run."""
    from oracles import ananda_2_6

    rng = np.random.default_rng(0)
    means, n, sd = (np.asarray(summaries[name]) for name in ("mean", "n", "sd"))
    sd_with_divisor_n = sd * np.sqrt((n - 1) / n)

    def batch():
        return ananda_2_6(groups, means, n, sd_with_divisor_n, rng, DRAWS_IN_BATCH)

    seconds_per_batch = timed(batch, repeats=21).seconds
    moments = []
    for _ in range(trial_batches):
        draws = batch()
        moments.append([draws.mean(), (draws**2).mean()])
    mean, mean_square = np.mean(moments, axis=0)
    batches = int((mean_square - mean**2) / error**2 / DRAWS_IN_BATCH) + 1
    if whole:
        return timed(lambda: [batch().mean() for _ in range(batches)], repeats=1).seconds
    return seconds_per_batch * batches


def print_speedup(name, ours, plain, target):
    measured = f"{ours * 1e3:.0f} ms against {plain:,.1f} s: {plain / ours:,.0f} times"
    print_target(name, measured, f"{target:,} times", met=plain / ours >= target)


def anandas_table():
    summaries = pd.read_csv(sa.example("ananda"))
    summaries["sd"] *= np.sqrt(summaries.n / (summaries.n - 1))  # His have the divisor n.
    ours, table = timed(lambda: sa.anova("A/B", summaries, summary=True, variances="unequal", tol=ERROR), repeats=9)
    assert table["B"].pvalue_error <= ERROR
    plain = plain_seconds(summaries.A.to_numpy(), summaries, ERROR, trial_batches=20, whole="--whole" in sys.argv)
    print_speedup("Ananda's Table 1 to 1e-5 (both rows, against his one)", ours, plain, target=2000)


def drawn_summaries(layout):
    rng = np.random.default_rng(layout.cells)
    n = rng.integers(6, 13, layout.cells)
    sd = rng.uniform(0.5, 3, layout.cells)
    means = rng.standard_normal(layout.cells) * sd / np.sqrt(n)
    precisions = n / sd**2
    means -= np.average(means, weights=precisions)
    means *= np.sqrt(layout.wald / (precisions @ means**2))
    return one_way(means, n, sd)


def one_way_layout(layout):
    summaries = drawn_summaries(layout)
    tol = 1e-4 if layout.is_in_tail else ERROR
    ours, row = timed(lambda: sa.anova("g", summaries, summary=True, variances="unequal", tol=tol)["g"], repeats=7)
    if layout.is_in_tail:
        error = RELATIVE_ERROR * row.pvalue
        aim = "1%"
        trial_batches = 300  # Few draws matter there, so their variance takes longer to measure.
    else:
        error = ERROR
        aim = "1e-5"
        trial_batches = 20
    assert row.pvalue_error <= error
    plain = plain_seconds(np.zeros(layout.cells), summaries, error, trial_batches=trial_batches)
    print_speedup(f"{layout.cells} cells, p = {row.pvalue:.2g}, to {aim}", ours, plain, layout.speedup)


def default_table():
    moore = pd.read_csv(sa.example("moore"))
    formula = "conformity ~ partner.status*fcategory"
    milliseconds = 1e3 * timed(lambda: sa.anova(formula, moore, variances="unequal"), repeats=11).seconds
    what = "Default three-term generalized table (Moore), warm"
    print_target(what, f"{milliseconds:.0f} ms", "50 ms", met=milliseconds <= 50)


def main():
    anandas_table()
    for layout in LAYOUTS:
        one_way_layout(layout)
    default_table()


if __name__ == "__main__":
    main()
