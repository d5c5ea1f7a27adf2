"""Growth curves whose errors are equally correlated within a subject (Lin and Lee, 2003).

Assumes: the subjects of a group have the same times, and their errors are normal, with one variance and one correlation
between any two times. These two are the same in every group, or with unequal variances each group has its own.

Statistic: the Wald form of the coefficients on orthogonal columns, over its df. Those coefficients are independent.
The sum of squares between subjects estimates the variance of the constant, and the one within subjects that of the
others, so there are two strata, or two for each group.

Reference: that of the generalized F, which is exactly F where a hypothesis involves only one stratum.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from symanova._derivation.algebra.statements import Derivation
from symanova._derivation.hypotheses.hypothesis import Null
from symanova._derivation.hypotheses.terms import MeansNull
from symanova._derivation.planning.power import ExactF
from symanova._derivation.statistics.curves import strata_steps
from symanova._errors import SymanovaError
from symanova._inference.choosing.task import DeclinedError, Task
from symanova._inference.means.bases import in_group
from symanova._inference.means.curves import EQUAL_CURVES, Curves
from symanova._inference.means.planned_curves import planned_curves
from symanova._inference.model import ErrorModel, Summary, Test, is_one_variance
from symanova._inference.wald.model import StrataModel
from symanova._inference.wald.strata import LIBERAL, Strata
from symanova._notes import Advice, Kind, Note

_KINDS_OF_STRATA = ("between", "within")
"""Each group has these two, in this order. So has the whole, once the groups are pooled."""
_NOT_INVOLVED = 1e-20
"""The squared length, in orthonormal columns, of an estimate that a hypothesis has only by rounding."""


def fit(task: Task) -> ErrorModel:
    pooled = task.variances == "equal"
    curves = _curves(task, pooled)
    # Pooling adds up each kind of stratum over the groups.
    pool = np.tile(np.eye(len(_KINDS_OF_STRATA)), len(curves.groups)) if pooled else None
    model = Equicorrelated(curves, task.accuracy, "generalized", curves.strata, pool)
    _check_variation(model.strata, curves.groups, pooled)
    return model


def _curves(task: Task, pooled: bool) -> Curves:
    """Fitted to the data, or to the means and variances of a plan."""
    shape = task.observed.curves
    assert shape
    if task.truth is None:
        _check_poolable([len(group.times) for group in shape.trajectories.values()], pooled)
        return Curves.of(shape.trajectories, shape.degree)
    curves = planned_curves(task.observed.cells, shape, task.truth.values)
    _check_poolable([len(basis.orthogonal) for basis in curves.bases], pooled)
    return curves


def _check_poolable(times_by_group: Sequence[int], pooled: bool) -> None:
    if pooled and len(set(times_by_group)) > 1:
        raise DeclinedError(
            "The groups have different numbers of times, so their subject means cannot share one variance. "
            "Use --variances unequal.",
            advice=[Advice(give={"variances": "unequal"})],
        )


def _check_variation(strata: Strata, groups: Sequence[str | None], pooled: bool) -> None:
    """Only the strata that some coefficient uses must vary. A curve of degree 0 uses none within subjects."""
    for stratum in np.unique(strata.of):
        if strata.df[stratum] < 1 or strata.squares[stratum] <= 0:
            group, kind = divmod(stratum, len(_KINDS_OF_STRATA))
            where = "" if pooled else in_group(groups[group])
            raise SymanovaError(
                f"There is no variation {_KINDS_OF_STRATA[kind]} subjects{where} to estimate "
                "an error from. It takes at least two subjects whose responses differ about the curve."
            )


class Equicorrelated(StrataModel):
    def test(self, null: MeansNull) -> Test:
        test = super().test(null)
        if test.derive is None:
            return test
        return replace(test, derive=partial(_with_strata, test.derive, pooled=self.pool is not None))

    def exact_f(self, null: Null) -> ExactF | None:
        """Where the hypothesis involves one stratum, and the groups that it pools do have one variance."""
        assert isinstance(null, MeansNull)
        finest = self.finest
        precisions = finest.n / finest.variances[finest.of]
        tested, _ = null.wald_form.tested(precisions)
        involved = np.unique(self.strata.of[(tested**2).sum(axis=1) > _NOT_INVOLVED])
        pooled = involved if self.pool is None else self.pool[involved[0]] > 0
        if len(involved) > 1 or not is_one_variance(finest.variances[pooled]):
            return None
        departures = tested.T @ (np.sqrt(precisions) * self.mean_model.deviations(null))
        return ExactF(null.df, int(self.strata.df[involved[0]]), float(departures @ departures))

    def summary(self, tests: Sequence[Test]) -> Summary:
        liberal = [test.null.term for test in tests if self._is_liberal_test_of_equal_curves(test.null)]
        notes = []
        if liberal:
            words = (
                "With this many small groups the test of equal curves is liberal: it rejects a true hypothesis too "
                "often. Measure its size for your design with the power command."
            )
            notes.append(Note(Kind.DOUBT, words, about=liberal))
        return replace(super().summary(tests), notes=notes)

    def _is_liberal_test_of_equal_curves(self, null: Null) -> bool:
        """Only where each group has variances of its own. Pooled, there are just two strata, however many groups."""
        if self.pool is not None or not isinstance(null, MeansNull) or null.term != EQUAL_CURVES:
            return False
        return self.predicted_size(null) > LIBERAL


def _with_strata(derive: Callable[[], Derivation], pooled: bool) -> Derivation:
    """The derivation of a generalized test, after the steps that say where its strata come from."""
    generalized = derive()
    return replace(generalized, steps=(*strata_steps(pooled), *generalized.steps))
