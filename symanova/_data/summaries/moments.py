"""Counts, means and centred sums of products for each cell, pooled without loss of digits.

Entries with counts n_i, mean vectors m_i and centred sums of products S_i pool to

    n = Σ n_i,    m = Σ n_i m_i / n,    S = Σ S_i + Σ n_i (m_i − m)(m_i − m)′.

An observation is an entry with n_i = 1 and S_i = 0, so this one rule summarizes rows, joins the pieces of a file and
merges cells. Only deviations are ever squared.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symanova import _limits
from symanova._data.columns import Codes, Floats
from symanova._data.levels import name_covariates

_MOST_KEYS = 2**40
"""Past this the keys are renumbered, so that one more factor, of under 2**23 levels, cannot overflow 64 bits."""
_SHORT_KEYS = 2**16
"""NumPy's stable sort of 16-bit keys is a radix sort, which takes linear time."""


@dataclass(frozen=True)
class Moments:
    """The last axis runs over cells."""

    codes: Codes
    """Shape (factors, cells)."""
    n: Floats
    means: Floats
    """Shape (number columns, cells)."""
    products: Floats
    """Shape (number columns, number columns, cells)."""


class SummarizedRows(NamedTuple):
    """Of the complete rows of a table."""

    moments: Moments
    offsets: Floats
    """For each number column, a value in the data from which the means are measured."""


def check_cell_count(count: int, limit: int) -> None:
    fix = "Use fewer factors, or name measurements in covariates."
    _limits.check(count, limit, "cells", fix, advice=[name_covariates()])


def _cell_keys(codes: Codes, entry_count: int) -> tuple[NDArray[np.int64], int]:
    """For each entry, one number whose digits are its codes; and a bound on those numbers."""
    keys = np.zeros(entry_count, dtype=np.int64)
    bound = 1
    for factor_codes in codes:
        if bound > _MOST_KEYS:
            _, keys = np.unique(keys, return_inverse=True)
            bound = int(keys.max()) + 1
        level_count = int(factor_codes.max()) + 1
        keys = keys * level_count + factor_codes
        bound *= level_count
    return keys, bound


def pooled(codes: Codes, means: Floats, n: Floats | None = None, products: Floats | None = None) -> Moments:
    """Pool the entries that share their codes. Without `n` and `products` each entry is one observation.

    The arguments have the shapes of the fields of Moments, with entries in place of cells.
    """
    keys, bound = _cell_keys(codes, entry_count=means.shape[1])
    # Sorting costs little with short keys, and lets reduceat sum in pairs, which keeps more digits than bincount.
    order = np.argsort(keys.astype(np.uint16) if bound <= _SHORT_KEYS else keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    check_cell_count(len(starts), _limits.SUMMARIES)
    lengths = np.diff(starts, append=len(keys))
    weights = None if n is None else n[order]

    def weighted_sums(x: Floats) -> Floats:
        return np.add.reduceat(x if weights is None else x * weights, starts, axis=-1)

    counts = lengths.astype(float) if weights is None else np.add.reduceat(weights, starts)
    deviations = means.take(order, axis=1)
    # Measuring from the cell's first value makes a cell with no spread come out as exactly zero.
    first_values = deviations[:, starts]
    deviations -= np.repeat(first_values, lengths, axis=1)
    mean_deviations = weighted_sums(deviations) / counts
    deviations -= np.repeat(mean_deviations, lengths, axis=1)
    pooled_products = weighted_sums(deviations[:, None] * deviations[None])
    if products is not None:
        pooled_products += np.add.reduceat(products[..., order], starts, axis=-1)
    return Moments(
        codes=codes[:, order[starts]], n=counts, means=first_values + mean_deviations, products=pooled_products
    )


def merged(first: Moments, second: Moments) -> Moments:
    return pooled(
        codes=np.concatenate([first.codes, second.codes], axis=-1),
        means=np.concatenate([first.means, second.means], axis=-1),
        n=np.concatenate([first.n, second.n]),
        products=np.concatenate([first.products, second.products], axis=-1),
    )
