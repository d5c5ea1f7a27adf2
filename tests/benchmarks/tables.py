"""Classical tables at scale, and the time from the shell.

statsmodels needs half a minute and 4 GB here. Leave it out with --no-peer.
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from timing import print_target, timed

import symanova as sa

FORMULA = "y ~ A*B*C"
CUBE = (10, 10, 10)

# The peak is read in the child, because a forked child's peak as the parent sees it starts from the parent's own.
MEASURING_SCRIPT = """
import time, symanova as sa
sa.anova
start = time.perf_counter()
{code}
print(time.perf_counter() - start)
print([line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line][0])
"""

MANY_SUBJECTS = """
import numpy as np
rows = np.arange(36_000)
data = {'subject': rows // 18, 'condition': rows // 3 % 6, 'y': np.random.default_rng(0).standard_normal(36_000)}
str(sa.anova('y ~ subject*condition', data, random=['subject']))
str(sa.components('y ~ subject*condition', data, random=['subject']))
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def unbalanced(rows, shape, seed=0):
    """The factors A, B and C, with text labels and unequal chances for their levels, and a response of pure noise."""
    rng = np.random.default_rng(seed)
    all_odds = [rng.uniform(0.5, 1.5, levels) for levels in shape]
    columns = {}
    for factor, odds in zip("ABC", all_odds, strict=True):
        labels = np.array([f"{factor}{level}" for level in range(len(odds))])
        columns[factor] = labels[rng.choice(len(odds), rows, p=odds / odds.sum())]
    columns["y"] = rng.standard_normal(rows).round(4)
    return pd.DataFrame(columns)


def in_fresh_process(code):
    """The time does not count the imports."""
    script = MEASURING_SCRIPT.format(code=code)
    seconds, kilobytes = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout.split()
    return Cost(float(seconds), int(kilobytes) / 1024)


def against_statsmodels(data, ours, table):
    import statsmodels.formula.api as smf
    from statsmodels.stats.anova import anova_lm

    def their_table():
        renamed = data.rename(columns={"C": "D"})  # In its formulas, C is a function.
        return anova_lm(smf.ols("y ~ C(A, Sum)*C(B, Sum)*C(D, Sum)", renamed).fit(), typ=3)

    theirs, peer = timed(their_table, repeats=1)
    assert np.allclose(sorted(peer.sum_sq.drop(["Intercept", "Residual"])), sorted(row.ss for row in table))
    print_target(
        "Type III, 1,000,000 rows, 4x5x6",
        f"{ours:.3f} s; statsmodels {theirs:.1f} s: {theirs / ours:.0f} times",
        "100 times",
        met=theirs / ours >= 100,
    )


def from_a_frame(data):
    ours, table = timed(lambda: sa.anova(FORMULA, data, type=3))
    bare = timed(lambda: data.groupby(["A", "B", "C"]).y.agg(["count", "mean", "var"])).seconds
    if "--no-peer" not in sys.argv:
        against_statsmodels(data, ours, table)
    measured = f"{bare:.3f} s: {ours / bare:.1f} times as long"
    print_target("The same, against a bare pandas group-by", measured, "5 times", met=ours <= 5 * bare)


def cost_of_file(path):
    return in_fresh_process(f"sa.anova({FORMULA!r}, {str(path)!r}, type=3)")


def from_a_file(data):
    with tempfile.TemporaryDirectory() as folder:
        small_file = Path(folder, "small.csv")
        large_file = Path(folder, "large.csv")
        data.to_csv(small_file, index=False)
        header, _, body = small_file.read_text().partition("\n")
        large_file.write_text(f"{header}\n{body * 10}")
        small = cost_of_file(small_file)
        large = cost_of_file(large_file)
    ratio = large.seconds / small.seconds
    print_target(
        "10,000,000 rows from a CSV file",
        f"{large.seconds:.1f} s: {ratio:.1f} times 1,000,000 from a file; {large.megabytes:.0f} MB",
        "12 times; 500 MB",
        met=ratio <= 12 and large.megabytes < 500,
    )


def many_cells(what, data):
    def printed(type):
        return str(sa.anova(FORMULA, data, type=type))

    slowest = max(timed(partial(printed, type), repeats=1).seconds for type in (1, 2, 3))
    name = f"Unbalanced 10x10x10, {what}, slowest of Types I to III, printed"
    print_target(name, f"{slowest:.2f} s", "5 s", met=slowest <= 5)


def many_subjects():
    seconds, megabytes = in_fresh_process(MANY_SUBJECTS)
    print_target(
        "2,000 subjects x 6 x 3: mixed table and components",
        f"{seconds:.2f} s; {megabytes:.0f} MB",
        "2 s; 500 MB",
        met=seconds <= 2 and megabytes < 500,
    )


def from_the_shell(what, arguments, target_seconds):
    command = [sys.executable, "-m", "symanova", *arguments]
    seconds = timed(lambda: subprocess.run(command, capture_output=True, check=True)).seconds
    print_target(what, f"{seconds:.2f} s", f"{target_seconds} s", met=seconds <= target_seconds)


def main():
    data = unbalanced(rows=1_000_000, shape=(4, 5, 6))
    from_a_frame(data)
    from_a_file(data)

    row_in_each_cell = unbalanced(rows=200_000, shape=CUBE, seed=1).drop_duplicates(["A", "B", "C"])
    many_cells("no cell empty", pd.concat([unbalanced(rows=20_000, shape=CUBE), row_in_each_cell]))
    many_cells("with empty cells", unbalanced(rows=3_500, shape=CUBE))
    many_subjects()

    from_the_shell("`symanova --help`", ["--help"], target_seconds=0.3)
    moore = ["conformity ~ partner.status*fcategory", str(sa.example("moore"))]
    from_the_shell(
        "The README's main command", ["anova", *moore, "--type", "3", "--variances", "unequal"], target_seconds=1.5
    )


if __name__ == "__main__":
    main()
