"""Columns of raw cells to numbers or text."""

import re
from collections.abc import Callable, Collection
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..._exceptions import DataWarning, InputError, warn
from ..._text import quoted
from ..._typing import Array
from ._blanks import BLANKS
from ._cells import Format, Grid, holds_text, text_of, without_marks
from ._spellings import (
    GROUPING,
    MISSING_TEXT,
    WITHHELD,
    Spelling,
    parse_number,
    patterns_of,
    spelling_of,
)

_BOOLEANS = {"true": True, "false": False}
# A float holds every whole number of this many digits.
_EXACT_DIGITS = 15


class _Reading:
    """One column's cells, by their patterns. ``others`` are those that are not text."""

    def __init__(self, name: Any, cells: pd.Series, na_values: Collection[Any]) -> None:
        self.name, self.cells = name, cells
        text, others = text_of(cells)
        if own := [str(mark).casefold() for mark in na_values]:
            is_own = pc.is_in(pc.utf8_lower(text), pa.array(own, text.type))
            text = pc.if_else(is_own, pa.scalar("", text.type), text)
            others = others[
                [str(cell).casefold() not in own for cell in cells.iloc[others]]
            ]
        self.text = text.fill_null("") if text.null_count else text
        self.others = cells.to_numpy()[others] if others.size else others
        self.other_rows = others
        self.patterns, self.codes = patterns_of(self.text)
        self.spellings = [spelling_of(pattern) for pattern in self.patterns]
        self.kinds = {one for one in self.spellings if not one.is_missing}
        self.n_foreign = sum(not isinstance(cell, Real) for cell in self.others)
        self.is_code = any(one.is_code for one in self.kinds)
        has_strays = self.n_foreign or not all(one.marks for one in self.kinds)
        self.is_numeric = not (has_strays or self.is_code)
        self.possible = set(GROUPING).intersection(*(one.marks for one in self.kinds))

    def rows(self, test: Callable[[Spelling], Any]) -> Array:
        """The cells that are not missing, and pass."""
        passes = [not one.is_missing and bool(test(one)) for one in self.spellings]
        return np.array(passes, dtype=bool)[self.codes]

    def first(self, test: Callable[[Spelling], Any], place: str) -> str:
        rows = np.flatnonzero(self.rows(test))
        if rows.size:
            row, cell = rows[0], self.text[rows[0]].as_py()
        else:
            k = [isinstance(cell, Real) for cell in self.others].index(False)
            row, cell = self.other_rows[k], self.others[k]
        return f"{quoted(cell)} in {place} {self.cells.index[row]}"


def typed_columns(grid: Grid, skip: Collection[Any], form: Format) -> dict[Any, Any]:
    """Every column but those to ``skip``, with its text converted."""
    columns = {name: cells for name, cells in grid.cells.items() if name not in skip}
    stated, waiting = form.decimal or grid.decimal, []
    shown = set(grid.shown)
    for name in [name for name, cells in columns.items() if holds_text(cells)]:
        reading = _Reading(name, columns[name], form.na_values)
        if not reading.is_numeric:
            columns[name] = _as_text(reading, grid.place)
        elif decimal := _own_decimal_mark(reading, stated, grid.place):
            shown |= reading.possible if len(reading.possible) == 1 else set()
            columns[name] = _as_numbers(reading, decimal)
        else:
            waiting.append(reading)
    for reading in waiting:
        columns[reading.name] = _as_numbers(
            reading, _files_decimal_mark(reading, shown, grid)
        )
    return {name: without_marks(one, form.na_values) for name, one in columns.items()}


def only_numbers(grid: Grid, decimal: str | None) -> Array:
    """The numbers of a grid with one column. Text in it is an error."""
    ((name, cells),) = grid.cells.items()
    reading = _Reading(name, cells, ())
    if reading.n_foreign or not all(one.marks for one in reading.kinds):
        stray = reading.first(lambda one: not one.marks, grid.place)
        raise InputError(
            f"The {name} must be numbers, but there is {stray}. Correct it; ids go in "
            "the first column, and totals, units and notes must be removed."
        )
    if marks := [k for k in reading.patterns if k.casefold() in WITHHELD]:
        row = np.argmax(reading.codes == reading.patterns.index(marks[0]))
        raise InputError(
            f"{quoted(marks[0])} in {grid.place} {cells.index[row]} marks a number "
            f"that was withheld, but all the {name} are needed. Write an estimate or 0."
        )
    decimal = _own_decimal_mark(reading, decimal, grid.place)
    decimal = decimal or _files_decimal_mark(reading, set(), grid)
    return _as_numbers(reading, decimal).to_numpy(dtype=float)


def stated_decimal(decimal: Any, thousands: Any = None) -> str | None:
    implied = {",": ".", ".": ","}.get(thousands or "")
    if decimal not in (None, *GROUPING) or (decimal and implied not in (None, decimal)):
        raise InputError("decimal must be '.' or ',', and differ from thousands.")
    return decimal or implied


def _own_decimal_mark(reading: _Reading, stated: str | None, place: str) -> str | None:
    """``None`` if the column's own cells could be read either way."""
    possible = reading.possible & {stated} if stated else reading.possible
    if not possible:

        def against(mark: str) -> str:
            return reading.first(lambda one: mark not in one.marks, place)

        raise InputError(
            f"Column {quoted(reading.name)} disagrees with "
            f"{f'the decimal mark {stated!r}' if stated else 'one decimal mark'}: "
            f"{' and '.join(map(against, stated or GROUPING))}. Correct the file, or "
            "decimal=."
        )
    is_ambiguous = len(possible) > 1 and any(one.is_ambiguous for one in reading.kinds)
    return None if is_ambiguous else max(possible)


def _files_decimal_mark(reading: _Reading, shown: set[str], grid: Grid) -> str:
    if len(shown) == 1:
        return next(iter(shown))
    has_commas = any("," in pattern for pattern in reading.patterns)
    if grid.separator in (",", BLANKS, None) and not shown and not has_commas:
        return "."
    raise InputError(
        f"Column {quoted(reading.name)} is ambiguous: "
        f"{reading.first(lambda one: one.is_ambiguous, grid.place)} has either a "
        "decimal mark or a thousands separator. Pass decimal='.' or decimal=','."
    )


def _as_numbers(reading: _Reading, decimal: str) -> pd.Series:
    is_whole = all(decimal in one.whole for one in reading.kinds)
    is_long = is_whole and max(map(len, reading.patterns)) > _EXACT_DIGITS
    if is_long or reading.others.size:
        return _cell_by_cell(reading, decimal)
    text, is_plain = reading.text, reading.rows(lambda one: decimal in one.plain)
    plain = text if is_plain.all() else text.filter(pa.array(is_plain))
    signs = set("".join(reading.patterns))
    for mark in signs & set(GROUPING[decimal]):
        plain = pc.replace_substring(plain, mark, "")
    if decimal == "," and "," in signs:
        plain = pc.replace_substring(plain, ",", ".")
    values = np.full(len(text), np.nan)
    values[is_plain] = plain.cast(pa.float64()).to_numpy()
    if not all(decimal in one.plain for one in reading.kinds):
        is_odd = reading.rows(lambda one: decimal not in one.plain)
        values[is_odd] = [
            parse_number(t, decimal) for t in text.filter(pa.array(is_odd)).to_pylist()
        ]
    is_whole = is_whole and not np.isnan(values).any()
    return pd.Series(
        values.astype(np.int64) if is_whole else values, reading.cells.index, copy=False
    )


def _cell_by_cell(reading: _Reading, decimal: str) -> pd.Series:
    cells, is_number = np.full(len(reading.text), np.nan, object), reading.rows(bool)
    cells[is_number] = [
        parse_number(t, decimal)
        for t in reading.text.filter(pa.array(is_number)).to_pylist()
    ]
    cells[reading.other_rows] = reading.others
    values = pd.Series(cells.tolist(), reading.cells.index)
    if values.dtype != object:
        return values
    # Whole numbers too long for 64 bits are codes, which floats would round.
    is_whole = all(type(value) is int for value in values.dropna())
    return _as_text(reading, None) if is_whole else values.astype(float)


def _as_text(reading: _Reading, place: str | None) -> pd.Series:
    """With ``place``, it warns of a column that looks like numbers."""
    pairs = zip(reading.patterns, reading.spellings, strict=True)
    texts = [pattern for pattern, one in pairs if not one.is_missing]
    # Among two-letter codes, NA is Namibia or North America.
    are_codes = bool(texts) and all(re.fullmatch("[A-Z]{2}", text) for text in texts)
    marks = {""} | (MISSING_TEXT - {"na"} if are_codes else MISSING_TEXT)
    is_missing = np.array([one.casefold() in marks for one in reading.patterns])[
        reading.codes
    ]
    cells = reading.text.to_pandas().set_axis(reading.cells.index).mask(is_missing)
    if reading.others.size:
        values = cells.to_numpy(dtype=object, copy=True)
        values[reading.other_rows] = reading.others
        cells = pd.Series(values, cells.index, object).infer_objects()
    elif texts and all(text.lower() in _BOOLEANS for text in texts):
        flags = cells.astype(object).map(lambda cell: _BOOLEANS.get(str(cell).lower()))
        return flags.astype(bool if flags.notna().all() else "boolean")
    n_strays = reading.rows(lambda one: not one.marks).sum() + reading.n_foreign
    n_cells = reading.rows(bool).sum() + reading.others.size
    if place and not reading.is_code and 2 * n_strays < n_cells:
        warn(
            DataWarning(
                f"Column {quoted(reading.name)} was left as text. It holds mostly "
                "numbers, but also text, such as "
                f"{reading.first(lambda one: not one.marks, place)}. If that marks a "
                "missing value, pass it in na_values=.",
                code="text_among_numbers",
                subject=[reading.name],
            )
        )
    return cells
