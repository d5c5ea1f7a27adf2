"""Moschopoulos and Davidson's (1985) theory of a sum of squares when the cell sizes are multinomial.

In the limit the sum of squares is sum_k (sigma^2 + e_k) chi-square(1), where the e_k are the eigenvalues of V Sigma
(their Theorem 1). Its first two cumulants are their Theorem 2, and Box's matching of moments gives the F test.
"""

from dataclasses import dataclass
from functools import cache

import sympy as sp

from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.statements import Derivation, Step, equal, step
from symanova._derivation.algebra.symbols import Mean, Plus, SurvivalChi2, SurvivalF, Var, indexed
from symanova._derivation.hypotheses.general import Margins
from symanova._derivation.matrices.question import Question
from symanova._derivation.statistics.pvalues import FREEDOM, RANK, F, P

SQUARES = sp.Symbol("SS")
VARIANCE = sp.Symbol("sigma_sq")
FIRST = sp.Symbol("t_1")
"""The sum of the eigenvalues."""
SECOND = sp.Symbol("t_2")
"""The sum of their squares."""
K = sp.Symbol("k")
EIGENVALUE = indexed("e", K)
SHARE = indexed("Y", K)
"""One chi-square's share in the sum of them all."""

_CELLS = sp.Symbol("m")
_V = sp.MatrixSymbol("V", _CELLS, _CELLS)
_SIGMA = sp.MatrixSymbol("Sigma", _CELLS, _CELLS)


@dataclass(frozen=True)
class MomentFormulas:
    """Of the sum of squares under the hypothesis, with the two tests that follow from them."""

    mean: sp.Expr
    variance: sp.Expr
    statistic: sp.Expr
    df: tuple[sp.Expr, sp.Expr]
    """Box's, of the numerator and of the denominator."""
    limiting: sp.Expr
    """Its mean over Dirichlet shares is the p-value from Theorem 1."""


def _cumulant(order: int) -> sp.Expr:
    """The first or the second. That of one term is a polynomial in its eigenvalue, whose powers sum to r, t_1, t_2."""
    eigenvalue = sp.Dummy()
    of_one_term = 2 ** (order - 1) * sp.factorial(order - 1) * (VARIANCE + eigenvalue) ** order
    coefficients = reversed(sp.Poly(of_one_term, eigenvalue).all_coeffs())
    power_sums = (RANK, FIRST, SECOND)
    return sp.Add(*(coefficient * total for coefficient, total in zip(coefficients, power_sums, strict=False)))


@cache
def moments() -> MomentFormulas:
    mean = _cumulant(1)
    variance = _cumulant(2)
    numerator_df = 2 * mean**2 / variance
    denominator_df = FREEDOM * mean**2 / (RANK * VARIANCE) ** 2
    limiting = SurvivalChi2(RANK, SQUARES / sp.Sum((VARIANCE + EIGENVALUE) * SHARE, (K, 1, RANK)))
    return MomentFormulas(
        mean=mean, variance=variance, statistic=SQUARES / mean, df=(numerator_df, denominator_df), limiting=limiting
    )


def _moment_steps() -> list[Step]:
    residuals = sp.MatrixSymbol("Lambda", _CELLS, _CELLS)
    weights = sp.MatrixSymbol("Pi", _CELLS, _CELLS)
    tested = sp.MatrixSymbol("Delta", _CELLS, RANK)
    proportions = sp.MatrixSymbol("pi", _CELLS, 1)
    return [
        step(
            "Let {} be diagonal with the population proportions, {} diagonal with the residuals of the cell means "
            "from the weighted fit of the given terms, and {} the term's columns after that fit:",
            equal(_V, sp.MatMul(tested, sp.Inverse(tested.T * weights * tested), tested.T)),
            equal(_SIGMA, residuals * (weights - proportions * proportions.T) * residuals),
            equal(FIRST, sp.Trace(_V * _SIGMA)),
            equal(SECOND, sp.Trace(_V * _SIGMA * _V * _SIGMA)),
            inline=[weights, residuals, tested],
        ),
        step(
            "Under the hypothesis, on {} df, the sum of squares has in the limit (Theorem 2)",
            equal(Mean(SQUARES), moments().mean),
            equal(Var(SQUARES), moments().variance),
            inline=[RANK],
        ),
    ]


def _closed_trace_steps(notation: Notation, question: Question) -> list[Step]:
    """Where the means of the term are compared within one other term, the first trace is a sum over cells."""
    within = question.within
    if within is None:
        return []
    term = question.term
    cell = notation.structure.factors
    pi = Margins(notation, "pi")
    mu = notation.cell("mu")
    average = notation.dotted("mu_bar", within)
    class_mean = notation.dotted("mu_bar", term)
    spread = notation.total(pi(cell) * (1 / pi(term) - 1 / pi(within)) * (mu - average) ** 2, cell)
    departure = notation.total(pi(term) * Plus(class_mean, -average) ** 2, term)
    return [
        step(
            "For this term, with a last sum that is zero under the hypothesis but not at the estimates,",
            equal(FIRST, Plus(spread, -departure)),
            equal(class_mean, notation.total(pi(cell) * mu, notation.other_factors(term)) / pi(term)),
            equal(average, notation.total(pi(cell) * mu, notation.other_factors(within)) / pi(within)),
        )
    ]


def _limiting_step() -> Step:
    return step(
        "With {} the eigenvalues of {} and {} Dirichlet with every parameter a half, Theorem 1 gives",
        equal(P, Mean(moments().limiting)),
        inline=[EIGENVALUE, _V * _SIGMA, SHARE],
    )


def _box_step() -> Step:
    first, second = sp.symbols("f_1 f_2")
    numerator_df, denominator_df = moments().df
    return step(
        "With estimates in place of the parameters and {} residual df, Box's approximation gives",
        equal(F, moments().statistic),
        equal(first, numerator_df),
        equal(second, denominator_df),
        equal(P, SurvivalF(first, second, F)),
        inline=[FREEDOM],
    )


def random_sizes_derivation(name: str, notation: Notation, question: Question, limiting: bool) -> Derivation:
    title = f"Test of {name} with random cell sizes"
    steps = (*_moment_steps(), *_closed_trace_steps(notation, question))
    if limiting:
        return Derivation(title, (*steps, _limiting_step()), moments().limiting)
    return Derivation(title, (*steps, _box_step()), moments().statistic)
