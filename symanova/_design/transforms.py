"""Arithmetic on columns, read into a small tree. It is never run as code.

From the loosest operator to the tightest: `+ -`, `* /`, a leading minus, `^ **`. So `-x^2` is 0 - (x^2).
"""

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
    """A node of the tree.

    Attributes:
        kind: An operator, a function, 'column' or 'number'. 'raw' is poly with raw = TRUE.
        value: The number, or the degree of a polynomial. For other functions it is 1.
    """

    kind: str
    parts: tuple["Transform", ...] = ()
    value: float = 0.0
    column: str = ""

    @property
    def sources(self) -> tuple[str, ...]:
        """The columns that it is made from."""
        if self.column:
            return (self.column,)
        return tuple(dict.fromkeys(column for part in self.parts for column in part.sources))


def function_named(word: str) -> str | None:
    """The function that a word names, in R's spelling, NumPy's or patsy's."""
    name = word.removeprefix("np.").removeprefix("numpy.")
    return name if name in FUNCTIONS else _SPELLINGS.get(name)


class Arithmetic:
    """`name` reads a name. `places` gains the first mention of each column."""

    def __init__(self, scanner: Scanner, name: Callable[[], Word | None], places: dict[str, Word]) -> None:
        self.scanner = scanner
        self.name = name
        self.places = places
        self._size = 0

    def sum(self) -> Transform:
        tree = self._product()
        while sign := self.scanner.take("+", "-"):
            tree = Transform(sign, (tree, self._product()))
        return tree

    def _product(self) -> Transform:
        tree = self._power()
        while sign := self.scanner.take("*", "/"):
            tree = Transform(sign, (tree, self._power()))
        return tree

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
            tree = self.sum()
            scanner.expect(")")
            return tree
        if number := scanner.match(_NUMBER):
            return Transform("number", value=float(number.text))
        word = self.name()
        if word is None:
            raise scanner.error("expected a name, a number or '(' here")
        if scanner.take("("):
            if word.text != "Q":
                return self.call(word)
            word = self.quoted()
        self.places.setdefault(word.text, word)
        return Transform("column", column=word.text)

    def quoted(self) -> Word:
        """What follows 'Q('."""
        word = self.scanner.match("\"[^\"]+\"|'[^']+'")
        if word is None:
            raise self.scanner.error("Q takes a name in quotes")
        self.scanner.expect(")")
        return word._replace(text=word.text[1:-1])

    def call(self, word: Word, *, whole_term: bool = False) -> Transform:
        """What follows the function's opening bracket. poly makes several columns, so it must be a `whole_term`."""
        scanner = self.scanner
        function = function_named(word.text)
        if function is None or (function == "poly" and not whole_term):
            others = [name for name in FUNCTIONS if name != "poly"]
            raise scanner.error(f"the functions here are {listed(others, most=len(FUNCTIONS))}", word.start, word.end)
        argument = self.sum()
        degree = 1
        if function == "poly" and scanner.take(","):
            degree = self._degree()
            if scanner.match(r",\s*raw\s*=\s*(TRUE|True|T)\b"):
                function = "raw"
        scanner.expect(")")
        if not argument.sources:
            raise scanner.error("this names no column", word.start, scanner.place)
        return Transform(function, (argument,), degree)

    def _degree(self) -> int:
        word = self.scanner.match(r"(degree\s*=\s*)?[1-9][0-9]?\b")
        if word is None:
            raise self.scanner.error("the degree must be a whole number, 1 or more")
        degree = int(word.text.split("=")[-1])
        _limits.check(degree, _limits.DEGREE, "powers in poly", "Use a lower degree.")
        return degree
