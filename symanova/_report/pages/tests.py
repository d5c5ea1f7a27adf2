"""What the pages of all analyses share."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from symanova._analysis.results import TestResult
from symanova._display import inner
from symanova._inference.records import FitSummary
from symanova._report.document import Document
from symanova._report.pages.designs import legend, page, state
from symanova._report.pages.numbers import pvalue, pvalue_error, shown

if TYPE_CHECKING:
    from symanova._inference.likelihood.parameters import Likelihood

MOST_ROWS = 200


def bounds(level: float) -> list[str]:
    return [f"Lower {100 * level:g}%", f"Upper {100 * level:g}%"]


def state_all(document: Document, tests: Sequence[TestResult], heading: str = "What each row tests") -> None:
    document.heading(heading)
    legend(document, [inner(test).null for test in tests])
    for test in tests:
        state(document, inner(test).null)


def derive_all(document: Document, tests: Iterable[TestResult]) -> None:
    for test in (test for test in tests if document.derivations and inner(test).derive):
        document.derivation(test.derivation())


def test_table(document: Document, tests: Sequence[TestResult], *, df: bool = True) -> None:
    rows = (
        [t.hypothesis.term, str(t.df) if df else "", shown(t.statistic, 4), pvalue(t), pvalue_error(t)] for t in tests
    )
    document.table(["Hypothesis", "df", "Wald F" if df else "Likelihood ratio χ²", "p", "s.e. of p"], rows)


@page.register
def _one_test(test: TestResult, document: Document) -> None:
    test_table(document, [test])
    state(document, inner(test).null)


def likelihood_tables(document: Document, likelihood: "Likelihood") -> None:
    fit, blocks = likelihood.summary, likelihood.assembly.problem.blocks
    matrices = [block.name for block in blocks if block.residual and block.pattern.kind == "unstructured"]
    for found in (found for found in fit.matrices if matrices or len(found.occasions) <= 10):
        digits = 4 if len(found.occasions) < 9 else 3
        lines = (
            [name, *(shown(value, digits) for value in line[: k + 1]), *[""] * (len(line) - k - 1)]
            for k, (name, line) in enumerate(zip(found.occasions, found.matrix, strict=True))
        )
        document.table(["Covariance" + (f" in {found.group}" if found.group else ""), *found.occasions], lines)
    rows = (
        [
            p.name,
            shown(p.estimate, 4),
            shown(p.standard_error, 3),
            shown(p.estimate**0.5, 4) if p.kind == "variance" else "",
            "" if p.correlation is None else f"{p.correlation:.3f}",
        ]
        for p in likelihood.parameters
        if not (p.factors and p.term in matrices)
    )
    document.table(["Variance parameter", "Estimate", "s.e.", "SD", "Correlation"], rows)
    ending(document, likelihood.summary)
    if document.full and (effects := likelihood.predictions()):
        document.say("Predicted random effects" + (f", the first {MOST_ROWS}:" if len(effects) > MOST_ROWS else ":"))
        rows = ([e.term, ", ".join(e.levels.values()), e.effect, shown(e.estimate, 4)] for e in effects[:MOST_ROWS])
        document.table(["Term", "Level", "Effect", "Prediction"], rows, range(3))


def ending(document: Document, fit: FitSummary) -> None:
    where = ", on the boundary" if fit.boundary else ""
    document.say(
        f"{f'Covariance within a subject: {fit.covariance}. ' * bool(fit.covariance)}"
        f"REML log-likelihood {fit.log_likelihood:.3f}, AIC {fit.aic:.2f}. The fit converged{where}."
    )
