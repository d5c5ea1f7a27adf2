"""Simulated studies under REML. Each is drawn from the true covariance and fitted once.

The estimate of theta does not depend on the fixed effects, and that of beta only moves with them. So a study is drawn
with beta = 0, and its one fit serves every hypothesis and every size of effect.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.hypotheses.hypothesis import Null
from symanova._derivation.hypotheses.terms import MeansNull
from symanova._evaluation.batches import Screen
from symanova._inference.likelihood.assembly import Assembly
from symanova._inference.likelihood.objective import State
from symanova._inference.likelihood.optimizer import FitError, Optimum, check_identified, maximize
from symanova._inference.likelihood.parameters import to_user_units
from symanova._inference.likelihood.problem import Problem
from symanova._inference.likelihood.wald import FixedEffects, Inference, ScaledF
from symanova._inference.model import Truth

_TRUE_SHARE = 0.95
_USUAL_SHARE = 0.05
"""Each search starts from this mixture of the true theta and the usual start. Near the truth it takes few steps, but
the truth may lie on the boundary, as a variance of 0 does, and the usual start moves it inside."""


class Restated(NamedTuple):
    """A hypothesis about the coefficients of the standard form, in which y is the residual from least squares."""

    rows: Floats
    """L, (df, coefficients)."""
    departure: Floats
    """(df,). That of the least-squares fit from the hypothesis. A REML fit's is this plus L beta."""


class _Parameters(NamedTuple):
    """The truth, in the standard form."""

    theta: Floats
    matrices: Sequence[Floats]
    """The value of each block."""
    start: Floats
    """For the search in every study."""


def _usual_start(problem: Problem, variance: float) -> Floats:
    """For data with this variance, and not 1."""
    return problem.start() * np.where(problem.kinds == "correlation", 1.0, variance)


def _in_standard_form(truth: Truth, assembly: Assembly) -> _Parameters:
    problem = assembly.problem
    if truth.matrices is None:
        theta = np.linalg.solve(to_user_units(assembly), truth.values)
        matrices = [block.value(theta) for block in problem.blocks]
        usual = _usual_start(problem, theta[problem.kinds == "variance"].mean())
    else:
        # These need not have the structure that is fitted, so there may be no true theta.
        matrices = list(truth.matrices / assembly.scale**2)
        usual = _usual_start(problem, np.diag(matrices[0]).mean())
        theta = usual
    return _Parameters(theta, matrices, start=_TRUE_SHARE * theta + _USUAL_SHARE * usual)


def simulated_fits(
    assembly: Assembly, truth: Truth, infer: Callable[[Optimum], Inference], rng: np.random.Generator, runs: int
) -> list[Inference | None]:
    """None for a study whose fit fails. Raises FitError if the design cannot identify the parameters in any."""
    problem = assembly.problem
    true = _in_standard_form(truth, assembly)
    start = State(problem, true.start)
    check_identified(start)
    fits: list[Inference | None] = []
    for _ in range(runs):
        try:
            study = problem.simulated(true.theta, true.matrices, rng)
            fits.append(infer(maximize(study, start.theta)))
        except (FitError, np.linalg.LinAlgError):
            fits.append(None)
    return fits


class _Testable(NamedTuple):
    """A study that has a test of some hypothesis."""

    run: int
    effects: FixedEffects
    reference: ScaledF


@dataclass(frozen=True)
class SimulatedStudies:
    fits: Sequence[Inference | None]
    restate: Callable[[MeansNull], Restated]
    _testable: dict[Null, list[_Testable]] = field(default_factory=dict)
    """The references are the costly part of a test, and every size of effect has the same ones."""

    def _testable_studies(self, rows: Floats) -> list[_Testable]:
        studies = []
        for run, fit in enumerate(self.fits):
            effects = fit.for_rows(rows) if fit else None
            if effects:
                studies.append(_Testable(run, effects, effects.reference(rows)))
        return studies

    def pvalues(self, null: Null, effect: float, screen: Screen, rng: np.random.Generator) -> Floats:
        """NaN for a study whose fit failed, or gives no test."""
        assert isinstance(null, MeansNull)
        rows, departure = self.restate(null)
        if null not in self._testable:
            self._testable[null] = self._testable_studies(rows)
        pvalues = np.full(len(self.fits), np.nan)
        for run, effects, reference in self._testable[null]:
            estimate = effect * departure + rows @ effects.beta
            covariance = rows @ effects.widened @ rows.T
            statistic = reference.scale * estimate @ np.linalg.solve(covariance, estimate) / len(rows)
            pvalues[run] = special.fdtrc(len(rows), reference.df, statistic)
        return pvalues
