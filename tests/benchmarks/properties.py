"""The property test, for some minutes: `python tests/benchmarks/properties.py MINUTES [FIRST_SEED]`."""

import itertools
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "properties"))

from drawn import draw
from must_hold import check


def run(minutes, first=0):
    """Gives the number of faults."""
    end, answered, refused, faults = time.monotonic() + 60 * minutes, 0, 0, 0
    for seed in itertools.takewhile(lambda _: time.monotonic() < end, itertools.count(first)):
        try:
            if check(seed):
                answered += 1
            else:
                refused += 1
        except Exception as error:
            faults += 1
            print(f"Seed {seed}: {draw(seed)}\n    {type(error).__name__}: {error}", flush=True)
    print(f"Seeds {first} to {seed}: {answered} answered, {refused} refused, {faults} faults.")
    return faults


if __name__ == "__main__":
    sys.exit(bool(run(*map(int, sys.argv[1:]))))
