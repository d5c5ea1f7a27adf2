"""The methods that users can name, each with the words that a report says of it."""

from typing import NamedTuple


class Method(NamedTuple):
    name: str
    """The value of the option `method`, and of a result's."""
    heading: str
    """What a table's first line calls its tests."""
    sentence: str
    """For the methods paragraph. The references that it cites are in `_report/pages/parts/citations.py`."""


CLASSICAL = Method(
    "classical", "F tests with equal variances", "F tests assumed independent normal errors with equal variances."
)
GENERALIZED = Method(
    "generalized",
    "generalized F tests with unequal variances",
    "Variances were allowed to differ, and generalized p-values were computed (Weerahandi, 1995; Ananda, 1995).",
)
BOOTSTRAP = Method(
    "bootstrap",
    "parametric bootstrap tests with unequal variances",
    "Variances were allowed to differ, and p-values came from a parametric bootstrap of the Wald statistic "
    "(Krishnamoorthy et al., 2007).",
)
WELCH = Method(
    "welch",
    "Welch-James tests with unequal variances",
    "Variances were allowed to differ, and the Welch-James approximation was used (Johansen, 1980).",
)
KENWARD_ROGER = Method(
    "kenward-roger",
    "Kenward-Roger F tests from a REML fit",
    "The covariance was fitted by REML, and F tests were adjusted for small samples (Kenward and Roger, 1997).",
)
REML = Method(
    "reml",
    "Wald F tests from a REML fit, with Satterthwaite's df",
    "The covariance was fitted by REML, and Wald F tests had approximate df (Satterthwaite, 1946).",
)
BOX = Method(
    "box",
    "F tests corrected for random cell sizes",
    "Cell sizes were treated as multinomial, and F tests were corrected for that where needed (Moschopoulos and "
    "Davidson, 1985).",
)
LIMITING = Method(
    "limiting",
    "limiting distributions for random cell sizes",
    "Cell sizes were treated as multinomial, and the limiting distribution of each sum of squares was used where "
    "needed (Moschopoulos and Davidson, 1985).",
)
