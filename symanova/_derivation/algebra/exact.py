"""Exact linear algebra: FLINT does the arithmetic, on NumPy arrays of its rationals."""

from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mat
from numpy.typing import NDArray

Exact = NDArray[Any]
"""Of FLINT's rationals, SymPy's expressions or small integers."""


def rational(value: object) -> fmpq:
    """A float counts as the decimal that it prints as, so 0.1 is 1/10."""
    fraction = Fraction(str(value))
    return fmpq(fraction.numerator, fraction.denominator)


def vector(values: Iterable[object]) -> Exact:
    return np.array([rational(value) for value in values], dtype=object)


def _flint(matrix: Exact) -> fmpq_mat:
    return fmpq_mat(*matrix.shape, matrix.ravel().tolist())


def _array(matrix: fmpq_mat) -> Exact:
    shape = matrix.nrows(), matrix.ncols()
    return np.fromiter(matrix.entries(), dtype=object, count=shape[0] * shape[1]).reshape(shape)


def product(first: Exact, *others: Exact) -> Exact:
    result = _flint(first)
    for other in others:
        result = result * _flint(other)
    return _array(result)


def solve(square: Exact, right: Exact) -> Exact:
    return _array(_flint(square).solve(_flint(right))) if right.size else right.astype(object)


def echelon(matrix: Exact) -> tuple[Exact, list[int]]:
    """The non-zero rows of the reduced row echelon form, and their pivot columns."""
    reduced, rank = _flint(matrix).rref()
    rows, columns = _array(reduced)[:rank], [-1]
    for row in rows:
        columns.append(next(j for j in range(columns[-1] + 1, len(row)) if row[j]))
    return rows, columns[1:]


def pivots(matrix: Exact) -> list[int]:
    """The columns that do not depend on those before them."""
    if matrix.dtype != object and len(matrix) > matrix.shape[1]:
        # Sums of products of small integers are exact in floating point.
        matrix = (matrix.T.astype(float) @ matrix.astype(float)).astype(np.int64)
    return echelon(matrix)[1]


def nullspace(matrix: Exact) -> Exact:
    """Rows that span the solutions of matrix @ x = 0. Each sets one early entry against the last ones."""
    rows, bound = echelon(matrix[:, ::-1])
    free = sorted(set(range(matrix.shape[1])) - set(bound))
    basis = np.full((len(free), matrix.shape[1]), fmpq(0), dtype=object)
    basis[range(len(free)), free] = fmpq(1)
    basis[:, bound] = -rows[:, free].T
    return basis[::-1, ::-1]


def symbolic(value: object) -> sp.Expr:
    return sp.Rational.from_coprime_ints(int(value.p), int(value.q)) if isinstance(value, fmpq) else sp.S(value)


def sympy_matrix(matrix: Exact) -> sp.ImmutableMatrix:
    if not all(isinstance(value, fmpq | int) for value in matrix.flat):
        return sp.ImmutableMatrix(*matrix.shape, [symbolic(value) for value in matrix.flat])

    def own(value: fmpq) -> object:
        return value if sp.QQ.dtype is fmpq else sp.QQ(int(value.p), int(value.q))

    rows = {i: {j: own(fmpq(value)) for j, value in enumerate(row) if value} for i, row in enumerate(matrix)}
    domain = sp.polys.matrices.DomainMatrix({i: row for i, row in rows.items() if row}, matrix.shape, sp.QQ)
    return domain.to_Matrix().as_immutable()
