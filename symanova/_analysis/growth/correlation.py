"""Notes for growth data that contradict equal correlation, which is assumed unless a covariance is named."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from symanova._data.trajectories import Trajectories
from symanova._errors import SymanovaError
from symanova._inference.choosing.choice import choose
from symanova._inference.choosing.task import Task
from symanova._inference.diagnostics.sphericity import departure_from_sphericity
from symanova._notes import Advice, Kind, Note

if TYPE_CHECKING:
    from symanova._inference.likelihood.parameters import Likelihood

_CLEAR_GAIN = 6
"""In AIC. Random slopes add two parameters, so this is a chi-square of 10 on 2 df, which chance gives under 1%."""


def correlation_notes(task: Task, likelihood: "Likelihood | None") -> list[Note]:
    """`likelihood` is that of the fit, if it was by REML."""
    if task.request.covariance:
        return []
    evidence = _by_sphericity(task) if likelihood is None else _by_random_slopes(task, likelihood)
    if evidence is None:
        return []
    words = (
        f"The data contradict equal correlation ({evidence}), so these tests may reject far too often. Use "
        "--covariance slopes, or with many subjects unstructured."
    )
    advice = [Advice(give={"covariance": name}) for name in ("slopes", "unstructured")]
    return [Note(Kind.DOUBT, words, advice=advice)]


def _by_sphericity(task: Task) -> str | None:
    assert task.observed.curves
    groups = list(task.observed.curves.trajectories.values())
    sharing_a_covariance = [groups] if task.variances == "equal" else [[group] for group in groups]
    for together in sharing_a_covariance:
        epsilon = _departure(together)
        if epsilon is not None:
            return f"ε = {epsilon:.2f}"
    return None


def _departure(groups: Sequence[Trajectories]) -> float | None:
    residuals = np.vstack([group.responses - group.responses.mean(axis=0) for group in groups])
    return departure_from_sphericity(residuals, len(residuals) - len(groups))


def _by_random_slopes(task: Task, likelihood: "Likelihood") -> str | None:
    try:
        with_slopes = choose(replace(task, request=task.request.overriding(covariance="slopes"))).summary([]).likelihood
    except SymanovaError:
        return None  # Slopes that cannot be fitted are no evidence.
    gain = likelihood.summary.aic - with_slopes.summary.aic
    return f"random slopes lower the AIC by {gain:.0f}" if gain > _CLEAR_GAIN else None
