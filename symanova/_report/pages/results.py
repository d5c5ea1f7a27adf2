"""Documents for the results of analyses."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import sympy as sp

from symanova._analysis.comparisons.result import Comparison, Comparisons, MarginalMean
from symanova._analysis.components.result import Components, Interval
from symanova._analysis.design.driver import Hypotheses
from symanova._analysis.design.plan import listed_plan
from symanova._analysis.growth.result import GrowthCurves
from symanova._analysis.power.result import Power
from symanova._analysis.results import TestResult
from symanova._analysis.table.result import AnovaTable
from symanova._derivation.algebra.statements import equal
from symanova._derivation.algebra.symbols import labelled
from symanova._derivation.matrices.question import ROMAN
from symanova._display import inner
from symanova._inference.choice import REML_METHODS
from symanova._inference.fits import FitSummary
from symanova._report.document import Document
from symanova._report.maths.tree import Node
from symanova._report.pages.citations import methods
from symanova._report.pages.designs import HASSE_CAPTION, combination, expected_squares, legend, page, state
from symanova._report.pages.numbers import digits_for, freedom, pvalue, pvalue_error, shown, with_interval
from symanova._text import counted, listed

if TYPE_CHECKING:
    from symanova._inference.likelihood.parameters import Likelihood

_HOW = {
    "classical": "F tests with equal variances",
    "generalized": "generalized F tests with unequal variances",
    "bootstrap": "parametric bootstrap tests with unequal variances",
    "welch": "Welch-James tests with unequal variances",
    "kenward-roger": "Kenward-Roger F tests from a REML fit",
    "reml": "Wald F tests from a REML fit, with Satterthwaite's df",
    "box": "F tests corrected for random cell sizes",
    "limiting": "limiting distributions for random cell sizes",
}
_MOST_ROWS = 200


def _bounds(level: float) -> list[str]:
    return [f"Lower {100 * level:g}%", f"Upper {100 * level:g}%"]


def _intervals(document: Document, found: Sequence[Interval], level: float) -> None:
    rows = ([i.expression, *with_interval(i.estimate, i.interval)] for i in found)
    document.table(["Expression", "Estimate", *_bounds(level)], rows)


def _stated(document: Document, tests: Sequence[TestResult], heading: str = "What each row tests") -> None:
    document.heading(heading)
    legend(document, [inner(test).null for test in tests])
    for test in tests:
        state(document, inner(test).null)


def _derivations(document: Document, tests: Iterable[TestResult]) -> None:
    for test in (test for test in tests if document.derivations and inner(test).derive):
        document.derivation(test.derivation())


def _tests(document: Document, tests: Sequence[TestResult], *, df: bool = True) -> None:
    rows = (
        [t.hypothesis.term, str(t.df) if df else "", shown(t.statistic, 4), pvalue(t), pvalue_error(t)] for t in tests
    )
    document.table(["Hypothesis", "df", "Wald F" if df else "Likelihood ratio χ²", "p", "s.e. of p"], rows)


@page.register
def _one_test(test: TestResult, document: Document) -> None:
    _tests(document, [test])
    state(document, inner(test).null)


@page.register
def _interval(found: Interval, document: Document) -> None:
    _intervals(document, [found], found.level)


@page.register
def _anova(table: AnovaTable, document: Document) -> None:
    sample, residual = inner(table).sample, table.residual
    document.heading(f"ANOVA of {table.formula}", 1)
    how = "F tests with denominators from the expected mean squares" if table.ems else _HOW[table.method]
    document.say(
        f"Type {ROMAN[table.type]} hypotheses, {how}. "
        f"{sample.cells.n.sum():,.0f} observations in {counted(len(sample.layout), 'cell')}."
    )
    plain = table.method == "classical" and table.ems is None
    noise = 1e-24 * sample.total_ss
    rows = [
        [
            row.term,
            str(row.df),
            shown(row.ss and row.ss * (row.ss > noise)),
            shown(row.statistic and row.statistic * (row.statistic > 1e-20), 4),
            freedom(row.df_numerator) if table.method == "box" else "",
            "" if plain else freedom(row.df_error),
            pvalue(row),
            pvalue_error(row),
            *("" if value is None else f"{value:.3f}" for value in (row.partial_eta_squared, row.omega_squared)),
        ]
        for row in table.rows
    ]
    if residual.ss is not None:
        rows.append(["Residual", str(residual.df), shown(residual.ss), *[""] * 7])
    statistic = "Wald F" if table.method in ("generalized", "bootstrap") else "F"
    document.table(
        ["Term", "df", "Sum of squares", statistic, "Num. df", "Den. df", "p", "s.e. of p", "Partial η²", "ω²"], rows
    )
    if likelihood := inner(table).likelihood:
        _variances(document, likelihood)
    _stated(document, table.rows)
    if likelihood and (
        groups := dict.fromkeys(
            f for group in likelihood.assembly.groups for f in group if f not in sample.structure.factors
        )
    ):
        document.say(f"Every row is about all possible levels of {listed(groups)}, not just those drawn.", lead="Scope")
    if likelihood and document.derivations:
        document.derivation(likelihood.derivation())
    if table.ems:
        document.heading("Expected mean squares and denominators")
        expected_squares(document, table.ems)
        by = {r.term: {k: round(c) if c == round(c) else c for k, c in (r.denominator or {}).items()} for r in table}
        ratios = {t: sp.Mul(labelled("MS", t), sp.Pow(combination(by[t]), -1), evaluate=False) for t in by if by[t]}
        document.display(equal(labelled("F", term), ratio) for term, ratio in ratios.items())
    _derivations(document, table.rows)
    document.notes(table.notes)
    if document.full:
        _describe(document, table)
    methods(document, table)


def _variances(document: Document, likelihood: "Likelihood") -> None:
    rows = (
        [
            p.name,
            shown(p.estimate, 4),
            shown(p.standard_error, 3),
            shown(p.estimate**0.5, 4) if p.kind == "variance" else "",
            "" if p.correlation is None else f"{p.correlation:.3f}",
        ]
        for p in likelihood.parameters
    )
    document.table(["Variance parameter", "Estimate", "s.e.", "SD", "Correlation"], rows)
    _ending(document, likelihood.summary)
    if document.full and (effects := likelihood.predictions()):
        document.say("Predicted random effects" + (f", the first {_MOST_ROWS}:" if len(effects) > _MOST_ROWS else ":"))
        rows = ([e.term, ", ".join(e.levels.values()), e.effect, shown(e.estimate, 4)] for e in effects[:_MOST_ROWS])
        document.table(["Term", "Level", "Effect", "Prediction"], rows, range(3))


def _ending(document: Document, fit: FitSummary) -> None:
    where = ", on the boundary" if fit.boundary else ""
    document.say(f"REML log-likelihood {fit.log_likelihood:.3f}, AIC {fit.aic:.2f}. The fit converged{where}.")


def _describe(document: Document, table: AnovaTable) -> None:
    sample, cells = inner(table).sample, table.cells[:_MOST_ROWS]
    factors, design = sample.layout.structure.factors, listed_plan(sample.formula, sample.layout)
    document.heading("Cells")
    if len(cells) < len(sample.layout):
        document.say(f"The first {len(cells)} of {len(sample.layout):,}.")
    digits = digits_for([cell.mean for cell in cells], (sample.total_ss / sample.cells.n.sum()) ** 0.5)
    rows = ([*cell.labels, str(cell.n), shown(cell.mean, digits), shown(cell.sd, 4)] for cell in cells)
    document.table([*factors, "n", "Mean", "SD"], rows, range(len(factors)))
    document.picture(table, "Cell means, each with a 95% interval from its own observations.")
    if not sample.covariates:
        if table.ems is None:
            weights = Hypotheses(table.formula, tuple(row.hypothesis for row in table.rows), (), (), design)
            document.picture(weights, "The weight that each hypothesis puts on each cell.")
        document.picture(design.hasse(), f"Hasse diagram. {HASSE_CAPTION}")


@page.register
def _components(fit: Components, document: Document) -> None:
    document.heading(f"Variance components of {fit.formula}", 1)
    rows = ([c.term, freedom(c.df), shown(c.ms), *with_interval(c.estimate, c.interval)] for c in fit.components)
    document.table(["Component", "df", "Mean square", "Estimate", *_bounds(fit.level)], rows)
    if fit.fit and fit.variance_parameters:
        pairs = (p for p in fit.variance_parameters if p.correlation is not None)
        document.table(
            ["Covariance", "Estimate", "Correlation"],
            ([p.name, shown(p.estimate, 4), f"{p.correlation:.3f}"] for p in pairs),
        )
        _ending(document, fit.fit)
        document.say("Intervals and tests come from the profile of the likelihood.")
    _intervals(document, fit.intervals, fit.level)
    _tests(document, fit.tests, df=False)
    document.picture(fit, f"Variance components, with {100 * fit.level:g}% intervals.")
    if fit.tests:
        _stated(document, fit.tests, "What each test tests")
    if fit.ems:
        document.heading("Expected mean squares")
        expected_squares(document, fit.ems)
    if document.derivations and (basis := inner(fit).derivation()):
        document.derivation(basis)
    _derivations(document, () if fit.fit else fit.tests)
    document.notes(fit.notes)
    methods(document, fit)


def _null_value(document: Document, test: TestResult) -> Node:
    statement = inner(test).null.form.statements[0]
    return document.math(replace(statement, sides=(sp.Symbol("beta"), statement.sides[1])))


@page.register
def _growth(fit: GrowthCurves, document: Document) -> None:
    document.heading(f"Growth curves of {fit.formula}", 1)
    subjects = sum(len(series.responses) for series in inner(fit).series.values())
    several = f", with {fit.variances} covariances" if len(inner(fit).series) > 1 else ""
    document.say(f"Generalized tests for {subjects:,} subjects{several}.")
    rows = (
        [c.group or "", c.name, *with_interval(c.estimate, c.interval), _null_value(document, c), pvalue(c)]
        for c in fit.coefficients
    )
    document.table(["Group", "Coefficient", "Estimate", *_bounds(fit.level), "Hypothesis", "p"], rows, (0, 1, 5))
    tests = [test for test in (fit.equal_curves, fit.parallel_curves, *fit.tests, *fit.contrasts) if test]
    _tests(document, tests)
    parts = [(c, *part) for c in fit.contrasts for part in zip(c.powers, c.estimates, c.intervals, strict=True)]
    rows = ([c.hypothesis.term, fit.names[k], *with_interval(value, ends)] for c, k, value, ends in parts)
    document.table(["Contrast", "Coefficient", "Estimate", *_bounds(fit.level)], rows, (0, 1))
    document.picture(fit, "Each subject's responses, and each group's fitted curve.")
    if tests:
        _stated(document, tests, "What each test tests")
    _derivations(document, [*fit.coefficients[: len(fit.names)], *tests])
    document.notes(fit.notes)
    methods(document, fit)


def _estimate(of: MarginalMean | Comparison) -> list[str]:
    return [*with_interval(of.estimate, of.interval), shown(of.standard_error, 4), freedom(of.df_error)]


@page.register
def _comparisons(found: Comparisons, document: Document) -> None:
    document.heading(f"Comparisons of {found.term} in {found.formula}", 1)
    spreads = "equal variances" if found.variances == "equal" else f"unequal variances ({found.method})"
    if found.method in REML_METHODS:
        spreads = f"{found.variances} residual variances, by REML ({found.method})"
    document.say(f"With {spreads}. Adjustment of the comparisons' intervals and p-values: {found.adjust}.")
    factors, bounds = list(found.means[0].levels), _bounds(found.level)
    means = ([*m.levels.values(), *_estimate(m)] for m in found.means)
    document.table([*factors, "Mean", *bounds, "s.e.", "df"], means, range(len(factors)))
    rows = (
        [", ".join(c.by.values()), c.contrast, *_estimate(c), pvalue(c) or "not estimable"] for c in found.comparisons
    )
    within = ", ".join(found.comparisons[0].by) if found.comparisons else ""
    document.table([within, "Contrast", "Estimate", *bounds, "s.e.", "df", "p"], rows, (0, 1))
    document.picture(found, f"Comparisons, with {100 * found.level:g}% intervals.")
    first = found.comparisons[:12]
    which = "each comparison tests" if len(first) == len(found.comparisons) else "the first 12 comparisons test"
    _stated(document, first, f"What {which}")
    _derivations(document, first)
    document.notes(found.notes)
    methods(document, found)


@page.register
def _power(found: Power, document: Document) -> None:
    document.heading(f"Size and power for {found.formula}", 1)
    document.say(
        f"Rates of rejection at the level {found.alpha:g} in {found.runs:,} simulated studies, with standard errors."
    )
    rates = [[f"{value:.4f}" for value in (r.size, r.size_error, r.power, r.power_error)] for r in found.rows]
    rows = (
        [r.term, r.method, *rates[i], f"{r.sample_size or ''}", r.sample_plan or ""] for i, r in enumerate(found.rows)
    )
    document.table(
        ["Hypothesis", "Method", "Size", "s.e.", "Power", "s.e.", f"N for {found.target}", "Plan"], rows, (0, 1, 7)
    )
    if len(found.rows[0].curve) > 2:
        document.say("Power at multiples of the effect:")
        curves = ([r.term, r.method, *(f"{rate:.3f}" for _, rate in r.curve)] for r in found.rows)
        document.table(["Hypothesis", "Method", *(f"{effect:g}" for effect, _ in found.rows[0].curve)], curves, (0, 1))
    document.picture(found, "Power against the size of the effect.")
    document.notes(found.notes)
