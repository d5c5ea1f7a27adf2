"""What the benchmarks share."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))


def timed(function, repeats=5):
    """The median time of a call, and its last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return sorted(times)[len(times) // 2], result


def in_r(package, data, call, factors, warm=True):
    """The time that R takes over `call`, with the data in `d`."""
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        data.to_csv(file.name, index=False)
        setup = f"suppressMessages(library({package})); d <- read.csv('{file.name}'); "
        setup += "".join(f"d${name} <- factor(d${name}); " for name in factors.split())
        script = setup + f"invisible({call}); " * warm + f"cat(system.time({call})[['elapsed']])"
        return float(subprocess.run(["Rscript", "-e", script], capture_output=True, text=True, check=True).stdout)


def line(what, measured, target, met):
    print(f"| {what} | {measured} | {target} | {'met' if met else 'MISSED'} |", flush=True)


def one_way(y, n, sd):
    return {"g": range(len(y)), "n": n, "mean": y, "sd": sd}


def grid(**levels):
    import designs

    return designs.grid(**levels)
