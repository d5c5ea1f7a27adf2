"""Sums of squares R(.|.), model matrices and projectors as formulas."""

import numpy as np
import sympy as sp

from symanova._derivation.algebra import exact
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.spaces import Space
from symanova._derivation.algebra.statements import Derivation, Form, Statement, equal, step
from symanova._derivation.algebra.symbols import Label, Reduction, indexed
from symanova._derivation.hypotheses.general import Margins
from symanova._derivation.matrices.question import Question
from symanova._derivation.matrices.symbolic_rows import cell_weights
from symanova._design.formula import Term
from symanova._design.layout import Layout
from symanova._design.structure import MEAN, maximal

_PRINTABLE = 12


def reduction_symbol(notation: Notation, question: Question) -> sp.Expr:
    return Reduction(*(sp.Symbol(notation.effect_name(term)) for term in (question.term, *question.given)))


def reduction_formula(notation: Notation, question: Question) -> Form:
    """R(given, term) - R(given), in totals y and counts n."""
    n, y = Margins(notation, "n"), Margins(notation, "y")
    normal: list[Statement] = []

    def explained(tops: tuple[Term, ...], mark: str) -> sp.Expr:
        if len(tops) < 2:
            return sp.Add(*(notation.total(y(top) ** 2 / n(top), top) for top in tops))
        fit = n(notation.structure.factors) * sp.Add(*(notation.effect(top, mark=mark) for top in tops))
        normal.extend(equal(notation.total(fit, notation.rest(t)), y(t), each=notation.indices(t)) for t in tops)
        return sp.Add(*(notation.total(notation.effect(top, mark=mark) * y(top), top) for top in tops))

    value = explained(maximal((*question.given, question.term)), "_hat") - explained(question.tops, "_tilde")
    line = equal(reduction_symbol(notation, question), value)
    return Form(
        (line,), tuple(normal), n.definitions() + y.definitions(), "with effects that solve the normal equations"
    )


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


def projector_derivation(name: str, layout: Layout | None, question: Question) -> Derivation:
    both = (*question.given, question.term)
    first, second = sp.Symbol("R_1"), sp.Symbol("R_12")
    lines = [equal(first, projector(None, question, (), "D_1")), equal(second, projector(None, question, (), "D_12"))]
    caption = "{} spans the given terms, {} spans them and the tested one, and {} is diagonal with the cells' weights."
    steps = [step(caption, *lines, inline=sp.symbols("D_1 D_12 W"))]
    if layout is not None and len(layout) <= _PRINTABLE and question.weights.values is not None:
        values = [projector(layout, question, terms, "") for terms in (question.given, both)]
        steps.append(step("For these cells,", equal(first, values[0]), equal(second, values[1])))
    if question.rule == "reduction":
        mu = sp.Symbol("mu")
        steps.append(step("The hypothesis is", equal(sp.Symbol("R_12") * mu, sp.Symbol("R_1") * mu)))
    return Derivation(f"Projectors for {name}", tuple(steps))
