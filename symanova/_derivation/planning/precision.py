"""The variance of a contrast as it is printed and given: with the mean squares that estimate it, and their df.

A variance that is a sum of components is the expectation of a sum of mean squares. One mean square brings its own df,
and several get Satterthwaite's, which for a plan are worked out from their expectations. Where information is
recovered from several strata the variance is not such a sum, and the estimates of the components are put into it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import sympy as sp

from symanova._derivation.algebra.statements import Derivation, Statement, Step, equal, step
from symanova._derivation.algebra.symbols import Label, Mean, Plus, Quotient, Times, Var, labelled, named_matrix
from symanova._derivation.algebra.symbols import variance as variance_of
from symanova._derivation.planning.abbreviations import Abbreviations
from symanova._derivation.planning.components import (
    as_parts,
    component,
    estimating_multiples,
    half_variance,
    in_components,
    plain_symbols,
    sum_of_mean_squares,
)
from symanova._derivation.planning.estimators import estimate_of, multiples_for
from symanova._derivation.planning.records import Precision
from symanova._derivation.squares.ems import RESIDUAL, Expectations
from symanova._design.formula import Term
from symanova._design.sizes import factored
from symanova._design.structure import Structure

_MOST_PRINTED_TERMS = 24
"""In the polynomials of a variance. More would fill half a page, and tell a reader nothing."""
_LARGEST_PRINTED_COEFFICIENT = 10**7
"""A longer whole number is hard to read, and the polynomial is then shown in decimals."""
_DIGITS = 5
"""As in the tables."""
_WITHOUT_RECOVERY = "That recovers the information between random units. From within them alone,"


def linear_coefficients(structure: Structure, variance: sp.Expr) -> dict[Term, sp.Expr] | None:
    """Those of the components, or None if the variance is not a sum of multiples of them."""
    terms = {component(structure, term): term for term in (*structure.random, RESIDUAL)}
    if any(power.base.has(*terms) for power in variance.atoms(sp.Pow)):
        return None
    zeros = dict.fromkeys(terms, sp.S.Zero)
    coefficients = {term: factored(variance.xreplace(zeros | {symbol: sp.S.One})) for symbol, term in terms.items()}
    return {term: coefficient for term, coefficient in coefficients.items() if coefficient != 0}


def tidied(structure: Structure, variance: sp.Expr) -> sp.Expr:
    """A sum of components with each coefficient factored, plus a ratio in factors for each part that is not linear."""
    parts = sp.Add.make_args(variance)
    ratios = [part for part in parts if linear_coefficients(structure, part) is None]
    coefficients = linear_coefficients(structure, sp.Add(*(part for part in parts if part not in ratios))) or {}
    multiples = [value * component(structure, term) for term, value in coefficients.items()]
    return sp.Add(*multiples, *(_as_one_ratio(structure, ratio) for ratio in ratios))


def _as_one_ratio(structure: Structure, ratio: sp.Expr) -> sp.Expr:
    plain = plain_symbols(structure)
    in_plain = ratio.xreplace(plain)
    components = list(plain.values())
    if in_plain.free_symbols <= set(components) and all(base.is_polynomial() for base, _ in _powers(in_plain)):
        return ratio  # One from counts is so already, and may be too long to factor again.
    by_component = [sp.collect(base, components, factored) ** power for base, power in _powers(factored(in_plain))]
    return sp.Mul(*by_component).xreplace({symbol: printed for printed, symbol in plain.items()})


def _powers(product: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    return [factor.as_base_exp() for factor in sp.Mul.make_args(product)]


def _readable(variance: sp.Expr) -> sp.Expr | None:
    """A ratio of polynomials as one fraction, with long coefficients as decimals. None if it has too many terms."""
    if variance.is_Add and any(power.base.has(sp.Indexed) for power in variance.atoms(sp.Pow)):
        parts = [_readable(part) for part in variance.args]
        return None if None in parts else Plus(*parts)
    factors = _powers(variance)
    polynomials = [(base, power) for base, power in factors if base.is_Add and base.has(sp.Indexed)]
    if not any(power < 0 for _, power in polynomials):
        return variance
    if sum(len(base.args) for base, _ in polynomials) > _MOST_PRINTED_TERMS:
        return None
    rest = sp.Mul(*(base**power for base, power in factors if (base, power) not in polynomials))
    in_decimals = any(abs(number) > _LARGEST_PRINTED_COEFFICIENT for number in variance.atoms(sp.Integer))
    top: list[sp.Expr] = []
    bottom: list[sp.Expr] = []
    for base, power in polynomials:
        scale = max(map(abs, base.as_coefficients_dict().values())) if in_decimals else 1
        rest *= sp.S(scale) ** power
        written = _by_powers(base, scale)
        (top if power > 0 else bottom).append(written if abs(power) == 1 else written ** abs(power))
    if in_decimals:
        rest = rest.xreplace({rest.as_coeff_Mul()[0]: _decimal(rest.as_coeff_Mul()[0])})
    above, below = sp.fraction(rest)
    return Quotient(_product(above, top), _product(below, bottom))


def _product(first: sp.Expr, others: list[sp.Expr]) -> sp.Expr:
    factors = [] if first == 1 and others else [sp.factor(first)]
    return Times(*factors, *others)


def _by_powers(polynomial: sp.Expr, scale: sp.Expr) -> sp.Expr:
    """Over `scale`, and in falling powers of the residual variance."""
    residual = variance_of("Residual")
    terms = sorted(sp.Add.make_args(polynomial), key=lambda term: -term.as_coeff_exponent(residual)[1])
    if scale != 1:
        terms = [_decimal(number / scale) * rest for number, rest in (term.as_coeff_Mul() for term in terms)]
    return Plus(*terms)


def _decimal(number: sp.Rational) -> sp.Expr:
    return number if number == 1 else sp.Float(number, _DIGITS)


def _in_matrices() -> tuple[sp.Expr, ...]:
    """The variance of any estimate, and then its three matrices."""
    x, v, coefficients = (named_matrix(name) for name in "XVL")
    return sp.MatMul(coefficients, sp.Inverse(sp.MatMul(x.T, sp.Inverse(v), x)), coefficients.T), x, v, coefficients


@dataclass
class VarianceWriter:
    """Writes the variances of one design. It remembers the mean squares that it used, to give their df once."""

    structure: Structure
    table: Expectations | None
    """None if the design has too many cells for one."""
    abbreviations: Abbreviations
    _lines: list[Statement] = field(default_factory=list)
    _used: dict[Term, None] = field(default_factory=dict)
    _to_put_in: dict[Term, dict[Term, sp.Expr]] = field(default_factory=dict)
    _is_too_long: bool = False

    def multiples(self, variance: sp.Expr) -> dict[Term, sp.Expr] | None:
        """Of the mean squares whose sum has the variance for its expectation."""
        coefficients = linear_coefficients(self.structure, variance)
        if coefficients is None or self.table is None:
            return None
        return estimating_multiples(self.table, coefficients)

    def estimators(self, variance: sp.Expr) -> dict[Term, dict[Term, sp.Expr]] | None:
        """Those of the components in a variance, if each of them has one."""
        table = self.table
        if table is None:
            return None
        terms = [term for term in (*self.structure.random, RESIDUAL) if variance.has(component(self.structure, term))]
        if table.absorbed in terms:
            return None
        by_term = {term: multiples for term in terms if (multiples := multiples_for(table, term))}
        return by_term if len(by_term) == len(terms) else None

    def line(self, estimate: sp.Expr, variance: sp.Expr) -> Statement:
        """var(estimate) = the formula = the expectation of its mean squares, as far as those exist."""
        shown = _readable(tidied(self.structure, self.abbreviations.applied(variance)))
        if shown is None:
            self._is_too_long = True
            shown = _in_matrices()[0]
        sides = [Var(estimate), shown]
        if self.table is not None and (multiples := self.multiples(variance)):
            abbreviated = {term: factored(self.abbreviations.applied(multiple)) for term, multiple in multiples.items()}
            sides.append(Mean(sum_of_mean_squares(self.table, abbreviated)))
            self._used |= dict.fromkeys(multiples)
        elif estimators := self.estimators(variance):
            self._to_put_in |= estimators
            self._used |= {row: None for multiples in estimators.values() for row in multiples}
        self._lines.append(equal(*sides))
        return self._lines[-1]

    def closing_steps(self) -> list[Step]:
        """After all the lines."""
        definitions = self.abbreviations.used_in(*(side for line in self._lines for side in line.sides))
        steps = [step("where", *definitions)] if definitions else []
        if self._is_too_long:
            caption = (
                "{} is the fixed model, {} the covariance of the observations and {} the contrast. Written out, that "
                "is a long ratio of polynomials in the components, which Python and JSON give for a hypothesis."
            )
            steps.append(step(caption, inline=_in_matrices()[1:]))
        table = self.table
        if table is None or not self._used:
            return [*steps, step("No mean squares are given that estimate it.")]
        if self._to_put_in:
            caption = "A variance that is no sum of mean squares is estimated by putting in"
            estimators = [
                equal(estimate_of(table, term), sum_of_mean_squares(table, multiples))
                for term, multiples in self._to_put_in.items()
            ]
            steps.append(step(caption, *estimators))
        dfs = [equal(labelled("df", table.name(term)), table.by_term[term].df) for term in self._used]
        return [*steps, step("The mean squares have", *dfs)]


def _df_of(table: Expectations, multiples: Mapping[Term, sp.Expr]) -> sp.Expr:
    """As it is printed. Satterthwaite's are the squared expectation of the sum over half its variance."""
    if len(multiples) == 1:
        return sp.S(table.by_term[next(iter(multiples))].df)
    return Quotient(Var(Label("estimate")) ** 2, half_variance(table, multiples))


def precision(writer: VarianceWriter, name: str, of: sp.Expr | None, best: sp.Expr, within: sp.Expr) -> Precision:
    """`of` is what is estimated, by default the left side less the right. `within` is the variance without recovery."""
    structure = writer.structure
    table = writer.table
    plain = plain_symbols(structure)
    estimate = Label("estimate")
    best = tidied(structure, best)
    within = tidied(structure, within)
    estimated = "the left side less the right" if of is None else "{}"
    caption = f"The best linear unbiased estimate of {estimated} has"
    steps = [step(caption, writer.line(estimate, best), inline=[] if of is None else [of])]

    parts = None
    df = None
    if table is not None and (multiples := writer.multiples(best)):
        parts = as_parts(table, multiples)
        printed_df = _df_of(table, multiples)
        df = in_components(table, printed_df.xreplace({Var(estimate): best}))
        if len(multiples) > 1:
            steps.append(step("Satterthwaite's approximate df for that sum are", equal(sp.Symbol("nu"), printed_df)))
    elif table is not None and (estimators := writer.estimators(best)):
        parts = as_parts(table, {row: None for multiples in estimators.values() for row in multiples})

    recovers = within != best
    if recovers:
        steps.append(step(_WITHOUT_RECOVERY, writer.line(Label("estimate within"), within)))
    steps += writer.closing_steps()
    return Precision(
        variance=best.xreplace(plain),
        mean_squares=parts,
        df_error=df,
        variance_without_recovery=within.xreplace(plain) if recovers else None,
        derivation=Derivation(f"Variance of the estimate for {name}", tuple(steps), best.xreplace(plain)),
    )


class Difference(NamedTuple):
    """One kind of difference between two means."""

    which: str
    example: sp.Expr
    best: sp.Expr
    within: sp.Expr


def differences_derivation(writer: VarianceWriter, differences: Sequence[Difference]) -> Derivation:
    steps = []
    for which, example, best, within in differences:
        caption = "{}, such as {}, the best estimate of the difference between the means has"
        steps.append(step(caption, writer.line(Label("estimate"), best), inline=[Label(which), example]))
        if tidied(writer.structure, within) != tidied(writer.structure, best):
            steps.append(step(_WITHOUT_RECOVERY, writer.line(Label("estimate within"), within)))
    return Derivation("Variances of differences", (*steps, *writer.closing_steps()) if steps else ())
