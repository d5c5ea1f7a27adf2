"""A derived formula's value on data.

The value comes from the formula as it is printed, and not from the linear algebra that `anova` uses, so each is a
check on the other. The data are reduced to the counts and means of the cells and checked against the design. Those
numbers, as exact fractions, then take the places of the formula's symbols.
"""

from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symanova import _limits
from symanova._analysis.design.arranged import ArrangedPlan
from symanova._analysis.design.conformity import departure, sizes_of_named
from symanova._analysis.design.plan import Plan, listed_plan
from symanova._data.cells import from_rows
from symanova._data.readers.sources import opened
from symanova._data.values import Reading
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.spaces import Floats, Space
from symanova._derivation.algebra.statements import Form, Statement, equations
from symanova._derivation.algebra.symbols import Fit, Misfit, Tr, labelled
from symanova._derivation.algebra.values import Values
from symanova._derivation.covariates.squares import T_XX, T_XY, T_YY, U_XX, U_XY, U_YY, AdjustedSquare
from symanova._derivation.hypotheses.adjusted import Slopes
from symanova._derivation.hypotheses.public import Hypothesis
from symanova._derivation.hypotheses.terms import SquareDerivation, TermNull, term_hypothesis
from symanova._derivation.matrices.question import ask
from symanova._derivation.matrices.symbolic_rows import cell_weights
from symanova._derivation.squares.ems import ExpectedMeanSquares
from symanova._derivation.statistics.wald import WaldFormula
from symanova._design.layout import build_layout
from symanova._design.structure import MEAN
from symanova._display import inner
from symanova._errors import SymanovaError
from symanova._evaluation import forms
from symanova._inference.means.covariates import CovariateMeanModel
from symanova._inference.means.model import CellMeanModel
from symanova._notes import USERS_CHOICE, Advice


def _read_means(plan: Plan, data: object, response: str | None, reading: Reading) -> CellMeanModel:
    response = response or plan.formula.response
    if response is None:
        raise SymanovaError(
            "Name the column to evaluate on: pass 'response', or write the design as 'y ~ ...'.",
            advice=[Advice(give={"response": USERS_CHOICE})],
        )
    factors = plan.structure.factors
    covariates = plan.slopes.covariates if plan.slopes else ()
    with opened(data, reading, [response, *covariates, *factors]) as table:
        cells = from_rows(table, factors, [response, *covariates])
    _limits.check(len(cells.n), _limits.EXACT_CELLS, "cells to evaluate a formula on", "Use anova.")
    layout = build_layout(plan.structure, cells.labels, cells.levels, cells.n.tolist())
    if unplanned := departure(plan, layout):
        raise SymanovaError(
            f"The data do not have the design's {unplanned}. Make a Design with counts from these data.",
            advice=[Advice(give={"counts": USERS_CHOICE}, leave_out=("levels", "replicates"))],
        )
    if plan.whole is None:
        return CellMeanModel(plan.formula, layout, cells)
    # The formulas compare groups at a value x_0 of each covariate, which is taken as 0.
    origin = dict.fromkeys(covariates, 0.0)
    formula = replace(plan.formula, variables=plan.whole.factors)
    return CovariateMeanModel(formula, layout, cells, covariates=covariates, at=origin, adjusted_to=origin)


class _FittedLines(NamedTuple):
    means: Floats
    """The fitted mean of each cell at its own covariate means, less the offset of the response."""
    symbols: dict[sp.Expr, sp.Expr]
    """The values of the symbols for slopes and covariates."""


def _fitted_lines(mean_model: CovariateMeanModel, slopes: Slopes) -> _FittedLines:
    cells = mean_model.cells
    covariates = mean_model.covariates
    centres = cells.means[:, 1:] + cells.offsets[1:]
    fitted = mean_model.projector(mean_model.n)(mean_model.y)
    # A row for each cell: its mean, and then its slope in each covariate.
    lines = np.empty((len(centres), 1 + len(covariates)))
    for cell, indicator in enumerate(np.eye(len(centres))):
        point = dict(zip(covariates, centres[cell], strict=True))
        for column, covariate in enumerate((None, *covariates)):
            weights = mean_model.model.lift(indicator, point, covariate)
            if weights is None:
                raise SymanovaError("Some cell's slope cannot be estimated. Drop the separate slopes, or add data.")
            lines[cell, column] = weights @ fitted
    values = slopes.values(mean_model.layout, centres, cells.products[:, 1:, 1:], lines[:, 1:])
    return _FittedLines(lines[:, 0], {symbol: sp.Rational(value) for symbol, value in values.items()})


def _number(value: sp.Expr) -> Any:
    """A float, unless symbols remain."""
    return float(value) if value.is_number else value


class _Evaluator:
    """The cells of some data as exact numbers, with a method for each kind of formula."""

    def __init__(self, plan: Plan, mean_model: CellMeanModel) -> None:
        self.plan = plan
        self.mean_model = mean_model
        self.layout = mean_model.layout
        self.counts = [sp.Integer(count) for count in self.layout.counts or ()]
        self.symbols: dict[sp.Expr, sp.Expr] = {}
        means = mean_model.y
        if isinstance(mean_model, CovariateMeanModel) and plan.slopes:
            means, self.symbols = _fitted_lines(mean_model, plan.slopes)
        # The offset is added in fractions, since in floats it could swamp the differences between the means.
        self.means = [sp.Rational(Fraction(mean) + Fraction(mean_model.offset)) for mean in means.tolist()]
        self.symbols |= dict(zip(cell_weights(self.layout, "n"), self.counts, strict=True))
        if isinstance(plan, ArrangedPlan):
            self.symbols |= sizes_of_named(plan, self.layout)
        if self.layout.balanced and (balance := plan.as_balanced()):
            _, replicates = balance
            self.symbols[replicates] = self.counts[0]

    def _values(self, definitions: Iterable[Statement], notation: Notation | None = None) -> Values:
        return Values(
            notation or self.plan.notation,
            self.layout,
            counts=self.counts,
            means=self.means,
            statements=definitions,
            known=self.symbols,
        )

    def _quadratic_forms(self, null: TermNull, value: sp.Expr, form: Form) -> dict[sp.Expr, sp.Expr]:
        """The quadratic forms in `value`, with the printed L or else the matrices that its legend describes."""
        layout = self.layout
        asked = null.question
        question = ask(
            layout.structure, layout, null.factors, type=asked.type, given=asked.given, weights=asked.weights
        )
        wald = term_hypothesis(question, Notation.of(layout), layout).wald_form
        n = self.mean_model.n
        y = self.mean_model.y
        if null.factors == MEAN:
            y = y + self.mean_model.offset  # Every other hypothesis is of contrasts, in which it cancels.
        matrices = replace(wald, formula=WaldFormula(value, ()), shares=None).constants(n)
        for line in form.where:
            if line.sides[1].is_Matrix:
                matrices[line.sides[0]] = np.array(line.sides[1], dtype=float)
        kernels = {Misfit: forms.misfit, Fit: forms.fit}
        numbers = {}
        for part in value.atoms(*kernels):
            matrix = matrices[part.args[0]]
            numbers[part] = sp.Float(kernels[part.func](matrix, y[:, None], n[:, None]).item())
        return numbers

    def sum_of_squares(self, derivation: SquareDerivation) -> Any:
        null, form = inner(derivation)
        formula = form.statements[0].sides[-1]
        values = self._values(line for line in form.where if not line.sides[1].is_Matrix)
        if formula.has(Misfit, Fit):
            values.known |= self._quadratic_forms(null, formula, form)
        values.solve(form.conditions)
        return _number(values(formula))

    def adjusted_square(self, derivation: AdjustedSquare) -> Any:
        """For one common slope, from the sums of squares and products that the formula names."""
        null = inner(derivation)
        if not null.has_one_column:
            raise SymanovaError("An adjusted sum of squares is evaluated only for one common slope. Use anova.")
        layout = self.layout
        cells = self.mean_model.cells
        places = [0, 1 + null.slopes.covariates.index(null.columns(null.fitted_terms)[0].covariate[0])]
        means = cells.means[:, places]
        n = cells.n.astype(float)

        def sums_of(parts: Floats) -> Floats:
            return parts.T @ (n[:, None] * parts)

        within = cells.products[:, places][:, :, places].sum(axis=0)
        left = within + sums_of(means - Space(layout, null.fitted_factors).projector(n)(means))
        values = {U_YY: left[0, 0], U_XY: left[0, 1], U_XX: left[1, 1]}
        if null.unadjusted is not None:
            asked = null.unadjusted.question
            question = ask(layout.structure, layout, null.factors, type=asked.type, given=asked.given)
            of_term = sums_of(term_hypothesis(question, Notation.of(layout), layout).geometry.projector(means))
            values |= {T_YY: of_term[0, 0], T_XY: of_term[0, 1], T_XX: of_term[1, 1]}
        return float(derivation.expression.xreplace(values))

    def expected_squares(self, published: ExpectedMeanSquares) -> dict[str, sp.Expr]:
        table = inner(published)
        if not table.hypotheses:  # Those of an analysis in strata are in numbers already.
            return {row.term: row.expression for row in published.rows}
        if not self.layout.balanced and any(null.common_count is not None for null in table.hypotheses):
            raise SymanovaError(
                "These expected mean squares are for balanced data. Derive them with 'unbalanced'.",
                advice=[Advice(give={"unbalanced": True})],
            )
        if any(row.expression.has(Tr) for row in published.rows):
            # A coefficient printed as a trace has no formula to follow, so the table is derived for these counts.
            counted = listed_plan(self.plan.formula, self.layout, restricted=self.plan.restricted)
            rows = counted.factor_expectations(table.hypotheses[0].question.type or 2).rows
            return {row.term: row.expression for row in rows}
        values = self._values(table.where, table.hypotheses[0].notation)
        return {row.term: values(row.expression) for row in published.rows}

    def hypothesis(self, hypothesis: Hypothesis) -> list[Any]:
        """Each equation's left side less its right, at every value of its indices."""
        form = inner(hypothesis).form
        values = self._values(form.where)
        # The formula names cells by the design's labels, which need not be those of the data.
        for cell, mean in zip((self.plan.layout or self.layout).cells, self.means, strict=True):
            values.known[labelled("mu", *cell)] = mean
        values.solve(form.conditions)
        gaps = [equation.lhs - equation.rhs for equation in equations(form.statements)]
        return [_number(values(gap, indices)) for gap in gaps for indices in values.each(gap.free_symbols)]

    def expression(self, expression: sp.Expr) -> Any:
        """A number, or if it has free indices a dict by their values."""
        values = self._values(())
        by_indices = {}
        for indices in values.each(expression.free_symbols):
            by_indices[tuple(indices.values())] = _number(values(expression, indices))
        return by_indices.get((), by_indices)


def evaluate(plan: Plan, formula: object, data: object, response: str | None, reading: Reading) -> Any:
    """`formula` is a sum of squares, expected mean squares, a hypothesis or a SymPy expression."""
    evaluator = _Evaluator(plan, _read_means(plan, data, response, reading))
    if isinstance(formula, SquareDerivation):
        return evaluator.sum_of_squares(formula)
    if isinstance(formula, AdjustedSquare):
        return evaluator.adjusted_square(formula)
    if isinstance(formula, ExpectedMeanSquares):
        return evaluator.expected_squares(formula)
    if isinstance(formula, Hypothesis):
        return evaluator.hypothesis(formula)
    if isinstance(formula, sp.Expr):
        return evaluator.expression(formula)
    raise SymanovaError(
        "Give a sum of squares, a hypothesis, expected mean squares or a SymPy expression from this design."
    )
