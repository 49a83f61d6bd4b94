"""A table as CSV. Numbers stay numbers, and no text becomes a formula."""

import csv
import io
import re

import numpy as np

from ._sheet import Cell, Sheet

FORMULA = re.compile(r"\s*[=+\-@]")
CONTROL = re.compile(r"[\x00-\x1f]")


def as_csv(sheet: Sheet) -> str:
    """Stars get columns of their own, and parentheses, which a spreadsheet would read
    as a minus sign, give way to a label."""
    has_stars = any(cell.marks for row in sheet.rows for cell in row.cells)

    def text(plain: str) -> str:
        return "'" * bool(FORMULA.match(plain)) + CONTROL.sub(" ", plain)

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
