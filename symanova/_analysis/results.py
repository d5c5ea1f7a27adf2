"""What all test results share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, TypedDict, TypeVar

import pandas as pd

from symanova._derivation.algebra.statements import Derivation
from symanova._derivation.hypotheses.public import Hypothesis, published
from symanova._display import Backed, Displayable
from symanova._errors import SymanovaError
from symanova._inference.choosing.task import Task
from symanova._inference.model import TableModel, Test
from symanova._inference.records import FitSummary, VarianceParameter
from symanova._notes import Kind, Note
from symanova._request.request import Request
from symanova._text import listed

if TYPE_CHECKING:
    from symanova._inference.likelihood.parameters import Likelihood

_NOT_IN_FRAMES = ("hypothesis", "factors", "pvalues", "curve", "sample_units")
"""The fields of results that hold more than a cell of a frame should."""


@dataclass(frozen=True, kw_only=True)
class TestResult(Displayable, Backed[Test]):
    """One test.

    Attributes:
        pvalue: None where no test can be made.
        pvalue_error: The standard error of a p-value that was integrated numerically; None for a closed form.
        pvalue_is_bound: Whether the p-value is too small to resolve, and `pvalue` only an upper bound.
    """

    __test__ = False

    hypothesis: Hypothesis
    df: int
    method: str | None = None
    statistic: float | None = None
    pvalue: float | None = None
    pvalue_error: float | None = None
    pvalue_is_bound: bool = False
    _inner: Test = field(repr=False, compare=False)

    def derivation(self) -> Derivation:
        """How the test was derived, as mathematics."""
        if self._inner.derive is None:
            raise SymanovaError(
                f"No test was made of {self.hypothesis.term}, so there is no derivation. See the notes."
            )
        return self._inner.derive()


Result = TypeVar("Result", bound=TestResult)


def result_of(kind: type[Result], test: Test, **further_fields: Any) -> Result:
    """The public form of a test. `further_fields` are those that `kind` adds to `TestResult`."""
    pvalue = test.pvalue
    return kind(
        hypothesis=published(test.null),
        df=test.null.df,
        method=test.method,
        statistic=test.statistic,
        pvalue=None if pvalue is None else pvalue.value,
        pvalue_error=pvalue.error if pvalue is not None and test.integrated else None,
        pvalue_is_bound=pvalue is not None and pvalue.is_bound,
        _inner=test,
        **further_fields,
    )


def accuracy_notes(tests: Iterable[Test]) -> list[Note]:
    unconverged = [test.null.term for test in tests if test.pvalue and not test.pvalue.converged]
    if not unconverged:
        return []
    words = f"For {listed(unconverged)} the work limit came before the accuracy asked for. See the standard error."
    return [Note(Kind.ACCURACY, words, about=unconverged)]


def notes_on_error_terms(task: Task, model: TableModel) -> list[Note]:
    """A user who wrote Error(...) and named no method expects the analysis of R's aov."""
    if not task.observed.has_error_strata or model.in_strata or task.method:
        return []
    words = (
        "The analysis in strata does not take these options, other random terms, or a design of this size. So the "
        "units of Error(...) were fitted as random terms, and the results need not be those of R's aov."
    )
    return [Note(Kind.METHOD, words)]


def use_accuracy_if_integrated(request: Request, tests: Iterable[Test]) -> None:
    """The tolerance and the seed are used only by a p-value that is integrated numerically."""
    if any(test.integrated for test in tests):
        request.mark_used("tol", "rng")


class FitFields(TypedDict):
    """The fields that a result has under REML, and that are otherwise None."""

    variance_parameters: tuple[VarianceParameter, ...] | None
    fit: FitSummary | None


def fit_fields(likelihood: "Likelihood | None") -> FitFields:
    if likelihood is None:
        return FitFields(variance_parameters=None, fit=None)
    return FitFields(variance_parameters=likelihood.parameters, fit=likelihood.summary)


def frame_of(records: Sequence[Any], columns: Sequence[str] | None = None) -> pd.DataFrame:
    """A pandas frame of records' plain fields, with an interval as two columns."""
    table: dict[str, list[object]] = {}
    for name in columns or _plain_fields(records[0]):
        values = [getattr(record, name) for record in records]
        if name == "interval":
            table["lower"] = [interval[0] if interval else None for interval in values]
            table["upper"] = [interval[1] if interval else None for interval in values]
        else:
            table[name] = [float("nan") if value is None else value for value in values]
    return pd.DataFrame(table)


def _plain_fields(record: Any) -> list[str]:
    names = [declared.name for declared in fields(record)]
    return [name for name in names if not name.startswith("_") and name not in _NOT_IN_FRAMES]
