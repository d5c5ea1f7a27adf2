"""Parquet, SPSS, Stata and SAS files, each through an optional package."""

import importlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

import pandas as pd

from symanova._data.table import PIECE, Table
from symanova._data.values import Reading
from symanova._errors import SymanovaError
from symanova._text import quoted

STATISTICAL = {".sav": "sav", ".zsav": "sav", ".por": "por", ".dta": "dta", ".sas7bdat": "sas7bdat", ".xpt": "xport"}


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
        raise SymanovaError(
            f"Cannot read {quoted(path.name)} as a {path.suffix} file ({error}). Export it again."
        ) from None


def _numbered(frames: Iterator[pd.DataFrame], names: list[str]) -> Iterator[pd.DataFrame]:
    row = 1
    for frame in frames:
        places = [names.index(name) for name in frame.columns]
        yield frame.set_axis(places, axis=1).set_axis(pd.RangeIndex(row, row + len(frame)), axis=0)
        row += len(frame)


def open_parquet(path: Path, reading: Reading) -> Table:
    parquet = _optional("pyarrow.parquet", "parquet", path)
    failure = importlib.import_module("pyarrow").ArrowException
    with _reporting(path, failure, OSError):
        names = parquet.read_schema(path).names

    def pieces(labels: Sequence[int], numbers: Sequence[int]) -> Iterator[pd.DataFrame]:
        chosen = list({names[place]: None for place in (*labels, *numbers)})
        with _reporting(path, failure, OSError), parquet.ParquetFile(path) as file:
            batches = file.iter_batches(PIECE // len(chosen), columns=chosen)
            yield from _numbered((batch.to_pandas(ignore_metadata=True) for batch in batches), names)

    return Table(names, pieces, reading)


def open_statistical(path: Path, reading: Reading) -> Table:
    package = _optional("pyreadstat", "statfiles", path)
    read = getattr(package, f"read_{STATISTICAL[path.suffix.lower()]}")
    failures = package.ReadstatError, package.PyreadstatError, UnicodeError
    options = {"encoding": reading.encoding} if reading.encoding else {}
    with _reporting(path, *failures):
        about = read(str(path), metadataonly=True, **options)[1]
    names = list(about.column_names)

    def pieces(labels: Sequence[int], numbers: Sequence[int]) -> Iterator[pd.DataFrame]:
        chosen = list({names[place]: None for place in (*labels, *numbers)})
        with _reporting(path, *failures):
            chunks = package.read_file_in_chunks(read, str(path), PIECE // len(chosen), usecols=chosen, **options)
            for piece in _numbered((frame for frame, _ in chunks), names):
                for place in labels:
                    if words := about.variable_value_labels.get(names[place]):
                        piece[place] = _labelled(piece[place], words)
                yield piece

    return Table(names, pieces, reading)


def _labelled(codes: pd.Series, words: dict[float | str, str]) -> pd.Categorical:
    """Value labels in place of codes, in the order of the codes. Codes that share a label stay apart."""
    texts = list(words.values())
    named = {code: text if texts.count(text) == 1 else f"{text} ({code})" for code, text in words.items()}
    order = sorted({*codes.dropna().unique(), *(c for c in named if isinstance(c, str) == (codes.dtype.kind == "O"))})
    return pd.Categorical(codes, categories=order).rename_categories([named.get(code, code) for code in order])
