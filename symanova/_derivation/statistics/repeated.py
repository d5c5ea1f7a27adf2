"""Tests on complete repeated measures: corrections for sphericity, and the multivariate tests."""

from functools import cache

import sympy as sp

from symanova._derivation.algebra.statements import Derivation, Step, equal, step
from symanova._derivation.algebra.symbols import SurvivalF, Times, indexed
from symanova._derivation.statistics.pvalues import FREEDOM, P

SIZE, TRACE, SQUARE, BETWEEN, ROOT = sp.symbols("d t_1 t_2 q lambda")
_GROUP = sp.Symbol("g")
_GROUPS = (_GROUP, 1, sp.Symbol("G"))


@cache
def unbiased_traces() -> sp.Tuple:
    """Estimates of (tr Sigma)^2 and tr(Sigma^2), from the trace of a sample covariance and that of its square."""
    first, second = sp.symbols("a b")
    expectations = [first + 2 * second / FREEDOM - TRACE**2, (first + (FREEDOM + 1) * second) / FREEDOM - SQUARE]
    found = sp.solve(expectations, [first, second])
    return sp.Tuple(sp.factor(found[first]), sp.factor(found[second]))


@cache
def epsilons() -> sp.Tuple:
    """Greenhouse and Geisser's, and Huynh and Feldt's with Lecoutre's correction."""
    first, second = unbiased_traces()
    return sp.Tuple(TRACE**2 / (SIZE * SQUARE), sp.factor(first / (SIZE * second)))


@cache
def multivariate_tests() -> dict[str, sp.Tuple]:
    """For each statistic V: its F, and that F's two df."""
    v, d, q, n = sp.Symbol("V"), SIZE, BETWEEN, FREEDOM
    least, most, power = sp.symbols("s m t")
    forms = {
        "pillai": (v / (least - v), d * q, least * (n - d + least)),
        "wilks": (v ** (-1 / power) - 1, d * q, (n - (d - q + 1) / 2) * power - (d * q - 2) / 2),
        "hotelling": (v / least, d * q, least * (n - d - 1) + 2),
        "roy": (v, most, n - most + q),
    }
    return {name: sp.Tuple(ratio * second / first, first, second) for name, (ratio, first, second) in forms.items()}


def _group_steps(projector: sp.MatrixExpr, squares: sp.Expr, correction: str) -> list[Step]:
    f, first, second = sp.symbols("F f_1 f_2")
    share = indexed("p", _GROUP)
    lines = equal(f, squares / sp.Sum(share * indexed("t_1", _GROUP), _GROUPS)), equal(P, SurvivalF(first, second, f))
    caption = (
        "Each group {} has its own covariance, and the share {} of the trace of {}. The df match two moments of "
        "each sum of squares. The square of a trace, and the trace of a square, are estimated by {} and {}"
    )
    estimates = {"hf": tuple(unbiased_traces()), "gg": (TRACE**2, SQUARE), "none": (TRACE**2, TRACE**2 / SIZE)}
    ending = ", which takes each covariance to be spherical:" if correction == "none" else ":"
    return [step(caption + ending, *lines, inline=[_GROUP, share, projector, *estimates[correction]])]


def mixed_contrasts_derivation(name: str) -> Derivation:
    """For a hypothesis that is no product of contrasts between subjects and contrasts within them."""
    f, squares, first, second = sp.symbols("F SS f_1 f_2")
    c = sp.MatrixSymbol("C", SIZE, SIZE)
    caption = (
        "The hypothesis is no product of contrasts between subjects and contrasts within them. So no sphericity is "
        "assumed, whatever correction was asked for. With {} the sum of squares of its orthonormal contrasts, {} their "
        "estimated covariance, and {} Satterthwaite's df for the trace of that,"
    )
    lines = equal(f, squares / sp.Trace(c)), equal(first, sp.Trace(c) ** 2 / sp.Trace(sp.MatMul(c, c)))
    found = step(caption, *lines, equal(P, SurvivalF(first, second, f)), inline=[squares, c, second])
    return Derivation(f"Repeated-measures test of {name}", (found,), squares / sp.Trace(c))


def repeated_derivation(name: str, correction: str, groups: bool) -> Derivation:
    y, m, u, h, s = (sp.MatrixSymbol(letter, SIZE, SIZE) for letter in "YMUHS")
    f, epsilon = sp.symbols("F epsilon")
    steps = [
        step(
            "{} has a row for each subject. The hypothesis has {} orthonormal contrasts {} between subjects and {} "
            "within them, {}. With {} the residual covariance of {} on {} df,",
            equal(h, m.T * y.T * u * u.T * y * m),
            equal(TRACE, sp.Trace(s)),
            equal(SQUARE, sp.Trace(sp.MatMul(s, s))),
            inline=[y, BETWEEN, u, SIZE, m, s, y * m, FREEDOM],
        )
    ]
    if groups:
        steps += _group_steps(u * u.T, sp.Trace(h), correction)
        total = sp.Sum(indexed("p", _GROUP) * indexed("t_1", _GROUP), _GROUPS)
        return Derivation(f"Test of {name} with unequal covariances", tuple(steps), sp.Trace(h) / total)
    statistic, value = (
        sp.Trace(h) / (BETWEEN * TRACE),
        {"gg": epsilons()[0], "hf": sp.Min(1, epsilons()[1])}.get(correction, 1),
    )
    lines = equal(f, statistic), equal(P, SurvivalF(Times(epsilon, BETWEEN, SIZE), Times(epsilon, FREEDOM, SIZE), f))
    steps.append(step("With {},", *lines, inline=[equal(epsilon, value)]))
    return Derivation(f"Repeated-measures test of {name}", tuple(steps), statistic)
