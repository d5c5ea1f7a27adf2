"""Coordinates in which a search can reach the boundary of the covariance matrices, but cannot cross it.

Near a matrix with eigenvectors U and eigenvalues s^2, the largest first, take the matrices

    U (diag(s) + T)(diag(s) + T)' U',        for lower triangular T.

Every T gives a covariance matrix, and a singular one is an ordinary point, so a maximum on the boundary is a point at
which the gradient in T is 0. For a variance on its own, T is the change in its standard deviation. The entry T[i, j]
takes the place in theta of the matrix's entry [i, j]. A parameter that is in no `Cone` is its own coordinate.
"""

from typing import NamedTuple

import numpy as np

from symanova._derivation.algebra.spaces import Floats
from symanova._design.classes import Codes
from symanova._inference.likelihood.problem import Problem


class _Axes(NamedTuple):
    """The principal axes of one cone's matrix."""

    places: Codes
    roots: Floats
    """s."""
    vectors: Floats
    """U."""


class Chart:
    """The coordinates near `theta`. `jacobian` has the derivatives of theta, with a column for each coordinate."""

    def __init__(self, problem: Problem, theta: Floats) -> None:
        self._floors = problem.floors
        self._theta = theta
        self._axes: list[_Axes] = []
        self.jacobian = np.eye(len(theta))
        for _, places in problem.cones:
            eigenvalues, vectors = np.linalg.eigh((theta - problem.floors)[places])
            roots = np.sqrt(np.maximum(eigenvalues[::-1], 0))
            vectors = vectors[:, ::-1]
            self._axes.append(_Axes(places, roots, vectors))
            for i in range(len(roots)):
                for j in range(i + 1):
                    change = roots[j] * np.outer(vectors[:, i], vectors[:, j])
                    self.jacobian[places, places[i, j]] = change + change.T

    def information(self, information: Floats, score: Floats) -> Floats:
        """In these coordinates, from the information and the score in theta.

        The score enters because the matrices are quadratic in T. On the boundary its term is all that is left.
        """
        curvature = self.jacobian.T @ information @ self.jacobian
        for places, roots, vectors in self._axes:
            # Twice the derivative by the matrix. A covariance fills two entries, so its score is doubled already.
            doubled_slope = score[places] * (1 + np.eye(len(roots)))
            on_axes = vectors.T @ doubled_slope @ vectors
            for j in range(len(roots)):
                column_of_t = places[j:, j]
                curvature[np.ix_(column_of_t, column_of_t)] -= on_axes[j:, j:]
        return curvature

    def theta_at(self, coordinates: Floats) -> Floats:
        theta = self._theta + coordinates
        for places, roots, vectors in self._axes:
            factor = vectors @ (np.diag(roots) + np.tril(coordinates[places]))
            theta[places] = factor @ factor.T + self._floors[places]
        return theta
