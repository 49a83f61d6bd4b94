"""The cells of Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import pandas as pd
from openpyxl.utils.cell import coordinate_to_tuple

from ..._exceptions import InputError
from ..._text import listing, quoted
from ._archives import ZIP
from ._cells import Rows, trimmed
from ._content import guarded

# Stands for a formula that no spreadsheet has yet calculated. No real cell holds NUL.
UNCALCULATED = "\x00formula"
RECALCULATE = "Open the workbook in Excel or LibreOffice, recalculate it, and save it."
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_BOOK, _OPEN_DOCUMENT = "xl/workbook.xml", "content.xml"
_FORMULA = re.compile(rb"<(\w+:)?f[ />]")


def sheets_of(data: bytes, sheet: str | int | None) -> dict[Any, Rows] | None:
    """The chosen one, or else all; ``None`` if this is no workbook."""
    if not data.startswith((_OLD_EXCEL, ZIP)):
        return None
    options = {"header": None, "dtype": object, "na_filter": False}
    engine = guarded(_engine, data)
    with guarded(pd.ExcelFile, io.BytesIO(data), engine=engine) as book:
        names = book.sheet_names
        if sheet is not None:
            known = {**dict(enumerate(names)), **{name: name for name in names}}
            if sheet not in known:
                raise InputError(
                    f"There is no sheet {quoted(sheet)}, only {listing(names, 20)}."
                )
            names = [known[sheet]]
        cells = {
            name: guarded(pd.read_excel, book, name, **options).to_numpy()
            for name in names
        }
    sheets = {
        name: {k: [trimmed(cell) for cell in row] for k, row in enumerate(rows, 1)}
        for name, rows in cells.items()
    }
    if data.startswith(ZIP):
        guarded(_mark_uncalculated, data, sheets)
    return sheets


def only_sheet(fitting: list[Any]) -> Any:
    # The World Bank describes its countries on sheets beside the data.
    fitting = [
        name for name in fitting if "metadata" not in str(name).lower()
    ] or fitting
    if len(fitting) > 1:
        raise InputError(
            f"The sheets {listing(fitting)} all fit. Choose one with sheet=."
        )
    return fitting[0]


def _engine(data: bytes) -> str:
    """openpyxl reads only the usual kind of .xlsx, and not Strict Open XML."""
    if data.startswith(ZIP):
        with zipfile.ZipFile(io.BytesIO(data)) as book:
            if _BOOK in book.namelist() and b"purl.oclc.org" not in book.read(_BOOK):
                return "openpyxl"
    return "calamine"


def _mark_uncalculated(data: bytes, sheets: dict[Any, Rows]) -> None:
    """The readers give such cells as empty, or as zero."""
    with zipfile.ZipFile(io.BytesIO(data)) as book:
        find = _in_excel if _BOOK in book.namelist() else _in_open_document
        for name, row, column in find(book, list(sheets)):
            cells = sheets[name].setdefault(row, [])
            cells += [""] * (column - len(cells))
            cells[column - 1] = UNCALCULATED


def _attribute(element: ElementTree.Element, name: str, default: str = "") -> str:
    """In any namespace."""
    return next((v for k, v in element.items() if k.split("}")[-1] == name), default)


def _in_excel(
    book: zipfile.ZipFile, names: list[Any]
) -> Iterator[tuple[Any, int, int]]:
    """The sheet, row and column of each formula without a value."""
    contents = ElementTree.fromstring(book.read(_BOOK))
    links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
    parts = {link.get("Id"): link.get("Target", "") for link in links}
    is_stale = contents.find("{*}calcPr[@fullCalcOnLoad='1']") is not None
    for sheet in contents.iterfind("{*}sheets/{*}sheet"):
        if (name := sheet.get("name")) not in names:
            continue
        part = parts[_attribute(sheet, "id")]
        xml = book.read(part[1:] if part.startswith("/") else f"xl/{part}")
        values = dict(_formula_values(xml)) if _FORMULA.search(xml) else {}
        # XlsxWriter stores 0 for every formula, and asks Excel to calculate them.
        are_dummies = is_stale and set(values.values()) <= {"0", None}
        for place, value in values.items():
            if value is None or are_dummies:
                yield name, *place


def _formula_values(xml: bytes) -> Iterator[tuple[tuple[int, int], str | None]]:
    row = 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag.endswith("}row"):
            row, column = int(element.get("r", row + 1)), 0
            for cell in element:
                place = cell.get("r")
                column = coordinate_to_tuple(place)[1] if place else column + 1
                if cell.find("{*}f") is not None:
                    value = cell.findtext("{*}v", cell.findtext("{*}is"))
                    # A formula may well give empty text.
                    is_text = cell.get("t") in ("str", "inlineStr")
                    yield (row, column), value if value or is_text else None
            element.clear()


def _in_open_document(
    book: zipfile.ZipFile, names: list[Any]
) -> Iterator[tuple[Any, int, int]]:
    xml = book.read(_OPEN_DOCUMENT) if _OPEN_DOCUMENT in book.namelist() else b""
    if b":formula=" not in xml:
        return
    for sheet in ElementTree.fromstring(xml).iterfind(".//{*}table"):
        if (name := _attribute(sheet, "name")) not in names:
            continue
        row = 1
        for cells in sheet.iterfind(".//{*}table-row"):
            column = 1
            for cell in cells:
                has_value = len(cell) or _attribute(cell, "value-type")
                if _attribute(cell, "formula") and not has_value:
                    yield name, row, column
                column += int(_attribute(cell, "number-columns-repeated", "1"))
            row += int(_attribute(cells, "number-rows-repeated", "1"))
