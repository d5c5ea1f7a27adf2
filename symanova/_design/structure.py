"""Which factors lie within which, and which terms contain which: all that is known before any level is named."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import networkx as nx

from symanova import _limits
from symanova._design.formula import Formula, Term
from symanova._design.parser import parse_formula
from symanova._errors import SymanovaError
from symanova._text import quoted, suggestion

MEAN: Term = ()


def contains(big: Term, small: Term) -> bool:
    """Whether `small` is `big` or lies under it."""
    return set(big).issuperset(small)


def maximal(terms: Iterable[Term]) -> tuple[Term, ...]:
    """The terms that no other contains. They span what all of them span."""
    unique = list(dict.fromkeys(terms))
    tops: dict[Term, set[str]] = {}
    for term in sorted(unique, key=len, reverse=True):
        if not any(top.issuperset(term) for top in tops.values()):
            tops[term] = set(term)
    return tuple(term for term in unique if term in tops)


def minimal(terms: Sequence[Term]) -> tuple[Term, ...]:
    return tuple(t for t in terms if not any(len(u) < len(t) and contains(t, u) for u in terms))


def meet(first: Term, second: Term) -> Term:
    return tuple(name for name in first if name in second)


def without(first: Term, second: Iterable[str]) -> Term:
    left_out = set(second)
    return tuple(name for name in first if name not in left_out)


@dataclass(frozen=True)
class Structure:
    factors: tuple[str, ...]
    terms: tuple[Term, ...]
    random_terms: frozenset[Term] = frozenset()
    """Terms that are random by themselves, as (1|A) makes them."""
    random_under: tuple[Term, ...] = ()
    """Terms that make random every term that contains them."""

    @classmethod
    def of(cls, formula: Formula, random: Sequence[str] = ()) -> "Structure":
        """The structure of a formula in which every term that contains one of `random` is random."""
        plain = cls(formula.variables, formula.terms)
        named = [(name,) if name in plain.factors else plain.find(name) for name in random]
        return cls(plain.factors, plain.terms, formula.random, tuple(named))

    @cached_property
    def random(self) -> tuple[Term, ...]:
        return tuple(t for t in self.terms if t in self.random_terms or any(contains(t, u) for u in self.random_under))

    @cached_property
    def nesting(self) -> nx.DiGraph:
        """An edge from each factor to those nested in it: the ones that never appear without it."""
        company = {f: set(self.factors).intersection(*(t for t in self.terms if f in t)) for f in self.factors}
        graph = nx.DiGraph()
        graph.add_nodes_from(self.factors)
        graph.add_edges_from((p, f) for f in self.factors for p in company[f] if f not in company[p])
        return graph

    @cached_property
    def containment(self) -> nx.DiGraph:
        """An edge from each term, the mean included, to every term that contains it."""
        graph = nx.DiGraph()
        graph.add_nodes_from((MEAN, *self.terms))
        graph.add_edges_from([(t, u) for t in graph for u in self.terms if len(u) > len(t) and contains(u, t)])
        return graph

    @cached_property
    def outside_in(self) -> tuple[str, ...]:
        """The factors, each after its parents."""
        return tuple(nx.lexicographical_topological_sort(self.nesting, key=self.factors.index))

    def join(self, *terms: Iterable[str]) -> Term:
        names = set[str]().union(*terms)
        return tuple(name for name in self.factors if name in names)

    @cached_property
    def _parents(self) -> dict[str, Term]:
        return {factor: self.join(self.nesting.predecessors(factor)) for factor in self.factors}

    def parents(self, factor: str) -> Term:
        return self._parents[factor]

    def own(self, factor: str) -> Term:
        """The smallest term that has `factor` in it."""
        return self.join([factor], self.parents(factor))

    def live(self, term: Term) -> Term:
        """The factors of a term that are not there merely as another's parent."""
        return without(term, (p for f in term for p in self.parents(f)))

    def above(self, term: Term) -> tuple[Term, ...]:
        """The model's terms that contain `term`."""
        return tuple(self.containment.successors(term))

    @cached_property
    def sampled(self) -> Term:
        """The factors that are in no fixed term."""
        return without(self.factors, (f for term in self.terms if term not in self.random for f in term))

    def tiers(self, term: Term) -> tuple[tuple[Term, ...], tuple[Term, ...]]:
        """The terms above `term` that set its Type III weights, and those that only share them out.

        How many random subjects a fixed group happens to have must not change the group's weight.
        """
        nested = [f for f in self.sampled if term not in self.random and without(self.parents(f), self.sampled)]
        later = tuple(t for t in self.above(term) if meet(t, tuple(nested)))
        return tuple(t for t in self.above(term) if t not in later), later

    def apart(self, term: Term) -> tuple[Term, ...]:
        """The mean and the other terms that do not contain `term`: what Type II adjusts for."""
        return tuple(t for t in (MEAN, *self.terms) if not contains(t, term))

    def spans(self, terms: Iterable[Term]) -> bool:
        """Whether `terms` say all that the model says."""
        tops = maximal(terms)
        return all(any(contains(top, term) for top in tops) for term in (MEAN, *self.terms))

    @cached_property
    def _strata(self) -> dict[Term, list[Term]]:
        return {}

    def _pieces(self, term: Term) -> list[Term]:
        if term not in self._strata:
            _limits.check(
                len(term), _limits.ORDER, "factors to cross in symbols", "Give the design counts, or use anova."
            )
            found = [
                self.join(chain, *map(self.parents, chain))
                for chain in nx.antichains(self.nesting.subgraph(term).copy())
            ]
            self._strata[term] = sorted(found, key=lambda own: (len(own), [self.factors.index(f) for f in own]))
        return self._strata[term]

    def strata(self, term: Term, given: Iterable[Term]) -> list[Term]:
        """The orthogonal pieces that `term` adds to `given` when no cell is empty.

        There is a piece for each antichain of the nesting DAG. Its df is the product of the numbers of levels of
        its factors, less one for each that is live. A term of a hierarchical model adds just the piece of its name.
        """
        whole, tops = set(term), [set(top) for top in maximal(given)]
        return [s for s in self._pieces(term) if whole.issuperset(s) and not any(top.issuperset(s) for top in tops)]

    def apart_from(self, covariates: Term, terms: Iterable[Term] | None = None) -> "Structure":
        """The structure of the factors alone, in all the terms or some."""
        parts = [without(term, covariates) for term in (self.terms if terms is None else terms)]
        return Structure(self.join(*parts), tuple(filter(None, dict.fromkeys(parts))))

    def nested(self, parents: Mapping[str, Term]) -> "Structure":
        """The same model with each key of `parents` nested in its value."""

        def closed(term: Term) -> Term:
            wider = self.join(term, *(parents.get(f, ()) + self.parents(f) for f in term))
            return term if wider == term else closed(wider)

        terms = tuple(dict.fromkeys(map(closed, self.terms)))
        return Structure(self.factors, terms, frozenset(map(closed, self.random_terms)), self.random_under)

    def name(self, term: Term) -> str:
        """A:B for a crossed term, B(A) for a nested one."""
        if term == ("Residual",) and term in self.random:
            return "Residual (factor)"  # Among variances and mean squares, the plain name is the error's.
        live = self.live(term)
        inner, outer = ":".join(live), ":".join(without(term, live))
        return f"{inner}({outer})" if outer else inner or "Mean"

    def find(self, written: str | Sequence[str]) -> Term:
        """The term that a user means by 'A:B', 'B(A)', 'B', '1' or a list of factors."""
        by_name = {self.name(term): term for term in self.terms}
        if isinstance(written, str) and written in by_name:
            return by_name[written]
        if not isinstance(written, str | list | tuple):
            raise SymanovaError(f"A term is named by text such as 'A:B', not by {type(written).__name__}.")
        names = self._names_in(written) if isinstance(written, str) else [str(name) for name in written]
        if set(names) <= set(self.factors):
            term = self.join(names, *map(self.parents, names))
            if term in self.containment:
                return term
        shown = written if isinstance(written, str) else ":".join(names)
        raise SymanovaError(f"The model has no term {quoted(shown)}. {suggestion(shown, list(by_name), 'terms')}")

    def _names_in(self, written: str) -> Sequence[str]:
        if set(written.split(":")) <= set(self.factors):
            return written.split(":")
        if written.strip().casefold() in ("1", "mean", "mu", "μ", "intercept"):
            return MEAN
        terms = parse_formula(written).terms
        return terms[0] if len(terms) == 1 else [written]
