"""Read a table with a row for each subject as one with a row for each measurement."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from math import prod

import numpy as np
import pandas as pd

from symanova._data.columns import shows
from symanova._data.table import Table, key
from symanova._errors import SymanovaError
from symanova._text import listed, quoted

_TIMED = re.compile(r"(.*?)[\s_.=(]*((?<![\w)])-)?(\d+(?:\.\d+)?)\s*([^\d]*)")
_STAGE = re.compile(
    r"(pre|post|before|during|after|base|baseline|start|mid|end|final|follow[-_ .]?up|fup|fu)([-_ .]?test)?[-_ .]?\d*"
)
_PARTS = re.compile(r"[^\W\d_]+|\d+")
Cell = tuple[str, ...]
ROW = "row"
"""The subject of a wide table that has no column for it."""


def wide_columns(table: Table, taken: Sequence[str], hints: Sequence[str]) -> dict[str, float]:
    """The columns named alike but for a number, such as week0, week2 and week4, with those numbers."""
    families: dict[str, dict[str, float]] = defaultdict(dict)
    for name in table.columns:
        found = _TIMED.fullmatch(name)
        if found and key(name) not in map(key, taken) and not name.startswith("(column "):
            families[key(f"{found[1]} {found[4].strip(')')}")][name] = float((found[2] or "") + found[3])
    options = {stem: names for stem, names in families.items() if len(names) > 1}
    chosen = [names for stem, names in options.items() if stem in map(key, hints)] or list(options.values())
    if len(chosen) != 1:
        seen = f" Those here begin with {listed(map(quoted, options))}: name one as the response." if options else ""
        raise SymanovaError(
            f"A wide table needs one set of columns named alike but for the time, such as y8 and y10.{seen}"
        )
    return chosen[0]


def _without_stem(names: Sequence[str], response: str) -> dict[str, str]:
    return {
        name: name[len(response) :].lstrip("_.- ")
        for name in names
        if key(name).startswith(key(response)) and key(name) != key(response)
    }


def _split(label: str, factors: int) -> Cell:
    parts = re.split(r"[_.\- ]+", label) if factors > 1 else [label]
    return tuple(parts if len(parts) == factors else _PARTS.findall(label))


def measured_columns(
    table: Table,
    response: str,
    factors: Sequence[str],
    taken: Sequence[str],
    named: Sequence[str] | Mapping[str, object],
) -> dict[str, Cell]:
    """The columns that hold the response, each with its levels of the within-subject `factors`."""
    rest = [name for name in table.columns if key(name) not in map(key, taken) and not name.startswith("(column ")]
    if isinstance(named, Mapping):
        found = {c: tuple(map(str, v if isinstance(v, list | tuple) else str(v).split(":"))) for c, v in named.items()}
    else:
        stemmed = _without_stem(named or rest, response)
        labels = stemmed if len(stemmed) >= max(2, len(named)) else {name: name for name in named or rest}
        if not named and len(factors) == 1:
            stages = {name: label for name, label in labels.items() if _STAGE.fullmatch(key(label))}
            numbers = {name: label for name, label in labels.items() if label[:1].isdigit()}
            labels = next((found for found in (stages | numbers, stemmed) if len(found) > 1), {})
            with suppress(SymanovaError):
                labels = labels or {c: f"{t:g}" for c, t in wide_columns(table, taken, [response, *factors]).items()}
        found = {name: _split(label, len(factors)) for name, label in labels.items()}
        found = {name: cell for name, cell in found.items() if named or len(cell) == len(factors)}
    levels = [len(set(own)) for own in zip(*found.values(), strict=False)]
    fits = all(len(cell) == len(factors) for cell in found.values()) and len(set(found.values())) == len(found)
    if not (found and fits and min(levels) > 1 and (named or prod(levels) == len(found))):
        example = "pre,post" if len(factors) == 1 else "a=pre:1,b=pre:2,c=post:1,d=post:2"
        raise SymanovaError(
            f"Cannot tell which columns hold {response} at each level of {listed(factors)}. Name them, as in "
            f"--columns {example}. The unused columns are {listed(map(quoted, rest), most=20) or 'none'}."
        )
    return found


def lengthened(
    table: Table, columns: Mapping[str, Cell], response: str, factors: Sequence[str], subject: str | None
) -> Table:
    """With columns for the response, for `factors`, and for a `subject` that the table lacks."""
    places, first = [table.find(name) for name in columns], len(table.columns)
    cells = list(columns.values())

    def pieces(labels: Sequence[int], numbers: Sequence[int]) -> Iterator[pd.DataFrame]:
        own = [[place for place in asked if place < first] for asked in (labels, numbers)]
        for piece in table.pieces(own[0], [*own[1], *places]):
            long.reading, kept = table.reading, piece[list(dict.fromkeys([*own[0], *own[1]]))]
            blank = (
                ~piece[[*kept.columns, *places]].map(shows).any(axis=1)
                if piece[places[0]].isna().any() or piece[places[0]].dtype.kind == "O"
                else np.zeros(len(piece), bool)
            )
            for place, cell in zip(places, cells, strict=True):
                part = kept.copy()
                part[first], part[first + len(factors) + 1] = piece[place], piece.index
                for k, label in enumerate(cell):
                    part[first + 1 + k] = pd.Categorical([label], list(dict.fromkeys(c[k] for c in cells))).repeat(
                        len(part)
                    )
                yield part[~blank]

    shown = listed(
        (f"{name} ({', '.join(cell)})" if (name,) != cell else name for name, cell in columns.items()), most=16
    )
    names = [f"{name} (wide)" if key(name) == key(response) else name for name in table.columns]
    long = Table([*names, response, *factors, subject or "(row)"], pieces, table.reading)
    table.note(f"The columns {shown} were read as {response} at each {':'.join(factors)}.")
    long.notes = table.notes
    return long
