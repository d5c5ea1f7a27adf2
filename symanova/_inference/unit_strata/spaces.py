"""The strata of a design, and what each knows of the fixed model.

The problem. Let P_k project on the mean and the first k units. The projector of stratum k is Q_k = P_k - P_(k-1), and
that of the last is what they leave. Each stratum is a regression of its own, of Q_k y on Q_k X.

The method. P_k needs only the classes of the units and their counts. Each stratum then keeps Q_k X = S D V', its
singular value decomposition. The columns of V are the functions of the coefficients that the stratum can estimate,
and the squares of D are the shares of the information on them that it has. S'y is all that it says of the treatments,
and the rest of Q_k y is its residual.

In balanced incomplete blocks with 13 treatments in blocks of 4, the last stratum has 12 singular values whose squares
are all 13/16, and the stratum of blocks has 12 whose squares are 3/16.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from symanova import _limits
from symanova._derivation.algebra.spaces import Floats, Projector, Space, class_sums, orthonormal
from symanova._derivation.hypotheses.terms import MeansNull
from symanova._design.classes import Codes
from symanova._design.formula import Term
from symanova._design.layout import Layout
from symanova._design.structure import MEAN, Structure, meet
from symanova._design.units import WITHIN
from symanova._inference.loading.observed import Observed
from symanova._inference.means.model import CellMeanModel
from symanova._inference.means.stand_ins import StandIns
from symanova._inference.unit_strata.treatments import Treatments
from symanova._inference.unit_strata.units import Unit, units_of

NO_INFORMATION = 1e-12
"""A share of the information that is smaller is taken for rounding, which leaves about 1e-15. One lost plot among N
moves a share of about 1/N^2 or more to another stratum, so that is still seen up to a million plots."""
_WELL_CONDITIONED = 1e-4
"""Columns found from cross-products are orthonormal to rounding over the least share. Below this they are mended."""
_MATRICES_HELD = 2
"""The treatments' columns on all the rows are held about so many times."""


class Directions(NamedTuple):
    """A matrix as left * diag(lengths) * right', without the directions in which it is only rounding."""

    left: Floats
    lengths: Floats
    right: Floats


def directions(matrix: Floats) -> Directions:
    """For a matrix that stretches nothing, such as a projection of orthonormal columns.

    The eigenvectors of its cross-products are several times quicker to find than its singular vectors.
    """
    if matrix.shape[0] < matrix.shape[1]:
        right, lengths, left = directions(matrix.T)
        return Directions(left, lengths, right)
    shares, vectors = np.linalg.eigh(matrix.T @ matrix)
    kept = np.flatnonzero(shares > NO_INFORMATION)[::-1]
    lengths = np.sqrt(shares[kept])
    left = matrix @ (vectors[:, kept] / lengths)
    if shares[kept].min(initial=1) < _WELL_CONDITIONED:
        left = orthonormal(left)
    return Directions(left, lengths, vectors[:, kept])


class UnitCells:
    """The classes of all the units together. Every P_k averages within these cells, and then projects their means."""

    def __init__(self, rows: StandIns, units: Sequence[Term]) -> None:
        factors = meet(tuple(rows.cells.levels), sum(units, ()))
        cells = rows.cells.over(factors)
        levels = {factor: tuple(labels) for factor, labels in cells.levels.items()}
        terms = tuple(meet(factors, unit) for unit in units)
        self.layout = Layout(Structure(factors, terms), tuple(cells.labels), levels, tuple(cells.n.tolist()))
        self.counts = cells.n.astype(float)
        self._of_row = rows.codes(factors)
        self._loads = (rows.constant / np.sqrt(self.counts[self._of_row]))[:, None]

    def classes(self, unit: Term) -> Codes:
        return self.layout.classes(meet(self.layout.structure.factors, unit))

    def space(self, units: Sequence[Term]) -> Space:
        return Space(self.layout, [meet(self.layout.structure.factors, unit) for unit in units])

    def gathered(self, on_rows: Floats) -> Floats:
        """From (rows, k) to (unit cells, k), in orthonormal coordinates: each cell's total over the root of its n."""
        return class_sums(self._of_row, self._loads * on_rows)

    def spread(self, on_cells: Floats) -> Floats:
        """Back to the rows."""
        return self._loads * on_cells[self._of_row]

    def projected(self, projector: Projector, on_cells: Floats) -> Floats:
        roots = np.sqrt(self.counts)[:, None]
        return roots * projector(on_cells / roots)

    def project(self, projector: Projector, on_rows: Floats) -> Floats:
        return self.spread(self.projected(projector, self.gathered(on_rows)))


@dataclass(frozen=True, eq=False)
class StratumSpace:
    name: str
    unit: Unit | None
    """None for the stratum of the mean, and for the last one if no term names it."""
    df: int
    fit: Directions
    """Of Q_k X: S as (rows, d), the roots of the shares, and V as (r, d)."""
    cells: UnitCells
    projector: Projector
    """Q_k on the unit cells. For the stratum inside those, it is the projector on all the units."""
    is_inside_cells: bool = False

    @property
    def residual_df(self) -> int:
        return self.df - len(self.fit.lengths)

    @cached_property
    def model(self) -> Floats:
        """D V', (d, r): the expectation of S'y in terms of the coefficients."""
        return self.fit.lengths[:, None] * self.fit.right.T

    def part_of(self, y: Floats) -> Floats:
        """Q_k y, for (rows, data sets)."""
        on_units = self.cells.project(self.projector, y)
        return y - on_units if self.is_inside_cells else on_units

    def residual_ss(self, y: Floats, pure: Floats) -> Floats:
        """For each data set. `pure` is the sum of squares that the stand-in rows lack, which is in the last stratum."""
        part = self.part_of(y)
        squares = ((part - self.fit.left @ (self.fit.left.T @ part)) ** 2).sum(axis=0)
        return squares + pure if self.is_inside_cells else squares

    def trace(self, unit: Term) -> float:
        """tr(Z'Q_k Z), which a unit variance between the classes of `unit` adds to the expected sum of squares."""
        return 0.0 if self.is_inside_cells else self.projector.trace(self.cells.classes(unit))


class UnitStrata:
    """The strata of some data, with the fixed model of `mean_model`.

    Attributes:
        units: Coarsest first, without the single observations.
        columns: X on the stand-in rows, (rows, r).
        spans: Those of the mean if there is one, and then of each further unit with all before it.
    """

    def __init__(self, observed: Observed, mean_model: CellMeanModel) -> None:
        self.observed = observed
        self.mean_model = mean_model
        self.observations = int(observed.cells.n.sum())
        _limits.check(
            len(observed.cells.n) * (1 + len(observed.covariates)) * mean_model.rank,
            _limits.DENSE_ENTRIES // _MATRICES_HELD,
            "entries in the model matrix of the strata",
            "Use fewer treatment terms or merge levels.",
        )
        self.rows = StandIns.of(observed.cells, observed.classes, observed.covariates)
        self.treatments = Treatments(mean_model)
        self.columns = self.rows.embedding(mean_model.cells, len(mean_model.covariates)) @ self.treatments.basis

        units = units_of(observed)
        self.units = [unit for unit in units if observed.classes.size(unit.term) < self.observations]
        self._of_observations = next((unit for unit in units if unit not in self.units), None)
        terms = [unit.term for unit in self.units]
        self.cells = UnitCells(self.rows, terms)
        mean = [MEAN] if mean_model.formula.intercept else []
        self.spans = [self.cells.space([*mean, *terms[:count]]) for count in range(len(terms) + 1)]
        self._ranks = [space.rank for space in self.spans]

    @cached_property
    def projectors(self) -> list[Projector]:
        """P_0, P_1, ..., on the unit cells."""
        return [space.projector(self.cells.counts) for space in self.spans]

    @cached_property
    def _columns_on_cells(self) -> Floats:
        return self.cells.gathered(self.columns)

    def _between_cells(self, name: str, unit: Unit | None, df: int, projector: Projector) -> StratumSpace:
        fit = directions(self.cells.projected(projector, self._columns_on_cells))
        return StratumSpace(name, unit, df, fit._replace(left=self.cells.spread(fit.left)), self.cells, projector)

    def beyond(self, projector: Projector) -> Directions:
        """Of what is left of X once some units are fitted."""
        return directions(self.columns - self.cells.spread(self.cells.projected(projector, self._columns_on_cells)))

    @cached_property
    def of_mean(self) -> StratumSpace:
        """It tests nothing and is never shown, but the means themselves are estimated from it."""
        return self._between_cells("Mean", None, self._ranks[0], self.projectors[0])

    @cached_property
    def of_units(self) -> list[StratumSpace]:
        """One for each of `units`, though it may have no df."""
        steps = zip(self.units, pairwise(self._ranks), pairwise(self.projectors), strict=True)
        return [
            self._between_cells(unit.name, unit, rank - rank_before, projector - projector_before)
            for unit, (rank_before, rank), (projector_before, projector) in steps
        ]

    @cached_property
    def last(self) -> StratumSpace:
        unit = self._of_observations
        projector = self.projectors[-1]
        df = self.observations - self._ranks[-1]
        name = unit.name if unit else WITHIN
        return StratumSpace(name, unit, df, self.beyond(projector), self.cells, projector, is_inside_cells=True)

    @property
    def shown(self) -> list[StratumSpace]:
        """Those that have df, coarsest first."""
        return [stratum for stratum in (*self.of_units, self.last) if stratum.df]

    @property
    def random_units(self) -> list[Unit]:
        return [unit for unit in self.units if unit.is_random]

    def deviations(self, null: MeansNull) -> Floats:
        """The response on the rows (rows, 1), less a point of the model that meets the hypothesis."""
        point = self.mean_model.y - self.mean_model.deviations(null)
        return (self.rows.y - self.columns @ self.treatments.of_estimates(point))[:, None]

    def class_totals(self, unit: Term, on_rows: Floats) -> Floats:
        """Z' times (rows, k), for the indicators Z of the unit's classes."""
        return class_sums(self.rows.codes(unit), self.rows.constant[:, None] * on_rows)

    def class_size(self, unit: Term) -> int | None:
        """The number of observations in each class of a unit, if it is the same in all."""
        sizes = class_sums(self.cells.classes(unit), self.cells.counts)
        return None if np.ptp(sizes) else int(sizes[0])
