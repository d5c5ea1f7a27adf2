"""The Wald form Q of a hypothesis, as the expression that is both printed and compiled.

With cell means y and precisions w, Q is the weighted residual sum of squares under the hypothesis less that under
the model. Where those fits are averages over classes, Q is written in sums, as Ananda (1995) writes it: (2.6),
(2.17) and (5.2) are differences of two such fits, and (2.14) compares weighted means. Otherwise it is written with
whichever matrices are smaller: the columns that span each fit, or the constraints that define it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.spaces import Floats, complement, orthonormal
from symanova._derivation.algebra.statements import Statement, equal
from symanova._derivation.algebra.symbols import Fit, Misfit, indexed
from symanova._derivation.hypotheses.averages import third_type_shares
from symanova._derivation.hypotheses.general import Margins
from symanova._derivation.matrices.question import Question
from symanova._design.classes import Codes
from symanova._design.formula import Term
from symanova._design.structure import MEAN, maximal, without

_LEGEND = {
    "L": "the rows of {} state the hypothesis",
    "K_0": "the rows of {} vanish on all means that meet the hypothesis",
    "K_1": "the rows of {} vanish on all means that fit the model",
    "D_0": "the columns of {} span the means that meet the hypothesis",
    "D_1": "the columns of {} span the model",
}


@dataclass(frozen=True)
class WaldFormula:
    expression: sp.Expr
    indices: tuple[sp.Symbol, ...]
    where: tuple[Statement, ...] = ()
    """Abbreviations in `expression`, each in terms of later ones."""
    about: tuple[Statement, ...] = ()
    """What its constants are."""

    def at(self, letter: str) -> sp.Expr:
        return indexed(letter, *self.indices)

    def written_out(self) -> sp.Expr:
        expression = self.expression
        for line in self.where:
            expression = expression.xreplace({line.sides[0]: line.sides[1]})
        return expression

    def legend(self) -> dict[sp.Symbol, str]:
        return {sp.Symbol(name): words for name, words in _LEGEND.items() if self.expression.has(sp.Symbol(name))}


def matrix_formula(indices: tuple[sp.Symbol, ...], size: int, model: int, rank: int) -> WaldFormula:
    """For `size` means, a model of dimension `model` and a hypothesis of `rank` df."""
    y, w = indexed("y_bar", *indices), indexed("w", *indices)
    if model == size:
        return WaldFormula(Misfit(sp.Symbol("L"), y, w), indices)
    if size - model + rank <= model:
        return WaldFormula(Misfit(sp.Symbol("K_0"), y, w) - Misfit(sp.Symbol("K_1"), y, w), indices)
    return WaldFormula(Fit(sp.Symbol("D_1"), y, w) - Fit(sp.Symbol("D_0"), y, w), indices)


def _between(notation: Notation, mean: sp.Expr, precision: sp.Expr, fine: Term, coarse: Term) -> sp.Expr:
    """The weighted sum of squares that the classes of `coarse` explain among means indexed by `fine`."""
    inner = without(fine, coarse)
    if not inner:
        return notation.total(precision * mean**2, coarse)
    return notation.total(notation.total(precision * mean, inner) ** 2 / notation.total(precision, inner), coarse)


def _shares(notation: Notation, question: Question) -> tuple[Statement, ...] | None:
    """The definition of a, each cell's share in the mean of its class."""
    share, cell = notation.cell("a"), notation.structure.factors
    if question.rule == "reduction":
        margin = Margins(
            notation, {"equal": None, "given": "omega"}.get(question.weights.kind, question.weights.letter)
        )
        return (equal(share, margin(cell) / margin(question.term)), *margin.definitions())
    found = third_type_shares(notation, question.term)
    return found and (equal(share, sp.Mul(*(found[0][f] for f in notation.rest(question.term)))), *found[1])


def wald_formula(notation: Notation, question: Question, sizes: tuple[int, int, int] | None) -> WaldFormula:
    """`sizes` are those that `matrix_formula` takes, if the layout is known."""
    structure, term = notation.structure, question.term
    cell, tops = structure.factors, question.tops
    indices, y, w = notation.indices(cell), notation.cell("y_bar"), notation.cell("w")
    saturated = cell in (MEAN, *structure.terms)
    if question.free or question.weights.kind == "precision":
        wider = maximal((*tops, term))
        if len(wider) == 1 and len(tops) < 2:
            fits = [_between(notation, y, w, cell, top) for top in (*wider, *tops)]
            return WaldFormula(fits[0] - sp.Add(*fits[1:]), indices)
        saturated = wider == (cell,)
    elif saturated and question.within is not None and (sizes is None or question.rule == "reduction"):
        about = _shares(notation, question)
        if about:
            m, v, a = notation.at("m", term), notation.at("v", term), notation.cell("a")
            where = (
                equal(m, notation.total(a * y, notation.rest(term))),
                equal(v, notation.total(a**2 / w, notation.rest(term))),
            )
            spread = _between(notation, m, 1 / v, term, term) - _between(notation, m, 1 / v, term, question.within)
            return WaldFormula(spread, indices, where, about)
    if sizes and sizes[0] == sizes[1] and sizes[2] > 2 * (sizes[0] - sizes[2]) > 0:
        return WaldFormula(notation.total(w * y**2, cell) - Fit(sp.Symbol("D_0"), y, w), indices)
    return matrix_formula(indices, *(sizes or (4, 4 if saturated else 1, 1)))


@dataclass(frozen=True)
class WaldForm:
    """A formula with the numbers that it needs."""

    formula: WaldFormula
    rows: Floats
    """L, of full row rank within the model."""
    model: Floats | None = None
    """Independent columns that span the model, or None if it leaves every mean free."""
    table: Mapping[sp.Symbol, Codes] = field(default_factory=dict)
    shares: Floats | None = None

    @classmethod
    def of_matrix(cls, rows: Floats, model: Floats | None = None) -> "WaldForm":
        size = rows.shape[1]
        dimension = size if model is None else model.shape[1]
        return cls(
            matrix_formula((sp.Symbol("c"),), size, dimension, len(rows)), rows, model if dimension < size else None
        )

    @property
    def rank(self) -> int:
        return len(self.rows)

    def tested(self, weights: Floats) -> tuple[Floats, Floats]:
        """Orthonormal bases of the tested directions and of lack of fit, in cells scaled by the roots of `weights`."""
        roots = np.sqrt(weights)[:, None]
        lack = np.empty((len(weights), 0)) if self.model is None else complement(roots * self.model)
        both = orthonormal(np.hstack([lack, self.rows.T / roots]))
        return both[:, lack.shape[1] :], lack

    def constants(self, weights: Floats) -> dict[sp.Expr, Floats]:
        """Values for the formula's constants, scaled so that its matrices are well conditioned near `weights`."""
        if self.shares is not None:
            return {self.formula.at("a"): self.shares}
        names = self.formula.legend()
        if not names:
            return {}
        roots, (tested, lack) = np.sqrt(weights)[:, None], self.tested(weights)
        null = complement(np.hstack([tested, lack]))
        values = {"L": tested, "K_1": lack, "D_0": null}
        values |= {"K_0": np.hstack([lack, tested]), "D_1": np.hstack([null, tested])}
        return {
            name: values[name.name] / roots if "D" in name.name else (values[name.name] * roots).T for name in names
        }
