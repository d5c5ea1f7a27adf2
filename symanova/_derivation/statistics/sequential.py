"""Generalized pivots for the variance components of any design. With balance they are Weimann's.

Put the fixed terms first, and each random term after those that it contains. Let w_k be the data on an orthonormal
basis of what term k adds. No later block holds any of its effects, so, working backwards, the later variances are
known when its turn comes. Given the later blocks, w_k leaves a residual whose covariance is M + theta_k H. Its
squared length in that metric is an exact chi-square that falls as theta_k grows, and so gives one for each draw.
"""

from collections.abc import Mapping, Sequence

import sympy as sp

from symanova._derivation.algebra.statements import Derivation, Statement, equal, step
from symanova._derivation.algebra.symbols import Chi2, Plus, Times, indexed, labelled, variance

PLACE, THETA = sp.symbols("i theta_k")
RESIDUALS, SPECTRUM = indexed("c", PLACE), indexed("lambda", PLACE)
PIVOT = sp.Sum(RESIDUALS**2 / (SPECTRUM + THETA), (PLACE, 1, sp.Symbol("nu_k")))


def construction(
    names: Sequence[str], df: Sequence[int], balanced: Mapping[str, Mapping[str, sp.Expr]] | None
) -> Derivation:
    """`names` end with the residual. If the design is balanced, give each component's multiples of the mean squares."""
    m, h, c, b, z = (sp.MatrixSymbol(name, PLACE, PLACE) for name in ("M", "H", "c", "B_k", "Z_k"))
    laws = [Statement((labelled("U", name), Chi2(size)), "~") for name, size in zip(names, df, strict=True)]
    size, square, chi = sp.symbols("h S_k U_k")
    steps = [
        step(
            "After the fixed terms, take the random ones in this order. Each adds a block {} of the data, on an "
            "orthonormal basis {}, and has an independent chi-square:",
            *laws,
            inline=[sp.Symbol("w_k"), b],
        ),
        step("The last block gives", equal(variance(names[-1]), labelled("s", names[-1]) / labelled("U", names[-1]))),
        step(
            "Work backwards. With the later variances known, condition block {} on the later blocks. Its residual {} "
            "has the covariance {}, where {} is its variance, {}, and {} is known. On axes that make {} the identity "
            "and {} diagonal with the values {}, solve",
            equal(PIVOT, chi),
            inline=[sp.Symbol("k"), c, Plus(m, Times(THETA, h)), THETA, equal(h, b * z * z.T * b.T), m, h, m, SPECTRUM],
        ),
        step(
            "There is one root above the negative of the least {}, and it is not cut at 0. A p-value is the "
            "chance that "
            "these roots meet the hypothesis, with the chi-square of its first term integrated out exactly.",
            inline=[SPECTRUM],
        ),
        step(
            "With balance the blocks are independent and {} is {} times the identity. Every {} is then the same, and "
            "the equation has the root below, where {} is the block's sum of squares. That is Weimann's pivot.",
            equal(THETA, sp.solve(square / size / (sp.Symbol("lambda") + THETA) - chi, THETA)[0].expand()),
            inline=[h, size, SPECTRUM, square],
        ),
    ]
    if balanced:
        pivots = {
            name: sp.Add(*(c * labelled("s", t) / labelled("U", t) for t, c in parts.items()))
            for name, parts in balanced.items()
        }
        steps.append(
            step("This design is balanced, so", *(equal(variance(name), pivot) for name, pivot in pivots.items()))
        )
    return Derivation("Generalized pivots", tuple(steps), PIVOT)
