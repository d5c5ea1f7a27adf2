"""Data already in memory, or held by another engine."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from symanova._data.table import PIECE, Table
from symanova._data.values import Reading, decimal_mark
from symanova._errors import SymanovaError
from symanova._text import listed, quoted


def open_pandas(frame: pd.DataFrame, reading: Reading, first_row: int = 1) -> Table:
    def pieces(labels: Sequence[int], numbers: Sequence[int]) -> Iterator[pd.DataFrame]:
        if table.reading.decimal is None:
            kinds = frame.dtypes.tolist()
            sample = [value for place in numbers if kinds[place].kind == "O" for value in frame.iloc[:2000, place]]
            table.reading = replace(reading, decimal=decimal_mark(sample, "."))
        for start in range(0, len(frame), PIECE):
            piece = frame.iloc[start : start + PIECE]
            rows = pd.RangeIndex(first_row + start, first_row + start + len(piece))
            yield piece.set_axis(range(piece.shape[1]), axis=1).set_axis(rows, axis=0)

    table = Table([str(name) for name in frame.columns], pieces, reading)
    return table


def open_columns(columns: Mapping[Any, Any], reading: Reading) -> Table:
    try:
        # Columns pair up by place. pandas would align Series by their indexes, and repeat a lone value.
        series = {name: pd.Series(values).reset_index(drop=True) for name, values in columns.items()}
    except (TypeError, ValueError) as error:
        raise SymanovaError(f"Each column must be a flat list or array ({error}).") from None
    if len({len(values) for values in series.values()}) > 1:
        lengths = listed(f"{quoted(name)} has {len(values)}" for name, values in series.items())
        raise SymanovaError(f"The columns must all have the same length, but {lengths}.")
    return open_pandas(pd.DataFrame(series), reading)


def open_foreign(data: Any, reading: Reading) -> Table:
    """A polars, pyarrow, DuckDB or Dask frame, or any other that narwhals knows."""
    import narwhals as nw

    frame = nw.from_native(data, pass_through=True)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        raise SymanovaError(f"The data must be a path, a data frame or a dict of columns, not {type(data).__name__}.")
    names = frame.collect_schema().names()

    def pieces(labels: Sequence[int], numbers: Sequence[int]) -> Iterator[pd.DataFrame]:
        chosen = frame.lazy().select(*{names[place]: None for place in (*labels, *numbers)}).collect()
        columns = {name: chosen[name].to_list() if name in chosen.columns else [None] * len(chosen) for name in names}
        inner = open_columns(columns, reading)
        for piece in inner.pieces(labels, numbers):
            table.reading = inner.reading
            yield piece

    table = Table(names, pieces, reading, engine=frame)
    return table
