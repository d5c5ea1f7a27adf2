"""Intervals and tests for variance components, from the profile of the restricted likelihood.

The problem. A user's expression is in the components, in the response's units. The likelihood is a function of the
fitted parameters, which are scaled, and include covariances.

The method. The expression is made a smooth function of the fitted parameters, with its gradient and Hessian. The
profile at a value is the highest likelihood among the parameters that give the expression that value. The root of twice
its fall from the maximum, with the sign of the departure, is taken as standard normal. That gives a test its p-value,
and an interval is the values that are not rejected.

The searches, and their stopping rules, are in likelihood/profiles.py.
"""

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
from symanova._inference.likelihood.parameters import Likelihood, boundary_notes, to_user_units
from symanova._inference.likelihood.profiles import Quantity, Smooth, highest_peak, profile_at, profile_limit
from symanova._inference.model import Pair, Test
from symanova._inference.records import VarianceParameter
from symanova._inference.variances.model import NOT_A_TERM, VarianceModel
from symanova._text import quoted

_FINE_FALL = 1e-7
"""The tolerance of a test's log-likelihood ratio. It is finer than a limit's, since the ratio itself is reported."""
_SMOOTHING = 1e-10
"""This part of the smallest variance is added to each in a nonlinear expression, so that a root is smooth at 0."""


def _key(variance: VarianceParameter) -> Term:
    """A random intercept goes by its term, and the one residual variance by the empty term."""
    is_intercept = variance.name == variance.term and bool(variance.factors)
    if is_intercept or variance.name == "Residual":
        return variance.factors
    return (*variance.factors, NOT_A_TERM, variance.name)


def _normal_pvalue(signed_root: float, relation: str) -> float:
    if relation == "<=":
        return special.ndtr(-signed_root)
    if relation == ">=":
        return special.ndtr(signed_root)
    return 2 * special.ndtr(-abs(signed_root))


class Profile(VarianceModel):
    method = "reml"
    likelihood: Likelihood

    def __init__(self, likelihood: Likelihood, structure: Structure) -> None:
        self.likelihood = likelihood
        self._best = likelihood.optimum.state
        self._to_user_units = to_user_units(likelihood.assembly)
        # Of each component among the parameters.
        self._places: dict[Term, int] = {}
        names = {}
        for place, parameter in enumerate(likelihood.parameters):
            if parameter.kind == "variance":
                key = _key(parameter)
                self._places[key] = place
                names[key] = parameter.name
        self.variances = NamedVariances(structure, names)
        self.notes = boundary_notes(likelihood.optimum)

    def estimate(self, d: Mapping[Term, sp.Expr]) -> float:
        parameters = self.likelihood.parameters
        return sum(float(coefficient) * parameters[self._places[term]].estimate for term, coefficient in d.items())

    def derivation(self) -> Derivation:
        return self.likelihood.derivation()

    def _linear(self, d: Mapping[Term, sp.Expr], constant: float) -> Smooth:
        """A linear form in the components, as a function of the fitted parameters."""
        size = len(self._to_user_units)
        gradient = np.zeros(size)
        for term, coefficient in d.items():
            gradient += float(coefficient) * self._to_user_units[self._places[term]]

        def function(theta: Floats) -> tuple[float, Floats, Floats]:
            return float(gradient @ theta) + constant, gradient, np.zeros((size, size))

        return function

    def _nonlinear(self, expression: sp.Expr) -> Smooth:
        """Any expression in the components, as a function of the fitted parameters."""
        unknowns = self.unknowns_in(expression)
        size = len(unknowns)
        symbols = sp.symbols(f"v:{size}")
        plain = expression.xreplace(dict(zip(unknowns, symbols, strict=True)))
        first_derivatives = [plain.diff(a) for a in symbols]
        second_derivatives = [plain.diff(a, b) for a in symbols for b in symbols]
        compiled = Compiled(sp.Tuple(plain, *first_derivatives, *second_derivatives), symbols)

        to_components = self._to_user_units[[self._places[term] for term in unknowns.values()]]
        estimates = [self.estimate({term: 1}) for term in self._places]
        shift = _SMOOTHING * min(estimate for estimate in estimates if estimate)

        def function(theta: Floats) -> tuple[float, Floats, Floats]:
            components = np.maximum(to_components @ theta, 0) + shift
            outputs = np.array(compiled(*components), dtype=float)
            value = outputs[0]
            gradient = outputs[1 : 1 + size]
            hessian = outputs[1 + size :].reshape(size, size)
            return value, gradient @ to_components, to_components.T @ hessian @ to_components

        return function

    def _quantity(self, expression: sp.Expr) -> Quantity:
        if ratio := self.as_ratio(expression):
            least, most = ratio.bounds()
            return Quantity(self._linear(*ratio.top), self._linear(*ratio.bottom), least, most)
        in_positives = expression.xreplace({symbol: sp.Dummy(positive=True) for symbol in self.unknowns})
        least = 0.0 if in_positives.is_nonnegative else -np.inf
        one = self._linear({}, 1.0)
        return Quantity(self._nonlinear(expression), one, least, np.inf)

    def _limits_of_undefined(self, expression: sp.Expr, quantity: Quantity, level: float) -> Pair:
        """For an expression that divides by a variance estimated as 0."""
        if quantity.least >= 0 and self.value(1 / expression) == 0:
            _, reciprocal_high = self.limits(1 / expression, level)
            return 1 / reciprocal_high, np.inf
        return quantity.least, quantity.most

    def limits(self, expression: sp.Expr, level: float) -> Pair:
        quantity = self._quantity(expression)
        estimate = self.value(expression)
        if estimate is None:
            return self._limits_of_undefined(expression, quantity, level)
        quantile = float(special.ndtri((1 + level) / 2))
        low = profile_limit(self._best, quantity, estimate, quantile, side=-1)
        high = profile_limit(self._best, quantity, estimate, quantile, side=1)
        return low, high

    def _refuse_zero_with_covariances(self, claim: LinearClaim) -> None:
        """That hypothesis removes several parameters at once, so its ratio does not have the distribution used here."""
        if len(claim.d) != 1 or float(claim.constant):
            return
        (term,) = claim.d
        for block in self._best.problem.blocks:
            if block.pattern.kind == "unstructured" and self._places[term] in block.at:
                raise SymanovaError(
                    f"If that variance of {block.name} is 0 its covariances are too, and this test does not allow for "
                    "them. Write the slopes as (x||g) to test it."
                )

    def test(self, claim: LinearClaim) -> Test:
        """By the signed root of the likelihood ratio, which at a variance of 0 is the usual half-and-half mixture."""
        self._refuse_zero_with_covariances(claim)
        constant = float(claim.constant)
        gap = self._linear(claim.d, -constant)
        try:
            nearest = profile_at(self._best, gap, start=self._best, tolerance=_FINE_FALL)
            highest = highest_peak(self._best, gap, nearest, tolerance=_FINE_FALL)
        except FitError:
            raise SymanovaError(
                f"The model cannot be fitted where {quoted(claim.text)} just holds. Check its constants and signs."
            ) from None
        signed_root = float(np.sign(self.estimate(claim.d) - constant)) * highest.root
        return Test(
            claim.null(),
            "reml",
            statistic=signed_root**2,
            pvalue=Estimate.exact(_normal_pvalue(signed_root, claim.relation)),
            derive=partial(self._ratio_derivation, claim),
        )

    def _ratio_derivation(self, claim: LinearClaim) -> Derivation:
        of_fit = self.derivation()
        steps = (*of_fit.steps, *ratio_steps(claim.relation))
        return replace(of_fit, title=f"Likelihood ratio test of {claim.text}", steps=steps)
