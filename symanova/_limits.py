"""Size limits. docs/limits.md lists them for users."""

from collections.abc import Iterable

from symanova._errors import TooLargeError
from symanova._notes import Advice

TEXT_LENGTH = 10_000
DEPTH = 40
FACTORS = 64
ORDER = 12
ARITHMETIC = 200
KEPT_ROWS = 200_000
DUNNETT = 100
UNPACKED = 2_000_000_000
TERMS = 512
CELLS = 200_000
SUMMARIES = 5_000_000
DENSE_EFFECTS = 6_000
PARAMETERS = 300
NESTED_CLASSES = 3_000
CROSSED_CLASSES = 120
OCCASIONS = 60
RANDOM_EFFECTS = 20
COLUMNS = 1_500
DENSE_ENTRIES = 40_000_000
EXACT_CELLS = 1_500
THIRD_TYPE_CELLS = 4_000
STRATA = 1_000
SUMMED_STRATA = 10_000
WALD_ORDER = 100
SYMBOLIC_CELLS = 256
SYMBOLIC_UNKNOWNS = 16
SYMBOLIC_SIZE = 60_000
GENERAL_TERMS = 64
COMPARISONS = 5_000
DEGREE = 12
RUNS = 10_000_000


def check(size: int, limit: int, what: str, fix: str, advice: Iterable[Advice] = ()) -> None:
    """Refuse `size` of `what` when it is past `limit`."""
    if size > limit:
        shown = f"{size:,}" if size < 10**18 else "over 10^18"
        raise TooLargeError(f"Too many {what}: {shown}, where the limit is {limit:,}. {fix}", advice=advice)
