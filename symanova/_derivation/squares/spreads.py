"""The covariances of observations, and the variances of means, in a balanced design.

A mean averages the effects of each random term over the factors that the mean does not fix, and
the term's variance enters divided by the number of effects averaged. In a difference of two means, a term whose
effects are the same in both cancels, and any other enters twice. With B random in `A*B`, two levels of A differ with
the variance 2 var(A:B)/b + 2 var(Residual)/(bn), which 2 MS_AB/(bn) estimates.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.statements import Derivation, Step, equal, step
from symanova._derivation.algebra.symbols import Cov, Mean, Plus, Times, Var, labelled, variance
from symanova._derivation.squares.closed import balanced_mean, subsets
from symanova._derivation.squares.coefficients import OfTerm, independent_parts
from symanova._derivation.squares.ems import RESIDUAL, Expectations
from symanova._derivation.squares.reductions import same_class
from symanova._design.formula import Term
from symanova._design.structure import meet, without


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
        used: dict[Term, None] = {}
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
                    used |= dict.fromkeys(multiples)
                    is_synthesized |= len(multiples) > 1
                lines.append(equal(*sides))
        if not lines:
            return []
        caption = (
            "The variance of each mean and of each kind of difference, and the mean squares that estimate it. A "
            "primed index is another level."
        )
        steps = [step(caption, *lines)]
        if used:
            dfs = [equal(labelled("df", table.name(row)), table.by_term[row].df) for row in used]
            steps.append(step("The mean squares have", *dfs))
        if is_synthesized:
            steps.append(step("Where several mean squares enter, their df come from Satterthwaite's formula."))
        return steps


def variance_derivation(table: Expectations, notation: Notation, replicates: sp.Expr, restricted: bool) -> Derivation:
    """For a balanced design, the covariances of observations and the variances of means and their differences."""
    model = _BalancedModel(table, notation, replicates, restricted)
    return Derivation("Covariances and variances", (model.observations_step(), *model.means_steps()))
