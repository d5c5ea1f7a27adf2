"""The covariance of the data, in the shape that makes a fit quick.

V = A + ZGZ'. A is block diagonal: a block is a unit, such as a subject or a whole plot, with the random effects that
belong to it alone. The other random effects, Z, are crossed with the units, and stand with the fixed effects X in the
dense columns W = [Z X y]. No N by N matrix is ever formed.

Units with the same block share a pattern. Their rows are rotated into a few replicates that have the same sums of
products, so a step costs no more for a thousand such units than for ten.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy import sparse

from symanova._derivation.algebra.spaces import Floats, root
from symanova._derivation.squares.covariance import Pattern
from symanova._design.classes import Codes
from symanova._design.formula import Term
from symanova._evaluation.compiler import Compiled

RELATIVE_FLOOR = 1e-6
"""The least residual variance, as a part of the spread about the fixed terms. Below it A cannot be inverted well."""


@cache
def _compiled(shape: Pattern, order: int) -> tuple[Compiled, Codes, Codes]:
    entries = shape.derivatives[order]
    distinct = {entry: place for place, entry in enumerate(dict.fromkeys(entries.values()))}
    places = np.array(list(entries), dtype=np.intp).reshape(len(entries), order + 2).T
    return (
        Compiled(sp.Tuple(*distinct), shape.symbols),
        places,
        np.array([distinct[e] for e in entries.values()], dtype=np.intp),
    )


@dataclass(frozen=True, eq=False)
class Block:
    """One covariance matrix, which each class of a random term has a copy of."""

    name: str
    factors: Term
    effects: tuple[str, ...]
    pattern: Pattern
    at: Codes
    """The places of its parameters."""
    scaling: Floats
    """Its columns were multiplied by this, so that years fit as well as any covariate."""
    columns: slice | None = None
    """Its place in W, unless the units hold it."""
    residual: bool = False

    def value(self, theta: Floats, order: int = 0) -> Floats:
        """The matrix, or its derivatives with an axis in front for each order."""
        function, places, which = _compiled(self.pattern, order)
        found = np.zeros((len(self.at),) * order + (len(self.scaling),) * 2)
        found[tuple(places)] = np.array(function(*theta[self.at]), dtype=float)[which]
        return found


class Loading(NamedTuple):
    block: int
    z: Floats
    """By pattern, row, class within the unit, and effect."""
    members: Codes
    """By pattern and class within the unit: the class's number, or -1."""


@dataclass(frozen=True, eq=False)
class Batch:
    """Patterns of about one size."""

    data: Floats
    """W, by pattern, row, replicate and column."""
    count: Floats
    """The units that each pattern stands for."""
    real: Codes
    """Its first so many replicates are like units. The later ones hold only what is left of y."""
    loadings: tuple[Loading, ...]
    residual: Codes
    """For each row, the place of its residual variance; or -1 for none, or -2 where the row only pads."""
    products: Floats | None = None
    """W'W, kept where the batch is a single pattern of one row."""

    @cached_property
    def flat(self) -> Floats:
        return self.data.reshape(-1, self.data.shape[-1])

    @cached_property
    def _thin(self) -> sparse.csr_array | None:
        """`flat`, where each unit is one row that meets few of many crossed effects."""
        wide = self.data.shape[1:3] == (1, 1) and self.data.shape[-1] > 400
        return sparse.csr_array(self.flat) if wide and np.count_nonzero(self.flat) < self.flat.size / 15 else None

    def weighed(self, blocks: Floats, x: Floats) -> Floats:
        """A block-diagonal matrix times `x`, which has a row for each of `flat`."""
        grouped = x.reshape(*blocks.shape[:2], -1)
        return (blocks * grouped if blocks.shape[1] == 1 else blocks @ grouped).reshape(x.shape)

    def gram(self, blocks: Floats) -> Floats:
        """W' blocks W."""
        if self.products is not None:
            return blocks[0, 0, 0] * self.products
        if self._thin is not None:
            return np.asarray((self._thin.T @ self._thin.multiply(blocks[:, 0]).tocsr()).toarray())
        if blocks.shape[1] == 1 and blocks.min() >= 0:
            half = self.weighed(np.sqrt(blocks), self.flat)
            return half.T @ half
        return self.flat.T @ self.weighed(blocks, self.flat)

    def diagonal(self, middle: Floats) -> Floats:
        """The diagonal blocks of W middle W', summed over the replicates."""
        if self.products is not None:
            return np.vdot(self.products, middle).reshape(1, 1, 1)
        shape = *self.data.shape[:2], -1
        if self._thin is not None:
            return np.einsum("rc,rc->r", self._thin @ middle, self.flat).reshape(-1, 1, 1)
        return (self.flat @ middle).reshape(shape) @ self.data.reshape(shape).mT

    def covariance(self, matrices: Sequence[Floats], theta: Floats) -> Floats:
        found = np.append(theta, [1.0, 0.0])[self.residual][..., None] * np.eye(self.residual.shape[1])
        return sum((sandwich(z, matrices[block]) for block, z, _ in self.loadings), found)

    @cached_property
    def variances(self) -> Codes:
        return np.unique(self.residual[self.residual >= 0])

    def derivatives(self, blocks: Sequence[Block], gradients: Sequence[Floats]) -> tuple[Codes, Floats]:
        """The places of the parameters that enter, and the derivative of the blocks by each."""
        own = (self.residual == self.variances[:, None, None])[..., None] * np.eye(self.residual.shape[1])
        places = np.concatenate([self.variances, *(blocks[loading.block].at for loading in self.loadings)])
        return places, np.concatenate([own, *(sandwich(z, gradients[block]) for block, z, _ in self.loadings)])


def sandwich(z: Floats, matrix: Floats) -> Floats:
    """The sum over a unit's classes of Z matrix Z'. `matrix` may be a stack."""
    wide = z.reshape(*z.shape[:2], -1)
    left = (z.reshape(-1, z.shape[-1]) @ matrix).reshape(*matrix.shape[:-2], *wide.shape)
    return left * wide if wide.shape[1:] == (1, 1) else left @ wide.mT


@dataclass(frozen=True, eq=False)
class Problem:
    blocks: tuple[Block, ...]
    batches: tuple[Batch, ...]
    fixed: int
    """The number of columns of X."""
    floors: Floats
    """The least value of each parameter that is a variance."""

    @property
    def width(self) -> int:
        return int(self.batches[0].data.shape[-1])

    @property
    def crossed(self) -> int:
        return self.width - 1 - self.fixed

    @cached_property
    def kinds(self) -> NDArray[np.str_]:
        return np.array([parameter.kind for block in self.blocks for parameter in block.pattern.parameters])

    @cached_property
    def cones(self) -> list[tuple[Block, Codes]]:
        """The matrices of parameters that may be singular but not less."""
        found = []
        for block in (block for block in self.blocks if not block.residual or block.pattern.kind == "diagonal"):
            if block.pattern.kind == "diagonal":
                found += [(block, np.array([[k]])) for k in block.at]
            else:
                places = block.value(np.arange(len(self.floors), dtype=float))
                found.append((block, places.astype(np.intp)))
        return found

    def start(self) -> Floats:
        """An even split of the variance, which the data were scaled to make 1."""
        random = sum(not block.residual for block in self.blocks)
        sizes = [1.0 if b.residual else 0.5 / random / len(b.scaling) for b in self.blocks for _ in b.at]
        return np.select([self.kinds == "variance", self.kinds == "correlation"], [np.array(sizes), 0.1], 0.0)

    def simulated(self, theta: Floats, matrices: Sequence[Floats], rng: np.random.Generator) -> "Problem":
        """The same design with new errors for y."""
        effects = np.zeros(self.width)
        for block, matrix in zip(self.blocks, matrices, strict=True):
            if block.columns:
                draws = rng.standard_normal(block.columns.stop - block.columns.start)
                effects[block.columns] = (draws.reshape(-1, len(matrix)) @ root(matrix).T).ravel()
        batches = []
        for batch in self.batches:
            patterns, rows, replicates, _ = batch.data.shape
            z = rng.standard_normal((patterns, rows, replicates))
            # Bartlett's factor of a Wishart matrix stands for the units beyond the real replicates.
            rank = np.cumsum(batch.residual != -2, axis=1)[..., None] - 1
            later = (np.arange(replicates) - batch.real[:, None])[:, None]
            df = (batch.count - batch.real)[:, None, None] - later
            chi = np.sqrt(rng.chisquare(np.maximum(df, 1), z.shape))
            z = np.where(later < 0, z, np.where(later == rank, chi, z * (later < rank)) * (df > 0))
            z *= (batch.residual != -2)[..., None]
            data = batch.data.copy()
            data[..., -1] = batch.data @ effects + np.linalg.cholesky(batch.covariance(matrices, theta)) @ z
            products = None if batch.products is None else data[0, 0].T @ data[0, 0]
            batches.append(replace(batch, data=data, products=products))
        return replace(self, batches=tuple(batches))
