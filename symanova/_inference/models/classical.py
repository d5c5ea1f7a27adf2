"""One variance: F tests against the residual mean square."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import special

from symanova._derivation.algebra.spaces import Floats, Projector
from symanova._derivation.hypotheses.hypothesis import Null
from symanova._derivation.hypotheses.terms import MeansNull, TermNull, rows_of
from symanova._derivation.matrices.geometry import projector_of_rows
from symanova._derivation.statistics.pvalues import contrast_test
from symanova._design.incomplete import high_level, level_signs
from symanova._errors import SymanovaError
from symanova._evaluation.batches import Screen
from symanova._evaluation.engine import Accuracy
from symanova._inference.choosing.task import Task
from symanova._inference.diagnostics.checks import spread_notes
from symanova._inference.means.model import CellMeanModel
from symanova._inference.model import Replicates, Summary, TableModel, Test, f_ratio
from symanova._inference.wald.estimate import LinearEstimate
from symanova._inference.wald.model import StrataDraws, StrataModel, scaled_means
from symanova._text import listed


def fit(task: Task) -> TableModel:
    mean_model = task.fixed_means()
    if task.tests_terms and mean_model.rank == mean_model.cells.n.sum():
        return Saturated(mean_model, task.accuracy)
    return Classical(mean_model, task.accuracy)


class Classical(TableModel):
    method = "classical"

    def __init__(self, mean_model: CellMeanModel, accuracy: Accuracy) -> None:
        self.mean_model, self.accuracy, (self.df, self.ss) = mean_model, accuracy, mean_model.residual()
        mean_model.check_error(self.df, self.ss)

    def test(self, null: MeansNull) -> Test:
        ss, ms = self.mean_model.sum_of_squares(null), self.ss / self.df
        found, omega = (
            f_ratio(null, ss, ms, self.df, null.sum_of_squares),
            (ss - null.df * ms) / (self.mean_model.total_ss + ms),
        )
        return (
            replace(
                found,
                partial_eta_squared=ss / (ss + self.ss),
                omega_squared=omega,
                effect=_effect(self.mean_model, null),
            )
            if null.df
            else found
        )

    @cached_property
    def projector(self) -> Projector:
        return self.mean_model.projector(self.mean_model.n)

    def estimate(self, row: Floats, constant: float) -> LinearEstimate:
        estimate, variance = row @ self.projector(self.mean_model.y), row @ self.projector(row / self.projector.weights)
        derive = partial(contrast_test, variance="a known multiple of the residual mean square", freedom=self.df)
        return LinearEstimate.student(float(estimate + constant), float(variance) * self.ss / self.df, self.df, derive)

    def simulate(self, rng: np.random.Generator, runs: int) -> Replicates:
        truth = self.mean_model.strata
        pooled = StrataModel(self.mean_model, self.accuracy, "generalized", truth, np.ones((1, len(truth.df))))
        return _Draws(self, StrataDraws.of(pooled, rng, runs))

    def summary(self, tests: Sequence[Test]) -> Summary:
        return Summary(
            self.df, self.ss, spread_notes(self.mean_model, [t.null for t in tests if isinstance(t.null, MeansNull)])
        )


@dataclass(frozen=True)
class _Draws:
    model: Classical
    draws: StrataDraws

    def pvalues(self, null: Null, effect: float, screen: Screen, rng: np.random.Generator) -> Floats:
        assert isinstance(null, MeansNull)
        mean_model, fit, df = self.model.mean_model, self.model.projector, self.model.df
        y = scaled_means(mean_model, null, mean_model.strata, effect)[:, None] + self.draws.noise
        error = self.draws.squares[0] + mean_model.n @ (y - fit(y)) ** 2
        ss = projector_of_rows(fit, rows_of(null)).sum_of_squares(y)
        return special.fdtrc(null.df, df, ss / null.df / (error / df))


class Saturated(TableModel):
    """No df are left for error, so there are sums of squares and effects, and no tests."""

    method = "classical"

    def __init__(self, mean_model: CellMeanModel, accuracy: Accuracy) -> None:
        self.mean_model, self.accuracy = mean_model, accuracy

    def test(self, null: MeansNull) -> Test:
        return Test(null, ss=self.mean_model.sum_of_squares(null), effect=_effect(self.mean_model, null))

    def estimate(self, row: Floats, constant: float) -> None:
        return None

    def simulate(self, rng: np.random.Generator, runs: int) -> Replicates:
        raise SymanovaError(self.mean_model.saturation())

    def summary(self, tests: Sequence[Test]) -> Summary:
        layout, notes = self.mean_model.layout, [self.mean_model.saturation()]
        if factors := dict.fromkeys(f for test in tests if test.effect is not None for f in test.null.factors):
            highs = [f"{factor}={high_level(layout, factor)}" for factor in factors]
            notes.append(f"The signs of the effects take {listed(highs, most=len(highs))} as +1.")
        return Summary(0, 0.0, notes)


def _effect(mean_model: CellMeanModel, null: MeansNull) -> float | None:
    """Of a term of two-level factors: twice its coefficient, with its levels coded as -1 and +1."""
    layout = mean_model.layout
    if not isinstance(null, TermNull) or null.df != 1 or any(len(layout.levels[f]) != 2 for f in null.factors):
        return None
    signs = np.prod([np.take(level_signs(layout, f), layout.positions[f]) for f in null.factors], axis=0, dtype=float)
    along = mean_model.n * null.geometry.projector(signs)
    return float(2 * (along @ mean_model.y) / (along @ signs)) if along @ signs > 1e-9 else None
