"""Coverage of 95% intervals for variance components in unbalanced designs, and the time that they take."""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from scipy import stats
from timing import grid, line, timed

import symanova as sa
from symanova._derivation.algebra.symbols import variance as variance_of
from symanova._display import inner
from symanova._evaluation.engine import Accuracy
from symanova._inference.choice import Assumptions, choose_for_variances

RUNS = 500
ONE_WAY = pd.DataFrame({"A": np.repeat(range(8), [1, 1, 2, 2, 3, 5, 8, 12])})
STAGGERED = pd.DataFrame([(a, b) for a in range(12) for b in (0, 0, 1)], columns=["A", "B"])
RAGGED = pd.DataFrame(
    [(a, b) for a in range(8) for b in range(1 + a % 3) for _ in range(1 + (a + 2 * b) % 4)], columns=["A", "B"]
)
CROSSED = pd.DataFrame(grid(A=10, B=3, r=2)).drop([0, 1, 8, 9, 15, 28, 29, 40, 53])
DESIGNS = {
    "One-way, 1 to 12 a group": ("y ~ A", ONE_WAY, ["A"]),
    "Staggered, 12 lots": ("y ~ A/B", STAGGERED, ["A", "A:B"]),
    "Ragged, 8 lots": ("y ~ A/B", RAGGED, ["A", "A:B"]),
    "10 x 3, 3 cells empty": ("y ~ A*B", CROSSED, ["A", "B", "A:B"]),
}
LARGE = {
    "12 x 5 x 3, 40 of 360 rows lost": (
        "y ~ A*B*C",
        pd.DataFrame(grid(A=12, B=5, C=3, r=2)).iloc[2:].sample(320, random_state=0),
        ["A", "B", "C", "A:B", "A:C", "B:C", "A:B:C"],
    ),
    "130 x 4, half the rows lost": (
        "y ~ A*B",
        pd.DataFrame(grid(A=130, B=4, r=2)).sample(520, random_state=0),
        ["A", "B", "A:B"],
    ),
}


def satterthwaite(fit, weights):
    """The usual interval for a sum of components, from the mean squares. None where it has no positive estimate."""
    rows = [fit.ems[c.factors].variances if c.factors else {} for c in fit.components]
    expected = np.array([[float(row.get(c.factors, 0)) if c.factors else 1 for c in fit.components] for row in rows])
    parts = np.linalg.solve(expected.T, weights) * [c.ms for c in fit.components]
    df = parts.sum() ** 2 / (parts**2 / [c.df for c in fit.components]).sum()
    return df * parts.sum() / stats.chi2.ppf([0.975, 0.025], df) if parts.sum() > 0 and df >= 1 else None


def coverage(name, variance):
    (formula, data, terms), rng, hits = DESIGNS[name], np.random.default_rng(0), []
    total, codes = 1 + variance * len(terms), [data.groupby(term.split(":")).ngroup() for term in terms]
    for _ in range(RUNS):
        y = rng.normal(size=len(data)) + sum(variance**0.5 * rng.normal(size=own.max() + 1)[own] for own in codes)
        call = {"formula": formula, "data": data.assign(y=y), "random": ",".join(t for t in "AB" if t in formula)}
        fit = sa.components(**call, method="generalized", tol=2e-3)
        reml = choose_for_variances(inner(fit).observed, Assumptions("equal", "fixed", None), "reml", Accuracy())
        own, whole = variance_of("A"), sum(reml.unknowns)
        rough = [satterthwaite(fit, [c.factors == ("A",) or every for c in fit.components]) for every in (False, True)]
        found = [(fit["A"].interval, fit["A"].share_interval, fit.total.interval)]
        found.append([reml.interval(expression, 0.95) for expression in (own, own / whole, whole)])
        pairs = zip(
            [*found[0], *rough, *found[1]],
            [*(true := [variance, variance / total, total]), *true[::2], *true],
            strict=True,
        )
        hits.append([ends is not None and ends[0] <= value <= ends[1] for ends, value in pairs])
    return f"| {name} | {variance:g} | " + " | ".join(f"{rate:.3f}" for rate in np.mean(hits, axis=0)) + " |"


def approximate_coverage(name, variance):
    """Of the intervals that designs past the limits get."""
    (formula, data, terms), rng, hits = LARGE[name], np.random.default_rng(0), []
    total, codes = 1 + variance * len(terms), [data.groupby(term.split(":")).ngroup() for term in terms]
    for _ in range(RUNS):
        y = rng.normal(size=len(data)) + sum(variance**0.5 * rng.normal(size=own.max() + 1)[own] for own in codes)
        fit = sa.components(formula, data.assign(y=y), random="A,B,C" if "C" in formula else "A,B", tol=2e-3)
        assert fit.method == "approximate"
        found = fit["A"].interval, fit["A"].share_interval, fit.total.interval
        hits.append(
            [low <= true <= high for (low, high), true in zip(found, (variance, variance / total, total), strict=True)]
        )
    return f"| {name} | {variance:g} | " + " | ".join(f"{rate:.3f}" for rate in np.mean(hits, axis=0)) + " |"


if __name__ == "__main__" and "approximate" in sys.argv:
    for name in LARGE:
        for variance in (0.1, 4):
            print(approximate_coverage(name, variance), flush=True)
elif __name__ == "__main__" and "coverage" in sys.argv:
    with ProcessPoolExecutor(2) as pool:
        for found in pool.map(coverage, *zip(*((name, v) for name in DESIGNS for v in (0, 0.1, 4)), strict=True)):
            print(found, flush=True)
elif __name__ == "__main__":
    rng = np.random.default_rng(0)
    gauge = CROSSED.assign(y=rng.normal(size=len(CROSSED)) + 3 * rng.normal(size=10)[CROSSED.A])
    seconds = timed(lambda: sa.components("y ~ A*B", gauge, gauge="A", tolerance=20))[0]
    line("A 10 x 3 gauge study with gaps, every interval", f"{seconds:.2f} s", "1 s", seconds < 1)
    nested = pd.DataFrame(grid(A=50, B=5, C=5, r=2)).sample(2000, random_state=0)
    nested["y"] = sum(rng.normal(size=2500)[nested.groupby(list(t)).ngroup()] for t in ("A", "AB", "ABC", "ABCr"))
    seconds = timed(lambda: sa.components("y ~ A/B/C", nested, random="A"), 3)[0]
    line("2,000 rows in three nested stages, every interval", f"{seconds:.2f} s", "5 s", seconds < 5)
