"""Find out how a text file is encoded."""

import codecs
from typing import BinaryIO

from symanova._errors import SymanovaError

_MARKS = [("\ufeff".encode(f"utf-{bits}-{end}"), f"utf-{bits}") for bits in (32, 16) for end in ("le", "be")]
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "big5"]
_STRAYS = "symanova-strays"


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    stray = error.object[error.start : error.end]
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in stray), error.end


codecs.register_error(_STRAYS, _as_windows)


def _is_utf8(file: BinaryIO) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while block := file.read(1 << 20):
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def detect(file: BinaryIO, stated: str | None) -> tuple[str, str, list[str]]:
    """The encoding, the name of the handler for its errors, and a note if it is a guess."""
    start = file.read(4096)
    file.seek(0)
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name, "strict", []
    if stated and codecs.lookup(stated).name != "utf-8" and not start.startswith(codecs.BOM_UTF8):
        return stated, "strict", []
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-le" if odd > even else "utf-16-be", "strict", []
    if sum(byte < 9 for byte in start) > len(start) / 10 or start.startswith((b"PK\3\4", b"\x1f\x8b", b"%PDF")):
        raise SymanovaError(
            "This is not a text table. Unpack it, or give it the extension of its format, such as .xlsx."
        )
    if stated or _is_utf8(file):
        return "utf-8-sig", "strict", []
    file.seek(0)
    lines: dict[bytes, None] = {}
    while len(lines) < 2000 and (line := file.readline(1 << 16)):
        if not line.isascii():
            lines[line] = None
    whole = b"".join(lines)
    text = whole.decode("utf-8", "replace")
    if 2 * text.count("\ufffd") <= sum(not character.isascii() for character in text):
        note = "Warning: the file is UTF-8 with stray bytes, which were read as cp1252. Check the labels."
        return "utf-8-sig", _STRAYS, [note]
    name = _code_page(whole)
    note = f"Warning: the file is not UTF-8 and was read as {name}. If labels look wrong, set --encoding."
    return name, _STRAYS, [note]


def _code_page(sample: bytes) -> str:
    high = [byte > 127 for byte in sample]
    # Western text has accents here and there among plain letters. Other scripts come in runs.
    if 3 * sum(a and b for a, b in zip(high, high[1:], strict=False)) < sum(high):  # noqa: RUF007
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
