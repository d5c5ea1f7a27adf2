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
from symanova._data.table import PIECE, SURVEY_NOTE, Table, filled, find_header, key, more_header, skipped_note
from symanova._data.values import Reading, cleaned, decimal_mark
from symanova._errors import SymanovaError
from symanova._text import quoted

Opener = Callable[[], AbstractContextManager[BinaryIO]]
_SAMPLE = 2000
_PRECISION = "round_trip" if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else None
"""The quick parser of older pandas counts leading zeros among its 17 digits."""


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


def _heading(rows: list[list[str]], wanted: Sequence[str], separator: str) -> tuple[list[str], int, list[str]]:
    """The names, the place of the last row above the data, and notes on what was made of the rows up to there."""
    header = find_header(rows, wanted)[0]
    names, notes, below = (
        list(rows[header]),
        skipped_note(rows, header),
        [row for row in rows[header + 1 :] if filled(row)],
    )
    if names and names[0].startswith("#") and key(names[0]) not in map(key, wanted):
        if names[0] == "#" and separator == " " and below and len(below[0]) < len(names):
            del names[0]
        elif names[0].strip("# "):
            names[0] = names[0].lstrip("# ")
            notes.append("The # before the header was passed over.")
    firsts = [row[0] for row in below[:-1]]
    if (
        below
        and all(len(row) == len(names) + 1 and cleaned(row[-1]) for row in below[:-1] or below)
        and len(set(firsts)) == len(firsts)
        and _has_row_names(below, separator)
    ):
        names.insert(0, "")
        notes.append(
            "The header is one name short, so the first column was taken as the rows' names, as R writes them."
        )
    extra = more_header(rows[header + 1 : header + 3])
    return names, header + extra, notes + SURVEY_NOTE * (extra == 2)


def _has_row_names(rows: list[list[str]], separator: str) -> bool:
    """An unquoted decimal comma makes every row too wide as well, and must stay an error."""
    counted = [row[0] for row in rows[:20]] == [str(k + 1) for k in range(len(rows[:20]))]
    split = any(
        all(row[k].lstrip("-").isdigit() and row[k + 1].isdigit() for row in rows[:-1]) for k in range(len(rows[0]) - 1)
    )
    return (
        separator != ","
        or not split
        or (counted and len(rows[0]) > 2 and not all(row[-2].lstrip("-").isdigit() for row in rows[:-1]))
    )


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
    names, header, said = _heading(rows, wanted, separator)
    width, wide_sign = max(map(len, rows[header:])) + 1, not separator.isascii()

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
                io.StringIO(stream.read().replace(separator, "\x1f")) if wide_sign else stream,
                sep=r"\s+" if separator == " " else "\x1f" if wide_sign else separator,
                float_precision=_PRECISION,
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
                for place in labels if wide_sign else ():
                    piece[place] = piece[place].replace("\x1f", separator, regex=True)
                for place in range(len(names), width):
                    spilled = [value for value in piece[place].dropna().unique() if cleaned(value)]
                    if spilled:
                        raise _too_wide(piece.index[piece[place].isin(spilled)][0])
                yield piece

    if not any(map(filled, rows[header + 1 :])):
        raise SymanovaError(f"The file has no rows of data below its header, {quoted(separator.join(names))}.")
    table = Table(names, pieces, reading, notes + said)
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
