"""From planners to the result: each trial's rates, its exact power, and the study that it needs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from symanova._analysis.power.exact import exact_power
from symanova._analysis.power.result import Power, PowerRow, Workings
from symanova._analysis.power.search import Search, first_study, same_trial
from symanova._analysis.power.simulator import Simulator
from symanova._analysis.power.studies import Planner, Printed, Study, Trial
from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.hypotheses.terms import TermNull
from symanova._derivation.planning.power import noncentrality_derivation, power_derivation
from symanova._errors import SymanovaError
from symanova._notes import Kind, Note
from symanova._request.request import Request
from symanova._text import counted

_CURVE = (0.0, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0)
"""The multiples of the effect on a power curve, unless the user gives others."""
_LIBERAL = 1.2
_SURE = 3
"""A test is called liberal if its size is above the first times alpha, by more than the second in standard errors."""
_NO_NONCENTRALITY = 1e-20
"""What rounding leaves of an effect that is 0."""


class _Outcome(NamedTuple):
    row: PowerRow
    notes: list[Note]
    study: Study
    """The one that the row's rates are for."""
    is_open: bool
    printed: Printed | None


def _row(simulator: Simulator, trial: Trial, effects: Sequence[float], pvalues: Floats) -> PowerRow:
    """With no sample size yet. `pvalues` are by effect and run."""
    rates = dict(zip(effects, map(simulator.rate, pvalues), strict=True))
    row = PowerRow(
        term=trial.term,
        method=trial.method,
        size=rates[0.0],
        size_error=simulator.error(rates[0.0]),
        power=rates[1.0],
        power_error=simulator.error(rates[1.0]),
        sample_size=None,
        sample_plan=None,
        curve=tuple(rates.items()),
        pvalues=pvalues[effects.index(1.0)].copy(),
    )
    exact = trial.model.exact_f(trial.null)
    if exact is None:
        return row
    return replace(
        row,
        exact_power=exact_power(exact, simulator.screen.alpha),
        df=int(exact.df),
        df_error=int(exact.df_error),
        noncentrality=exact.noncentrality if exact.noncentrality > _NO_NONCENTRALITY else 0.0,
        ratio=exact.ratio,
    )


def _needed(search: Search, row: PowerRow) -> Study | None:
    if row.exact_power is None:
        return search.smallest_study(row.power, has_no_effect=row.size == row.power)
    if row.noncentrality == 0 and row.ratio is not None and row.ratio <= 1:
        return None
    return search.smallest_study(row.exact_power, has_no_effect=False)


def _with_sample(row: PowerRow, needed: Study, trial: Trial, alpha: float) -> PowerRow:
    exact = trial.model.exact_f(trial.null)
    return replace(
        row,
        sample_size=needed.total,
        sample_plan=needed.description,
        sample_power=None if exact is None else exact_power(exact, alpha),
        sample_units=needed.units,
        sample_cost=needed.cost,
    )


def _printed(study: Study, trial: Trial) -> Printed | None:
    null = trial.null
    if study.printed or not isinstance(null, TermNull):
        return study.printed
    exact = trial.model.exact_f(null)
    derivation = noncentrality_derivation(null, exact) if exact and not null.wordy else None
    return Printed(derivation, null.notation, None) if derivation else None


def _outcomes(
    simulator: Simulator, planner: Planner, effects: Sequence[float], target: float | None
) -> Iterator[_Outcome]:
    size, planned = first_study(planner, may_grow=target is not None)
    planner = replace(planner, size=size, is_open=planner.is_open or size != planner.size)
    for trial, pvalues in zip(planned.trials, simulator.pvalues(planned.trials, effects), strict=True):
        study = planned
        row = _row(simulator, trial, effects, pvalues)
        needed = planned if planner.is_chosen else None
        if target is not None and needed is None:
            needed = _needed(Search(simulator, planner, trial, target), row)
        if needed and (at_need := same_trial(needed, trial)):
            if planner.is_open and needed is not planned:
                study, trial = needed, at_need
                (pvalues,) = simulator.pvalues([trial], effects)
                row = _row(simulator, trial, effects, pvalues)
            row = _with_sample(row, needed, at_need, simulator.screen.alpha)
        notes = _notes(row, simulator.screen.alpha, failed=int(np.isnan(pvalues[0]).sum()))
        if needed and planner.is_open:
            notes.insert(0, Note(Kind.MEANING, "The rates of a row that has a sample size are for that size."))
        elif target is not None and needed is None:
            notes.insert(0, _note_on_missed_target(planner, trial, row, study, simulator.screen.alpha))
        yield _Outcome(row, notes, study, planner.is_open, _printed(study, trial))


def _note_on_missed_target(planner: Planner, trial: Trial, row: PowerRow, study: Study, alpha: float) -> Note:
    """More of a small unit cannot make up for too few of a large one, so the power may level off below the target."""
    cause = "its effect is too small, or there are too few of a larger unit"
    if row.noncentrality:
        largest = planner.build(planner.largest)
        at_largest = same_trial(largest, trial)
        if exact := at_largest and at_largest.model.exact_f(at_largest.null):
            cause += f". With {largest.description} the power is {exact_power(exact, alpha):.4f}"
    elif row.ratio == 1:
        cause = "its effect is too small"
    words = f"No sample size that was tried gives {row.term} the target power: {cause}."
    if planner.is_open:
        words += f" Its rates are for {study.description}."
    return Note(Kind.ACCURACY, words, about=[row.term])


def power_of(planners: Sequence[Planner], request: Request, *, shows_plan: bool) -> Power:
    """With `shows_plan` the page says how many units the study has, since no table of the user's does."""
    simulator = Simulator.of(request)
    multiples = _CURVE if request.curve is True else request.curve or ()
    effects = sorted({0.0, 1.0, *multiples})
    outcomes = [one for planner in planners for one in _outcomes(simulator, planner, effects, request.target)]
    if not outcomes:
        raise SymanovaError("There is no hypothesis to simulate. Add a factor, a second group or a slope.")
    if simulator.screen.has_drawn_points:
        request.mark_used("tol")

    notes = [note for planner in planners for note in planner.notes]
    notes += [note for outcome in outcomes for note in outcome.notes]
    is_open = any(outcome.is_open for outcome in outcomes)

    exact_rows = [outcome.row for outcome in outcomes if outcome.row.exact_power is not None]
    derivations = [power_derivation(with_ratio=any(row.ratio != 1 for row in exact_rows))] if exact_rows else []
    printed = list({one.printed.derivation.title: one.printed for one in outcomes if one.printed}.values())
    # One page has one notation. A design's formulas and a plan's cells have their own.
    printed = [one for one in printed if one.notation.levels == printed[0].notation.levels]
    workings = Workings(printed[0].notation, printed[0].replicates) if printed else Workings()
    return Power(
        formula=request.formula,
        alpha=request.alpha,
        runs=request.runs,
        target=request.target,
        rows=tuple(outcome.row for outcome in outcomes),
        notes=tuple(dict.fromkeys(notes)),
        derivations=(*derivations, *(one.derivation for one in printed)),
        _inner=replace(workings, planned=outcomes[0].study.units if shows_plan and not is_open else ()),
    )


def _notes(row: PowerRow, alpha: float, failed: int) -> list[Note]:
    """`failed` counts the runs that gave no test."""
    notes = []
    if failed:
        runs = counted(failed, "run")
        words = f"The {row.method} fit gave no test of {row.term} in {runs}, which count as not rejecting."
        notes.append(Note(Kind.NO_TEST, words, about=[row.term]))
    if row.size - _SURE * row.size_error > _LIBERAL * alpha:
        words = f"The {row.method} test of {row.term} rejects a true hypothesis too often, which flatters its power."
        notes.append(Note(Kind.DOUBT, words, about=[row.term]))
    return notes
