"""Tests on complete repeated measures: corrections for sphericity, and the multivariate tests."""

from functools import cache

import sympy as sp

from symanova._derivation.algebra.statements import Derivation, equal, step
from symanova._derivation.algebra.symbols import SurvivalF, Times, indexed
from symanova._derivation.statistics.pvalues import FREEDOM, P

SIZE, TRACE, SQUARE, BETWEEN, ROOT = sp.symbols("d t_1 t_2 q lambda")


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


def repeated_derivation(name: str, correction: str, groups: bool) -> Derivation:
    y, m, u, h, s = (sp.MatrixSymbol(letter, SIZE, SIZE) for letter in "YMUHS")
    f, epsilon, first, second, own = sp.symbols("F epsilon f_1 f_2 g")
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
        share, limit = indexed("p", own), (own, 1, sp.Symbol("G"))
        total = sp.Sum(share * indexed("t_1", own), limit)
        caption = (
            "Each group {} has its own covariance, and the share {} of the trace of {}. The df match two moments of "
            "each sum of squares. The square of a trace, and the trace of a square, are estimated by {} and {}:"
        )
        lines = equal(f, sp.Trace(h) / total), equal(P, SurvivalF(first, second, f))
        steps.append(
            step(
                caption,
                *lines,
                inline=[own, share, u * u.T, *(unbiased_traces() if correction == "hf" else (TRACE**2, SQUARE))],
            )
        )
        return Derivation(f"Test of {name} with unequal covariances", tuple(steps), sp.Trace(h) / total)
    statistic, value = (
        sp.Trace(h) / (BETWEEN * TRACE),
        {"gg": epsilons()[0], "hf": sp.Min(1, epsilons()[1])}.get(correction, 1),
    )
    lines = equal(f, statistic), equal(P, SurvivalF(Times(epsilon, BETWEEN, SIZE), Times(epsilon, FREEDOM, SIZE), f))
    steps.append(step("With {},", *lines, inline=[equal(epsilon, value)]))
    return Derivation(f"Repeated-measures test of {name}", tuple(steps), statistic)
