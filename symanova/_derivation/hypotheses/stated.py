"""A user's own hypothesis about cell means, typed in labels or given as a matrix.

Either is read into chains of sides that are said to be equal, such as mean(A=1) = mean(A=2) = mean(A=3). Each pair
of neighbours gives one equation. The equations must be estimable and consistent. Those that follow from earlier ones
under the model are dropped, so the number left is the df.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice, pairwise

import numpy as np
import sympy as sp
from flint import fmpq

from symanova import _limits
from symanova._derivation.algebra import exact
from symanova._derivation.algebra.exact import Exact
from symanova._derivation.algebra.expressions import ExpressionParser, linear_parts, not_linear
from symanova._derivation.algebra.statements import Form, equal
from symanova._derivation.algebra.symbols import labelled
from symanova._derivation.hypotheses.hypothesis import LinearNull
from symanova._derivation.hypotheses.words import mean_of
from symanova._derivation.matrices.estimable import Estimator, Function, combine, marginal_means
from symanova._derivation.matrices.geometry import model_columns
from symanova._derivation.matrices.rows import model_space
from symanova._design.formula import Term
from symanova._design.layout import Cell, Layout
from symanova._design.scanner import Scanner
from symanova._design.structure import Structure
from symanova._display import Displayable
from symanova._errors import SymanovaError
from symanova._text import are_numbers, counted, quoted, suggestion

_LONGEST_SIDE = 60
"""In cell means. A longer sum could not be read, and the words already give the hypothesis as it was typed."""
_MOST_CELLS_NAMED = 12
"""A few lines of them, in a message. `Estimability.empty_cells` has them all."""
_LEVEL = r"""'[^']*'|"[^"]*"|`[^`]*`|[^,)]*[^,)\s]"""
"""In quotes of any kind, or else all that comes before the next comma or bracket."""


@dataclass(frozen=True)
class Side:
    function: Function
    constant: fmpq = fmpq(0)  # noqa: RUF009


@dataclass(frozen=True)
class Estimability(Displayable):
    """Whether a hypothesis can be tested. It is true if so; if not, `empty_cells` are the cause."""

    estimable: bool
    empty_cells: tuple[Cell, ...]
    text: str

    def __bool__(self) -> bool:
        return self.estimable


def find_level(levels: Sequence[str], typed: str) -> str | None:
    """The level that was typed: 1.0 finds 1."""
    if typed in levels:
        return typed
    if not are_numbers([typed]):
        return None
    return next((level for level in levels if are_numbers([level]) and float(level) == float(typed)), None)


class MeanCalls(ABC):
    """Reads equations in calls such as `mean(A=low, B=2)`. A subclass says what the levels and the means are."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self._functions: dict[sp.Expr, Function] = {}

    @abstractmethod
    def level(self, factor: str, typed: str) -> str | None:
        """The level that was typed, if the factor has it."""

    @abstractmethod
    def levels_to_suggest(self, factor: str) -> Sequence[str]: ...

    @abstractmethod
    def function(self, levels: Mapping[str, str]) -> Function | None:
        """The mean at these levels of some factors, or None if they never occur together."""

    def chains(self, text: str) -> list[list[Side]]:
        """Each chain of equal sides. A lone expression is set to zero."""
        chains = []
        for chain in ExpressionParser(text, "mean", self._read_mean, inequalities=False).chains():
            if any(relation != "=" for relation in chain.relations):
                raise SymanovaError(f"A hypothesis about means must be an equation, so use = in {quoted(text)}.")
            sides = chain.sides if chain.relations else (*chain.sides, sp.S.Zero)
            chains.append([self._side(side, text) for side in sides])
        return chains

    def _read_mean(self, scanner: Scanner) -> sp.Expr:
        """Reads what follows `mean(`, and gives a symbol that stands for its function of the cells."""
        start = scanner.here()
        typed: dict[str, str] = {}
        while not scanner.take(")"):
            if typed:
                scanner.expect(",")
            factor = self._read_factor(scanner, typed)
            scanner.expect("=")
            typed[factor] = self._read_level(scanner, factor)

        function = self.function(typed)
        if function is None:
            raise scanner.error("these levels never occur together", start, scanner.place - 1)
        symbol = labelled("mean", *(f"{factor}={typed[factor]}" for factor in self.structure.join(typed)))
        self._functions[symbol] = function
        return symbol

    def _read_factor(self, scanner: Scanner, already_typed: dict[str, str]) -> str:
        factors = self.structure.factors
        word = scanner.name()
        if word is None or word.text in already_typed:
            raise scanner.error("expected a further factor here, as in mean(A=low, B=2)")
        if word.text not in factors:
            hint = suggestion(word.text, factors, "factors").removesuffix(".")
            raise scanner.error(f"no such factor. {hint}", word.start, word.end)
        return word.text

    def _read_level(self, scanner: Scanner, factor: str) -> str:
        word = scanner.match(_LEVEL)
        if word is None:
            raise scanner.error("expected a level here")
        typed = word.text[1:-1] if word.text[0] in "'\"`" else word.text
        level = self.level(factor, typed)
        if level is None:
            hint = suggestion(typed, self.levels_to_suggest(factor), "levels").removesuffix(".")
            raise scanner.error(f"no such level. {hint}", word.start, word.end)
        return level

    def _side(self, value: sp.Expr, text: str) -> Side:
        coefficients = linear_parts(value, self._functions)
        if coefficients is None:
            raise not_linear(text, "means")
        constant = exact.rational(coefficients.pop(sp.S.One, 0))
        parts = [(exact.rational(coefficient), self._functions[mean]) for mean, coefficient in coefficients.items()]
        return Side(combine(parts), constant)


class MeansReader(MeanCalls):
    """A mean is the average, with equal weights, of a layout's cells that have its labels.

    `within` has a level for some factors, which holds in every mean that does not name them.
    """

    def __init__(self, layout: Layout, within: dict[str, str] | None = None) -> None:
        super().__init__(layout.structure)
        self.layout = layout
        self.within = within or {}
        self._marginal_means: dict[Term, dict[Cell, Function]] = {}

    @property
    def named(self) -> Term:
        """The factors that the means read so far have named."""
        return self.structure.join(*self._marginal_means)

    def level(self, factor: str, typed: str) -> str | None:
        return find_level(self.layout.levels[factor], typed)

    def levels_to_suggest(self, factor: str) -> Sequence[str]:
        return self.layout.levels[factor]

    def function(self, levels: Mapping[str, str]) -> Function | None:
        levels = {**self.within, **levels}
        term = self.structure.join(levels)
        if term not in self._marginal_means:
            self._marginal_means[term] = marginal_means(self.layout, term)
        return self._marginal_means[term].get(tuple(levels[factor] for factor in term))


def read_chains(layout: Layout, stated: object) -> list[list[Side]]:
    return MeansReader(layout).chains(stated) if isinstance(stated, str) else _matrix_chains(layout, stated)


def _matrix_chains(layout: Layout, matrix: object) -> list[list[Side]]:
    """Each row as its positive entries set equal to its negative ones."""
    try:
        table = np.atleast_2d(np.array(matrix.tolist() if hasattr(matrix, "tolist") else matrix, dtype=object))
        rows = [exact.vector(row) for row in table]
    except (ValueError, TypeError, ZeroDivisionError):
        raise SymanovaError("A hypothesis matrix must be rows of finite numbers, all of one length.") from None
    cells = _cells_of_columns(layout, table.shape[1])
    chains = []
    for row in rows:
        positive = {cell: value for cell, value in zip(cells, row, strict=True) if value > 0}
        negative = {cell: -value for cell, value in zip(cells, row, strict=True) if value < 0}
        chains.append([Side(positive), Side(negative)])
    return chains


def _cells_of_columns(layout: Layout, columns: int) -> Sequence[Cell]:
    """A matrix has a column for each filled cell, or for each cell of the whole grid."""
    if columns == len(layout):
        return layout.cells
    grid = [cell for cell, _ in islice(layout.grid(), _limits.CELLS)]
    if columns == len(grid):
        return grid
    raise SymanovaError(
        f"The hypothesis matrix has {counted(columns, 'column')}. It needs one for each of the "
        f"{len(layout)} filled cells, the last factor varying fastest."
    )


def difference(left: Side, right: Side) -> Function:
    """Without the constants."""
    return combine([(fmpq(1), left.function), (fmpq(-1), right.function)])


def written_side(side: Side) -> sp.Expr | None:
    """None if it is too long to print."""
    if len(side.function) > _LONGEST_SIDE:
        return None
    means = [exact.symbolic(value) * labelled("mu", *cell) for cell, value in side.function.items()]
    return sp.Add(*means, exact.symbolic(side.constant))


def estimability(estimator: Estimator, functions: Sequence[Function]) -> Estimability:
    failing = [function for function in functions if estimator.row(function) is None]
    if not failing:
        return Estimability(True, (), "Estimable from the filled cells.")
    cells = tuple(dict.fromkeys(cell for function in failing for cell in estimator.blame(function)))
    noun = "cells" if len(cells) > 1 else "cell"
    names = "; ".join(map(estimator.layout.describe, cells[:_MOST_CELLS_NAMED]))
    return Estimability(False, cells, f"Not estimable: it needs the empty {noun} {names}.")


def neighbours(chains: list[list[Side]]) -> list[tuple[Side, Side]]:
    return [pair for chain in chains for pair in pairwise(chain)]


def check_estimable(layout: Layout, stated: object) -> Estimability:
    pairs = neighbours(read_chains(layout, stated))
    return estimability(Estimator(layout), [difference(left, right) for left, right in pairs])


def stated_hypothesis(
    layout: Layout, name: str, chains: list[list[Side]], response: str | None, offset: float = 0.0
) -> LinearNull:
    """`offset` is what the estimates that it will be tested on have had taken from them."""
    estimator = Estimator(layout)
    pairs = neighbours(chains)
    functions = [difference(left, right) for left, right in pairs]
    constants = np.array([right.constant - left.constant for left, right in pairs], dtype=object)
    verdict = estimability(estimator, functions)
    if not verdict:
        raise SymanovaError(f"{quoted(name)}: {verdict.text} Compare only levels whose cells are filled.")

    independent = _independent_equations(estimator, name, functions, constants)
    entries = np.array([_estimable_row(estimator, functions[number]) for number in independent])
    values = tuple(map(exact.symbolic, constants[independent]))
    return LinearNull(
        term=name,
        factors=(),
        df=len(independent),
        text=as_stated_words(name, response),
        form=_as_stated(chains),
        cells=layout.cells,
        entries=entries,
        rows=entries.astype(float),
        target=np.array(values, dtype=float) - offset * entries.sum(axis=1).astype(float),
        columns=partial(model_columns, model_space(layout)),
        values=values,
    )


def as_stated_words(name: str, response: str | None) -> str:
    return f"As stated, for the {mean_of(response)}: {name}. Factors that a mean does not name are averaged equally."


def _estimable_row(estimator: Estimator, function: Function) -> list[sp.Expr]:
    row = estimator.row(function)
    assert row is not None
    return [exact.symbolic(value) for value in row]


def _independent_equations(estimator: Estimator, name: str, functions: list[Function], constants: Exact) -> list[int]:
    """The equations that say something new about the model's effects."""
    on_effects = [estimator.effects(function) for function in functions]
    effects = list(dict.fromkeys(effect for equation in on_effects for effect in equation))
    coefficients = [[equation.get(effect, 0) for equation in on_effects] for effect in effects]
    # It has a column for each equation.
    table = np.array(coefficients, dtype=object).reshape(-1, len(functions))
    independent = exact.pivots(table) if effects else []
    check_independent(name, len(independent), len(exact.pivots(np.vstack([table, constants[None]]))))
    return independent


def check_independent(name: str, rank: int, rank_with_constants: int) -> None:
    # If the constants raise the rank, some combination of the equations says that 0 = 1.
    if rank_with_constants > rank:
        raise SymanovaError(f"The hypothesis {quoted(name)} contradicts itself or the model. Check its constants.")
    if not rank:
        raise SymanovaError(
            f"The hypothesis {quoted(name)} holds by itself or by the model's own assumptions, so there is nothing "
            "to test. Check its coefficients, or add the interaction to the formula."
        )


def _as_stated(chains: list[list[Side]]) -> Form:
    """All the chains in cell means, or none if any side is too long."""
    written = [[written_side(side) for side in chain] for chain in chains]
    if any(None in chain for chain in written):
        return Form()
    return Form(tuple(equal(*chain) for chain in written))
