"""The classes of all the units together, on which every projection on some of the units can be made."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from symanova._derivation.algebra.spaces import Floats, Projector, Space, class_sums
from symanova._design.classes import Codes
from symanova._design.formula import Term
from symanova._design.layout import Layout
from symanova._design.structure import Structure, meet
from symanova._inference.means.stand_ins import StandIns


class UnitCells:
    """Values on these cells are in orthonormal coordinates: each cell's total over the root of its count.

    Attributes:
        from_rows: (cells, stand-in rows). It takes values to those coordinates, and its transpose takes them back.
    """

    def __init__(self, rows: StandIns, units: Sequence[Term]) -> None:
        self._factors = meet(tuple(rows.cells.levels), sum(units, ()))
        cells = rows.cells.over(self._factors)
        levels = {factor: tuple(labels) for factor, labels in cells.levels.items()}
        structure = Structure(self._factors, tuple(meet(self._factors, unit) for unit in units))
        self._layout = Layout(structure, tuple(cells.labels), levels, tuple(cells.n.tolist()))
        self.counts = cells.n.astype(float)
        self._roots = np.sqrt(self.counts)[:, None]
        cell_of_row = rows.codes(self._factors)
        loads = rows.constant / self._roots[cell_of_row, 0]
        self.from_rows = sparse.csr_array((loads, (cell_of_row, np.arange(len(loads)))))

    def classes(self, unit: Term) -> Codes:
        return self._layout.classes(meet(self._factors, unit))

    def space(self, units: Sequence[Term]) -> Space:
        return Space(self._layout, [meet(self._factors, unit) for unit in units])

    def class_sizes(self, unit: Term) -> Floats:
        return class_sums(self.classes(unit), self.counts)

    def class_columns(self, unit: Term) -> Floats:
        """The unit's indicators Z, each scaled to length 1: (cells, classes)."""
        return self._roots * self._layout.indicators(meet(self._factors, unit)) / np.sqrt(self.class_sizes(unit))

    def class_totals(self, unit: Term, on_cells: Floats) -> Floats:
        """Z' times (cells, k)."""
        return class_sums(self.classes(unit), self._roots * on_cells)

    def project(self, projector: Projector, on_cells: Floats) -> Floats:
        return self._roots * projector(on_cells / self._roots)

    def project_rows(self, projector: Projector, on_rows: Floats) -> Floats:
        return self.from_rows.T @ self.project(projector, self.from_rows @ on_rows)
