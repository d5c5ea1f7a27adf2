"""REML fits beside lmerTest, warm, fit and table together. It needs R with lmerTest and pbkrtest."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from timing import grid, peak_megabytes, print_target, seconds_in_r, timed

import symanova as sa

VISITS = 10


def split_plot(rng, *, blocks, a_levels, b_levels):
    """A is on whole plots and B on subplots. Some rows are then lost at random."""
    data = pd.DataFrame(grid(block=blocks, A=a_levels, B=b_levels))
    block_effects = rng.normal(size=blocks)[data.block]
    plot_effects = rng.normal(size=blocks * a_levels)[data.block * a_levels + data.A]
    data["y"] = block_effects + plot_effects + rng.normal(size=len(data))
    data = data.sample(5000, random_state=0)

    formula = "y ~ A*B + (1|block/A)"
    ours = timed(lambda: sa.anova(formula, data, type=3, method="kenward-roger"), repeats=7).seconds
    peer = seconds_in_r("lmerTest", data, f"anova(lmer({formula}, d), ddf='Kenward-Roger')", ["block", "A", "B"])
    print_target(
        f"Split plot, {a_levels} x {b_levels} treatments, 5,000 rows, Kenward-Roger",
        f"{ours:.3f} s; lmerTest {peer:.2f} s; {peer / ours:.0f}x",
        "5x",
        met=peer > 5 * ours,
    )


def crossed_ratings():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "ratings.csv")
        subprocess.run(["Rscript", "-e", f"write.csv(lme4::InstEval, '{path}')"], check=True)
        data = pd.read_csv(path)
    formula = "y ~ service*dept + (1|s) + (1|d)"
    ours = timed(lambda: sa.anova(formula, data, type=3, method="reml"), repeats=3).seconds
    megabytes = peak_megabytes()
    peer = seconds_in_r("lmerTest", data, f"anova(lmer({formula}, d))", ["service", "dept", "s", "d"], warm=False)
    print_target(
        "InstEval, 73,421 rows, Satterthwaite",
        f"{ours:.2f} s, {megabytes:.0f} MB; lmerTest {peer:.0f} s; {peer / ours:.0f}x",
        "15x, 1 GB",
        met=peer > 15 * ours,
    )


def many_subjects(rng, subjects):
    data = pd.DataFrame(grid(id=subjects, t=VISITS))
    data["A"] = data.id % 2
    data["y"] = rng.normal(size=subjects)[data.id] + rng.normal(size=len(data))
    seconds = timed(lambda: sa.anova("y ~ A*t + (1|id)", data, method="kenward-roger"), repeats=3).seconds
    print_target(
        f"{len(data):,} rows, {subjects:,} subjects, Kenward-Roger",
        f"{seconds:.2f} s, {peak_megabytes():.0f} MB",
        "10 s, 1 GB",
        met=seconds < 10,
    )


def main():
    rng = np.random.default_rng(0)
    split_plot(rng, blocks=50, a_levels=11, b_levels=10)
    split_plot(rng, blocks=460, a_levels=3, b_levels=4)
    crossed_ratings()
    many_subjects(rng, subjects=10_000)
    many_subjects(rng, subjects=100_000)


if __name__ == "__main__":
    main()
