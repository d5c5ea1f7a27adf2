"""Hypotheses about the coefficients of growth curves, and their tests under any error model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from symanova import _options as options
from symanova._data.trajectories import Trajectories
from symanova._derivation.algebra import exact
from symanova._derivation.algebra.exact import Exact
from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.algebra.statements import Form, Statement
from symanova._derivation.algebra.symbols import labelled
from symanova._derivation.hypotheses import readable
from symanova._derivation.hypotheses.hypothesis import LinearNull
from symanova._derivation.hypotheses.stated import find_level
from symanova._derivation.hypotheses.words import sentence
from symanova._derivation.statistics.contrasts import followed_by, side_steps
from symanova._errors import SymanovaError
from symanova._evaluation.integral import Estimate
from symanova._inference.means.bases import in_group
from symanova._inference.means.curves import Coefficients
from symanova._inference.model import ErrorModel, Pair, Test
from symanova._inference.wald.estimate import Reference
from symanova._text import listed, quoted, signed_sum, suggestion

if TYPE_CHECKING:
    from symanova._inference.likelihood.parameters import Likelihood

_NULL = {"two-sided": ("=", "is"), "greater": ("<=", "is at most"), "less": (">=", "is at least")}


def exact_values(values: object, size: int) -> Exact:
    numbers = [options.number("value", value) for value in options.several(values)]
    if len(numbers) not in (1, size):
        raise SymanovaError(f"Give one value, or one for each of the {size} coefficients.")
    return exact.vector(numbers * (size // len(numbers)))


def against_last(groups: int) -> Exact:
    """The contrasts of each other group with the last."""
    return np.column_stack([np.eye(groups - 1, dtype=int), -np.ones(groups - 1, dtype=int)])


@dataclass(frozen=True)
class CurveQuestions:
    curves: Coefficients
    names: tuple[str, ...]

    def powers(self, powers: object) -> list[int]:
        chosen = options.several(powers) or range(len(self.names))
        places = [
            self.names.index(p) if p in self.names else options.whole("powers", p, 0, len(self.names) - 1)
            for p in chosen
        ]
        return list(dict.fromkeys(places))

    def _unit(self, group: str | None) -> list[int]:
        groups = self.curves.groups
        if group is None and len(groups) > 1:
            raise SymanovaError(f"Say which group: {listed(map(quoted, groups), 'or')}.")
        names = [name for name in groups if name is not None]
        found = groups[0] if group is None else find_level(names, str(group))
        if found not in groups or (group is not None and found is None):
            raise SymanovaError(f"There is no group {quoted(group)}. {suggestion(str(group), names, 'groups')}")
        return [int(name == found) for name in groups]

    def _listed(self, powers: Sequence[int]) -> str:
        return listed("the intercept" if k == 0 else f"the coefficient of {self.names[k]}" for k in powers)

    def null(self, name: str, words: str, rows: Exact, values: Exact, relation: str = "=") -> LinearNull:
        curves = self.curves
        cells = tuple(
            (*([] if group is None else [group]), str(k)) for group in curves.groups for k in range(curves.size)
        )
        symbols = [labelled("beta", *cell) for cell in cells]
        lines = readable.written(readable.chains(rows, [np.zeros(len(cells), dtype=bool)] * len(rows)), symbols)
        if any(values) or relation != "=" or len(curves.groups) == 1:
            sums = [sum(exact.symbolic(c) * symbol for c, symbol in zip(row, symbols, strict=True)) for row in rows]
            sides = zip(sums, (sp.Float(float(v)) if v else sp.S.Zero for v in values), strict=True)
            lines = tuple(Statement(pair, relation) for pair in sides)
        reduced, target = curves.restate(rows, values)
        return LinearNull(name, (), len(rows), sentence(words), Form(lines), cells, rows, rows=reduced, target=target)

    def own(self, powers: list[int], value: object, group: str | None, alternative: str = "two-sided") -> LinearNull:
        """One group's coefficients against `value`."""
        if options.one_of("alternative", alternative, tuple(_NULL)) != "two-sided" and len(powers) > 1:
            raise SymanovaError("A one-sided test is of a single coefficient. Name one in 'powers'.")
        values, (relation, verb) = exact_values(value, len(powers)), _NULL[alternative]
        words = f"{self._listed(powers)}{in_group(group)} {verb if len(powers) == 1 else 'are'}"
        name = ", ".join(self.names[k] for k in powers) + ("" if group is None else f" in {group}")
        rows = self.curves.rows([self._unit(group)], powers)
        return self.null(name, f"{words} {listed(f'{float(v):.10g}' for v in values)}", rows, values, relation)

    def equal(self, powers: list[int]) -> LinearNull:
        if (count := len(self.curves.groups)) < 2:
            raise SymanovaError("There is only one group, so there are no curves to compare. Name a 'group' column.")
        rows, name = (
            self.curves.rows(against_last(count).tolist(), powers),
            f"Equal {listed(self.names[k] for k in powers)}",
        )
        words = f"every group has the same value of {self._listed(powers)}"
        if len(powers) == len(self.names):
            name, words = "Equal curves", "every group has the same mean curve"
        elif 0 not in powers and len(powers) == len(self.names) - 1:
            name, words = "Parallel curves", "the groups' mean curves are parallel: they differ at most by a constant"
        return self.null(name, words, rows, exact_values(0, len(rows)))

    def contrast(self, weights: Mapping[str, float], powers: list[int], adjust: str) -> LinearNull:
        parts = [
            exact.rational(options.number("contrast", w)) * np.array(self._unit(g), dtype=object)
            for g, w in options.mapping("contrast", weights).items()
        ]
        total = sum(parts, np.zeros(len(self.curves.groups), dtype=object))
        if not any(total) or abs(float(total.sum())) > 1e-6 * float(abs(total).sum()):
            raise SymanovaError("The weights of a contrast must sum to zero over the groups, and not all be zero.")
        rows, name = self.curves.rows([total.tolist()], powers), signed_sum(weights)
        null = self.null(
            name, f"the contrast {name} is zero for {self._listed(powers)}", rows, exact_values(0, len(rows))
        )
        spanned = len(total) - 1 if options.one_of("adjust", adjust, ("scheffe", "none")) == "scheffe" else 1
        return replace(null, family=len(rows) * spanned)


@dataclass(frozen=True)
class CurveFit:
    ask: CurveQuestions
    model: ErrorModel
    trajectories: Mapping[str | None, Trajectories]
    level: float
    likelihood: "Likelihood | None" = None

    def test(self, null: LinearNull) -> Test:
        """One-sided if the hypothesis is an inequality."""
        test, relation = self.model.test(null), null.form.statements[0].relation
        if relation == "=" or test.pvalue is None or null.target is None:
            return test
        towards = (self.intervals(null)[0][0] > null.form.statements[0].sides[1]) == (relation == "<=")
        halved = test.pvalue.times(0.5)
        derive = test.derive and partial(
            followed_by, test.derive, *side_steps("greater" if relation == "<=" else "less")
        )
        return replace(test, pvalue=halved if towards else Estimate(1 - halved.value, halved.error), derive=derive)

    def _estimate(self, row: Floats) -> float:
        """Of a function of the model's estimates. There is one even where its variance cannot be had."""
        if measured := self.model.estimate(row, 0.0):
            return measured.estimate
        fitted = self.model.fitted()
        assert fitted is not None
        return float(row @ fitted)

    def intervals(self, null: LinearNull) -> list[tuple[float, Pair | None]]:
        """The estimate and the interval of each function of the coefficients in `null`."""
        curves, rows, found = self.ask.curves, np.asarray(null.entries), list[tuple[float, Pair | None]]()
        for row, shift in zip(curves.lift(rows), curves.shift(rows).astype(float).tolist(), strict=True):
            measured = self.model.estimate(row, 0.0)
            if measured is None:
                found.append((self._estimate(row) + shift, None))
                continue
            low, high = measured.interval(Reference(rank=null.family), 1 - self.level, self.model.accuracy)
            found.append((measured.estimate + shift, (low + shift, high + shift)))
        return found

    def curve(self, place: int) -> tuple[Floats, Floats]:
        """Points on one group's fitted curve."""
        curves, trajectories = self.ask.curves, list(self.trajectories.values())[place]
        if trajectories.times.shape[1] == 1:
            x = np.linspace(trajectories.times.min(), trajectories.times.max(), 40)
            columns = exact.vector(x.tolist())[:, None] ** np.arange(curves.size).astype(object)
        else:
            x, columns = (
                trajectories.times[:, 0],
                np.array([exact.vector([1, *row]) for row in trajectories.times.tolist()]),
            )
        rows = np.kron(np.eye(len(curves.groups), dtype=int)[[place]].astype(object), columns)
        return x, np.array([self._estimate(row) for row in curves.lift(rows)]) + curves.offsets[place]
