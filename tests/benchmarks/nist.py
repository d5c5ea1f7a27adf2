"""Correct digits of F on NIST's reference data sets for ANOVA, beside SciPy's. Give the folder of the .dat files."""

import sys
from pathlib import Path

import numpy as np
from scipy import stats

import symanova as sa

HEADER_LINES = 60
"""Every file has that many before its data."""
CERTIFIED_DIGITS = 15


def correct_digits(value, certified):
    relative_error = abs(value / certified - 1)
    return -np.log10(max(relative_error, 10.0**-CERTIFIED_DIGITS))


def main(folder):
    print("| Set | symanova | scipy.stats.f_oneway |\n|:--|--:|--:|")
    for path in sorted(Path(folder).glob("*.dat")):
        lines = path.read_text().splitlines()
        between_groups = next(line for line in lines if line.startswith("Between"))
        certified = float(between_groups.split()[-1])
        groups, y = np.loadtxt(lines[HEADER_LINES:], unpack=True)
        ours = sa.anova("y ~ g", {"g": groups, "y": y})["g"].statistic
        theirs = stats.f_oneway(*(y[groups == group] for group in set(groups))).statistic
        print(f"| {path.stem} | {correct_digits(ours, certified):.1f} | {correct_digits(theirs, certified):.1f} |")


if __name__ == "__main__":
    main(sys.argv[1])
