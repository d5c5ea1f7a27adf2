"""Search for the smallest study that reaches a target power.

The search multiplies the study's size until the target is reached, and then halves the bracket. Where the power is
exact it goes on to the last unit. Otherwise it stops within 1% of the size, which is finer than the simulation can tell
apart, and every size is simulated from the same seeds.
"""

from dataclasses import dataclass

from symanova._analysis.power.exact import exact_power
from symanova._analysis.power.simulator import Simulator
from symanova._analysis.power.studies import Planner, Study, Trial
from symanova._errors import SymanovaError

_GROWTH = 3
"""The search's factor. A larger one overshoots into studies that are slow to simulate."""
_PRECISION = 100
"""A simulated search ends when its bracket is one part in this many of the size."""
_HOPELESS = 100
"""A test whose power is just its size is given up at this many times the planned study."""
_MOST_TOO_SMALL = 8
"""Sizes that are tried in turn for the first that can be analysed. The second or third nearly always can."""


def first_study(planner: Planner, *, may_grow: bool) -> tuple[int, Study]:
    """The study as planned, with its size. If it has no test and `may_grow`, the smallest that has one."""
    sizes = range(planner.size, planner.size + _MOST_TOO_SMALL)
    for size in sizes if may_grow else ():
        try:
            study = planner.build(size)
        except SymanovaError:
            continue  # If none will do, the first one's refusal is given below.
        if study.trials:
            return size, study
    return planner.size, planner.build(planner.size)


def same_trial(study: Study, wanted: Trial) -> Trial | None:
    return next((trial for trial in study.trials if (trial.term, trial.method) == (wanted.term, wanted.method)), None)


@dataclass(frozen=True)
class Search:
    simulator: Simulator
    planner: Planner
    trial: Trial
    """As it is in the study of the planner's size."""
    target: float

    def smallest_study(self, power: float, *, has_no_effect: bool) -> Study | None:
        """`power` is that of the study as planned."""
        planner = self.planner
        is_exact = self.trial.model.exact_f(self.trial.null) is not None
        too_small = planner.least - 1
        enough = planner.size
        reached = power >= self.target
        while not reached:
            if enough >= planner.largest or (has_no_effect and enough > _HOPELESS * planner.size):
                return None
            too_small = enough
            enough = min(_GROWTH * enough, planner.largest)
            reached = self._reaches(enough)
        while enough - too_small > (1 if is_exact else max(1, enough // _PRECISION)):
            middle = (too_small + enough) // 2
            if self._reaches(middle):
                enough = middle
            else:
                too_small = middle
        return planner.build(enough)

    def _reaches(self, size: int) -> bool:
        simulator = self.simulator
        try:
            trial = same_trial(self.planner.build(size), self.trial)
            if trial is None:
                return False
            if exact := trial.model.exact_f(trial.null):
                return exact_power(exact, simulator.screen.alpha) >= self.target
            return simulator.rate(simulator.pvalues([trial], [1.0])) >= self.target
        except SymanovaError:
            if size >= self.planner.size:
                raise
            return False  # So small a study cannot be analysed at all.
