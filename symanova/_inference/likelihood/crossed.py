"""Products with the crossed random terms, whose columns are Z and whose covariance is D.

D is block diagonal, with a copy of a term's matrix for each of the term's classes. It is never formed: the small matrix
is applied to each class's rows. M and C are as in objective.py, and nothing here iterates.

The derivatives of the likelihood need three products, which follow from P = A^-1 - A^-1 W C W'A^-1. Each has a direct
form, and another for a term whose matrix has an inverse. A subscript z takes that term's rows.

                 direct          by the inverse
    E            (I - MC)_z      D^-1 C_z          where Z'P = E W'A^-1
    Z'PZ         M_z E'          D^-1 (I - E')_z
    Z'A^-1 W c   M_z c           -D^-1 c_z         for c the residual's coefficients, or columns of C that belong to X

The two agree because C inverts M + D^-1. The second is quicker, and is no difference of large numbers when the term's
variance is large. The first is needed where that variance is near 0.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from symanova._derivation.algebra.spaces import Floats, root
from symanova._inference.likelihood.problem import Problem

_WORTH_INVERTING = 1e-2
"""A term's matrix is inverted if its least eigenvalue, over the variance with which the data measure one of its
effects, is above this. The forms by the inverse lose digits as that ratio falls, and the direct ones as it rises; both
are accurate here, so the value favours the quicker."""


def times_each_class(matrix: Floats, x: Floats) -> Floats:
    """`matrix` times each class's rows of x."""
    if len(matrix) == 1:
        return x * matrix[0, 0]
    return (matrix @ x.reshape(-1, len(matrix), x.shape[1])).reshape(x.shape)


class CrossedRoot:
    """Lambda: a matrix with Lambda Lambda' = D on the columns of Z, and the identity on the other columns of W."""

    def __init__(self, problem: Problem, matrices: Sequence[Floats]) -> None:
        self._terms = [(columns, root(matrices[i])) for i, columns in problem.crossed_columns.items()]

    def times(self, x: Floats, *, transposed: bool = False) -> Floats:
        """Lambda x, or Lambda' x."""
        product = np.array(x, order="C")
        for columns, matrix in self._terms:
            product[columns] = times_each_class(matrix.T if transposed else matrix, product[columns])
        return product

    def on_both_sides(self, x: Floats, *, transposed: bool = False) -> Floats:
        """Lambda x Lambda', or Lambda' x Lambda, for a symmetric x."""
        if any(len(matrix) > 1 for _, matrix in self._terms):
            return self.times(self.times(x, transposed=transposed).T, transposed=transposed)
        diagonal = self.times(np.ones((len(x), 1)))
        product = x * diagonal
        product *= diagonal.T
        return product


@dataclass(frozen=True, eq=False)
class CrossedProducts:
    """Each product has a row for each column of Z. There must be a crossed term."""

    problem: Problem
    matrices: Sequence[Floats]
    """The value of each `Block`."""
    gram: Floats
    """M."""
    error_covariance: Floats
    """C."""

    @cached_property
    def _inverses(self) -> dict[int, Floats]:
        """Of the terms' matrices that are far from singular."""
        inverses = {}
        for i, columns in self.problem.crossed_columns.items():
            precision_of_effect = np.diag(self.gram)[columns].mean()
            if np.linalg.eigvalsh(self.matrices[i])[0] * precision_of_effect > _WORTH_INVERTING:
                inverses[i] = np.linalg.inv(self.matrices[i])
        return inverses

    def _stacked(self, *, direct: Callable[[slice], Floats], after_inverse: Callable[[slice], Floats]) -> Floats:
        """The rows of each term in turn: D^-1 times `after_inverse` where that can be had, and otherwise `direct`."""
        parts = []
        for i, columns in self.problem.crossed_columns.items():
            if i in self._inverses:
                parts.append(times_each_class(self._inverses[i], after_inverse(columns)))
            else:
                parts.append(direct(columns))
        return np.vstack(parts) if len(parts) > 1 else parts[0]

    @cached_property
    def zp_factor(self) -> Floats:
        """E, for which Z'P = E W'A^-1."""
        return self._stacked(
            direct=lambda z: np.eye(self.problem.width)[z] - self.gram[z] @ self.error_covariance,
            after_inverse=lambda z: self.error_covariance[z],
        )

    @cached_property
    def zpz(self) -> Floats:
        """Z'PZ."""
        return self._stacked(
            direct=lambda z: self.gram[z] @ self.zp_factor.T,
            after_inverse=lambda z: np.eye(z.stop - z.start, self.problem.crossed, z.start) - self.zp_factor[:, z].T,
        )

    def totals(self, combinations: Floats) -> Floats:
        """Z'A^-1 W combinations, for the residual's coefficients or for columns of C that belong to X."""
        return self._stacked(direct=lambda z: self.gram[z] @ combinations, after_inverse=lambda z: -combinations[z])

    def summed_over_classes(self, i: int, left: Floats, right: Floats) -> Floats:
        """The sum of the diagonal blocks of left right' that belong to the classes of block i."""
        block = self.problem.blocks[i]
        left = left[block.columns].reshape(-1, block.size, left.shape[1])
        right = right[block.columns].reshape(-1, block.size, right.shape[1])
        return np.einsum("jar,jbr->ab", left, right)

    def zpz_between(self, i: int, j: int) -> Floats:
        """The part of Z'PZ between two blocks: by class and effect of the first, and class and effect of the second."""
        first = self.problem.blocks[i]
        second = self.problem.blocks[j]
        part = self.zpz[first.columns, second.columns]
        return part.reshape(len(part) // first.size, first.size, -1, second.size)
