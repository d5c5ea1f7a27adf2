"""What the benchmarks share. Importing it also puts the tests' own helpers, `designs` and `oracles`, on the path."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

sys.path.insert(0, str(Path(__file__).parents[1]))


class Timed(NamedTuple):
    seconds: float
    """The median of the calls."""
    result: Any
    """That of the last call."""


def timed(function, repeats=5):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return Timed(sorted(times)[len(times) // 2], result)


def peak_megabytes():
    """Of this process so far. Linux counts in kilobytes."""
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def seconds_in_r(package, data, call, factors, *, warm=True):
    """The time that R takes over `call`, with the data in `d`. If `warm`, it is that of a second call."""
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        data.to_csv(file.name, index=False)
        statements = [f"suppressMessages(library({package}))", f"d <- read.csv('{file.name}')"]
        statements += [f"d${name} <- factor(d${name})" for name in factors]
        if warm:
            statements.append(f"invisible({call})")
        statements.append(f"cat(system.time({call})[['elapsed']])")
        finished = subprocess.run(["Rscript", "-e", "; ".join(statements)], capture_output=True, text=True, check=True)
    return float(finished.stdout)


def print_row(*cells):
    """A row of a Markdown table, ready for the docs."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_target(what, measured, target, met):
    print_row(what, measured, target, "met" if met else "MISSED")


def as_rates(values):
    return [f"{value:.3f}" for value in values]


def one_way(means, n, sd):
    """A table of summaries, with the factor g."""
    return {"g": range(len(means)), "n": n, "mean": means, "sd": sd}


def grid(**levels):
    import designs

    return designs.grid(**levels)
