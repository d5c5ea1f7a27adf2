"""Generalized tests and intervals for the variance components of a design with any imbalance, and their power.

The problem. Each draw of the sequential pivots solves an equation for every random term (blocks.py), and the search for
a limit asks for a tail's chance many times over.

The method. The equations are solved once, for one set of Sobol points, and every interval uses those solutions. A test
integrates on points of its own (ordering.py). The estimates do not come from the pivots, but from the method of
moments.

The stopping rule. The number of draws is set beforehand, from the tolerance and the cost of a draw. A limit is searched
for near the draws' quantile, by the engine's `near_crossing`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import sympy as sp

from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.algebra.statements import Derivation
from symanova._derivation.hypotheses.hypothesis import Null
from symanova._derivation.squares.claims import LinearClaim, NamedVariances, VarianceNull, in_mean_squares
from symanova._derivation.statistics.sequential import construction
from symanova._design.classes import Codes
from symanova._design.formula import Term
from symanova._evaluation.batches import Screen
from symanova._evaluation.engine import Accuracy, near_crossing, sobol_rule
from symanova._evaluation.integral import Integral
from symanova._inference.loading.observed import Observed
from symanova._inference.model import Pair, Replicates
from symanova._inference.variances.blocks import DenseBlocks, Solution
from symanova._inference.variances.generalized import Generalized, Tail, chance_for_zero
from symanova._inference.variances.model import MeanSquare
from symanova._inference.variances.ordering import Ordering
from symanova._inference.variances.squares import ObservedSquares, estimating_squares

# The number of draws trades the noise in a limit against time and memory, since all the solutions are kept.
_USUAL_TOLERANCE = 1e-4
"""The default of `tol`. The draws grow in proportion as it shrinks."""
_USUAL_DRAWS = 2**17
_USUAL_WORK = 3.6e7
"""In the units of `Blocks.cost`. A design whose usual draws would cost more than this gets fewer."""
_LEAST_EFFORT = 1 / 32
_MOST_EFFORT = 8
"""Bounds of the factor by which `tol` changes the number of draws."""
_FEWEST_DRAWS = 2**11
"""Some 50 of them lie beyond each limit of a 95% interval."""
_MOST_DRAWS = 2**19

_RARELY = 0.002
"""A denominator that is negative in fewer of the draws than this counts as positive. It is small beside a tail."""
_INNER_GUESS = 1.2
_OUTER_GUESS = 0.8
"""The draws' quantiles at these multiples of a tail's chance should bracket a limit. If not, the search widens."""


class _Row(NamedTuple):
    """What the method of moments gives for a component."""

    df: float
    sum_of_squares: float
    estimate: float


def _rows_from_mean_squares(observed_squares: ObservedSquares) -> dict[Term, _Row]:
    table, squares = observed_squares
    df = {term: float(table.by_term[term].df) for term in table.components}
    rows = {}
    for term in table.components:
        multiples = in_mean_squares(table, {term: 1})
        estimate = sum(float(multiple) * squares[row] / df[row] for row, multiple in multiples.items())
        rows[term] = _Row(df[term], squares[term], estimate)
    return rows


def _number_of_draws(tolerance: float, cost: float) -> int:
    """A power of 2, which Sobol points need to be balanced."""
    effort = float(np.clip(_USUAL_TOLERANCE / tolerance, _LEAST_EFFORT, _MOST_EFFORT))
    wanted = effort * min(_USUAL_WORK / cost, _USUAL_DRAWS)
    return 2 ** int(np.log2(np.clip(wanted, _FEWEST_DRAWS, _MOST_DRAWS)))


def _coefficients(design: Ordering, d: Mapping[Term, sp.Expr]) -> Floats:
    return np.array([float(d.get(term, 0)) for term in design.terms])


class Sequential(Generalized):
    """Its `draws` are the components' pivots themselves, so the `parts` of a linear form are just its coefficients."""

    method = "generalized"

    def __init__(self, observed: Observed, restricted: bool, accuracy: Accuracy) -> None:
        design = Ordering(observed, restricted, has_data=True)
        self.design = design
        self.accuracy = accuracy
        self.response = design.response(design.rows.y, float(design.rows.pure.sum()))
        self.notes = list(design.notes)
        if not observed.covariates and observed.formula.intercept:
            self.notes = [*observed.mean_model(fixed=False).layout.notes, *design.notes]

        # Type II mean squares do not depend on the order of the terms, so they are used if they give every component.
        type_two = estimating_squares(observed, restricted)
        if type_two and set(type_two.table.components) == set(design.terms):
            self.table = type_two.table
            self.variances = type_two.table
            self._rows = _rows_from_mean_squares(type_two)
        else:
            names = dict(zip(design.terms, design.names, strict=True))
            self.variances = NamedVariances(observed.nested, names, design.absorbed)
            self._rows = self._rows_from_blocks(observed)

    def _rows_from_blocks(self, observed: Observed) -> dict[Term, _Row]:
        blocks = self.design.blocks
        assert isinstance(blocks, DenseBlocks)  # In a nested design Type II gives every component.
        squares, estimates = blocks.moments(*self.response)
        observed.mean_model(fixed=True).check_error(int(blocks.df[-1]), squares[-1])
        rows = map(_Row, blocks.df.tolist(), squares.tolist(), estimates.tolist())
        return dict(zip(self.design.terms, rows, strict=True))

    def __getstate__(self) -> dict[str, object]:
        """The solution is large, and can be made again."""
        return {name: value for name, value in vars(self).items() if name != "_solution"}

    def mean_square(self, term: Term) -> MeanSquare:
        row = self._rows[term]
        return MeanSquare(int(row.df), row.sum_of_squares / row.df)

    def estimate(self, d: Mapping[Term, sp.Expr]) -> float:
        return sum(float(coefficient) * self._rows[term].estimate for term, coefficient in d.items())

    def parts(self, d: Mapping[Term, sp.Expr]) -> Floats:
        return _coefficients(self.design, d)

    @cached_property
    def _solution(self) -> Solution:
        blocks = self.design.blocks
        chi_squares = Integral(np.add, blocks.df, shares=False)  # Only its points are used, not its integrand.
        rule = sobol_rule(chi_squares, self.accuracy.seed, _number_of_draws(self.accuracy.tol, blocks.cost))
        return blocks.solve(*self.response, rule.u)

    def draws(self, *, few: bool) -> Floats:
        return self._solution.pivots

    def is_positive(self, parts: Floats) -> bool:
        """But for draws too rare to matter."""
        return bool((parts @ self._solution.pivots <= 0).mean() < _RARELY)

    def tail(self, parts: Floats, constant: float, below: bool) -> Integral:
        return self.design.tail([self.response], parts, constant, below)

    def chance(self, parts: Floats, constant: float, below: bool) -> float:
        if not parts.any():
            return chance_for_zero(constant, below)
        pivots, equations = self._solution
        first = np.flatnonzero(parts)[0]
        return float(self.design.conditional(parts, constant, below, pivots[first + 1 :], equations[first]).mean())

    def search_limits(self, lower_tail: Tail, upper_tail: Tail, draws: Floats, chance: float) -> Pair:
        """Each value of a tail is costly, but the draws are many, so the search can start close to the limit."""
        inner = _INNER_GUESS * chance
        outer = _OUTER_GUESS * chance
        around_low = np.quantile(draws, [inner, outer])
        around_high = np.quantile(draws, [1 - inner, 1 - outer])
        return near_crossing(lower_tail, chance, *around_low), near_crossing(upper_tail, chance, *around_high)

    def derivation(self) -> Derivation:
        return construction(self.design.names, self.design.blocks.df.astype(int).tolist(), balanced=None)

    def derive(self, claim: LinearClaim) -> Callable[[], Derivation]:
        """The same for every claim. It is not `self.derivation`, which would make a test keep all the draws."""
        return partial(construction, self.design.names, self.design.blocks.df.astype(int).tolist(), balanced=None)


@dataclass(frozen=True, eq=False)
class PlannedLayout:
    """A design whose variance components are `true`."""

    design: Ordering
    true: dict[Term, float]

    def exact_f(self, null: Null) -> None:
        return None

    def simulate(self, rng: np.random.Generator, runs: int) -> Replicates:
        rows = self.design.rows
        effects = []
        for term in self.design.terms[:-1]:
            of_classes = rng.standard_normal((runs, rows.classes.size(term)))
            effects.append(of_classes[:, rows.codes(term)] * rows.constant)
        # Twice a gamma is a chi-square, and unlike `chisquare` it allows 0 df.
        pure_df = rows.cells.n.sum() - len(rows.y)
        pure = 2 * rng.standard_gamma(pure_df / 2, runs)
        errors = rng.standard_normal((runs, len(rows.y)))
        return _Simulated(self, np.array([*effects, errors]), pure)


@dataclass(frozen=True)
class _Simulated:
    """Data sets with every variance 1. They are scaled for each size of effect, so that all sizes share the draws."""

    model: PlannedLayout
    effects: Floats
    """(components, runs, stand-in rows), with the errors last."""
    pure: Floats
    """The sum of squares within the cells, for each run."""

    def pvalues(self, null: Null, effect: float, screen: Screen, rng: np.random.Generator) -> Floats:
        assert isinstance(null, VarianceNull)
        design = self.model.design
        claim = null.claim
        scaled = claim.scaled(self.model.true, effect)
        variances = np.array([scaled[term] for term in design.terms])
        y = np.tensordot(np.sqrt(variances), self.effects, 1)
        responses = list(map(design.response, y, variances[-1] * self.pure))
        d = _coefficients(design, claim.d)

        def tail(runs: Codes) -> Integral:
            chosen = [responses[run] for run in runs]
            return design.tail(chosen, d, float(claim.constant), below=claim.relation != ">=")

        return screen.pvalues(tail, len(responses), rng, claim.from_tail)
