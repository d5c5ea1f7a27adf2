"""Tests on complete repeated measures: corrections for sphericity, and the multivariate tests.

Y has a row for each subject and a column for each occasion. A term's hypothesis is that U'YM has the mean zero, for q
orthonormal contrasts U between subjects and d within them, M. S is the residual covariance of YM, on nu df. Every
correction is a function of its trace t_1 and of the trace of its square, t_2.
"""

from functools import cache

import sympy as sp

from symanova._derivation.algebra.statements import Derivation, Statement, Step, equal, step
from symanova._derivation.algebra.symbols import Plus, SurvivalF, Times, indexed, named_matrix
from symanova._derivation.statistics.pvalues import FREEDOM, F, P, constants_step

SIZE = sp.Symbol("d")
BETWEEN = sp.Symbol("q")
TRACE = sp.Symbol("t_1")
SQUARE = sp.Symbol("t_2")

_GROUP = sp.Symbol("i")
_OTHER = sp.Symbol("j")
_GROUPS = sp.Symbol("G")
_GROUP_DF = indexed("nu", _GROUP)
_GROUP_TRACE = indexed("t_1", _GROUP)
_GROUP_SQUARE = indexed("t_2", _GROUP)
_SHARE = indexed("p", _GROUP)
_OVERLAP = indexed("o", _GROUP, _OTHER)
_EXPECTED = sp.Symbol("e")
_NUMERATOR_DF = sp.Symbol("f")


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


_HYPOTHESIS = (
    "{} has a row for each subject. The hypothesis has {} orthonormal contrasts {} between subjects and {} within "
    "them, {}. "
)


def _hypothesis_matrix() -> Statement:
    y, m, u, h = map(named_matrix, "YMUH")
    return equal(h, m.T * y.T * u * u.T * y * m)


def _over_groups(body: sp.Expr) -> sp.Expr:
    return sp.Sum(body, (_GROUP, 1, _GROUPS))


def _over_pairs(body: sp.Expr) -> sp.Expr:
    return sp.Sum(body, (_OTHER, 1, _GROUPS), (_GROUP, 1, _GROUPS))


def _with_one_covariance(name: str, correction: str) -> Derivation:
    y, m, u, s = map(named_matrix, "YMUS")
    setting = step(
        _HYPOTHESIS + "With {} the residual covariance of {} on {} df,",
        _hypothesis_matrix(),
        equal(TRACE, sp.Trace(s)),
        equal(SQUARE, sp.Trace(sp.MatMul(s, s))),
        inline=[y, BETWEEN, u, SIZE, m, s, y * m, FREEDOM],
    )
    epsilon = sp.Symbol("epsilon")
    statistic = sp.Trace(named_matrix("H")) / (BETWEEN * TRACE)
    ratio = step(
        "With {},",
        equal(F, statistic),
        equal(P, SurvivalF(Times(epsilon, BETWEEN, SIZE), Times(epsilon, FREEDOM, SIZE), F)),
        inline=[equal(epsilon, _epsilon(correction))],
    )
    return Derivation(f"Repeated-measures test of {name}", (setting, constants_step(y), ratio), statistic)


def _spherical_df_step() -> Step:
    pairs = _over_pairs(_OVERLAP * _GROUP_TRACE * indexed("t_1", _OTHER))
    return step(
        "The df match two moments of each sum of squares, and take each covariance to be spherical:",
        equal(_NUMERATOR_DF, SIZE * _EXPECTED**2 / pairs),
        equal(FREEDOM, SIZE * _EXPECTED**2 / _over_groups(_SHARE**2 * _GROUP_TRACE**2 / _GROUP_DF)),
    )


def _corrected_df_step(unbiased: bool) -> Step:
    """Greenhouse and Geisser's df put in the sample covariances. Huynh and Feldt's remove the bias of their squares."""
    s = named_matrix("S_i")
    square = equal(_GROUP_SQUARE, sp.Trace(sp.MatMul(s, s)))
    pairs = _over_pairs(_OVERLAP * sp.Trace(s * named_matrix("S_j")))
    if not unbiased:
        return step(
            "The df match two moments of each sum of squares:",
            square,
            equal(_NUMERATOR_DF, _EXPECTED**2 / pairs),
            equal(FREEDOM, _EXPECTED**2 / _over_groups(_SHARE**2 * _GROUP_SQUARE / _GROUP_DF)),
        )
    a = indexed("a", _GROUP)
    b = indexed("b", _GROUP)
    squared = sp.Symbol("z")
    in_group = {TRACE: _GROUP_TRACE, SQUARE: _GROUP_SQUARE, FREEDOM: _GROUP_DF}
    squared_trace, trace_of_square = unbiased_traces().xreplace(in_group)
    unbiased_pairs = Plus(pairs, _over_groups(indexed("o", _GROUP, _GROUP) * Plus(b, -_GROUP_SQUARE)))
    return step(
        "The df match two moments of each sum of squares. In them {} estimates the square of a covariance's trace, "
        "and {} the trace of its square, which is least if it is spherical:",
        square,
        equal(a, squared_trace),
        equal(b, sp.Max(trace_of_square, a / SIZE, evaluate=False)),
        equal(squared, Plus(_EXPECTED**2, _over_groups(_SHARE**2 * Plus(a, -(_GROUP_TRACE**2))))),
        equal(_NUMERATOR_DF, squared / unbiased_pairs),
        equal(FREEDOM, squared / _over_groups(_SHARE**2 * b / _GROUP_DF)),
        inline=[a, b],
    )


def _with_unequal_covariances(name: str, correction: str) -> Derivation:
    y, m, u, s, u_i, u_j = map(named_matrix, ("Y", "M", "U", "S_i", "U_i", "U_j"))
    statistic = sp.Trace(named_matrix("H")) / _EXPECTED
    setting = step(
        _HYPOTHESIS + "Each of the {} groups has its rows {} of {}, and its own covariance {} of {} on {} df:",
        _hypothesis_matrix(),
        equal(_GROUP_TRACE, sp.Trace(s)),
        equal(_SHARE, sp.Trace(u_i.T * u_i)),
        equal(_OVERLAP, sp.Trace(u_i.T * u_i * u_j.T * u_j)),
        equal(_EXPECTED, _over_groups(_SHARE * _GROUP_TRACE)),
        inline=[y, BETWEEN, u, SIZE, m, _GROUPS, u_i, u, s, y * m, _GROUP_DF],
    )
    df = _spherical_df_step() if correction == "none" else _corrected_df_step(unbiased=correction == "hf")
    ratio = step("The test is", equal(F, statistic), equal(P, SurvivalF(_NUMERATOR_DF, FREEDOM, F)))
    return Derivation(f"Test of {name} with unequal covariances", (setting, constants_step(y), df, ratio), statistic)


def repeated_derivation(name: str, correction: str, groups: bool) -> Derivation:
    """`groups` says that each group of subjects has a covariance of its own."""
    if groups:
        return _with_unequal_covariances(name, correction)
    return _with_one_covariance(name, correction)


def mixed_contrasts_derivation(name: str) -> Derivation:
    """For a hypothesis that is no product of contrasts between subjects and contrasts within them."""
    squares = sp.Symbol("SS")
    c, b, s = map(named_matrix, ("C", "B_i", "S_i"))
    statistic = squares / sp.Trace(c)
    ratio = step(
        "The hypothesis is no product of contrasts between subjects and contrasts within them. So no sphericity is "
        "assumed, whatever correction was asked for. With {} the sum of squares of its orthonormal contrasts, and {} "
        "their estimated covariance,",
        equal(F, statistic),
        equal(_NUMERATOR_DF, sp.Trace(c) ** 2 / sp.Trace(sp.MatMul(c, c))),
        inline=[squares, c],
    )
    tail = step(
        "There are {} covariances {} of the occasions, each on {} df. A contrast has a vector of coefficients for "
        "each subject. With {} the sum of their outer products, over the contrasts and the subjects of a covariance,",
        equal(FREEDOM, sp.Trace(c) ** 2 / _over_groups(sp.Trace(sp.MatMul(b, s, b, s)) / _GROUP_DF)),
        equal(P, SurvivalF(_NUMERATOR_DF, FREEDOM, F)),
        inline=[_GROUPS, s, _GROUP_DF, b],
    )
    return Derivation(f"Repeated-measures test of {name}", (ratio, tail), statistic)
