"""Open whatever the user gave as data."""

import io
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, cast

import pandas as pd

from symanova._data.readers import binary, frames
from symanova._data.readers.delimited import open_delimited
from symanova._data.table import Table
from symanova._data.values import Reading
from symanova._errors import SymanovaError
from symanova._text import quoted, suggestion

_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


def _open_path(path: Path, reading: Reading, wanted: Sequence[str]) -> Table:
    suffix = path.suffix.lower()
    with path.open("rb") as file:
        start = file.read(4)
    # Programs often save plain text under the name .xls, and the reverse happens too.
    if (
        start == b"\xd0\xcf\x11\xe0"
        or (start == b"PK\3\4" and suffix != ".zip")
        or suffix in set(_WORKBOOKS) - {".xls"}
    ):
        from symanova._data.readers.spreadsheets import open_workbook

        return open_workbook(path, reading, wanted)
    if reading.sheet is not None:
        raise SymanovaError(f"{quoted(path.name)} is not a workbook, so it has no sheets. Leave out --sheet.")
    if suffix in (".parquet", ".pq") or start == b"PAR1":
        return binary.open_parquet(path, replace(reading, literal=True))
    if suffix in binary.STATISTICAL:
        return binary.open_statistical(path, reading)
    return open_delimited(lambda: path.open("rb"), reading, wanted)


@contextmanager
def _spooled(stream: Any, reading: Reading, wanted: Sequence[str]) -> Iterator[Table]:
    """A stream can be read only once, so it goes to a temporary file."""
    with tempfile.TemporaryFile() as copy:
        if isinstance(stream, io.TextIOBase):
            while text := stream.read(1 << 20):
                copy.write(text.encode("utf-8", "replace"))
        else:
            shutil.copyfileobj(stream, copy)
        copy.seek(0)
        yield open_delimited(lambda: nullcontext(cast(BinaryIO, copy)), reading, wanted)


@contextmanager
def opened(data: Any, reading: Reading, wanted: Sequence[str]) -> Iterator[Table]:
    """`wanted` names the columns that will be asked for, which helps to find the header."""
    literal = replace(reading, literal=True)
    if isinstance(data, pd.DataFrame):
        named = [name for name in data.index.names if name in wanted and name not in data.columns]
        yield frames.open_pandas(data.reset_index(named) if named else data, literal)
    elif isinstance(data, Mapping):
        yield frames.open_columns(data, literal)
    elif is_stream(data):
        with _spooled(sys.stdin.buffer if isinstance(data, str) else data, reading, wanted) as table:
            yield table
    elif isinstance(data, str | os.PathLike):
        path = Path(data).expanduser()
        try:
            if path.is_file():
                yield _open_path(path, reading, wanted)
            else:
                with path.open("rb") as pipe, _spooled(pipe, reading, wanted) as table:
                    yield table
        except OSError as error:
            absent = isinstance(error, FileNotFoundError)
            near = sorted(p.name for p in path.parent.glob(f"*{path.suffix}")) if absent else []
            hint = suggestion(path.name, near, "files there") if near else "Check the path."
            raise SymanovaError(f"Cannot open {quoted(path)}: {error.strerror or error}. {hint}") from None
    else:
        yield frames.open_foreign(data, literal)


def is_stream(data: object) -> bool:
    return isinstance(data, io.IOBase) or (isinstance(data, str) and data == "-")
