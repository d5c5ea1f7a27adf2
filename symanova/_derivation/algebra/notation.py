"""Textbook notation for a structure: an index and a number of levels for each factor, a letter for each effect."""

from collections.abc import Container, Iterable, Mapping, Sequence
from types import MappingProxyType

import sympy as sp

from symanova._derivation.algebra.statements import Statement, equal
from symanova._derivation.algebra.symbols import DOT, Mean, indexed
from symanova._design.formula import Term
from symanova._design.layout import Layout
from symanova._design.structure import MEAN, Structure, without

GREEK = ("alpha", "beta", "gamma", "delta", "zeta", "eta", "kappa", "xi", "rho", "tau", "psi", "omega")
Primes = Mapping[str, int]
PLAIN: Primes = MappingProxyType({})


def _letters(letters: Sequence[str], taken: Container[object]) -> list[str]:
    """When they run out, they come round again with numbers."""
    return [name for k in range(7) for letter in letters if (name := f"{letter}{k or ''}") not in taken]


class Notation:
    """`levels` fixes some numbers of levels. With `ragged`, a nested factor's number depends on its parents.

    No letter is chosen that `levels` or `taken` uses.
    """

    def __init__(
        self,
        structure: Structure,
        levels: Mapping[str, sp.Expr] = PLAIN,
        *,
        ragged: bool = True,
        taken: Iterable[sp.Expr] = (),
    ) -> None:
        self.structure = structure
        self.levels = {factor: sp.S(size) for factor, size in levels.items()}
        taken = {str(name) for name in (*self.levels.values(), *taken)}
        spare = _letters("abcdefghoxzABCEGHJMOPRVXZ", taken)
        self._letters = dict(zip(structure.factors, spare, strict=False))
        self._indices = dict(zip(structure.factors, _letters("ijklmpqrstuvIJKLMPQRSTUV", taken), strict=False))
        self.ragged = {f for f in structure.factors if ragged and structure.parents(f) and f not in levels}
        self._effects = self._name_effects()

    @classmethod
    def of(cls, layout: Layout) -> "Notation":
        even = [f for f, within in layout.children.items() if len(set(map(len, within.values()))) == 1]
        return cls(layout.structure, {factor: layout.breadth[factor] for factor in even})

    def _name_effects(self) -> dict[Term, str]:
        structure = self.structure
        letter = dict(zip(structure.factors, _letters(GREEK, ()), strict=False))
        names = {term: ".".join(letter[f] for f in structure.live(term)) for term in structure.terms}
        if len(structure.factors) == 2:
            names = {term: "gamma" if "." in name else name for term, name in names.items()}
        return {MEAN: "mu", **names}

    def index(self, factor: str, primes: Primes = PLAIN) -> sp.Symbol:
        return sp.Symbol(self._indices[factor] + "'" * primes.get(factor, 0))

    def indices(self, factors: Iterable[str], primes: Primes = PLAIN) -> tuple[sp.Symbol, ...]:
        return tuple(self.index(factor, primes) for factor in factors)

    def bound(self, factor: str, primes: Primes = PLAIN) -> sp.Expr:
        """The factor's number of levels."""
        if factor in self.levels:
            return self.levels[factor]
        return self.at(self._letters[factor], self.structure.parents(factor) if factor in self.ragged else MEAN, primes)

    def at(self, base: str, term: Term, primes: Primes = PLAIN) -> sp.Expr:
        return indexed(base, *self.indices(term, primes))

    def cell(self, base: str, primes: Primes = PLAIN) -> sp.Expr:
        return self.at(base, self.structure.factors, primes)

    def dotted(self, base: str, kept: Term, primes: Primes = PLAIN, of: Term | None = None) -> sp.Expr:
        """n_i., with a dot for each factor that is not kept."""
        factors = self.structure.factors if of is None else of
        return indexed(base, *(self.index(f, primes) if f in kept else DOT for f in factors))

    def effect_name(self, term: Term) -> str:
        return self._effects[term]

    def effect(self, term: Term, primes: Primes = PLAIN, mark: str = "") -> sp.Expr:
        return self.at(self._effects[term] + mark, term, primes)

    def model(self) -> Statement:
        effects = sp.Add(*map(self.effect, (MEAN, *self.structure.terms)))
        return equal(self.cell("mu") if self.structure.factors else Mean(sp.Symbol("y")), effects)

    def _inside_out(self, factors: Iterable[str]) -> list[str]:
        chosen = set(factors)
        return [factor for factor in reversed(self.structure.outside_in) if factor in chosen]

    def total(self, body: sp.Expr, factors: Iterable[str], primes: Primes = PLAIN) -> sp.Expr:
        limits = [(self.index(f, primes), 1, self.bound(f, primes)) for f in self._inside_out(factors)]
        return sp.Sum(body, *limits) if limits else body

    def rest(self, term: Term) -> Term:
        return without(self.structure.factors, term)

    def count(self, factors: Term, primes: Primes = PLAIN, less_one: Term = MEAN) -> sp.Expr:
        """The number of combinations of `factors`, with one level fewer of each of `less_one`."""
        result = sp.S.One
        for factor in self._inside_out(factors):
            constant, varying = result.as_independent(self.index(factor, primes), as_Add=False)
            size = self.bound(factor, primes) - int(factor in less_one)
            result = constant * (size if varying == 1 else self.total(varying, [factor], primes))
        return result

    def residual_df(self, replicates: sp.Expr) -> sp.Expr:
        structure = self.structure
        unexplained = structure.strata(structure.factors, (MEAN, *structure.terms))
        within = (replicates - 1) * self.count(structure.factors)
        return sp.factor(within + self.df(unexplained)) if unexplained else within

    def df(self, strata: Sequence[Term]) -> sp.Expr:
        sizes = [self.count(stratum, less_one=self.structure.live(stratum)) for stratum in strata]
        total = sp.Add(*sizes)
        if len(sizes) < 2 or self.ragged or total.is_number:
            return total
        # Expanding a thousand such products takes SymPy a minute, and a polynomial ring a moment.
        ring = sp.ring(sorted(total.free_symbols, key=str), sp.ZZ)[0]
        return sp.factor(ring(total).as_expr())
