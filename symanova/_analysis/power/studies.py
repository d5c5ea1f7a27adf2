"""Build the studies that `power` simulates. Each builder takes a size, so that one can be searched for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from symanova import _limits
from symanova import _options as options
from symanova._analysis.design.driver import Design
from symanova._analysis.power.scenarios import ComponentsTrial, MeansTrial, Study, SurveyTrial, Trial
from symanova._analysis.table.driver import all_hypotheses
from symanova._data.cells import Cells
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.hypotheses.terms import TermHypothesis
from symanova._derivation.matrices.rows import model_space
from symanova._derivation.squares.claims import ComponentReader, LinearClaim, read_claim, zero_claim
from symanova._derivation.statistics.curves import carried
from symanova._derivation.statistics.pvalues import Method
from symanova._derivation.statistics.wald import WaldForm
from symanova._design.formula import Term
from symanova._errors import SymanovaError
from symanova._inference.models.classical import deviations
from symanova._inference.models.equicorrelated import against_last, basis_for, curve_strata
from symanova._inference.models.mean_squares import balanced_table
from symanova._inference.models.random_sizes import columns_of, needs_correction
from symanova._inference.sample import Sample
from symanova._inference.strata import Strata, WaldTest
from symanova._options import Assumptions
from symanova._text import listed, natural, quoted


@dataclass(frozen=True)
class Planner:
    build: Callable[[int], Study]
    size: int
    """That of the study as given."""
    least: int
    notes: tuple[str, ...] = ()


def _scaled(n: Floats, size: int) -> Floats:
    """The same allocation, with `size` in the smallest cell."""
    return np.round(n * size / n.min())


def _departure(form: WaldForm, means: Floats, precisions: Floats) -> Floats:
    """The least change that makes the hypothesis true."""
    tested, roots = form.tested(precisions)[0], np.sqrt(precisions)
    return tested @ (tested.T @ (roots * means)) / roots


def fixed_planner(sample: Sample, sd: Floats, type: int, methods: Sequence[str], sizes: str, own: Any) -> Planner:
    _limits.check(len(sample.layout), _limits.STRATA, "cells to simulate", "Use fewer levels.")
    if not (sd > 0).all():
        raise SymanovaError("Every cell needs a positive sd to simulate from. Fill it in.")
    fitted = model_space(sample.layout).projector(sample.n)(sample.y)
    notes = (
        ["The means do not fit the model, so their closest fit was simulated."]
        if np.abs(fitted - sample.y).max() > 1e-6 * sd.min()
        else []
    )
    assumed = Assumptions("unequal" if set(methods) & set(options.UNEQUAL_METHODS) else "equal", sizes, methods[0])

    def build(size: int) -> Study:
        n = _scaled(sample.n, size)
        layout = replace(sample.layout, counts=tuple(map(int, n)))
        resized = replace(sample, layout=layout, cells=replace(sample.cells, means=fitted[:, None]))
        model, trials = model_space(layout), list[Trial]()
        df = n.sum() - model.rank
        resized.check_error(int(df), np.inf)
        truth = Strata.of_cells(n, np.maximum(n - 1, 1) * sd**2)
        pooled = Strata(n, np.zeros(len(n), dtype=np.intp), np.array([df]), np.array([df * (sd**2).mean()]))
        for h in (h for h in all_hypotheses(resized, type, assumed, own) if h.df):
            form, means = h._wald_form, deviations(resized, h)
            departure = _departure(form, means, n / sd**2)
            for method in methods:
                if isinstance(h, TermHypothesis) and sizes == "random" and (needs_correction(h) or h._question.free):
                    if method == "classical" or needs_correction(h):
                        columns = columns_of(layout, h._question), model.columns().astype(float)
                        trials.append(SurveyTrial(h.term, method, *columns, n, sd, means, departure))
                elif method == "classical":
                    lack = model.projector(n) if model.rank < len(n) else None
                    trials.append(
                        MeansTrial(
                            h.term, method, WaldTest(form, pooled), truth, means, departure, np.ones((1, len(n))), lack
                        )
                    )
                elif sizes == "fixed":
                    trials.append(
                        MeansTrial(h.term, method, WaldTest(form, truth, cast(Method, method)), truth, means, departure)
                    )
        each = (
            f"{n[0]:.0f} in each cell" if np.ptp(n) == 0 else f"n = {listed((f'{count:.0f}' for count in n), most=12)}"
        )
        return Study(trials, int(n.sum()), each)

    return Planner(build, int(sample.n.min()), 5 if sizes == "random" else 2, (*sample.notes, *notes))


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
    truth_means, identity = np.concatenate(means), np.eye(len(names), dtype=int)
    between = against_last(len(groups))
    asked = {"Equal curves": np.kron(between, identity), "Parallel curves": np.kron(between, identity[1:])}
    if len(groups) == 1:
        asked, methods = {name: identity[[k]] for k, name in enumerate(names) if k}, methods[:1]
    forms = {
        name: WaldForm.of_matrix(carried(bases, rows.astype(object), rows[:, :0])[0])
        for name, rows in asked.items()
        if len(rows)
    }

    def build(size: int) -> Study:
        counts = _scaled(np.array(subjects), size).astype(int).tolist()
        df = curve_strata(bases, counts, np.array(variances), False)[0].df
        truth, trials = curve_strata(bases, counts, np.maximum(df, 1) * variances, False)[0], list[Trial]()
        for name, form in forms.items():
            departure = _departure(form, truth_means, truth.n / np.array(variances)[truth.of])
            for method in methods:
                strata, pool = curve_strata(bases, counts, truth.squares, method == "equal")
                trials.append(
                    MeansTrial(
                        name, f"{method} covariances", WaldTest(form, strata), truth, truth_means, departure, pool
                    )
                )
        return Study(trials, sum(counts), f"{listed(counts)} subjects")

    note = "The fitted curve of each group's means was simulated, with the mean of its variances at every time."
    return Planner(build, int(min(subjects)), 2, (*cells.notes, note))


def _on_boundary(claim: LinearClaim, true: dict[Term, float]) -> dict[Term, float]:
    """The true components, with the first one that can be so moved put where the hypothesis just holds."""
    excess = sum(float(d) * true[term] for term, d in claim.d.items()) - float(claim.constant)
    for term in (term for term in true if term in claim.d):
        value = true[term] - excess / float(claim.d[term])
        if value > 0 or (term and value > -1e-12 * max(true.values())):
            return {**true, term: max(value, 0.0)}
    raise SymanovaError(
        f"No one component can be changed to make {quoted(claim.text)} just hold. Choose other true values."
    )


def components_planner(design: Design, true: Mapping[str, Any], tests: Sequence[str]) -> Planner:
    structure, sizes, replicates = design._structure, design._plan.sizes, design._plan.replicates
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
        found = balanced_table(notation, replicates, design._restricted)
        if found is None or found[0].residual_df == 0:
            raise SymanovaError(
                "This design has no generalized test: each term needs its margins, and the error some df."
            )
        table, reader = found[0], ComponentReader(found[0])
        values = {reader.find(name): options.number("true", value) for name, value in true.items()}
        if len(values) < len(table._components) or min(values.values()) < 0 or values[()] == 0:
            raise SymanovaError(
                f"Give in 'true' a variance, 0 or more, for each of {listed(map(table._name, table._components))}. "
                "That of the residual must be positive."
            )
        values, trials = {term: values[term] for term in table._components}, list[Trial]()
        for claim in [read_claim(table, text) for text in tests] or [
            zero_claim(table, t) for t in table._components[:-1]
        ]:
            ratio = [] if tests else ["classical" if len(table._denominator(*claim.d) or ()) == 1 else "satterthwaite"]
            null = _on_boundary(claim, values)
            trials += [
                ComponentsTrial(claim.text, method, table, claim, values, null) for method in (*ratio, "generalized")
            ]
        return Study(trials, int(replicates * notation.count(structure.factors)), f"{size} levels of {grown}")

    return Planner(build, int(sizes[grown]), 2)
