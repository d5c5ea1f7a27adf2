"""Choose an error model from the table, and fit it. Every command comes through here."""

from typing import Any

from symanova._inference.choosing.catalogue import entries_for
from symanova._inference.choosing.refusals import check_presuppositions, refusal
from symanova._inference.choosing.task import DeclinedError, Task


def choose(task: Task) -> Any:
    """The first error model that suits the task and does not decline its data, fitted.

    What it can answer follows from the goal: it is a `VarianceModel` for components, an `ErrorModel` for growth
    curves, a `PilotModel` for a pilot, and otherwise a `TableModel`.
    """
    check_presuppositions(task)
    declined: dict[str, DeclinedError] = {}
    for entry in entries_for(task.goal):
        if entry.suits(task.features, task.method):
            try:
                return entry.fitted(task)
            except DeclinedError as reason:
                declined[entry.name] = reason
    raise refusal(task, declined)
