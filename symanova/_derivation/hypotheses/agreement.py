"""Why programs disagree: the four types side by side."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from symanova import _limits
from symanova._derivation.algebra import exact
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.hypotheses.public import Hypothesis, published
from symanova._derivation.hypotheses.terms import TermNull, term_hypothesis
from symanova._derivation.matrices.question import ROMAN, Weights, ask
from symanova._derivation.matrices.rows import model_space
from symanova._design.layout import Layout
from symanova._display import Plottable
from symanova._text import listed

_DEFAULTS = {
    "R anova() and aov()": "Type I, with interactions moved after main effects",
    "R car::Anova()": "Type II",
    "SAS PROC GLM": "Types I and III, both printed",
    "SPSS UNIANOVA": "Type III",
    "statsmodels anova_lm()": "Type I",
    "symanova": "Type II",
}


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
    notes: tuple[str, ...]


def _same_question(first: TermNull, second: TermNull) -> bool:
    a, b = first.question, second.question
    return (a.free and b.free and first.df == second.df) or (
        (set(a.tops), a.weights.kind, a.rule) == (set(b.tops), b.weights.kind, b.rule)
    )


def _same_here(first: TermNull, second: TermNull) -> bool:
    layout = first.layout
    if layout is None or first.symbolic or second.symbolic or first.df != second.df or not layout.counts:
        return False
    if layout.balanced:
        strata = layout.structure.strata
        return strata(first.factors, first.question.given) == strata(second.factors, second.question.given)
    probe = np.random.default_rng(0).standard_normal(len(layout))
    squares = [h.geometry.projector.sum_of_squares(probe) if h.df else 0.0 for h in (first, second)]
    if not np.isclose(squares[0], squares[1]):
        return False  # Plainly different, with no need for the costly exact matrices.
    both = np.vstack([first.rows.entries, second.rows.entries])
    return first.df == 0 or len(exact.pivots(exact.product(both, model_space(layout).columns()).T)) == first.df


def types_named(numbers: Sequence[int]) -> str:
    return f"Type{'s' if len(numbers) > 1 else ''} {listed(ROMAN[number] for number in numbers)}"


def _why_equal(group: Sequence[int], by_type: dict[int, TermNull]) -> str:
    first = by_type[group[0]]
    if all(_same_question(first, by_type[other]) for other in group):
        if first.question.free:
            return "it is adjusted for all else in the model, so no weights enter"
        return "they adjust for the same terms" if group[0] < 3 else "no cell is empty"
    return "the data are balanced" if first.layout and first.layout.balanced else "these counts happen to make them so"


def _why_different(by_type: dict[int, TermNull], groups: list[list[int]]) -> list[str]:
    apart = [t for t in (1, 2, 3) if not any(t in group and t + 1 in group for group in groups)]
    structure = by_type[1].notation.structure
    names = [listed(structure.name(top) for top in by_type[t].question.tops if top) or "nothing" for t in (1, 2)]
    reasons = {
        1: f"Type I adjusts for {names[0]}, Type II for {names[1]}.",
        2: "Type II weights the cells by their counts, and Type III does not.",
        3: "Types III and IV work round the empty cells differently.",
    }
    return [reasons[t] for t in apart]


def _agreement(by_type: dict[int, TermNull]) -> TermAgreement:
    groups: list[list[int]] = []
    for number, hypothesis in by_type.items():
        same = [g for g in groups if _same_question(by_type[g[0]], hypothesis) or _same_here(by_type[g[0]], hypothesis)]
        if same:
            same[0].append(number)
        else:
            groups.append([number])
    sentences = [f"{types_named(g)} coincide, because {_why_equal(g, by_type)}." for g in groups if len(g) > 1]
    weighted = tuple(t for t, h in by_type.items() if not h.question.free and h.question.weights.kind == "counts")
    reason = " ".join([*sentences, *_why_different(by_type, groups)])
    shown = {number: published(null) for number, null in by_type.items()}
    return TermAgreement(by_type[1].term, by_type[1].factors, shown, tuple(map(tuple, groups)), weighted, reason)


def compare_types(
    notation: Notation,
    layout: Layout | None,
    response: str | None,
    notes: Sequence[str],
    weights: Weights | None = None,
) -> TypeComparison:
    structure = notation.structure
    _limits.check(len(structure.terms), _limits.GENERAL_TERMS, "terms to compare", "Leave out high-order interactions.")
    questions = [{t: ask(structure, layout, term, type=t, weights=weights) for t in ROMAN} for term in structure.terms]
    by_term = [
        {t: term_hypothesis(q, notation, layout, response, "means") for t, q in row.items()} for row in questions
    ]
    every = dict.fromkeys([*notes, *(note for row in by_term for h in row.values() for note in h.notes)])
    return TypeComparison(tuple(map(_agreement, by_term)), dict(_DEFAULTS), tuple(every))
