"""The blocks of a design, which give the equations of its sequential pivots one after another."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from functools import cached_property
from itertools import pairwise
from math import prod

import numpy as np

from symanova._derivation.algebra.spaces import Floats, class_sums, complement
from symanova._derivation.matrices.slopes import span
from symanova._design.classes import Codes
from symanova._inference.variances.equations import Equation, Siblings, Spectrum


def _merged(residuals: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Axes with the same value act as one."""
    _, first, codes = np.unique(np.round(np.log(values), 10), return_index=True, return_inverse=True)
    return np.sqrt(class_sums(codes, residuals**2))[:, None], values[first, None]


class Blocks(ABC):
    """`df` has an entry for each random term, and last for the residual."""

    df: Floats
    cost: float
    """Of one draw, in the engine's units."""

    @abstractmethod
    def equations(self, y: Floats, pure: float) -> Generator[Equation, Floats, None]:
        """From the residual's backwards. Each is answered with its root. `y` is on the stand-in rows."""

    def solve(self, y: Floats, pure: float, u: Floats) -> tuple[Floats, list[Equation]]:
        """The pivots of as many last terms as `u` has rows, and their equations after that of the term before."""
        walk, roots = self.equations(y, pure), list[Floats]()
        found = [next(walk)]
        for row in np.clip(u[::-1], 1e-14, 1e14):
            roots.append(found[-1].root(row))
            if len(roots) < len(self.df):
                found.append(walk.send(roots[-1]))
        return np.array(roots[::-1]).reshape(u.shape), found[::-1]


class DenseBlocks(Blocks):
    """For any design. The last block is diagonal once and for all, and the others are conditioned draw by draw."""

    def __init__(self, fixed: Floats, marks: Sequence[Floats], observations: int) -> None:
        known, bases = span(fixed), []
        for z in marks:
            added = span(z, known)
            sizes, vectors = np.linalg.eigh((added.T @ z) @ (added.T @ z).T)
            known = np.hstack([known, added])
            bases.append(added @ vectors / np.sqrt(sizes))
        self.known, self.bases = known, bases
        self.df = np.array([*(basis.shape[1] for basis in bases), observations - known.shape[1]], dtype=float)
        self.cost = 30 + float((self.df[:-2] ** 2).sum() * 12 + self.df[:-2].sum() ** 2 / 4)
        early = np.hstack([known[:, :0], *bases[:-1]])
        self._shares = [(early.T @ z) @ (early.T @ z).T for z in marks]
        self._noise, self._last = (early**2).sum(axis=0), (bases[-1] ** 2).sum(axis=0)
        self._links = (early.T @ marks[-1]) @ (marks[-1].T @ bases[-1])

    def moments(self, y: Floats, pure: float) -> tuple[Floats, Floats]:
        """Each block's sum of squares, and the estimates that set those equal to their expectations."""
        units = [basis / np.linalg.norm(basis, axis=0) for basis in self.bases]
        squares = np.array([*(((unit.T @ y) ** 2).sum() for unit in units), self._error(y, pure)])
        coefficients, starts = np.zeros((len(squares),) * 2), np.cumsum([0, *self.df[:-2]]).astype(int)
        for j, share in enumerate(self._shares):
            coefficients[:-2, j] = [(np.diag(share) / self._noise)[a:b].sum() for a, b in pairwise(starts)]
        coefficients[-2, -2], coefficients[:, -1] = (1 / self._last).sum(), self.df
        return squares, np.linalg.solve(np.triu(coefficients), squares)

    def _error(self, y: Floats, pure: float) -> float:
        return pure + float(((y - self.known @ (self.known.T @ y)) ** 2).sum())

    @cached_property
    def _alike(self) -> tuple[Codes, Floats, Floats]:
        """The last block's axes by value, each value, and what its axes take from the earlier covariance."""
        _, first, codes = np.unique(np.round(np.log(self._last), 10), return_index=True, return_inverse=True)
        parts = [self._links[:, codes == k] for k in range(len(first))]
        return codes, self._last[first], np.array([(part @ part.T).ravel() for part in parts])

    def equations(self, y: Floats, pure: float) -> Generator[Equation, Floats, None]:
        error = yield Spectrum(np.sqrt([[self._error(y, pure)]]), np.zeros((1, 1)))
        last, size = self.bases[-1].T @ y, len(self._noise)
        residuals, values = _merged(last, self._last)
        theta = yield Spectrum(residuals, values * error)
        codes, values, taken = self._alike
        weights = theta[:, None] / (error[:, None] * values + theta[:, None])
        w = np.concatenate([basis.T @ y for basis in self.bases[:-1]]) - weights @ class_sums(
            codes, (self._links * last).T
        )
        covariance = theta[:, None, None] * (self._shares[-1] - (weights @ taken).reshape(-1, size, size))
        covariance[:, range(size), range(size)] += error[:, None] * self._noise
        for k in reversed(range(len(self.bases) - 1)):
            size -= int(self.df[k])
            values, vectors = np.linalg.eigh(covariance[:, size:, size:])
            residuals = (w[:, None, size:] @ vectors)[:, 0]
            theta = yield Spectrum(np.ascontiguousarray(residuals.T), np.ascontiguousarray(values.T))
            covariance = covariance[:, :size] + theta[:, None, None] * self._shares[k][:size, : w.shape[1]]
            links = covariance[:, :, size:] @ vectors
            slopes = links / (values + theta[:, None])[:, None]
            w, covariance = (
                w[:, :size] - (slopes @ residuals[..., None])[..., 0],
                covariance[:, :, :size] - slopes @ links.mT,
            )


class NestedBlocks(Blocks):
    """Each stage is a set of weighted means within parents, so no matrix is needed and time grows with the classes."""

    def __init__(self, stages: Sequence[Codes], n: Floats) -> None:
        """`stages` gives each cell's class under the fixed terms, then under each random one down to the cell."""
        self.n, self.order = n, np.lexsort(stages[::-1])
        nested = [np.cumsum(np.diff(codes[self.order], prepend=-1) != 0) - 1 for codes in stages]
        self.parents = [outer[np.flatnonzero(np.diff(inner, prepend=-1))] for outer, inner in pairwise(nested)]
        self.df = np.diff([*(codes.max() + 1 for codes in nested), n.sum()]).astype(float)
        self.cost = 30 + 8.0 * sum(len(parents) for parents in self.parents[:-1])
        self._sizes, self._kind = np.unique(n[self.order], return_inverse=True)
        self._key = self.parents[-1] * len(self._sizes) + self._kind
        self._counts = self._by_kind(np.ones(len(n)))
        patterns, which = np.unique(self._counts, axis=0, return_inverse=True)
        self._axes = []
        for k, counts in enumerate(patterns):
            contrasts = complement(np.sqrt(counts[counts > 0, None]))
            values, vectors = np.linalg.eigh(contrasts.T / self._sizes[counts > 0] @ contrasts)
            self._axes.append((np.ix_(which.ravel() == k, counts > 0), contrasts @ vectors, values))

    def _by_kind(self, x: Floats) -> Floats:
        """Sums over the cells of each parent that have each count."""
        shape = self.parents[-1][-1] + 1, len(self._sizes)
        return np.bincount(self._key, x, prod(shape)).reshape(shape).astype(float)

    def equations(self, y: Floats, pure: float) -> Generator[Equation, Floats, None]:
        error, means = (yield Spectrum(np.sqrt([[pure]]), np.zeros((1, 1)))), (y / np.sqrt(self.n))[self.order]
        sums = self._by_kind(means)
        centres = sums / np.maximum(self._counts, 1)
        within, used = (
            np.sqrt(class_sums(self._kind, (means - centres.ravel()[self._key]) ** 2)),
            self._counts.max(axis=0) > 1,
        )
        between = [np.linalg.norm((centres * np.sqrt(self._counts))[at] @ axes, axis=0) for at, axes, _ in self._axes]
        every = np.concatenate([1 / self._sizes[used], *(values for *_, values in self._axes)])
        residuals, values = _merged(np.concatenate([within[used], *between]), every)
        theta = yield Spectrum(residuals, values * error)
        weights: Floats = 1 / (error / self._sizes[:, None] + theta)
        totals: Floats = self._counts @ weights
        weighted: Floats = sums @ weights
        for parents in reversed(self.parents[:-1]):
            stage = Siblings(weighted / totals, 1 / totals, parents)
            weights = stage.weights((yield stage))
            totals, weighted = stage.total(weights), stage.total(weights * stage.means)
