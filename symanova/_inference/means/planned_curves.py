"""The growth curves of a plan, which has a cell for each group and time."""

from dataclasses import replace

import numpy as np

from symanova._data.cells import Cells
from symanova._derivation.algebra.spaces import Floats
from symanova._inference.means.bases import CurveShape, basis_for
from symanova._inference.means.curves import Curves, on_columns


def cells_by_group(cells: Cells, shape: CurveShape) -> dict[str | None, list[int]]:
    places: dict[str | None, list[int]] = {}
    for place, labels in enumerate(cells.labels):
        places.setdefault(None if shape.group is None else labels[0], []).append(place)
    return places


def time_labels(cells: Cells, shape: CurveShape) -> list[tuple[str, ...]]:
    """For each cell, the labels that follow its group's."""
    first = 0 if shape.group is None else 1
    return [labels[first:] for labels in cells.labels]


def planned_curves(cells: Cells, shape: CurveShape, variances: Floats) -> Curves:
    """Fitted to the plan's means. `variances` are each group's expected mean squares, between subjects and within."""
    groups = cells_by_group(cells, shape)
    times = np.array(time_labels(cells, shape), dtype=float)
    bases = [basis_for(times[places], shape.degree, group) for group, places in groups.items()]
    estimates = [
        on_columns(cells.means[places, 0], basis) for places, basis in zip(groups.values(), bases, strict=True)
    ]
    curves = Curves(
        groups=tuple(groups),
        bases=tuple(bases),
        subjects=tuple(int(cells.n[places[0]]) for places in groups.values()),
        y=np.concatenate(estimates),
        squares=variances,
        offsets=(0.0,) * len(groups),
    )
    return replace(curves, squares=np.maximum(curves.strata.df, 1) * variances)
