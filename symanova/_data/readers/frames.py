"""Data already in memory: a pandas frame, a dict of columns, a list of records or a NumPy array with fields."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from symanova._data.table import PIECE, SAMPLE_ROWS, Table
from symanova._data.values import EXACT_FLOATS, Reading, decimal_mark
from symanova._errors import SymanovaError
from symanova._text import listed, quoted


def open_pandas(frame: pd.DataFrame, reading: Reading, first_row: int = 1) -> Table:
    """`first_row` is the number by which messages know the frame's first row."""
    frame = _with_categories(frame)

    def pieces(labels: Sequence[int], numbers: Sequence[int]) -> Iterator[pd.DataFrame]:
        if table.reading.decimal is None:
            table.reading = replace(reading, decimal=_decimal_mark(frame, numbers))
        for start in range(0, len(frame), PIECE):
            piece = frame.iloc[start : start + PIECE]
            row_numbers = pd.RangeIndex(first_row + start, first_row + start + len(piece))
            yield piece.set_axis(range(piece.shape[1]), axis=1).set_axis(row_numbers, axis=0)

    table = Table([str(name) for name in frame.columns], pieces, reading)
    return table


def _with_categories(frame: pd.DataFrame) -> pd.DataFrame:
    """Columns that Arrow holds as dictionaries list their levels too."""
    for place, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "index_type"):
            chunks = frame.iloc[:, place].array.__arrow_array__()
            frame = frame.copy(deep=False)
            frame.isetitem(place, chunks.unify_dictionaries().to_pandas().array)
    return frame


def _decimal_mark(frame: pd.DataFrame, numbers: Sequence[int]) -> str | None:
    """Of the numbers that are held as text."""
    dtypes = frame.dtypes.tolist()
    sample: list[object] = []
    for place in numbers:
        if dtypes[place].kind == "O":
            sample.extend(frame.iloc[:SAMPLE_ROWS, place])
    return decimal_mark(sample, usual=".")


def open_columns(columns: Mapping[Any, Any], reading: Reading) -> Table:
    try:
        # Columns pair up by place. pandas would align Series by their indexes, and repeat a lone value.
        series = {name: _series(values).reset_index(drop=True) for name, values in columns.items()}
    except (TypeError, ValueError) as error:
        raise SymanovaError(f"Each column must be a flat list or array ({error}).") from None
    if len({len(values) for values in series.values()}) > 1:
        lengths = listed(f"{quoted(name)} has {len(values)}" for name, values in series.items())
        raise SymanovaError(f"The columns must all have the same length, but {lengths}.")
    return open_pandas(pd.DataFrame(series), reading)


def _series(values: Any) -> pd.Series:
    """pandas makes floats of a list of integers with a gap, and long ones would then lose their last digits."""
    series = pd.Series(values)
    if isinstance(values, list | tuple) and series.dtype.kind == "f" and series.abs().max() >= EXACT_FLOATS:
        return pd.Series(values, dtype=object)
    return series


def is_records(data: object) -> bool:
    return isinstance(data, list | tuple) and bool(data) and all(isinstance(row, dict) for row in data)


def open_records(records: Sequence[Mapping[Any, Any]], reading: Reading) -> Table:
    """A key that a record lacks is a missing value."""
    names = dict.fromkeys(name for record in records for name in record)
    columns = {}
    for name in names:
        columns[name] = [record.get(name) for record in records]
    return open_columns(columns, reading)


def open_structured(array: NDArray[Any], reading: Reading) -> Table:
    columns = {}
    for name in array.dtype.names or ():
        column = array[name]
        is_bytes = column.dtype.kind == "S"
        columns[name] = np.char.decode(column, reading.encoding or "utf-8", "replace") if is_bytes else column
    return open_columns(columns, reading)
