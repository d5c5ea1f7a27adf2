"""Simulate the rates at which the trials of a study reject, and search for a sample size.

The size of a test is its rate with the effect scaled to 0, and its power the rate at 1. Runs are drawn in blocks, each
from a seed of its own, so the answer does not depend on how the work is shared out.

The search multiplies the study's size until the target is reached, and then halves the bracket. It stops when the
bracket is within one unit or 1% of the size, which is finer than the simulation can tell apart. Every size is
simulated from the same seeds.
"""

import sys
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from symanova._analysis.parallel import Workers, in_parallel
from symanova._analysis.power.result import Power, PowerRow
from symanova._analysis.power.studies import Planner, Study, Trial
from symanova._derivation.algebra.spaces import Floats
from symanova._errors import SymanovaError
from symanova._evaluation.batches import Screen
from symanova._notes import Kind, Note
from symanova._request.request import Request
from symanova._text import counted

_BLOCK = 500
"""Runs that are drawn together: enough to vectorize well, and few enough to share out and to show progress."""
_CURVE = (0.0, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0)
"""The multiples of the effect on a power curve, unless the user gives others."""
_GROWTH = 3
"""The search's factor. A larger one overshoots into studies that are slow to simulate."""
_PRECISION = 100
"""The search ends when its bracket is one part in this many of the size."""
_HOPELESS = 100
"""A test whose power is just its size is given up at this many times the planned study."""
_LIBERAL = 1.2
_SURE = 3
"""A test is called liberal if its size is above the first times alpha, by more than the second in standard errors."""
_BAR_WIDTH = 30


class _Block(NamedTuple):
    pvalues: Floats
    """By trial, effect and run."""
    has_drawn_points: bool


def _block(
    trials: Sequence[Trial], effects: Sequence[float], seed: tuple[int, int], runs: int, screen: Screen
) -> _Block:
    """For trials that share a model. It may run in another process, so it hands back what its screen did."""
    rng = np.random.default_rng(seed)
    replicates = trials[0].model.simulate(rng, runs)
    pvalues = [
        [replicates.pvalues(trial.null, effect, screen, deepcopy(rng)) for effect in effects] for trial in trials
    ]
    return _Block(np.array(pvalues), screen.has_drawn_points)


def _show_bar(done: int, total: int) -> None:
    filled = _BAR_WIDTH * done // total
    bar = f"\rSimulating [{'#' * filled}{'.' * (_BAR_WIDTH - filled)}] {done / total:.0%}"
    erase = "\r\033[K"
    print(bar, end=erase if done == total else "", file=sys.stderr, flush=True)


@dataclass(frozen=True)
class Simulator:
    runs: int
    seed: int
    screen: Screen
    workers: Workers
    shows_progress: bool

    @classmethod
    def of(cls, request: Request) -> "Simulator":
        on_a_terminal = sys.stderr is not None and sys.stderr.isatty()
        return cls(
            runs=request.runs,
            seed=request.rng,
            screen=Screen(request.alpha, request.peek("tol")),
            workers=request.workers,
            shows_progress=on_a_terminal if request.progress is None else request.progress,
        )

    def pvalues(self, trials: Sequence[Trial], effects: Sequence[float]) -> Floats:
        """For each trial, effect and run. Trials of one model share its draws."""
        places = []
        calls = []
        for model in dict.fromkeys(trial.model for trial in trials):
            sharing = [k for k, trial in enumerate(trials) if trial.model is model]
            for number, start in enumerate(range(0, self.runs, _BLOCK)):
                runs = min(_BLOCK, self.runs - start)
                places.append((sharing, slice(start, start + runs)))
                calls.append(([trials[k] for k in sharing], effects, (self.seed, number), runs, self.screen))

        pvalues = np.empty((len(trials), len(effects), self.runs))
        for done, block in enumerate(in_parallel(_block, calls, self.workers)):
            sharing, span = places[done]
            pvalues[sharing, :, span] = block.pvalues
            if block.has_drawn_points:
                self.screen.has_drawn_points = True
            if self.shows_progress:
                _show_bar(done + 1, len(calls))
        return pvalues

    def rate(self, pvalues: Floats) -> float:
        return float(np.mean(pvalues <= self.screen.alpha))

    def error(self, rate: float) -> float:
        """The standard error of a rate. That of 0 or 1 is taken as that of one run in all."""
        return float(np.sqrt(max(rate * (1 - rate), 1 / self.runs) / self.runs))

    def smallest_study(self, planner: Planner, trial: Trial, size: float, power: float, target: float) -> Study | None:
        """In which the trial reaches the target. `size` and `power` are its rates in the study as planned."""
        too_small = planner.least - 1
        enough = planner.size
        reached = power >= target
        while not reached:
            has_no_effect = size == power and enough > _HOPELESS * planner.size
            if enough >= planner.largest or has_no_effect:
                return None
            too_small = enough
            enough = min(_GROWTH * enough, planner.largest)
            reached = self._reaches(planner, enough, trial, target)
        while enough - too_small > max(1, enough // _PRECISION):
            middle = (too_small + enough) // 2
            if self._reaches(planner, middle, trial, target):
                enough = middle
            else:
                too_small = middle
        return planner.build(enough)

    def _reaches(self, planner: Planner, size: int, wanted: Trial, target: float) -> bool:
        try:
            trials = planner.build(size).trials
            same = [trial for trial in trials if (trial.term, trial.method) == (wanted.term, wanted.method)]
            return bool(same) and self.rate(self.pvalues(same[:1], [1.0])) >= target
        except SymanovaError:
            if size >= planner.size:
                raise
            return False  # So small a study cannot be analysed at all.


def simulate(planner: Planner, request: Request) -> Power:
    simulator = Simulator.of(request)
    target = request.target
    multiples = _CURVE if request.curve is True else request.curve or ()
    effects = sorted({0.0, 1.0, *multiples})
    trials = planner.build(planner.size).trials
    if not trials:
        raise SymanovaError("There is no hypothesis to simulate. Add a factor, a second group or a slope.")

    rows = []
    notes = list(planner.notes)
    for trial, pvalues in zip(trials, simulator.pvalues(trials, effects), strict=True):
        rates = dict(zip(effects, map(simulator.rate, pvalues), strict=True))
        size = rates[0.0]
        power = rates[1.0]
        needed = None if target is None else simulator.smallest_study(planner, trial, size, power, target)
        row = PowerRow(
            term=trial.term,
            method=trial.method,
            size=size,
            size_error=simulator.error(size),
            power=power,
            power_error=simulator.error(power),
            sample_size=needed.total if needed else None,
            sample_plan=needed.description if needed else None,
            curve=tuple(rates.items()),
            pvalues=pvalues[effects.index(1.0)].copy(),
        )
        rows.append(row)
        notes += _notes(row, request, failed=int(np.isnan(pvalues[0]).sum()))
    if simulator.screen.has_drawn_points:
        request.mark_used("tol")
    return Power(
        formula=request.formula,
        alpha=request.alpha,
        runs=request.runs,
        target=target,
        rows=tuple(rows),
        notes=tuple(dict.fromkeys(notes)),
    )


def _notes(row: PowerRow, request: Request, failed: int) -> list[Note]:
    notes = []
    if request.target is not None and row.sample_size is None:
        words = f"No sample size that was tried gives {row.term} the target power: its effect is too small."
        notes.append(Note(Kind.ACCURACY, words, about=[row.term]))
    if failed:
        runs = counted(failed, "run")
        words = f"The {row.method} fit gave no test of {row.term} in {runs}, which count as not rejecting."
        notes.append(Note(Kind.NO_TEST, words, about=[row.term]))
    if row.size - _SURE * row.size_error > _LIBERAL * request.alpha:
        words = f"The {row.method} test of {row.term} rejects a true hypothesis too often, which flatters its power."
        notes.append(Note(Kind.DOUBT, words, about=[row.term]))
    return notes
