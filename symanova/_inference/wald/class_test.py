"""A Wald test with no matrix, for hypotheses that compare class means within coarser classes.

Problem: with hundreds of cells, the bases that a WaldTest keeps cost the square or the cube of their number.

Method: such a hypothesis has a Q that is written in sums. The cells make up fine classes, and the hypothesis says that
the fine classes of each coarse class have one mean. In `A/B`, the row for A has the levels of A as its fine classes,
and one coarse class. The projections that a test needs are then weighted averages too, so its cost is linear.

A fine class's mean weights its cells by fixed shares, if the hypothesis gives them. Otherwise the model says that its
cells have one mean, so they are weighted by their precisions, and their differences are lack of fit.
"""

from typing import NamedTuple

import numpy as np

from symanova._derivation.algebra.spaces import Floats, class_sums
from symanova._derivation.hypotheses.terms import TermNull
from symanova._derivation.statistics.pvalues import WaldMethod
from symanova._design.structure import maximal
from symanova._inference.wald.strata import Leverages, Resampling, Strata, WaldTest


class _Shares(NamedTuple):
    """Each has a column for each data set."""

    in_mean: Floats
    """Each cell's share in the mean of its fine class."""
    in_variance: Floats
    """Each cell's share in the variance of that mean."""
    in_coarse_mean: Floats
    """Each fine class's share in the mean of its coarse class."""


class ClassTest(WaldTest):
    """Each cell has a variance of its own."""

    def __init__(self, null: TermNull, strata: Strata, method: WaldMethod) -> None:
        # WaldTest's constructor is not called, because it builds the matrices. This sets all else that it would.
        layout = null.required_layout
        self.method = method
        self.rank = null.df
        self.form = null.geometry.wald(null.notation, null.wald, rows=False)
        self.strata = strata
        self._used_strata = np.arange(len(layout))
        self._typical_precisions = strata.precisions(strata.squares[:, None])[:, 0]
        self._constants = {}
        if self.form.shares is not None:
            self._constants[null.wald.at("a")] = self.form.shares[:, None, None]
        self._equations = 0

        coarse = null.question.tops[0]
        fine = maximal((coarse, null.question.term))[0]
        self._fine_of_cell = layout.classes(fine)
        self._coarse_of_fine = layout.classes(coarse)[layout.firsts(fine)]

    @staticmethod
    def applies(null: TermNull) -> bool:
        """Whether the term is tested after just one other, by a formula that names no matrix."""
        return len(null.question.tops) == 1 and not null.wald.legend()

    def _shares(self, precisions: Floats) -> _Shares:
        fine = self._fine_of_cell
        coarse = self._coarse_of_fine
        in_mean: Floats
        if self.form.shares is None:
            in_mean = precisions / class_sums(fine, precisions)[fine]
        else:
            in_mean = self.form.shares[:, None]
        variance_parts = in_mean**2 / precisions
        class_precisions = 1 / class_sums(fine, variance_parts)
        return _Shares(
            in_mean=in_mean,
            in_variance=variance_parts * class_precisions[fine],
            in_coarse_mean=class_precisions / class_sums(coarse, class_precisions)[coarse],
        )

    def _centred(self, y: Floats) -> Floats:
        fine = self._fine_of_cell
        coarse = self._coarse_of_fine
        shares = self._shares(self._typical_precisions[:, None])
        means = class_sums(fine, shares.in_mean * y)
        centres = class_sums(coarse, shares.in_coarse_mean * means)[coarse]
        if self.form.shares is None:
            return y - centres[fine]
        # Of all the cell means that give these departures of the classes, those with the least weighted squares.
        return (means - centres)[fine] * shares.in_variance / shares.in_mean

    def _leverages(self, squares: Floats) -> Leverages:
        shares = self._shares(self._precisions(squares))
        h = shares.in_variance * (1 - shares.in_coarse_mean)[self._fine_of_cell]
        # With fixed shares the model leaves every cell free, so there is no lack of fit.
        g = 1 - shares.in_variance if self.form.shares is None else 0.0
        return Leverages(*(1 / self.strata.df) @ np.array([h**2, h * g, h**2, h]))

    def _resampling(self, squares: Floats) -> Resampling:
        """With no basis to draw along, every cell gets a normal."""
        roots = np.sqrt(self._precisions(squares))[..., None]
        return Resampling(len(roots), lambda directions: directions[:, None] / roots)
