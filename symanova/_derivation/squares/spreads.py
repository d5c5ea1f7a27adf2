"""What follows from a table of expected mean squares: its quadratic parts, and the variances of means.

The quadratic part Q of a row is its sum of squares at the true means, over its df. So it is written by the same rules
as the sum of squares, and in a balanced design as a sum of squared effects.

In a balanced design a mean averages the effects of each random term over the factors that the mean does not fix, and
the term's variance enters divided by the number of effects averaged. In a difference of two means, a term whose
effects are the same in both cancels, and any other enters twice. With B random in `A*B`, two levels of A differ with
the variance 2 var(A:B)/b + 2 var(Residual)/(bn), which 2 MS_AB/(bn) estimates.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.statements import Derivation, Statement, Step, equal, step
from symanova._derivation.algebra.symbols import Cov, Label, Mean, Plus, Q, Times, Var, labelled, variance
from symanova._derivation.hypotheses.terms import TermNull
from symanova._derivation.squares.closed import Squares, balanced_mean, subsets
from symanova._derivation.squares.coefficients import OfTerm, independent_parts
from symanova._derivation.squares.ems import RESIDUAL, Expectations
from symanova._derivation.squares.reductions import same_class
from symanova._design.formula import Term
from symanova._design.structure import meet, without


def _squared_effects(hypothesis: TermNull) -> sp.Expr:
    """A balanced row's sum of squares at the true means, in fixed effects that sum to zero."""
    notation = hypothesis.notation
    structure = notation.structure
    sums = []
    for stratum in structure.strata(hypothesis.factors, hypothesis.question.given):
        if stratum in structure.terms and stratum not in structure.random:
            class_size = hypothesis.common_count * notation.count(notation.other_factors(stratum))
            sums.append(class_size * notation.total(notation.effect(stratum) ** 2, stratum))
    return sp.Add(*sums)


def quadratic_steps(table: Expectations) -> list[Step]:
    """Q for each row with fixed effects, and the noncentrality of its F where that is exact."""
    forms = []
    noncentralities = []
    where: dict[Statement, None] = {}
    balanced = False
    for hypothesis in table.hypotheses:
        if hypothesis.factors == table.absorbed or not table.by_term[hypothesis.factors].fixed:
            continue
        row = table.by_term[hypothesis.factors]
        balanced = hypothesis.common_count is not None
        if balanced:
            at_true_means = _squared_effects(hypothesis)
        else:
            at_true_means = labelled("SS_mu", hypothesis.term)
            if closed := Squares(hypothesis.notation, hypothesis.question, "mu").simplest(hypothesis.layout, None):
                where |= dict.fromkeys([equal(at_true_means, closed.value), *closed.where])
        q = Q(*map(Label, row.fixed))
        forms.append(equal(q, at_true_means / hypothesis.df))
        # With random terms and unequal counts, a sum of squares is not a multiple of a chi-square.
        if balanced or not table.structure.random:
            noncentralities.append(equal(labelled("lambda", hypothesis.term), at_true_means / (row.expression - q)))
    if not forms:
        return []
    if balanced:
        steps = [step("With fixed effects that sum to zero,", *forms)]
    else:
        steps = [step("With {} for a row's sum of squares at the true means,", *forms, inline=[sp.Symbol("SS_mu")])]
    if where:
        steps.append(step("where", *where))
    if noncentralities:
        steps.append(step("The noncentrality of each F is", *noncentralities))
    return steps


@dataclass(frozen=True)
class _BalancedModel:
    table: Expectations
    notation: Notation
    replicates: sp.Expr
    restricted: bool

    def coefficients(self, if_independent: OfTerm) -> dict[Term, sp.Expr]:
        """Each random term's coefficient, from what it would be for a term with independent effects."""
        coefficients = {}
        for term in self.table.components:
            if term != RESIDUAL:
                parts = independent_parts(self.table.structure, term, self.restricted, self.notation.bound)
                coefficients[term] = sp.factor(sp.Add(*(if_independent(part.term) / part.divisor for part in parts)))
        return coefficients

    def in_variances(self, coefficients: Mapping[Term, sp.Expr]) -> sp.Expr:
        return sp.Add(*(value * variance(self.table.name(term)) for term, value in coefficients.items()))

    def observations_step(self) -> Step:
        y, other = sp.symbols("y y'")
        shared = self.coefficients(lambda term: sp.Mul(*same_class(self.notation, term)))
        whole = self.coefficients(lambda _: sp.S.One)
        return step(
            "Take two different observations, the second in a primed cell. A bracket is 1 if it is true and "
            "otherwise 0.",
            equal(Cov(y, other), self.in_variances(shared)),
            equal(Var(y), self.in_variances({**whole, RESIDUAL: 1})),
        )

    def variance_of_means(self, term: Term, differing: Term) -> dict[Term, sp.Expr]:
        """Of a mean of `term`, or of the difference of two that have different levels of `differing`."""
        notation = self.notation
        means = 2 if differing else 1

        def if_independent(random: Term) -> sp.Expr:
            if differing and not meet(random, differing):
                return sp.S.Zero
            return means / notation.count(without(random, term))

        class_size = self.replicates * notation.count(notation.other_factors(term))
        return {**self.coefficients(if_independent), RESIDUAL: means / class_size}

    def means_steps(self) -> list[Step]:
        """A line for the mean of each fixed term, and for each set of its live factors in which two may differ."""
        table = self.table
        structure = table.structure
        lines = []
        is_synthesized = False
        for term in structure.terms:
            if term in structure.random:
                continue
            mean = balanced_mean(self.notation, term, self.replicates)
            for differing in subsets(structure.live(term)):
                other = balanced_mean(self.notation, term, self.replicates, primed=differing)
                coefficients = self.variance_of_means(term, differing)
                sides = [Var(Plus(mean, -other) if differing else mean), self.in_variances(coefficients)]
                if multiples := table.express(coefficients):
                    squares = [Times(sp.factor(c), labelled("MS", table.name(row))) for row, c in multiples.items()]
                    sides.append(Mean(Plus(*squares)))
                    is_synthesized |= len(multiples) > 1
                lines.append(equal(*sides))
        if not lines:
            return []
        caption = (
            "The variance of each mean and of each kind of difference, and the mean squares that estimate it. A "
            "primed index is another level."
        )
        steps = [step(caption, *lines)]
        if is_synthesized:
            steps.append(step("Where several mean squares enter, their df come from Satterthwaite's formula."))
        return steps


def variance_derivation(table: Expectations, notation: Notation, replicates: sp.Expr, restricted: bool) -> Derivation:
    """For a balanced design, the covariances of observations and the variances of means and their differences."""
    model = _BalancedModel(table, notation, replicates, restricted)
    return Derivation("Covariances and variances", (model.observations_step(), *model.means_steps()))
