"""Variance components: estimates, intervals and tests."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from symanova import _options as options
from symanova._analysis.components.reports import Report
from symanova._analysis.components.result import UNCONVERGED, Components, Measurements, interval_of, test_of
from symanova._analysis.results import accuracy_notes
from symanova._data.values import Reading
from symanova._derivation.squares.claims import ComponentReader
from symanova._derivation.squares.ems import published_table
from symanova._design.formula import Term
from symanova._design.structure import without
from symanova._errors import SymanovaError
from symanova._inference.choice import Assumptions, accuracy_of, choose_for_variances
from symanova._inference.diagnostics.checks import wild_notes
from symanova._inference.loading.load import Roles, load
from symanova._inference.records import reported
from symanova._inference.variances.model import VarianceModel
from symanova._options import Seed
from symanova._text import Names, listed


@options.known_options
def components(
    formula: str,
    data: Any,
    *,
    random: Names = (),
    restricted: bool = False,
    method: str | None = None,
    covariates: Names = (),
    variances: str | None = None,
    variance_by: Names = (),
    test: Names = (),
    interval: Names | Mapping[str, str] = (),
    gauge: str | None = None,
    tolerance: float | None = None,
    icc: str | None = None,
    precision: bool = False,
    level: float = 0.95,
    summary: bool = False,
    ddof: int = 1,
    tol: float = 1e-4,
    rng: Seed = 0,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    missing: Names | None = None,
    fill_down: Names = (),
    order: Any = None,
    keep_rows: bool = False,
) -> Components:
    """Estimate variance components, with generalized intervals and tests (Weimann, 1998).

    `test` and `interval` take what the result's methods of those names take; `interval` may also be a dict of them
    by name. The `method` 'reml' gives REML estimates and profile intervals. Other options are as for `anova`.

    Args:
        gauge, tolerance: The term of the parts, for a gauge R&R table; and the width of the specification.
        icc: The term of the subjects, for the six intraclass correlations.
        precision: Whether to give CLSI EP05's repeatability and within-laboratory precision.

    With any of those, every factor is random unless some are named.

    >>> import symanova as sa
    >>> fit = sa.components("strength ~ batch/cask", sa.example("pastes"), random=["batch"])
    >>> round(fit["batch"].estimate, 3), round(fit.test("var(batch) <= 0").pvalue, 4)
    (1.657, 0.1926)
    """
    level, assumed = (
        options.number("level", level, 0.2, 1),
        Assumptions.of(variances, "fixed", None, restricted, variance_by),
    )
    roles, reading = (
        Roles(random, covariates, variance_by=variance_by),
        Reading(sheet, encoding, decimal, missing, fill_down, order, keep_rows),
    )
    observed = load(formula, data, reading, roles, summary=summary, ddof=ddof)
    if tolerance is not None and not gauge:
        raise SymanovaError("A tolerance is for a gauge study. Name the term of the parts in gauge (--gauge).")
    if (gauge or icc or precision) and not observed.mixed:
        observed = observed.with_random(without(observed.structure.factors, observed.covariates))
    accuracy = accuracy_of(tol, rng)
    model = choose_for_variances(observed, assumed, method, accuracy)
    report = Report(model, observed, level)
    rows = [report.component(term) for term in model.variances.components]
    tests = tuple(test_of(model, text) for text in options.several(test))
    named = interval.items() if isinstance(interval, Mapping) else ((t, t) for t in options.several(interval))
    intervals = tuple(replace(interval_of(model, text, level), expression=str(name).strip()) for name, text in named)
    notes = [*observed.cells.notes, *model.notes, *accuracy_notes(tests)]
    if negative := [row.term for row in rows if row.estimate < 0]:
        notes.append(
            f"The estimate for {listed(negative)} is negative. A variance cannot be: read it as small or zero."
        )
    if empty := [row.term for row in rows if row.interval == (0, 0)]:
        notes.append(
            f"The interval for {listed(empty)} is 0 to 0: its mean square is so small that even a variance of 0 would "
            "seldom give it. That does not show the variance to be 0. Check the model, or use --method reml."
        )
    notes += [*report.notes(), *wild_notes(observed)]
    ems = published_table(model.table) if model.table else None
    found = tuple(rows), tests, intervals, ems, tuple(dict.fromkeys(notes))
    part = ComponentReader(model.variances).find(gauge) if gauge else ()
    fit = Components(
        formula, model.method, level, *found, *reported(model.likelihood), Measurements(model, observed, part)
    )

    def one_way(term: Term) -> VarianceModel:
        return choose_for_variances(observed.one_way(term), assumed, method or "generalized", accuracy)

    fit = replace(
        fit,
        total=report.component(None) if report.total else None,
        gauge=report.gauge(gauge, tolerance if tolerance is None else options.number("tolerance", tolerance, 0, 1e300))
        if gauge
        else None,
        icc=report.correlations(icc, one_way) if icc else None,
        precision=report.precision() if precision else None,
    )
    return replace(fit, notes=(*fit.notes, UNCONVERGED)) if model.unconverged else fit
