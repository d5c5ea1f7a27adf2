"""Numbers as a table shows them."""

import math
from collections.abc import Iterable
from decimal import Decimal

from symanova._analysis.results import TestResult


def shown(value: float | None, digits: int = 5) -> str:
    if value is None:
        return ""
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if value == 0:
        return "0"
    # An exact tie such as 7968.75 must not be decided by rounding errors, which differ between machines.
    settled = Decimal(f"{value:.{digits + 6}e}")
    if -4 <= settled.adjusted() < 15:
        return f"{settled:.{max(0, digits - 1 - settled.adjusted())}f}"
    return f"{float(settled):.{digits - 2}e}"


def digits_for(values: Iterable[float | None], spread: float | None) -> int:
    """Enough significant digits to tell apart values that differ by about `spread`."""
    largest = max((abs(value) for value in values if value and math.isfinite(value)), default=0)
    if not (largest and spread and math.isfinite(spread)):
        return 4
    return min(15, max(4, 3 + math.floor(math.log10(largest)) - math.floor(math.log10(spread))))


def with_interval(estimate: float | None, interval: tuple[float, float] | None) -> list[str]:
    low, high = interval or (None, None)
    digits = digits_for([estimate], interval and interval[1] - interval[0])
    return [shown(value, digits) for value in (estimate, low, high)]


def freedom(value: float | None) -> str:
    return "" if value is None else f"{value:.0f}" if abs(value - round(value)) < 1e-9 else f"{value:.2f}"


def pvalue(test: TestResult) -> str:
    if test.pvalue is None:
        return ""
    if test.pvalue_is_bound:
        unit = 10.0 ** math.floor(math.log10(test.pvalue) + 1e-9)
        return f"< {math.ceil(test.pvalue / unit - 1e-9) * unit:.0e}"
    return chance(test.pvalue)


def chance(value: float | None) -> str:
    return "" if value is None else f"{value:.4f}" if value >= 1e-3 else f"{value:.2e}"


def pvalue_error(test: TestResult) -> str:
    """Nothing where the error is far below the digits shown."""
    if test.pvalue is None or test.pvalue_is_bound or not test.pvalue_error or test.pvalue_error < 1e-7 * test.pvalue:
        return ""
    return f"{test.pvalue_error:.0e}"
