"""Compressed files: gzip, bzip2, xz, and a zip that holds one table."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from symanova import _limits
from symanova._data.readers.signatures import BLOCK, BZIP2, GZIP, XZ, ZIP
from symanova._errors import SymanovaError
from symanova._text import listed, quoted

_WORKBOOK_MEMBERS = {"[Content_Types].xml", "content.xml"}
"""A workbook is a zip too: Excel's has the first of these, and OpenDocument's the second."""
_PAPERS = ("readme", "licen")
"""How the names begin of the files that come with a table."""


def is_packed(path: Path, start: bytes) -> bool:
    """`start` is the file's first bytes."""
    if not start.startswith(ZIP):
        return start.startswith((GZIP, XZ, *BZIP2)) or path.suffix.lower() == ".bz2"
    try:
        with zipfile.ZipFile(path) as archive:
            return _WORKBOOK_MEMBERS.isdisjoint(archive.namelist())
    except zipfile.BadZipFile:
        return path.suffix.lower() == ".zip"


def unpacked(path: Path, start: bytes, folder: Path) -> Path:
    """A copy in `folder`. Only the extension of the name inside is used, so that it cannot lead anywhere else."""
    try:
        with _contents(path, start) as (file, name):
            suffix = PurePosixPath(name).suffix
            target = folder / (f"unpacked{suffix}" if suffix[1:].isalnum() else "unpacked")
            _copy_within_limit(file, target)
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError) as error:
        raise SymanovaError(f"Cannot unpack {quoted(path.name)} ({error}). Pack it again, with no password.") from None
    return target


def _copy_within_limit(file: IO[bytes], target: Path) -> None:
    with target.open("wb") as copy:
        while block := file.read(BLOCK):
            _limits.check(copy.tell() + len(block), _limits.UNPACKED, "bytes when unpacked", "Unpack it yourself.")
            copy.write(block)


@contextmanager
def _contents(path: Path, start: bytes) -> Iterator[tuple[IO[bytes], str]]:
    """The file inside, and its name."""
    if start.startswith(ZIP):
        with zipfile.ZipFile(path) as archive:
            name = _only_table(archive, path)
            with archive.open(name) as file:
                yield file, name
    else:
        with _opener(start)(path) as file:
            yield file, path.stem


def _opener(start: bytes) -> Callable[[Path], Any]:
    if start.startswith(GZIP):
        return gzip.open
    return lzma.open if start.startswith(XZ) else bz2.open


def _only_table(archive: zipfile.ZipFile, path: Path) -> str:
    """Folders and hidden files do not count, nor does a README or a licence beside something else."""
    files = [name for name in archive.namelist() if not name.endswith("/")]
    visible = [name for name in files if not PurePosixPath(name).name.startswith(".")]
    tables = [name for name in visible if not PurePosixPath(name).name.casefold().startswith(_PAPERS)] or visible
    if len(tables) != 1:
        raise SymanovaError(
            f"{quoted(path.name)} must hold one table, and it has {listed(map(quoted, tables)) or 'none'}. Unpack it."
        )
    return tables[0]
