"""Sums of squares R(.|.), model matrices and projectors as formulas."""

import numpy as np
import sympy as sp

from symanova._derivation.algebra import exact
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.spaces import Space
from symanova._derivation.algebra.statements import Derivation, Form, Statement, equal, step, steps_of
from symanova._derivation.algebra.symbols import Kronecker, Label, Plus, Reduction, Times, indexed
from symanova._derivation.hypotheses.general import Margins
from symanova._derivation.matrices.question import Question
from symanova._derivation.matrices.symbolic_rows import Namer, cell_weights
from symanova._design.formula import Term
from symanova._design.layout import Layout
from symanova._design.structure import MEAN, maximal

_PRINTABLE = 12


def reduction_symbol(notation: Notation, question: Question) -> sp.Expr:
    return Reduction(*(sp.Symbol(notation.effect_name(term)) for term in (question.term, *question.given)))


def explained(
    notation: Notation, tops: tuple[Term, ...], mark: str, n: Margins, y: Margins
) -> tuple[sp.Expr, list[Statement]]:
    """What the terms explain, as the effects times their totals, and the normal equations for those effects."""
    fit = n(notation.structure.factors) * sp.Add(*(notation.effect(top, mark=mark) for top in tops))
    normal = [equal(notation.total(fit, notation.rest(t)), y(t), each=notation.indices(t)) for t in tops]
    return sp.Add(*(notation.total(notation.effect(top, mark=mark) * y(top), top) for top in tops)), normal


def reduction_formula(notation: Notation, question: Question) -> Form:
    """R(given, term) - R(given), in totals y and counts n."""
    n, y = Margins(notation, "n"), Margins(notation, "y")
    (wide, first), (narrow, second) = (
        explained(notation, tops, mark, n, y)
        if len(tops) > 1
        else (sp.Add(*(notation.total(y(t) ** 2 / n(t), t) for t in tops)), [])
        for tops, mark in ((maximal((*question.given, question.term)), "_hat"), (question.tops, "_tilde"))
    )
    lead = "with effects that solve the normal equations" if first or second else ""
    line = equal(reduction_symbol(notation, question), wide - narrow)
    return Form((line,), (*first, *second), n.definitions() + y.definitions(), lead)


def _block(notation: Notation, term: Term) -> sp.Expr:
    """The columns of one term: a Kronecker product, or with ragged nesting a rule for each entry."""
    factors = notation.structure.factors
    if notation.ragged or not factors:
        primes = dict.fromkeys(term, 1)
        return sp.Mul(*(sp.KroneckerDelta(notation.index(f), notation.index(f, primes)) for f in term))
    parts = [sp.Identity(notation.bound(f)) if f in term else sp.OneMatrix(notation.bound(f), 1) for f in factors]
    return sp.KroneckerProduct(*parts) if len(parts) > 1 else parts[0]


def model_matrix(notation: Notation, layout: Layout | None) -> sp.MatrixExpr:
    terms = (MEAN, *notation.structure.terms)
    if layout is not None:
        return exact.sympy_matrix(layout.indicators(*terms).astype(object))
    cells = notation.count(notation.structure.factors)
    if notation.ragged or not notation.structure.factors:
        return sp.BlockMatrix([[sp.MatrixSymbol(f"D_{i}", cells, notation.count(t)) for i, t in enumerate(terms)]])
    return sp.BlockMatrix([[_block(notation, term) for term in terms]])


def projector(layout: Layout | None, question: Question, terms: tuple[Term, ...], name: str) -> sp.MatrixExpr:
    """D (D'WD)^-1 D'W for independent columns D that span `terms`: exact numbers if the weights are known."""
    if layout is None:
        cells = sp.Symbol("m")
        columns, weights = sp.MatrixSymbol(name, cells, sp.Symbol("p")), sp.MatrixSymbol("W", cells, cells)
    else:
        basis = Space(layout, terms).columns().astype(object)
        if question.weights.values is not None or not terms:
            weighted = basis.T * exact.vector(question.weights.values or np.ones(len(layout), dtype=int))
            return exact.sympy_matrix(exact.product(basis, exact.solve(exact.product(weighted, basis), weighted)))
        columns = exact.sympy_matrix(basis)
        weights = sp.ImmutableMatrix(sp.diag(*cell_weights(layout, question.weights.letter)))
    return sp.MatMul(columns, sp.Inverse(columns.T * weights * columns), columns.T, weights)


def model_derivation(notation: Notation, layout: Layout | None) -> Derivation:
    structure, matrix = notation.structure, sp.Symbol("D")
    caption = "The model matrix {} has a row for each filled cell, and a column for each effect in"
    steps = [step(caption, notation.model(), inline=[matrix])]
    whole = model_matrix(notation, layout)
    if layout is not None and max(whole.shape) <= 2 * _PRINTABLE:
        steps.append(step("", equal(matrix, whole)))
    else:
        blocks = [equal(indexed("D", Label(structure.name(t))), _block(notation, t)) for t in (MEAN, *structure.terms)]
        ragged = "in the row of a cell and the column of a primed class"
        how = ragged if notation.ragged else "less the rows of empty cells"
        steps.append(step(f"Each term has a block of columns, {how}:", *blocks))
    return Derivation("Model matrix", tuple(steps), whole)


def _kronecker(notation: Notation, stratum: Term) -> sp.Expr:
    def part(factor: str) -> sp.Expr:
        size = notation.bound(factor)
        same, average = indexed("I", size), Times(1 / size, indexed("J", size))
        return (
            Plus(same, -average)
            if factor in notation.structure.live(stratum)
            else same
            if factor in stratum
            else average
        )

    return Kronecker(*map(part, notation.structure.factors))


def _entry(notation: Notation, top: Term, weight: Margins) -> sp.Expr:
    factors = notation.structure.factors
    primes = dict.fromkeys(factors, 1)
    same = (sp.KroneckerDelta(notation.index(f), notation.index(f, primes)) for f in top)
    return Times(weight(factors, primes) / weight(top), *same)


def projector_derivation(
    name: str, notation: Notation, layout: Layout | None, question: Question, even: bool
) -> Derivation:
    both, structure = (*question.given, question.term), notation.structure
    first, second, mu = sp.symbols("R_1 R_12 mu")
    lines = [equal(first, projector(None, question, (), "D_1")), equal(second, projector(None, question, (), "D_12"))]
    caption = "{} spans the given terms, {} spans them and the tested one, and {} is diagonal with the cells' weights."
    steps = [step(caption, *lines, inline=sp.symbols("D_1 D_12 W"))]
    simple = {symbol: tops[0] for symbol, tops in ((first, question.tops), (second, maximal(both))) if len(tops) == 1}
    small = layout is not None and len(layout) <= _PRINTABLE
    if even and structure.factors and question.weights.kind in ("equal", "counts"):
        added = Plus(*(_kronecker(notation, stratum) for stratum in structure.strata(question.term, question.given)))
        caption = "With balance, and {} a square matrix of ones, the term's own projector is"
        steps += [step(caption, equal(Plus(second, -first), added), inline=[sp.Symbol("J")])] if added.args else []
    elif simple and structure.factors and not small:
        weight = Margins(notation, "w" if question.weights.kind == "equal" else question.weights.letter)
        places = [
            *notation.indices(structure.factors),
            *notation.indices(structure.factors, dict.fromkeys(structure.factors, 1)),
        ]
        entries = [
            equal(indexed(symbol.name, *places), _entry(notation, top, weight)) for symbol, top in simple.items()
        ]
        steps += steps_of(
            "In the row of a cell and the column of a primed one,", Form((*entries,), where=weight.definitions())
        )
    if layout is not None and small and question.weights.values is not None:
        values = [projector(layout, question, terms, "") for terms in (question.given, both)]
        steps.append(step("For these cells,", equal(first, values[0]), equal(second, values[1])))
    elif layout is not None and small and simple:
        namer = Namer(layout, question.weights.letter)
        same = {symbol: layout.classes(top)[:, None] == layout.classes(top) for symbol, top in simple.items()}
        grids = {
            s: [[w / namer.total(row) * int(m) for w, m in zip(namer.weights, row, strict=True)] for row in rows]
            for s, rows in same.items()
        }
        form = Form(
            (*(equal(s, sp.ImmutableMatrix(grid)) for s, grid in grids.items()),),
            where=(*(equal(*pair) for pair in namer.names.items()),),
        )
        steps += steps_of("For these cells,", form)
    if question.rule == "reduction":
        steps.append(step("The hypothesis is", equal(Times(second, mu), Times(first, mu))))
    return Derivation(f"Projectors for {name}", tuple(steps))
