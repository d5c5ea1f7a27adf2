"""Intervals and tests for variance components, from the profile of the restricted likelihood."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp
from scipy import special

from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.algebra.statements import Derivation
from symanova._derivation.squares.claims import LinearClaim, NamedVariances
from symanova._derivation.statistics.likelihood import ratio_steps
from symanova._design.formula import Term
from symanova._design.structure import Structure
from symanova._errors import SymanovaError
from symanova._evaluation.compiler import Compiled
from symanova._evaluation.integral import Estimate
from symanova._inference.likelihood.optimizer import FitError
from symanova._inference.likelihood.parameters import Likelihood, boundary_findings, to_user_units
from symanova._inference.likelihood.profiles import Quantity, Smooth, highest_peak, profile_at, profile_limit
from symanova._inference.model import Pair, Test
from symanova._inference.variances.model import VarianceModel, range_of_ratio
from symanova._text import quoted

_FINE_FALL = 1e-7
"""The tolerance of a test's log-likelihood ratio."""
_SMOOTHING = 1e-10
"""This part of the smallest variance is added to each in a nonlinear expression, so that a root is smooth at 0."""


class Profile(VarianceModel):
    method = "reml"
    likelihood: Likelihood

    def __init__(self, likelihood: Likelihood, structure: Structure) -> None:
        self.likelihood, self.best = likelihood, likelihood.optimum.state
        names, self.places = dict[Term, str](), dict[Term, int]()
        for place, found in enumerate(likelihood.parameters):
            key = (
                found.factors
                if (found.name == found.term and found.factors) or found.name == "Residual"
                else (*found.factors, "|", found.name)
            )
            if found.kind == "variance":
                names[key], self.places[key] = found.name, place
        self.variances, self.units = NamedVariances(structure, names), to_user_units(likelihood.assembly)
        self.notes = [f"{what}." for what in boundary_findings(likelihood.optimum)]

    def estimate(self, d: Mapping[Term, sp.Expr]) -> float:
        return sum(float(c) * self.likelihood.parameters[self.places[term]].estimate for term, c in d.items())

    def derivation(self) -> Derivation:
        return self.likelihood.derivation()

    def _linear(self, d: Mapping[Term, sp.Expr], constant: float) -> Smooth:
        """A linear form in the components, as a function of the fitted parameters."""
        size = len(self.units)
        gradient = sum((float(c) * self.units[self.places[term]] for term, c in d.items()), np.zeros(size))
        return lambda theta: (float(gradient @ theta) + constant, gradient, np.zeros((size, size)))

    def _nonlinear(self, expression: sp.Expr) -> Smooth:
        used = [symbol for symbol in self.unknowns if expression.has(symbol)]
        plain = sp.symbols(f"v:{len(used)}")
        value = expression.xreplace(dict(zip(used, plain, strict=True)))
        parts = sp.Tuple(value, *map(value.diff, plain), *(value.diff(a, b) for a in plain for b in plain))
        compiled = Compiled(parts, plain)
        units = self.units[[self.places[self.unknowns[symbol]] for symbol in used]]
        shift = _SMOOTHING * min(filter(None, (self.estimate({term: 1}) for term in self.places)))

        def function(theta: Floats) -> tuple[float, Floats, Floats]:
            found = np.array(compiled(*(np.maximum(units @ theta, 0) + shift)), dtype=float)
            gradient = found[1 : 1 + len(used)]
            hessian = found[1 + len(used) :].reshape(len(used), -1)
            return found[0], gradient @ units, units.T @ hessian @ units

        return function

    def _quantity(self, expression: sp.Expr) -> Quantity:
        if ratio := self.as_ratio(expression):
            top, bottom = ratio
            return Quantity(self._linear(*top), self._linear(*bottom), *range_of_ratio(top, bottom))
        positive = expression.xreplace({symbol: sp.Dummy(positive=True) for symbol in self.unknowns}).is_nonnegative
        return Quantity(self._nonlinear(expression), self._linear({}, 1.0), 0.0 if positive else -np.inf, np.inf)

    def _limits_of_undefined(self, expression: sp.Expr, quantity: Quantity, level: float) -> Pair:
        """For an expression that divides by a variance estimated as 0."""
        if quantity.least >= 0 and self.value(1 / expression) == 0:
            return 1 / self.limits(1 / expression, level)[1], np.inf
        return quantity.least, quantity.most

    def limits(self, expression: sp.Expr, level: float) -> Pair:
        quantity = self._quantity(expression)
        estimate = self.value(expression)
        if estimate is None:
            return self._limits_of_undefined(expression, quantity, level)
        quantile = float(special.ndtri((1 + level) / 2))
        low, high = (profile_limit(self.best, quantity, estimate, quantile, side) for side in (-1, 1))
        return low, high

    def test(self, claim: LinearClaim) -> Test:
        """By the signed root of the likelihood ratio, which at a variance of 0 is the usual half-and-half mixture."""
        constant = float(claim.constant)
        for block in self.best.problem.blocks:
            if (
                block.pattern.kind == "unstructured"
                and not constant
                and [self.places[t] in block.at for t in claim.d] == [True]
            ):
                raise SymanovaError(
                    f"If that variance of {block.name} is 0 its covariances are too, and this test does not "
                    f"allow for them. "
                    "Write the slopes as (x||g) to test it."
                )
        gap = self._linear(claim.d, -constant)
        try:
            point = highest_peak(self.best, gap, profile_at(self.best, gap, self.best, _FINE_FALL), _FINE_FALL)
        except FitError:
            raise SymanovaError(
                f"The model cannot be fitted where {quoted(claim.text)} just holds. Check its constants and signs."
            ) from None
        root = float(np.sign(self.estimate(claim.d) - constant)) * point.root
        chance = {"<=": special.ndtr(-root), ">=": special.ndtr(root), "=": 2 * special.ndtr(-abs(root))}
        derive = partial(self._ratio_derivation, claim)
        return Test(claim.null(), "reml", root**2, Estimate.exact(chance[claim.relation]), derive)

    def _ratio_derivation(self, claim: LinearClaim) -> Derivation:
        basis = self.derivation()
        return replace(
            basis, title=f"Likelihood ratio test of {claim.text}", steps=(*basis.steps, *ratio_steps(claim.relation))
        )
