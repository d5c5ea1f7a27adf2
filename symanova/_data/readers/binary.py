"""Parquet, Feather, SPSS, Stata and SAS files, each through an optional package."""

import codecs
import importlib
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from symanova._data.dates import SECONDS_IN_A_MINUTE
from symanova._data.table import PIECE, Table, distinct_places
from symanova._data.values import Reading, cleaned, give_encoding
from symanova._errors import SymanovaError
from symanova._notes import Kind, Note
from symanova._text import quoted

STATISTICAL = {".sav": "sav", ".zsav": "sav", ".por": "por", ".dta": "dta", ".sas7bdat": "sas7bdat", ".xpt": "xport"}
"""For each extension, the format's name in pyreadstat."""
ValueLabels = Mapping[float | str, str]
"""The words that a column's codes stand for."""

_MINUTES_IN_AN_HOUR = 60
_ABOUT_ENCODING = re.compile("codec|character set|encoding")
"""Words by which a package's error shows that the encoding is at fault."""
_FORMAT_WIDTH = re.compile(r"[\d.]+$")
"""The 8.2 of a SAS format such as DOSE8.2."""
_TIME_FORMAT = re.compile(r"[DM]?TIME|HHMM|MMSS")
"""How the formats of durations begin: TIME8, DTIME11 or HHMM5."""


def _optional(module: str, extra: str, suffix: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise SymanovaError(
            f"Reading {suffix} files needs the '{extra}' extra. Install symanova[{extra}], "
            f"or run: pip install {module.partition('.')[0]}"
        ) from None


@contextmanager
def _reporting(path: Path, *errors: type[Exception]) -> Iterator[None]:
    """Turn a package's errors into refusals."""
    try:
        yield
    except errors as error:
        problem = f"Cannot read {quoted(path.name)} as a {path.suffix} file ({error})."
        if _ABOUT_ENCODING.search(str(error)):
            raise SymanovaError(f"{problem} Name its encoding with --encoding.", advice=[give_encoding()]) from None
        raise SymanovaError(f"{problem} Export it again.") from None


def _as_pieces(frames: Iterator[pd.DataFrame], names: list[str]) -> Iterator[pd.DataFrame]:
    """Keyed by the columns' places among `names`, and with the rows numbered on from 1."""
    first_row = 1
    for frame in frames:
        places = [names.index(name) for name in frame.columns]
        row_numbers = pd.RangeIndex(first_row, first_row + len(frame))
        yield frame.set_axis(places, axis=1).set_axis(row_numbers, axis=0)
        first_row += len(frame)


def _from_arrow(data: Any, **options: bool) -> pd.DataFrame:
    """Long integers keep a type of their own. With a gap they would become floats, and lose their last digits."""
    nullable = {"int64": pd.Int64Dtype(), "uint64": pd.UInt64Dtype()}
    return data.to_pandas(types_mapper=lambda arrow_type: nullable.get(str(arrow_type)), **options)


def _arrow_errors() -> tuple[type[Exception], ...]:
    return importlib.import_module("pyarrow").ArrowException, OSError


def open_parquet(path: Path, reading: Reading) -> Table:
    parquet = _optional("pyarrow.parquet", extra="parquet", suffix=path.suffix)
    with _reporting(path, *_arrow_errors()):
        names = parquet.read_schema(path).names

    def pieces(labels: Sequence[int], numbers: Sequence[int]) -> Iterator[pd.DataFrame]:
        chosen = list(dict.fromkeys(names[place] for place in (*labels, *numbers)))
        with _reporting(path, *_arrow_errors()), parquet.ParquetFile(path) as file:
            batches = file.iter_batches(PIECE // len(chosen), columns=chosen)
            yield from _as_pieces((_from_arrow(batch, ignore_metadata=True) for batch in batches), names)

    return Table(names, pieces, reading)


def read_feather(path: Path) -> pd.DataFrame:
    feather = _optional("pyarrow.feather", extra="parquet", suffix=path.suffix)
    with _reporting(path, *_arrow_errors()):
        return _from_arrow(feather.read_table(path))


def open_statistical(path: Path, suffix: str, reading: Reading) -> Table:
    """`suffix` gives the format, which the file's own name may not."""
    file = _StatisticalFile(path, suffix, reading)
    return Table(file.names, file.pieces, reading, notes=list(file.notes))


class _StatisticalFile:
    """A file of SPSS, Stata or SAS. Its labels are stored as codes, with the words for them kept apart."""

    def __init__(self, path: Path, suffix: str, reading: Reading) -> None:
        package = _optional("pyreadstat", extra="statfiles", suffix=suffix)
        self.path = path
        self.reading = reading
        self.notes: list[Note] = []
        self._read = getattr(package, f"read_{STATISTICAL[suffix]}")
        self._errors = (package.ReadstatError, package.PyreadstatError, UnicodeError)
        self._options = {}
        if reading.encoding and suffix == ".por":
            words = "the option 'encoding' (--encoding) was not used. A .por file states its own characters."
            self.notes.append(Note(Kind.UNUSED_OPTION, words, about=["encoding"], warning=True))
        elif reading.encoding:
            self._options["encoding"] = _iconv_name(reading.encoding)
        with _reporting(path, *self._errors):
            _, metadata = self._read(str(path), metadataonly=True, **self._options)
            self.names = list(metadata.column_names)
            self._row_count = metadata.number_rows
            self._formats = metadata.original_variable_types
            self._value_labels = self._catalogue(package) if suffix == ".sas7bdat" else metadata.variable_value_labels

    def _catalogue(self, package: ModuleType) -> dict[str, ValueLabels]:
        """SAS keeps value labels in a file beside the data, under the names of the columns' formats."""
        candidates = (self.path.with_suffix(".sas7bcat"), self.path.with_name("formats.sas7bcat"))
        catalogue = next(filter(Path.is_file, candidates), None)
        if catalogue is None:
            return {}
        _, metadata = package.read_sas7bcat(str(catalogue), **self._options)
        self.notes.append(Note(Kind.READING, f"Value labels were read from {quoted(catalogue.name)}."))
        by_format = {name.upper(): labels for name, labels in metadata.value_labels.items()}
        by_column = {}
        for column, full_format in self._formats.items():
            format_name = _FORMAT_WIDTH.sub("", full_format or "").upper()
            if format_name in by_format:
                by_column[column] = by_format[format_name]
        return by_column

    def pieces(self, labels: Sequence[int], numbers: Sequence[int]) -> Iterator[pd.DataFrame]:
        places = distinct_places(labels, numbers)
        size = PIECE // len(places)
        # The package turns a duration into a time of day, which wraps at 24 hours. So those are read again, as seconds.
        durations = [place for place in places if _TIME_FORMAT.match(self._formats.get(self.names[place]) or "")]
        in_seconds = _as_pieces(self._frames(durations, size, disable_datetime_conversion=True), self.names)
        with _reporting(self.path, *self._errors):
            for piece in _as_pieces(self._frames(places, size), self.names):
                if durations:
                    for place, seconds in next(in_seconds).items():
                        piece[place] = _durations(seconds, as_numbers=place in numbers)
                for place in labels:
                    value_labels = self._value_labels.get(self.names[place])
                    if value_labels and place not in numbers:
                        piece[place] = _labelled(piece[place], value_labels, self.reading)
                yield piece

    def _frames(self, places: Sequence[int], size: int, **options: bool) -> Iterator[pd.DataFrame]:
        names = [self.names[place] for place in places]
        for start in count(0, size):
            frame, _ = self._read(
                str(self.path), row_offset=start, row_limit=size, usecols=names, **self._options, **options
            )
            yield frame
            if len(frame) < size or start + size == self._row_count:
                return


def _iconv_name(encoding: str) -> str:
    """The name by which pyreadstat's C library knows one of Python's encodings."""
    name = codecs.lookup(encoding).name.removesuffix("-sig")
    name = name.replace("iso8859", "iso-8859").replace("mac-roman", "macintosh")
    if name != "shift_jis":
        name = name.replace("_", "-")
    return name.upper()


def _durations(seconds: pd.Series, as_numbers: bool) -> pd.Series:
    return pd.to_timedelta(seconds, unit="s") if as_numbers else seconds.map(_duration_label, na_action="ignore")


def _duration_label(duration: float) -> str:
    """90000 seconds are 25:00:00."""
    sign = "-" if duration < 0 else ""
    all_minutes, seconds = divmod(abs(duration), SECONDS_IN_A_MINUTE)
    hours, minutes = divmod(all_minutes, _MINUTES_IN_AN_HOUR)
    return f"{sign}{hours:02.0f}:{minutes:02.0f}:{seconds:09.6f}".removesuffix(".000000")


def _labels_by_code(codes: pd.Series, value_labels: ValueLabels, reading: Reading) -> dict[Any, str]:
    """In the order of the codes, without those that are missing values. A code with no words is its own label."""
    present = codes.dropna().unique()
    # In a column of numbers, a label under a letter is that of a missing value, such as Stata's .a.
    are_texts = all(isinstance(code, str) for code in (present if len(present) else value_labels))
    declared = [code for code in value_labels if isinstance(code, str) == are_texts]
    labels = {}
    for code in sorted({*present, *declared}):
        if reading.label(code) is None:
            continue
        words = value_labels.get(code, "")
        label = reading.label(words if cleaned(words) else code)
        if label is not None:
            labels[code] = label
    return labels


def _labelled(codes: pd.Series, value_labels: ValueLabels, reading: Reading) -> pd.Categorical:
    """Value labels in place of codes. Codes that would share a label stay apart, as 'other (8)' and 'other (9)'."""
    labels = _labels_by_code(codes, value_labels, reading)
    uses = Counter(labels.values())
    distinct_labels = []
    for code, label in labels.items():
        is_shared = uses[label] > 1 and code in value_labels
        distinct_labels.append(f"{label} ({reading.label(code)})" if is_shared else label)
    without_missing = codes.where(codes.isin(list(labels)))
    return pd.Categorical(without_missing, categories=list(labels)).rename_categories(distinct_labels)
