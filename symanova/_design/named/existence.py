"""The conditions that the sizes of balanced incomplete blocks must meet.

They are necessary, and are not known to be sufficient. With t treatments in b blocks of k:

1. k < t, or the blocks are not incomplete.
2. r = bk/t and lambda = r(k - 1)/(t - 1) are whole numbers.
3. b >= t, which is Fisher's inequality.
4. If b = t, the theorem of Bruck, Ryser and Chowla: for even t, k - lambda is a square, and for odd t the equation
   x^2 = (k - lambda) y^2 + (-1)^((t - 1)/2) lambda z^2 has a solution in whole numbers that are not all 0.
5. If r = k + lambda and lambda is 1 or 2, the design is what is left of one with b + 1 treatments in b + 1 blocks when
   a block is struck out. So that one must meet the fourth condition. For lambda = 2 this is Hall and Connor's theorem.
6. It is none of the few that exhaustive searches have ruled out.

The treatments that each block lacks form such a design too, so the last two apply to that one as well.
"""

from math import isqrt, lcm

import sympy as sp

from symanova._errors import SymanovaError

_RULED_OUT_BY_SEARCH = {(22, 33, 8), (46, 69, 6), (111, 111, 11)}
"""As (t, b, k). The last is the projective plane of order 10."""


def check_blocks_exist(t: sp.Expr, b: sp.Expr, k: sp.Expr) -> None:
    """Each condition is checked if the sizes that it needs are numbers."""
    if k == t or (t.is_Integer and k.is_Integer and k > t) or t == 2:
        raise SymanovaError(
            f"Incomplete blocks hold from 2 treatments to one fewer than all, so 2 ≤ k < t, which blocks of {k} "
            f"with {t} treatments break. For complete blocks leave out the layout."
        )
    if b.is_Integer and b <= (k if k.is_Integer else 2):
        raise SymanovaError(f"Balanced incomplete blocks have b ≥ t > k, so {b} blocks of {k} are too few. Take more.")
    if not (t.is_Integer and b.is_Integer):
        return
    if k.is_Integer:
        _check_whole(t, b, k)
    if b < t:
        raise SymanovaError(
            f"Balanced incomplete blocks need at least as many blocks as treatments, which is Fisher's inequality "
            f"b ≥ t, and here b = {b} and t = {t}. Take more blocks."
        )
    if not k.is_Integer:
        return
    if reason := _why_none_exists(int(t), int(b), int(k)) or _why_none_exists(int(t), int(b), int(t - k)):
        raise SymanovaError(f"No balanced design has {t} treatments in {b} blocks of {k}: {reason}. Take more blocks.")


def blocks_step(t: int, k: int) -> int:
    """The fewest blocks that make r and lambda whole numbers. Any number of blocks is a multiple of it."""
    return lcm(sp.Rational(k, t).q, sp.Rational(k * (k - 1), t * (t - 1)).q)


def _check_whole(t: sp.Integer, b: sp.Integer, k: sp.Integer) -> None:
    r = b * k / t
    together = r * (k - 1) / (t - 1)
    step = blocks_step(int(t), int(k))
    fix = f"For {t} treatments in blocks of {k}, the number of blocks must be a multiple of {step}."
    if not r.is_Integer:
        raise SymanovaError(f"Each treatment would be in r = bk/t = {r} blocks, which is no whole number. {fix}")
    if not together.is_Integer:
        raise SymanovaError(
            f"Each pair of treatments would meet in λ = r(k - 1)/(t - 1) = {together} blocks, which is no whole "
            f"number. {fix}"
        )


def _why_none_exists(t: int, b: int, k: int) -> str | None:
    if k < 2:
        return None
    r = b * k // t
    together = r * (k - 1) // (t - 1)
    if (t, b, k) in _RULED_OUT_BY_SEARCH:
        return "an exhaustive search has ruled it out"
    if b == t and not _meets_bruck_ryser_chowla(t, k, together):
        return "it breaks the condition of Bruck, Ryser and Chowla"
    if r == k + together and together <= 2 and (reason := _why_none_exists(b + 1, b + 1, r)):
        return f"it would extend to {b + 1} treatments in {b + 1} blocks of {r}, and of that design {reason}"
    return None


def _meets_bruck_ryser_chowla(t: int, k: int, together: int) -> bool:
    order = k - together
    if t % 2 == 0:
        return isqrt(order) ** 2 == order
    second = together if t % 4 == 1 else -together
    # As `order` is positive there is a real solution. The symbol at 2 then follows from those at the odd primes.
    return all(_hilbert_symbol(order, second, prime) == 1 for prime in sp.primefactors(order * together) if prime > 2)


def _hilbert_symbol(first: int, second: int, prime: int) -> int:
    """At an odd prime. x^2 = first y^2 + second z^2 has a rational solution just when it is 1 at every place."""
    power, other_power = (int(sp.multiplicity(prime, abs(number))) for number in (first, second))
    unit = (first // prime**power) ** other_power * (second // prime**other_power) ** power
    unit *= (-1) ** (power * other_power)
    # Euler's criterion says whether that is a square modulo the prime.
    return 1 if pow(unit, (prime - 1) // 2, prime) == 1 else -1
