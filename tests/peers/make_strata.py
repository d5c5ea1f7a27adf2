"""Writes the values that tests/inference/test_strata.py compares with. It needs R. Run from the project's root:

python tests/peers/make_strata.py
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent))

from field_plans import DRAWN, NAMED, drawn  # noqa: E402


def by_aov(trials):
    """A row for each line of each stratum of each trial."""
    with tempfile.TemporaryDirectory() as folder:
        calls = pd.DataFrame({"design": list(trials), "formula": [trial.formula for trial in trials.values()]})
        calls.to_csv(Path(folder, "calls.csv"), index=False)
        for number, trial in enumerate(trials.values(), start=1):
            trial.data.to_csv(Path(folder, f"{number}.csv"), index=False)
        subprocess.run(["Rscript", HERE / "make_strata.R", folder], check=True)
        return pd.read_csv(Path(folder, "aov.csv"), dtype={"design": str})


if __name__ == "__main__":
    by_aov(NAMED | {str(seed): drawn(seed) for seed in range(DRAWN)}).to_csv(HERE / "aov.csv", index=False)
