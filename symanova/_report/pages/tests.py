"""The page of one test, taken from any analysis."""

from symanova._analysis.results import TestResult
from symanova._display import inner
from symanova._report.document import Document
from symanova._report.pages.parts.hypotheses import state
from symanova._report.pages.parts.tests import write_tests
from symanova._report.pages.registry import page


@page.register
def _one_test(test: TestResult, document: Document) -> None:
    write_tests(document, [test])
    state(document, inner(test).null)
