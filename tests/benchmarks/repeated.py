"""Sizes of repeated-measures tests under the sleep study's covariance, and speed beside nlme's gls.

With `sizes` it gives the rates of rejecting a true hypothesis. Otherwise it gives times, and needs R with nlme.
"""

import sys

import numpy as np
import pandas as pd
from timing import grid, print_target, seconds_in_r, timed

import symanova as sa

SLEEP = pd.read_csv(sa.example("sleepstudy")).pivot(index="Subject", columns="Days", values="Reaction")
SUBJECTS, VISITS = SLEEP.shape
LAST_VISIT = VISITS - 1
COVARIANCE = SLEEP.cov().to_numpy()
SD = np.sqrt(np.diag(COVARIANCE))
CORRELATION = COVARIANCE / SD / SD[:, None]

ALPHA = 0.05
RUNS = 10_000
REML_RUNS = 1000
"""Fewer, because each is an iterative fit."""


def study(rng, subjects, dropout=0.0):
    """Two groups with no effects. A subject drops out with the chance `dropout`, after at least three visits."""
    data = pd.DataFrame(grid(id=subjects, t=VISITS))
    data["g"] = data.id % 2
    data["y"] = rng.multivariate_normal(np.zeros(VISITS), COVARIANCE, subjects).ravel()
    drops_out = rng.random(subjects) < dropout
    last_visit = np.where(drops_out, rng.integers(2, LAST_VISIT, subjects), LAST_VISIT)
    return data[data.t <= last_visit[data.id]]


def print_sizes_of_plan(counts, scales, *, runs=RUNS, lost=0, **options):
    """Each group has a count of subjects and a scale for its spread, and steadily loses `lost` of them."""
    plan = pd.DataFrame(grid(g=len(counts), t=VISITS)).assign(mean=0.0)
    plan["n"] = np.array(counts)[plan.g] - lost * plan.t // LAST_VISIT
    plan["sd"] = SD[plan.t] * np.array(scales)[plan.g]
    formula = "g*t"
    if len(counts) == 1:
        formula = "t"
        plan = plan.drop(columns="g")
    power = sa.power(formula, plan, subject="id", within="t", correlation=CORRELATION, runs=runs, type=3, **options)
    sizes = {row.term: round(row.size, 3) for row in power.rows}
    print(counts, scales, lost, options, sizes, *power.notes[-1:], flush=True)


def print_size_of_slope_test(rng, covariance):
    rejections = []
    for _ in range(REML_RUNS):
        _, slope = sa.growth("y ~ t", study(rng, SUBJECTS), subject="id", covariance=covariance).coefficients
        rejections.append(slope.pvalue < ALPHA)
    print("growth", covariance, np.mean(rejections), flush=True)


def print_sizes(rng):
    for correction in ("none", "gg", "hf"):
        print_sizes_of_plan([SUBJECTS], [1], correction=correction)
    for covariance in ("compound", "ar1", "unstructured"):
        variance_by = "t" if covariance == "ar1" else ()
        print_sizes_of_plan([24], [1], runs=REML_RUNS, lost=6, covariance=covariance, variance_by=variance_by)
    for counts, scales in (([6, 18], [2, 1]), ([6, 18], [1, 2]), ([5, 10, 20], [3, 2, 1])):
        print_sizes_of_plan(counts, scales, variances="unequal")
    for covariance in (None, "slopes", "unstructured"):
        print_size_of_slope_test(rng, covariance)


def seconds_for_table(data):
    return timed(lambda: sa.anova("y ~ g*t", data, subject="id"), repeats=3).seconds


def print_times(rng):
    few_subjects = study(rng, subjects=1000, dropout=0.4)
    few = seconds_for_table(few_subjects)
    many = seconds_for_table(study(rng, subjects=10_000, dropout=0.4))
    complete = seconds_for_table(study(rng, subjects=100_000))
    print_target("Ten times the subjects", f"{many:.2f} s, {many / few:.1f}x", "under 3x", met=many < 3 * few)
    print_target("Complete table of 1,000,000 rows", f"{complete:.2f} s", "2 s", met=complete < 2)

    call = "anova(gls(y ~ g*t, d, corSymm(form = ~ as.integer(t) | id), varIdent(form = ~ 1 | t)))"
    peer = seconds_in_r("nlme", few_subjects, call, ["g", "t", "id"], warm=False)
    print_target(
        "Unstructured, 1,000 subjects by 10 visits, dropouts",
        f"{few:.2f} s; gls {peer:.0f} s; {peer / few:.0f}x",
        "100x",
        met=peer > 100 * few,
    )


def main():
    rng = np.random.default_rng(0)
    if "sizes" in sys.argv:
        print_sizes(rng)
    else:
        print_times(rng)


if __name__ == "__main__":
    main()
