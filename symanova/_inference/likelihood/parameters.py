"""The fitted covariance in the user's units and names.

The fit is made in the standard form of assembly.py, where y was divided by s, and the columns of a random term were
multiplied by a matrix S. So a fitted matrix B is s^2 S B S' in the user's units, and a predicted effect b is s S b.
That is linear in theta, so it carries the standard errors too. Correlations are the same in both.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.algebra.statements import Derivation, Step, equal, step
from symanova._derivation.algebra.symbols import Kronecker, Label, Plus, Times, labelled
from symanova._derivation.squares.covariance import Parameter
from symanova._derivation.statistics.likelihood import fit_steps
from symanova._inference.likelihood.assembly import Assembly
from symanova._inference.likelihood.objective import State
from symanova._inference.likelihood.optimizer import Optimum
from symanova._inference.likelihood.problem import Block, Problem
from symanova._inference.means.model import CellMeanModel
from symanova._inference.records import FitSummary, FittedCovariance, PredictedEffect, VarianceParameter
from symanova._notes import Kind, Note
from symanova._text import listed

_LARGEST_SHOWN = 6
"""A matrix with more rows would not fit across a page."""
_CORNER = 4
"""The rows of it that are printed: enough to show its pattern."""


def _parameter_name(block: Block, parameter: Parameter) -> str:
    if parameter.kind == "correlation":
        subject = "Correlation" + "".join(f" at lag {lag}" for lag in parameter.places)
    else:
        subject = ", ".join(block.effects[place] for place in parameter.places)
    return block.name if subject in ("", "Intercept") else f"{subject} | {block.name}"


def parameter_names(block: Block) -> list[str]:
    """Such as 'Subject', 'Days | Subject' and 'Intercept, Days | Subject'."""
    if block.size == 1 and (block.residual or block.effects == ("Intercept",)):
        return [block.name]
    return [_parameter_name(block, parameter) for parameter in block.pattern.parameters]


def to_user_units(assembly: Assembly) -> Floats:
    """The matrix that takes the fitted parameters to those of the covariates and the response as they were given."""
    problem = assembly.problem
    units = np.diag(np.where(problem.kinds == "correlation", 1.0, assembly.scale**2))
    for block in problem.blocks:
        if block.residual:
            continue
        # A random term's matrix is linear in its parameters, so its derivatives are the same at any theta.
        changes = block.scaling @ block.value(problem.start(), order=1) @ block.scaling.T * assembly.scale**2
        for k, parameter in zip(block.at, block.pattern.parameters, strict=True):
            units[k, block.at] = changes[:, parameter.places[0], parameter.places[-1]]
    return units


def _correlation(covariance: float, variances: Floats) -> float | None:
    spread = np.sqrt(np.prod(variances))
    return float(np.clip(covariance / spread, -1, 1)) if spread > 0 else None


def _fitted_parameters(assembly: Assembly, optimum: Optimum) -> tuple[VarianceParameter, ...]:
    units = to_user_units(assembly)
    theta = optimum.state.theta
    estimates = units @ np.where(theta == assembly.problem.floors, 0.0, theta)
    errors = np.sqrt(np.maximum(np.diag(units @ optimum.free_covariance @ units.T), 0))
    fitted = []
    for block in assembly.problem.blocks:
        for k, name, parameter in zip(block.at, parameter_names(block), block.pattern.parameters, strict=True):
            correlation = None
            if parameter.kind == "covariance":
                # A block's first parameters are its variances, in the order of its rows.
                correlation = _correlation(estimates[k], estimates[block.at[list(parameter.places)]])
            fitted.append(
                VarianceParameter(
                    name=name,
                    term=block.name,
                    factors=block.factors,
                    kind=parameter.kind,
                    estimate=float(estimates[k]),
                    standard_error=float(errors[k]) if estimates[k] else None,
                    correlation=correlation,
                )
            )
    return tuple(fitted)


def boundary_notes(optimum: Optimum, consequence: str = "") -> list[Note]:
    """For each variance that is 0 and each matrix that is singular. `consequence` is a sentence to follow each."""
    notes = []
    for block, places in optimum.boundary:
        if len(places) > 1:
            finding = f"The covariance matrix of {block.name} is singular: a variance is 0, or a correlation is ±1."
        else:
            name = parameter_names(block)[places[0, 0] - block.at[0]]
            finding = f"The variance of {name} is estimated as 0."
        notes.append(Note(Kind.BOUNDARY, f"{finding} {consequence}".rstrip(), about=[block.name]))
    return notes


def _predicted_effects(assembly: Assembly, state: State) -> tuple[PredictedEffect, ...]:
    predicted = []
    for i, group in enumerate(assembly.groups):
        block = assembly.problem.blocks[i]
        classes = assembly.rows.labels(group)
        by_class = state.predictions(i, len(classes)) @ block.scaling.T * assembly.scale
        for labels, values in zip(classes, by_class.tolist(), strict=True):
            for effect, value in zip(block.effects, values, strict=True):
                predicted.append(PredictedEffect(block.name, dict(zip(group, labels, strict=True)), effect, value))
    return tuple(predicted)


def _part_of_v(block: Block) -> sp.Expr:
    z = labelled("Z", block.name)
    z_transposed = labelled("Z'", block.name)
    if block.size > 1:
        return Times(z, Kronecker(sp.Symbol("I"), labelled("Sigma", block.name)), z_transposed)
    (name,) = parameter_names(block)
    variance = labelled("sigma_sq", name)
    if block.residual:
        return Times(variance, labelled("I", *filter(None, block.effects)))
    return Times(variance, z, z_transposed)


def _matrix_step(block: Block) -> Step:
    matrix = block.pattern.matrix
    caption = "This matrix has a row for each of {}."
    if block.size > _LARGEST_SHOWN:
        matrix = sp.ImmutableMatrix(matrix[:_CORNER, :_CORNER])
        caption += " Its corner is"
    return step(caption, equal(labelled("Sigma", block.name), matrix), inline=[Label(listed(block.effects))])


def _covariance_derivation(problem: Problem) -> Derivation:
    v = Plus(*map(_part_of_v, problem.blocks))
    caption = "With {} the columns of a term's effects, and {} marking rows, the observations have the covariance"
    steps = (
        step(caption, equal(sp.Symbol("V"), v), inline=sp.symbols("Z I")),
        *(_matrix_step(block) for block in problem.blocks if block.size > 1),
        *fit_steps(),
    )
    return Derivation("Covariance and REML", steps, v)


@dataclass(frozen=True)
class Likelihood:
    """What a REML fit has to show, besides its tests."""

    assembly: Assembly
    optimum: Optimum
    mean_model: CellMeanModel

    @cached_property
    def parameters(self) -> tuple[VarianceParameter, ...]:
        return _fitted_parameters(self.assembly, self.optimum)

    @cached_property
    def summary(self) -> FitSummary:
        optimum = self.optimum
        log_likelihood = self._log_likelihood()
        boundary = tuple(dict.fromkeys(cone.block.name for cone in optimum.boundary))
        if optimum.singular_within_subjects:
            boundary += tuple(block.name for block in self.assembly.problem.blocks if block.residual)
        return FitSummary(
            log_likelihood=log_likelihood,
            aic=2 * len(optimum.state.theta) - 2 * log_likelihood,
            converged=True,
            iterations=optimum.steps,
            boundary=boundary,
            covariance=self.assembly.covariance,
            matrices=self._matrices_within_subjects(),
        )

    def _log_likelihood(self) -> float:
        """With the constant of lme4 and SAS, for columns of zeros and ones.

        The fit left out (df / 2) log(2 pi). Its scaled y took away (df / 2) log(s^2), and its orthonormal X took away
        log|X'X| / 2.
        """
        df, _ = self.mean_model.residual()
        for_response = df * np.log(2 * np.pi * self.assembly.scale**2) / 2
        return float(self.optimum.state.value - for_response - self.mean_model.log_volume())

    def _matrices_within_subjects(self) -> tuple[FittedCovariance, ...]:
        assembly = self.assembly
        blocks = zip(assembly.problem.blocks, self.optimum.state.matrices, strict=True)
        within = [(block, matrix) for block, matrix in blocks if block.residual and block.size > 1]
        if not within:
            return ()
        fitted = []
        for labels, (block, matrix) in zip(assembly.rows.labels(assembly.variance_by), within, strict=True):
            rows = (assembly.scale**2 * matrix).tolist()
            fitted.append(FittedCovariance(", ".join(labels) or None, block.effects, tuple(map(tuple, rows))))
        return tuple(fitted)

    def predictions(self) -> tuple[PredictedEffect, ...]:
        return _predicted_effects(self.assembly, self.optimum.state)

    def derivation(self) -> Derivation:
        return _covariance_derivation(self.assembly.problem)
