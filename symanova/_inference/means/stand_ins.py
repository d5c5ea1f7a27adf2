"""Independent rows of unit weight that stand in for the observations, and the columns of each random term on them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from symanova import _limits
from symanova._data.cells import Cells
from symanova._derivation.algebra.spaces import Floats
from symanova._design.classes import Classes, Codes
from symanova._design.formula import RandomEffect, Term
from symanova._design.layout import Cell
from symanova._design.structure import meet, without
from symanova._inference.means.covariates import along_spreads, regression_rows
from symanova._text import quoted


@dataclass(frozen=True, eq=False)
class StandIns:
    """Each cell of all the factors gives a row for its mean, and one for each direction in which covariates vary."""

    cells: Cells
    classes: Classes
    covariates: Term
    cell: Codes
    constant: Floats
    """The column of ones on these rows."""
    x: Floats
    """The covariates, less their offsets."""
    y: Floats
    pure: Floats
    """What is left of each cell's sum of squares."""

    @classmethod
    def of(cls, cells: Cells, classes: Classes, covariates: Term) -> "StandIns":
        size, roots, total = len(covariates), np.sqrt(cells.n), cells.products[:, 0, 0]
        values, cell = roots[:, None] * cells.means[:, : 1 + size], np.arange(len(roots))
        varied = np.flatnonzero(cells.products[:, 1 : 1 + size, 1 : 1 + size].any(axis=(1, 2)))
        spreads, along, kept = regression_rows(cells.products[varied], size)
        pure, extra = total.copy(), kept[:, 1:]
        pure[varied] -= (along**2).sum(axis=1)
        values = np.vstack([values, np.column_stack([along[extra], spreads[extra]])])
        cell, constant = np.append(cell, varied[extra.nonzero()[0]]), np.append(roots, np.zeros(extra.sum()))
        pure = np.where(pure > 1e-14 * total, pure, 0.0)
        return cls(cells, classes, covariates, cell, constant, values[:, 1:], values[:, 0], pure)

    def codes(self, term: Term) -> Codes:
        return self.classes.classes(term)[self.cell]

    def embedding(self, cells: Cells, size: int) -> sparse.csr_array:
        """Orthonormal columns that carry the scaled estimates of coarser cells to these rows.

        `size` is the number of covariates that those estimates have regressions on.
        """
        own = self.codes(tuple(cells.levels))
        spreads, _, kept = regression_rows(cells.products, size)
        values = np.zeros((len(own), 1 + size))
        values[:, 0] = self.constant / np.sqrt(cells.n[own])
        if size:
            apart = self.x[:, :size] - self.constant[:, None] * cells.means[own, 1 : 1 + size]
            values[:, 1:] = along_spreads(spreads, own, apart)
        used, places = kept[own], (np.cumsum(kept) - 1).reshape(kept.shape)[own]
        return sparse.csr_array((values[used], (used.nonzero()[0], places[used])), shape=(len(own), kept.sum()))

    def labels(self, term: Term) -> list[Cell]:
        return self.cells.labels_at(term, self.classes.firsts(term))

    def effect_columns(self, effect: RandomEffect) -> tuple[tuple[str, ...], Floats]:
        """Names and columns. A factor loses its first level where the earlier columns make up for it."""
        names, columns = list[str](), np.empty((len(self.y), 0))
        for term in effect.terms:
            factors, slope = without(term, self.covariates), meet(term, self.covariates)
            _limits.check(
                self.classes.size(factors),
                _limits.RANDOM_EFFECTS,
                f"random effects in {quoted(':'.join(term))}",
                "If it is a measurement, name it in covariates (--covariates).",
            )
            values = self.constant
            if slope:
                k = self.covariates.index(slope[0])
                values = self.x[:, k] + self.constant * self.cells.offsets[1 + k]
            own = values[:, None] * (self.codes(factors)[:, None] == np.arange(self.classes.size(factors)))
            kept = list(range(own.shape[1]))
            for k in range(own.shape[1] if factors and names else 0):
                both = np.hstack([columns, own[:, kept]])
                scaled = np.linalg.qr(both / (np.linalg.norm(both, axis=0) + 1e-300), mode="r")
                others = np.delete(scaled, len(names) + kept.index(k), axis=1)
                if np.linalg.matrix_rank(others, 1e-10) == np.linalg.matrix_rank(scaled, 1e-10):
                    kept.remove(k)
            labels = [[f"{f}={label}" for f, label in zip(factors, cell, strict=True)] for cell in self.labels(factors)]
            names += [":".join([*slope, *labels[k]]) or "Intercept" for k in kept]
            columns = np.hstack([columns, own[:, kept]])
        return tuple(names), columns
