"""The span of a set of terms: its exact rank, and its projector in floating point.

A projector is never stored as a matrix. In a balanced layout it is a signed sum of class averages. Otherwise the
term with the most classes is absorbed by averaging, and only the columns that are left get an orthonormal block.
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

Floats = NDArray[np.floating[Any]]


def class_sums(codes: Codes, values: Floats) -> Floats:
    if values.ndim == 1:
        return np.bincount(codes, weights=values).astype(float)
    order = np.argsort(codes, kind="stable")
    return np.add.reduceat(values[order], np.searchsorted(codes[order], np.arange(codes.max() + 1)), axis=0)


@dataclass(frozen=True)
class Projector:
    """A projector that is orthogonal when cells count in proportion to `weights`."""

    weights: Floats
    averages: tuple[tuple[int, Codes], ...] = ()
    blocks: tuple[tuple[int, Floats], ...] = ()
    """Signed blocks, orthonormal after scaling the cells by the roots of the weights."""

    def __sub__(self, other: "Projector") -> "Projector":
        averages = self.averages + tuple((-sign, codes) for sign, codes in other.averages)
        return Projector(self.weights, averages, self.blocks + tuple((-sign, b) for sign, b in other.blocks))

    def __call__(self, y: Floats) -> Floats:
        weights = self.weights.reshape(-1, *[1] * (y.ndim - 1))
        fitted = np.zeros(y.shape)
        for sign, codes in self.averages:
            fitted += sign * (class_sums(codes, weights * y) / class_sums(codes, weights))[codes]
        for sign, block in self.blocks:
            fitted += sign * (block @ (block.T @ (np.sqrt(weights) * y))) / np.sqrt(weights)
        return fitted

    def sum_of_squares(self, y: Floats) -> Floats:
        return self.weights @ self(y) ** 2

    def trace(self, classes: Codes) -> float:
        """What a unit variance between `classes` adds to the expected sum of squares."""
        total = 0.0
        for sign, codes in self.averages:
            _, first, joint = np.unique(codes * len(codes) + classes, return_index=True, return_inverse=True)
            total += sign * (class_sums(joint, self.weights) ** 2 / class_sums(codes, self.weights)[codes[first]]).sum()
        for sign, block in self.blocks:
            total += sign * (class_sums(classes, np.sqrt(self.weights)[:, None] * block) ** 2).sum()
        return float(total)


class Space:
    def __init__(self, layout: Layout, terms: Iterable[Term]) -> None:
        self.layout = layout
        self.tops = tuple(sorted(maximal(terms), key=layout.size, reverse=True))

    def _inclusion_exclusion(self) -> dict[Term, int]:
        signs: Counter[Term] = Counter()
        for top in self.tops:
            for term, sign in list(signs.items()):
                signs[meet(term, top)] -= sign
            signs[top] += 1
        return {term: sign for term, sign in signs.items() if sign}

    def extra(self) -> NDArray[np.int8]:
        """The columns that the other terms add to the largest one."""
        layout = self.layout
        others = [top for top in self.tops[1:] if not layout.determines(self.tops[0], top)]
        fix = "Drop high-order interactions or merge levels."
        _limits.check(sum(map(layout.size, others)), _limits.COLUMNS, "crossed effects in an unbalanced design", fix)
        columns = layout.indicators(*others)
        if self.tops not in layout.independent and others:
            differences = columns - columns[layout.firsts(self.tops[0])[layout.classes(self.tops[0])]]
            layout.independent[self.tops] = np.array(exact.pivots(differences), dtype=np.intp)
        return columns[:, layout.independent[self.tops]] if others else columns

    @property
    def rank(self) -> int:
        if self.layout.regular or len(self.tops) < 2:
            return sum(sign * self.layout.size(term) for term, sign in self._inclusion_exclusion().items())
        return self.layout.size(self.tops[0]) + self.extra().shape[1]

    def columns(self) -> NDArray[np.int8]:
        """A basis made of columns of the model matrix."""
        return np.hstack([self.layout.indicators(*self.tops[:1]), self.extra()])

    def projector(self, weights: Floats) -> Projector:
        layout = self.layout
        if len(self.tops) < 2 or (layout.regular and np.ptp(weights) == 0):
            return Projector(weights, tuple((s, layout.classes(t)) for t, s in self._inclusion_exclusion().items()))
        absorbed = Projector(weights, ((1, layout.classes(self.tops[0])),))
        columns = self.extra().astype(float)
        if not columns.size:
            return absorbed
        block = orthonormal(np.sqrt(weights)[:, None] * (columns - absorbed(columns)))
        return Projector(weights, absorbed.averages, ((1, block),))


def orthonormal(columns: NDArray[np.number]) -> Floats:
    """An orthonormal basis for independent columns, or for a stack of them, with signs that rounding cannot flip."""
    basis, triangle = np.linalg.qr(columns.astype(float))
    return np.where(np.diagonal(triangle, axis1=-2, axis2=-1)[..., None, :] < 0, -basis, basis)


def oriented(basis: Floats) -> Floats:
    """Of all the orthonormal bases with the span of this one, one that depends on the span alone."""
    return basis @ orthonormal(basis.T @ np.random.default_rng(0).standard_normal(basis.shape))


def leading(columns: Floats, rank: int) -> Floats:
    """A basis, orthonormal but for rounding, for columns whose rank is known."""
    sizes, vectors = np.linalg.eigh(columns.T @ columns)
    return columns @ (vectors[:, -rank:] / np.sqrt(sizes[-rank:]))


def complement(columns: NDArray[np.number], within: Floats | None = None) -> Floats:
    """An orthonormal basis for what is orthogonal to independent `columns`, inside the orthonormal `within`."""
    coordinates = columns.astype(float) if within is None else within.T @ columns
    rest = np.linalg.qr(coordinates, mode="complete")[0][:, columns.shape[1] :]
    return rest if within is None else within @ rest


def third_type(
    model: Floats | None, apart: NDArray[np.number], with_term: NDArray[np.number], gram: Callable[[Floats], Floats]
) -> Floats:
    """Columns that span a Type III hypothesis: `rows.third_type` in floating point, with the ranks already known."""
    return complement(np.hstack([apart, gram(complement(with_term, model))]), model)


def log_volume(columns: Floats) -> float:
    """Of the box whose edges are the columns that do not depend on earlier ones."""
    lengths, basis, total = np.linalg.norm(columns, axis=0), np.empty((len(columns), 0)), 0.0
    sizes = np.abs(np.diag(np.linalg.qr(columns, mode="r")))
    if len(sizes) == len(lengths) and (sizes > 1e-9 * lengths).all():
        return float(np.log(sizes).sum())
    for column, length in zip(columns.T, lengths, strict=True):
        left = column - basis @ (basis.T @ column)
        if (size := np.linalg.norm(left := left - basis @ (basis.T @ left))) > 1e-9 * length:
            basis, total = np.column_stack([basis, left / size]), total + float(np.log(size))
    return total


def root(matrix: Floats) -> Floats:
    """R with RR' equal to a matrix that may be singular."""
    sizes, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(sizes, 0))
