"""Hypotheses in words and formulas, and the legend of their symbols."""

from collections.abc import Iterable, Sequence

from symanova import _limits
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.symbols import labelled
from symanova._derivation.hypotheses.hypothesis import Null
from symanova._derivation.hypotheses.terms import TermNull
from symanova._report.document import Document, Inline
from symanova._text import listed

WEIGHTS_CAPTION = "The weight that each hypothesis puts on each cell."

_WEIGHT_SYMBOLS = {
    "counts": ("n", "number of observations"),
    "given": ("w", "weight"),
    "precision": ("w", "count over its variance"),
    "proportions": ("pi", "share of the population"),
}
"""The letter and the meaning of each kind of weights. Equal weights need no symbol."""


def state(document: Document, null: Null, lead: str | None = None) -> None:
    document.say(null.text, lead=null.term if lead is None else lead)
    document.steps(null.steps())


def explain_indices(document: Document, notation: Notation) -> None:
    parts: list[Inline] = []
    for factor in notation.structure.factors:
        index = document.math(notation.index(factor))
        bound = document.math(notation.bound(factor))
        parts += ["; " if parts else "Indices: ", index, " for ", bound, f" levels of {factor}"]
    if parts:
        document.say(*parts, ". A dot stands for a sum, or under a bar for an average.")


def explain_sizes(document: Document, notation: Notation) -> None:
    """After some mathematics: its indices if it has any, and otherwise just the symbols for the numbers of levels."""
    factors = notation.structure.factors
    has_indices = any(notation.index(factor).name in document.math.names for factor in factors)
    if has_indices or "n[]" in document.math.names:
        explain_indices(document, notation)
    else:
        explain_levels(document, notation)


def explain_levels(document: Document, notation: Notation) -> None:
    parts: list[Inline] = []
    for factor in notation.structure.factors:
        if not notation.bound(factor).is_number:
            parts += ["; " if parts else "Numbers of levels: ", document.math(notation.bound(factor)), f" of {factor}"]
    if parts:
        document.say(*parts, ".")


def _explain_model(document: Document, notation: Notation) -> None:
    document.say("The model for the cell means is")
    document.display([notation.model()])
    structure = notation.structure
    if structure.random:
        names = listed(map(structure.name, structure.random), most=_limits.GENERAL_TERMS)
        document.say(
            f"The effects of {names} are random, with mean zero. A hypothesis about means is about their expectations."
        )


def _shows_weights(null: TermNull) -> bool:
    """Whether its formulas have a symbol for the weights. In labels they are numbers, unless the counts are symbols."""
    return bool(null.symbolic or not (null.in_labels or null.question.free))


def _explain_weights(document: Document, notation: Notation, nulls: Sequence[TermNull]) -> None:
    kinds = {null.question.weights.kind for null in nulls if _shows_weights(null)}
    for kind, (letter, meaning) in _WEIGHT_SYMBOLS.items():
        if kind in kinds:
            document.say(document.math(notation.cell(letter)), f" is a cell's {meaning}.")


def write_legend(document: Document, nulls: Iterable[Null], *, with_model: bool = False) -> None:
    """Say what the symbols are, for those hypotheses that come from terms and are shown as formulas."""
    of_terms = [null for null in nulls if isinstance(null, TermNull) and null.df != 0 and not null.wordy]
    if not of_terms:
        return
    notation = of_terms[0].notation
    factors = notation.structure.factors
    if with_model:
        _explain_model(document, notation)
    if with_model or not all(null.in_labels for null in of_terms):
        explain_indices(document, notation)
    if of_terms[0].layout is not None and factors and any(null.in_labels for null in of_terms):
        document.say(document.math(labelled("mu", *factors)), " is the true mean of a cell.")
    _explain_weights(document, notation, of_terms)
