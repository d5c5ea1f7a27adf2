"""Data already in memory."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from symanova._data.table import PIECE, Table
from symanova._data.values import EXACT_FLOATS, Reading, decimal_mark
from symanova._errors import SymanovaError
from symanova._text import listed, quoted


def _with_categories(frame: pd.DataFrame) -> pd.DataFrame:
    """Columns that Arrow holds as dictionaries list their levels too."""
    for place, kind in enumerate(frame.dtypes):
        if isinstance(kind, pd.ArrowDtype) and hasattr(kind.pyarrow_dtype, "index_type"):
            frame = frame.copy(deep=False)
            frame.isetitem(place, frame.iloc[:, place].array.__arrow_array__().unify_dictionaries().to_pandas().array)
    return frame


def open_pandas(frame: pd.DataFrame, reading: Reading, first_row: int = 1) -> Table:
    frame = _with_categories(frame)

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


def _series(values: Any) -> pd.Series:
    """pandas makes floats of a list of integers with a gap, and long ones would then lose their last digits."""
    found = pd.Series(values)
    if isinstance(values, list | tuple) and found.dtype.kind == "f" and found.abs().max() >= EXACT_FLOATS:
        return pd.Series(values, dtype=object)
    return found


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
