"""Parquet, Feather, SPSS, Stata and SAS files, each through an optional package."""

import codecs
import importlib
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from symanova._data.table import PIECE, Table
from symanova._data.values import Reading, cleaned
from symanova._errors import SymanovaError
from symanova._text import quoted

STATISTICAL = {".sav": "sav", ".zsav": "sav", ".por": "por", ".dta": "dta", ".sas7bdat": "sas7bdat", ".xpt": "xport"}
SIGNATURES = {
    rb"\$FL2": ".sav",
    rb"\$FL3": ".zsav",
    rb"<stata_dta>": ".dta",
    rb"[\x6e-\x73][\x01\x02]\x01\x00": ".dta",  # Before version 117: the version, the byte order, and 1 and 0.
    rb"HEADER RECORD\*{7}LIB": ".xpt",
}
"""Patterns for how some of those files begin, for a stream, which has no name."""


def _optional(module: str, extra: str, path: Path) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise SymanovaError(
            f"Reading {path.suffix} files needs the '{extra}' extra. Install symanova[{extra}], "
            f"or run: pip install {module.partition('.')[0]}"
        ) from None


@contextmanager
def _reporting(path: Path, *errors: type[Exception]) -> Iterator[None]:
    try:
        yield
    except errors as error:
        fix = (
            "Name its encoding with --encoding."
            if re.search("codec|character set|encoding", str(error))
            else "Export it again."
        )
        raise SymanovaError(f"Cannot read {quoted(path.name)} as a {path.suffix} file ({error}). {fix}") from None


def _numbered(frames: Iterator[pd.DataFrame], names: list[str]) -> Iterator[pd.DataFrame]:
    row = 1
    for frame in frames:
        places = [names.index(name) for name in frame.columns]
        yield frame.set_axis(places, axis=1).set_axis(pd.RangeIndex(row, row + len(frame)), axis=0)
        row += len(frame)


def _from_arrow(data: Any, **options: bool) -> pd.DataFrame:
    """Long integers keep a type of their own. With a gap they would become floats, and lose their last digits."""
    kinds = {"int64": pd.Int64Dtype(), "uint64": pd.UInt64Dtype()}
    return data.to_pandas(types_mapper=lambda kind: kinds.get(str(kind)), **options)


def open_parquet(path: Path, reading: Reading) -> Table:
    parquet = _optional("pyarrow.parquet", "parquet", path)
    failure = importlib.import_module("pyarrow").ArrowException
    with _reporting(path, failure, OSError):
        names = parquet.read_schema(path).names

    def pieces(labels: Sequence[int], numbers: Sequence[int]) -> Iterator[pd.DataFrame]:
        chosen = list({names[place]: None for place in (*labels, *numbers)})
        with _reporting(path, failure, OSError), parquet.ParquetFile(path) as file:
            batches = file.iter_batches(PIECE // len(chosen), columns=chosen)
            yield from _numbered((_from_arrow(batch, ignore_metadata=True) for batch in batches), names)

    return Table(names, pieces, reading)


def read_feather(path: Path) -> Any:
    feather = _optional("pyarrow.feather", "parquet", path)
    with _reporting(path, importlib.import_module("pyarrow").ArrowException, OSError):
        return _from_arrow(feather.read_table(path))


def _iconv_name(encoding: str) -> str:
    name = (
        codecs.lookup(encoding)
        .name.removesuffix("-sig")
        .replace("iso8859", "iso-8859")
        .replace("mac-roman", "macintosh")
    )
    return (name if name == "shift_jis" else name.replace("_", "-")).upper()


def _catalogue(path: Path, package: Any, about: Any, options: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """SAS keeps value labels in a file beside the data."""
    for beside in (
        found for found in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")) if found.is_file()
    ):
        sets = {
            name.upper(): words for name, words in package.read_sas7bcat(str(beside), **options)[1].value_labels.items()
        }
        formats = {
            name: re.sub(r"[\d.]+$", "", own or "").upper() for name, own in about.original_variable_types.items()
        }
        return {name: sets[own] for name, own in formats.items() if own in sets}, [
            f"Value labels were read from {quoted(beside.name)}."
        ]
    return {}, []


def _clock(seconds: float) -> str:
    minutes, rest = divmod(abs(seconds), 60)
    return f"{'-' * (seconds < 0)}{minutes // 60:02.0f}:{minutes % 60:02.0f}:{rest:09.6f}".removesuffix(".000000")


def open_statistical(path: Path, suffix: str, reading: Reading) -> Table:
    package, kind = _optional("pyreadstat", "statfiles", path.with_suffix(suffix)), STATISTICAL[suffix]
    read, failures = getattr(package, f"read_{kind}"), (package.ReadstatError, package.PyreadstatError, UnicodeError)
    options = {"encoding": _iconv_name(reading.encoding)} if reading.encoding and kind != "por" else {}
    with _reporting(path, *failures):
        about = read(str(path), metadataonly=True, **options)[1]
        words, notes = (
            _catalogue(path, package, about, options) if kind == "sas7bdat" else (about.variable_value_labels, [])
        )
    notes += ["A .por file states its own characters, so the encoding was not used."] * bool(
        reading.encoding and not options
    )
    names = list(about.column_names)
    timed = [
        k
        for k, name in enumerate(names)
        if re.match(r"[DM]?TIME|HHMM|MMSS", about.original_variable_types.get(name) or "")
    ]

    def frames(places: Sequence[int], size: int, **more: bool) -> Iterator[pd.DataFrame]:
        for start in count(0, size):
            frame = read(
                str(path), row_offset=start, row_limit=size, usecols=[names[p] for p in places], **options, **more
            )[0]
            yield frame
            if len(frame) < size or start + size == about.number_rows:
                return

    def pieces(labels: Sequence[int], numbers: Sequence[int]) -> Iterator[pd.DataFrame]:
        chosen = list(dict.fromkeys([*labels, *numbers]))
        size, clocks = PIECE // len(chosen), [place for place in chosen if place in timed]
        # The reader turns a duration into a time of day, which wraps at 24 hours.
        seconds = _numbered(frames(clocks, size, disable_datetime_conversion=True), names)
        with _reporting(path, *failures):
            for piece in _numbered(frames(chosen, size), names):
                for place, column in next(seconds).items() if clocks else ():
                    piece[place] = (
                        pd.to_timedelta(column, unit="s")
                        if place in numbers
                        else column.map(_clock, na_action="ignore")
                    )
                for place in (place for place in labels if words.get(names[place]) and place not in numbers):
                    piece[place] = _labelled(piece[place], words[names[place]], reading)
                yield piece

    return Table(names, pieces, reading, notes)


def _labelled(codes: pd.Series, words: dict[float | str, str], reading: Reading) -> pd.Categorical:
    """Value labels in place of codes, in the order of the codes. Codes that would share a label stay apart."""
    present = codes.dropna().unique()
    # In a column of numbers, a label under a letter is that of a missing value, such as Stata's .a.
    textual = all(isinstance(code, str) for code in (present if len(present) else words))
    every = sorted({*present, *(code for code in words if isinstance(code, str) == textual)})
    texts = {
        c: reading.label(words[c] if cleaned(words.get(c, "")) else c) for c in every if reading.label(c) is not None
    }
    texts = {code: text for code, text in texts.items() if text is not None}
    shared = Counter(texts.values())
    named = [
        text if shared[text] == 1 or code not in words else f"{text} ({reading.label(code)})"
        for code, text in texts.items()
    ]
    return pd.Categorical(codes.where(codes.isin(list(texts))), categories=list(texts)).rename_categories(named)
