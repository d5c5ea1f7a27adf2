"""Weighted quadratic forms at many points at once. Axis 0 runs over cells, and the other axes over points.

Problem: every simulated point has weights of its own, so each needs its own weighted least-squares fit. Both sums of
squares here have the form b'(R D R')^-1 b, in which R is fixed and the diagonal D changes from point to point.

Method: the normal equations are quick, but square the condition number. A small p-value comes from points whose
weights differ by many orders of magnitude, so wherever a pivot has lost half its digits the point is done again by
QR. Both are direct methods, and nothing iterates.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symanova._evaluation.tables import Floats

_MOST_ELIMINATED = 16
"""Up to this order, elimination over all points at once beats LAPACK, which takes one small matrix at a time."""
_LOST = 1e-8
"""A pivot that has fallen to this part of its diagonal entry has lost half of a double's 16 digits."""
_RIDGE = 1e-15
"""For each row, a few rounding errors. Added to the diagonal, it keeps rounding from making a matrix indefinite."""
_CORNER = 1e300
"""The last entry of a bordered matrix. It need only exceed the form, for the matrix to be positive definite."""

_Mask = NDArray[np.bool_]


class _Solved(NamedTuple):
    """Each has an entry for each point."""

    form: Floats
    inexact: _Mask


def times(matrix: Floats, x: Floats) -> Floats:
    """The product along axis 0 of x, whatever its other axes."""
    return (matrix @ x.reshape(len(x), -1)).reshape(len(matrix), *x.shape[1:])


def _by_cholesky(rows: Floats, diagonal: Floats, b: Floats) -> _Solved:
    """If R D R' = L L', the form is the squared length of L^-1 b. Bordering with b makes that the factor's last row."""
    order = len(rows)
    bordered = np.full((*b.shape[1:], order + 1, order + 1), _CORNER)
    bordered[..., :-1, :-1] = (rows * np.moveaxis(diagonal, 0, -1)[..., None, :]) @ rows.T
    border = np.moveaxis(b, 0, -1)
    bordered[..., -1, :-1] = border
    bordered[..., :-1, -1] = border
    i = np.arange(order)
    bordered[..., i, i] *= 1 + _RIDGE * order
    factor = np.linalg.cholesky(bordered)
    lost_pivots = factor[..., i, i] ** 2 < _LOST * bordered[..., i, i]
    return _Solved(form=(factor[..., -1, :-1] ** 2).sum(axis=-1), inexact=lost_pivots.any(axis=-1))


def _by_elimination(rows: Floats, diagonal: Floats, b: Floats) -> _Solved:
    """Gaussian elimination, in which each step is one array operation over all the points."""
    # upper[i] is row i of R D R', from the diagonal onward.
    upper = [times(rows[i] * rows[i:], diagonal) for i in range(len(rows))]
    least_pivots = [_LOST * row[0] for row in upper]
    b = b.copy()
    form = np.zeros(b.shape[1:])
    inexact = np.zeros(b.shape[1:], dtype=bool)
    for i, row in enumerate(upper):
        inexact |= row[0] < least_pivots[i]
        pivot = np.maximum(row[0], least_pivots[i])
        form += b[i] ** 2 / pivot
        multipliers = row[1:] / pivot
        b[i + 1 :] -= multipliers * b[i]
        for j, multiplier in enumerate(multipliers, start=1):
            upper[i + j] -= multiplier * row[j:]
    return _Solved(form, inexact)


def _inverse_form(rows: Floats, diagonal: Floats, b: Floats) -> _Solved:
    """b'(R D R')^-1 b. The shapes are (order, cells), (cells, *points) and (order, *points)."""
    points = np.broadcast_shapes(b.shape[1:], diagonal.shape[1:])
    b = np.broadcast_to(b, (len(rows), *points))
    if len(rows) > _MOST_ELIMINATED:
        return _by_cholesky(rows, diagonal, b)
    return _by_elimination(rows, diagonal, b)


def _columns_at(x: Floats, chosen: _Mask) -> Floats:
    """A stack of columns, shaped (chosen points, len(x), 1)."""
    return np.broadcast_to(x, (len(x), *chosen.shape))[:, chosen].T[..., None]


def _qr_triangles(stack: Floats) -> Floats:
    return np.asarray(np.linalg.qr(stack, mode="r"))


def misfit(constraints: Floats, y: Floats, weights: Floats) -> Floats:
    """The weighted sum of squares by which y misses the constraints K: (Ky)'(K W^-1 K')^-1 Ky. Shaped (1, *points)."""
    if not len(constraints):
        return np.zeros((1,) * y.ndim)
    gaps = times(constraints, y)
    form, inexact = _inverse_form(constraints, 1 / weights, gaps)
    if inexact.any():
        # K W^-1 K' = T'T, so solve T'z = Ky by forward substitution.
        triangles = _qr_triangles(constraints.T / np.sqrt(_columns_at(weights, inexact)))
        z = _columns_at(gaps, inexact)[..., 0]
        for i in range(len(constraints)):
            z[:, i] = (z[:, i] - (triangles[:, :i, i] * z[:, :i]).sum(axis=1)) / triangles[:, i, i]
        form[inexact] = (z**2).sum(axis=1)
    return form[None]


def fit(columns: Floats, y: Floats, weights: Floats) -> Floats:
    """The weighted sum of squares that the columns X explain: (X'Wy)'(X'WX)^-1 X'Wy. Shaped (1, *points)."""
    if not columns.size:
        return np.zeros((1,) * y.ndim)
    form, inexact = _inverse_form(columns.T, weights, times(columns.T, weights * y))
    if inexact.any():
        # With y as a last column, the triangle's last column holds y's coordinates in the span of the others.
        roots = np.sqrt(_columns_at(weights, inexact))
        triangles = _qr_triangles(np.concatenate([roots * columns, roots * _columns_at(y, inexact)], axis=-1))
        form[inexact] = (triangles[:, : columns.shape[1], -1] ** 2).sum(axis=1)
    return form[None]
