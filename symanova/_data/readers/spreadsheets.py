"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from symanova._data.readers.frames import open_pandas
from symanova._data.table import SURVEY_NOTE, Table, filled, find_header, more_header, skipped_note
from symanova._data.values import Reading
from symanova._errors import SymanovaError
from symanova._text import listed, quoted, suggestion

_ErrorCell = tuple[int, int, str]
_Block = tuple[tuple[int, int], tuple[int, int]]


def _attribute(element: ElementTree.Element, name: str) -> str:
    return next((value for key, value in element.attrib.items() if key.rpartition("}")[2] == name), "")


def _excel_errors(archive: zipfile.ZipFile, sheet: str) -> Iterator[_ErrorCell]:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    link = next(_attribute(element, "id") for element in sheets if element.get("name") == sheet)
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(element.get("Target", "") for element in links if element.get("Id") == link)
    content = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    if b't="e"' not in content:
        return
    for cell in ElementTree.fromstring(content).iterfind(".//{*}c[@t='e']"):
        if place := re.fullmatch(r"([A-Z]+)(\d+)", cell.get("r", "")):
            column = sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(place[1])))
            yield int(place[2]) - 1, column - 1, cell.findtext("{*}v") or "#ERROR!"


def _open_document_cells(
    archive: zipfile.ZipFile, sheet: str, sign: bytes
) -> Iterator[tuple[int, int, ElementTree.Element]]:
    """None at all unless `sign` is in the file."""
    content = archive.read("content.xml")
    if sign not in content:
        return
    tables = ElementTree.fromstring(content).iterfind(".//{*}table")
    row = 0
    for line in next(table for table in tables if _attribute(table, "name") == sheet).iterfind(".//{*}table-row"):
        column = 0
        for cell in line:
            yield row, column, cell
            column += int(_attribute(cell, "number-columns-repeated") or 1)
        row += int(_attribute(line, "number-rows-repeated") or 1)


def _open_document_errors(archive: zipfile.ZipFile, sheet: str) -> Iterator[_ErrorCell]:
    for row, column, cell in _open_document_cells(archive, sheet, b'value-type="error"'):
        if any(key.endswith("value-type") and value == "error" for key, value in cell.attrib.items()):
            yield row, column, "".join(cell.itertext()) or "#ERROR!"


def _open_document_merges(path: Path, sheet: str) -> list[_Block]:
    if not zipfile.is_zipfile(path):
        return []
    with zipfile.ZipFile(path) as archive:
        cells = (
            _open_document_cells(archive, sheet, b"number-rows-spanned") if "content.xml" in archive.namelist() else ()
        )
        return [((r, c), (r + int(_attribute(cell, "number-rows-spanned") or 1) - 1, c)) for r, c, cell in cells]


def _spread_merged(table: Table, rows: list[list[object]], blocks: Sequence[_Block]) -> None:
    """A merged label holds for each of its rows. A merged number is still one observation."""
    raw = table.pieces

    def pieces(labels: Sequence[int], numbers: Sequence[int]) -> Iterator[pd.DataFrame]:
        for whole in raw(labels, numbers):
            piece = whole.copy()
            for (top, column), (bottom, _) in (block for block in blocks if block[0][1] in labels):
                # Some programs write spans that run on over the next label.
                covered = list(
                    takewhile(
                        lambda row: not filled(row), (row[column : column + 1] for row in rows[top + 1 : bottom + 1])
                    )
                )
                piece.loc[top + 1 : top + 1 + len(covered), column] = rows[top][column]
                table.note(f"Merged cells of {table.columns[column]} were read as the label of each of their rows.")
            yield piece

    table.pieces = pieces if blocks else raw


def _old_excel_errors(path: Path, sheet: str) -> list[_ErrorCell] | None:
    import xlrd

    try:
        found = xlrd.open_workbook(file_contents=path.read_bytes(), logfile=io.StringIO()).sheet_by_name(sheet)
    except Exception:  # xlrd fails in many ways on odd files whose values calamine has read well.
        return None
    return [
        (row, column, xlrd.error_text_from_code.get(cell.value, "#ERROR!"))
        for row, cells in enumerate(found.get_rows())
        for column, cell in enumerate(cells)
        if cell.ctype == xlrd.XL_CELL_ERROR
    ]


def _error_cells(path: Path, sheet: str) -> list[_ErrorCell] | None:
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            return _old_excel_errors(path, sheet)
    with zipfile.ZipFile(path) as archive:
        finders = {"xl/workbook.xml": _excel_errors, "content.xml": _open_document_errors}
        finder = next((finder for member, finder in finders.items() if member in archive.namelist()), None)
        return list(finder(archive, sheet)) if finder else None


def _restore_errors(path: Path, sheet: str, rows: list[list[object]]) -> bool:
    """calamine reads an error cell as empty, so as merely missing. False if this file hides them for good."""
    cells = _error_cells(path, sheet)
    for row, column, text in cells or ():
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = text
    return cells is not None


def _choose(book: CalamineWorkbook, asked: str | int | None, wanted: Sequence[str]) -> str:
    names = book.sheet_names
    if asked is not None:
        by_number = {str(number): name for number, name in enumerate(names, start=1)}
        if str(asked) not in (*names, *by_number):
            raise SymanovaError(f"There is no sheet {quoted(asked)}. {suggestion(str(asked), names, 'sheets')}")
        return str(asked) if asked in names else by_number[str(asked)]
    names = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible] or names
    tops = {name: book.get_sheet_by_name(name).to_python(nrows=100) for name in names}
    scores = {name: find_header(rows, wanted)[1] for name, rows in tops.items() if rows}
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise SymanovaError(f"The sheets {listed(map(quoted, best))} could each be meant. Choose one with --sheet.")
    return best[0] if best else names[0]


def open_workbook(path: Path, reading: Reading, wanted: Sequence[str]) -> Table:
    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        sheet = _choose(book, reading.sheet, wanted)
        rows: list[list[Any]] = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
        errors_seen = _restore_errors(path, sheet, rows)
        merged = book.get_sheet_by_name(sheet).merged_cell_ranges or _open_document_merges(path, sheet)
    except (CalamineError, zipfile.BadZipFile, ElementTree.ParseError, KeyError) as error:
        raise SymanovaError(
            f"Cannot read {quoted(path.name)} as a workbook ({error}). Save it again, or as CSV."
        ) from None
    if not any(map(filled, rows)):
        raise SymanovaError(f"The sheet {quoted(sheet)} is empty. Choose another with --sheet.")
    header, _ = find_header(rows, wanted)
    names = [f"{name:.15g}" if isinstance(name, float) else name for name in rows[header]]
    start = header + 1 + (extra := more_header(rows[header + 1 : header + 3]))
    table = open_pandas(pd.DataFrame(rows[start:], columns=names, dtype=object), reading, first_row=start + 1)
    table.notes += skipped_note(rows, header) + SURVEY_NOTE * (extra == 2)
    _spread_merged(table, rows, [block for block in merged if start <= block[0][0] < min(block[1][0], len(rows))])
    if len(book.sheet_names) > 1 and reading.sheet is None:
        table.notes.append(f"The sheet {quoted(sheet)} was read.")
    if not errors_seen and any(0 < filled(row) < filled(names) for row in rows[header + 1 :]):
        table.notes.append("In this file a cell with an error such as #DIV/0! reads as empty, so as missing.")
    return table
