"""The share of each level in a Type III average, for any numbers of levels.

Type III gives a class of the tested term the weights that make the sum of squared coefficients on the containing
terms least. With even nesting they are equal. With ragged nesting they need not be: in A/B/C a level of B with c
levels of C costs 1 + 1/c for each squared unit of weight, so its share of A's average is in proportion to
c/(c + 1). Such costs multiply over a factor's children, so a forest of nested factors has a closed form.

In general a level has the weight u, the product of t/(t + 1) over the factors nested directly in it, where t is the
total of such a factor's own weights. Its share is u over the total of u.
"""

from typing import NamedTuple

import sympy as sp

from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.statements import Statement, equal
from symanova._design.formula import Term
from symanova._design.structure import MEAN, Structure, contains, meet, without


class Shares(NamedTuple):
    by_factor: dict[str, sp.Expr]
    """The share of one level of each factor."""
    definitions: tuple[Statement, ...]

    def of(self, factors: Term) -> sp.Expr:
        """The share of one combination of levels."""
        return sp.Mul(*(self.by_factor[factor] for factor in factors))


def equal_shares(notation: Notation) -> dict[str, sp.Expr]:
    return {factor: 1 / notation.bound(factor) for factor in notation.structure.factors}


def third_type_shares(notation: Notation, term: Term) -> Shares | None:
    """None where there is no closed form."""
    structure = notation.structure
    averaged = without(structure.join(term, *structure.above(term)), term)
    # A number of levels that depends on the tested term alone is constant within each average.
    if all(contains(term, structure.parents(factor)) for factor in notation.ragged.intersection(averaged)):
        return Shares(equal_shares(notation), ())
    children = _forest(structure, term, averaged)
    return None if children is None else _shares_in_forest(notation, children)


def _forest(structure: Structure, term: Term, averaged: Term) -> dict[str, list[str]] | None:
    """For each averaged factor, the factors nested directly in it that add to its cost.

    None if a factor has two direct parents, or the model lacks a term above `term`, so that costs do not multiply.
    """
    strata = structure.strata(structure.join(term, averaged), ())
    if {stratum for stratum in strata if contains(stratum, term)} != {term, *structure.above(term)}:
        return None
    direct_parents = {factor: structure.live(meet(structure.parents(factor), averaged)) for factor in averaged}
    if any(len(parents) > 1 for parents in direct_parents.values()):
        return None

    _, later_tier = structure.tiers(term)
    sampled = structure.sampled if later_tier else MEAN
    children: dict[str, list[str]] = {factor: [] for factor in averaged}
    for child, parents in direct_parents.items():
        # How many random levels a fixed one happens to have must not change its weight.
        if parents and (child not in sampled or parents[0] in sampled):
            children[parents[0]].append(child)
    return children


def _shares_in_forest(notation: Notation, children: dict[str, list[str]]) -> Shares | None:
    """From the leaves up. Each factor whose levels differ in weight gets a letter: u, u' and so on."""
    structure = notation.structure
    shares = equal_shares(notation)
    totals: dict[str, sp.Expr] = {}
    definitions: list[Statement] = []
    letter = "u"
    leaves_first = [factor for factor in reversed(structure.outside_in) if factor in children]
    for factor in leaves_first:
        weight = sp.Mul(*(totals[child] / (totals[child] + 1) for child in children[factor]))
        if not weight.has(notation.index(factor)):
            totals[factor] = notation.bound(factor) * weight
            continue
        with_parents = structure.own(factor)
        if weight.free_symbols & set(notation.indices(notation.other_factors(with_parents))):
            return None  # The weight varies with a crossed factor, so the level has no one share.
        symbol = notation.at(letter, with_parents)
        totals[factor] = notation.dotted(letter, structure.parents(factor), of=with_parents)
        shares[factor] = symbol / totals[factor]
        definitions += [equal(symbol, weight), equal(totals[factor], notation.total(symbol, [factor]))]
        letter += "'"
    return Shares(shares, tuple(definitions))
