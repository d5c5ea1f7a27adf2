"""A study of growth curves, from a plan of each group's mean and sd at each time."""

from dataclasses import replace

import numpy as np

from symanova import _options as options
from symanova._analysis.growth.asking import CurveQuestions
from symanova._analysis.power.result import UnitCount
from symanova._analysis.power.studies import SUBJECTS, Planner, Study, Trial, planned_sd, scaled
from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.hypotheses.hypothesis import LinearNull
from symanova._errors import SymanovaError
from symanova._inference.choosing.choice import choose
from symanova._inference.choosing.features import Goal
from symanova._inference.choosing.task import Task
from symanova._inference.loading.observed import Observed
from symanova._inference.means.curves import coefficients_of
from symanova._inference.means.planned_curves import cells_by_group, planned_curves, time_labels
from symanova._inference.model import Truth
from symanova._notes import USERS_CHOICE, Advice, Kind, Note
from symanova._request.request import Request
from symanova._text import are_numbers, listed


def curves_planner(request: Request, observed: Observed) -> Planner:
    shape = observed.curves
    assert shape is not None
    cells = observed.cells
    truth = Truth((), _expected_mean_squares(request, observed))
    curves = planned_curves(cells, shape, truth.values)
    nulls = _nulls(CurveQuestions(coefficients_of(curves, shape), shape.names))
    compared = [request.variances] if request.variances else ["equal", "unequal"]
    if len(curves.groups) == 1:
        compared = compared[:1]
        if request.variances == "unequal":
            request.mark_idle("There is only one group.", "variances")

    def build(size: int) -> Study:
        resized = replace(observed, cells=replace(cells, n=scaled(cells.n, size)))
        models = {}
        for variances in compared:
            assumed = request.only().overriding(variances=variances)  # No other option has a part in the choice.
            models[f"{variances} covariances"] = choose(Task(Goal.CURVE_STUDY, assumed, resized, truth))
        trials = [Trial(null.term, name, model, null) for null in nulls for name, model in models.items()]
        subjects = scaled(np.array(curves.subjects), size).tolist()
        units = (UnitCount(SUBJECTS, sum(subjects), (request.group,) if request.group else (), tuple(subjects)),)
        return Study(trials, sum(subjects), f"{listed(subjects)} subjects", units)

    words = "The fitted curve of each group's means was simulated, with the mean of its variances at every time."
    return Planner(build=build, size=min(curves.subjects), notes=(*cells.notes, Note(Kind.METHOD, words)))


def _expected_mean_squares(request: Request, observed: Observed) -> Floats:
    """Each group's, between subjects and within them: the two eigenvalues of its matrix of equal correlations."""
    assert observed.curves
    cells = observed.cells
    sd = planned_sd(observed, request)
    times = time_labels(cells, observed.curves)
    correlation = options.number("correlation", request.correlation, -1, 1)
    expected = []
    for places in cells_by_group(cells, observed.curves).values():
        n = cells.n[places]
        if np.ptp(n) or n[0] < 2 or not (sd[places] > 0).all() or not all(are_numbers(times[k]) for k in places):
            raise SymanovaError(
                "Each group needs one row for each numeric time, all with the same n, 2 or more, and a positive sd."
            )
        others = len(places) - 1
        if correlation <= -1 / max(others, 1):
            raise SymanovaError(
                f"With {len(places)} times the correlation must be above {-1 / others:.3g}.",
                advice=[Advice(give={"correlation": USERS_CHOICE})],
            )
        variance = (sd[places] ** 2).mean()
        expected += [variance * (1 + others * correlation), variance * (1 - correlation)]
    return np.array(expected)


def _nulls(questions: CurveQuestions) -> list[LinearNull]:
    """That the groups' curves are equal and parallel; or for one group, that each slope is 0."""
    groups = questions.coefficients.groups
    slopes = list(range(1, len(questions.names)))
    if len(groups) == 1:
        return [replace(questions.of_group([power], 0, groups[0]), term=questions.names[power]) for power in slopes]
    return [questions.equal(powers) for powers in ([0, *slopes], slopes) if powers]
