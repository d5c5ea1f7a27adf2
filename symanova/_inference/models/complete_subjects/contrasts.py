"""A hypothesis as contrasts between and within subjects, and the covariances that it is tested against.

Each df of a hypothesis is a contrast with a coefficient for every row and occasion: a matrix of the shape of Y. M spans
the rows of all k of these matrices, and U their columns. The hypothesis therefore lies within the q d products of a
column of U and one of M, and if k = q d it is all of them: U'YM has the mean zero.

For example, with 3 groups and 4 occasions, their interaction has q = 2, d = 3 and k = 6, and is such a product. That
group 1 on occasion 1 equals group 2 on occasion 2 has q = 2, d = 2 and k = 1, and is none. It is called *mixed*.
"""

from typing import NamedTuple

import numpy as np

from symanova._derivation.algebra.spaces import Floats, orthonormal
from symanova._errors import SymanovaError
from symanova._inference.means.model import CellMeanModel
from symanova._inference.models.complete_subjects.subjects import ReducedSubjects, Responses

_RANK_TOLERANCE = 1e-8
"""A singular value below this part of the largest is taken as 0. The matrices are slices of orthonormal columns, so a
real one is of the order of 1 and a false one of the order of rounding. This is half way between, in digits."""


class Contrasts(NamedTuple):
    coefficients: Floats
    """(rows, d, k). The hypothesis's orthonormal contrasts, as coefficients of YM."""
    within: Floats
    """M, (occasions, d)."""
    between: Floats | None
    """U, (rows, q). None for a mixed hypothesis."""
    lack_of_fit: Floats
    """(rows, rows). The projector on the combinations of the rows of YM whose mean is 0 under the model."""

    @property
    def d(self) -> int:
        return self.within.shape[1]


class Errors(NamedTuple):
    covariances: Floats
    """S_i, (..., G, d, d). Each group's residual covariance of YM."""
    df: Floats
    """nu_i, (G,)."""


def _span(matrix: Floats) -> Floats:
    """An orthonormal basis for columns that need not be independent."""
    basis, singular_values, _ = np.linalg.svd(matrix, full_matrices=False)
    return basis[:, singular_values > _RANK_TOLERANCE * singular_values.max(initial=0)]


def contrasts_of(scaled: Floats, subjects: ReducedSubjects, model: Floats | None) -> Contrasts:
    """`scaled` is (estimates, k): independent columns of coefficients for the estimates at unit precision.

    `model` is that of `model_on_rows`. With None, only pure error is used.
    """
    coefficients = subjects.on_rows(orthonormal(scaled))  # (rows, occasions, k)
    within = _span(np.moveaxis(coefficients, 1, 0).reshape(subjects.occasions, -1))
    between = _span(coefficients.reshape(subjects.rows, -1))
    is_product = between.shape[1] * within.shape[1] == scaled.shape[1]

    if model is None:
        lack_of_fit = np.zeros((subjects.rows, subjects.rows))
    else:
        fitted = _span((within.T @ model).reshape(subjects.rows, -1))
        lack_of_fit = np.eye(subjects.rows) - fitted @ fitted.T
    return Contrasts(
        coefficients=within.T @ coefficients,
        within=within,
        between=between if is_product else None,
        lack_of_fit=lack_of_fit,
    )


def model_on_rows(mean_model: CellMeanModel, columns: Floats | None, subjects: ReducedSubjects) -> Floats:
    """(rows, occasions, rank). An orthonormal basis for the model's means of Y. `columns` are the mean model's."""
    if columns is None:
        return subjects.on_rows(np.eye(len(mean_model.n)))
    return subjects.on_rows(orthonormal(np.sqrt(mean_model.n)[:, None] * columns))


def errors_of(contrasts: Contrasts, responses: Responses, subjects: ReducedSubjects) -> Errors:
    """Pure error, and lack of fit. The latter belongs to no one group, so it must be 0 if there are several."""
    df = subjects.pure_df + round(np.trace(contrasts.lack_of_fit))
    if df.min() < 1:
        raise SymanovaError(
            "There are no more subjects than effects between them, so no df are left for error. Drop a term."
        )
    within = contrasts.within
    residuals = contrasts.lack_of_fit @ responses.y @ within  # (..., rows, d)
    products = within.T @ responses.pure @ within + (residuals.mT @ residuals)[..., None, :, :]
    return Errors(products / df[:, None, None], df)
