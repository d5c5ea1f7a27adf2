"""Sums of squares R(.|.), model matrices and projectors as formulas.

The reduction R(term | given) is what a wide fit, by the term and those given, explains beyond a narrow fit, by those
given alone. This module writes that in forms that hold for any design:

- In totals. What a fit explains is the sum of its effects times their totals, for effects that solve its normal
  equations. A fit by one term needs no equations: it explains the sum of y^2/n over the term's classes.
- In matrices. A fit is the projector D (D'WD)^-1 D'W on the cell means, where D (cells by effects) spans its terms
  and W is diagonal with the cells' weights. The hypothesis is that the two projectors agree on the true means.
"""

import numpy as np
import sympy as sp

from symanova._derivation.algebra import exact
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.spaces import Space
from symanova._derivation.algebra.statements import Derivation, Form, Statement, Step, equal, step, steps_of
from symanova._derivation.algebra.symbols import Kronecker, Label, Mean, Plus, Reduction, Times, indexed
from symanova._derivation.hypotheses.general import Margins
from symanova._derivation.matrices.question import Question
from symanova._derivation.matrices.symbolic_rows import Namer, cell_weights
from symanova._design.formula import Term
from symanova._design.layout import Layout
from symanova._design.structure import MEAN, maximal

_MOST_PRINTED_CELLS = 12
"""The side of the largest projector that is printed entry by entry. A larger one in fractions is too wide to read."""
_MOST_PRINTED_EFFECTS = 2 * _MOST_PRINTED_CELLS
"""The same for a model matrix, whose entries are single digits."""

_NARROW, _WIDE = sp.symbols("R_1 R_12")
"""The projectors of the two fits."""


def reduction_symbol(notation: Notation, question: Question) -> sp.Expr:
    """Such as R(alpha | mu, beta)."""
    return Reduction(*(sp.Symbol(notation.effect_name(term)) for term in (question.term, *question.given)))


def explained(
    notation: Notation, tops: tuple[Term, ...], mark: str, n: Margins, y: Margins
) -> tuple[sp.Expr, list[Statement]]:
    """What the terms explain, as the effects times their totals, and the normal equations for those effects.

    `mark` is the accent that tells this fit's effects from another's.
    """
    effects = {top: notation.effect(top, mark=mark) for top in tops}
    fitted_total = n(notation.structure.factors) * sp.Add(*effects.values())
    normal_equations = [
        equal(notation.total(fitted_total, notation.other_factors(top)), y(top), each=notation.indices(top))
        for top in tops
    ]
    return sp.Add(*(notation.total(effects[top] * y(top), top) for top in tops)), normal_equations


def reduction_formula(notation: Notation, question: Question) -> Form:
    """R(given, term) - R(given), in totals y and counts n."""
    n = Margins(notation, "n")
    y = Margins(notation, "y")

    def fit(tops: tuple[Term, ...], mark: str) -> tuple[sp.Expr, list[Statement]]:
        if len(tops) > 1:
            return explained(notation, tops, mark, n, y)
        return sp.Add(*(notation.total(y(top) ** 2 / n(top), top) for top in tops)), []

    wide, wide_equations = fit(maximal((*question.given, question.term)), "_hat")
    narrow, narrow_equations = fit(question.tops, "_tilde")
    conditions = (*wide_equations, *narrow_equations)
    return Form(
        statements=(equal(reduction_symbol(notation, question), wide - narrow),),
        conditions=conditions,
        where=n.definitions() + y.definitions(),
        lead="with effects that solve the normal equations" if conditions else "",
    )


def same_class(notation: Notation, term: Term) -> list[sp.Expr]:
    """Brackets whose product is 1 if a cell and a primed one are in one class of `term`, and otherwise 0."""
    primes = dict.fromkeys(term, 1)
    return [sp.KroneckerDelta(notation.index(factor), notation.index(factor, primes)) for factor in term]


def _block(notation: Notation, term: Term) -> sp.Expr:
    """The columns of one term: a Kronecker product, or with ragged nesting a rule for each entry."""
    factors = notation.structure.factors
    if notation.ragged or not factors:
        return sp.Mul(*same_class(notation, term))
    parts = []
    for factor in factors:
        size = notation.bound(factor)
        parts.append(sp.Identity(size) if factor in term else sp.OneMatrix(size, 1))
    return sp.KroneckerProduct(*parts) if len(parts) > 1 else parts[0]


def model_matrix(notation: Notation, layout: Layout | None) -> sp.MatrixExpr:
    """A row for each filled cell, and a column for the mean and for each class of each term."""
    structure = notation.structure
    terms = (MEAN, *structure.terms)
    if layout is not None:
        return exact.sympy_matrix(layout.indicators(*terms).astype(object))
    if notation.ragged or not structure.factors:
        cells = notation.count(structure.factors)
        blocks = [sp.MatrixSymbol(f"D_{place}", cells, notation.count(term)) for place, term in enumerate(terms)]
    else:
        blocks = [_block(notation, term) for term in terms]
    return sp.BlockMatrix([blocks])


def model_derivation(notation: Notation, layout: Layout | None) -> Derivation:
    structure = notation.structure
    symbol = sp.Symbol("D")
    caption = "The model matrix {} has a row for each filled cell, and a column for each effect in"
    steps = [step(caption, notation.model(), inline=[symbol])]
    matrix = model_matrix(notation, layout)
    if layout is not None and max(matrix.shape) <= _MOST_PRINTED_EFFECTS:
        steps.append(step("", equal(symbol, matrix)))
    else:
        terms = (MEAN, *structure.terms)
        blocks = [equal(indexed("D", Label(structure.name(term))), _block(notation, term)) for term in terms]
        if notation.ragged:
            how = "in the row of a cell and the column of a primed class"
        else:
            how = "less the rows of empty cells"
        steps.append(step(f"Each term has a block of columns, {how}:", *blocks))
    return Derivation("Model matrix", tuple(steps), matrix)


def projector(layout: Layout | None, question: Question, terms: tuple[Term, ...], name: str) -> sp.MatrixExpr:
    """D (D'WD)^-1 D'W for independent columns D that span `terms`: exact numbers if the weights are known.

    Without a layout D is a symbol, called `name`.
    """
    if layout is None:
        cells = sp.Symbol("m")
        columns = sp.MatrixSymbol(name, cells, sp.Symbol("p"))
        weights = sp.MatrixSymbol("W", cells, cells)
    else:
        basis = Space(layout, terms).columns().astype(object)
        # A fit by no terms is 0 whatever the weights are.
        if question.weights.values is not None or not terms:
            weighted = basis.T * exact.vector(question.weights.values or np.ones(len(layout), dtype=int))
            return exact.sympy_matrix(exact.product(basis, exact.solve(exact.product(weighted, basis), weighted)))
        columns = exact.sympy_matrix(basis)
        weights = sp.ImmutableMatrix(sp.diag(*cell_weights(layout, question.weights.letter)))
    return sp.MatMul(columns, sp.Inverse(columns.T * weights * columns), columns.T, weights)


def _stratum_projector(notation: Notation, stratum: Term) -> sp.Expr:
    """With balance, it centres over the live factors, leaves their parents alone and averages over the others."""
    live = notation.structure.live(stratum)
    parts = []
    for factor in notation.structure.factors:
        size = notation.bound(factor)
        identity = indexed("I", size)
        average = Times(1 / size, indexed("J", size))
        if factor in live:
            parts.append(Plus(identity, -average))
        elif factor in stratum:
            parts.append(identity)
        else:
            parts.append(average)
    return Kronecker(*parts)


def _balanced_steps(notation: Notation, question: Question) -> list[Step]:
    strata = notation.structure.strata(question.term, question.given)
    added = Plus(*(_stratum_projector(notation, stratum) for stratum in strata))
    if not added.args:
        return []
    caption = "With balance, and {} a square matrix of ones, the term's own projector is"
    return [step(caption, equal(Plus(_WIDE, -_NARROW), added), inline=[sp.Symbol("J")])]


def _entry_steps(notation: Notation, question: Question, averages: dict[sp.Symbol, Term]) -> list[Step]:
    """A rule for the entries of projectors that average over the classes of one term."""
    factors = notation.structure.factors
    primes = dict.fromkeys(factors, 1)
    weight = Margins(notation, "w" if question.weights.kind == "equal" else question.weights.letter)
    subscripts = [*notation.indices(factors), *notation.indices(factors, primes)]
    entries = []
    for symbol, term in averages.items():
        entry = Times(weight(factors, primes) / weight(term), *same_class(notation, term))
        entries.append(equal(indexed(symbol.name, *subscripts), entry))
    form = Form(tuple(entries), where=weight.definitions())
    return steps_of("In the row of a cell and the column of a primed one,", form)


def _matrix_steps(layout: Layout, question: Question, averages: dict[sp.Symbol, Term]) -> list[Step]:
    """The projectors in full: both if the weights are numbers, and otherwise those that average."""
    caption = "For these cells,"
    if question.weights.values is not None:
        narrow = projector(layout, question, question.given, "")
        wide = projector(layout, question, (*question.given, question.term), "")
        return [step(caption, equal(_NARROW, narrow), equal(_WIDE, wide))]
    if not averages:
        return []
    namer = Namer(layout, question.weights.letter)
    matrices = []
    for symbol, term in averages.items():
        classes = layout.classes(term)
        rows = []
        for in_class in classes[:, None] == classes:
            total = namer.total(in_class)
            rows.append([weight / total * int(inside) for weight, inside in zip(namer.weights, in_class, strict=True)])
        matrices.append(equal(symbol, sp.ImmutableMatrix(rows)))
    where = tuple(equal(name, value) for name, value in namer.names.items())
    return steps_of(caption, Form(tuple(matrices), where=where))


def projector_derivation(
    name: str, notation: Notation, layout: Layout | None, question: Question, balanced: bool
) -> Derivation:
    """The projectors of the narrow and wide fits, as plainly as the design allows."""
    steps = [
        step(
            "{} spans the given terms, {} spans them and the tested one, and {} is diagonal with the cells' weights.",
            equal(_NARROW, projector(None, question, (), "D_1")),
            equal(_WIDE, projector(None, question, (), "D_12")),
            inline=sp.symbols("D_1 D_12 W"),
        )
    ]
    tops_of = {_NARROW: question.tops, _WIDE: maximal((*question.given, question.term))}
    # A fit by a single term averages over its classes, so no inverse is needed to write it.
    averages = {symbol: tops[0] for symbol, tops in tops_of.items() if len(tops) == 1}
    is_printable = layout is not None and len(layout) <= _MOST_PRINTED_CELLS
    if notation.structure.factors:
        if balanced and question.weights.kind in ("equal", "counts"):
            steps += _balanced_steps(notation, question)
        elif averages and not is_printable:
            steps += _entry_steps(notation, question, averages)
    if layout is not None and is_printable:
        steps += _matrix_steps(layout, question, averages)
    if question.rule == "reduction":
        means = sp.Symbol("y_bar")
        line = equal(Times(_WIDE, Mean(means)), Times(_NARROW, Mean(means)))
        steps.append(step("With the cell means listed in {}, the hypothesis is", line, inline=[means]))
    return Derivation(f"Projectors for {name}", tuple(steps))
