"""Cell weights in the forms that users give them."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from symanova._data.cells import Cells
from symanova._derivation.matrices.question import Weights
from symanova._design.layout import Layout
from symanova._errors import SymanovaError
from symanova._options import one_of
from symanova._text import quoted

NAMED_WEIGHTS = {
    "counts": Weights("counts"),
    "equal": Weights("equal"),
    "precision": Weights("precision"),
    "proportions": Weights("proportions"),
    "pi": Weights("proportions"),
}


def weight_column(weights: object) -> list[str]:
    return [weights] if isinstance(weights, str) and weights not in NAMED_WEIGHTS else []


def _positive(values: Sequence[object], layout: Layout) -> Weights:
    for cell, value in zip(layout.cells, values, strict=True):
        if not isinstance(value, int | float | Fraction | np.number) or not 0 < value < np.inf:
            raise SymanovaError(
                f"Each filled cell needs a positive weight, but {layout.describe(cell)} has {quoted(value)}."
            )
    return Weights("given", tuple(Fraction(f"{v:.13g}") if isinstance(v, float) else Fraction(str(v)) for v in values))


def nested_values(values: Any, depth: int, what: str) -> dict[tuple[int, ...], Any]:
    """The entries of nested lists, by position."""
    values = values.tolist() if hasattr(values, "tolist") else values
    if isinstance(values, list | tuple) != (depth > 0):
        raise SymanovaError(f"Give the {what} as nested lists with one level for each factor, in the formula's order.")
    if depth == 0:
        return {(): values}
    return {
        (i, *place): v for i, inner in enumerate(values) for place, v in nested_values(inner, depth - 1, what).items()
    }


def by_cell(values: Mapping[Any, Any]) -> dict[tuple[str, ...], Any]:
    return {tuple(map(str, key if isinstance(key, tuple) else (key,))): value for key, value in values.items()}


def read_weights(weights: object, layout: Layout | None, cells: Cells | None = None) -> Weights | None:
    """A name, the last number column of `cells`, a dict by cell, or nested lists."""
    if weights is None:
        return None
    if isinstance(weights, str) and weights in NAMED_WEIGHTS:
        return NAMED_WEIGHTS[weights]
    if isinstance(weights, str) and cells is None:
        one_of("weights", weights, (*NAMED_WEIGHTS, "w"))
        return Weights("given")
    if layout is None:
        raise SymanovaError("Numeric weights need cells. Give the design levels or counts, or use weights 'w'.")
    if isinstance(weights, str) and cells is not None:
        values = cells.means[:, -1] + cells.offsets[-1]
        if (varies := cells.products[:, -1, -1] > 0).any():
            raise SymanovaError(
                f"The weights in {quoted(weights)} belong to cells, but they vary within "
                f"{layout.describe(layout.cells[np.argmax(varies)])}. Give every row of a cell the same weight."
            )
        return _positive(values.tolist(), layout)
    if isinstance(weights, Mapping):
        found = by_cell(weights)
        return _positive([found.get(cell) for cell in layout.cells], layout)
    structure, table = layout.structure, nested_values(weights, len(layout.structure.factors), "weights")
    within = [(i, layout.children[f], structure.parents(f)) for i, f in enumerate(structure.factors)]
    places = [tuple(levels[layout.part(c, above)].index(c[i]) for i, levels, above in within) for c in layout.cells]
    if len(table) > len(places) + len(layout.empty):
        raise SymanovaError(
            f"There are {len(table)} weights for {len(places) + len(layout.empty)} cells. Give one for each."
        )
    return _positive([table.get(place) for place in places], layout)
