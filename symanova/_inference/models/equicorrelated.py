"""Growth curves whose errors are equally correlated within a subject (Lin and Lee, 2003)."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from symanova._derivation.algebra.statements import Derivation
from symanova._derivation.hypotheses.terms import MeansNull
from symanova._derivation.statistics.curves import strata_steps
from symanova._errors import SymanovaError
from symanova._evaluation.engine import Accuracy
from symanova._inference.means.curves import Curves, in_group
from symanova._inference.model import Summary, Test
from symanova._inference.wald.model import StrataModel
from symanova._inference.wald.strata import LIBERAL


class Equicorrelated(StrataModel):
    @classmethod
    def of(cls, curves: Curves, accuracy: Accuracy, pooled: bool) -> "Equicorrelated":
        if pooled and len({len(basis.orthogonal) for basis in curves.bases}) > 1:
            raise SymanovaError(
                "The groups have different numbers of times, so their subject means cannot share one variance. "
                "Use --variances unequal."
            )
        model = cls(
            curves, accuracy, "generalized", curves.strata, np.tile(np.eye(2), len(curves.groups)) if pooled else None
        )
        for k in np.unique(model.strata.of):
            if model.strata.df[k] < 1 or model.strata.squares[k] <= 0:
                raise SymanovaError(
                    f"There is no variation {'within' if k % 2 else 'between'} subjects"
                    f"{'' if pooled else in_group(curves.groups[k // 2])} to estimate "
                    "an error from. It takes at least two subjects whose responses differ about the curve."
                )
        return model

    def test(self, null: MeansNull) -> Test:
        found = super().test(null)
        return replace(found, derive=found.derive and partial(_with_strata, found.derive, self.pool is not None))

    def summary(self, tests: Sequence[Test]) -> Summary:
        nulls = [test.null for test in tests if isinstance(test.null, MeansNull) and test.null.term == "Equal curves"]
        liberal = any(
            self.wald_test(null).predicted_size(self.strata.squares[:, None]) > LIBERAL
            for null in nulls
            if self.pool is None
        )
        note = (
            "With this many small groups the test of equal curves is liberal: it rejects a true hypothesis too "
            "often. Measure its size for your design with the power command."
        )
        return Summary(int(self.strata.df.sum()), None, [note] * liberal)


def _with_strata(derive: Callable[[], Derivation], pooled: bool) -> Derivation:
    return replace(general := derive(), steps=(*strata_steps(pooled), *general.steps))
