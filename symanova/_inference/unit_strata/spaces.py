"""The strata of a design, and what each knows of the fixed model.

The problem. Let P_k project on the mean and the first k units. The projector of stratum k is Q_k = P_k - P_(k-1), and
that of the last is what they leave. Each stratum is a regression of its own, of Q_k y on Q_k X.

The method. P_k needs only the classes of the units and their counts. Write Q_k X = S D V' for its singular value
decomposition. The columns of V are the functions of the coefficients that the stratum can estimate, and the squares of
D are the shares of the information on them that it has. S'y is all that it says of the treatments, and the rest of
Q_k y is its residual. Only D and V are kept, since S = Q_k X V / D. X is orthonormal, so the matrices V D^2 V' of all
the strata sum to I, and that of the last is found from the others.

In balanced incomplete blocks with 13 treatments in blocks of 4, the stratum of blocks has 12 singular values whose
squares are all 3/16, and the last has 12 whose squares are 13/16.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from symanova import _limits
from symanova._derivation.algebra.spaces import Floats, Projector, complement
from symanova._derivation.hypotheses.terms import MeansNull
from symanova._design.formula import Term
from symanova._design.structure import MEAN
from symanova._design.units import name_of_last
from symanova._inference.loading.observed import Observed
from symanova._inference.means.model import CellMeanModel
from symanova._inference.means.stand_ins import StandIns
from symanova._inference.unit_strata.directions import NO_INFORMATION, directions
from symanova._inference.unit_strata.treatments import Treatments
from symanova._inference.unit_strata.unit_cells import UnitCells
from symanova._inference.unit_strata.units import Unit, units_of

_MATRICES_HELD = 3
"""The treatments' columns on the cells of the units are held about so many times."""


@dataclass(frozen=True, eq=False, kw_only=True)
class StratumSpace:
    """Arrays on the stand-in rows are (rows, k), with a column for each data set or function."""

    strata: "UnitStrata"
    name: str
    unit: Unit | None
    """None for the stratum of the mean, and for the last one if no term names it."""
    df: int
    projector: Projector
    """Q_k on the cells of the units. With `is_remainder` it is the projector that the stratum is left by."""
    is_remainder: bool = False
    lengths: Floats
    """D, (d,)."""
    estimable: Floats
    """V, (r, d)."""

    @property
    def residual_df(self) -> int:
        return self.df - len(self.lengths)

    @cached_property
    def model(self) -> Floats:
        """D V', (d, r): the expectation of S'y in terms of the coefficients."""
        return self.lengths[:, None] * self.estimable.T

    def part_of(self, y: Floats) -> Floats:
        """Q_k y."""
        on_units = self.strata.cells.project_rows(self.projector, y)
        return y - on_units if self.is_remainder else on_units

    def coordinates(self, y: Floats) -> Floats:
        """S'y, (d, k)."""
        return self.estimable.T @ self.strata.coefficients(self.part_of(y)) / self.lengths[:, None]

    def coefficients(self, coordinates: Floats) -> Floats:
        """Those (r, k) whose fitted values have these coordinates in the stratum."""
        return self.estimable @ (coordinates / self.lengths[:, None])

    def on_rows(self, coordinates: Floats) -> Floats:
        """S times the coordinates."""
        return self.part_of(self.strata.fitted(self.coefficients(coordinates)))

    def residuals(self, y: Floats) -> Floats:
        residuals = self.part_of(y)
        for _ in range(2):  # The second pass removes what rounding left of large effects.
            residuals = residuals - self.on_rows(self.coordinates(residuals))
        return residuals

    def residual_ss(self, y: Floats, pure: Floats) -> Floats:
        """For each data set. `pure` is the sum of squares that the stand-in rows lack, which is in the last stratum."""
        squares = (self.residuals(y) ** 2).sum(axis=0)
        return squares + pure if self.is_remainder else squares

    def trace_of_fit(self, unit: Term, coordinates: Floats | None = None) -> float:
        """tr(Z'PZ) for the projector P on S, or on S times some orthonormal coordinates."""
        cells = self.strata.cells
        columns = self.strata.columns_on_cells
        sizes = cells.class_sizes(unit)
        # Z'Q_k X, by projecting whichever of Z and X has fewer columns.
        totals: Floats
        if len(sizes) < columns.shape[1]:
            totals = self._part_on_cells(cells.class_columns(unit) * np.sqrt(sizes)).T @ columns
        else:
            totals = cells.class_totals(unit, self._part_on_cells(columns))
        on_fit = totals @ self.estimable / self.lengths
        return float(((on_fit if coordinates is None else on_fit @ coordinates) ** 2).sum())

    def _part_on_cells(self, on_cells: Floats) -> Floats:
        on_units = self.strata.cells.project(self.projector, on_cells)
        return on_cells - on_units if self.is_remainder else on_units


class UnitStrata:
    """The strata of some data, with the fixed model of `mean_model`.

    Attributes:
        units: Coarsest first, without the single observations.
        ranks: Those of P_0, P_1, ... The first is of the mean, if the model has one.
    """

    def __init__(self, observed: Observed, mean_model: CellMeanModel) -> None:
        self.observed = observed
        self.mean_model = mean_model
        self.observations = int(observed.cells.n.sum())
        self.rows = StandIns.of(observed.cells, observed.classes, observed.covariates)
        self.treatments = Treatments(mean_model)
        self._embedding = self.rows.embedding(mean_model.cells, len(mean_model.covariates))

        units = units_of(observed)
        self.units = [unit for unit in units if observed.classes.size(unit.term) < self.observations]
        self._of_observations = next((unit for unit in units if unit not in self.units), None)
        terms = [unit.term for unit in self.units]
        self.cells = UnitCells(self.rows, terms)
        _limits.check(
            max(len(self.cells.counts), len(mean_model.n)) * mean_model.rank,
            _limits.DENSE_ENTRIES // _MATRICES_HELD,
            "entries in the model matrix of the strata",
            "Use fewer treatment terms or merge levels.",
        )
        mean = [MEAN] if mean_model.formula.intercept else []
        self._spans = [self.cells.space([*mean, *terms[:count]]) for count in range(len(terms) + 1)]
        self.ranks = [space.rank for space in self._spans]

    def fitted(self, coefficients: Floats) -> Floats:
        """X times (r, k), on the stand-in rows."""
        return self._embedding @ (self.treatments.basis @ coefficients)

    def coefficients(self, y: Floats) -> Floats:
        """X'y."""
        return self.treatments.basis.T @ (self._embedding.T @ y)

    def deviations(self, null: MeansNull) -> Floats:
        """The response (rows, 1), less a point of the model that meets the hypothesis."""
        point = self.mean_model.y - self.mean_model.deviations(null)
        return self.rows.y[:, None] - self.fitted(self.treatments.of_estimates(point)[:, None])

    @cached_property
    def columns_on_cells(self) -> Floats:
        """X, averaged within the cells of the units."""
        return (self.cells.from_rows @ self._embedding) @ self.treatments.basis

    @cached_property
    def projectors(self) -> list[Projector]:
        """P_0, P_1, ..., on the cells of the units."""
        return [space.projector(self.cells.counts) for space in self._spans]

    def _between(self, unit: Unit | None, df: int, projector: Projector) -> StratumSpace:
        cells = self.cells
        columns = self.columns_on_cells
        term = unit.term if unit else MEAN
        in_stratum: Floats
        if len(cells.class_sizes(term)) < min(columns.shape):
            # With few classes it is quicker to find a basis for the stratum first, and to take X to that.
            in_stratum = directions(cells.project(projector, cells.class_columns(term))).left.T @ columns
        else:
            in_stratum = cells.project(projector, columns)
        _, lengths, estimable = directions(in_stratum)
        name = unit.name if unit else "Mean"
        return StratumSpace(
            strata=self, name=name, unit=unit, df=df, projector=projector, lengths=lengths, estimable=estimable
        )

    @cached_property
    def of_mean(self) -> StratumSpace:
        """It tests nothing and is never shown, but the means themselves are estimated from it."""
        return self._between(None, self.ranks[0], self.projectors[0])

    @cached_property
    def of_units(self) -> list[StratumSpace]:
        """One for each of `units`, though it may have no df."""
        steps = zip(self.units, pairwise(self.ranks), pairwise(self.projectors), strict=True)
        return [
            self._between(unit, rank - rank_before, projector - projector_before)
            for unit, (rank_before, rank), (projector_before, projector) in steps
        ]

    def remainder(self, count: int) -> StratumSpace:
        """All the strata after those of the first `count` units, as one."""
        earlier: Sequence[StratumSpace] = [self.of_mean, *self.of_units[:count]]
        _, taken, in_part = directions(np.vstack([stratum.model for stratum in earlier]))
        untouched = complement(in_part)
        shares = np.append(1 - taken**2, np.ones(untouched.shape[1]))
        vectors = np.hstack([in_part, untouched])
        # Each of the earlier strata may have passed over a share as large as the tolerance.
        kept = shares > NO_INFORMATION * (1 + len(earlier))
        unit = self._of_observations
        return StratumSpace(
            strata=self,
            name=unit.name if unit else name_of_last(unit.name for unit in self.units),
            unit=unit,
            df=self.observations - self.ranks[count],
            projector=self.projectors[count],
            is_remainder=True,
            lengths=np.sqrt(shares[kept]),
            estimable=vectors[:, kept],
        )

    @cached_property
    def last(self) -> StratumSpace:
        return self.remainder(len(self.units))

    @property
    def shown(self) -> list[StratumSpace]:
        """Those that have df, coarsest first."""
        return [stratum for stratum in (*self.of_units, self.last) if stratum.df]

    @property
    def random_units(self) -> list[Unit]:
        return [unit for unit in self.units if unit.is_random]

    def class_size(self, unit: Term) -> int | None:
        """The number of observations in each class of a unit, if it is the same in all."""
        sizes = self.cells.class_sizes(unit)
        return None if np.ptp(sizes) else int(sizes[0])
