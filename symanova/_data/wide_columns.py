"""Find the columns of a wide table that hold the response, and the level that each stands for."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import islice, pairwise, takewhile
from math import prod

from symanova._data.table import Table, key
from symanova._data.times import is_baseline, names_a_time, readings
from symanova._data.values import cleaned
from symanova._errors import SymanovaError
from symanova._text import listed, quoted

Cell = tuple[str, ...]
_TIMED = re.compile(r"(.*?)[\s_.=(]*((?<![\w)])-)?(\d+(?:\.\d+)?)\s*([^\d]*)")
_STAGE_COLUMN = re.compile(
    r"(pre|post|before|during|after|base|baseline|start|mid|end|final|follow[-_ .]?up|fup|fu)([-_ .]?test)?[-_ .]?\d*"
)
"""Two or more columns so named are the occasions, even if nothing else about their names is alike."""
_PARTS = re.compile(r"[^\W\d_]+|\d+")
_SEPARATORS = "_.- "
_WORKED_OUT = re.compile(
    r"(?<![a-z])(mean|avg|average|total|sum|sd|se|sem|median|min|max|n|count|auc|slope|change|chg|diff|difference|delta"
    r"|gain|loss|ratio|pct|percent|goal|target|of)(?![a-z])"
)
"""Such a column is made from the others or is another thing, as day_of_birth is. It is no occasion."""
_SUBJECT = re.compile(r"(.*[_. ])?(id|subj(ect)?|participant|patient|person|animal)([_. ].*)?")
_IDENTIFIER = re.compile(r"(.*[_. ])?(id|subj(ect)?)([_. ].*)?|unnamed: 0")
_COUNTER = re.compile(r"row|no\.?|obs|rep(licate)?")
_PERSON = re.compile(r"(participant|patient|person|animal|case)([_. ].*)?")
_PLAINLY_A_VISIT = re.compile(
    r"(baseline|bl|screening|pre|post|follow[-_ .]?up)([-_ .]?test)?|(hour|day|week|wk|month|year)[-_ .]?\d+(\.\d+)?"
    r"|\d+(\.\d+)?[-_ .]?(min|h|hr|hour|day|week|wk|month|year)s?"
)
"""Only these are taken on their names alone. SAT, H1 and start are as likely to be other things."""
_OCCASION = re.compile(r"time.*|visit|occasion|session|phase|stage|period|wave|trial|hour|day|week|month|year|age")
_NUMBER = re.compile(r"[<>]?[-+−]?[$€£]?[.,]?\d[\d.,' ]*([eE][-+]?\d+)?%?")
_TOP, _MOST_OTHERS = 200, 30
"""The rows that show what a column holds, and the unused columns that are looked at. Each is a pass over the top."""
_LONGEST_RUN_OF_SCORES = 7
"""Ratings on a seven-point scale can happen to run 1, 2, 3 and so on. A longer run numbers the rows."""


def _unused(table: Table, taken: Sequence[str]) -> list[str]:
    return [name for name in table.columns if key(name) not in map(key, taken) and not name.startswith("(column ")]


def _top_of(table: Table, name: str) -> list[str]:
    """The first entries of a column that are not missing, as text."""
    place = table.columns.index(name)
    piece = next(iter(table.pieces([place], [])), None)
    texts = [] if piece is None else map(cleaned, piece[place].dropna())
    return list(islice((text for text in texts if not table.reading.is_missing(text, number=True)), _TOP))


def _holds_numbers(table: Table, name: str) -> bool:
    """Whether it mostly does. A word among them must not hide the column: the reader will name it."""
    entries = _top_of(table, name)
    return 2 * sum(bool(_NUMBER.fullmatch(entry)) for entry in entries) >= max(1, len(entries))


def _counts_rows(table: Table, name: str) -> bool:
    entries = [entry.removesuffix(".0") for entry in _top_of(table, name)]
    return any(entries == [str(start + k) for k in range(len(entries))] for start in (0, 1))


def _names_rows(table: Table, name: str) -> bool:
    """Whether it says which subject a row is. 'no', 'patient' and 'case' may be groups too, so their values decide."""
    if _IDENTIFIER.fullmatch(key(name)):
        return True
    is_counter = bool(_COUNTER.fullmatch(key(name)))
    if not (is_counter or _PERSON.fullmatch(key(name))):
        return False
    entries = [entry.removesuffix(".0") for entry in _top_of(table, name)]
    rising = all(map(str.isdecimal, entries)) and all(int(a) < int(b) for a, b in pairwise(entries))
    return rising and (is_counter or len(entries) > _LONGEST_RUN_OF_SCORES)


def _shared_start(names: Sequence[str]) -> str:
    alike = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in alike)


def _beside(table: Table, chosen: Sequence[str], others: Sequence[str]) -> dict[str, str]:
    """The other columns of numbers that are named like the `chosen` ones, or as a time, each with its own part."""
    folded = list(map(key, chosen))
    start = re.sub(r"[\d_.\- ]*$", "", _shared_start(folded))
    end = re.sub(r"^[\d_.\- ]*", "", _shared_start([name[::-1] for name in folded])[::-1])
    stem = _whole_words(start)  # y_w2 and y_w12 have the start y_w, and the stem y.
    found = {}
    for name in others:
        if name in chosen:
            continue
        parts = [name[len(start) :]] if start and key(name).startswith(start) else []
        parts += [name[: -len(end)]] if end and key(name).endswith(end) else []
        # A shared start proves nothing unless it is a whole word: temp is not one of t1, t2 and t3.
        alike = [p.strip(_SEPARATORS) for p in parts if p != p.strip(_SEPARATORS) or names_a_time(p)]
        if stem and key(name).startswith(stem) and names_a_time(name[len(stem) :]):
            alike.insert(0, name[len(stem) :])
        label = next(filter(None, alike), name if _PLAINLY_A_VISIT.fullmatch(key(name)) else None)
        if label and (names_a_time(label) or not _WORKED_OUT.search(key(label))) and _holds_numbers(table, name):
            found[name] = label
    return found


def _whole_words(start: str) -> str:
    """Up to and including its last separator."""
    return start[: max(map(start.rfind, _SEPARATORS)) + 1]


def _with_units(names: Sequence[str]) -> dict[str, tuple[str, float]]:
    """Each column's label and time, in order, if their names are times such as y_bl, y_2wk and y_6mo."""
    stem = _whole_words(_shared_start(list(map(key, names))))
    by_label = {name[len(stem) :]: name for name in names}
    lines = readings(list(by_label))
    if len(lines) != 1 or lines[0].positions is None:
        return {}
    return {by_label[label]: (label, time) for label, time in zip(lines[0].labels, lines[0].positions, strict=True)}


def note_left_out(table: Table, read: Sequence[str], taken: Sequence[str], response: str) -> None:
    """Name the other columns of numbers. One that bears the response's name may well be a further occasion."""
    others = [
        n
        for n in _unused(table, [*taken, *read])[:_MOST_OTHERS]
        if not _names_rows(table, n) and _holds_numbers(table, n)
    ]
    alike = [n for n in others if key(response) in _PARTS.findall(key(n)) and not _WORKED_OUT.search(key(n))]
    timed = [name for name in others if names_a_time(name)]
    if doubtful := list(dict.fromkeys([*alike, *timed])):
        table.note(
            f"Warning: {listed(map(quoted, doubtful))} may hold {response} too, but did not enter the analysis. To be "
            "read, a column must be named like the others."
        )
    if rest := [name for name in others if name not in doubtful]:
        table.note(f"Other columns of numbers were not used: {listed(rest)}.")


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
    """The timed columns, with any baseline at time 0 and any in other units of time. The response is the first hint."""
    times = timed_columns(table, taken, hints)
    beside = _beside(table, list(times), _unused(table, taken))
    if not all(map(is_baseline, beside.values())) and (every := _with_units([*times, *beside])):
        times, beside = {name: time for name, (_, time) in every.items()}, {}
    for name, label in beside.items():
        if is_baseline(label) and min(times.values()) > 0:
            times = {name: 0.0, **times}
        elif label != name:
            raise SymanovaError(
                f"The column {quoted(name)} is named like {listed(map(quoted, times), most=3)}, but its time is not "
                "clear. Put that in its name in the same way, or if it is no measurement, name it otherwise."
            )
    note_left_out(table, list(times), taken, hints[0])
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
    timed = {
        name: label for name, label in labels.items() if _STAGE_COLUMN.fullmatch(key(label)) or label[:1].isdigit()
    }
    found = next((own for own in (timed, _without_stem(rest, response)) if len(own) > 1), {})
    with suppress(SymanovaError):
        found = found or {name: f"{time:g}" for name, time in timed_columns(table, taken, [response, factor]).items()}
    beside = _beside(table, list(found), rest) if found else {}
    if found.keys() & _without_stem(rest, response):
        # The response's own columns bear its name, so one that does not is another measure.
        beside = {name: label for name, label in beside.items() if label != name}
    for name, label in beside.items():
        if not names_a_time(label):
            raise _doubtful(name, list(found))
    if not all(map(is_baseline, beside.values())) and (every := _with_units([*found, *beside])):
        return {name: label for name, (label, _) in every.items()}
    return _in_order({name: (found | beside)[name] for name in rest if name in found or name in beside})


def _in_order(labels: Mapping[str, str]) -> dict[str, str]:
    """By the numbers or dates in the labels, if they have any. Otherwise as the columns stand."""
    lines = readings(list(labels.values()))
    numbered = any(character.isdigit() for label in labels.values() for character in label)
    if len(lines) == 1 and (lines[0].positions or numbered):
        return dict(sorted(labels.items(), key=lambda item: lines[0].labels.index(item[1])))
    return dict(labels)


def _doubtful(name: str, chosen: Sequence[str]) -> SymanovaError:
    return SymanovaError(
        f"The column {quoted(name)} is named like {listed(map(quoted, chosen), most=3)}, and may be one more of them. "
        f"Name the columns that you mean, as in --columns {','.join(chosen[:3])}{',...' if len(chosen) > 3 else ''}."
    )


def _groups(table: Table, response: str, taken: Sequence[str]) -> dict[str, str]:
    """Every unused column of numbers, but for one that only numbers the rows."""
    names = [name for name in _unused(table, taken) if not _names_rows(table, name) and _holds_numbers(table, name)]
    counters = [name for name in names if _counts_rows(table, name)]
    groups = [name for name in names if name not in counters]
    for name in counters:
        if len(_top_of(table, name)) <= _LONGEST_RUN_OF_SCORES:
            raise SymanovaError(
                f"The column {quoted(name)} may number the rows, or be a group. Name the groups, as in --columns "
                f"{','.join(groups[:3])}."
            )
    return _labels(groups, response, 2)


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
        example = "control,treated" if independent else "pre,post"
        if len(factors) > 1:
            example = "a=pre:1,b=pre:2,c=post:1,d=post:2"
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
    if not named:
        note_left_out(table, list(found), taken, response)
    return found


def could_be_groups(table: Table, columns: Mapping[str, Cell], factors: Sequence[str]) -> bool:
    """Whether no name in a wide table says that a row is a subject, or that the columns are times."""
    labels = [*columns, *(label for cell in columns.values() for label in cell)]
    timed = any(map(names_a_time, labels)) or any(_OCCASION.fullmatch(key(factor)) for factor in factors)
    return not timed and not any(_SUBJECT.fullmatch(key(name)) for name in table.columns)
