"""From the random terms and the classes of residual variance to a problem that can be fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from symanova import _limits
from symanova._data.ordering import order_note, spacing_notes, times_of
from symanova._derivation.algebra.spaces import Floats, class_sums, orthonormal
from symanova._derivation.squares.covariance import Kind, Pattern, pattern
from symanova._design.classes import Codes, places_within
from symanova._design.formula import RandomEffect, Term
from symanova._errors import SymanovaError
from symanova._inference.likelihood.patterns import visit_batches
from symanova._inference.likelihood.problem import RELATIVE_FLOOR, Batch, Block, Problem
from symanova._inference.likelihood.reduction import Columns, DenseColumns, held_by_units, independent_batches
from symanova._inference.loading.observed import Observed
from symanova._inference.means.model import CellMeanModel
from symanova._inference.means.stand_ins import StandIns


@dataclass(frozen=True, eq=False)
class Assembly:
    """The problem's y is the residual from least squares over `scale`, and its X is orthonormal."""

    problem: Problem
    rows: StandIns
    basis: Floats
    """X on the sample's estimates, each scaled to unit precision."""
    least_squares: Floats
    scale: float
    groups: tuple[Term, ...]
    """The grouping term of each random block."""
    variance_by: Term
    covariance: str | None = None
    """The structure within a subject, for repeated measures."""
    notes: tuple[str, ...] = ()

    @property
    def variance_classes(self) -> Codes:
        return self.rows.classes.classes(self.variance_by)


def _floors(blocks: Sequence[Block], batches: Sequence[Batch], typical: Mapping[int, float]) -> Floats:
    """A residual variance that nothing keeps from zero stops just short of it, where A can still be inverted."""
    floors = np.zeros(blocks[-1].at[-1] + 1)
    floors[list(typical)] = RELATIVE_FLOOR * np.array(list(typical.values()))
    for batch in (batch for batch in batches if batch.products is not None):
        k = int(batch.residual[0, 0])
        if batch.count[0] > batch.real[0]:
            if not batch.data[0, 0, -1, -1]:
                block = next(block for block in blocks if k in block.at)
                where = "".join(f" in {effect}" for effect in block.effects if effect)
                raise SymanovaError(
                    f"The response does not vary about the fitted model{where}, so there is no error to test against. "
                    "Check that it is the right column, and that rows are not copies of each other."
                )
            floors[k] = 0.0
    return floors


class _Builder:
    def __init__(self, observed: Observed, mean_model: CellMeanModel) -> None:
        self.observed, self.rows = observed, StandIns.of(observed.cells, observed.classes, observed.covariates)
        _limits.check(
            mean_model.rank, _limits.COLUMNS, "fixed effects in a REML fit", "Drop interactions or merge levels."
        )
        roots, spanning = np.sqrt(mean_model.n), mean_model.columns()
        self.embedding = self.rows.embedding(mean_model.cells, len(mean_model.covariates))
        self.basis = np.eye(len(roots)) if spanning is None else orthonormal(roots[:, None] * spanning)
        self.least_squares, (df, ss) = self.basis.T @ (roots * mean_model.y), mean_model.residual()
        mean_model.check_error(df, ss)
        self.scale = float(np.sqrt(ss / df))
        self.y = (self.rows.y - self.embedding @ (self.basis @ self.least_squares)) / self.scale
        self.blocks, self.terms, self.groups = list[Block](), list[Columns](), list[Term]()
        for name, factors, effect in observed.effects:
            self.random(name, factors, effect, *self.rows.effect_columns(effect))

    def add(
        self, name: str, factors: Term, effects: tuple[str, ...], shape: Pattern, scaling: Floats | None = None
    ) -> None:
        """With no `scaling`, the block is the residual's."""
        start = sum(len(block.at) for block in self.blocks)
        fix = "Simplify the covariance, or use fewer classes of residual variance."
        _limits.check(start + len(shape.parameters), _limits.PARAMETERS, "variance parameters", fix)
        at, identity = start + np.arange(len(shape.parameters)), np.eye(len(effects))
        self.blocks.append(
            Block(name, factors, effects, shape, at, identity if scaling is None else scaling, residual=scaling is None)
        )

    def random(self, name: str, factors: Term, effect: RandomEffect, names: tuple[str, ...], columns: Floats) -> None:
        triangle = np.linalg.qr(columns, mode="r") / np.sqrt(self.observed.cells.n.sum())
        lengths = np.linalg.norm(triangle, axis=0)
        if len(triangle) < len(names) or (np.abs(np.diag(triangle)) <= 1e-12 * lengths).any():
            raise SymanovaError(
                f"The random effects of {name} repeat each other, or one is always zero. Remove that one."
            )
        joint = effect.correlated and len(names) > 1
        scaling = np.linalg.inv(triangle) if joint else np.diag(1 / lengths)
        self.add(name, factors, names, pattern("unstructured" if joint else "diagonal", len(names)), scaling)
        self.terms.append(Columns(self.rows.codes(effect.group), columns @ scaling))
        self.groups.append(effect.group)

    def design(self, held: Sequence[int]) -> DenseColumns:
        crossed, width = [i for i in range(len(self.terms)) if i not in held], 0
        for i in crossed:
            self.blocks[i] = replace(self.blocks[i], columns=slice(width, width := width + self.terms[i].width))
        _limits.check(
            width, _limits.DENSE_EFFECTS, "random effects crossed with the largest term", "Drop a crossed random term."
        )
        return DenseColumns([self.terms[i] for i in crossed], self.embedding, self.basis, self.y)

    def named(self, by: Term) -> list[str]:
        return [", ".join(f"{f}={label}" for f, label in zip(by, cell, strict=True)) for cell in self.rows.labels(by)]

    def independent(self, by: Term) -> Assembly:
        """With independent residuals that have a variance for each class of `by`."""
        classes, start = self.observed.classes.classes(by), sum(len(block.at) for block in self.blocks)
        units, held = held_by_units(self.terms, self.basis.shape[1], classes.max() + 1)
        for where in self.named(by):
            self.add(f"Residual ({where})" if where else "Residual", (), (where,), pattern("diagonal", 1))
        counts, own = class_sums(classes, self.observed.cells.n.astype(float)), classes[self.rows.cell]
        squares = class_sums(classes, self.rows.pure) / self.scale**2
        pure = dict(enumerate(zip(counts - np.bincount(own), squares, strict=True), start))
        batches = independent_batches(self.design(held), units, {i: self.terms[i] for i in held}, start + own, pure)
        typical = dict(enumerate((squares + class_sums(own, self.y**2)) / counts, start))
        return self.finish(batches, _floors(self.blocks, batches, typical), by)

    def finish(self, batches: Sequence[Batch], floors: Floats, by: Term) -> Assembly:
        problem = Problem(tuple(self.blocks), tuple(batches), self.basis.shape[1], floors)
        return Assembly(problem, self.rows, self.basis, self.least_squares, self.scale, tuple(self.groups), by)


def assemble(observed: Observed, mean_model: CellMeanModel, variance_by: Term) -> Assembly:
    return _Builder(observed, mean_model).independent(variance_by)


def assemble_visits(
    observed: Observed, mean_model: CellMeanModel, covariance: str, groups: Term, by_occasion: bool
) -> Assembly:
    """Each class of `groups` has a matrix of its own, and with `by_occasion` each occasion has its own variance."""
    assert observed.visits
    builder, subject, occasions = _Builder(observed, mean_model), observed.visits.subject, observed.visits.occasions
    rows, name, notes = builder.rows, subject[-1], []
    own, at, group, size = (
        rows.codes(subject),
        rows.codes(occasions),
        rows.codes(groups),
        observed.classes.size(occasions),
    )
    labels, most = tuple(":".join(cell) for cell in rows.labels(occasions)), int(np.bincount(own).max())
    if covariance == "compound" and not by_occasion and size > max(most, 20):
        # Subjects have times of their own, but under equal correlation only their number matters.
        at, size, labels = places_within(own), most, tuple(str(k + 1) for k in range(most))
    if covariance == "slopes" or (covariance == "compound" and size > _limits.OCCASIONS):
        names, columns = ("Intercept", *occasions)[: 1 + (covariance == "slopes")], [np.ones(len(own))]
        if covariance == "slopes":
            line = observed.timeline(occasions[0])
            times = times_of(line) if len(occasions) == 1 else None
            if times is None:
                raise SymanovaError(
                    "Random slopes need one within-subject variable whose levels are numbers or times, such as "
                    "'Week 4'. Choose another covariance."
                )
            columns.append(np.array([times[label] for label in labels])[at])
            notes += spacing_notes(occasions[0], line, "Random slopes")
        for k, where in enumerate(builder.named(groups)):
            values = np.column_stack(columns) * (group == k)[:, None]
            builder.random(f"{name} ({where})" if where else name, subject, RandomEffect(subject), names, values)
        return replace(
            builder.independent((*groups, *occasions * by_occasion)), covariance=covariance, notes=tuple(notes)
        )
    if covariance in ("ar1", "toeplitz"):
        if len(occasions) > 1:
            raise SymanovaError(
                f"The covariance '{covariance}' needs one factor of occasions. Use 'unstructured' or 'compound'."
            )
        line, present = observed.timeline(occasions[0]), set(labels)
        at, labels = (
            observed.in_time_order(occasions)[rows.cell],
            tuple(label for label in line.labels if label in present),
        )
        notes.append(order_note(occasions[0], line, "Lags count steps in this order, as if evenly spaced"))
    fix = "Use --covariance slopes or compound, which do not need subjects to share their times."
    _limits.check(size, _limits.OCCASIONS, "occasions in a covariance matrix", fix)
    if covariance == "unstructured":
        _limits.check(
            size * (size + 1) // 2,
            _limits.PARAMETERS,
            "variance parameters",
            f"Use --covariance ar1. Or: {fix[0].lower()}{fix[1:]}",
        )
    design, first = builder.design([]), len(builder.blocks)
    for where in builder.named(groups):
        builder.add(
            f"{name} ({where})" if where else name, subject, labels, pattern(cast(Kind, covariance), size, by_occasion)
        )
    found = builder.finish(
        visit_batches(design, own, at, first + group), np.zeros(builder.blocks[-1].at[-1] + 1), groups
    )
    return replace(found, covariance=covariance, notes=tuple(notes))
