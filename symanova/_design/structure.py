"""Which factors lie within which, and which terms contain which: all that is known before any level is named.

Nesting is read from the terms alone: a factor is nested in another if it never appears without it, while the other
does appear without it. In `A + A:B + C + A:C`, B is nested in A, and A is B's parent. The term A:B is then printed as
B(A), and B is its live factor, the one whose levels it compares. A and C are crossed, and both are live in A:C.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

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


def _strictly_contains(big: Term, small: Term) -> bool:
    return len(big) > len(small) and contains(big, small)


def maximal(terms: Iterable[Term]) -> tuple[Term, ...]:
    """The terms that no other contains. They span what all of them span."""
    unique = list(dict.fromkeys(terms))
    tops: dict[Term, set[str]] = {}
    for term in sorted(unique, key=len, reverse=True):
        if not any(top.issuperset(term) for top in tops.values()):
            tops[term] = set(term)
    return tuple(term for term in unique if term in tops)


def minimal(terms: Sequence[Term]) -> tuple[Term, ...]:
    """The terms that contain no other."""
    return tuple(term for term in terms if not any(_strictly_contains(term, other) for other in terms))


def meet(first: Term, second: Term) -> Term:
    """The variables in both, in the order of the first."""
    return tuple(name for name in first if name in second)


def without(first: Term, second: Iterable[str]) -> Term:
    left_out = set(second)
    return tuple(name for name in first if name not in left_out)


class Tiers(NamedTuple):
    """The terms above another, by their part in its Type III weights."""

    setting: tuple[Term, ...]
    sharing: tuple[Term, ...]


@dataclass(frozen=True)
class Structure:
    factors: tuple[str, ...]
    terms: tuple[Term, ...]
    random_terms: frozenset[Term] = frozenset()
    """Terms that are random by themselves, as (1|A) makes them."""
    random_under: tuple[Term, ...] = ()
    """Terms that make random every term that contains them."""
    carried: frozenset[tuple[Term, Term]] = frozenset()
    """Pairs of a term and a random term that contains it in the layout, though not in its name."""

    @classmethod
    def of(cls, formula: Formula, random: Sequence[str] = ()) -> "Structure":
        """The structure of a formula in which every term that contains one of `random` is random."""
        plain = cls(formula.variables, formula.terms)
        named = [(name,) if name in plain.factors else plain.find(name) for name in random]
        return cls(plain.factors, plain.terms, formula.random, tuple(named))

    @cached_property
    def random(self) -> tuple[Term, ...]:
        """All the random terms, in the model's order."""
        return tuple(
            term
            for term in self.terms
            if term in self.random_terms or any(contains(term, named) for named in self.random_under)
        )

    @cached_property
    def fixed(self) -> tuple[Term, ...]:
        return tuple(term for term in self.terms if term not in self.random)

    @cached_property
    def nesting(self) -> nx.DiGraph:
        """An edge from each factor to those nested in it: the ones that never appear without it."""
        always_with = {
            factor: set(self.factors).intersection(*(term for term in self.terms if factor in term))
            for factor in self.factors
        }
        graph = nx.DiGraph()
        graph.add_nodes_from(self.factors)
        for factor in self.factors:
            # Two factors that only appear together, as in A:B alone, are crossed.
            parents = [other for other in always_with[factor] if factor not in always_with[other]]
            graph.add_edges_from((parent, factor) for parent in parents)
        return graph

    @cached_property
    def containment(self) -> nx.DiGraph:
        """An edge from each term, the mean included, to every term that contains it."""
        graph = nx.DiGraph()
        graph.add_nodes_from((MEAN, *self.terms))
        for small in (MEAN, *self.terms):
            graph.add_edges_from((small, big) for big in self.terms if _strictly_contains(big, small))
            graph.add_edges_from((small, big) for big in self.carriers(small))
        return graph

    def carriers(self, term: Term) -> tuple[Term, ...]:
        """The random terms that contain `term` only in the layout."""
        return tuple(other for other in self.terms if (term, other) in self.carried) if self.carried else ()

    @cached_property
    def outside_in(self) -> tuple[str, ...]:
        """The factors, each after its parents."""
        return tuple(nx.lexicographical_topological_sort(self.nesting, key=self.factors.index))

    def join(self, *terms: Iterable[str]) -> Term:
        """The factors in any of the terms, in the model's order."""
        names = set[str]().union(*terms)
        return tuple(name for name in self.factors if name in names)

    @cached_property
    def _parents(self) -> dict[str, Term]:
        return {factor: self.join(self.nesting.predecessors(factor)) for factor in self.factors}

    def parents(self, factor: str) -> Term:
        """All the factors that it is nested in, their own parents included."""
        return self._parents[factor]

    def with_parents(self, factors: Sequence[str]) -> Term:
        """The smallest term that has all these factors in it."""
        return self.join(factors, *map(self.parents, factors))

    def own(self, factor: str) -> Term:
        """The smallest term that has `factor` in it."""
        return self.with_parents([factor])

    def live(self, term: Term) -> Term:
        """The factors of a term that are not there merely as another's parent."""
        return without(term, (parent for factor in term for parent in self.parents(factor)))

    def above(self, term: Term) -> tuple[Term, ...]:
        """The model's terms that contain `term`."""
        return tuple(self.containment.successors(term))

    @cached_property
    def sampled(self) -> Term:
        """The factors that are in no fixed term."""
        return without(self.factors, self.join(*self.fixed))

    def tiers(self, term: Term) -> Tiers:
        """The terms above `term` that set its Type III weights, and those that only share them out.

        How many random subjects a fixed group happens to have must not change the group's weight.
        """
        above = self.above(term)
        if term in self.random:
            return Tiers(above, ())
        in_fixed_groups = tuple(factor for factor in self.sampled if without(self.parents(factor), self.sampled))
        sharing = tuple(other for other in above if meet(other, in_fixed_groups) or (term, other) in self.carried)
        return Tiers(tuple(other for other in above if other not in sharing), sharing)

    def apart(self, term: Term) -> tuple[Term, ...]:
        """The mean and the other terms that do not contain `term`: what Type II adjusts for."""
        carriers = self.carriers(term)
        return tuple(other for other in (MEAN, *self.terms) if not contains(other, term) and other not in carriers)

    @cached_property
    def in_sequence(self) -> tuple[Term, ...]:
        """The order of Type I: as written, but what a random term contains is brought before it, with its margins."""
        order = [MEAN]
        for term in self.terms:
            held = self.containment.pred[term] if term in self.random else ()
            early = [other for other in self.terms if any(contains(inner, other) for inner in held)]
            # Among those too a term follows the ones that it contains, which have fewer terms under them.
            order += [*sorted(early, key=lambda other: len(nx.ancestors(self.containment, other))), term]
        return tuple(dict.fromkeys(order))

    def spans(self, terms: Iterable[Term]) -> bool:
        """Whether `terms` say all that the model says."""
        tops = maximal(terms)
        return all(any(contains(top, term) for top in tops) for term in (MEAN, *self.terms))

    @cached_property
    def _strata_by_term(self) -> dict[Term, list[Term]]:
        return {}

    def _all_strata(self, term: Term) -> list[Term]:
        """By degree, and then in the order of the factors. They are kept, since k crossed factors have 2^k."""
        if term not in self._strata_by_term:
            _limits.check(
                len(term), _limits.ORDER, "factors to cross in symbols", "Give the design counts, or use anova."
            )
            antichains = nx.antichains(self.nesting.subgraph(term).copy())
            strata = [self.with_parents(live) for live in antichains]
            strata.sort(key=lambda stratum: (len(stratum), [self.factors.index(factor) for factor in stratum]))
            self._strata_by_term[term] = strata
        return self._strata_by_term[term]

    def strata(self, term: Term, given: Iterable[Term]) -> list[Term]:
        """The orthogonal pieces that `term` adds to `given` when no cell is empty.

        There is a piece for each antichain of the nesting DAG. Its df is the product of the numbers of levels of
        its factors, less one for each that is live. A term of a hierarchical model adds just the piece of its name.
        """
        factors = set(term)
        tops = [set(top) for top in maximal(given)]
        return [
            stratum
            for stratum in self._all_strata(term)
            if factors.issuperset(stratum) and not any(top.issuperset(stratum) for top in tops)
        ]

    def apart_from(self, covariates: Term, terms: Iterable[Term] | None = None) -> "Structure":
        """The structure of the factors alone, in all the terms or some."""
        parts = [without(term, covariates) for term in (self.terms if terms is None else terms)]
        return Structure(self.join(*parts), tuple(part for part in dict.fromkeys(parts) if part != MEAN))

    def nested(self, parents: Mapping[str, Term]) -> "Structure":
        """The same model with each key of `parents` nested in its value."""

        def with_ancestors(term: Term) -> Term:
            wider = self.join(term, *(parents.get(factor, ()) + self.parents(factor) for factor in term))
            return term if wider == term else with_ancestors(wider)

        terms = tuple(dict.fromkeys(map(with_ancestors, self.terms)))
        return Structure(self.factors, terms, frozenset(map(with_ancestors, self.random_terms)), self.random_under)

    def name(self, term: Term) -> str:
        """A:B for a crossed term, B(A) for a nested one."""
        if term == ("Residual",) and term in self.random:
            return "Residual (factor)"  # Among variances and mean squares, the plain name is the error's.
        live = self.live(term)
        inner = ":".join(live)
        outer = ":".join(without(term, live))
        if outer:
            return f"{inner}({outer})"
        return inner or "Mean"

    def find(self, written: str | Sequence[str]) -> Term:
        """The term that a user means by 'A:B', 'B(A)', 'B', '1' or a list of factors."""
        by_name = {self.name(term): term for term in self.terms}
        if isinstance(written, str) and written in by_name:
            return by_name[written]
        if not isinstance(written, str | list | tuple):
            raise SymanovaError(f"A term is named by text such as 'A:B', not by {type(written).__name__}.")
        names = self._names_in(written) if isinstance(written, str) else [str(name) for name in written]
        if set(names) <= set(self.factors):
            term = self.with_parents(names)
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
