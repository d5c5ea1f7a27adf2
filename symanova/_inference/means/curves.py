"""Growth curves as a mean model, and the way from a statement about their coefficients to any model's estimates.

If every subject of a group has the same times, and errors are equally correlated within a subject, then the group's
coefficients on an orthogonal basis are independent (Lin and Lee, 2003). The constant's variance is estimated by the
sum of squares between subjects, and that of every other coefficient by the one within them.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from symanova import _limits
from symanova._data.trajectories import Trajectories
from symanova._derivation.algebra import exact
from symanova._derivation.algebra.exact import Exact
from symanova._derivation.algebra.spaces import Floats, Projector
from symanova._derivation.statistics.curves import Basis, on_basis
from symanova._errors import SymanovaError
from symanova._inference.means.bases import CurveShape, basis_for
from symanova._inference.means.covariates import CovariateMeanModel
from symanova._inference.means.model import ROUNDING_SQUARED, CellMeanModel, MeanModel
from symanova._inference.wald.strata import Strata
from symanova._notes import USERS_CHOICE, Advice

EQUAL_CURVES = "Equal curves"
"""The name of the hypothesis that all the groups share every coefficient."""


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Carries statements about the groups' raw coefficients to the estimates of a model."""

    groups: tuple[str | None, ...]
    bases: tuple[Basis, ...]
    offsets: tuple[float, ...]
    """What was taken off each group's responses."""
    carry: Floats | None = None
    """Gives the coefficients on the bases from the estimates, where those are not the same."""

    @property
    def size(self) -> int:
        """The number of coefficients in one curve."""
        return len(self.bases[0].to_raw)

    def rows(self, contrasts: Iterable[Iterable[object]], powers: Iterable[int]) -> Exact:
        """Each contrast of the groups, applied to each of the raw coefficients in `powers`."""
        of_groups = np.array([exact.vector(contrast) for contrast in contrasts])
        of_powers = np.eye(self.size, dtype=int)[list(powers)].astype(object)
        return np.kron(of_groups, of_powers)

    def shift(self, rows: Exact) -> Exact:
        """What the offsets, which are part of the intercepts, add to functions of the raw coefficients."""
        return rows[:, :: self.size] @ exact.vector(map(Fraction, self.offsets))

    def lift(self, rows: Exact) -> Floats:
        """Functions of the raw coefficients, on the estimates."""
        return self._carried(on_basis(self.bases, rows).astype(float))

    def restate(self, rows: Exact, values: Exact) -> tuple[Floats, Floats]:
        """rows @ coefficients = values, as well-conditioned rows on the estimates and their target."""
        system = np.column_stack([on_basis(self.bases, rows), values - self.shift(rows)])
        reduced = exact.echelon(system)[0].astype(float)
        return self._carried(reduced[:, :-1]), reduced[:, -1]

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
    def of(cls, groups: Mapping[str | None, Trajectories], degree: int | None) -> "Curves":
        bases = [basis_for(group.times, degree, name) for name, group in groups.items()]
        count = sum(basis.orthogonal.shape[1] for basis in bases)
        _limits.check(
            count,
            _limits.WALD_ORDER,
            "coefficients",
            "Use fewer groups or a lower degree.",
            [Advice(give={"degree": USERS_CHOICE})],
        )
        offsets = tuple(group.responses[0, 0] for group in groups.values())
        estimates = []
        squares = []
        for group, basis, offset in zip(groups.values(), bases, offsets, strict=True):
            y = group.responses - offset
            coefficients = on_columns(y.mean(axis=0), basis)
            estimates.append(coefficients)
            squares += _between_and_within(y, basis.orthogonal, coefficients)
        subjects = tuple(group.count for group in groups.values())
        return cls(tuple(groups), tuple(bases), subjects, np.concatenate(estimates), np.array(squares), offsets)

    @property
    def size(self) -> int:
        """The number of coefficients in one curve."""
        return len(self.y) // len(self.groups)

    @property
    def n(self) -> Floats:
        lengths = [(basis.orthogonal**2).sum(axis=0) for basis in self.bases]
        return np.concatenate([count * length for count, length in zip(self.subjects, lengths, strict=True)])

    @property
    def strata(self) -> Strata:
        """Two for each group: between subjects for its constant, and within them for its other coefficients."""
        df = []
        stratum_of = []
        for group, (basis, count) in enumerate(zip(self.bases, self.subjects, strict=True)):
            times = len(basis.orthogonal)
            df += [count - 1, count * (times - 1) - (self.size - 1)]
            stratum_of += [2 * group] + [2 * group + 1] * (self.size - 1)
        return Strata(self.n, np.array(stratum_of), np.array(df, dtype=float), self.squares)

    def projector(self, weights: Floats) -> Projector:
        """The model leaves every coefficient free."""
        return Projector(weights, ((1, np.arange(len(weights))),))


def on_columns(means: Floats, basis: Basis) -> Floats:
    """The least-squares coefficients of a mean at each time."""
    return means @ basis.orthogonal / (basis.orthogonal**2).sum(axis=0)


def _between_and_within(y: Floats, columns: Floats, coefficients: Floats) -> list[float]:
    """The two sums of squares of a group whose responses `y` have a row for each subject."""
    subject_effects = y.mean(axis=1) - coefficients[0]
    between = len(columns) * subject_effects @ subject_effects
    within = ((y - columns @ coefficients - subject_effects[:, None]) ** 2).sum()
    rounding = ROUNDING_SQUARED * ((y - coefficients[0]) ** 2).sum()
    return [square if square > rounding else 0.0 for square in (between, within)]


def coefficients_of(mean_model: MeanModel, shape: CurveShape) -> Coefficients:
    """For `Curves`, or for the model with covariates that `load` makes of growth data."""
    if isinstance(mean_model, Curves):
        return Coefficients(mean_model.groups, mean_model.bases, mean_model.offsets)
    assert isinstance(mean_model, CellMeanModel) and shape.basis is not None
    count = len(shape.trajectories)
    carry = np.eye(count)
    if isinstance(mean_model, CovariateMeanModel):
        slopes = (None, *mean_model.covariates)
        rows = [mean_model.model.lift(group, mean_model.at, slope) for group in carry for slope in slopes]
        if any(row is None for row in rows):
            raise SymanovaError(
                "A group's times are too close together to determine its curve. Lower the degree.",
                advice=[Advice(give={"degree": USERS_CHOICE})],
            )
        carry = np.array(rows)
    return Coefficients(tuple(shape.trajectories), (shape.basis,) * count, (mean_model.offset,) * count, carry)
