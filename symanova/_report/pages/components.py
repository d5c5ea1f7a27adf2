"""The page of `components`."""

from collections.abc import Sequence
from dataclasses import replace

from symanova._analysis.components.result import UNCONVERGED, Component, Components, Gauge, Interval
from symanova._display import inner
from symanova._inference.model import Pair
from symanova._inference.records import VarianceParameter
from symanova._report.document import Document
from symanova._report.pages.parts.citations import write_methods
from symanova._report.pages.parts.likelihood import write_fit_summary
from symanova._report.pages.parts.numbers import (
    degrees_of_freedom,
    interval_header,
    percent,
    significant,
    sum_of_squares,
    three_decimals,
    with_interval,
)
from symanova._report.pages.parts.squares import write_expected_squares
from symanova._report.pages.parts.tests import state_all, write_tests
from symanova._report.pages.registry import page

_ABOUT_INTRACLASS_FORMS = (
    "Form 1 ignores who rated, form 2 measures agreement and form 3 consistency. The second figure says whether it is "
    "of one rating or of the mean of a subject's ratings."
)


@page.register
def _interval(interval: Interval, document: Document) -> None:
    _write_intervals(document, [interval], interval.level)
    if interval.interval is None:
        document.notes([UNCONVERGED])


@page.register
def _components(result: Components, document: Document) -> None:
    document.heading(f"Variance components of {result.formula}", 1)
    _write_estimates(document, result)
    if result.fit and result.variance_parameters:
        _write_covariances(document, result.variance_parameters)
        write_fit_summary(document, result.fit)
        document.say("Intervals and tests come from the profile of the likelihood.")
    if result.gauge:
        _write_gauge(document, result.gauge)
    for intervals in (result.precision, result.icc, result.intervals):
        _write_intervals(document, intervals or (), result.level)
    if result.icc:
        document.say(_ABOUT_INTRACLASS_FORMS)
    write_tests(document, result.tests, of_variances=True)
    pictured = "The gauge study" if result.gauge else "Variance components"
    document.picture(result, f"{pictured}, with {percent(result.level)} intervals.")

    if result.tests:
        state_all(document, result.tests, "What each test tests")
    if result.ems:
        document.heading("Expected mean squares")
        write_expected_squares(document, result.ems)
    if document.derivations:
        _write_derivations(document, result)
    document.notes(result.notes)
    write_methods(document, f"Variance components of {result.formula} were estimated {_how_estimated(result)}.")


def _write_intervals(document: Document, intervals: Sequence[Interval], level: float) -> None:
    rows = [[entry.expression, *with_interval(entry.estimate, entry.interval)] for entry in intervals]
    document.table(["Expression", "Estimate", *interval_header(level)], rows)


def _in_one_cell(value: float | None, interval: Pair | None) -> str:
    """Such as '4.21 (2.05 to 13.6)'."""
    if value is None:
        return ""
    if interval is None:
        return significant(value, 3)
    low, high = interval
    return f"{significant(value, 3)} ({significant(low, 3)} to {significant(high, 3)})"


def _share_in_percent(component: Component) -> str:
    if component.share is None:
        return ""
    if component.share_interval is None:
        return _in_one_cell(100 * component.share, None)
    low, high = component.share_interval
    return _in_one_cell(100 * component.share, (100 * low, 100 * high))


def _write_estimates(document: Document, result: Components) -> None:
    components = list(result.components)
    if result.total:
        components.append(result.total)

    variances = []
    spreads = []
    for component in components:
        estimate = with_interval(component.estimate, component.interval)
        variances.append([component.term, degrees_of_freedom(component.df), sum_of_squares(component.ms), *estimate])
        share = "" if component is result.total else _share_in_percent(component)
        sd = _in_one_cell(component.sd, component.sd_interval)
        cv = _in_one_cell(component.cv_percent, component.cv_percent_interval)
        spreads.append([component.term, share, sd, cv])
    document.table(["Component", "df", "Mean square", "Estimate", *interval_header(result.level)], variances)
    # A gauge study has tables of its own for shares and spreads.
    if not result.gauge:
        document.table(["Component", "Share %", "SD", "CV %"], spreads)


def _write_covariances(document: Document, parameters: Sequence[VarianceParameter]) -> None:
    rows = [
        [parameter.name, significant(parameter.estimate), three_decimals(parameter.correlation)]
        for parameter in parameters
        if parameter.correlation is not None
    ]
    document.table(["Covariance", "Estimate", "Correlation"], rows)


def _write_gauge(document: Document, gauge: Gauge) -> None:
    sources = {
        "Gauge R&R": gauge.gauge,
        "Repeatability": gauge.repeatability,
        "Reproducibility": gauge.reproducibility,
        "Part to part": gauge.part,
        "Total": gauge.total,
    }
    variances = []
    spreads = []
    for name, source in sources.items():
        variance = _in_one_cell(source.variance, source.interval)
        contribution = _in_one_cell(source.percent_contribution, source.percent_contribution_interval)
        variances.append([name, variance, contribution])
        study_variation = _in_one_cell(source.study_variation, source.study_variation_interval)
        of_study = _in_one_cell(source.percent_study_variation, source.percent_study_variation_interval)
        of_tolerance = _in_one_cell(source.percent_tolerance, source.percent_tolerance_interval)
        spreads.append([name, study_variation, of_study, of_tolerance])
    document.heading("Gauge R&R")
    document.table(["Source", "Variance", "% contribution"], variances)
    document.table(["Source", "Study variation (6 SD)", "% study variation", "% tolerance"], spreads)

    span = ""
    if gauge.distinct_categories_interval:
        low, high = gauge.distinct_categories_interval
        span = f" (before rounding down, {significant(low, 2)} to {significant(high, 2)})"
    document.say(f"Distinct categories: {gauge.distinct_categories}{span}.")


def _write_derivations(document: Document, result: Components) -> None:
    """The model's derivation, and then for each test only the steps that go beyond it."""
    shared = inner(result).model.derivation()
    shared_steps = shared.steps if shared else ()
    if shared:
        document.derivation(shared)
    for test in result.tests:
        derivation = test.derivation()
        further_steps = tuple(step for step in derivation.steps if step not in shared_steps)
        if further_steps:
            document.derivation(replace(derivation, steps=further_steps))


def _how_estimated(result: Components) -> str:
    if result.fit:
        return "by REML, with profile-likelihood intervals"
    if result.method == "approximate":
        return "from the mean squares, with approximate generalized intervals and tests (Weimann, 1998)"
    squares = "mean squares of unweighted cell means" if result.method == "unweighted means" else "mean squares"
    return f"from the {squares}, with generalized intervals and tests (Weimann, 1998), extended to any imbalance"
