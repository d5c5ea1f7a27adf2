"""The order of a factor's levels.

Tables list levels as they were declared; or else in the order of time, if they are plainly times; or else as text.
Lags, trends and plots need more, and take the first of: a declared order, what the labels say, and the order in which
every subject's rows come.

So a table lists 'rest', 'exercise' and 'recovery' as text, with exercise first. Those labels say nothing of time, so
if every subject's rows run rest, exercise, recovery, then lags are counted in that order. A note says which was used.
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
from symanova._notes import USERS_CHOICE, Advice, Kind, Note
from symanova._text import are_numbers, listed, natural, quoted, suggestion

DECLARED = "their declaration"
_MOST_SHOWN = 30
"""Levels in a note: a month of daily visits still shows whole."""
_LISTED_LEVEL = re.compile(r"(?:`[^`]*`|[^,])+")
"""One level in a list with commas between. A comma inside backticks belongs to the level."""


def give_order() -> Advice:
    return Advice(give={"order": USERS_CHOICE})


def read_order(order: object) -> dict[str, tuple[object, ...]]:
    """The option `order`: a dict of lists by factor, or texts such as 'dose=none,low,high'."""
    if order is None:
        return {}
    by_factor = {}
    for factor, levels in _factors_and_levels(order):
        if isinstance(levels, str):
            levels = [level.strip().strip("`") for level in _LISTED_LEVEL.findall(levels)]
        elif isinstance(levels, range):
            levels = list(levels)
        if np.ndim(levels) != 1 or len(levels) == 0 or factor in by_factor:
            raise SymanovaError(
                f"In 'order', give {quoted(factor)} once, with a list of its levels.", advice=[give_order()]
            )
        by_factor[str(factor)] = tuple(levels)
    return by_factor


def _factors_and_levels(order: object) -> list[tuple[Any, Any]]:
    if isinstance(order, Mapping):
        return list(order.items())
    texts = order if isinstance(order, list | tuple) else [order]
    pairs = []
    for text in texts:
        factor, equals_sign, levels = str(text).partition("=")
        if not equals_sign:
            raise SymanovaError(
                f"Write the order of a factor's levels as dose=none,low,high, not {quoted(order)}.",
                advice=[give_order()],
            )
        pairs.append((factor.strip(" `"), levels))
    return pairs


def as_declared(factor: str, labels: Sequence[str], declared: Sequence[str]) -> list[str]:
    """The `declared` labels, and then any others as they stand."""
    for place, label in enumerate(declared):
        if label in declared[:place]:
            raise SymanovaError(
                f"The order of {factor} has {quoted(label)} twice. Give each level once.", advice=[give_order()]
            )
    undeclared = [label for label in labels if label not in declared]
    unknown = [label for label in declared if label not in labels]
    # A level that the data lack is harmless in a full list. Otherwise it is likely to be misspelt.
    if undeclared and unknown:
        raise SymanovaError(
            f"The order of {factor} has {quoted(unknown[0])}, which is no level of it. "
            f"{suggestion(unknown[0], labels, 'levels')}",
            advice=[give_order()],
        )
    return [label for label in declared if label not in unknown] + undeclared


def as_text(labels: Sequence[str]) -> list[str]:
    """With 2 before 10, and B2 before B10."""
    if all(label.isascii() and label.isdigit() for label in labels):
        # The same order, found sooner for a great many numbered subjects.
        return sorted(labels, key=lambda label: (float(label), label))
    return sorted(labels, key=natural)


def by_default(labels: Sequence[str]) -> list[str]:
    """In the order of time, if the labels are plainly times and have just one such order. Otherwise as text."""
    orders = {line.labels for line in readings(labels) if line.is_time}
    return list(orders.pop()) if len(orders) == 1 else as_text(labels)


def shared_order(labels: Sequence[str], subjects: NDArray[np.intp], levels: NDArray[np.intp]) -> list[str] | None:
    """The one order that agrees with every subject's rows, if there is one. The arrays have a code for each row.

    Each step that a subject takes from one level to the next is an edge of a graph. The order is its topological sort,
    if that exists and is the only one.
    """
    sorter = TopologicalSorter[int](dict.fromkeys(np.unique(levels).tolist(), ()))
    for earlier, later in _steps(subjects, levels, len(labels)):
        sorter.add(later, earlier)
    try:
        sorter.prepare()
    except CycleError:
        return None
    order = []
    while could_be_next := sorter.get_ready():
        if len(could_be_next) > 1:
            return None
        order.append(labels[could_be_next[0]])
        sorter.done(could_be_next[0])
    return order


def _steps(subjects: NDArray[np.intp], levels: NDArray[np.intp], level_count: int) -> list[tuple[int, int]]:
    """The pairs of levels that some subject meets one after the other. Only its first row at each level counts."""
    _, first_rows = np.unique(subjects * level_count + levels, return_index=True)
    first_rows.sort()
    by_subject = first_rows[np.argsort(subjects[first_rows], kind="stable")]
    before = by_subject[:-1]
    after = by_subject[1:]
    pair_codes = levels[before] * level_count + levels[after]
    same_subject = subjects[before] == subjects[after]
    return [divmod(code, level_count) for code in np.unique(pair_codes[same_subject]).tolist()]


def timeline(labels: Sequence[str], declared: bool, shared: Callable[[], list[str] | None] = lambda: None) -> Timeline:
    """`labels` are as listed. `shared` gives the order of the subjects' rows, and is called only if it is needed."""
    lines = readings(labels)
    if declared:
        confirmed = _reading_in_order(lines, tuple(labels))
        return replace(confirmed, source=DECLARED) if confirmed else Timeline(tuple(labels), DECLARED)
    if lines and are_numbers(labels):
        return lines[0]
    row_order = tuple(shared() or ())
    return _reading_in_order(lines, row_order) or _best_guess(labels, lines, row_order)


def _reading_in_order(lines: Sequence[Timeline], order: tuple[str, ...]) -> Timeline | None:
    """The reading that has this order, if need be by starting elsewhere in its cycle."""
    candidates = list(lines)
    for line in lines:
        if line.cycle:
            candidates += [line.turned(start) for start in range(1, len(line.labels))]
    matching = [line for line in candidates if line.labels == order]
    return _agreed(matching) if matching else None


def _best_guess(labels: Sequence[str], lines: Sequence[Timeline], row_order: tuple[str, ...]) -> Timeline:
    """When the subjects' rows confirm no reading of the labels. `row_order` is empty if they share no order."""
    # Rows that are merely sorted, either way, say nothing against the labels.
    mere_sorts = [tuple(sorted(labels)), tuple(as_text(labels)), *(line.labels for line in lines)]
    rows_are_telling = bool(row_order) and row_order not in mere_sorts and row_order[::-1] not in mere_sorts
    if len({line.labels for line in lines}) == 1:
        return replace(_agreed(lines), rival=row_order if rows_are_telling else None)
    if not lines and not rows_are_telling:
        guess = by_pattern(labels)
        if guess:
            return guess
    if row_order:
        return Timeline(row_order, "every subject's rows")
    return Timeline(tuple(labels), source=None)


def _agreed(lines: Sequence[Timeline]) -> Timeline:
    """Of readings with one order. They give the spacing only if they agree on that too."""
    spacings = {line.positions for line in lines}
    return lines[0] if len(spacings) == 1 else replace(lines[0], positions=None)


def times_of(line: Timeline) -> dict[str, float] | None:
    """The number that each label stands for. Labels that are numbers stand for themselves, in any order."""
    if are_numbers(line.labels):
        return {label: float(label) for label in line.labels}
    return dict(zip(line.labels, line.positions, strict=True)) if line.positions else None


def _rival_words(factor: str, rival: Sequence[str]) -> str:
    return (
        f"the labels of {factor} give one order, which was used, but every subject's rows come in another: "
        f"{listed(rival, most=_MOST_SHOWN)}. If that is the right one, give it in --order {factor}=..."
    )


def _rival_warning(factor: str, rival: Sequence[str], words: str) -> Note:
    advice = Advice(give={"order": {factor: list(rival)}})
    return Note(Kind.READING, words, about=[factor], advice=[advice], warning=True)


def order_note(factor: str, line: Timeline, start: str) -> Note:
    """`start` says what the order is used for."""
    use = f"{start}: {listed(line.labels, most=_MOST_SHOWN)}."
    if line.rival:
        return _rival_warning(factor, line.rival, f"{_rival_words(factor, line.rival)} {use}")
    if line.source:
        words = f"{use} That is the order of {line.source}; --order {factor}=... sets another."
        return Note(Kind.READING, words, about=[factor], advice=[give_order()])
    words = (
        f"nothing in the labels of {factor} or in the rows gives their order, so they were sorted as text. "
        f"{use} If that is wrong, give --order {factor}=..."
    )
    return Note(Kind.READING, words, about=[factor], advice=[give_order()], warning=True)


def spacing_notes(factor: str, line: Timeline, use: str) -> list[Note]:
    """Say what numbers were taken, unless the labels are those numbers."""
    times = times_of(line)
    if times is None or are_numbers(line.labels):
        return []
    pairs = listed((f"{label} as {time:.6g}" for label, time in times.items()), most=_MOST_SHOWN)
    notes = [Note(Kind.READING, f"{use} in {factor} take {pairs}.", about=[factor])]
    if line.rival:
        notes.append(_rival_warning(factor, line.rival, _rival_words(factor, line.rival)))
    return notes
