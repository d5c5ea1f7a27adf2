"""Generalized tests and intervals for the variance components of a design with any imbalance."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import pairwise

import numpy as np
import sympy as sp

from symanova import _limits
from symanova._derivation.algebra.spaces import Floats, class_sums
from symanova._derivation.algebra.statements import Derivation
from symanova._derivation.algebra.symbols import CdfChi2, SurvivalChi2
from symanova._derivation.hypotheses.hypothesis import Null
from symanova._derivation.squares.claims import LinearClaim, NamedVariances, VarianceNull, in_mean_squares
from symanova._derivation.squares.ems import RESIDUAL
from symanova._derivation.statistics.sequential import construction
from symanova._design.formula import Term
from symanova._design.structure import without
from symanova._errors import SymanovaError
from symanova._evaluation.batches import Screen
from symanova._evaluation.compiler import Compiled
from symanova._evaluation.engine import Accuracy, near_crossing, sobol_rule
from symanova._evaluation.integral import Integral
from symanova._inference.loading.observed import Observed
from symanova._inference.means.stand_ins import StandIns
from symanova._inference.model import Pair, Replicates
from symanova._inference.variances.blocks import Blocks, DenseBlocks, NestedBlocks
from symanova._inference.variances.equations import Equation
from symanova._inference.variances.generalized import Generalized
from symanova._inference.variances.squares import estimating_squares

_TOO_LARGE = "Use --method reml, which has no such limit."


@cache
def _tails() -> dict[bool, Compiled]:
    df, x = sp.symbols("nu x")
    return {upper: Compiled((SurvivalChi2 if upper else CdfChi2)(df, x), [df, x]) for upper in (True, False)}


def _marks(observed: Observed, rows: StandIns, term: Term, restricted: bool) -> Floats:
    """Z, centred over the term's fixed factors under the restricted model."""
    z = rows.constant[:, None] * (rows.codes(term)[:, None] == np.arange(observed.classes.size(term)))
    for factor in without(observed.nested.live(term), observed.structure.sampled) if restricted else ():
        others = observed.classes.classes(without(term, [factor]))[observed.classes.firsts(term)]
        z = z - (class_sums(others, z.T) / np.bincount(others)[:, None])[others].T
    return z


class Ordering:
    """The random terms in their order, and their blocks."""

    def __init__(self, observed: Observed, restricted: bool) -> None:
        classes, nested, mean_model = observed.classes, observed.nested, observed.mean_model(fixed=True)
        terms = sorted(
            dict.fromkeys(term for _, term, _ in observed.effects), key=lambda t: (classes.size(t), len(t), sorted(t))
        )
        self.rows, size, self.notes = (
            StandIns.of(observed.cells, classes, observed.covariates),
            int(observed.cells.n.sum()),
            [],
        )
        self.absorbed = terms.pop() if len(terms) > 1 and classes.size(terms[-1]) == size else None
        if self.absorbed:
            self.notes.append(
                f"With one observation a cell, {nested.name(self.absorbed)} cannot be told from error: it is "
                f"the residual."
            )
        self.terms, self.names = [*terms, RESIDUAL], [*map(nested.name, terms), "Residual"]
        stages, self.cells = [mean_model.layout.structure.factors, *terms], classes.classes(terms[-1])
        chain = all(classes.determines(inner, outer) for outer, inner in pairwise(stages))
        self.nested = (
            chain
            and observed.formula.intercept
            and not observed.covariates
            and mean_model.rank == len(mean_model.layout)
            and not restricted
        )
        if self.nested:
            upper = sum(map(classes.size, terms[:-1]))
            _limits.check(
                upper, _limits.NESTED_CLASSES, "classes above the last stage for generalized tests", _TOO_LARGE
            )
            firsts, n = classes.firsts(terms[-1]), class_sums(self.cells, observed.cells.n.astype(float))
            self.blocks: Blocks = NestedBlocks([classes.classes(term)[firsts] for term in stages], n)
        else:
            _limits.check(
                sum(map(classes.size, terms[:-1])),
                _limits.CROSSED_CLASSES,
                "classes before the last random term for generalized tests",
                _TOO_LARGE,
            )
            columns = mean_model.rank + classes.size(terms[-1])
            _limits.check(columns, _limits.COLUMNS, "effects for generalized tests", _TOO_LARGE)
            _limits.check(
                columns * len(self.rows.y), _limits.DENSE_ENTRIES // 4, "entries in the model matrix", _TOO_LARGE
            )
            embedding, spanning = (
                self.rows.embedding(mean_model.cells, len(mean_model.covariates)),
                mean_model.columns(),
            )
            fixed = embedding.toarray() if spanning is None else embedding @ (np.sqrt(mean_model.n)[:, None] * spanning)
            self.blocks = DenseBlocks(fixed, [_marks(observed, self.rows, term, restricted) for term in terms], size)
        for name in (name for name, df in zip(self.names, self.blocks.df, strict=True) if not df):
            raise SymanovaError(
                f"The design cannot separate var({name}) from the other terms: it has no degrees of freedom "
                f"of its own. "
                "Remove a term from the formula, or add replicates."
            )

    def data(self, y: Floats, pure: float) -> tuple[Floats, float]:
        """From the stand-in rows to those that the blocks take."""
        if not self.nested:
            return y, pure
        roots = self.rows.constant
        n = class_sums(self.cells, roots**2)
        means = class_sums(self.cells, roots * y) / n
        return np.sqrt(n) * means, pure + float(((y - roots * means[self.cells]) ** 2).sum())

    def conditional(self, d: Floats, constant: float, below: bool, later: Floats, equation: Equation) -> Floats:
        """The chance that d'theta is at most `constant`, or at least, given the variances after the first in d."""
        first = len(d) - len(later) - 1
        value = equation((constant - d[first + 1 :] @ later) / d[first])
        return _tails()[below == (d[first] > 0)](self.blocks.df[first], np.minimum(value, 1e300))

    def tail(self, data: Sequence[tuple[Floats, float]], d: Floats, constant: float, below: bool) -> Integral:
        """Its integrand has a row for each data set, or is flat if there is one."""
        if not d.any():
            return Integral(
                lambda u, z: np.array([float(constant >= 0 if below else constant <= 0)]), np.empty(0), False
            )

        def integrand(u: Floats, z: Floats) -> Floats:
            solved = (self.blocks.solve(*own, u) for own in data)
            values = np.array([self.conditional(d, constant, below, later, found[0]) for later, found in solved])
            return values[0] if len(data) == 1 else values

        return Integral(integrand, self.blocks.df[np.flatnonzero(d)[0] + 1 :], shares=False, cost=self.blocks.cost)


class Sequential(Generalized):
    method = "generalized"

    def __init__(self, observed: Observed, restricted: bool, accuracy: Accuracy) -> None:
        self.design = design = Ordering(observed, restricted)
        self.accuracy, self.notes = accuracy, list(design.notes)
        self.data = design.data(design.rows.y, float(design.rows.pure.sum()))
        self.variances = NamedVariances(
            observed.nested, dict(zip(design.terms, design.names, strict=True)), design.absorbed
        )
        self.squares, self.df, self.estimates = self._moments(observed, restricted)

    def _moments(self, observed: Observed, restricted: bool) -> tuple[dict[Term, float], ...]:
        """From Type II mean squares where those give every component, and otherwise from the blocks in their order."""
        design, terms = self.design, self.design.terms
        if not observed.covariates and observed.formula.intercept:
            self.notes = [*observed.mean_model(fixed=False).layout.notes, *self.notes]
        estimating = estimating_squares(observed, restricted)
        if estimating and set(estimating[0].components) == set(terms):
            table, squares = estimating
            self.table = self.variances = table
            df = {term: float(table.by_term[term].df) for term in table.components}
            multiples = {term: in_mean_squares(table, {term: 1}) for term in terms}
            return squares, df, {t: sum(float(c) * squares[k] / df[k] for k, c in multiples[t].items()) for t in terms}
        assert isinstance(design.blocks, DenseBlocks)
        found, estimates = design.blocks.moments(*self.data)
        observed.mean_model(fixed=True).check_error(int(design.blocks.df[-1]), found[-1])
        return tuple(dict(zip(terms, values.tolist(), strict=True)) for values in (found, design.blocks.df, estimates))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_solved"}

    def square(self, term: Term) -> tuple[int, float]:
        return int(self.df[term]), self.squares[term] / self.df[term]

    def estimate(self, d: Mapping[Term, sp.Expr]) -> float:
        return sum(float(c) * self.estimates[term] for term, c in d.items())

    def parts(self, d: Mapping[Term, sp.Expr]) -> Floats:
        return np.array([float(d.get(term, 0)) for term in self.design.terms])

    @cached_property
    def _solved(self) -> tuple[Floats, list[Equation]]:
        blocks = self.design.blocks
        effort = float(np.clip(1e-4 / self.accuracy.tol, 1 / 32, 8))
        size = 2 ** int(np.clip(np.log2(effort * min(3.6e7 / blocks.cost, 2**17)), 11, 19))
        return blocks.solve(
            *self.data, sobol_rule(Integral(np.add, blocks.df, shares=False), self.accuracy.seed, size).u
        )

    def draws(self, *, few: bool) -> Floats:
        return self._solved[0]

    def positive(self, parts: Floats) -> bool:
        """But for draws too rare to matter."""
        return bool((parts @ self._solved[0] <= 0).mean() < 0.002)

    def tail(self, parts: Floats, constant: float, below: bool) -> Integral:
        return self.design.tail([self.data], parts, constant, below)

    def chance(self, parts: Floats, constant: float, below: bool) -> float:
        if not parts.any():
            return float(constant >= 0 if below else constant <= 0)
        (theta, equations), first = self._solved, np.flatnonzero(parts)[0]
        return float(self.design.conditional(parts, constant, below, theta[first + 1 :], equations[first]).mean())

    def ends(self, tail: Callable[[bool], Callable[[float], float]], draws: Floats, chance: float) -> Pair:
        low = np.quantile(draws, [1.2 * chance, 0.8 * chance])
        high = np.quantile(draws, [1 - 1.2 * chance, 1 - 0.8 * chance])
        return near_crossing(tail(True), chance, *low), near_crossing(tail(False), chance, *high)

    def derivation(self) -> Derivation:
        return construction(self.design.names, self.design.blocks.df.astype(int).tolist(), None)

    def derive(self, claim: LinearClaim) -> Callable[[], Derivation]:
        return partial(construction, self.design.names, self.design.blocks.df.astype(int).tolist(), None)


@dataclass(frozen=True, eq=False)
class PlannedLayout:
    """A design whose variance components are `true`."""

    design: Ordering
    true: dict[Term, float]

    def simulate(self, rng: np.random.Generator, runs: int) -> Replicates:
        rows = self.design.rows
        effects = [
            rng.standard_normal((runs, rows.classes.size(t)))[:, rows.codes(t)] * rows.constant
            for t in self.design.terms[:-1]
        ]
        pure = 2 * rng.standard_gamma((rows.cells.n.sum() - len(rows.y)) / 2, runs)
        return _Draws(self, np.array([*effects, rng.standard_normal((runs, len(rows.y)))]), pure)


@dataclass(frozen=True)
class _Draws:
    model: PlannedLayout
    effects: Floats
    pure: Floats

    def pvalues(self, null: Null, effect: float, screen: Screen, rng: np.random.Generator) -> Floats:
        assert isinstance(null, VarianceNull)
        design, claim = self.model.design, null.claim
        variances = np.array([claim.scaled(self.model.true, effect)[term] for term in design.terms])
        data = list(map(design.data, np.tensordot(np.sqrt(variances), self.effects, 1), variances[-1] * self.pure))
        asked = (
            np.array([float(claim.d.get(term, 0)) for term in design.terms]),
            float(claim.constant),
            claim.relation != ">=",
        )
        return screen.pvalues(
            lambda chosen: design.tail([data[run] for run in chosen], *asked), len(data), rng, claim.from_tail
        )
