"""Unequal variances in large designs, and the bootstrap far into its tail."""

import resource
import sys
from functools import partial

import numpy as np
import pandas as pd
from timing import grid, line, one_way, timed

import symanova as sa

DESIGNS = {
    "5,000 groups": ("A", {"A": 5000}),
    "2,000 nested cells": ("A/B", {"A": 200, "B": 10}),
    "20 x 20": ("A*B", {"A": 20, "B": 20}),
}


def printed(formula, data, method):
    return str(sa.anova(formula, data, summary=True, method=method))


def large():
    for name, (formula, levels) in DESIGNS.items():
        rng, data = np.random.default_rng(0), pd.DataFrame(grid(**levels))
        n, sd = rng.integers(8, 20, len(data)), rng.uniform(0.5, 3, len(data))
        data = data.assign(
            n=n, sd=sd * np.sqrt(rng.chisquare(n - 1) / (n - 1)), mean=rng.normal(size=len(n)) * sd / np.sqrt(n)
        )
        times = [timed(partial(printed, formula, data, m), 1)[0] for m in ("generalized", "bootstrap", "welch")]
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        shown = " / ".join(f"{seconds:.1f}" for seconds in times)
        line(
            f"{name}: generalized / bootstrap / Welch",
            f"{shown} s; at most {memory:.0f} MB",
            "10 s; 1 GB",
            max(times) < 10 and memory < 1000,
        )


def tail():
    from oracles import bootstrap_tail

    rng = np.random.default_rng(0)
    n, sd = rng.integers(6, 13, 8), rng.uniform(0.5, 3, 8)
    y = rng.standard_normal(8) * sd / np.sqrt(n)
    for scale in (1.5, 6, 20):
        seconds, row = timed(lambda: sa.anova("g", one_way(scale * y, n, sd), summary=True, method="bootstrap")["g"], 3)  # noqa: B023
        peers = [bootstrap_tail(row.statistic, n, sd, 500_000, seed)[0] for seed in range(12 * ("check" in sys.argv))]
        against = (
            f"; another sampler gives {np.mean(peers):.3g} ± {np.std(peers) / np.mean(peers) / 11**0.5:.1%}"
            if peers
            else ""
        )
        print(
            f"| Bootstrap on 8 groups, p = {row.pvalue:.3g} | {seconds:.2f} s; standard error "
            f"{row.pvalue_error / row.pvalue:.1%}{against} | |",
            flush=True,
        )


if __name__ == "__main__":
    tail()
    if "check" not in sys.argv:
        large()
