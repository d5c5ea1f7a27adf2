"""Derivations, each from a cleared SymPy cache."""

import numpy as np
from sympy.core.cache import clear_cache
from timing import line, timed

import symanova as sa


def slowest(function):
    def once(kind):
        clear_cache()
        return timed(lambda: function(kind), 1)[0]

    return max(map(once, (1, 2, 3)))


def everything(kind):
    even, uneven = (sa.Design("A*B*C*D", random="D", replicates=n) for n in ("n", None))
    return [
        *map(
            str,
            (
                even.derive(type=kind, show="steps,projectors,variances"),
                even.ems(),
                uneven.ems(type=kind, unbalanced=True),
            ),
        )
    ]


def main():
    str(sa.Design("A").derive())
    counts = np.random.default_rng(0).integers(1, 10, (8, 8, 8))
    cases = (
        ("All terms of A\\*B\\*C\\*D in general form, printed", lambda t: str(sa.Design("A*B*C*D").derive(type=t)), 2),
        (
            "All exact matrices of an 8x8x8 with integer counts",
            lambda t: [h.matrix for h in sa.Design("A*B*C", counts=counts).derive(type=t)],
            5,
        ),
        (
            "Hypotheses of six crossed factors in general form",
            lambda t: [h.equations for h in sa.Design("A*B*C*D*E*F").derive(type=t)],
            2,
        ),
        (
            "Steps, projectors, variances and both kinds of expected mean squares for four factors, printed",
            everything,
            2,
        ),
        (
            "Symbolic expected mean squares of six crossed factors",
            lambda t: sa.Design("A*B*C*D*E*F", random=list("DEF")).ems(type=t),
            1,
        ),
    )
    for what, function, target in cases:
        seconds = slowest(function)
        line(f"{what}, slowest of Types I to III", f"{seconds:.2f} s", f"{target} s", seconds <= target)


if __name__ == "__main__":
    main()
