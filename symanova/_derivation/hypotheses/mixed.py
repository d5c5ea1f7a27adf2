"""What a row tests when some terms are random: a variance, or means over the population of random levels."""

import numpy as np

from symanova._derivation.algebra.spaces import class_sums
from symanova._derivation.algebra.statements import Form, equal
from symanova._derivation.algebra.symbols import labelled, variance
from symanova._derivation.hypotheses import readable, words
from symanova._derivation.hypotheses.hypothesis import ExplicitNull, Null
from symanova._derivation.hypotheses.terms import TermNull
from symanova._derivation.matrices.geometry import count_weights
from symanova._design.structure import without

_MOST_CLASSES = 60


def mixed_hypothesis(plain: TermNull) -> Null:
    layout, term = plain.known, plain.factors
    structure = layout.structure
    if plain.df == 0:
        return plain
    if term in structure.random:
        text = f"{plain.term} adds no variance to {plain.response or 'the response'}."
        return ExplicitNull(plain.term, term, plain.df, text, Form((equal(variance(plain.term), 0),)))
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
