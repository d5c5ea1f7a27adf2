"""What random terms change in an analysis of covariance: the slope's estimate, and the variances of estimates.

In a balanced design each error row k, that of a random term or the residual, has a regression of its own. Its slope has
the variance v_k/X_k, where v_k is the row's expected mean square without covariates and X_k is its sum of squares of
the covariate. The best estimate weights those slopes by their precisions, and so has the precision sum of X_k/v_k. A
contrast of adjusted means is that of the plain means, less the slope times the same contrast d of the covariate. The
two parts are independent.
"""

import sympy as sp

from symanova._derivation.algebra.statements import Derivation, Step, equal, step
from symanova._derivation.algebra.symbols import Cov, Label, Plus, Quotient, Times, Var, labelled, ordinary, variance
from symanova._derivation.covariates.expectations import common_values_step, covariate_squares, covariate_squares_step
from symanova._derivation.covariates.squares import U_XX, U_XY, U_YY, AdjustedNull
from symanova._derivation.hypotheses.adjusted import Slopes
from symanova._derivation.planning.components import component, plain_symbols
from symanova._derivation.planning.records import MeanSquarePart, Precision
from symanova._derivation.squares.ems import RESIDUAL, Expectations
from symanova._derivation.squares.reductions import same_class
from symanova._design.sizes import typical_value
from symanova._design.structure import Structure
from symanova._notes import Kind, Note

_OF_COVARIATE = sp.Symbol("d_x")


def slope_variance(of_factors: Expectations) -> sp.Expr:
    """Of the best estimate of one common slope, as it is printed. The table is balanced, or has no random term."""
    if len(of_factors.components) == 1:
        return Quotient(component(of_factors.structure, RESIDUAL), covariate_squares("Residual"))
    rows = [of_factors.by_term[term] for term in of_factors.components]
    return Quotient(sp.S.One, Plus(*(Quotient(covariate_squares(row.term), row.expression) for row in rows)))


def adjusted_precision(
    of_factors: Expectations, name: str, unadjusted: sp.Expr | None, residual_df: sp.Expr
) -> Precision:
    """For one common slope. `unadjusted` is the variance of a contrast of means, or None for the slope itself."""
    of_slope = slope_variance(of_factors)
    if unadjusted is None:
        printed = of_slope
        caption = "The best linear unbiased estimate of the slope has"
        inline = []
    else:
        printed = Plus(unadjusted, Times(_OF_COVARIATE**2, of_slope))
        caption = (
            "Let {} be the estimate of the same contrast with the covariate for the response, measured from the value "
            "at which groups are compared. The best linear unbiased estimate has"
        )
        inline = [_OF_COVARIATE]
    steps = (step(caption, equal(Var(Label("estimate")), printed), inline=inline), covariate_squares_step())
    plain = plain_symbols(of_factors.structure)
    formula = ordinary(printed).xreplace(plain)
    derivation = Derivation(f"Variance of the estimate for {name}", steps, formula)
    if len(of_factors.components) > 1 or of_factors.absorbed or typical_value(sp.S(residual_df)) < 1:
        note = Note(Kind.NO_TEST, f"No sum of mean squares estimates the variance for {name}.", about=[name])
        return Precision(variance=formula, derivation=derivation, notes=(note,))
    multiple = formula.xreplace(dict.fromkeys(plain.values(), sp.S.One))
    return Precision(formula, (MeanSquarePart("Residual", multiple, residual_df),), residual_df, derivation=derivation)


def steps_for_random_terms(of_factors: Expectations, null: AdjustedNull) -> list[Step]:
    """For a row with one common slope in a balanced design: its exact test in its stratum, and the pooled slope."""
    steps = []
    if null.unadjusted is not None and null.factors in of_factors.by_term and of_factors.has_exact_ratio(null.factors):
        (below,) = list(of_factors.against(null.factors) or ())
        if below != RESIDUAL:
            error = of_factors.by_term[below]
            caption = (
                "The error of this term is {}. For an exact F, take {}, {} and {} from that row alone, as anova does "
                "with Error(...). The denominator is then what the regression leaves of it, on {} df."
            )
            steps.append(step(caption, inline=[Label(error.term), U_YY, U_XY, U_XX, sp.S(error.df) - 1]))
    rows = [of_factors.by_term[term] for term in of_factors.components]
    products = Plus(*(Quotient(labelled("XY", row.term), row.expression) for row in rows))
    caption = (
        "Each error row has a slope of its own, from its sums {} of squares of the covariate and {} of products with "
        "the response. REML pools them by their precisions:"
    )
    pooled = Quotient(products, slope_variance(of_factors).args[1])
    inline = [covariate_squares("term"), labelled("XY", "term")]
    return [*steps, step(caption, equal(labelled("phi_hat", "pooled"), pooled), inline=inline)]


def covariance_with_slopes(slopes: Slopes, named: Structure) -> Derivation:
    """Of two observations, where the slopes are random. `named` gives the names of the rows."""
    notation = slopes.notation
    effects_of: dict[tuple[str, ...], list[tuple[str, ...]]] = {}
    for term in slopes.whole.random:
        effects_of.setdefault(slopes.split(term).factors, []).append(term)

    def values(term: tuple[str, ...], prime: str) -> sp.Expr:
        covariate = slopes.split(term).covariate
        return sp.Symbol(slopes.letter("x", *covariate) + prime) if covariate else sp.S.One

    parts = []
    for group, terms in effects_of.items():
        shared = [values(term, "") * values(term, "'") * variance(named.name(term)) for term in terms]
        for place, first in enumerate(terms):
            for second in terms[place + 1 :]:
                both_ways = values(first, "") * values(second, "'") + values(first, "'") * values(second, "")
                shared.append(Times(both_ways, labelled("sigma", named.name(first), named.name(second))))
        parts.append(Times(*same_class(notation, group), Plus(*shared)))
    caption = (
        "Take two different observations, the second with primes, and measure the covariates from their means. A "
        "bracket is 1 if it is true and otherwise 0, and {} is the covariance of two effects of one class. With || "
        "it is 0 only if the covariate's mean is 0."
    )
    y, other = sp.symbols("y y'")
    of_pair = step(caption, equal(Cov(y, other), Plus(*parts)), inline=[labelled("sigma", "first", "second")])
    return Derivation("Covariance of the observations", (common_values_step(slopes), of_pair))
