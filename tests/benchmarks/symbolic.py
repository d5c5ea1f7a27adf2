"""Derivations, each from a cleared SymPy cache."""

from functools import partial

import numpy as np
from sympy.core.cache import clear_cache
from timing import print_target, timed

import symanova as sa

COUNTS = np.random.default_rng(0).integers(1, 10, (8, 8, 8))


def four_factors_printed(type):
    return str(sa.Design("A*B*C*D").derive(type=type))


def exact_matrices(type):
    return [hypothesis.matrix for hypothesis in sa.Design("A*B*C", counts=COUNTS).derive(type=type)]


def six_factors(type):
    return [hypothesis.equations for hypothesis in sa.Design("A*B*C*D*E*F").derive(type=type)]


def everything_printed(type):
    balanced = sa.Design("A*B*C*D", random="D", replicates="n")
    unbalanced = sa.Design("A*B*C*D", random="D")
    results = [
        balanced.derive(type=type, show="steps,projectors,variances"),
        balanced.ems(),
        unbalanced.ems(type=type, unbalanced=True),
    ]
    return [str(result) for result in results]


def six_factors_expected_squares(type):
    return sa.Design("A*B*C*D*E*F", random=["D", "E", "F"]).ems(type=type)


def print_slowest_type(what, derive, target_seconds):
    times = []
    for type in (1, 2, 3):
        clear_cache()
        times.append(timed(partial(derive, type), repeats=1).seconds)
    slowest = max(times)
    what += ", slowest of Types I to III"
    print_target(what, f"{slowest:.2f} s", f"{target_seconds} s", met=slowest <= target_seconds)


def main():
    str(sa.Design("A").derive())  # So that no time includes the imports.
    print_slowest_type("All terms of A\\*B\\*C\\*D in general form, printed", four_factors_printed, target_seconds=2)
    print_slowest_type("All exact matrices of an 8x8x8 with integer counts", exact_matrices, target_seconds=5)
    print_slowest_type("Hypotheses of six crossed factors in general form", six_factors, target_seconds=2)
    print_slowest_type(
        "Steps, projectors, variances and both kinds of expected mean squares for four factors, printed",
        everything_printed,
        target_seconds=2,
    )
    print_slowest_type(
        "Symbolic expected mean squares and estimators of six crossed factors",
        six_factors_expected_squares,
        target_seconds=1,
    )


if __name__ == "__main__":
    main()
