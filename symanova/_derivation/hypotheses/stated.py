"""A user's own hypothesis about cell means, typed in labels or given as a matrix."""

from collections.abc import Sequence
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
from symanova._display import Displayable
from symanova._errors import SymanovaError
from symanova._text import counted, natural, quoted, suggestion

_LONGEST_SIDE = 60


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
    same = [level for level in levels if natural(level)[0][:2] == natural(typed)[0][:2] and len(natural(level)) == 1]
    return typed if typed in levels else same[0] if same and len(natural(typed)) == 1 else None


class MeansReader:
    """Reads `mean(A=low, B=2)`: the average, with equal weights, of the cells with those labels."""

    def __init__(self, layout: Layout, within: dict[str, str] | None = None) -> None:
        self.layout, self.within = layout, within or {}
        self.found: dict[sp.Expr, Function] = {}
        self._means: dict[Term, dict[Cell, Function]] = {}

    @property
    def named(self) -> Term:
        """The factors that the means read so far have named."""
        return self.layout.structure.join(*self._means)

    def __call__(self, scanner: Scanner) -> sp.Expr:
        chosen, start = dict[str, str](), scanner.here()
        while not scanner.take(")"):
            if chosen:
                scanner.expect(",")
            chosen.update([self._setting(scanner, chosen)])
        chosen = self.within | chosen
        term = self.layout.structure.join(chosen)
        if term not in self._means:
            self._means[term] = marginal_means(self.layout, term)
        labels = tuple(chosen[factor] for factor in term)
        if labels not in self._means[term]:
            raise scanner.error("these levels never occur together", start, scanner.place - 1)
        symbol = labelled("mean", *(f"{factor}={chosen[factor]}" for factor in term))
        self.found[symbol] = self._means[term][labels]
        return symbol

    def _setting(self, scanner: Scanner, chosen: dict[str, str]) -> tuple[str, str]:
        factors, word = self.layout.structure.factors, scanner.name()
        if word is None or word.text in chosen:
            raise scanner.error("expected a further factor here, as in mean(A=low, B=2)")
        if word.text not in factors:
            raise scanner.error(f"no such factor. {suggestion(word.text, factors, 'factors')[:-1]}", *word[1:])
        scanner.expect("=")
        label = scanner.match(r"""'[^']*'|"[^"]*"|`[^`]*`|[^,)]*[^,)\s]""")
        if label is None:
            raise scanner.error("expected a level here")
        levels = self.layout.levels[word.text]
        typed = label.text[1:-1] if label.text[0] in "'\"`" else label.text
        level = find_level(levels, typed)
        if level is None:
            raise scanner.error(f"no such level. {suggestion(typed, levels, 'levels')[:-1]}", *label[1:])
        return word.text, level

    def chains(self, text: str) -> list[list[Side]]:
        """Each chain of equal sides. A lone expression is set to zero."""
        found = []
        for chain in ExpressionParser(text, "mean", self).chains():
            if set(chain.relations) - {"="}:
                raise SymanovaError(f"A hypothesis about means must be an equation, so use = in {quoted(text)}.")
            found.append(
                [self._side(side, text) for side in (chain.sides if chain.relations else (*chain.sides, sp.S.Zero))]
            )
        return found

    def _side(self, value: sp.Expr, text: str) -> Side:
        parts = linear_parts(value, self.found)
        if parts is None:
            raise not_linear(text, "means")
        constant = exact.rational(parts.pop(sp.S.One, 0))
        return Side(combine([(exact.rational(c), self.found[symbol]) for symbol, c in parts.items()]), constant)


def matrix_chains(layout: Layout, matrix: object) -> list[list[Side]]:
    """A matrix has a column for each filled cell, or for each cell of the whole grid."""
    try:
        rows = np.atleast_2d(np.array(matrix.tolist() if hasattr(matrix, "tolist") else matrix, dtype=object))
        values = [exact.vector(row) for row in rows]
    except (ValueError, TypeError, ZeroDivisionError):
        raise SymanovaError("A hypothesis matrix must be rows of finite numbers, all of one length.") from None
    grid = [cell for cell, _ in islice(layout.grid(), _limits.CELLS)]
    cells = {len(grid): grid, len(layout): layout.cells}.get(rows.shape[1])
    if cells is None:
        raise SymanovaError(
            f"The hypothesis matrix has {counted(rows.shape[1], 'column')}. It needs one for each of the "
            f"{len(layout)} filled cells, the last factor varying fastest."
        )
    functions = [dict(zip(cells, row, strict=True)) for row in values]
    return [[Side({c: sign * v for c, v in row.items() if sign * v > 0}) for sign in (1, -1)] for row in functions]


def difference(left: Side, right: Side) -> Function:
    return combine([(fmpq(1), left.function), (fmpq(-1), right.function)])


def written_side(side: Side) -> sp.Expr | None:
    """None if it is too long to print."""
    means = (exact.symbolic(value) * labelled("mu", *cell) for cell, value in side.function.items())
    return sp.Add(*means, exact.symbolic(side.constant)) if len(side.function) <= _LONGEST_SIDE else None


def estimability(estimator: Estimator, functions: Sequence[Function]) -> Estimability:
    failing = [function for function in functions if estimator.row(function) is None]
    cells = tuple(dict.fromkeys(cell for function in failing for cell in estimator.blame(function)))
    if not failing:
        return Estimability(True, (), "Estimable from the filled cells.")
    names = "; ".join(map(estimator.layout.describe, cells[:12]))
    return Estimability(
        False, cells, f"Not estimable: it needs the empty {'cells' if len(cells) > 1 else 'cell'} {names}."
    )


def read_chains(layout: Layout, stated: object) -> list[list[Side]]:
    return MeansReader(layout).chains(stated) if isinstance(stated, str) else matrix_chains(layout, stated)


def check_estimable(layout: Layout, stated: object) -> Estimability:
    pairs = [pair for chain in read_chains(layout, stated) for pair in pairwise(chain)]
    return estimability(Estimator(layout), [difference(*pair) for pair in pairs])


def _independent(estimator: Estimator, name: str, functions: list[Function], values: Exact) -> list[int]:
    """The equations that say something new about the model's effects."""
    effects = [estimator.effects(function) for function in functions]
    columns = list(dict.fromkeys(key for found in effects for key in found))
    table = np.array([[found.get(key, 0) for found in effects] for key in columns], dtype=object).reshape(
        -1, len(effects)
    )
    kept = exact.pivots(table) if columns else []
    if len(exact.pivots(np.vstack([table, values[None]]))) > len(kept):
        raise SymanovaError(f"The hypothesis {quoted(name)} contradicts itself or the model. Check its constants.")
    if not kept:
        raise SymanovaError(
            f"The hypothesis {quoted(name)} holds by itself or by the model's own assumptions, so there is nothing "
            "to test. Check its coefficients, or add the interaction to the formula."
        )
    return kept


def stated_hypothesis(
    layout: Layout, name: str, chains: list[list[Side]], response: str | None, offset: float = 0.0
) -> LinearNull:
    """`offset` is what the estimates that it will be tested on have had taken from them."""
    estimator, pairs = Estimator(layout), [pair for chain in chains for pair in pairwise(chain)]
    functions = [difference(*pair) for pair in pairs]
    verdict = estimability(estimator, functions)
    if not verdict:
        raise SymanovaError(f"{quoted(name)}: {verdict.text} Compare only levels whose cells are filled.")
    values = np.array([right.constant - left.constant for left, right in pairs], dtype=object)
    kept = _independent(estimator, name, functions, values)
    rows = np.array([[exact.symbolic(value) for value in estimator.row(functions[i])] for i in kept])  # type: ignore[union-attr]
    written = [[written_side(side) for side in chain] for chain in chains]
    form = Form(() if any(None in chain for chain in written) else tuple(equal(*chain) for chain in written))
    text = f"As stated, for the {mean_of(response)}: {name}. Factors that a mean does not name are averaged equally."
    stated, columns = tuple(map(exact.symbolic, values[kept])), partial(model_columns, model_space(layout))
    target = np.array(stated, dtype=float) - offset * rows.sum(axis=1).astype(float)
    shown = name, (), len(kept), text, form, layout.cells, rows
    return LinearNull(*shown, rows=rows.astype(float), target=target, columns=columns, values=stated)
