"""What a row tests when some terms are random: a variance, or means over the population of random levels.

Random effects have mean zero, so the expected cell means vary only over the classes of the fixed factors. A fixed
term's hypothesis is therefore stated on those classes: with B random in A*B, it is about mu_i, not mu_ij.
"""

from functools import cached_property

import numpy as np

from symanova._derivation.algebra.exact import Exact
from symanova._derivation.algebra.spaces import Space, class_sums
from symanova._derivation.algebra.statements import Form, Step, equal, steps_of
from symanova._derivation.algebra.symbols import labelled, variance
from symanova._derivation.hypotheses import readable, words
from symanova._derivation.hypotheses.hypothesis import ExplicitNull, Null
from symanova._derivation.hypotheses.terms import TermNull
from symanova._derivation.matrices.geometry import count_weights
from symanova._design.formula import Term
from symanova._design.structure import contains, without

_MOST_CLASSES = 60
"""Of the fixed factors. Equations in more means would take long to write and could not be read, so none are given."""


def mixed_hypothesis(plain: TermNull) -> Null:
    """What the row tests whose hypothesis would be `plain` if every term were fixed."""
    layout = plain.required_layout
    structure = layout.structure
    if plain.df == 0:
        return plain
    if plain.factors in structure.random:
        return _no_variance(plain)

    fixed = without(structure.factors, structure.sampled)
    text = words.in_words(structure, layout, plain.question, words.mean_of(plain.response), structure.sampled)
    if layout.empty and (full_df := _df_after_margins(plain)) > plain.df:
        text += f" Only {plain.df} of its {full_df} df are tested: the others are confounded with other terms."
    classes = tuple(layout.labels(fixed))
    if len(classes) > _MOST_CLASSES:
        return ExplicitNull(plain.term, plain.factors, df=plain.df, text=text, form=Form(), cells=classes)

    entries, anchors = _rows_on_fixed_classes(plain, fixed)
    # As in a fixed design, a row's left side has the classes that share its anchor's level of the last live factor.
    levels = layout.classes(structure.own(structure.live(plain.factors)[-1]))
    left_sides = [levels[layout.firsts(fixed)] == levels[anchor] for anchor in anchors]
    symbols = [labelled("mu", *labels) for labels in classes]
    form = Form(readable.written(readable.chains(entries, left_sides), symbols))
    return ExplicitNull(plain.term, plain.factors, df=plain.df, text=text, form=form, cells=classes, entries=entries)


def _df_after_margins(plain: TermNull) -> int:
    margins = [term for term in plain.question.given if contains(plain.factors, term)]
    layout = plain.required_layout
    return layout.size(plain.factors) - Space(layout, margins).rank


def no_variance_claim(term: str, response: str | None) -> tuple[str, Form]:
    """The hypothesis of a random term, in words and as an equation."""
    return f"{term} adds no variance to {response or 'the response'}.", Form((equal(variance(term), 0),))


def _no_variance(plain: TermNull) -> Null:
    text, form = no_variance_claim(plain.term, plain.response)
    return ExplicitNull(plain.term, plain.factors, df=plain.df, text=text, form=form)


def _rows_on_fixed_classes(plain: TermNull, fixed: Term) -> tuple[Exact, list[int]]:
    """L as (df, classes of `fixed`), and for each row a cell of the term's class that it sets against the others."""
    layout = plain.required_layout
    term = plain.factors
    # With P the projector of the sum of squares and X the term's columns, the hypothesis is X'P'N mu = 0.
    on_cells = count_weights(layout)[:, None] * plain.geometry.projector(layout.indicators(term).astype(float))
    on_classes = on_cells.T @ layout.indicators(fixed).astype(float)
    rows = np.linalg.svd(on_classes, full_matrices=False).Vh[: plain.df]

    # The basis that is printed has its sums over the term's classes in echelon form.
    size = layout.size(term)
    sums = class_sums(layout.classes(term)[layout.firsts(fixed)], rows.T).T
    reduced, pivot_classes = readable.echelon_of_floats(np.hstack([sums, rows]), range(size))
    return reduced[:, size:], layout.firsts(term)[pivot_classes].tolist()


class MixedNull(TermNull):
    """A term of a design with random terms. It keeps its matrix and its sum of squares, but says what it tests."""

    @cached_property
    def _restated(self) -> Null | None:
        """The hypothesis about a variance or about the fixed classes' means, if it can be written as such."""
        if self.df == 0:
            return None
        if self.factors in self.notation.structure.random:
            return _no_variance(self)
        if self.layout is None or not self.layout.counts or self.in_ == "effects" or not self.factors:
            return None
        return mixed_hypothesis(self)

    @property
    def text(self) -> str:
        if self._restated:
            return self._restated.text
        if self.df == 0:
            return super().text
        structure = self.notation.structure
        return words.in_words(structure, self.layout, self.question, words.mean_of(self.response), structure.sampled)

    @cached_property
    def in_labels(self) -> bool:
        if self._restated is None or self.factors in self.notation.structure.random:
            return False
        return bool(self._restated.form.statements)

    def _full_form(self, in_effects: bool) -> Form:
        if self._restated and self._restated.form.statements:
            return self._restated.form
        return self._in_indices(in_effects)

    def _printed_form(self, in_effects: bool) -> Form:
        return Form() if self.df == 0 else self._full_form(in_effects)

    def steps(self) -> list[Step]:
        return steps_of("", self.shown) if self._restated else super().steps()
