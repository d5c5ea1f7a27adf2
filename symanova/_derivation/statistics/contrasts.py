"""From the test of one contrast to the p-value that is reported: its side, and its adjustment for a family.

These steps are appended to the derivation of any error model. So they use only what every one of those defines: the
p-value p and, for a test with df, the statistic F and its denominator df nu.
"""

from collections.abc import Callable
from dataclasses import replace

import sympy as sp

from symanova._derivation.algebra.statements import Derivation, Step, equal, step
from symanova._derivation.algebra.symbols import Chi2, Mean, SurvivalF, SurvivalRange
from symanova._derivation.statistics.pvalues import FREEDOM, RANK, F, P

ADJUSTED = sp.Symbol("p_adj")
CONTRASTS = sp.Symbol("m")

_IN_A_FORMULA = {"bonferroni": sp.Min(1, CONTRASTS * P), "sidak": 1 - (1 - P) ** CONTRASTS}
_IN_WORDS = {
    "holm": "Holm's method orders the {} p-values from the smallest, multiplies each by the number from it to the "
    "last, and raises each product to the largest one before it.",
    "fdr": "Benjamini and Hochberg's method orders the {} p-values from the smallest, multiplies each by their number "
    "over its rank, and lowers each product to the smallest one after it.",
    "dunnett": "Dunnett's method turns this p-value into a t statistic. It reports the chance that the most extreme of "
    "{} such statistics, with the correlations of the family's estimates, goes beyond it.",
}
"""These depend on the other contrasts of the family, which the derivation of one contrast does not show."""


def followed_by(derive: Callable[[], Derivation], *steps: Step) -> Derivation:
    derivation = derive()
    return replace(derivation, steps=(*derivation.steps, *steps))


def side_steps(alternative: str) -> list[Step]:
    if alternative == "two-sided":
        return []
    side = "above" if alternative == "greater" else "below"
    caption = (
        f"The test is one-sided. So {{}} is replaced by {{}} if the estimate is {side} the value tested, else by {{}}."
    )
    return [step(caption, inline=[P, P / 2, 1 - P / 2])]


def scheffe_step(rank: int, family: int) -> Step:
    """For an F on `rank` df, in a family of hypotheses that has `family` df."""
    family_df = sp.Symbol("s")
    return step(
        "Scheffé's method covers a family of {} df. With {}, it reports",
        equal(ADJUSTED, SurvivalF(family_df, FREEDOM, RANK * F / family_df)),
        inline=[equal(family_df, family), equal(RANK, rank)],
    )


def tukey_step(means: int) -> Step:
    """The studentized range is a range of normals over the root of U / nu, and the observed one is the root of 2 F."""
    chi_square = sp.Symbol("U_nu")
    count = sp.Symbol("k")
    return step(
        "Tukey's method sets it against the studentized range of {} means. With {} distributed as {}, it reports",
        equal(ADJUSTED, Mean(SurvivalRange(count, sp.sqrt(2 * F * chi_square / FREEDOM)))),
        inline=[equal(count, means), chi_square, Chi2(FREEDOM)],
    )


def family_steps(adjust: str, size: int) -> list[Step]:
    """For the adjustments that start from the single p-values of `size` contrasts."""
    if size <= 1:
        return []
    if adjust in _IN_A_FORMULA:
        formula = equal(ADJUSTED, _IN_A_FORMULA[adjust])
        return [step("For a family of {} contrasts it reports", formula, inline=[equal(CONTRASTS, size)])]
    if adjust in _IN_WORDS:
        return [step(_IN_WORDS[adjust], inline=[sp.Integer(size)])]
    return []
