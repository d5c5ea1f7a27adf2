"""The p-value formulas that wrap a Wald form, with their derivations."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import sympy as sp

from symanova._derivation.algebra.statements import Derivation, Statement, Step, equal, step
from symanova._derivation.algebra.symbols import Chi2, Mean, SurvivalChi2, SurvivalF, SurvivalRange, labelled
from symanova._derivation.statistics.wald import WaldFormula
from symanova._text import listed

Method = Literal["generalized", "bootstrap", "range", "welch"]
RANK, FREEDOM, OBSERVED, WALD, P = sp.symbols("r nu Q_obs Q p")
LEVERAGE, OVERLAP, SHARED = sp.symbols("A B C")


@dataclass(frozen=True)
class PValueFormula:
    """p is the mean of `integrand`, in which Q is evaluated at `precision`."""

    wald: WaldFormula
    integrand: sp.Expr
    precision: sp.Expr

    def written_out(self) -> sp.Expr:
        return self.integrand.xreplace({WALD: self.wald.written_out().xreplace({self.wald.at("w"): self.precision})})


def pvalue_formula(wald: WaldFormula, method: Method) -> PValueFormula:
    n, squares, share, df = map(wald.at, ("n", "S", "Y", "nu"))
    if method == "range":
        return PValueFormula(wald, SurvivalRange(RANK, sp.sqrt(2 * WALD)), n * wald.at("U") / squares)
    if method == "bootstrap":
        return PValueFormula(
            wald, SurvivalF(RANK, FREEDOM, FREEDOM * OBSERVED / (RANK * WALD)), n * df**2 / (squares * share)
        )
    return PValueFormula(wald, SurvivalF(RANK, FREEDOM, FREEDOM * WALD / RANK), n * share / squares)


def welch_formulas() -> tuple[sp.Expr, sp.Expr]:
    """Johansen's (1980) F statistic and its denominator df."""
    scale = RANK + 2 * LEVERAGE + 4 * OVERLAP - 2 * (2 * LEVERAGE + SHARED) / (RANK + 2)
    return WALD / scale, RANK * (RANK + 2) / (2 * LEVERAGE + SHARED)


def wald_steps(wald: WaldFormula, caption: str = "The Wald form of the hypothesis is") -> list[Step]:
    legend = wald.legend()
    steps = [step(caption, equal(WALD, wald.expression))]
    if wald.where or wald.about:
        steps.append(step("where", *wald.where, *wald.about))
    if legend:
        words = f"Here {listed(['{} is diagonal with the precisions', *legend.values()])}."
        steps.append(step(words, inline=[sp.Symbol("W"), *legend]))
    return steps


def wald_sum_of_squares(name: str, wald: WaldFormula) -> Derivation:
    counts = {wald.at("w"): wald.at("n")}
    where = tuple(equal(*(side.xreplace(counts) for side in line.sides)) for line in wald.where)
    counted = replace(wald, expression=wald.expression.xreplace(counts), where=where)
    steps = wald_steps(counted, "With each cell's count as its precision, the sum of squares is")
    return Derivation(f"Sum of squares for {name}", tuple(steps), counted.written_out())


def f_test(name: str, numerator: Callable[[], Derivation] | None, rank: int, freedom: float) -> Derivation:
    """`numerator` derives the sum of squares, if it has a formula in sums."""
    squares, error, f = sp.symbols("SS MS_error F")
    statistic = squares / (RANK * error)
    steps = numerator().steps if numerator else ()
    caption = "With {} for the hypothesis's sum of squares, {} and {},"
    inline = [squares, equal(RANK, rank), equal(FREEDOM, _shown(freedom))]
    final = step(caption, equal(f, statistic), equal(P, SurvivalF(RANK, FREEDOM, f)), inline=inline)
    return Derivation(f"F test of {name}", (*steps, final), statistic)


def contrast_test(name: str, variance: str, freedom: float) -> Derivation:
    """`variance` says where the estimate's variance comes from."""
    estimate, spread, f = sp.symbols("c_hat v F")
    statistic = estimate**2 / spread
    caption = f"With {{}} for the estimate and {{}} for its variance, which is {variance}, and with {{}},"
    lines = equal(f, statistic), equal(P, SurvivalF(1, FREEDOM, f))
    final = step(caption, *lines, inline=[estimate, spread, equal(FREEDOM, _shown(freedom))])
    return Derivation(f"Test of {name}", (final,), statistic)


def _shown(value: float) -> sp.Expr:
    return sp.Integer(value) if value == int(value) else sp.Float(value, 5)


def synthesis_step(multiples: Mapping[str, float]) -> Step:
    """For an F whose denominator is these multiples of the named mean squares."""
    error, parts = sp.Symbol("MS_error"), {name: _shown(c) * labelled("MS", name) for name, c in multiples.items()}
    if len(parts) == 1:
        return step("The expected mean squares give the denominator", equal(error, *parts.values()))
    shares = sp.Add(*(sp.Pow(part, 2, evaluate=False) / labelled("nu", name) for name, part in parts.items()))
    caption = "The expected mean squares give the denominator, and Satterthwaite's approximation its df:"
    return step(caption, equal(error, sp.Add(*parts.values())), equal(FREEDOM, error**2 / shares))


def test_variable(name: str, wald: WaldFormula, rank: sp.Expr, method: Method = "generalized") -> Derivation:
    formula = pvalue_formula(wald, method)
    w, n, squares, chi, share, df, variance = map(wald.at, ("w", "n", "S", "U", "Y", "nu", "sigma_sq"))
    setting = (
        "Each estimate {} has precision {}. Its variance is estimated by an independent sum of squares {} on {} df, "
        "and {} is the sum of those df."
    )
    steps = [
        step(
            setting,
            Statement((sp.Eq(chi, squares / variance, evaluate=False), Chi2(df)), "~"),
            inline=[wald.at("y_bar"), equal(w, n / variance), squares, df, FREEDOM],
        ),
        *wald_steps(wald),
    ]
    if method == "welch":
        return Derivation(f"Welch-James test of {name}", (*steps, *_welch_steps(wald, rank)), welch_formulas()[0])
    final = equal(P, Mean(formula.integrand)), equal(w, formula.precision)
    if method == "generalized":
        variable = "Let {} be the form at the observed means, with each variance replaced by its observed {} over {}."
        steps += [
            step(
                f"Under the hypothesis it is chi-square on {{}} df. {variable} The test variable, observed to be 1, is",
                equal(sp.Symbol("T"), WALD / OBSERVED),
                inline=[equal(RANK, rank), OBSERVED, squares, chi],
            ),
            step(
                "The chance that it is at least 1 is a mean over the chi-squares:",
                equal(P, Mean(SurvivalChi2(RANK, WALD))),
                equal(w, n * chi / squares),
            ),
            step(
                "Their sum is independent of their Dirichlet shares {}. This is what is computed:",
                *final,
                inline=[share],
            ),
        ]
    elif method == "bootstrap":
        caption = (
            "Let {} be the form at the sample variances. New means are drawn under the hypothesis with those "
            "variances. Their distance from it, in {} dimensions, is integrated out, which leaves a mean over their "
            "direction and over the Dirichlet shares {} of the chi-squares:"
        )
        steps.append(step(caption, *final, inline=[OBSERVED, RANK, share]))
    else:
        steps.append(step("Set against the range of {} standard normals,", *final, inline=[equal(RANK, rank)]))
    title = {"generalized": "Generalized F test", "bootstrap": "Parametric bootstrap test", "range": "Range test"}[
        method
    ]
    return Derivation(f"{title} of {name}", tuple(steps), formula.written_out())


def _welch_steps(wald: WaldFormula, rank: sp.Expr) -> list[Step]:
    (h, g), df = (sp.MatrixSymbol(name, RANK, RANK) for name in "HG"), wald.at("nu")
    statistic, freedom = welch_formulas()
    caption = (
        "Evaluate it at the sample variances. With {} and {} the blocks that one variance has in the projectors on "
        "the hypothesis and on lack of fit, {} sums {}, {} sums {} and {} sums {}. Then, with {},"
    )
    inline = [h, g, LEVERAGE, sp.Trace(sp.MatMul(h, h)) / df, OVERLAP, sp.Trace(h * g) / df]
    inline += [SHARED, sp.Trace(h) ** 2 / df, equal(RANK, rank)]
    return [step(caption, equal(P, SurvivalF(RANK, freedom, statistic)), inline=inline)]
