"""REML fits beside lmerTest, warm, fit and table together. It needs R with lmerTest and pbkrtest."""

import resource
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from timing import grid, in_r, line, timed

import symanova as sa

rng, folder = np.random.default_rng(0), Path(tempfile.mkdtemp())


def peak():
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB"


plots = pd.DataFrame(grid(block=50, A=11, B=10))
plots["y"] = rng.normal(size=50)[plots.block] + rng.normal(size=550)[plots.block * 11 + plots.A] + rng.normal(size=5500)
for name, data in {"11 x 10": plots, "3 x 4": None}.items():
    if data is None:
        data = pd.DataFrame(grid(block=460, A=3, B=4))
        data["y"] = (
            rng.normal(size=460)[data.block] + rng.normal(size=1380)[data.block * 3 + data.A] + rng.normal(size=5520)
        )
    data, formula = data.sample(5000, random_state=0), "y ~ A*B + (1|block/A)"
    ours = timed(lambda data=data, formula=formula: sa.anova(formula, data, type=3, method="kenward-roger"), 7)[0]
    peer = in_r("lmerTest", data, f"anova(lmer({formula}, d), ddf='Kenward-Roger')", factors="block A B")
    line(
        f"Split plot, {name} treatments, 5,000 rows, Kenward-Roger",
        f"{ours:.3f} s; lmerTest {peer:.2f} s; {peer / ours:.0f}x",
        "5x",
        peer > 5 * ours,
    )

subprocess.run(["Rscript", "-e", f"write.csv(lme4::InstEval, '{folder}/i.csv')"], check=True)
data, formula = pd.read_csv(folder / "i.csv"), "y ~ service*dept + (1|s) + (1|d)"
ours, memory = timed(lambda: sa.anova(formula, data, type=3, method="reml"), 3)[0], peak()
peer = in_r("lmerTest", data, f"anova(lmer({formula}, d))", factors="service dept s d", warm=False)
line(
    "InstEval, 73,421 rows, Satterthwaite",
    f"{ours:.2f} s, {memory}; lmerTest {peer:.0f} s; {peer / ours:.0f}x",
    "15x, 1 GB",
    peer > 15 * ours,
)

for subjects in (10_000, 100_000):
    data = pd.DataFrame(grid(id=subjects, t=10)).assign(A=lambda d: d.id % 2)
    data["y"] = rng.normal(size=subjects)[data.id] + rng.normal(size=len(data))
    ours = timed(lambda data=data: sa.anova("y ~ A*t + (1|id)", data, method="kenward-roger"), 3)[0]
    line(
        f"{len(data):,} rows, {subjects:,} subjects, Kenward-Roger", f"{ours:.2f} s, {peak()}", "10 s, 1 GB", ours < 10
    )
