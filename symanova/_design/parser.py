"""Read a model formula into an ordered list of terms. Nothing in a formula is run as code.

From the loosest operator to the tightest: `+ -`, `* /`, `%in%`, `:`, `^ **`. Each operator that multiplies terms
lists them by degree, in place, so `A*B + C` is A, B, A:B, C.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from symanova import _limits
from symanova._design.formula import Formula, RandomEffect, Term
from symanova._design.scanner import Scanner, Word
from symanova._design.transforms import Arithmetic, Transform, function_named

_FACTOR_MARKS = ("C", "factor", "as.factor", "Q")
_BEFORE_BAR = r"(?=(?:`[^`]*`|\((?:[^()]|\([^()]*\))*\)|[^`()|])*\|)"
_TOO_MANY = "Leave out high-order interactions, as (A+B+C)^2 does."


class _Marks(NamedTuple):
    inner: frozenset[str] = frozenset()
    """The variables that an explicit nesting operator put inside the others."""
    random: bool = False


_Terms = dict[frozenset[str], _Marks]


def _collect(items: Iterable[tuple[frozenset[str], _Marks]]) -> _Terms:
    terms: _Terms = {}
    for names, marks in items:
        old = terms.get(names)
        terms[names] = marks if old is None else _Marks(old.inner | marks.inner, old.random or marks.random)
        if len(terms) > _limits.TERMS:
            _limits.check(len(terms), _limits.TERMS, "terms in the formula", _TOO_MANY)
    return terms


def _by_degree(*parts: _Terms) -> _Terms:
    return _collect(sorted((item for part in parts for item in part.items()), key=lambda item: len(item[0])))


def _inside(inner: _Terms, outer: _Terms) -> _Terms:
    parents = frozenset[str]().union(*outer)
    marked = frozenset[str]().union(*(marks.inner for marks in outer.values()))
    return _collect(
        (names | parents, _Marks(marked | marks.inner | (names - parents), marks.random))
        for names, marks in inner.items()
    )


class _Parser:
    def __init__(self, text: str, is_column: Callable[[str], bool], columns: Sequence[str]) -> None:
        self.is_column, self.columns, self.intercept = is_column, columns, True
        self.derived, self.forced, self.inside = dict[str, Transform](), list[str](), dict[str, Word]()
        self.left: Term = ()
        self.strata: _Terms = {}
        self.scanner = Scanner(text, "formula")
        self.places: dict[str, Word] = {}
        self.work, self.arithmetic = 0, Arithmetic(self.scanner, self.name, self.inside)
        self.slopes: list[tuple[_Terms, _Terms, bool]] = []

    def response(self) -> Word | None:
        scanner, start = self.scanner, self.scanner.here()
        if scanner.match(r"(?=(?:`[^`]*`|[^`~])*~)") is None or scanner.take("~"):
            return None
        word = self.name()
        if word is None or not scanner.sees("~"):
            scanner.place = start
            found = self.arithmetic.sum()
            word = self.inside[found.column] if found.column else self.derive(start, found)
        if not scanner.take("~"):
            raise scanner.error(
                "the left of '~' must be a column or a function of columns. Put a name with spaces or signs in "
                "`backquotes`"
            )
        self.left = (word.text, *self.inside)
        return word

    def sum(self, until: str = "(?!)") -> _Terms:
        terms: _Terms = {}
        sign = self.scanner.take("+", "-") or "+"
        while sign:
            start = self.scanner.here()
            part = self.product()
            if frozenset() in part:
                self.intercept = (sign == "+") == (self.scanner.text[start : self.scanner.place].strip() != "0")
            if sign == "+":
                terms = _collect([*terms.items(), *part.items()])
            else:
                terms = {names: marks for names, marks in terms.items() if names not in part}
            sign = "" if self.scanner.match(f"(?={until})") else self.scanner.take("+", "-")
        return terms

    def product(self) -> _Terms:
        terms = self.within()
        while sign := self.scanner.take("*", "/"):
            right = self.within()
            new = [right, self.cross(terms, right)] if sign == "*" else [_inside(right, terms)]
            terms = _by_degree(terms, *new)
        return terms

    def within(self) -> _Terms:
        known = set(self.places)
        terms = self.interaction()
        while self.scanner.take("%in%"):
            terms = self.nest(terms, self.interaction(), known)
        return terms

    def interaction(self) -> _Terms:
        terms = self.power()
        while self.scanner.take(":"):
            terms = _by_degree(self.cross(terms, self.power()))
        return terms

    def power(self) -> _Terms:
        terms = base = self.atom()
        if self.scanner.take("^", "**"):
            order = self.scanner.match(r"[1-9][0-9]{0,8}(?![\w.])")
            if order is None:
                raise self.scanner.error("a power must be a whole number, 1 or more")
            for _ in range(min(int(order.text), _limits.ORDER) - 1):
                terms = _by_degree(terms, self.cross(terms, base))
        return terms

    def atom(self) -> _Terms:
        scanner = self.scanner
        if scanner.take("("):
            random = scanner.match(r"1\s*\|\|?") is not None
            if not random and scanner.match(_BEFORE_BAR):
                return self.random_slopes()
            terms = self.bracketed()
            return {names: marks._replace(random=random or marks.random) for names, marks in terms.items()}
        bare = not scanner.sees("`")
        word = self.name()
        if word is None:
            raise scanner.error("expected a name or '(' here")
        if bare and word.text in ("0", "1"):
            return {frozenset(): _Marks()}
        if bare and word.text == "." and self.columns:
            taken = {name.casefold() for name in self.left}
            others = [word._replace(text=name) for name in self.columns if name.casefold() not in taken]
            return _collect(item for other in others for item in self.variable(other).items())
        if bare and not word.text.strip("0123456789."):
            problem = "name each column" if word.text == "." else "put this name in `backquotes`"
            raise scanner.error(problem, word.start, word.end)
        if bare and word.text == "Error" and not self.is_column(word.text) and scanner.take("("):
            if self.strata:
                raise scanner.error("a formula can have only one Error(...)", word.start, word.end)
            self.strata = self.bracketed()
            return {}
        if (
            bare
            and (word.text in _FACTOR_MARKS or function_named(word.text))
            and not self.is_column(word.text)
            and scanner.take("(")
        ):
            return self.variable(
                self.factor(word)
                if word.text in _FACTOR_MARKS
                else self.derive(word.start, self.arithmetic.call(word, whole_term=True))
            )
        known, terms = set(self.places), self.variable(word)
        return self.nest(terms, self.bracketed(commas=True), known) if scanner.take("(") else terms

    def variable(self, word: Word) -> _Terms:
        self.places.setdefault(word.text, word)
        _limits.check(len(self.places), _limits.FACTORS, "variables in the formula", "Use fewer.")
        return {frozenset([word.text]): _Marks()}

    def name(self) -> Word | None:
        """A name, or the longest column that starts here if the first word alone cannot be meant."""
        scanner, start = self.scanner, self.scanner.here()
        word = scanner.name()
        if word is None or scanner.text[start] == "`":
            return word
        for column in sorted((c for c in self.columns if len(c) > len(word.text)), key=len, reverse=True):
            end = start + len(column)
            here = scanner.text[start:end].casefold() == column.casefold() and not re.match(
                r"[\w.]", scanner.text[end:]
            )
            if here and (re.match(r"\s+\w", column[len(word.text) :]) or not self.is_column(word.text)):
                scanner.place = end
                return Word(scanner.text[start:end], start, end)
        return word

    def derive(self, start: int, transform: Transform) -> Word:
        text = self.scanner.text[start : self.scanner.place].strip()
        name = next((name for name, known in self.derived.items() if known == transform), text)
        self.derived[name] = transform
        return Word(name, start, start + len(text))

    def factor(self, mark: Word) -> Word:
        """What follows 'C(' and its like. A coding changes no hypothesis, so it is passed over."""
        scanner = self.scanner
        if mark.text == "Q":
            return self.arithmetic.quoted()
        word = self.arithmetic.quoted() if scanner.match(r"Q\s*\(") else self.name()
        if word is None:
            raise scanner.error("expected the name of a column here")
        scanner.match(r",(?:[^()]|\((?:[^()]|\([^()]*\))*\))*")
        scanner.expect(")")
        self.forced.append(word.text)
        return word

    def random_slopes(self) -> _Terms:
        scanner, start = self.scanner, self.scanner.here()
        bare, intercept = scanner.match(r"(0|-\s*1)\s*\+") is not None, self.intercept
        with scanner.nested():
            terms = self.sum(until=r"(-\s*1|\+\s*0)\s*(?=\|)")
        bare = scanner.match(r"(-\s*1|\+\s*0)") is not None or bare
        correlated, self.intercept = scanner.take("||", "|") == "|", intercept
        groups = self.bracketed()
        if not all(groups) or any(names & group for names in terms for group in groups):
            raise scanner.error(
                "a random slope needs a grouping factor that is not left of the bar", start, scanner.place
            )
        self.slopes.append(({**({} if bare else {frozenset(): _Marks()}), **terms}, groups, correlated))
        return {}

    def bracketed(self, *, commas: bool = False) -> _Terms:
        with self.scanner.nested():
            terms = self.sum()
            while commas and self.scanner.take(","):
                terms = _collect([*terms.items(), *self.sum().items()])
        if self.scanner.sees("|"):
            raise self.scanner.error("write a random term as (1|A) or (x|A), in brackets of its own")
        self.scanner.expect(")")
        return terms

    def nest(self, inner: _Terms, outer: _Terms, known: set[str]) -> _Terms:
        # B(A) names the child first, but the order of variables is A, B.
        parents = set[str]().union(*outer)
        for name in [name for name in self.places if name not in known and name not in parents]:
            self.places[name] = self.places.pop(name)
        return _inside(inner, outer)

    def cross(self, left: _Terms, right: _Terms) -> _Terms:
        self.work += len(left) * len(right)
        _limits.check(self.work, _limits.TERMS**2, "products of terms in the formula", _TOO_MANY)
        return _collect(
            (a | b, _Marks(x.inner | y.inner, x.random or y.random)) for a, x in left.items() for b, y in right.items()
        )


def _with_parents(terms: _Terms) -> _Terms:
    """Give a nested variable its parents wherever it appears: in `A + B(A) + C(B)` the last term is A:B:C."""
    declared: dict[str, frozenset[str]] = {}
    for names, marks in terms.items():
        for name in marks.inner:
            if frozenset([name]) not in terms:
                declared[name] = declared.get(name, names) & names
    for _ in declared:
        terms = _collect((names.union(*(declared.get(n, ()) for n in names)), marks) for names, marks in terms.items())
    return terms


def names_in(text: str) -> list[str]:
    """Whatever in a formula may be a column, before it can be read against the data."""
    text, patterns = Scanner(text, "formula").text, (r"`[^`]+`|[^\s~+*/:^()|,%=-]+", r"[^~+*/:^()|,%=-]+", r"[^~+*:]+")
    return list(
        dict.fromkeys(word.strip("`'\" ") for pattern in patterns for word in re.findall(pattern, text) if word.strip())
    )


def parse_formula(
    text: str, is_column: Callable[[str], bool] = lambda name: True, columns: Sequence[str] = ()
) -> Formula:
    """A name that is a column is never read as anything else. `columns` are those that a dot stands for."""
    parser = _Parser(text, is_column, columns)
    response = parser.response()
    terms = _with_parents({names: marks for names, marks in parser.sum().items() if names})
    if not parser.scanner.at_end():
        raise parser.scanner.error("expected an operator here. Put a name with spaces or signs in `backquotes`")
    variables = tuple(name for name in parser.places if any(name in names for names in terms))
    ordered = {tuple(name for name in variables if name in names): marks for names, marks in terms.items()}
    places = {**({response.text: response} if response else {}), **parser.places}
    places |= {name: word for name, word in parser.inside.items() if name not in places}
    _limits.check(max(map(len, terms), default=0), _limits.ORDER, "variables in one term", _TOO_MANY)
    random = frozenset(term for term, marks in ordered.items() if marks.random)

    def in_order(names: frozenset[str]) -> Term:
        return tuple(name for name in parser.places if name in names)

    slopes = tuple(
        RandomEffect(in_order(group), tuple(map(in_order, effects)), correlated)
        for effects, groups, correlated in parser.slopes
        for group in groups
    )
    text, name = parser.scanner.text, response.text if response else None
    formula = Formula(
        text,
        name,
        variables,
        (*ordered,),
        random,
        places,
        slopes,
        tuple(map(in_order, parser.strata)),
        parser.intercept,
        parser.derived,
        (*parser.forced,),
    )
    if response and response.text in formula.columns:
        raise formula.error("The response is on both sides of the formula. Remove it from the right.", response.text)
    return formula
