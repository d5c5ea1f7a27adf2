"""A design with covariates: its hypotheses, its expected mean squares, and what the option `show` adds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from symanova._analysis.design.plan import Plan
from symanova._derivation.algebra.statements import Derivation, Form
from symanova._derivation.algebra.symbols import Q
from symanova._derivation.covariates import expectations, mixed
from symanova._derivation.covariates.squares import AdjustedNull
from symanova._derivation.hypotheses import words
from symanova._derivation.hypotheses.adjusted import Slopes
from symanova._derivation.hypotheses.hypothesis import ExplicitNull, Null
from symanova._derivation.hypotheses.mixed import no_variance_claim
from symanova._derivation.hypotheses.terms import TermNull
from symanova._derivation.layouts.rows import ArrangedNull
from symanova._derivation.matrices.slopes import slope_question
from symanova._derivation.squares.ems import Expectations
from symanova._design.formula import Term
from symanova._design.structure import MEAN, Structure, contains, meet
from symanova._errors import SymanovaError
from symanova._notes import Kind, Note
from symanova._text import listed


def _slopes(plan: Plan) -> Slopes:
    assert plan.slopes is not None
    return plan.slopes


def has_random_slopes(plan: Plan) -> bool:
    slopes = _slopes(plan)
    return any(meet(term, slopes.covariates) for term in slopes.whole.random)


def has_one_common_slope(plan: Plan) -> bool:
    slopes = _slopes(plan)
    return [term for term in slopes.whole.terms if meet(term, slopes.covariates)] == [slopes.covariates[:1]]


def adjusted_hypothesis(
    plan: Plan, term: Term, type: object, given: object, weights: object, in_: str | None
) -> AdjustedNull:
    """The hypothesis of a type, or that of the reduction after the terms in `given`."""
    slopes = _slopes(plan)
    number, named = plan.adjustment(term, type, given)
    if weights is not None or in_ == "effects" or term == MEAN:
        plan.refuse_slopes("weights, effects and the row of the mean")
    terms = (MEAN, *named) if number is None else slope_question(slopes.whole, slopes.covariates, term, number).given
    if plan.structure.carried:
        terms = tuple(other for other in terms if other not in plan.structure.carriers(term))
    unadjusted = None if slopes.split(term).covariate else _unadjusted(plan, term, number, terms)
    stated = _stated(plan, term, number, terms, unadjusted)
    return AdjustedNull(
        stated.term,
        term,
        stated.df,
        stated.text,
        stated.form,
        slopes=slopes,
        given=terms,
        is_reduction=number not in (3, 4),
        unadjusted=unadjusted,
    )


def _unadjusted(plan: Plan, term: Term, type: int | None, given: tuple[Term, ...]) -> TermNull:
    of_factors = [other for other in given if not _slopes(plan).split(other).covariate]
    return plan.factor_hypothesis(term, type if type in (3, 4) else None, tuple(of_factors))


def _stated(plan: Plan, term: Term, type: int | None, given: tuple[Term, ...], unadjusted: TermNull | None) -> Null:
    slopes = _slopes(plan)
    response = plan.formula.response
    has_empty_cells = plan.named is not None or (plan.layout is not None and bool(plan.layout.empty))
    if has_empty_cells:
        _check_with_empty_cells(plan, type)
    if term in slopes.whole.random:
        null = _about_variance(slopes, slopes.hypothesis(term, given, type, None, response), response)
    elif slopes.whole.random:
        null = _about_fixed_terms(plan, term, type, given)
    elif isinstance(unadjusted, ArrangedNull) and not unadjusted.is_plain:
        return _stated(plan.with_cells, term, type, given, _unadjusted(plan.with_cells, term, type, given))
    else:
        null = slopes.hypothesis(term, given, type, plan.layout, response)
    if not has_empty_cells or unadjusted is None:
        return null
    if unadjusted.df == 0:
        return replace(null, df=0, text=words.untestable(null.term), form=Form())
    return replace(null, df=unadjusted.df)


def _check_with_empty_cells(plan: Plan, type: int | None) -> None:
    """The df of separate slopes, and the weights of Type III, would then depend on which cells have data."""
    slopes = _slopes(plan)
    has_separate_slopes = any(all(slopes.split(term)) for term in slopes.whole.terms)
    has_interactions = any(len(term) > 1 for term in plan.structure.fixed)
    if has_separate_slopes or (type in (3, 4) and has_interactions):
        plan.refuse_slopes("separate slopes or Type III interactions with empty cells")


def _about_variance(slopes: Slopes, null: ExplicitNull, response: str | None) -> ExplicitNull:
    factors, covariate = slopes.split(null.factors)
    text, form = no_variance_claim(null.term, response)
    if covariate:
        group = slopes.notation.structure.name(factors)
        text = f"The {words.slope_of(response, covariate[0])} does not vary between the classes of {group}."
    return replace(null, text=text, form=form)


def _about_fixed_terms(plan: Plan, term: Term, type: int | None, given: tuple[Term, ...]) -> ExplicitNull:
    """Random effects have the mean 0, so the hypothesis is that of the fixed terms alone."""
    slopes = _slopes(plan)
    whole = slopes.whole
    fixed = Structure(whole.join(*whole.fixed), whole.fixed)
    of_factors = fixed.apart_from(slopes.covariates)
    layout = plan.layout
    if layout is not None and layout.empty and len(of_factors.factors) > 1:
        has_every_class = layout.size(of_factors.factors) == slopes.notation.count(of_factors.factors)
        if not has_every_class and any(len(other) > 1 for other in of_factors.terms):
            plan.refuse_slopes("random terms with empty cells in an interaction")
    of_fixed = replace(slopes, whole=fixed, notation=slopes.notation.of_part(of_factors))
    given = tuple(other for other in given if other not in whole.random)
    null = of_fixed.hypothesis(term, given, type, None, plan.formula.response)
    sampled = meet(whole.sampled, plan.structure.factors)
    scope = f" This is about all possible levels of {listed(sampled)}, not just those drawn." if sampled else ""
    return replace(null, text=null.text + scope)


def adjusted_expectations(plan: Plan, type: int) -> Expectations:
    slopes = _slopes(plan)
    nulls = [adjusted_hypothesis(plan, term, type, None, None, None) for term in slopes.whole.terms]
    _check_slopes_have_data(plan)
    of_factors = plan.factor_expectations(type=2)
    if not has_random_slopes(plan):
        table = expectations.with_fixed_slopes(of_factors, nulls, restricted=plan.restricted)
        return replace(table, notes=(*table.notes, *_notes_on_fixed_slopes(plan)))
    balance = plan.as_balanced()
    if balance is None or plan.restricted:
        raise SymanovaError(
            "Random slopes have expected mean squares in a balanced and unrestricted design. For any "
            "other, use anova with --derivation."
        )
    return expectations.with_random_slopes(of_factors, nulls, balance[1])


def _check_slopes_have_data(plan: Plan) -> None:
    """A class with slopes of its own needs an observation for each, and one for its mean. For random ones, a cell."""
    slopes = _slopes(plan)
    layout = plan.layout
    for factors in {parts.factors for parts in map(slopes.split, slopes.whole.terms) if parts.covariate}:
        needed = 1 + sum(contains(slopes.slope_factors(name), factors) for name in slopes.covariates)
        fewest = plan.common_count * plan.notation.count(plan.notation.other_factors(factors))
        if has_random_slopes(plan):
            fewest = plan.common_count
        if layout is not None and layout.counts:
            classes = layout.classes(plan.structure.factors if has_random_slopes(plan) else factors)
            fewest = sp.S(int(np.bincount(classes, layout.counts).min()))
        if fewest.is_Integer and fewest < needed:
            raise SymanovaError(
                f"Each class with slopes of its own needs {needed} observations, and one has {fewest}. Add replicates, "
                "or drop those slopes."
            )


def _notes_on_fixed_slopes(plan: Plan) -> list[Note]:
    if not plan.structure.random:
        return []
    words = (
        "The covariates are taken to vary within the classes of every term. These rows are adjusted by least squares. "
        "On data, anova fits the model by REML, or with Error(...) fits a slope in each stratum."
    )
    return [Note(Kind.METHOD, words, about=_slopes(plan).covariates)]


def overall_slope_variance(plan: Plan, table: Expectations, term: Term) -> sp.Expr:
    """With random slopes: its row's expectation without Q, over the covariate's sum of squares in all the cells."""
    slopes = _slopes(plan)
    row = table.by_term[term]
    spread = expectations.slope_spread(slopes, term[0]) * slopes.notation.count(plan.structure.factors)
    return row.expression.replace(Q, lambda *names: sp.S.Zero) / spread


def shown_with_covariates(plan: Plan, nulls: Sequence[Null], parts: Sequence[str]) -> list[Derivation]:
    """For 'ss' and 'steps', and the covariance that random slopes give."""
    if others := [part for part in parts if part not in ("ss", "steps", "variances")]:
        plan.refuse_slopes(f"the part {others[0]!r} of 'show'")
    derivations = []
    if has_random_slopes(plan) and {"steps", "variances"} & set(parts):
        names = [adjusted_hypothesis(plan, term, 2, None, None, None) for term in _slopes(plan).whole.terms]
        derivations.append(mixed.covariance_with_slopes(_slopes(plan), expectations.structure_of(names)))
    for null in nulls:
        if not isinstance(null, AdjustedNull) or null.df == 0:
            continue
        if "steps" in parts:
            of_factors = plan.factor_expectations(2) if plan.structure.random and null.has_one_column else None
            is_simple = (
                of_factors is not None and has_one_common_slope(plan) and expectations.has_simple_rows(of_factors)
            )
            derivations.append(
                null.worked(mixed.steps_for_random_terms(of_factors, null) if of_factors and is_simple else [])
            )
        elif "ss" in parts:
            derivations.append(null.sum_of_squares())
    return derivations
