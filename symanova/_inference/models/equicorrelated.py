"""Fitted growth curves, and tests of any linear hypothesis on their coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from symanova import _limits
from symanova._data.repeated import Series
from symanova._derivation.algebra import exact
from symanova._derivation.algebra.exact import Exact
from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.algebra.statements import Derivation
from symanova._derivation.statistics.curves import Basis, carried, orthogonalized, strata_steps
from symanova._derivation.statistics.pvalues import Method, test_variable
from symanova._derivation.statistics.wald import WaldForm
from symanova._errors import SymanovaError
from symanova._evaluation.engine import Accuracy
from symanova._inference.strata import Strata, WaldTest
from symanova._text import counted, quoted


def in_group(group: str | None) -> str:
    return "" if group is None else f" in group {quoted(group)}"


def against_last(groups: int) -> Exact:
    return np.column_stack([np.eye(groups - 1, dtype=int), -np.ones(groups - 1, dtype=int)])


def basis_for(times: Floats, degree: int | None, group: str | None) -> Basis:
    """Powers of one time up to `degree`, or, if that is None, a constant and the given columns."""
    values = np.array([exact.vector(row) for row in times.tolist()]).reshape(times.shape)
    columns = (
        values[:, :1] ** np.arange(degree + 1).astype(object)
        if degree is not None
        else np.hstack([values[:, :1] ** 0, values])
    )
    basis = orthogonalized(columns) if len(times) else None
    if basis is None:
        raise SymanovaError(
            f"The {counted(len(times), 'time')}{in_group(group)} cannot determine "
            f"{counted(columns.shape[1], 'coefficient')}. "
            "Lower the degree, or drop a column that is constant within subjects or repeats the others."
        )
    return basis


def curve_strata(
    bases: Sequence[Basis], subjects: Sequence[int], squares: Floats, pooled: bool
) -> tuple[Strata, Floats]:
    """The strata, and the matrix that gives their sums of squares from each group's between and within ones."""
    size, times = bases[0].orthogonal.shape[1], [len(basis.orthogonal) for basis in bases]
    if pooled and len(set(times)) > 1:
        raise SymanovaError(
            "The groups have different numbers of times, so their subject means cannot share one variance. "
            "Use --variances unequal."
        )
    df = np.array([(n - 1, n * (t - 1) - size + 1) for n, t in zip(subjects, times, strict=True)], dtype=float).ravel()
    pool = np.tile(np.eye(2), len(bases)) if pooled else np.eye(len(df))
    n = np.concatenate(
        [count * (basis.orthogonal**2).sum(axis=0) for basis, count in zip(bases, subjects, strict=True)]
    )
    of = np.array([(0 if pooled else 2 * group) + (k > 0) for group in range(len(bases)) for k in range(size)])
    return Strata(n, of, pool @ df, pool @ squares), pool


@dataclass(frozen=True)
class CurveFit:
    groups: tuple[str | None, ...]
    bases: tuple[Basis, ...]
    raw: Exact
    """The estimated coefficients, one group after another."""
    strata: Strata
    pooled: bool
    accuracy: Accuracy

    @classmethod
    def of(cls, series: dict[str | None, Series], degree: int | None, pooled: bool, accuracy: Accuracy) -> "CurveFit":
        bases = [basis_for(own.times, degree, group) for group, own in series.items()]
        fix = "Use fewer groups or a lower degree."
        _limits.check(sum(basis.orthogonal.shape[1] for basis in bases), _limits.WALD_ORDER, "coefficients", fix)
        raw, squares = [], []
        for (group, own), basis in zip(series.items(), bases, strict=True):
            if not len(own.responses):
                raise SymanovaError(
                    f"No complete subject is left{in_group(group)}. Remove the group, or mend its rows."
                )
            offset, columns = own.responses[0, 0], basis.orthogonal
            y = own.responses - offset
            fitted = y.mean(axis=0) @ columns / (columns**2).sum(axis=0)
            between = y.mean(axis=1) - fitted[0]
            scale = ((y - fitted[0]) ** 2).sum()
            parts = len(columns) * between @ between, ((y - columns @ fitted - between[:, None]) ** 2).sum()
            squares += [part if part > 1e-26 * scale else 0.0 for part in parts]
            exactly = exact.vector(map(Fraction, fitted))
            exactly[0] += exact.rational(Fraction(offset))
            raw.append(basis.to_raw @ exactly)
        strata, _ = curve_strata(bases, [len(own.responses) for own in series.values()], np.array(squares), pooled)
        for k in np.unique(strata.of):
            if strata.df[k] < 1 or strata.squares[k] <= 0:
                where = "" if pooled else in_group(list(series)[k // 2])
                raise SymanovaError(
                    f"There is no variation {'within' if k % 2 else 'between'} subjects{where} to estimate "
                    "an error from. It takes at least two subjects whose responses differ about the curve."
                )
        return cls(tuple(series), tuple(bases), np.concatenate(raw), strata, pooled, accuracy)

    @cached_property
    def size(self) -> int:
        return len(self.raw) // len(self.groups)

    def rows(self, contrasts: Sequence[Sequence[object]], powers: Sequence[int]) -> Exact:
        """Each contrast of the groups, applied to each of the coefficients in `powers`."""
        return np.kron(
            np.array([exact.vector(c) for c in contrasts]), np.eye(self.size, dtype=int)[list(powers)].astype(object)
        )

    def prepare(
        self, rows: Exact, values: Exact, rank: int | None = None, method: Method = "generalized"
    ) -> tuple[WaldTest, Floats, Floats]:
        """A test of rows @ coefficients = values, the point that it judges, and that point's rate of change."""
        reduced, points = carried(self.bases, rows, np.column_stack([rows @ self.raw - values, values * 0 + 1]))
        return WaldTest(WaldForm.of_matrix(reduced), self.strata, method, rank), points[:, 0], points[:, 1]

    def interval(self, row: Exact, level: float, rank: int | None = None) -> tuple[float, tuple[float, float]]:
        estimate = row @ self.raw
        test, y, unit = self.prepare(row[None], np.array([estimate]), rank)
        error = float(test.wald(unit[:, None], self.strata.squares[:, None])[0] ** -0.5)
        low, high = test.interval(y, unit, self.strata.squares, 1 - level, self.accuracy, (0.0, error))
        return float(estimate), (float(estimate) + low, float(estimate) + high)


def curve_derivation(name: str, form: WaldForm, rank: int, pooled: bool) -> Derivation:
    general = test_variable(name, form.formula, rank)
    return Derivation(general.title, (*strata_steps(pooled), *general.steps), general.expression)
