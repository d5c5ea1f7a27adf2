"""Coverage of 95% intervals for variance components in unbalanced designs, and the time that they take.

With `coverage`: the generalized intervals for var(A), its share and the total; Satterthwaite's for var(A) and the
total; and REML's for all three. With `approximate`: the three intervals of designs past the limits. Otherwise, times.
The residual variance is 1, and every other component has the variance in the second column.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from timing import as_rates, grid, print_row, print_target, timed

import symanova as sa

RUNS = 500
TOL = 2e-3
"""Looser than the default, for speed. It is well below the standard error of a coverage, which is 0.01."""


class Design(NamedTuple):
    formula: str
    data: pd.DataFrame
    terms: list[str]
    """All are random."""


def ragged_lots():
    rows = []
    for lot in range(8):
        for sample in range(1 + lot % 3):
            rows += [(lot, sample)] * (1 + (lot + 2 * sample) % 4)
    return pd.DataFrame(rows, columns=["A", "B"])


ONE_WAY = pd.DataFrame({"A": np.repeat(range(8), [1, 1, 2, 2, 3, 5, 8, 12])})
STAGGERED = pd.DataFrame([(lot, sample) for lot in range(12) for sample in (0, 0, 1)], columns=["A", "B"])
CROSSED = pd.DataFrame(grid(A=10, B=3, r=2)).drop([0, 1, 8, 9, 15, 28, 29, 40, 53])
THREE_WAY = pd.DataFrame(grid(A=12, B=5, C=3, r=2)).iloc[2:].sample(320, random_state=0)
MANY_PARTS = pd.DataFrame(grid(A=130, B=4, r=2)).sample(520, random_state=0)
DESIGNS = {
    "One-way, 1 to 12 a group": Design("y ~ A", ONE_WAY, ["A"]),
    "Staggered, 12 lots": Design("y ~ A/B", STAGGERED, ["A", "A:B"]),
    "Ragged, 8 lots": Design("y ~ A/B", ragged_lots(), ["A", "A:B"]),
    "10 x 3, 3 cells empty": Design("y ~ A*B", CROSSED, ["A", "B", "A:B"]),
}
LARGE_DESIGNS = {
    "12 x 5 x 3, 40 of 360 rows lost": Design("y ~ A*B*C", THREE_WAY, ["A", "B", "C", "A:B", "A:C", "B:C", "A:B:C"]),
    "130 x 4, half the rows lost": Design("y ~ A*B", MANY_PARTS, ["A", "B", "A:B"]),
}


def simulated(design, variance):
    """`RUNS` sets of data."""
    rng = np.random.default_rng(0)
    classes = [design.data.groupby(term.split(":")).ngroup() for term in design.terms]
    for _ in range(RUNS):
        errors = rng.normal(size=len(design.data))
        effects = sum(variance**0.5 * rng.normal(size=codes.max() + 1)[codes] for codes in classes)
        yield design.data.assign(y=errors + effects)


def fitted(design, data, **options):
    factors = [factor for factor in "ABC" if factor in design.formula]
    return sa.components(design.formula, data, random=",".join(factors), **options)


def covers(interval, true):
    return interval is not None and interval[0] <= true <= interval[1]


def three_hits(fit, variance, total):
    """Whether the intervals for var(A), for its share and for the total cover them."""
    return [
        covers(fit["A"].interval, variance),
        covers(fit["A"].share_interval, variance / total),
        covers(fit.total.interval, total),
    ]


def expected_squares(fit):
    """Row i has the coefficient of each component in the expectation of the i-th mean square. The residual is last."""
    *terms, _ = (component.factors for component in fit.components)
    matrix = np.zeros((len(terms) + 1, len(terms) + 1))
    matrix[:, -1] = 1
    for row, term in enumerate(terms):
        matrix[row, :-1] = [float(fit.ems[term].variances.get(other, 0)) for other in terms]
    return matrix


def satterthwaite(fit, weights):
    """The usual interval for a sum of components, from the mean squares. None where it has no positive estimate."""
    mean_squares = [component.ms for component in fit.components]
    dfs = [component.df for component in fit.components]
    parts = np.linalg.solve(expected_squares(fit).T, weights) * mean_squares
    estimate = parts.sum()
    df = estimate**2 / (parts**2 / dfs).sum()
    if estimate <= 0 or df < 1:
        return None
    return df * estimate / stats.chi2.ppf([0.975, 0.025], df)


def coverage(name, variance):
    design = DESIGNS[name]
    total = 1 + variance * len(design.terms)
    hits = []
    for data in simulated(design, variance):
        generalized = fitted(design, data, method="generalized", tol=TOL)
        just_a = [component.factors == ("A",) for component in generalized.components]
        by_satterthwaite = [
            covers(satterthwaite(generalized, just_a), variance),
            covers(satterthwaite(generalized, np.ones(len(just_a))), total),
        ]
        by_reml = three_hits(fitted(design, data, method="reml"), variance, total)
        hits.append([*three_hits(generalized, variance, total), *by_satterthwaite, *by_reml])
    return [name, f"{variance:g}", *as_rates(np.mean(hits, axis=0))]


def approximate_coverage(name, variance):
    """Of the intervals that designs past the limits get."""
    design = LARGE_DESIGNS[name]
    total = 1 + variance * len(design.terms)
    hits = []
    for data in simulated(design, variance):
        fit = fitted(design, data, tol=TOL)
        assert fit.method == "approximate"
        hits.append(three_hits(fit, variance, total))
    return [name, f"{variance:g}", *as_rates(np.mean(hits, axis=0))]


def print_coverage():
    with ProcessPoolExecutor(2) as pool:
        jobs = [pool.submit(coverage, name, variance) for name in DESIGNS for variance in (0, 0.1, 4)]
        for job in jobs:
            print_row(*job.result())


def print_approximate_coverage():
    for name in LARGE_DESIGNS:
        for variance in (0.1, 4):
            print_row(*approximate_coverage(name, variance))


def print_times():
    rng = np.random.default_rng(0)
    gauge = CROSSED.assign(y=rng.normal(size=len(CROSSED)) + 3 * rng.normal(size=10)[CROSSED.A])
    seconds = timed(lambda: sa.components("y ~ A*B", gauge, gauge="A", tolerance=20)).seconds
    print_target("A 10 x 3 gauge study with gaps, every interval", f"{seconds:.2f} s", "1 s", met=seconds < 1)

    complete = pd.DataFrame(grid(A=50, B=5, C=5, r=2))
    nested = complete.sample(2000, random_state=0)
    stages = [nested.groupby(list(factors)).ngroup() for factors in ("A", "AB", "ABC", "ABCr")]
    nested["y"] = sum(rng.normal(size=len(complete))[codes] for codes in stages)
    seconds = timed(lambda: sa.components("y ~ A/B/C", nested, random="A"), repeats=3).seconds
    print_target("2,000 rows in three nested stages, every interval", f"{seconds:.2f} s", "5 s", met=seconds < 5)


def main():
    if "approximate" in sys.argv:
        print_approximate_coverage()
    elif "coverage" in sys.argv:
        print_coverage()
    else:
        print_times()


if __name__ == "__main__":
    main()
