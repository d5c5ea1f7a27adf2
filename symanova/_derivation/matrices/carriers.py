"""Which random terms contain which others in the layout, though their names do not show it.

The problem. A term is never adjusted for one that contains it, since nothing of it would be left. Names show that
block:A contains A. They do not show that row:col contains the treatment of a Latin square.

The rule. A random term carries another term in two cases:

- Each of its classes lies within one class of the other. Each plot of the Latin square has one treatment.
- The other is fixed, the fixed terms leave it some df, and the random term takes them all. In a factorial confounded in
  blocks no block has just one combination of N, P and K, but each has just one sign of N:P:K.

A term that keeps some df within the random term's classes is not carried by it, and is tested on those. But
two random terms may take them all together. If rows have 2 of the 4 df of A:B and columns the others, both carry it.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from symanova._derivation.algebra.spaces import Space
from symanova._design.formula import Term
from symanova._design.layout import Layout
from symanova._design.structure import Structure, contains
from symanova._errors import TooLargeError

Determines = Callable[[Term, Term], bool]
"""Whether each class of the first term lies within one of the second."""
AddedDf = Callable[[Term, Sequence[Term]], object]
"""The df that a term adds to some others."""


def with_carriers(layout: Layout) -> Layout:
    """The layout, with what its cells show of containment added to the DAG of terms."""
    structure = layout.structure
    if layout.regular or not structure.random:
        return layout  # With every cell filled, the names tell all.

    def added_df(term: Term, given: Sequence[Term]) -> int:
        return Space(layout, (*given, term)).rank - Space(layout, given).rank

    def keeps_df(term: Term, given: Sequence[Term]) -> bool:
        # A term that varies among cells that are alike in all the given terms keeps some df. That needs no ranks.
        return not layout.determines(structure.join(*given), term)

    carried = carried_pairs(structure, layout.determines, added_df, keeps_df)
    return replace(layout, structure=replace(structure, carried=carried)) if carried else layout


def carried_pairs(
    structure: Structure,
    determines: Determines,
    added_df: AddedDf,
    plainly_keeps_df: Callable[[Term, Sequence[Term]], bool] = lambda term, given: False,
) -> frozenset[tuple[Term, Term]]:
    """Each term with each of its carriers. The last argument may spare the work of finding ranks."""

    def carriers(term: Term) -> list[Term]:
        candidates = [other for other in structure.random if not (contains(other, term) or contains(term, other))]
        by_classes = [other for other in candidates if determines(other, term)]
        if term in structure.random:
            # Of two random terms with the same classes, neither comes first.
            return [other for other in by_classes if not determines(term, other)]
        others = [other for other in candidates if other not in by_classes]
        always_given = [one for one in structure.apart(term) if one not in structure.random or contains(term, one)]
        if not others or plainly_keeps_df(term, [*always_given, *others]):
            return by_classes
        try:
            return [*by_classes, *_taking_all_df(others, lambda given: added_df(term, [*always_given, *given]))]
        except TooLargeError:
            # So many crossed classes get no sums of squares either, and REML needs no carriers.
            return by_classes

    return frozenset((term, carrier) for term in structure.terms for carrier in carriers(term))


def _taking_all_df(candidates: list[Term], df_after: Callable[[Iterable[Term]], object]) -> list[Term]:
    """The candidates that a fixed term cannot be adjusted for, if it is to keep any df."""
    if df_after(candidates):
        return []
    own_df = df_after([])
    if not own_df:
        return []
    # As few are set aside as will leave the term some df: those that take all alone, else those that take any.
    left_by = {other: df_after([other]) for other in candidates}
    taking_all = [other for other in candidates if not left_by[other]]
    taking_any = [other for other in candidates if left_by[other] != own_df]
    for carriers in (taking_all, taking_any):
        if df_after(other for other in candidates if other not in carriers):
            return carriers
    return candidates
