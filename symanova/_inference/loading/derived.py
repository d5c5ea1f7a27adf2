"""Columns worked out from others, as a formula's functions ask."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp

from symanova._data.columns import Floats, Reader
from symanova._data.table import Table, key
from symanova._design.formula import Formula
from symanova._design.transforms import Transform
from symanova._errors import SymanovaError
from symanova._inference.loading.response import ORIGINAL, Transformed
from symanova._text import listed

_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
}
_OPERATORS |= {"^": operator.pow, "I": lambda x: x}
_FUNCTIONS: dict[str, Callable[..., Any]] = {"log": np.log, "log2": np.log2, "log10": np.log10, "log1p": np.log1p}
_FUNCTIONS |= {"sqrt": np.sqrt, "exp": np.exp, "abs": np.abs, "asin": np.arcsin}
_FITTED = ("center", "scale", "poly")
_SYMBOLIC: dict[str, Callable[..., sp.Expr]] = {
    "log": sp.log,
    "log2": lambda x: sp.log(x, 2),
    "log10": lambda x: sp.log(x, 10),
    "log1p": lambda x: sp.log(1 + x),
    "sqrt": sp.sqrt,
    "exp": sp.exp,
    "abs": lambda x: sp.sqrt(x**2),
    "asin": sp.asin,
}


def _measured(response: Transform) -> Transform:
    """What a response is a function of: its one column, or the least part that holds all its columns."""
    if len(response.sources) == 1:
        return Transform("column", column=response.sources[0])
    holding = [part for part in response.parts if part.sources]
    return _measured(holding[0]) if len(holding) == 1 else response


class Derived:
    """center, scale and poly take their constants from every row that has a value, as R's do."""

    def __init__(self, table: Table, formula: Formula) -> None:
        self.table, self.formula, self._constants = table, formula, dict[Transform, Callable[[Floats], Floats]]()
        self._response = formula.derived.get(formula.response or "")
        self._extremes: list[float] = []
        """The least and the greatest value, in each piece that has been read, of what the response is a function of."""

    def _columns(self, names: Sequence[str]) -> dict[str, Floats]:
        return dict(zip(names, Reader(self.table, (), names).whole().values, strict=True))

    def _fitted(self, node: Transform) -> Callable[[Floats], Floats]:
        if node not in self._constants:
            x = self.value(node.parts[0], self._columns(self.formula.sources(node.sources)))
            x, degree = x[np.isfinite(x)], int(node.value)
            if len(np.unique(x)) <= degree:
                raise SymanovaError(
                    f"{node.kind}({listed(node.sources)}) needs more than {degree} different values. Use a lower "
                    f"degree, or drop it."
                )
            line = np.polynomial.Polynomial([-x.mean(), 1]) / (1 if node.kind == "center" else x.std(ddof=1))
            powers = np.polynomial.Polynomial([0, 1])
            if node.kind == "poly":
                triangle = np.linalg.qr(np.vander(line(x), degree + 1, increasing=True)).R
                powers = np.polynomial.Polynomial(np.linalg.inv(triangle)[:, -1] * np.sign(triangle[-1, -1]))
            self._constants[node] = lambda values: powers(line(values))
        return self._constants[node]

    def value(self, node: Transform, columns: Mapping[str, Any]) -> Floats:
        if node.column:
            known = node.column in columns
            return (
                np.asarray(columns[node.column], dtype=float)
                if known
                else self.value(self.formula.derived[node.column], columns)
            )
        parts = [self.value(part, columns) for part in node.parts]
        if node.kind in ("number", "raw"):
            return parts[0] ** node.value if parts else np.array(node.value)
        with np.errstate(all="ignore"):
            found = (self._fitted(node) if node.kind in _FITTED else (_OPERATORS | _FUNCTIONS)[node.kind])(*parts)
        # An infinity must not turn into a number further on, as in 1/log(0).
        return np.where(np.isfinite(found), found, np.nan)

    def _column(self, name: str, piece: pd.DataFrame) -> Floats:
        sources, table = self.formula.sources([name]), self.table
        columns = {source: Reader(table, (), ()).numbers(source, piece[table.find(source)]) for source in sources}
        found = self.value(self.formula.derived[name], columns)
        for row in np.flatnonzero(np.isnan(found) & ~np.isnan(list(columns.values())).any(axis=0))[:1]:
            where = listed(f"{source} is {values[row]:g}" for source, values in columns.items())
            hint = " For counts with zeros, use log1p or sqrt." * ("log" in name)
            raise SymanovaError(
                f"Row {piece.index[row]}: {name} has no value where {where}. Mend the row, or use another "
                f"function.{hint}"
            )
        if self._response and name == self.formula.response and not np.isnan(found).all():
            measured = self.value(_measured(self._response), columns)
            self._extremes += [float(np.nanmin(measured)), float(np.nanmax(measured))]
        return found

    def _symbolic(self, node: Transform, measured: Transform) -> sp.Expr:
        if node == measured:
            return ORIGINAL
        if node.kind == "number":
            return sp.Float(node.value, 17)
        parts = [self._symbolic(part, measured) for part in node.parts]
        if node.kind in ("center", "scale"):
            centre, spread = self._centre_and_spread(node.parts[0])
            return (parts[0] - sp.Float(centre, 17)) / (sp.Float(spread, 17) if node.kind == "scale" else 1)
        return (_OPERATORS | _SYMBOLIC)[node.kind](*parts)

    def _centre_and_spread(self, node: Transform) -> tuple[float, float]:
        if not self._extremes:
            return self._summary(node, "mean"), self._summary(node, "std")
        values = self.value(node, self._columns(node.sources))
        return float(np.nanmean(values)), float(np.nanstd(values, ddof=1))

    def transformed(self) -> Transformed | None:
        """How the response depends on what was measured, once the data have been read. None if it is just that."""
        if self._response is None:
            return None
        measured = _measured(self._response)
        function = self._symbolic(self._response, measured)
        if function == ORIGINAL:
            return None
        extremes = self._extremes or [self._summary(measured, how) for how in ("min", "max")]
        return Transformed(function, float(min(extremes)), float(max(extremes)), tuple(measured.sources))

    def _summary(self, node: Transform, how: str) -> float:
        import narwhals as nw

        from symanova._data.readers.foreign import collected

        frame = self.table.engine.lazy().select(v=self._expression(node))
        value = collected(frame.filter(~nw.col("v").is_nan()).select(getattr(nw.col("v"), how)())).item()
        return np.nan if pd.isna(value) else float(value)

    def _expression(self, node: Transform) -> Any:
        """For the data's own engine. A ValueError means that the rows are needed, perhaps to name a bad one."""
        import narwhals as nw

        table, kind = self.table, node.kind
        if node.column in self.formula.derived:
            return self._expression(self.formula.derived[node.column])
        if node.column:
            name, dtype = list(table.engine.collect_schema().items())[table.find(node.column)]
            if not dtype.is_numeric():
                raise ValueError
            return nw.col(name).cast(nw.Float64)
        if kind == "number":
            return node.value
        parts = [self._expression(part) for part in node.parts]
        x, last = parts[0] + float(kind == "log1p"), node.parts[-1]
        whole_power = kind == "^" and last.kind == "number" and last.value.is_integer()
        guarded = kind.startswith("log") or kind in ("sqrt", "/", "^")
        if guarded and not whole_power and (own := last if kind == "/" else node.parts[0]).sources:
            least = self._summary(own, "min") + (kind == "log1p")
            if least < 0 or (least == 0 and kind != "sqrt"):
                raise ValueError
        if kind in ("center", "scale"):
            return (x - self._summary(last, "mean")) / (self._summary(last, "std") if kind == "scale" else 1)
        if kind.startswith("log"):
            return x.log({"log2": 2, "log10": 10}.get(kind, math.e))
        if kind in ("poly", "raw", "asin") or (kind == "/" and not last.sources and not last.value):
            raise ValueError
        return _OPERATORS[kind](*parts) if kind in _OPERATORS else getattr(x, kind)()

    @cached_property
    def _lazy(self) -> Any:
        with suppress(ValueError, AttributeError, TypeError):
            if self.table.engine is not None:
                return self.table.engine.with_columns(
                    **{f"derived {k}": self._expression(node) for k, node in enumerate(self.formula.derived.values())}
                )
        return None

    def extended(self) -> Table:
        """The table with a further column for each derived variable."""
        table, names = self.table, list(self.formula.derived)
        first = len(table.columns)

        def pieces(labels: Sequence[int], numbers: Sequence[int]) -> Iterator[pd.DataFrame]:
            new = {place: names[place - first] for place in (*labels, *numbers) if place >= first}
            needed = [
                *(place for place in numbers if place < first),
                *map(table.find, self.formula.sources(new.values())),
            ]
            for piece in table.pieces([place for place in labels if place < first], list(dict.fromkeys(needed))):
                wider.reading, piece = table.reading, piece.copy(deep=False)
                for place, name in new.items():
                    piece[place] = self._column(name, piece)
                yield piece

        taken = set(map(key, names))
        wider = Table(
            [*(f"{name} (data)" if key(name) in taken else name for name in table.columns), *names],
            pieces,
            table.reading,
            engine=self._lazy,
        )
        wider.notes = table.notes
        return wider


def with_derived(table: Table, formula: Formula) -> Table:
    return Derived(table, formula).extended() if formula.derived else table
