"""The covariance of the data, in the shape that makes a fit quick.

V has a row for each observation, so it is too large to form, let alone to invert at every step. It is kept as

    V = A + ZDZ'.

A is block diagonal, with a block for each *unit*, such as a subject or a whole plot. That block holds the residual
variances, and the random terms that the unit *holds*: those of which each class lies within one unit. The other random
terms are *crossed* with the units. Their columns Z stand with the fixed effects in the dense columns W = [Z X y].

For example, in y ~ x + (x|subject) + (1|item) with many subjects and few items, the units are the subjects, A has the
residual variance and each subject's intercept and slope, and Z has a column for each item.

Units with the same block of A share a *pattern*. Their rows are rotated into a few *replicates* that have the same sums
of products, so a step costs no more for a thousand such units than for ten. Patterns of about one size are padded to
the same size and stacked in a `Batch`, so that NumPy treats them all in one call.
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

NO_VARIANCE = -1
"""In `Batch.variance_places`, marks a row whose variance comes wholly from its loadings."""
PADDING = -2
"""Marks a row that only fills a pattern up to the size of its batch. Its data are 0 and its variance is 1, so it adds
nothing to the likelihood."""

_SPARSE_WIDTH = 400
_SPARSE_ONE_IN = 15
"""Sparse products cost more for each entry and each call, so they are used only where W has more columns than the first
of these, and fewer than one in the second of its entries are not 0. Both affect only speed."""

_START_RANDOM_VARIANCE = 0.5
"""What all the random terms together start with, beside a residual variance of 1: of the size of the data's spread,
and well inside the boundary."""
_START_CORRELATION = 0.1
"""Nearly independent, but not 0, where the powers of an AR(1) correlation beyond the first have no slope."""


class _Entries(NamedTuple):
    """The entries that are not 0 of a symbolic array. Those that are equal are computed once."""

    distinct: Compiled
    places: Codes
    """By axis of the array, and entry."""
    which: Codes
    """For each entry, its place among the distinct ones."""


@cache
def _compiled_entries(pattern: Pattern, order: int) -> _Entries:
    entries = pattern.derivatives[order]
    distinct = {entry: place for place, entry in enumerate(dict.fromkeys(entries.values()))}
    return _Entries(
        distinct=Compiled(sp.Tuple(*distinct), pattern.symbols),
        places=np.array(list(entries), dtype=np.intp).reshape(len(entries), order + 2).T,
        which=np.array([distinct[entry] for entry in entries.values()], dtype=np.intp),
    )


@dataclass(frozen=True, eq=False)
class Block:
    """One covariance matrix, which each class of a random term has a copy of."""

    name: str
    factors: Term
    effects: tuple[str, ...]
    """The names of its rows."""
    pattern: Pattern
    at: Codes
    """The places of its parameters in theta."""
    scaling: Floats
    """Its columns were multiplied by this, so that years fit as well as any covariate."""
    columns: slice | None = None
    """Its place in W, if it is crossed. The columns run by class, and within a class by effect."""
    residual: bool = False
    """Whether it is a residual variance, or a covariance matrix of the residuals within a subject."""

    @property
    def size(self) -> int:
        return len(self.effects)

    def value(self, theta: Floats, order: int = 0) -> Floats:
        """The matrix, or its derivatives by its own parameters, with an axis in front for each order."""
        entries = _compiled_entries(self.pattern, order)
        array = np.zeros((len(self.at),) * order + (self.size, self.size))
        array[tuple(entries.places)] = np.array(entries.distinct(*theta[self.at]), dtype=float)[entries.which]
        return array


class Loading(NamedTuple):
    """How the effects of a block that the units hold enter the rows of a batch."""

    block: int
    z: Floats
    """By pattern, row, class within the unit, and effect."""
    members: Codes
    """By pattern and class within the unit: the class's number, or -1 for none. Empty for a residual block."""

    def covariance(self, matrix: Floats) -> Floats:
        """For each pattern, the sum over its classes of z matrix z'. `matrix` may be a stack, as derivatives are."""
        z = self.z
        wide = z.reshape(*z.shape[:2], -1)
        left = (z.reshape(-1, z.shape[-1]) @ matrix).reshape(*matrix.shape[:-2], *wide.shape)
        return left * wide if wide.shape[1:] == (1, 1) else left @ wide.mT


class BlockDerivatives(NamedTuple):
    """The derivatives of a batch's blocks of A."""

    places: Codes
    """Of the parameters that enter the batch."""
    changes: Floats
    """By such parameter, pattern, row and row."""


@dataclass(frozen=True, eq=False)
class Batch:
    """Patterns of about one size. In its methods, `blocks` is a block-diagonal matrix: by pattern, row and row."""

    data: Floats
    """W, by pattern, row, replicate and column."""
    count: Floats
    """The number of units that each pattern stands for."""
    real: Codes
    """For each pattern, how many of its replicates are like units. The later ones hold only what is left of y."""
    loadings: tuple[Loading, ...]
    variance_places: Codes
    """By pattern and row: the place in theta of the residual variance, or NO_VARIANCE, or PADDING."""
    products: Floats | None = None
    """W'W. It is kept for a batch of plain rows: a single pattern of one row, with no loadings."""

    @cached_property
    def flat(self) -> Floats:
        """W as a matrix."""
        return self.data.reshape(-1, self.data.shape[-1])

    @cached_property
    def _sparse(self) -> sparse.csr_array | None:
        """`flat`, where each unit is one row that meets few of many crossed effects."""
        _, rows, replicates, width = self.data.shape
        if rows > 1 or replicates > 1 or width <= _SPARSE_WIDTH:
            return None
        return sparse.csr_array(self.flat) if np.count_nonzero(self.flat) < self.flat.size / _SPARSE_ONE_IN else None

    def times(self, blocks: Floats, x: Floats) -> Floats:
        """`blocks` times `x`, which has a row for each of `flat`."""
        grouped = x.reshape(*blocks.shape[:2], -1)
        return (blocks * grouped if blocks.shape[1] == 1 else blocks @ grouped).reshape(x.shape)

    def gram(self, blocks: Floats) -> Floats:
        """W' blocks W, by the quickest way that applies."""
        if self.products is not None:
            return blocks[0, 0, 0] * self.products
        if self._sparse is not None:
            return np.asarray((self._sparse.T @ self._sparse.multiply(blocks[:, 0]).tocsr()).toarray())
        if blocks.shape[1] == 1 and blocks.min() >= 0:
            # NumPy computes only one triangle of a matrix times its own transpose.
            half = self.times(np.sqrt(blocks), self.flat)
            return half.T @ half
        return self.flat.T @ self.times(blocks, self.flat)

    def diagonal(self, middle: Floats) -> Floats:
        """The diagonal blocks of W middle W', summed over the replicates."""
        if self.products is not None:
            return np.vdot(self.products, middle).reshape(1, 1, 1)
        if self._sparse is not None:
            return np.einsum("rc,rc->r", self._sparse @ middle, self.flat).reshape(-1, 1, 1)
        by_row = (*self.data.shape[:2], -1)
        return (self.flat @ middle).reshape(by_row) @ self.data.reshape(by_row).mT

    def covariance(self, matrices: Sequence[Floats], theta: Floats) -> Floats:
        """Its blocks of A. `matrices` has the value of each `Block`."""
        # PADDING and NO_VARIANCE index from the end, where they find 1 and 0.
        variances = np.append(theta, [1.0, 0.0])[self.variance_places]
        blocks = variances[..., None] * np.eye(variances.shape[1])
        for loading in self.loadings:
            blocks = blocks + loading.covariance(matrices[loading.block])
        return blocks

    @cached_property
    def _variances_used(self) -> Codes:
        return np.unique(self.variance_places[self.variance_places >= 0])

    def derivatives(self, blocks: Sequence[Block], gradients: Sequence[Floats]) -> BlockDerivatives:
        """`gradients` has the first derivatives of each `Block`."""
        has_variance = self.variance_places == self._variances_used[:, None, None]
        places = [self._variances_used]
        changes = [has_variance[..., None] * np.eye(has_variance.shape[2])]
        for loading in self.loadings:
            places.append(blocks[loading.block].at)
            changes.append(loading.covariance(gradients[loading.block]))
        return BlockDerivatives(np.concatenate(places), np.concatenate(changes))

    def white_noise(self, rng: np.random.Generator) -> Floats:
        """By pattern, row and replicate: what independent standard normal errors become when they are compressed.

        The real replicates get plain draws. All the other units enter only through their sums of products, which are
        a Wishart matrix, so the later replicates get Bartlett's factor of one: a chi variable on the diagonal, with
        one df fewer in each column, normal draws below it, and 0 above.
        """
        patterns, rows, replicates, _ = self.data.shape
        normal = rng.standard_normal((patterns, rows, replicates))
        present = self.variance_places != PADDING
        # The row and the column in Bartlett's factor. The real replicates have negative columns.
        row = np.cumsum(present, axis=1)[..., None] - 1
        column = (np.arange(replicates) - self.real[:, None])[:, None]
        df = (self.count - self.real)[:, None, None] - column
        chi = np.sqrt(rng.chisquare(np.maximum(df, 1), normal.shape))
        bartlett = np.where(column == row, chi, normal * (column < row)) * (df > 0)
        return np.where(column < 0, normal, bartlett) * present[..., None]

    def with_response(self, y: Floats) -> "Batch":
        data = self.data.copy()
        data[..., -1] = y
        products = None if self.products is None else data[0, 0].T @ data[0, 0]
        return replace(self, data=data, products=products)


class Cone(NamedTuple):
    """Parameters that form a matrix which may be singular, but may have no negative eigenvalue.

    A variance on its own is a matrix of one entry. The bound applies to theta less its floors.
    """

    block: Block
    places: Codes
    """By row and column of the matrix, the parameter's place in theta."""


@dataclass(frozen=True, eq=False)
class Problem:
    """All that the likelihood depends on, besides theta."""

    blocks: tuple[Block, ...]
    """Those of the random terms, and then those of the residuals."""
    batches: tuple[Batch, ...]
    fixed: int
    """The number of columns of X."""
    floors: Floats
    """For each parameter, its least value if it is a variance, and otherwise 0."""

    @property
    def width(self) -> int:
        """The number of columns of W."""
        return int(self.batches[0].data.shape[-1])

    @property
    def crossed(self) -> int:
        """The number of columns of Z."""
        return self.width - 1 - self.fixed

    @property
    def fixed_columns(self) -> slice:
        """The place of X in W."""
        return slice(self.crossed, -1)

    @cached_property
    def crossed_columns(self) -> dict[int, slice]:
        """The place in W of each crossed term, by the number of its block."""
        return {i: block.columns for i, block in enumerate(self.blocks) if block.columns is not None}

    @cached_property
    def kinds(self) -> NDArray[np.str_]:
        """For each parameter: 'variance', 'covariance' or 'correlation'."""
        return np.array([parameter.kind for block in self.blocks for parameter in block.pattern.parameters])

    @cached_property
    def cones(self) -> list[Cone]:
        """A matrix of residuals within subjects is not among them: it must have an inverse, so it has no boundary."""
        cones = []
        for block in self.blocks:
            if block.pattern.kind == "diagonal":
                cones += [Cone(block, np.array([[place]])) for place in block.at]
            elif not block.residual:
                # Each entry is one parameter, so at theta = 0, 1, 2, ... the matrix shows their places.
                places = block.value(np.arange(len(self.floors), dtype=float))
                cones.append(Cone(block, places.astype(np.intp)))
        return cones

    def start(self) -> Floats:
        """A first theta, for data that were scaled to a variance of 1. The random terms share theirs evenly."""
        random_terms = sum(not block.residual for block in self.blocks)
        variances = np.ones(len(self.floors))
        for block in self.blocks:
            if not block.residual:
                variances[block.at] = _START_RANDOM_VARIANCE / random_terms / block.size
        return np.select([self.kinds == "variance", self.kinds == "correlation"], [variances, _START_CORRELATION], 0.0)

    def simulated(self, theta: Floats, matrices: Sequence[Floats], rng: np.random.Generator) -> "Problem":
        """The same design with a new y, drawn from N(0, V). `matrices` has the value of each `Block`."""
        coefficients = np.zeros(self.width)
        for i, columns in self.crossed_columns.items():
            draws = rng.standard_normal(columns.stop - columns.start).reshape(-1, self.blocks[i].size)
            coefficients[columns] = (draws @ root(matrices[i]).T).ravel()
        batches = []
        for batch in self.batches:
            noise = batch.white_noise(rng)
            errors = np.linalg.cholesky(batch.covariance(matrices, theta)) @ noise
            batches.append(batch.with_response(batch.data @ coefficients + errors))
        return replace(self, batches=tuple(batches))
