"""Moschopoulos and Davidson's (1985) theory of a sum of squares when the cell sizes are multinomial.

In the limit the sum of squares is sum_k (sigma^2 + e_k) chi-square(1), where the e_k are the eigenvalues of V Sigma
(their Theorem 1). Its first two cumulants are their Theorem 2, and Box's matching of moments gives the F test.
"""

from dataclasses import dataclass
from functools import cache

import sympy as sp

from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.statements import Derivation, Statement, equal, step
from symanova._derivation.algebra.symbols import Mean, SurvivalChi2, SurvivalF, Var, indexed
from symanova._derivation.hypotheses.general import Margins
from symanova._derivation.matrices.question import Question

SQUARES, VARIANCE, RANK, FREEDOM, FIRST, SECOND = sp.symbols("SS sigma_sq r nu t_1 t_2")
K = sp.Symbol("k")
EIGENVALUE, SHARE = indexed("e", K), indexed("Y", K)


@dataclass(frozen=True)
class Moments:
    mean: sp.Expr
    variance: sp.Expr
    statistic: sp.Expr
    df: tuple[sp.Expr, sp.Expr]
    limiting: sp.Expr
    """Its mean over Dirichlet shares is the p-value from Theorem 1."""


@cache
def moments() -> Moments:
    def cumulant(order: int) -> sp.Expr:
        e = sp.Dummy()
        one = sp.Poly(2 ** (order - 1) * sp.factorial(order - 1) * (VARIANCE + e) ** order, e)
        return sp.Add(*(c * total for c, total in zip(one.all_coeffs()[::-1], (RANK, FIRST, SECOND), strict=False)))

    mean, variance = cumulant(1), cumulant(2)
    df = 2 * mean**2 / variance, FREEDOM * mean**2 / (RANK * VARIANCE) ** 2
    limiting = SurvivalChi2(RANK, SQUARES / sp.Sum((VARIANCE + EIGENVALUE) * SHARE, (K, 1, RANK)))
    return Moments(mean, variance, SQUARES / mean, df, limiting)


def _closed_trace(notation: Notation, question: Question) -> tuple[Statement, ...]:
    """Where the means of the term are compared within one other term, the first trace is a sum over cells."""
    within, cell, pi = question.within, notation.structure.factors, Margins(notation, "pi")
    if within is None:
        return ()
    mu, average = notation.cell("mu"), notation.dotted("mu_bar", within)
    total = notation.total(pi(cell) * (1 / pi(question.term) - 1 / pi(within)) * (mu - average) ** 2, cell)
    return equal(FIRST, total), equal(average, notation.total(pi(cell) * mu, notation.rest(within)) / pi(within))


def random_sizes_derivation(name: str, notation: Notation, question: Question, limiting: bool) -> Derivation:
    found, p, m = moments(), sp.Symbol("p"), sp.Symbol("m")
    v, sigma, residuals, weights = (sp.MatrixSymbol(name, m, m) for name in ("V", "Sigma", "Lambda", "Pi"))
    tested, pi = sp.MatrixSymbol("Delta", m, RANK), sp.MatrixSymbol("pi", m, 1)
    steps = [
        step(
            "Let {} be diagonal with the population proportions, {} diagonal with the residuals of the cell means "
            "from the weighted fit of the given terms, and {} the term's columns after that fit:",
            equal(v, sp.MatMul(tested, sp.Inverse(tested.T * weights * tested), tested.T)),
            equal(sigma, residuals * (weights - pi * pi.T) * residuals),
            equal(FIRST, sp.Trace(v * sigma)),
            equal(SECOND, sp.Trace(v * sigma * v * sigma)),
            inline=[weights, residuals, tested],
        ),
        step(
            "Under the hypothesis, on {} df, the sum of squares has in the limit (Theorem 2)",
            equal(Mean(SQUARES), found.mean),
            equal(Var(SQUARES), found.variance),
            inline=[RANK],
        ),
    ]
    if closed := _closed_trace(notation, question):
        steps.append(step("For this term,", *closed))
    if limiting:
        caption = "With {} the eigenvalues of {} and {} Dirichlet with every parameter a half, Theorem 1 gives"
        steps.append(step(caption, equal(p, Mean(found.limiting)), inline=[EIGENVALUE, v * sigma, SHARE]))
    else:
        f, first, second = sp.symbols("F f_1 f_2")
        lines = equal(f, found.statistic), equal(first, found.df[0]), equal(second, found.df[1])
        caption = "With estimates in place of the parameters and {} residual df, Box's approximation gives"
        steps.append(step(caption, *lines, equal(p, SurvivalF(first, second, f)), inline=[FREEDOM]))
    return Derivation(
        f"Test of {name} with random cell sizes", tuple(steps), found.limiting if limiting else found.statistic
    )
