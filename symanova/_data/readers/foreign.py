"""Frames held by another engine: polars, Arrow, DuckDB, Dask, or any other that narwhals knows."""

import sys
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from typing import Any

import narwhals as nw
import pandas as pd

from symanova._data.readers.frames import open_columns
from symanova._data.table import Table, distinct_places
from symanova._data.values import Reading
from symanova._errors import SymanovaError


def open_foreign(data: Any, reading: Reading) -> Table:
    # If pyarrow has not been imported, the data cannot be its own.
    arrow = sys.modules.get("pyarrow")
    if arrow is not None and isinstance(data, arrow.Table | arrow.RecordBatch):
        # Arrow allows two columns of one name but cannot tell them apart, so the engine gets names of its own.
        columns = [_groupable(column, arrow) for column in arrow.table(data).columns]
        renamed = arrow.table(columns, names=[f"c{place}" for place in range(len(columns))])
        return _open_engine(nw.from_native(renamed), data.column_names, reading)
    frame = nw.from_native(data, pass_through=True)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        raise SymanovaError(
            f"The data must be a path, a data frame, a dict of columns or a list of dicts, not {type(frame).__name__}."
        )
    return _open_engine(frame, frame.collect_schema().names(), reading)


def _groupable(column: Any, arrow: Any) -> Any:
    """Arrow cannot group by string views or by nulls alone, so they become ordinary strings."""
    string = arrow.large_string()
    if arrow.types.is_dictionary(column.type) and arrow.types.is_string_view(column.type.value_type):
        chunks = [
            arrow.DictionaryArray.from_arrays(chunk.indices, chunk.dictionary.cast(string)) for chunk in column.chunks
        ]
        return arrow.chunked_array(chunks, arrow.dictionary(column.type.index_type, string))
    if column.type in (arrow.string_view(), arrow.null()):
        return column.cast(string)
    return column


def _open_engine(frame: Any, users_names: list[str], reading: Reading) -> Table:
    names = frame.collect_schema().names()

    def pieces(labels: Sequence[int], numbers: Sequence[int]) -> Iterator[pd.DataFrame]:
        places = distinct_places(labels, numbers)
        selected = collected(frame.lazy().select(*map(nw.nth, places)))
        columns = {}
        for place in places:
            name = names[place]
            levels = None if place in numbers else declared_levels(frame, name)
            columns[name] = _for_pandas(selected[name], levels)
        # This table has only the columns that were asked for, so their places differ.
        fetched = open_columns(columns, reading)
        for piece in fetched.pieces(list(map(places.index, labels)), list(map(places.index, numbers))):
            table.reading = fetched.reading
            yield piece.set_axis(places, axis=1)

    table = Table(users_names, pieces, reading, engine=frame)
    return table


def _for_pandas(column: Any, levels: pd.CategoricalDtype | None) -> Any:
    if levels is not None:
        return pd.Categorical(column.to_list(), dtype=levels)
    # In NumPy, integers with a gap would become floats, and there are none of 128 bits.
    are_plain_integers = column.dtype.is_integer() and not column.null_count() and column.dtype != nw.Int128
    return column.to_numpy() if column.dtype.is_float() or are_plain_integers else column.to_list()


def collected(query: Any) -> Any:
    """Run a lazy query. DuckDB hands its results to pyarrow by default, and does not require it."""
    lacks_arrow = query.implementation.is_duckdb() and find_spec("pyarrow") is None
    return query.collect(backend="pandas" if lacks_arrow else None)


def declared_levels(frame: Any, name: str) -> pd.CategoricalDtype | None:
    """The levels that a column's type lists, as pandas would have them."""
    native = frame.to_native()
    if frame.implementation.is_pyarrow():
        return _arrow_levels(native[name])
    if frame.implementation.is_duckdb():
        return _duckdb_levels(native.types[native.columns.index(name)])
    if frame.implementation.is_dask():
        return _dask_levels(native[name])
    dtype = frame.collect_schema()[name]
    return pd.CategoricalDtype(dtype.categories, ordered=True) if dtype == nw.Enum else None


def _arrow_levels(column: Any) -> pd.CategoricalDtype | None:
    is_dictionary = hasattr(column.type, "index_type")
    return column.unify_dictionaries()[:0].to_pandas().dtype if is_dictionary else None


def _duckdb_levels(dtype: Any) -> pd.CategoricalDtype | None:
    if dtype.id != "enum":
        return None
    _, labels = dtype.children[0]
    return pd.CategoricalDtype(labels, ordered=True)


def _dask_levels(column: Any) -> pd.CategoricalDtype | None:
    """Partitions that each found their own categories declare no order. pandas would have sorted them."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return None
    of_all = column.cat.as_known().dtype
    of_first_partition = of_all if column.cat.known else column.head(0).dtype
    if of_all.ordered or len(of_first_partition.categories) == len(of_all.categories):
        return of_all
    return pd.CategoricalDtype(of_all.categories.sort_values())
