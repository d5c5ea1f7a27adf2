"""The rows that lie too far from a model to be ordinary errors.

The rule. A row's residual is studentized by the variance of the model fitted without it. The row is wild if that t is
past Bonferroni's bound for all the rows. A cell may just be more variable than the others, so the variance of the other
rows in its cell is used where that is larger.

For example, among 60 rows with 50 df of error, a t of 4.5 has a two-sided p of 0.00004. Sixty times that is below
0.005, so the row is named. It would not be if the rest of its cell varied twice as widely as the other cells do.
"""

import numpy as np
from scipy import special

from symanova._derivation.algebra.spaces import Floats
from symanova._inference.diagnostics.residuals import RowFit

_FALSE_ALARM = 0.005
"""The most that the chance of naming any row may be, on clean normal data."""
_SUSPECTS = 3
"""Only the largest residuals are judged, since each leverage costs a fit, and a note should name few rows."""
_LEAST_DF = 3
"""With fewer left for error, the other rows are too few to judge one by."""
_LEAST_CELLMATES = 4
"""The variance of fewer rows is so rough that it would often hide a wild value."""
_FITTED_EXACTLY = 1e-8
"""A leverage this near to 1 is 1: the row has an effect of its own, and its residual is rounding."""
_LEAST_VARIANCE = 1e-12
"""Of the variance with the row in. If the other rows fit exactly, subtraction leaves only rounding, of either sign."""


def wild_rows(fit: RowFit, y: Floats, most_df: float = np.inf) -> list[int]:
    """Their places among the rows, the farthest first.

    `most_df` bounds the df of the variance, where the residuals are not independent.
    """
    df = len(y) - fit.mean_model.rank - 1  # With one row left out.
    if df < _LEAST_DF:
        return []
    residuals = fit.residuals(y)
    squares = residuals @ residuals
    wild: list[int] = []
    for row in np.argsort(-np.abs(residuals))[:_SUSPECTS].tolist():
        unfitted = 1 - fit.leverage(row)
        if unfitted < _FITTED_EXACTLY:
            continue
        pooled_variance = (squares - residuals[row] ** 2 / unfitted) / df
        is_cellmate = fit.cell == fit.cell[row]
        is_cellmate[[row, *wild]] = False
        cellmates = residuals[is_cellmate]
        cell_variance = cellmates.var(ddof=1) if len(cellmates) >= _LEAST_CELLMATES else 0
        variance = max(pooled_variance, cell_variance, _LEAST_VARIANCE * squares / df)
        t = abs(residuals[row]) / np.sqrt(unfitted * variance)
        if 2 * len(y) * special.stdtr(min(df, most_df), -t) < _FALSE_ALARM:
            wild.append(row)
    return wild
