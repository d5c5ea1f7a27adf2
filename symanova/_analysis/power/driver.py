"""Simulated size and power, and the sample size that reaches a target."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from symanova import _limits
from symanova import _options as options
from symanova._analysis.design.driver import Design
from symanova._analysis.design.levels import size_symbol
from symanova._analysis.growth.driver import coefficient_names
from symanova._analysis.parallel import Workers
from symanova._analysis.power.pilots import layout_planner, pilot_planner
from symanova._analysis.power.result import Power
from symanova._analysis.power.simulator import Simulator, simulate
from symanova._analysis.power.studies import Planner, components_planner, fixed_planner, growth_planner
from symanova._data.cells import Cells, from_summaries
from symanova._data.values import Reading
from symanova._derivation.algebra.spaces import Floats
from symanova._design.formula import Formula
from symanova._design.parser import parse_formula
from symanova._display import inner
from symanova._errors import SymanovaError
from symanova._evaluation.batches import Screen
from symanova._inference.choice import RANDOM_SIZE_METHODS, REML_METHODS, UNEQUAL_METHODS, Assumptions
from symanova._inference.loading.load import Roles, load, open_for
from symanova._inference.loading.observed import Observed, without_responses
from symanova._inference.loading.subjects import Repeats
from symanova._options import Seed
from symanova._text import Names, quoted


def _bar(done: int, total: int) -> None:
    filled = 30 * done // total
    end = "\r\033[K" if done == total else ""
    bar = f"\rSimulating [{'#' * filled}{'.' * (30 - filled)}] {100 * done // total}%"
    print(bar, end=end, file=sys.stderr, flush=True)


def _methods(method: Names, variances: str | None, sizes: str, smallest: float) -> list[str]:
    options.one_of("sizes", sizes, ("fixed", "random"))
    by_variances = {None: ("classical", *UNEQUAL_METHODS), "equal": ("classical",), "unequal": UNEQUAL_METHODS}
    allowed = by_variances[options.one_of("variances", variances, tuple(by_variances))]
    if sizes == "random":
        Assumptions.of(variances, sizes, None)
        allowed = ("classical", *RANDOM_SIZE_METHODS)
    chosen = [options.one_of("method", name, allowed) for name in options.split_names(method, allowed)]
    if smallest < 2 and (set(chosen) & set(UNEQUAL_METHODS) or variances == "unequal"):
        raise SymanovaError("With unequal variances every cell needs at least 2 observations. Raise the smallest n.")
    return chosen or [name for name in allowed if smallest > 1 or name not in UNEQUAL_METHODS]


def _sd(cells: Cells, ddof: int) -> Floats:
    """The plan's sd, on the divisor n - 1."""
    scale = np.sqrt(np.maximum(cells.n - options.one_of("ddof", ddof, (0, 1)), 1) / np.maximum(cells.n - 1, 1))
    return (cells.means[:, 1] + cells.offsets[1]) * scale


def _levels(formula: Formula, levels: object) -> dict[str, int]:
    found = {
        name: size_symbol(size, f"levels of {name}", 2) for name, size in options.mapping("levels", levels).items()
    }
    for name in (name for name, size in found.items() if name not in formula.columns or not size.is_Integer):
        raise SymanovaError(f"In 'levels', {quoted(name)} must be a factor of the formula, with a number.")
    return {name: int(size) for name, size in found.items()}


def _of_means(
    observed: Observed,
    assumed: Assumptions,
    variances: str | None,
    method: Names,
    ddof: int,
    true: Mapping[str, object],
    correlation: object,
    type: int,
    own: object,
) -> Planner:
    """A plan of fixed cells has every method that applies. Any other study has by default the one that anova has."""
    named, sd = options.split_names(method, ()), _sd(observed.cells, ddof) if observed.summarized else None
    if correlation is not None and (sd is None or not observed.visits):
        raise SymanovaError("The option 'correlation' is for a plan of repeated measures. Pilot data have their own.")
    if (
        sd is None
        or observed.mixed
        or observed.visits
        or observed.variance_by
        or true
        or set(named) & set(REML_METHODS)
    ):
        if assumed.sizes == "random":
            raise SymanovaError(
                "A study of random cell sizes needs a plan of fixed cells, and a method for such sizes."
            )
        variances = "unequal" if set(named) & set(UNEQUAL_METHODS) else assumed.variances
        methods = [Assumptions.of(variances, "fixed", name, assumed.restricted) for name in named] or [assumed]
        methods = [method.within_subjects(assumed.correction, assumed.covariance) for method in methods]
        return pilot_planner(observed, sd, true, correlation, type, methods, own)
    names = _methods(method, variances, assumed.sizes, observed.cells.n.min())
    if isinstance(observed.weights, str) and observed.weights == "precision":
        names = [name for name in names if name == "generalized"] or ["classical"]
    methods = [Assumptions("unequal" if name in UNEQUAL_METHODS else "equal", assumed.sizes, name) for name in names]
    return fixed_planner(observed, sd, type, methods, own)


@options.known_options
def power(
    formula: str,
    data: Any = None,
    *,
    runs: int = 2000,
    alpha: float = 0.05,
    target: float | None = None,
    curve: bool | Sequence[float] = False,
    type: int = 2,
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
    replicates: int | None = None,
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
    """Simulate the size and power of each test of each hypothesis, side by side.

    For fixed effects, `data` has each cell's n and its true mean and sd, with `levels` and `true` variances for any
    random terms. Or it is raw pilot data, whose fit is simulated; covariates need that. For
    variance components there are no data: give `random`, `levels` and `replicates` or else `counts`,
    the `true` variances and perhaps a
    `test`. For growth curves, `data` has n, mean and sd for each `group` and time: give the `correlation` between a
    subject's measurements.

    Args:
        runs: The number of simulated studies.
        target: A power, for which to find the sample size.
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
    screen = Screen(
        options.number("alpha", alpha, 1e-4 - 1e-12, 0.5), None if tol is None else options.number("tol", tol, 0, 0.5)
    )
    show = sys.stderr is not None and sys.stderr.isatty() if progress is None else progress
    simulator = Simulator(
        options.whole("runs", runs, 10, _limits.RUNS), options.seed_of(rng), screen, workers, _bar if show else None
    )
    target = None if target is None else options.number("target", target, alpha, 1)
    parsed, reading = (
        parse_formula(formula, lambda name: data is None),
        Reading(sheet, encoding, decimal, missing, fill_down, order, keep_rows),
    )
    mixed = bool(parsed.random or parsed.slopes or options.several(random))
    kind = "fixed effects" if correlation is None or subject or within or parsed.strata else "growth curves"
    kind = "variance components" if mixed and (data is None or options.several(test)) else kind
    of_means = {"method": method, "weights": weights, "hypothesis": hypothesis, "sizes": sizes != "fixed" or None}
    of_means |= {"covariates": covariates, "variance_by": variance_by, "at": at}
    of_variances = {"replicates": replicates, "test": test, "counts": counts is not None or None} | (
        {} if mixed or kind == "fixed effects" else {"levels": levels, "true": true}
    )
    of_curves = {"group": group, "correlation": correlation if kind == "variance components" else None}
    settings = {"fixed effects": of_means, "variance components": of_variances, "growth curves": of_curves}
    for other, names in settings.items():
        for name in (name for name, value in names.items() if other != kind and options.several(value)):
            raise SymanovaError(
                f"The option '{name}' is for a study of {other}, and this is one of {kind}. See the help for power."
            )
    if data is None and not mixed:
        raise SymanovaError(f"A study of {kind} needs a table of n, mean and sd.")
    if kind == "variance components":
        asked = options.mapping("true", true), options.several(test)
        if data is not None:
            pilot = load(formula, data, reading, Roles(random), summary=summary, ddof=None)
            return simulate(formula, layout_planner(pilot, restricted, *asked), simulator, curve, target)
        plan = inner(
            Design(
                formula,
                levels=levels,
                counts=counts,
                replicates=replicates,
                random=random,
                restricted=restricted,
                sheet=sheet,
                encoding=encoding,
                decimal=decimal,
                missing=missing,
                fill_down=fill_down,
                order=None if counts is None else order,
                keep_rows=keep_rows,
            )
        )
        layout = plan.listed if plan.listed and plan.listed.counts else None
        planner = (
            layout_planner(without_responses(parsed, layout), restricted, *asked)
            if layout
            else components_planner(plan, *asked)
        )
    elif kind == "growth curves":
        labels = [*([] if group is None else [group]), *parsed.variables]
        with open_for(parsed, data, reading, [*labels, "n", "mean", "sd"], parsed.variables) as table:
            cells = from_summaries(table, labels, (), None)
        methods = [options.one_of("variances", variances, ("equal", "unequal"))] if variances else ["equal", "unequal"]
        rho = options.number("correlation", correlation, -1, 1)
        planner = growth_planner(
            cells, _sd(cells, ddof), *coefficient_names(parsed, degree), rho, methods, group is not None
        )
    else:
        roles, counts = (
            Roles(
                random,
                covariates,
                weights,
                at,
                variance_by,
                Repeats(subject, within, wide, columns, drop_incomplete, independent),
            ),
            _levels(parsed, levels),
        )
        observed = load(formula, data, reading, roles, summary=summary, ddof=None, levels=counts)
        assumed = Assumptions.of(variances, sizes, None, restricted, variance_by).within_subjects(
            correction, covariance
        )
        known = options.mapping("true", true), correlation, options.type_number(type)
        planner = _of_means(observed, assumed, variances, method, ddof, *known, hypothesis)
    return simulate(formula, planner, simulator, curve, target)
