"""The columns of a growth curve.

Raw powers of time are nearly collinear, so curves are fitted on a better-conditioned basis of the same span. Each
basis keeps the exact matrix `to_raw`, which carries its coefficients back to the raw ones that users ask about.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from flint import fmpq_poly

from symanova._data.trajectories import Trajectories
from symanova._derivation.algebra import exact
from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.statistics.curves import Basis, orthogonalized
from symanova._errors import SymanovaError
from symanova._notes import USERS_CHOICE, Advice
from symanova._text import counted, quoted


@dataclass(frozen=True)
class CurveShape:
    degree: int | None
    """None where the curve is a sum of the user's own columns."""
    names: tuple[str, ...]
    """Of the coefficients, the intercept first."""
    group: str | None
    """The column that names the groups."""
    trajectories: Mapping[str | None, Trajectories] = field(default_factory=dict)
    """By group. A plan has none."""
    basis: Basis | None = None
    """The one that the covariates of `Observed` are the columns of. A plan has none."""


def in_group(group: str | None) -> str:
    return "" if group is None else f" in group {quoted(group)}"


def basis_for(times: Floats, degree: int | None, group: str | None) -> Basis:
    """Orthogonal on one group's times: powers of one time up to `degree`, or a constant and the given columns."""
    values = np.array([exact.vector(row) for row in times.tolist()]).reshape(times.shape)
    powers = values[:, :1] ** np.arange((degree or 0) + 1).astype(object)
    columns = np.hstack([powers, values]) if degree is None else powers
    basis = orthogonalized(columns) if len(times) else None
    if basis is None:
        raise SymanovaError(
            f"The {counted(len(times), 'time')}{in_group(group)} cannot determine "
            f"{counted(columns.shape[1], 'coefficient')}. "
            "Lower the degree, or drop a column that is constant within subjects or repeats the others.",
            advice=[Advice(give={"degree": USERS_CHOICE})] if degree else [],
        )
    return basis


def shared_basis(times: Floats, degree: int | None) -> Basis:
    """For all groups: Legendre polynomials over the range of the times, or the user's columns brought to -1 to 1."""
    ranges = np.ptp(times, axis=0)
    middles = (times.max(axis=0) + times.min(axis=0)) / 2
    half_ranges = np.where(ranges > 0, ranges / 2, 1.0)
    scaled = (times - middles) / half_ranges

    # Exactly, scaled = slopes * times + intercepts.
    slopes = 1 / exact.vector(half_ranges.tolist())
    intercepts = -exact.vector(middles.tolist()) * slopes
    if degree is None:
        to_raw = np.diag([exact.rational(1), *slopes])
        to_raw[0, 1:] = intercepts
        return Basis(np.column_stack([np.ones(len(times)), scaled]), to_raw)
    line = fmpq_poly([intercepts[0], slopes[0]])
    polynomials = [fmpq_poly.legendre_p(k)(line) for k in range(degree + 1)]
    to_raw = np.array([[polynomial[power] for polynomial in polynomials] for power in range(degree + 1)], dtype=object)
    return Basis(np.polynomial.legendre.legvander(scaled[:, 0], degree), to_raw)
