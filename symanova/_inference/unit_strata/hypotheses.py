"""What the test of a term in one stratum tests.

In an orthogonal design it is the term's own hypothesis, the one that it would have with no units at all. Otherwise the
stratum may estimate only some of the term's contrasts, and may be unable to tell them from those of other terms. The
words then say so, and the equations are written from the functions that are really tested.
"""

from dataclasses import replace

import numpy as np

from symanova._derivation.algebra.spaces import class_sums
from symanova._derivation.algebra.statements import Form
from symanova._derivation.algebra.symbols import labelled
from symanova._derivation.hypotheses import readable, words
from symanova._derivation.hypotheses.covariates import slope_equations
from symanova._derivation.hypotheses.hypothesis import LinearNull
from symanova._derivation.hypotheses.terms import MeansNull, TermNull
from symanova._derivation.matrices.question import Question
from symanova._design.formula import Term
from symanova._design.structure import MEAN, contains, meet, without
from symanova._inference.means.covariates import CovariateMeanModel
from symanova._inference.means.model import CellMeanModel
from symanova._inference.unit_strata.shares import SAME_DIRECTION, Share
from symanova._inference.unit_strata.spaces import UnitStrata
from symanova._inference.unit_strata.treatments import Treatment, Treatments
from symanova._text import listed

_MOST_CELLS = 60
"""Equations in more means would take long to write and could not be read, so none are given."""
_MOST_PRINTED_COEFFICIENTS = 180
"""About a page. With more, the words are printed alone, and the hypothesis still has its matrix."""


def _is_part_of(share: Share, plain: MeansNull, treatments: Treatments) -> bool:
    if share.adjusted_for is None:
        return True
    if share.df > plain.df:
        return False
    if isinstance(plain, TermNull):  # Its projector needs no basis, which for a large term is slow to find.
        means = treatments.basis @ share.probe / np.sqrt(treatments.mean_model.n)
        inside = float(plain.geometry.projector.sum_of_squares(means))
    else:
        inside = float(((share.probe @ treatments.of_null(plain)) ** 2).sum())
    return 1 - inside < SAME_DIRECTION


def entering(share: Share, treatments: Treatments) -> list[Treatment]:
    """The other terms whose own contrasts change the expectation of the share's sum of squares."""
    others = [other for other in treatments.terms if other is not share.treatment]
    return [other for other in others if ((share.probe @ other.own) ** 2).sum() > SAME_DIRECTION]


def hypothesis_in_stratum(share: Share, plain: MeansNull, strata: UnitStrata, names: dict[Term, str]) -> MeansNull:
    """`plain` is the term's hypothesis with no units, and `names` has the name of every term."""
    treatments = strata.treatments
    if _is_part_of(share, plain, treatments):
        if share.df == plain.df:
            return plain
        text = f"{plain.text} Only {share.df} of these {plain.df} df can be tested by {_comparisons(share, strata)}."
    else:
        text = _in_words(share, strata, names)
    rows = treatments.as_rows(share.functions)
    null = LinearNull(plain.term, plain.factors, df=share.df, text=text, form=Form(), rows=rows)
    return _with_equations(null, strata.mean_model)


def without_df(plain: MeansNull) -> MeansNull:
    """For a term that no stratum holds."""
    if not plain.df:
        return plain
    text = words.untestable(plain.term)
    return LinearNull(plain.term, plain.factors, df=0, text=text, form=Form(), rows=np.empty((0, 0)))


def _comparisons(share: Share, strata: UnitStrata) -> str:
    if share.stratum.is_remainder:
        terms = [unit.term for unit in strata.units]
        determines = strata.observed.classes.determines
        smallest = [
            unit.name
            for unit in strata.units
            if not any(other != unit.term and determines(other, unit.term) for other in terms)
        ]
        return f"comparisons within {listed(smallest)}" if smallest else "comparisons of single observations"
    return f"comparisons between the classes of {share.stratum.name}"


def _claim(treatment: Treatment, mean_model: CellMeanModel) -> str:
    layout = mean_model.layout
    response = mean_model.formula.response
    factors = meet(treatment.factors, layout.structure.factors)
    covariates = ":".join(without(treatment.factors, factors))
    quantity = words.slope_of(response, covariates) if covariates else words.mean_of(response)
    if not factors:
        return f"the {quantity} is zero"
    lower = [term for term in (MEAN, *layout.structure.terms) if term != factors and contains(factors, term)]
    return words.claim(layout.structure, layout, Question(factors, tuple(lower)), quantity)


def _in_words(share: Share, strata: UnitStrata, names: dict[Term, str]) -> str:
    treatment = share.treatment
    assert treatment is not None
    text = f"{_claim(treatment, strata.mean_model)}, as judged by {_comparisons(share, strata)}"
    given = [other.factors for other in share.adjusted_for or () if not contains(treatment.factors, other.factors)]
    if given:
        text += f", after allowing for {listed(names[term] for term in given)}"
    sentences = [words.sentence(text)]
    own_df = treatment.own.shape[1]
    if share.df < own_df:
        sentences.append(f"Those test {share.df} of its {own_df} df.")
    mixed_in = [names[other.factors] for other in entering(share, strata.treatments)]
    if not strata.mean_model.formula.intercept and share.stratum is strata.shown[0]:
        mixed_in.append("the overall mean")
    if mixed_in:
        sentences.append(f"Effects of {listed(mixed_in)} can be mixed in.")
    return " ".join(sentences)


def _with_equations(null: LinearNull, mean_model: CellMeanModel) -> LinearNull:
    if isinstance(mean_model, CovariateMeanModel):
        model = mean_model.model
        # The equations are solved for the tested term's own effects, so it comes first.
        terms = sorted(model.order, key=lambda term: model.formula.as_written(term) != null.factors)
        return replace(null, form=slope_equations(model, terms, null.rows))
    layout = mean_model.layout
    if len(layout) > _MOST_CELLS:
        return null
    # The basis that is printed has its sums over the term's classes in echelon form, as far as they are independent.
    size = layout.size(null.factors)
    sums = class_sums(layout.classes(null.factors), null.rows.T).T
    reduced, pivots = readable.echelon_of_floats(np.hstack([sums, null.rows]), range(size + len(layout)))
    entries = reduced[:, size:]
    anchors = np.append(layout.firsts(null.factors), np.arange(len(layout)))[pivots]
    null = replace(null, cells=layout.cells, entries=entries)
    if np.count_nonzero(entries != 0) > _MOST_PRINTED_COEFFICIENTS:
        return null
    # As in a fixed design, a row's left side has the cells that share its anchor's level of the last live factor.
    levels = layout.classes(layout.structure.own(layout.structure.live(null.factors)[-1]))
    left_sides = [levels == levels[anchor] for anchor in anchors]
    symbols = [labelled("mu", *cell) for cell in layout.cells]
    return replace(null, form=Form(readable.written(readable.chains(entries, left_sides), symbols)))
