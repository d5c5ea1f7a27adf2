"""The words and equations of hypotheses in models with covariates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp

from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.algebra.statements import Form, equal
from symanova._derivation.algebra.symbols import Label, Mean, labelled
from symanova._derivation.hypotheses import readable, words
from symanova._derivation.hypotheses.hypothesis import LinearNull
from symanova._derivation.matrices.question import Question
from symanova._derivation.matrices.slopes import SlopeModel
from symanova._design.formula import Term
from symanova._design.structure import contains
from symanova._text import listed

_MOST_EFFECTS = 80


def _effects(model: SlopeModel, term: Term) -> list[sp.Expr]:
    factors, covariate = model.split(term)
    letter = "b" if covariate else Notation(model.layout.structure).effect_name(factors)
    return [labelled(letter, *covariate, *labels) for labels in model.layout.labels(factors)]


def _equation(model: SlopeModel) -> Form:
    def part(term: Term) -> sp.Expr:
        factors, covariate = model.split(term)
        if not covariate:
            return Notation(model.layout.structure).effect(term)
        slope = sp.Indexed(sp.IndexedBase("b"), Label(covariate[0]), *Notation(model.layout.structure).indices(factors))
        origin = model.at[covariate[0]]
        return slope * (Label(covariate[0]) - (sp.Float(origin) if origin else 0))

    return Form(where=(equal(Mean(sp.Symbol("y")), sp.Add(*map(part, model.order))),))


def slope_hypothesis(model: SlopeModel, question: Question, response: str | None) -> LinearNull:
    mates = model.mates(question.term)
    terms = [t for t in model.structure.terms if t not in mates and t not in question.given]
    return _null(model, [*mates, *terms], model.tested(question).T, partial(_words, model, question, response))


def adjusted_hypothesis(
    model: SlopeModel, term: Term, question: Question, rows: Floats, response: str | None, point: Mapping[str, float]
) -> LinearNull:
    """`question` is asked of the cells' slopes if `term` has a covariate, and otherwise of their means at `point`."""
    slope, layout = model.split(term)[1], model.layout
    quantity = f"slope of {response or 'the response'} on {slope[0]}" if slope else words.mean_of(response)
    where = (
        "" if slope else f" The groups are compared at {listed(f'{x} = {value:.6g}' for x, value in point.items())}."
    )
    terms = [term, *(t for t in model.structure.terms if t != term)]
    return _null(model, terms, rows, lambda: words.in_words(layout.structure, layout, question, quantity) + where)


def _null(model: SlopeModel, terms: Sequence[Term], rows: Floats, text: Callable[[], str]) -> LinearNull:
    """The hypothesis of the first of `terms`, in whose equations only they can appear."""
    term, mates = model.formula.as_written(terms[0]), model.mates(terms[0])
    name = ":".join(term) if model.split(terms[0])[1] else model.layout.structure.name(term)
    if not len(rows):
        return LinearNull(name, term, 0, words.untestable(name), Form(), rows=rows)
    symbols, form = [effect for t in terms for effect in _effects(model, t)], Form()
    if len(symbols) <= _MOST_EFFECTS:
        own, effects = (
            sum(len(_effects(model, mate)) for mate in mates),
            rows @ np.hstack([model.columns(t) for t in terms]),
        )
        entries, pivots = readable.echelon_of_floats(effects, range(own))
        lines = readable.chains(entries[: len(pivots)], [np.zeros(len(symbols), dtype=bool)] * len(pivots))
        form = replace(_equation(model), statements=readable.written(lines, symbols))
    return LinearNull(name, term, len(rows), text(), form, rows=rows, columns=model.spanning)


def _words(model: SlopeModel, question: Question, response: str | None) -> str:
    factors, covariate = model.split(question.term)
    same = tuple(model.split(t)[0] for t in question.given if model.split(t)[1] == covariate)
    others = [t for t in model.structure.terms if t != question.term and t not in question.given]
    higher = [t for t in others if model.split(t)[1] == covariate]
    inner = replace(question, term=factors, given=same, free=not higher)
    if covariate:
        quantity = f"slope of {response or 'the response'} on {covariate[0]}"
        if len(model.mates(question.term)) > 1:
            curve = f"curve of {response or 'the response'} on {':'.join(model.formula.as_written(covariate))}"
            return words.sentence(
                words.claim(model.layout.structure, model.layout, inner, curve)
                if same
                else f"the {curve} is flat: all its coefficients are zero"
            )
        if not same:
            which = "the overall" if not factors else f"for each {listed(factors)}, the"
            averaged = "equally" if question.rule == "III" else "by the information in each"
            pooled = f", averaging the separate slopes {averaged}" if higher else ""
            ignored = [model.structure.name(t) for t in others if not model.split(t)[1]]
            mixed = f", without allowing for {listed(ignored)}" if ignored else ""
            written = model.formula.as_written
            moved = [
                t
                for t in question.given
                if model.split(t)[1]
                and written(model.split(t)[1]) != written(covariate)
                and contains(written(t), written(covariate))
            ]
            held = (
                f", where the products {listed(':'.join(written(t)) for t in moved)} add nothing to it" if moved else ""
            )
            return words.sentence(f"{which} {quantity} is zero{pooled}{mixed}{held}")
        return words.sentence(words.claim(model.layout.structure, model.layout, inner, quantity))
    text = f"With no intercept, the {words.mean_of(response)} is zero at every level of {listed(factors)}."
    if same:
        text = words.in_words(model.layout.structure, model.layout, inner, words.mean_of(response))
    return " ".join([text, *(_compared_at(model, x, question) for x in model.covariates)])


def _compared_at(model: SlopeModel, covariate: str, question: Question) -> str:
    sloped = [t for t in model.structure.terms if covariate in t]
    separate = [t for t in sloped if contains(t, question.term)]
    if not any(t in question.given for t in sloped):
        return f"Each group is taken at its own mean of {covariate}, so differences in {covariate} are mixed in."
    if any(t in question.given for t in separate):
        return f"The groups are compared at {covariate} = {model.at[covariate]:.6g}."
    if separate:
        return (
            f"The groups are compared at equal {covariate} through a common slope; if their slopes differ, "
            "the equation's coefficients on the slopes give the values at which they are compared."
        )
    return f"The groups are compared at equal {covariate}; the lines are parallel, so any value will do."
