"""Variance components: estimates, intervals and tests."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp
from scipy import special

from symanova import _options as options
from symanova._analysis.results import TestResult, accuracy_notes, frame_of, result_of
from symanova._data.values import Reading
from symanova._derivation.algebra.expressions import linear_parts
from symanova._derivation.algebra.symbols import variance
from symanova._derivation.hypotheses.terms import term_hypotheses
from symanova._derivation.squares.claims import ComponentReader, LinearClaim, in_mean_squares, read_claim
from symanova._derivation.squares.ems import ExpectedMeanSquares, published_table
from symanova._design.formula import Term
from symanova._display import Displayable, Plottable, inner
from symanova._errors import SymanovaError
from symanova._evaluation.integral import Estimate
from symanova._inference.choice import accuracy_of
from symanova._inference.loading import Roles, load
from symanova._inference.model import Pair, Test
from symanova._inference.pivots import Pivots, evaluate
from symanova._inference.squares import mean_squares, pivotal_squares, satterthwaite
from symanova._options import Seed
from symanova._text import Names, listed, quoted

_NOTES = {
    "unweighted means": (
        "The cells have unequal counts, so the unweighted cell means were analysed with the harmonic mean of the "
        "counts. Intervals and tests are approximate."
    ),
    "satterthwaite": (
        "No generalized test is offered for this design, because its mean squares are not independent chi-squares. "
        "Intervals and tests use Satterthwaite's approximation, which is rough, or are left out."
    ),
}


@dataclass(frozen=True)
class Interval(Displayable):
    """An estimate and its interval. It unpacks as (low, high)."""

    expression: str
    estimate: float | None
    interval: Pair | None
    level: float

    def __iter__(self) -> Iterator[float | None]:
        return iter(self.interval or (None, None))


@dataclass(frozen=True)
class Component:
    term: str
    factors: Term
    """Empty for the residual."""
    df: int
    ms: float
    estimate: float
    """It may be negative."""
    interval: Pair | None


@dataclass(frozen=True)
class _Fit:
    pivots: Pivots
    method: str

    def test(self, text: str) -> TestResult:
        claim = read_claim(self.pivots.table, text)
        return result_of(
            TestResult, self._approximate_test(claim) if self.method == "satterthwaite" else self.pivots.test(claim)
        )

    def _approximate_test(self, claim: LinearClaim) -> Test:
        """The F ratio of the positive mean squares to the negative ones, where the hypothesis has that form."""
        table, multiples = self.pivots.table, in_mean_squares(self.pivots.table, claim.d)
        sides = [{term: sign * c for term, c in multiples.items() if sign * c > 0} for sign in (1, -1)]
        if claim.constant != 0 or not all(sides):
            return Test(claim.null())
        (top, first), (bottom, second) = (satterthwaite(table, side, dict(self.pivots.squares)) for side in sides)
        high, low = special.fdtrc(first, second, top / bottom), special.fdtr(first, second, top / bottom)
        estimate = Estimate.exact({"<=": high, ">=": low, "=": 2 * min(high, low)}[claim.relation])
        return Test(claim.null(), self.method, top / bottom, estimate)

    def interval(self, expression: sp.Expr, level: float) -> tuple[float | None, Pair | None]:
        pivots, unknowns = self.pivots, ComponentReader(self.pivots.table).unknowns
        value = float(
            evaluate(expression, {s: pivots.estimate({t: 1}) for s, t in unknowns.items() if expression.has(s)})
        )
        estimate = value if np.isfinite(value) else None
        if self.method != "satterthwaite":
            return estimate, pivots.interval(expression, level)
        parts = linear_parts(expression, unknowns)
        if parts is None or sp.S.One in parts or min(parts.values()) < 0 or value <= 0:
            return estimate, None
        multiples = in_mean_squares(pivots.table, {unknowns[symbol]: c for symbol, c in parts.items()})
        df = satterthwaite(pivots.table, multiples, dict(pivots.squares))[1]
        if df < 1:
            return estimate, None
        low, high = df * value / special.chdtri(df, [(1 - level) / 2, (1 + level) / 2])
        return estimate, (float(low), float(high))

    def typed_interval(self, text: str, level: float) -> Interval:
        reader = ComponentReader(self.pivots.table)
        expression = reader.read(text, 0).sides[0]
        if not expression.has(*reader.unknowns):
            raise SymanovaError(f"The expression {quoted(text)} does not depend on any variance. Use var(...) in it.")
        return Interval(text.strip(), *self.interval(expression, options.number("level", level, 0.2, 1)), level)


@dataclass(frozen=True, repr=False)
class Components(Plottable):
    """The variance components, the residual last. Index it by a term's name."""

    formula: str
    method: str
    """'generalized', 'unweighted means' or 'satterthwaite'."""
    level: float
    components: tuple[Component, ...]
    tests: tuple[TestResult, ...]
    intervals: tuple[Interval, ...]
    ems: ExpectedMeanSquares
    notes: tuple[str, ...]
    _fit: _Fit

    def __getitem__(self, term: Names) -> Component:
        found = ComponentReader(inner(self.ems)).find(term)
        return next(component for component in self.components if component.factors == found)

    def __repr__(self) -> str:
        return f"<Components {self.formula!r}>"

    def test(self, hypothesis: str) -> TestResult:
        """Test a linear null hypothesis, such as 'var(A) <= 2*var(A:B) + 1'."""
        return self._fit.test(hypothesis)

    def interval(self, expression: str, *, level: float | None = None) -> Interval:
        """An interval for any expression in the components, such as 'var(A) / (var(A) + var(Residual))'."""
        return self._fit.typed_interval(expression, self.level if level is None else level)

    def to_frame(self) -> pd.DataFrame:
        return frame_of(self.components).set_index("term")


@options.known_options
def components(
    formula: str,
    data: Any,
    *,
    random: Names = (),
    restricted: bool = False,
    test: Names = (),
    interval: Names | Mapping[str, str] = (),
    level: float = 0.95,
    summary: bool = False,
    ddof: int = 1,
    tol: float = 1e-4,
    rng: Seed = 0,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    missing: Names | None = None,
) -> Components:
    """Estimate variance components, with generalized intervals and tests (Weimann, 1998).

    `test` and `interval` take what the result's methods of those names take; `interval` may also be a dict of them
    by name. Other options are as for `anova`.

    >>> import symanova as sa
    >>> fit = sa.components("strength ~ batch/cask", sa.example("pastes"), random=["batch"])
    >>> round(fit["batch"].estimate, 3), round(fit.test("var(batch) <= 0").pvalue, 4)
    (1.657, 0.1926)
    """
    level, accuracy = options.number("level", level, 0.2, 1), accuracy_of(tol, rng)
    sample = load(formula, data, Reading(sheet, encoding, decimal, missing), Roles(random), summary=summary, ddof=ddof)
    if not sample.layout.structure.random:
        raise SymanovaError("No term is random. Name the random factors in random (--random), or write (1|A).")
    table, squares, method = pivotal_squares(sample, restricted) or (
        *mean_squares(sample, term_hypotheses(sample.layout, 2, None, None), restricted),
        "satterthwaite",
    )
    fit = _Fit(Pivots(table, squares, accuracy), method)
    rows = []
    for term, df in zip(table.components, fit.pivots.df, strict=True):
        estimate, ends = fit.interval(variance(table.name(term)), level)
        rows.append(Component(table.name(term), term, int(df), squares[term] / float(df), estimate or 0.0, ends))
    tests = tuple(map(fit.test, options.several(test)))
    named = interval.items() if isinstance(interval, Mapping) else ((t, t) for t in options.several(interval))
    intervals = tuple(replace(fit.typed_interval(text, level), expression=str(name).strip()) for name, text in named)
    notes = [*sample.notes, *table.notes, *([_NOTES[method]] if method in _NOTES else []), *accuracy_notes(tests)]
    if negative := [row.term for row in rows if row.estimate < 0]:
        notes.append(
            f"The estimate for {listed(negative)} is negative. A variance cannot be: read it as small or zero."
        )
    if any(row.fixed for row in table.rows if row.factors in table.components):
        raise SymanovaError(
            "A fixed term contains a random one, so their effects cannot be separated. Make both random."
        )
    return Components(
        formula, method, level, tuple(rows), tests, intervals, published_table(table), tuple(dict.fromkeys(notes)), fit
    )
