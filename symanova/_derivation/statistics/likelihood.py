"""The restricted likelihood, and the small-sample tests that go with it (Kenward and Roger, 1997)."""

from functools import cache

import sympy as sp

from symanova._derivation.algebra.statements import Derivation, Statement, Step, equal, step
from symanova._derivation.algebra.symbols import Over, Plus, SurvivalChi2, SurvivalF, Times, indexed
from symanova._derivation.statistics.pvalues import FREEDOM, RANK, P

TRACES, PRODUCTS = sp.symbols("A_1 A_2")


@cache
def kenward_roger() -> tuple[tuple[Statement, ...], sp.Tuple]:
    """The definitions as they are printed, and the scale and the df written out."""
    b, g, c, mean, spread, ratio, scale = sp.symbols("B g c E V rho lambda")
    lines = {
        b: (TRACES + 6 * PRODUCTS) / (2 * RANK),
        g: ((RANK + 1) * TRACES - (RANK + 4) * PRODUCTS) / ((RANK + 2) * PRODUCTS),
        c: b / (3 * RANK + 2 - 2 * g),
        mean: 1 / (1 - PRODUCTS / RANK),
        spread: 2 * (1 + g * c) / (RANK * (1 - (RANK - g) * c) ** 2 * (1 - (RANK + 2 - g) * c)),
        ratio: spread / (2 * mean**2),
        FREEDOM: 4 + (RANK + 2) / (RANK * ratio - 1),
        scale: FREEDOM / (mean * (FREEDOM - 2)),
    }
    found = sp.Tuple(scale, FREEDOM)
    for name, value in reversed(lines.items()):
        found = found.xreplace({name: value})
    return tuple(equal(*line) for line in lines.items()), found


def _matrices(names: str) -> list[sp.MatrixSymbol]:
    return [sp.MatrixSymbol(name, sp.Symbol("m"), sp.Symbol("m")) for name in names.split()]


def fit_steps() -> list[Step]:
    v, x, p, phi, g, h, y = _matrices("V X P Phi G_k G_l y")
    return [
        step(
            "With {} the columns of the fixed terms, and {} the derivative of {} by its parameter {},",
            equal(phi, sp.Inverse(x.T * v.inv() * x)),
            equal(p, v.inv() - v.inv() * x * phi * x.T * v.inv()),
            inline=[x, g, v, sp.Symbol("theta_k")],
        ),
        step("REML sets each score to zero:", equal(y.T * p * g * p * y, sp.Trace(p * g))),
        step("The expected information is", equal(sp.Symbol("I_kl"), sp.Trace(p * g * p * h) / 2)),
    ]


def wald_derivation(name: str, rank: int, adjusted: bool, expected: bool, matched: bool = True) -> Derivation:
    """Kenward and Roger's if `adjusted`. Unless their moments were `matched`, it has Satterthwaite's df."""
    v, x, p, phi, wide, g, h, rows, beta, t, u = _matrices("V X P Phi Phi_A G_k G_l L beta_hat T_k T_l")
    f, w, k, other, count = sp.symbols("F W_kl k l K")
    weights, turned = phi * x.T * v.inv(), v.inv() * x * phi

    def summed(body: sp.Expr) -> sp.Expr:
        return Over(Times(w, body), sp.Tuple(k, 1, count), sp.Tuple(other, 1, count))

    def wald(covariance: sp.MatrixExpr) -> sp.Expr:
        return sp.MatMul(beta.T, rows.T, sp.Inverse(rows * covariance * rows.T), rows, beta)

    information = "expected" if expected else "observed"
    caption = (
        f"The hypothesis is that {{}} vanishes, with {{}}. Let {{}} be the inverse of the {information} "
        f"information, and"
    )
    moved = sp.MatMul(sp.Inverse(rows * phi * rows.T), rows, weights, g, turned, rows.T).doit(deep=False)
    steps = [step(caption, equal(t, moved), inline=[rows * _matrices("beta")[0], equal(RANK, rank), w])]
    each, total = indexed("nu", sp.Symbol("i")), sp.Symbol("E")
    by_rows = step(
        "Make the rows of {} orthonormal on the cells, and turn them so that their estimates are uncorrelated. "
        "For each row alone, and then for all, with 2 df if some row has no more,",
        equal(each, 2 / summed(sp.Symbol("T_k") * sp.Symbol("T_l"))),
        equal(total, sp.Sum(each / (each - 2), (sp.Symbol("i"), 1, RANK))),
        equal(FREEDOM, 2 * total / (total - RANK)),
        inline=[rows],
    )
    pvalue = equal(P, SurvivalF(RANK, FREEDOM, f))
    if not adjusted:
        steps += [by_rows, step("The test is", equal(Times(RANK, f), wald(phi)), pvalue)]
        return Derivation(f"Satterthwaite test of {name}", tuple(steps), wald(phi))
    steps.append(
        step(
            "Estimating the variances widens the covariance of the estimates to",
            equal(sp.Symbol("Phi_A"), Plus(phi, Times(sp.Integer(2), summed(weights * g * p * h * turned)))),
        )
    )
    if matched:
        moments = equal(TRACES, summed(sp.Trace(t) * sp.Trace(u))), equal(PRODUCTS, summed(sp.Trace(t * u)))
        steps += [
            step("Matching two moments with an F gives its scale and its df:", *moments, *kenward_roger()[0]),
            step("The test is", equal(f, Times(sp.Symbol("lambda") / RANK, wald(wide))), pvalue),
        ]
    else:
        steps += [
            step("No F has the two moments of the statistic, so its df are Satterthwaite's."),
            by_rows,
            step("The test is", equal(Times(RANK, f), wald(wide)), pvalue),
        ]
    return Derivation(f"Kenward-Roger test of {name}", tuple(steps), wald(wide))


def ratio_steps(relation: str) -> list[Step]:
    """The test of a linear claim on the components that has this relation."""
    best, held, root = sp.symbols("l_hat l_0 z")
    tail = SurvivalChi2(1, root**2)
    caption = "With {} the greatest restricted log-likelihood, and {} the greatest where the two sides are equal,"
    steps = [step(caption, equal(root**2, 2 * (best - held)), inline=[best, held])]
    if relation == "=":
        return [*steps, step("The p-value is", equal(P, tail))]
    caption = "The p-value is {} if the estimates go against the hypothesis, and otherwise {}."
    return [*steps, step(caption, inline=[tail / 2, 1 - tail / 2])]
