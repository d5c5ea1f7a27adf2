"""The power of an F test that is exact, as a formula.

The ratio of two independent mean squares, each a multiple of a chi-square, is a noncentral F times the ratio of those
multiples. For a test of means the multiples are equal, and the noncentrality is the row's sum of squares at the true
means over their common value. For a test of a variance there is no noncentrality, and the multiples differ.

Cohen's f is the root mean square of a term's effects over the residual standard deviation. N observations then have
the sum of squares N f^2 var(Residual), of which a row keeps the share that its efficiency factor says.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp

from symanova._derivation.algebra.statements import Derivation, Form, Statement, equal, step, steps_of
from symanova._derivation.algebra.symbols import CriticalF, Label, Q, Quotient, SurvivalNoncentralF, Times, labelled
from symanova._derivation.hypotheses.hypothesis import Null
from symanova._derivation.hypotheses.terms import TermNull
from symanova._derivation.planning.abbreviations import Abbreviations
from symanova._derivation.planning.components import component, plain_symbols
from symanova._derivation.squares.ems import RESIDUAL, Expectations
from symanova._derivation.squares.quadratic import at_expected_responses
from symanova._design.formula import Term
from symanova._design.sizes import factored

DF, DF_ERROR, NONCENTRALITY, RATIO, LEVEL = sp.symbols("nu_1 nu_2 ncp ratio level")
POWER = SurvivalNoncentralF(DF, DF_ERROR, NONCENTRALITY, CriticalF(DF, DF_ERROR, LEVEL) / RATIO)
"""What is compiled. It is printed without the ratio where that is 1."""
_DIGITS = 6
"""One more than a table shows of a noncentrality."""


class ExactF(NamedTuple):
    """The true distribution of a test's statistic: `ratio` times a noncentral F."""

    df: float
    df_error: float
    noncentrality: float = 0.0
    ratio: float = 1.0
    denominator: sp.Expr | None = None
    """The expectation of the mean square below, in the components, if it can be printed so."""


def power_derivation(*, with_ratio: bool) -> Derivation:
    formula = POWER if with_ratio else POWER.xreplace({RATIO: 1})
    printed = formula.xreplace({LEVEL: Label("level")})
    caption = (
        "Where F is exact, the power is the chance that a noncentral F passes the critical value at the level of the "
        "test. It has {} and {} df, and the noncentrality {}."
    )
    inline = [DF, DF_ERROR, NONCENTRALITY]
    if with_ratio:
        caption += " For a variance, {} is that of the expectations of the two mean squares."
        inline.append(RATIO)
    return Derivation("Exact power", (step(caption, equal(sp.Symbol("power"), printed), inline=inline),), formula)


def noncentrality_derivation(null: Null, exact: ExactF) -> Derivation | None:
    """For a term of a plan of cells or of a pilot, in the true means of the cells."""
    if not isinstance(null, TermNull) or exact.denominator is None:
        return None
    square = at_expected_responses(null)
    formula = square.value / exact.denominator
    caption = "With the true effects, which sum to zero," if square.in_effects else "At the true means,"
    form = Form((equal(NONCENTRALITY, formula),), where=square.where)
    return Derivation(f"Noncentrality for {null.term}", tuple(steps_of(caption, form)), formula)


def noncentrality_in_numbers(term: str, multiple: float) -> Derivation:
    """For Cohen's f on listed cells, whose sizes and variances are all in the `multiple`."""
    effect_size = sp.Symbol("f")
    formula = sp.Float(f"{multiple:.{_DIGITS}g}") * effect_size**2
    line = step("At these sizes and variances, with Cohen's {},", equal(NONCENTRALITY, formula), inline=[effect_size])
    return Derivation(f"Noncentrality for {term}", (line,), formula)


@dataclass(frozen=True)
class PowerFormula:
    """For one fixed row of a design, in its sizes, the variance components and Cohen's f."""

    term: str
    df: sp.Expr
    df_error: sp.Expr
    information: sp.Expr
    """The number of observations times the efficiency factor."""
    denominator: sp.Expr
    """The expectation of the mean square that the row is tested against."""
    residual: sp.Expr
    effect_size: sp.Symbol

    @classmethod
    def of(cls, table: Expectations, term: Term, information: sp.Expr) -> "PowerFormula | None":
        """None unless the row's F is exact."""
        if not table.has_exact_ratio(term):
            return None
        row = table.by_term[term]
        (below,) = list(table.against(term) or ())
        return cls(
            term=row.term,
            df=sp.S(row.df),
            df_error=sp.S(table.by_term[below].df),
            information=factored(information),
            denominator=row.expression.replace(Q, lambda *names: sp.S.Zero),
            residual=component(table.structure, RESIDUAL),
            effect_size=sp.Symbol(table.hypotheses[0].notation.spare("fgu")),
        )

    @property
    def noncentrality(self) -> sp.Expr:
        return self.information * self.effect_size**2 * self.residual / self.denominator

    @property
    def power(self) -> sp.Expr:
        return POWER.xreplace({DF: self.df, DF_ERROR: self.df_error, NONCENTRALITY: self.noncentrality, RATIO: 1})

    def derivation(
        self, table: Expectations, abbreviations: Abbreviations, best_sizes: Sequence[Statement]
    ) -> Derivation:
        """Its expression is the noncentrality."""
        information = abbreviations.shortest(self.information)
        printed = information * self.effect_size**2
        if self.denominator != self.residual:
            printed = Times(printed, Quotient(self.residual, self.denominator))
        lines = (equal(NONCENTRALITY, printed), equal(DF, self.df), equal(DF_ERROR, self.df_error))
        caption = "With Cohen's {}, the root mean square of the effects of {} over the residual standard deviation,"
        steps = [step(caption, *lines, inline=[self.effect_size, Label(self.term)])]
        if definitions := abbreviations.used_in(information):
            steps.append(step("where", *definitions))
        if best_sizes:
            caption = (
                "If sizes could be any numbers and the df did not matter, the most noncentrality for the cost would "
                "come from the sizes below. Each {} is that of one unit. The search is over whole numbers, with the df."
            )
            steps.append(step(caption, *best_sizes, inline=[sp.Symbol("cost")]))
        expression = self.noncentrality.xreplace(plain_symbols(table.structure))
        return Derivation(f"Noncentrality for {self.term}", tuple(steps), expression)


def unit_cost(name: str) -> sp.Expr:
    return labelled("cost", name)


def best_sizes(formula: PowerFormula, counts: Mapping[str, sp.Expr], chosen: Sequence[sp.Symbol]) -> list[Statement]:
    """The best value of each size that has one, given the others. `counts` are the numbers of the units that cost.

    The cost of one unit of noncentrality does not depend on the number of the largest units. In a smaller size n it is
    A n + B + C/n, which is least at the root of C/A.
    """
    total = sp.Add(*(unit_cost(name) * count for name, count in counts.items()))
    for_one_unit = sp.expand(total * formula.denominator / formula.information)
    lines = []
    for size in chosen:
        by_power = sp.collect(for_one_unit, size, evaluate=False)
        has_that_form = {size, 1 / size} <= set(by_power) <= {size, sp.S.One, 1 / size}
        if has_that_form and not any(part.has(size) for part in by_power.values()):
            top, bottom = sp.fraction(sp.factor(by_power[1 / size] / by_power[size]))
            lines.append(equal(size, sp.sqrt(Quotient(top, bottom))))
    return lines
