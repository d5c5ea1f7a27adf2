"""Arithmetic on columns, read into a small tree. It is never run as code."""

from collections.abc import Callable
from dataclasses import dataclass

from symanova import _limits
from symanova._design.scanner import Scanner, Word
from symanova._text import listed

FUNCTIONS = ("log", "log2", "log10", "log1p", "sqrt", "exp", "abs", "asin", "scale", "center", "I", "poly")
_SPELLINGS = {"arcsin": "asin", "absolute": "abs", "standardize": "scale"}
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.])"


@dataclass(frozen=True)
class Transform:
    """`kind` is an operator, a function, 'column' or 'number'. For poly, `value` is the degree."""

    kind: str
    parts: tuple["Transform", ...] = ()
    value: float = 0.0
    column: str = ""

    @property
    def sources(self) -> tuple[str, ...]:
        return (self.column,) if self.column else tuple(dict.fromkeys(n for part in self.parts for n in part.sources))


def function_named(word: str) -> str | None:
    name = word.removeprefix("np.").removeprefix("numpy.")
    return name if name in FUNCTIONS else _SPELLINGS.get(name)


class Arithmetic:
    """`name` reads a name. `places` gains the first mention of each column."""

    def __init__(self, scanner: Scanner, name: Callable[[], Word | None], places: dict[str, Word]) -> None:
        self.scanner, self.name, self.places, self._size = scanner, name, places, 0

    def sum(self) -> Transform:
        found = self._product()
        while sign := self.scanner.take("+", "-"):
            found = Transform(sign, (found, self._product()))
        return found

    def _product(self) -> Transform:
        found = self._power()
        while sign := self.scanner.take("*", "/"):
            found = Transform(sign, (found, self._power()))
        return found

    def _power(self) -> Transform:
        self._size += 1
        _limits.check(
            self._size, _limits.ARITHMETIC, "names and numbers in a formula's arithmetic", "Make a column first."
        )
        with self.scanner.nested():
            if self.scanner.take("-"):
                return Transform("-", (Transform("number"), self._power()))
            base = self._atom()
            return Transform("^", (base, self._power())) if self.scanner.take("^", "**") else base

    def _atom(self) -> Transform:
        scanner = self.scanner
        if scanner.take("("):
            found = self.sum()
            scanner.expect(")")
            return found
        if number := scanner.match(_NUMBER):
            return Transform("number", value=float(number.text))
        if (word := self.name()) is None:
            raise scanner.error("expected a name, a number or '(' here")
        if scanner.take("("):
            if word.text != "Q":
                return self.call(word)
            word = self.quoted()
        self.places.setdefault(word.text, word)
        return Transform("column", column=word.text)

    def quoted(self) -> Word:
        """What follows 'Q('."""
        if (found := self.scanner.match("\"[^\"]+\"|'[^']+'")) is None:
            raise self.scanner.error("Q takes a name in quotes")
        self.scanner.expect(")")
        return found._replace(text=found.text[1:-1])

    def call(self, word: Word, *, whole_term: bool = False) -> Transform:
        """What follows the function's opening bracket."""
        scanner, name = self.scanner, function_named(word.text)
        if name is None or (name == "poly" and not whole_term):
            raise scanner.error(f"the functions here are {listed(FUNCTIONS[:-1], most=20)}", word.start, word.end)
        found, degree = self.sum(), 1
        if name == "poly" and scanner.take(","):
            if (order := scanner.match(r"(degree\s*=\s*)?[1-9][0-9]?\b")) is None:
                raise scanner.error("the degree must be a whole number, 1 or more")
            degree = int(order.text.rpartition("=")[2])
            _limits.check(degree, _limits.DEGREE, "powers in poly", "Use a lower degree.")
            name = "raw" if scanner.match(r",\s*raw\s*=\s*(TRUE|True|T)\b") else name
        scanner.expect(")")
        if not found.sources:
            raise scanner.error("this names no column", word.start, scanner.place)
        return Transform(name, (found,), degree)
