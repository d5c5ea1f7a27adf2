"""Run the trials of a study in blocks, and search for a sample size."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from symanova import _options as options
from symanova._analysis.power.scenarios import Trial
from symanova._analysis.power.studies import Planner
from symanova._analysis.results import frame_of
from symanova._derivation.algebra.spaces import Floats
from symanova._display import Plottable
from symanova._errors import SymanovaError
from symanova._evaluation.batches import Screen
from symanova._inference.parallel import Workers, in_parallel

_BLOCK = 500

_LARGEST = 100_000

_CURVE = (0.0, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0)

Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class PowerRow:
    """One test of one hypothesis. The errors are standard errors of the simulation."""

    term: str
    method: str
    size: float
    size_error: float
    power: float
    power_error: float
    sample_size: int | None
    """The total that reaches the target, if one was set and can be reached."""
    sample_plan: str | None
    curve: tuple[tuple[float, float], ...]
    """The rate of rejection at each multiple of the effect."""
    pvalues: Floats = field(repr=False, compare=False)
    """Those of the runs at the given parameters. Rows share their data run by run."""


@dataclass(frozen=True, repr=False)
class Power(Plottable):
    formula: str
    alpha: float
    runs: int
    target: float | None
    rows: tuple[PowerRow, ...]
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<Power {self.formula!r}>"

    def to_frame(self) -> Any:
        return frame_of(self.rows).set_index(["term", "method"])


def _block(trial: Trial, seed: int, number: int, runs: int, effect: float, screen: Screen) -> Floats:
    # A block's numbers depend on its place alone, so the answer does not depend on who computes it.
    return trial.pvalues(np.random.default_rng([seed, number]), runs, effect, screen)


@dataclass(frozen=True)
class Simulator:
    runs: int
    seed: int
    screen: Screen
    workers: Workers
    progress: Progress | None

    def pvalues(self, jobs: Sequence[tuple[Trial, float]]) -> Floats:
        blocks = list(enumerate(min(_BLOCK, self.runs - start) for start in range(0, self.runs, _BLOCK)))
        tasks = [(trial, self.seed, *block, effect, self.screen) for trial, effect in jobs for block in blocks]
        found = []
        for values in in_parallel(_block, tasks, self.workers):
            found.append(values)
            if self.progress:
                self.progress(len(found), len(tasks))
        return np.concatenate(found).reshape(len(jobs), self.runs)

    def rate(self, pvalues: Floats) -> float:
        return float(np.mean(pvalues <= self.screen.alpha))

    def search(
        self, planner: Planner, place: int, rates: tuple[float, float], target: float
    ) -> tuple[int | None, str | None]:
        """The smallest size at which trial `place` reaches the target, by growing and then by halving."""

        def reaches(size: int) -> bool:
            return self.rate(self.pvalues([(planner.build(size).trials[place], 1.0)])[0]) >= target

        low, high = planner.least - 1, planner.size
        enough = rates[1] >= target
        while not enough:
            if high >= _LARGEST or rates[0] == rates[1] and high > 100 * planner.size:  # noqa: RUF021
                return None, None
            low, high = high, min(3 * high, _LARGEST)
            enough = reaches(high)
        while high - low > max(1, high // 100):
            middle = (low + high) // 2
            low, high = (low, middle) if reaches(middle) else (middle, high)
        study = planner.build(high)
        return study.total, study.description


def simulate(formula: str, planner: Planner, simulator: Simulator, curve: Any, target: float | None) -> Power:
    multiples = (
        _CURVE if curve is True else [options.number("curve", value) for value in options.several(curve or None)]
    )
    effects, trials = sorted({0.0, 1.0, *multiples}), planner.build(planner.size).trials
    if not trials:
        raise SymanovaError("There is no hypothesis to simulate. Add a factor, a second group or a slope.")
    rows, notes = [], list(planner.notes)
    pvalues = simulator.pvalues([(trial, effect) for trial in trials for effect in effects]).reshape(
        len(trials), len(effects), -1
    )
    for place, (trial, own) in enumerate(zip(trials, pvalues, strict=True)):
        rates = dict(zip(effects, map(simulator.rate, own), strict=True))
        size, found = rates[0.0], rates[1.0]
        errors = [float(np.sqrt(max(rate * (1 - rate), 1 / simulator.runs) / simulator.runs)) for rate in (size, found)]
        needed = (None, None) if target is None else simulator.search(planner, place, (size, found), target)
        if target is not None and needed[0] is None:
            notes.append(f"No sample size that was tried gives {trial.term} the target power: its effect is too small.")
        if size - 3 * errors[0] > 1.2 * simulator.screen.alpha:
            notes.append(
                f"The {trial.method} test of {trial.term} rejects a true hypothesis too often, "
                "which flatters its power."
            )
        rows.append(
            PowerRow(
                trial.term,
                trial.method,
                size,
                errors[0],
                found,
                errors[1],
                *needed,
                tuple(rates.items()),
                own[effects.index(1.0)].copy(),
            )
        )
    return Power(formula, simulator.screen.alpha, simulator.runs, target, tuple(rows), tuple(dict.fromkeys(notes)))
