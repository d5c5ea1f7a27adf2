"""A study of variance components: of a balanced design given by its levels, or on any layout of counts or data."""

from collections.abc import Mapping
from dataclasses import replace

import sympy as sp

from symanova import _limits
from symanova import _options as options
from symanova._analysis.design.arranged import ArrangedPlan
from symanova._analysis.design.plan import Plan
from symanova._analysis.design.reading import plan_of
from symanova._analysis.power.sizing import units_in
from symanova._analysis.power.studies import Planner, Study, Trial, grown_term, units_of, with_classes
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.squares.claims import (
    ComponentReader,
    LinearClaim,
    NamedVariances,
    Variances,
    read_claim,
    zero_claim,
)
from symanova._derivation.squares.ems import Expectations
from symanova._design.formula import Formula, Term
from symanova._design.structure import MEAN
from symanova._errors import SymanovaError
from symanova._inference.loading.load import load
from symanova._inference.loading.observed import Observed, without_responses
from symanova._inference.variances.planned import PlannedSquares, methods_for
from symanova._inference.variances.squares import balanced_table
from symanova._notes import USERS_CHOICE, Advice
from symanova._request.declarations import READING
from symanova._request.request import Request
from symanova._text import listed

_FOR_A_LAYOUT = (*READING, "summary", "random", "at")
"""The options with which data are loaded, where they give only a layout."""


def components_planner(formula: Formula, request: Request) -> Planner:
    if request.gave("covariates"):
        raise SymanovaError(
            "A study of variance components takes no covariates. Take them out of the formula.",
            advice=[Advice(give={"formula": USERS_CHOICE}, leave_out=("covariates",))],
        )
    if formula.slopes and request.data is None:
        raise SymanovaError("A study with random slopes needs pilot data. Give them, or write random intercepts alone.")
    if request.data is not None:
        return _on_layout(request, load(request.only(*_FOR_A_LAYOUT)))
    # Without counts the levels are only numbered, so they have no order.
    plan = plan_of(request if request.counts is not None else request.without("order"))
    if plan.listed and plan.listed.counts:
        return _on_layout(request, without_responses(plan.formula, plan.listed))
    return _balanced(request, plan)


def _balanced(request: Request, plan: Plan) -> Planner:
    structure = plan.structure
    replicates = plan.replicates
    grown = structure.live(structure.random[0])[0]
    is_open = request.gave("target") and not plan.sizes.get(grown, sp.nan).is_Integer
    if is_open:
        plan = replace(plan, sizes={**plan.sizes, grown: sp.S(Planner.least)})
    sizes = [replicates, *map(plan.sizes.get, structure.factors)]
    if replicates is None or not all(size is not None and size.is_Integer for size in sizes):
        raise SymanovaError(
            "To simulate variance components, give numbers in 'levels' for every factor, and in 'replicates'.",
            advice=[Advice(give={"levels": USERS_CHOICE, "replicates": USERS_CHOICE})],
        )

    def build(size: int) -> Study:
        notation = Notation(structure, {**plan.sizes, grown: size}, ragged=False)
        balanced = balanced_table(notation, replicates, plan.restricted)
        if balanced is None or balanced.table.residual_df == 0:
            raise SymanovaError(
                "This design has no generalized test: each term needs its margins, and the error some df."
            )
        units = units_in(replace(plan, sizes=notation.levels), {})
        return Study(_trials_on(balanced.table, request), units[-1].total, f"{size} levels of {grown}", units)

    return Planner(build=build, size=int(plan.sizes[grown]), is_open=is_open)


def _trials_on(table: Expectations, request: Request) -> list[Trial]:
    """For mean squares that are independent chi-squares."""
    true = _true_components(table, request.true or {})
    trials = []
    for claim in _claims(table, request):
        zero_term = None if request.gave("test") else next(iter(claim.d))
        trials += [
            Trial(claim.text, method, PlannedSquares(table, true, method), claim.null())
            for method in methods_for(table, zero_term)
        ]
    return trials


def study_of_layout(plan: Plan, request: Request) -> Study:
    """Of a named layout whose sizes are numbers."""
    table = plan.random_rows
    if isinstance(plan, ArrangedPlan) and table and all(map(table.is_central_chi_square, table.components)):
        units = units_in(plan, {})
        return Study(_trials_on(table, request), units[-1].total, "", units)
    planner = _on_layout(request, without_responses(plan.formula, plan.required_layout))
    return planner.build(planner.size)


def _on_layout(request: Request, observed: Observed) -> Planner:
    from symanova._inference.variances.ordering import Ordering
    from symanova._inference.variances.sequential import PlannedLayout

    if request.restricted or observed.visits or any(named.effect.terms != (MEAN,) for named in observed.effects):
        raise SymanovaError("A study of variance components on a given layout is for unrestricted random intercepts.")
    grown = grown_term(observed)

    def build(size: int) -> Study:
        resized = replace(observed, cells=with_classes(observed, grown, size))
        ordering = Ordering(resized, restricted=False)
        names = dict(zip(ordering.terms, ordering.names, strict=True))
        variances = NamedVariances(resized.nested, names, ordering.absorbed)
        model = PlannedLayout(ordering, _true_components(variances, request.true or {}))
        trials = [Trial(claim.text, "generalized", model, claim.null()) for claim in _claims(variances, request)]
        return Study(trials, int(resized.cells.n.sum()), f"{size} levels of {':'.join(grown)}", units_of(resized))

    size = observed.classes.size(grown)
    # Crossed with a factor of just two levels, any more would be past the limit of the pivots.
    largest = max(size, _limits.CROSSED_CLASSES // 2)
    return Planner(build=build, size=size, largest=largest, notes=observed.cells.notes)


def _claims(variances: Variances, request: Request) -> list[LinearClaim]:
    """Those in `test`; by default, that each component but the residual is zero."""
    asked = [read_claim(variances, text) for text in options.several(request.test)]
    return asked or [zero_claim(variances, term) for term in variances.components[:-1]]


def _true_components(variances: Variances, given: Mapping[str, float]) -> dict[Term, float]:
    values = {ComponentReader(variances).find(name): value for name, value in given.items()}
    if len(values) < len(variances.components) or min(values.values()) < 0 or values[()] == 0:
        raise SymanovaError(
            f"Give in 'true' a variance, 0 or more, for each of {listed(map(variances.name, variances.components))}. "
            "That of the residual must be positive.",
            advice=[Advice(give={"true": USERS_CHOICE})],
        )
    return {term: values[term] for term in variances.components}
