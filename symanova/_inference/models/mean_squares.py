"""Random terms: F tests whose denominators come from the expected mean squares."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import special

from symanova._derivation.algebra.spaces import Floats, Projector, Space
from symanova._derivation.algebra.statements import Derivation
from symanova._derivation.hypotheses.hypothesis import Null
from symanova._derivation.hypotheses.mixed import mixed_hypothesis
from symanova._derivation.hypotheses.terms import MeansNull, TermNull, term_hypotheses
from symanova._derivation.squares.claims import zero_claim
from symanova._derivation.squares.ems import RESIDUAL, effect_variance
from symanova._derivation.statistics.contrasts import followed_by
from symanova._derivation.statistics.pvalues import contrast_test, synthesis_step
from symanova._design.formula import Term
from symanova._design.structure import MEAN
from symanova._errors import TooLargeError
from symanova._evaluation.batches import Screen
from symanova._evaluation.engine import Accuracy
from symanova._inference.choosing.task import DeclinedError, Task
from symanova._inference.means.model import CellMeanModel
from symanova._inference.model import Replicates, Summary, TableModel, Test, Truth, f_ratio
from symanova._inference.variances.pivots import Pivots
from symanova._inference.variances.squares import (
    exact_squares,
    is_chi_square,
    mean_squares,
    pivotal_squares,
    satterthwaite,
)
from symanova._inference.wald.estimate import LinearEstimate
from symanova._text import listed


def fit(task: Task) -> TableModel:
    restricted = task.request.restricted
    try:
        mean_model = task.observed.mean_model(fixed=False)
        if not task.tests_terms and not estimates_well(mean_model, restricted):
            raise DeclinedError("Mean squares give no comparisons on unbalanced data with random terms.")
        # Estimates do not depend on the type, so any will do for them.
        type = task.request.type if task.tests_terms else 2
        return MeanSquares(mean_model, task.accuracy, type, restricted, task.truth)
    except TooLargeError as error:
        raise DeclinedError(str(error)) from error


class MeanSquares(TableModel):
    method = "classical"

    def __init__(
        self, mean_model: CellMeanModel, accuracy: Accuracy, type: int, restricted: bool, truth: Truth | None
    ) -> None:
        self.mean_model = mean_model
        self.accuracy = accuracy
        self.restricted = restricted
        self.true = truth
        self.terms = term_hypotheses(mean_model.layout, type, None, mean_model.formula.response)
        self.table, self.squares = mean_squares(mean_model, self.terms, restricted)

    def nulls(self, type: int) -> Sequence[MeansNull]:
        return [null for null in self.terms if null.factors != self.table.absorbed]

    def test(self, null: MeansNull) -> Test:
        assert isinstance(null, TermNull)
        table, term, random = self.table, null.factors, self.mean_model.structure.random
        test, multiples = Test(mixed_hypothesis(null), ss=self.squares[term]), table.against(term)
        if multiples is None:
            note = f"No combination of mean squares is a denominator for {null.term}, so it has no test."
            return replace(test, notes=(note,) if null.df else ())
        value, df = satterthwaite(table, multiples, self.squares)
        notes = [] if value > 0 else [f"The denominator for {null.term} is not positive ({value:.4g}), so "]
        denominator = {table.name(t): float(m) for t, m in multiples.items()}
        if value > 0:
            numerator = partial(_with_denominator, null, denominator)
            test = f_ratio(test.null, self.squares[term], value, df, numerator)
            chi_squares = all(is_chi_square(self.mean_model, table.by_term[t], term) for t in (term, *multiples))
            test = replace(test, method="classical" if len(multiples) == 1 and chi_squares else "satterthwaite")
        elif term in random and (found := pivotal_squares(self.mean_model, self.restricted)):
            test = replace(Pivots(*found, self.accuracy).test(zero_claim(found[0], term)), null=test.null, ss=test.ss)
            notes[0] += "the generalized test is given."
        else:
            notes[0] += "it has no p-value."
        if involved := {name for t in (term, *multiples) if t in random for name in table.by_term[t].fixed}:
            notes.append(
                f"The test of {null.term} is right only if {listed(sorted(involved))} has no effect. "
                "Use Type II or III, or write the fixed terms first."
            )
        return replace(test, denominator=denominator, notes=tuple(notes))

    @cached_property
    def _fixed(self) -> Projector:
        return _fixed_fit(self.mean_model)

    def estimate(self, row: Floats, constant: float) -> LinearEstimate | None:
        mean_model, table = self.mean_model, self.table
        row = mean_model.n * self._fixed(row / mean_model.n)
        parts = {term: effect_variance(mean_model.layout, term, row, self.restricted) for term in table.components[:-1]}
        multiples = table.express({**parts, RESIDUAL: float(row @ (row / mean_model.n))})
        variance, df = satterthwaite(table, multiples, self.squares) if multiples else (0, 0)
        if variance <= 0:
            return None
        source = "a known multiple of one mean square"
        if len(multiples or ()) > 1:
            source = "a combination of mean squares with Satterthwaite's df"
        derive = partial(contrast_test, variance=source, freedom=df)
        return LinearEstimate.student(float(row @ mean_model.y + constant), variance, df, derive)

    @property
    def label(self) -> str:
        return "mean squares"

    def simulates(self, null: MeansNull) -> bool:
        return null.factors not in self.mean_model.structure.random and self.table.against(null.factors) is not None

    def simulate(self, rng: np.random.Generator, runs: int) -> Replicates:
        assert self.true is not None
        mean_model, layout, table, true = (
            self.mean_model,
            self.mean_model.layout,
            self.table,
            dict(zip(self.true.terms, self.true.values, strict=True)),
        )
        noise = np.sqrt(true[RESIDUAL] / mean_model.n)[:, None] * rng.standard_normal((len(layout), runs))
        pure = true[RESIDUAL] * 2 * rng.standard_gamma(mean_model.strata.df.sum() / 2, runs)
        for term in (term for term in true if term):
            noise += np.sqrt(true[term]) * rng.standard_normal((layout.size(term), runs))[layout.classes(term)]
        squares = {h.factors: h.geometry.projector.sum_of_squares(noise) for h in self.terms if h.df}
        squares[RESIDUAL] = (
            squares[table.absorbed]
            if table.absorbed
            else pure + mean_model.n @ (noise - mean_model.projector(mean_model.n)(noise)) ** 2
        )
        return _Layouts(self, noise, squares)

    def summary(self, tests: Sequence[Test]) -> Summary:
        notes = [*self.table.notes, *(note for test in tests for note in test.notes)]
        if approximate := [test.null.term for test in tests if test.method == "satterthwaite"]:
            notes.append(
                f"There is no exact F for {listed(approximate)}, so Satterthwaite's approximation is used. "
                "For fixed terms --method kenward-roger usually holds its level better."
            )
        return Summary(int(self.table.residual_df), self.squares[RESIDUAL], notes, self.table)


@dataclass(frozen=True)
class _Layouts:
    model: MeanSquares
    noise: Floats
    squares: dict[Term, Floats]

    def pvalues(self, null: Null, effect: float, screen: Screen, rng: np.random.Generator) -> Floats:
        assert isinstance(null, TermNull)
        ss = null.geometry.projector.sum_of_squares(self.noise + effect * self.model.mean_model.y[:, None])
        value, df = satterthwaite(self.model.table, self.model.table.against(null.factors) or {}, self.squares)
        return special.fdtrc(null.df, df, np.divide(ss / null.df, value, out=np.zeros(len(ss)), where=value > 0))


def _with_denominator(null: TermNull, multiples: dict[str, float]) -> Derivation:
    return followed_by(null.sum_of_squares, synthesis_step(multiples))


def _fixed_fit(mean_model: CellMeanModel) -> Projector:
    structure = mean_model.structure
    return Space(mean_model.layout, (MEAN, *(t for t in structure.terms if t not in structure.random))).projector(
        mean_model.n
    )


def estimates_well(mean_model: CellMeanModel, restricted: bool) -> bool:
    """Least squares is best only if averaging over a random term keeps the fixed effects in their own span."""
    probe = (fixed := _fixed_fit(mean_model))(np.random.default_rng(0).standard_normal(len(mean_model.layout)))
    averaged = (Space(mean_model.layout, [term]).projector(mean_model.n)(probe) for term in mean_model.structure.random)
    orthogonal = all(np.allclose(fixed(values), values, rtol=0, atol=1e-9) for values in averaged)
    return orthogonal and exact_squares(mean_model, restricted) is not None
