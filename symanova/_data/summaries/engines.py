"""Summarize a polars, pyarrow, DuckDB or Dask frame in its own engine, so that only the cells come back.

Some engines get a variance from raw sums of squares, which loses digits. So the query centres each value twice, on its
cell's smallest value and then on the cell's mean of what is left, and only then multiplies. A cell's mean is put
together from three parts: its smallest value, that mean, and the mean of the deviations, which rounding leaves
not quite 0.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from symanova import _limits
from symanova._data.columns import Codes, Floats, Reader
from symanova._data.readers.foreign import collected, declared_levels
from symanova._data.summaries.dropped import DroppedRows
from symanova._data.summaries.moments import SummarizedRows, check_cell_count, pooled
from symanova._errors import SymanovaError
from symanova._text import quoted


def should_summarize(reader: Reader) -> bool:
    """Rows that are few enough to keep are fetched, so that they get the checks and notes that any other frame gets."""
    engine = reader.table.engine
    if engine is None or reader.table.reading.missing is not None or not reader.levels:
        return False
    types = engine.collect_schema().dtypes()
    are_numeric = all(types[place].is_numeric() for place in reader.number_places)
    return are_numeric and _row_count(engine) > _limits.KEPT_ROWS


def summarize_in_engine(reader: Reader, dropped: DroppedRows) -> SummarizedRows:
    """Of the rows that are left out, `dropped` learns only how many there are."""
    # The query has names of its own for the columns, which cannot clash with those that it adds.
    keys = [f"k{number}" for number in range(len(reader.label_places))]
    values = [f"v{number}" for number in range(len(reader.number_places))]
    frame = _selected(reader, keys, values)
    row_count = _row_count(frame)
    sums = _cell_sums(_complete_rows(frame, reader, keys, values), keys, values)
    check_cell_count(len(sums), _limits.SUMMARIES)

    def stacked(names: Iterable[str]) -> Floats:
        """Shape (names, cells)."""
        return np.array([sums[name].to_list() for name in names], dtype=float)

    n = np.array(sums["n"].to_list(), dtype=float)
    smallest = stacked(f"min{value}" for value in values)
    mean_excess = stacked(f"mean{value}" for value in values)
    _refuse_infinite(reader, smallest + mean_excess)
    codes = _encoded(reader, [sums[key].to_list() for key in keys])
    labelled = (codes >= 0).all(axis=0)
    if not labelled.any():
        raise dropped.nothing_left()
    dropped.count = row_count - int(n[labelled].sum())
    offsets = smallest[:, labelled].min(axis=1)
    means = smallest - offsets[:, None] + mean_excess + stacked(values) / n
    products = stacked(_products(values)).reshape(len(values), len(values), -1)
    # Labels that the engine tells apart, such as '1' and '1.0', may be one level.
    moments = pooled(codes[:, labelled], means[:, labelled], n[labelled], products[..., labelled])
    return SummarizedRows(moments, offsets)


def _row_count(frame: Any) -> int:
    return int(collected(frame.lazy().select(nw.len())).item())


def _selected(reader: Reader, keys: Sequence[str], values: Sequence[str]) -> Any:
    """A query of the label columns, named `keys`, and the number columns, named `values`."""
    schema = reader.table.engine.collect_schema()
    columns = {}
    for key, place in zip(keys, reader.label_places, strict=True):
        column = nw.col(schema.names()[place])
        is_categorical = schema.dtypes()[place] in (nw.Categorical, nw.Enum)
        columns[key] = column.cast(nw.String) if is_categorical else column
    for value, place in zip(values, reader.number_places, strict=True):
        columns[value] = nw.col(schema.names()[place]).cast(nw.Float64)
    return reader.table.engine.lazy().select(**columns)


def _complete_rows(frame: Any, reader: Reader, keys: Sequence[str], values: Sequence[str]) -> Any:
    """To most engines a NaN is not a null, so it must be dropped apart."""
    types = reader.table.engine.collect_schema().dtypes()
    float_keys = [key for key, place in zip(keys, reader.label_places, strict=True) if types[place].is_float()]
    frame = frame.drop_nulls()
    for name in [*values, *float_keys]:
        frame = frame.filter(~nw.col(name).is_nan())
    return frame


def _centred(frame: Any, keys: Sequence[str], values: Sequence[str], statistic: str) -> Any:
    """Take each cell's 'min' or 'mean' off its values, and keep it in a column such as minv0."""
    centres = [getattr(nw.col(value), statistic)().alias(f"{statistic}{value}") for value in values]
    deviations = [nw.col(value) - nw.col(f"{statistic}{value}") for value in values]
    return frame.join(frame.group_by(keys).agg(*centres), on=keys).with_columns(*deviations)


def _products(values: Sequence[str]) -> dict[str, nw.Expr]:
    return {f"{left}{right}": nw.col(left) * nw.col(right) for left in values for right in values}


def _cell_sums(frame: Any, keys: Sequence[str], values: Sequence[str]) -> Any:
    """A row for each cell, with n, the two centres, and the sums of the deviations and of their products."""
    frame = _centred(frame, keys, values, "min")
    frame = _centred(frame, keys, values, "mean")
    products = _products(values)
    # A centre is the same in every row of its cell, so max just picks it out.
    centres = [nw.col(f"{statistic}{value}").max() for value in values for statistic in ("min", "mean")]
    sums = [nw.col(name).sum() for name in (*values, *products)]
    return collected(frame.with_columns(**products).group_by(keys).agg(nw.len().alias("n"), *centres, *sums))


def _refuse_infinite(reader: Reader, means: Floats) -> None:
    for name, cell_means in zip(reader.number_names, means, strict=True):
        if not np.isfinite(cell_means).all():
            if isinstance(reader.table.engine, nw.DataFrame):
                reader.whole()  # Rows in memory have numbers, so this raises an error that gives one.
            raise SymanovaError(f"The column {quoted(name)} holds an infinite value. Filter out its row.")


def _encoded(reader: Reader, labels_by_factor: Sequence[list[object]]) -> Codes:
    """Shape (factors, cells). Levels that a column's type lists are met first, so that they keep their order."""
    engine = reader.table.engine
    names = engine.collect_schema().names()
    codes = []
    for levels, place, labels in zip(reader.levels, reader.label_places, labels_by_factor, strict=True):
        declared = declared_levels(engine, names[place])
        if declared is not None:
            reader.encode(levels, pd.Series([], dtype=declared))
        codes.append(reader.encode(levels, pd.Series(labels)))
    return np.array(codes)
