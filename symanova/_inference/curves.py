"""Repeated measures reduced to the coefficients of each group's curve."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from symanova import _limits
from symanova._data.repeated import Series
from symanova._derivation.algebra import exact
from symanova._derivation.algebra.exact import Exact
from symanova._derivation.algebra.spaces import Floats, Projector
from symanova._derivation.statistics.curves import Basis, on_basis, orthogonalized
from symanova._errors import SymanovaError
from symanova._inference.sample import Estimates
from symanova._inference.strata import Strata
from symanova._text import counted, quoted


def in_group(group: str | None) -> str:
    return "" if group is None else f" in group {quoted(group)}"


def against_last(groups: int) -> Exact:
    return np.column_stack([np.eye(groups - 1, dtype=int), -np.ones(groups - 1, dtype=int)])


def basis_for(times: Floats, degree: int | None, group: str | None) -> Basis:
    """Powers of one time up to `degree`, or, if that is None, a constant and the given columns."""
    values = np.array([exact.vector(row) for row in times.tolist()]).reshape(times.shape)
    powers = values[:, :1] ** np.arange((degree or 0) + 1).astype(object)
    columns = powers if degree is not None else np.hstack([powers, values])
    basis = orthogonalized(columns) if len(times) else None
    if basis is None:
        raise SymanovaError(
            f"The {counted(len(times), 'time')}{in_group(group)} cannot determine "
            f"{counted(columns.shape[1], 'coefficient')}. "
            "Lower the degree, or drop a column that is constant within subjects or repeats the others."
        )
    return basis


@dataclass(frozen=True, eq=False)
class Curves(Estimates):
    """The estimates are the coefficients of each group's orthogonal columns, one group after another."""

    groups: tuple[str | None, ...]
    bases: tuple[Basis, ...]
    subjects: tuple[int, ...]
    y: Floats
    squares: Floats
    """Each group's sums of squares between subjects and within them."""
    offsets: tuple[float, ...]

    @classmethod
    def of(cls, series: Mapping[str | None, Series], degree: int | None) -> "Curves":
        bases = [basis_for(own.times, degree, group) for group, own in series.items()]
        fix = "Use fewer groups or a lower degree."
        _limits.check(sum(basis.orthogonal.shape[1] for basis in bases), _limits.WALD_ORDER, "coefficients", fix)
        for group in (group for group, own in series.items() if not len(own.responses)):
            raise SymanovaError(f"No complete subject is left{in_group(group)}. Remove the group, or mend its rows.")
        estimates, squares, offsets = [], [], tuple(own.responses[0, 0] for own in series.values())
        for own, basis, offset in zip(series.values(), bases, offsets, strict=True):
            y, columns = own.responses - offset, basis.orthogonal
            estimates.append(fitted := y.mean(axis=0) @ columns / (columns**2).sum(axis=0))
            between, scale = y.mean(axis=1) - fitted[0], ((y - fitted[0]) ** 2).sum()
            parts = len(columns) * between @ between, ((y - columns @ fitted - between[:, None]) ** 2).sum()
            squares += [part if part > 1e-26 * scale else 0.0 for part in parts]
        subjects = tuple(len(own.responses) for own in series.values())
        return cls(tuple(series), tuple(bases), subjects, np.concatenate(estimates), np.array(squares), offsets)

    @property
    def size(self) -> int:
        return len(self.y) // len(self.groups)

    @property
    def n(self) -> Floats:
        return np.concatenate(
            [n * (b.orthogonal**2).sum(axis=0) for b, n in zip(self.bases, self.subjects, strict=True)]
        )

    @property
    def strata(self) -> Strata:
        df = [
            (n - 1, n * (len(b.orthogonal) - 1) - self.size + 1) for b, n in zip(self.bases, self.subjects, strict=True)
        ]
        of = np.array([2 * group + (k > 0) for group in range(len(self.groups)) for k in range(self.size)])
        return Strata(self.n, of, np.array(df, dtype=float).ravel(), self.squares)

    def projector(self, weights: Floats) -> Projector:
        return Projector(weights, ((1, np.arange(len(weights))),))

    def rows(self, contrasts: Iterable[Iterable[object]], powers: Iterable[int]) -> Exact:
        """Each contrast of the groups, applied to each of the raw coefficients in `powers`."""
        return np.kron(
            np.array([exact.vector(c) for c in contrasts]), np.eye(self.size, dtype=int)[list(powers)].astype(object)
        )

    def shift(self, rows: Exact) -> Exact:
        """What the offsets add to functions of the raw coefficients."""
        return rows[:, :: self.size] @ exact.vector(map(Fraction, self.offsets))

    def lift(self, rows: Exact) -> Floats:
        """Functions of the raw coefficients, on the estimates."""
        return on_basis(self.bases, rows).astype(float)

    def restate(self, rows: Exact, values: Exact) -> tuple[Floats, Floats]:
        """rows @ coefficients = values, as well-conditioned rows on the estimates and their target."""
        reduced = exact.echelon(np.column_stack([on_basis(self.bases, rows), values - self.shift(rows)]))[0].astype(
            float
        )
        return reduced[:, :-1], reduced[:, -1]
