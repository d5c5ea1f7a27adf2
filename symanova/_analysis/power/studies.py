"""Build the studies that `power` simulates. Each builder takes a size, so that one can be searched for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symanova import _limits
from symanova import _options as options
from symanova._analysis.design.plan import Plan
from symanova._analysis.growth.asking import CurveQuestions
from symanova._data.cells import Cells
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.hypotheses.hypothesis import Null
from symanova._derivation.squares.claims import ComponentReader, Variances, read_claim, zero_claim
from symanova._design.classes import Codes
from symanova._design.formula import Term
from symanova._errors import SymanovaError
from symanova._evaluation.engine import Accuracy
from symanova._inference.choice import Assumptions, choose, choose_for_components, equicorrelated
from symanova._inference.loading.observed import Observed
from symanova._inference.means.curves import Curves, basis_for
from symanova._inference.model import Simulable
from symanova._inference.variances.squares import balanced_table
from symanova._text import listed, natural


class Trial(NamedTuple):
    term: str
    method: str
    model: Simulable
    null: Null


@dataclass(frozen=True)
class Study:
    trials: Sequence[Trial]
    total: int
    """The number of observations, or for growth curves of subjects."""
    description: str


@dataclass(frozen=True)
class Planner:
    build: Callable[[int], Study]
    size: int
    """That of the study as given."""
    least: int
    notes: tuple[str, ...] = ()
    largest: int = 100_000


def scaled(n: NDArray[np.number], size: int) -> Floats:
    """The same allocation, with `size` in the smallest cell."""
    return np.round(n * size / n.min())


def described(n: Codes) -> str:
    return f"{n[0]} in each cell" if np.ptp(n) == 0 else f"n = {listed(n, most=12)}"


def fixed_planner(observed: Observed, sd: Floats, type: int, methods: Sequence[Assumptions], own: object) -> Planner:
    mean_model = observed.mean_model(fixed=True)
    _limits.check(len(mean_model.layout), _limits.STRATA, "cells to simulate", "Use fewer levels.")
    if not (sd > 0).all():
        raise SymanovaError("Every cell needs a positive sd to simulate from. Fill it in.")
    fitted = mean_model.projector(mean_model.n)(mean_model.y)
    notes = ["The means do not fit the model, so their closest fit was simulated."] * bool(
        np.abs(fitted - mean_model.y).max() > 1e-6 * sd.min()
    )

    def build(size: int) -> Study:
        n = scaled(mean_model.n, size).astype(np.intp)
        means, products = mean_model.cells.means.copy(), mean_model.cells.products.copy()
        means[:, 0], products[:, 0, 0] = fitted, np.maximum(n - 1, 1) * sd**2
        resized = replace(observed, cells=replace(mean_model.cells, n=n, means=means, products=products))
        models = [choose(resized, assumed, Accuracy(), type=type) for assumed in methods]
        trials = [Trial(h.term, m.method, m, h) for h in models[0].asked(type, own) for m in models if m.simulates(h)]
        return Study(trials, int(n.sum()), described(n))

    return Planner(
        build, int(mean_model.n.min()), 5 if methods[0].sizes == "random" else 2, (*mean_model.notes, *notes)
    )


def growth_planner(
    cells: Cells,
    sd: Floats,
    degree: int | None,
    names: Sequence[str],
    correlation: float,
    methods: Sequence[str],
    grouped: bool,
) -> Planner:
    groups = list(dict.fromkeys(labels[0] if grouped else None for labels in cells.labels))
    bases, subjects, variances, means = [], [], [], []
    for group in groups:
        rows = [i for i, labels in enumerate(cells.labels) if not grouped or labels[0] == group]
        times = [cells.labels[i][grouped:] for i in rows]
        if (
            np.ptp(cells.n[rows])
            or cells.n[rows[0]] < 2
            or not (sd[rows] > 0).all()
            or any(len(natural(t)) > 1 for time in times for t in time)
        ):
            raise SymanovaError(
                "Each group needs one row for each numeric time, all with the same n, 2 or more, and a positive sd."
            )
        if correlation <= -1 / max(len(rows) - 1, 1):
            raise SymanovaError(f"With {len(rows)} times the correlation must be above {-1 / (len(rows) - 1):.3g}.")
        bases.append(basis_for(np.array(times, dtype=float), degree, group))
        columns, variance = bases[-1].orthogonal, (sd[rows] ** 2).mean()
        subjects.append(cells.n[rows[0]])
        variances += [variance * (1 + (len(rows) - 1) * correlation), variance * (1 - correlation)]
        means.append(cells.means[rows, 0] @ columns / (columns**2).sum(axis=0))
    curves = Curves(
        tuple(groups), tuple(bases), tuple(subjects), np.concatenate(means), np.array(variances), (0.0,) * len(groups)
    )
    ask, every = CurveQuestions(curves.coefficients, tuple(names)), list(range(len(names)))
    if len(groups) == 1:
        nulls, methods = [replace(ask.own([k], 0, groups[0]), term=names[k]) for k in every[1:]], methods[:1]
    else:
        nulls = [ask.equal(powers) for powers in (every, every[1:]) if powers]

    def build(size: int) -> Study:
        resized = replace(curves, subjects=tuple(scaled(np.array(subjects), size).astype(int).tolist()))
        resized = replace(resized, squares=np.maximum(resized.strata.df, 1) * variances)
        models = {f"{method} covariances": equicorrelated(resized, method, Accuracy()) for method in methods}
        trials = [Trial(null.term, name, model, null) for null in nulls for name, model in models.items()]
        return Study(trials, sum(resized.subjects), f"{listed(resized.subjects)} subjects")

    note = "The fitted curve of each group's means was simulated, with the mean of its variances at every time."
    return Planner(build, int(min(subjects)), 2, (*cells.notes, note))


def components_planner(plan: Plan, true: Mapping[str, object], tests: Sequence[str]) -> Planner:
    structure, sizes, replicates = plan.structure, plan.sizes, plan.replicates
    if (
        replicates is None
        or len(sizes) < len(structure.factors)
        or not all(v.is_Integer for v in (replicates, *sizes.values()))
    ):
        raise SymanovaError(
            "To simulate variance components, give numbers in 'levels' for every factor, and in 'replicates'."
        )
    grown = structure.live(structure.random[0])[0]

    def build(size: int) -> Study:
        notation = Notation(structure, {**sizes, grown: size}, ragged=False)
        found = balanced_table(notation, replicates, plan.restricted)
        if found is None or found[0].residual_df == 0:
            raise SymanovaError(
                "This design has no generalized test: each term needs its margins, and the error some df."
            )
        table = found[0]
        values, trials = true_components(table, true), list[Trial]()
        for claim in [read_claim(table, text) for text in tests] or [
            zero_claim(table, t) for t in table.components[:-1]
        ]:
            models = choose_for_components(table, values, None if tests else next(iter(claim.d)))
            trials += [Trial(claim.text, method, model, claim.null()) for method, model in models.items()]
        return Study(trials, int(replicates * notation.count(structure.factors)), f"{size} levels of {grown}")

    return Planner(build, int(sizes[grown]), 2)


def true_components(table: Variances, true: Mapping[str, object]) -> dict[Term, float]:
    values = {ComponentReader(table).find(name): options.number("true", value) for name, value in true.items()}
    if len(values) < len(table.components) or min(values.values()) < 0 or values[()] == 0:
        raise SymanovaError(
            f"Give in 'true' a variance, 0 or more, for each of {listed(map(table.name, table.components))}. "
            "That of the residual must be positive."
        )
    return {term: values[term] for term in table.components}
