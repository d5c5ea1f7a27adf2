"""The order of a factor's levels.

Tables list levels as they were declared; or else in the order of time, if they are plainly times; or else as text.
Lags, trends and plots need more, and take the first of: a declared order, what the labels say, and the order in which
every subject's rows come.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symanova._data.times import Timeline, by_pattern, readings
from symanova._errors import SymanovaError
from symanova._text import are_numbers, listed, natural, quoted, suggestion

DECLARED = "their declaration"
_MOST_SHOWN = 30
"""Levels in a note: a month of daily visits still shows whole."""


def read_order(order: object) -> dict[str, tuple[object, ...]]:
    """The option `order`: a dict of lists by factor, or texts such as 'dose=none,low,high'."""
    if order is None:
        return {}
    pairs: list[tuple[Any, Any]]
    if isinstance(order, Mapping):
        pairs = list(order.items())
    else:
        texts = list(map(str, order if isinstance(order, list | tuple) else [order]))
        if not all("=" in text for text in texts):
            raise SymanovaError(f"Write the order of a factor's levels as dose=none,low,high, not {quoted(order)}.")
        pairs = [(name.strip(" `"), levels) for name, _, levels in (text.partition("=") for text in texts)]
    found = {}
    for name, levels in pairs:
        if isinstance(levels, str):
            levels = [level.strip().strip("`") for level in re.findall(r"(?:`[^`]*`|[^,])+", levels)]
        if np.ndim(levels if not isinstance(levels, range) else list(levels)) != 1 or not len(levels) or name in found:
            raise SymanovaError(f"In 'order', give {quoted(name)} once, with a list of its levels.")
        found[str(name)] = tuple(levels)
    return found


def as_declared(factor: str, labels: Sequence[str], declared: Sequence[str]) -> list[str]:
    """The `declared` labels, and then any others as they stand."""
    if twice := [label for k, label in enumerate(declared) if label in declared[:k]]:
        raise SymanovaError(f"The order of {factor} has {quoted(twice[0])} twice. Give each level once.")
    others = [label for label in labels if label not in declared]
    # A level that the data lack is harmless in a full list. Otherwise it is likely to be misspelt.
    if others and (unknown := [label for label in declared if label not in labels]):
        raise SymanovaError(
            f"The order of {factor} has {quoted(unknown[0])}, which is no level of it. "
            f"{suggestion(unknown[0], labels, 'levels')}"
        )
    return [*(label for label in declared if label in labels), *others]


def as_text(labels: Sequence[str]) -> list[str]:
    """With 2 before 10, and B2 before B10."""
    plain = all(label.isascii() and label.isdigit() for label in labels)
    return sorted(labels, key=(lambda label: (float(label), label)) if plain else natural)


def by_default(labels: Sequence[str]) -> list[str]:
    orders = {line.labels for line in readings(labels) if line.is_time}
    return list(orders.pop()) if len(orders) == 1 else as_text(labels)


def shared_order(labels: Sequence[str], subjects: NDArray[np.intp], levels: NDArray[np.intp]) -> list[str] | None:
    """The one order that agrees with every subject's rows, if there is one. The arrays are in the rows' order."""
    firsts = np.sort(np.unique(subjects * len(labels) + levels, return_index=True)[1])
    by_subject = firsts[np.argsort(subjects[firsts], kind="stable")]
    before, after = by_subject[:-1], by_subject[1:]
    steps = np.unique((levels[before] * len(labels) + levels[after])[subjects[before] == subjects[after]])
    sorter = TopologicalSorter[int](dict.fromkeys(np.unique(levels).tolist(), ()))
    for earlier, later in (divmod(step, len(labels)) for step in steps.tolist()):
        sorter.add(later, earlier)
    try:
        sorter.prepare()
    except CycleError:
        return None
    found = []
    while ready := sorter.get_ready():
        if len(ready) > 1:
            return None
        found.append(labels[ready[0]])
        sorter.done(*ready)
    return found


def _agreed(lines: Sequence[Timeline]) -> Timeline:
    """Of readings with one order. They give the spacing only if they agree on that too."""
    return lines[0] if len({line.positions for line in lines}) == 1 else replace(lines[0], positions=None)


def timeline(labels: Sequence[str], declared: bool, shared: Callable[[], list[str] | None] = lambda: None) -> Timeline:
    """`labels` are as listed. `shared` gives the order of the subjects' rows, and is called only if it is needed."""
    lines = readings(labels)
    if lines and are_numbers(labels) and not declared:
        return lines[0]
    known = tuple(labels) if declared else tuple(shared() or ())
    turns = [line.turned(k) for line in lines if line.cycle for k in range(1, len(labels))]
    if matching := [line for line in (*lines, *turns) if line.labels == known]:
        return replace(_agreed(matching), source=DECLARED) if declared else _agreed(matching)
    if declared:
        return Timeline(known, DECLARED)
    # Rows that are merely sorted, either way, say nothing against the labels.
    sorts = [tuple(sorted(labels)), tuple(as_text(labels)), *(line.labels for line in lines)]
    telling = bool(known) and known not in sorts and known[::-1] not in sorts
    if len({line.labels for line in lines}) == 1:
        return replace(_agreed(lines), rival=known if telling else None)
    if not (lines or telling) and (guess := by_pattern(labels)):
        return guess
    return Timeline(known, "every subject's rows") if known else Timeline(tuple(labels), None)


def _rival_warning(factor: str, line: Timeline) -> str:
    return (
        f"Warning: the labels of {factor} give one order, which was used, but every subject's rows come in another: "
        f"{listed(line.rival or (), most=_MOST_SHOWN)}. If that is the right one, give it in --order {factor}=..."
    )


def order_note(factor: str, line: Timeline, start: str) -> str:
    """`start` says what the order is used for."""
    labels = listed(line.labels, most=_MOST_SHOWN)
    if line.rival:
        return f"{_rival_warning(factor, line)} {start}: {labels}."
    if line.source:
        return f"{start}: {labels}. That is the order of {line.source}; --order {factor}=... sets another."
    return (
        f"Warning: nothing in the labels of {factor} or in the rows gives their order, so they were sorted as text. "
        f"{start}: {labels}. If that is wrong, give --order {factor}=..."
    )


def times_of(line: Timeline) -> dict[str, float] | None:
    """The number that each label stands for. Labels that are numbers stand for themselves, in any order."""
    if are_numbers(line.labels):
        return {label: float(label) for label in line.labels}
    return dict(zip(line.labels, line.positions, strict=True)) if line.positions else None


def spacing_notes(factor: str, line: Timeline, use: str) -> list[str]:
    """Say what numbers were taken, unless the labels are those numbers."""
    times = times_of(line)
    if times is None or are_numbers(line.labels):
        return []
    pairs = listed((f"{label} as {time:.6g}" for label, time in times.items()), most=_MOST_SHOWN)
    notes = [f"{use} in {factor} take {pairs}."]
    return [*notes, _rival_warning(factor, line)] if line.rival else notes
