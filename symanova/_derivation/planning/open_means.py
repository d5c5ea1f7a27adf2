"""A user's own hypothesis about a design whose cells are not listed, and the variance of its estimate.

`mean(A=1)` averages over every factor that it does not name, so a function of such means needs no list of cells. It is
held as a coefficient for each mean, whose key has a label for each factor that is named and an empty one for the rest.

The function is split into orthogonal *effects*, one for each stratum of the model. Its *length* in an effect is N times
the sum of the squared weights that this part would put on N observations of a complete design. That is a sum over the
pairs of means, of a product over the factors. A factor of a levels that both means name gives

    a [same level] - 1    if it is live in the stratum,
    a [same level]        if it is a parent there,

and any other factor gives 0 if it is live, and otherwise 1. So mean(A=1) - mean(A=2) has the length 2a in the effect of
A, and none elsewhere, whatever the other factors' levels are. If that stratum has the variance v, the estimate has the
variance 2a v/N.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, Protocol

import sympy as sp
from flint import fmpq

from symanova import _limits
from symanova._derivation.algebra import exact
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.statements import Form, equal
from symanova._derivation.algebra.symbols import DOT, Label, indexed
from symanova._derivation.hypotheses.hypothesis import ExplicitNull
from symanova._derivation.hypotheses.stated import (
    MeanCalls,
    Side,
    as_stated_words,
    check_independent,
    difference,
    find_level,
    neighbours,
)
from symanova._derivation.matrices.estimable import Function
from symanova._derivation.planning.components import component
from symanova._derivation.squares.coefficients import coefficient_in_strata
from symanova._derivation.squares.ems import RESIDUAL
from symanova._design.formula import Term
from symanova._design.structure import MEAN, Structure, contains, meet, without
from symanova._errors import SymanovaError
from symanova._text import are_numbers

UNNAMED = ""
"""In the key of a mean, the label of a factor that it averages over."""
_MOST_LEVELS_SUGGESTED = 20
"""As many as a message lists."""


class NeedsCellsError(SymanovaError):
    """The sizes of a named layout do not settle the result, though its cells would."""


class Effect(NamedTuple):
    """A stratum, or in a fraction of a factorial the part of one that belongs to a word such as A B^2."""

    stratum: Term
    powers: tuple[tuple[str, int], ...] = ()
    """The word's factors, each with its power."""


class EffectVariance(NamedTuple):
    """N times the variance of the estimate of a contrast of length 1."""

    best: sp.Expr
    within: sp.Expr
    """If the information between the random units is not recovered."""


class OpenDesign(Protocol):
    """What the variance of a contrast needs of a design."""

    @property
    def notation(self) -> Notation: ...
    @property
    def observations(self) -> sp.Expr: ...
    def effects(self, stratum: Term) -> list[Effect]: ...
    def variance(self, effect: Effect) -> EffectVariance:
        """Raises SymanovaError if the effect is not estimable, or if the sizes alone do not give its variance."""


@dataclass(frozen=True)
class BalancedDesign:
    notation: Notation
    replicates: sp.Expr
    restricted: bool

    @property
    def observations(self) -> sp.Expr:
        return self.replicates * self.notation.count(self.notation.structure.factors)

    def effects(self, stratum: Term) -> list[Effect]:
        return [Effect(stratum)]

    def variance(self, effect: Effect) -> EffectVariance:
        structure = self.notation.structure
        coefficient = coefficient_in_strata(
            self.notation, [effect.stratum], self.replicates, restricted=self.restricted
        )
        parts = [coefficient(term) * component(structure, term) for term in structure.random]
        of_stratum = sp.Add(component(structure, RESIDUAL), *parts)
        return EffectVariance(of_stratum, of_stratum)


class OpenMeansReader(MeanCalls):
    """A factor has its `labels`, or else the levels 1, 2, ... While their number is open, any label will do.

    So will any for the factors in `any_labels`, up to their numbers of levels.
    """

    def __init__(self, notation: Notation, labels: Mapping[str, Sequence[str]], any_labels: Term = ()) -> None:
        super().__init__(notation.structure)
        self.any_labels = any_labels
        self.notation = notation
        self.labels = labels
        self._seen: dict[str, list[str]] = {factor: [] for factor in notation.structure.factors}

    def levels_to_suggest(self, factor: str) -> Sequence[str]:
        size = self.notation.bound(factor)
        shown = min(int(size), _MOST_LEVELS_SUGGESTED) if size.is_Integer else 0
        return self.labels.get(factor) or self._seen[factor] or [str(level + 1) for level in range(shown)]

    def level(self, factor: str, typed: str) -> str | None:
        if factor in self.labels:
            return find_level(self.labels[factor], typed)
        size = self.notation.bound(factor)
        if size.is_Integer and factor not in self.any_labels:
            is_level = are_numbers([typed]) and float(typed).is_integer() and 1 <= float(typed) <= size
            return str(int(float(typed))) if is_level else None
        if typed == UNNAMED:
            return None
        if find_level(self._seen[factor], typed) is None and len(self._seen[factor]) != size:
            self._seen[factor].append(typed)
        return find_level(self._seen[factor], typed)

    def function(self, levels: Mapping[str, str]) -> Function:
        """A label is held as the number of its level, so that the words of a fraction can add them up."""
        numbered = {
            f: str(self.labels[f].index(level) + 1) if f in self.labels else level for f, level in levels.items()
        }
        return {tuple(numbered.get(factor, UNNAMED) for factor in self.structure.factors): fmpq(1)}


def named_factors(structure: Structure, functions: Sequence[Function]) -> Term:
    means = [mean for function in functions for mean in function]
    return tuple(factor for k, factor in enumerate(structure.factors) if any(mean[k] != UNNAMED for mean in means))


def contrast_of_stratum(structure: Structure, stratum: Term) -> Function:
    """The difference between the first two levels of each live factor, at the first level of each parent."""
    live = structure.live(stratum)
    function = {}
    for levels in product("12", repeat=len(live)):
        named = dict.fromkeys(stratum, "1") | dict(zip(live, levels, strict=True))
        function[tuple(named.get(factor, UNNAMED) for factor in structure.factors)] = fmpq((-1) ** levels.count("2"))
    return function


def _inner_product(notation: Notation, effect: Effect, first: Function, second: Function) -> sp.Expr:
    """Of the parts of two functions in one effect. That of a function with itself is its length."""
    structure = notation.structure
    live = structure.live(effect.stratum)
    powers = dict(effect.powers)
    parts = []
    for (mean, weight), (other, other_weight) in product(first.items(), second.items()):
        labels = zip(structure.factors, mean, other, strict=True)
        in_both = {factor: (one, another) for factor, one, another in labels if UNNAMED not in (one, another)}
        if not contains(tuple(in_both), live):
            continue
        part = exact.symbolic(weight * other_weight)
        for factor in without(meet(effect.stratum, tuple(in_both)), powers):
            one, another = in_both[factor]
            part *= notation.bound(factor) * int(one == another) - int(factor in live)
        if powers:
            # A word acts as one factor, whose level is the sum of its factors' levels times their powers.
            size = notation.bound(next(iter(powers)))
            gap = sum(power * (int(in_both[f][0]) - int(in_both[f][1])) for f, power in powers.items())
            part *= size * int(gap % size == 0) - 1
        parts.append(part)
    return sp.Add(*parts)


def _model_effects(design: OpenDesign, functions: Sequence[Function]) -> list[Effect]:
    """Those that the functions can reach. Random effects have the mean 0, unless their own levels are named."""
    structure = design.notation.structure
    named = named_factors(structure, functions)
    is_about_fixed = not meet(named, structure.sampled)
    terms = [term for term in (MEAN, *structure.terms) if not (is_about_fixed and term in structure.random)]
    strata = structure.strata(structure.with_parents(named), [])
    in_model = [stratum for stratum in strata if any(contains(term, stratum) for term in terms)]
    means = sum(map(len, functions))
    _limits.check(means**2 * len(in_model), _limits.PAIRS_OF_MEANS, "pairs of means times effects", "Give the counts.")
    return [effect for stratum in in_model for effect in design.effects(stratum)]


def lengths(design: OpenDesign, function: Function) -> dict[Effect, sp.Expr]:
    """In each effect of the model in which the function has any."""
    effects = _model_effects(design, [function])
    by_effect = {effect: sp.factor(_inner_product(design.notation, effect, function, function)) for effect in effects}
    return {effect: length for effect, length in by_effect.items() if length != 0}


def open_variance(design: OpenDesign, function: Function) -> EffectVariance:
    """Of the best estimate of the function, and of the one that recovers nothing between units."""
    best = []
    within = []
    for effect, length in lengths(design, function).items():
        of_effect = design.variance(effect)
        best.append(length * of_effect.best / design.observations)
        within.append(length * of_effect.within / design.observations)
    return EffectVariance(sp.Add(*best), sp.Add(*within))


def variance_in_stratum(design: OpenDesign, stratum: Term) -> EffectVariance:
    """Of `contrast_of_stratum`, for crossed factors. It lies in one effect, with the length 2a for each factor."""
    (effect,) = design.effects(stratum)
    scale = sp.Mul(*(2 * design.notation.bound(factor) for factor in stratum)) / design.observations
    best, within = design.variance(effect)
    return EffectVariance(scale * best, scale * within)


def written_function(structure: Structure, function: Function, names: Mapping[str, Sequence[str]]) -> sp.Expr:
    """In means of the fixed factors, with a dot for each one that is averaged over."""
    shown = without(structure.factors, without(structure.sampled, named_factors(structure, [function])))
    parts = []
    for mean, weight in function.items():
        levels = {factor: level for factor, level in zip(structure.factors, mean, strict=True) if factor in shown}
        labels = [names[f][int(level) - 1] if f in names and level else level for f, level in levels.items()]
        subscripts = [DOT if label == UNNAMED else Label(label) for label in labels]
        parts.append(exact.symbolic(weight) * indexed("mu_bar" if DOT in subscripts else "mu", *subscripts))
    return sp.Add(*parts)


@dataclass(frozen=True, eq=False, kw_only=True)
class OpenNull(ExplicitNull):
    functions: tuple[Function, ...]
    """One for each df: an equation's left side less its right."""


def open_hypothesis(design: OpenDesign, reader: OpenMeansReader, typed: str, response: str | None) -> OpenNull:
    """Equations are independent under the model just when their matrix of inner products there has full rank."""
    notation = design.notation
    name = typed.strip()
    chains = reader.chains(typed)
    pairs = neighbours(chains)
    functions = [difference(left, right) for left, right in pairs]
    constants = [exact.symbolic(right.constant - left.constant) for left, right in pairs]
    effects = _model_effects(design, functions)
    products = [
        [sp.Add(*(_inner_product(notation, effect, first, second) for effect in effects)) for second in functions]
        for first in functions
    ]
    independent = _pivots(products)
    check_independent(name, len(independent), rank_with_constants=len(_pivots([*products, constants])))

    def written(side: Side) -> sp.Expr:
        return written_function(notation.structure, side.function, reader.labels) + exact.symbolic(side.constant)

    return OpenNull(
        term=name,
        factors=(),
        df=len(independent),
        text=as_stated_words(name, response),
        form=Form(tuple(equal(*map(written, chain)) for chain in chains)),
        functions=tuple(functions[place] for place in independent),
    )


def _pivots(rows: list[list[sp.Expr]]) -> Sequence[int]:
    """The independent columns, for all but special values of the symbols."""
    _, _, pivots = sp.Matrix(rows).to_DM().rref_den()
    return pivots
