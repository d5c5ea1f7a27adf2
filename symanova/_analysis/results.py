"""What all test results share."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, TypedDict

from symanova._derivation.algebra.statements import Derivation
from symanova._derivation.hypotheses.hypothesis import Hypothesis
from symanova._display import Displayable
from symanova._errors import SymanovaError
from symanova._evaluation.integral import Estimate
from symanova._text import listed

Pair = tuple[float, float]


class PValueFields(TypedDict, total=False):
    pvalue: float
    pvalue_error: float | None
    pvalue_is_bound: bool
    _converged: bool


@dataclass(frozen=True, kw_only=True)
class TestResult(Displayable):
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
    _converged: bool = field(default=True, repr=False)
    _derive: Callable[[], Derivation] | None = field(default=None, repr=False, compare=False)

    def derivation(self) -> Derivation:
        """How the test was derived, as mathematics."""
        if self._derive is None:
            raise SymanovaError(
                f"No test was made of {self.hypothesis.term}, so there is no derivation. See the notes."
            )
        return self._derive()


def pvalue_fields(estimate: Estimate, *, integrated: bool = True) -> PValueFields:
    error = estimate.error if integrated else None
    return PValueFields(
        pvalue=estimate.value, pvalue_error=error, pvalue_is_bound=estimate.is_bound, _converged=estimate.converged
    )


def accuracy_notes(tests: Iterable[TestResult]) -> list[str]:
    short = [test.hypothesis.term for test in tests if not test._converged]
    return (
        [f"For {listed(short)} the work limit came before the accuracy asked for. See the standard error."]
        if short
        else []
    )


def frame_of(records: Sequence[Any], columns: Sequence[str] | None = None) -> Any:
    """A pandas frame of records' plain fields, with an interval as two columns."""
    import pandas as pd

    hidden = ("hypothesis", "factors", "pvalues", "curve")
    names = columns or [f.name for f in fields(records[0]) if not f.name.startswith("_") and f.name not in hidden]
    table: dict[str, list[Any]] = {}
    for name in names:
        values = [getattr(record, name) for record in records]
        if name == "interval":
            table["lower"], table["upper"] = ([(pair or (None, None))[side] for pair in values] for side in (0, 1))
        else:
            table[name] = [float("nan") if value is None else value for value in values]
    return pd.DataFrame(table)
