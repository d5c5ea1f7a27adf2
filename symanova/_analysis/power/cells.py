"""A study of fixed cells, each with its planned n, mean and sd. By default every method that applies is compared."""

from dataclasses import replace

import numpy as np

from symanova import _limits
from symanova._analysis.power.studies import (
    Planner,
    Study,
    Trial,
    check_positive,
    described,
    planned_sd,
    scaled,
    units_of,
)
from symanova._errors import SymanovaError
from symanova._inference.choosing.catalogue import Entry, entries_for, is_for_unequal_variances, methods_of
from symanova._inference.choosing.choice import choose
from symanova._inference.choosing.features import Goal
from symanova._inference.choosing.task import Task
from symanova._inference.loading.observed import Observed
from symanova._inference.model import TableModel
from symanova._notes import Kind, Note
from symanova._request.request import Request

_OFF_THE_MODEL = 1e-6
"""In standard deviations. A planned mean that is nearer to its fit differs only by how it was rounded."""
_LEAST_WITH_RANDOM_SIZES = 5
"""Their correction is for large samples, and with a smaller expected n many samples leave a cell empty."""


def _entries() -> list[Entry]:
    return [entry for entry in entries_for(Goal.STUDY) if entry.simulates_from_cells]


def is_plan_of_cells(request: Request, observed: Observed) -> bool:
    """Whether the cells' n, mean and sd say all that there is to simulate."""
    has_units = observed.mixed or observed.visits or observed.has_error_strata
    if not observed.summarized or has_units or observed.variance_by or request.peek("true"):
        return False
    return set(request.peek("method")) <= set(methods_of(_entries()))


def cells_planner(request: Request, observed: Observed) -> Planner:
    sd = planned_sd(observed, request)
    # A plan of fixed cells has no subjects and no random terms, so these two go unused.
    by_method = _one_for_each_method(request.without("covariance", "restricted"), observed)
    mean_model = observed.mean_model(fixed=True)
    _limits.check(len(mean_model.layout), _limits.STRATA, "cells to simulate", "Use fewer levels.")
    check_positive(sd)
    planned = mean_model.cells
    # With no intercept the estimates are not the cell means themselves, but those scaled to unit precision.
    fitted = mean_model.projector(mean_model.n)(mean_model.y) * np.sqrt(mean_model.n / planned.n)
    notes = list(mean_model.notes)
    if np.abs(fitted - planned.means[:, 0]).max() > _OFF_THE_MODEL * sd.min():
        notes.append(Note(Kind.METHOD, "The means do not fit the model, so their closest fit was simulated."))

    def build(size: int) -> Study:
        n = scaled(planned.n, size)
        means = planned.means.copy()
        means[:, 0] = fitted
        # The sums of squares are their own expectations, so a model that is fitted to them has the planned variances.
        cells = replace(planned, n=n, means=means).with_squares(np.maximum(n - 1, 1) * sd**2)
        resized = replace(observed, cells=cells)
        models: list[TableModel] = [choose(Task(Goal.STUDY, one, resized)) for one in by_method]
        trials = [
            Trial(null.term, model.method, model, null)
            for null in models[0].asked(request.type, request.hypothesis)
            for model in models
            if model.simulates(null)
        ]
        return Study(trials, int(n.sum()), described(n), units_of(resized))

    least = _LEAST_WITH_RANDOM_SIZES if request.sizes == "random" else 2
    return Planner(build=build, size=int(planned.n.min()), least=least, notes=tuple(notes))


def _one_for_each_method(request: Request, observed: Observed) -> list[Request]:
    has_replicates = observed.cells.n.min() > 1
    named = list(request.method or ())
    if not has_replicates and (request.variances == "unequal" or any(map(_is_for_unequal, named))):
        raise SymanovaError("With unequal variances every cell needs at least 2 observations. Raise the smallest n.")
    methods = named or [
        method for method in _offered(request, observed) if has_replicates or not _is_for_unequal(method)
    ]
    if isinstance(observed.weights, str) and observed.weights == "precision":
        return [_for_precision_weights(request, methods)]
    return [request.overriding(method=(method,)) for method in methods]


def _is_for_unequal(method: str) -> bool:
    return is_for_unequal_variances(method, Goal.STUDY)


def _offered(request: Request, observed: Observed) -> list[str]:
    """The methods that suit the plan. Unless the variances were stated, each assumes of them what it is made for."""

    def suits(method: str) -> bool:
        task = Task(Goal.STUDY, request.overriding(method=(method,)), observed)
        return any(entry.suits(task.features, method) for entry in _entries())

    every = methods_of(_entries())
    # If none does, the first is tried all the same, so that the table gives its refusal.
    return list(filter(suits, every)) or every[:1]


def _for_precision_weights(request: Request, methods: list[str]) -> Request:
    """They put the variances into the hypothesis, so methods that assume different things cannot share a row."""
    method = "generalized" if "generalized" in methods else "classical"
    reason = f"Precision weights have only the generalized F and the classical one, and the {method} F is simulated."
    if set(request.method or ()) - {method}:
        request.mark_idle(reason, "method")
    if method == "classical" and request.variances == "unequal":
        request.mark_idle(reason, "variances")
    return request.overriding(method=(method,), variances=None)
