"""Compressed files, and JSON."""

import bz2
import gzip
import json
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from symanova import _limits
from symanova._data.values import Reading
from symanova._errors import SymanovaError
from symanova._text import listed, quoted

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open}
_OPENERS |= {f"BZh{level}1AY".encode(): bz2.open for level in range(1, 10)}
_WORKBOOK_MEMBERS = {"[Content_Types].xml", "content.xml"}
"""A workbook is a zip too: Excel's has the first of these, and OpenDocument's the second."""


def is_packed(path: Path, start: bytes) -> bool:
    if not start.startswith(b"PK\3\4"):
        return start.startswith((*_OPENERS,)) or path.suffix.lower() == ".bz2"
    try:
        with zipfile.ZipFile(path) as archive:
            return not _WORKBOOK_MEMBERS & set(archive.namelist())
    except zipfile.BadZipFile:
        return path.suffix.lower() == ".zip"


@contextmanager
def _member(path: Path, start: bytes) -> Iterator[tuple[IO[bytes], str]]:
    if not start.startswith(b"PK"):
        with next((opener for sign, opener in _OPENERS.items() if start.startswith(sign)), bz2.open)(path) as file:
            yield file, path.stem
        return
    with zipfile.ZipFile(path) as archive:
        names = [n for n in archive.namelist() if not n.endswith("/") and not PurePosixPath(n).name.startswith(".")]
        names = [n for n in names if not PurePosixPath(n).name.casefold().startswith(("readme", "licen"))] or names
        if len(names) != 1:
            raise SymanovaError(
                f"{quoted(path.name)} must hold one table, and it has "
                f"{listed(map(quoted, names)) or 'none'}. Unpack it."
            )
        with archive.open(names[0]) as file:
            yield file, names[0]


def unpacked(path: Path, start: bytes, folder: Path) -> Path:
    """A copy in `folder`. Only the extension of the name inside is used."""
    try:
        with _member(path, start) as (file, name):
            suffix = PurePosixPath(name).suffix
            with (target := folder / f"unpacked{suffix * suffix[1:].isalnum()}").open("wb") as copy:
                while block := file.read(1 << 20):
                    _limits.check(
                        copy.tell() + len(block), _limits.UNPACKED, "bytes when unpacked", "Unpack it yourself."
                    )
                    copy.write(block)
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError) as error:
        raise SymanovaError(f"Cannot unpack {quoted(path.name)} ({error}). Pack it again, with no password.") from None
    return target


def read_json(path: Path, reading: Reading) -> Any:
    """A list of records, from JSON or JSON Lines, or a dict of columns."""
    raw = path.read_bytes()
    try:
        text = raw.decode(reading.encoding or json.detect_encoding(raw)).lstrip("\ufeff")
        try:
            found = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            found = [json.loads(line) for line in text.split("\n") if line.strip()]
    except (ValueError, RecursionError) as error:
        raise SymanovaError(f"Cannot read {quoted(path.name)} as JSON ({error}). Export it again.") from None
    if isinstance(found, dict) and all(isinstance(column, list) for column in found.values()) and len(found) > 1:
        return found
    if not is_records(found):
        raise SymanovaError(
            f'{quoted(path.name)} is not a list of records, such as [{{"g": "a", "y": 1}}]. Export it as records.'
        )
    return found


def is_records(data: object) -> bool:
    return isinstance(data, list | tuple) and bool(data) and all(isinstance(row, dict) for row in data)
