"""The Wald form Q of a hypothesis, as the expression that is both printed and compiled.

With cell means y and precisions w, Q is the weighted residual sum of squares under the hypothesis less that under
the model. Where those fits are averages over classes, Q is written in sums, as Ananda (1995) writes it: (2.6),
(2.17) and (5.2) are differences of two such fits, and (2.14) compares weighted means. Otherwise it is written with
whichever matrices are smaller: the columns that span each fit, or the constraints that define it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.spaces import Floats, complement, orthonormal
from symanova._derivation.algebra.statements import Statement, equal
from symanova._derivation.algebra.symbols import Fit, Misfit, indexed
from symanova._derivation.hypotheses.averages import third_type_shares
from symanova._derivation.hypotheses.general import Margins
from symanova._derivation.matrices.question import Question, Weights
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
_COLUMN_ADVANTAGE = 2
"""In a saturated model, columns replace the rows of L only where the rows are more than this many times as many.

The columns then give a much smaller system to solve. Short of that L is kept, because its form is no difference of two
large sums and so keeps more digits.
"""


@dataclass(frozen=True)
class WaldFormula:
    expression: sp.Expr
    indices: tuple[sp.Symbol, ...]
    """Those of a cell."""
    where: tuple[Statement, ...] = ()
    """Abbreviations in `expression`, each in terms of later ones."""
    about: tuple[Statement, ...] = ()
    """What its constants are."""
    stated_rows: int | None = None
    """The df of a hypothesis that was stated as a matrix. Only such a one can have constants, or be in a family."""

    def at(self, letter: str) -> sp.Expr:
        """The letter with the indices of a cell."""
        return indexed(letter, *self.indices)

    def written_out(self) -> sp.Expr:
        expression = self.expression
        for line in self.where:
            abbreviation, meaning = line.sides
            expression = expression.xreplace({abbreviation: meaning})
        return expression

    def legend(self) -> dict[sp.Symbol, str]:
        """The matrices in `expression`, each with words that have a {} for it."""
        return {sp.Symbol(name): words for name, words in _LEGEND.items() if self.expression.has(sp.Symbol(name))}


class Sizes(NamedTuple):
    means: int
    model: int
    """The dimension of the model."""
    rank: int
    """The df of the hypothesis."""


def _in_constraints(indices: tuple[sp.Symbol, ...], saturated: bool) -> WaldFormula:
    y = indexed("y_bar", *indices)
    w = indexed("w", *indices)
    if saturated:
        return WaldFormula(Misfit(sp.Symbol("L"), y, w), indices)
    return WaldFormula(Misfit(sp.Symbol("K_0"), y, w) - Misfit(sp.Symbol("K_1"), y, w), indices)


def _in_columns(indices: tuple[sp.Symbol, ...]) -> WaldFormula:
    y = indexed("y_bar", *indices)
    w = indexed("w", *indices)
    return WaldFormula(Fit(sp.Symbol("D_1"), y, w) - Fit(sp.Symbol("D_0"), y, w), indices)


def _in_matrices(indices: tuple[sp.Symbol, ...], sizes: Sizes) -> WaldFormula:
    """In constraints, unless the larger set of those, K_0, outnumbers the larger set of columns, D_1."""
    constraints = sizes.means - sizes.model + sizes.rank
    if constraints <= sizes.model:
        return _in_constraints(indices, saturated=sizes.model == sizes.means)
    return _in_columns(indices)


def _explained(notation: Notation, mean: sp.Expr, precision: sp.Expr, fine: Term, coarse: Term) -> sp.Expr:
    """The weighted sum of squares that the classes of `coarse` explain among means indexed by `fine`."""
    inner = without(fine, coarse)
    if not inner:
        return notation.total(precision * mean**2, coarse)
    return notation.total(notation.total(precision * mean, inner) ** 2 / notation.total(precision, inner), coarse)


def _as_two_fits(notation: Notation, wider: Term, given: tuple[Term, ...]) -> WaldFormula:
    """What the classes of `wider` explain, less what those of the one given term do, if there is one."""
    cell = notation.structure.factors
    y = notation.cell("y_bar")
    w = notation.cell("w")
    under_model = _explained(notation, y, w, cell, wider)
    under_hypothesis = sp.Add(*(_explained(notation, y, w, cell, term) for term in given))
    return WaldFormula(under_model - under_hypothesis, notation.indices(cell))


def _weight_letter(weights: Weights) -> str | None:
    """None for equal weights. The user's own are omega, since w here is a precision."""
    if weights.kind == "equal":
        return None
    return "omega" if weights.kind == "given" else weights.letter


def _share_definitions(notation: Notation, question: Question) -> tuple[Statement, ...] | None:
    """The definition of a, each cell's share in the mean of its class. None if it has no closed form."""
    share = notation.cell("a")
    if question.rule == "reduction":
        margin = Margins(notation, _weight_letter(question.weights))
        value = margin(notation.structure.factors) / margin(question.term)
        return equal(share, value), *margin.definitions()
    closed_form = third_type_shares(notation, question.term)
    if closed_form is None:
        return None
    return equal(share, closed_form.of(notation.other_factors(question.term))), *closed_form.definitions


def _as_class_means(notation: Notation, term: Term, within: Term, shares: tuple[Statement, ...]) -> WaldFormula:
    """The weighted spread of the independent class means m, of variances v, within the classes of `within`."""
    mean = notation.at("m", term)
    variance = notation.at("v", term)
    share = notation.cell("a")
    where = (
        equal(mean, notation.total(share * notation.cell("y_bar"), notation.other_factors(term))),
        equal(variance, notation.total(share**2 / notation.cell("w"), notation.other_factors(term))),
    )
    total = _explained(notation, mean, 1 / variance, term, term)
    spread = total - _explained(notation, mean, 1 / variance, term, within)
    return WaldFormula(spread, notation.indices(notation.structure.factors), where, shares)


def _without_classes(notation: Notation, sizes: Sizes) -> WaldFormula:
    cell = notation.structure.factors
    columns = sizes.means - sizes.rank
    if sizes.model == sizes.means and 0 < _COLUMN_ADVANTAGE * columns < sizes.rank:
        y = notation.cell("y_bar")
        w = notation.cell("w")
        return WaldFormula(notation.total(w * y**2, cell) - Fit(sp.Symbol("D_0"), y, w), notation.indices(cell))
    return _in_matrices(notation.indices(cell), sizes)


def wald_formula(notation: Notation, question: Question, sizes: Sizes | None) -> WaldFormula:
    """The simplest form that applies. There are no `sizes` while the levels are open."""
    structure = notation.structure
    cell = structure.factors
    saturated = cell in (MEAN, *structure.terms)
    if question.free or question.weights.kind == "precision":
        # The hypothesis is then a difference of two fits with the precisions as their weights.
        wider = maximal((*question.tops, question.term))
        if len(wider) == 1 and len(question.tops) <= 1:
            return _as_two_fits(notation, wider[0], question.tops)
        saturated = wider == (cell,)
    elif saturated and question.within is not None and (sizes is None or question.rule == "reduction"):
        shares = _share_definitions(notation, question)
        if shares:
            return _as_class_means(notation, question.term, question.within, shares)
    if sizes is not None:
        return _without_classes(notation, sizes)
    if saturated:
        return _in_constraints(notation.indices(cell), saturated=True)
    return _in_columns(notation.indices(cell))


@dataclass(frozen=True)
class WaldForm:
    """A formula with the numbers that it needs."""

    formula: WaldFormula
    rows: Floats
    """L, df by means, of full row rank within the model."""
    model: Floats | None = None
    """Independent columns that span the model, or None if it leaves every mean free."""
    table: Mapping[sp.Symbol, Codes] = field(default_factory=dict)
    """For a formula in sums, the value of each index in each cell."""
    shares: Floats | None = None
    """For a formula in class means, the value of a in each cell."""

    @classmethod
    def of_matrix(cls, rows: Floats, model: Floats | None = None) -> "WaldForm":
        means = rows.shape[1]
        dimension = means if model is None else model.shape[1]
        formula = _in_matrices((sp.Symbol("c"),), Sizes(means, dimension, len(rows)))
        return cls(replace(formula, stated_rows=len(rows)), rows, model if dimension < means else None)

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
        matrices = self.formula.legend()
        if not matrices:
            return {}
        roots = np.sqrt(weights)[:, None]
        tested, lack = self.tested(weights)
        null = complement(np.hstack([tested, lack]))
        constraints = {"L": tested, "K_0": np.hstack([lack, tested]), "K_1": lack}
        columns = {"D_0": null, "D_1": np.hstack([null, tested])}
        values = {}
        for matrix in matrices:
            if matrix.name in columns:
                values[matrix] = columns[matrix.name] / roots
            else:
                values[matrix] = (constraints[matrix.name] * roots).T
        return values
