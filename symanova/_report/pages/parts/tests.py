"""Several tests together: their table, their hypotheses and their derivations."""

from collections.abc import Iterable, Sequence

from symanova._analysis.results import TestResult
from symanova._display import inner
from symanova._report.document import Document
from symanova._report.pages.parts.hypotheses import state, write_legend
from symanova._report.pages.parts.numbers import pvalue, pvalue_error, significant


def write_tests(document: Document, tests: Sequence[TestResult], *, of_variances: bool = False) -> None:
    """Tests of variances show no df, and have a statistic only if they come from a likelihood."""
    rows = []
    for test in tests:
        df = "" if of_variances else str(test.df)
        rows.append([test.hypothesis.term, df, significant(test.statistic), pvalue(test), pvalue_error(test)])
    statistic = "Likelihood ratio χ²" if of_variances else "Wald F"
    document.table(["Hypothesis", "df", statistic, "p", "s.e. of p"], rows)


def state_all(document: Document, tests: Sequence[TestResult], heading: str) -> None:
    nulls = [inner(test).null for test in tests]
    document.heading(heading)
    write_legend(document, nulls)
    for null in nulls:
        state(document, null)


def derive_all(document: Document, tests: Iterable[TestResult]) -> None:
    """Only if the document is to have derivations."""
    if not document.derivations:
        return
    for test in tests:
        if inner(test).derive:
            document.derivation(test.derivation())
