"""From a request with no responses to the plan of its design."""

from dataclasses import replace

from symanova import _options as options
from symanova._analysis.design.plan import Plan, is_table, read_plan
from symanova._data.readers.sources import is_stream, opened
from symanova._design.formula import Formula, Term
from symanova._design.parser import names_in, parse_formula
from symanova._design.structure import Structure, meet
from symanova._design.units import refuse_covariates_as_units, with_random_units
from symanova._errors import SymanovaError
from symanova._inference.loading.opening import reading_of
from symanova._inference.loading.roles import covariates_of
from symanova._request.request import Request


def plan_of(request: Request) -> Plan:
    formula = parse_formula(request.formula)
    if formula.error_terms and _has_factor_called_error(request):
        formula = parse_formula(request.formula, lambda name: True)
    covariates = covariates_of(formula, request.covariates)
    refuse_covariates_as_units(formula, covariates)
    formula = with_random_units(formula, formula.error_terms)
    structure = Structure.of(formula, options.split_names(request.random, formula.variables))
    _check_derivable(formula, structure, covariates)
    whole = None
    if covariates:
        whole = structure
        structure = structure.apart_from(covariates)
        formula = replace(formula, variables=structure.factors)

    # Only a table of counts is read, though any design's levels may be put in order.
    reading = reading_of(request if is_table(request.counts) else request.on_trial(), request.counts)
    request.use("order")
    plan = read_plan(formula, structure, request.levels or {}, request.counts, request.replicates, reading)
    plan = replace(plan, read_notes=(*formula.warnings, *plan.read_notes))
    return replace(plan, restricted=bool(structure.random) and request.restricted, whole=whole)


def _has_factor_called_error(request: Request) -> bool:
    """Then Error(A) is that factor nested in A, as it is in data with such a column. A stream cannot be read twice."""
    counts = request.counts
    if "Error" in (request.levels or ()):
        return True
    if not is_table(counts) or is_stream(counts):
        return False
    with opened(counts, reading_of(request.on_trial(), counts), names_in(request.formula)) as table:
        return table.has("Error")


def _check_derivable(formula: Formula, structure: Structure, covariates: Term) -> None:
    if not formula.intercept:
        raise SymanovaError("A design is derived with the grand mean in its model. Remove the 0 or -1, or use anova.")
    if formula.slopes:
        raise SymanovaError("Random slopes need data. Use anova with --derivation, which prints their covariance.")
    if covariates and structure.random:
        raise SymanovaError("Covariates together with random terms need data. Use anova with --derivation.")
    if any(len(meet(term, covariates)) > 1 for term in structure.terms):
        raise SymanovaError("Products of covariates need data. Use anova, or name the product as one covariate.")
