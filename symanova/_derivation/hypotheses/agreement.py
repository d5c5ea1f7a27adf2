"""Why programs disagree: the four types side by side.

Two types test the same hypothesis either because they ask the same question, which holds for any counts, or because
these counts make different questions agree. For A in A*B with unequal counts and no empty cell, Types III and IV ask
the same question, and Types I and II agree only if the counts are proportional.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from symanova import _limits
from symanova._derivation.algebra import exact
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.hypotheses.public import Hypothesis, published
from symanova._derivation.hypotheses.terms import TermNull, term_hypothesis
from symanova._derivation.matrices.question import ROMAN, Question, Weights, ask
from symanova._derivation.matrices.rows import model_space
from symanova._design.layout import Layout
from symanova._display import Plottable
from symanova._notes import Note
from symanova._text import listed

_DEFAULTS = {
    "R anova() and aov()": "Type I, with interactions moved after main effects",
    "R car::Anova()": "Type II",
    "SAS PROC GLM": "Types I and III, both printed",
    "SPSS UNIANOVA": "Type III",
    "statsmodels anova_lm()": "Type I",
    "symanova": "Type II",
}

_ByType = dict[int, TermNull]
"""One term's hypothesis of each type."""


@dataclass(frozen=True)
class TermAgreement:
    term: str
    factors: tuple[str, ...]
    hypotheses: dict[int, Hypothesis]
    """By type, from 1 to 4."""
    groups: tuple[tuple[int, ...], ...]
    """The types, with those that test the same hypothesis together."""
    depends_on_counts: tuple[int, ...]
    reason: str


@dataclass(frozen=True)
class TypeComparison(Plottable):
    """For each term, which types test the same hypothesis and why; and each program's default."""

    rows: tuple[TermAgreement, ...]
    defaults: dict[str, str]
    notes: tuple[Note, ...]


def compare_types(
    notation: Notation,
    layout: Layout | None,
    response: str | None,
    notes: Sequence[Note],
    weights: Weights | None = None,
) -> TypeComparison:
    structure = notation.structure
    _limits.check(len(structure.terms), _limits.GENERAL_TERMS, "terms to compare", "Leave out high-order interactions.")
    by_term = []
    all_notes = list(notes)
    for term in structure.terms:
        by_type = {}
        for number in ROMAN:
            question = ask(structure, layout, term, type=number, weights=weights)
            by_type[number] = term_hypothesis(question, notation, layout, response, in_="means")
            all_notes += by_type[number].notes
        by_term.append(by_type)
    return TypeComparison(tuple(map(_agreement, by_term)), dict(_DEFAULTS), tuple(dict.fromkeys(all_notes)))


def types_named(numbers: Sequence[int]) -> str:
    """Such as "Types III and IV"."""
    noun = "Types" if len(numbers) > 1 else "Type"
    return f"{noun} {listed(ROMAN[number] for number in numbers)}"


def _agreement(by_type: _ByType) -> TermAgreement:
    groups = _groups(by_type)
    reasons = [
        f"{types_named(group)} coincide, because {_why_equal(group, by_type)}." for group in groups if len(group) > 1
    ]
    reasons += _why_different(by_type, groups)
    return TermAgreement(
        term=by_type[1].term,
        factors=by_type[1].factors,
        hypotheses={number: published(null) for number, null in by_type.items()},
        groups=tuple(map(tuple, groups)),
        depends_on_counts=tuple(number for number, null in by_type.items() if _depends_on_counts(null.question)),
        reason=" ".join(reasons),
    )


def _depends_on_counts(question: Question) -> bool:
    return not question.free and question.weights.kind == "counts"


def _groups(by_type: _ByType) -> list[list[int]]:
    groups: list[list[int]] = []
    for number, null in by_type.items():
        for group in groups:
            first = by_type[group[0]]
            if _same_question(first, null) or _same_with_these_counts(first, null):
                group.append(number)
                break
        else:
            groups.append([number])
    return groups


def _same_question(first: TermNull, second: TermNull) -> bool:
    one = first.question
    other = second.question
    if one.free and other.free and first.df == second.df:
        return True
    return set(one.tops) == set(other.tops) and one.weights.kind == other.weights.kind and one.rule == other.rule


def _same_with_these_counts(first: TermNull, second: TermNull) -> bool:
    """Whether the two matrices have the same row space within the model."""
    layout = first.layout
    if layout is None or first.symbolic or second.symbolic or first.df != second.df or not layout.counts:
        return False
    if layout.balanced:
        strata = layout.structure.strata
        return strata(first.factors, first.question.given) == strata(second.factors, second.question.given)
    if first.df == 0:
        return True

    # Different hypotheses give different sums of squares for almost any means, which spares the exact matrices.
    probe = np.random.default_rng(0).standard_normal(len(layout))
    if not np.isclose(first.geometry.projector.sum_of_squares(probe), second.geometry.projector.sum_of_squares(probe)):
        return False
    stacked = np.vstack([first.rows.entries, second.rows.entries])
    on_effects = exact.product(stacked, model_space(layout).columns())
    return len(exact.pivots(on_effects.T)) == first.df


def _why_equal(group: Sequence[int], by_type: _ByType) -> str:
    first = by_type[group[0]]
    if not all(_same_question(first, by_type[number]) for number in group):
        is_balanced = first.layout is not None and first.layout.balanced
        return "the data are balanced" if is_balanced else "these counts happen to make them so"
    if first.question.free:
        return "it is adjusted for all else in the model, so no weights enter"
    return "they adjust for the same terms" if group[0] in (1, 2) else "no cell is empty"


def _why_different(by_type: _ByType, groups: list[list[int]]) -> list[str]:
    """A sentence for each type that differs from the next."""
    group_of = {number: group for group in groups for number in group}
    reasons = []
    if group_of[1] != group_of[2]:
        reasons.append(f"Type I adjusts for {_adjusted_for(by_type[1])}, Type II for {_adjusted_for(by_type[2])}.")
    if group_of[2] != group_of[3]:
        reasons.append("Type II weights the cells by their counts, and Type III does not.")
    if group_of[3] != group_of[4]:
        reasons.append("Types III and IV work round the empty cells differently.")
    return reasons


def _adjusted_for(null: TermNull) -> str:
    return listed(null.notation.structure.name(top) for top in null.question.tops if top) or "nothing"
