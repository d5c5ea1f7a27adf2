"""The covariance within a subject that a plan of repeated measures gives, by its sd and its correlation."""

import numpy as np

from symanova._derivation.algebra.spaces import Floats, class_sums
from symanova._errors import SymanovaError
from symanova._inference.choosing.task import Task
from symanova._inference.model import Truth
from symanova._notes import USERS_CHOICE, Advice

WITH_LAGS = ("ar1", "toeplitz")
"""The covariances that depend on the order of the occasions."""


def planned_covariances(task: Task, sd: Floats) -> Truth:
    """A matrix for each group. Where cells share a variance, it is the mean of theirs."""
    observed = task.observed
    request = task.request
    assert observed.visits
    if observed.mixed or request.covariance == "slopes":
        raise SymanovaError("A plan of repeated measures takes no random terms or slopes. Those need pilot data.")
    if request.correlation is None:
        raise SymanovaError(
            "A plan of repeated measures needs a 'correlation'.", advice=[Advice(give={"correlation": USERS_CHOICE})]
        )
    classes = observed.classes
    occasions = observed.visits.occasions
    size = classes.size(occasions)
    correlations = _correlation_matrix(request.correlation, size, decays=request.covariance == "ar1")

    # The matrices are in the order that the fit takes the occasions in.
    occasion = observed.in_time_order(occasions) if request.covariance in WITH_LAGS else classes.classes(occasions)
    place = classes.classes(task.covariance_groups().factors) * size + occasion
    spreads = np.sqrt(class_sums(place, sd**2) / np.maximum(np.bincount(place), 1)).reshape(-1, size)
    return Truth((), np.ones(1), spreads[:, :, None] * correlations * spreads[:, None])


def _correlation_matrix(given: float | list[list[float]], size: int, *, decays: bool) -> Floats:
    """One number is the correlation of all pairs or, if it `decays`, that of neighbours."""
    refusal = SymanovaError(
        f"The correlation does not make a positive definite {size} by {size} matrix with ones on its diagonal."
    )
    if isinstance(given, float):
        lags = np.abs(np.arange(size) - np.arange(size)[:, None])
        matrix = given ** (lags if decays else np.minimum(lags, 1))
    elif [len(row) for row in given] == [size] * size:
        matrix = np.array(given)
    else:
        raise refusal
    if not (np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1) and np.linalg.eigvalsh(matrix)[0] > 0):
        raise refusal
    return matrix
