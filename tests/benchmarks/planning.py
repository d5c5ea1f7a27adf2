"""The derivations for planning a study. Each is the first call in a fresh process, printed and as JSON."""

import subprocess
import sys
import time

import numpy as np
from timing import print_row

import symanova as sa

DIFFERENCE = "mean(trt=1) = mean(trt=2)"
WEDGE = "period + trt + (1|cluster)"


def wedge_counts(n):
    """40 clusters by 11 periods."""
    cells = [(period, 1 + (period > cluster // 4), cluster) for cluster in range(40) for period in range(11)]
    return dict(zip(cells, np.broadcast_to(n, len(cells)).tolist(), strict=True))


def variance(formula, **options):
    return sa.Design(formula, **options).derive(term=DIFFERENCE)


IRREGULAR = np.random.default_rng(0).integers(2, 30, 440)
CLASSES = {"true": {"school": 0.05, "class": 0.1}, "cost": {"school": 400, "class": 50, "Residual": 4}}
TEXTBOOK = {
    "split plot": lambda: variance("trt*B + (1|block/trt)", replicates=1),
    "Latin square": lambda: sa.Design("trt + (1|row) + (1|col)", layout="latin(row, col, trt)").ems(strata=True),
    "incomplete blocks": lambda: variance("trt + (1|block)", layout="bibd(trt, block, k)"),
    "cross-over": lambda: variance("period + trt + (1|subject)", layout="crossover(subject, period, trt)"),
    "wedge": lambda: variance(f"{WEDGE} + (1|cluster:period)", layout="wedge(cluster, period, trt)", replicates="n"),
    "three-level fraction": lambda: sa.Design("(A + B + C + D)^2", layout="D = A*B*C^2").derive(),
    "four random factors": lambda: sa.Design("A*B*C*D", random="A,B,C,D").ems(generalizability="A"),
    "covariance": lambda: sa.Design("A*B + x + (1|block/A)", covariates="x").derive(show="steps"),
    "random slopes": lambda: sa.Design("A*x + (x|A:subject)").ems(),
    "sample size": lambda: sa.power("A*B", levels={"A": 2, "B": 3}, effect_size=0.25, target=0.8),
    "allocation": lambda: sa.power(
        "arm + (1|arm:school/class)", levels={"arm": 2}, effect_size=0.3, target=0.9, **CLASSES
    ),
}
LARGE = {
    "40 by 11 wedge, equal counts": lambda: variance(WEDGE, counts=wedge_counts(10)),
    "the same with cluster:period": lambda: variance(f"{WEDGE} + (1|cluster:period)", counts=wedge_counts(10)),
    "40 by 11 wedge, irregular counts": lambda: variance(WEDGE, counts=wedge_counts(IRREGULAR)),
    "the same with cluster:period, past the limit": lambda: variance(
        f"{WEDGE} + (1|cluster:period)", counts=wedge_counts(IRREGULAR)
    ),
}
CALLS = TEXTBOOK | LARGE

if __name__ == "__main__":
    if sys.argv[1:]:
        sa.Design, sa.power  # noqa: B018  The imports are not timed.
        start = time.perf_counter()
        result = CALLS[sys.argv[1]]()
        str(result), result.to_dict()
        print(f"{time.perf_counter() - start:.2f} s")
    else:
        for name in CALLS:
            print_row(
                name, subprocess.run([sys.executable, __file__, name], capture_output=True, text=True).stdout.strip()
            )
