"""Where an Excel sheet goes: a file, a buffer, or the workbook of a pandas writer."""

import io
import re
from importlib import import_module
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ..._exceptions import InputError
from ..._text import quoted
from ._excel import fill_openpyxl, fill_xlsxwriter
from ._sheet import Sheet

_DEFAULT_NAME, _LONGEST_NAME = "Sheet", 31
_FORBIDDEN = re.compile(r"[\[\]:*?/\\\x00-\x1f]|^'|'$")


def write_excel(sheet: Sheet, target: Any, name: str | None) -> None:
    if name is not None:
        _check_name(name)
    # A writer passes for a path too, and would overwrite that file when it closes.
    if isinstance(target, pd.ExcelWriter):
        _add_to_writer(sheet, target, name)
        return
    target = _path_or_buffer(target)
    book = import_module("openpyxl").Workbook()
    book.remove(book.active)
    fill_openpyxl(sheet, book.create_sheet(name or _DEFAULT_NAME))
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


def _add_to_writer(sheet: Sheet, writer: Any, name: str | None) -> None:
    _check_writer(writer)
    book, rule = writer.book, writer.if_sheet_exists
    # Excel ignores the case of a sheet's name.
    taken = {title.lower(): title for title in writer.sheets}
    if name is None or rule == "new":
        name = _unused(name or _DEFAULT_NAME, taken)
    existing = taken.get(name.lower())
    if existing is None:
        if writer.engine == "xlsxwriter":
            fill_xlsxwriter(sheet, book, name)
        else:
            fill_openpyxl(sheet, book.create_sheet(name))
    elif rule == "overlay":
        fill_openpyxl(sheet, book[existing])
    elif rule == "replace":
        position = book.sheetnames.index(existing)
        del book[existing]
        fill_openpyxl(sheet, book.create_sheet(name, position))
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
    # pandas has no public sign that a writer is closed, so this one is optional.
    file = getattr(getattr(writer, "_handles", None), "handle", None)
    if getattr(file, "closed", False) or getattr(writer.book, "fileclosed", False):
        raise InputError(
            "The writer is closed, so the table would not be saved. Call to_excel "
            "inside its with block."
        )


def _unused(name: str, taken: dict[str, str]) -> str:
    """From 2 on, since pandas would write its own next table over a 'Sheet1'."""
    if name.lower() not in taken:
        return name
    numbered = (f"{name[: _LONGEST_NAME - len(str(k))]}{k}" for k in count(2))
    return next(one for one in numbered if one.lower() not in taken)
