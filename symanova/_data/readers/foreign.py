"""Frames held by another engine: polars, Arrow, DuckDB, Dask, or any other that narwhals knows."""

import sys
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from typing import Any

import narwhals as nw
import pandas as pd

from symanova._data.readers.frames import open_columns
from symanova._data.table import Table
from symanova._data.values import Reading
from symanova._errors import SymanovaError


def collected(query: Any) -> Any:
    """DuckDB hands its results to pyarrow by default, and does not require it."""
    lacks_arrow = query.implementation.is_duckdb() and find_spec("pyarrow") is None
    return query.collect(backend="pandas" if lacks_arrow else None)


def _dask_levels(column: Any) -> pd.CategoricalDtype:
    """Partitions that each found their own categories declare no order. pandas would have sorted them."""
    whole = column.cat.as_known().dtype
    first = whole if column.cat.known else column.head(0).dtype
    alike = whole.ordered or len(first.categories) == len(whole.categories)
    return whole if alike else pd.CategoricalDtype(whole.categories.sort_values())


def declared_levels(frame: Any, name: str) -> pd.CategoricalDtype | None:
    """The levels that a column's type lists, as pandas would have them."""
    native, engine = frame.to_native(), frame.implementation
    if engine.is_pyarrow():
        column = native[name]
        return column.unify_dictionaries()[:0].to_pandas().dtype if hasattr(column.type, "index_type") else None
    if engine.is_duckdb():
        kind = native.types[native.columns.index(name)]
        return pd.CategoricalDtype(kind.children[0][1], ordered=True) if kind.id == "enum" else None
    if engine.is_dask():
        return _dask_levels(native[name]) if isinstance(native[name].dtype, pd.CategoricalDtype) else None
    kind = frame.collect_schema()[name]
    return pd.CategoricalDtype(kind.categories, ordered=True) if kind == nw.Enum else None


def open_foreign(data: Any, reading: Reading) -> Table:
    arrow = sys.modules.get("pyarrow")
    if arrow is not None and isinstance(data, arrow.Table | arrow.RecordBatch):
        return _open_arrow(data, arrow, reading)
    return _open_engine(nw.from_native(data, pass_through=True), reading)


def _open_arrow(data: Any, arrow: Any, reading: Reading) -> Table:
    """Arrow cannot group by string views or by nulls alone, nor tell two columns of one name apart."""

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
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        raise SymanovaError(
            f"The data must be a path, a data frame, a dict of columns or a list of dicts, not {type(frame).__name__}."
        )
    names = frame.collect_schema().names()

    def fetched(column: Any, is_label: bool) -> Any:
        if is_label and (levels := declared_levels(frame, column.name)) is not None:
            return pd.Categorical(column.to_list(), dtype=levels)
        plain = column.dtype.is_float() or (column.dtype.is_integer() and not column.null_count())
        return column.to_numpy() if plain and column.dtype != nw.Int128 else column.to_list()

    def pieces(labels: Sequence[int], numbers: Sequence[int]) -> Iterator[pd.DataFrame]:
        places = list(dict.fromkeys([*labels, *numbers]))
        chosen = collected(frame.lazy().select(*(nw.nth(place) for place in places)))
        columns = {names[place]: fetched(chosen[names[place]], place not in numbers) for place in places}
        inner = open_columns(columns, reading)
        for piece in inner.pieces(*([places.index(place) for place in asked] for asked in (labels, numbers))):
            table.reading = inner.reading
            yield piece.set_axis(places, axis=1)

    table = Table(names, pieces, reading, engine=frame)
    return table
