"""A sample's model, row by row."""

from functools import cached_property

import numpy as np

from symanova._data.cells import Cells
from symanova._derivation.algebra.spaces import Floats, Projector
from symanova._design.classes import Classes, Codes
from symanova._inference.loading.observed import Observed
from symanova._inference.means.covariates import CovariateMeanModel, along_spreads, regression_rows
from symanova._inference.means.model import CellMeanModel


def _cell_of(cells: Cells, codes: Codes) -> Codes:
    """The place among the cells of each column of `codes`, or -1."""
    both = np.hstack([cells.codes, codes])
    classes = Classes(dict(zip(cells.levels, both, strict=True)), both.shape[1]).classes(tuple(cells.levels))
    places = np.full(classes.max() + 1, -1)
    places[classes[: len(cells.n)]] = np.arange(len(cells.n))
    return places[classes[len(cells.n) :]]


class RowFit:
    def __init__(self, observed: Observed, mean_model: CellMeanModel) -> None:
        rows, cells, size = observed.cells.rows, mean_model.cells, len(mean_model.covariates)
        assert rows is not None
        rows = rows.where(_cell_of(observed.cells, rows.codes) >= 0) if observed.visits else rows
        self.mean_model, self.numbers, self.y = mean_model, rows.numbers, rows.values[0]
        self.cell = _cell_of(cells, rows.codes[[list(observed.cells.levels).index(f) for f in cells.levels]])
        self.places, self.loads = self.cell[:, None], np.ones((len(self.y), 1))
        if isinstance(mean_model, CovariateMeanModel):
            spreads, _, kept = regression_rows(cells.products, size)
            apart = rows.values[1 : 1 + size].T - cells.offsets[1 : 1 + size] - cells.means[self.cell, 1 : 1 + size]
            along = along_spreads(spreads, self.cell, apart)
            self.loads = np.column_stack([cells.n[self.cell] ** -0.5, along]) * kept[self.cell]
            self.places = (np.cumsum(kept) - 1).reshape(kept.shape)[self.cell]

    @cached_property
    def _projector(self) -> Projector:
        return self.mean_model.projector(self.mean_model.n)

    def spread(self, estimates: Floats) -> Floats:
        """What values of the sample's estimates say of each row."""
        return (self.loads * estimates[self.places]).sum(axis=1)

    def _gathered(self, values: Floats) -> Floats:
        return (
            np.bincount(self.places.ravel(), (self.loads * values[:, None]).ravel(), len(self.mean_model.n))
            / self.mean_model.n
        )

    def residuals(self, y: Floats) -> Floats:
        """By least squares, for any response on these rows."""
        y = y - y[0] * self.mean_model.formula.intercept
        return y - self.spread(self._projector(self._gathered(y)))

    def leverage(self, row: int) -> float:
        return float(self.spread(self._projector(self._gathered(np.arange(len(self.y)) == row)))[row])
