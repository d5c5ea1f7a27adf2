"""From the random terms and the classes of residual variance to a problem that can be fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from symanova import _limits
from symanova._derivation.algebra.spaces import Floats, class_sums, orthonormal
from symanova._derivation.squares.covariance import pattern
from symanova._design.classes import Codes
from symanova._design.formula import RandomEffect, Term
from symanova._errors import SymanovaError
from symanova._inference.likelihood.problem import Batch, Block, Problem
from symanova._inference.likelihood.reduction import Columns, DenseColumns, held_by_units, independent_batches
from symanova._inference.likelihood.rows import StandIns
from symanova._inference.observed import Observed
from symanova._inference.sample import Sample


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
    observed: bool = False
    """Whether Kenward and Roger's method takes the observed information, as it does for repeated measures."""
    notes: tuple[str, ...] = ()

    @property
    def variance_classes(self) -> Codes:
        return self.rows.classes.classes(self.variance_by)


def _random_block(name: str, factors: Term, effect: RandomEffect, rows: StandIns, start: int) -> tuple[Block, Columns]:
    names, columns = rows.effect_columns(effect)
    triangle = np.linalg.qr(columns, mode="r") / np.sqrt(rows.cells.n.sum())
    lengths = np.linalg.norm(triangle, axis=0)
    if len(triangle) < len(names) or (np.abs(np.diag(triangle)) <= 1e-12 * lengths).any():
        raise SymanovaError(f"The random effects of {name} repeat each other, or one is always zero. Remove that one.")
    joint = effect.correlated and len(names) > 1
    scaling = np.linalg.inv(triangle) if joint else np.diag(1 / lengths)
    shape = pattern("unstructured" if joint else "diagonal", len(names))
    block = Block(name, factors, names, shape, start + np.arange(len(shape.parameters)), scaling)
    return block, Columns(rows.codes(effect.group), columns @ scaling)


def _floors(blocks: Sequence[Block], batches: Sequence[Batch], typical: Mapping[int, float]) -> Floats:
    """A residual variance that nothing keeps from zero stops just short of it, where A can still be inverted."""
    floors = np.zeros(blocks[-1].at[-1] + 1)
    floors[list(typical)] = 1e-6 * np.array(list(typical.values()))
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


def assemble(observed: Observed, sample: Sample, variance_by: Term) -> Assembly:
    rows = StandIns.of(observed.cells, observed.classes, observed.covariates)
    _limits.check(sample.rank, _limits.COLUMNS, "fixed effects in a REML fit", "Drop interactions or merge levels.")
    roots, spanning, embedding = np.sqrt(sample.n), sample.columns(), rows.embedding(sample)
    basis = np.eye(len(roots)) if spanning is None else orthonormal(roots[:, None] * spanning)
    least_squares, (df, ss) = basis.T @ (roots * sample.y), sample.residual()
    sample.check_error(df, ss)
    scale, blocks, terms = float(np.sqrt(ss / df)), list[Block](), list[Columns]()
    y = (rows.y - embedding @ (basis @ least_squares)) / scale
    for name, factors, effect in observed.effects:
        block, columns = _random_block(name, factors, effect, rows, sum(len(block.at) for block in blocks))
        blocks, terms = [*blocks, block], [*terms, columns]
    start, classes = sum(len(block.at) for block in blocks), observed.classes.classes(variance_by)
    _limits.check(
        start + classes.max() + 1,
        _limits.PARAMETERS,
        "variance parameters",
        "Simplify the random terms, or use fewer classes of residual variance.",
    )
    units, held = held_by_units(terms, basis.shape[1], classes.max() + 1)
    design, width = DenseColumns([t for i, t in enumerate(terms) if i not in held], embedding, basis, y), 0
    for i in (i for i in range(len(terms)) if i not in held):
        blocks[i] = replace(blocks[i], columns=slice(width, width := width + terms[i].width))
    _limits.check(
        width, _limits.DENSE_EFFECTS, "random effects crossed with the largest term", "Drop a crossed random term."
    )
    for k, labels in enumerate(rows.labels(variance_by)):
        where = ", ".join(f"{factor}={label}" for factor, label in zip(variance_by, labels, strict=True))
        name = f"Residual ({where})" if where else "Residual"
        blocks.append(
            Block(name, (), (where,), pattern("diagonal", 1), np.array([start + k]), np.eye(1), residual=True)
        )
    counts, squares = class_sums(classes, observed.cells.n.astype(float)), class_sums(classes, rows.pure) / scale**2
    own = classes[rows.cell]
    pure = {start + k: pair for k, pair in enumerate(zip(counts - np.bincount(own), squares, strict=True))}
    batches = independent_batches(design, units, {i: terms[i] for i in held}, start + own, pure)
    typical = dict(enumerate((squares + class_sums(own, y**2)) / counts, start))
    problem = Problem(tuple(blocks), tuple(batches), basis.shape[1], _floors(blocks, batches, typical))
    return Assembly(
        problem, rows, basis, least_squares, scale, tuple(effect.group for *_, effect in observed.effects), variance_by
    )
