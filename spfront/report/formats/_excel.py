"""A table as an Excel sheet. Numbers stay numbers, and no text becomes a formula."""

import io
import re
from collections.abc import Iterator
from importlib import import_module
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._exceptions import InputError
from ..._text import quoted
from .._document import MINUS, Cell, Table
from ._csv import CONTROL, FORMULA

_DEFAULT_NAME, _LONGEST_NAME = "Sheet", 31
_FORBIDDEN = re.compile(r"[\[\]:*?/\\\x00-\x1f]|^'|'$")
_FONT, _FONT_SIZE = "Calibri", 11


class _Line(NamedTuple):
    """A row of the worksheet, with its label as the first of its cells."""

    cells: list[Cell]
    is_ruled: bool = False
    is_bold: bool = False
    is_italic: bool = False


def write_excel(table: Table, target: Any, name: str | None) -> None:
    """Write to a path or a binary file, or add a sheet to a pandas ``ExcelWriter``."""
    if name is not None:
        _check_name(name)
    # Test for a writer first. It is also a PathLike, and on closing it would overwrite
    # a file written to that path.
    if isinstance(target, pd.ExcelWriter):
        _add_to_writer(table, target, name)
        return
    target = _path_or_buffer(target)
    book = import_module("openpyxl").Workbook()
    book.remove(book.active)
    _fill_openpyxl(table, book.create_sheet(name or _DEFAULT_NAME))
    book.save(target)


def _check_name(name: Any) -> None:
    # Excel counts in UTF-16, and keeps the name History for itself.
    if not (
        isinstance(name, str)
        and name.strip()
        and len(name.encode("utf-16-le")) <= 2 * _LONGEST_NAME
        and not _FORBIDDEN.search(name)
        and name.lower() != "history"
    ):
        raise InputError(
            f"Excel does not allow the sheet_name {quoted(name)}. Use text of 1 to "
            f"{_LONGEST_NAME} characters, other than 'History', with none of "
            r"[ ] : * ? / \ and no apostrophe at either end."
        )


def _path_or_buffer(target: Any) -> Any:
    if isinstance(target, str | PathLike):
        if Path(target).suffix.lower() != ".xlsx":
            raise InputError(
                f"The path of a workbook must end in .xlsx, not {str(target)!r}."
            )
        return Path(target).expanduser()
    if isinstance(target, io.TextIOBase) or not hasattr(target, "write"):
        raise InputError(
            "to_excel needs a path, a pandas ExcelWriter, or a binary file such as "
            f"io.BytesIO(), not a {type(target).__name__}."
        )
    return target


def _add_to_writer(table: Table, writer: Any, name: str | None) -> None:
    _check_writer(writer)
    book, rule = writer.book, writer.if_sheet_exists
    # Excel ignores the case of a sheet's name.
    taken = {title.lower(): title for title in writer.sheets}
    if name is None or rule == "new":
        name = _unused(name or _DEFAULT_NAME, taken)
    existing = taken.get(name.lower())
    if existing is None:
        if writer.engine == "xlsxwriter":
            _fill_xlsxwriter(table, book, name)
        else:
            _fill_openpyxl(table, book.create_sheet(name))
    elif rule == "overlay":
        _fill_openpyxl(table, book[existing])
    elif rule == "replace":
        position = book.sheetnames.index(existing)
        del book[existing]
        _fill_openpyxl(table, book.create_sheet(name, position))
    else:
        raise InputError(
            f"The workbook already has a sheet {existing!r}. Choose another "
            "sheet_name, or open the writer with mode='a', if_sheet_exists='replace'."
        )


def _check_writer(writer: Any) -> None:
    if writer.engine not in ("openpyxl", "xlsxwriter"):
        raise InputError(
            f"A table cannot be written with the engine {writer.engine!r}. Open the "
            "writer on an .xlsx file, with engine='openpyxl' or 'xlsxwriter'."
        )
    if getattr(writer.book, "write_only", False):
        raise InputError(
            "A table cannot be laid out in a write-only workbook. Open the writer "
            "without write_only."
        )
    # pandas has no public attribute that says a writer is closed, and this private one
    # may be absent.
    file = getattr(getattr(writer, "_handles", None), "handle", None)
    if getattr(file, "closed", False) or getattr(writer.book, "fileclosed", False):
        raise InputError(
            "The writer is closed, so the table would not be saved. Call to_excel "
            "inside its with block."
        )


def _unused(name: str, taken: dict[str, str]) -> str:
    """The name, numbered if it is taken.

    The numbers start at 2, because pandas writes its own next table to 'Sheet1'.
    """
    if name.lower() not in taken:
        return name
    numbered = (f"{name[: _LONGEST_NAME - len(str(k))]}{k}" for k in count(2))
    return next(one for one in numbered if one.lower() not in taken)


def _fill_openpyxl(table: Table, page: Any) -> None:
    openpyxl = import_module("openpyxl")
    styles = openpyxl.styles
    page.sheet_view.showGridLines = False
    for row, line in enumerate(_lines(table), start=1):
        font = styles.Font(_FONT, _FONT_SIZE, b=line.is_bold, i=line.is_italic)
        for column, cell in enumerate(line.cells, start=1):
            target = page.cell(row, column)
            if np.isfinite(cell.value):
                target.value = float(cell.value)
                target.number_format = _number_format(cell)
            elif text := _escaped(cell):
                target.value = text
                target.data_type, target.quotePrefix = "s", bool(FORMULA.match(text))
            else:
                target.value = None
            target.font = font
            target.alignment = styles.Alignment("right" if column > 1 else "left")
            if line.is_ruled:
                target.border = styles.Border(top=styles.Side("thin"))
    for column, width in enumerate(_widths(table), start=1):
        page.column_dimensions[openpyxl.utils.get_column_letter(column)].width = width


def _fill_xlsxwriter(table: Table, book: Any, name: str) -> None:
    page = book.add_worksheet(name)
    page.hide_gridlines(2)
    for column, width in enumerate(_widths(table)):
        page.set_column(column, column, width)
    for row, line in enumerate(_lines(table)):
        font = {"font_name": _FONT, "font_size": _FONT_SIZE, "top": int(line.is_ruled)}
        font |= {"bold": line.is_bold, "italic": line.is_italic}
        for column, cell in enumerate(line.cells):
            cell_format = font | {"align": "right" if column else "left"}
            if np.isfinite(cell.value):
                cell_format["num_format"] = _number_format(cell)
                page.write_number(row, column, cell.value, book.add_format(cell_format))
            elif text := _escaped(cell):
                cell_format["quote_prefix"] = bool(FORMULA.match(text))
                page.write_string(row, column, text, book.add_format(cell_format))
            else:
                page.write_blank(row, column, None, book.add_format(cell_format))


def _lines(table: Table) -> Iterator[_Line]:
    def cells(label: str, others: list[Cell]) -> list[Cell]:
        blanks = [Cell()] * (sum(table.widths) - len(others))
        return [Cell(text=label), *others, *blanks]

    if table.caption:
        yield _Line(cells(table.caption, []), is_bold=True)
    headings = [Cell(text=name) for name in table.flat_headings]
    yield _Line(cells(table.corner, headings), is_ruled=True, is_bold=True)
    for section in table.sections:
        for k, row in enumerate(section):
            yield _Line(cells(row.label, row.cells), k == 0, is_italic=not row.cells)
    for k, note in enumerate(table.notes or [""]):
        yield _Line(cells(note, []), k == 0)


def _widths(table: Table) -> list[int]:
    labels = max((len(row.label) for row in table.rows), default=0)
    return [max(width, 14) + 2 for width in (labels, *map(len, table.flat_headings))]


def _escaped(cell: Cell) -> str:
    return CONTROL.sub(" ", cell.shown)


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
