"""Columns of raw cells to numbers or text."""

import re
from collections.abc import Collection
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._exceptions import DataWarning, InputError, warn
from ..._text import quoted
from ._grid import Grid, is_blank, trimmed

_MISSING_TEXT = {
    "na",
    "n/a",
    "#n/a",
    "n.a.",
    "nan",
    "<na>",
    "null",
    ".",
    "..",
    "...",
    r"\n",
}
# These could be categories in a column of text, but not in one of numbers.
_MISSING_NUMBER = _MISSING_TEXT | {
    "none",
    "missing",
    "-",
    "--",
    "–",
    "—",
    ":",
    "?",
    "…",
}
_PLAIN_FORMS = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {
    ord("−"): ord("-")
}
_BOOLEANS = {"true": True, "false": False}


class Marks(NamedTuple):
    decimal: str | None = None
    thousands: str | None = None
    na_values: Collection[Any] = ()


def _number_pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    point, group = re.escape(decimal), f"[{re.escape(grouping)}]"
    indian = rf"[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|{indian})"
    return re.compile(
        rf"[-+]?(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


_GROUPING = {".": ", '’", ",": ". '’"}
_PATTERNS = {
    mark: _number_pattern(mark, grouping) for mark, grouping in _GROUPING.items()
}


def parse_number(text: str, decimal: str) -> float | None:
    text = re.sub(
        r"^([-+(]?)\s*[$€£¥]\s*|\s*[$€£¥]$", r"\1", text.translate(_PLAIN_FORMS)
    )
    # Accountants write a negative number as (5) or 5-.
    text = re.sub(r"^\((.*)\)$|^(.*)-$", r"-\1\2", text)
    if not _PATTERNS[decimal].fullmatch(text):
        return float(text) if text.lower() in ("inf", "-inf") else None
    plain = text.translate(dict.fromkeys(map(ord, _GROUPING[decimal]))).replace(
        ",", "."
    )
    return int(plain) if plain.lstrip("-+").isdigit() else float(plain)


class _Reading:
    """One column's distinct cells, read with each decimal mark."""

    def __init__(self, name: Any, cells: pd.Series, marks: Marks) -> None:
        self.name, self.cells = name, cells.astype(object).map(trimmed).astype(object)
        self.own_marks = {str(mark).casefold() for mark in marks.na_values}
        cells = self.cells.unique()
        self.distinct = [c for c in cells if not self.is_missing(c, _MISSING_NUMBER)]
        texts = [cell for cell in self.distinct if isinstance(cell, str)]
        self.by_mark = {m: {t: parse_number(t, m) for t in texts} for m in _GROUPING}
        self.strays = [
            t for t in texts if all(v[t] is None for v in self.by_mark.values())
        ]
        self.strays += [c for c in self.distinct if not isinstance(c, str | Real)]
        self.is_code = any(re.fullmatch(r"0\d+", text) for text in texts)
        self.is_numeric = not self.strays and not self.is_code
        self.possible = {m for m, v in self.by_mark.items() if None not in v.values()}

    def is_missing(self, cell: Any, marks: set[str]) -> bool:
        text = str(cell).casefold()
        return is_blank(cell) or text in marks or text in self.own_marks

    def first(self, values: Collection[Any], place: str) -> str:
        line = self.cells.isin(values).idxmax()
        return f"{quoted(self.cells[line])} in {place} {line}"


def typed_columns(grid: Grid, skip: Collection[Any], marks: Marks) -> pd.DataFrame:
    """Convert every column that holds text, except those to ``skip``."""
    frame = grid.cells.copy()
    readings = [
        _Reading(name, column, marks)
        for name, column in frame.items()
        if name not in skip
        and (column.dtype == object or isinstance(column.dtype, pd.StringDtype))
    ]
    numeric = [reading for reading in readings if reading.is_numeric]
    stated = _stated_decimal(marks)
    shown = {next(iter(r.possible)) for r in numeric if len(r.possible) == 1}
    for reading in readings:
        if reading.is_numeric:
            decimal = _decimal_mark(reading, stated, shown, grid)
            frame[reading.name] = _as_numbers(reading, decimal)
        else:
            frame[reading.name] = _as_text(reading, grid.place)
    return frame


def _stated_decimal(marks: Marks) -> str | None:
    implied = {",": ".", ".": ","}.get(marks.thousands or "")
    if marks.decimal not in (None, *_GROUPING) or (
        marks.decimal and implied not in (None, marks.decimal)
    ):
        raise InputError("decimal must be '.' or ',', and differ from thousands.")
    return marks.decimal or implied


def _decimal_mark(
    reading: _Reading, stated: str | None, shown: set[str], grid: Grid
) -> str:
    """The column's own evidence decides, and then the rest of the file's."""
    dot, comma = reading.by_mark["."], reading.by_mark[","]
    possible = reading.possible & {stated} if stated else reading.possible
    if not possible:
        against = [
            reading.first(
                [t for t, v in reading.by_mark[m].items() if v is None], grid.place
            )
            for m in ([stated] if stated else _GROUPING)
        ]
        raise InputError(
            f"Column {quoted(reading.name)} does not keep to "
            f"{f'the decimal mark {stated!r}' if stated else 'one decimal mark'}: "
            f"{' and '.join(against)}. Correct the file, or decimal=."
        )
    if len(possible) == 1 or dot == comma:
        return min(possible)
    if len(shown) == 1:
        return next(iter(shown))
    doubtful = [text for text in dot if dot[text] != comma[text]]
    if (
        grid.separator in (",", None)
        and not shown
        and not any("," in t for t in doubtful)
    ):
        return "."
    raise InputError(
        f"Column {quoted(reading.name)} is ambiguous: "
        f"{reading.first(doubtful, grid.place)} has either a decimal mark or a "
        "thousands separator. Pass decimal='.' or decimal=','."
    )


def _as_numbers(reading: _Reading, decimal: str) -> pd.Series:
    known = {
        cell: reading.by_mark[decimal].get(cell, cell) for cell in reading.distinct
    }
    values = pd.Series(
        [known.get(cell, np.nan) for cell in reading.cells], reading.cells.index
    )
    if values.dtype != object:
        return values
    # Whole numbers too long for 64 bits are codes, which floats would round.
    is_whole = all(type(value) is int for value in known.values())
    return reading.cells if is_whole else values.astype(float)


def _as_text(reading: _Reading, place: str) -> pd.Series:
    texts = [cell for cell in reading.distinct if isinstance(cell, str)]
    # Among two-letter codes, NA is Namibia or North America.
    are_codes = bool(texts) and all(re.fullmatch("[A-Z]{2}", text) for text in texts)
    marks = _MISSING_TEXT - {"na"} if are_codes else _MISSING_TEXT
    cells = reading.cells.mask(
        reading.cells.map(lambda c: reading.is_missing(c, marks))
    )
    if (
        texts
        and len(texts) == len(reading.distinct)
        and {t.lower() for t in texts} <= set(_BOOLEANS)
    ):
        flags = cells.map(lambda cell: _BOOLEANS.get(str(cell).lower()))
        return flags.astype(bool if flags.notna().all() else "boolean")
    n_strays = reading.cells.isin(reading.strays).sum()
    if (
        not reading.is_code
        and 2 * n_strays < reading.cells.isin(reading.distinct).sum()
    ):
        warn(
            DataWarning(
                f"Column {quoted(reading.name)} was left as text. It holds mostly "
                f"numbers, but also text, such as "
                f"{reading.first(reading.strays, place)}. If that marks a missing "
                "value, pass it in na_values=."
            )
        )
    return cells.infer_objects()
