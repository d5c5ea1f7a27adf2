"""What a term cannot be told from."""

import sympy as sp

from symanova import _limits
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.spaces import Space
from symanova._derivation.algebra.statements import Step, step
from symanova._derivation.algebra.symbols import Label, Plus, indexed
from symanova._derivation.matrices.question import Question
from symanova._design.formula import Term
from symanova._design.incomplete import TwoLevelFraction
from symanova._design.layout import Layout
from symanova._design.structure import MEAN, contains, minimal
from symanova._text import listed


def alias_steps(notation: Notation, layout: Layout, term: Term) -> list[Step]:
    aliases = TwoLevelFraction(layout).aliases(term) if layout.empty else {}
    if not aliases:
        return []
    names = Label(listed([":".join(t) or "the mean" for t in aliases], most=8))
    effects = [
        sign * indexed(notation.effect_name(t), *[sp.S.One] * len(t))
        for t, sign in {term: 1, **aliases}.items()
        if t in (MEAN, *notation.structure.terms)
    ]
    said = "{} is aliased with {}." + " With effects that sum to zero, its contrast estimates {}." * (len(effects) > 1)
    return [step(said, inline=[Label(":".join(term) or "The mean"), names, Plus(*effects)][: said.count("{}")])]


def confounding_notes(layout: Layout, question: Question, df: int) -> list[str]:
    """Where a term has fewer df than its own cells allow, the given terms that took them."""
    if not layout.empty or len(layout) > _limits.EXACT_CELLS or not question.term:
        return []
    term, name = question.term, layout.structure.name
    under = [t for t in question.given if contains(term, t)]

    def added(*given: Term) -> int:
        return Space(layout, (*under, *given, term)).rank - Space(layout, (*under, *given)).rank

    if (own := added()) <= df:
        return []
    partners = minimal([t for t in question.given if t not in under and added(t) < own])
    lost = (
        f"{name(term)} is"
        if not df
        else f"{own - df} of the {own} df of {name(term)} {'is' if own - df == 1 else 'are'}"
    )
    return [f"{lost} confounded with {listed(map(name, partners)) if partners else 'the other terms together'}."]
