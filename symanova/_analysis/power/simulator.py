"""Run the trials of a study in blocks, and search for a sample size."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from symanova import _options as options
from symanova._analysis.parallel import Workers, in_parallel
from symanova._analysis.power.result import Power, PowerRow
from symanova._analysis.power.studies import Planner, Trial
from symanova._derivation.algebra.spaces import Floats
from symanova._errors import SymanovaError
from symanova._evaluation.batches import Screen
from symanova._text import counted

_BLOCK = 500


_CURVE = (0.0, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0)

Progress = Callable[[int, int], None]


def _block(
    trials: Sequence[Trial], effects: Sequence[float], seed: tuple[int, int], runs: int, screen: Screen
) -> Floats:
    # A block's numbers depend on its place alone, so the answer does not depend on who computes it.
    rng = np.random.default_rng(seed)
    draws = trials[0].model.simulate(rng, runs)
    return np.array(
        [[draws.pvalues(trial.null, effect, screen, deepcopy(rng)) for effect in effects] for trial in trials]
    )


@dataclass(frozen=True)
class Simulator:
    runs: int
    seed: int
    screen: Screen
    workers: Workers
    progress: Progress | None

    def pvalues(self, trials: Sequence[Trial], effects: Sequence[float]) -> Floats:
        """For each trial, effect and run. Trials of one model share its draws."""
        groups = [
            [i for i, t in enumerate(trials) if t.model is model] for model in dict.fromkeys(t.model for t in trials)
        ]
        jobs = [(group, start) for group in groups for start in range(0, self.runs, _BLOCK)]
        blocks = {at: ((self.seed, at // _BLOCK), min(_BLOCK, self.runs - at)) for _, at in jobs}
        tasks = [([trials[i] for i in group], effects, *blocks[start], self.screen) for group, start in jobs]
        found = np.empty((len(trials), len(effects), self.runs))
        for done, ((group, start), values) in enumerate(
            zip(jobs, in_parallel(_block, tasks, self.workers), strict=True)
        ):
            found[group, :, start : start + _BLOCK] = values
            if self.progress:
                self.progress(done + 1, len(tasks))
        return found

    def rate(self, pvalues: Floats) -> float:
        return float(np.mean(pvalues <= self.screen.alpha))

    def search(
        self, planner: Planner, wanted: Trial, rates: tuple[float, float], target: float
    ) -> tuple[int | None, str | None]:
        """The smallest size at which a trial reaches the target, by growing and then by halving."""

        def reaches(size: int) -> bool:
            try:
                trials = [trial for trial in planner.build(size).trials if trial[:2] == wanted[:2]]
                return bool(trials) and self.rate(self.pvalues(trials[:1], [1.0])) >= target
            except SymanovaError:
                if size >= planner.size:
                    raise
                return False  # So small a study cannot be analysed at all.

        low, high = planner.least - 1, planner.size
        enough = rates[1] >= target
        while not enough:
            if high >= planner.largest or rates[0] == rates[1] and high > 100 * planner.size:  # noqa: RUF021
                return None, None
            low, high = high, min(3 * high, planner.largest)
            enough = reaches(high)
        while high - low > max(1, high // 100):
            middle = (low + high) // 2
            low, high = (low, middle) if reaches(middle) else (middle, high)
        study = planner.build(high)
        return study.total, study.description


def simulate(formula: str, planner: Planner, simulator: Simulator, curve: object, target: float | None) -> Power:
    multiples = (
        _CURVE if curve is True else [options.number("curve", value) for value in options.several(curve or None)]
    )
    effects, trials = sorted({0.0, 1.0, *multiples}), planner.build(planner.size).trials
    if not trials:
        raise SymanovaError("There is no hypothesis to simulate. Add a factor, a second group or a slope.")
    rows, notes = [], list(planner.notes)
    pvalues = simulator.pvalues(trials, effects)
    for trial, own in zip(trials, pvalues, strict=True):
        rates = dict(zip(effects, map(simulator.rate, own), strict=True))
        size, found = rates[0.0], rates[1.0]
        errors = [float(np.sqrt(max(rate * (1 - rate), 1 / simulator.runs) / simulator.runs)) for rate in (size, found)]
        needed = (None, None) if target is None else simulator.search(planner, trial, (size, found), target)
        if target is not None and needed[0] is None:
            notes.append(f"No sample size that was tried gives {trial.term} the target power: its effect is too small.")
        if failed := np.isnan(own[0]).sum():
            notes.append(
                f"The {trial.method} fit gave no test of {trial.term} in {counted(failed, 'run')}, which count as not "
                "rejecting."
            )
        if size - 3 * errors[0] > 1.2 * simulator.screen.alpha:
            notes.append(
                f"The {trial.method} test of {trial.term} rejects a true hypothesis too often, "
                "which flatters its power."
            )
        numbers, at_one = (size, errors[0], found, errors[1]), own[effects.index(1.0)].copy()
        rows.append(PowerRow(trial.term, trial.method, *numbers, *needed, tuple(rates.items()), at_one))
    return Power(formula, simulator.screen.alpha, simulator.runs, target, tuple(rows), tuple(dict.fromkeys(notes)))
