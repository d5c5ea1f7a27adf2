"""What the operators of a formula do to sets of terms.

While a formula is read, a term is a set of variables with some marks, and each part of the formula stands for an
ordered set of terms:

    A + B      A, B
    A:B        A:B
    A*B        A, B, A:B
    B %in% A   A:B, with B marked as nested
    A/B        A, and then B %in% A
    (1|A)      A, marked as random

Each operator that multiplies terms lists them by degree, in place, so `A*B + C` is A, B, A:B, C.
"""

from collections.abc import Iterable
from typing import NamedTuple

from symanova import _limits

LOWER_ORDER = "Leave out high-order interactions, as (A+B+C)^2 does."

Variables = frozenset[str]
INTERCEPT: Variables = frozenset()


class Marks(NamedTuple):
    nested: Variables = frozenset()
    """The variables that an explicit nesting operator put inside the others."""
    random: bool = False

    def merged(self, other: "Marks") -> "Marks":
        return Marks(self.nested | other.nested, self.random or other.random)


TermSet = dict[Variables, Marks]


def collect(items: Iterable[tuple[Variables, Marks]]) -> TermSet:
    """A term that comes twice keeps its first place, and gets the marks of both."""
    terms: TermSet = {}
    for term, marks in items:
        terms[term] = terms[term].merged(marks) if term in terms else marks
        _limits.check(len(terms), _limits.TERMS, "terms in the formula", LOWER_ORDER)
    return terms


def added(left: TermSet, right: TermSet) -> TermSet:
    return collect([*left.items(), *right.items()])


def by_degree(*parts: TermSet) -> TermSet:
    """All their terms, those of fewer variables first."""
    items = [item for part in parts for item in part.items()]
    return collect(sorted(items, key=lambda item: len(item[0])))


def crossed(left: TermSet, right: TermSet) -> TermSet:
    """Each term on the left joined with each on the right."""
    return collect(
        (first | second, first_marks.merged(second_marks))
        for first, first_marks in left.items()
        for second, second_marks in right.items()
    )


def inside(inner: TermSet, outer: TermSet) -> TermSet:
    """Each inner term, nested in all the variables of the outer ones."""
    parents = frozenset[str]().union(*outer)
    nested_parents = frozenset[str]().union(*(marks.nested for marks in outer.values()))
    return collect(
        (term | parents, Marks(nested_parents | marks.nested | (term - parents), marks.random))
        for term, marks in inner.items()
    )


def with_parents(terms: TermSet) -> TermSet:
    """Give a nested variable its parents wherever it appears: in `A + B(A) + C(B)` the last term is A:B:C."""
    # A variable's parents are those that go with it in every term that nests it. One with a main effect has none.
    company: dict[str, Variables] = {}
    for term, marks in terms.items():
        for name in marks.nested:
            if frozenset([name]) not in terms:
                company[name] = company.get(name, term) & term

    def widened(term: Variables) -> Variables:
        return term.union(*(company.get(name, ()) for name in term))

    # Each pass adds one generation, and there are no more generations than nested variables.
    for _ in company:
        terms = collect((widened(term), marks) for term, marks in terms.items())
    return terms
