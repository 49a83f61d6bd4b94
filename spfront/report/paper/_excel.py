"""A table as an Excel sheet. Numbers stay numbers, and no text becomes a formula."""

from collections.abc import Iterator
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from ._csv import CONTROL, FORMULA
from ._sheet import MINUS, Cell, Sheet

_FONT, _FONT_SIZE = "Calibri", 11


class _Line(NamedTuple):
    """A row of the worksheet, with its label as the first of its cells."""

    cells: list[Cell]
    is_ruled: bool = False
    is_bold: bool = False
    is_italic: bool = False


def fill_openpyxl(sheet: Sheet, page: Any) -> None:
    openpyxl = import_module("openpyxl")
    styles = openpyxl.styles
    page.sheet_view.showGridLines = False
    for row, line in enumerate(_lines(sheet), start=1):
        font = styles.Font(_FONT, _FONT_SIZE, b=line.is_bold, i=line.is_italic)
        for column, cell in enumerate(line.cells, start=1):
            target = page.cell(row, column)
            if np.isfinite(cell.value):
                target.value = float(cell.value)
                target.number_format = _number_format(cell)
            elif text := _text(cell):
                target.value = text
                target.data_type, target.quotePrefix = "s", bool(FORMULA.match(text))
            else:
                target.value = None
            target.font = font
            target.alignment = styles.Alignment("right" if column > 1 else "left")
            if line.is_ruled:
                target.border = styles.Border(top=styles.Side("thin"))
    for column, width in enumerate(_widths(sheet), start=1):
        page.column_dimensions[openpyxl.utils.get_column_letter(column)].width = width


def fill_xlsxwriter(sheet: Sheet, book: Any, name: str) -> None:
    page = book.add_worksheet(name)
    page.hide_gridlines(2)
    for column, width in enumerate(_widths(sheet)):
        page.set_column(column, column, width)
    for row, line in enumerate(_lines(sheet)):
        font = {"font_name": _FONT, "font_size": _FONT_SIZE, "top": int(line.is_ruled)}
        font |= {"bold": line.is_bold, "italic": line.is_italic}
        for column, cell in enumerate(line.cells):
            look = font | {"align": "right" if column else "left"}
            if np.isfinite(cell.value):
                look["num_format"] = _number_format(cell)
                page.write_number(row, column, cell.value, book.add_format(look))
            elif text := _text(cell):
                look["quote_prefix"] = bool(FORMULA.match(text))
                page.write_string(row, column, text, book.add_format(look))
            else:
                page.write_blank(row, column, None, book.add_format(look))


def _lines(sheet: Sheet) -> Iterator[_Line]:
    def cells(label: str, others: list[Cell]) -> list[Cell]:
        blanks = [Cell()] * (sum(sheet.widths) - len(others))
        return [Cell(text=label), *others, *blanks]

    if sheet.caption:
        yield _Line(cells(sheet.caption, []), is_bold=True)
    headings = [Cell(text=name) for name in sheet.flat_headings]
    yield _Line(cells(sheet.corner, headings), is_ruled=True, is_bold=True)
    for section in sheet.sections:
        for k, row in enumerate(section):
            yield _Line(cells(row.label, row.cells), k == 0, is_italic=not row.cells)
    for k, note in enumerate(sheet.notes or [""]):
        yield _Line(cells(note, []), k == 0)


def _widths(sheet: Sheet) -> list[int]:
    labels = max((len(row.label) for row in sheet.rows), default=0)
    return [max(width, 14) + 2 for width in (labels, *map(len, sheet.flat_headings))]


def _text(cell: Cell) -> str:
    return CONTROL.sub(" ", "".join(cell.parts))


def _number_format(cell: Cell) -> str:
    """A number keeps all its digits; its format shows the stars or the parentheses."""
    digits = "0.0E+00" if cell.is_scientific else f"{0:.{cell.digits}f}"
    before, after = (
        (r"\(", r"\)")
        if cell.is_bracketed
        else ("", "".join(rf"\{mark}" for mark in cell.marks))
    )
    # An underscore leaves a blank as wide as the next character.
    after += "_*" * (3 - len(cell.marks) - cell.is_bracketed)
    return f'{before}{digits}{after};{before}"{MINUS}"{digits}{after}'
