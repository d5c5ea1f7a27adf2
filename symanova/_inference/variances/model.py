"""What every model of variance components answers.

A linear form in the components is given by its coefficients, `d`, by term. Any other function of them is a SymPy
expression in the model's `unknowns`.
"""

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
from symanova._notes import Note

if TYPE_CHECKING:
    from symanova._inference.likelihood.parameters import Likelihood

NOT_A_TERM = "|"
"""A random slope, or one of several residual variances, has no term to be its key. It gets (*factors, this, name)."""


class LinearForm(NamedTuple):
    coefficients: dict[Term, sp.Expr]
    constant: float


class Ratio(NamedTuple):
    top: LinearForm
    bottom: LinearForm

    def bounds(self) -> Pair:
        """Components cannot be negative, so it lies between the ratios of its coefficients."""
        top, bottom = self
        pairs = [(top.constant, bottom.constant)]
        for term in {*top.coefficients, *bottom.coefficients}:
            pairs.append((float(top.coefficients.get(term, 0)), float(bottom.coefficients.get(term, 0))))
        if any(below < 0 for _, below in pairs):
            return -np.inf, np.inf
        ratios = []
        for above, below in pairs:
            if below:
                ratios.append(above / below)
            elif above:
                ratios.append(np.copysign(np.inf, above))
        return float(min(ratios)), float(max(ratios))


class MeanSquare(NamedTuple):
    """Both are None in a model that has no mean squares."""

    df: int | None
    value: float | None


class VarianceModel(ABC):
    method: str
    variances: Variances
    table: Expectations | None = None
    """The expected mean squares that the estimates come from, if they do."""
    likelihood: "Likelihood | None" = None
    notes: Sequence[Note] = ()
    unconverged: bool = False
    """Whether some interval has been left out."""

    @abstractmethod
    def estimate(self, d: Mapping[Term, sp.Expr]) -> float:
        """Of a linear form in the components."""

    @abstractmethod
    def test(self, claim: LinearClaim) -> Test: ...

    @abstractmethod
    def limits(self, expression: sp.Expr, level: float) -> Pair:
        """For an expression that is not a square root. It raises ConvergenceError if a search fails."""

    def mean_square(self, term: Term) -> MeanSquare:
        return MeanSquare(None, None)

    def derivation(self) -> Derivation | None:
        """Of what all its tests and intervals rest on."""
        return None

    @cached_property
    def unknowns(self) -> dict[sp.Expr, Term]:
        """The term of each component's symbol."""
        return ComponentReader(self.variances).unknowns

    def unknowns_in(self, expression: sp.Expr) -> dict[sp.Expr, Term]:
        return {symbol: term for symbol, term in self.unknowns.items() if expression.has(symbol)}

    def value(self, expression: sp.Expr, floor: float = -np.inf) -> float | None:
        """At the estimates, each raised to `floor` if it is less. None if that is no finite number."""
        unknowns = self.unknowns_in(expression)
        estimates = {symbol: max(floor, self.estimate({term: 1})) for symbol, term in unknowns.items()}
        value = float(evaluate(expression, estimates))
        return value if np.isfinite(value) else None

    def _as_linear_form(self, expression: sp.Expr) -> LinearForm | None:
        parts = linear_parts(expression, self.unknowns)
        if parts is None:
            return None
        constant = float(parts.pop(sp.S.One, 0))
        return LinearForm({self.unknowns[symbol]: coefficient for symbol, coefficient in parts.items()}, constant)

    def as_ratio(self, expression: sp.Expr) -> Ratio | None:
        """Its numerator and its denominator, if both are linear in the components."""
        numerator, denominator = expression.as_numer_denom()
        top = self._as_linear_form(numerator)
        if top is None:
            return None
        bottom = self._as_linear_form(denominator)
        return None if bottom is None else Ratio(top, bottom)

    def interval(self, expression: sp.Expr, level: float) -> Pair | None:
        """None if the search for a limit did not converge."""
        scale, unscaled = expression.as_coeff_Mul()
        if scale > 0 and _is_square_root(unscaled):
            # A root rises with its square, which may be linear, so it takes the roots of that one's limits.
            of_square = self.interval(unscaled**2, level)
            if of_square is None:
                return None
            low, high = (float(scale) * max(limit, 0) ** 0.5 for limit in of_square)
            return low, high
        try:
            return self.limits(expression, level)
        except ConvergenceError:
            self.unconverged = True
            return None


def _is_square_root(expression: sp.Expr) -> bool:
    """Or a product or quotient of square roots."""
    return all(factor.is_Pow and abs(factor.exp) == sp.S.Half for factor in sp.Mul.make_args(expression))


def evaluate(expression: sp.Expr, values: Mapping[sp.Expr, Floats | float]) -> Floats:
    """With a number, or an array of draws, for each component's symbol."""
    plain = {symbol: sp.Symbol(f"v{place}") for place, symbol in enumerate(values)}
    compiled = Compiled(expression.xreplace(plain), list(plain.values()))
    # NumPy's floats give an infinity on division by 0, where Python's would raise.
    return np.asarray(compiled(*map(np.float64, values.values())), dtype=float)
