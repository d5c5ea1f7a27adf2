"""A hypothesis in one or two plain sentences."""

from math import prod

from symanova._derivation.matrices.question import Question
from symanova._design.formula import Term
from symanova._design.layout import Layout
from symanova._design.structure import Structure, minimal, without
from symanova._text import listed

_IN_PROPORTION_TO = {
    "counts": "the numbers of observations",
    "proportions": "the population proportions",
    "precision": "the precisions n/σ²",
    "given": "the given weights",
}


def _levels(factors: Term, layout: Layout | None) -> str:
    if len(factors) > 1:
        return f"combination of {listed(factors)}"
    few = layout is not None and len(layout.levels[factors[0]]) <= 6 and not layout.structure.parents(factors[0])
    return f"level of {factors[0]}" + (f" ({', '.join(layout.levels[factors[0]])})" if few and layout else "")


def claim(structure: Structure, layout: Layout | None, question: Question, quantity: str) -> str:
    """What is said to be equal, before any word on how it is averaged."""
    if not question.term:
        return f"the overall {quantity} is zero"
    strata = minimal(structure.strata(question.term, question.given))
    pairs = [(structure.live(stratum), without(stratum, structure.live(stratum))) for stratum in strata]
    if question.within is not None:
        pairs = [(without(question.term, question.within), question.within)]
    claims = []
    for live, parents in pairs:
        if len(live) == 1 or question.within is not None:
            words = f"the {quantity} is the same at every {_levels(live, layout)}"
        elif len(live) == 2:
            words = (
                f"the differences in the {quantity} between levels of {live[0]} are the same at every level of "
                f"{live[1]} (no interaction)"
            )
        else:
            words = f"the way in which {listed(live[:-1])} interact is the same at every level of {live[-1]}"
        claims.append(f"within each {_levels(parents, None)}, {words}" if parents else words)
    return ", and ".join(claims)


def _averaging(structure: Structure, layout: Layout | None, question: Question, sampled: Term) -> str:
    others = without(structure.factors, (*question.term, *sampled))
    if sampled and not others:
        return ""
    over, weights = listed(others), question.weights
    holes = layout is not None and bool(layout.empty)
    if question.free:
        held = f", with {over} held fixed" if others and question.term else ""
        return held + (", as far as the filled cells allow the comparison" if holes else "")
    if question.rule == "IV":
        return (
            f", when levels are compared with the last over only the cells of {over} that they share, equally weighted"
        )
    ragged = any(structure.parents(f) for f in others) if layout is None else not layout.regular
    if layout is not None and structure.tiers(question.term)[1] and sampled:
        fixed = without(structure.factors, sampled)
        ragged = holes = layout.size(fixed) < prod(layout.breadth[f] for f in fixed)
        holes = holes and bool(layout.empty)
    if question.rule == "III" and (holes or (ragged and len(others) > 1)):
        cause = "which cells are filled" if holes else "the numbers of nested levels"
        return f", averaging over {over} with weights set by {cause}, not by the numbers of observations"
    even = weights.kind == "equal" or (weights.values is not None and len(set(weights.values)) == 1)
    if even and not holes and (question.rule == "III" or not ragged):
        return f", averaging over the levels of {over} with equal weight on each"
    basis = "equal weight on each filled cell" if even else f"weights from {_IN_PROPORTION_TO[weights.kind]}"
    adjusted = without(structure.join(*question.given), question.term)
    if not question.tops or question.within is not None:
        crossed = [f for f in others if question.term and not set(structure.parents(f)) & set(question.term)]
        mixed = f", so that effects of {listed(crossed)} can be mixed in" if crossed else ""
        return f", pooling over {over} with {basis}{mixed}"
    ignored = without(others, adjusted)
    allowing = f" after allowing for {listed(adjusted)}" if adjusted else ""
    return f", on average{allowing}: the comparisons are pooled with {basis}" + (
        f", without allowing for {listed(ignored)}" if ignored else ""
    )


def sentence(words: str) -> str:
    return f"{words[0].upper()}{words[1:]}."


def in_words(structure: Structure, layout: Layout | None, question: Question, quantity: str, sampled: Term = ()) -> str:
    """`sampled` are random factors, over whose whole population `quantity` is a mean."""
    words = claim(structure, layout, question, quantity) + _averaging(structure, layout, question, sampled)
    return sentence(words) + (
        f" This is about all possible levels of {listed(sampled)}, not just those drawn." if sampled else ""
    )


def untestable(name: str) -> str:
    return f"Nothing is left to test: {name} is confounded with the terms that it is adjusted for."


def mean_of(response: str | None) -> str:
    return f"mean of {response}" if response else "mean"
