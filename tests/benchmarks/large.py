"""Unequal variances in large designs, and the bootstrap far into its tail.

With `check`, only the tail is run, and each p-value is compared with that of an independent sampler.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd
from timing import grid, one_way, peak_megabytes, print_target, timed

import symanova as sa

DESIGNS = {
    "5,000 groups": ("A", {"A": 5000}),
    "2,000 nested cells": ("A/B", {"A": 200, "B": 10}),
    "20 x 20": ("A*B", {"A": 20, "B": 20}),
}
METHODS = ("generalized", "bootstrap", "welch")
PEER_SEEDS = 12
PEER_DRAWS = 500_000


def summaries_with_no_effect(levels):
    rng = np.random.default_rng(0)
    cells = pd.DataFrame(grid(**levels))
    n = rng.integers(8, 20, len(cells))
    true_sd = rng.uniform(0.5, 3, len(cells))
    sd = true_sd * np.sqrt(rng.chisquare(n - 1) / (n - 1))
    means = rng.normal(size=len(cells)) * true_sd / np.sqrt(n)
    return cells.assign(n=n, sd=sd, mean=means)


def printed(formula, summaries, method):
    return str(sa.anova(formula, summaries, summary=True, method=method))


def large_designs():
    for name, (formula, levels) in DESIGNS.items():
        summaries = summaries_with_no_effect(levels)
        times = [timed(partial(printed, formula, summaries, method), repeats=1).seconds for method in METHODS]
        megabytes = peak_megabytes()
        shown = " / ".join(f"{seconds:.1f}" for seconds in times)
        print_target(
            f"{name}: generalized / bootstrap / Welch",
            f"{shown} s; at most {megabytes:.0f} MB",
            "10 s; 1 GB",
            met=max(times) < 10 and megabytes < 1000,
        )


def by_another_sampler(statistic, n, sd):
    from oracles import bootstrap_tail

    pvalues = []
    for seed in range(PEER_SEEDS):
        pvalue, _ = bootstrap_tail(statistic, n, sd, PEER_DRAWS, seed)
        pvalues.append(pvalue)
    relative_error = np.std(pvalues, ddof=1) / np.sqrt(PEER_SEEDS) / np.mean(pvalues)
    return f"another sampler gives {np.mean(pvalues):.3g} ± {relative_error:.1%}"


def bootstrap_in_the_tail(check):
    groups = 8
    rng = np.random.default_rng(0)
    n = rng.integers(6, 13, groups)
    sd = rng.uniform(0.5, 3, groups)
    means = rng.standard_normal(groups) * sd / np.sqrt(n)
    for scale in (1.5, 6, 20):
        summaries = one_way(scale * means, n, sd)
        seconds, table = timed(partial(sa.anova, "g", summaries, summary=True, method="bootstrap"), repeats=3)
        row = table["g"]
        measured = f"{seconds:.2f} s; standard error {row.pvalue_error / row.pvalue:.1%}"
        if check:
            measured += "; " + by_another_sampler(row.statistic, n, sd)
        print(f"| Bootstrap on {groups} groups, p = {row.pvalue:.3g} | {measured} | |", flush=True)


def main():
    check = "check" in sys.argv
    bootstrap_in_the_tail(check)
    if not check:
        large_designs()


if __name__ == "__main__":
    main()
