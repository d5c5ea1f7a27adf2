"""The generalized models of variance components, in the order in which they are tried.

Assumes: the effects of each random term are normal with a variance of that term's own, and are independent of the other
terms' and of the errors, which have one variance.

Statistic: for each variance a pivot. It is the value at which the observed sums of squares would have come from a given
draw of independent chi-squares. The three models differ in where those sums of squares come from.

Reference: the distribution of the pivots over such draws. A p-value is the chance that a function of them meets the
hypothesis, and the limits of an interval are its quantiles.

The models themselves are in `_inference/variances`. Each function here says whether its own suits the data.
"""

from symanova._errors import SymanovaError, TooLargeError
from symanova._inference.choosing.task import DeclinedError, Task
from symanova._inference.variances.model import VarianceModel
from symanova._inference.variances.pivots import Pivots
from symanova._inference.variances.squares import estimating_squares, pivotal_squares
from symanova._notes import USERS_CHOICE, Advice


def fit_pivots(task: Task) -> VarianceModel:
    """Weimann's pivots, from mean squares that are independent multiples of chi-squares, or nearly so."""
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
            "A fixed term contains a random one, so their effects cannot be separated. Make both random.",
            advice=[Advice(give={"random": USERS_CHOICE})],
        )
    if task.method not in (None, pivotal.method):
        raise DeclinedError("Unweighted means give only an approximation to the generalized tests.")
    model = Pivots(table, pivotal.squares, pivotal.method, task.accuracy)
    model.notes = [*mean_model.layout.notes, *model.notes]
    return model


def fit_sequential(task: Task) -> VarianceModel:
    """Pivots for an unbalanced design, each solved given those of the later terms."""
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
        estimating = estimating_squares(task.observed, task.request.restricted)
    except TooLargeError as error:
        raise DeclinedError(str(error)) from error
    if estimating is None:
        raise DeclinedError("The design is too large for generalized tests.")
    model = Pivots(estimating.table, estimating.squares, "approximate", task.accuracy)
    model.notes = [*task.observed.mean_model(fixed=False).layout.notes, *model.notes]
    return model
