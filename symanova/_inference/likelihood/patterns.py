"""Batches for a covariance over the occasions. Subjects who were seen on the same ones share a pattern."""

from collections import defaultdict
from math import prod

import numpy as np
from numpy.typing import NDArray

from symanova import _limits
from symanova._derivation.algebra.spaces import Floats, root
from symanova._design.classes import Codes, numbered
from symanova._inference.likelihood.problem import Batch, Loading
from symanova._inference.likelihood.reduction import DenseColumns, compressed

_WORTH_COMPRESSING = 1500


def _replicates(data: Floats, seen: NDArray[np.bool_]) -> tuple[Floats, int]:
    """By occasion, replicate and column, with the number of replicates that are real."""
    (count, size, width), own = data.shape, data[:, seen]
    if count <= 2 * size or own[0].size > _WORTH_COMPRESSING:
        return np.moveaxis(data, 0, 1), count
    x, y = own[..., :-1].reshape(count, -1), own[..., -1]
    gram = x.T @ x
    rows, along = compressed(gram, x.T @ y, np.full(len(gram), np.diag(gram).max()))
    found = np.zeros((size, len(rows) + seen.sum(), width))
    found[seen, : len(rows), :-1] = np.moveaxis(rows.reshape(len(rows), seen.sum(), width - 1), 0, 1)
    found[seen, :, -1] = np.hstack([along.T, root(y.T @ y - along.T @ along)])
    return found, len(rows)


def visit_batches(design: DenseColumns, subject: Codes, occasion: Codes, block: Codes) -> list[Batch]:
    """`block` gives the place of each row's covariance matrix."""
    shape, blocks = (int(subject.max()) + 1, int(occasion.max()) + 1), np.empty(subject.max() + 1, dtype=np.intp)
    _limits.check(
        prod(shape) * design.width, _limits.DENSE_ENTRIES, "entries in the model matrix", "Drop fixed interactions."
    )
    data, seen, blocks[subject] = np.zeros((*shape, design.width + 1)), np.zeros(shape, dtype=bool), block
    data[subject, occasion], seen[subject, occasion] = np.column_stack([design.dense(design.whole), design.y]), True
    kind = blocks
    for byte in np.packbits(seen, axis=1).T:
        kind = numbered(kind * 256 + byte)
    order, alike = np.argsort(kind, kind="stable"), defaultdict(list)
    for members in np.split(order, np.flatnonzero(np.diff(kind[order])) + 1):
        rows, real = _replicates(data[members], seen[members[0]])
        alike[int(blocks[members[0]]), (rows.shape[1] - 1).bit_length()].append(
            (rows, real, len(members), seen[members[0]])
        )
    batches = []
    for (place, _), patterns in alike.items():
        every, reals, counts, masks = zip(*patterns, strict=True)
        padded = np.zeros((len(every), shape[1], max(rows.shape[1] for rows in every), design.width + 1))
        for k, rows in enumerate(every):
            padded[k, :, : rows.shape[1]] = rows
        loading = Loading(
            place, (np.array(masks)[..., None] * np.eye(shape[1]))[:, :, None], np.zeros((0, 0), dtype=np.intp)
        )
        batches.append(
            Batch(padded, np.array(counts, dtype=float), np.array(reals), (loading,), np.where(masks, -1, -2))
        )
    return batches
