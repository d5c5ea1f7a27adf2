"""Lin and Lee's (2003) growth curves as a hypothesis on independent estimates.

Under equicorrelation a subject's mean and its contrasts over time are independent, with variances of their own.
So each group's columns are orthogonalized, exactly, starting from the constant: the first coefficient then belongs
to the between-subject stratum and the others to the within-subject one. Exact arithmetic carries hypotheses on the
raw coefficients to that basis, which is why times such as calendar years cost no accuracy.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from symanova._derivation.algebra import exact
from symanova._derivation.algebra.exact import Exact
from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.algebra.statements import Statement, Step, equal, step
from symanova._derivation.algebra.symbols import Chi2, Var, indexed


@dataclass(frozen=True)
class Basis:
    orthogonal: Floats
    """A column for each coefficient, the first all ones."""
    to_raw: Exact
    """Raw coefficients from orthogonal ones."""


def orthogonalized(columns: Exact) -> Basis | None:
    """None if the columns are dependent."""
    size = columns.shape[1]
    basis, to_raw = columns.copy(), np.array([exact.vector(row) for row in np.eye(size, dtype=int)])
    for k in range(size):
        length = basis[:, k] @ basis[:, k]
        if not length:
            return None
        shares = basis[:, k] @ basis[:, k + 1 :] / length
        basis[:, k + 1 :] -= np.outer(basis[:, k], shares)
        to_raw[:, k + 1 :] -= np.outer(to_raw[:, k], shares)
    return Basis(basis.astype(float), to_raw)


def on_basis(bases: Sequence[Basis], rows: Exact) -> Exact:
    """Rows that act on the groups' raw coefficients, side by side, as rows on their orthogonal ones."""
    blocks = np.split(rows, len(bases), axis=1)
    return np.hstack([exact.product(block, basis.to_raw) for block, basis in zip(blocks, bases, strict=True)])


def equicorrelation_inverse() -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """The two eigenvalues of the covariance, and its inverse in terms of them, with J for the matrix of ones."""
    times, rho, error, subject, ones, x, y, within, between = sp.symbols(
        "T rho sigma_sq_e sigma_sq_alpha J x y lambda phi_sq"
    )
    eigenvalues = error * (1 - rho), error * (1 - rho) + times * (rho * error + subject)
    # J^2 = T J, so the inverse of a I + b J has the same form.
    product = sp.rem(
        sp.expand((within + (between - within) / times * ones) * (x + y * ones)), ones**2 - times * ones, ones
    )
    (solution,) = sp.solve([product.subs(ones, 0) - 1, sp.diff(product, ones)], [x, y], dict=True)
    return *eigenvalues, solution[x] * sp.Symbol("I") + sp.factor(solution[y]) * ones


def strata_steps(equal_variances: bool) -> list[Step]:
    within, between, inverse = equicorrelation_inverse()
    times, size, rho, error, subject, i, groups = sp.symbols("T K rho sigma_sq_e sigma_sq_alpha i g")
    small, large, identity, ones = sp.symbols("lambda phi_sq I J")
    n = indexed("n", i)
    df = [n * (times - 1) - (size - 1), n - 1]
    if equal_variances:
        df = [sp.Sum(value, (i, 1, groups)) for value in df]
    own = () if equal_variances else (i,)
    squares = [indexed("S_within", *own) / small, indexed("S_between", *own) / large]
    first, other = indexed("y_bar", i, 0), indexed("y_bar", i, sp.Symbol("k"))
    return [
        step(
            "A subject's {} measurements are equally correlated. With {} a matrix of ones, their covariance is",
            equal(sp.Symbol("Sigma"), within * identity + (rho * error + subject) * ones),
            inline=[times, ones],
        ),
        step(
            "Its two eigenvalues and its inverse are",
            equal(small, within),
            equal(large, between),
            equal(sp.Symbol("Sigma_inv"), inverse),
        ),
        step(
            "Make the {} columns of each group {} orthogonal, with the constant first. The estimates of their "
            "coefficients are independent:",
            equal(Var(first), large / (n * times)),
            equal(Var(other), small / (n * indexed("x", i, sp.Symbol("k")))),
            inline=[size, i],
        ),
        step(
            "Here {} is the squared length of a column. "
            + (
                "The groups share two strata:"
                if equal_variances
                else "Each group has two strata and eigenvalues of its own:"
            ),
            *(Statement((value, Chi2(freedom)), "~") for value, freedom in zip(squares, df, strict=True)),
            inline=[indexed("x", i, sp.Symbol("k"))],
        ),
    ]
