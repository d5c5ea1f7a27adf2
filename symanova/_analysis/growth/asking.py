"""Hypotheses about the coefficients of growth curves.

The raw coefficients of all groups stand in one vector, a group after another, each with its intercept first. A
hypothesis is `rows @ coefficients = values` in exact numbers, which is what is printed. It also holds the same
statement on the estimates of the model, which is what is tested. With two groups and straight lines, "the curves are
parallel" has the one row (0, 1, 0, -1).

A *power* is a place within one curve: the power of time, or the number of the user's own column.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from symanova import _options as options
from symanova._derivation.algebra import exact
from symanova._derivation.algebra.exact import Exact
from symanova._derivation.algebra.statements import Form, Statement
from symanova._derivation.algebra.symbols import labelled
from symanova._derivation.hypotheses import readable
from symanova._derivation.hypotheses.hypothesis import LinearNull
from symanova._derivation.hypotheses.stated import find_level
from symanova._derivation.hypotheses.words import sentence
from symanova._design.layout import Cell
from symanova._errors import SymanovaError
from symanova._inference.means.bases import in_group
from symanova._inference.means.curves import EQUAL_CURVES, Coefficients
from symanova._notes import USERS_CHOICE, Advice
from symanova._text import listed, quoted, signed_sum, suggestion

_ROUNDED_WEIGHTS = 1e-6
"""A contrast's weights may miss a sum of 0 by this share of their size, so that thirds can be given as decimals."""


class _Relation(NamedTuple):
    sign: str
    verb: str


_NULL_AGAINST = {
    "two-sided": _Relation("=", "is"),
    "greater": _Relation("<=", "is at most"),
    "less": _Relation(">=", "is at least"),
}
"""What the null hypothesis says, for each alternative."""


def exact_values(values: object, size: int) -> Exact:
    """`size` exact numbers, from that many or from one for all."""
    numbers = [options.number("value", value) for value in options.several(values)]
    if len(numbers) not in (1, size):
        raise SymanovaError(f"Give one value, or one for each of the {size} coefficients.")
    return exact.vector(numbers * size if len(numbers) == 1 else numbers)


def _against_last(groups: int) -> list[list[int]]:
    """The contrasts of each other group with the last."""
    return np.column_stack([np.eye(groups - 1, dtype=int), -np.ones(groups - 1, dtype=int)]).tolist()


@dataclass(frozen=True)
class CurveQuestions:
    """Turns what a user asks about the curves into hypotheses."""

    coefficients: Coefficients
    names: tuple[str, ...]
    """Of one curve's coefficients, the intercept first."""

    def powers(self, given: object) -> list[int]:
        """From numbers or names, without repeats. By default all."""
        chosen = options.several(given) or range(len(self.names))
        return list(dict.fromkeys(map(self._power, chosen)))

    def of_group(
        self, powers: list[int], value: object, group: str | None, alternative: str = "two-sided"
    ) -> LinearNull:
        """That some of one group's coefficients have the given values."""
        options.one_of("alternative", alternative, tuple(_NULL_AGAINST))
        if alternative != "two-sided" and len(powers) > 1:
            raise SymanovaError(
                "A one-sided test is of a single coefficient. Name one in 'powers'.",
                advice=[Advice(give={"powers": USERS_CHOICE})],
            )
        relation = _NULL_AGAINST[alternative]
        values = exact_values(value, len(powers))
        rows = self.coefficients.rows([self._indicator(group)], powers)

        name = ", ".join(self.names[power] for power in powers)
        if group is not None:
            name += f" in {group}"
        verb = relation.verb if len(powers) == 1 else "are"
        numbers = listed(f"{float(number):.10g}" for number in values)
        words = f"{self._in_words(powers)}{in_group(group)} {verb} {numbers}"
        return self._null(name, words, rows, values, relation.sign)

    def equal(self, powers: list[int]) -> LinearNull:
        """That all groups share these coefficients."""
        groups = len(self.coefficients.groups)
        if groups < 2:
            raise SymanovaError(
                "There is only one group, so there are no curves to compare. Name a 'group' column.",
                advice=[Advice(give={"group": USERS_CHOICE})],
            )
        if len(powers) == len(self.names):
            name = EQUAL_CURVES
            words = "every group has the same mean curve"
        elif 0 not in powers and len(powers) == len(self.names) - 1:
            name = "Parallel curves"
            words = "the groups' mean curves are parallel: they differ at most by a constant"
        else:
            name = f"Equal {listed(self.names[power] for power in powers)}"
            words = f"every group has the same value of {self._in_words(powers)}"
        rows = self.coefficients.rows(_against_last(groups), powers)
        return self._null(name, words, rows, exact_values(0, len(rows)))

    def contrast(self, weights: Mapping[str, float], powers: list[int], adjust: str) -> LinearNull:
        """That a contrast of the groups is 0 in each of these coefficients."""
        of_groups = self._contrast_of_groups(weights)
        rows = self.coefficients.rows([of_groups.tolist()], powers)
        name = signed_sum(weights)
        words = f"the contrast {name} is zero for {self._in_words(powers)}"
        null = self._null(name, words, rows, exact_values(0, len(rows)))

        # Scheffe's method protects every contrast of the groups, and those have one dimension less than the groups.
        options.one_of("adjust", adjust, ("scheffe", "none"))
        protected = len(of_groups) - 1 if adjust == "scheffe" else 1
        return replace(null, family=len(rows) * protected)

    def _power(self, name_or_number: object) -> int:
        if name_or_number in self.names:
            return self.names.index(name_or_number)
        return options.whole("powers", name_or_number, 0, len(self.names) - 1)

    def _indicator(self, group: str | None) -> list[int]:
        """1 for this group and 0 for the others. If there is only one, it need not be named."""
        groups = self.coefficients.groups
        if group is None:
            if len(groups) > 1:
                raise SymanovaError(
                    f"Say which group: {listed(map(quoted, groups), 'or')}.",
                    advice=[Advice(give={"group": USERS_CHOICE})],
                )
            return [1]
        labels = [label for label in groups if label is not None]
        meant = find_level(labels, str(group))
        if meant is None:
            raise SymanovaError(f"There is no group {quoted(group)}. {suggestion(str(group), labels, 'groups')}")
        return [int(label == meant) for label in groups]

    def _contrast_of_groups(self, weights: Mapping[str, float]) -> Exact:
        """A weight for every group, in their order."""
        contrast = np.zeros(len(self.coefficients.groups), dtype=object)
        for group, given in options.mapping("contrast", weights).items():
            weight = exact.rational(options.number("contrast", given))
            contrast = contrast + weight * np.array(self._indicator(group), dtype=object)
        if not any(contrast) or abs(float(contrast.sum())) > _ROUNDED_WEIGHTS * float(abs(contrast).sum()):
            raise SymanovaError("The weights of a contrast must sum to zero over the groups, and not all be zero.")
        return contrast

    def _in_words(self, powers: Sequence[int]) -> str:
        return listed("the intercept" if power == 0 else f"the coefficient of {self.names[power]}" for power in powers)

    def _subscripts(self) -> tuple[Cell, ...]:
        """Of each coefficient: its group, if the groups have names, and its power."""
        return tuple(
            (str(power),) if group is None else (group, str(power))
            for group in self.coefficients.groups
            for power in range(self.coefficients.size)
        )

    def _null(self, name: str, words: str, rows: Exact, values: Exact, relation: str = "=") -> LinearNull:
        subscripts = self._subscripts()
        symbols = [labelled("beta", *subscript) for subscript in subscripts]
        if relation == "=" and not any(values) and len(self.coefficients.groups) > 1:
            statements = _as_chains(rows, symbols)
        else:
            statements = _row_by_row(rows, symbols, relation, values)
        on_estimates, target = self.coefficients.restate(rows, values)
        return LinearNull(
            term=name,
            factors=(),
            df=len(rows),
            text=sentence(words),
            form=Form(statements),
            cells=subscripts,
            entries=rows,
            rows=on_estimates,
            target=target,
        )


def _as_chains(rows: Exact, symbols: Sequence[sp.Expr]) -> tuple[Statement, ...]:
    """Such as a = b = c. No entry is marked as a row's own, so each row is split by sign."""
    unmarked = np.zeros(len(symbols), dtype=bool)
    return readable.written(readable.chains(rows, [unmarked] * len(rows)), symbols)


def _row_by_row(rows: Exact, symbols: Sequence[sp.Expr], relation: str, values: Exact) -> tuple[Statement, ...]:
    statements = []
    for row, value in zip(rows, values, strict=True):
        left = sum(exact.symbolic(entry) * symbol for entry, symbol in zip(row, symbols, strict=True))
        right = sp.Float(float(value)) if value else sp.S.Zero
        statements.append(Statement((left, right), relation))
    return tuple(statements)
