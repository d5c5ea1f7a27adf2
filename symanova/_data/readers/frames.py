"""Data already in memory, or held by another engine."""

import sys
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

    arrow = sys.modules.get("pyarrow")
    if arrow is not None and isinstance(data, arrow.Table | arrow.RecordBatch):
        return _open_arrow(data, arrow, reading)
    return _open_engine(nw.from_native(data, pass_through=True), reading)


def _open_arrow(data: Any, arrow: Any, reading: Reading) -> Table:
    """Arrow cannot group by string views or by nulls alone, nor tell two columns of one name apart."""
    import narwhals as nw

    def plain(column: Any) -> Any:
        if arrow.types.is_dictionary(column.type) and arrow.types.is_string_view(column.type.value_type):
            chunks = [
                arrow.DictionaryArray.from_arrays(c.indices, c.dictionary.cast(arrow.large_string()))
                for c in column.chunks
            ]
            return arrow.chunked_array(chunks, arrow.dictionary(column.type.index_type, arrow.large_string()))
        return column.cast(arrow.large_string()) if column.type in (arrow.string_view(), arrow.null()) else column

    columns = list(map(plain, arrow.table(data).columns))
    found = _open_engine(nw.from_native(arrow.table(columns, names=[f"c{k}" for k in range(len(columns))])), reading)
    found.columns, found.notes = data.column_names, []
    found.__post_init__()
    return found


def _open_engine(frame: Any, reading: Reading) -> Table:
    import narwhals as nw

    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        raise SymanovaError(
            f"The data must be a path, a data frame, a dict of columns or a list of dicts, not {type(frame).__name__}."
        )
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
