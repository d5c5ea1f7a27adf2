"""The sum of squares of a row that is adjusted for covariates, and the steps that lead to it.

The factors are fitted first, to the response and to each covariate alike. What they leave unexplained has the sums of
squares and products U_yy, U_xy and U_xx, and regression on the covariates then leaves U_yy - U_xy^2/U_xx.

- A term of factors has sums T_yy, T_xy and T_xx of its own. To drop the term is to add those to U, so its adjusted sum
  of squares is what is left of T + U, less what is left of U. That holds for every type.
- A term of slopes adds columns to the regression, and its sum of squares is what they add.

A slope that differs between classes is a covariate of its own in each class. With several columns the formulas are the
same, in matrices.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy as sp

from symanova._derivation.algebra.statements import Derivation, Step, equal, step, steps_of
from symanova._derivation.algebra.symbols import Label, Plus, Quotient, Times, labelled, named_matrix, ordinary
from symanova._derivation.hypotheses.adjusted import Slopes
from symanova._derivation.hypotheses.hypothesis import ExplicitNull
from symanova._derivation.hypotheses.terms import TermNull
from symanova._derivation.matrices.slopes import TermParts
from symanova._design.formula import Term
from symanova._design.structure import MEAN, contains, maximal
from symanova._display import Backed
from symanova._text import listed

T_YY, T_XY, T_XX, U_YY, U_XY, U_XX = sp.symbols("T_yy T_xy T_xx U_yy U_xy U_xx")


@dataclass(frozen=True)
class AdjustedSquare(Backed["AdjustedNull"], Derivation):
    _inner: "AdjustedNull" = field(kw_only=True, repr=False, compare=False)


def _explained(xy: sp.Expr, xx: sp.Expr, *, in_matrices: bool) -> sp.Expr:
    """The sum of squares of the regression."""
    if not in_matrices:
        return Quotient(xy**2, xx)

    def matrix(sums: sp.Expr) -> sp.MatrixExpr:
        parts = [named_matrix(symbol.name) for symbol in (sums.args or [sums])]
        return sp.MatAdd(*parts) if len(parts) > 1 else parts[0]

    return Times(sp.Transpose(matrix(xy)), sp.Inverse(matrix(xx)), matrix(xy))


@dataclass(frozen=True, eq=False, kw_only=True)
class AdjustedNull(ExplicitNull):
    slopes: Slopes
    given: tuple[Term, ...]
    """Of factors and slopes alike."""
    is_reduction: bool
    """Otherwise it is of Type III or IV, and the whole model is fitted."""
    unadjusted: TermNull | None
    """For a term of factors, the same row without covariates."""

    def _parts(self, terms: tuple[Term, ...]) -> list[TermParts]:
        return [self.slopes.split(term) for term in terms]

    @cached_property
    def fitted_terms(self) -> tuple[Term, ...]:
        """Those of the wider of its two fits."""
        return (*self.given, self.factors) if self.is_reduction else (MEAN, *self.slopes.whole.terms)

    @cached_property
    def fitted_factors(self) -> tuple[Term, ...]:
        """The largest terms of factors among those. U is what they leave."""
        return maximal(parts.factors for parts in self._parts(self.fitted_terms) if not parts.covariate)

    def columns(self, terms: tuple[Term, ...]) -> list[TermParts]:
        """The largest terms of slopes on each covariate."""
        return [
            TermParts(top, (name,))
            for name in self.slopes.covariates
            for top in maximal(parts.factors for parts in self._parts(terms) if parts.covariate == (name,))
        ]

    @property
    def has_one_column(self) -> bool:
        columns = self.columns(self.fitted_terms)
        return len(columns) == 1 and columns[0].factors == MEAN

    def _in_words(self, columns: list[TermParts]) -> Label:
        name = self.slopes.notation.structure.name
        within = " within each class of "
        return Label(listed(covariate[0] + (within + name(top) if top else "") for top, covariate in columns))

    def _residuals_step(self) -> Step:
        names = listed(self.slopes.notation.structure.name(term) for term in self.fitted_factors if term)
        caption = (
            "Fit {} to the response and to the covariates. {}, {} and {} are the sums of squares and products of the "
            "residuals"
        )
        inline = [Label(names or "the mean"), U_YY, U_XY, U_XX]
        if not self.has_one_column and self._own_lines() is None:
            caption += ", as matrices with a row for {}. If a matrix is singular, take any generalized inverse"
            inline.append(self._in_words(self.columns(self.fitted_terms)))
        return step(f"{caption}.", inline=inline)

    def sum_of_squares(self) -> Derivation:
        title = f"Sum of squares for {self.term}"
        if self.unadjusted is not None and not self.columns(self.fitted_terms):
            return self.unadjusted.sum_of_squares()
        steps, formula = self._of_slopes() if self.unadjusted is None else self._of_factors(self.unadjusted)
        expression = ordinary(formula) if not formula.has(sp.MatrixSymbol) else formula
        return AdjustedSquare(title, tuple(steps), expression, _inner=self)

    def _of_factors(self, unadjusted: TermNull) -> tuple[list[Step], sp.Expr]:
        plain = replace(unadjusted, term=f"{self.term}, unadjusted")
        in_matrices = not self.has_one_column
        formula = Plus(
            T_YY,
            -_explained(Plus(T_XY, U_XY), Plus(T_XX, U_XX), in_matrices=in_matrices),
            _explained(U_XY, U_XX, in_matrices=in_matrices),
        )
        caption = (
            "That is the row without covariates. Call it {}. The same formula in the covariates gives {}, and with "
            "each square turned into a product it gives {}."
        )
        if any(top for top, _ in self.columns(self.fitted_terms)):
            caption += " Each covariate is measured from the value at which groups are compared."
        steps = [*plain.sum_of_squares().steps, step(caption, inline=[T_YY, T_XX, T_XY]), self._residuals_step()]
        closing = (
            "The adjusted sum of squares is what the regression leaves without the term, less what it leaves with it:"
        )
        return [*steps, step(closing, equal(labelled("SS", self.term), formula))], formula

    def _own_lines(self) -> Term | None:
        """For a row of slopes, the term in each of whose classes a line is fitted, if that is the whole fit."""
        columns = self.columns(self.fitted_terms)
        if self.unadjusted is not None or len(columns) != 1 or self.fitted_factors != (columns[0].factors,):
            return None
        narrow = [top for top, _ in self.columns(self.given)]
        is_simple = (
            narrow in ([], [MEAN]) if self._is_difference_of_fits else not self.slopes.split(self.factors).factors
        )
        is_crossed = not any(map(self.slopes.notation.structure.parents, columns[0].factors))
        return (
            columns[0].factors
            if columns[0].factors and is_simple and (self._is_difference_of_fits or is_crossed)
            else None
        )

    @property
    def _is_difference_of_fits(self) -> bool:
        """For a row of slopes. Of Type III it is not, if another term of slopes contains it."""
        own = self.slopes.split(self.factors)
        others = [parts for parts in self._parts(self.slopes.whole.terms) if parts != own]
        return self.is_reduction or not any(
            parts.covariate == own.covariate and contains(parts.factors, own.factors) for parts in others
        )

    def _of_slopes(self) -> tuple[list[Step], sp.Expr]:
        narrow = self.columns(self.given)
        inline: list[sp.Expr] = []
        if lines := self._own_lines():
            caption, formula = self._of_own_lines(lines, has_common_slope=bool(narrow))
        elif not self._is_difference_of_fits:
            caption = "With {} for the hypothesis on the slopes, the row is the distance of their estimates from it:"
            rows, xy, xx = map(named_matrix, ("L", "U_xy", "U_xx"))
            estimates = sp.MatMul(rows, sp.Inverse(xx), xy)
            formula = Times(sp.Transpose(estimates), sp.Inverse(sp.MatMul(rows, sp.Inverse(xx), rows.T)), estimates)
            inline.append(rows)
        else:
            caption = "The row is the sum of squares of the regression:"
            formula = _explained(U_XY, U_XX, in_matrices=not self.has_one_column)
            if narrow:
                caption = "With {} and {} for the same sums of {} alone, the row is what the regression gains:"
                fewer = sp.symbols("G_xy G_xx")
                inline += [*fewer, self._in_words(narrow)]
                formula = Plus(formula, -_explained(*fewer, in_matrices=True))
        return [
            self._residuals_step(),
            step(caption, equal(labelled("SS", self.term), formula), inline=inline),
        ], formula

    def _of_own_lines(self, lines: Term, *, has_common_slope: bool) -> tuple[str, sp.Expr]:
        notation = self.slopes.notation
        xy, xx = (notation.at(symbol.name, lines) for symbol in (U_XY, U_XX))
        caption = "Each class has a line of its own, and its own part of those sums. "
        if not self._is_difference_of_fits:
            formula = Quotient(notation.total(xy / xx, lines) ** 2, notation.total(1 / xx, lines))
            return caption + "The row is the squared sum of their slopes, over its variance factor:", formula
        formula = notation.total(xy**2 / xx, lines)
        if not has_common_slope:
            return caption + "The row is the sum of squares of those regressions:", formula
        common = Quotient(notation.total(xy, lines) ** 2, notation.total(xx, lines))
        return caption + "The row is what those regressions gain on a common slope:", Plus(formula, -common)

    def worked(self, of_mixed_model: list[Step]) -> Derivation:
        """From the fits to the hypothesis. `of_mixed_model` say what changes where terms are random."""
        square = self.sum_of_squares()
        steps = list(square.steps)
        if self.has_one_column:
            steps += self._steps_of_one_slope()
        steps += of_mixed_model
        steps += steps_of("The row's test is of the hypothesis", self.shown)
        return replace(square, title=f"From the model to the hypothesis for {self.term}", steps=tuple(steps))

    def _steps_of_one_slope(self) -> list[Step]:
        notation = self.slopes.notation
        slope = sp.Symbol("phi_hat")
        left_over = Plus(U_YY, -_explained(U_XY, U_XX, in_matrices=False))
        steps = [
            step(
                "With the term in the fit, this is the slope, and this is what the regression leaves. It takes one df:",
                equal(slope, Quotient(U_XY, U_XX)),
                equal(labelled("SS", "left"), left_over),
            )
        ]
        if self.unadjusted is None:
            return steps
        pooled = _explained(Plus(T_XY, U_XY), Plus(T_XX, U_XX), in_matrices=False)
        without_term = equal(labelled("SS", "left without it"), Plus(T_YY, U_YY, -pooled))
        steps.append(step("Without the term its sums join those of the residuals, so that", without_term))
        if self.unadjusted.common_count is not None or notation.structure.factors == self.factors:
            mean, of_covariate, adjusted = (notation.at(name, self.factors) for name in ("y_bar", "x_bar", "theta_hat"))
            shift = Times(slope, Plus(of_covariate, -sp.Symbol("x_0")))
            steps.append(step("The term's means, adjusted to a common value, are", equal(adjusted, Plus(mean, -shift))))
        return steps
