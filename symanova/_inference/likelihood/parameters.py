"""The fitted covariance in the user's units and names."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.algebra.statements import Derivation, equal, step
from symanova._derivation.algebra.symbols import Kronecker, Label, Plus, Times, labelled
from symanova._derivation.statistics.likelihood import fit_steps
from symanova._inference.likelihood.assembly import Assembly
from symanova._inference.likelihood.objective import State
from symanova._inference.likelihood.optimizer import Optimum
from symanova._inference.likelihood.problem import Block, Problem
from symanova._inference.means.model import CellMeanModel
from symanova._inference.records import FitSummary, FittedCovariance, PredictedEffect, VarianceParameter
from symanova._text import listed


def parameter_names(block: Block) -> list[str]:
    if len(block.effects) == 1 and (block.residual or block.effects == ("Intercept",)):
        return [block.name]
    names = []
    for _, kind, places in block.pattern.parameters:
        lags = "".join(f" at lag {lag}" for lag in places)
        own = f"Correlation{lags}" if kind == "correlation" else ", ".join(block.effects[place] for place in places)
        names.append(block.name if own in ("", "Intercept") else f"{own} | {block.name}")
    return names


def to_user_units(assembly: Assembly) -> Floats:
    """The matrix that takes the fitted parameters to those of the covariates and the response as they were given."""
    problem = assembly.problem
    found = np.diag(np.where(problem.kinds == "correlation", 1.0, assembly.scale**2))
    for block in (block for block in problem.blocks if not block.residual):
        changes = block.scaling @ block.value(problem.start(), 1) @ block.scaling.T * assembly.scale**2
        found[np.ix_(block.at, block.at)] = [changes[:, p.places[0], p.places[-1]] for p in block.pattern.parameters]
    return found


def fitted_parameters(assembly: Assembly, optimum: Optimum) -> tuple[VarianceParameter, ...]:
    units, floors = to_user_units(assembly), assembly.problem.floors
    values = units @ np.where(optimum.state.theta == floors, 0.0, optimum.state.theta)
    errors = np.sqrt(np.maximum(np.diag(units @ optimum.free_covariance @ units.T), 0))
    found = []
    for block in assembly.problem.blocks:
        for k, name, (_, kind, places) in zip(block.at, parameter_names(block), block.pattern.parameters, strict=True):
            spread = np.sqrt(np.prod(values[block.at[list(places)]])) if kind == "covariance" else 0.0
            correlation = float(np.clip(values[k] / spread, -1, 1)) if spread > 0 else None
            error = float(errors[k]) if values[k] else None
            found.append(VarianceParameter(name, block.name, block.factors, kind, float(values[k]), error, correlation))
    return tuple(found)


def boundary_findings(optimum: Optimum) -> list[str]:
    return [
        f"The covariance matrix of {block.name} is singular: a variance is 0, or a correlation is ±1"
        if len(places) > 1
        else f"The variance of {parameter_names(block)[places[0, 0] - block.at[0]]} is estimated as 0"
        for block, places in optimum.boundary
    ]


def predicted_effects(assembly: Assembly, state: State) -> tuple[PredictedEffect, ...]:
    found = []
    for i, (block, group) in enumerate(zip(assembly.problem.blocks, assembly.groups, strict=False)):
        labels = assembly.rows.labels(group)
        values = (state.predictions(i, len(labels)) @ block.scaling.T * assembly.scale).tolist()
        found += [
            PredictedEffect(block.name, dict(zip(group, cell, strict=True)), effect, value)
            for cell, line in zip(labels, values, strict=True)
            for effect, value in zip(block.effects, line, strict=True)
        ]
    return tuple(found)


def covariance_derivation(problem: Problem) -> Derivation:
    parts, lines = [], []
    for block in problem.blocks:
        symbols = {
            symbol: labelled({"variance": "sigma_sq", "covariance": "sigma"}.get(kind, "rho"), name)
            for name, (symbol, kind, _) in zip(parameter_names(block), block.pattern.parameters, strict=True)
        }
        z, matrix = labelled("Z", block.name), block.pattern.matrix
        if len(block.effects) == 1:
            parts.append(
                Times(
                    matrix[0].xreplace(symbols),
                    *(
                        [labelled("I", *filter(None, block.effects))]
                        if block.residual
                        else [z, labelled("Z'", block.name)]
                    ),
                )
            )
            continue
        own = labelled("Sigma", block.name)
        parts.append(Times(z, Kronecker(sp.Symbol("I"), own), labelled("Z'", block.name)))
        matrix = matrix if len(block.effects) < 7 else sp.ImmutableMatrix(matrix[:4, :4])
        words = "This matrix has a row for each of {}" + ("." if len(block.effects) < 7 else ". Its corner is")
        lines.append(step(words, equal(own, matrix), inline=[Label(listed(block.effects))]))
    caption = "With {} the columns of a term's effects, and {} marking rows, the observations have the covariance"
    whole = Plus(*parts)
    steps = (step(caption, equal(sp.Symbol("V"), whole), inline=sp.symbols("Z I")), *lines, *fit_steps())
    return Derivation("Covariance and REML", steps, whole)


@dataclass(frozen=True)
class Likelihood:
    """What a REML fit has to show, besides its tests."""

    assembly: Assembly
    optimum: Optimum
    mean_model: CellMeanModel

    @cached_property
    def parameters(self) -> tuple[VarianceParameter, ...]:
        return fitted_parameters(self.assembly, self.optimum)

    @cached_property
    def summary(self) -> FitSummary:
        """The constant of the log-likelihood is that of lme4 and SAS, for columns of zeros and ones."""
        optimum, df = self.optimum, self.mean_model.residual()[0]
        value = optimum.state.value - df * np.log(2 * np.pi * self.assembly.scale**2) / 2 - self.mean_model.log_volume()
        boundary = tuple(dict.fromkeys(block.name for block, _ in optimum.boundary))
        if optimum.singular_within_subjects:
            boundary += tuple(block.name for block in self.assembly.problem.blocks if block.residual)
        return FitSummary(
            float(value),
            float(2 * len(optimum.state.theta) - 2 * value),
            True,
            optimum.steps,
            boundary,
            self.assembly.covariance,
            self._matrices(),
        )

    def _matrices(self) -> tuple[FittedCovariance, ...]:
        scale, found = (
            self.assembly.scale**2,
            zip(self.assembly.problem.blocks, self.optimum.state.matrices, strict=True),
        )
        own = [(block, matrix) for block, matrix in found if block.residual and len(matrix) > 1]
        groups = [", ".join(cell) or None for cell in self.assembly.rows.labels(self.assembly.variance_by)]
        return tuple(
            FittedCovariance(group, block.effects, tuple(map(tuple, (scale * matrix).tolist())))
            for group, (block, matrix) in zip(groups, own, strict=False)
        )

    def predictions(self) -> tuple[PredictedEffect, ...]:
        return predicted_effects(self.assembly, self.optimum.state)

    def derivation(self) -> Derivation:
        return covariance_derivation(self.assembly.problem)
