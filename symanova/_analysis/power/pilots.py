"""A study shaped like pilot data, or like a plan that has random terms or subjects.

The data are first turned into a noiseless version of themselves: every mean is its fitted value, and every sum of
squares its expectation. A study of any size is copies of those, to which the error model is fitted with its variance
parameters given.
"""

from dataclasses import replace

import numpy as np

from symanova._analysis.power.correlations import WITH_LAGS, planned_covariances
from symanova._analysis.power.studies import (
    Planner,
    Study,
    Trial,
    check_positive,
    described,
    grown_term,
    planned_sd,
    scaled,
    units_of,
    with_classes,
    with_subjects_to_grow,
)
from symanova._data.cells import Cells
from symanova._data.ordering import order_note
from symanova._derivation.algebra.spaces import Floats
from symanova._inference.choosing.catalogue import entries_for, is_for_unequal_variances
from symanova._inference.choosing.choice import choose
from symanova._inference.choosing.features import Goal
from symanova._inference.choosing.task import Task
from symanova._inference.diagnostics.checks import wild_notes
from symanova._inference.loading.observed import Observed
from symanova._inference.means.covariates import regression_rows
from symanova._inference.means.stand_ins import StandIns
from symanova._inference.model import Pilot, PilotModel, TableModel
from symanova._notes import Kind, Note
from symanova._request.request import Request

_MOST_CLASSES = 2_000
"""Where the search for a sample size gives up. Every run may be a REML fit of that many subjects."""


def pilot_planner(request: Request, data: Observed) -> Planner:
    by_method = _one_for_each_method(request)
    sd = planned_sd(data, request) if data.summarized else None
    wild_values = wild_notes(data)
    if sd is not None:
        check_positive(sd)
        # Where every n is 1 the cells have no sums of squares, and a model could not even be set up.
        data = replace(data, cells=data.cells.with_squares(data.cells.products[:, 0, 0] + sd**2))
    pilot = _pilot(Task(Goal.STUDY, by_method[0], data), sd)
    observed, residual_variances = _without_noise(data, pilot)
    observed = with_subjects_to_grow(observed)
    grown = grown_term(observed)

    def build(size: int) -> Study:
        resized, description = _resized(observed, size)
        cells = resized.cells
        _, _, is_row = regression_rows(cells.products, len(observed.covariates))
        df = cells.n - is_row.sum(axis=1)
        of_errors = np.maximum(df, 1) * residual_variances[resized.classes.classes(pilot.variance_by)]
        resized = replace(resized, cells=cells.with_squares(cells.products[:, 0, 0] + of_errors))
        models = [choose(Task(Goal.STUDY, one, resized, pilot.truth)) for one in by_method]
        return Study(_trials(models, request), int(cells.n.sum()), description, units_of(resized))

    notes = list(observed.cells.notes)
    if sd is None:
        exception = "" if observed.visits else ", but for any given in 'true'"
        words = f"Means and variances are those fitted to the data{exception}. A small pilot gives rough ones."
        notes.append(Note(Kind.METHOD, words))
    notes += [*wild_values, *pilot.notes]
    if observed.visits and request.covariance in WITH_LAGS:
        factor = observed.visits.occasions[0]
        notes.append(order_note(factor, observed.timeline(factor), "Lags count steps in this order"))
    if not grown:
        return Planner(build=build, size=int(observed.cells.n.min()), notes=tuple(notes))
    size = observed.classes.size(grown)
    return Planner(build=build, size=size, largest=max(_MOST_CLASSES, size), notes=tuple(notes))


def _one_for_each_method(request: Request) -> list[Request]:
    """By default the one that `anova` would use. All share one truth, so all must assume the same of the variances."""
    named = request.method or ()
    if any(is_for_unequal_variances(method, Goal.STUDY) for method in named):
        if request.variances == "equal":
            request.mark_idle("A method that was named is for unequal variances.", "variances")
        request = request.overriding(variances="unequal")
    return [request.overriding(method=(method,)) for method in named] or [request]


def _pilot(study: Task, sd: Floats | None) -> Pilot:
    observed = study.observed
    if observed.visits and sd is not None:
        return Pilot(planned_covariances(study, sd))
    # The study's method fits the pilot too if it can give parameters. Otherwise the default for them does.
    can_give_parameters = any(entry.suits(study.features, study.method) for entry in entries_for(Goal.PILOT))
    request = study.request.overriding(variances=study.variances)
    model: PilotModel = choose(
        Task(Goal.PILOT, request if can_give_parameters else request.without("method"), observed)
    )
    if observed.visits:
        study.request.mark_idle("Repeated measures take their covariance from the pilot data.", "true")
        return model.pilot(observed, {}, sd)
    return model.pilot(observed, request.true or {}, sd)


def _without_noise(observed: Observed, pilot: Pilot) -> tuple[Observed, Floats]:
    """The data with nothing about their fitted means; and a residual variance for each class of `variance_by`."""
    mean_model = observed.mean_model(fixed=True)
    fitted = mean_model.projector(mean_model.n)(mean_model.y) if pilot.fitted is None else pilot.fitted
    stand_ins = StandIns.of(observed.cells, observed.classes, observed.covariates)
    y = stand_ins.embedding(mean_model.cells, len(mean_model.covariates)) @ (np.sqrt(mean_model.n) * fitted)
    noiseless = replace(observed, cells=_with_means(observed.cells, len(observed.covariates), y))
    if observed.visits:
        # The truth has the whole covariance. Any variance of the right order lets the model be set up.
        return noiseless, np.full(1, mean_model.total_ss / len(y))
    return noiseless, pilot.truth.values[-observed.classes.size(pilot.variance_by) :]


def _with_means(cells: Cells, covariates: int, y: Floats) -> Cells:
    """The cells with `y` on their stand-in rows: first one for each mean, and then those of the regressions."""
    spreads, along, is_row = regression_rows(cells.products, covariates)
    count = len(cells.n)
    means = cells.means.copy()
    means[:, 0] = y[:count] / np.sqrt(cells.n)
    along[is_row[:, 1:]] = y[count:]
    with_response = np.einsum("ck,cki->ci", along, spreads)
    products = cells.products.copy()
    products[:, 0, 1 : 1 + covariates] = with_response
    products[:, 1 : 1 + covariates, 0] = with_response
    products[:, 0, 0] = (along**2).sum(axis=1)
    return replace(cells, means=means, products=products)


def _resized(observed: Observed, size: int) -> tuple[Observed, str]:
    """With the words for that size."""
    grown = grown_term(observed)
    if grown:
        description = f"{size} subjects" if observed.visits else f"{size} levels of {':'.join(grown)}"
        return replace(observed, cells=with_classes(observed, grown, size)), description
    cells = observed.cells
    n = scaled(cells.n, size)
    products = cells.products * (n / cells.n)[:, None, None]
    return replace(observed, cells=replace(cells, n=n, products=products)), described(n)


def _trials(models: list[TableModel], request: Request) -> list[Trial]:
    """Each hypothesis by each method in turn."""
    ranked = []
    for model in models:
        nulls = filter(model.simulates, model.asked(model.type_asked(request), request.hypothesis))
        ranked += [(rank, Trial(null.term, model.label, model, null)) for rank, null in enumerate(nulls)]
    return [trial for _, trial in sorted(ranked, key=lambda pair: pair[0])]
