"""Exact linear algebra: FLINT does the arithmetic, on NumPy arrays of its rationals.

Degrees of freedom and estimability are ranks, which rounding can change, so for factors they are found here with no
tolerance. NumPy only holds the entries, because it slices and stacks them.
"""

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


def to_flint(matrix: Exact) -> fmpq_mat:
    return fmpq_mat(*matrix.shape, matrix.ravel().tolist())


def to_array(matrix: fmpq_mat) -> Exact:
    height = matrix.nrows()
    width = matrix.ncols()
    return np.fromiter(matrix.entries(), dtype=object, count=height * width).reshape(height, width)


def product(first: Exact, *others: Exact) -> Exact:
    """The matrix product, taken from the left."""
    result = to_flint(first)
    for other in others:
        result = result * to_flint(other)
    return to_array(result)


def solve(square: Exact, right: Exact) -> Exact:
    """X in square @ X = right, where `square` is not singular."""
    if not right.size:
        return right.astype(object)
    return to_array(to_flint(square).solve(to_flint(right)))


def echelon(matrix: Exact) -> tuple[Exact, list[int]]:
    """The non-zero rows of the reduced row echelon form, and their pivot columns."""
    reduced, rank = to_flint(matrix).rref()
    rows = to_array(reduced)[:rank]
    pivot_columns = []
    column = 0
    for row in rows:
        # Each pivot lies to the right of the one before.
        while not row[column]:
            column += 1
        pivot_columns.append(column)
    return rows, pivot_columns


def pivots(matrix: Exact) -> list[int]:
    """The columns that do not depend on those before them."""
    if matrix.dtype != object and len(matrix) > matrix.shape[1]:
        # The columns of X'X depend on each other as those of X do, and it is smaller. Sums of products of small
        # integers are exact in floating point, where NumPy multiplies fastest.
        matrix = (matrix.T.astype(float) @ matrix.astype(float)).astype(np.int64)
    _, pivot_columns = echelon(matrix)
    return pivot_columns


def nullspace(matrix: Exact) -> Exact:
    """Rows that span the solutions of matrix @ x = 0. Each sets one early entry against the last ones.

    For the matrix (1, 1, 1) they are (1, 0, -1) and (0, 1, -1). Elimination would solve for the first unknowns, so
    it is done on the columns in reverse.
    """
    width = matrix.shape[1]
    rows, solved_for = echelon(matrix[:, ::-1])
    free = sorted(set(range(width)) - set(solved_for))
    basis = np.full((len(free), width), fmpq(0), dtype=object)
    basis[range(len(free)), free] = fmpq(1)
    basis[:, solved_for] = -rows[:, free].T
    return basis[::-1, ::-1]


def symbolic(value: object) -> sp.Expr:
    """An entry as SymPy has it."""
    if isinstance(value, fmpq):
        return sp.Rational.from_coprime_ints(int(value.p), int(value.q))
    return sp.S(value)


def sympy_matrix(matrix: Exact) -> sp.ImmutableMatrix:
    if not all(isinstance(value, fmpq | int) for value in matrix.flat):
        return sp.ImmutableMatrix(*matrix.shape, [symbolic(value) for value in matrix.flat])
    # SymPy's own sparse store is filled directly, which spares making an expression of every entry.
    sparse_rows = {}
    for i, row in enumerate(matrix):
        entries = {j: _in_sympy_domain(fmpq(value)) for j, value in enumerate(row) if value}
        if entries:
            sparse_rows[i] = entries
    return sp.polys.matrices.DomainMatrix(sparse_rows, matrix.shape, sp.QQ).to_Matrix().as_immutable()


def _in_sympy_domain(value: fmpq) -> object:
    """SymPy's field of rationals may be FLINT's, or another library's."""
    return value if sp.QQ.dtype is fmpq else sp.QQ(int(value.p), int(value.q))
