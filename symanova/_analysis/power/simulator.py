"""Simulate the rates at which the trials of a study reject.

The size of a test is its rate with the effect scaled to 0, and its power the rate at 1. Runs are drawn in blocks, each
from a seed of its own, so the answer does not depend on how the work is shared out.
"""

import sys
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from symanova._analysis.parallel import Workers, in_parallel
from symanova._analysis.power.studies import Trial
from symanova._derivation.algebra.spaces import Floats
from symanova._evaluation.batches import Screen
from symanova._request.request import Request

_BLOCK = 500
"""Runs that are drawn together: enough to vectorize well, and few enough to share out and to show progress."""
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
