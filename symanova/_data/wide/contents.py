"""What a column of a wide table holds, judged by its first entries.

A column holds numbers if at least half of its entries look like one. It names the rows if it is called id or subject,
or has a name that might be a subject's and whole numbers that only rise. So a column 'patient' of 1, 2, ..., 20 names
the rows, but one of 12, 9, 15 is a group's scores, as beside a column 'control'.
"""

import re
from itertools import islice, pairwise

from symanova._data.table import Table, key
from symanova._data.values import cleaned

_ENTRIES_JUDGED = 200
"""Enough to show what a column holds, and few enough to match one by one."""
_LONGEST_RUN_OF_SCORES = 7
"""Ratings on a seven-point scale can happen to run 1, 2, 3 and so on. A longer run numbers the rows."""

_LOOKS_LIKE_A_NUMBER = re.compile(r"[<>]?[-+−]?[$€£]?[.,]?\d[\d.,' ]*([eE][-+]?\d+)?%?")
"""12, -0.5, 1e3, $1,200, 45% or <0.1. It is loose on purpose: the reader will say what is wrong with a value."""
_IDENTIFIER_NAME = re.compile(r"(.*[_. ])?(id|subj(ect)?)([_. ].*)?|unnamed: 0")
"""id, patient_id or 'subject no', and what pandas calls an index that it has read back."""
_COUNTER_NAME = re.compile(r"row|no\.?|obs|rep(licate)?")
"""row, no., obs or rep."""
_PERSON_NAME = re.compile(r"(participant|patient|person|animal|case)([_. ].*)?")
"""patient or case_number."""


def _first_entries(table: Table, name: str) -> list[str]:
    """Those that are not missing, as text. Each call is a pass over the table's first piece."""
    place = table.columns.index(name)
    piece = next(iter(table.pieces([place], [])), None)
    if piece is None:
        return []
    texts = map(cleaned, piece[place].dropna())
    present = (text for text in texts if not table.reading.is_missing(text, number=True))
    return list(islice(present, _ENTRIES_JUDGED))


def _as_whole_numbers(entries: list[str]) -> list[str]:
    """A column with a gap comes as floats."""
    return [entry.removesuffix(".0") for entry in entries]


def holds_numbers(table: Table, name: str) -> bool:
    """Whether it mostly does. A word among them must not hide the column: the reader will name it."""
    entries = _first_entries(table, name)
    numbers = [entry for entry in entries if _LOOKS_LIKE_A_NUMBER.fullmatch(entry)]
    return bool(numbers) and len(numbers) >= len(entries) / 2


def counts_rows(table: Table, name: str) -> bool:
    """Whether it runs 0, 1, 2, ... or 1, 2, 3, ..."""
    entries = _as_whole_numbers(_first_entries(table, name))
    from_zero = [str(number) for number in range(len(entries) + 1)]
    return entries in (from_zero[:-1], from_zero[1:])


def could_be_scores(table: Table, name: str) -> bool:
    """Whether a column that counts upwards is short enough to do so by chance."""
    return len(_first_entries(table, name)) <= _LONGEST_RUN_OF_SCORES


def names_rows(table: Table, name: str) -> bool:
    """Whether it says which subject a row is. 'no', 'patient' and 'case' may be groups too, so their values decide."""
    if _IDENTIFIER_NAME.fullmatch(key(name)):
        return True
    is_counter = bool(_COUNTER_NAME.fullmatch(key(name)))
    if not (is_counter or _PERSON_NAME.fullmatch(key(name))):
        return False
    entries = _as_whole_numbers(_first_entries(table, name))
    if not all(map(str.isdecimal, entries)):
        return False
    rising = all(int(earlier) < int(later) for earlier, later in pairwise(entries))
    return rising and (is_counter or len(entries) > _LONGEST_RUN_OF_SCORES)
