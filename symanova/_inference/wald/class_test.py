"""A Wald test with no matrix, for hypotheses that compare class means within coarser classes. Its cost is linear."""

from collections.abc import Callable

import numpy as np

from symanova._derivation.algebra.spaces import Floats, class_sums
from symanova._derivation.hypotheses.terms import TermNull
from symanova._derivation.statistics.pvalues import Method
from symanova._design.structure import maximal
from symanova._inference.wald.strata import Strata, WaldTest


class ClassTest(WaldTest):
    """Each cell has a variance of its own."""

    def __init__(self, null: TermNull, strata: Strata, method: Method) -> None:
        layout, question, formula = null.known, null.question, null.wald
        self.form = null.geometry.wald(null.notation, formula, rows=False)
        self.strata, self.method, self.rank = strata, method, null.df
        self._used = self._kept = np.arange(len(layout))
        self._names = [formula.at("a")] if formula.about else []
        self._constants, self._order = [] if self.form.shares is None else [self.form.shares[:, None, None]], 0
        fine = maximal((*question.tops, question.term))[0]
        self._fine, self._coarse = layout.classes(fine), layout.classes(question.tops[0])[layout.firsts(fine)]
        self._weights = strata.precisions(strata.squares[:, None])[:, 0]

    @staticmethod
    def applies(null: TermNull) -> bool:
        return len(null.question.tops) == 1 and not null.wald.legend()

    def _classes(self, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Each cell's share in its class's mean and in that mean's variance, and each class's share in the coarser."""
        own = self.form.shares
        shares = weights / class_sums(self._fine, weights)[self._fine] if own is None else own[:, None]
        precisions = 1 / class_sums(self._fine, shares**2 / weights)
        return (
            shares,
            shares**2 / weights * precisions[self._fine],
            precisions / class_sums(self._coarse, precisions)[self._coarse],
        )

    def _centred(self, y: Floats) -> Floats:
        shares, parts, within = self._classes(self._weights[:, None])
        means = class_sums(self._fine, shares * y)
        centres = class_sums(self._coarse, within * means)[self._coarse]
        return y - centres[self._fine] if self.form.shares is None else (means - centres)[self._fine] * parts / shares

    def _leverages(self, squares: Floats) -> Floats:
        _, parts, within = self._classes(self.strata.precisions(squares))
        h, g = parts * (1 - within)[self._fine], (1 - parts) * (self.form.shares is None)
        return (1 / self.strata.df) @ np.array([h**2, h * g, h**2, h])

    def _resampling(self, squares: Floats) -> tuple[int, Callable[[Floats], Floats]]:
        roots = np.sqrt(self.strata.precisions(squares))[..., None]
        return len(roots), lambda unit: unit[:, None] / roots
