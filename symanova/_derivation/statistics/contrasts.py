"""From the test of one contrast to the p-value that is reported: its side, and its adjustment for a family."""

from collections.abc import Callable
from dataclasses import replace

import sympy as sp

from symanova._derivation.algebra.statements import Derivation, Step, equal, step
from symanova._derivation.algebra.symbols import Chi2, Mean, SurvivalF, SurvivalRange
from symanova._derivation.statistics.pvalues import FREEDOM, RANK, P

ADJUSTED, SIZE = sp.symbols("p_adj m")
_STEPWISE = {
    "holm": "Holm's method orders the {} p-values from the smallest, multiplies each by the number from it to the "
    "last, and raises each product to the largest one before it.",
    "fdr": "Benjamini and Hochberg's method orders the {} p-values from the smallest, multiplies each by their number "
    "over its rank, and lowers each product to the smallest one after it.",
    "dunnett": "Dunnett's method turns this p-value into a t statistic. It reports the chance that the most extreme of "
    "{} such statistics, with the correlations of the family's estimates, goes beyond it.",
}


def followed_by(derive: Callable[[], Derivation], *steps: Step) -> Derivation:
    first = derive()
    return replace(first, steps=(*first.steps, *steps))


def side_steps(alternative: str) -> list[Step]:
    if alternative == "two-sided":
        return []
    where = "above" if alternative == "greater" else "below"
    caption = (
        f"The test is one-sided. So {{}} is replaced by {{}} if the estimate is {where} the value tested, else by {{}}."
    )
    return [step(caption, inline=[P, P / 2, 1 - P / 2])]


def scheffe_step(rank: int, family: int) -> Step:
    """For an F on `rank` df, in a family of hypotheses that has `family` df."""
    f, whole = sp.symbols("F s")
    value = SurvivalF(whole, FREEDOM, RANK * f / whole)
    caption = "Scheffé's method covers a family of {} df. With {}, it reports"
    return step(caption, equal(ADJUSTED, value), inline=[equal(whole, family), equal(RANK, rank)])


def tukey_step(means: int) -> Step:
    f, chi, count = sp.symbols("F U k")
    value = Mean(SurvivalRange(count, sp.sqrt(2 * f * chi / FREEDOM)))
    caption = "Tukey's method sets it against the studentized range of {} means. With {} distributed as {}, it reports"
    return step(caption, equal(ADJUSTED, value), inline=[equal(count, means), chi, Chi2(FREEDOM)])


def family_steps(adjust: str, size: int) -> list[Step]:
    """For the adjustments that start from the single p-values of `size` contrasts."""
    formulas = {"bonferroni": sp.Min(1, SIZE * P), "sidak": 1 - (1 - P) ** SIZE}
    if size > 1 and adjust in formulas:
        return [
            step(
                "For a family of {} contrasts it reports", equal(ADJUSTED, formulas[adjust]), inline=[equal(SIZE, size)]
            )
        ]
    if size > 1 and adjust in _STEPWISE:
        return [step(_STEPWISE[adjust], inline=[sp.Integer(size)])]
    return []
