"""The share of each level in a Type III average, for any numbers of levels.

Type III gives a class of the tested term the weights that make the sum of squared coefficients on the containing
terms least. With even nesting they are equal. With ragged nesting they need not be: in A/B/C a level of B with c
levels of C costs 1 + 1/c for each squared unit of weight, so its share of A's average is in proportion to
c/(c + 1). Such costs multiply over a factor's children, so a forest of nested factors has a closed form.
"""

import sympy as sp

from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.statements import Statement, equal
from symanova._design.formula import Term
from symanova._design.structure import contains, meet, without


def equal_shares(notation: Notation) -> dict[str, sp.Expr]:
    return {factor: 1 / notation.bound(factor) for factor in notation.structure.factors}


def third_type_shares(notation: Notation, term: Term) -> tuple[dict[str, sp.Expr], tuple[Statement, ...]] | None:
    """Each factor's shares and the definitions that they need, or None where there is no closed form."""
    structure, shares = notation.structure, equal_shares(notation)
    scope = structure.join(term, *structure.above(term))
    outer = without(scope, term)
    if all(contains(term, structure.parents(factor)) for factor in notation.ragged.intersection(outer)):
        return shares, ()
    between = {stratum for stratum in structure.strata(scope, ()) if contains(stratum, term)}
    nearest = {factor: structure.live(meet(structure.parents(factor), outer)) for factor in outer}
    if between != {term, *structure.above(term)} or any(len(parents) > 1 for parents in nearest.values()):
        return None
    totals: dict[str, sp.Expr] = {}
    named: list[Statement] = []
    sampled = structure.join(*structure.tiers(term)[1]) and structure.sampled
    for factor in (f for f in reversed(structure.outside_in) if f in outer):
        children = [c for c in outer if nearest[c] == (factor,) and (c in sampled) <= (factor in sampled)]
        weight = sp.Mul(*(totals[child] / (totals[child] + 1) for child in children))
        if not weight.has(notation.index(factor)):
            totals[factor] = notation.bound(factor) * weight
            continue
        own = structure.own(factor)
        if weight.free_symbols & set(notation.indices(notation.rest(own))):
            return None
        letter = "u" + "'" * (len(named) // 2)
        totals[factor] = notation.dotted(letter, without(own, [factor]), of=own)
        shares[factor] = notation.at(letter, own) / totals[factor]
        named += [
            equal(notation.at(letter, own), weight),
            equal(totals[factor], notation.total(notation.at(letter, own), [factor])),
        ]
    return shares, tuple(named)
