"""Any covariance, fitted by REML, with Kenward and Roger's tests or Satterthwaite's."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import special

from symanova._derivation.algebra.spaces import Floats, orthonormal
from symanova._derivation.hypotheses.hypothesis import Null
from symanova._derivation.hypotheses.terms import MeansNull, rows_of
from symanova._derivation.statistics.contrasts import followed_by, scheffe_step
from symanova._derivation.statistics.likelihood import wald_derivation
from symanova._errors import SymanovaError
from symanova._evaluation.batches import Screen
from symanova._evaluation.engine import Accuracy
from symanova._evaluation.integral import Estimate
from symanova._inference.choosing.features import Feature
from symanova._inference.choosing.task import Task
from symanova._inference.likelihood.assembly import Assembly
from symanova._inference.likelihood.objective import State
from symanova._inference.likelihood.optimizer import FitError, Optimum, check_identified, maximize
from symanova._inference.likelihood.parameters import Likelihood, boundary_findings, to_user_units
from symanova._inference.likelihood.wald import FixedEffects, Inference, Wald
from symanova._inference.loading.observed import Observed
from symanova._inference.means.model import CellMeanModel
from symanova._inference.model import Pilot, Replicates, Summary, TableModel, Test, Truth
from symanova._inference.models.reml.assembling import Remedy, assembled
from symanova._inference.models.reml.truth import truth_of
from symanova._inference.variances.model import VarianceModel
from symanova._inference.wald.estimate import LinearEstimate
from symanova._notes import Kind, Note

_UNMATCHED = (
    "For {} the design is too small for Kenward and Roger's moments to match an F, so Satterthwaite's df are used."
)
_NO_RESIDUAL = (
    "There is no p-value for {}: the model leaves a residual variance no degrees of freedom of its own, it is "
    "estimated as 0, and the test would rest on that 0. {}"
)
_SINGULAR = (
    "the fit ended at a singular covariance matrix within subjects, so there are no tests or intervals. Too "
    "few subjects have the visits that so many variance parameters need. {}"
)
_STRAINED = (
    "There are few subjects for so many variance parameters, so tests can reject a true hypothesis far too often. "
    "Use a simpler --covariance."
)
_LEAST_DF = 1e-3
"""With fewer, the data say nothing of an estimate's variance, and the quantile of t is beyond any float."""


def fit(task: Task) -> "Reml":
    mean_model = task.fixed_means()
    assembly, remedy = assembled(task, mean_model)
    return Reml(mean_model, assembly, task.accuracy, task.method or "kenward-roger", remedy, task.truth)


def fit_profile(task: Task) -> VarianceModel:
    from symanova._inference.variances.profile import Profile

    model = Profile(fit(task).likelihood, task.observed.nested)
    needs_reml = task.features & {Feature.RANDOM_SLOPES, Feature.UNEQUAL_VARIANCES}
    if not (task.method or needs_reml):
        note = Note(Kind.METHOD, "The design is too large for generalized tests, so it was fitted by REML.")
        model.notes = [note, *model.notes]
    return model


class Reml(TableModel):
    def __init__(
        self,
        mean_model: CellMeanModel,
        assembly: Assembly,
        accuracy: Accuracy,
        method: str,
        remedy: Remedy,
        truth: Truth | None,
    ) -> None:
        self.mean_model = mean_model
        self.assembly = assembly
        self.accuracy = accuracy
        self.method = method
        self.remedy = remedy
        self.true = truth
        self.adjusted = method == "kenward-roger"
        self.observed = assembly.covariance is not None

    @cached_property
    def optimum(self) -> Optimum:
        try:
            return maximize(self.assembly.problem)
        except FitError as error:
            raise SymanovaError(f"{error} {self.remedy.words}", advice=self.remedy.advice) from None

    @cached_property
    def inference(self) -> Inference:
        return Inference.of(self.optimum, self.adjusted, self.observed)

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood(self.assembly, self.optimum, self.mean_model)

    def on_coefficients(self, rows: Floats) -> Floats:
        return rows / np.sqrt(self.mean_model.n) @ self.assembly.basis

    def restated(self, null: MeansNull) -> tuple[Floats, Floats]:
        """L on the coefficients, from rows that are orthonormal on the cells, and its value under least squares."""
        mean_model = self.mean_model
        rows = orthonormal(mean_model.projector(np.ones(len(mean_model.n)))(rows_of(null).T)).T
        return self.on_coefficients(rows), rows @ mean_model.projector(mean_model.n)(
            mean_model.deviations(null)
        ) / self.assembly.scale

    def test(self, null: MeansNull) -> Test:
        if not null.df:
            return Test(null)
        rows, misses = self.restated(null)
        effects = self.inference.for_rows(rows)
        if effects is None:
            if self.optimum.singular_within_subjects:
                return Test(null)
            random = any(not block.residual for block in self.assembly.problem.blocks)
            advice = "Remove a random term, or add replicates." if random else self.remedy.words
            return Test(null, notes=(_NO_RESIDUAL.format(null.term, advice),))
        statistic, df, matched = effects.test(rows, misses + rows @ effects.beta)
        rank = getattr(null, "family", None) or null.df
        pvalue = Estimate.exact(special.fdtrc(rank, df, statistic * null.df / rank))
        derive = partial(wald_derivation, null.term, null.df, self.adjusted, effects.expected, matched)
        if rank != null.df:
            derive = partial(followed_by, derive, scheffe_step(null.df, rank))
        test = Test(null, self.method, statistic, pvalue, derive, df_numerator=float(null.df), df_error=df)
        widening = np.trace(np.linalg.solve(*(rows @ phi @ rows.T for phi in (effects.covariance, effects.widened))))
        notes = [_UNMATCHED] * (not matched) + [_STRAINED] * bool(self.observed and widening > 1.4 * null.df)
        return replace(test, notes=tuple(note.format(null.term) for note in notes))

    def estimate(self, row: Floats, constant: float) -> LinearEstimate | None:
        row, assembly = self.on_coefficients(row), self.assembly
        effects = self.inference.for_rows(row[None])
        if effects is None:
            return None
        variance, df = effects.variance(row)
        if not df > _LEAST_DF:
            return None
        estimate = row @ (assembly.least_squares + assembly.scale * effects.beta) + constant
        derive = partial(wald_derivation, rank=1, adjusted=self.adjusted, expected=effects.expected)
        return LinearEstimate.student(float(estimate), variance * assembly.scale**2, df, derive)

    def fitted(self) -> Floats:
        assembly = self.assembly
        coefficients = assembly.least_squares + assembly.scale * self.optimum.state.fixed_effects
        return assembly.basis @ coefficients / np.sqrt(self.mean_model.n)

    def pilot(self, observed: Observed, given: Mapping[str, object], sd: Floats | None) -> Pilot:
        def estimates() -> Floats:
            return np.array([parameter.estimate for parameter in self.likelihood.parameters])

        truth = truth_of(self.assembly, observed, given, sd, estimates)
        variance_by = () if observed.visits else self.assembly.variance_by
        if sd is not None or len(given) >= len(truth.values):
            return Pilot(truth, None, variance_by)
        notes = []
        if self.optimum.singular_within_subjects:
            words = (
                "the pilot's fit ended at a singular covariance matrix within subjects, so studies simulated from it "
                f"are no guide. {self.remedy.words}"
            )
            notes.append(Note(Kind.SINGULAR, words, advice=self.remedy.advice, warning=True))
        return Pilot(truth, self.fitted(), variance_by, notes)

    def simulate(self, rng: np.random.Generator, runs: int) -> Replicates:
        assert self.true is not None
        problem, fits = self.assembly.problem, list[Inference | None]()
        if self.true.matrices is None:
            theta = np.linalg.solve(to_user_units(self.assembly), self.true.values)
            matrices, typical = (
                [block.value(theta) for block in problem.blocks],
                theta[problem.kinds == "variance"].mean(),
            )
        else:
            matrices = list(self.true.matrices / self.assembly.scale**2)
            typical = np.diag(matrices[0]).mean()
        start = problem.start() * typical ** (problem.kinds != "correlation")
        theta = start if self.true.matrices is not None else theta
        start = 0.95 * theta + 0.05 * start
        try:
            check_identified(truth := State(problem, start))
        except FitError as error:
            raise SymanovaError(f"{error} {self.remedy.words}", advice=self.remedy.advice) from None
        for _ in range(runs):
            fits.append(None)
            with suppress(FitError, np.linalg.LinAlgError):
                fits[-1] = Inference.of(
                    maximize(problem.simulated(theta, matrices, rng), truth.theta), self.adjusted, self.observed
                )
        return _Fits(self, fits, {})

    def fit_notes(self) -> list[str]:
        kept = "Kenward and Roger's df still allow for it" if self.adjusted else "Satterthwaite's df take that as known"
        notes = [*self.assembly.notes, *(f"{what}. {kept}." for what in boundary_findings(self.optimum))]
        if self.optimum.singular_within_subjects:
            words = _SINGULAR.format(self.remedy.words)
            notes.append(Note(Kind.SINGULAR, words, advice=self.remedy.advice, warning=True))
        return notes

    def summary(self, tests: Sequence[Test]) -> Summary:
        notes = [*self.fit_notes(), *(n for t in tests for n in t.notes)]
        return Summary(self.mean_model.residual()[0], None, notes, likelihood=self.likelihood)


@dataclass(frozen=True)
class _Fits:
    model: Reml
    fits: Sequence[Inference | None]
    references: dict[Null, list[tuple[FixedEffects, Wald] | None]]

    def pvalues(self, null: Null, effect: float, screen: Screen, rng: np.random.Generator) -> Floats:
        """NaN for a study whose fit failed, or gives no test."""
        assert isinstance(null, MeansNull)
        (rows, misses), found = self.model.restated(null), np.full(len(self.fits), np.nan)
        if null not in self.references:
            usable = (fit.for_rows(rows) if fit else None for fit in self.fits)
            self.references[null] = [(fit, fit.reference(rows)) if fit else None for fit in usable]
        for run, tested in enumerate(self.references[null]):
            if tested:
                fit, reference = tested
                gap = effect * misses + rows @ fit.beta
                statistic = reference.statistic * gap @ np.linalg.solve(rows @ fit.widened @ rows.T, gap) / len(rows)
                found[run] = special.fdtrc(len(rows), reference.df, statistic)
        return found
