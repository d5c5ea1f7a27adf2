"""Complete repeated measures, with any covariance within a subject. Nothing is iterated.

The subjects are reduced to a few orthonormal rows, as cells reduce observations. A hypothesis is then an array over
those rows and the occasions. A term's factors into contrasts between subjects and contrasts within them, and the
latter pick its error: each is tested against its own variance, as in a paired t test.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from symanova import _limits
from symanova._derivation.algebra.spaces import Floats, Projector, orthonormal, root
from symanova._derivation.algebra.statements import Derivation
from symanova._derivation.hypotheses.hypothesis import Null
from symanova._derivation.hypotheses.terms import MeansNull, rows_of
from symanova._derivation.statistics.repeated import mixed_contrasts_derivation, repeated_derivation
from symanova._design.classes import Classes
from symanova._design.formula import Term
from symanova._errors import SymanovaError
from symanova._evaluation.batches import Screen
from symanova._evaluation.engine import Accuracy
from symanova._evaluation.integral import Estimate
from symanova._inference.choosing.task import Task
from symanova._inference.loading.observed import Observed
from symanova._inference.means.model import CellMeanModel
from symanova._inference.means.stand_ins import StandIns
from symanova._inference.model import Pilot, Replicates, Summary, TableModel, Test, Truth
from symanova._inference.models.complete_subjects.sphericity import multivariate, sphericity, squared_traces
from symanova._inference.wald.estimate import LinearEstimate
from symanova._text import listed, quoted

_METHODS = {"gg": "greenhouse-geisser", "hf": "huynh-feldt", "none": "classical"}


def _axes(matrix: Floats) -> Floats:
    basis, sizes, _ = np.linalg.svd(matrix, full_matrices=False)
    return basis[:, sizes > 1e-8 * sizes.max(initial=0)]


class _Stratum(NamedTuple):
    tested: Floats
    """Orthonormal, by row, contrast within subjects and df."""
    within: Floats
    lack: Floats
    """The projector on what the model leaves of the rows, for these contrasts."""
    between: Floats | None
    """The contrasts between subjects, if the hypothesis factors."""


def fit(task: Task) -> TableModel:
    observed = task.observed
    request = task.request
    assert observed.visits
    groups = task.covariance_groups().factors
    if task.variances == "unequal" and not groups:
        request.mark_idle(
            "There are no groups of subjects, and these tests already let each occasion have its own variance.",
            "variances",
            "variance_by",
            "method",
        )
    # An estimate is one contrast within subjects, which needs no correction.
    correction = request.correction if task.tests_terms else None
    if task.tests_terms and observed.classes.size(observed.visits.occasions) <= 2:
        request.mark_idle("With two occasions sphericity cannot fail.", "correction")
    return CompleteSubjects(observed, task.fixed_means(), task.accuracy, correction or "gg", groups, task.truth)


class CompleteSubjects(TableModel):
    def __init__(
        self,
        observed: Observed,
        mean_model: CellMeanModel,
        accuracy: Accuracy,
        correction: str,
        groups: Term,
        truth: Truth | None,
    ) -> None:
        """Each class of `groups` has a covariance matrix of its own."""
        assert observed.visits
        self.mean_model = mean_model
        self.accuracy = accuracy
        self.correction = correction
        self.true = truth
        self.method, classes, size = "welch" if groups else "repeated", observed.classes, len(mean_model.covariates)
        own, at = classes.classes(observed.visits.subject), classes.classes(observed.visits.occasions)
        self.subjects, self.occasions = int(own.max()) + 1, int(at.max()) + 1
        _limits.check(self.occasions, _limits.COLUMNS, "occasions", "Average over some of them.")
        chosen = np.empty(self.subjects, dtype=np.intp)
        chosen[own] = np.arange(len(own))
        people, y = observed.cells.copies(chosen), np.empty((self.subjects, self.occasions))
        y[own, at] = observed.cells.means[:, 0]
        between, rows = (
            tuple(dict.fromkeys((*observed.visits.between, *groups))),
            StandIns.of(observed.cells, classes, mean_model.covariates),
        )
        reduced = StandIns.of(people, Classes(people.positions, self.subjects), mean_model.covariates)
        basis = reduced.embedding(people.over(between), size)
        spread = sparse.kron(basis, sparse.eye_array(self.occasions), format="csr")[own * self.occasions + at]
        self._carry, self.y = spread.T @ rows.embedding(mean_model.cells, size), basis.T @ y
        group, left = reduced.codes(groups), y - basis @ self.y
        self.group = np.zeros(basis.shape[1], dtype=np.intp)
        self.group[basis.nonzero()[1]] = group[basis.nonzero()[0]]
        self.pure = np.array([left[group == g].T @ left[group == g] for g in range(group.max() + 1)])
        self.df, self._columns = np.bincount(group) - np.bincount(self.group), mean_model.columns()
        for g in np.flatnonzero(self.df < 2) if groups else ():
            where = ", ".join(reduced.labels(groups)[g])
            raise SymanovaError(
                f"The group {quoted(where)} has too few subjects for a covariance of its own. Assume equal variances."
            )

    def _on_rows(self, scaled: Floats) -> Floats:
        """From the sample's estimates at unit precision."""
        return (self._carry @ scaled).reshape(len(self.y), self.occasions, *scaled.shape[1:])

    @cached_property
    def _fit(self) -> Projector:
        return self.mean_model.projector(self.mean_model.n)

    def _stratum(self, rows: Floats) -> _Stratum:
        roots, count = np.sqrt(self.mean_model.n)[:, None], len(self.y)
        tested = self._on_rows(orthonormal(roots * self._fit(rows.T / roots**2)))
        within, between = _axes(np.moveaxis(tested, 1, 0).reshape(self.occasions, -1)), _axes(tested.reshape(count, -1))
        lack = np.zeros((count, count))
        if self.method == "repeated":
            model = self._on_rows(np.eye(len(roots)) if self._columns is None else orthonormal(roots * self._columns))
            kept = _axes((within.T @ model).reshape(count, -1))
            lack = np.eye(count) - kept @ kept.T
        return _Stratum(
            within.T @ tested, within, lack, between if between.shape[1] * within.shape[1] == len(rows) else None
        )

    def _errors(self, stratum: _Stratum, y: Floats, pure: Floats) -> tuple[Floats, Floats]:
        """Each group's covariance of the contrasts, and its df. `y` and `pure` may be stacks."""
        left, df = stratum.lack @ y @ stratum.within, self.df + round(np.trace(stratum.lack))
        if df.min() < 1:
            raise SymanovaError(
                "There are no more subjects than effects between them, so no df are left for error. Drop a term."
            )
        return (stratum.within.T @ pure @ stratum.within + (left.mT @ left)[..., None, :, :]) / df[:, None, None], df

    def _ratio(
        self, stratum: _Stratum, misses: Floats, errors: Floats, df: Floats, correction: str
    ) -> tuple[Floats, ...]:
        """The sum of squares, its expectation, and the two df that match their moments."""
        size, groups = errors.shape[-1], [self.group == g for g in range(len(df))]
        ss = (np.einsum("sdk,...sd->...k", stratum.tested, misses @ stratum.within) ** 2).sum(axis=-1)
        if stratum.between is None:
            own = [stratum.tested[rows] for rows in groups]
            parts = [
                np.einsum("sdk,...de,sel->...kl", a, errors[..., g, :, :], a, optimize=True) for g, a in enumerate(own)
            ]
            weighed = errors @ np.array([np.einsum("sdk,sek->de", a, a) for a in own])
            mean = np.einsum("...gii->...", weighed)
            return (
                ss,
                mean,
                mean**2 / (np.sum(parts, axis=0) ** 2).sum(axis=(-1, -2)),
                mean**2 / ((weighed * weighed.mT).sum(axis=(-1, -2)) @ (1 / df)),
            )
        traces = np.einsum("...ii->...", errors)
        if correction == "none":
            errors = traces[..., None, None] * np.eye(size) / size
        grams = np.array([stratum.between[rows].T @ stratum.between[rows] for rows in groups])
        shares, overlaps = np.einsum("gii->g", grams), np.einsum("gij,hij->gh", grams, grams)
        first, second = squared_traces(errors, df, correction == "hf" and size > 1)
        mean, products = traces @ shares, np.einsum("...gij,...hij->...gh", errors, errors)
        squared, products[..., range(len(df)), range(len(df))] = mean**2 + (first - traces**2) @ shares**2, second
        return ss, mean, squared / (overlaps * products).sum(axis=(-1, -2)), squared / (second @ (shares**2 / df))

    def _correction_made(self, stratum: _Stratum, df: Floats, asked: str) -> str:
        """One contrast within subjects needs none. Huynh and Feldt's needs two df, and otherwise falls back."""
        if stratum.within.shape[1] == 1:
            return "none"
        return "gg" if asked == "hf" and df.min() < 2 else asked

    def _derivation(self, stratum: _Stratum, correction: str) -> Callable[[str], Derivation]:
        if stratum.between is None:
            return mixed_contrasts_derivation
        return partial(repeated_derivation, correction=correction, groups=self.method == "welch")

    def _misses(self, null: MeansNull) -> Floats:
        return self._on_rows(np.sqrt(self.mean_model.n) * self.mean_model.deviations(null))

    def test(self, null: MeansNull) -> Test:
        if not null.df:
            return Test(null, ss=0.0)
        stratum, misses = self._stratum(rows_of(null)), self._misses(null)
        errors, df = self._errors(stratum, self.y, self.pure)
        if np.trace(errors.sum(axis=0)) <= 1e-26 * self.mean_model.total_ss:
            raise SymanovaError(
                f"The subjects do not vary about the fit of {null.term}, so there is no error to test it against. "
                f"Check for copied rows."
            )
        ss, mean, first, second = map(float, self._ratio(stratum, misses, errors, df, self.correction))
        size, pvalue = stratum.within.shape[1], Estimate.exact(special.fdtrc(first, second, ss / mean))
        correction = self._correction_made(stratum, df, self.correction)
        derive = partial(self._derivation(stratum, correction), null.term)
        test = Test(null, "welch", ss / mean, pvalue, derive, ss=ss, df_numerator=_tidy(first), df_error=_tidy(second))
        if stratum.between is None and null.df > 1 and self.correction != "gg":
            note = f"{null.term} mixes contrasts between and within subjects, so it has Greenhouse and Geisser's df."
            test = replace(test, notes=(note,))
        if self.method == "welch" or stratum.between is None:
            return replace(test, method="welch" if self.method == "welch" else _METHODS["gg"])
        error, varies = errors[0] * df[0], size > 1 or np.ptp(stratum.within) > 1e-8
        joint = multivariate(stratum.between.T @ misses @ stratum.within, error, int(df[0])) if varies else None
        return replace(
            test,
            method=_METHODS[correction],
            partial_eta_squared=ss / (ss + float(np.trace(error))),
            generalized_eta_squared=ss / (ss + self._residual[1]),
            sphericity=sphericity(error, int(df[0])) if size > 1 else None,
            multivariate=joint,
        )

    @cached_property
    def _residual(self) -> tuple[int, float]:
        return self.mean_model.residual()

    def _variance(self, row: Floats) -> tuple[float, float] | None:
        """Of a function of the estimates, with its df. None if the subjects do not vary in it."""
        stratum = self._stratum(row[None])
        with np.errstate(invalid="ignore"):  # The df of a variance of 0 are 0/0.
            _, mean, _, df = self._ratio(stratum, self.y, *self._errors(stratum, self.y, self.pure), "gg")
        variance = float(mean * (row @ self._fit(row / self.mean_model.n)))
        return (variance, _tidy(float(df))) if variance > 1e-26 * self.mean_model.total_ss / self.subjects else None

    def known(self, row: Floats) -> float | None:
        return None if self._variance(row) else float(row @ self._fit(self.mean_model.y))

    def estimate(self, row: Floats, constant: float) -> LinearEstimate | None:
        found = self._variance(row)
        if found is None:
            return None
        estimate = float(row @ self._fit(self.mean_model.y) + constant)
        return LinearEstimate.student(estimate, *found, self._derivation(self._stratum(row[None]), "none"))

    @property
    def label(self) -> str:
        return self.method if self.method == "welch" else _METHODS[self.correction]

    def pilot(self, observed: Observed, given: Mapping[str, object], sd: Floats | None) -> Pilot:
        """Each group's sample covariance over all the occasions."""
        first_estimate = np.eye(len(self.mean_model.n))[:1]
        every_occasion = self._stratum(first_estimate)._replace(within=np.eye(self.occasions))
        covariances, _ = self._errors(every_occasion, self.y, self.pure)
        return Pilot(Truth((), np.ones(1), covariances))

    def simulate(self, rng: np.random.Generator, runs: int) -> Replicates:
        assert self.true is not None and self.true.matrices is not None
        roots, size = np.array([root(matrix) for matrix in self.true.matrices]), self.occasions
        noise = np.einsum("sij,rsj->rsi", roots[self.group], rng.standard_normal((runs, *self.y.shape)))
        left = self.df[:, None] - np.arange(size)
        factors = np.tril(rng.standard_normal((runs, len(roots), size, size)), -1)
        factors[..., range(size), range(size)] = np.sqrt(rng.chisquare(np.maximum(left, 1), factors.shape[:-1]))
        factors = roots @ (factors * (left > 0)[:, None])
        return _Subjects(self, noise, factors @ factors.mT)

    def simulated_pvalues(self, null: MeansNull, effect: float, noise: Floats, pure: Floats) -> Floats:
        stratum = self._stratum(rows_of(null))
        ss, mean, first, second = self._ratio(
            stratum, effect * self._misses(null) + noise, *self._errors(stratum, noise, pure), self.correction
        )
        return special.fdtrc(first, second, ss / mean)

    def summary(self, tests: Sequence[Test]) -> Summary:
        few = [test.null.term for test in tests if test.sphericity and not test.multivariate]
        notes = [f"There are too few subjects for Mauchly's test and the multivariate tests of {listed(few)}."] * bool(
            few
        )
        failing = [
            t.null.term
            for t in tests
            if t.sphericity and (t.sphericity.pvalue or 1) < 0.05 and self.correction == "none"
        ]
        notes += [
            f"Sphericity fails for {listed(failing)}, so the uncorrected F rejects too often. Use --correction gg."
        ] * bool(failing)
        notes += [note for test in tests for note in test.notes]
        return Summary(self._residual[0], None, notes, correction=self.correction)


def _tidy(df: float) -> float:
    return float(round(df)) if abs(df - round(df)) < 1e-9 else df


@dataclass(frozen=True)
class _Subjects:
    model: CompleteSubjects
    noise: Floats
    pure: Floats

    def pvalues(self, null: Null, effect: float, screen: Screen, rng: np.random.Generator) -> Floats:
        assert isinstance(null, MeansNull)
        return self.model.simulated_pvalues(null, effect, self.noise, self.pure)
