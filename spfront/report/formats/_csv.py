"""A table as CSV. Numbers stay numbers, and no text becomes a formula."""

import csv
import io
import re

import numpy as np

from .._document import Cell, Table

FORMULA = re.compile(r"\s*[=+\-@]")
CONTROL = re.compile(r"[\x00-\x1f]")


def table_csv(table: Table) -> str:
    """Stars get their own columns.

    A spreadsheet would read parentheses as a minus sign, so a row of standard errors
    has a label instead.
    """
    has_stars = any(cell.marks for row in table.rows for cell in row.cells)

    def fields(cell: Cell) -> list[str]:
        shown = cell.figures if cell.is_number else cell.text
        if not np.isfinite(cell.value):
            shown = _escaped(shown)
        return [shown, cell.marks] if has_stars else [shown]

    rows = [[_escaped(table.caption)]] if table.caption else []
    lines = [(table.corner, [Cell(text=name) for name in table.flat_headings])]
    lines += [(row.label or row.csv_label, table.filled(row)) for row in table.rows]
    for label, cells in lines:
        rows.append([_escaped(label), *(f for cell in cells for f in fields(cell))])
    rows += [[_escaped(note)] for note in table.notes]
    stream, width = io.StringIO(), max(map(len, rows))
    csv.writer(stream, lineterminator="\n").writerows(
        row + [""] * (width - len(row)) for row in rows
    )
    return stream.getvalue()


def _escaped(text: str) -> str:
    """An apostrophe stops a spreadsheet from running the text as a formula."""
    plain = CONTROL.sub(" ", text)
    return f"'{plain}" if FORMULA.match(text) else plain
