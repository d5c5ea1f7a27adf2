"""Reduce rows with independent residuals to batches, once, so that no step of a fit touches them.

The likelihood is unchanged by an orthogonal rotation of rows that have the same residual variance. That is used twice.

1. The units are the classes of whichever random term leaves least work. A *piece* is the rows of one unit that share a
   residual variance. Let Z be the columns, on a piece, of the terms that the units hold, and let Z'Z = U S^2 U', with
   only the eigenvalues that are not 0. The rows S^-1 U'Z' W then carry all the piece's random effects, with the
   loadings S U'.
2. What is orthogonal to those rows is *plain*: it has only its residual variance. So for each residual variance, only
   the number of plain rows and their sums of products matter. A Cholesky factor of those sums stands in for them.

For example, 1,000 subjects with 20 rows each and a random intercept and slope become 1,000 patterns of 2 rows, and no
more plain rows than W has columns.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import lapack, solve_triangular

from symanova import _limits
from symanova._derivation.algebra.spaces import Floats
from symanova._design.classes import Codes, numbered, places_within
from symanova._inference.likelihood.problem import PADDING, Batch, Loading
from symanova._notes import USERS_CHOICE, Advice

# Rough weights for the work of one step. They only choose the units, so they affect speed and not the answer.
_DENSE_WORK = 8
"""For each operation in a product of the dense columns."""
_BLOCK_WORK = 30
"""For each operation on a unit's block. Stacks of small matrices run slower than one large one."""
_ROW_WORK = 3000
"""The overhead of each row of a unit."""

_PADDING_FACTOR = 3
_PADDING_ALLOWANCE = 10_000
"""All units go in one batch if its blocks then have no more than this multiple of their own entries, plus this many.
That trades arithmetic on padding against the overhead of further batches."""

_ROUNDING_IN_SQUARES = 1e-13
"""An eigenvalue or a difference of sums of squares is 0 below this part of the largest: three of its 16 digits."""
_ROUNDING_IN_PIVOTS = 1e-12
"""The same for a Cholesky pivot, which also has the errors of the pivots before it."""
_ROUNDING_IN_RESIDUALS = 1e-24
"""Residuals that are taken before they are squared are 0 below 1e-12 of the data, and this is the square of that."""

_FEWER_COLUMNS = "Drop a crossed random term, or fixed interactions."


class Columns(NamedTuple):
    """A random term on the rows."""

    classes: Codes
    values: Floats
    """By row and effect."""

    @property
    def effects(self) -> int:
        return int(self.values.shape[1])

    @property
    def width(self) -> int:
        return (int(self.classes.max()) + 1) * self.effects

    def matrix(self, starts: Codes | None = None, width: int | None = None) -> sparse.csr_array:
        """Each row's values begin at its column in `starts`. By default the columns run by class, and then effect."""
        rows = len(self.values)
        if starts is None:
            starts = self.classes * self.effects
        places = starts[:, None] + np.arange(self.effects)
        entries = (self.values.ravel(), places.ravel(), np.arange(rows + 1) * self.effects)
        return sparse.csr_array(entries, shape=(rows, width or self.width))


@dataclass(frozen=True)
class DenseColumns:
    """W = [Z X y], kept sparse until its rows have been reduced. X is `embedding` times `basis`."""

    crossed: Sequence[Columns]
    embedding: sparse.csr_array
    basis: Floats
    y: Floats

    @cached_property
    def factored(self) -> sparse.csr_array:
        """[Z embedding]."""
        return sparse.hstack([*(term.matrix() for term in self.crossed), self.embedding], format="csr")

    @cached_property
    def _z_width(self) -> int:
        return sum(term.width for term in self.crossed)

    @property
    def width(self) -> int:
        """Of [Z X]."""
        return self._z_width + int(self.basis.shape[1])

    def dense(self, rows: sparse.csr_array) -> Floats:
        """From combinations of the rows of `factored` to those of [Z X]."""
        _limits.check(rows.shape[0] * self.width, _limits.DENSE_ENTRIES, "entries in the model matrix", _FEWER_COLUMNS)
        return np.hstack([rows[:, : self._z_width].toarray(), rows[:, self._z_width :] @ self.basis])

    def gram(self, chosen: NDArray[np.bool_]) -> Floats:
        """[Z X]'[Z X] over the chosen rows."""
        rows = self.factored if chosen.all() else self.factored[chosen]
        half = self.dense(sparse.csr_array(rows.T @ rows))
        return np.vstack([half[: self._z_width], self.basis.T @ half[self._z_width :]])


def _owners(inner: Codes, outer: Codes) -> Codes:
    """The class of `outer` that each class of `inner` lies in, given that it lies in one."""
    owners = np.empty(inner.max() + 1, dtype=np.intp)
    owners[inner] = outer
    return owners


def _lies_within(inner: Codes, outer: Codes) -> bool:
    return bool((_owners(inner, outer)[inner] == outer).all())


class Units(NamedTuple):
    classes: Codes
    """The unit of each row."""
    held: dict[int, Columns]
    """The terms that lie within the units, by the number of their block."""


def choose_units(terms: Sequence[Columns], *, fixed: int, variances: int) -> Units | None:
    """The classes of one of the terms, or None if it is least work to treat all the terms as crossed.

    `fixed` counts the columns of X, and `variances` the residual variances.
    """

    def work(units: Units | None) -> float:
        held = units.held if units else {}
        width = fixed + 1.0 + sum(term.width for i, term in enumerate(terms) if i not in held)
        on_equations = _DENSE_WORK * width**3
        if units is None:
            return on_equations
        # The largest unit is taken for all, since the others may be padded to its size.
        effects = sum(np.bincount(_owners(term.classes, units.classes)).max() * term.effects for term in held.values())
        rows = min(effects * variances, np.bincount(units.classes).max())
        on_each_unit = _DENSE_WORK * rows * width**2 + _BLOCK_WORK * max(rows, effects) ** 3 + _ROW_WORK * rows
        return on_equations + (units.classes.max() + 1.0) * on_each_unit

    candidates: list[Units | None] = []
    for outer in terms:
        held = {i: term for i, term in enumerate(terms) if _lies_within(term.classes, outer.classes)}
        candidates.append(Units(outer.classes, held))
    return min([*candidates, None], key=work)


class Compressed(NamedTuple):
    rows: Floats
    """R."""
    responses: Floats
    """t, with a row for each of R."""


def compressed(gram: Floats, sums: Floats, *, beside: Floats) -> Compressed:
    """As few rows R as have R'R = gram, and t with R't = sums, by Cholesky's method with pivoting.

    `beside` has a sum of squares for each column of `gram`. What is tiny beside that is rounding.
    """
    scale = np.where(beside > 0, np.sqrt(beside), 1.0)
    scaled = gram / scale / scale[:, None]
    factor, pivots, rank, _ = lapack.dpstrf(scaled, tol=_ROUNDING_IN_PIVOTS)
    order = pivots - 1
    # LAPACK takes a positive first pivot however small it is.
    if not np.diag(scaled).max() > _ROUNDING_IN_PIVOTS:
        return Compressed(np.zeros((0, len(gram))), sums[:0])
    rows = np.zeros((rank, len(gram)))
    rows[:, order] = np.triu(factor[:rank])
    scaled_sums = (sums / scale[:, None])[order[:rank]]
    return Compressed(rows * scale, solve_triangular(factor[:rank, :rank], scaled_sums, trans="T"))


class _HeldTerm(NamedTuple):
    """Where a term stands among the columns of the effects that a unit holds."""

    term: Columns
    unit_of_class: Codes
    place_of_class: Codes
    """Among the classes of its unit."""
    span: slice
    """It has room for the unit with most classes."""


def _side_by_side(units: Units) -> dict[int, _HeldTerm]:
    held = {}
    start = 0
    for i, term in units.held.items():
        unit_of_class = _owners(term.classes, units.classes)
        place_of_class = places_within(unit_of_class)
        stop = start + (place_of_class.max() + 1) * term.effects
        held[i] = _HeldTerm(term, unit_of_class, place_of_class, slice(start, stop))
        start = stop
    return held


class _Rotated(NamedTuple):
    """The rows that carry the effects which the units hold."""

    data: Floats
    """By row and column of W."""
    loadings: Floats
    """By row and column of the unit's effects."""
    units: Codes
    variance_places: Codes
    y_left: Floats
    """On the original rows: the part of y that is orthogonal to these."""


def _rotated(design: DenseColumns, units: Codes, held: Mapping[int, _HeldTerm], variance_places: Codes) -> _Rotated:
    """Step 1 of the module's docstring, for all the pieces at once."""
    piece_of_row = numbered(units * (variance_places.max() + 1) + variance_places)
    pieces = int(piece_of_row.max()) + 1
    size = max(term.span.stop for term in held.values())
    _limits.check(
        pieces * size**2, _limits.DENSE_ENTRIES, "entries in the blocks of the covariance", "Drop a random term."
    )

    # Each piece has `size` columns of its own in z, so that z'z is block diagonal.
    parts = []
    for term, _, place_of_class, span in held.values():
        starts = piece_of_row * size + span.start + place_of_class[term.classes] * term.effects
        parts.append(term.matrix(starts, pieces * size))
    z = reduce(add, parts)
    entries = (z.T @ z).tocoo()
    grams = np.zeros((pieces * size, size))
    grams[entries.row, entries.col % size] = entries.data

    # Each eigenvalue that is not 0 gives a new row.
    eigenvalues, vectors = np.linalg.eigh(grams.reshape(pieces, size, size))
    piece, axis = np.nonzero(eigenvalues > _ROUNDING_IN_SQUARES * eigenvalues[:, -1:])
    s = np.sqrt(eigenvalues[piece, axis])[:, None]
    u = vectors[piece, :, axis]
    turn = Columns(piece, u / s).matrix(width=pieces * size)
    y = turn @ (z.T @ design.y)
    return _Rotated(
        data=np.column_stack([design.dense(sparse.csr_array(turn @ (z.T @ design.factored))), y]),
        loadings=s * u,
        units=_owners(piece_of_row, units)[piece],
        variance_places=_owners(piece_of_row, variance_places)[piece],
        y_left=design.y - z @ (turn.T @ y),
    )


def _size_groups(heights: Codes) -> list[NDArray[np.bool_]]:
    """Which units go in each batch, given their numbers of rows: all together, or else by powers of 2."""
    has_rows = heights > 0
    if len(heights) * heights.max() ** 2 <= _PADDING_FACTOR * (heights**2).sum() + _PADDING_ALLOWANCE:
        return [has_rows]
    powers = np.ceil(np.log2(np.maximum(heights, 1)))
    return [has_rows & (powers == power) for power in np.unique(powers[has_rows])]


def _unit_batches(rotated: _Rotated, held: Mapping[int, _HeldTerm], units: int) -> list[Batch]:
    """Each unit is a pattern with one replicate."""
    heights = np.bincount(rotated.units, minlength=units)
    place_in_unit = places_within(rotated.units)
    batches = []
    for chosen in _size_groups(heights):
        shape = (int(chosen.sum()), int(heights[chosen].max()))
        rows = chosen[rotated.units]
        pattern = (np.cumsum(chosen) - 1)[rotated.units[rows]]
        row = place_in_unit[rows]

        data = np.zeros((*shape, 1, rotated.data.shape[1]))
        data[pattern, row, 0] = rotated.data[rows]
        variance_places = np.full(shape, PADDING)
        variance_places[pattern, row] = rotated.variance_places[rows]
        all_loadings = np.zeros((*shape, rotated.loadings.shape[1]))
        all_loadings[pattern, row] = rotated.loadings[rows]

        loadings = []
        for i, (term, unit_of_class, place_of_class, span) in held.items():
            members = np.full((units, place_of_class.max() + 1), -1)
            members[unit_of_class, place_of_class] = np.arange(len(place_of_class))
            z = all_loadings[..., span].reshape(*shape, -1, term.effects).copy()
            loadings.append(Loading(i, z, members[chosen]))
        batches.append(
            Batch(
                data=data,
                count=np.ones(len(data)),
                real=np.ones(len(data), dtype=np.intp),
                loadings=tuple(loadings),
                variance_places=variance_places,
            )
        )
    return batches


class PureError(NamedTuple):
    """Observations that no row stands for, since no column of [Z X] or of a random term meets them."""

    df: float
    squares: float


def _plain_batch(
    design: DenseColumns, rotated: _Rotated, chosen: NDArray[np.bool_], *, place: int, pure: PureError
) -> Batch | None:
    """Step 2, for the `chosen` rows, whose residual variance is at `place`. None if no plain row is left."""
    taken = rotated.data[rotated.variance_places == place, :-1]
    count = chosen.sum() - len(taken) + pure.df
    if not count:
        return None
    y = rotated.y_left
    gram = design.gram(chosen)
    sums = design.dense(sparse.csr_array((design.factored.T @ (y * chosen))[None])).T
    rows, responses = compressed(gram - taken.T @ taken, sums, beside=np.diag(gram))

    # One last row holds the squares of y that no column accounts for. An exact fit must give exactly 0 there.
    total = y[chosen] @ y[chosen]
    lack_of_fit = total - (responses**2).sum()
    rounding = max(_ROUNDING_IN_SQUARES * total, _ROUNDING_IN_RESIDUALS * (design.y[chosen] ** 2).sum())
    squares = pure.squares
    if count > len(rows) and lack_of_fit > rounding:
        squares += lack_of_fit
    data = np.block([[rows, responses], [np.zeros(design.width), np.sqrt(squares)]])
    return Batch(
        data=data[None, None],
        count=np.array([count], dtype=float),
        real=np.array([len(rows)]),
        loadings=(),
        variance_places=np.array([[place]]),
        products=data.T @ data,
    )


def _check_size_of_plain_rows(design: DenseColumns, variances: int) -> None:
    entries_of_each = design.width**2
    if entries_of_each > _limits.DENSE_ENTRIES:
        fix = _FEWER_COLUMNS
        advice = []
    else:
        fix = "Use fewer classes of residual variance."
        advice = [Advice(give={"variance_by": USERS_CHOICE})]
    what = "entries in the blocks of the covariance"
    _limits.check(variances * entries_of_each, _limits.DENSE_ENTRIES, what, fix, advice=advice)


def independent_batches(
    design: DenseColumns, units: Units | None, variance_places: Codes, pure: Mapping[int, PureError]
) -> list[Batch]:
    """`variance_places` gives the place in theta of each row's residual variance, and `pure` goes by those places."""
    if units is None:
        none = variance_places[:0]
        rotated = _Rotated(
            data=np.empty((0, design.width + 1)),
            loadings=np.empty((0, 0)),
            units=none,
            variance_places=none,
            y_left=design.y,
        )
        batches = []
    else:
        held = _side_by_side(units)
        rotated = _rotated(design, units.classes, held, variance_places)
        batches = _unit_batches(rotated, held, units.classes.max() + 1)
    _check_size_of_plain_rows(design, variances=len(pure))
    for place, pure_error in pure.items():
        batch = _plain_batch(design, rotated, variance_places == place, place=place, pure=pure_error)
        if batch is not None:
            batches.append(batch)
    return batches
