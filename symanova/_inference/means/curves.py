"""Repeated measures reduced to the coefficients of each group's curve."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from flint import fmpq_poly

from symanova import _limits
from symanova._data.cells import Cells
from symanova._data.columns import Rows
from symanova._data.repeated import Series
from symanova._derivation.algebra import exact
from symanova._derivation.algebra.exact import Exact
from symanova._derivation.algebra.spaces import Floats, Projector
from symanova._derivation.statistics.curves import Basis, on_basis, orthogonalized
from symanova._design.formula import Formula
from symanova._design.structure import Structure
from symanova._errors import SymanovaError
from symanova._inference.loading.observed import Observed
from symanova._inference.loading.subjects import Visits
from symanova._inference.means.covariates import CovariateMeanModel
from symanova._inference.means.model import CellMeanModel, MeanModel
from symanova._inference.wald.strata import Strata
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
class Coefficients:
    """Carries statements about the groups' raw coefficients to the estimates of a model."""

    groups: tuple[str | None, ...]
    bases: tuple[Basis, ...]
    offsets: tuple[float, ...]
    carry: Floats | None = None
    """Gives the coefficients on the bases from the estimates, where those are not the same."""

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
        return self._carried(on_basis(self.bases, rows).astype(float))

    def restate(self, rows: Exact, values: Exact) -> tuple[Floats, Floats]:
        """rows @ coefficients = values, as well-conditioned rows on the estimates and their target."""
        reduced = exact.echelon(np.column_stack([on_basis(self.bases, rows), values - self.shift(rows)]))[0].astype(
            float
        )
        return self._carried(reduced[:, :-1]), reduced[:, -1]

    @property
    def size(self) -> int:
        return len(self.bases[0].to_raw)

    def _carried(self, rows: Floats) -> Floats:
        return rows if self.carry is None else rows @ self.carry


@dataclass(frozen=True, eq=False)
class Curves(MeanModel):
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
        for group in (group for group, own in series.items() if not own.count):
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
    def coefficients(self) -> Coefficients:
        return Coefficients(self.groups, self.bases, self.offsets)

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


def _standard_columns(times: Floats, degree: int | None) -> Basis:
    """Legendre polynomials over the range of the times, or the user's columns brought to a like range."""
    middle, half = (
        (times.max(axis=0) + times.min(axis=0)) / 2,
        np.where(np.ptp(times, axis=0) > 0, np.ptp(times, axis=0) / 2, 1.0),
    )
    scaled, centres, halves = (times - middle) / half, exact.vector(middle.tolist()), exact.vector(half.tolist())
    if degree is None:
        to_raw = np.diag([exact.rational(1), *(1 / halves)])
        to_raw[0, 1:] = -centres / halves
        return Basis(np.column_stack([np.ones(len(times)), scaled]), to_raw)
    line = fmpq_poly([-centres[0] / halves[0], 1 / halves[0]])
    to_raw = np.array(
        [[fmpq_poly.legendre_p(k)(line)[i] for k in range(degree + 1)] for i in range(degree + 1)], dtype=object
    )
    return Basis(np.polynomial.legendre.legvander(scaled[:, 0], degree), to_raw)


def as_observed(
    formula: Formula, series: Mapping[str | None, Series], degree: int | None, labels: Sequence[str]
) -> tuple[Observed, Basis]:
    """As a model with covariates, which REML can fit. `labels` name the subject and perhaps the group."""
    for name, own in series.items():
        basis_for(
            own.times[np.unique(np.linspace(0, len(own.times) - 1, 200).astype(int))] if own.count else own.times[:0],
            degree,
            name,
        )
    parts, group = list(series.values()), tuple(labels[1:]) if len(series) > 1 else ()
    times, occasions = np.unique(np.vstack([own.times[own.occasions] for own in parts]), axis=0, return_inverse=True)
    basis, y = _standard_columns(times, degree), np.concatenate([own.y for own in parts])
    starts = np.cumsum([0, *(own.count for own in parts)])
    codes = {
        labels[0]: np.concatenate([own.subjects + start for own, start in zip(parts, starts, strict=False)]),
        formula.variables[0]: occasions.ravel(),
    }
    levels = {labels[0]: list(map(str, range(starts[-1]))), formula.variables[0]: [f"{t:.15g}" for t in times[:, 0]]}
    if group:
        codes, levels = (
            {group[0]: np.repeat(np.arange(len(parts)), [len(own.y) for own in parts]), **codes},
            {group[0]: list(map(str, series)), **levels},
        )
    columns = tuple(f"(column {k})" for k in range(1, len(basis.to_raw)))
    means, size = np.column_stack([y - y[0], basis.orthogonal[occasions.ravel(), 1:]]), 1 + len(columns)
    offsets, ones = np.append(y[0], np.zeros(len(columns))), np.ones(len(y), dtype=np.intp)
    rows = Rows(np.array(list(codes.values())), (means + offsets).T, np.concatenate([own.numbers for own in parts]))
    cells = Cells(rows.codes, levels, ones, means, offsets, np.zeros((len(y), size, size)), (), rows)
    terms = tuple(filter(None, [group, *((*group, column) for column in columns)]))
    model = replace(formula, variables=(*group, *columns), terms=terms)
    visits = Visits((labels[0],), formula.variables[:1], group, formula.variables[:1])
    origin = dict.fromkeys(columns, 0.0)
    return Observed(model, Structure.of(model), cells, columns, points=(origin, origin), visits=visits), basis


def coefficients_of(mean_model: CellMeanModel, groups: tuple[str | None, ...], basis: Basis) -> Coefficients:
    """For the sample of `as_observed`."""
    units = np.eye(len(groups))
    if isinstance(mean_model, CovariateMeanModel):
        lifted = [
            mean_model.model.lift(unit, mean_model.at, slope)
            for unit in units
            for slope in (None, *mean_model.covariates)
        ]
        if any(row is None for row in lifted):
            raise SymanovaError("A group's times are too close together to determine its curve. Lower the degree.")
        units = np.array(lifted)
    return Coefficients(groups, (basis,) * len(groups), (mean_model.offset,) * len(groups), units)
