"""Studies of any model that REML can fit, shaped like pilot data or like a plan."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from symanova import _limits
from symanova import _options as options
from symanova._analysis.power.studies import Planner, Study, Trial, described, scaled, true_components
from symanova._data.cells import Cells
from symanova._data.ordering import order_note
from symanova._derivation.algebra.spaces import Floats, class_sums
from symanova._derivation.squares.claims import ComponentReader, NamedVariances, read_claim, zero_claim
from symanova._design.classes import numbered, places_within
from symanova._design.formula import Term
from symanova._design.structure import MEAN
from symanova._errors import SymanovaError
from symanova._evaluation.engine import Accuracy
from symanova._inference.choice import Assumptions, as_complete, by_reml, choose, variance_groups
from symanova._inference.diagnostics.checks import wild_notes
from symanova._inference.likelihood.parameters import parameter_names
from symanova._inference.loading.observed import Observed
from symanova._inference.means.covariates import regression_rows
from symanova._inference.means.stand_ins import StandIns
from symanova._inference.model import Truth
from symanova._text import listed

if TYPE_CHECKING:
    from symanova._inference.models.reml import Reml

_SINGULAR_PILOT = (
    "Warning: the pilot's fit ended at a singular covariance matrix within subjects, so studies simulated from it are "
    "no guide. Use a simpler --covariance."
)


def _truth(model: "Reml", observed: Observed, true: Mapping[str, object], sd: Floats | None) -> Truth:
    """The pilot's fitted parameters or the plan's sd, with those of `true` in their place."""
    blocks, kinds = model.assembly.problem.blocks, model.assembly.problem.kinds
    names, terms = [n for b in blocks for n in parameter_names(b)], [b.factors for b in blocks for _ in b.at]
    values = np.where(kinds == "variance", np.nan, 0.0)
    keys = [term if terms.count(term) == 1 else ("|", name) for term, name in zip(terms, names, strict=True)]
    reader = ComponentReader(NamedVariances(observed.nested, dict(zip(keys, names, strict=True))))
    given = {keys.index(reader.find(name)): options.number("true", value) for name, value in true.items()}
    if sd is not None:
        classes = model.assembly.variance_classes
        values[-classes.max() - 1 :] = class_sums(classes, sd**2) / np.bincount(classes)
    elif len(given) < len(keys):
        values = np.array([parameter.estimate for parameter in model.likelihood.parameters])
    values[list(given)] = list(given.values())
    if np.isnan(values).any():
        raise SymanovaError(f"Give in 'true' a variance for {listed(np.array(names)[np.isnan(values)])}.")
    for block in blocks:
        sizes = np.linalg.eigvalsh(block.value(values))
        if sizes[0] < -1e-9 * sizes[-1] or (block.residual and sizes[0] <= 0):
            raise SymanovaError(f"The true values for {block.name} are not those of a variance or a covariance matrix.")
    return Truth(terms, values)


def _planned_covariances(observed: Observed, assumed: Assumptions, sd: Floats, correlation: object) -> Truth:
    """From each cell's sd, and a correlation matrix or one correlation: that of neighbours under AR(1), else of all."""
    assert observed.visits
    classes, occasions = observed.classes, observed.visits.occasions
    size, groups = classes.size(occasions), variance_groups(observed, assumed)[0]
    if correlation is None or observed.mixed or assumed.covariance == "slopes":
        raise SymanovaError(
            "A plan of repeated measures needs a 'correlation', and takes no random terms or slopes. Those "
            "need pilot data."
        )
    lags = np.abs(np.arange(size) - np.arange(size)[:, None])
    if isinstance(correlation, Real):
        matrix = options.number("correlation", correlation, -1, 1) ** (
            lags if assumed.covariance == "ar1" else lags > 0
        )
    else:
        matrix = np.array(
            [
                [options.number("correlation", r) for r in options.several(line)]
                for line in options.several(correlation)
            ],
            dtype=object,
        )
    square = (
        matrix.shape == lags.shape
        and np.allclose(matrix := matrix.astype(float), matrix.T)
        and np.allclose(np.diag(matrix), 1)
    )
    if not square or np.linalg.eigvalsh(matrix)[0] <= 0:
        raise SymanovaError(
            f"The correlation does not make a positive definite {size} by {size} matrix with ones on its diagonal."
        )
    # The matrices are in the order that the fit takes the occasions in.
    at = observed.in_time_order(occasions) if assumed.covariance in ("ar1", "toeplitz") else classes.classes(occasions)
    key = classes.classes(groups) * size + at
    spreads = np.sqrt(class_sums(key, sd**2) / np.maximum(np.bincount(key), 1)).reshape(-1, size)
    return Truth((), np.ones(1), spreads[:, :, None] * matrix * spreads[:, None])


def _with_means(cells: Cells, size: int, y: Floats) -> Cells:
    """The cells with `y` on their stand-in rows, and nothing about them."""
    spreads, along, kept = regression_rows(cells.products, size)
    means, products = cells.means.copy(), cells.products.copy()
    means[:, 0], along[kept[:, 1:]] = y[: len(means)] / np.sqrt(cells.n), y[len(means) :]
    products[:, 0, 1 : 1 + size] = products[:, 1 : 1 + size, 0] = np.einsum("ck,cki->ci", along, spreads)
    products[:, 0, 0] = (along**2).sum(axis=1)
    return replace(cells, means=means, products=products)


def _repeated(observed: Observed, grown: Term, size: int) -> Cells:
    """`size` classes of `grown`, each a copy of one of the given ones, taken in turn from each fixed group."""
    cells, classes = observed.cells, observed.classes
    own, count = classes.classes(grown), classes.size(grown)
    groups = classes.classes(tuple(f for f in cells.levels if f not in grown[-1:] and classes.determines(grown, (f,))))[
        classes.firsts(grown)
    ]
    order = np.argsort((places_within(groups) + 0.5) / np.bincount(groups)[groups], kind="stable")
    times = np.bincount(order[np.arange(size) % count], minlength=count)[own]
    chosen = np.repeat(np.arange(len(own)), times)
    found, copy, levels = cells.copies(chosen), places_within(chosen), dict(cells.levels)
    for row, factor in enumerate(cells.levels):
        if factor == grown[-1] or classes.determines((factor,), grown):
            found.codes[row] = numbered(found.codes[row] + copy * len(levels[factor]))
            levels[factor] = [str(k + 1) for k in range(found.codes[row].max() + 1)]
    return replace(found, levels=levels).copies(np.lexsort(found.codes[::-1]))


def pilot_planner(
    observed: Observed,
    sd: Floats | None,
    true: Mapping[str, object],
    correlation: object,
    type: int,
    methods: Sequence[Assumptions],
    own: object,
) -> Planner:
    """`sd` is that of each cell, if the data are a plan."""
    if observed.visits and true:
        raise SymanovaError(
            "Repeated measures take their covariance from pilot data or from 'correlation'. Leave out 'true'."
        )
    doubts = wild_notes(observed)
    if sd is not None:
        if not (sd > 0).all():
            raise SymanovaError("Every cell needs a positive sd to simulate from. Fill it in.")
        observed.cells.products[:, 0, 0] += sd**2
    mean_model, rows = (
        observed.mean_model(fixed=True),
        StandIns.of(observed.cells, observed.classes, observed.covariates),
    )
    fitted, visits = mean_model.projector(mean_model.n)(mean_model.y), observed.visits
    if visits and sd is not None:
        truth, by = _planned_covariances(observed, methods[0], sd, correlation), MEAN
    elif visits and (complete := as_complete(observed, methods[0])):
        truth, by = Truth((), np.ones(1), complete.covariances()), MEAN
    else:
        pilot = by_reml(observed, replace(methods[0], method=None), Accuracy())
        truth, by = _truth(pilot, observed, true, sd), MEAN if visits else pilot.assembly.variance_by
        if sd is None and len(true) < len(truth.values):
            fitted = pilot.fitted()
            if pilot.optimum.singular_within_subjects:
                doubts.append(_SINGULAR_PILOT)
    y = rows.embedding(mean_model.cells, len(mean_model.covariates)) @ (np.sqrt(mean_model.n) * fitted)
    observed = replace(observed, cells=_with_means(observed.cells, len(observed.covariates), y))
    variances = np.full(1, mean_model.total_ss / len(y)) if visits else truth.values[-observed.classes.size(by) :]
    grown = _grown(observed)

    def build(size: int) -> Study:
        if grown:
            cells, description = (
                _repeated(observed, grown, size),
                f"{size} subjects" if visits else f"{size} levels of {':'.join(grown)}",
            )
        else:
            n = scaled(observed.cells.n, size).astype(np.intp)
            cells, description = (
                replace(observed.cells, n=n, products=observed.cells.products * (n / observed.cells.n)[:, None, None]),
                described(n),
            )
        resized = replace(observed, cells=cells)
        df = cells.n - regression_rows(cells.products, len(observed.covariates))[2].sum(axis=1)
        cells.products[:, 0, 0] += np.maximum(df, 1) * variances[resized.classes.classes(by)]
        models = [
            choose(resized, assumed, Accuracy(), type=type, own=bool(options.several(own))) for assumed in methods
        ]
        trials = dict[tuple[int, int], Trial]()
        for place, model in enumerate(models):
            model.plan(truth)
            nulls = filter(model.simulates, model.asked(type, own))
            trials |= {(rank, place): Trial(h.term, model.label, model, h) for rank, h in enumerate(nulls)}
        return Study([trials[key] for key in sorted(trials)], int(cells.n.sum()), description)

    source = (
        "Means and variances are those fitted to the data, but for any given in 'true'. A small pilot gives rough ones."
    )
    notes = (*observed.cells.notes, *[source] * (sd is None), *doubts)
    if visits and methods[0].covariance in ("ar1", "toeplitz"):
        factor = visits.occasions[0]
        notes += (order_note(factor, observed.timeline(factor), "Lags count steps in this order"),)
    if grown:
        return Planner(build, observed.classes.size(grown), 2, notes, largest=max(2000, observed.classes.size(grown)))
    return Planner(build, int(observed.cells.n.min()), 2, notes)


def layout_planner(observed: Observed, restricted: bool, true: Mapping[str, object], tests: Sequence[str]) -> Planner:
    """A study of variance components on the layout of the data, balanced or not."""
    from symanova._inference.variances.sequential import Ordering, PlannedLayout

    if restricted or observed.visits or any(effect.terms != (MEAN,) for *_, effect in observed.effects):
        raise SymanovaError("A study of variance components on a given layout is for unrestricted random intercepts.")
    grown = _grown(observed)

    def build(size: int) -> Study:
        resized = replace(observed, cells=_repeated(observed, grown, size))
        design = Ordering(resized, False)
        variances = NamedVariances(resized.nested, dict(zip(design.terms, design.names, strict=True)), design.absorbed)
        model = PlannedLayout(design, true_components(variances, true))
        claims = [read_claim(variances, text) for text in tests] or [
            zero_claim(variances, t) for t in design.terms[:-1]
        ]
        trials = [Trial(claim.text, "generalized", model, claim.null()) for claim in claims]
        return Study(trials, int(resized.cells.n.sum()), f"{size} levels of {':'.join(grown)}")

    size = observed.classes.size(grown)
    return Planner(build, size, 2, observed.cells.notes, largest=max(size, _limits.CROSSED_CLASSES // 2))


def _grown(observed: Observed) -> Term:
    """The term whose classes a larger study has more of."""
    if observed.visits:
        return observed.visits.subject
    first = next((effect.group for *_, effect in observed.effects), ())
    return tuple(sorted(first, key=lambda factor: factor in observed.structure.sampled))
