"""The page of `components`."""

from collections.abc import Sequence
from dataclasses import replace

from symanova._analysis.components.result import UNCONVERGED, Components, Gauge, Interval
from symanova._display import inner
from symanova._inference.model import Pair
from symanova._report.document import Document
from symanova._report.pages.citations import methods
from symanova._report.pages.designs import expected_squares, page
from symanova._report.pages.numbers import freedom, shown, with_interval
from symanova._report.pages.tests import bounds, ending, state_all, test_table

_FORMS = (
    "Form 1 ignores who rated, form 2 measures agreement and form 3 consistency. The second figure says whether it is "
    "of one rating or of the mean of a subject's ratings."
)


def interval_table(document: Document, found: Sequence[Interval], level: float) -> None:
    rows = ([i.expression, *with_interval(i.estimate, i.interval)] for i in found)
    document.table(["Expression", "Estimate", *bounds(level)], rows)


@page.register
def _interval(found: Interval, document: Document) -> None:
    interval_table(document, [found], found.level)
    if found.interval is None:
        document.notes([UNCONVERGED])


def _spanned(value: float | None, ends: Pair | None, scale: float = 1) -> str:
    span = f" ({shown(scale * ends[0], 3)} to {shown(scale * ends[1], 3)})" if ends else ""
    return "" if value is None else shown(value, 3) + span


def _gauge(document: Document, gauge: Gauge) -> None:
    names = {"Gauge R&R": gauge.gauge, "Repeatability": gauge.repeatability, "Reproducibility": gauge.reproducibility}
    sources = (names | {"Part to part": gauge.part, "Total": gauge.total}).items()
    document.heading("Gauge R&R")
    rows = (
        [name, _spanned(s.variance, s.interval), _spanned(s.percent_contribution, s.percent_contribution_interval)]
        for name, s in sources
    )
    document.table(["Source", "Variance", "% contribution"], rows)
    rows = (
        [
            name,
            _spanned(s.study_variation, s.study_variation_interval),
            _spanned(s.percent_study_variation, s.percent_study_variation_interval),
            _spanned(s.percent_tolerance, s.percent_tolerance_interval),
        ]
        for name, s in sources
    )
    document.table(["Source", "Study variation (6 SD)", "% study variation", "% tolerance"], rows)
    ends = gauge.distinct_categories_interval
    span = f" (before rounding down, {shown(ends[0], 2)} to {shown(ends[1], 2)})" if ends else ""
    document.say(f"Distinct categories: {gauge.distinct_categories}{span}.")


@page.register
def _components(fit: Components, document: Document) -> None:
    document.heading(f"Variance components of {fit.formula}", 1)
    parts = [*fit.components, *filter(None, [fit.total])]
    rows = ([c.term, freedom(c.df), shown(c.ms), *with_interval(c.estimate, c.interval)] for c in parts)
    document.table(["Component", "df", "Mean square", "Estimate", *bounds(fit.level)], rows)
    shares = [_spanned(c.share and 100 * c.share, c.share_interval, 100) if c is not fit.total else "" for c in parts]
    rows = (
        [c.term, share, _spanned(c.sd, c.sd_interval), _spanned(c.cv_percent, c.cv_percent_interval)]
        for c, share in zip(parts, shares, strict=True)
    )
    if not fit.gauge:
        document.table(["Component", "Share %", "SD", "CV %"], rows)
    if fit.fit and fit.variance_parameters:
        pairs = (p for p in fit.variance_parameters if p.correlation is not None)
        document.table(
            ["Covariance", "Estimate", "Correlation"],
            ([p.name, shown(p.estimate, 4), f"{p.correlation:.3f}"] for p in pairs),
        )
        ending(document, fit.fit)
        document.say("Intervals and tests come from the profile of the likelihood.")
    if fit.gauge:
        _gauge(document, fit.gauge)
    for found in (fit.precision, fit.icc, fit.intervals):
        interval_table(document, found or (), fit.level)
    if fit.icc:
        document.say(_FORMS)
    test_table(document, fit.tests, df=False)
    document.picture(
        fit, f"{'The gauge study' if fit.gauge else 'Variance components'}, with {100 * fit.level:g}% intervals."
    )
    if fit.tests:
        state_all(document, fit.tests, "What each test tests")
    if fit.ems:
        document.heading("Expected mean squares")
        expected_squares(document, fit.ems)
    basis = inner(fit).model.derivation() if document.derivations else None
    if basis:
        document.derivation(basis)
    for own in (test.derivation() for test in fit.tests if document.derivations):
        if further := tuple(step for step in own.steps if not basis or step not in basis.steps):
            document.derivation(replace(own, steps=further))
    document.notes(fit.notes)
    means = " of unweighted cell means" if fit.method == "unweighted means" else ""
    how = (
        f"from the mean squares{means}, with generalized intervals and tests (Weimann, 1998), extended to any imbalance"
    )
    if fit.method == "approximate":
        how = "from the mean squares, with approximate generalized intervals and tests (Weimann, 1998)"
    how = "by REML, with profile-likelihood intervals" if fit.fit else how
    methods(document, f"Variance components of {fit.formula} were estimated {how}.")
