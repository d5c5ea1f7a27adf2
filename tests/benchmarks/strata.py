"""Designs with several sizes of unit: beside R's aov, the sizes of their tests, and a large trial's time.

Give `aov` (which needs R), `sizes` or `times`.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import as_rates, print_row

sys.path.insert(0, str(Path(__file__).parents[1] / "peers"))

from field_plans import NAMED, assert_agrees_with_aov, drawn, grid, resolvable, with_response
from make_strata import by_aov

import symanova as sa

DRAWN = 1000
RUNS = 20_000
COVERAGE_RUNS = 2000
SIMPLE_EFFECT = "mean(A=0, B=0) = mean(A=1, B=0) = mean(A=2, B=0)"
ENTRIES = 1000


def compare_with_aov():
    trials = NAMED | {str(seed): drawn(seed) for seed in range(DRAWN)}
    expected = dict(list(by_aov(trials).groupby("design")))
    disagreeing = []
    for name, trial in trials.items():
        try:
            assert_agrees_with_aov(trial, expected[name])
        except (AssertionError, sa.SymanovaError):
            disagreeing.append(name)
    print(f"{len(trials) - len(disagreeing)} of {len(trials)} designs agree. The others: {disagreeing}")


def size_of(name, term, unit_variance, **options):
    """With no treatment effects. Every unit has this variance, and the errors have 1."""
    trial = NAMED[name]
    units = [row.term for row in sa.anova(trial.formula, trial.data) if not row.stratum]
    true = dict.fromkeys(units, unit_variance) | {"Residual": 1}
    study = sa.power(trial.formula, trial.data, true=true, runs=RUNS, **options)
    return next(row.size for row in study.rows if row.term == term)


def coverage_of(name, term, unit_variance, rng):
    """Of the first difference's interval, and of the first mean's."""
    trial = NAMED[name]
    units = [row.factors for row in sa.anova(trial.formula, trial.data, **trial.options) if not row.stratum]
    classes = [trial.data.groupby(list(unit)).ngroup().to_numpy() for unit in units]
    covered = []
    for _ in range(COVERAGE_RUNS):
        effects = sum(rng.normal(0, unit_variance**0.5, codes.max() + 1)[codes] for codes in classes)
        data = trial.data.assign(y=effects + rng.normal(size=len(trial.data)))
        contrast = {"0,0": 1, "1,0": -1} if ":" in term else {"0": 1, "1": -1}
        result = sa.compare(trial.formula, data, term=term, contrast=contrast, **trial.options)
        intervals = [result.comparisons[0].interval, result.means[0].interval]
        covered.append([np.nan if ends is None else ends[0] < 0 < ends[1] for ends in intervals])
    return np.nanmean(covered, axis=0)


def print_sizes():
    tests = [
        ("alpha", "trt", {}),
        ("stepped wedge", "trt", {}),
        ("split plot, lost plots", "A", {}),
        ("split plot, lost plots", "A", {"type": 3}),
        ("split plot", SIMPLE_EFFECT, {"hypothesis": SIMPLE_EFFECT}),
        ("split plot, lost plots", SIMPLE_EFFECT, {"hypothesis": SIMPLE_EFFECT}),
        ("strip plot", SIMPLE_EFFECT, {"hypothesis": SIMPLE_EFFECT}),
        ("confounded", "mean(A=0, B=0, C=0) = mean(A=1, B=0, C=0) = mean(A=1, B=1, C=0)", None),
    ]
    variances = (0, 1, 10)
    print_row("Design", "Test", *variances)
    for name, term, options in tests:
        options = {"hypothesis": term} if options is None else options
        print_row(
            name, f"{term} {options.get('type', '')}", *as_rates(size_of(name, term, v, **options) for v in variances)
        )
    rng = np.random.default_rng(0)
    print_row("Design", "Coverage of a difference", "Of a mean")
    for name, term in [
        ("symmetric incomplete blocks", "trt"),
        ("split plot, lost plots", "A:B"),
        ("strip plot", "A:B"),
        ("split plot, covariate", "A:B"),
    ]:
        print_row(name, *as_rates(coverage_of(name, term, 1, rng)))


def print_times():
    """Each is the whole command in a new process, so the peak memory is the largest so far."""
    rng = np.random.default_rng(0)
    entries = np.concatenate([rng.permutation(ENTRIES) for _ in range(3)])
    plans = {
        "blocks of 10": ("rep/block", resolvable(ENTRIES, size=10, replicates=3)),
        "25 rows by 40 columns": ("rep/(row + col)", grid(rep=3, row=25, col=40).assign(trt=entries)),
        "blocks of 2": ("rep/block", resolvable(ENTRIES, size=2, replicates=3)),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, (units, plan) in plans.items():
            file = Path(folder, "trial.csv")
            with_response(plan).to_csv(file, index=False)
            for form in ("text", "json"):
                command = ["anova", f"y ~ trt + Error({units})", file, "--strata", "--format", form]
                start = time.perf_counter()
                subprocess.run([sys.executable, "-m", "symanova", *command], check=True, capture_output=True)
                seconds = time.perf_counter() - start
                megabytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
                print_row(name, form, f"{seconds:.1f} s", f"{megabytes:.0f} MB")


if __name__ == "__main__":
    {"aov": compare_with_aov, "sizes": print_sizes, "times": print_times}[sys.argv[1]]()
