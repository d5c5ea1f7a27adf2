"""What every model of variance components answers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.algebra.statements import Derivation
from symanova._derivation.squares.claims import ComponentReader, LinearClaim, Variances
from symanova._derivation.squares.ems import Expectations
from symanova._design.formula import Term
from symanova._evaluation.compiler import Compiled
from symanova._inference.model import Pair, Test

if TYPE_CHECKING:
    from symanova._inference.likelihood.parameters import Likelihood


class VarianceModel(ABC):
    method: str
    variances: Variances
    table: Expectations | None = None
    """The expected mean squares that the estimates come from, if they do."""
    likelihood: "Likelihood | None" = None
    notes: Sequence[str] = ()

    @abstractmethod
    def estimate(self, d: Mapping[Term, sp.Expr]) -> float:
        """Of a linear form in the components."""

    @abstractmethod
    def test(self, claim: LinearClaim) -> Test: ...

    @abstractmethod
    def limits(self, expression: sp.Expr, level: float) -> Pair:
        """For an expression that is not a root."""

    def square(self, term: Term) -> tuple[int | None, float | None]:
        """A component's df and mean square."""
        return None, None

    def derivation(self) -> Derivation | None:
        """Of what all its tests and intervals rest on."""
        return None

    @cached_property
    def unknowns(self) -> dict[sp.Expr, Term]:
        return ComponentReader(self.variances).unknowns

    def value(self, expression: sp.Expr, floor: float = -np.inf) -> float | None:
        known = {s: max(floor, self.estimate({t: 1})) for s, t in self.unknowns.items() if expression.has(s)}
        return value if np.isfinite(value := float(evaluate(expression, known))) else None

    def interval(self, expression: sp.Expr, level: float) -> Pair:
        scale, rest = expression.as_coeff_Mul()
        if scale > 0 and all(p.is_Pow and abs(p.exp) == sp.S.Half for p in sp.Mul.make_args(rest)):
            low, high = self.interval(rest**2, level)
            return float(scale) * max(low, 0) ** 0.5, float(scale) * max(high, 0) ** 0.5
        return self.limits(expression, level)


def evaluate(expression: sp.Expr, values: Mapping[sp.Expr, Floats | float]) -> Floats:
    names = {symbol: sp.Symbol(f"v{i}") for i, symbol in enumerate(values)}
    return np.asarray(
        Compiled(expression.xreplace(names), list(names.values()))(*map(np.float64, values.values())), dtype=float
    )
