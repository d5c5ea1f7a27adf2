"""P-values for many simulated data sets at once, accurate only where the decision needs it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symanova._evaluation.engine import Accuracy, fixed_rule, sobol_rule
from symanova._evaluation.integral import Integral
from symanova._evaluation.tables import Floats

_STAGES = ((128, np.inf), (512, 4.0), (4096, 1.35))
"""Points, for the data sets whose p-value is so far within this factor of alpha."""
_BLOCK = 2**17


@dataclass(frozen=True)
class Screen:
    alpha: float
    tol: float | None = None
    """A rough standard error for every p-value, not only for those near alpha."""

    def pvalues(
        self,
        integral: Callable[[NDArray[np.intp]], Integral],
        runs: int,
        rng: np.random.Generator,
        then: Callable[[Floats], Floats] = np.asarray,
    ) -> Floats:
        """`integral(chosen)` has an integrand with a row for each chosen data set. `then` turns means into p-values."""
        law, found = integral(np.arange(1)), np.full(runs, self.alpha)
        boost = 2 ** int(np.clip(np.log2(0.05 / self.alpha), 0, 5))
        least = 2 ** int(np.clip(np.log2(2 / self.tol), 0, 16)) if self.tol else 0
        for points, factor in _STAGES if law.freedom else _STAGES[:1]:
            near = np.flatnonzero((found <= self.alpha * factor) & (found >= self.alpha / factor))
            size = max(points * boost, least) if law.freedom else 1
            step = max(1, int(_BLOCK / size / (law.dimensions + law.cost / 4 + 1)))
            rules = {}
            for start in range(0, len(near), step):
                chosen = near[start : start + step]
                batch = integral(chosen)
                key = tuple(batch.df)
                if key not in rules:
                    rules[key] = sobol_rule(batch, rng, size) if law.freedom else fixed_rule(batch, Accuracy())
                rule = rules[key]
                found[chosen] = then(np.reshape(batch.integrand(rule.u, rule.z), (len(chosen), -1)) @ rule.weights)
        return found
