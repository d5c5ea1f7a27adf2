"""Tests on complete repeated measures: corrections for sphericity, and the multivariate tests.

Y has a row for each subject and a column for each occasion. A term's hypothesis is that U'YM has the mean zero, for q
orthonormal contrasts U between subjects and d within them, M. S is the residual covariance of YM, on nu df. Every
correction is a function of its trace t_1 and of the trace of its square, t_2.
"""

from functools import cache

import sympy as sp

from symanova._derivation.algebra.statements import Derivation, Step, equal, step
from symanova._derivation.algebra.symbols import SurvivalF, Times, indexed
from symanova._derivation.statistics.pvalues import FREEDOM, F, P

SIZE = sp.Symbol("d")
BETWEEN = sp.Symbol("q")
TRACE = sp.Symbol("t_1")
SQUARE = sp.Symbol("t_2")

_GROUP = sp.Symbol("g")
_OVER_GROUPS = (_GROUP, 1, sp.Symbol("G"))
_NUMERATOR_DF = sp.Symbol("f_1")
_DENOMINATOR_DF = sp.Symbol("f_2")


def _matrix(name: str) -> sp.MatrixSymbol:
    """Sizes are never printed. With one size for all, SymPy accepts every product."""
    return sp.MatrixSymbol(name, SIZE, SIZE)


@cache
def unbiased_traces() -> sp.Tuple:
    """Estimates of (tr Sigma)^2 and tr(Sigma^2): those that set t_1^2 and t_2 to their means under a Wishart law."""
    squared_trace, trace_of_square = sp.symbols("a b")
    mean_of_squared_trace = squared_trace + 2 * trace_of_square / FREEDOM
    mean_of_trace_of_square = (squared_trace + (FREEDOM + 1) * trace_of_square) / FREEDOM
    solution = sp.solve(
        [mean_of_squared_trace - TRACE**2, mean_of_trace_of_square - SQUARE], [squared_trace, trace_of_square]
    )
    return sp.Tuple(sp.factor(solution[squared_trace]), sp.factor(solution[trace_of_square]))


@cache
def epsilons() -> sp.Tuple:
    """Greenhouse and Geisser's, and Huynh and Feldt's with Lecoutre's correction."""
    squared_trace, trace_of_square = unbiased_traces()
    return sp.Tuple(TRACE**2 / (SIZE * SQUARE), sp.factor(squared_trace / (SIZE * trace_of_square)))


def _as_f(ratio: sp.Expr, numerator_df: sp.Expr, denominator_df: sp.Expr) -> sp.Tuple:
    """`ratio` stands where a ratio of two sums of squares would."""
    return sp.Tuple(ratio * denominator_df / numerator_df, numerator_df, denominator_df)


@cache
def multivariate_tests() -> dict[str, sp.Tuple]:
    """For each statistic V: its F, and that F's two df.

    s and m are the lesser and the greater of d and q, and t is the power in Rao's approximation for Wilks's statistic.
    """
    v, lesser, greater, power = sp.symbols("V s m t")
    d = SIZE
    q = BETWEEN
    n = FREEDOM
    return {
        "pillai": _as_f(v / (lesser - v), d * q, lesser * (n - d + lesser)),
        "wilks": _as_f(v ** (-1 / power) - 1, d * q, (n - (d - q + 1) / 2) * power - (d * q - 2) / 2),
        "hotelling": _as_f(v / lesser, d * q, lesser * (n - d - 1) + 2),
        "roy": _as_f(v, greater, n - greater + q),
    }


def _epsilon(correction: str) -> sp.Expr:
    greenhouse_geisser, huynh_feldt = epsilons()
    if correction == "gg":
        return greenhouse_geisser
    if correction == "hf":
        return sp.Min(1, huynh_feldt)
    return sp.S.One


def _hypothesis_step() -> Step:
    y, m, u, h, s = map(_matrix, "YMUHS")
    return step(
        "{} has a row for each subject. The hypothesis has {} orthonormal contrasts {} between subjects and {} "
        "within them, {}. With {} the residual covariance of {} on {} df,",
        equal(h, m.T * y.T * u * u.T * y * m),
        equal(TRACE, sp.Trace(s)),
        equal(SQUARE, sp.Trace(sp.MatMul(s, s))),
        inline=[y, BETWEEN, u, SIZE, m, s, y * m, FREEDOM],
    )


def _with_one_covariance(name: str, correction: str) -> Derivation:
    epsilon = sp.Symbol("epsilon")
    statistic = sp.Trace(_matrix("H")) / (BETWEEN * TRACE)
    ratio = step(
        "With {},",
        equal(F, statistic),
        equal(P, SurvivalF(Times(epsilon, BETWEEN, SIZE), Times(epsilon, FREEDOM, SIZE), F)),
        inline=[equal(epsilon, _epsilon(correction))],
    )
    return Derivation(f"Repeated-measures test of {name}", (_hypothesis_step(), ratio), statistic)


def _with_unequal_covariances(name: str, correction: str) -> Derivation:
    share = indexed("p", _GROUP)
    statistic = sp.Trace(_matrix("H")) / sp.Sum(share * indexed("t_1", _GROUP), _OVER_GROUPS)
    caption = (
        "Each group {} has its own covariance, and the share {} of the trace of {}. The df match two moments of "
        "each sum of squares. The square of a trace, and the trace of a square, are estimated by {} and {}"
    )
    estimates = {"hf": tuple(unbiased_traces()), "gg": (TRACE**2, SQUARE), "none": (TRACE**2, TRACE**2 / SIZE)}
    ending = ", which takes each covariance to be spherical:" if correction == "none" else ":"
    ratio = step(
        caption + ending,
        equal(F, statistic),
        equal(P, SurvivalF(_NUMERATOR_DF, _DENOMINATOR_DF, F)),
        inline=[_GROUP, share, _matrix("U") * _matrix("U").T, *estimates[correction]],
    )
    return Derivation(f"Test of {name} with unequal covariances", (_hypothesis_step(), ratio), statistic)


def repeated_derivation(name: str, correction: str, groups: bool) -> Derivation:
    """`groups` says that each group of subjects has a covariance of its own."""
    if groups:
        return _with_unequal_covariances(name, correction)
    return _with_one_covariance(name, correction)


def mixed_contrasts_derivation(name: str) -> Derivation:
    """For a hypothesis that is no product of contrasts between subjects and contrasts within them."""
    squares = sp.Symbol("SS")
    c = _matrix("C")
    statistic = squares / sp.Trace(c)
    ratio = step(
        "The hypothesis is no product of contrasts between subjects and contrasts within them. So no sphericity is "
        "assumed, whatever correction was asked for. With {} the sum of squares of its orthonormal contrasts, {} their "
        "estimated covariance, and {} Satterthwaite's df for the trace of that,",
        equal(F, statistic),
        equal(_NUMERATOR_DF, sp.Trace(c) ** 2 / sp.Trace(sp.MatMul(c, c))),
        equal(P, SurvivalF(_NUMERATOR_DF, _DENOMINATOR_DF, F)),
        inline=[squares, c, _DENOMINATOR_DF],
    )
    return Derivation(f"Repeated-measures test of {name}", (ratio,), statistic)
