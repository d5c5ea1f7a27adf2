"""Counts, means and centred sums of products for each cell, pooled without loss of digits."""

from dataclasses import dataclass

import numpy as np

from symanova import _limits
from symanova._data.columns import Codes, Floats


@dataclass(frozen=True)
class Moments:
    """The last axis runs over cells."""

    codes: Codes
    n: Floats
    means: Floats
    products: Floats


def pooled(codes: Codes, means: Floats, n: Floats | None = None, products: Floats | None = None) -> Moments:
    """Pool the entries that share their codes. Without `n` and `products` each entry is one observation."""
    key, size = np.zeros(means.shape[1], dtype=np.int64), 1
    for column in codes:
        if size > 2**40:
            key = np.unique(key, return_inverse=True)[1]
            size = int(key.max()) + 1
        key = key * (int(column.max()) + 1) + column
        size *= int(column.max()) + 1
    # Sorting costs little with short keys, and lets reduceat sum in pairs, which keeps more digits than bincount.
    order = np.argsort(key.astype(np.uint16) if size <= 2**16 else key, kind="stable")
    starts = np.flatnonzero(np.diff(key[order], prepend=-1))
    _limits.check(len(starts), _limits.SUMMARIES, "cells", "Use fewer factors, or name measurements in covariates.")
    lengths = np.diff(starts, append=len(key))
    weights = None if n is None else n[order]

    def total(x: Floats) -> Floats:
        return np.add.reduceat(x if weights is None else x * weights, starts, axis=-1)

    counts = lengths.astype(float) if weights is None else np.add.reduceat(weights, starts)
    values = means.take(order, axis=1)
    first = values[:, starts]
    # Measuring from the cell's first value makes a cell with no spread come out as exactly zero.
    values -= np.repeat(first, lengths, axis=1)
    centres = total(values) / counts
    values -= np.repeat(centres, lengths, axis=1)
    sums = total(values[:, None] * values[None])
    if products is not None:
        sums += np.add.reduceat(products[..., order], starts, axis=-1)
    return Moments(codes[:, order[starts]], counts, first + centres, sums)


def merged(first: Moments, second: Moments) -> Moments:
    parts = ("codes", "means", "n", "products")
    return pooled(*(np.concatenate([getattr(first, part), getattr(second, part)], axis=-1) for part in parts))
