"""A table as CSV or Excel. Numbers stay numbers, and no text becomes a formula."""

import csv
import io
import re
from importlib import import_module
from typing import Any

import numpy as np

from ._sheet import MINUS, Cell, Sheet

_FORMULA = re.compile(r"\s*[=+\-@]")
_CONTROL = re.compile(r"[\x00-\x1f]")


def as_csv(sheet: Sheet) -> str:
    """Stars get columns of their own, and parentheses, which a spreadsheet would read
    as a minus sign, give way to a label."""
    has_stars = any(cell.marks for row in sheet.rows for cell in row.cells)

    def text(plain: str) -> str:
        return "'" * bool(_FORMULA.match(plain)) + _CONTROL.sub(" ", plain)

    def fields(cell: Cell) -> list[str]:
        shown = text(cell.figures) if np.isinf(cell.value) else cell.figures
        return [shown if cell.is_number else text(cell.text), cell.marks][
            : 1 + has_stars
        ]

    rows = [[text(sheet.caption)]] if sheet.caption else []
    headings = [Cell(text=name) for name in sheet.flat_headings]
    lines = [(sheet.corner, headings)]
    lines += [(row.label or row.aside, sheet.filled(row)) for row in sheet.rows]
    rows += [
        [text(label), *(f for c in cells for f in fields(c))] for label, cells in lines
    ]
    rows += [[text(note)] for note in sheet.notes]
    stream, width = io.StringIO(), max(map(len, rows))
    csv.writer(stream, lineterminator="\n").writerows(
        row + [""] * (width - len(row)) for row in rows
    )
    return stream.getvalue()


def write_excel(sheet: Sheet, path: Any) -> None:
    openpyxl = import_module("openpyxl")
    book, styles = openpyxl.Workbook(), openpyxl.styles
    page, count = book.active, sum(sheet.widths) + 1
    page.sheet_view.showGridLines, at = False, 0

    def add(
        label: str, cells: list[Cell], is_ruled: bool = False, **font: bool
    ) -> None:
        nonlocal at
        at += 1
        for column, cell in enumerate([Cell(text=label), *cells], start=1):
            target = page.cell(at, column)
            _fill(target, cell)
            target.font = styles.Font(name="Calibri", size=11, **font)
            target.alignment = styles.Alignment(
                horizontal="right" if column > 1 else "left"
            )
        for column in range(1, count + 1) if is_ruled else ():
            page.cell(at, column).border = styles.Border(top=styles.Side("thin"))

    if sheet.caption:
        add(sheet.caption, [], bold=True)
    add(
        sheet.corner, [Cell(text=name) for name in sheet.flat_headings], True, bold=True
    )
    for section in sheet.sections:
        for k, row in enumerate(section):
            add(row.label, row.cells, k == 0, italic=not row.cells)
    for k, note in enumerate(sheet.notes or [""]):
        add(note, [], k == 0)
    widths = [
        max((len(row.label) for row in sheet.rows), default=0),
        *map(len, sheet.flat_headings),
    ]
    for column, width in enumerate(widths, start=1):
        page.column_dimensions[openpyxl.utils.get_column_letter(column)].width = (
            max(width, 14) + 2
        )
    book.save(path)


def _fill(target: Any, cell: Cell) -> None:
    """A number keeps all its digits; its format shows the stars or the parentheses."""
    if not np.isfinite(cell.value):
        if text := _CONTROL.sub(" ", "".join(cell.parts)):
            target.value = text
            target.data_type, target.quotePrefix = "s", bool(_FORMULA.match(text))
        return
    digits = "0.0E+00" if cell.is_scientific else f"{0:.{cell.digits}f}"
    before, after = (
        (r"\(", r"\)")
        if cell.is_bracketed
        else ("", "".join(rf"\{mark}" for mark in cell.marks))
    )
    # An underscore leaves a blank as wide as the next character.
    after += "_*" * (3 - len(cell.marks) - cell.is_bracketed)
    target.value = float(cell.value)
    target.number_format = f'{before}{digits}{after};{before}"{MINUS}"{digits}{after}'
