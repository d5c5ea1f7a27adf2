"""How files of each format begin. A stream has no name to go by, and a file's name may be wrong."""

import re

BLOCK = 1 << 20
"""Bytes to read at a time from a file that is only copied or checked, so that a large one need not fit in memory."""
START_LENGTH = 64
"""Enough bytes for any signature here, with room for the spaces before a JSON record."""

ZIP = b"PK\3\4"
"""Also a workbook of Excel or OpenDocument."""
GZIP = b"\x1f\x8b"
XZ = b"\xfd7zXZ"
BZIP2 = tuple(f"BZh{level}1AY".encode() for level in range(1, 10))
"""With the start of the first block, since a text could begin with BZh."""
PDF = b"%PDF"
OLD_EXCEL = b"\xd0\xcf\x11\xe0"
PARQUET = b"PAR1"
FEATHER = (b"ARROW1", b"FEA1")
JSON = re.compile(rb'\s*(\[\s*)?\{\s*"')
"""An object with a key, or a list of them."""

_STATISTICAL = {
    ".sav": rb"\$FL2",
    ".zsav": rb"\$FL3",
    # Before version 117: the version, the byte order, and 1 and 0.
    ".dta": rb"<stata_dta>|[\x6e-\x73][\x01\x02]\x01\x00",
    ".xpt": rb"HEADER RECORD\*{7}LIB",
}
"""Patterns for the starts of SPSS, Stata and SAS transport files."""


def statistical_suffix(start: bytes) -> str | None:
    """The extension that a file should have, if it begins as one of a statistical package does."""
    for suffix, pattern in _STATISTICAL.items():
        if re.match(pattern, start):
            return suffix
    return None
