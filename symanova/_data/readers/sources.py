"""Open whatever the user gave as data."""

import io
import os
import re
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

from symanova._data.readers import binary, frames, packed
from symanova._data.readers.delimited import open_delimited
from symanova._data.readers.tidying import tidied
from symanova._data.table import Table
from symanova._data.values import Reading
from symanova._errors import SymanovaError
from symanova._text import quoted, suggestion

_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


def _open_path(path: Path, reading: Reading, wanted: Sequence[str]) -> Table:
    suffix = path.suffix.lower()
    with path.open("rb") as file:
        start = file.read(64)
    # Programs often save plain text under the name .xls, and the reverse happens too.
    if start.startswith((b"\xd0\xcf\x11\xe0", b"PK\3\4")) or suffix in set(_WORKBOOKS) - {".xls"}:
        from symanova._data.readers.spreadsheets import open_workbook

        return open_workbook(path, reading, wanted)
    if reading.sheet is not None:
        raise SymanovaError(f"{quoted(path.name)} is not a workbook, so it has no sheets. Leave out --sheet.")
    if suffix in (".parquet", ".pq") or start.startswith(b"PAR1"):
        return binary.open_parquet(path, replace(reading, literal=True))
    suffix = next((own for sign, own in binary.SIGNATURES.items() if re.match(sign, start)), suffix)
    if suffix in binary.STATISTICAL:
        return binary.open_statistical(path, suffix, replace(reading, literal=True))
    if suffix in (".feather", ".arrow") or start.startswith((b"ARROW1", b"FEA1")):
        return _in_memory(binary.read_feather(path), reading, wanted)
    if suffix in (".json", ".jsonl", ".ndjson") or re.match(rb'\s*(\[\s*)?\{\s*"', start):
        return _in_memory(packed.read_json(path, reading), reading, wanted)
    return open_delimited(lambda: path.open("rb"), reading, wanted)


def _spooled(stream: Any, folder: Path) -> Path:
    """A stream can be read only once, so it goes to a temporary file."""
    with (folder / "input").open("wb") as copy:
        if isinstance(stream, io.TextIOBase):
            try:
                while text := stream.read(1 << 20):
                    copy.write(text.encode("utf-8", "replace"))
            except UnicodeError:
                raise SymanovaError(
                    f"The file was opened as {stream.encoding}, which it is not. Open it with its own encoding, or "
                    "pass its path."
                ) from None
        else:
            shutil.copyfileobj(stream, copy)
    return folder / "input"


def _in_memory(data: Any, reading: Reading, wanted: Sequence[str]) -> Table:
    literal = replace(reading, literal=True)
    if packed.is_records(data):
        return frames.open_columns(
            {name: [row.get(name) for row in data] for name in dict.fromkeys(k for row in data for k in row)}, literal
        )
    if isinstance(data, np.ndarray) and data.dtype.names:
        return frames.open_columns(
            {
                n: np.char.decode(data[n], reading.encoding or "utf-8", "replace")
                if data[n].dtype.kind == "S"
                else data[n]
                for n in data.dtype.names
            },
            literal,
        )
    if isinstance(data, pd.DataFrame):
        named = [name for name in data.index.names if name in wanted and name not in data.columns]
        return frames.open_pandas(data.reset_index(named) if named else data, literal)
    if isinstance(data, Mapping):
        return frames.open_columns(data, literal)
    from symanova._data.readers.foreign import open_foreign

    return open_foreign(data, literal)


@contextmanager
def opened(data: Any, reading: Reading, wanted: Sequence[str]) -> Iterator[Table]:
    """`wanted` names the columns that will be asked for, which helps to find the header."""
    if not (is_stream(data) or isinstance(data, str | os.PathLike)):
        yield tidied(_in_memory(data, reading, wanted))
        return
    path = Path("-" if is_stream(data) else data).expanduser()
    if isinstance(data, io.TextIOBase):
        reading = replace(reading, encoding="utf-8")  # It is decoded already, and is spooled as UTF-8.
    with ExitStack() as stack:

        def folder() -> Path:
            return Path(stack.enter_context(tempfile.TemporaryDirectory()))

        try:
            if is_stream(data):
                source = _spooled(sys.stdin.buffer if isinstance(data, str) else data, folder())
            else:
                source = path if path.is_file() else _spooled(stack.enter_context(path.open("rb")), folder())
            with source.open("rb") as file:
                start = file.read(8)
            yield tidied(
                _open_path(
                    packed.unpacked(source, start, folder()) if packed.is_packed(source, start) else source,
                    reading,
                    wanted,
                )
            )
        except OSError as error:
            absent = isinstance(error, FileNotFoundError)
            near = sorted(p.name for p in path.parent.glob(f"*{path.suffix}")) if absent else []
            hint = suggestion(path.name, near, "files there") if near else "Check the path."
            raise SymanovaError(f"Cannot open {quoted(path)}: {error.strerror or error}. {hint}") from None


def is_stream(data: object) -> bool:
    return isinstance(data, io.IOBase) or (isinstance(data, str) and data == "-")
