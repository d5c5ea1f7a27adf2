"""A derived formula's value on data."""

from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from symanova import _limits
from symanova._analysis.design.plan import Plan, listed_plan
from symanova._data.cells import from_rows
from symanova._data.readers.sources import opened
from symanova._data.values import Reading
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.algebra.statements import Form, Statement, equations
from symanova._derivation.algebra.symbols import Fit, Misfit, Tr, labelled
from symanova._derivation.algebra.values import Values, cell_places
from symanova._derivation.hypotheses.adjusted import Slopes
from symanova._derivation.hypotheses.public import Hypothesis
from symanova._derivation.hypotheses.terms import TermNull, term_hypothesis
from symanova._derivation.matrices.question import ask
from symanova._derivation.matrices.symbolic_rows import cell_weights
from symanova._derivation.squares.ems import ExpectedMeanSquares
from symanova._derivation.squares.worked import SquareDerivation
from symanova._derivation.statistics.wald import WaldFormula
from symanova._design.layout import build_layout
from symanova._display import inner
from symanova._errors import SymanovaError
from symanova._evaluation import forms
from symanova._inference.means.covariates import CovariateMeanModel
from symanova._inference.means.model import CellMeanModel


def _sample(plan: Plan, data: object, response: str | None, reading: Reading) -> CellMeanModel:
    response = response or plan.formula.response
    if response is None:
        raise SymanovaError("Name the column to evaluate on: pass 'response', or write the design as 'y ~ ...'.")
    numbers = [response, *(plan.slopes.covariates if plan.slopes else ())]
    with opened(data, reading, [*numbers, *plan.structure.factors]) as table:
        cells = from_rows(table, plan.structure.factors, numbers)
    _limits.check(len(cells.n), _limits.EXACT_CELLS, "cells to evaluate a formula on", "Use anova.")
    layout, known = build_layout(plan.structure, cells.labels, cells.levels, cells.n.tolist()), plan.layout
    bounds = {f: plan.notation.bound(f) for f in plan.structure.factors if f not in plan.notation.ragged}
    sizes = {f: {len(own) for own in layout.children[f].values()} for f in bounds}
    fits = {
        "nesting": layout.structure.terms == plan.structure.terms,
        "numbers of levels": all(len(sizes[f]) == 1 and (not b.is_Integer or b in sizes[f]) for f, b in bounds.items()),
        "filled cells": not layout.empty if known is None else cell_places(known) == cell_places(layout),
        "counts": known is None or known.counts in (None, layout.counts),
        "replicates": plan.replicates is None
        or (len(set(cells.n)) == 1 and (plan.replicates.is_Symbol or plan.replicates == cells.n[0])),
    }
    for what in (what for what, good in fits.items() if not good):
        raise SymanovaError(f"The data do not have the design's {what}. Make a Design with counts from these data.")
    if plan.whole is None:
        return CellMeanModel(plan.formula, layout, cells)
    origin = dict.fromkeys(numbers[1:], 0.0)
    return CovariateMeanModel(
        replace(plan.formula, variables=plan.whole.factors), layout, cells, None, (*origin,), origin, origin
    )


def _fitted_lines(mean_model: CovariateMeanModel, slopes: Slopes) -> tuple[Floats, dict[sp.Expr, sp.Expr]]:
    """The fitted mean of each cell, less the offset, and the values of the symbols for slopes and covariates."""
    cells, names, found = mean_model.cells, mean_model.covariates, []
    centres, fit = cells.means[:, 1:] + cells.offsets[1:], mean_model.projector(mean_model.n)(mean_model.y)
    for row, centre in zip(np.eye(len(centres)), centres, strict=True):
        for slope in (None, *names):
            if (lifted := mean_model.model.lift(row, dict(zip(names, centre, strict=True)), slope)) is None:
                raise SymanovaError("Some cell's slope cannot be estimated. Drop the separate slopes, or add data.")
            found.append(lifted @ fit)
    lines = np.reshape(found, (len(centres), -1))
    values = slopes.values(mean_model.layout, centres, cells.products[:, 1:, 1:], lines[:, 1:])
    return lines[:, 0], {symbol: sp.Rational(value) for symbol, value in values.items()}


def _matrix_values(null: TermNull, mean_model: CellMeanModel, value: sp.Expr, form: Form) -> dict[sp.Expr, sp.Expr]:
    """The quadratic forms in `value`, with the printed L or else the matrices that its legend describes."""
    question = ask(
        mean_model.layout.structure,
        mean_model.layout,
        null.factors,
        type=null.question.type,
        given=null.question.given,
        weights=null.question.weights,
    )
    wald, n, y = (
        term_hypothesis(question, Notation.of(mean_model.layout), mean_model.layout).wald_form,
        mean_model.n,
        mean_model.y + mean_model.offset * (not null.factors),
    )
    matrices = replace(wald, formula=WaldFormula(value, ()), shares=None).constants(n)
    matrices |= {s.sides[0]: np.array(s.sides[1], dtype=float) for s in form.where if s.sides[1].is_Matrix}
    kernels = {Misfit: forms.misfit, Fit: forms.fit}
    return {
        part: sp.Float(kernels[part.func](matrices[part.args[0]], y[:, None], n[:, None]).item())
        for part in value.atoms(*kernels)
    }


def evaluate(plan: Plan, formula: object, data: object, response: str | None, reading: Reading) -> Any:
    mean_model, notation = _sample(plan, data, response, reading), plan.notation
    counts = [sp.Integer(n) for n in mean_model.layout.counts or ()]
    y, known = (
        _fitted_lines(mean_model, plan.slopes)
        if isinstance(mean_model, CovariateMeanModel) and plan.slopes
        else (mean_model.y, {})
    )
    means = [sp.Rational(Fraction(mean) + Fraction(mean_model.offset)) for mean in y.tolist()]
    known |= dict(zip(cell_weights(mean_model.layout, "n"), counts, strict=True))
    if mean_model.layout.balanced and (even := plan.even()):
        known[even[1]] = counts[0]

    def values(lines: Iterable[Statement], own: Notation = notation) -> Values:
        return Values(own, mean_model.layout, counts, means, lines, known)

    def number(value: sp.Expr) -> Any:
        return float(value) if value.is_number else value

    if isinstance(formula, SquareDerivation):
        null, form = inner(formula)
        value, found = form.statements[0].sides[-1], values(s for s in form.where if not s.sides[1].is_Matrix)
        found.known |= _matrix_values(null, mean_model, value, form) if value.has(Misfit, Fit) else {}
        found.solve(form.conditions)
        return number(found(value))
    if isinstance(formula, ExpectedMeanSquares):
        table = inner(formula)
        if any(h.even is not None for h in table.hypotheses) and not mean_model.layout.balanced:
            raise SymanovaError("These expected mean squares are for balanced data. Derive them with 'unbalanced'.")
        if any(row.expression.has(Tr) for row in formula.rows):
            exactly = listed_plan(plan.formula, mean_model.layout, restricted=plan.restricted).expected(
                table.hypotheses[0].question.type or 2
            )
            return {row.term: row.expression for row in exactly.rows}
        found = values(table.where, table.hypotheses[0].notation)
        return {row.term: found(row.expression) for row in formula.rows}
    if isinstance(formula, Hypothesis):
        form = inner(formula).form
        known |= {
            labelled("mu", *cell): mean
            for cell, mean in zip((plan.layout or mean_model.layout).cells, means, strict=True)
        }
        found = values(form.where)
        found.solve(form.conditions)
        gaps = [line.lhs - line.rhs for line in equations(form.statements)]
        return [number(found(gap, at)) for gap in gaps for at in found.each(gap.free_symbols)]
    if not isinstance(formula, sp.Expr):
        raise SymanovaError(
            "Give a sum of squares, a hypothesis, expected mean squares or a SymPy expression from this design."
        )
    found = values(())
    points = {tuple(at.values()): number(found(formula, at)) for at in found.each(formula.free_symbols)}
    return points.get((), points)
