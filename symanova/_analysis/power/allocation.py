"""The best whole numbers of units, given what each costs.

Both the power and the cost rise with every size. One size, the first, is solved for, and the others are tried in every
combination that could be afforded. With a budget, the first takes all that each combination leaves. With a target, a
coarse grid gives a plan that reaches it; any better plan costs no more, so that cost then serves as a budget.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np
from numpy.typing import NDArray

from symanova import _limits
from symanova._derivation.algebra.spaces import Floats

Plans = NDArray[np.int64]
"""(sizes, plans)."""

_LARGEST = 10**7
"""Of any one size. No study has more."""
_COARSE = np.unique(np.geomspace(1, 10_000, 28).round().astype(np.int64))
"""Added to each later size's least value, less 1. Steps of 40% are fine enough for a first plan, since the cost is
flat near its least."""
_ROUNDING = 1 + 1e-12
"""A plan that costs just the budget must not be lost to the rounding of a sum."""


@dataclass(frozen=True)
class Allocation:
    """Each function takes plans, and gives a number for each. A plan that has no test has the power NaN."""

    power: Callable[[Plans], Floats]
    cost: Callable[[Plans], Floats]
    least: Sequence[int]

    def within(self, budget: float) -> tuple[int, ...] | None:
        """The most powerful plan, and of equally powerful ones the cheapest."""
        plans = self._affordable(budget)
        powers = np.nan_to_num(self.power(plans), nan=-1.0)
        if not len(powers) or powers.max() < 0:
            return None
        return tuple(plans[:, np.lexsort((self.cost(plans), -powers))[0]].tolist())

    def cheapest(self, target: float) -> tuple[int, ...] | None:
        """The cheapest plan that reaches the target, and of equally cheap ones the most powerful."""
        coarse = self._reaching(self._combinations([least - 1 + _COARSE for least in self.least[1:]]), target)
        if not coarse.size:
            return None
        plans = self._reaching(self._affordable(float(self.cost(coarse).min())), target)
        costs = self.cost(plans)
        tied = plans[:, costs <= costs.min() * _ROUNDING]
        return tuple(tied[:, self.power(tied).argmax()].tolist())

    def _combinations(self, later_sizes: Sequence[NDArray[np.int64]]) -> Plans:
        """With the first size at its largest."""
        fix = "Give a number for one of the sizes."
        _limits.check(prod(map(len, later_sizes)), _limits.ALLOCATIONS, "allocations to compare", fix)
        return np.array(list(product([_LARGEST], *later_sizes)), dtype=np.int64).reshape(-1, len(self.least)).T

    def _first_where(self, plans: Plans, place: int, holds: Callable[[Plans], NDArray[np.bool_]]) -> Plans:
        """The plans with one size cut to the least at which something holds, by halving. It must hold as they are."""
        plans = plans.copy()
        too_small = np.full(plans.shape[1], self.least[place] - 1)
        while (unsettled := plans[place] - too_small > 1).any():
            middle = plans[:, unsettled]
            middle[place] = (middle[place] + too_small[unsettled]) // 2
            is_enough = holds(middle)
            plans[place, unsettled] = np.where(is_enough, middle[place], plans[place, unsettled])
            too_small[unsettled] = np.where(is_enough, too_small[unsettled], middle[place])
        return plans

    def _reaching(self, plans: Plans, target: float) -> Plans:
        """Those that reach the target, each with no more of the first size than it needs."""
        return self._first_where(plans[:, self.power(plans) >= target], 0, lambda tried: self.power(tried) >= target)

    def _most_affordable(self, plans: Plans, place: int, budget: float) -> Plans:
        """With as much of one size as the budget allows. A plan that cannot have even the least is dropped."""
        plans = plans.copy()
        plans[place] = _LARGEST
        plans = self._first_where(plans, place, lambda tried: self.cost(tried) > budget * _ROUNDING)
        plans[place] -= 1
        return plans[:, plans[place] >= self.least[place]]

    def _affordable(self, budget: float) -> Plans:
        """Every combination of the later sizes, each with all of the first that is left for it."""
        plans = np.array(self.least, dtype=np.int64)[:, None]
        for place in range(1, len(self.least)):
            plans = self._most_affordable(plans, place, budget)
            values = plans[place] - self.least[place] + 1
            _limits.check(int(values.sum()), _limits.ALLOCATIONS, "allocations to compare", "Give one of the sizes.")
            plans = np.repeat(plans, values, axis=1)
            plans[place] -= np.arange(values.sum()) - np.repeat(values.cumsum() - values, values)
        return self._most_affordable(plans, 0, budget)
