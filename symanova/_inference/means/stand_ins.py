"""Independent rows of unit weight that stand in for the observations, and the columns of each random term on them.

Within a cell of all the factors, fixed and random, every column of a model is a combination of 1 and the covariates.
So the cell's n observations can be rotated into one row for its mean, one for each direction in which its covariates
vary, and others on which every column is 0. Those last are pure error, and only their sum of squares is kept. The rows
for the directions are the R and t of covariates.py.
"""

from dataclasses import dataclass
from typing import NamedTuple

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
from symanova._notes import USERS_CHOICE, Advice
from symanova._text import quoted

_RANK_TOLERANCE = 1e-10
"""For the singular values of columns of length 1: well above rounding, and below any difference between real columns
that a fit could use."""
_TINY = 1e-300
"""Keeps a column of zeros from giving 0/0."""


class EffectColumns(NamedTuple):
    names: tuple[str, ...]
    columns: Floats
    """By row and effect."""


@dataclass(frozen=True, eq=False)
class StandIns:
    """The rows of all the cells' means come first, and then those of their regressions."""

    cells: Cells
    classes: Classes
    covariates: Term
    cell: Codes
    """The cell of each row."""
    constant: Floats
    """The column of ones on these rows: sqrt(n) for a mean, and 0 for the others."""
    x: Floats
    """The covariates, less their offsets, by row and covariate."""
    y: Floats
    pure: Floats
    """What is left of each cell's sum of squares."""

    @classmethod
    def of(cls, cells: Cells, classes: Classes, covariates: Term) -> "StandIns":
        size = len(covariates)
        roots = np.sqrt(cells.n)
        of_means = roots[:, None] * cells.means[:, : 1 + size]

        # There may be a million cells of one observation, so only those in which a covariate varies are regressed.
        varied = np.flatnonzero(cells.products[:, 1 : 1 + size, 1 : 1 + size].any(axis=(1, 2)))
        regressions = regression_rows(cells.products[varied], size)
        exists = regressions.exists[:, 1:]
        of_regressions = np.column_stack([regressions.responses[exists], regressions.spreads[exists]])
        place_in_varied, _ = exists.nonzero()
        pure = cells.products[:, 0, 0].copy()
        pure[varied] = regressions.squares_left(pure[varied])

        values = np.vstack([of_means, of_regressions])
        return cls(
            cells,
            classes,
            covariates,
            cell=np.append(np.arange(len(roots)), varied[place_in_varied]),
            constant=np.append(roots, np.zeros(len(of_regressions))),
            x=values[:, 1:],
            y=values[:, 0],
            pure=np.maximum(pure, 0.0),
        )

    def codes(self, term: Term) -> Codes:
        """The class of each row."""
        return self.classes.classes(term)[self.cell]

    def labels(self, term: Term) -> list[Cell]:
        """Of each class."""
        return self.cells.labels_at(term, self.classes.firsts(term))

    def embedding(self, cells: Cells, size: int) -> sparse.csr_array:
        """Orthonormal columns that carry the scaled estimates of coarser cells to these rows.

        `size` is the number of covariates that those estimates have regressions on.
        """
        coarse = self.codes(tuple(cells.levels))
        regressions = regression_rows(cells.products, size)
        # By row, and by estimate within the row's coarse cell.
        loadings = np.zeros((len(coarse), 1 + size))
        loadings[:, 0] = self.constant / np.sqrt(cells.n[coarse])
        if size:
            apart = self.x[:, :size] - self.constant[:, None] * cells.means[coarse, 1 : 1 + size]
            loadings[:, 1:] = along_spreads(regressions.spreads, coarse, apart)
        column_of_estimate = (np.cumsum(regressions.exists) - 1).reshape(regressions.exists.shape)
        used = regressions.exists[coarse]
        rows, _ = used.nonzero()
        columns = column_of_estimate[coarse][used]
        return sparse.csr_array((loadings[used], (rows, columns)), shape=(len(coarse), regressions.exists.sum()))

    def effect_columns(self, effect: RandomEffect) -> EffectColumns:
        """A factor loses its first level where the earlier columns make up for it, as they do in (1 + A|g)."""
        names: list[str] = []
        columns = np.empty((len(self.y), 0))
        for term in effect.terms:
            new_names, new_columns = self._term_columns(term)
            levels = list(range(len(new_names)))
            if names and without(term, self.covariates):
                levels = _needed_columns(new_columns, beside=columns)
            names += [new_names[k] for k in levels]
            columns = np.hstack([columns, new_columns[:, levels]])
        return EffectColumns(tuple(names), columns)

    def _term_columns(self, term: Term) -> EffectColumns:
        """One for each class of the term's factors: its indicator, times the term's covariate if it has one."""
        factors = without(term, self.covariates)
        slope = meet(term, self.covariates)
        _limits.check(
            self.classes.size(factors),
            _limits.RANDOM_EFFECTS,
            f"random effects in {quoted(':'.join(term))}",
            "If it is a measurement, name it in covariates (--covariates).",
            advice=[Advice(give={"covariates": USERS_CHOICE})],
        )
        values = self.constant
        if slope:
            k = self.covariates.index(slope[0])
            values = self.x[:, k] + self.constant * self.cells.offsets[1 + k]
        indicators = self.codes(factors)[:, None] == np.arange(self.classes.size(factors))
        names = []
        for labels in self.labels(factors):
            levels = [f"{factor}={label}" for factor, label in zip(factors, labels, strict=True)]
            names.append(":".join([*slope, *levels]) or "Intercept")
        return EffectColumns(tuple(names), values[:, None] * indicators)


def _needed_columns(columns: Floats, *, beside: Floats) -> list[int]:
    """The places of those that are left when each in turn is dropped if the span of all stays the same without it."""
    needed = list(range(columns.shape[1]))
    for k in range(columns.shape[1]):
        together = np.hstack([beside, columns[:, needed]])
        # The triangle has the singular values of the columns, and far fewer rows.
        with_it = np.linalg.qr(together / (np.linalg.norm(together, axis=0) + _TINY), mode="r")
        without_it = np.delete(with_it, beside.shape[1] + needed.index(k), axis=1)
        if np.linalg.matrix_rank(without_it, _RANK_TOLERANCE) == np.linalg.matrix_rank(with_it, _RANK_TOLERANCE):
            needed.remove(k)
    return needed
