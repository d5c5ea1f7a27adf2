"""The singular values of a matrix that stretches nothing, such as a projection of orthonormal columns.

Their squares are shares of information, from 0 to 1, so one tolerance decides every rank.
"""

from typing import NamedTuple

import numpy as np

from symanova._derivation.algebra.spaces import Floats

NO_INFORMATION = 1e-12
"""A share of the information that is smaller is taken for rounding, which leaves about 1e-15. One lost plot among N
moves a share of about 1/N^2 or more to another stratum, so that is still seen up to a million plots."""
_WELL_CONDITIONED = 1e-5
"""What is found from cross-products is good to rounding over the least share, so below this they are not used."""


class Directions(NamedTuple):
    """A matrix as left * diag(lengths) * right', without the directions in which it is only rounding."""

    left: Floats
    lengths: Floats
    right: Floats


def directions(matrix: Floats) -> Directions:
    """By the eigenvectors of its cross-products where those will do, since they are several times quicker to find."""
    if matrix.shape[0] < matrix.shape[1]:
        right, lengths, left = directions(matrix.T)
        return Directions(left, lengths, right)
    shares, vectors = np.linalg.eigh(matrix.T @ matrix)
    kept = shares > NO_INFORMATION
    if shares[kept].min(initial=1) >= _WELL_CONDITIONED:
        lengths = np.sqrt(shares[kept])
        return Directions(matrix @ (vectors[:, kept] / lengths), lengths, vectors[:, kept])
    left, lengths, right = np.linalg.svd(matrix, full_matrices=False)
    kept = lengths**2 > NO_INFORMATION
    return Directions(left[:, kept], lengths[kept], right[kept].T)
