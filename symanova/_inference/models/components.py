"""The generalized models of variance components, from the most exact to the one for designs that are too large."""

from symanova._errors import SymanovaError, TooLargeError
from symanova._inference.choosing.task import DeclinedError, Task
from symanova._inference.variances.model import VarianceModel
from symanova._inference.variances.pivots import Pivots
from symanova._inference.variances.squares import estimating_squares, pivotal_squares


def fit_pivots(task: Task) -> VarianceModel:
    try:
        mean_model = task.observed.mean_model(fixed=False)
        pivotal = pivotal_squares(mean_model, task.request.restricted)
    except TooLargeError as error:
        raise DeclinedError(str(error)) from error
    if pivotal is None:
        raise DeclinedError("The mean squares are not independent multiples of chi-squares.")
    table = pivotal.table
    if any(row.fixed for row in table.rows if row.factors in table.components):
        raise SymanovaError(
            "A fixed term contains a random one, so their effects cannot be separated. Make both random."
        )
    if task.method not in (None, pivotal.method):
        raise DeclinedError("Unweighted means give only an approximation to the generalized tests.")
    model = Pivots(table, pivotal.squares, pivotal.method, task.accuracy)
    model.notes = [*mean_model.layout.notes, *model.notes]
    return model


def fit_sequential(task: Task) -> VarianceModel:
    from symanova._inference.variances.sequential import Sequential

    try:
        return Sequential(task.observed, task.request.restricted, task.accuracy)
    except TooLargeError as error:
        if task.method:
            raise  # Its message names the limit and the way out.
        raise DeclinedError(str(error)) from error


def fit_approximate(task: Task) -> VarianceModel:
    """The estimates of the sequential pivots, with their mean squares taken as if they were independent."""
    try:
        squares = estimating_squares(task.observed, task.request.restricted)
    except TooLargeError as error:
        raise DeclinedError(str(error)) from error
    if squares is None:
        raise DeclinedError("The design is too large for generalized tests.")
    model = Pivots(squares.table, squares.squares, "approximate", task.accuracy)
    model.notes = [*task.observed.mean_model(fixed=False).layout.notes, *model.notes]
    return model
