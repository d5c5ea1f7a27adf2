"""The page of `growth`."""

from dataclasses import replace

import sympy as sp

from symanova._analysis.growth.result import GrowthCurves
from symanova._analysis.results import TestResult
from symanova._display import inner
from symanova._report.document import Document
from symanova._report.maths.tree import Node
from symanova._report.pages.citations import METHODS, methods
from symanova._report.pages.designs import page
from symanova._report.pages.numbers import pvalue, with_interval
from symanova._report.pages.tests import bounds, derive_all, likelihood_tables, state_all, test_table


def _null_value(document: Document, test: TestResult) -> Node:
    statement = inner(test).null.form.statements[0]
    return document.math(replace(statement, sides=(sp.Symbol("beta"), statement.sides[1])))


@page.register
def _growth(fit: GrowthCurves, document: Document) -> None:
    document.heading(f"Growth curves of {fit.formula}", 1)
    subjects = sum(series.count for series in inner(fit).series.values())
    several = f", with {fit.variances} covariances" if len(inner(fit).series) > 1 else ""
    document.say(
        f"{'Tests by REML' if fit.fit else 'Generalized tests'}{f' ({fit.method})' * bool(fit.fit)} for "
        f"{subjects:,} subjects{several}."
    )
    rows = (
        [c.group or "", c.name, *with_interval(c.estimate, c.interval), _null_value(document, c), pvalue(c)]
        for c in fit.coefficients
    )
    document.table(["Group", "Coefficient", "Estimate", *bounds(fit.level), "Hypothesis", "p"], rows, (0, 1, 5))
    tests = [test for test in (fit.equal_curves, fit.parallel_curves, *fit.tests, *fit.contrasts) if test]
    test_table(document, tests)
    parts = [(c, *part) for c in fit.contrasts for part in zip(c.powers, c.estimates, c.intervals, strict=True)]
    rows = ([c.hypothesis.term, fit.names[k], *with_interval(value, ends)] for c, k, value, ends in parts)
    document.table(["Contrast", "Coefficient", "Estimate", *bounds(fit.level)], rows, (0, 1))
    if likelihood := inner(fit).likelihood:
        likelihood_tables(document, likelihood)
    document.picture(fit, "Each subject's responses, and each group's fitted curve.")
    if tests:
        state_all(document, tests, "What each test tests")
    if likelihood and document.derivations:
        document.derivation(likelihood.derivation())
    derive_all(document, [*fit.coefficients[: len(fit.names)], *tests])
    document.notes(fit.notes)
    errors = f"the covariance '{fit.fit.covariance}'" if fit.fit else "equally correlated errors"
    how = METHODS[fit.method] if fit.fit else "They were tested with generalized p-values (Lin and Lee, 2003)."
    methods(
        document,
        f"Growth curves {fit.formula} were fitted with {errors} and {fit.variances} covariances across groups.",
        how,
    )
