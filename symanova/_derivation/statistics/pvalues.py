"""The p-value formulas that wrap a Wald form, with their derivations.

The form Q depends on the estimates y_bar and on their precisions w = n / sigma^2. Each variance is estimated by a sum
of squares S on nu df, and U = S / sigma^2 is a chi-square. The methods differ in what they put for w:

    classical    n, with one variance outside the form, so that Q is a sum of squares
    generalized  n U / S, and p is a mean over the U
    range        the same, for Tukey's method
    bootstrap    the precisions of a new sample, with new means too
    welch        n nu / S, with the form scaled to match an F

Q is proportional to the precisions. So the sum of the U can be integrated out, which turns a chi-square tail into an
F tail and leaves a smoother mean over their shares Y.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import sympy as sp

from symanova._derivation.algebra.statements import Derivation, Statement, Step, equal, step
from symanova._derivation.algebra.symbols import Chi2, Mean, SurvivalChi2, SurvivalF, SurvivalRange, indexed, labelled
from symanova._derivation.statistics.wald import WaldFormula
from symanova._text import listed

WaldMethod = Literal["generalized", "bootstrap", "range", "welch"]

P = sp.Symbol("p")
F = sp.Symbol("F")
RANK = sp.Symbol("r")
FREEDOM = sp.Symbol("nu")
WALD = sp.Symbol("Q")
OBSERVED = sp.Symbol("Q_obs")
# The three sums over the variances in Welch's test. `_welch_steps` defines them.
LEVERAGE = sp.Symbol("A")
OVERLAP = sp.Symbol("B")
SHARED = sp.Symbol("C")

_ERROR_MEAN_SQUARE = sp.Symbol("MS_error")
_DIGITS_SHOWN = 5
"""Of fractional df and multiples: short enough to read, and enough to recompute a p-value to about three digits."""


@dataclass(frozen=True)
class PValueFormula:
    """p is the mean of `integrand`, in which Q is evaluated at `precision`."""

    wald: WaldFormula
    integrand: sp.Expr
    precision: sp.Expr

    def written_out(self) -> sp.Expr:
        form = self.wald.written_out().xreplace({self.wald.at("w"): self.precision})
        return self.integrand.xreplace({WALD: form})

    def statements(self) -> tuple[Statement, Statement]:
        return equal(P, Mean(self.integrand)), equal(self.wald.at("w"), self.precision)


def pvalue_formula(wald: WaldFormula, method: WaldMethod) -> PValueFormula:
    n = wald.at("n")
    squares = wald.at("S")
    share = wald.at("Y")
    if method == "range":
        return PValueFormula(wald, SurvivalRange(RANK, sp.sqrt(2 * WALD)), n * wald.at("U") / squares)
    if method == "bootstrap":
        # A new sample variance is (S / nu) (U / nu).
        precision = n * wald.at("nu") ** 2 / (squares * share)
        return PValueFormula(wald, SurvivalF(RANK, FREEDOM, FREEDOM * OBSERVED / (RANK * WALD)), precision)
    return PValueFormula(wald, SurvivalF(RANK, FREEDOM, FREEDOM * WALD / RANK), n * share / squares)


class WelchFormulas(NamedTuple):
    statistic: sp.Expr
    df: sp.Expr


def welch_formulas() -> WelchFormulas:
    """Johansen's (1980) F statistic and its denominator df."""
    scale = RANK + 2 * LEVERAGE + 4 * OVERLAP - 2 * (2 * LEVERAGE + SHARED) / (RANK + 2)
    return WelchFormulas(statistic=WALD / scale, df=RANK * (RANK + 2) / (2 * LEVERAGE + SHARED))


def constants_step(estimates: sp.Expr) -> Step:
    return step("If the hypothesis has constants, {} is measured from values that meet it.", inline=[estimates])


def _wald_steps(wald: WaldFormula, caption: str) -> list[Step]:
    steps = [step(caption, equal(WALD, wald.expression))]
    if wald.where or wald.about:
        steps.append(step("where", *wald.where, *wald.about))
    if legend := wald.legend():
        meanings = listed(["{} is diagonal with the precisions", *legend.values()])
        steps.append(step(f"Here {meanings}.", inline=[sp.Symbol("W"), *legend]))
    if wald.stated_rows:
        steps.append(constants_step(wald.at("y_bar")))
    return steps


def wald_sum_of_squares(name: str, wald: WaldFormula) -> Derivation:
    by_counts = {wald.at("w"): wald.at("n")}
    where = tuple(equal(*(side.xreplace(by_counts) for side in line.sides)) for line in wald.where)
    counted = replace(wald, expression=wald.expression.xreplace(by_counts), where=where)
    steps = _wald_steps(counted, "With each cell's count as its precision, the sum of squares is")
    return Derivation(f"Sum of squares for {name}", tuple(steps), counted.written_out())


def _shown(value: float) -> sp.Expr:
    return sp.Integer(value) if value == int(value) else sp.Float(value, _DIGITS_SHOWN)


def f_test(name: str, numerator: Callable[[], Derivation] | None, rank: int, freedom: float) -> Derivation:
    """`numerator` derives the sum of squares, if it has a formula in sums."""
    squares = sp.Symbol("SS")
    statistic = squares / (RANK * _ERROR_MEAN_SQUARE)
    earlier = numerator().steps if numerator else ()
    ratio = step(
        "With {} for the hypothesis's sum of squares, {} and {},",
        equal(F, statistic),
        equal(P, SurvivalF(RANK, FREEDOM, F)),
        inline=[squares, equal(RANK, rank), equal(FREEDOM, _shown(freedom))],
    )
    return Derivation(f"F test of {name}", (*earlier, ratio), statistic)


def contrast_test(name: str, variance: str, freedom: float) -> Derivation:
    """`variance` says where the estimate's variance comes from."""
    estimate = sp.Symbol("c_hat")
    its_variance = sp.Symbol("v")
    statistic = estimate**2 / its_variance
    ratio = step(
        f"With {{}} for the estimate and {{}} for its variance, which is {variance}, and with {{}},",
        equal(F, statistic),
        equal(P, SurvivalF(1, FREEDOM, F)),
        inline=[estimate, its_variance, equal(FREEDOM, _shown(freedom))],
    )
    return Derivation(f"Test of {name}", (ratio,), statistic)


def synthesis_step(multiples: Mapping[str, float]) -> Step:
    """For an F whose denominator is these multiples of the named mean squares."""
    parts = {name: _shown(multiple) * labelled("MS", name) for name, multiple in multiples.items()}
    denominator = equal(_ERROR_MEAN_SQUARE, sp.Add(*parts.values()))
    if len(parts) == 1:
        return step("The expected mean squares give the denominator", denominator)
    spread = sp.Add(*(sp.Pow(part, 2, evaluate=False) / labelled("nu", name) for name, part in parts.items()))
    return step(
        "The expected mean squares give the denominator, and Satterthwaite's approximation its df:",
        denominator,
        equal(FREEDOM, _ERROR_MEAN_SQUARE**2 / spread),
    )


def _setting_step(wald: WaldFormula, total_df: bool) -> Step:
    """With `total_df`, it also names the df of all the variances together."""
    squares = wald.at("S")
    variance = wald.at("sigma_sq")
    df = wald.at("nu")
    caption = (
        "Each estimate {} has precision {}. Its variance is estimated by an independent sum of squares {} on {} df"
    )
    inline = [wald.at("y_bar"), equal(wald.at("w"), wald.at("n") / variance), squares, df]
    if total_df:
        caption += ", and {} is the sum of those df, in which a shared variance counts once"
        inline.append(FREEDOM)
    law = Statement((sp.Eq(wald.at("U"), squares / variance, evaluate=False), Chi2(df)), "~")
    return step(caption + ".", law, inline=inline)


def _generalized_steps(formula: PValueFormula, rank: sp.Expr) -> list[Step]:
    wald = formula.wald
    squares = wald.at("S")
    chi_square = wald.at("U")
    law = "Under the hypothesis it is chi-square on {} df."
    if wald.stated_rows not in (None, rank):
        law = (
            "Scheffé's method takes its greatest value in the family, which for true hypotheses is chi-square on {} df."
        )
    return [
        step(
            law + " Let {} be the form at the observed means, with each variance replaced by its observed {} "
            "over {}. The test variable, observed to be 1, is",
            equal(sp.Symbol("T"), WALD / OBSERVED),
            inline=[equal(RANK, rank), OBSERVED, squares, chi_square],
        ),
        step(
            "The chance that it is at least 1 is a mean over the chi-squares:",
            equal(P, Mean(SurvivalChi2(RANK, WALD))),
            equal(wald.at("w"), wald.at("n") * chi_square / squares),
        ),
        step(
            "Their sum is independent of their Dirichlet shares {}. This is what is computed:",
            *formula.statements(),
            inline=[wald.at("Y")],
        ),
    ]


def _bootstrap_step(formula: PValueFormula) -> Step:
    return step(
        "Let {} be the form at the sample variances. New means are drawn under the hypothesis with those "
        "variances. Their distance from it in standard errors, over the {} dimensions of the hypothesis and of any "
        "lack of fit, is integrated out. That leaves a mean over their direction, with {} at the distance 1, and over "
        "the Dirichlet shares {} of the chi-squares:",
        *formula.statements(),
        inline=[OBSERVED, RANK, formula.wald.at("y_bar"), formula.wald.at("Y")],
    )


def _range_step(formula: PValueFormula, means: sp.Expr) -> Step:
    return step("Set against the range of {} standard normals,", *formula.statements(), inline=[equal(RANK, means)])


def _welch_steps(rank: sp.Expr) -> list[Step]:
    stratum = sp.Symbol("t")
    strata = sp.Symbol("K")
    h = sp.MatrixSymbol("H_t", RANK, RANK)
    g = sp.MatrixSymbol("G_t", RANK, RANK)
    df = indexed("nu", stratum)
    over_strata = (stratum, 1, strata)
    welch = welch_formulas()
    return [
        step(
            "Evaluate it at the sample variances. Each of the {} variances has {} df, and the blocks {} and {} in the "
            "projectors on the hypothesis and on lack of fit:",
            equal(LEVERAGE, sp.Sum(sp.Trace(sp.MatMul(h, h)) / df, over_strata)),
            equal(OVERLAP, sp.Sum(sp.Trace(h * g) / df, over_strata)),
            equal(SHARED, sp.Sum(sp.Trace(h) ** 2 / df, over_strata)),
            inline=[strata, df, h, g],
        ),
        step(
            "Then, with {},",
            equal(F, welch.statistic),
            equal(FREEDOM, welch.df),
            equal(P, SurvivalF(RANK, FREEDOM, F)),
            inline=[equal(RANK, rank)],
        ),
    ]


def test_variable(name: str, wald: WaldFormula, rank: sp.Expr, method: WaldMethod = "generalized") -> Derivation:
    """A test whose variances are estimated by independent sums of squares.

    `rank` is that of the reference distribution: the df of the hypothesis, those of its family for Scheffé's method,
    or the number of means for the range.
    """
    steps = [_setting_step(wald, total_df=method != "welch"), *_wald_steps(wald, "The Wald form of the hypothesis is")]
    if method == "welch":
        steps += _welch_steps(rank)
        return Derivation(f"Welch-James test of {name}", tuple(steps), welch_formulas().statistic)
    formula = pvalue_formula(wald, method)
    if method == "generalized":
        title = "Generalized F test"
        steps += _generalized_steps(formula, rank)
    elif method == "bootstrap":
        title = "Parametric bootstrap test"
        steps.append(_bootstrap_step(formula))
    else:
        title = "Range test"
        steps.append(_range_step(formula, rank))
    return Derivation(f"{title} of {name}", tuple(steps), formula.written_out())
