"""Batches for a covariance over the occasions.

Each subject is a unit. Subjects who have the same covariance matrix, and were seen on the same occasions, share a
pattern. Their errors are independent copies of one vector, so the likelihood is unchanged by an orthogonal rotation
across those subjects. One is chosen that leaves X in as few replicates as it can; the other subjects then have only y,
and a square root of its sums of products stands in for them.

For example, 500 complete subjects in 2 groups, with 4 occasions and no covariate, become 2 real replicates and 4 more.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symanova import _limits
from symanova._derivation.algebra.spaces import Floats, root
from symanova._design.classes import Codes, numbered
from symanova._inference.likelihood.problem import NO_VARIANCE, PADDING, Batch, Loading
from symanova._inference.likelihood.reduction import DenseColumns, compressed

_MOST_COMPRESSED = 1500
"""The most entries that a subject may have in W. The rotation factors a matrix of that order, and for a larger one it
is judged to cost more than it saves."""
_BYTE_VALUES = 256


class _Pattern(NamedTuple):
    data: Floats
    """W, by occasion, replicate and column."""
    real: int
    """The number of replicates that are like subjects."""
    subjects: int
    seen: NDArray[np.bool_]
    """By occasion."""


def _pattern(data: Floats, seen: NDArray[np.bool_]) -> _Pattern:
    """`data` is W by subject, occasion and column, for subjects who were all seen on the same occasions."""
    subjects, occasions, width = data.shape
    visits = seen.sum()
    # y alone takes a replicate for each visit, so there is little to gain from few subjects.
    if subjects <= 2 * occasions or visits * width > _MOST_COMPRESSED:
        return _Pattern(np.moveaxis(data, 0, 1), real=subjects, subjects=subjects, seen=seen)

    # A subject's rows of X are laid end to end, so that the same rotation serves every occasion.
    present = data[:, seen]
    x = present[..., :-1].reshape(subjects, -1)
    y = present[..., -1]
    gram = x.T @ x
    rows, responses = compressed(gram, x.T @ y, beside=np.full(len(gram), np.diag(gram).max()))
    real = len(rows)
    replicates = np.zeros((occasions, real + visits, width))
    replicates[seen, :real, :-1] = np.moveaxis(rows.reshape(real, visits, width - 1), 0, 1)
    replicates[seen, :, -1] = np.hstack([responses.T, root(y.T @ y - responses.T @ responses)])
    return _Pattern(replicates, real=real, subjects=subjects, seen=seen)


def _subjects_by_pattern(blocks: Codes, seen: NDArray[np.bool_]) -> list[Codes]:
    """`blocks` is by subject, and `seen` by subject and occasion."""
    # Eight occasions are taken at a time, and numbered afresh, so that the keys cannot overflow.
    keys = blocks
    for byte in np.packbits(seen, axis=1).T:
        keys = numbered(keys * _BYTE_VALUES + byte)
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)


def _batch(block: int, patterns: Sequence[_Pattern]) -> Batch:
    """An occasion that was missed is padding. A pattern with fewer replicates than the others gets zeros."""
    occasions, _, width = patterns[0].data.shape
    replicates = max(pattern.data.shape[1] for pattern in patterns)
    data = np.zeros((len(patterns), occasions, replicates, width))
    for k, pattern in enumerate(patterns):
        data[k, :, : pattern.data.shape[1]] = pattern.data
    seen = np.array([pattern.seen for pattern in patterns])
    picks_seen = seen[..., None] * np.eye(occasions)
    return Batch(
        data=data,
        count=np.array([pattern.subjects for pattern in patterns], dtype=float),
        real=np.array([pattern.real for pattern in patterns]),
        loadings=(Loading(block, z=picks_seen[:, :, None], members=np.zeros((0, 0), dtype=np.intp)),),
        variance_places=np.where(seen, NO_VARIANCE, PADDING),
    )


def visit_batches(design: DenseColumns, *, subject: Codes, occasion: Codes, block: Codes) -> list[Batch]:
    """For each row: its subject, its occasion, and the number of the `Block` that is its subject's covariance."""
    subjects = int(subject.max()) + 1
    occasions = int(occasion.max()) + 1
    entries = subjects * occasions * design.width
    _limits.check(entries, _limits.DENSE_ENTRIES, "entries in the model matrix", "Drop fixed interactions.")
    data = np.zeros((subjects, occasions, design.width + 1))
    data[subject, occasion] = np.column_stack([design.dense(design.factored), design.y])
    seen = np.zeros((subjects, occasions), dtype=bool)
    seen[subject, occasion] = True
    block_of_subject = np.empty(subjects, dtype=np.intp)
    block_of_subject[subject] = block

    # The patterns of a batch have one block, and numbers of replicates that round up to the same power of 2.
    alike: dict[tuple[int, int], list[_Pattern]] = defaultdict(list)
    for members in _subjects_by_pattern(block_of_subject, seen):
        pattern = _pattern(data[members], seen[members[0]])
        power = (pattern.data.shape[1] - 1).bit_length()
        alike[int(block_of_subject[members[0]]), power].append(pattern)
    return [_batch(shared_block, patterns) for (shared_block, _), patterns in alike.items()]
