"""What a row tests when some terms are random: a variance, or means over the population of random levels."""

from functools import cached_property

import numpy as np

from symanova._derivation.algebra.spaces import class_sums
from symanova._derivation.algebra.statements import Form, Step, equal, steps_of
from symanova._derivation.algebra.symbols import labelled, variance
from symanova._derivation.hypotheses import readable, words
from symanova._derivation.hypotheses.hypothesis import ExplicitNull, Null
from symanova._derivation.hypotheses.terms import TermNull
from symanova._derivation.matrices.geometry import count_weights
from symanova._design.structure import without

_MOST_CLASSES = 60


def _no_variance(plain: TermNull) -> Null:
    text = f"{plain.term} adds no variance to {plain.response or 'the response'}."
    return ExplicitNull(plain.term, plain.factors, plain.df, text, Form((equal(variance(plain.term), 0),)))


def mixed_hypothesis(plain: TermNull) -> Null:
    layout, term = plain.known, plain.factors
    structure = layout.structure
    if plain.df == 0:
        return plain
    if term in structure.random:
        return _no_variance(plain)
    scope = structure.join(*(t for t in structure.terms if t not in structure.random))
    sampled = without(structure.factors, scope)
    text = words.in_words(structure, layout, plain.question, words.mean_of(plain.response), sampled)
    cells = tuple(layout.labels(scope))
    if len(cells) > _MOST_CLASSES:
        return ExplicitNull(plain.term, term, plain.df, text, Form(), cells)
    # Random effects have mean zero, so the expected cell means vary only over the classes of the fixed terms.
    marks, firsts = layout.indicators(scope).astype(float), layout.firsts(scope)
    weighted = count_weights(layout)[:, None] * plain.geometry.projector(layout.indicators(term).astype(float))
    classes = layout.classes(term)[firsts]
    rows = np.linalg.svd(weighted.T @ marks, full_matrices=False)[2][: plain.df]
    both, pivots = readable.echelon_of_floats(
        np.hstack([class_sums(classes, rows.T).T, rows]), range(classes.max() + 1)
    )
    entries, last = both[:, classes.max() + 1 :], layout.classes(structure.own(structure.live(term)[-1]))
    own = [last[firsts] == last[layout.firsts(term)[pivot]] for pivot in pivots]
    form = Form(readable.written(readable.chains(entries, own), [labelled("mu", *cell) for cell in cells]))
    return ExplicitNull(plain.term, term, plain.df, text, form, cells, entries)


class MixedNull(TermNull):
    """A term of a design with random terms. It keeps its matrix and its sum of squares, but says what it tests."""

    @cached_property
    def _stated(self) -> Null | None:
        structure, layout = self.notation.structure, self.layout
        if self.df == 0:
            return None
        if self.factors in structure.random:
            return _no_variance(self)
        return (
            mixed_hypothesis(self)
            if layout is not None and layout.counts and self.in_ != "effects" and self.factors
            else None
        )

    @property
    def text(self) -> str:
        if self._stated or self.df == 0:
            return self._stated.text if self._stated else super().text
        structure = self.notation.structure
        return words.in_words(structure, self.layout, self.question, words.mean_of(self.response), structure.sampled)

    @cached_property
    def in_labels(self) -> bool:
        return (
            self._stated is not None
            and self.factors not in self.notation.structure.random
            and bool(self._stated.form.statements)
        )

    def _full_form(self, in_effects: bool) -> Form:
        return self._stated.form if self._stated and self._stated.form.statements else self._in_indices(in_effects)

    def _printed_form(self, in_effects: bool) -> Form:
        return Form() if self.df == 0 else self._full_form(in_effects)

    def steps(self) -> list[Step]:
        return steps_of("", self.shown) if self._stated else super().steps()
