"""What calamine does not tell of a sheet, read from the file itself: cells with errors, and OpenDocument's merges.

Rows and columns are counted from 0.
"""

import io
import re
import string
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

_SOME_ERROR = "#ERROR!"
"""For a cell that does not say which error it has."""
_CELL_REFERENCE = re.compile(r"(?P<letters>[A-Z]+)(?P<row>\d+)")
"""AB12."""


class ErrorCell(NamedTuple):
    row: int
    column: int
    text: str


class Merge(NamedTuple):
    """Cells that are merged down a column."""

    top: int
    bottom: int
    column: int


def error_cells(path: Path, sheet: str) -> list[ErrorCell] | None:
    """None if this file hides them for good."""
    with path.open("rb") as file:
        is_zip = file.read(2) == b"PK"
    if not is_zip:
        return _old_excel_errors(path, sheet)
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" in archive.namelist():
            return list(_excel_errors(archive, sheet))
        if "content.xml" in archive.namelist():
            return list(_open_document_errors(archive, sheet))
    return None


def open_document_merges(path: Path, sheet: str) -> list[Merge]:
    """Empty for any other kind of workbook."""
    if not zipfile.is_zipfile(path):
        return []
    merges = []
    with zipfile.ZipFile(path) as archive:
        if "content.xml" not in archive.namelist():
            return []
        for row, column, cell in _open_document_cells(archive, sheet, only_with=b"number-rows-spanned"):
            height = _count(cell, "number-rows-spanned")
            if height > 1:
                merges.append(Merge(top=row, bottom=row + height - 1, column=column))
    return merges


def _attribute(element: ElementTree.Element, name: str) -> str:
    """In whatever namespace. Empty if there is none."""
    for qualified_name, value in element.attrib.items():
        if qualified_name.rpartition("}")[2] == name:
            return value
    return ""


def _count(element: ElementTree.Element, name: str) -> int:
    return int(_attribute(element, name) or 1)


def _old_excel_errors(path: Path, sheet: str) -> list[ErrorCell] | None:
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=path.read_bytes(), logfile=io.StringIO())
        rows = book.sheet_by_name(sheet).get_rows()
    except Exception:  # xlrd fails in many ways on odd files whose values calamine has read well.
        return None
    errors = []
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                errors.append(ErrorCell(row, column, xlrd.error_text_from_code.get(cell.value, _SOME_ERROR)))
    return errors


def _excel_member(archive: zipfile.ZipFile, sheet: str) -> str:
    """The file in the archive that holds this sheet."""
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    link = next(_attribute(element, "id") for element in sheets if element.get("name") == sheet)
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(element.get("Target", "") for element in links if element.get("Id") == link)
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _column_of(letters: str) -> int:
    """A is 0, Z is 25 and AA is 26."""
    alphabet = string.ascii_uppercase
    number = 0
    for letter in letters:
        number = number * len(alphabet) + alphabet.index(letter) + 1
    return number - 1


def _excel_errors(archive: zipfile.ZipFile, sheet: str) -> Iterator[ErrorCell]:
    content = archive.read(_excel_member(archive, sheet))
    # A cell's type t is e for an error. Most sheets have none, and need not be parsed.
    if b't="e"' not in content:
        return
    for cell in ElementTree.fromstring(content).iterfind(".//{*}c[@t='e']"):
        reference = _CELL_REFERENCE.fullmatch(cell.get("r", ""))
        if reference:
            text = cell.findtext("{*}v") or _SOME_ERROR
            yield ErrorCell(int(reference["row"]) - 1, _column_of(reference["letters"]), text)


def _open_document_cells(
    archive: zipfile.ZipFile, sheet: str, only_with: bytes
) -> Iterator[tuple[int, int, ElementTree.Element]]:
    """Each cell after its row and column. The file is parsed only if `only_with` is somewhere in it."""
    content = archive.read("content.xml")
    if only_with not in content:
        return
    tables = ElementTree.fromstring(content).iterfind(".//{*}table")
    table = next(table for table in tables if _attribute(table, "name") == sheet)
    row = 0
    for cells in table.iterfind(".//{*}table-row"):
        column = 0
        for cell in cells:
            yield row, column, cell
            column += _count(cell, "number-columns-repeated")
        row += _count(cells, "number-rows-repeated")


def _open_document_errors(archive: zipfile.ZipFile, sheet: str) -> Iterator[ErrorCell]:
    for row, column, cell in _open_document_cells(archive, sheet, only_with=b'value-type="error"'):
        # A cell has a value-type in each of two namespaces, and only one of them says error.
        if any(name.endswith("value-type") and value == "error" for name, value in cell.attrib.items()):
            yield ErrorCell(row, column, "".join(cell.itertext()) or _SOME_ERROR)
