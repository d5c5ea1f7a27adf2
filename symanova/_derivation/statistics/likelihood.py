"""The restricted likelihood, and the small-sample tests that go with it (Kenward and Roger, 1997).

The observations y have the mean X beta and the covariance V, whose derivative by its parameter theta_k is G_k. Phi is
the covariance of the estimate of beta, and W that of the estimates of the parameters. Both tests measure how much the
covariance of L beta moves with the parameters, relative to itself: that is the matrix T_k.

Only the last stage of Kenward and Roger's method, from A_1 and A_2 on, is compiled from these formulas. The matrices
before it have a row for each observation, so the fit reaches the same numbers without forming them.
"""

from functools import cache
from typing import NamedTuple

import sympy as sp

from symanova._derivation.algebra.statements import Derivation, Statement, Step, equal, step
from symanova._derivation.algebra.symbols import Over, Plus, SurvivalChi2, SurvivalF, Times, indexed, named_matrix
from symanova._derivation.statistics.pvalues import FREEDOM, RANK, F, P, constants_step

TRACES = sp.Symbol("A_1")
PRODUCTS = sp.Symbol("A_2")


_V = named_matrix("V")
_X = named_matrix("X")
_L = named_matrix("L")
_PROJECTOR = named_matrix("P")
_PHI = named_matrix("Phi")
_G_K = named_matrix("G_k")
_G_L = named_matrix("G_l")
_T_K = named_matrix("T_k")
_T_L = named_matrix("T_l")
_W = sp.Symbol("W_kl")
_PARAMETERS = sp.Symbol("K")
_SCALE = sp.Symbol("lambda")


class KenwardRoger(NamedTuple):
    definitions: tuple[Statement, ...]
    """As they are printed, each in terms of earlier ones."""
    scale_and_df: sp.Tuple
    """Written out in the rank, A_1 and A_2."""


@cache
def kenward_roger() -> KenwardRoger:
    """The multiple of the Wald F, and the df, at which its approximate mean and variance are those of an F."""
    b, g, c, mean, variance, ratio = sp.symbols("B g c E_F V_F rho")
    definitions = {
        b: (TRACES + 6 * PRODUCTS) / (2 * RANK),
        g: ((RANK + 1) * TRACES - (RANK + 4) * PRODUCTS) / ((RANK + 2) * PRODUCTS),
        # The paper's c_1 B, c_2 B and c_3 B are g c, (r - g) c and (r + 2 - g) c.
        c: b / (3 * RANK + 2 - 2 * g),
        mean: 1 / (1 - PRODUCTS / RANK),
        variance: 2 * (1 + g * c) / (RANK * (1 - (RANK - g) * c) ** 2 * (1 - (RANK + 2 - g) * c)),
        ratio: variance / (2 * mean**2),
        FREEDOM: 4 + (RANK + 2) / (RANK * ratio - 1),
        _SCALE: FREEDOM / (mean * (FREEDOM - 2)),
    }
    scale_and_df = sp.Tuple(_SCALE, FREEDOM)
    for name, value in reversed(definitions.items()):
        scale_and_df = scale_and_df.xreplace({name: value})
    return KenwardRoger(tuple(equal(name, value) for name, value in definitions.items()), scale_and_df)


def fit_steps() -> list[Step]:
    """What REML solves, for any covariance V."""
    y = named_matrix("y")
    p = _PROJECTOR
    return [
        step(
            "With {} the columns of the fixed terms, and {} the derivative of {} by its parameter {},",
            equal(_PHI, sp.Inverse(_X.T * _V.inv() * _X)),
            equal(p, _V.inv() - _V.inv() * _X * _PHI * _X.T * _V.inv()),
            inline=[_X, _G_K, _V, sp.Symbol("theta_k")],
        ),
        step(
            "Away from the boundary, REML sets each score to zero:", equal(y.T * p * _G_K * p * y, sp.Trace(p * _G_K))
        ),
        step("The expected information is", equal(sp.Symbol("I_kl"), sp.Trace(p * _G_K * p * _G_L) / 2)),
    ]


def _over_parameters(body: sp.Expr) -> sp.Expr:
    """The sum over k and l of W_kl times `body`."""
    limits = [sp.Tuple(index, 1, _PARAMETERS) for index in sp.symbols("k l")]
    return Over(Times(_W, body), *limits)


def _wald_form(covariance: sp.MatrixExpr) -> sp.Expr:
    beta = named_matrix("beta_hat")
    return sp.MatMul(beta.T, _L.T, sp.Inverse(_L * covariance * _L.T), _L, beta)


def _hypothesis_step(rank: int, expected: bool) -> Step:
    derivative = _PHI * _X.T * _V.inv() * _G_K * _V.inv() * _X * _PHI
    relative = sp.MatMul(sp.Inverse(_L * _PHI * _L.T), _L, derivative, _L.T).doit(deep=False)
    information = "expected" if expected else "observed"
    return step(
        f"The hypothesis is that {{}} vanishes, with {{}}. "
        f"Let {{}} be the inverse of the {information} information on the {{}} variance parameters, and",
        equal(_T_K, relative),
        inline=[_L * named_matrix("beta"), equal(RANK, rank), _W, _PARAMETERS],
    )


def _widening_step() -> Step:
    spread = _PHI * _X.T * _V.inv() * _G_K * _PROJECTOR * _G_L * _V.inv() * _X * _PHI
    return step(
        "Estimating the variances widens the covariance of the estimates to",
        equal(sp.Symbol("Phi_A"), Plus(_PHI, Times(sp.Integer(2), _over_parameters(spread)))),
    )


def _satterthwaite_steps(wald: sp.Expr) -> list[Step]:
    """The form is a sum of squared t statistics, one a row. Its df are those of the F that has the same mean."""
    row = sp.Symbol("i")
    row_df = indexed("nu", row)
    mean = sp.Symbol("E")
    return [
        step(
            "Make the rows of {} orthonormal on the cells, and turn them so that their estimates are uncorrelated. "
            "For each row alone, and then for all, with 2 df if the rows' df differ and one has no more,",
            # For one row T_k is a number.
            equal(row_df, 2 / _over_parameters(sp.Symbol("T_k") * sp.Symbol("T_l"))),
            equal(mean, sp.Sum(row_df / (row_df - 2), (row, 1, RANK))),
            equal(FREEDOM, 2 * mean / (mean - RANK)),
            inline=[_L],
        ),
        step("The test is", equal(Times(RANK, F), wald), equal(P, SurvivalF(RANK, FREEDOM, F))),
    ]


def _kenward_roger_steps(wald: sp.Expr) -> list[Step]:
    return [
        step(
            "Matching two moments with an F gives its scale and its df:",
            equal(TRACES, _over_parameters(sp.Trace(_T_K) * sp.Trace(_T_L))),
            equal(PRODUCTS, _over_parameters(sp.Trace(_T_K * _T_L))),
            *kenward_roger().definitions,
        ),
        step("The test is", equal(F, Times(_SCALE / RANK, wald)), equal(P, SurvivalF(RANK, FREEDOM, F))),
    ]


def wald_derivation(name: str, rank: int, adjusted: bool, expected: bool, matched: bool = True) -> Derivation:
    """Kenward and Roger's test if `adjusted`, and otherwise Satterthwaite's.

    Args:
        expected: Whether W comes from the expected information, and not from the observed.
        matched: Whether some F has Kenward and Roger's moments. If none has, the df are Satterthwaite's.
    """
    steps = [_hypothesis_step(rank, expected), constants_step(named_matrix("beta_hat"))]
    if not adjusted:
        wald = _wald_form(_PHI)
        return Derivation(f"Satterthwaite test of {name}", (*steps, *_satterthwaite_steps(wald)), wald)
    wald = _wald_form(named_matrix("Phi_A"))
    steps.append(_widening_step())
    if matched:
        steps += _kenward_roger_steps(wald)
    else:
        steps.append(step("No F has the two moments of the statistic, so its df are Satterthwaite's."))
        steps += _satterthwaite_steps(wald)
    return Derivation(f"Kenward-Roger test of {name}", tuple(steps), wald)


def ratio_steps(relation: str) -> list[Step]:
    """The likelihood ratio test of a linear claim on the components that has this relation."""
    greatest, on_boundary, root = sp.symbols("l_hat l_0 z")
    tail = SurvivalChi2(1, root**2)
    statistic = step(
        "With {} the greatest restricted log-likelihood, and {} the greatest where the two sides are equal,",
        equal(root**2, 2 * (greatest - on_boundary)),
        inline=[greatest, on_boundary],
    )
    if relation == "=":
        return [statistic, step("The p-value is", equal(P, tail))]
    caption = "The p-value is {} if the estimates go against the hypothesis, and otherwise {}."
    return [statistic, step(caption, inline=[tail / 2, 1 - tail / 2])]
