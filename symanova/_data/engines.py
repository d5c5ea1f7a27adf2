"""Summarize a polars, pyarrow, DuckDB or Dask frame in its own engine, so that only the cells come back."""

from collections.abc import Iterable
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from symanova import _limits
from symanova._data.columns import Floats, Reader
from symanova._data.moments import Moments, pooled
from symanova._data.readers.foreign import collected, declared_levels
from symanova._errors import SymanovaError
from symanova._text import quoted


def should_summarize(reader: Reader) -> bool:
    """Rows that are few enough to keep are fetched, so that they get the checks and notes that any other frame gets."""
    engine = reader.table.engine
    if engine is None or reader.table.reading.missing is not None or not reader.levels:
        return False
    numeric = all(engine.collect_schema().dtypes()[place].is_numeric() for place in reader.number_places)
    return numeric and _count(engine) > _limits.KEPT_ROWS


def _count(frame: Any) -> int:
    return int(collected(frame.lazy().select(nw.len())).item())


def summarize_in_engine(reader: Reader) -> tuple[Moments | None, Floats, int]:
    """The moments about the offsets, the offsets, and the number of rows dropped.

    Some engines get a variance from raw sums of squares, which loses digits. So each value is first measured from
    its cell's smallest, and the squares are of distances from the cell's mean, found in a pass before.
    """
    engine, schema = reader.table.engine, reader.table.engine.collect_schema()
    keys, values = [f"k{i}" for i in range(len(reader.levels))], [f"v{i}" for i in range(len(reader.number_places))]
    numbers = (nw.col(schema.names()[place]).cast(nw.Float64) for place in reader.number_places)
    columns = [*(_key(schema, place) for place in reader.label_places), *numbers]
    frame = engine.lazy().select(**dict(zip((*keys, *values), columns, strict=True)))
    rows = _count(frame)
    frame = frame.drop_nulls()
    for name in [
        *values,
        *(k for k, p in zip(keys, reader.label_places, strict=True) if schema.dtypes()[p].is_float()),
    ]:
        frame = frame.filter(~nw.col(name).is_nan())

    def centred(frame: Any, how: str) -> Any:
        centres = frame.group_by(keys).agg(*(getattr(nw.col(v), how)().alias(f"{how}{v}") for v in values))
        return frame.join(centres, on=keys).with_columns(*(nw.col(v) - nw.col(f"{how}{v}") for v in values))

    pairs = {f"{a}{b}": nw.col(a) * nw.col(b) for a in values for b in values}
    centres = [nw.col(f"{how}{v}").max() for v in values for how in ("min", "mean")]
    totals = [nw.len().alias("n"), *centres, *(nw.col(name).sum() for name in (*values, *pairs))]
    sums = collected(centred(centred(frame, "min"), "mean").with_columns(**pairs).group_by(keys).agg(*totals))
    _limits.check(len(sums), _limits.SUMMARIES, "cells", "Use fewer factors, or name measurements in covariates.")

    def stacked(names: Iterable[str]) -> Floats:
        return np.array([sums[name].to_list() for name in names], dtype=float)

    n, least, mean = stacked(["n"])[0], stacked(f"min{v}" for v in values), stacked(f"mean{v}" for v in values)
    for name, finite in zip(reader.names[len(keys) :], np.isfinite(least + mean), strict=True):
        if not finite.all():
            if isinstance(engine, nw.DataFrame):
                reader.whole()  # Rows in memory have numbers, so this raises an error that gives one.
            raise SymanovaError(f"The column {quoted(name)} holds an infinite value. Filter out its row.")
    for levels, place in zip(reader.levels, reader.label_places, strict=True):
        if (declared := declared_levels(engine, schema.names()[place])) is not None:
            reader.encode(levels, pd.Series([], dtype=declared))
    codes = np.array(
        [reader.encode(levels, pd.Series(sums[k].to_list())) for levels, k in zip(reader.levels, keys, strict=True)]
    )
    kept = (codes >= 0).all(axis=0)
    if not kept.any():
        return None, np.zeros(len(values)), rows
    offsets = least[:, kept].min(axis=1)
    means = least - offsets[:, None] + mean + stacked(values) / n
    products = stacked(pairs).reshape(len(values), len(values), -1)
    return pooled(codes[:, kept], means[:, kept], n[kept], products[..., kept]), offsets, rows - int(n[kept].sum())


def _key(schema: Any, place: int) -> Any:
    column = nw.col(schema.names()[place])
    return column.cast(nw.String) if schema.dtypes()[place] in (nw.Categorical, nw.Enum) else column
