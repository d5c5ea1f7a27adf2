"""Growth curves: Lin and Lee's (2003) exact tests, or REML where their assumptions do not hold."""

from dataclasses import replace
from itertools import combinations
from typing import Any

from symanova import _options as options
from symanova._analysis.growth.asking import CurveQuestions, exact_values
from symanova._analysis.growth.correlation import correlation_notes
from symanova._analysis.growth.fit import CurveFit
from symanova._analysis.growth.result import GrowthCurves, coefficient
from symanova._analysis.results import accuracy_notes, fit_fields, use_accuracy_if_integrated
from symanova._analysis.seeds import Seed
from symanova._display import inner
from symanova._inference.choosing.choice import choose
from symanova._inference.choosing.features import Goal
from symanova._inference.choosing.task import Task
from symanova._inference.diagnostics.checks import wild_notes
from symanova._inference.loading.load import load
from symanova._inference.means.curves import coefficients_of
from symanova._inference.model import ErrorModel
from symanova._request.request import Request
from symanova._text import Names


@options.known_options
def growth(
    formula: str,
    data: Any,
    *,
    subject: str,
    group: str | None = None,
    degree: int = 1,
    variances: str = "equal",
    covariance: str | None = None,
    method: str | None = None,
    level: float = 0.95,
    value: Any = None,
    alternative: str = "two-sided",
    powers: Any = None,
    contrast: Any = (),
    adjust: str = "scheffe",
    wide: bool = False,
    drop_incomplete: bool = False,
    tol: float = 1e-4,
    rng: Seed = 0,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    missing: Names | None = None,
    fill_down: Names = (),
    order: Any = None,
    keep_rows: bool = False,
) -> GrowthCurves:
    """Fit a polynomial in time, or a sum of your own columns, to each group's repeated measures.

    Args:
        subject, group: The columns that name them.
        variances: Whether the groups' covariances are 'equal' or 'unequal'.
        covariance, method: As for `anova`. By default errors are equally correlated, and REML is used only where
            subjects lack times or have their own.
        value, alternative: What each coefficient is tested against, by default 0 on both sides. A `value` also adds
            each group's joint test.
        powers: Adds the test that the groups share these coefficients, and limits contrasts to them.
        contrast, adjust: 'pairwise', or dicts of weights by group; see the result's `contrast`.
        wide: Whether there is a row for each subject, and columns such as y8, y10 and y12.
        drop_incomplete: Whether to drop subjects that lack a time, instead of fitting by REML.

    >>> import symanova as sa
    >>> fit = sa.growth("distance ~ age", sa.example("orthodont"), subject="Subject", group="Sex")
    >>> round(fit.equal_curves.pvalue, 5)
    0.00093
    """
    return answer(Request.of_keywords("growth", locals()))


def answer(request: Request) -> GrowthCurves:
    observed = load(request, curves=True)
    shape = observed.curves
    assert shape is not None
    task = Task(Goal.CURVES, request, observed)
    model: ErrorModel = choose(task)
    if len(shape.trajectories) == 1 and task.variances == "unequal":
        request.mark_idle("There is only one group.", "variances")

    likelihood = model.summary([]).likelihood
    questions = CurveQuestions(coefficients_of(model.mean_model, shape), shape.names)
    curves = GrowthCurves(
        formula=request.formula,
        variances=task.variances,
        method=model.method,
        level=request.level,
        names=shape.names,
        notes=(),
        **fit_fields(likelihood),
        _inner=CurveFit(questions, model, shape.trajectories, request.level, likelihood),
    )
    curves = _with_tests(curves, list(shape.trajectories), request)

    results = (*curves.coefficients, curves.equal_curves, curves.parallel_curves, *curves.tests, *curves.contrasts)
    tests = [inner(result) for result in results if result]
    use_accuracy_if_integrated(request, tests)
    notes = (
        *observed.cells.notes,
        *dict.fromkeys(model.summary(tests).notes),
        *wild_notes(observed),
        *accuracy_notes(tests),
        *correlation_notes(task, likelihood),
        *request.unused_notes(),
    )
    return replace(curves, notes=notes)


def _with_tests(curves: GrowthCurves, groups: list[str | None], request: Request) -> GrowthCurves:
    """The usual tests, and those that the options ask for."""
    size = len(curves.names)
    values = exact_values(0 if request.value is None else request.value, size)
    asked = []
    if request.value is not None:
        asked += [curves.test(value=request.value, group=group) for group in groups]
    if options.several(request.powers):
        asked.append(curves.equal(request.powers))
    coefficients = [
        coefficient(inner(curves), group, power, float(value), request.alternative)
        for group in groups
        for power, value in enumerate(values)
    ]
    several_groups = len(groups) > 1
    return replace(
        curves,
        coefficients=tuple(coefficients),
        equal_curves=curves.equal() if several_groups else None,
        parallel_curves=curves.equal(range(1, size)) if several_groups and size > 1 else None,
        tests=tuple(asked),
        contrasts=tuple(
            curves.contrast(weights, powers=request.powers, adjust=request.adjust or "scheffe")
            for weights in _contrasts(request, groups)
        ),
    )


def _contrasts(request: Request, groups: list[str | None]) -> list[Any]:
    """The weights by group of each one."""
    asked = options.several_with_dicts(request.contrast)
    contrasts: list[Any] = []
    for contrast in asked:
        if contrast == "pairwise":
            contrasts += [{first: 1, second: -1} for first, second in combinations(groups, 2)]
        else:
            contrasts.append(contrast)
    if asked and not contrasts:
        request.mark_idle("There is only one group.", "contrast")
    return contrasts
