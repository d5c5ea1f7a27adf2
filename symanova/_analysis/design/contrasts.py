"""How precisely each contrast of a design can be estimated.

A variance comes from the strata where the design is balanced or is a named layout, so that sizes may be symbols. With
any other cells it comes from generalized least squares on the counts.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
import sympy as sp

from symanova import _limits
from symanova._analysis.design.covariates import (
    adjusted_expectations,
    has_one_common_slope,
    has_random_slopes,
    overall_slope_variance,
)
from symanova._analysis.design.own_hypotheses import as_fractions, fixed_classes, named_in, on_cells
from symanova._analysis.design.plan import Plan
from symanova._derivation.algebra import exact
from symanova._derivation.algebra.exact import Exact
from symanova._derivation.algebra.statements import Derivation
from symanova._derivation.algebra.symbols import Label
from symanova._derivation.covariates.expectations import common_values_step, has_simple_rows
from symanova._derivation.covariates.mixed import adjusted_precision
from symanova._derivation.covariates.squares import AdjustedNull
from symanova._derivation.hypotheses.hypothesis import LinearNull, Null
from symanova._derivation.hypotheses.terms import TermNull
from symanova._derivation.layouts.rows import ArrangedNull
from symanova._derivation.matrices.estimable import Estimator, Function, combine, marginal_means
from symanova._derivation.matrices.question import Weights, ask
from symanova._derivation.planning import open_means
from symanova._derivation.planning.components import component
from symanova._derivation.planning.least_squares import CountedDesign, as_within
from symanova._derivation.planning.open_means import EffectVariance, OpenDesign, OpenNull
from symanova._derivation.planning.precision import (
    Difference,
    VarianceWriter,
    differences_derivation,
    precision,
    tidied,
)
from symanova._derivation.planning.records import Precision
from symanova._derivation.squares.ems import RESIDUAL
from symanova._derivation.squares.spreads import variance_derivation
from symanova._design.formula import Term
from symanova._design.layout import Layout
from symanova._design.named.arrangements import Arrangement
from symanova._design.structure import MEAN, meet
from symanova._errors import SymanovaError, TooLargeError
from symanova._notes import Kind, Note
from symanova._text import counted, listed

_MOST_LEVELS_IN_PAIRS = 32
"""So many levels have 496 pairs, each of which is worked out in fractions."""
_MOST_KINDS_OF_PAIRS = 6
"""For one factor. An irregular design has as many variances as pairs, and each takes a few lines."""


class _Estimate(NamedTuple):
    variance: EffectVariance
    of: sp.Expr | None = None
    """What is estimated, where the hypothesis is not printed as that one equation."""


def precision_of_row(plan: Plan, null: Null, typed: object = None) -> Precision:
    """`typed` is the user's own hypothesis as they gave it."""
    if null.df != 1 or null.factors in (plan.whole or plan.structure).random:
        return Precision()
    try:
        if plan.slopes:
            found = _with_covariates(plan, null, typed)
        else:
            estimate = _without_covariates(plan, null, typed)
            found = precision(_writer(plan), null.term, estimate.of, *estimate.variance)
    except SymanovaError as refusal:
        words = f"The variance for {null.term} is not given. {refusal}"
        return Precision(notes=(Note(Kind.NO_TEST, words, about=[null.term]),))
    return replace(found, notes=(*found.notes, *_notes_on_counts(plan)))


def _without_covariates(plan: Plan, null: Null, typed: object) -> _Estimate:
    if not isinstance(null, OpenNull | ArrangedNull):
        plan = plan.with_cells
    return _of_term(plan, null) if isinstance(null, TermNull) else _of_own(plan, null, typed)


def _with_covariates(plan: Plan, null: Null, typed: object) -> Precision:
    """For one common slope, and for random slopes with the same values of the covariate in every cell."""
    assert plan.slopes is not None
    of_means: Null | None = null
    if isinstance(null, AdjustedNull):
        if set(null.fitted_terms) != {MEAN, *plan.slopes.whole.terms} and not has_random_slopes(plan):
            raise SymanovaError(
                "The weights of its contrast depend on the covariate's values. Those of Type III do not."
            )
        of_means = null.unadjusted
    if has_random_slopes(plan):
        table = adjusted_expectations(plan, type=3)
        if of_means is not None:
            (best, _), of = _without_covariates(plan, of_means, typed)
        elif len(null.factors) == 1:
            of, best = Label("the slope"), overall_slope_variance(plan, table, null.factors)
        else:
            raise SymanovaError("That of a difference between slopes is not derived. Use compare with 'slope' on data.")
        found = precision(VarianceWriter(table.structure, table, plan.abbreviations), null.term, of, best, best)
        assert found.derivation is not None
        steps = (common_values_step(plan.slopes), *found.derivation.steps)
        return replace(found, derivation=replace(found.derivation, steps=steps))
    of_factors = plan.factor_expectations(type=2)
    if not has_one_common_slope(plan) or (plan.structure.random and not has_simple_rows(of_factors)):
        raise SymanovaError("It is derived for one common slope, in a design that is balanced or has no random term.")
    unadjusted = None
    if of_means is not None:
        unadjusted = tidied(plan.structure, _without_covariates(plan, of_means, typed).variance.best)
    return adjusted_precision(of_factors, null.term, unadjusted, of_factors.residual_df - 1)


def _notes_on_counts(plan: Plan) -> tuple[Note, ...]:
    if plan.replicates is not None or plan.has_counts:
        return ()
    return (Note(Kind.MEANING, f"The variances take every cell to have {plan.common_count} observations."),)


def _writer(plan: Plan) -> VarianceWriter:
    return VarianceWriter(plan.structure, plan.random_rows, plan.abbreviations)


def _of_term(plan: Plan, null: TermNull) -> _Estimate:
    design = plan.open_design
    if design is not None and (stratum := plan.plain_stratum(null)) is not None:
        function = open_means.contrast_of_stratum(plan.structure, stratum)
        is_in_labels = plan.layout is not None
        written = None if is_in_labels else open_means.written_function(plan.structure, function, {})
        return _Estimate(open_means.variance_in_stratum(design, stratum), written)
    if null.symbolic:
        if null.question.weights.kind != "counts":
            raise SymanovaError("Its weights are symbols. Give them as numbers.")
        question = null.question
        equal = ask(plan.structure, null.required_layout, null.factors, given=question.given, weights=Weights("equal"))
        null = replace(null, question=equal)
    return _Estimate(_from_counts(plan, as_fractions(null.rows.entries))[0])


def _of_own(plan: Plan, null: Null, typed: object) -> _Estimate:
    structure = plan.structure
    if isinstance(null, OpenNull) and plan.open_design is not None:
        _refuse_random_levels(plan, open_means.named_factors(structure, null.functions))
        return _Estimate(open_means.open_variance(plan.open_design, null.functions[0]))
    design = plan.open_design
    assert isinstance(null, LinearNull) and null.entries is not None
    layout = plan.required_layout
    if isinstance(typed, str):
        named = named_in(layout, typed)
        _refuse_random_levels(plan, named)
        # The labels of a nested factor may differ between its parents, which open levels know nothing of.
        if design is not None and not any(map(structure.parents, named)):
            (function,) = open_means.open_hypothesis(design, plan.means_reader(), typed, None).functions
            return _Estimate(open_means.open_variance(design, function))
    return _Estimate(_from_counts(plan, as_fractions(null.entries))[0])


def _refuse_random_levels(plan: Plan, named: Term) -> None:
    if random := meet(named, plan.structure.sampled):
        raise SymanovaError(f"It names levels of {listed(random)}, which are drawn at random and have no fixed means.")


def _from_counts(plan: Plan, rows: Exact) -> list[EffectVariance]:
    """For each function (functions, cells). A common count that is a symbol divides the residual variance."""
    layout = plan.required_layout
    structure = layout.structure
    if plan.restricted and not layout.regular:
        raise SymanovaError("The restricted model needs every cell filled and even nesting.")
    counts = layout.counts or [1] * len(layout)

    def variances(rows: Exact, as_fixed: Sequence[Term]) -> list[sp.Expr]:
        random = [term for term in structure.random if term not in as_fixed]
        design = CountedDesign(layout, counts, (*structure.fixed, *as_fixed), random, restricted=plan.restricted)
        residual = component(structure, RESIDUAL)
        of_cell = {} if layout.counts else {residual: residual / plan.common_count}
        return [variance.xreplace(of_cell) for variance in design.variances(rows)]

    best = variances(rows, as_fixed=())
    if 0 in best:
        raise SymanovaError("It compares only random effects, whose expectations are all 0.")
    units, within_rows = _units_that_cancel(layout, rows) if not plan.restricted else ([], rows)
    within = variances(within_rows, units) if units else best
    return [EffectVariance(*pair) for pair in zip(best, within, strict=True)]


def _units_that_cancel(layout: Layout, rows: Exact) -> tuple[list[Term], Exact]:
    """The random terms, coarsest first, within which the functions can be estimated; and the functions that do it."""
    structure = layout.structure
    units: list[Term] = []
    within_rows = rows
    for term in sorted(structure.random, key=layout.size):
        if layout.size(term) > _limits.EXACT_EFFECTS:
            break
        candidates = as_within(layout, rows, structure.fixed, [*units, term])
        if candidates is not None:
            units.append(term)
            within_rows = candidates
    return units, within_rows


def variances_shown(plan: Plan) -> Derivation:
    """What the option `show` gives for 'variances'."""
    if balance := plan.as_balanced():
        return variance_derivation(plan.factor_expectations(type=2), *balance, plan.restricted)
    structure = plan.structure
    design = plan.open_design
    differences = []
    notes: list[Note] = []
    units = plan.named.units if isinstance(plan.named, Arrangement) else ()
    for term in structure.fixed:
        if len(term) > 1 or meet(term, units):
            continue
        try:
            differences += _counted_pairs(plan, term, notes) if design is None else [_open_pair(design, term)]
        except SymanovaError as refusal:
            words = f"The variances for {structure.name(term)} are not given. {refusal}"
            notes.append(Note(Kind.NO_TEST, words, about=term))
    if not (differences or notes):
        notes.append(Note(Kind.NO_TEST, "There is no fixed factor whose levels could be compared."))
    return replace(differences_derivation(_writer(plan), differences), notes=tuple(notes))


def _open_pair(design: OpenDesign, term: Term) -> Difference:
    structure = design.notation.structure
    function = open_means.contrast_of_stratum(structure, term)
    written = open_means.written_function(structure, function, {})
    return Difference(f"For any two levels of {term[0]}", written, *open_means.variance_in_stratum(design, term))


def _counted_pairs(plan: Plan, term: Term, notes: list[Note]) -> list[Difference]:
    """One for each variance that a difference between two levels of a factor has. What is left out joins `notes`."""
    layout = plan.required_layout
    (factor,) = term
    if layout.size(term) > _MOST_LEVELS_IN_PAIRS:
        raise TooLargeError(f"It has more than {_MOST_LEVELS_IN_PAIRS} levels. Name the contrasts that you need.")
    classes = fixed_classes(layout)
    estimator = Estimator(classes)
    means = marginal_means(classes, term)
    rows = {}
    for first, second in combinations(means, 2):
        function: Function = combine([(exact.rational(1), means[first]), (exact.rational(-1), means[second])])
        if (row := estimator.row(function)) is not None:
            rows[first[0], second[0]] = row
    if not rows:
        raise SymanovaError("No difference between its means is estimable.")

    pairs_with: dict[EffectVariance, list[tuple[str, str]]] = {}
    variances = _from_counts(plan, on_cells(layout, classes, np.array(list(rows.values()))))
    for pair, variance in zip(rows, variances, strict=True):
        pairs_with.setdefault(variance, []).append(pair)
    if len(pairs_with) > _MOST_KINDS_OF_PAIRS:
        words = f"The pairs of {factor} have {len(pairs_with)} variances. Name any other contrast to get its own."
        notes.append(Note(Kind.MEANING, words, about=term))

    all_pairs = len(means) * (len(means) - 1) // 2
    differences = []
    for variance, pairs in list(pairs_with.items())[:_MOST_KINDS_OF_PAIRS]:
        which = "any two levels" if len(pairs) == all_pairs else f"{counted(len(pairs), 'pair')} of levels"
        example = Label(" less ".join(pairs[0]))
        differences.append(Difference(f"For {which} of {factor}", example, *variance))
    return differences
