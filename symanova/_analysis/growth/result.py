"""The result of `growth`, and the tests that can be asked of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from symanova import _options as options
from symanova._analysis.results import TestResult, frame_of, pvalue_fields
from symanova._data.repeated import Series
from symanova._derivation.algebra import exact
from symanova._derivation.algebra.exact import Exact
from symanova._derivation.algebra.statements import Form, Statement
from symanova._derivation.algebra.symbols import labelled
from symanova._derivation.hypotheses import readable
from symanova._derivation.hypotheses.hypothesis import ExplicitHypothesis
from symanova._derivation.hypotheses.stated import find_level
from symanova._derivation.hypotheses.words import sentence
from symanova._display import Plottable
from symanova._errors import SymanovaError
from symanova._evaluation.integral import Estimate
from symanova._inference.models.equicorrelated import CurveFit, against_last, curve_derivation, in_group
from symanova._text import listed, quoted, signed_sum, suggestion

_NULL = {"two-sided": ("=", "is"), "greater": ("<=", "is at most"), "less": (">=", "is at least")}


@dataclass(frozen=True, kw_only=True)
class Coefficient(TestResult):
    """A coefficient of one group's curve. `power` is that of time, or the place of the user's own column."""

    group: str | None
    power: int
    name: str
    estimate: float
    interval: tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class CurveContrast(TestResult):
    """A contrast of the groups' coefficients, with intervals that enclose its confidence region."""

    powers: tuple[int, ...]
    estimates: tuple[float, ...]
    intervals: tuple[tuple[float, float], ...]
    level: float
    _region: tuple[CurveFit, Exact, int] = field(repr=False)

    def contains(self, values: Sequence[float]) -> bool:
        """Whether `values`, one for each of `powers`, lie in the confidence region (Lin and Lee's 3.20)."""
        fit, rows, rank = self._region
        test, y, _ = fit.prepare(rows, exact_values(values, len(rows)), rank)
        return test.pvalue(y, fit.strata.squares, fit.accuracy).value >= 1 - self.level


def exact_values(values: Any, size: int) -> Exact:
    numbers = [options.number("value", value) for value in options.several(values)]
    if len(numbers) not in (1, size):
        raise SymanovaError(f"Give one value, or one for each of the {size} coefficients.")
    return exact.vector(numbers * (size // len(numbers)))


@dataclass(frozen=True, repr=False)
class GrowthCurves(Plottable):
    """Each group's curve and, with several groups, the tests that they are equal and that they are parallel."""

    formula: str
    variances: str
    level: float
    names: tuple[str, ...]
    """Of the coefficients, the intercept first."""
    notes: tuple[str, ...]
    _fit: CurveFit
    _series: dict[str | None, Series]
    coefficients: tuple[Coefficient, ...] = ()
    equal_curves: TestResult | None = None
    parallel_curves: TestResult | None = None
    tests: tuple[TestResult, ...] = ()
    """Those asked for with `value` and `powers`."""
    contrasts: tuple[CurveContrast, ...] = ()

    def __repr__(self) -> str:
        return f"<GrowthCurves {self.formula!r}>"

    def _powers(self, powers: Any) -> list[int]:
        chosen = options.several(powers) or range(len(self.names))
        places = [
            self.names.index(p) if p in self.names else options.whole("powers", p, 0, len(self.names) - 1)
            for p in chosen
        ]
        return list(dict.fromkeys(places))

    def _unit(self, group: Any) -> list[int]:
        groups = self._fit.groups
        if group is None and len(groups) > 1:
            raise SymanovaError(f"Say which group: {listed(map(quoted, groups), 'or')}.")
        names = [name for name in groups if name is not None]
        found = groups[0] if group is None else find_level(names, str(group))
        if found not in groups or (group is not None and found is None):
            raise SymanovaError(f"There is no group {quoted(group)}. {suggestion(str(group), names, 'groups')}")
        return [int(name == found) for name in groups]

    def _test(
        self, name: str, words: str, rows: Exact, values: Exact, alternative: str = "two-sided", rank: int | None = None
    ) -> dict[str, Any]:
        """The fields of the result of testing rows @ coefficients against `values`."""
        fit = self._fit
        test, y, _ = fit.prepare(rows, values, rank)
        estimate = test.pvalue(y, fit.strata.squares, fit.accuracy)
        if alternative != "two-sided":
            towards = ((rows @ fit.raw - values)[0] > 0) == (alternative == "greater")
            estimate = estimate.times(0.5) if towards else Estimate(1 - estimate.value / 2, estimate.error / 2)
        cells = tuple((*([] if group is None else [group]), str(k)) for group in fit.groups for k in range(fit.size))
        lines = readable.written(
            readable.chains(rows, [np.zeros(len(cells), dtype=bool)] * len(rows)), [labelled("beta", *c) for c in cells]
        )
        if any(values) or alternative != "two-sided" or len(fit.groups) == 1:
            sums = [
                sum(exact.symbolic(c) * labelled("beta", *cell) for c, cell in zip(row, cells, strict=True))
                for row in rows
            ]
            lines = tuple(
                Statement((total, sp.Float(float(v)) if v else sp.S.Zero), _NULL[alternative][0])
                for total, v in zip(sums, values, strict=True)
            )
        return {
            "hypothesis": ExplicitHypothesis(name, (), len(rows), sentence(words), Form(lines), cells, rows),
            "df": len(rows),
            "method": "generalized",
            "statistic": float(test.wald(y[:, None], fit.strata.squares[:, None])[0]) / len(rows),
            "_derive": partial(curve_derivation, name, test.form, test.rank, fit.pooled),
            **pvalue_fields(estimate),
        }

    def _listed(self, powers: Sequence[int]) -> str:
        return listed("the intercept" if k == 0 else f"the coefficient of {self.names[k]}" for k in powers)

    @options.known_options
    def test(
        self, powers: Any = None, *, value: Any = 0, group: Any = None, alternative: str = "two-sided"
    ) -> TestResult:
        """Test one group's coefficients, by default all together, against `value` (2.6).

        `alternative` is 'two-sided', or for one coefficient 'greater' or 'less'.
        """
        return TestResult(**self._own_test(self._powers(powers), value, group, alternative))

    def _own_test(self, powers: list[int], value: Any, group: Any, alternative: str) -> dict[str, Any]:
        if options.one_of("alternative", alternative, tuple(_NULL)) != "two-sided" and len(powers) > 1:
            raise SymanovaError("A one-sided test is of a single coefficient. Name one in 'powers'.")
        values, verb = exact_values(value, len(powers)), _NULL[alternative][1] if len(powers) == 1 else "are"
        words = f"{self._listed(powers)}{in_group(group)} {verb} {listed(f'{float(v):.10g}' for v in values)}"
        name = ", ".join(self.names[k] for k in powers) + ("" if group is None else f" in {group}")
        return self._test(name, words, self._fit.rows([self._unit(group)], powers), values, alternative)

    def _coefficient(self, group: str | None, power: int, value: Any, alternative: str) -> Coefficient:
        estimate, interval = self._fit.interval(self._fit.rows([self._unit(group)], [power])[0], self.level)
        fields = self._own_test([power], value, group, alternative)
        return Coefficient(
            group=group, power=power, name=self.names[power], estimate=estimate, interval=interval, **fields
        )

    def _predicted_size(self) -> float:
        fit = self._fit
        rows = fit.rows(against_last(len(fit.groups)).tolist(), range(fit.size))
        return fit.prepare(rows, exact_values(0, len(rows)))[0].predicted_size(fit.strata.squares[:, None])

    def equal(self, powers: Any = None) -> TestResult:
        """Test that the groups share some coefficients, by default all (3.10, 3.16)."""
        chosen, count = self._powers(powers), len(self._fit.groups)
        if count < 2:
            raise SymanovaError("There is only one group, so there are no curves to compare. Name a 'group' column.")
        rows = self._fit.rows(against_last(count).tolist(), chosen)
        name, words = (
            f"Equal {listed(self.names[k] for k in chosen)}",
            f"every group has the same value of {self._listed(chosen)}",
        )
        if len(chosen) == len(self.names):
            name, words = "Equal curves", "every group has the same mean curve"
        elif 0 not in chosen and len(chosen) == len(self.names) - 1:
            name, words = "Parallel curves", "the groups' mean curves are parallel: they differ at most by a constant"
        return TestResult(**self._test(name, words, rows, exact_values(0, len(rows))))

    @options.known_options
    def contrast(self, weights: Mapping[Any, float], *, powers: Any = None, adjust: str = "scheffe") -> CurveContrast:
        """Test a contrast of the groups' curves, such as {'A': 1, 'B': -1} (3.18).

        `adjust` is 'scheffe', which covers every contrast at once, or 'none' for one that was planned.
        """
        fit, chosen = self._fit, self._powers(powers)
        parts = [
            exact.rational(options.number("contrast", w)) * np.array(self._unit(g), dtype=object)
            for g, w in options.mapping("contrast", weights).items()
        ]
        total = sum(parts, np.zeros(len(fit.groups), dtype=object))
        if not any(total) or abs(float(total.sum())) > 1e-6 * float(abs(total).sum()):
            raise SymanovaError("The weights of a contrast must sum to zero over the groups, and not all be zero.")
        rows = fit.rows([total.tolist()], chosen)
        rank = len(rows) * (
            len(fit.groups) - 1 if options.one_of("adjust", adjust, ("scheffe", "none")) == "scheffe" else 1
        )
        name = signed_sum(weights)
        fields = self._test(
            name, f"the contrast {name} is zero for {self._listed(chosen)}", rows, exact_values(0, len(rows)), rank=rank
        )
        estimates, intervals = zip(*(fit.interval(row, self.level, rank) for row in rows), strict=True)
        return CurveContrast(
            powers=tuple(chosen),
            estimates=estimates,
            intervals=intervals,
            level=self.level,
            _region=(fit, rows, rank),
            **fields,
        )

    def to_frame(self) -> Any:
        return frame_of(self.coefficients, ["group", "power", "name", "estimate", "interval", "pvalue", "pvalue_error"])
