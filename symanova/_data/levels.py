"""The levels of one column of labels, and what is doubtful about their spelling.

Labels are one level only if they are the same text or the same number. So '1.1' and '1.10' are one level, and 'Male'
and 'male' are two. Either may be a surprise, so both get a note.
"""

import unicodedata
from collections import Counter, defaultdict

import pandas as pd

from symanova import _limits
from symanova._data.ordering import as_declared, by_default
from symanova._data.times import readings
from symanova._data.values import EXACT_FLOATS, NULL_AS_A_NAME, Reading, cleaned
from symanova._notes import USERS_CHOICE, Advice, Kind, Note
from symanova._text import are_numbers, listed, natural, quoted

MISSING_CODE = -1
_MANY_LEVELS = 1000
"""From here up, labels that are just digits are not compared for their spelling, to save time on subjects' numbers."""
_MOST_WARNINGS = 10
_MOST_MERGERS_NOTED = 3
"""These two keep one untidy column from burying the other notes."""


def name_covariates() -> Advice:
    return Advice(give={"covariates": USERS_CHOICE})


class Levels:
    """The levels of one column, numbered as they are met."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.codes: dict[str, int] = {}
        self.categories: pd.CategoricalDtype | None = None
        """The column's type, if that lists its levels."""
        self.missing_words = Counter[str]()
        """The words that were taken as missing in rows that have all their numbers, and how often."""
        self._has_rounded_labels = False
        self._spellings: dict[str, set[str]] = defaultdict(set)
        """How each label that may be a number was written."""

    def code(self, raw: object, label: str | None) -> int:
        """The code of a field that holds `raw`, and was read as `label`. A new label gets the next code."""
        if label is None:
            return MISSING_CODE
        if isinstance(raw, str) and label[-1].isdigit():
            self._spellings[label].add(raw if raw == label else cleaned(raw))
        if isinstance(raw, float) and abs(raw) >= EXACT_FLOATS:
            self._has_rounded_labels = True
        if len(self.codes) >= _limits.SUMMARIES:
            fix = "If it is a measurement, name it in covariates (--covariates)."
            what = f"levels of {quoted(self.name)}"
            _limits.check(len(self.codes) + 1, _limits.SUMMARIES, what, fix, advice=[name_covariates()])
        return self.codes.setdefault(label, len(self.codes))

    def nulls_among_numbers(self) -> list[int]:
        """The codes of 'null', if every other label is a number. It is then no level, but a missing value."""
        nulls = {word: self.codes[word] for word in NULL_AS_A_NAME if word in self.codes}
        others = (label for label in self.codes if label not in nulls)
        return list(nulls.values()) if nulls and are_numbers(others) else []

    def ordered(self, reading: Reading) -> list[str]:
        """The labels as tables list them."""
        labels = list(self.codes)
        if self.categories is None:
            labels = by_default(labels)
        declared = reading.declared(self.name)
        return labels if declared is None else as_declared(self.name, labels, declared)

    def is_declared(self, reading: Reading) -> bool:
        """Whether the user gave the order, in an option or by the column's type.

        Unordered categories may be just sorted, as by astype('category'), or as they were met, as by Arrow. So they
        declare nothing if they are in sorted order, or if they are plainly times.
        """
        if reading.declared(self.name) is not None:
            return True
        if self.categories is None:
            return False
        if self.categories.ordered:
            return True
        labels = list(self.codes)
        orders_of_time = {line.labels for line in readings(labels) if line.is_time and not line.cycle}
        return labels != sorted(labels) and len(orders_of_time) != 1

    def notes(self) -> list[Note]:
        warnings = []
        if self._has_rounded_labels:
            warnings.append(
                f"the labels of {self.name} are held as floating-point numbers, which keep 16 digits, so longer ones "
                "may have merged. Store them as text."
            )
        for labels in self._nearly_alike():
            warnings.append(
                f"in {self.name}, {listed(map(quoted, labels))} differ only in letter case, width or punctuation, and "
                "are taken as different levels. If they are one level, spell them alike."
            )
        notes = [Note(Kind.READING, words, about=[self.name], warning=True) for words in warnings[:_MOST_WARNINGS]]
        mergers = [sorted(spellings) for spellings in self._spellings.values() if len(spellings) > 1]
        for spellings in mergers[:_MOST_MERGERS_NOTED]:
            words = f"In {self.name}, {listed(map(quoted, spellings))} are one level."
            notes.append(Note(Kind.READING, words, about=[self.name]))
        return notes

    def _nearly_alike(self) -> list[list[str]]:
        """The sets of labels that differ only in letter case, width, spacing or a last full stop."""
        are_many = len(self.codes) >= _MANY_LEVELS
        by_plain_form = defaultdict(list)
        for label in self.codes:
            if are_many and label.isascii() and label.isdigit():
                continue
            words = unicodedata.normalize("NFKC", label).casefold().rstrip(".").split()
            by_plain_form[" ".join(words)].append(label)
        return [sorted(labels, key=natural) for labels in by_plain_form.values() if len(labels) > 1]
