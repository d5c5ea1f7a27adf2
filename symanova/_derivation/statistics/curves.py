"""Lin and Lee's (2003) growth curves as a hypothesis on independent estimates.

Under equicorrelation a subject's mean and its contrasts over time are independent, with variances of their own.
So each group's columns are orthogonalized, exactly, starting from the constant: the first coefficient then belongs
to the between-subject stratum and the others to the within-subject one. Exact arithmetic carries hypotheses on the
raw coefficients to that basis, which is why times such as calendar years cost no accuracy.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp

from symanova._derivation.algebra import exact
from symanova._derivation.algebra.exact import Exact
from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.algebra.statements import Statement, Step, equal, step
from symanova._derivation.algebra.symbols import Chi2, Var, indexed

TIMES = sp.Symbol("t")
"""Lin and Lee's T. That letter is the test variable in the steps that follow these."""
CORRELATION = sp.Symbol("rho")
ERROR_VARIANCE = sp.Symbol("sigma_sq_e")
SUBJECT_VARIANCE = sp.Symbol("sigma_sq_alpha")
WITHIN = sp.Symbol("lambda")
"""The eigenvalue of a subject's covariance on the contrasts over time."""
BETWEEN = sp.Symbol("phi_sq")
"""Its eigenvalue on the constant."""
IDENTITY = sp.Symbol("I")
ONES = sp.Symbol("J")

_GROUP = sp.Symbol("i")
_COEFFICIENTS = sp.Symbol("K")


@dataclass(frozen=True)
class Basis:
    orthogonal: Floats
    """Times by coefficients. The first column is all ones."""
    to_raw: Exact
    """Coefficients by coefficients: it gives the raw ones from the orthogonal ones."""


def orthogonalized(columns: Exact) -> Basis | None:
    """By Gram and Schmidt's method, without scaling, so that no root is taken. None if the columns are dependent."""
    size = columns.shape[1]
    basis = columns.copy()
    to_raw = np.array([exact.vector(row) for row in np.eye(size, dtype=int)])
    for k in range(size):
        squared_length = basis[:, k] @ basis[:, k]
        if not squared_length:
            return None
        shares = basis[:, k] @ basis[:, k + 1 :] / squared_length
        basis[:, k + 1 :] -= np.outer(basis[:, k], shares)
        to_raw[:, k + 1 :] -= np.outer(to_raw[:, k], shares)
    return Basis(basis.astype(float), to_raw)


def on_basis(bases: Sequence[Basis], rows: Exact) -> Exact:
    """Rows that act on the groups' raw coefficients, side by side, as rows on their orthogonal ones."""
    blocks = np.split(rows, len(bases), axis=1)
    return np.hstack([exact.product(block, basis.to_raw) for block, basis in zip(blocks, bases, strict=True)])


class Equicorrelation(NamedTuple):
    """The two eigenvalues of a subject's covariance, and its inverse in terms of them."""

    within: sp.Expr
    between: sp.Expr
    inverse: sp.Expr


def equicorrelation_inverse() -> Equicorrelation:
    """The square of J is a multiple of J, so the inverse of a I + b J is x I + y J. This solves for x and y."""
    within = ERROR_VARIANCE * (1 - CORRELATION)
    between = within + TIMES * (CORRELATION * ERROR_VARIANCE + SUBJECT_VARIANCE)
    x, y = sp.symbols("x y")
    covariance = WITHIN + (BETWEEN - WITHIN) / TIMES * ONES
    product = sp.rem(sp.expand(covariance * (x + y * ONES)), ONES**2 - TIMES * ONES, ONES)
    (solution,) = sp.solve([product.subs(ONES, 0) - 1, sp.diff(product, ONES)], [x, y], dict=True)
    return Equicorrelation(within, between, solution[x] * IDENTITY + sp.factor(solution[y]) * ONES)


def _strata_laws(equal_variances: bool) -> list[Statement]:
    """The distributions of the residual sums of squares within subjects and between them."""
    subjects = indexed("n", _GROUP)
    within_df = subjects * (TIMES - 1) - (_COEFFICIENTS - 1)
    between_df = subjects - 1
    subscripts = [_GROUP]
    if equal_variances:
        over_groups = (_GROUP, 1, sp.Symbol("g"))
        within_df = sp.Sum(within_df, over_groups)
        between_df = sp.Sum(between_df, over_groups)
        subscripts = []
    return [
        Statement((indexed("S_within", *subscripts) / WITHIN, Chi2(within_df)), "~"),
        Statement((indexed("S_between", *subscripts) / BETWEEN, Chi2(between_df)), "~"),
    ]


def strata_steps(equal_variances: bool) -> list[Step]:
    """From the covariance of a subject to independent estimates and strata, on which a Wald test is then built."""
    spectrum = equicorrelation_inverse()
    covariance = spectrum.within * IDENTITY + (CORRELATION * ERROR_VARIANCE + SUBJECT_VARIANCE) * ONES
    column = sp.Symbol("k")
    subjects = indexed("n", _GROUP)
    squared_length = indexed("x", _GROUP, column)
    strata = "The groups share two strata:"
    if not equal_variances:
        strata = "Each group has two strata and eigenvalues of its own:"
    return [
        step(
            "A subject's {} measurements are equally correlated. With {} a matrix of ones, their covariance is",
            equal(sp.Symbol("Sigma"), covariance),
            inline=[TIMES, ONES],
        ),
        step(
            "Its two eigenvalues and its inverse are",
            equal(WITHIN, spectrum.within),
            equal(BETWEEN, spectrum.between),
            equal(sp.Symbol("Sigma_inv"), spectrum.inverse),
        ),
        step(
            "Make the {} columns of each group {} orthogonal, with the constant first. The estimates of their "
            "coefficients are independent:",
            equal(Var(indexed("y_bar", _GROUP, 0)), BETWEEN / (subjects * TIMES)),
            equal(Var(indexed("y_bar", _GROUP, column)), WITHIN / (subjects * squared_length)),
            inline=[_COEFFICIENTS, _GROUP],
        ),
        step(
            "Here {} is the squared length of a column. " + strata,
            *_strata_laws(equal_variances),
            inline=[squared_length],
        ),
    ]
