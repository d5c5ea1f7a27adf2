"""Time to a stated error, against plain vectorized NumPy Monte Carlo of Ananda's (2.6) in the same run.

The plain time is its measured time for each draw, times the draws that its measured variance needs.
With --whole, the plain sampler really runs to the target on Ananda's table. symanova's time is that of the whole
warm `anova` call, from the table of summaries.
"""

import sys

import numpy as np
import pandas as pd
from timing import line, one_way, timed

import symanova as sa


def plain_time(groups, y, n, sd, error, batches, whole=False):
    from oracles import ananda_2_6

    rng, s, size = np.random.default_rng(0), sd * np.sqrt((n - 1) / n), 20_000

    def run(count):
        return np.mean(
            [(ananda_2_6(groups, y, n, s, rng, size) ** [[1], [2]]).mean(axis=1) for _ in range(count)], axis=0
        )

    each = timed(lambda: ananda_2_6(groups, y, n, s, rng, size), 21)[0]
    mean, square = run(batches)
    needed = int((square - mean**2) / error**2 / size) + 1
    if whole:
        return timed(lambda: [ananda_2_6(groups, y, n, s, rng, size).mean() for _ in range(needed)], 1)[0]
    return each * needed


def report(name, ours, plain, target):
    line(
        name,
        f"{ours * 1e3:.0f} ms against {plain:,.1f} s: {plain / ours:,.0f} times",
        f"{target:,} times",
        plain / ours >= target,
    )


def main():
    table = pd.read_csv(sa.example("ananda"))
    n = table.n.to_numpy()
    table["sd"] *= np.sqrt(n / (n - 1))
    ours, found = timed(lambda: sa.anova("A/B", table, summary=True, variances="unequal", tol=1e-5), 9)
    assert found["B"].pvalue_error <= 1e-5
    plain = plain_time(
        table.A.to_numpy(), table["mean"].to_numpy(), n, table.sd.to_numpy(), 1e-5, 20, "--whole" in sys.argv
    )
    report("Ananda's Table 1 to 1e-5 (both rows, against his one)", ours, plain, 2000)
    for cells, target in ((3, 2000), (5, 2000), (12, 100), (30, 100)):
        rng = np.random.default_rng(cells)
        n, sd = rng.integers(6, 13, cells), rng.uniform(0.5, 3, cells)
        y = rng.standard_normal(cells) * sd / np.sqrt(n)
        y -= np.average(y, weights=n / sd**2)
        y *= np.sqrt({3: 4, 5: 7, 12: 17, 30: 105}[cells] / (n / sd**2 @ y**2))
        tol = 1e-5 if cells < 30 else 1e-4
        data = one_way(y, n, sd)
        ours, found = timed(lambda: sa.anova("g", data, summary=True, variances="unequal", tol=tol)["g"], 7)  # noqa: B023
        error = 1e-5 if cells < 30 else 0.01 * found.pvalue
        assert found.pvalue_error <= error
        plain = plain_time(np.zeros(cells), y, n, sd, error, 20 if cells < 30 else 300)
        report(f"{cells} cells, p = {found.pvalue:.2g}, to {'1e-5' if cells < 30 else '1%'}", ours, plain, target)
    moore = pd.read_csv(sa.example("moore"))
    ours, _ = timed(lambda: sa.anova("conformity ~ partner.status*fcategory", moore, variances="unequal"), 11)
    line("Default three-term generalized table (Moore), warm", f"{ours * 1e3:.0f} ms", "50 ms", ours <= 0.05)


if __name__ == "__main__":
    main()
