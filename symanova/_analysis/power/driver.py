"""Size and power, and the sample size that reaches a target."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from symanova import _options as options
from symanova._analysis.parallel import Workers
from symanova._analysis.power.cells import cells_planner, is_plan_of_cells
from symanova._analysis.power.components import components_planner
from symanova._analysis.power.curves import curves_planner
from symanova._analysis.power.designs import design_planners, is_study_of_design
from symanova._analysis.power.pilots import pilot_planner
from symanova._analysis.power.result import Power
from symanova._analysis.power.rows import power_of
from symanova._analysis.power.studies import Planner
from symanova._analysis.seeds import Seed
from symanova._design.parser import parse_formula, without_data
from symanova._errors import SymanovaError
from symanova._inference.choosing.catalogue import entries_for, methods_of
from symanova._inference.choosing.features import Goal
from symanova._inference.loading.load import load
from symanova._inference.loading.observed import Observed
from symanova._request.request import Request
from symanova._text import Names


@options.known_options
def power(
    formula: str,
    data: Any = None,
    *,
    runs: int = 2000,
    alpha: float = 0.05,
    target: float | None = None,
    curve: bool | Sequence[float] = False,
    type: int = options.USUAL_TYPE,
    variances: str | None = None,
    variance_by: Names = (),
    method: Names = (),
    weights: Any = None,
    hypothesis: Any = (),
    subject: Names | None = None,
    within: Names = (),
    wide: bool = False,
    columns: Any = (),
    independent: bool = False,
    correction: str | None = None,
    covariance: str | None = None,
    drop_incomplete: bool = False,
    sizes: str = "fixed",
    covariates: Names = (),
    at: Any = None,
    summary: bool = True,
    ddof: int = 1,
    random: Names = (),
    restricted: bool = False,
    levels: Any = None,
    counts: Any = None,
    replicates: int | str | None = None,
    layout: Names = (),
    effect_size: float | None = None,
    cost: Mapping[str, float] | None = None,
    budget: float | None = None,
    true: Any = None,
    test: Names = (),
    correlation: Any = None,
    group: str | None = None,
    degree: int = 1,
    tol: float | None = None,
    rng: Seed = 0,
    workers: Workers = None,
    progress: bool | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    missing: Names | None = None,
    fill_down: Names = (),
    order: Any = None,
    keep_rows: bool = False,
) -> Power:
    """Simulate the size and power of each test of each hypothesis, side by side. Where F is exact, so is the power.

    For fixed effects, `data` has each cell's n and its true mean and sd, with `levels` and `true` variances for any
    random terms. Or it is raw pilot data, whose fit is simulated; covariates need that.

    Or give a design by its `levels` and `replicates`, its `counts` or its `layout`, and Cohen's f in `effect_size`. A
    size that is left out is found from the `target`. A layout also takes a table of the treatments' means.

    For variance components there are no data: give `random`, `levels` and `replicates` or else `counts`, the `true`
    variances and perhaps a `test`.

    For growth curves, `data` has n, mean and sd for each `group` and time: give the `correlation` between a subject's
    measurements.

    Args:
        runs: The number of simulated studies.
        target: A power, for which to find the sample size.
        effect_size: The root mean square of each term's effects, over the residual standard deviation.
        cost: Of one class of each term, and under 'Residual' of one observation. The open sizes are then chosen to
            reach the `target` most cheaply, or to get the most power from a `budget`.
        curve: Whether to simulate a range of multiples of the effect, or a list of them.
        method: The methods to compare. By default all that apply.
        tol: A rough standard error for every simulated p-value. By default only those near `alpha` are refined.
        workers: A number of threads, or any concurrent.futures executor. One seed gives one answer with all.
        progress: Whether to show a bar. By default only on a terminal.

    >>> import symanova as sa
    >>> plan = {"g": ["a", "b"], "n": [17, 17], "mean": [0, 1], "sd": [1, 1]}
    >>> round(sa.power("g", plan, method="classical").rows[0].power, 1)
    0.8
    """
    return answer(Request.of_keywords("power", locals()))


def answer(request: Request) -> Power:
    for method in request.peek("method"):
        options.one_of("method", method, methods_of(entries_for(Goal.STUDY)))
    if request.target is not None:
        options.number("target", request.target, request.alpha, 1)
    if is_study_of_design(request):
        planners = design_planners(parse_formula(request.formula, without_data), request, _planner)
    else:
        planners = [_planner(request)]
    study = power_of(planners, request, shows_plan=is_study_of_design(request))
    return replace(study, notes=(*study.notes, *request.unused_notes()))


def _planner(request: Request) -> Planner:
    """The options say what is studied: variance components, growth curves, or else the means."""
    formula = parse_formula(request.formula, without_data if request.data is None else lambda name: False)
    is_mixed = bool(formula.random or formula.slopes or request.gave("random"))
    if (request.data is None and (is_mixed or formula.error_terms)) or (is_mixed and request.gave("test")):
        return components_planner(formula, request)
    if request.data is None:
        raise SymanovaError(
            "A study of fixed effects or of growth curves needs a table of n, mean and sd. For fixed effects, Cohen's "
            "f in 'effect_size' will do."
        )
    has_subjects = request.gave("subject") or request.gave("within") or bool(formula.error_terms)
    curves = request.gave("correlation") and not has_subjects
    observed = _load(request, curves)
    if curves:
        return curves_planner(request, observed)
    if is_plan_of_cells(request, observed):
        return cells_planner(request, observed)
    return pilot_planner(request, observed)


def _load(request: Request, curves: bool) -> Observed:
    """Data that cannot be read may have been meant for the other kind of study, so a refusal says which this is."""
    try:
        return load(request, curves=curves)
    except SymanovaError as refusal:
        if curves:
            which = "With a 'correlation' and no 'subject', this is a study of growth curves."
        elif request.gave("group"):
            which = "Without a 'correlation' this is no study of growth curves, so 'group' is not used."
        else:
            raise
        raise SymanovaError(f"{which} {refusal}", advice=refusal.advice) from None
