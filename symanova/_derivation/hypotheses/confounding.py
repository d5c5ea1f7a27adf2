"""What a term cannot be told from, when cells are empty."""

import sympy as sp

from symanova import _limits
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.spaces import Space
from symanova._derivation.algebra.statements import Step, step
from symanova._derivation.algebra.symbols import Label, Plus, indexed
from symanova._derivation.matrices.question import Question
from symanova._design.formula import Term
from symanova._design.incomplete import TwoLevelFraction, latin_order, odd_fraction
from symanova._design.layout import Layout
from symanova._design.structure import MEAN, Structure, contains, minimal
from symanova._notes import Kind, Note
from symanova._text import listed

_MOST_ALIASES_NAMED = 8
"""A small fraction gives each term hundreds of aliases. This many fill about a line, and the others are counted."""


def alias_steps(notation: Notation, layout: Layout, term: Term) -> list[Step]:
    """In a regular fraction, the term's aliases. With two levels, also the effects that its contrast estimates."""
    aliases = TwoLevelFraction(layout).aliases(term) if layout.empty else {}
    if not aliases:
        return _odd_alias_steps(layout, term)
    alias_names = [":".join(alias) or "the mean" for alias in aliases]
    caption = "{} is aliased with {}."
    inline = [Label(":".join(term) or "The mean"), Label(listed(alias_names, most=_MOST_ALIASES_NAMED))]

    effects = []
    for alias, sign in {term: 1, **aliases}.items():
        if alias in (MEAN, *notation.structure.terms):
            first_levels = [sp.S.One] * len(alias)
            effects.append(sign * indexed(notation.effect_name(alias), *first_levels))
    if len(effects) > 1:
        caption += " With effects that sum to zero, its contrast estimates {}."
        inline.append(Plus(*effects))
    return [step(caption, inline=inline)]


def _odd_alias_steps(layout: Layout, term: Term) -> list[Step]:
    """At three or more levels a term has several words, each with aliases of its own.

    A Latin square is such a fraction too, but is seldom meant as one unless the model has an interaction.
    """
    fraction = odd_fraction(layout) if layout.empty else None
    if fraction is None or not contains(fraction.factors, term):
        return []
    if latin_order(layout) and all(len(other) == 1 for other in layout.structure.terms):
        return []
    steps = []
    for word in fraction.words_of(term)[:_MOST_ALIASES_NAMED]:
        if aliases := fraction.aliases(word):
            names = listed(map(fraction.name, aliases), most=_MOST_ALIASES_NAMED)
            steps.append(step("{} is aliased with {}.", inline=[Label(fraction.name(word)), Label(names)]))
    return steps


def carrier_notes(structure: Structure, question: Question) -> list[Note]:
    """Why a term is not adjusted for a random one whose name does not show that it contains it."""
    carriers = minimal([other for other in structure.carriers(question.term) if other not in question.given])
    if not carriers:
        return []
    name = structure.name(question.term)
    units = listed(map(structure.name, carriers))
    words = f"{name} cannot be compared within a class of {units}, so it is compared between them."
    return [Note(Kind.DESIGN, words, about=[name])]


def confounding_notes(layout: Layout, question: Question, df: int) -> list[Note]:
    """Where a term has fewer df than its own cells allow, the given terms that took them.

    Only a term that has lost all its df gets a note of the kind CONFOUNDED.
    """
    if not layout.empty or len(layout) > _limits.EXACT_CELLS or not question.term:
        return []
    term = question.term
    structure = layout.structure
    margins = [other for other in question.given if contains(term, other) or term in structure.carriers(other)]

    def df_after(*others: Term) -> int:
        return Space(layout, (*margins, *others, term)).rank - Space(layout, (*margins, *others)).rank

    full_df = df_after()
    if full_df <= df:
        return []
    culprits = minimal([other for other in question.given if other not in margins and df_after(other) < full_df])
    cause = listed(map(structure.name, culprits)) if culprits else "the other terms together"
    name = structure.name(term)
    if df == 0:
        return [Note(Kind.CONFOUNDED, f"{name} is confounded with {cause}.", about=[name])]
    lost = full_df - df
    verb = "is" if lost == 1 else "are"
    return [Note(Kind.DESIGN, f"{lost} of the {full_df} df of {name} {verb} confounded with {cause}.", about=[name])]
