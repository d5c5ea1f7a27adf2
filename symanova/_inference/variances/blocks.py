"""The blocks of a design, which give the equations of its sequential pivots one after another.

The problem. Without balance the mean squares of the random terms are neither independent nor chi-squares, so they give
no pivots. Each variance theta_k needs a function of the data whose distribution is known exactly.

The method. Put the fixed terms first, and each random term after those that it contains. Block k is the data on a basis
B_k of what term k adds to the terms before it, and the residual is the last block. No term has any effect in a block
after its own. So work backwards, for each draw of independent chi-squares u_k:

1. The residual variance is the residual's sum of squares over its chi-square.
2. With the later variances known, condition block k on the later blocks. That leaves a residual c with the covariance
   M + theta_k H, where M is known and H = B_k' Z_k Z_k' B_k.
3. theta_k is the root of c'(M + theta_k H)^-1 c = u_k.

This module does step 2, in one pass. Step 3 iterates, and is in equations.py. `DenseBlocks` works with the matrices as
written, and `NestedBlocks` gets the same equations from weighted means.
"""

from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from symanova._derivation.algebra.spaces import Floats, class_sums, complement, span
from symanova._design.classes import Codes
from symanova._inference.variances.equations import Equation, Siblings, Spectrum

_LEAST_CHI_SQUARE = 1e-14
_GREATEST_CHI_SQUARE = 1e14
"""A search of a far tail can ask for a chi-square of 0 or infinity. Between these bounds every pivot is finite."""
_ALIKE_DECIMALS = 10
"""Eigenvalues whose logarithms agree to this many decimals are taken to differ only by rounding."""

# The cost of a draw decides how many are made, so these need only be roughly in proportion to the time taken.
_COST_OF_ANY_DRAW = 30
_COST_OF_DECOMPOSING = 12
"""For each entry in the covariance of an early block."""
_COST_OF_CONDITIONING = 0.25
"""For each entry in the covariance of all the early blocks together."""
_COST_OF_A_CLASS = 8.0
"""For each class above the last stage of a nested design."""

Equations = Generator[Equation, Floats, None]
"""Yields each block's equation, and must be sent its roots before it can yield the next."""


class Solution(NamedTuple):
    pivots: Floats
    """(terms solved for, draws), in the order of the terms."""
    equations: list[Equation]
    """Theirs, in the same order. If any term is left, the equation of the one just before them comes first."""


class MomentEquations(NamedTuple):
    squares: Floats
    """Each block's sum of squares."""
    estimates: Floats
    """The variances that make those equal to their expectations."""


class Blocks(ABC):
    df: Floats
    """Of each random term, and last of the residual."""
    cost: float
    """Of one draw, in the units of `Integral.cost`."""

    @abstractmethod
    def equations(self, y: Floats, pure: float) -> Equations:
        """From the residual's backwards.

        `y` is the response on rows of unit weight, and `pure` the part of the error sum of squares that they lack.
        """

    def solve(self, y: Floats, pure: float, u: Floats) -> Solution:
        """The pivots of the last terms, from their chi-squares `u`, which are (terms to solve for, draws)."""
        backwards = self.equations(y, pure)
        equations = [next(backwards)]
        pivots = []
        for chi_squares in np.clip(u[::-1], _LEAST_CHI_SQUARE, _GREATEST_CHI_SQUARE):
            theta = equations[-1].root(chi_squares)
            pivots.append(theta)
            if len(pivots) < len(self.df):
                equations.append(backwards.send(theta))
        return Solution(np.array(pivots[::-1]).reshape(u.shape), equations[::-1])


def _residual_equation(squares: float) -> Spectrum:
    """squares / theta = u."""
    return Spectrum(residuals=np.sqrt([[squares]]), values=np.zeros((1, 1)))


def _distinct(values: Floats) -> tuple[Floats, Codes]:
    """The distinct ones among positive eigenvalues, and the place of each among those."""
    rounded = np.round(np.log(values), _ALIKE_DECIMALS)
    _, firsts, codes = np.unique(rounded, return_index=True, return_inverse=True)
    return values[firsts], codes


def _last_term_equation(residuals: Floats, noise: Floats, error: Floats) -> Spectrum:
    """For the last random term, whose axes have the variances noise * error + theta in every draw.

    Axes with the same noise act as one, which leaves few of them in a design with few distinct counts.
    """
    distinct_noise, codes = _distinct(noise)
    merged = np.sqrt(class_sums(codes, residuals**2))
    return Spectrum(residuals=merged[:, None], values=distinct_noise[:, None] * error)


def _gram(basis: Floats, z: Floats) -> Floats:
    """B'Z Z'B: the covariance that effects of unit variance, with the columns Z, give to the data on the basis B."""
    return (basis.T @ z) @ (basis.T @ z).T


class _AlikeAxes(NamedTuple):
    """The axes of the last random term's block, in groups that have the same noise."""

    codes: Codes
    """The group of each axis."""
    noise: Floats
    """Of each group."""
    link_products: Floats
    """L L' for each group's columns L of the links, flattened: (groups, early axes squared)."""


class DenseBlocks(Blocks):
    """For any design. The last term's block is diagonal once and for all; the early ones are conditioned draw by draw.

    Each basis is turned and scaled so that H is the identity and its columns stay orthogonal. The errors then give each
    axis a variance of its own, its noise times the residual variance, and give no covariances.
    """

    def __init__(self, fixed: Floats, marks: Sequence[Floats], observations: int) -> None:
        """`fixed` is X, and `marks` has the Z of each random term. All are (rows, effects)."""
        spanned = span(fixed)
        bases = []
        for z in marks:
            added = span(z, spanned)
            values, vectors = np.linalg.eigh(_gram(added, z))
            spanned = np.hstack([spanned, added])
            bases.append(added @ vectors / np.sqrt(values))
        self._model_basis = spanned
        self._bases = bases

        term_df = [basis.shape[1] for basis in bases]
        self.df = np.array([*term_df, observations - spanned.shape[1]], dtype=float)
        early_df = self.df[:-2]
        matrix_cost = (early_df**2).sum() * _COST_OF_DECOMPOSING + early_df.sum() ** 2 * _COST_OF_CONDITIONING
        self.cost = _COST_OF_ANY_DRAW + float(matrix_cost)

        no_columns = spanned[:, :0]  # With one random term there are no early blocks.
        early = np.hstack([no_columns, *bases[:-1]])
        last = bases[-1]
        self._early_noise = (early**2).sum(axis=0)
        self._last_noise = (last**2).sum(axis=0)
        # For each term at unit variance, the covariance of the early blocks: (early axes, early axes).
        self._early_covariances = [_gram(early, z) for z in marks]
        # For the last term at unit variance, their covariance with its block: (early axes, last axes).
        self._links = (early.T @ marks[-1]) @ (marks[-1].T @ last)

    def _error_squares(self, y: Floats, pure: float) -> float:
        residuals = y - self._model_basis @ (self._model_basis.T @ y)
        return pure + float((residuals**2).sum())

    def moments(self, y: Floats, pure: float) -> MomentEquations:
        """The method of moments, on the sequential sums of squares."""
        squares = []
        for basis in self._bases:
            orthonormal = basis / np.linalg.norm(basis, axis=0)
            squares.append(((orthonormal.T @ y) ** 2).sum())
        squares.append(self._error_squares(y, pure))

        # Row k has the coefficient of each variance in the expectation of block k's sum of squares. It is a trace on
        # the orthonormal basis, and an axis's noise is its squared length.
        coefficients = np.zeros((len(squares), len(squares)))
        early_edges = np.cumsum([0, *self.df[:-2]]).astype(int)
        for term, covariance in enumerate(self._early_covariances):
            diagonal = np.diag(covariance) / self._early_noise
            coefficients[:-2, term] = [diagonal[start:end].sum() for start, end in pairwise(early_edges)]
        coefficients[-2, -2] = (1 / self._last_noise).sum()
        coefficients[:, -1] = self.df
        # Below the diagonal there is only rounding.
        return MomentEquations(np.array(squares), np.linalg.solve(np.triu(coefficients), squares))

    @cached_property
    def _alike_axes(self) -> _AlikeAxes:
        noise, codes = _distinct(self._last_noise)
        groups = [self._links[:, codes == group] for group in range(len(noise))]
        return _AlikeAxes(codes, noise, np.array([(links @ links.T).ravel() for links in groups]))

    def _given_the_last(self, y: Floats, last: Floats, theta: Floats, error: Floats) -> tuple[Floats, Floats]:
        """The early blocks, conditioned on the `last` term's block, whose variance is `theta`.

        Gives their residuals, (draws, early axes), and the covariance of those from that term and the errors,
        (draws, early axes, early axes).
        """
        alike = self._alike_axes
        size = len(self._early_noise)
        # The regression on an axis of the last block is its column of links times this: (draws, groups).
        shrinkage = theta[:, None] / (error[:, None] * alike.noise + theta[:, None])
        early = np.concatenate([basis.T @ y for basis in self._bases[:-1]])
        residuals = early - shrinkage @ class_sums(alike.codes, (self._links * last).T)
        unexplained = self._early_covariances[-1] - (shrinkage @ alike.link_products).reshape(-1, size, size)
        covariance = theta[:, None, None] * unexplained
        covariance[:, range(size), range(size)] += error[:, None] * self._early_noise
        return residuals, covariance

    def equations(self, y: Floats, pure: float) -> Equations:
        error = yield _residual_equation(self._error_squares(y, pure))
        last = self._bases[-1].T @ y
        theta = yield _last_term_equation(last, self._last_noise, error)

        residuals, covariance = self._given_the_last(y, last, theta, error)
        for term in reversed(range(len(self._bases) - 1)):
            # This term's block is the axes from `start` to `end`. Those after it have been conditioned on and dropped.
            end = residuals.shape[1]
            start = end - int(self.df[term])
            values, vectors = np.linalg.eigh(covariance[:, start:, start:])
            on_axes = (residuals[:, None, start:] @ vectors)[:, 0]
            theta = yield Spectrum(np.ascontiguousarray(on_axes.T), np.ascontiguousarray(values.T))

            # Add this term's part to the covariance of the blocks before it, and regress those on its block.
            covariance = covariance[:, :start] + theta[:, None, None] * self._early_covariances[term][:start, :end]
            links = covariance[:, :, start:] @ vectors
            slopes = links / (values + theta[:, None])[:, None]
            residuals = residuals[:, :start] - (slopes @ on_axes[..., None])[..., 0]
            covariance = covariance[:, :, :start] - slopes @ links.mT


class _Pattern(NamedTuple):
    """The parents that have the same number of cells of each size, and so the same principal axes."""

    places: tuple[Codes, ...]
    """Picks those parents, and the sizes that they have, from an array of (parents, sizes)."""
    axes: Floats
    """Contrasts among those sizes: (sizes that they have, one fewer)."""
    noise: Floats
    """Of each axis."""


def _patterns(cell_counts: Floats, sizes: Floats) -> list[_Pattern]:
    """`cell_counts` is (parents, sizes)."""
    distinct_rows, row_of_parent = np.unique(cell_counts, axis=0, return_inverse=True)
    patterns = []
    for row, counts in enumerate(distinct_rows):
        present = counts > 0
        contrasts = complement(np.sqrt(counts[present, None]))
        noise, vectors = np.linalg.eigh(contrasts.T / sizes[present] @ contrasts)
        patterns.append(_Pattern(np.ix_(row_of_parent.ravel() == row, present), contrasts @ vectors, noise))
    return patterns


class NestedBlocks(Blocks):
    """Each stage is a set of weighted means within parents, so no matrix is needed and time grows with the classes.

    A cell here is a class of the last random term, and its size is its number of observations. The cells of one size
    in one parent are a group. They have the same weight in every draw, so a draw costs nothing for each cell.
    """

    def __init__(self, stages: Sequence[Codes], n: Floats) -> None:
        """`stages` gives each cell's class under the fixed terms, then under each random one down to the cell."""
        self._n = n
        self._order = np.lexsort(stages[::-1])
        # Numbered afresh in that order, the classes of each parent are consecutive.
        renumbered = [np.cumsum(np.diff(codes[self._order], prepend=-1) != 0) - 1 for codes in stages]
        # For each random term, the parent of each of its classes.
        self._parents = []
        for outer, inner in pairwise(renumbered):
            first_cells = np.flatnonzero(np.diff(inner, prepend=-1))
            self._parents.append(outer[first_cells])

        class_counts = [codes.max() + 1 for codes in renumbered]
        self.df = np.diff([*class_counts, n.sum()]).astype(float)
        self.cost = _COST_OF_ANY_DRAW + _COST_OF_A_CLASS * sum(len(parents) for parents in self._parents[:-1])

        self._sizes, self._size_of_cell = np.unique(n[self._order], return_inverse=True)
        self._group_of_cell = self._parents[-1] * len(self._sizes) + self._size_of_cell
        self._cell_counts = self._group_sums(np.ones(len(n)))
        self._patterns = _patterns(self._cell_counts, self._sizes)

    def _group_sums(self, x: Floats) -> Floats:
        """From (cells,) to (parents, sizes)."""
        parents = self._parents[-1][-1] + 1
        sizes = len(self._sizes)
        return np.bincount(self._group_of_cell, x, parents * sizes).reshape(parents, sizes).astype(float)

    def _cell_contrasts(self, means: Floats, group_sums: Floats) -> tuple[Floats, Floats]:
        """The cells' means on the principal axes of the contrasts within parents, and the noise of each axis.

        Axes that are known to have the same noise come merged, as the root of their sum of squares.
        """
        group_means = group_sums / np.maximum(self._cell_counts, 1)
        # Any contrast within a group is an axis, with the noise 1/size.
        deviations = means - group_means.ravel()[self._group_of_cell]
        within_groups = np.sqrt(class_sums(self._size_of_cell, deviations**2))
        has_contrasts = self._cell_counts.max(axis=0) > 1
        residuals = [within_groups[has_contrasts]]
        noise = [1 / self._sizes[has_contrasts]]
        # The other axes compare the groups of a parent.
        scaled_means = group_means * np.sqrt(self._cell_counts)
        for pattern in self._patterns:
            residuals.append(np.linalg.norm(scaled_means[pattern.places] @ pattern.axes, axis=0))
            noise.append(pattern.noise)
        return np.concatenate(residuals), np.concatenate(noise)

    def equations(self, y: Floats, pure: float) -> Equations:
        """`y` has a row for each cell: its mean times the root of its size."""
        error = yield _residual_equation(pure)
        means = (y / np.sqrt(self._n))[self._order]
        group_sums = self._group_sums(means)
        residuals, noise = self._cell_contrasts(means, group_sums)
        theta = yield _last_term_equation(residuals, noise, error)

        # Conditioned on the later blocks, a class is the weighted mean of its children, and its variance is the
        # reciprocal of their total weight. The sums are (classes, draws).
        weights: Floats = 1 / (error / self._sizes[:, None] + theta)
        total_weights: Floats = self._cell_counts @ weights
        weighted_sums: Floats = group_sums @ weights
        for parents in reversed(self._parents[:-1]):
            stage = Siblings(means=weighted_sums / total_weights, variances=1 / total_weights, parents=parents)
            theta = yield stage
            weights = stage.weights(theta)
            total_weights = stage.parent_sums(weights)
            weighted_sums = stage.parent_sums(weights * stage.means)
