"""The span of a set of terms: its exact rank, and its projector in floating point.

A term spans the vectors, with an entry for each filled cell, that are constant within each of its classes. Every sum
of squares is the squared length of a projection on a sum of such spans. There can be too many cells to store a
projector as a matrix, so it is kept in parts:

- With no empty cell and equal weights, the averages over different terms' classes commute. The projector is then a
  signed sum of them, by inclusion and exclusion: for A + B it is average(A) + average(B) - average(mean).
- Otherwise the term with the most classes is absorbed by averaging. Of the other terms' columns, those that add to
  its span are chosen exactly, and only they get a dense orthonormal block.

The functions at the end work on dense columns. Most take independent ones, so that they need no tolerance.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symanova import _limits
from symanova._derivation.algebra import exact
from symanova._design.classes import Codes
from symanova._design.formula import Term
from symanova._design.layout import Layout
from symanova._design.structure import maximal, meet
from symanova._errors import TooLargeError

Floats = NDArray[np.floating[Any]]

RANK_TOLERANCE = 1e-9
"""Where a rank cannot be exact, a direction smaller than this, relative to its columns, is taken for rounding.

A smaller value would count the rounding of ill-conditioned columns as a dimension, and a larger one would lose
covariates that are nearly, but not quite, collinear. docs/limits.md states it.
"""


def class_sums(codes: Codes, values: Floats) -> Floats:
    """From (cells,) to (classes,), or from (cells, k) to (classes, k). `codes` has each cell's class."""
    if values.ndim == 1:
        return np.bincount(codes, weights=values).astype(float)
    order = np.argsort(codes, kind="stable")
    starts = np.searchsorted(codes[order], np.arange(codes.max() + 1))
    return np.add.reduceat(values[order], starts, axis=0)


@dataclass(frozen=True)
class Projector:
    """A projector that is orthogonal when cells count in proportion to `weights`: a sum of signed parts."""

    weights: Floats
    averages: tuple[tuple[int, Codes], ...] = ()
    """Each is a multiplier, and the classes within which a weighted average is taken."""
    blocks: tuple[tuple[int, Floats], ...] = ()
    """Each is a sign, and columns (cells, rank) that are orthonormal after scaling by the roots of the weights."""

    def __sub__(self, other: "Projector") -> "Projector":
        averages = self.averages + tuple((-sign, codes) for sign, codes in other.averages)
        blocks = self.blocks + tuple((-sign, block) for sign, block in other.blocks)
        return Projector(self.weights, averages, blocks)

    def __call__(self, y: Floats) -> Floats:
        """The projection of a vector (cells,), or of each column of (cells, k)."""
        weights = self.weights.reshape(-1, *[1] * (y.ndim - 1))
        fitted = np.zeros(y.shape)
        for sign, codes in self.averages:
            class_means = class_sums(codes, weights * y) / class_sums(codes, weights)
            fitted += sign * class_means[codes]
        for sign, block in self.blocks:
            coordinates = block.T @ (np.sqrt(weights) * y)
            fitted += sign * (block @ coordinates) / np.sqrt(weights)
        return fitted

    def sum_of_squares(self, y: Floats) -> Floats:
        return self.weights @ self(y) ** 2

    def trace(self, classes: Codes) -> float:
        """What a unit variance between `classes` adds to the expected sum of squares: tr(Z'WPZ), for indicators Z."""
        total = 0.0
        for sign, codes in self.averages:
            # For an average it is the sum of w_gc^2 / w_g, where w_gc is the weight that its class g shares with c.
            pairs = codes * len(codes) + classes
            _, first_cells, overlaps = np.unique(pairs, return_index=True, return_inverse=True)
            shared_weights = class_sums(overlaps, self.weights)
            class_weights = class_sums(codes, self.weights)[codes[first_cells]]
            total += sign * (shared_weights**2 / class_weights).sum()
        for sign, block in self.blocks:
            total += sign * (class_sums(classes, np.sqrt(self.weights)[:, None] * block) ** 2).sum()
        return float(total)


class Space:
    """The span of some terms on a layout's filled cells."""

    def __init__(self, layout: Layout, terms: Iterable[Term]) -> None:
        self.layout = layout
        self.tops = tuple(sorted(maximal(terms), key=layout.size, reverse=True))
        """The terms that no other contains. The first has the most classes, and is the one that is absorbed."""

    def _inclusion_exclusion(self) -> dict[Term, int]:
        """The multiplier of each term's average, where averages commute. Two spans overlap in that of their meet."""
        signs: Counter[Term] = Counter()
        for top in self.tops:
            for term, sign in list(signs.items()):
                signs[meet(term, top)] -= sign
            signs[top] += 1
        return {term: sign for term, sign in signs.items() if sign}

    def _crossed(self) -> list[Term]:
        """The terms that may add to the largest one. They get dense columns, so too many classes are refused."""
        layout = self.layout
        others = [top for top in self.tops[1:] if not layout.determines(self.tops[0], top)]
        fix = "Drop high-order interactions or merge levels."
        _limits.check(sum(map(layout.size, others)), _limits.COLUMNS, "crossed effects in an unbalanced design", fix)
        return others

    def is_within_limits(self) -> bool:
        """Whether it can have a rank and projectors. This is far quicker to find than either."""
        try:
            entries = len(self.layout) * sum(map(self.layout.size, self._crossed()))
        except TooLargeError:
            return self.layout.balanced
        return entries <= _limits.DENSE_ENTRIES or self.layout.balanced

    def extra(self) -> NDArray[np.int8]:
        """The columns that the other terms add to the largest one, as (cells, the rank that they add)."""
        layout = self.layout
        others = self._crossed()
        columns = layout.indicators(*others)
        if not others:
            return columns
        if self.tops not in layout.independent:
            # Taking from each row the first of its class removes the largest term's span, and keeps whole numbers.
            largest = self.tops[0]
            first_of_class = layout.firsts(largest)[layout.classes(largest)]
            layout.independent[self.tops] = np.array(exact.pivots(columns - columns[first_of_class]), dtype=np.intp)
        return columns[:, layout.independent[self.tops]]

    @property
    def rank(self) -> int:
        if self.layout.regular or len(self.tops) < 2:
            return sum(sign * self.layout.size(term) for term, sign in self._inclusion_exclusion().items())
        return self.layout.size(self.tops[0]) + self.extra().shape[1]

    def columns(self) -> NDArray[np.int8]:
        """A basis (cells, rank) made of columns of the model matrix."""
        return np.hstack([self.layout.indicators(*self.tops[:1]), self.extra()])

    def projector(self, weights: Floats) -> Projector:
        layout = self.layout
        if len(self.tops) < 2 or (layout.regular and np.ptp(weights) == 0):
            averages = tuple((sign, layout.classes(term)) for term, sign in self._inclusion_exclusion().items())
            return Projector(weights, averages)
        absorbed = Projector(weights, averages=((1, layout.classes(self.tops[0])),))
        columns = self.extra().astype(float)
        if not columns.size:
            return absorbed
        block = orthonormal(np.sqrt(weights)[:, None] * (columns - absorbed(columns)))
        return Projector(weights, absorbed.averages, blocks=((1, block),))


def orthonormal(columns: NDArray[np.number]) -> Floats:
    """An orthonormal basis for independent columns, or for a stack of them, with signs that rounding cannot flip."""
    basis, triangle = np.linalg.qr(columns.astype(float))
    diagonal = np.diagonal(triangle, axis1=-2, axis2=-1)
    return np.where(diagonal[..., None, :] < 0, -basis, basis)


def span(columns: Floats, known: Floats | None = None) -> Floats:
    """An orthonormal basis for what `columns` add to the orthonormal `known`."""
    lengths = np.linalg.norm(columns, axis=0)
    columns = columns[:, lengths > 0] / lengths[lengths > 0]
    if known is not None:
        columns = columns - known @ (known.T @ columns)
        columns = columns - known @ (known.T @ columns)  # This removes what rounding left of the first pass.
    basis, singular_values, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, singular_values > RANK_TOLERANCE]


def oriented(basis: Floats) -> Floats:
    """Of all the orthonormal bases with the span of this one, one that depends on the span alone.

    It comes from projecting fixed directions on the span. They are random so that their projections are independent.
    """
    directions = np.random.default_rng(0).standard_normal(basis.shape)
    return basis @ orthonormal(basis.T @ directions)


def leading(columns: Floats, rank: int) -> Floats:
    """A basis, orthonormal but for rounding, for columns whose rank is known."""
    eigenvalues, eigenvectors = np.linalg.eigh(columns.T @ columns)
    return columns @ (eigenvectors[:, -rank:] / np.sqrt(eigenvalues[-rank:]))


def complement(columns: NDArray[np.number], within: Floats | None = None) -> Floats:
    """An orthonormal basis for what is orthogonal to independent `columns`, inside the orthonormal `within`."""
    coordinates = columns.astype(float) if within is None else within.T @ columns
    whole_basis, _ = np.linalg.qr(coordinates, mode="complete")
    orthogonal = whole_basis[:, columns.shape[1] :]
    return orthogonal if within is None else within @ orthogonal


def third_type(
    model: Floats | None,
    given: NDArray[np.number],
    with_term: NDArray[np.number],
    higher_gram: Callable[[Floats], Floats],
) -> Floats:
    """Columns that span a Type III hypothesis: `rows.third_type` in floating point, with the ranks already known.

    With X0 the given terms, X1 the tested one and X2 those that contain it, let B span the part of the model that is
    orthogonal to (X0, X1). The hypothesis is the part of the model that is orthogonal to (X0, X2 X2' B).

    Args:
        model: An orthonormal basis for the model, or None if it is everything.
        given: Independent columns that span X0.
        with_term: Independent columns that span (X0, X1).
        higher_gram: Takes B to X2 X2' B.
    """
    beyond_term = complement(with_term, model)
    return complement(np.hstack([given, higher_gram(beyond_term)]), model)


def log_volume(columns: Floats) -> float:
    """Of the box whose edges are the columns that do not depend on earlier ones: log det(X'X) / 2 for those."""
    lengths = np.linalg.norm(columns, axis=0)
    heights = np.abs(np.diag(np.linalg.qr(columns, mode="r")))
    if len(heights) == len(lengths) and (heights > RANK_TOLERANCE * lengths).all():
        return float(np.log(heights).sum())

    # After a dependent column the diagonal of R no longer gives the heights, so Gram-Schmidt skips such columns.
    basis = np.empty((len(columns), 0))
    total = 0.0
    for column, length in zip(columns.T, lengths, strict=True):
        residual = column - basis @ (basis.T @ column)
        residual = residual - basis @ (basis.T @ residual)  # This removes what rounding left of the first pass.
        height = np.linalg.norm(residual)
        if height > RANK_TOLERANCE * length:
            basis = np.column_stack([basis, residual / height])
            total += float(np.log(height))
    return total


def root(matrix: Floats) -> Floats:
    """R with RR' equal to a symmetric matrix that may be singular. Negative eigenvalues are taken as zero."""
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    return eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))
