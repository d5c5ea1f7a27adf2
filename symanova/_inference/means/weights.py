"""Cell weights in the forms that users give them: a name, a column of the data, a dict by cell, or nested lists."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from symanova._data.cells import Cells
from symanova._derivation.matrices.question import Weights
from symanova._design.layout import Cell, Layout
from symanova._errors import SymanovaError
from symanova._notes import USERS_CHOICE, Advice
from symanova._options import one_of
from symanova._text import quoted

NAMED_WEIGHTS = {
    "counts": Weights("counts"),
    "equal": Weights("equal"),
    "precision": Weights("precision"),
    "proportions": Weights("proportions"),
    "pi": Weights("proportions"),
}
_DIGITS = 13
"""A float is read to so many digits, which drops its rounding: 0.1 + 0.2 is then the exact weight 3/10."""


def weight_column(weights: object) -> list[str]:
    """The column of the data that the option names, if it names one."""
    return [weights] if isinstance(weights, str) and weights not in NAMED_WEIGHTS else []


def nested_values(values: Any, depth: int, what: str) -> dict[tuple[int, ...], Any]:
    """The entries of nested lists, by position. `what` is the option that gave them."""
    if hasattr(values, "tolist"):
        values = values.tolist()
    if isinstance(values, list | tuple) != (depth > 0):
        raise SymanovaError(
            f"Give the {what} as nested lists with one level for each factor, in the formula's order.",
            advice=[Advice(give={what: USERS_CHOICE})],
        )
    if depth == 0:
        return {(): values}
    entries = {}
    for i, inner in enumerate(values):
        for position, value in nested_values(inner, depth - 1, what).items():
            entries[(i, *position)] = value
    return entries


def by_cell(values: Mapping[Any, Any]) -> dict[Cell, Any]:
    """With each key as a tuple of labels. A key for one factor need not be a tuple."""
    labelled = {}
    for key, value in values.items():
        labels = key if isinstance(key, tuple) else (key,)
        labelled[tuple(map(str, labels))] = value
    return labelled


def _exact_weights(values: Sequence[object], layout: Layout) -> Weights:
    """`values` has one for each filled cell."""
    fractions = []
    for cell, value in zip(layout.cells, values, strict=True):
        if not isinstance(value, int | float | Fraction | np.number) or not 0 < value < np.inf:
            raise SymanovaError(
                f"Each filled cell needs a positive weight, but {layout.describe(cell)} has {quoted(value)}."
            )
        fractions.append(Fraction(f"{value:.{_DIGITS}g}" if isinstance(value, float) else str(value)))
    return Weights("given", tuple(fractions))


def _from_column(name: str, layout: Layout, cells: Cells) -> list[float]:
    """It is the last number column of `cells`."""
    varies = cells.products[:, -1, -1] > 0
    if varies.any():
        raise SymanovaError(
            f"The weights in {quoted(name)} belong to cells, but they vary within "
            f"{layout.describe(layout.cells[np.argmax(varies)])}. Give every row of a cell the same weight."
        )
    return list((cells.means[:, -1] + cells.offsets[-1]).tolist())


def _position(cell: Cell, layout: Layout) -> tuple[int, ...]:
    """In nested lists. A nested factor's level is counted among those within its parents."""
    position = []
    for factor, label in zip(layout.structure.factors, cell, strict=True):
        parents = layout.part(cell, layout.structure.parents(factor))
        position.append(layout.children[factor][parents].index(label))
    return tuple(position)


def _from_lists(weights: object, layout: Layout) -> list[object]:
    """An empty cell may have an entry, which is not used."""
    entries = nested_values(weights, len(layout.structure.factors), "weights")
    cells = len(layout.cells) + len(layout.empty)
    if len(entries) > cells:
        raise SymanovaError(
            f"There are {len(entries)} weights for {cells} cells. Give one for each.",
            advice=[Advice(give={"weights": USERS_CHOICE})],
        )
    return [entries.get(_position(cell, layout)) for cell in layout.cells]


def read_weights(weights: object, layout: Layout | None, cells: Cells | None = None) -> Weights | None:
    """A design with no levels has no `layout`, and one with no data has no `cells`. There, 'w' asks for symbols."""
    if weights is None:
        return None
    if isinstance(weights, str):
        if weights in NAMED_WEIGHTS:
            return NAMED_WEIGHTS[weights]
        if cells is None:
            one_of("weights", weights, (*NAMED_WEIGHTS, "w"))
            return Weights("given")
    if layout is None:
        raise SymanovaError(
            "Numeric weights need cells. Give the design levels or counts, or use weights 'w'.",
            advice=[
                Advice(give={"levels": USERS_CHOICE}),
                Advice(give={"counts": USERS_CHOICE}),
                Advice(give={"weights": "w"}),
            ],
        )
    if isinstance(weights, str):
        assert cells is not None
        return _exact_weights(_from_column(weights, layout, cells), layout)
    if isinstance(weights, Mapping):
        given = by_cell(weights)
        return _exact_weights([given.get(cell) for cell in layout.cells], layout)
    return _exact_weights(_from_lists(weights, layout), layout)
