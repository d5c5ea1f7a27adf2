"""The page of `growth`."""

from dataclasses import replace

import sympy as sp

from symanova._analysis.growth.result import Coefficient, GrowthCurves
from symanova._display import inner
from symanova._inference.choosing.catalogue import method_named
from symanova._report.document import Document, Inline
from symanova._report.maths.tree import Node
from symanova._report.pages.parts.citations import write_methods
from symanova._report.pages.parts.likelihood import write_likelihood
from symanova._report.pages.parts.numbers import interval_header, pvalue, with_interval
from symanova._report.pages.parts.tests import derive_all, state_all, write_tests
from symanova._report.pages.registry import page


@page.register
def _growth(curves: GrowthCurves, document: Document) -> None:
    likelihood = inner(curves).likelihood
    tests = [test for test in (curves.equal_curves, curves.parallel_curves, *curves.tests, *curves.contrasts) if test]
    document.heading(f"Growth curves of {curves.formula}", 1)
    document.say(_introduction(curves))
    _write_coefficients(document, curves)
    write_tests(document, tests)
    _write_contrasts(document, curves)
    if likelihood:
        write_likelihood(document, likelihood)
    document.picture(curves, "Each subject's responses, and each group's fitted curve.")

    if tests:
        state_all(document, tests, "What each test tests")
    if likelihood and document.derivations:
        document.derivation(likelihood.derivation())
    # The coefficients of the other groups are tested in the same way.
    of_first_group = curves.coefficients[: len(curves.names)]
    derive_all(document, [*of_first_group, *tests])
    document.notes(curves.notes)
    write_methods(document, *_method_sentences(curves))


def _introduction(curves: GrowthCurves) -> str:
    groups = inner(curves).trajectories.values()
    subjects = sum(group.count for group in groups)
    tests = f"Tests by REML ({curves.method})" if curves.fit else "Generalized tests"
    covariances = f", with {curves.variances} covariances" if len(groups) > 1 else ""
    return f"{tests} for {subjects:,} subjects{covariances}."


def _short_hypothesis(document: Document, coefficient: Coefficient) -> Node:
    """Such as β = 0. The row of the table says which β."""
    statement = inner(coefficient).null.form.statements[0]
    return document.math(replace(statement, sides=(sp.Symbol("beta"), statement.sides[1])))


def _write_coefficients(document: Document, curves: GrowthCurves) -> None:
    rows: list[list[Inline]] = []
    for coefficient in curves.coefficients:
        estimate = with_interval(coefficient.estimate, coefficient.interval)
        hypothesis = _short_hypothesis(document, coefficient)
        rows.append([coefficient.group or "", coefficient.name, *estimate, hypothesis, pvalue(coefficient)])
    header = ["Group", "Coefficient", "Estimate", *interval_header(curves.level), "Hypothesis", "p"]
    document.table(header, rows, word_columns=(0, 1, header.index("Hypothesis")))


def _write_contrasts(document: Document, curves: GrowthCurves) -> None:
    rows = []
    for contrast in curves.contrasts:
        for power, estimate, interval in zip(contrast.powers, contrast.estimates, contrast.intervals, strict=True):
            rows.append([contrast.hypothesis.term, curves.names[power], *with_interval(estimate, interval)])
    document.table(["Contrast", "Coefficient", "Estimate", *interval_header(curves.level)], rows, word_columns=(0, 1))


def _method_sentences(curves: GrowthCurves) -> list[str]:
    if curves.fit:
        errors = f"the covariance '{curves.fit.covariance}'"
        testing = method_named(curves.method).sentence
    else:
        errors = "equally correlated errors"
        testing = "They were tested with generalized p-values (Lin and Lee, 2003)."
    fitting = (
        f"Growth curves {curves.formula} were fitted with {errors} and {curves.variances} covariances across groups."
    )
    return [fitting, testing]
