"""The page of `components`."""

from collections.abc import Sequence

from symanova._analysis.components.result import Components, Interval
from symanova._display import inner
from symanova._report.document import Document
from symanova._report.pages.citations import methods
from symanova._report.pages.designs import expected_squares, page
from symanova._report.pages.numbers import freedom, shown, with_interval
from symanova._report.pages.tests import bounds, derive_all, ending, state_all, test_table


def interval_table(document: Document, found: Sequence[Interval], level: float) -> None:
    rows = ([i.expression, *with_interval(i.estimate, i.interval)] for i in found)
    document.table(["Expression", "Estimate", *bounds(level)], rows)


@page.register
def _interval(found: Interval, document: Document) -> None:
    interval_table(document, [found], found.level)


@page.register
def _components(fit: Components, document: Document) -> None:
    document.heading(f"Variance components of {fit.formula}", 1)
    rows = ([c.term, freedom(c.df), shown(c.ms), *with_interval(c.estimate, c.interval)] for c in fit.components)
    document.table(["Component", "df", "Mean square", "Estimate", *bounds(fit.level)], rows)
    if fit.fit and fit.variance_parameters:
        pairs = (p for p in fit.variance_parameters if p.correlation is not None)
        document.table(
            ["Covariance", "Estimate", "Correlation"],
            ([p.name, shown(p.estimate, 4), f"{p.correlation:.3f}"] for p in pairs),
        )
        ending(document, fit.fit)
        document.say("Intervals and tests come from the profile of the likelihood.")
    interval_table(document, fit.intervals, fit.level)
    test_table(document, fit.tests, df=False)
    document.picture(fit, f"Variance components, with {100 * fit.level:g}% intervals.")
    if fit.tests:
        state_all(document, fit.tests, "What each test tests")
    if fit.ems:
        document.heading("Expected mean squares")
        expected_squares(document, fit.ems)
    if document.derivations and (basis := inner(fit).derivation()):
        document.derivation(basis)
    derive_all(document, () if fit.fit else fit.tests)
    document.notes(fit.notes)
    means = " of unweighted cell means" if fit.method == "unweighted means" else ""
    how = f"from the mean squares{means}, with generalized intervals and tests (Weimann, 1998)"
    how = "by REML, with profile-likelihood intervals" if fit.fit else how
    methods(document, f"Variance components of {fit.formula} were estimated {how}.")
