"""A cursor over typed text, shared by the parsers. It remembers places, so that errors can underline them."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from symanova import _limits
from symanova._errors import SymanovaError
from symanova._notes import Advice
from symanova._text import visible, width

_SPACE = re.compile(r"\s*")
_MOST_SHOWN = 70
"""Characters of the marked span, and of the text on each side of it. A formula may have thousands, and this shows
enough to find the place."""


class Word(NamedTuple):
    text: str
    start: int
    end: int


def underlined(message: str, text: str, start: int, end: int, advice: Iterable[Advice] = ()) -> SymanovaError:
    """An error that shows `text` with the span from `start` to `end` marked."""
    end = min(end, start + _MOST_SHOWN)
    line = re.sub(r"\s", " ", text)
    before = visible(line[max(0, start - _MOST_SHOWN) : start])
    marked = visible(line[start:end])
    after = visible(line[end : end + _MOST_SHOWN])
    underline = " " * width(before) + "^" * max(1, width(marked))
    return SymanovaError(f"{message}\n  {before}{marked}{after}\n  {underline}", advice=advice)


def _in_name(character: str) -> bool:
    # The category M holds accents and vowel signs, which many scripts need and `isalnum` leaves out.
    return character.isalnum() or character in "._" or unicodedata.category(character).startswith("M")


class Scanner:
    """`what` names the text in errors, as 'formula' does. Each way of reading first passes over spaces."""

    def __init__(self, text: str, what: str) -> None:
        if not isinstance(text, str):
            raise SymanovaError(f"The {what} must be text, not {type(text).__name__}.")
        _limits.check(len(text), _limits.TEXT_LENGTH, f"characters in the {what}", "Shorten it.")
        self.text = unicodedata.normalize("NFC", text)
        self.what = what
        self.place = 0
        self._depth = 0

    def here(self) -> int:
        """The place of the next character that is not a space."""
        if spaces := _SPACE.match(self.text, self.place):
            self.place = spaces.end()
        return self.place

    def at_end(self) -> bool:
        return self.here() == len(self.text)

    def sees(self, sign: str) -> bool:
        return self.text.startswith(sign, self.here())

    def take(self, *signs: str) -> str:
        """Consume the first of `signs` that comes next, or return ''."""
        for sign in signs:
            if self.sees(sign):
                self.place += len(sign)
                return sign
        return ""

    def match(self, pattern: str) -> Word | None:
        """Consume what a regular expression matches here. A match of no characters is a word too."""
        match = re.compile(pattern).match(self.text, self.here())
        if match is None:
            return None
        self.place = match.end()
        return Word(match.group(), match.start(), match.end())

    def expect(self, sign: str) -> None:
        if not self.take(sign):
            raise self.error(f"expected '{sign}' here")

    def name(self) -> Word | None:
        """A run of letters, digits, dots and underscores in any script, or anything between backquotes."""
        start = self.here()
        if self.sees("`"):
            word = self.match(r"`[^`]+`")
            if word is None:
                raise self.error("a name needs a backquote at each end")
            return word._replace(text=word.text[1:-1])
        while self.place < len(self.text) and _in_name(self.text[self.place]):
            self.place += 1
        return Word(self.text[start : self.place], start, self.place) if self.place > start else None

    def error(self, problem: str, start: int | None = None, end: int | None = None) -> SymanovaError:
        start = self.here() if start is None else start
        return underlined(f"Cannot read the {self.what}: {problem}.", self.text, start, end or start + 1)

    @contextmanager
    def nested(self) -> Iterator[None]:
        """Count a level of brackets, so that deep ones get a refusal before Python's stack runs out."""
        self._depth += 1
        _limits.check(self._depth, _limits.DEPTH, f"levels of brackets in the {self.what}", "Write it more flatly.")
        yield
        self._depth -= 1
