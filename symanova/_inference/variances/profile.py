"""Intervals and tests for variance components, from the profile of the restricted likelihood.

To hold any function f of the parameters at a value, the likelihood is maximized less a stiff penalty on the distance
of f from a target. Wherever that lands is exactly a point of f's profile, so no constraint needs solving.
"""

from collections.abc import Mapping

import numpy as np
import sympy as sp
from scipy import special

from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.algebra.statements import Derivation
from symanova._derivation.squares.claims import LinearClaim, NamedVariances
from symanova._design.formula import Term
from symanova._design.structure import Structure
from symanova._errors import SymanovaError
from symanova._evaluation.compiler import Compiled
from symanova._evaluation.integral import Estimate
from symanova._inference.likelihood.objective import State
from symanova._inference.likelihood.optimizer import FitError, Penalty, maximize
from symanova._inference.likelihood.parameters import Likelihood, boundary_findings, to_user_units
from symanova._inference.likelihood.wald import parameter_covariance
from symanova._inference.model import Pair, Test
from symanova._inference.variances.model import VarianceModel
from symanova._text import quoted

_STIFFNESS = 0.03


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

    def _function(self, expression: sp.Expr) -> Penalty:
        """The expression's value, gradient and Hessian in the fitted parameters."""
        used = [symbol for symbol in self.unknowns if expression.has(symbol)]
        plain = sp.symbols(f"v:{len(used)}")
        value = expression.xreplace(dict(zip(used, plain, strict=True)))
        parts = sp.Tuple(value, *map(value.diff, plain), *(value.diff(a, b) for a in plain for b in plain))
        compiled, units = Compiled(parts, plain), self.units[[self.places[self.unknowns[s]] for s in used]]

        def function(theta: Floats) -> tuple[float, Floats, Floats]:
            found = np.array(compiled(*np.maximum(units @ theta, 1e-100)), dtype=float)
            return (
                found[0],
                found[1 : 1 + len(used)] @ units,
                units.T @ found[1 + len(used) :].reshape(len(used), -1) @ units,
            )

        return function

    def _held(self, function: Penalty, target: float, width: float, start: Floats) -> State:
        def penalty(theta: Floats) -> tuple[float, Floats, Floats]:
            value, slope, bend = function(theta)
            pull = (value - target) / width**2
            return (
                pull * (value - target) / 2,
                pull * slope,
                np.outer(slope, slope) / width**2 + pull * bend * (abs(value - target) < 3 * width),
            )

        return maximize(self.best.problem, start, penalty).state

    def _spread(self, function: Penalty) -> float:
        slope = function(self.best.theta + 1e-3 * self.best.problem.start())[1]
        return float(np.sqrt(slope @ parameter_covariance(self.likelihood.optimum, True) @ slope))

    def _end(self, function: Penalty, root: float, sign: int, share: bool) -> float:
        """Where the root of twice the fall in the log-likelihood reaches `root`, or else the end of the range."""
        centre, spread = function(self.best.theta)[0], self._spread(function)
        inside, outside, reach, theta = (
            (0.0, 0.0),
            (np.inf, np.inf),
            root * spread / (1 if sign > 0 else 2),
            self.best.theta,
        )
        if share:
            reach = min(reach, max((1 - centre if sign > 0 else centre) / 2, 1e-3))
        for _ in range(60):
            width = _STIFFNESS * (min(reach, spread, abs(centre - reach) or spread) if sign < 0 else reach)
            try:
                state = self._held(function, centre + sign * reach, width, theta)
            except FitError:
                outside, reach = (reach, np.inf), (inside[0] + reach) / 2
                continue
            value, found = function(state.theta)[0], np.sqrt(2 * max(self.best.value - state.value, 0))
            pull = abs(centre + sign * reach - value) / width**2
            if found < root and pull * width > 5:
                return 0.0 if abs(value) < 1e-4 * spread else float(value)
            if abs(found - root) < 2e-4:
                return float(value + sign * (root - found) * found / pull)
            inside, outside = ((reach, found), outside) if found < root else (inside, (reach, found))
            theta, newton = state.theta if found < root + 1 else theta, reach + (root - found) * found / (pull + 1e-300)
            reach = (
                newton
                if inside[0] < newton < min(outside[0], 10 * reach)
                else min((inside[0] + outside[0]) / 2, 10 * reach)
            )
            if reach > 1e15 * spread:
                return sign * np.inf
            if outside[0] - inside[0] < 1e-7 * reach:
                break
        return float(centre + sign * inside[0])

    def limits(self, expression: sp.Expr, level: float) -> Pair:
        function, root = self._function(expression), float(special.ndtri((1 + level) / 2))
        if not np.isfinite(value := function(self.best.theta)[0]) or abs(value) > 1e80:
            raise SymanovaError("An expression divides by a variance that is estimated as 0. Use --method generalized.")
        share = all(part.is_polynomial() for part in sp.fraction(expression)) and expression.is_Mul and 0 <= value <= 1
        return self._end(function, root, -1, share), self._end(function, root, 1, share)

    def test(self, claim: LinearClaim) -> Test:
        """By the signed root of the likelihood ratio, which at a variance of 0 is the usual half-and-half mixture."""
        symbols, constant = {term: symbol for symbol, term in self.unknowns.items()}, float(claim.constant)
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
        function = self._function(sp.Add(*(c * symbols[term] for term, c in claim.d.items())))
        gap, state, target = self.estimate(claim.d) - constant, self.best, constant
        spread = self._spread(function)
        width = _STIFFNESS * min(spread, abs(constant) or spread)
        for _ in range(40):
            try:
                state = self._held(function, target, width, state.theta)
            except FitError:
                break
            miss = function(state.theta)[0] - constant
            if abs(miss) < 1e-6 * width:
                root = float(np.sign(gap) * np.sqrt(2 * max(self.best.value - state.value, 0)))
                chance = {"<=": special.ndtr(-root), ">=": special.ndtr(root), "=": 2 * special.ndtr(-abs(root))}
                return Test(claim.null(), "reml", root**2, Estimate.exact(chance[claim.relation]), self.derivation)
            target, width = constant + (target - constant - miss) / 4, width / 2
        raise SymanovaError(
            f"The model cannot be fitted where {quoted(claim.text)} just holds. Check its constants and signs."
        )
