"""Estimate and test one linear function of the cell means, under any of the assumptions that `anova` takes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from symanova._analysis.table.ancova import SlopeFit
from symanova._derivation.algebra.spaces import Floats, Space
from symanova._derivation.matrices.geometry import model_columns
from symanova._derivation.matrices.rows import model_space
from symanova._derivation.squares.ems import RESIDUAL, effect_variance
from symanova._derivation.statistics.pvalues import Method
from symanova._derivation.statistics.wald import WaldForm
from symanova._design.structure import MEAN
from symanova._errors import SymanovaError
from symanova._evaluation.engine import Accuracy
from symanova._evaluation.integral import Estimate
from symanova._inference.models.mean_squares import exact_squares, satterthwaite
from symanova._inference.models.unequal import cell_strata
from symanova._inference.sample import Sample
from symanova._inference.strata import Strata, WaldTest
from symanova._options import Assumptions


@dataclass(frozen=True)
class Reference:
    """The distribution that a contrast is set against."""

    method: Method = "generalized"
    rank: int | None = None


@dataclass(frozen=True)
class Measured:
    """An estimate of a function, and what is needed to test y - t*unit for the value t."""

    estimate: float
    error: float
    df: float | None
    form: WaldForm
    strata: Strata
    y: Floats
    unit: Floats

    @classmethod
    def student(cls, estimate: float, variance: float, df: float) -> "Measured":
        one = np.ones(1)
        strata = Strata(one, np.zeros(1, dtype=np.intp), df * one, df * variance * one)
        return cls(estimate, variance**0.5, float(df), WaldForm.of_matrix(one[None]), strata, estimate * one, one)

    def test(self, reference: Reference) -> WaldTest:
        return WaldTest(self.form, self.strata, reference.method, reference.rank)

    def pvalue(self, reference: Reference, accuracy: Accuracy) -> Estimate:
        return self.test(reference).pvalue(self.y, self.strata.squares, accuracy)

    def interval(self, reference: Reference, alpha: float, accuracy: Accuracy) -> tuple[float, float]:
        if self.df is None:
            return self.test(reference).interval(
                self.y, self.unit, self.strata.squares, alpha, accuracy, (self.estimate, self.error)
            )
        half = self.error * _multiplier(round(self.df, 9), reference, alpha)
        return self.estimate - half, self.estimate + half


@lru_cache(maxsize=256)
def _multiplier(df: float, reference: Reference, alpha: float) -> float:
    standard = Measured.student(0.0, 1.0, df)
    return standard.test(reference).interval(
        standard.y, standard.unit, standard.strata.squares, alpha, Accuracy(), (0.0, 1.0)
    )[1]


Measure = Callable[[Floats, float], Measured | None]
"""From a row on the cells and a constant to add. None if the function has no estimate or no error."""


def _classical(sample: Sample) -> Measure:
    (df, ss), projector = sample.residual(), model_space(sample.layout).projector(sample.n)
    sample.check_error(df, ss)
    fitted = projector(sample.y)
    return lambda row, constant: Measured.student(
        float(row @ fitted + constant), float(row @ projector(row / sample.n)) * ss / df, df
    )


def _adjusted(fit: SlopeFit, row: Floats, constant: float) -> Measured | None:
    found, (df, ss) = fit.adjusted(row), fit.residual
    return found and Measured.student(found[0] + constant, found[1] * ss / df, df)


def _mixed(sample: Sample, restricted: bool) -> Measure:
    layout, found = sample.layout, exact_squares(sample, restricted)
    fixed = Space(layout, (MEAN, *(t for t in layout.structure.terms if t not in layout.structure.random))).projector(
        sample.n
    )
    # Least squares is best only if averaging over a random term keeps the fixed effects in their own span.
    probe = fixed(np.random.default_rng(0).standard_normal(len(layout)))
    averaged = [Space(layout, [term]).projector(sample.n)(probe) for term in layout.structure.random]
    if found is None or not all(np.allclose(fixed(values), values, rtol=0, atol=1e-9) for values in averaged):
        raise SymanovaError(
            "Comparisons with random terms need balanced data. For unbalanced data fit a mixed model by REML."
        )
    table, squares = found

    def measure(row: Floats, constant: float) -> Measured | None:
        row = sample.n * fixed(row / sample.n)
        parts = {term: effect_variance(layout, term, row, restricted) for term in table._components[:-1]}
        multiples = table._express({**parts, RESIDUAL: float(row @ (row / sample.n))})
        variance, df = satterthwaite(table, multiples, squares) if multiples else (0, 0)
        return Measured.student(float(row @ sample.y + constant), variance, df) if variance > 0 else None

    return measure


def _unequal(sample: Sample, method: str) -> Measure:
    strata, model = cell_strata(sample, method), model_space(sample.layout)
    weights, columns = strata.precisions(sample.squares[:, None])[:, 0], model_columns(model)
    projector = model.projector(weights)

    def measure(row: Floats, constant: float) -> Measured:
        best = projector(row / weights)
        estimate, variance = float((weights * best) @ sample.y + constant), float(row @ best)
        form, unit = WaldForm.of_matrix(row[None], columns), best / variance
        if method == "welch":
            statistic, df = WaldTest(form, strata, "welch").welch(unit[:, None], sample.squares[:, None])
            return Measured.student(estimate, float(1 / statistic[0]), float(df[0]))
        return Measured(estimate, variance**0.5, None, form, strata, sample.y + constant * unit, unit)

    return measure


def measure_for(sample: Sample, assumed: Assumptions, restricted: bool, at: Any) -> tuple[Measure, list[str]]:
    is_mixed = bool(sample.layout.structure.random)
    if assumed.sizes == "random":
        raise SymanovaError(
            "Comparisons of equally weighted means need no correction for random sizes. Leave out 'sizes'."
        )
    if sample.covariates:
        assumed.refuse_with("Covariates", random_terms=is_mixed, weights=sample.weights)
        fit = SlopeFit.of(sample, at, "mean")
        values = ", ".join(f"{name} = {value:.6g}" for name, value in fit.model.at.items())
        return partial(_adjusted, fit), [f"Means are adjusted to {values}."]
    if is_mixed:
        assumed.refuse_with("Random terms", weights=sample.weights)
        return _mixed(sample, restricted), []
    return _classical(sample) if assumed.variances == "equal" else _unequal(sample, assumed.method), []
