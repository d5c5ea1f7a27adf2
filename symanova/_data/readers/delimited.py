"""CSV, TSV and their kin, read in pieces."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from itertools import islice
from typing import BinaryIO

import pandas as pd

from symanova._data.readers.encodings import detect
from symanova._data.table import PIECE, Table, filled, find_header, skipped_note
from symanova._data.values import Reading, cleaned, decimal_mark
from symanova._errors import SymanovaError
from symanova._text import quoted

Opener = Callable[[], AbstractContextManager[BinaryIO]]
_SAMPLE = 2000


def _records(lines: Iterator[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    return csv.reader((line.replace("\0", "") for line in lines), delimiter=separator, skipinitialspace=True)


def _separator(lines: list[str], wanted: Sequence[str]) -> str:
    if stated := re.fullmatch(r'"?sep=([^"\w\n])"?\s*', lines[0]):
        return stated[1]

    def merit(separator: str) -> tuple[int, bool, int]:
        rows = list(_records(iter(lines[:120]), separator))
        header, score = find_header(rows, wanted)
        alike = sum(len(row) == len(rows[header]) for row in rows) if len(rows[header]) > 1 else 0
        return score, alike > 0 and separator != " ", alike

    return max(("\t", ";", ",", "|", " "), key=merit)


def open_delimited(opener: Opener, reading: Reading, wanted: Sequence[str]) -> Table:
    with opener() as file:
        encoding, errors, notes = detect(file, reading.encoding)

    @contextmanager
    def text() -> Iterator[io.TextIOWrapper]:
        with opener() as file:
            file.seek(0)
            stream = io.TextIOWrapper(file, encoding, errors)
            try:
                yield stream
            except UnicodeError:
                raise SymanovaError(f"The file is not valid {encoding}. Name its encoding with --encoding.") from None
            except (csv.Error, pd.errors.ParserError) as error:
                raise _malformed(str(error)) from None
            finally:
                stream.detach()

    def _malformed(problem: str) -> SymanovaError:
        if found := re.search(r"fields in line (\d+)", problem):
            return _too_wide(int(found[1]) + header + 1)
        return SymanovaError(
            "A quotation mark in the file is never closed, or a field is far too long. Mend the quotes."
        )

    with text() as stream:
        lines = list(islice(stream, _SAMPLE))
        if not any(map(cleaned, lines)):
            raise SymanovaError("The file is empty. It needs a header row and rows of data.")
        separator = _separator(lines, wanted)
        rows = list(_records(iter(lines), separator))
    header, _ = find_header(rows, wanted)
    names, width = rows[header], max(map(len, rows[header:])) + 1

    def pieces(labels: Sequence[int], numbers: Sequence[int]) -> Iterator[pd.DataFrame]:
        if table.reading.decimal is None:
            usual = "," if separator == ";" else "."
            table.reading = replace(reading, decimal=_mark(rows[header + 1 :], labels, numbers, usual))
        # The spare columns catch rows that are too wide, which pandas would cut short in silence.
        # Labels are read as text: as categories, pandas would take 01 and 1 for one number.
        kinds = {place: object if place in labels or place >= len(names) else "S1" for place in range(width)}
        with text() as stream:
            for _ in islice(_records(iter(stream.readline, ""), separator), header + 1):
                pass
            reader = pd.read_csv(
                stream,
                sep=r"\s+" if separator == " " else separator,
                header=None,
                names=range(width),
                index_col=False,
                dtype={place: kind for place, kind in kinds.items() if place not in numbers},
                keep_default_na=False,
                na_values={place: ["", "NA"] if reading.missing is None else [""] for place in numbers},
                decimal="," if table.reading.decimal == "," != separator else ".",
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
                chunksize=max(1000, PIECE // width),
            )
            for piece in reader:
                piece.index += header + 2
                for place in range(len(names), width):
                    spilled = [value for value in piece[place].dropna().unique() if cleaned(value)]
                    if spilled:
                        raise _too_wide(piece.index[piece[place].isin(spilled)][0])
                yield piece

    if not any(map(filled, rows[header + 1 :])):
        raise SymanovaError(f"The file has no rows of data below its header, {quoted(separator.join(names))}.")
    table = Table(names, pieces, reading, notes + skipped_note(rows, header))
    return table


def _mark(rows: list[list[str]], labels: Sequence[int], numbers: Sequence[int], usual: str) -> str | None:
    """The decimal mark that the numbers show. Where they show none, other columns may."""

    def shown_by(places: Sequence[int]) -> str | None:
        return decimal_mark((row[place] for row in rows for place in places if place < len(row)), usual)

    try:
        found = shown_by(numbers)
    except SymanovaError:
        return shown_by([place for place in range(len(rows[0])) if place not in labels] + list(numbers))
    return found or (
        "," if usual == "," and not any("." in row[p] for row in rows for p in numbers if p < len(row)) else None
    )


def _too_wide(row: int) -> SymanovaError:
    return SymanovaError(
        f"Row {row} has more fields than the header has names. Put quotes round a value that holds the separator, "
        "such as a decimal comma, or name every column."
    )
