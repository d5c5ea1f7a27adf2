"""Reduce the rows to batches, once, so that no step of a fit touches them.

The units are the classes of whichever random term leaves least work. Within a unit and a class of residual variance,
the rows are rotated so that only a few carry the unit's random effects. All the others are plain rows, of which only
the sums of products matter.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import lapack, solve_triangular

from symanova import _limits
from symanova._derivation.algebra.spaces import Floats
from symanova._design.classes import Codes, numbered, places_within
from symanova._inference.likelihood.problem import Batch, Loading


class Columns(NamedTuple):
    """A random term on the rows."""

    classes: Codes
    values: Floats

    @property
    def width(self) -> int:
        return (int(self.classes.max()) + 1) * int(self.values.shape[1])

    def matrix(self, starts: Codes | None = None, width: int | None = None) -> sparse.csr_array:
        rows, size = self.values.shape
        places = (self.classes * size if starts is None else starts)[:, None] + np.arange(size)
        entries = self.values.ravel(), places.ravel(), np.arange(rows + 1) * size
        return sparse.csr_array(entries, shape=(rows, width or self.width))


def _owners(inner: Codes, outer: Codes) -> Codes | None:
    """The class of `outer` that each class of `inner` lies in, if each lies in one."""
    found = np.empty(inner.max() + 1, dtype=np.intp)
    found[inner] = outer
    return found if (found[inner] == outer).all() else None


def held_by_units(terms: Sequence[Columns], fixed: int, variances: int) -> tuple[Codes | None, list[int]]:
    """The units, and the terms that lie within them."""

    def work(choice: tuple[Codes | None, list[int]]) -> float:
        units, held = choice
        dense = fixed + 1.0 + sum(term.width for i, term in enumerate(terms) if i not in held)
        if units is None:
            return 8 * dense**3
        each = sum(
            np.bincount(np.asarray(_owners(terms[i].classes, units))).max() * terms[i].values.shape[1] for i in held
        )
        rows = min(each * variances, np.bincount(units).max())
        return 8 * dense**3 + (units.max() + 1.0) * (8 * rows * dense**2 + 30 * max(rows, each) ** 3 + 3000 * rows)

    choices = [
        (unit.classes, [i for i, t in enumerate(terms) if _owners(t.classes, unit.classes) is not None])
        for unit in terms
    ]
    return min([*choices, (None, [])], key=work)


@dataclass(frozen=True)
class DenseColumns:
    """W = [Z X y], kept sparse. X is `embedding` times `basis`."""

    crossed: Sequence[Columns]
    embedding: sparse.csr_array
    basis: Floats
    y: Floats

    @cached_property
    def whole(self) -> sparse.csr_array:
        return sparse.hstack([*(term.matrix() for term in self.crossed), self.embedding], format="csr")

    @property
    def width(self) -> int:
        return sum(term.width for term in self.crossed) + int(self.basis.shape[1])

    def dense(self, rows: sparse.csr_array) -> Floats:
        """From combinations of the rows of `whole` to those of [Z X]."""
        fix, split = "Drop a crossed random term, or fixed interactions.", self.width - self.basis.shape[1]
        _limits.check(rows.shape[0] * self.width, _limits.DENSE_ENTRIES, "entries in the model matrix", fix)
        return np.hstack([rows[:, :split].toarray(), rows[:, split:] @ self.basis])

    def gram(self, chosen: NDArray[np.bool_]) -> Floats:
        rows, split = self.whole if chosen.all() else self.whole[chosen], self.width - self.basis.shape[1]
        half = self.dense(sparse.csr_array(rows.T @ rows))
        return np.vstack([half[:split], self.basis.T @ half[split:]])


def compressed(gram: Floats, sums: Floats, scale: Floats) -> tuple[Floats, Floats]:
    """As few rows R as have R'R = gram, and t with R't = sums. What is tiny beside `scale` is rounding."""
    scale = np.where(scale > 0, np.sqrt(scale), 1.0)
    scaled = gram / scale / scale[:, None]
    factor, order, rank, _ = lapack.dpstrf(scaled, tol=1e-12)
    rank, rows = rank * bool(np.diag(scaled).max() > 1e-12), np.zeros(gram.shape)
    rows[:rank, order - 1] = np.triu(factor[:rank])
    picked = (sums / scale[:, None])[order[:rank] - 1]
    return rows[:rank] * scale, solve_triangular(factor[:rank, :rank], picked, trans="T") if rank else picked


def _rotated(
    design: DenseColumns, units: Codes, held: Mapping[int, Columns], variance: Codes
) -> tuple[list[Batch], Floats, Codes, Floats]:
    """The batches of units; their rows, with the variance of each; and what they leave of y."""
    piece = numbered(units * (variance.max() + 1) + variance)
    local, spans, size = {}, {}, 0
    for i, term in held.items():
        local[i] = places_within(np.asarray(_owners(term.classes, units)))
        spans[i] = slice(size, size := size + (local[i].max() + 1) * term.values.shape[1])
    pieces = int(piece.max()) + 1
    _limits.check(
        pieces * size**2, _limits.DENSE_ENTRIES, "entries in the blocks of the covariance", "Drop a random term."
    )
    starts = {i: piece * size + spans[i].start + local[i][t.classes] * t.values.shape[1] for i, t in held.items()}
    z = reduce(lambda a, b: a + b, (term.matrix(starts[i], pieces * size) for i, term in held.items()))
    pairs, grams = (z.T @ z).tocoo(), np.zeros((pieces * size, size))
    grams[pairs.row, pairs.col % size] = pairs.data
    sizes, vectors = np.linalg.eigh(grams.reshape(pieces, size, size))
    of, which = np.nonzero(sizes > 1e-13 * sizes[:, -1:])
    roots, axes = np.sqrt(sizes[of, which])[:, None], vectors[of, :, which]
    turn = Columns(of, axes / roots).matrix(width=pieces * size)
    y = turn @ (z.T @ design.y)
    data = np.column_stack([design.dense(sparse.csr_array(turn @ (z.T @ design.whole))), y])
    unit, own = np.asarray(_owners(piece, units))[of], np.asarray(_owners(piece, variance))[of]
    place, heights, batches = places_within(unit), np.bincount(unit, minlength=units.max() + 1), []
    alike = len(heights) * heights.max() ** 2 <= 3 * (heights**2).sum() + 10_000
    kinds = np.where(heights > 0, 0 if alike else np.ceil(np.log2(np.maximum(heights, 1))), -1)
    for kind in np.unique(kinds[kinds >= 0]):
        chosen, rows = kinds == kind, kinds[unit] == kind
        number, shape = np.cumsum(chosen) - 1, (int(chosen.sum()), int(heights[chosen].max()))
        at, loadings = (number[unit[rows]], place[rows]), []
        padded, residual, columns = np.zeros((*shape, 1, data.shape[1])), np.full(shape, -2), np.zeros((*shape, size))
        padded[*at, 0], residual[at], columns[at] = data[rows], own[rows], (roots * axes)[rows]
        for i, term in held.items():
            members = np.full((len(heights), local[i].max() + 1), -1)
            members[_owners(term.classes, units), local[i]] = np.arange(len(local[i]))
            loadings.append(
                Loading(i, columns[..., spans[i]].reshape(*shape, -1, term.values.shape[1]).copy(), members[chosen])
            )
        batches.append(Batch(padded, np.ones(shape[0]), np.ones(shape[0], dtype=np.intp), tuple(loadings), residual))
    return batches, data, own, design.y - z @ (turn.T @ y)


def independent_batches(
    design: DenseColumns,
    units: Codes | None,
    held: Mapping[int, Columns],
    variance: Codes,
    pure: Mapping[int, tuple[float, float]],
) -> list[Batch]:
    """`variance` gives the place of each row's residual variance, and `pure` each one's other df and sum of squares."""
    taken: Floats = np.empty((0, design.width + 1))
    batches, own, y = list[Batch](), variance[:0], design.y
    if units is not None:
        batches, taken, own, y = _rotated(design, units, held, variance)
    fix = "Use fewer classes of residual variance."
    _limits.check(len(pure) * design.width**2, _limits.DENSE_ENTRIES, "entries in the blocks of the covariance", fix)
    for k, (df, squares) in pure.items():
        chosen, mine = variance == k, taken[own == k, :-1]
        if count := chosen.sum() - len(mine) + df:
            whole, sums = design.gram(chosen), design.dense(sparse.csr_array((design.whole.T @ (y * chosen))[None])).T
            rows, along = compressed(whole - mine.T @ mine, sums, np.diag(whole))
            total = y[chosen] @ y[chosen]
            left = total - (along**2).sum()
            left = squares + left * (
                left > 1e-13 * total and left > 1e-24 * (design.y[chosen] ** 2).sum() and count > len(rows)
            )
            data = np.block([[rows, along], [np.zeros(design.width), np.sqrt(left)]])
            batches.append(
                Batch(
                    data[None, None],
                    np.array([count], dtype=float),
                    np.array([len(rows)]),
                    (),
                    np.array([[k]]),
                    data.T @ data,
                )
            )
    return batches
