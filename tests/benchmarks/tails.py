"""Small p-values against independent answers, and how often the reported error covers the true one."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from timing import one_way, print_row, timed

import symanova as sa

ONE_WAY_DESIGNS = ((3, (2, 5)), (3, (5, 30)), (6, (3, 8)), (6, (20, 200)), (12, (4, 12)), (30, (5, 12)))
"""The number of cells, and the range of their counts, which leaves out its upper end."""
AIMS = (1e-4, 1e-6, 1e-8, 1e-10, 1e-12)
"""The sizes of p to test at."""
CASES_FOR_EACH_AIM = 3
GRID_POINTS = 2500
SEEDS = 1000

COUNT_RANGES = ((2, 4), (3, 6), (6, 12))
CASES_FOR_EACH_RANGE = 2


class Design(NamedTuple):
    formula: str
    term: str
    shape: tuple[int, ...]
    gaps: tuple[int, ...]
    """For each of `COUNT_RANGES`, a size of effect that makes p small."""


DESIGNS = [
    Design("A*B", "A", shape=(4, 3), gaps=(1000, 30, 6)),
    Design("A*B", "A:B", shape=(3, 3), gaps=(1000, 40, 10)),
    Design("A+B", "A", shape=(3, 3), gaps=(100, 15, 5)),
    Design("A/B", "B(A)", shape=(3, 3), gaps=(100, 15, 5)),
    Design("A*B*C", "A:B", shape=(3, 2, 2), gaps=(3000, 100, 12)),
]


def generalized_test(means, n, sd, seed=0):
    return sa.anova("g", one_way(means, n, sd), summary=True, variances="unequal", rng=seed)["g"]


def agreement(cases):
    """The cells of a table: the number of cases, the range of p, and the RMS and largest relative differences."""
    differences = cases.pvalue / cases.truth - 1
    rms = np.sqrt(np.mean(differences**2))
    largest = differences.abs().max()
    return [len(cases), f"{cases.truth.max():.0e}", f"{cases.truth.min():.0e}", f"{rms:.2%}", f"{largest:.2%}"]


def scaled_to_aim(means, n, sd, aim):
    """The means, enlarged until p is near `aim`. The log of the factor is bisected, on a rough p-value."""
    from oracles import one_way_by_tilting

    low = 0.0
    high = 20.0
    for _ in range(12):  # This leaves the factor within half a percent.
        middle = (low + high) / 2
        pvalue, _ = one_way_by_tilting(means * np.exp(middle), n, sd, draws=1000)
        if pvalue > aim:
            low = middle
        else:
            high = middle
    return means * np.exp(low)


def one_way_case(rng, cells, count_range, aim):
    from oracles import one_way_by_grid, one_way_by_tilting

    n = rng.integers(*count_range, cells)
    sd = rng.uniform(0.5, 3, cells)
    means = scaled_to_aim(rng.standard_normal(cells) * sd / np.sqrt(n), n, sd, aim)
    if cells == 3:
        truth = one_way_by_grid(means, n, sd, GRID_POINTS)
    else:
        truth, _ = one_way_by_tilting(means, n, sd, draws=400_000)
    seconds, row = timed(partial(generalized_test, means, n, sd), repeats=1)
    return {"truth": truth, "pvalue": row.pvalue, "seconds": seconds}


def one_factor():
    print("| Cells | n | Cases | p from | p to | RMS relative error | Largest | Slowest |")
    for cells, count_range in ONE_WAY_DESIGNS:
        rng = np.random.default_rng(cells)
        cases = pd.DataFrame([one_way_case(rng, cells, count_range, aim) for aim in AIMS * CASES_FOR_EACH_AIM])
        fewest, past_most = count_range
        print_row(cells, f"{fewest} to {past_most - 1}", *agreement(cases), f"{cases.seconds.max():.2f} s")


def coverage_of_reported_errors():
    from oracles import one_way_by_grid

    n = np.array([6, 9, 5])
    sd = np.array([1.0, 2.0, 1.5])
    for scale in (1, 6):
        means = scale * np.array([0.0, 1.5, 2.0])
        truth = one_way_by_grid(means, n, sd, GRID_POINTS)
        rows = [generalized_test(means, n, sd, seed) for seed in range(SEEDS)]
        scores = np.array([abs(row.pvalue - truth) / row.pvalue_error for row in rows])
        shares = [f"{np.mean(scores <= errors):.1%}" for errors in (1, 2, 3)]
        print(f"p = {truth:.2g}, {SEEDS:,} seeds: within 1, 2, 3 reported errors", *shares)


def several_factors_case(design, count_range, gap, seed):
    from designs import extreme_summaries
    from oracles import tail_of_row

    levels = dict(zip("ABC", design.shape, strict=False))
    summaries = extreme_summaries(design.term, levels, count_range, gap, seed)
    analyse = partial(sa.anova, design.formula, summaries, summary=True, type=3, variances="unequal")
    seconds, table = timed(analyse, repeats=1)
    row = table[design.term]
    truth, error = tail_of_row(row, sa.Design(design.formula).terms, summaries, blocks=25, size=20_000)
    return {"truth": truth, "error_of_truth": error / truth, "pvalue": row.pvalue, "seconds": seconds}


def several_factors():
    print("| Design | Row | Cases | p from | p to | RMS difference | Largest | The other's largest error | Slowest |")
    for design in DESIGNS:
        settings = list(zip(COUNT_RANGES, design.gaps, strict=True)) * CASES_FOR_EACH_RANGE
        cases = pd.DataFrame(
            [several_factors_case(design, count_range, gap, seed) for seed, (count_range, gap) in enumerate(settings)]
        )
        name = f"{design.formula}, {'x'.join(map(str, design.shape))}"
        largest_error = f"{cases.error_of_truth.max():.2%}"
        print_row(name, design.term, *agreement(cases), largest_error, f"{cases.seconds.max():.1f} s")


def main():
    one_factor()
    coverage_of_reported_errors()
    several_factors()


if __name__ == "__main__":
    main()
