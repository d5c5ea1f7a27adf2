"""Sizes of repeated-measures tests under the sleep study's covariance, and speed beside nlme's gls."""

import sys

import numpy as np
import pandas as pd
from timing import grid, in_r, line, timed

import symanova as sa

SIGMA = pd.read_csv(sa.example("sleepstudy")).pivot(index="Subject", columns="Days", values="Reaction").cov().to_numpy()
SD = np.sqrt(np.diag(SIGMA))
rng = np.random.default_rng(0)


def study(subjects, dropout=0.0):
    data = pd.DataFrame(grid(id=subjects, t=10)).assign(g=lambda d: d.id % 2)
    data["y"] = rng.multivariate_normal(np.zeros(10), SIGMA, subjects).ravel()
    last = np.where(rng.random(subjects) < dropout, rng.integers(2, 9, subjects), 9)
    return data[data.t <= last[data.id]]


def planned(sizes, scales, runs=10_000, lost=0, **options):
    plan = pd.DataFrame(grid(g=len(sizes), t=10)).assign(mean=0.0)
    plan["n"], plan["sd"] = np.array(sizes)[plan.g] - lost * plan.t // 9, SD[plan.t] * np.array(scales)[plan.g]
    formula, correlation = "g*t" if len(sizes) > 1 else "t", SIGMA / SD / SD[:, None]
    plan = plan if len(sizes) > 1 else plan.drop(columns="g")
    found = sa.power(formula, plan, subject="id", within="t", correlation=correlation, runs=runs, type=3, **options)
    print(
        sizes,
        scales,
        lost,
        options,
        {row.term: round(row.size, 3) for row in found.rows},
        *found.notes[-1:],
        flush=True,
    )


if "sizes" in sys.argv:
    for correction in ("none", "gg", "hf"):
        planned([18], [1], correction=correction)
    for covariance in ("compound", "ar1", "unstructured"):
        planned([24], [1], runs=1000, lost=6, covariance=covariance, variance_by="t" if covariance == "ar1" else ())
    for sizes, scales in (([6, 18], [2, 1]), ([6, 18], [1, 2]), ([5, 10, 20], [3, 2, 1])):
        planned(sizes, scales, variances="unequal")
    for covariance in (None, "slopes", "unstructured"):
        fits = (sa.growth("y ~ t", study(18), subject="id", covariance=covariance) for _ in range(1000))
        print("growth", covariance, np.mean([fit.coefficients[1].pvalue < 0.05 for fit in fits]), flush=True)
else:
    few, many, whole = study(1000, 0.4), study(10_000, 0.4), study(100_000)
    small, large, complete = (timed(lambda d=d: sa.anova("y ~ g*t", d, subject="id"), 3)[0] for d in (few, many, whole))
    line("Ten times the subjects", f"{large:.2f} s, {large / small:.1f}x", "under 3x", large < 3 * small)
    line("Complete table of 1,000,000 rows", f"{complete:.2f} s", "2 s", complete < 2)
    call = "anova(gls(y ~ g*t, d, corSymm(form = ~ as.integer(t) | id), varIdent(form = ~ 1 | t)))"
    peer = in_r("nlme", few, call, factors="g t id", warm=False)
    line(
        "Unstructured, 1,000 subjects by 10 visits, dropouts",
        f"{small:.2f} s; gls {peer:.0f} s; {peer / small:.0f}x",
        "100x",
        peer > 100 * small,
    )
