"""The size study of docs/which-method.md: rates of rejecting a true hypothesis at the 5% level.

Each row gives the range over the terms of a design and over three patterns of spread. After the table, the sizes of the
generalized test are sorted by what the notes foretold of it.
"""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from timing import grid, print_row

import symanova as sa

RUNS = 10_000
ALPHA = 0.05
METHODS = ("classical", "generalized", "welch", "bootstrap")
DESIGNS = [
    *((f"{groups} groups", "A", {"A": groups}) for groups in (2, 3, 6, 10, 20)),
    ("2x3", "A*B", {"A": 2, "B": 3}),
    ("4x4", "A*B", {"A": 4, "B": 4}),
    ("3x4 additive", "A+B", {"A": 3, "B": 4}),
    ("3 in each of 3, nested", "A/B", {"A": 3, "B": 3}),
    ("2x2x2", "A*B*C", {"A": 2, "B": 2, "C": 2}),
]
COUNTS = ((3, 3), (5, 5), (5, 15), (10, 10), (30, 30))
"""Of the first cell and of the last. The others lie evenly between."""
SPREADS = ((1, 1), (1, 4), (4, 1))
"""The standard deviations, in the same way."""


def foretold(term, notes):
    """What the notes say of the term's generalized test."""
    for note in notes:
        if "liberal" in note and f" {term} (about" in note:
            return "liberal"
        opening = note.partition(": ")[0]
        if "conservative" in note and term in opening.replace(",", "").split():
            return "conservative"
    return "no note"


def study(formula, levels, counts):
    """A row for each pattern of spread and each term, with each method's size and what the notes foretold."""
    cells = grid(**levels)
    cell_count = len(cells["A"])
    n = np.linspace(*counts, cell_count).round()
    rows = []
    for seed, spreads in enumerate(SPREADS):
        plan = {**cells, "n": n, "mean": np.zeros(cell_count), "sd": np.linspace(*spreads, cell_count)}
        rates = sa.power(formula, plan, type=3, runs=RUNS, rng=seed).to_frame()["size"]
        # Only its notes are wanted, so its p-values may be rough.
        table = sa.anova(formula, plan, type=3, summary=True, variances="unequal", tol=0.1)
        for row in table:
            sizes = {method: rates[row.term, method] for method in METHODS}
            rows.append({**sizes, "note": foretold(row.term, table.notes), "smallest_count": min(counts)})
    return pd.DataFrame(rows)


def print_study(name, counts, tests):
    fewest, most = counts
    ranges = [f"{tests[method].min():.3f}–{tests[method].max():.3f}" for method in METHODS]
    print_row(name, fewest if fewest == most else f"{fewest} to {most}", *ranges)


def print_summary(tests):
    for note in ("liberal", "no note", "conservative"):
        sizes = tests.generalized[tests.note == note]
        print(f"{note}: {len(sizes)} tests, generalized size {sizes.min():.3f} to {sizes.max():.3f}")
    sizes = tests.bootstrap[tests.smallest_count >= 5]
    print(f"bootstrap, n >= 5: {len(sizes)} tests, {sizes.min():.4f} to {sizes.max():.4f}")
    print("outside 0.04 to 0.06:", np.sum(abs(sizes - ALPHA) > 0.01))


def main():
    print_row("Design", "n", *METHODS)
    print("|:--|:--|--:|--:|--:|--:|")
    with ProcessPoolExecutor(2) as pool:
        jobs = {}
        for name, formula, levels in DESIGNS:
            for counts in COUNTS:
                jobs[name, counts] = pool.submit(study, formula, levels, counts)
        for (name, counts), job in jobs.items():
            print_study(name, counts, job.result())
    print_summary(pd.concat([job.result() for job in jobs.values()], ignore_index=True))


if __name__ == "__main__":
    main()
