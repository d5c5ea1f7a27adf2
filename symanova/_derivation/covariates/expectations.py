"""Expected mean squares with covariates.

With fixed slopes, adjustment changes the coefficient of a random term. Let the rows of a balanced design give the
covariate the sums of squares X, and let a term have the coefficient c in each. The regression takes one df from a set
of rows, and with it the mean of their c, weighted by X. An adjusted row is the difference of two such fits, so in a
one-way layout var(A) has the coefficient n (1 - X_A/((a - 1)(X_A + X_Residual))). Any other design has a trace.

With random slopes every cell is taken to have the same values of the covariate, measured from their mean. A cell's mean
and its slope are then independent, and the slopes have a table of their own. It is that of the means, with the
covariate's sum of squares S in a cell in place of the number of observations.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import sympy as sp

from symanova._derivation.algebra.statements import Step, equal, step
from symanova._derivation.algebra.symbols import Label, Plus, Quotient, Times, Tr, labelled, ordinary
from symanova._derivation.covariates.squares import AdjustedNull
from symanova._derivation.hypotheses.adjusted import Slopes
from symanova._derivation.squares.coefficients import coefficient_in_strata
from symanova._derivation.squares.ems import RESIDUAL, Expectations, entering_terms, expected_square_in, told_apart
from symanova._design.formula import Term
from symanova._design.sizes import factored, typical_value
from symanova._design.structure import Structure, contains
from symanova._errors import SymanovaError

_Q_IN_WORDS = "A row's {} is its mean square when every observation is at its expectation."


@dataclass(frozen=True)
class _NamedAsRows(Structure):
    """Over factors and covariates, where a covariate that is only in interactions must not pass for a nested factor."""

    names: tuple[tuple[Term, str], ...] = ()

    def name(self, term: Term) -> str:
        return dict(self.names).get(term) or super().name(term)


def covariate_squares(name: str) -> sp.Expr:
    """The sum of squares that a row of the design gives the covariate."""
    return labelled("X", name)


def covariate_squares_step() -> Step:
    caption = "{} is the sum of squares that a term's row would have with the covariate for its response, and no slope."
    return step(caption, inline=[covariate_squares("term")])


def slope_spread(slopes: Slopes, name: str) -> sp.Symbol:
    """S, where it is the same in every cell."""
    return sp.Symbol(slopes.letter("S", name, name))


def _can_enter(null: AdjustedNull, term: Term) -> bool:
    """A fit removes every term that lies under one of its own with the same covariate."""
    split = null.slopes.split
    return not any(contains(top, term) and split(top).covariate == split(term).covariate for top in null.given)


def structure_of(nulls: Sequence[AdjustedNull]) -> Structure:
    whole = nulls[0].slopes.whole
    names = tuple((null.factors, null.term) for null in nulls)
    return _NamedAsRows(whole.factors, whole.terms, frozenset(whole.random), names=names)


def _residual_df(of_factors: Expectations, slopes: Slopes) -> sp.Expr:
    """Each covariate has a slope for every df of the terms that it is crossed with, and for their mean."""
    notation = slopes.notation
    strata: list[Term] = []
    for name in slopes.covariates:
        crossed = [parts.factors for parts in map(slopes.split, slopes.whole.terms) if parts.covariate == (name,)]
        strata += dict.fromkeys(stratum for term in crossed for stratum in notation.structure.strata(term, []))
    df = sp.S(of_factors.residual_df) - notation.df(strata)
    df = min(df, factored(df), key=sp.count_ops)
    if typical_value(df) < 0:
        raise SymanovaError("The model has more effects and slopes than observations. Add replicates, or drop a term.")
    return int(df) if df.is_Integer else df


def has_simple_rows(of_factors: Expectations) -> bool:
    """Whether the design is balanced, and each of its Type II rows is one stratum."""
    structure = of_factors.structure
    return all(
        null.common_count is not None and len(structure.strata(null.factors, null.question.given)) == 1
        for null in of_factors.hypotheses
    )


def _with_one_slope(of_factors: Expectations, null: AdjustedNull, term: Term) -> sp.Expr:
    """The coefficient of a random term, as it is printed."""
    coefficient_in = {row: square.variances.get(term, sp.S.Zero) for row, square in of_factors.by_term.items()}
    left_out = [
        row for row in coefficient_in if row == RESIDUAL or not any(contains(top, row) for top in null.fitted_factors)
    ]

    def taken_by_regression(rows: list[Term]) -> sp.Expr:
        squares = {row: covariate_squares(of_factors.name(row)) for row in rows}
        weighted = sp.Add(*(coefficient_in[row] * square for row, square in squares.items()))
        return weighted if weighted == 0 else Quotient(weighted, Plus(*squares.values()))

    if null.unadjusted is None:
        return taken_by_regression(left_out)
    with_term = taken_by_regression(left_out)
    without_term = taken_by_regression([null.factors, *left_out])
    if with_term == without_term == 0:
        return sp.S.Zero
    lost = without_term if with_term == 0 else Plus(without_term, -with_term)
    lost = lost if null.df == 1 else Times(1 / sp.S(null.df), lost)
    return Plus(coefficient_in[null.factors], -lost) if coefficient_in[null.factors] != 0 else -lost


def with_fixed_slopes(of_factors: Expectations, nulls: Sequence[AdjustedNull], *, restricted: bool) -> Expectations:
    """`of_factors` is the Type II table without the covariates."""
    structure = structure_of(nulls)
    absorbed = of_factors.absorbed
    printed: dict[sp.Expr, sp.Symbol] = {}

    def coefficient(null: AdjustedNull, term: Term) -> sp.Expr:
        if null.unadjusted is not None and not null.columns(null.fitted_terms):
            as_balanced = replace(null.unadjusted, replicates=of_factors.hypotheses[0].replicates)
            value = entering_terms(as_balanced, restricted).get(term, sp.S.Zero)
        elif term in structure.fixed:
            # By Type III a term is adjusted for all but those that contain it. Covariates leave no others orthogonal.
            value = sp.S.One
        elif null.has_one_column and has_simple_rows(of_factors):
            value = _with_one_slope(of_factors, null, term)
        else:
            name = structure.name(term)
            value = Tr(Times(labelled("Z'", name), labelled("P", null.term), labelled("Z", name))) / null.df
        if value == 0 or term in structure.fixed:
            return value
        return printed.setdefault(value, sp.Symbol(f"k_{len(printed) + 1}"))

    rows = []
    for null in nulls:
        if null.factors != absorbed:
            terms = [term for term in structure.terms if null.df != 0 and term != absorbed and _can_enter(null, term)]
            entering = {term: k for term in terms if (k := coefficient(null, term)) != 0}
            rows.append(expected_square_in(structure, null, entering))
    steps = [step(_Q_IN_WORDS, inline=[sp.Symbol("Q")])]
    if any(value.has(sp.IndexedBase("X")) for value in printed):
        steps.append(covariate_squares_step())
    return Expectations(
        told_apart(rows),
        _residual_df(of_factors, nulls[0].slopes),
        of_factors.notes,
        structure,
        absorbed,
        values={name: value if value.has(Tr) else ordinary(value) for value, name in printed.items()},
        where=tuple(equal(name, value) for value, name in printed.items()),
        explanation=tuple(steps),
    )


def common_values_step(slopes: Slopes) -> Step:
    caption = (
        "Every cell is taken to have the same values of {}, with the sum of squares {} about their mean. Groups are "
        "compared at that mean, and a random term's own variance is the one there."
    )
    if len(slopes.covariates) > 1:
        caption += " The covariates are taken to be orthogonal."
    spreads = [slope_spread(slopes, name) for name in slopes.covariates]
    return step(
        caption, inline=[Label(", ".join(slopes.covariates)), spreads[0] if len(spreads) == 1 else sp.Symbol("S")]
    )


def with_random_slopes(of_factors: Expectations, nulls: Sequence[AdjustedNull], replicates: sp.Expr) -> Expectations:
    """For a balanced design."""
    structure = structure_of(nulls)
    slopes = nulls[0].slopes
    notation = slopes.notation

    def weight(term: Term) -> sp.Expr:
        covariate = slopes.split(term).covariate
        return slope_spread(slopes, covariate[0]) if covariate else replicates

    rows = []
    for null in nulls:
        own = slopes.split(null.factors)
        alike = [term for term in structure.terms if slopes.split(term).covariate == own.covariate]
        given = [parts.factors for parts in map(slopes.split, null.given) if parts.covariate == own.covariate]
        strata = notation.structure.strata(own.factors, given)
        coefficient = coefficient_in_strata(notation, strata, weight(null.factors), restricted=False)
        coefficients = {term: coefficient(slopes.split(term).factors) for term in alike}
        entering = {term: value for term, value in coefficients.items() if value != 0}
        rows.append(expected_square_in(structure, null, entering))
    sizes = {term: weight(term) * notation.count(notation.other_factors(term)) for term in structure.random}
    return Expectations(
        told_apart(rows),
        _residual_df(of_factors, slopes),
        of_factors.notes,
        structure,
        class_sizes=sizes,
        explanation=(common_values_step(slopes), step(_Q_IN_WORDS, inline=[sp.Symbol("Q")])),
    )
