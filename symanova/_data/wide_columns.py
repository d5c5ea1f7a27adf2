"""Find the columns of a wide table that hold the response, and the level that each stands for."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import takewhile
from math import prod

import numpy as np

from symanova._data.columns import Floats, Reader
from symanova._data.table import Table, key
from symanova._data.times import is_baseline, names_a_time, readings
from symanova._errors import SymanovaError
from symanova._text import listed, quoted

Cell = tuple[str, ...]
_TIMED = re.compile(r"(.*?)[\s_.=(]*((?<![\w)])-)?(\d+(?:\.\d+)?)\s*([^\d]*)")
_STAGE = re.compile(
    r"(pre|post|before|during|after|base|baseline|start|mid|end|final|follow[-_ .]?up|fup|fu)([-_ .]?test)?[-_ .]?\d*"
)
_PARTS = re.compile(r"[^\W\d_]+|\d+")
_SEPARATORS = "_.- "
_WORKED_OUT = re.compile(
    r"(?<![a-z])(mean|avg|average|total|sum|sd|se|sem|median|min|max|n|count|auc|slope|change|chg|diff|difference|delta"
    r"|gain|loss|ratio|pct|percent)(?![a-z])"
)
"""Such a column is made from the others, and is no occasion."""
_SUBJECT = re.compile(r"(.*[_. ])?(id|subj(ect)?|participant|patient|person|animal)([_. ].*)?")
_COUNTER = re.compile(r"case|row|no\.?|obs|rep(licate)?")
_OCCASION = re.compile(r"time.*|visit|occasion|session|phase|stage|period|wave|trial|hour|day|week|month|year|age")


def _unused(table: Table, taken: Sequence[str]) -> list[str]:
    return [name for name in table.columns if key(name) not in map(key, taken) and not name.startswith("(column ")]


def _numbers_in(table: Table, name: str) -> Floats:
    """Those at the top of a column. None at all if it holds text."""
    with suppress(SymanovaError):
        for rows in Reader(table, (), [name]).pieces():
            return rows.values[0][~np.isnan(rows.values[0])]
    return np.empty(0)


def _shared_start(names: Sequence[str]) -> str:
    alike = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in alike)


def _beside(table: Table, chosen: Sequence[str], others: Sequence[str]) -> dict[str, str]:
    """The other columns of numbers that are named like the `chosen` ones, or as a time, each with its own part."""
    folded = list(map(key, chosen))
    start = re.sub(r"[\d_.\- ]*$", "", _shared_start(folded))
    end = re.sub(r"^[\d_.\- ]*", "", _shared_start([name[::-1] for name in folded])[::-1])
    found = {}
    for name in (
        name for name in others if name not in chosen and not _WORKED_OUT.search(key(name).removeprefix(start))
    ):
        parts = [name[len(start) :]] if start and key(name).startswith(start) else []
        parts += [name[: -len(end)]] if end and key(name).endswith(end) else []
        # A shared start proves nothing unless it is a whole word: temp is not one of t1, t2 and t3.
        alike = [p.strip(_SEPARATORS) for p in parts if p != p.strip(_SEPARATORS) or names_a_time(p)]
        label = next(filter(None, alike), name if names_a_time(name) else None)
        if label and len(_numbers_in(table, name)):
            found[name] = label
    return found


def timed_columns(table: Table, taken: Sequence[str], hints: Sequence[str]) -> dict[str, float]:
    """The columns named alike but for a number, such as week0, week2 and week4, with those numbers."""
    families: dict[str, dict[str, float]] = defaultdict(dict)
    for name in _unused(table, taken):
        if found := _TIMED.fullmatch(name):
            families[key(f"{found[1]} {found[4].strip(')')}")][name] = float((found[2] or "") + found[3])
    options = {stem: names for stem, names in families.items() if len(names) > 1}
    chosen = [names for stem, names in options.items() if stem in map(key, hints)] or list(options.values())
    if len(chosen) != 1:
        seen = f" Those here begin with {listed(map(quoted, options))}: name one as the response." if options else ""
        raise SymanovaError(
            f"A wide table needs one set of columns named alike but for the time, such as y8 and y10.{seen}"
        )
    return chosen[0]


def growth_columns(table: Table, taken: Sequence[str], hints: Sequence[str]) -> dict[str, float]:
    """The timed columns, with any baseline at time 0."""
    times = timed_columns(table, taken, hints)
    for name, label in _beside(table, list(times), _unused(table, taken)).items():
        if is_baseline(label) and min(times.values()) > 0:
            times = {name: 0.0, **times}
        elif label != name:
            raise SymanovaError(
                f"The column {quoted(name)} is named like {listed(map(quoted, times), most=3)}, but has no time in its "
                "name. Put its time there, or if it is no measurement, name it otherwise."
            )
        else:
            table.note(f"Warning: the column {name} is not one of {listed(times, most=3)}, and was left out.")
    return times


def _without_stem(names: Sequence[str], response: str) -> dict[str, str]:
    return {
        name: name[len(response) :].lstrip(_SEPARATORS)
        for name in names
        if key(name).startswith(key(response)) and key(name) != key(response)
    }


def _split(label: str, factors: int) -> Cell:
    parts = re.split(r"[_.\- ]+", label) if factors > 1 else [label]
    return tuple(parts if len(parts) == factors else _PARTS.findall(label))


def _labels(names: Sequence[str], response: str, least: int) -> dict[str, str]:
    """Each name, less the response's if at least `least` of them begin with that."""
    stemmed = _without_stem(names, response)
    return stemmed if len(stemmed) >= max(2, least) else {name: name for name in names}


def _occasions(table: Table, response: str, factor: str, taken: Sequence[str]) -> dict[str, str]:
    """The columns that stand for the levels of one factor, judged by their names."""
    rest = _unused(table, taken)
    labels = _labels(rest, response, 2)
    stages = {name: label for name, label in labels.items() if _STAGE.fullmatch(key(label))}
    numbers = {name: label for name, label in labels.items() if label[:1].isdigit()}
    found = next((own for own in (stages | numbers, _without_stem(rest, response)) if len(own) > 1), {})
    with suppress(SymanovaError):
        found = found or {name: f"{time:g}" for name, time in timed_columns(table, taken, [response, factor]).items()}
    for name, label in _beside(table, list(found), rest).items() if found else ():
        if label == name and found.keys() & _without_stem(rest, response):
            continue  # The response's own columns bear its name, so this one is another measure.
        if not names_a_time(label):
            raise _doubtful(name, list(found))
        found = {**found, name: label} if not is_baseline(label) else {name: label, **found}
    lines = [line for line in readings(list(found.values())) if line.positions]
    return dict(sorted(found.items(), key=lambda item: lines[0].labels.index(item[1]))) if len(lines) == 1 else found


def _doubtful(name: str, chosen: Sequence[str]) -> SymanovaError:
    return SymanovaError(
        f"The column {quoted(name)} is named like {listed(map(quoted, chosen), most=3)}, and may be one more of them. "
        f"Name the columns that you mean, as in --columns {','.join(chosen[:3])}{',...' if len(chosen) > 3 else ''}."
    )


def _groups(table: Table, response: str, taken: Sequence[str]) -> dict[str, str]:
    """Every unused column of numbers, but for one that only numbers the rows."""

    def is_group(name: str) -> bool:
        values = _numbers_in(table, name)
        counts_rows = len(values) > 2 and values[0] in (0, 1) and (np.diff(values) == 1).all()
        return len(values) > 0 and not (counts_rows or _SUBJECT.fullmatch(key(name)) or _COUNTER.fullmatch(key(name)))

    return _labels(list(filter(is_group, _unused(table, taken))), response, 2)


def measured_columns(
    table: Table,
    response: str,
    factors: Sequence[str],
    taken: Sequence[str],
    named: Sequence[str] | Mapping[str, object],
    independent: bool,
) -> dict[str, Cell]:
    """The columns that hold the response, each with its levels of `factors`. If `independent`, each is a group."""
    rest = _unused(table, taken)
    if isinstance(named, Mapping):
        found = {c: tuple(map(str, v if isinstance(v, list | tuple) else str(v).split(":"))) for c, v in named.items()}
    else:
        if named or len(factors) > 1:
            labels = _labels(named or rest, response, len(named))
        else:
            labels = _groups(table, response, taken) if independent else _occasions(table, response, factors[0], taken)
        found = {name: _split(label, len(factors)) for name, label in labels.items()}
        found = {name: cell for name, cell in found.items() if named or len(cell) == len(factors)}
    levels = [len(set(own)) for own in zip(*found.values(), strict=False)]
    fits = all(len(cell) == len(factors) for cell in found.values()) and len(set(found.values())) == len(found)
    if not (found and fits and min(levels) > 1 and (named or prod(levels) == len(found))):
        example = "pre,post" if len(factors) == 1 else "a=pre:1,b=pre:2,c=post:1,d=post:2"
        either = (
            ""
            if independent
            else " Is each row one subject? If instead each column is a separate group, give --independent."
        )
        raise SymanovaError(
            f"Cannot tell which columns hold {response} at each level of {listed(factors)}. Name them, as in "
            f"--columns {example}.{either} The unused columns are {listed(map(quoted, rest), most=20) or 'none'}."
        )
    for name, label in _beside(table, list(found), rest).items() if len(factors) > 1 and not named else ():
        if label != name:
            raise _doubtful(name, list(found))
    return found


def could_be_groups(table: Table, columns: Mapping[str, Cell], factors: Sequence[str]) -> bool:
    """Whether no name in a wide table says that a row is a subject, or that the columns are times."""
    labels = [*columns, *(label for cell in columns.values() for label in cell)]
    timed = any(map(names_a_time, labels)) or any(_OCCASION.fullmatch(key(factor)) for factor in factors)
    return not timed and not any(_SUBJECT.fullmatch(key(name)) for name in table.columns)
