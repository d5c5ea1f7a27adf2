"""What every model of variance components answers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import sympy as sp

from symanova._derivation.algebra.expressions import linear_parts
from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.algebra.statements import Derivation
from symanova._derivation.squares.claims import ComponentReader, LinearClaim, Variances
from symanova._derivation.squares.ems import Expectations
from symanova._design.formula import Term
from symanova._errors import ConvergenceError
from symanova._evaluation.compiler import Compiled
from symanova._inference.model import Pair, Test

if TYPE_CHECKING:
    from symanova._inference.likelihood.parameters import Likelihood


class LinearForm(NamedTuple):
    coefficients: dict[Term, sp.Expr]
    constant: float


def range_of_ratio(top: LinearForm, bottom: LinearForm) -> Pair:
    """Components cannot be negative, so a ratio of linear forms lies between the ratios of its coefficients."""
    terms = {*top.coefficients, *bottom.coefficients}
    pairs = [(float(top.coefficients.get(t, 0)), float(bottom.coefficients.get(t, 0))) for t in terms]
    pairs.append((top.constant, bottom.constant))
    if any(below < 0 for _, below in pairs):
        return -np.inf, np.inf
    ratios = [above / below if below else np.copysign(np.inf, above) for above, below in pairs if above or below]
    return float(min(ratios)), float(max(ratios))


class VarianceModel(ABC):
    method: str
    variances: Variances
    table: Expectations | None = None
    """The expected mean squares that the estimates come from, if they do."""
    likelihood: "Likelihood | None" = None
    notes: Sequence[str] = ()
    unconverged: bool = False
    """Whether some interval has been left out."""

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

    def as_ratio(self, expression: sp.Expr) -> tuple[LinearForm, LinearForm] | None:
        """Its numerator and its denominator, if both are linear in the components."""
        forms = []
        for side in expression.as_numer_denom():
            parts = linear_parts(side, self.unknowns)
            if parts is None:
                return None
            constant = float(parts.pop(sp.S.One, 0))
            forms.append(LinearForm({self.unknowns[symbol]: c for symbol, c in parts.items()}, constant))
        return forms[0], forms[1]

    def interval(self, expression: sp.Expr, level: float) -> Pair | None:
        """None if the search for a limit did not converge."""
        scale, rest = expression.as_coeff_Mul()
        if scale > 0 and all(p.is_Pow and abs(p.exp) == sp.S.Half for p in sp.Mul.make_args(rest)):
            squared = self.interval(rest**2, level)
            return squared and (float(scale) * max(squared[0], 0) ** 0.5, float(scale) * max(squared[1], 0) ** 0.5)
        try:
            return self.limits(expression, level)
        except ConvergenceError:
            self.unconverged = True
            return None


def evaluate(expression: sp.Expr, values: Mapping[sp.Expr, Floats | float]) -> Floats:
    names = {symbol: sp.Symbol(f"v{i}") for i, symbol in enumerate(values)}
    return np.asarray(
        Compiled(expression.xreplace(names), list(names.values()))(*map(np.float64, values.values())), dtype=float
    )
