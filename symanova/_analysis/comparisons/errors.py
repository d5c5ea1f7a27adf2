"""The distinct standard errors of the differences of two means, each with its least significant difference.

In a split plot there are two among the means of A:B: one for pairs that share their whole plots, and one for the
others. A report gives those two in place of one for each pair.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from scipy import special

from symanova._analysis.comparisons.result import Comparison, DifferenceError
from symanova._design.formula import Term
from symanova._design.layout import Cell
from symanova._display import inner

_DIGITS = 7
"""Standard errors and df that agree to so many digits are one. A REML fit converges to about that."""


class ComparedPair(NamedTuple):
    labels: tuple[Cell, Cell]
    comparison: Comparison


def distinct_errors(
    pairs: Iterable[ComparedPair], scope: Term, level: float, alternative: str
) -> tuple[DifferenceError, ...]:
    """Smallest first. The labels are levels of `scope`. A test that is not Student's has no such difference."""
    alike: dict[tuple[str, str], list[ComparedPair]] = defaultdict(list)
    # A pair may have been asked for twice, as one of all the pairs and against the control.
    for pair in {frozenset(pair.labels): pair for pair in pairs}.values():
        row = pair.comparison
        if row.standard_error is not None and row.df_error is not None:
            alike[f"{row.standard_error:.{_DIGITS}g}", f"{row.df_error:.{_DIGITS}g}"].append(pair)
    tail = (1 - level) / 2 if alternative == "two-sided" else 1 - level
    errors = [_of_alike(group, scope, tail) for group in alike.values()]
    return tuple(sorted(errors, key=lambda error: error.standard_error))


def _of_alike(pairs: Sequence[ComparedPair], scope: Term, tail: float) -> DifferenceError:
    first = pairs[0].comparison
    assert first.standard_error is not None and first.df_error is not None
    is_same = {
        factor: {pair.labels[0][place] == pair.labels[1][place] for pair in pairs} for place, factor in enumerate(scope)
    }
    return DifferenceError(
        same=tuple(factor for factor in scope if is_same[factor] == {True}),
        different=tuple(factor for factor in scope if is_same[factor] == {False}),
        comparisons=len(pairs),
        example=first.contrast,
        standard_error=first.standard_error,
        df_error=first.df_error,
        lsd=float(-special.stdtrit(first.df_error, tail) * first.standard_error),
        mean_squares=tuple(inner(first).denominator or ()),
    )
