"""The random terms of a design in the order of their sequential pivots, and the chance of a hypothesis about them.

The problem. blocks.py needs each random term to follow those that it contains. That leaves the order of crossed terms
open, and the intervals depend on it a little, so it is fixed by a rule that ignores how the formula was written: fewer
classes first, then fewer factors, then by name. With 10 parts and 3 operators, `part*oper` gives oper, part, part:oper
and the residual.

The method. To find the chance that d'theta is at most a constant, take the first term that has a coefficient in d.
Given the pivots of the later terms, the hypothesis puts a bound on this one's variance. Its block's equation turns that
into a bound on its chi-square, whose chance is known exactly. The engine averages that over the later chi-squares, and
decides when to stop.
"""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import sympy as sp

from symanova import _limits
from symanova._derivation.algebra.spaces import Floats, class_sums
from symanova._derivation.algebra.symbols import CdfChi2, SurvivalChi2
from symanova._derivation.squares.ems import RESIDUAL, absorbed_note
from symanova._design.formula import Term
from symanova._design.structure import without
from symanova._errors import SymanovaError
from symanova._evaluation.compiler import Compiled
from symanova._evaluation.integral import Integral
from symanova._inference.loading.observed import Observed
from symanova._inference.means.model import CellMeanModel
from symanova._inference.means.stand_ins import StandIns
from symanova._inference.variances.blocks import Blocks, DenseBlocks, NestedBlocks
from symanova._inference.variances.equations import Equation
from symanova._inference.variances.generalized import tail_for_zero
from symanova._notes import Advice, Note

_MATRICES_HELD = 4
"""About so many arrays as large as the model matrix are held at once, while the dense blocks find their bases."""
_HUGE = 1e300
"""Stands in for an infinite chi-square. Its upper tail is 0 too."""


class Response(NamedTuple):
    """One data set, as the blocks take it."""

    y: Floats
    """On rows of unit weight."""
    pure: float
    """The part of the error sum of squares that those rows lack."""


@cache
def _chi_square_tail(upper: bool) -> Compiled:
    df, x = sp.symbols("nu x")
    tail = SurvivalChi2 if upper else CdfChi2
    return Compiled(tail(df, x), [df, x])


def _random_terms(observed: Observed) -> list[Term]:
    terms = dict.fromkeys(term for _, term, _ in observed.effects)
    return sorted(terms, key=lambda term: (observed.classes.size(term), len(term), sorted(term)))


def _marks(observed: Observed, rows: StandIns, term: Term, restricted: bool) -> Floats:
    """Z, as (rows, classes). Under the restricted model it is centred over each of the term's fixed factors."""
    classes = observed.classes
    z = rows.constant[:, None] * (rows.codes(term)[:, None] == np.arange(classes.size(term)))
    if not restricted:
        return z
    for factor in without(observed.nested.live(term), observed.structure.sampled):
        # Classes that differ only in this factor share a margin.
        margins = classes.classes(without(term, [factor]))[classes.firsts(term)]
        margin_means = class_sums(margins, z.T) / np.bincount(margins)[:, None]
        z = z - margin_means[margins].T
    return z


def _fixed_columns(rows: StandIns, mean_model: CellMeanModel) -> Floats:
    """X, as (rows, effects)."""
    embedding = rows.embedding(mean_model.cells, len(mean_model.covariates))
    columns = mean_model.columns()
    if columns is None:  # Each estimate has an effect of its own.
        return embedding.toarray()
    return embedding @ (np.sqrt(mean_model.n)[:, None] * columns)


def _is_nested(observed: Observed, mean_model: CellMeanModel, terms: Sequence[Term]) -> bool:
    """Whether the fixed terms just give each of their cells a mean, and each random term splits the one before."""
    if observed.covariates or not observed.formula.intercept or mean_model.rank != len(mean_model.layout):
        return False
    stages = [mean_model.layout.structure.factors, *terms]
    return all(observed.classes.determines(inner, outer) for outer, inner in pairwise(stages))


class Ordering:
    """The random terms in their order, and their blocks.

    Attributes:
        terms, names: The residual is last.
        absorbed: A term with one observation a class. It is not among `terms`, since it is the residual.
    """

    def __init__(self, observed: Observed, restricted: bool, *, has_data: bool = False) -> None:
        """`has_data` is false for a planned study. It changes only the advice for a design that is too large."""
        self._restricted = restricted
        self._has_data = has_data
        mean_model = observed.mean_model(fixed=True)
        terms = _random_terms(observed)
        self.rows = StandIns.of(observed.cells, observed.classes, observed.covariates)
        self.notes: list[Note] = []
        self.absorbed: Term | None = None
        if len(terms) > 1 and observed.classes.size(terms[-1]) == observed.cells.n.sum():
            self.absorbed = terms.pop()
            self.notes.append(absorbed_note(observed.nested.name(self.absorbed)))
        self.terms = [*terms, RESIDUAL]
        self.names = [*map(observed.nested.name, terms), "Residual"]

        self._last_class_of_cell = observed.classes.classes(terms[-1])
        self.blocks: Blocks
        if not restricted and _is_nested(observed, mean_model, terms):
            self.blocks = self._nested_blocks(observed, mean_model, terms)
        else:
            self.blocks = self._dense_blocks(observed, mean_model, terms)
        for name, df in zip(self.names, self.blocks.df, strict=True):
            if not df:
                # Replicates give df to the residual alone.
                fix = "Remove a term from the formula, or add replicates" if name == "Residual" else "Remove that term"
                raise SymanovaError(
                    f"The design cannot separate var({name}) from the other terms: it has no degrees of freedom of its "
                    f"own. {fix}."
                )

    def _check_size(self, size: int, limit: int, what: str) -> None:
        if not self._has_data:  # The power of tests of variances is simulated for generalized ones only.
            fix = "Plan a smaller study."
            advice = []
        elif self._restricted:
            fix = "Leave out 'restricted' and use --method reml, which has no such limit."
            advice = [Advice(give={"method": "reml"}, leave_out=("restricted",))]
        else:
            fix = "Use --method reml, which has no such limit."
            advice = [Advice(give={"method": "reml"})]
        _limits.check(size, limit, what, fix, advice)

    def _nested_blocks(self, observed: Observed, mean_model: CellMeanModel, terms: Sequence[Term]) -> NestedBlocks:
        classes = observed.classes
        early_classes = sum(map(classes.size, terms[:-1]))
        self._check_size(early_classes, _limits.NESTED_CLASSES, "classes above the last stage for generalized tests")
        first_cells = classes.firsts(terms[-1])
        stages = [classes.classes(term)[first_cells] for term in (mean_model.layout.structure.factors, *terms)]
        return NestedBlocks(stages, n=class_sums(self._last_class_of_cell, observed.cells.n.astype(float)))

    def _dense_blocks(self, observed: Observed, mean_model: CellMeanModel, terms: Sequence[Term]) -> DenseBlocks:
        early_classes = sum(map(observed.classes.size, terms[:-1]))
        effects = mean_model.rank + observed.classes.size(terms[-1])
        entries = effects * len(self.rows.y)
        self._check_size(
            early_classes, _limits.CROSSED_CLASSES, "classes before the last random term for generalized tests"
        )
        self._check_size(effects, _limits.COLUMNS, "effects for generalized tests")
        self._check_size(entries, _limits.DENSE_ENTRIES // _MATRICES_HELD, "entries in the model matrix")
        fixed = _fixed_columns(self.rows, mean_model)
        marks = [_marks(observed, self.rows, term, self._restricted) for term in terms]
        return DenseBlocks(fixed, marks, observations=int(observed.cells.n.sum()))

    def response(self, y: Floats, pure: float) -> Response:
        """From the stand-in rows to those that the blocks take. Nested blocks take one for each last class."""
        if not isinstance(self.blocks, NestedBlocks):
            return Response(y, pure)
        last_class = self._last_class_of_cell
        root_counts = self.rows.constant
        n = class_sums(last_class, root_counts**2)
        means = class_sums(last_class, root_counts * y) / n
        within_classes = float(((y - root_counts * means[last_class]) ** 2).sum())
        return Response(np.sqrt(n) * means, pure + within_classes)

    def conditional(self, d: Floats, constant: float, below: bool, later: Floats, equation: Equation) -> Floats:
        """For each draw, the chance that d'theta is at most `constant`, or at least.

        `equation` is that of the first term in d, and `later` has the pivots of all after it: (terms, draws).
        """
        first = len(d) - len(later) - 1
        bound = (constant - d[first + 1 :] @ later) / d[first]
        # A variance is below its bound when its chi-square is above the one that the bound implies.
        variance_is_below = below == (d[first] > 0)
        tail = _chi_square_tail(upper=bool(variance_is_below))
        return tail(self.blocks.df[first], np.minimum(equation(bound), _HUGE))

    def tail(self, responses: Sequence[Response], d: Floats, constant: float, below: bool) -> Integral:
        """The mean of `conditional`. Its integrand has a row for each data set, or is flat if there is one."""
        if not d.any():
            return tail_for_zero(constant, below)

        def integrand(u: Floats, z: Floats) -> Floats:
            chances = []
            for y, pure in responses:
                later, equations = self.blocks.solve(y, pure, u)
                chances.append(self.conditional(d, constant, below, later, equations[0]))
            return chances[0] if len(responses) == 1 else np.array(chances)

        first = np.flatnonzero(d)[0]
        return Integral(integrand, self.blocks.df[first + 1 :], shares=False, cost=self.blocks.cost)
