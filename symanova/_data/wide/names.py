"""What the names of a wide table's columns say.

Columns that hold one response are named alike, and the part in which they differ is each one's label. Beside y_w2 and
y_w12, the column y_bl is one more of the kind, with the label bl. The column y_mean is not, because it is worked out
from the others, and nor is yield, whose y is no whole word.
"""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import NamedTuple

from symanova._data.stages import is_plainly_a_stage
from symanova._data.table import key
from symanova._data.times import names_a_time, readings

_SEPARATORS = "_.- "
_SEPARATOR_RUN = re.compile(r"[_.\- ]+")
"""What stands between the words of a name."""
_WORD_OR_NUMBER = re.compile(r"[^\W\d_]+|\d+")
"""A run of letters or a run of digits: pre1 has one of each."""
_LEADING_NUMBER = re.compile(r"^[\d_.\- ]*")
"""Any digits and separators with which a text begins."""
_TRAILING_NUMBER = re.compile(r"[\d_.\- ]*$")
"""Any digits and separators with which a text ends."""
_NUMBERED_NAME = re.compile(
    r"""
    (?P<before>.*?) [\s_.=(]*
    (?P<minus> (?<![\w)]) - )?      # A dash is a minus in 'day -1', and not in 'day-1'.
    (?P<number> \d+ (?:\.\d+)? ) \s*
    (?P<after>[^\d]*)
    """,
    re.VERBOSE,
)
"""A name and its last number: week4, y_0.5 or 'weight (12 d)'."""
_NUMBER_WITH_UNIT = re.compile(
    r"(hour|day|week|wk|month|year)[-_ .]?\d+(\.\d+)?|\d+(\.\d+)?[-_ .]?(min|h|hr|hour|day|week|wk|month|year)s?"
)
"""week4 or 30min, but not H1, which is as likely to be another thing."""
_WORKED_OUT = re.compile(
    r"(?<![a-z])(mean|avg|average|total|sum|sd|se|sem|median|min|max|n|count|auc|slope|change|chg|diff|difference|delta"
    r"|gain|loss|ratio|pct|percent|goal|target|of)(?![a-z])"
)
"""A word which shows that a column is made from the others or is another thing, as in y_change and day_of_birth."""
_SUBJECT_NAME = re.compile(r"(.*[_. ])?(id|subj(ect)?|participant|patient|person|animal)([_. ].*)?")
"""A name with a word for a subject in it: id, animal_no or 'study participant'."""
_OCCASION_NAME = re.compile(r"time.*|visit|occasion|session|phase|stage|period|wave|trial|hour|day|week|month|year|age")
"""What people call a factor whose levels are times."""


def names_a_subject(name: str) -> bool:
    return bool(_SUBJECT_NAME.fullmatch(key(name)))


def names_occasions(factor: str) -> bool:
    return bool(_OCCASION_NAME.fullmatch(key(factor)))


def is_worked_out(name: str) -> bool:
    return bool(_WORKED_OUT.search(key(name)))


def has_word(name: str, word: str) -> bool:
    return key(word) in _WORD_OR_NUMBER.findall(key(name))


def _is_plainly_a_visit(name: str) -> bool:
    """Only these are taken on their names alone. SAT and start are as likely to be other things."""
    return is_plainly_a_stage(key(name)) or bool(_NUMBER_WITH_UNIT.fullmatch(key(name)))


def _shared_start(names: Sequence[str]) -> str:
    alike = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in alike)


def _shared_end(names: Sequence[str]) -> str:
    return _shared_start([name[::-1] for name in names])[::-1]


def _whole_words(start: str) -> str:
    """Up to and including its last separator."""
    return start[: max(map(start.rfind, _SEPARATORS)) + 1]


class Likeness:
    """What some names have in common, apart from numbers. y_w2 and y_w12 have the start y_w and the stem y_."""

    def __init__(self, names: Sequence[str]) -> None:
        folded = list(map(key, names))
        self.start = _TRAILING_NUMBER.sub("", _shared_start(folded))
        self.end = _LEADING_NUMBER.sub("", _shared_end(folded))
        self.stem = _whole_words(self.start)

    def label_of(self, name: str) -> str | None:
        """The label of another column, if it is named like these. One that is just a time is its own label."""
        labels = [part for part in self._own_parts(name) if part]
        if _is_plainly_a_visit(name):
            labels.append(name)
        if labels and (names_a_time(labels[0]) or not is_worked_out(labels[0])):
            return labels[0]
        return None

    def _own_parts(self, name: str) -> list[str]:
        """What is left of the name without the stem, without the start, and without the end."""
        parts = []
        after_stem = name[len(self.stem) :]
        if self.stem and key(name).startswith(self.stem) and names_a_time(after_stem):
            parts.append(after_stem)
        remainders = []
        if self.start and key(name).startswith(self.start):
            remainders.append(name[len(self.start) :])
        if self.end and key(name).endswith(self.end):
            remainders.append(name[: -len(self.end)])
        for remainder in remainders:
            # A shared start proves nothing unless it is a whole word: temp is not one of t1, t2 and t3.
            part = remainder.strip(_SEPARATORS)
            if part != remainder or names_a_time(remainder):
                parts.append(part)
        return parts


def numbered_families(names: Sequence[str]) -> dict[str, dict[str, float]]:
    """Each set of names that are alike but for a number, with those numbers, under the words that they share."""
    families: dict[str, dict[str, float]] = defaultdict(dict)
    for name in names:
        match = _NUMBERED_NAME.fullmatch(name)
        if match:
            words = key(f"{match['before']} {match['after'].strip(')')}")
            families[words][name] = float((match["minus"] or "") + match["number"])
    return {words: family for words, family in families.items() if len(family) > 1}


class Visit(NamedTuple):
    label: str
    time: float


def as_visits(names: Sequence[str]) -> dict[str, Visit]:
    """In order, if the names are times such as y_bl, y_2wk and y_6mo. Otherwise empty."""
    stem = _whole_words(_shared_start(list(map(key, names))))
    name_of = {name[len(stem) :]: name for name in names}
    lines = readings(list(name_of))
    if len(lines) != 1 or lines[0].positions is None:
        return {}
    visits = map(Visit, lines[0].labels, lines[0].positions)
    return {name_of[visit.label]: visit for visit in visits}


def in_order(labels: Mapping[str, str]) -> dict[str, str]:
    """Columns with their labels, by the numbers or dates in those, if they have any. Otherwise as they stand."""
    lines = readings(list(labels.values()))
    has_digits = any(map(str.isdigit, "".join(labels.values())))
    if len(lines) != 1 or not (lines[0].positions or has_digits):
        return dict(labels)
    names = sorted(labels, key=lambda name: lines[0].labels.index(labels[name]))
    return {name: labels[name] for name in names}


def after_response(names: Sequence[str], response: str) -> dict[str, str]:
    """The names that begin with the response's, each with the rest of it."""
    return {
        name: name[len(response) :].lstrip(_SEPARATORS)
        for name in names
        if key(name).startswith(key(response)) and key(name) != key(response)
    }


def labels_of(names: Sequence[str], response: str, least: int = 2) -> dict[str, str]:
    """If at least `least` of the names begin with the response's, just those, without it. Otherwise all, whole."""
    labels = after_response(names, response)
    return labels if len(labels) >= least else {name: name for name in names}


def levels_in(label: str, factor_count: int) -> tuple[str, ...]:
    """Split at separators if that gives a level for each factor, as in pre_left. Otherwise as in pre1."""
    if factor_count == 1:
        return (label,)
    parts = _SEPARATOR_RUN.split(label)
    return tuple(parts if len(parts) == factor_count else _WORD_OR_NUMBER.findall(label))
