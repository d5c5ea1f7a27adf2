"""Tests that give every cell a variance of its own."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import cast

import numpy as np
from numpy.typing import NDArray

from symanova import _limits
from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.hypotheses.terms import MeansNull
from symanova._derivation.matrices.question import Weights
from symanova._derivation.statistics.pvalues import Method
from symanova._design.formula import Term
from symanova._design.structure import meet, without
from symanova._errors import SymanovaError
from symanova._evaluation.integral import Estimate
from symanova._inference.choosing.task import DeclinedError, Task
from symanova._inference.means.model import CellMeanModel
from symanova._inference.model import Summary, TableModel, Test
from symanova._inference.wald.estimate import LinearEstimate
from symanova._inference.wald.model import StrataModel
from symanova._inference.wald.strata import CONSERVATIVE, LIBERAL
from symanova._notes import USERS_CHOICE, Advice
from symanova._text import counted, listed

_MOST_NAMED = 8
"""The faulty cells that a refusal names. Each name can be long."""
_PRECISION = (
    "Precision weights put the unknown variances into the hypothesis. Where cells differ within the tested levels, "
    "the test can reject a true hypothesis far more often than its level says."
)


def _level_notes(tests: Sequence[Test]) -> list[str]:
    notes, sizes = [], {t.null.term: t.predicted_size for t in tests if t.predicted_size is not None}
    better = [f"p {'<' if p.is_bound else '='} {p.value:.3g} for {t.null.term}" for t in tests if (p := t.bootstrap)]
    remedy = f", and gives {listed(better, most=64)}. Report that, as --method bootstrap would." if better else "."
    if liberal := [f"{term} (about {size:.0%})" for term, size in sizes.items() if size > LIBERAL]:
        notes.append(
            "With this many small cells the generalized F is liberal: at the 5% level it rejects a true hypothesis too "
            f"often for {listed(liberal)}. The parametric bootstrap holds its level{remedy}"
        )
    if cautious := [term for term, size in sizes.items() if size < CONSERVATIVE]:
        notes.append(
            f"With cells this small the generalized F is conservative for {listed(cautious)}: at the 5% level it "
            f"rejects a true hypothesis less than {CONSERVATIVE:.1%} of the time. --method welch has more power."
        )
    return notes


def fit(task: Task) -> TableModel:
    """With a variance for each cell, or for each class of `variance_by`."""
    mean_model = task.fixed_means()
    layout = mean_model.layout
    factors = layout.structure.factors
    named = task.observed.variance_by
    outside = without(named, factors)
    if outside:
        raise DeclinedError(f"This method needs {listed(outside)} in the formula.")
    _limits.check(
        len(layout),
        _limits.SUMMED_STRATA,
        "cells with variances of their own",
        "Merge levels or assume equal variances.",
    )
    by = meet(factors, named or factors)
    pool = None if layout.size(by) == len(layout) else layout.indicators(by).T.astype(float)
    model = Unequal(mean_model, task.accuracy, cast(Method, task.method or "generalized"), mean_model.strata, pool)

    fault = _fault_of_variances(model, by, task.tests_terms)
    if fault and named:
        raise DeclinedError(f"{fault} Merge or drop those levels.")
    if fault:
        raise SymanovaError(
            f"{fault} Merge or drop those levels, share variances with --variance-by, or assume equal variances.",
            advice=[Advice(give={"variance_by": USERS_CHOICE}), Advice(leave_out=("variances", "method"))],
        )
    return model


def _fault_of_variances(model: "Unequal", by: Term, tests_terms: bool) -> str | None:
    """Says which classes of `by` cannot estimate their variance, if any.

    A table needs every variance to be positive. So does any estimate, unless each cell has a mean of its own.
    """
    mean_model = model.mean_model
    constant = model.strata.squares <= 0
    each_cell_stands_alone = mean_model.rank == len(mean_model.y) and not mean_model.covariates
    if (model.strata.df < 1).any():
        faulty = model.strata.df < 1
        problem = "one observation" if model.pool is None else "no replicates"
        if mean_model.covariates:
            problem = "too few observations for its own slopes"
    elif constant.all() or (constant.any() and (tests_terms or not each_cell_stands_alone)):
        faulty = constant
        problem = "no spread"
    else:
        return None
    layout = mean_model.layout
    labels = layout.labels(by)
    names = "; ".join(layout.describe(labels[place], by) for place in np.flatnonzero(faulty)[:_MOST_NAMED])
    cells = counted(int(faulty.sum()), "cell has", "cells have")
    return f"With unequal variances each cell needs a variance of its own, but {cells} {problem}: {names}."


class Unequal(StrataModel, TableModel):
    mean_model: CellMeanModel

    @property
    def _constant(self) -> NDArray[np.bool_]:
        """The cells whose variance is estimated as 0."""
        return (self.strata.squares <= 0)[self.strata.of]

    @cached_property
    def _varying(self) -> StrataModel:
        """For functions of the other cells. They never use the variance that stands in for 0."""
        squares = np.where(self._constant, self.truth.squares.max(), self.truth.squares)
        return StrataModel(self.mean_model, self.accuracy, self.method, replace(self.truth, squares=squares), self.pool)

    def known(self, row: Floats) -> float | None:
        return None if row[~self._constant].any() else float(row @ self.mean_model.y)

    def estimate(self, row: Floats, constant: float) -> LinearEstimate | None:
        """The mean of a cell that does not vary is a constant, which is the limit as its variance falls to 0."""
        if not self._constant.any():
            return super().estimate(row, constant)
        if self.known(row) is not None:
            return None
        return self._varying.estimate(
            row * ~self._constant, constant + float((row * self._constant) @ self.mean_model.y)
        )

    def fit_notes(self) -> list[str]:
        layout = self.mean_model.layout
        if not self._constant.any():
            return []
        cells = listed(layout.describe(layout.cells[k]) for k in np.flatnonzero(self._constant))
        return [
            f"The response does not vary in {cells}, so the mean there is taken as known exactly. If the other "
            "values were divided by a control that has an error of its own, the comparisons leave that error out."
        ]

    def _bootstrap(self, null: MeansNull) -> Estimate:
        return self.wald_test(null, "bootstrap").pvalue(
            self.mean_model.deviations(null), self.strata.squares, self.accuracy
        )

    def test(self, null: MeansNull) -> Test:
        found = super().test(null)
        if found.method != "generalized":
            return found
        size = self.wald_test(null).predicted_size(self.strata.squares[:, None])
        resample = size > LIBERAL and self.mean_model.weights != Weights("precision")
        return replace(found, predicted_size=size, resample=partial(self._bootstrap, null) if resample else None)

    def summary(self, tests: Sequence[Test]) -> Summary:
        weights = self.mean_model.weights
        return Summary(
            int(self.strata.df.sum()),
            None,
            [_PRECISION] * bool(weights and weights.kind == "precision"),
            later=partial(_level_notes, tests),
        )
