"""Open whatever the user gave as data.

A stream is first copied to a temporary file, and a compressed file is unpacked. A file's format is then known by its
first bytes or by its extension, and any other file is taken for delimited text. So results.xls is read as a workbook if
it begins like one, and as text if a program wrote plain text under that name.
"""

import io
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from symanova._data.readers import binary, frames, packed, signatures
from symanova._data.readers.delimited import open_delimited
from symanova._data.readers.json_files import read_json
from symanova._data.readers.tidying import tidied
from symanova._data.table import Table
from symanova._data.values import Reading
from symanova._errors import SymanovaError
from symanova._notes import Advice
from symanova._text import quoted, suggestion

_WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".ods")
"""Not .xls, under which programs often save plain text."""
_ARROW_SUFFIXES = (".parquet", ".pq", ".feather", ".arrow")


@contextmanager
def opened(data: Any, reading: Reading, wanted: Sequence[str]) -> Iterator[Table]:
    """`wanted` names the columns that will be asked for, which helps to find the header."""
    if not is_file(data):
        yield tidied(_open_in_memory(data, reading, wanted))
        return
    path = Path("-" if is_stream(data) else data).expanduser()
    if isinstance(data, io.TextIOBase):
        reading = replace(reading, encoding="utf-8")  # It is decoded already, and is spooled as UTF-8.
    with ExitStack() as cleanup:
        try:
            yield tidied(_open_file(_plain_file(data, path, cleanup), reading, wanted))
        except OSError as error:
            raise _cannot_open(path, error) from None


def is_stream(data: object) -> bool:
    """Whether it is an open file, or '-' for standard input."""
    return isinstance(data, io.IOBase) or (isinstance(data, str) and data == "-")


def is_file(data: object) -> bool:
    return is_stream(data) or isinstance(data, str | os.PathLike)


def may_need_encoding(data: object) -> bool:
    """Not if its text is decoded already, or its format fixes the encoding."""
    if isinstance(data, str | os.PathLike):
        return Path(data).suffix.lower() not in (*_WORKBOOK_SUFFIXES, *_ARROW_SUFFIXES)
    return isinstance(data, np.ndarray) or (is_stream(data) and not isinstance(data, io.TextIOBase))


def _cannot_open(path: Path, error: OSError) -> SymanovaError:
    hint = "Check the path."
    if isinstance(error, FileNotFoundError):
        neighbours = sorted(file.name for file in path.parent.glob(f"*{path.suffix}"))
        if neighbours:
            hint = suggestion(path.name, neighbours, "files there")
    return SymanovaError(f"Cannot open {quoted(path)}: {error.strerror or error}. {hint}")


def _plain_file(data: Any, path: Path, cleanup: ExitStack) -> Path:
    """A file that is not compressed and can be read many times. Any copy lasts until `cleanup` closes."""

    def new_folder() -> Path:
        return Path(cleanup.enter_context(tempfile.TemporaryDirectory()))

    if is_stream(data):
        path = _spooled(sys.stdin.buffer if isinstance(data, str) else data, new_folder())
    elif not path.is_file():
        # A named pipe, or else something that will fail to open.
        path = _spooled(cleanup.enter_context(path.open("rb")), new_folder())
    start = _start_of(path)
    return packed.unpacked(path, start, new_folder()) if packed.is_packed(path, start) else path


def _spooled(stream: Any, folder: Path) -> Path:
    """A stream can be read only once, so it goes to a temporary file."""
    target = folder / "input"
    with target.open("wb") as copy:
        if not isinstance(stream, io.TextIOBase):
            shutil.copyfileobj(stream, copy)
            return target
        try:
            while text := stream.read(signatures.BLOCK):
                copy.write(text.encode("utf-8", "replace"))
        except UnicodeError:
            raise SymanovaError(
                f"The file was opened as {stream.encoding}, which it is not. Open it with its own encoding, or "
                "pass its path."
            ) from None
    return target


def _start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(signatures.START_LENGTH)


def _open_file(path: Path, reading: Reading, wanted: Sequence[str]) -> Table:
    suffix = path.suffix.lower()
    start = _start_of(path)
    if suffix in _WORKBOOK_SUFFIXES or start.startswith((signatures.OLD_EXCEL, signatures.ZIP)):
        from symanova._data.readers.spreadsheets import open_workbook

        return open_workbook(path, reading, wanted)
    if reading.sheet is not None:
        raise SymanovaError(
            f"{quoted(path.name)} is not a workbook, so it has no sheets. Leave out --sheet.",
            advice=[Advice(leave_out=("sheet",))],
        )
    if suffix in (".parquet", ".pq") or start.startswith(signatures.PARQUET):
        return binary.open_parquet(path, replace(reading, literal=True))
    suffix = signatures.statistical_suffix(start) or suffix
    if suffix in binary.STATISTICAL:
        return binary.open_statistical(path, suffix, replace(reading, literal=True))
    if suffix in (".feather", ".arrow") or start.startswith(signatures.FEATHER):
        return _open_in_memory(binary.read_feather(path), reading, wanted)
    if suffix in (".json", ".jsonl", ".ndjson") or signatures.JSON.match(start):
        return _open_in_memory(read_json(path, reading), reading, wanted)
    return open_delimited(lambda: path.open("rb"), reading, wanted)


def _open_in_memory(data: Any, reading: Reading, wanted: Sequence[str]) -> Table:
    reading = replace(reading, literal=True)
    if frames.is_records(data):
        return frames.open_records(data, reading)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return frames.open_structured(data, reading)
    if isinstance(data, pd.DataFrame):
        in_index = [name for name in data.index.names if name in wanted and name not in data.columns]
        return frames.open_pandas(data.reset_index(in_index) if in_index else data, reading)
    if isinstance(data, Mapping):
        return frames.open_columns(data, reading)
    from symanova._data.readers.foreign import open_foreign

    return open_foreign(data, reading)
