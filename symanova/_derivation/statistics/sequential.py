"""Generalized pivots for the variance components of any design. With balance they are Weimann's.

Put the fixed terms first, and each random term after those that it contains. Let w_k be the data on an orthonormal
basis of what term k adds. No later block holds any of its effects, so, working backwards, the later variances are
known when its turn comes. Given the later blocks, w_k leaves a residual whose covariance is M + theta_k H. Its
squared length in that metric is an exact chi-square that falls as theta_k grows, and so gives one for each draw.
"""

from collections.abc import Mapping, Sequence

import sympy as sp

from symanova._derivation.algebra.statements import Derivation, Statement, Step, equal, step
from symanova._derivation.algebra.symbols import Chi2, Plus, Times, indexed, labelled, named_matrix, variance

PLACE = sp.Symbol("i")
THETA = sp.Symbol("theta_k")
RESIDUALS = indexed("c", PLACE)
SPECTRUM = indexed("lambda", PLACE)
PIVOT = sp.Sum(RESIDUALS**2 / (SPECTRUM + THETA), (PLACE, 1, sp.Symbol("nu_k")))
"""The squared length of the residual, on the axes that make H the identity and M diagonal."""

_CHI_SQUARE = sp.Symbol("U_k")


def _equation_steps() -> list[Step]:
    known, own, residual, basis, effects = map(named_matrix, ("M", "H", "c", "B_k", "Z_k"))
    covariance = Plus(known, Times(THETA, own))
    own_part = equal(own, basis * effects * effects.T * basis.T)
    return [
        step(
            "Work backwards. With the later variances known, condition block {} on the later blocks. Its residual {} "
            "has the covariance {}, where {} is its variance, {}, and {} is known. On axes that make {} the identity "
            "and {} diagonal with the values {}, solve",
            equal(PIVOT, _CHI_SQUARE),
            inline=[sp.Symbol("k"), residual, covariance, THETA, own_part, known, own, known, SPECTRUM],
        ),
        step(
            "There is one root above the negative of the least {}, and it is not cut at 0. A p-value is the chance "
            "that these roots meet the hypothesis, with the chi-square of its first term integrated out exactly.",
            inline=[SPECTRUM],
        ),
    ]


def _balanced_root_step() -> Step:
    multiple, squares, eigenvalue = sp.symbols("h S_k lambda")
    (root,) = sp.solve(squares / multiple / (eigenvalue + THETA) - _CHI_SQUARE, THETA)
    return step(
        "With balance the blocks are independent and {} is {} times the identity. Every {} is then the same, and "
        "the equation has the root below, where {} is the block's sum of squares. That is Weimann's pivot.",
        equal(THETA, root.expand()),
        inline=[named_matrix("H"), multiple, SPECTRUM, squares],
    )


def _in_chi_squares(multiples: Mapping[str, sp.Expr]) -> sp.Expr:
    """The pivot of a sum of expected mean squares. That of each is its observed sum of squares over a chi-square."""
    return sp.Add(*(multiple * labelled("s", name) / labelled("U", name) for name, multiple in multiples.items()))


def construction(
    names: Sequence[str], df: Sequence[int], balanced: Mapping[str, Mapping[str, sp.Expr]] | None
) -> Derivation:
    """`names` end with the residual. If the design is balanced, give each component's multiples of the mean squares."""
    residual = names[-1]
    laws = [Statement((labelled("U", name), Chi2(size)), "~") for name, size in zip(names, df, strict=True)]
    steps = [
        step(
            "After the fixed terms, take the random ones in this order. Each adds a block {} of the data, on an "
            "orthonormal basis {}, and has an independent chi-square:",
            *laws,
            inline=[sp.Symbol("w_k"), named_matrix("B_k")],
        ),
        step("The last block gives", equal(variance(residual), _in_chi_squares({residual: sp.S.One}))),
        *_equation_steps(),
        _balanced_root_step(),
    ]
    if balanced:
        pivots = [equal(variance(name), _in_chi_squares(multiples)) for name, multiples in balanced.items()]
        steps.append(step("This design is balanced, so", *pivots))
    return Derivation("Generalized pivots", tuple(steps), PIVOT)
