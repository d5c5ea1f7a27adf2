"""Textbook notation for a structure: an index and a number of levels for each factor, a letter for each effect.

In A*B the indices i and j run to a and b, and the model is mu_ij = mu + alpha_i + beta_j + gamma_ij. In A/B the
index j runs to b_i, if the nesting may be ragged. A dot takes the place of an index that was summed over, as in n_i.,
and primes tell a second level of a factor from the first, as in mu_i'j.
"""

from collections.abc import Container, Iterable, Mapping, Sequence
from copy import copy
from types import MappingProxyType

import sympy as sp

from symanova._derivation.algebra.statements import Statement, equal
from symanova._derivation.algebra.symbols import DOT, Mean, indexed
from symanova._design.formula import Term
from symanova._design.layout import Layout
from symanova._design.structure import MEAN, Structure, without

GREEK = ("alpha", "beta", "gamma", "delta", "zeta", "eta", "kappa", "xi", "rho", "tau", "psi", "omega")
Primes = Mapping[str, int]
"""How many primes the index of each factor has."""
PLAIN: Primes = MappingProxyType({})

_LEVEL_LETTERS = "abcdefghoxzABCEGHJMOPRVXZ"
_INDEX_LETTERS = "ijklmpqrstuvIJKLMPQRSTUV"
_ROUNDS = 7
"""Enough for the shortest alphabet, GREEK, to name all the factors that a formula may have."""


def _assign(factors: Term, letters: Sequence[str], taken: Container[str] = ()) -> dict[str, str]:
    """A letter for each factor. When they run out, they come round again with numbers."""
    suffixes = ["", *map(str, range(1, _ROUNDS))]
    names = [letter + suffix for suffix in suffixes for letter in letters]
    return dict(zip(factors, (name for name in names if name not in taken), strict=False))


class Notation:
    """`levels` fixes some numbers of levels. With `ragged`, a nested factor's number depends on its parents.

    No letter is chosen that `levels` or `taken` uses, even as a subscript: n_i would be read as having an index.
    """

    def __init__(
        self,
        structure: Structure,
        levels: Mapping[str, sp.Expr] = PLAIN,
        *,
        ragged: bool = True,
        taken: Iterable[sp.Expr] = (),
        meanings: Mapping[sp.Symbol, str] = MappingProxyType({}),
    ) -> None:
        self.structure = structure
        self.meanings = dict(meanings)
        """For the legend: what further symbols of a named layout stand for, in words that follow each."""
        self.levels = {factor: sp.S(size) for factor, size in levels.items()}
        taken_names = {str(name) for name in (*self.levels.values(), *taken)}
        taken_names |= {name.partition("_")[2] for name in taken_names}
        self._taken_names = taken_names
        self._level_letters = _assign(structure.factors, _LEVEL_LETTERS, taken_names)
        self._index_letters = _assign(structure.factors, _INDEX_LETTERS, taken_names)
        self.ragged = {f for f in structure.factors if ragged and structure.parents(f) and f not in levels}
        """The factors whose number of levels has indices."""
        self._effects = self._name_effects()

    @classmethod
    def of(cls, layout: Layout, taken: Iterable[sp.Expr] = ()) -> "Notation":
        """With the number of levels of each factor that has the same number in every class of its parents."""
        levels = {}
        for factor, by_parents in layout.children.items():
            if len({len(labels) for labels in by_parents.values()}) == 1:
                levels[factor] = layout.breadth[factor]
        return cls(layout.structure, levels, taken=taken)

    def _name_effects(self) -> dict[Term, str]:
        structure = self.structure
        letter = _assign(structure.factors, GREEK, self._taken_names)
        names = {term: ".".join(letter[f] for f in structure.live(term)) for term in structure.terms}
        if len(structure.factors) == 2 and "gamma" not in (*letter.values(), *self._taken_names):
            # Searle's name for the interaction. With more factors, gamma is the third one's.
            names = {term: "gamma" if "." in name else name for term, name in names.items()}
        return {MEAN: "mu", **names}

    def of_part(self, structure: Structure) -> "Notation":
        """For some of the factors, with the same letters."""
        part = copy(self)
        part.structure = structure
        part.ragged = self.ragged & set(structure.factors)
        return part

    def spare(self, letters: str) -> str:
        """For an abbreviation: the first of `letters` that is no index, number of levels or symbol of the user's."""
        of_levels = [letter for factor, letter in self._level_letters.items() if factor not in self.levels]
        in_use = {*self._taken_names, *of_levels, *self._index_letters.values()}
        return next((letter for letter in letters if letter not in in_use), f"{letters[0]}_tilde")

    def index(self, factor: str, primes: Primes = PLAIN) -> sp.Symbol:
        return sp.Symbol(self._index_letters[factor] + "'" * primes.get(factor, 0))

    def indices(self, factors: Iterable[str], primes: Primes = PLAIN) -> tuple[sp.Symbol, ...]:
        return tuple(self.index(factor, primes) for factor in factors)

    def bound(self, factor: str, primes: Primes = PLAIN) -> sp.Expr:
        """The factor's number of levels."""
        if factor in self.levels:
            return self.levels[factor]
        depends_on = self.structure.parents(factor) if factor in self.ragged else MEAN
        return self.at(self._level_letters[factor], depends_on, primes)

    def at(self, base: str, term: Term, primes: Primes = PLAIN) -> sp.Expr:
        """A letter with the indices of a term."""
        return indexed(base, *self.indices(term, primes))

    def cell(self, base: str, primes: Primes = PLAIN) -> sp.Expr:
        """A letter with all the indices."""
        return self.at(base, self.structure.factors, primes)

    def dotted(self, base: str, kept: Term, primes: Primes = PLAIN, of: Term | None = None) -> sp.Expr:
        """n_i., with a dot for each factor that is not kept. The factors are those `of` a term, or by default all."""
        factors = self.structure.factors if of is None else of
        return indexed(base, *(self.index(f, primes) if f in kept else DOT for f in factors))

    def effect_name(self, term: Term) -> str:
        return self._effects[term]

    def effect(self, term: Term, primes: Primes = PLAIN, mark: str = "") -> sp.Expr:
        """`mark` is a decoration, such as "_hat"."""
        return self.at(self._effects[term] + mark, term, primes)

    def model(self) -> Statement:
        effects = sp.Add(*map(self.effect, (MEAN, *self.structure.terms)))
        return equal(self.cell("mu") if self.structure.factors else Mean(sp.Symbol("y")), effects)

    def _inside_out(self, factors: Iterable[str]) -> list[str]:
        """Each factor before its parents. That is the order of a Sum's limits, since b_i needs a value of i."""
        chosen = set(factors)
        return [factor for factor in reversed(self.structure.outside_in) if factor in chosen]

    def total(self, body: sp.Expr, factors: Iterable[str], primes: Primes = PLAIN) -> sp.Expr:
        """The sum of `body` over the indices of `factors`."""
        limits = [(self.index(f, primes), 1, self.bound(f, primes)) for f in self._inside_out(factors)]
        return sp.Sum(body, *limits) if limits else body

    def other_factors(self, term: Term) -> Term:
        """The factors that are not in `term`."""
        return without(self.structure.factors, term)

    def count(self, factors: Term, primes: Primes = PLAIN, less_one: Term = MEAN) -> sp.Expr:
        """The number of combinations of `factors`, with one level fewer of each of `less_one`."""
        result = sp.S.One
        for factor in self._inside_out(factors):
            constant, varying = result.as_independent(self.index(factor, primes), as_Add=False)
            if varying != 1:
                # The numbers of nested levels differ from one level of this factor to the next.
                result = constant * self.total(varying, [factor], primes)
            elif factor in less_one:
                result = constant * (self.bound(factor, primes) - 1)
            else:
                result = constant * self.bound(factor, primes)
        return result

    def residual_df(self, replicates: sp.Expr) -> sp.Expr:
        """Those within cells, and those of the strata that the model leaves out."""
        structure = self.structure
        unexplained = structure.strata(structure.factors, (MEAN, *structure.terms))
        within = (replicates - 1) * self.count(structure.factors)
        return sp.factor(within + self.df(unexplained)) if unexplained else within

    def df(self, strata: Sequence[Term]) -> sp.Expr:
        """Of some strata together, factored where that is possible."""
        sizes = [self.count(stratum, less_one=self.structure.live(stratum)) for stratum in strata]
        total = sp.Add(*sizes)
        if len(sizes) < 2 or self.ragged or total.is_number:
            return total
        # Expanding a thousand such products takes SymPy a minute, and a polynomial ring a moment.
        ring, *_ = sp.ring(sorted(total.free_symbols, key=str), sp.ZZ)
        return sp.factor(ring(total).as_expr())
