"""Growth curves whose errors are equally correlated within a subject (Lin and Lee, 2003)."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from symanova._derivation.algebra.statements import Derivation
from symanova._derivation.hypotheses.terms import MeansNull
from symanova._derivation.statistics.curves import strata_steps
from symanova._errors import SymanovaError
from symanova._inference.choosing.task import DeclinedError, Task
from symanova._inference.means.bases import in_group
from symanova._inference.means.curves import Curves
from symanova._inference.means.planned_curves import planned_curves
from symanova._inference.model import ErrorModel, Summary, Test
from symanova._inference.wald.model import StrataModel
from symanova._inference.wald.strata import LIBERAL
from symanova._notes import Advice


def fit(task: Task) -> ErrorModel:
    observed = task.observed
    assert observed.curves
    pooled = task.variances == "equal"
    if task.truth is None:
        _check_poolable([len(group.times) for group in observed.curves.trajectories.values()], pooled)
        curves = Curves.of(observed.curves.trajectories, observed.curves.degree)
    else:
        curves = planned_curves(observed.cells, observed.curves, task.truth.values)
        _check_poolable([len(basis.orthogonal) for basis in curves.bases], pooled)
    # The strata alternate, between subjects and within them. Pooling adds up each kind over the groups.
    pool = np.tile(np.eye(2), len(curves.groups)) if pooled else None
    model = Equicorrelated(curves, task.accuracy, "generalized", curves.strata, pool)
    for stratum in np.unique(model.strata.of):
        if model.strata.df[stratum] < 1 or model.strata.squares[stratum] <= 0:
            where = "" if pooled else in_group(curves.groups[stratum // 2])
            raise SymanovaError(
                f"There is no variation {'within' if stratum % 2 else 'between'} subjects{where} to estimate "
                "an error from. It takes at least two subjects whose responses differ about the curve."
            )
    return model


def _check_poolable(times_by_group: Sequence[int], pooled: bool) -> None:
    if pooled and len(set(times_by_group)) > 1:
        raise DeclinedError(
            "The groups have different numbers of times, so their subject means cannot share one variance. "
            "Use --variances unequal.",
            advice=[Advice(give={"variances": "unequal"})],
        )


class Equicorrelated(StrataModel):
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
