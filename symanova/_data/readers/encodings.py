"""Find out how a text file is encoded.

The first of these that applies decides:

1. A byte order mark of UTF-16 or UTF-32.
2. The encoding that the user stated, unless the file has the mark of UTF-8.
3. A zero in every other byte, which is UTF-16 with no mark.
4. A file that is valid UTF-8 throughout.
5. A file whose other characters are mostly valid UTF-8. The stray bytes are read as cp1252.
6. A Windows code page: cp1252 if bytes above 127 mostly stand alone, and else the one that charset_normalizer picks.

The last two are guesses, and get a warning. So 'Köln' with the one byte F6 for its ö is no UTF-8, and since that byte
stands among plain letters, the file is read as cp1252.
"""

import codecs
from itertools import pairwise
from typing import BinaryIO, NamedTuple

from symanova._data.readers.signatures import BLOCK, GZIP, PDF, ZIP
from symanova._data.values import give_encoding
from symanova._errors import SymanovaError
from symanova._notes import Kind, Note

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # This one begins with the next but one, so it is tried first.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "big5"]
_STRAYS_AS_CP1252 = "symanova-strays"
"""The name under which `_as_cp1252` is registered as a handler of decoding errors."""

_START_LENGTH = 4096
"""The bytes in which zeros and control characters are counted."""
_MANY_ZEROS = 1 / 4
_FEW_ZEROS = 1 / 40
"""As shares of all bytes. Plain letters in UTF-16 give 1/2 on one side and 0 on the other; these allow for others."""
_TAB = 9
"""No text has use for the bytes below it."""
_MOST_CONTROL_BYTES = 1 / 10
"""A share that allows for some padding with zeros."""
_LAST_ASCII = 127
_MOST_IN_RUNS = 1 / 3
"""Of the bytes above 127 in Western text, the share that another follows. In other scripts it is a half or more."""
_SAMPLE_LINES = 2000
_LONGEST_LINE = 1 << 16
"""These two bound the sample from which an encoding is guessed."""


class Decoding(NamedTuple):
    encoding: str
    errors: str = "strict"
    """The name of the handler for bytes that the encoding lacks."""
    notes: tuple[Note, ...] = ()
    is_marked: bool = False
    """Whether a byte order mark gave the encoding, so that the user cannot name another."""


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    """The five bytes that cp1252 leaves undefined are read as Latin-1."""
    assert isinstance(error, UnicodeDecodeError)
    strays = error.object[error.start : error.end]
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in strays), error.end


codecs.register_error(_STRAYS_AS_CP1252, _as_cp1252)


def detect(file: BinaryIO, stated: str | None) -> Decoding:
    start = file.read(_START_LENGTH)
    file.seek(0)
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return Decoding(encoding, is_marked=True)
    if stated and codecs.lookup(stated).name != "utf-8" and not start.startswith(codecs.BOM_UTF8):
        return Decoding(stated)
    utf16 = _unmarked_utf16(start)
    if utf16:
        return Decoding(utf16)
    if _is_binary(start):
        raise SymanovaError(
            "This is not a text table. Unpack it, or give it the extension of its format, such as .xlsx."
        )
    if stated or _is_utf8(file):
        return Decoding("utf-8-sig", is_marked=start.startswith(codecs.BOM_UTF8))
    file.seek(0)
    return _guessed(_lines_beyond_ascii(file))


def _unmarked_utf16(start: bytes) -> str | None:
    even_zeros = start[::2].count(0)
    odd_zeros = start[1::2].count(0)
    fewer, more = sorted([even_zeros, odd_zeros])
    if more > _MANY_ZEROS * len(start) and fewer < _FEW_ZEROS * len(start):
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return None


def _is_binary(start: bytes) -> bool:
    control_bytes = sum(byte < _TAB for byte in start)
    return control_bytes > _MOST_CONTROL_BYTES * len(start) or start.startswith((ZIP, GZIP, PDF))


def _is_utf8(file: BinaryIO) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while block := file.read(BLOCK):
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _lines_beyond_ascii(file: BinaryIO) -> bytes:
    """The first such lines, each once. Only they say anything of the encoding."""
    lines: dict[bytes, None] = {}
    while len(lines) < _SAMPLE_LINES:
        line = file.readline(_LONGEST_LINE)
        if not line:
            break
        if not line.isascii():
            lines[line] = None
    return b"".join(lines)


def _guessed(sample: bytes) -> Decoding:
    as_utf8 = sample.decode("utf-8", "replace")
    invalid = as_utf8.count("\N{REPLACEMENT CHARACTER}")
    beyond_ascii = sum(not character.isascii() for character in as_utf8)
    if invalid <= beyond_ascii / 2:
        words = "the file is UTF-8 with stray bytes, which were read as cp1252. Check the labels."
        return Decoding("utf-8-sig", _STRAYS_AS_CP1252, (Note(Kind.READING, words, warning=True),))
    code_page = _code_page(sample)
    words = f"the file is not UTF-8 and was read as {code_page}. If labels look wrong, set --encoding."
    warning = Note(Kind.READING, words, about=["encoding"], advice=[give_encoding()], warning=True)
    return Decoding(code_page, _STRAYS_AS_CP1252, (warning,))


def _code_page(sample: bytes) -> str:
    is_high = [byte > _LAST_ASCII for byte in sample]
    in_runs = sum(first and second for first, second in pairwise(is_high))
    # Western text has accents here and there among plain letters. Other scripts come in runs.
    if in_runs / sum(is_high) < _MOST_IN_RUNS:
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
