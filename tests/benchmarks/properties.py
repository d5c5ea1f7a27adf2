"""The property test, for some minutes: `python tests/benchmarks/properties.py MINUTES [FIRST_SEED]`."""

import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "properties"))

from drawn import draw
from must_hold import check


def run(minutes, first=0):
    """Gives the number of faults."""
    deadline = time.monotonic() + 60 * minutes
    answered = 0
    refused = 0
    faults = 0
    seed = first
    while time.monotonic() < deadline:
        try:
            if check(seed):
                answered += 1
            else:
                refused += 1
        except Exception as error:
            faults += 1
            print(f"Seed {seed}: {draw(seed)}\n    {type(error).__name__}: {error}", flush=True)
        seed += 1
    print(f"Seeds {first} to {seed - 1}: {answered} answered, {refused} refused, {faults} faults.")
    return faults


if __name__ == "__main__":
    arguments = [int(word) for word in sys.argv[1:]]
    sys.exit(1 if run(*arguments) else 0)
