"""A model formula, once it has been read."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from symanova._design.scanner import Word, underlined
from symanova._design.transforms import Transform
from symanova._errors import SymanovaError
from symanova._notes import Advice

Term = tuple[str, ...]
"""A term's variables, parents included, in the formula's order. The empty term is the grand mean."""


@dataclass(frozen=True)
class RandomEffect:
    """Each class of `group` has its own coefficient for each of `terms`. The empty term is the intercept."""

    group: Term
    terms: tuple[Term, ...] = ((),)
    correlated: bool = True


@dataclass(frozen=True)
class Formula:
    text: str
    response: str | None
    variables: tuple[str, ...]
    terms: tuple[Term, ...]
    random: frozenset[Term]
    places: dict[str, Word] = field(compare=False)

    slopes: tuple[RandomEffect, ...] = ()
    strata: tuple[Term, ...] = ()
    """The terms inside Error(...), the subject first."""
    intercept: bool = True
    derived: Mapping[str, Transform] = field(default_factory=dict, compare=False)
    """The variables that are worked out from columns."""
    forced: Term = ()
    """The variables that C(...) makes factors."""
    written: Mapping[str, Term] = field(default_factory=dict, compare=False)
    """For a covariate that is a product, or one column of a polynomial, the variables as the user wrote them."""

    def sources(self, names: Iterable[str]) -> Term:
        """The columns of the data that some variables need."""
        return tuple(
            dict.fromkeys(
                c for n in names for c in (self.sources(self.derived[n].sources) if n in self.derived else [n])
            )
        )

    def as_written(self, term: Term) -> Term:
        names = {name for part in term for name in self.written.get(part, [part])}
        return tuple(name for name in self.places if name in names) if self.written else term

    @property
    def columns(self) -> tuple[str, ...]:
        """The variables, and those that only random slopes name."""
        more = (name for effect in self.slopes for term in (*effect.terms, effect.group) for name in term)
        return tuple(dict.fromkeys([*self.variables, *more, *(name for term in self.strata for name in term)]))

    def error(self, message: str, variable: str, advice: Iterable[Advice] = ()) -> SymanovaError:
        """An error that underlines the first mention of `variable`."""
        place = self.places[variable]
        return underlined(message, self.text, place.start, place.end, advice)
